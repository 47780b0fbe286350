"""A tag's value at another tag's time, and how much that is in doubt."""

import math

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.base.jit import inline, kernel

_LONGEST_GAP = 8.0
"""In usual spacings. Nothing is read across a longer one."""


@inline
def between(
    before: float, after: float, since: float, until: float, holds: bool, move: float
) -> tuple[float, float]:
    """The value and its variance, `since` spacings after one sample and `until` before the next.

    The variance is a Brownian bridge's. `until` is infinite if there is no next sample yet.
    """
    if since == 0:
        return before, 0.0
    if holds:
        return before, (after - before) ** 2 if until < 1 else 0.0
    gap = since + until
    if not gap <= _LONGEST_GAP:
        return math.nan, 0.0
    share = since / gap
    doubt = share * (1 - share) * max((after - before) ** 2, move * gap)
    return before + share * (after - before), doubt


@kernel
def read_at(
    wanted: Floats, times: Floats, values: Floats, spacing: float, holds: bool, move: float
) -> Floats:
    """Two rows: the values at the `wanted` times, and their variances."""
    found, at = np.zeros((2, len(wanted))), -1
    for row, time in enumerate(wanted):
        while at + 1 < len(times) and times[at + 1] <= time:
            at += 1
        if at < 0 or times[at] > time:
            found[0, row] = math.nan
            continue
        after, until = math.nan, math.inf
        if at + 1 < len(times):
            after, until = values[at + 1], (times[at + 1] - time) / spacing
        since = (time - times[at]) / spacing
        found[0, row], found[1, row] = between(values[at], after, since, until, holds, move)
    return found
