"""Takes samples, ticks and refit results; returns findings.

A batch goes through `admit`, a few thousand samples at a time, and then through `Pipeline.take`.
"""

import math
from collections.abc import Callable
from itertools import repeat

import numpy as np

from cpstream.alarms import policy
from cpstream.alarms.finding import Finding, Place
from cpstream.base.arrays import Flags, Floats, Ints
from cpstream.base.drops import Drops
from cpstream.checks.relation.check import Relations
from cpstream.config.channels import Rules
from cpstream.engine import maintenance, trained
from cpstream.engine.backfill import Backfills
from cpstream.engine.channels import Channels
from cpstream.engine.findings import Findings
from cpstream.engine.inputs import (
    Accept,
    Dismiss,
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
from cpstream.ingest.admit import BARRIER, GATHERED, LIVE, SILENCE, Admitted, admit
from cpstream.ingest.order import DUPLICATE, FILL, LATE, STORED
from cpstream.ingest.recent import usual_interval
from cpstream.learn import expectations, refits
from cpstream.learn.relations import KEY, RelationFits
from cpstream.models.job import RefitJob, RefitResult
from cpstream.state.channel import Channel

_LONGEST_REVIEW = 4096
"""Samples between two measurements of the update interval, which begin at 4 and grow eightfold."""
_PASS = 2048
"""Samples admitted at a time: few enough that their tracks stay in the processor's cache."""


class Engine:
    """With `refit`, each refit is run there and then. Without, it is listed in `wanted_refits`."""

    def __init__(
        self,
        rules: Rules,
        drops: Drops,
        most_channels: int,
        refit: Callable[[RefitJob], RefitResult | None] | None = None,
    ) -> None:
        self.channels = Channels(rules, drops)
        self.accepted = 0
        self.wanted_refits: dict[str, bool] = {}
        """By channel: whether it is for an alarm. The caller empties this."""
        self._wanted_fits: set[str] = set()
        """Those that want their model fitted. A fit of expectations, if one is wanted too, comes after that."""
        self._findings = Findings(self.channels)
        self.policy = self._findings.policy
        self.registry = Registry(self.channels, self._findings, drops, most_channels)
        self._pipeline = Pipeline(self.channels, self._findings, self.registry, self._refit_if_due)
        self._relations = RelationFits(self.channels.stages[Relations])
        self._drops = drops
        self._refit = refit
        self._admitted = Admitted.empty(_PASS)
        self._silence = Silence(self.channels, self.policy, drops)
        self._backfills = Backfills(self.channels, self.policy, drops, self._refit_filled)
        self._file_since = -math.inf

    def apply(self, given: Input) -> list[Finding]:
        match given:
            case Feed():
                self._feed(given)
            case Tick():
                self._tick(given)
            case Refitted(result) if result.verdicts:
                self._related(result)
            case Refitted(result):
                if self.is_current(result):
                    self._refitted(self.channels.by_name[result.channel], result)
            case Accept():
                self.registry.accept(given.channel, given.change)
            case Remove():
                self.registry.remove(given.channels, given.now)
            case Dismiss() | Undismiss():
                self._direct(given, [given.channel])
            case Pause() | Resume() | Share():
                self._direct(given, given.channels)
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

    def refit_job(self, name: str) -> RefitJob | None:
        if name.startswith(KEY):
            return self._relations.job(name.removeprefix(KEY))
        channel = self.channels.by_name.get(name)
        if channel is None or self.channels.is_idle(channel):
            return None
        if channel.memory.fits.asked:
            if name not in self._wanted_fits:
                return expectations.build_job(self.channels, channel)
            self.wanted_refits.setdefault(name, False)
        self._wanted_fits.discard(name)
        return refits.build_job(self.channels, channel, self.channels.samples(channel))

    def is_current(self, result: RefitResult) -> bool:
        if result.verdicts:
            return True
        channel = self.channels.by_name.get(result.channel)
        if result.model == expectations.MODEL:
            return bool(channel and result.fitted is not None and channel.memory.fits.asked)
        if (
            channel is None
            or channel.memory.epoch != result.epoch
            or self.channels.is_idle(channel)
        ):
            return False
        return not result.segments or result.segments[-1].stop <= self.channels.samples(channel)

    def _direct(self, given: Input, names: list[str]) -> None:
        """Do to each channel what an operator, or the site, has decided."""
        channels, clock = self.channels, self._silence.clock
        for channel in filter(None, map(channels.by_name.get, names)):
            last = self.channels.last(channel)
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
            self.registry.set_wake(channel)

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
        for channel in filter(None, map(self.channels.by_name.get, feed.alive)):
            self._silence.excuse(channel, feed.arrival, feed.since)
        self._tick(Tick(feed.arrival, silent=feed.dead))

    def _run(
        self, slots: Ints, times: Floats, values: Floats, verdicts: Flags, now: float, since: float
    ) -> None:
        channels, at = self.channels, 0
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
                self._fill(channels.by_slot[slots[at - 1]], now)
            elif ending == BARRIER:
                time = now if math.isnan(times[at]) else float(times[at])
                self._pass_barrier(channels.by_slot[slots[at]], time)
                if self._refit is None:
                    self._take_next_due(slots[at + 1 :])
            elif ending == LIVE:
                channel = channels.by_slot[slots[at]]
                trained.go_live(channels, self.policy, channel)
                self.registry.set_wake(channel)
            elif ending == SILENCE:
                since = self._file_since = self._silence.report_in_file(times[at], since)

    def _pass_barrier(self, channel: Channel, time: float) -> None:
        """Between passes: do all that is due before the channel's next sample, which has that time."""
        channels, memory = self.channels, channel.memory
        now = Place(channels.samples(channel), time)
        try:
            if now.index >= memory.review_at:
                memory.review_at = now.index + min(7 * now.index, _LONGEST_REVIEW)
                spacing = usual_interval(channels.recent.rows, channel.slot, now.index)
                memory.spacing = spacing or memory.spacing
                channels.renew_budget(channel)
            if memory.settling and now.index >= memory.settling[1]:
                self.registry.settle(channel, channels.last(channel))
            self._expire(channel, now)
            if self._relations.is_due(channel):
                self._fit_relations(channel)
            if now.index >= expectations.due_at(channel):
                self.fit_expectations(channel)
        except Exception as error:
            self.registry.start_over(channel, channels.last(channel), error)
        self.registry.end_orphans()
        self.registry.set_wake(channel)

    def _expire(self, channel: Channel, now: Place) -> None:
        for change in (
            list(channel.memory.conditions) if not self.channels.is_paused(channel) else ()
        ):
            index, time = policy.expiry(channel, change)
            if now.index >= index or now.time >= time:
                channel.memory.conditions[change].snapshot_end = 0
                self.registry.accept(channel.name, change, "expired", now)

    def _take_next_due(self, slots: Ints) -> None:
        """Channels of one age fall due in a row, and a pass for each would hold up the stream.

        One that no neighbour acts on can as well be dealt with before the samples in between.
        """
        channels = self.channels
        for slot in slots:
            channel = channels.by_slot.get(slot)
            if not channel or channels.neighbours.is_bound(channel) or channels.is_awaited(channel):
                return
            if channel.profile.settings.expire_after:
                return
            if channels.samples(channel) < channels.barriers.rows["index"][slot]:
                return
            self._pass_barrier(channel, -math.inf)

    def _fit_relations(self, channel: Channel) -> None:
        if not self._relations.take_due(channel):
            return
        if self._refit is None:
            self.wanted_refits[KEY + channel.name] = False
        elif (job := self._relations.job(channel.name)) and (done := self._refit(job)):
            self._related(done)

    def _related(self, result: RefitResult) -> None:
        for name, verdict in result.verdicts.items():
            if channel := self.channels.by_name.get(name):
                self._relations.apply(channel, verdict)
                self.registry.set_wake(channel)

    def fit_expectations(self, channel: Channel) -> None:
        expectations.schedule(channel, self.channels.last(channel).index)
        channel.memory.fits.asked = policy.may_fit(channel) and not self.channels.is_idle(channel)
        if not channel.memory.fits.asked:
            return
        if self._refit is None:
            self.wanted_refits.setdefault(channel.name, False)
        elif done := self._refit(expectations.build_job(self.channels, channel)):
            self._refitted(channel, done)

    def _fill(self, channel: Channel, now: float) -> None:
        self._backfills.work(channel, now)
        self.registry.set_wake(channel)

    def _refit_filled(self, channel: Channel) -> None:
        """The long history has grown, and may now show modes or a cycle."""
        if channel.profile.learns:
            self.fit_expectations(channel)

    def _refit_if_due(self, channel: Channel, stop: int, quiet: bool = False) -> None:
        if (urgent := refits.take_due(channel, stop, quiet=quiet)) is None:
            return
        if self._refit is None:
            self._wanted_fits.add(channel.name)
            self.wanted_refits[channel.name] = urgent or self.wanted_refits.get(channel.name, False)
        elif (job := refits.build_job(self.channels, channel, stop)) and (done := self._refit(job)):
            now = Place(stop - 1, self.channels.time_of(channel, stop - 1, stop))
            refits.apply_result(self.policy, channel, done, now)

    def _refitted(self, channel: Channel, result: RefitResult) -> None:
        now = self.channels.last(channel)
        try:
            if result.fitted is not None:
                channel.memory.fits.asked = False
                if policy.may_fit(channel) and expectations.due_at(channel) < math.inf:
                    self.registry.install(channel, result.fitted)
            else:
                refits.apply_result(self.policy, channel, result, now)
        except Exception as error:
            self.registry.start_over(channel, now, error)
        self.registry.set_wake(channel)

    def _tick(self, tick: Tick) -> None:
        by_name = self.channels.by_name
        for channel in filter(None, map(by_name.get, tick.silent)):
            self._silence.report(channel, tick.now)
            self.registry.set_wake(channel)
        for channel in filter(None, map(by_name.get, tick.filled)):
            self._fill(channel, tick.now)
        for channel in filter(None, map(by_name.get, tick.woken)):
            last = self.channels.last(channel)
            now = Place(last.index, self._silence.clock(channel, tick.now))
            self.policy.run_timers(channel, now)
            self._expire(channel, now)
            self._refit_if_due(channel, last.index + 1, quiet=True)
            self.registry.set_wake(channel)
