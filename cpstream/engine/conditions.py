"""Which abnormal states each channel is in: their start, chatter, expiry and end."""

import math
from typing import Any

from cpstream.alarms.finding import Ending, Finding, Place, What
from cpstream.detectors.bank import Detection
from cpstream.engine import dismissals, picturing
from cpstream.engine.channel import Channel, Condition
from cpstream.engine.channels import Channels
from cpstream.engine.history import LEAD

_LEARNED = ("level", "rate", "spread", "routine")
"""The changes that a routine can be taught."""
_CHATTER_ALARMS = 3
_CHATTER_SAMPLES = 200
_CHATTER_SECONDS = 60.0
"""For channels whose samples do not measure time."""


class Conditions:
    def __init__(self, channels: Channels) -> None:
        self.found: list[Finding] = []
        self.position = 0
        """In its batch, of the sample in hand. Banks take turns, so findings come out of order."""
        self._positions: list[int] = []
        self._channels = channels

    def drain(self) -> list[Finding]:
        found, self.found, self._positions = self.found, [], []
        return found

    def sort_from(self, first: int) -> None:
        if len(self.found) > first + 1:
            order = sorted(range(first, len(self.found)), key=self._positions.__getitem__)
            self.found[first:] = [self.found[at] for at in order]

    def take(self, channel: Channel, detection: Detection, now: Place, at: float) -> bool:
        """Record a detection. Returns whether it was reported as a change."""
        change = detection.change
        condition = channel.memory.conditions.get(change)
        if detection.what == "returned":
            if condition and condition.chattering:
                condition.clear_at, condition.lost = now.time + _chatter_window(channel), 0.0
            elif condition:
                self.end(channel, change, "returned", now, after=detection.after)
            return False
        if not channel.profile.reports(change):
            return False
        what: What = "drift" if condition and detection.what == "drifting" else "changed"
        if condition is None:
            condition = Condition(now.index, now.time, detection.before)
            condition.since = self.place(channel, now.index - detection.ago, now).time
            channel.memory.conditions[change] = condition
            return self._raise_unless_dismissed(channel, detection, now, at)
        held, condition.clear_at = condition.clear_at is not None, None
        condition.index, condition.time, condition.lost = now.index, now.time, 0.0
        if condition.hushed:
            detection = dismissals.from_normal(detection, condition)
            return self._raise_unless_dismissed(channel, detection, now, at)
        if not held:
            self._report(channel, what, detection, now, at)
        return not held and what == "changed"

    def end(self, channel: Channel, change: str, why: Ending, now: Place, **facts: Any) -> None:
        """Unless the channel came back by itself, its present state becomes the normal one."""
        self.finish_picture(channel, change, now)
        del channel.memory.conditions[change]
        if channel.memory.question and channel.memory.question.change == change:
            channel.memory.question = None
        if why not in ("returned", "routine") and change in _LEARNED:
            learning = channel.memory.learning
            if why == "accepted":  # What it showed may become routine, however steady it had been.
                learning.steady_for, learning.quiet_since, learning.withheld = 0.0, now.index, False
            learning.accepted = sorted({*learning.accepted, change})
            learning.study_at = min(learning.study_at, now.index + LEAD + 1)
        if why != "returned" and change == "relation":
            related = channel.memory.related
            related.survey_at = min(related.survey_at, now.index + LEAD + 1)
        if why != "returned":
            if change in channel.plugins:
                self._channels.plugins.restart(channel, change)
            elif change in ("level", "rate", "spread", "stuck", "state"):
                channel.bank.accept(channel.row, change)
        self.report(channel, why, change, now, **facts)

    def run_timers(self, channel: Channel, now: Place) -> None:
        for change, condition in list(channel.memory.conditions.items()):
            _regain(condition, now.time)
            if 0 < condition.pictured <= now.index - picturing.AFTER:
                self.finish_picture(channel, change, now)
            index, time = _timer(channel, change, condition)
            if now.index < index and now.time < time:
                continue
            if (hushed := condition.hushed) and hushed.wait < math.inf:
                seen = dismissals.held_back(change, condition, hushed, now.index)
                self._raise(channel, seen, now, now.time)
            else:
                returned = condition.clear_at is not None
                self.end(channel, change, "returned" if returned else "expired", now)

    def undismiss(self, channel: Channel, id: str, now: Place) -> None:
        """What that dismissal alone holds back is raised."""
        memory = channel.memory
        undone = {it.change for it in memory.dismissals if it.id == id}
        memory.dismissals = [it for it in memory.dismissals if it.id != id]
        for change in undone:
            if (condition := memory.conditions.get(change)) and condition.hushed:
                seen = dismissals.held_back(change, condition, condition.hushed, now.index)
                if not self._channels.is_paused(channel):
                    self._raise_unless_dismissed(channel, seen, now, now.time)
                elif still := dismissals.hush(channel, condition, seen, now.index):
                    condition.hushed = still
                else:
                    condition.hushed.wait = 0.0

    def finish_picture(self, channel: Channel, change: str, now: Place) -> None:
        condition = channel.memory.conditions.get(change)
        if condition and condition.pictured:
            more = picturing.sequel(
                self._channels, channel, change, condition.pictured, now.index + 1
            )
            condition.pictured = 0
            if more:
                self.report(channel, "pictured", change, now, picture=more)

    def report(self, channel: Channel, what: What, change: str, now: Place, **facts: Any) -> None:
        self._positions.append(self.position)
        self.found.append(
            Finding(
                what,
                channel.name,
                change,
                now,
                facts.pop("at", now.time),
                channel.line,
                channel.profile.settings.severity,
                channel.memory.spacing,
                **facts,
            )
        )

    def place(self, channel: Channel, index: int, now: Place) -> Place:
        index = max(index, 0)
        if index >= now.index:
            return now
        return Place(index, self._channels.time_of(channel, index, now.index))

    def _raise_unless_dismissed(
        self, channel: Channel, detection: Detection, now: Place, at: float
    ) -> bool:
        condition = channel.memory.conditions[detection.change]
        condition.hushed = dismissals.hush(channel, condition, detection, now.index)
        if not condition.hushed:
            self._raise(channel, detection, now, at)
        return not condition.hushed

    def _raise(self, channel: Channel, detection: Detection, now: Place, at: float) -> None:
        change, condition = detection.change, channel.memory.conditions[detection.change]
        condition.hushed = None
        condition.chattering = change != "stale" and _chatters(channel, change, now.time)
        self._report(channel, "changed", detection, now, at)
        if condition.chattering:
            self.report(channel, "chatter", change, now)

    def _report(
        self, channel: Channel, what: What, detection: Detection, now: Place, at: float
    ) -> None:
        interval = detection.interval
        self.finish_picture(channel, detection.change, now)
        if detection.change != "stale":
            channel.memory.conditions[detection.change].pictured = now.index + 1
        self.report(
            channel,
            what,
            detection.change,
            now,
            at=at,
            detector=detection.detector,
            direction=detection.direction,
            began=self.place(channel, now.index - detection.ago, now),
            interval=interval and (max(now.index - interval[0], 0), now.index - interval[1]),
            before=detection.before,
            after=detection.after,
            log_bayes_factor=detection.log_bayes_factor,
            log_threshold=detection.log_threshold,
            words=detection.words,
            related=detection.related or tuple(channel.memory.related.names),
            picture=picturing.picture(self._channels, channel, detection, now.index + 1),
        )


