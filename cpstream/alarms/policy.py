"""The one policy: for each channel and change, whether there is an alarm, and what is said of it.

Checks give evidence, which is kept for as long as it is abnormal. `review` weighs all that is kept
whenever anything changes, so a fault that a rule or a dismissal suppressed is raised once it has
outgrown that. docs/architecture.md has the states and moves in a table.
"""

import math
from collections.abc import Callable
from typing import Any, Protocol

from msgspec.structs import replace

from cpstream.alarms import dismissals, recurrence, rules, setpoints
from cpstream.alarms.finding import Ending, Finding, Place, What
from cpstream.alarms.updates import update_for
from cpstream.state.channel import Channel, Condition, with_span
from cpstream.state.evidence import Evidence, direction_of

LEARNED = ("level", "rate", "spread", "routine")
"""The changes that a channel's expectations could come to explain."""
_FROM_THE_LAST = ("level", "rate", "exceedance")
"""A further change of these is given from the last value that was told, and not from normal."""
_RETURNING = 32
"""Samples that a check may need to see that a fault is over. Until then its evidence is small and
may point either way, which must not raise an alarm where the fault itself was suppressed."""


class Surroundings(Protocol):
    def is_paused(self, channel: Channel) -> bool: ...

    def time_of(self, channel: Channel, index: int, reached: int) -> float: ...


