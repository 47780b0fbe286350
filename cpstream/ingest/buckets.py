"""A channel's long history: a fixed number of buckets at each of four widths.

Buckets lie on the clock, and only those that had samples are kept, so a gap takes no room.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cpstream.base.arrays import Floats, Records
from cpstream.base.jit import inline, kernel

TIERS = 4
_SIZES = (344, 208, 208, 208)
"""The first tier is the one that must reach back four weeks. The others lie around it."""
_STARTS = (0, 344, 552, 760)
_LEAST_LONG_WIDTH = 7200.0
_LEAST_SPAN = 600.0
"""The widest tier is at least about so many samples wide."""
_ROUND_WIDTHS = np.array(
    [0.25, 0.5, 1, 2, 5, 10, 15, 30]
    + [60.0 * minutes for minutes in (1, 2, 5, 10, 15, 30)]
    + [3600.0 * hours for hours in (1, 2, 4, 6, 12)]
    + [86400.0 * 2**doublings for doublings in range(14)]
)
"""Seconds. Those under a day divide it, so that every day is cut at the same times."""
_LARGEST = 1e37
_LAST_NUMBER = 2**31 - 1
_NUMBER, _COUNT = 0, 1
"""Widths from `epoch` to the bucket; and its samples, negative if any of them was not watched."""
_MEAN, _LEAST, _GREATEST = 0, 1, 2
"""Relative to `origin`."""

BUCKETS = np.dtype(
    [
        ("folded", "i8"),  # Samples before this index have been added.
        ("totals", "?"),  # They are a counter's totals, of which the rate is kept.
        ("origin", "f8"),
        ("epoch", "f8"),
        ("widths", "f8", TIERS),  # Zero until the first samples have shown their pace.
        ("oldest", "i4", TIERS),  # Each tier is a ring, in order of time from here.
        ("filled", "i4", TIERS),
        ("tallies", "i4", (sum(_SIZES), 2)),
        ("values", "f4", (sum(_SIZES), 3)),
    ],
    align=True,
)


class Tier(NamedTuple):
    """One tier, oldest first; or raw samples, as buckets of one."""

    width: float
    times: Floats
    """The start of each bucket."""
    counts: Floats
    """Negative where the channel was not watched throughout."""
    means: Floats
    least: Floats
    greatest: Floats

    def part(self, which: Any) -> "Tier":
        return Tier(self.width, *(column[which] for column in self[1:]))


@kernel
def begin(past: Any, spacing: float, time: float, origin: float) -> None:
    """Choose the widths, evenly on a log scale from the samples' spacing up."""
    long = max(_LEAST_LONG_WIDTH, _round(2 * spacing))
    ratio = max(long / spacing, _LEAST_SPAN) ** (1 / TIERS)
    replaced = min(max(round(math.log(long / spacing) / math.log(ratio)), 1), TIERS)
    past["widths"][0], tier = long, 1
    for power in range(1, TIERS + 1):
        if power != replaced:
            past["widths"][tier] = _round(spacing * ratio**power)
            tier += 1
    past["epoch"], past["origin"] = time // 86400 * 86400, origin


@inline
def _round(width: float) -> float:
    nearest = _ROUND_WIDTHS[0]
    for choice in _ROUND_WIDTHS:
        if 1.1 * choice * nearest < width * width:  # A sample a second would be a tie.
            nearest = choice
    return float(nearest)


@kernel
def add(past: Any, times: Floats, values: Floats, watched: bool) -> None:
    """Add samples, in any order of time. NaN is no sample."""
    origin, epoch = past["origin"], past["epoch"]
    for tier in range(TIERS):
        width, at = past["widths"][tier], 0
        while at < len(times):
            number = np.floor((times[at] - epoch) / width)
            start, stop = epoch + number * width, epoch + (number + 1) * width
            first, count, total, least, greatest = at, 0, 0.0, math.inf, -math.inf
            while at < len(times) and (at == first or start <= times[at] < stop):
                if not math.isnan(values[at]):
                    value = min(max(values[at] - origin, -_LARGEST), _LARGEST)
                    count, total = count + 1, total + value
                    least, greatest = min(least, value), max(greatest, value)
                at += 1
            place = _find(past, tier, number) if count and abs(number) < _LAST_NUMBER else -1
            if place >= 0:
                tally, kept = past["tallies"][place], past["values"][place]
                held = abs(tally[_COUNT])
                kept[_MEAN] = (held * np.float64(kept[_MEAN]) + total) / (held + count)
                kept[_LEAST] = min(kept[_LEAST], least) if held else least
                kept[_GREATEST] = max(kept[_GREATEST], greatest) if held else greatest
                tally[_COUNT] = (held + count) * (1 if watched and tally[_COUNT] >= 0 else -1)


@inline
def _find(past: Any, tier: int, number: float) -> int:
    """The place of that bucket, made if need be; -1 if it is older than all that are kept."""
    tallies, values, rank = past["tallies"], past["values"], int(past["filled"][tier])
    while rank and tallies[_place(past, tier, rank - 1), _NUMBER] > number:
        rank -= 1
    if rank and tallies[_place(past, tier, rank - 1), _NUMBER] == number:
        return _place(past, tier, rank - 1)
    if past["filled"][tier] < _SIZES[tier]:
        past["filled"][tier] += 1
    elif rank:
        past["oldest"][tier] = (past["oldest"][tier] + 1) % _SIZES[tier]
        rank -= 1
    else:
        return -1
    for later in range(past["filled"][tier] - 1, rank, -1):
        to, source = _place(past, tier, later), _place(past, tier, later - 1)
        for column in (_NUMBER, _COUNT):
            tallies[to, column] = tallies[source, column]
        for column in (_MEAN, _LEAST, _GREATEST):
            values[to, column] = values[source, column]
    place = _place(past, tier, rank)
    tallies[place, _NUMBER], tallies[place, _COUNT] = number, 0
    return place


@inline
def _place(past: Any, tier: int, rank: int) -> int:
    return int(_STARTS[tier] + (past["oldest"][tier] + rank) % _SIZES[tier])


def tiers(row: Records) -> list[Tier]:
    """The history in one row of BUCKETS, narrowest first; nothing before its first samples."""
    past, found = row[0], []
    for width, start, size, oldest, filled in zip(
        past["widths"].tolist(), _STARTS, _SIZES, past["oldest"], past["filled"], strict=True
    ):
        if filled:
            places = start + (oldest + np.arange(filled)) % size
            numbers, counts = past["tallies"][places].T.astype(np.float64)
            values = past["values"][places].T.astype(np.float64) + past["origin"]
            found.append(Tier(width, past["epoch"] + numbers * width, counts, *values))
    return sorted(found, key=lambda series: series.width)