def next_timer(channel: Channel) -> tuple[float, float]:
    """The index and the time at which a condition next needs attention."""
    index = time = math.inf
    for change, condition in channel.memory.conditions.items():
        its_index, its_time = _timer(channel, change, condition)
        index, time = min(index, its_index), min(time, its_time)
        if condition.pictured:
            index = min(index, condition.pictured + picturing.AFTER)
    return index, time


def set_back(channel: Channel, before: float, after: float) -> None:
    """The channel's clock has gone back, and its timers must not wait for it to catch up."""
    for condition in channel.memory.conditions.values():
        _regain(condition, before)
        _move(condition, after - before)


def _regain(condition: Condition, time: float) -> None:
    """What looked like a clock set back may have been a backfill, which must hasten nothing."""
    if time >= condition.time + condition.lost:
        _move(condition, condition.lost)


def _move(condition: Condition, seconds: float) -> None:
    condition.time += seconds
    condition.lost -= seconds
    if condition.clear_at is not None:
        condition.clear_at += seconds


def _timer(channel: Channel, change: str, condition: Condition) -> tuple[float, float]:
    if condition.clear_at is not None:
        return math.inf, condition.clear_at
    if condition.hushed and condition.hushed.wait < math.inf:
        return math.inf, condition.time + condition.hushed.wait
    expiry = channel.profile.settings.expire_after
    if expiry is None or change in ("stale", "stuck", "state"):  # These are no new normal.
        return math.inf, math.inf
    if expiry.timed:
        return math.inf, condition.time + expiry.amount
    return condition.index + math.ceil(expiry.amount), math.inf


def _chatter_window(channel: Channel) -> float:
    if channel.profile.tuning.on_change or channel.profile.kind == "discrete":
        return _CHATTER_SECONDS
    return _CHATTER_SAMPLES * channel.memory.spacing


def _chatters(channel: Channel, change: str, time: float) -> bool:
    raised = [*channel.memory.raised.get(change, ()), time][-_CHATTER_ALARMS:]
    channel.memory.raised[change] = raised
    return len(raised) == _CHATTER_ALARMS and 0 <= time - raised[0] <= _chatter_window(channel)