class Policy:
    def __init__(
        self, channels: Surroundings, emit: Callable[[Channel, Finding, Evidence | None], None]
    ) -> None:
        self._channels, self._emit = channels, emit

    def weigh(
        self, channel: Channel, evidence: Evidence, now: Place, at: float | None = None
    ) -> None:
        """`at` is when it was found, if that is not the time of the sample at `now`."""
        memory, change = channel.memory, evidence.change
        if evidence.learned:
            recurrence.forget(channel, change)
        if (condition := memory.conditions.get(change)) is None:
            if not evidence.abnormal:
                return
            since = self.place(channel, evidence.onset, now).time
            condition = memory.conditions[change] = Condition(now.index, now.time, since)
        former = condition.evidence.get(evidence.source)
        if evidence.abnormal:
            condition.evidence[evidence.source] = evidence
            _note_size(condition, evidence, former, now.time)
            if not former or former.changes != evidence.changes:
                _note_change(channel, condition, change, now)
        elif former:
            del condition.evidence[evidence.source]
            if former.gross and not evidence.learned and change in LEARNED:
                began = condition.time if condition.hold else condition.since
                memory.fits.faults = with_span(memory.fits.faults, began, now.time)
            elif former.gross and change in LEARNED:
                memory.fits.faults = []
        self.review(channel, change, now, at, evidence)

    def review(
        self,
        channel: Channel,
        change: str,
        now: Place,
        at: float | None = None,
        news: Evidence | None = None,
    ) -> None:
        if self._channels.is_paused(channel):
            return
        condition, at = channel.memory.conditions[change], now.time if at is None else at
        standing = condition.has_alarm
        wanted = [
            it for it in condition.evidence.values() if rules.is_wanted(channel, it, standing)
        ]
        shown = min(wanted, key=lambda it: it.minor, default=None)
        if not standing:
            self._raise_unless_suppressed(channel, change, wanted, now, at)
        elif shown is None:
            self._return(channel, change, now, at, news)
        elif condition.told and condition.told.minor and not shown.minor:
            self._clear(channel, change, "returned", now, at)  # People are told only of a new one.
            self._raise_unless_suppressed(channel, change, [shown], now, at)
        else:
            if condition.state == "held":
                self._come_back(channel, shown, now, at)
            seen = news if news in wanted and news and news.minor == shown.minor else shown
            if update := update_for(channel, condition, seen, now.index):
                self._tell(channel, update, seen, now, at)

    def review_all(self, channel: Channel, now: Place, at: float | None = None) -> None:
        for change in list(channel.memory.conditions):
            self.review(channel, change, now, at)

    def run_timers(self, channel: Channel, now: Place) -> None:
        for change, condition in list(channel.memory.conditions.items()):
            recurrence.regain(condition, now.time)
            if now.time >= condition.review_at:
                self.review(channel, change, now)

    def end(
        self, channel: Channel, change: str, why: Ending, now: Place, at: float | None = None
    ) -> None:
        """For a reason other than its evidence. The caller has the checks accept or forget it."""
        self._clear(channel, change, why, now, now.time if at is None else at)
        del channel.memory.conditions[change]

    def dismiss(self, channel: Channel, change: str, id: str, alarm: str, clock: float) -> None:
        """The alarm book has cleared the alarm. `clock` is the channel's own."""
        memory = channel.memory
        if not (condition := memory.conditions.get(change)) or not condition.told:
            return
        seen = condition.evidence.get(condition.told.source, condition.told)
        dismissals.add(channel, id, alarm, seen, clock - condition.since)
        recurrence.forget(channel, change)
        _suppress(channel, condition, change)
        condition.dismissal = id
        condition.review_at = dismissals.covered_until(channel, condition, seen)
        if not condition.evidence:
            del memory.conditions[change]

    def undismiss(self, channel: Channel, id: str, now: Place) -> None:
        channel.memory.dismissals = [it for it in channel.memory.dismissals if it.id != id]
        self.review_all(channel, now)

    def expect_change(self, channel: Channel, now: Place) -> None:
        """Its setpoint has moved: its alarms clear, and changes are suppressed until they stop."""
        setpoints.begin_settling(channel, now.index)
        for change in list(channel.memory.conditions):
            if change in channel.plugins or change == "state":
                self.end(channel, change, "accepted", now)
            elif setpoints.is_explained(channel, change):
                self._clear(channel, change, "accepted", now, now.time)

    def tell_past(
        self, channel: Channel, seen: Evidence, began: Place, decided: float, ended: float
    ) -> None:
        """A change that a backfill has shown, and that is over. It gets an alarm of its own."""
        lasted = Condition(began.index, ended, began.time)
        if (
            rules.is_wanted(channel, seen, False)
            and dismissals.covered_until(channel, lasted, seen) <= ended
        ):
            facts = _facts(channel, replace(seen, interval=None))
            self.report(
                channel,
                "changed",
                seen.change,
                Place(began.index, decided),
                began=began,
                ended=ended,
                **facts,
            )

    def take_over(
        self, channel: Channel, seen: Evidence, began: Place, decided: float, now: Place
    ) -> None:
        """A change that stored samples have shown, and that still stands."""
        condition = channel.memory.conditions[seen.change] = Condition(
            now.index, now.time, began.time
        )
        condition.evidence[seen.source] = replace(seen, onset=began.index, interval=None)
        if (
            rules.is_wanted(channel, seen, False)
            and self._suppressed_until(channel, condition, seen) <= now.time
        ):
            condition.state = "active"
            self._tell(
                channel,
                "changed",
                condition.evidence[seen.source],
                Place(began.index, decided),
                decided,
                began,
            )
        else:
            self.review(channel, seen.change, now)

    def report(
        self,
        channel: Channel,
        what: What,
        change: str,
        now: Place,
        seen: Evidence | None = None,
        **facts: Any,
    ) -> None:
        severity = "info" if facts.pop("minor", False) else channel.profile.settings.severity
        at, spacing = facts.pop("at", now.time), channel.memory.spacing
        finding = Finding(
            what, channel.name, change, now, at, channel.line, severity, spacing, **facts
        )
        self._emit(channel, finding, seen)

    def place(self, channel: Channel, index: int | None, now: Place) -> Place:
        if index is None or index >= now.index:
            return now
        return Place(max(index, 0), self._channels.time_of(channel, max(index, 0), now.index))

    def _raise_unless_suppressed(
        self, channel: Channel, change: str, wanted: list[Evidence], now: Place, at: float
    ) -> None:
        condition = channel.memory.conditions[change]
        if not condition.evidence:
            dismissals.note_end(channel, condition, now.time)
            del channel.memory.conditions[change]
            return
        waits = [(self._suppressed_until(channel, condition, it), it.minor, it) for it in wanted]
        if not (free := [it for it in waits if it[0] <= now.time]):
            if not condition.from_file:
                condition.review_at = min((it[0] for it in waits), default=math.inf)
            return
        seen = min(free, key=lambda it: it[1])[2]
        condition.state, condition.review_at, condition.from_file = "active", math.inf, False
        condition.index, condition.time, condition.lost = now.index, now.time, 0.0
        condition.hold = recurrence.note_alarm(channel, seen, now.time)
        self._tell(channel, "changed", seen, now, at)
        if condition.hold:
            condition.returns = recurrence.ALARMS - 1
            self.report(channel, "chatter", change, now, returns=condition.returns)

    def _suppressed_until(self, channel: Channel, condition: Condition, seen: Evidence) -> float:
        if channel.memory.settling and setpoints.is_explained(channel, seen.change):
            return math.inf
        waits = condition.review_at if condition.from_file else -math.inf
        if seen.change in (*LEARNED, "relation") and abs(seen.shift) < condition.peak / 2:
            waits = max(waits, condition.receded_at + _RETURNING * channel.memory.spacing)
        return max(waits, dismissals.covered_until(channel, condition, seen))

    def _return(
        self, channel: Channel, change: str, now: Place, at: float, news: Evidence | None
    ) -> None:
        """No evidence is left that the rules want."""
        condition, learned = channel.memory.conditions[change], bool(news and news.learned)
        if condition.hold and not learned and condition.state == "active":
            condition.state, condition.review_at = "held", now.time + condition.hold
            condition.lost = 0.0
        elif learned or condition.state == "active" or now.time >= condition.review_at:
            self._clear(channel, change, "routine" if learned else "returned", now, at)
            if not condition.evidence:
                del channel.memory.conditions[change]

    def _come_back(self, channel: Channel, seen: Evidence, now: Place, at: float) -> None:
        condition = channel.memory.conditions[seen.change]
        condition.state, condition.review_at = "active", math.inf
        condition.returns += 1
        if recurrence.is_worth_telling(channel, condition, now.index):
            condition.told = None
            self._tell(channel, "changed", seen, now, at)
            return
        condition.told = seen
        if condition.returns.bit_count() == 1:  # Ever more seldom.
            self.report(channel, "chatter", seen.change, now, returns=condition.returns)

    def _clear(self, channel: Channel, change: str, why: Ending, now: Place, at: float) -> None:
        condition = channel.memory.conditions[change]
        if condition.has_alarm:
            self.report(channel, why, change, now, at=at, returns=condition.returns)
        _suppress(channel, condition, change)

    def _tell(
        self,
        channel: Channel,
        what: What,
        seen: Evidence,
        now: Place,
        at: float,
        began: Place | None = None,
    ) -> None:
        condition, facts = channel.memory.conditions[seen.change], _facts(channel, seen)
        told = condition.told
        last = told.observed if told and what == "changed" and not seen.words else None
        if last is not None and seen.observed is not None and seen.change in _FROM_THE_LAST:
            facts |= {"before": last, "direction": direction_of(seen.observed - last)}
        facts["returns"] = condition.returns
        low, high = condition.reach if told else (0.0, 0.0)
        condition.told, condition.told_at = seen, now.index
        condition.reach = min(low, seen.shift), max(high, seen.shift)
        if what == "changed":
            condition.index, condition.time, condition.lost = now.index, now.time, 0.0
        if began is None:
            self.report(
                channel,
                what,
                seen.change,
                now,
                seen,
                at=at,
                began=self.place(channel, seen.onset, now),
                **facts,
            )
        else:
            self.report(channel, what, seen.change, now, at=at, began=began, **facts)


