"""Takes samples, ticks and refit results; returns findings.

A batch goes through `admit`, a few thousand samples at a time, and then through `Pipeline.take`.
"""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import repeat

import numpy as np

from cpstream.alarms.finding import Finding, Place
from cpstream.base.arrays import Flags, Floats, Ints
from cpstream.base.drops import Drops
from cpstream.config.channels import Rules
from cpstream.engine import maintenance, trained
from cpstream.engine.backfill import Backfills
from cpstream.engine.barriers import Barriers
from cpstream.engine.channels import Channels
from cpstream.engine.findings import Findings
from cpstream.engine.fitting import Fitting, Refit
from cpstream.engine.inputs import (
    Accept,
    Dismiss,
    Due,
    Feed,
    Input,
    Pause,
    Refitted,
    Remove,
    Resume,
    Share,
    Tick,
    Undismiss,
)
from cpstream.engine.pipeline import Pipeline
from cpstream.engine.registry import Registry
from cpstream.engine.silence import Silence
from cpstream.ingest.admit import BARRIER, GATHERED, LIVE, NOT_STORED, SILENCE, Admitted, admit
from cpstream.ingest.intervals import BURST
from cpstream.ingest.order import DUPLICATE, FILL, LATE, SET_BACK, STORED
from cpstream.learn.refits import LEAST_WAIT
from cpstream.state.channel import Channel

_PASS = 2048
"""Samples admitted at a time: few enough that their tracks stay in the processor's cache."""


