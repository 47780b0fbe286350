"""The active alarms. Findings and operators' commands go in; events come out."""

import hashlib
from collections.abc import Iterable
from typing import Any

from msgspec import msgpack

from cpstream.alarms.events import (
    Alarm,
    Command,
    Event,
    UnknownAlarm,
    finite_or_none,
    time_seconds,
    time_text,
)
from cpstream.alarms.finding import Finding
from cpstream.alarms.messages import describe
from cpstream.alarms.pictures import Kept
from cpstream.base.errors import UserError

_INCIDENT_SAMPLES = 40
_INCIDENT_SECONDS = 60.0
_RELATED_REACH = 5
"""Trouble may take so many times as long to reach a channel that is known to be related."""
_ENDINGS = ("returned", "accepted", "expired", "removed", "routine")


class AlarmBook:
    """Each method returns the alarms as they stood after each step; `latest` is the step's event.

    Everything follows from the active alarms in the order they were raised, so they are all that
    needs storing. Without `timed`, times are row numbers and are left out of events.
    """

    def __init__(
        self, active: Iterable[Alarm] = (), *, timed: bool = True, zone: str = "UTC"
    ) -> None:
        self.zone = zone
        """In which messages give their times."""
        self.active: dict[str, Alarm] = {}
        self.by_channel: dict[str, dict[str, str]] = {}
        """Ids by channel and change."""
        self._pictures: list[Kept] = []
        self._lines: dict[str, dict[str, None]] = {}
        self._shelved: set[str] = set()
        self._timed = timed
        self._raised: dict[str, tuple[float, float]] = {}
        for alarm in active:
            self._raised[alarm.latest.id] = (
                time_seconds(alarm.began_at),
                time_seconds(alarm.raised_at),
            )
            self._keep(alarm)

    def record(self, findings: Iterable[Finding]) -> list[Alarm]:
        steps = []
        for finding in findings:
            if finding.ended is not None:
                steps += self._record_past(finding, finding.ended)
            elif finding.what != "pictured" and (step := self._record(finding)):
                steps.append(step)
            if finding.picture and (alarm := self._alarm_of(finding)):
                data = msgpack.encode(finding.picture)
                self._pictures.append(Kept(alarm.latest.id, alarm.latest.sequence, data))
        return steps

    def take_pictures(self) -> list[Kept]:
        """Those that findings have brought since the last call."""
        pictures, self._pictures = self._pictures, []
        return pictures

    def command(self, command: Command, now: float) -> list[Alarm]:
        """Nothing is returned for a command that changes nothing, such as a second `ack`."""
        alarm = self.active.get(command.id)
        if alarm is None:
            raise UnknownAlarm(f"no active alarm has the id {command.id!r}")
        who: dict[str, Any] = {"by": command.by, "note": command.note}
        match command.action:
            case "ack" if alarm.acknowledged:
                return []
            case "ack":
                alarm = alarm.model_copy(update={"acknowledged": True})
                return [self._step(alarm, "acknowledged", None, now, **who)]
            case "shelve":
                until = time_text(now + (command.duration or 0))
                return [self._step(alarm, "shelved", None, now, shelved_until=until, **who)]
            case "unshelve" if alarm.state != "shelved":
                raise UserError(f"alarm {command.id} is not shelved")
            case "unshelve":
                return [self._step(alarm, "unshelved", None, now, shelved_until=None, **who)]
            case "accept":
                return [self._step(alarm, "cleared", "accepted", now, shelved_until=None, **who)]
            case "dismiss":
                return [self._step(alarm, "cleared", "dismissed", now, shelved_until=None, **who)]
            case "undismiss":
                raise UserError(f"alarm {command.id} is not dismissed")

    def unshelve_due(self, now: float) -> list[Alarm]:
        shelved = [self.active[id] for id in sorted(self._shelved)]
        return [
            self._step(alarm, "unshelved", "expired", now, shelved_until=None)
            for alarm in shelved
            if time_seconds(alarm.latest.shelved_until) <= now
        ]

    def orphan(self, alarm: Alarm, now: float) -> Alarm:
        """Clear an alarm that nothing watches any more."""
        return self._step(alarm, "cleared", "removed", now, shelved_until=None)

    def _alarm_of(self, finding: Finding) -> Alarm | None:
        return self.active.get(self.by_channel.get(finding.channel, {}).get(finding.change, ""))

    def _record(self, finding: Finding) -> Alarm | None:
        alarm = self._alarm_of(finding)
        if alarm is None:
            return self._raise(finding) if finding.what == "changed" else None
        what = finding.what
        facts: dict[str, Any] = {}
        if finding.returns:
            alarm = alarm.model_copy(update={"returns": finding.returns})
        if what in _ENDINGS:
            facts = {"detected_index": finding.decided.index, "detected_at": self._text(finding.at)}
            return self._step(alarm, "cleared", what, finding.at, shelved_until=None, **facts)
        if what == "changed":  # An acknowledgement covers one occurrence.
            alarm = alarm.model_copy(update={"acknowledged": False, "confirmed": None})
        if what in ("changed", "drift", "eased"):
            alarm = alarm.model_copy(update={"words": finding.words})
            facts = self._facts(finding)
        elif what in ("confirmed", "unconfirmed"):
            alarm = alarm.model_copy(update={"confirmed": what == "confirmed"})
            if finding.began:
                facts = self._place(finding, time_seconds(alarm.latest.detected_at))
                if alarm.began_index == alarm.latest.changed_index:
                    began = {"began_index": finding.began.index, "began_at": facts["changed_at"]}
                    alarm = alarm.model_copy(update=began)
            if (after := finite_or_none(finding.after)) is not None:
                facts["after"] = after
        reason = "further_change" if what == "changed" else what
        return self._step(alarm, "updated", reason, finding.at, **facts)

    def _record_past(self, finding: Finding, ended: float) -> list[Alarm]:
        """An alarm of its own, which leaves alone the one that the channel may have now."""
        standing = self._alarm_of(finding)
        raised = self._raise(finding)
        cleared = self._step(raised, "cleared", "returned", ended, detected_at=self._text(ended))
        if standing:
            self._keep(standing)
        return [raised, cleared]

    def _raise(self, finding: Finding) -> Alarm:
        decided, began = finding.decided, finding.began or finding.decided
        identity = f"{finding.channel}\0{finding.change}\0{decided.index}\0{decided.time:.3f}"
        id = hashlib.sha256(identity.encode()).hexdigest()[:16]
        event = Event(
            id=id,
            event="raised",
            reason=None,
            channel=finding.channel,
            change=finding.change,
            message="",
            sequence=0,
            incident=self._incident(finding, began.time) or id,
            at=self._text(finding.at),
            **self._facts(finding),
        )
        self._raised[id] = (round(began.time, 6), round(finding.at, 6))
        alarm = Alarm(
            latest=event.model_copy(update={"message": describe(event, finding.words, self.zone)}),
            words=finding.words,
            line=finding.line,
            raised_at=event.at,
            began_at=event.changed_at,
            began_index=event.changed_index,
        )
        return self._keep(alarm)

    def _incident(self, finding: Finding, began: float) -> str | None:
        """That of a related channel's alarm, or else the line's newest, if they nearly overlap."""
        reach = max(_INCIDENT_SECONDS, _INCIDENT_SAMPLES * finding.spacing)
        kin = (finding.channel, *finding.related) if finding.related else ()
        near = [
            (id, _RELATED_REACH * reach)
            for it in kin
            for id in self.by_channel.get(it, {}).values()
        ]
        if on_line := self._lines.get(finding.line):
            near.append((next(reversed(on_line)), reach))
        for id, within in near:
            its_began, its_raised = self._raised[id]
            if began <= its_raised + within and finding.at >= its_began - within:
                return self.active[id].latest.incident
        return None

    def _facts(self, finding: Finding) -> dict[str, Any]:
        return {
            "direction": finding.direction,
            "detector": finding.detector,
            "severity": finding.severity,
            "detected_at": self._text(finding.at),
            "detected_index": finding.decided.index,
            **self._place(finding, finding.at),
            "before": finite_or_none(finding.before),
            "after": finite_or_none(finding.after),
            "log_bayes_factor": finite_or_none(finding.log_bayes_factor),
            "log_threshold": finite_or_none(finding.log_threshold),
            "related": finding.related,
        }

    def _place(self, finding: Finding, detected: float) -> dict[str, Any]:
        """The history keeps whole milliseconds, which must not put a change after its detection."""
        began, interval = finding.began or finding.decided, finding.interval
        rounded_up = 0 < began.time - detected < 0.001
        return {
            "changed_at": self._text(detected if rounded_up else began.time),
            "changed_index": began.index,
            "changed_interval": interval and (int(interval[0]), int(interval[1])),
        }

    def _step(self, alarm: Alarm, step: str, reason: str | None, at: float, **facts: Any) -> Alarm:
        fixed = {"event": step, "reason": reason, "at": self._text(at), "by": None, "note": None}
        sequence = alarm.latest.sequence + 1
        event = alarm.latest.model_copy(update={**fixed, "sequence": sequence, **facts})
        event = event.model_copy(
            update={"message": describe(event, alarm.words, self.zone, alarm.returns)}
        )
        return self._keep(alarm.model_copy(update={"latest": event}))

    def _keep(self, alarm: Alarm) -> Alarm:
        event = alarm.latest
        (self._shelved.add if event.shelved_until else self._shelved.discard)(event.id)
        if event.event != "cleared":
            self.active[event.id] = alarm
            self.by_channel.setdefault(event.channel, {})[event.change] = event.id
            self._lines.setdefault(alarm.line, {})[event.id] = None
            return alarm
        del self.active[event.id], self._raised[event.id]
        del self.by_channel[event.channel][event.change], self._lines[alarm.line][event.id]
        if not self.by_channel[event.channel]:
            del self.by_channel[event.channel]
        if not self._lines[alarm.line]:
            del self._lines[alarm.line]
        return alarm

    def _text(self, seconds: float) -> str | None:
        return time_text(seconds) if self._timed else None