def may_fit(channel: Channel) -> bool:
    """No expectation is fitted while the channel is abnormal, whether or not it has an alarm."""
    return not channel.memory.conditions.keys() & LEARNED and not channel.memory.settling


def may_learn(channel: Channel) -> tuple[bool, bool]:
    """Whether its checks may take mild episodes, and early patterns, as usual.

    Where a rule or a dismissal suppresses small faults, learning them would hide their sum.
    """
    automatic = channel.profile.settings.routine == "auto"
    dismissed = any(it.change in (*LEARNED, "relation") for it in channel.memory.dismissals)
    return automatic and not (rules.has_least_shift(channel) or dismissed), automatic


def _note_size(condition: Condition, seen: Evidence, former: Evidence | None, time: float) -> None:
    size = abs(seen.shift)
    condition.peak = max(condition.peak, size)
    if former and size < min(abs(former.shift), condition.peak / 2):
        condition.receded_at = time


def _note_change(channel: Channel, condition: Condition, change: str, now: Place) -> None:
    if condition.state != "active":
        condition.index, condition.time, condition.lost = now.index, now.time, 0.0
    setpoints.note_change(channel, change, now.index)


def _suppress(channel: Channel, condition: Condition, change: str) -> None:
    condition.state, condition.review_at, condition.told = "suppressed", math.inf, None
    condition.hold = condition.returns = condition.snapshot_end = 0
    if channel.memory.confirmation and channel.memory.confirmation.change == change:
        channel.memory.confirmation = None


def _facts(channel: Channel, seen: Evidence) -> dict[str, Any]:
    return {
        "detector": seen.detector,
        "direction": seen.direction,
        "interval": seen.interval,
        "before": seen.expected,
        "after": seen.observed,
        "log_bayes_factor": seen.score,
        "log_threshold": seen.cutoff,
        "words": seen.words,
        "related": seen.related or tuple(channel.memory.related.names),
        "minor": seen.minor,
    }
