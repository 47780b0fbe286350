"""The kept readings without what passed by itself, for a look at a change in hindsight."""

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.base.jit import kernel
from cpstream.base.sorting import sort

SPIKE = 4.0  # Deviations from the running median.
MEDIAN_OF = 5
_LONGEST_EXCURSION = 32  # Readings. None that is longer passes without an alarm.
_FAR = 1e100  # In `sigma`, so that squares stay finite.


def standardised(values: Floats, mean: float, sigma: float) -> Floats:
    scaled: Floats = np.minimum(np.maximum((values - mean) / sigma, -_FAR), _FAR)
    return scaled


@kernel
def without_spikes(values: Floats, limit: float) -> Floats:
    """Replace what lies far from the running median, which leaves a step as it is."""
    cleaned, last = np.empty(len(values)), len(values) - MEDIAN_OF
    for at in range(len(values)):
        first = min(max(at - MEDIAN_OF // 2, 0), last)
        cleaned[at] = values[at] if last < 0 else _tamed(values, at, first, MEDIAN_OF, limit)
    return cleaned


@kernel
def without_bursts(values: Floats, limit: float) -> Floats:
    """The same for longer excursions from zero that are over.

    Towards the newest value the median's window shrinks on both sides, so a fresh step stays.
    """
    cleaned = np.empty(len(values))
    for at in range(len(values)):
        reach = min(_LONGEST_EXCURSION, len(values) - 1 - at)
        far = abs(values[at]) > limit
        cleaned[at] = _tamed(values, at, at - reach, 2 * reach + 1, limit) if far else values[at]
    return cleaned


@kernel
def _tamed(values: Floats, at: int, first: int, count: int, limit: float) -> float:
    """The value, or the median of `count` if it is far from that. Before the first are zeros."""
    near = 0
    for other in range(first, first + count):
        near += abs((values[other] if other >= 0 else 0.0) - values[at]) <= limit
    if 2 * near > count:  # The median is one of these.
        return float(values[at])
    window = np.empty(count)
    for other in range(first, first + count):
        window[other - first] = values[other] if other >= 0 else 0.0
    sort(window)
    median = window[count // 2]
    return float(median if abs(values[at] - median) > limit else values[at])