class Engine:
    """With `refit`, each refit is run there and then. Without, it is listed in `wanted_refits`."""

    def __init__(
        self, rules: Rules, drops: Drops, most_channels: int, refit: Refit | None = None
    ) -> None:
        self.channels = channels = Channels(rules, drops)
        self.accepted = 0
        self._findings = Findings(channels)
        self.policy = self._findings.policy
        self.registry = Registry(channels, self._findings, drops, most_channels)
        self._fitting = fitting = Fitting(channels, self.policy, self.registry, refit)
        self.wanted_refits = fitting.wanted
        """By channel: whether it is for an alarm. The caller empties this."""
        self.refit_job, self.is_current = fitting.job, fitting.is_current
        self.fit_expectations = fitting.fit_expectations
        self._pipeline = Pipeline(channels, self._findings, self.registry, fitting)
        self._barriers = Barriers(channels, self.registry, fitting)
        self._drops = drops
        self._admitted = Admitted.empty(_PASS)
        self._silence = Silence(channels, self.policy, drops)
        self._backfills = Backfills(channels, self.policy, drops, fitting.fit_expectations)
        self._file_since = -math.inf

    def apply(self, given: Input) -> list[Finding]:
        match given:
            case Feed():
                self._feed(given)
            case Tick():
                self._tick(given)
            case Refitted(result):
                self._fitting.use(result)
            case Due(name, time):
                if channel := self.channels.by_name.get(name):
                    self._ask_for_refits(channel, time)
            case Accept():
                self.registry.accept(given.channel, given.change)
            case Remove():
                self.registry.remove(given.channels, given.now)
            case Dismiss() | Undismiss():
                self._for_each([given.channel], partial(self._direct, given))
            case Pause() | Resume() | Share():
                self._for_each(given.channels, partial(self._direct, given))
        self.registry.end_orphans()
        return self._findings.drain()

    def feed_rows(self, slots: Ints, times: Floats, values: Floats) -> list[Finding]:
        """Take a file's readings, in the order given. Their own times show any silence."""
        self._run(slots, times, values, np.zeros(len(slots), np.uint8), math.nan, self._file_since)
        return self._findings.drain()

    def conclude(self) -> list[Finding]:
        """A file has ended."""
        for channel in self.channels.by_name.values():
            for evidence in self.channels.stages.conclude(channel):
                self.policy.weigh(channel, evidence, self.channels.last(channel))
        return self._findings.drain()

    def reconfigure(self, rules: Rules, now: float) -> list[Finding]:
        self.registry.reconfigure(rules, now)
        self.registry.end_orphans()
        return self._findings.drain()

    def sweep(self, now: float, since: float) -> Tick | None:
        """What has fallen due by `now`, having listened without a break from `since`."""
        silent = [self.channels.by_slot[slot].name for slot in self._silence.stale(now, since)]
        woken = sorted(
            self.channels.by_slot[slot].name for slot in self._silence.overdue(now, since)
        )
        filled = self._backfills.due(now)
        return Tick(now, silent, woken, filled) if silent or woken or filled else None

    def has_burst(self, names: list[str]) -> bool:
        """Whether these samples are part of a burst of some channel, or could begin one."""
        distinct, channels = set(names), self.channels
        if len(names) - len(distinct) >= LEAST_WAIT and max(Counter(names).values()) > LEAST_WAIT:
            return True
        ahead = np.flatnonzero(channels.tracks.rows["ahead"] >= BURST).tolist()
        return any(channels.by_slot[slot].name in distinct for slot in ahead)

    def samples_before_refit(self, name: str) -> int:
        """How many the channel can surely take before it wants a refit in the middle of a burst."""
        channels = self.channels
        channel = channels.by_name.get(name)
        if not channel or channels.tracks.rows["ahead"][channel.slot] < BURST:
            return LEAST_WAIT
        if channels.is_awaited(channel) or name not in channels.slots:
            return LEAST_WAIT
        left = self._fitting.next_due(channel) - channels.samples(channel)
        return int(min(max(left, 0), LEAST_WAIT))

    def _ask_for_refits(self, channel: Channel, time: float) -> None:
        if self._barriers.is_due(channel, time):
            self._barriers.cross(channel, time)
        elif not self.channels.is_idle(channel):
            with self.registry.changing(channel):
                self._fitting.fit_model_if_due(channel, self.channels.samples(channel))

    def _direct(self, given: Input, channel: Channel) -> None:
        """Do what an operator, or the site, has decided."""
        channels, clock, last = self.channels, self._silence.clock, self.channels.last(channel)
        match given:
            case Dismiss():
                own = clock(channel, given.now)
                self.policy.dismiss(channel, given.change, given.id, given.alarm, own)
                channels.stages.configure(channel)
            case Undismiss():
                now = Place(last.index, clock(channel, given.now))
                self.policy.undismiss(channel, given.id, now)
                channels.stages.configure(channel)
            case Pause():
                maintenance.pause(channels, channel, clock(channel, given.began))
            case Resume(ended):
                maintenance.resume(channels, channel, ended, clock(channel, ended))
                self._silence.resume(channel, ended)
                self.policy.review_all(channel, Place(last.index, clock(channel, ended)))
                if state := maintenance.last_state(channels, channel):
                    self._pipeline.take(state)
            case Share(seconds):
                channel.memory.share, channel.memory.budget = seconds, 0.0
                channels.renew_budget(channel)

    def _feed(self, feed: Feed) -> None:
        self.registry.describe(feed)
        slots = np.fromiter(
            map(self.channels.slots.get, feed.names, repeat(-1)), np.int64, len(feed.names)
        )
        for at in np.flatnonzero(slots < 0).tolist():
            slots[at] = self.registry.slot(feed.names[at], feed)
        self.registry.note_origins(feed.origins)
        times = np.frombuffer(feed.times, "<f8").astype(np.float64)
        values = np.frombuffer(feed.values, "<f8").astype(np.float64)
        verdicts = np.zeros(len(slots), np.uint8)
        if feed.redelivered:
            verdicts[feed.redelivered] = 1
        if feed.stored:
            verdicts[feed.stored] = STORED
        self._run(slots, times, values, verdicts, feed.arrival, feed.since)
        if verdicts.any():
            verdicts[verdicts == FILL] = LATE
            for verdict, reason in ((DUPLICATE, "duplicate"), (LATE, "late")):
                if len(hit := np.flatnonzero(verdicts == verdict)):
                    detail = f"value {values[hit[-1]]:g} at time {times[hit[-1]]:.3f}"
                    self._drops.add(reason, feed.names[hit[-1]], detail, len(hit))
        self._for_each(feed.alive, lambda it: self._silence.excuse(it, feed.arrival, feed.since))
        self._tick(Tick(feed.arrival, silent=feed.dead))

    def _run(
        self, slots: Ints, times: Floats, values: Floats, verdicts: Flags, now: float, since: float
    ) -> None:
        channels, at, crossed = self.channels, 0, -1
        while at < len(slots):
            start = at
            at, count, ending = admit(
                channels.tracks.rows,
                channels.recent.rows,
                channels.buckets.rows,
                channels.barriers.rows,
                slots,
                times,
                values,
                verdicts,
                at,
                at == crossed,
                now,
                since,
                self._silence.scratch(),
                *self._admitted,
            )
            self.accepted += count
            self._pipeline.take(self._admitted.part(slice(count)))
            if len(fill := start + np.flatnonzero(verdicts[start:at] == FILL)):
                self._backfills.gather(slots[fill], times[fill], values[fill], now)
            if ending == GATHERED:
                with self.registry.changing(channel := channels.by_slot[slots[at - 1]]):
                    self._backfills.work(channel, now)
            elif ending == NOT_STORED:
                self._take_back(channels.by_slot[slots[at - 1]], now, since)
            elif ending == BARRIER:
                time, crossed = now if math.isnan(times[at]) else float(times[at]), at
                self._barriers.cross(channels.by_slot[slots[at]], time)
                if not self._fitting.is_inline:
                    self._barriers.cross_following(slots[at + 1 :])
            elif ending == LIVE:
                with self.registry.changing(channel := channels.by_slot[slots[at]]):
                    trained.go_live(channels, self.policy, channel)
            elif ending == SILENCE:
                since = self._file_since = self._silence.report_in_file(times[at], since)

    def _take_back(self, channel: Channel, now: float, since: float) -> None:
        """Its latest samples seemed to fill a gap, but are live, from a clock that was set back."""
        times, values = self._backfills.withdraw_run(channel, now)
        verdicts = np.zeros(len(times), np.uint8)
        verdicts[:1] = SET_BACK
        self._run(np.full(len(times), channel.slot), times, values, verdicts, now, since)

    def _tick(self, tick: Tick) -> None:
        self._for_each(tick.silent, lambda it: self._silence.report(it, tick.now))
        self._for_each(tick.filled, lambda it: self._backfills.work(it, tick.now))
        self._for_each(tick.woken, lambda it: self._wake(it, tick.now))

    def _wake(self, channel: Channel, time: float) -> None:
        now = Place(self.channels.last(channel).index, self._silence.clock(channel, time))
        self.policy.run_timers(channel, now)
        self._barriers.expire(channel, now)
        self._fitting.fit_model_if_due(channel, now.index + 1, quiet=True)

    def _for_each(self, names: list[str], change: Callable[[Channel], None]) -> None:
        for channel in filter(None, map(self.channels.by_name.get, names)):
            with self.registry.changing(channel):
                change(channel)
