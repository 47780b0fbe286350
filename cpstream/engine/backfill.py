"""Stored samples that fill an outage, after the checks have moved on.

They are gathered, sorted, and given a piece at a time to the long history and a copy of the
channel's checks. A change that the copy finds is raised with its true time once its outcome is
known: it is over, or it is the active alarm, or the live samples are too few to have shown it.

Samples that were taken during maintenance are passed over. The others are tested whenever they
come, but nothing is raised or concluded until the maintenance has ended.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cpstream.alarms.finding import Place
from cpstream.alarms.policy import Policy
from cpstream.base.arrays import Floats, Ints
from cpstream.base.drops import Drops
from cpstream.engine.backfill_checks import CheckCopy
from cpstream.engine.channels import Channels
from cpstream.engine.maintenance import was_watched, watched_since
from cpstream.ingest.buckets import add
from cpstream.ingest.downsampling import downsample, to_rates
from cpstream.ingest.gating import tied_to
from cpstream.ingest.order import GAP, SAMPLES_AT_PACE
from cpstream.ingest.recent import WINDOW
from cpstream.state.channel import Backfill, Channel, Episode
from cpstream.state.evidence import Evidence

_GATHERING, _QUIET = 5.0, 15.0
"""Seconds for which samples are gathered, and without any after which a gap is left unfilled."""
_LEAD_IN = 128
"""Samples from before the gap, from which the copy starts."""
_NEIGHBOURS = 1.75
"""Spacings within which two samples have no other between them."""
_MOST_RANGES = 32
_TESTED = ("level", "rate", "spread", "routine", "stuck", "state", "spike")


class Backfills:
    def __init__(
        self,
        channels: Channels,
        policy: Policy,
        drops: Drops,
        refit: Callable[[Channel], None],
    ) -> None:
        self._channels, self._policy, self._drops = channels, policy, drops
        self._refit = refit
        self._copy = CheckCopy(channels)

    def gather(self, slots: Ints, times: Floats, values: Floats, now: float) -> None:
        order = np.argsort(slots, kind="stable")
        present, starts = np.unique(slots[order], return_index=True)
        for slot, its in zip(present.tolist(), np.split(order, starts[1:]), strict=True):
            memory, track = self._channels.by_slot[slot].memory, self._channels.tracks.rows[slot]
            fill = memory.backfill = memory.backfill or Backfill()
            fill.waiting += np.column_stack([times[its], values[its]]).astype("<f8").tobytes()
            # A slow channel's first samples wait until their pace can show whether they are live.
            undecided = 0 < track["run_length"] < SAMPLES_AT_PACE
            wait = max(_GATHERING, SAMPLES_AT_PACE * memory.spacing * undecided)
            track["fill_due"] = min(track["fill_due"] or math.inf, now + wait)

    def withdraw_run(self, channel: Channel, now: float) -> tuple[Floats, Floats]:
        """The times and values that still wait, of a run that has turned out to be live.

        The clock that they are on repeats earlier times, so the filling of its gaps ends here.
        """
        track, fill = self._channels.tracks.rows[channel.slot], channel.memory.backfill
        assert fill
        length = 16 * int(track["run_length"])
        run = np.frombuffer(fill.waiting[-length:], "<f8").reshape(-1, 2)
        if len(fill.waiting) < length:  # The copy has tested a part of it.
            fill.episodes = {}
        fill.waiting = fill.waiting[:-length]
        self.work(channel, now, last=True)
        channel.memory.backfill = Backfill(untold=fill.untold) if fill.untold else None
        return np.array(run[:, 0], np.float64), np.array(run[:, 1], np.float64)

    def due(self, now: float) -> list[str]:
        tracks = self._channels.tracks.rows
        slots = np.flatnonzero((tracks["fill_due"] != 0) & (tracks["fill_due"] <= now))
        resting = (tracks["paused_until"][slots] == math.inf) & (tracks["gathered"][slots] == 0)
        return sorted(self._channels.by_slot[slot].name for slot in slots[~resting].tolist())

    def work(self, channel: Channel, now: float, last: bool = False) -> None:
        """Test what has been gathered. Conclude if the gap is full, no more came, or `last`."""
        if (fill := channel.memory.backfill) is None:
            return
        track = self._channels.tracks.rows[channel.slot]
        track["gathered"], track["unsaved"] = 0, 1
        track["fill_due"] = now + max(_QUIET, GAP * channel.memory.spacing)
        first, quiet = not fill.rows, last or not fill.waiting
        try:
            times, values = _unseen(fill, channel.memory.spacing)
            watched = was_watched(self._channels, channel, times) & _is_tested(channel)
            self._remember(channel, times, values, watched)
            self._test(channel, fill, times[watched], values[watched])
            self._tell_untold(channel, fill)
            paused = self._channels.is_paused(channel)
            done = not paused and self._conclude(channel, fill, quiet, force=last)
        except Exception as error:
            self._drops.add("detector_error", channel.name, repr(error))
            done = True
        if done:
            channel.memory.backfill, track["fill_due"] = Backfill(seen=fill.seen), 0.0
        # A fit reads the latest live samples, and must not learn from those of a maintenance.
        grown = (done or first) and not last and channel.profile.learns
        if grown and was_watched(self._channels, channel, self._live(channel)[0]).all():
            self._refit(channel)

    def _remember(
        self, channel: Channel, times: Floats, values: Floats, watched: NDArray[np.bool_]
    ) -> None:
        channels, values = self._channels, values.copy()
        past = channels.buckets.rows[channel.slot]
        downsample(channels.tracks.rows, channels.recent.rows, channel.slot, past)
        if past["totals"]:
            to_rates(times, values, channel.memory.spacing)
        if past["widths"][0]:
            add(past, times[watched], values[watched], True)
            add(past, times[~watched], values[~watched], False)

    def _test(self, channel: Channel, fill: Backfill, times: Floats, values: Floats) -> None:
        copy, loaded = self._copy, self._copy.load(channel, fill)
        if not len(times):
            return
        reach = GAP * channel.memory.spacing
        live_times, _ = self._live(channel)
        between = (live_times > fill.reached) & (live_times < times[0])
        if loaded and (np.median(times) < fill.reached or between.any()):
            self._conclude(channel, fill, quiet=True, force=True)  # These are of another gap.
            loaded = False
        if not loaded:
            self._begin(channel, fill, float(times[0]))
        later = times >= fill.reached
        if times[later][0] - fill.reached > reach:
            copy.skip(channel)
        self._follow(channel, fill, times[later], values[later])
        copy.save(channel, fill)

    def _begin(self, channel: Channel, fill: Backfill, time: float) -> None:
        """An alarm that the channel has now, or a new normal, must not be raised for the gap."""
        times, values = self._live(channel)
        earlier = np.flatnonzero(times < time)[-_LEAD_IN:]
        fill.reached = float(times[earlier[0]]) if len(earlier) else time
        self._copy.begin(channel, fill, _TESTED)
        fill.episodes = {
            change: Episode(Evidence(change, ""), time, time, True)
            for change, it in channel.memory.conditions.items()
            if change in _TESTED
        }
        if len(earlier):
            self._follow(channel, fill, times[earlier], values[earlier], known=True)

    def _follow(
        self, channel: Channel, fill: Backfill, times: Floats, values: Floats, known: bool = False
    ) -> None:
        """`known` samples came live, so a change that shows among them is not to be raised."""
        stretches = watched_since(self._channels, channel, times)
        for since in np.unique(stretches[stretches < math.inf]):
            if fill.reached < since:
                self._copy.skip(channel)
            its = stretches == since
            self._follow_stretch(channel, fill, times[its], values[its], known)

    def _follow_stretch(
        self, channel: Channel, fill: Backfill, times: Floats, values: Floats, known: bool
    ) -> None:
        for at, change, seen, ago in self._copy.test(channel, fill, times, values):
            episode, time = fill.episodes.get(change), float(times[at])
            if seen is None:
                if episode := fill.episodes.pop(change, None):
                    self._close(channel, fill, episode, time)
            elif episode is None or (episode.known and not known):
                began = times[max(at - ago, 0)] + min(at - ago, 0) * channel.memory.spacing
                fill.episodes[change] = Episode(seen, float(began), time, known)
        fill.reached = float(times[-1])

    def _conclude(self, channel: Channel, fill: Backfill, quiet: bool, force: bool = False) -> bool:
        """Returns whether nothing is left to wait for."""
        if not self._copy.load(channel, fill):
            return True
        times, values = self._live(channel)
        later, end = times > fill.reached, fill.reached
        wait = times[later][0] - end if later.any() else math.inf
        if not quiet and wait > _NEIGHBOURS * channel.memory.spacing:
            return False
        in_view = not later[0] or len(times) < WINDOW or wait <= GAP * channel.memory.spacing
        if in_view and later.any() and fill.episodes:
            self._follow(channel, fill, times[later], values[later], known=True)
            self._copy.save(channel, fill)
        memory = channel.memory
        disputed = any(it in _TESTED and it not in fill.episodes for it in memory.conditions)
        unclaimed = [it for it in fill.episodes.values() if not self._claim(channel, it, end)]
        fill.episodes = {it.first.change: it for it in unclaimed if not it.known}
        if not fill.episodes:
            return True
        if force or not in_view or fill.episodes.keys() & memory.conditions.keys():
            for episode in fill.episodes.values():
                self._close(channel, fill, episode, end)
            return True
        if disputed:
            return False  # Only the channel's own checks can end the alarm that they hold.
        self._copy.take_over(channel, fill)
        for episode in fill.episodes.values():
            began = Place(self._index(channel, episode.began), episode.began)
            self._policy.take_over(
                channel, episode.first, began, episode.decided, self._now(channel)
            )
        return True

    def _claim(self, channel: Channel, episode: Episode, end: float) -> bool:
        """If the alarm that stands is this change, say when it really began."""
        memory, change = channel.memory, episode.first.change
        condition = memory.conditions.get(change)
        if not condition or condition.since < episode.began:
            return False
        from_the_gap = condition.since <= end + GAP * memory.spacing or not episode.known
        if episode.began <= end and from_the_gap:
            condition.since, now = episode.began, self._now(channel)
            if memory.confirmation and memory.confirmation.change == change:
                memory.confirmation = None  # Its refit would see only the live samples.
            began = Place(self._index(channel, episode.began), episode.began)
            if not self._channels.is_paused(channel):
                self._policy.report(channel, "confirmed", change, now, began=began)
        return True

    def _close(self, channel: Channel, fill: Backfill, episode: Episode, ended: float) -> None:
        if not episode.known:
            fill.untold.append((episode, ended))
        self._tell_untold(channel, fill)

    def _tell_untold(self, channel: Channel, fill: Backfill) -> None:
        while fill.untold and not self._channels.is_paused(channel):
            episode, ended = fill.untold.pop(0)
            began, ended = (
                Place(self._index(channel, episode.began), episode.began),
                max(ended, episode.decided),
            )
            self._policy.tell_past(channel, episode.first, began, episode.decided, ended)

    def _live(self, channel: Channel) -> tuple[Floats, Floats]:
        stop = self._channels.samples(channel)
        return self._channels.recall(channel, max(stop - WINDOW, 0), stop)

    def _now(self, channel: Channel) -> Place:
        track = self._channels.tracks.rows[channel.slot]
        return Place(int(track["samples"]) - 1, float(track["last_time"]))

    def _index(self, channel: Channel, time: float) -> int:
        """Stored samples have none, so this is that of the next live one that is still in view."""
        later = np.count_nonzero(self._live(channel)[0] >= time)
        return self._channels.samples(channel) - max(int(later), 1)


def _is_tested(channel: Channel) -> bool:
    """Nothing tells whether a gated channel's line ran then, or on which recipe."""
    settings = channel.profile.settings
    return not (settings.ignore or any(tied_to(channel.name, settings)))


