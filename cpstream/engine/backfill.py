"""Stored samples that fill an outage, after the detectors have moved on.

They are gathered, put in order, and given a piece at a time to the long history and an
`Understudy`. What that finds is raised with its true time once its fate is known: it is over, or it
is the alarm that stands now, or it is one that the live samples are too few to have shown.

Samples that were taken during maintenance are passed over. The others are judged whenever they
come, but nothing is raised or concluded until the maintenance has ended.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cpstream.alarms.finding import Place
from cpstream.base.arrays import Floats, Ints
from cpstream.base.drops import Drops
from cpstream.detectors.bank import Detection
from cpstream.engine import dismissals
from cpstream.engine.channel import Backfill, Channel, Condition, Episode
from cpstream.engine.channels import Channels
from cpstream.engine.conditions import Conditions
from cpstream.engine.folding import fold, to_rates
from cpstream.engine.history import WINDOW
from cpstream.engine.order import GAP
from cpstream.engine.pauses import was_watched, watched_since
from cpstream.engine.ties import tied_to
from cpstream.engine.understudy import Understudy
from cpstream.routines.history import add

_GATHERING, _QUIET = 5.0, 15.0
"""Seconds for which samples are gathered, and without any after which a gap is left unfilled."""
_LEAD_IN = 128
"""Samples from before the gap, in which the understudy finds its feet."""
_NEIGHBOURS = 1.75
"""Spacings within which two samples have no other between them."""
_MOST_RANGES = 32
_JUDGED = ("level", "rate", "spread", "routine", "stuck", "state")


class Backfills:
    def __init__(
        self,
        channels: Channels,
        conditions: Conditions,
        drops: Drops,
        refit: Callable[[Channel], None],
    ) -> None:
        self._channels, self._conditions, self._drops = channels, conditions, drops
        self._refit = refit
        self._understudy = Understudy(channels)

    def gather(self, slots: Ints, times: Floats, values: Floats, now: float) -> None:
        order = np.argsort(slots, kind="stable")
        present, starts = np.unique(slots[order], return_index=True)
        for slot, its in zip(present.tolist(), np.split(order, starts[1:]), strict=True):
            memory, track = self._channels.by_slot[slot].memory, self._channels.tracks.rows[slot]
            fill = memory.backfill = memory.backfill or Backfill()
            fill.waiting += np.column_stack([times[its], values[its]]).astype("<f8").tobytes()
            track["fill_due"] = min(track["fill_due"] or math.inf, now + _GATHERING)

    def due(self, now: float) -> list[str]:
        tracks = self._channels.tracks.rows
        slots = np.flatnonzero((tracks["fill_due"] != 0) & (tracks["fill_due"] <= now))
        resting = (tracks["paused_until"][slots] == math.inf) & (tracks["gathered"][slots] == 0)
        return sorted(self._channels.by_slot[slot].name for slot in slots[~resting].tolist())

    def work(self, channel: Channel, now: float) -> None:
        """Judge what has been gathered; and conclude, if the gap is full or no more has come."""
        if (fill := channel.memory.backfill) is None:
            return
        track = self._channels.tracks.rows[channel.slot]
        track["gathered"], track["unsaved"] = 0, 1
        track["fill_due"] = now + max(_QUIET, GAP * channel.memory.spacing)
        first, quiet = not fill.rows, not fill.waiting
        try:
            times, values = _unseen(fill, channel.memory.spacing)
            watched = was_watched(self._channels, channel, times) & _is_judged(channel)
            self._remember(channel, times, values, watched)
            self._judge(channel, fill, times[watched], values[watched])
            self._tell_untold(channel, fill)
            done = not self._channels.is_paused(channel) and self._conclude(channel, fill, quiet)
        except Exception as error:
            self._drops.add("detector_error", channel.name, repr(error))
            done = True
        if done:
            channel.memory.backfill, track["fill_due"] = Backfill(seen=fill.seen), 0.0
        # A study reads the latest live samples, and must not learn from those of a maintenance.
        if (done or first) and was_watched(self._channels, channel, self._live(channel)[0]).all():
            self._refit(channel)

    def _remember(
        self, channel: Channel, times: Floats, values: Floats, watched: NDArray[np.bool_]
    ) -> None:
        channels, values = self._channels, values.copy()
        past = channels.buckets.rows[channel.slot]
        fold(channels.tracks.rows, channels.history.rows, channel.slot, past)
        if past["totals"]:
            to_rates(times, values, channel.memory.spacing)
        if past["widths"][0]:
            add(past, times[watched], values[watched], True)
            add(past, times[~watched], values[~watched], False)

    def _judge(self, channel: Channel, fill: Backfill, times: Floats, values: Floats) -> None:
        understudy, loaded = self._understudy, self._understudy.load(channel, fill)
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
            understudy.skip(channel)
        self._follow(channel, fill, times[later], values[later])
        understudy.save(channel, fill)

    def _begin(self, channel: Channel, fill: Backfill, time: float) -> None:
        """The channel may be in alarm now, or have another normal. That is no news of the gap."""
        times, values = self._live(channel)
        earlier = np.flatnonzero(times < time)[-_LEAD_IN:]
        fill.reached = float(times[earlier[0]]) if len(earlier) else time
        self._understudy.copy(channel, fill, fill.reached)
        fill.episodes = {
            change: Episode(Detection("changed", change, "", before=it.normal), time, time, True)
            for change, it in channel.memory.conditions.items()
            if change in _JUDGED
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
                self._understudy.skip(channel)
            its = stretches == since
            self._follow_stretch(channel, fill, times[its], values[its], known)

    def _follow_stretch(
        self, channel: Channel, fill: Backfill, times: Floats, values: Floats, known: bool
    ) -> None:
        for at, seen in self._understudy.judge(channel, fill, times, values):
            episode, time = fill.episodes.get(seen.change), float(times[at])
            if seen.what == "returned":
                if episode := fill.episodes.pop(seen.change, None):
                    self._close(channel, fill, episode, time)
            elif episode is None or (episode.known and not known):
                start = at - seen.ago
                began = times[max(start, 0)] + min(start, 0) * channel.memory.spacing
                fill.episodes[seen.change] = Episode(seen, float(began), time, known)
        fill.reached = float(times[-1])

    def _conclude(self, channel: Channel, fill: Backfill, quiet: bool, force: bool = False) -> bool:
        """Returns whether nothing is left to wait for."""
        if not self._understudy.load(channel, fill):
            return True
        times, values = self._live(channel)
        later, end = times > fill.reached, fill.reached
        wait = times[later][0] - end if later.any() else math.inf
        if not quiet and wait > _NEIGHBOURS * channel.memory.spacing:
            return False
        in_view = not later[0] or len(times) < WINDOW or wait <= GAP * channel.memory.spacing
        if in_view and later.any() and fill.episodes:
            self._follow(channel, fill, times[later], values[later], known=True)
            self._understudy.save(channel, fill)
        memory = channel.memory
        disputed = any(it in _JUDGED and it not in fill.episodes for it in memory.conditions)
        unclaimed = [it for it in fill.episodes.values() if not self._claim(channel, it, end)]
        fill.episodes = {it.first.change: it for it in unclaimed if not it.known}
        if not fill.episodes:
            return True
        if force or not in_view or fill.episodes.keys() & memory.conditions.keys():
            for episode in fill.episodes.values():
                self._close(channel, fill, episode, end)
            return True
        if disputed:
            return False  # Only the channel's own detectors can end the alarm that they hold.
        self._understudy.take_over(channel, fill)
        for episode in fill.episodes.values():
            seen, now = episode.first, self._now(channel)
            condition = Condition(now.index, now.time, seen.before, since=episode.began)
            condition.hushed = dismissals.hush(channel, condition, seen, now.index)
            memory.conditions[seen.change] = condition
            if not condition.hushed:
                self._tell(channel, episode, None)
        return True

    def _claim(self, channel: Channel, episode: Episode, end: float) -> bool:
        """If the alarm that stands is this change, say when it really began."""
        memory, change = channel.memory, episode.first.change
        condition = memory.conditions.get(change)
        if not condition or condition.since is None or condition.since < episode.began:
            return False
        from_the_gap = condition.since <= end + GAP * memory.spacing or not episode.known
        if episode.began <= end and from_the_gap:
            condition.since, now = episode.began, self._now(channel)
            if memory.question and memory.question.change == change:
                memory.question = None  # Its refit would see only the live samples.
            began = Place(self._index(channel, episode.began), episode.began)
            if not self._channels.is_paused(channel):
                self._conditions.report(channel, "confirmed", change, now, began=began)
        return True

    def _close(self, channel: Channel, fill: Backfill, episode: Episode, ended: float) -> None:
        if not episode.known:
            fill.untold.append((episode, ended))
        self._tell_untold(channel, fill)

    def _tell_untold(self, channel: Channel, fill: Backfill) -> None:
        while fill.untold and not self._channels.is_paused(channel):
            episode, ended = fill.untold.pop(0)
            seen, index = episode.first, self._index(channel, episode.began)
            lasted = Condition(index, ended, seen.before, since=episode.began)
            if not dismissals.hush(channel, lasted, seen, index):
                self._tell(channel, episode, max(ended, episode.decided))

    def _tell(self, channel: Channel, episode: Episode, ended: float | None) -> None:
        seen, index = episode.first, self._index(channel, episode.began)
        self._conditions.report(
            channel,
            "changed",
            seen.change,
            Place(index, episode.decided),
            detector=seen.detector,
            direction=seen.direction,
            began=Place(index, episode.began),
            before=seen.before,
            after=seen.after,
            log_bayes_factor=seen.log_bayes_factor,
            log_threshold=seen.log_threshold,
            words=seen.words,
            ended=ended,
        )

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


def _is_judged(channel: Channel) -> bool:
    """Nothing tells whether a tied channel's line ran then, or on which recipe."""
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
