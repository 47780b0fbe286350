"""An engine and its alarms, as a daemon or a cluster worker drives them."""

from collections.abc import Callable

import numpy as np

from cpstream.alarms.book import AlarmBook
from cpstream.alarms.events import Alarm, Command, UnknownAlarm
from cpstream.config.channels import Rules
from cpstream.engine import reconciling
from cpstream.engine.engine import Engine
from cpstream.engine.inputs import Accept, Dismiss, Input, Remove, Tick, Undismiss
from cpstream.engine.site import Site

_LEAST_LISTENING = 3600.0


class Monitor:
    """Methods return each alarm as it stood after each step; `latest` is the step's event."""

    def __init__(self, engine: Engine, book: AlarmBook) -> None:
        self.engine = engine
        self.book = book
        self.site = Site(engine.channels)
        book.zone = engine.channels.rules.timezone

    def apply(self, given: Input) -> list[Alarm]:
        return self.book.record(self.engine.apply(given))

    def command(self, command: Command, now: float) -> tuple[Input | None, list[Alarm]]:
        """Also returns what the engine was told, for the journal."""
        given: Input
        if command.action == "undismiss" and command.id not in self.book.active:
            given = Undismiss(now, self.subject(command).latest.channel, command.id)
            return given, self.apply(given)
        steps = self.book.command(command, now)
        if command.action not in ("accept", "dismiss"):
            return None, steps
        given = _told(steps[0], now)
        self.engine.apply(given)
        return given, steps

    def subject(self, command: Command) -> Alarm:
        """The alarm that a command is about: an active one, or a dismissed one to take back."""
        if alarm := self.book.active.get(command.id):
            return alarm
        if command.action != "undismiss":
            raise UnknownAlarm(f"no active alarm has the id {command.id!r}")
        for channel in self.engine.channels.by_name.values():
            for dismissal in channel.memory.dismissals:
                if dismissal.id == command.id:
                    return Alarm.model_validate_json(dismissal.alarm)
        raise UnknownAlarm(f"no dismissed alarm has the id {command.id!r}")

    def reconfigure(self, rules: Rules, now: float) -> list[Alarm]:
        self.book.zone = rules.timezone
        return self.book.record(self.engine.reconfigure(rules, now))

    def reconcile(self, now: float) -> list[Alarm]:
        """Make alarms and engine agree, as they may not if another version wrote the journal."""
        engine, steps = self.engine, []
        channels = engine.channels
        for alarm in list(self.book.active.values()):
            channel = channels.by_name.get(alarm.latest.channel)
            if channel and reconciling.keep(channels, channel, alarm, now):
                engine.registry.set_wake(channel)
            else:
                steps.append(self.book.orphan(alarm, now))
        for name, channel in channels.by_name.items():
            conditions = channel.memory.conditions
            for change in sorted(conditions.keys() - self.book.by_channel.get(name, {})):
                if conditions[change].state != "suppressed":
                    reconciling.raise_untold(engine, channel, change)
                    engine.registry.set_wake(channel)
        return steps + self.apply(Tick(now))

    def idle(self, now: float, since: float, forget_after: float) -> Remove | None:
        """The channels to forget. Others' gates stay, as do alarms on channels sent on change."""
        if now - since < min(forget_after, _LEAST_LISTENING):
            return None
        channels, names = self.engine.channels, []
        for slot in np.flatnonzero(channels.tracks.rows["heard"] < now - forget_after).tolist():
            if (channel := channels.by_slot.get(slot)) and channel.name not in channels.followers:
                quiet = channel.profile.on_change or channel.profile.kind == "discrete"
                alarmed = quiet and channel.memory.conditions.keys() - {"stale"}
                awaited = channels.is_awaited(channel) and now - since < forget_after
                if not (alarmed or awaited or channels.is_paused(channel)):
                    names.append(channel.name)
        return Remove(now, names) if names else None

    def unsubscribed(self, reads: Callable[[str, str], bool], now: float) -> Remove | None:
        """The channels that can no longer come; `reads` is asked with each one's topic and name."""
        channels = self.engine.channels
        names = [
            name
            for name, it in channels.by_name.items()
            if not (channels.is_awaited(it) or reads(it.memory.origin or name, name))
        ]
        return Remove(now, names) if names else None


def _told(cleared: Alarm, now: float) -> Accept | Dismiss:
    event = cleared.latest
    if event.reason == "accepted":
        return Accept(event.channel, event.change)
    change = (event.detector, event.direction, event.after, event.changed_index)
    return Dismiss(now, event.channel, event.change, event.id, *change, cleared.model_dump_json())
