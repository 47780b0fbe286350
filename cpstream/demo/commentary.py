"""Sets each fault beside the alarms that it caused, and owns up to misses and false alarms."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from cpstream.alarms.events import Event
from cpstream.demo.line import CYCLE_SECONDS, FAULTS, Effect, Fault, schedule

_PATIENCE_SECONDS = 15
_AFTERMATH_SECONDS = 20
"""A repair is a real change too, so an alarm this soon after one is not false."""


@dataclass(slots=True)
class _Occurrence:
    number: int
    fault: Fault
    cycle_began: float
    awaited: list[Effect]
    missed: list[Effect] = field(default_factory=list)
    incident: str | None = None
    repaired: bool = False

    def began(self, effect: Effect) -> float:
        return self.cycle_began + self.fault.begins + effect.lag

    @property
    def ends(self) -> float:
        return self.cycle_began + self.fault.ends


class Commentary:
    """`say` takes a time, a label and a text. Times are seconds since 1970."""

    def __init__(self, root: str, start: float, say: Callable[[float, str, str], None]) -> None:
        self._root = root
        self._start = start
        self._say = say
        self._schedule = schedule()
        self._next = next(self._schedule)
        self._recent: deque[_Occurrence] = deque(maxlen=2 * len(FAULTS))
        self._seen: deque[tuple[str, int]] = deque(maxlen=1000)
        self._faults = self._changes = self._caught = self._missed = self._false = 0

    def advance(self, now: float) -> None:
        """Tell what has been done to the line up to `now`."""
        cycle, fault = self._next
        cycle_began = self._start + cycle * CYCLE_SECONDS
        if now >= cycle_began + fault.begins:
            self._next = next(self._schedule)
            self._faults += 1
            self._changes += len(fault.effects)
            self._recent.append(_Occurrence(self._faults, fault, cycle_began, [*fault.effects]))
            first, *later = fault.effects
            self._say(now, "FAULT", f"#{self._faults} {fault.story}: {first}")
            for effect in later:
                self._say(now, "", f"#{self._faults} and {effect.lag:g} s later, {effect}")
        for each in self._recent:
            for effect in [*each.awaited]:
                if now >= each.began(effect) + _PATIENCE_SECONDS:
                    each.awaited.remove(effect)
                    each.missed.append(effect)
                    self._missed += 1
                    text = f"no {effect.change} alarm on {effect.sensor} in {_PATIENCE_SECONDS} s"
                    self._say(now, "MISSED", f"#{each.number} {text}")
            if now >= each.ends and not each.repaired:
                each.repaired = True
                self._say(now, "REPAIR", f"#{each.number} {each.fault.remedy}")

    def hear(self, event: Event, now: float) -> None:
        """Tell of an event that arrived from the daemon at `now`."""
        if (event.id, event.sequence) in self._seen:
            return
        self._seen.append((event.id, event.sequence))
        message = event.message.replace(f"{self._root}/", "")
        decided = datetime.fromisoformat(event.detected_at or "").timestamp()
        cause = self._cause(event.channel.removeprefix(f"{self._root}/"), decided)
        begins = event.event == "raised" or event.reason == "further_change"
        if event.detector == "spike":  # The gauges do spike now and then, so this is not false.
            if begins:
                self._say(now, "SPIKE", message)
        elif begins:
            if cause:
                self._say(now, "ALARM", self._credit(*cause, event, now) + message)
            else:
                self._false += 1
                self._say(now, "FALSE ALARM", message)
        elif event.event != "updated":
            number = f"#{cause[0].number} " if cause else ""
            self._say(now, event.event.upper(), number + message)

    def summary(self) -> str:
        pending = self._changes - self._caught - self._missed
        return (
            f"Changes injected: {self._changes}. Caught: {self._caught}. Missed: {self._missed}. "
            + (f"Too recent to tell: {pending}. " if pending else "")
            + f"False alarms: {self._false}."
        )

    def _cause(self, sensor: str, decided: float) -> tuple[_Occurrence, Effect] | None:
        for each in self._recent:
            for effect in each.fault.effects:
                began = each.began(effect) - 0.001  # Messages give whole milliseconds.
                if effect.sensor == sensor and began <= decided < each.ends + _AFTERMATH_SECONDS:
                    return each, effect
        return None

    def _credit(self, cause: _Occurrence, effect: Effect, event: Event, now: float) -> str:
        """Count the alarm as a catch if it is the one awaited, and word its lead-in."""
        if cause.repaired:
            return f"#{cause.number} after the repair: "
        if event.change != effect.change or effect not in cause.awaited + cause.missed:
            return f"#{cause.number} also: "
        late = effect in cause.missed
        (cause.missed if late else cause.awaited).remove(effect)
        self._missed -= late
        self._caught += 1
        grouped = ", same incident" if event.incident == cause.incident else ""
        cause.incident = event.incident
        return f"#{cause.number} after {now - cause.began(effect):.1f} s{grouped}: "
