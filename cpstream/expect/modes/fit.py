"""Finding modes in a history: plateaus that the channel returns to, or the halves of a cycle."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from cpstream.base.arrays import Floats, Ints
from cpstream.base.jit import kernel
from cpstream.expect.modes.zones import MOST_MODES, SPANS, Mode, Modes
from cpstream.ingest.buckets import Tier

_CLEAN = 11.0
"""Deviations between two plateaus (Ashman's D). Modes that are less clear need a regular cycle."""
_REGULAR = 0.22
"""The share of their usual length by which regular cycles may be off."""
_MOST_HIDDEN = 3.0
"""Narrower buckets may show so many times as many moves from mode to mode."""
_ALIKE = 0.03
"""The deviation of a few swings' heights, as a share of the height."""
_LENIENCE = 0.65
"""Modes are kept while they meet this share of what it takes to adopt them."""
_LEAST_SHARE = 0.05
_LEAST_STAYS, _LEAST_SAMPLES = 5, 256
"""Less than this, correlated noise shows by chance."""
_CHANCE_STAYS, _GLIMPSE = 12, 8
"""So many are needed in a view of only one part in so many of the history, which has had many."""
_SURE_CYCLES = 8
"""Fewer cycles than this must be more regular, in proportion, so as not to be chance."""
_LEAST_POINTS = 2.5
"""Of a typical stay, in the tier that shows it."""
_NEAREST_CUT = 0.15
"""Two modes part nearer to the narrower one, but at least this share of the way from it."""
_HYSTERESIS = 0.3
_LEAST_CLEARANCE = 4.0
"""Deviations of the smoothed noise that are needed to cross a cut by chance."""
_SAME = 0.2
"""Modes have stayed the same while each level is within this share of the gap to the next."""

Mask = NDArray[np.bool_]


class Found(NamedTuple):
    modes: Modes
    stays: list[tuple[int, float]]


class _View(NamedTuple):
    series: Tier
    values: Floats
    """Its means, less spikes."""
    noise: float
    step: float


def learn(history: list[Tier], known: Modes | None, noise: float) -> Found | None:
    """`history` is narrowest first, and `noise` is the deviation from one sample to the next.

    Known modes stay while the history still shows them, unless it shows more of them.
    """
    step = _instrument_step(history[0], history[-1])
    every = [
        _View(it, without_spikes(it.means), noise, step) for it in history if len(it.means) > 2
    ]
    views = [view for view in every if has_structure(view.series.means)]
    plateaus = [it for view in views if (it := _agreed(every, view, _plateaus(view)))]
    found = max(reversed(plateaus), key=lambda it: len(it.modes.modes), default=None)
    found = found or next(filter(None, (_agreed(every, it, _swings(it)) for it in views)), None)
    kept = known and next(filter(None, (_measure(it, known, _LENIENCE) for it in views)), None)
    if known is None or (found and len(found.modes.modes) > len(known.modes)):
        return found
    if kept or (found and _covers(known, found.modes)):
        return Found(kept.modes if kept else known, [])
    return found


def _agreed(views: list[_View], view: _View, found: Found | None) -> Found | None:
    """Wide buckets hide quick moves between the zones, which single samples will not."""
    if found is None or np.diff([it.level for it in found.modes.modes]).min() < view.noise:
        return None
    down, up = _edges(found.modes)
    span = max(np.ptp(it.series.times) for it in views)
    if len(found.stays) < _CHANCE_STAYS and np.ptp(view.series.times) < span / _GLIMPSE:
        return None
    stay = np.mean([seconds for _, seconds in found.stays])
    for series, values, _, _ in views:
        if (
            series.width < view.series.width
            and np.median(series.counts) >= SPANS[found.modes.smoothing] / 2
        ):
            moves = np.count_nonzero(np.diff(zones_of(values, down, up)))
            if moves > _MOST_HIDDEN * (1 + len(values) * series.width / stay):
                return None
    return found


def _instrument_step(raw: Tier, longest: Tier) -> float:
    """The distance between the values that can be read; 0 if they are too few to tell."""
    values = np.unique(raw.means)
    if len(values) <= MOST_MODES:
        values = np.unique(np.r_[longest.least, longest.greatest])
        return float(np.median(np.diff(values))) if len(values) > MOST_MODES else 0.0
    return float(np.median(np.diff(values)))


def has_structure(values: Floats) -> bool:
    """Whether neighbours are more alike than chance makes them, in a way that no spike upsets."""
    if (count := len(values)) < 16:
        return False
    median = np.partition(values, count // 2)[count // 2]
    step = np.abs(values[1:] - values[:-1]).sum() / (count - 1)
    scatter = np.abs(values - median).sum() / count
    return bool(step < math.sqrt(2) * scatter * min(0.8, 1 - 3 / math.sqrt(count)))


def _plateaus(view: _View) -> Found | None:
    ordered = np.sort(view.values)
    for edges in reversed(_splits(ordered)):
        if np.diff(edges).min() < _LEAST_SHARE * len(ordered):
            continue
        levels, spreads = _levels_and_spreads(view, [ordered[a:b] for a, b in pairwise(edges)])
        if _separation(levels, spreads) >= _CLEAN / (3 if len(levels) == 2 else 1.5):
            total = spreads[:-1] + spreads[1:]
            shares = np.divide(spreads[:-1], total, out=np.full(len(total), 0.5), where=total > 0)
            shares = np.clip(shares, _NEAREST_CUT, 1 - _NEAREST_CUT)
            if found := _measure(view, _zones(levels, shares, swings=False)):
                return found
    return None


def _swings(view: _View) -> Found | None:
    levels = np.quantile(view.values, (0.07, 0.93))
    if np.ptp(levels) <= 4 * view.step:
        return None
    return _measure(view, _zones(levels, np.full(1, 0.5), swings=True))


def _zones(levels: Floats, shares: Floats, *, swings: bool) -> Modes:
    """Modes at those levels, parted at those shares of the way; yet to be measured."""
    gaps = np.diff(levels)
    cuts = levels[:-1] + gaps * shares
    slack = _HYSTERESIS * gaps * np.minimum(shares, 1 - shares) * (2 if swings else 1)
    edges = np.c_[levels, np.r_[-math.inf, cuts - slack], np.r_[cuts + slack, math.inf]]
    return Modes([Mode(level, 0.0, 0.0, down, up) for level, down, up in edges.tolist()], 0, swings)


def _edges(modes: Modes) -> tuple[Floats, Floats]:
    """The values at which each mode is left, downwards and upwards, as `zones_of` takes them."""
    return np.array([it.down for it in modes.modes]), np.array([it.up for it in modes.modes])


def _measure(view: _View, zones: Modes, strictness: float = 1.0) -> Found | None:
    """The zones with their stays and spreads, if this view shows them to be a routine."""
    series, values = view.series, view.values
    down, up = _edges(zones)
    zone = zones_of(values, down, up)
    which, seconds = _stays(series, zone)
    spacing = series.width / np.median(series.counts)
    if len(seconds) < _LEAST_STAYS or seconds.sum() < _LEAST_SAMPLES * spacing:
        return None
    typical = []
    for at in range(len(down)):
        its = seconds[which == at]
        its = its[its >= 0.05 * its.max(initial=0)]  # Others were only on the way through.
        if len(its) < 2:
            return None
        typical.append(float(np.median(its)))
    if min(typical) < _LEAST_POINTS * series.width * (1 if view.step else 2):
        return None
    inner = np.r_[False, (zone[1:-1] == zone[:-2]) & (zone[1:-1] == zone[2:]), False]
    groups = [np.sort(values[inner & (zone == at)]) for at in range(len(down))]
    if not all(map(len, groups)):
        return None
    levels, spreads = _levels_and_spreads(view, groups)
    between = _between_stays(values, zone, inner, levels)
    spreads = np.maximum(spreads, between)
    apart = _separation(levels, spreads) / strictness
    regular = _is_regular(view, which, seconds, strictness)
    if strictness == 1 and len(seconds) < _CHANCE_STAYS:  # A wander keeps time, but not height.
        regular &= bool(between.max() <= _ALIKE * np.ptp(levels))
    swings = apart < _CLEAN if strictness == 1 else zones.swings and apart * strictness < _CLEAN
    if apart < _CLEAN and not (regular and len(levels) == 2):
        return None
    smoothing = zones.smoothing if strictness < 1 else _smoothing(view, zones, zone, spreads)
    if SPANS[smoothing] * spacing > min(typical) / 2:
        return None
    if regular:
        spreads = between
    modes = [
        replace(mode, stay=stay, spread=spread)
        for mode, stay, spread in zip(zones.modes, typical, spreads.tolist(), strict=True)
    ]
    stays = list(zip(which.tolist(), seconds.tolist(), strict=True))
    return Found(Modes(modes, smoothing, swings), stays)


def _is_regular(view: _View, which: Ints, seconds: Floats, strictness: float) -> bool:
    """Whether nearly all cycles are about equally long, and alike."""
    cycles = np.diff(np.cumsum(seconds)[which == which[0]])
    if len(cycles) < 2:
        return False
    length, width = float(np.median(cycles)), view.series.width
    errors = np.maximum(np.abs(cycles - length) - width / 2, 0) / length
    allowed = _REGULAR * min(len(cycles) / _SURE_CYCLES, 1) / strictness
    lag, centred = round(length / width), view.values - view.values.mean()
    alike = (
        0 < lag < len(centred)
        and centred[lag:] @ centred[:-lag] > 0.5 * strictness * centred[lag:] @ centred[lag:]
    )
    return bool(alike and np.quantile(errors, 0.85) <= allowed)


def _smoothing(view: _View, zones: Modes, zone: Ints, spreads: Floats) -> int:
    """The shortest running mean that the noise of no mode takes out of its zone."""
    swing, needed = view.series.greatest - view.series.least, 0.0
    for at, mode in enumerate(zones.modes):
        noise = min(max(float(np.median(swing[zone == at])) / 3, spreads[at]), 2 * view.noise)
        room = min(mode.up - mode.level, mode.level - mode.down)
        if zones.swings:  # It passes through all of the zone, and must not chatter at the cut.
            room = zones.modes[0].up - zones.modes[1].down
        needed = max(needed, _LEAST_CLEARANCE * noise / room)
    return next((at for at, span in enumerate(SPANS) if needed * _left(span) < 1), len(SPANS) - 1)


def _left(span: float) -> float:
    """The share of white noise that a median of three, or a running mean of a median, leaves."""
    return 0.67 if span == 1 else 1.1 / math.sqrt(2 * span + 3)


def _stays(series: Tier, zones: Ints) -> tuple[Ints, Floats]:
    """The mode and seconds of each stay whose start and end were seen."""
    starts = np.flatnonzero(np.diff(zones)) + 1
    seconds = np.diff(series.times[starts])
    missing = seconds - np.diff(starts) * series.width
    seen = (seconds > 0) & (missing <= np.median(seconds) if len(seconds) else False)
    return zones[starts[:-1]][seen], seconds[seen]


@kernel
def zones_of(values: Floats, down: Floats, up: Floats) -> Ints:
    zones, zone = np.empty(len(values), np.int64), 0
    for at in range(len(values)):
        while values[at] > up[zone]:
            zone += 1
        while values[at] < down[zone]:
            zone -= 1
        zones[at] = zone
    return zones


def without_spikes(values: Floats) -> Floats:
    a, b, c = values[:-2], values[1:-1], values[2:]
    middle = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return np.concatenate([middle[:1], middle, middle[-1:]])


def _splits(ordered: Floats) -> list[list[int]]:
    """For two groups, three and so on: the edges that leave the least squares, on a grid."""
    grid = np.unique(np.linspace(0, len(ordered), 101).astype(np.int64))
    values = np.clip(ordered, ordered[grid[2]], ordered[grid[-3]]) - ordered[len(ordered) // 2]
    sums = np.r_[0, np.cumsum(values)][grid]
    with np.errstate(all="ignore"):
        gains = (sums - sums[:, None]) ** 2 / (grid - grid[:, None])
    gains[np.tril_indices(len(grid))] = -np.inf
    best, choices, found = gains[0], [], []
    for _ in range(MOST_MODES - 1):
        totals = best[:, None] + gains
        choices.append(totals.argmax(axis=0))
        best, edges = totals.max(axis=0), [len(grid) - 1]
        for choice in reversed(choices):
            edges.append(int(choice[edges[-1]]))
        found.append([0, *grid[edges[::-1]].tolist()])
    return found


def _levels_and_spreads(view: _View, groups: list[Floats]) -> tuple[Floats, Floats]:
    """From the middle three fifths of each sorted group: the rest may be on their way elsewhere."""
    low, middle, high = np.array(
        [it[np.multiply(len(it), (0.2, 0.5, 0.8)).astype(int)] for it in groups]
    ).T
    return middle, np.maximum((high - low) / 1.68, view.step / 2)


def _between_stays(values: Floats, zone: Ints, inner: Mask, levels: Floats) -> Floats:
    """A deviation for each mode from its most unusual stays, which its middle does not show."""
    stay = np.r_[0, np.cumsum(np.diff(zone) != 0)][inner]
    starts = np.flatnonzero(np.r_[True, np.diff(stay) != 0])
    middles = (starts + np.r_[starts[1:], len(stay)]) // 2
    ordered = values[inner][np.lexsort((values[inner], stay))]
    which = zone[inner][starts]
    errors = np.abs(ordered[middles] - levels[which])
    return np.array(
        [np.quantile(errors[which == at], 0.95, method="lower") / 2 for at in range(len(levels))]
    )


def _separation(levels: Floats, spreads: Floats) -> float:
    with np.errstate(all="ignore"):
        apart = np.diff(levels) / np.sqrt((spreads[:-1] ** 2 + spreads[1:] ** 2) / 2)
    return float(np.nan_to_num(apart, posinf=math.inf).min())


def _covers(known: Modes, found: Modes) -> bool:
    """Whether each mode that was found is one of those known."""
    levels = np.array([mode.level for mode in known.modes])
    near = _SAME * np.diff(levels).min()
    return all(np.abs(levels - mode.level).min() <= near for mode in found.modes)
