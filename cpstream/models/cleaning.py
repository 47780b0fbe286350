"""Preparing a series for a robust fit: a common unit, the local scale, no spikes or repeats."""

import math
from typing import NamedTuple

import numpy as np

from cpstream.base.arrays import Floats, Ints
from cpstream.base.jit import kernel
from cpstream.base.sorting import sort

BLOCK = 32
"""Samples that share one estimate of the local scale."""
_LONGEST_HOLD = 20
_FARTHEST = 1e40
"""Interquartile ranges at which a value is cut off. Gateways send 1.8e308 for a bad reading."""
_SPIKE = 3.0
"""Noise deviations from the running median beyond which a value is pulled back. Counts are
skewed, and get twice as many."""
_MEDIAN_DIFFERENCE = 0.954
"""The median absolute difference of two independent standard normal values."""


class Cleaned(NamedTuple):
    values: Floats
    """Without spikes. The user's value is `origin + unit * value`."""
    rows: Ints
    """The user's row of each value, and then the user's length."""
    window: int
    """The shortest excursion that is not a spike."""
    scales: Floats
    """Per block, the deviation that independent noise with such differences would have."""
    resolution: float
    """The step in which the values move, or 0 if they are not visibly quantised."""
    spikes: int
    origin: float
    unit: float
    counts: bool
    """The values are events per sample, and keep their unit."""


def clean(values: Floats, window: int, counts: bool = False) -> Cleaned:
    """Excursions of fewer than `window` samples are spikes."""
    rows, hold = (None, 1) if counts else _readings(values)
    if rows is None:
        rows = np.arange(len(values) + 1)
    else:
        values, rows = values[rows], np.append(rows, len(values))
    if hold > 1:
        window = min(window, 3)
    origin, unit = 0.0, 1.0
    if not counts:
        values, origin, unit = _standardise(values)
    moves = np.abs(values[1:] - values[:-1])
    resolution = _resolution(moves, window)
    whole = len(moves) // BLOCK * BLOCK
    blocks = np.concatenate((moves[:whole], moves[-BLOCK:])).reshape(-1, min(BLOCK, len(moves)))
    blocks.sort()
    scales = _local_scales(blocks)
    despiked, spikes = _despike(values, scales, window, _SPIKE * (2 if counts else 1))
    return Cleaned(despiked, rows, window, scales, resolution, spikes, origin, unit, counts)


def _standardise(values: Floats) -> tuple[Floats, float, float]:
    """Values around 0 whose squares neither overflow nor vanish; then their origin and unit."""
    sample = np.sort(values[:: len(values) // 64 + 1]).tolist()
    low, origin, high = (sample[len(sample) * quarter // 4] for quarter in (1, 2, 3))
    reach = max(float(values.max()) / 2 - origin / 2, origin / 2 - float(values.min()) / 2)
    if 0 < (farthest := _FARTHEST * (high - low)) < reach:
        values, reach = values.clip(origin - farthest, origin + farthest), farthest
    unit = math.ldexp(0.25, math.frexp(reach)[1]) or 1.0  # A power of two divides exactly.
    return values / unit - origin / unit, origin, unit


def _readings(values: Floats) -> tuple[Ints | None, int]:
    """The rows that bring news, or None for all; and how often each reading is sent.

    A slow instrument repeats each reading a few times, and a stuck one for long. Repeats would
    pass for noise that is smaller and better known than it is.
    """
    moved = values[1:] != values[:-1]
    if not 20 <= np.count_nonzero(moved) <= 0.9 * len(moved):
        return None, 1
    starts = np.flatnonzero(np.concatenate(([True], moved)))
    runs = np.diff(starts, append=len(values))
    ordered = np.sort(runs)
    hold, stuck = int(ordered[len(runs) // 2]), max(10 * int(ordered[len(runs) * 9 // 10]), 20)
    # A coarse instrument repeats too, but comes back to the same few values.
    coarse = len(np.unique(values[starts[:200]])) < 16
    if coarse or hold > _LONGEST_HOLD or (hold == 1 and ordered[-1] <= stuck):
        return None, 1
    since = np.arange(len(values)) - np.repeat(starts, runs)
    near_an_end = np.minimum(since, np.repeat(runs, runs) - 1 - since) < stuck // 2
    return np.flatnonzero((since % hold == 0) & near_an_end), hold


def _resolution(moves: Floats, window: int) -> float:
    """Where values often repeat, the size of the smaller moves between them."""
    if not 0 < np.count_nonzero(moves) <= 0.8 * len(moves):
        return 0.0
    places = np.flatnonzero(moves)
    small = float(np.partition(moves[places], len(places) // 10)[len(places) // 10])
    # Rounded noise flickers. Values that never do, such as a set point's, are exact.
    flickers = np.diff(places, prepend=-1, append=len(moves)).min() < window
    return small if flickers else small / 16


@kernel
def _local_scales(sorted_moves: Floats) -> Floats:
    """The median move of each block, leaving out repeats, raised to that of its neighbours."""
    blocks, size = sorted_moves.shape
    scales = np.empty(blocks)
    for block in range(blocks):
        scales[block] = 0.0
        for near in range(max(block - 1, 0), min(block + 2, blocks)):
            repeats = 0
            while repeats < size - 1 and sorted_moves[near, repeats] == 0:
                repeats += 1
            median = sorted_moves[near, (repeats + size - 1) // 2]
            scales[block] = max(scales[block], median / _MEDIAN_DIFFERENCE)
    least = np.inf
    for block in range(blocks):
        if scales[block] > 0:
            least = min(least, scales[block])
    for block in range(blocks):
        if scales[block] == 0:
            scales[block] = least if least < np.inf else 1.0
        scales[block] = max(scales[block], 1e-60)
    return scales


@kernel
def _despike(values: Floats, scales: Floats, window: int, reach: float) -> tuple[Floats, int]:
    """Hampel's filter: far from the running median, the further a value, the less of it stays."""
    n = len(values)
    half = min(window - 1, (n - 1) // 2)
    width = 2 * half + 1
    despiked, ordered, spikes = np.empty(n), np.empty(width), 0
    for at in range(n):
        value = despiked[at] = values[at]
        limit = reach * scales[at // BLOCK]
        first = min(max(at - half, 0), n - width)
        if first != at - half:
            limit *= 1.5  # The window is not centred, so a ramp lies away from its median.
        near = 0
        for other in range(width):
            near += abs(values[np.uint64(first + other)] - value) <= limit
        if near > half:
            continue
        for other in range(width):
            ordered[other] = values[first + other]
        sort(ordered)
        distance = value - ordered[half]
        if abs(distance) > limit:
            kept = max(2 * limit - abs(distance), 0.0)
            despiked[at] = ordered[half] + (kept if distance > 0 else -kept)
            spikes += kept == 0
    return despiked, spikes