def _unseen(fill: Backfill, spacing: float) -> tuple[Floats, Floats]:
    """Take what waits, in order of time and without repeats, and note the times as seen."""
    pairs, fill.waiting = np.frombuffer(fill.waiting, "<f8").reshape(-1, 2), b""
    firsts = np.sort(np.unique(pairs, axis=0, return_index=True)[1])
    pairs = pairs[firsts][np.argsort(pairs[firsts, 0], kind="stable")]
    for low, high in fill.seen:
        pairs = pairs[(pairs[:, 0] < low) | (pairs[:, 0] > high)]
    times, values = np.array(pairs[:, 0], np.float64), np.array(pairs[:, 1], np.float64)
    runs = np.split(times, np.flatnonzero(np.diff(times) > _NEIGHBOURS * spacing) + 1)
    ranges: list[tuple[float, float]] = []
    for low, high in sorted([*fill.seen, *((it[0], it[-1]) for it in runs if len(it))]):
        if ranges and low - ranges[-1][1] <= _NEIGHBOURS * spacing:
            low, high = ranges[-1][0], max(high, ranges.pop()[1])
        ranges.append((float(low), float(high)))
    fill.seen = sorted(ranges, key=lambda it: it[0] - it[1])[:_MOST_RANGES]
    return times, values
