"""Takes samples, ticks and refit results; returns findings.

A batch goes through `admit`, a few thousand samples at a time, and then through `Judge.take`.
"""

import math
from collections.abc import Callable
from itertools import repeat

import numpy as np

from cpstream.alarms.finding import Finding, Place
from cpstream.base.arrays import Flags, Floats, Ints
from cpstream.base.drops import Drops
from cpstream.config.channels import Rules
from cpstream.engine import dismissals, learning, pauses, refits, trained
from cpstream.engine.admit import GATHERED, LIVE, SILENCE, STUDY, Admitted, admit
from cpstream.engine.backfill import Backfills
from cpstream.engine.channel import Channel
from cpstream.engine.channels import Channels
from cpstream.engine.conditions import Conditions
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
from cpstream.engine.judging import Judge
from cpstream.engine.order import DUPLICATE, FILL, LATE, STORED
from cpstream.engine.roster import Roster
from cpstream.engine.silence import Silence
from cpstream.engine.surveying import KEY, Surveyor
from cpstream.models.job import RefitJob, RefitResult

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
        """Those that want their model fitted. A study, if one is wanted too, comes after that."""
        self._conditions = Conditions(self.channels)
        self.roster = Roster(self.channels, self._conditions, drops, most_channels)
        self._judge = Judge(self.channels, self._conditions, self.roster, self._refit_if_due)
        self._surveyor = Surveyor(self.channels, self._conditions, self.roster)
        self._drops = drops
        self._refit = refit
        self._admitted = Admitted.empty(_PASS)
        self._silence = Silence(self.channels, self._conditions, drops)
        self._backfills = Backfills(self.channels, self._conditions, drops, self._refit_filled)
        self._file_since = -math.inf

    def apply(self, given: Input) -> list[Finding]:
        match given:
            case Feed():
                self._feed(given)
            case Tick():
                self._tick(given)
            case Refitted(result) if result.verdicts:
                self._surveyor.apply(result)
            case Refitted(result):
                if self.is_current(result):
                    self._refitted(self.channels.by_name[result.channel], result)
            case Accept():
                self.roster.accept(given.channel, given.change)
            case Remove():
                self.roster.remove(given.channels, given.now)
            case Dismiss() | Undismiss():
                self._direct(given, [given.channel])
            case Pause() | Resume() | Share():
                self._direct(given, given.channels)
        self._surveyor.end_orphans()
        return self._conditions.drain()

    def feed_rows(self, slots: Ints, times: Floats, values: Floats) -> list[Finding]:
        """Take a file's readings, in the order given. Their own times show any silence."""
        self._run(slots, times, values, np.zeros(len(slots), np.uint8), math.nan, self._file_since)
        return self._conditions.drain()

    def reconfigure(self, rules: Rules, now: float) -> list[Finding]:
        self.roster.reconfigure(rules, now)
        self._surveyor.end_orphans()
        return self._conditions.drain()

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
            return self._surveyor.job(name.removeprefix(KEY))
        channel = self.channels.by_name.get(name)
        if channel is None or self.channels.is_idle(channel):
            return None
        if channel.memory.learning.asked:
            if name not in self._wanted_fits:
                return learning.build_job(self.channels, channel)
            self.wanted_refits.setdefault(name, False)
        self._wanted_fits.discard(name)
        return refits.build_job(self.channels, channel, self.channels.samples(channel))

    def is_current(self, result: RefitResult) -> bool:
        if result.verdicts:
            return True
        channel = self.channels.by_name.get(result.channel)
        if channel and result.lesson:
            return channel.memory.learning.asked
        if (
            channel is None
            or channel.memory.epoch != result.epoch
            or self.channels.is_idle(channel)
        ):
            return False
        return not result.segments or result.segments[-1].stop <= self.channels.samples(channel)

    def _direct(self, given: Input, names: list[str]) -> None:
        """Do to each channel what an operator, or the site, has decided."""
        channels, conditions, clock = self.channels, self._conditions, self._silence.clock
        for channel in filter(None, map(channels.by_name.get, names)):
            last = self.roster.last(channel)
            match given:
                case Dismiss():
                    dismissals.dismiss(channel, given, clock(channel, given.now))
                case Undismiss():
                    now = Place(last.index, clock(channel, given.now))
                    conditions.undismiss(channel, given.id, now)
                case Pause():
                    pauses.pause(channels, channel, clock(channel, given.began))
                case Resume(ended):
                    pauses.resume(channels, channel, ended, clock(channel, ended))
                    self._silence.resume(channel, ended)
                    if state := pauses.last_state(channels, channel):
                        self._judge.take(state)
                case Share(seconds):
                    channel.memory.share, channel.memory.budget = seconds, 0.0
                    channels.renew_budget(channel)
            self.roster.set_wake(channel)

    def _feed(self, feed: Feed) -> None:
        self.roster.describe(feed)
        slots = np.fromiter(
            map(self.channels.slots.get, feed.names, repeat(-1)), np.int64, len(feed.names)
        )
        for at in np.flatnonzero(slots < 0).tolist():
            slots[at] = self.roster.slot(feed.names[at], feed)
        self.roster.note_origins(feed.origins)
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
                channels.history.rows,
                channels.buckets.rows,
                channels.routes.rows,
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
            self._judge.take(self._admitted.part(slice(count)))
            if len(fill := start + np.flatnonzero(verdicts[start:at] == FILL)):
                self._backfills.gather(slots[fill], times[fill], values[fill], now)
            if ending == GATHERED:
                self._fill(channels.by_slot[slots[at - 1]], now)
            elif ending == STUDY:
                self._take_due(channels.by_slot[slots[at]])
                if self._refit is None:
                    self._take_next_due(slots[at + 1 :])
            elif ending == LIVE:
                channel = channels.by_slot[slots[at]]
                trained.go_live(channels, self._conditions, channel, self.roster.last(channel))
                self.roster.set_wake(channel)
            elif ending == SILENCE:
                since = self._file_since = self._silence.report_in_file(times[at], since)

    def _take_due(self, channel: Channel) -> None:
        (self.survey if self._surveyor.is_due(channel) else self.study)(channel)

    def _take_next_due(self, slots: Ints) -> None:
        """Channels of one age fall due in a row, and a pass for each would hold up the stream.

        One that no neighbour acts on can as well be dealt with before the samples in between.
        """
        channels = self.channels
        for slot in slots:
            channel = channels.by_slot.get(slot)
            if not channel or channels.neighbours.is_bound(channel) or channels.is_awaited(channel):
                return
            if channels.samples(channel) < channels.routes.rows["study_at"][slot]:
                return
            while channels.samples(channel) >= channels.routes.rows["study_at"][slot]:
                self._take_due(channel)

    def survey(self, channel: Channel) -> None:
        if not self._surveyor.take_due(channel):
            return
        if self._refit is None:
            self.wanted_refits[KEY + channel.name] = False
        elif (job := self._surveyor.job(channel.name)) and (done := self._refit(job)):
            self._surveyor.apply(done)

    def study(self, channel: Channel) -> None:
        if learning.take_due(self.channels, channel, self.roster.last(channel)):
            if self._refit is None:
                self.wanted_refits.setdefault(channel.name, False)
            elif done := self._refit(learning.build_job(self.channels, channel)):
                self._refitted(channel, done)
        self.roster.set_wake(channel)

    def _fill(self, channel: Channel, now: float) -> None:
        self._backfills.work(channel, now)
        self.roster.set_wake(channel)

    def _refit_filled(self, channel: Channel) -> None:
        """The long history has grown, and may now show a routine, or more of one."""
        if channel.profile.learns and not channel.memory.learning.accepted:
            self.study(channel)

    def _refit_if_due(self, channel: Channel, stop: int, quiet: bool = False) -> None:
        if (urgent := refits.take_due(channel, stop, quiet=quiet)) is None:
            return
        if self._refit is None:
            self._wanted_fits.add(channel.name)
            self.wanted_refits[channel.name] = urgent or self.wanted_refits.get(channel.name, False)
        elif (job := refits.build_job(self.channels, channel, stop)) and (done := self._refit(job)):
            now = Place(stop - 1, self.channels.time_of(channel, stop - 1, stop))
            refits.apply_result(self._conditions, channel, done, now)

    def _refitted(self, channel: Channel, result: RefitResult) -> None:
        now = self.roster.last(channel)
        try:
            if result.lesson:
                learning.apply_lesson(self.channels, self._conditions, channel, result, now)
            else:
                refits.apply_result(self._conditions, channel, result, now)
        except Exception as error:
            self.roster.start_over(channel, now, error)
        self.roster.set_wake(channel)

    def _tick(self, tick: Tick) -> None:
        by_name = self.channels.by_name
        for channel in filter(None, map(by_name.get, tick.silent)):
            self._silence.report(channel, tick.now)
            self.roster.set_wake(channel)
        for channel in filter(None, map(by_name.get, tick.filled)):
            self._fill(channel, tick.now)
        for channel in filter(None, map(by_name.get, tick.woken)):
            last = self.roster.last(channel)
            self._conditions.run_timers(
                channel, Place(last.index, self._silence.clock(channel, tick.now))
            )
            self._refit_if_due(channel, last.index + 1, quiet=True)
            self.roster.set_wake(channel)
