"""When the noise model is learned, and from which readings."""

import numpy as np

from cpstream.base.arrays import Records
from cpstream.base.jit import kernel, shared
from cpstream.base.sorting import quantile
from cpstream.detectors.level import ladder, limits, noise, outliers, segment, tallies
from cpstream.detectors.level.state import (
    AWAY,
    COUNT,
    KEPT,
    KEPT_MASK,
    MAGNITUDE,
    NOISY,
    VARIOGRAM,
    WARM_UP,
    Level,
)

_SWEEPS = 3  # For the autoregression, for its scale, and for what that scale rejects.
_UPPER_QUARTILE = 1.15  # Of the size of a standard normal value.
# So many readings whose squared moves are this share of the usual, and whose scores are this small.
_DULL_READINGS, _DULL_MOVES, _DULL_SCORE = 48, 0.03, 0.15


@kernel
def commit(s: Level) -> None:
    """Learn from the readings that have waited their turn."""
    outliers.fade(s, tallies.learn_older(s))
    noise.fit(s)


@shared
def is_dull(s: Level) -> bool:
    """The noise is a sliver of what was learned, from a start too short for `spread` to say so."""
    newer, older, learned = s.tallies.newer, s.tallies.older, s.tallies.learned
    count, usual = newer[COUNT] + older[COUNT], learned[VARIOGRAM] / learned[COUNT]
    hushed = newer[VARIOGRAM] + older[VARIOGRAM] < _DULL_MOVES * usual * count
    faint = newer[MAGNITUDE] + older[MAGNITUDE] < _DULL_SCORE * count
    learns_freely = s.runs.hold == 0 and s.settings.noise == 0
    return bool(count >= _DULL_READINGS and hushed and faint and learns_freely)


@kernel
def learn_afresh(table: Records, row: int) -> None:
    """After a warm-up, or a dull model. Called from `scan`, it would double the compile time."""
    s: Level = table[row]
    count = WARM_UP if s.segment.phase == NOISY else min(s.readings.count - s.segment.start, KEPT)
    learn_anew(s, count)
    segment.restart(s, count)
    segment.restart_noise(s, count)
    if s.settings.has_baseline and s.report.level < AWAY:
        segment.set_level(s, s.settings.baseline, segment.FIXED)


def start_over(s: Level, count: int) -> None:
    """The last `count` readings are a new segment, with a noise of its own."""
    learn_anew(s, int(count))
    segment.restart(s, count)
    segment.restart_noise(s, count)


@kernel
def learn_anew(s: Level, count: int) -> None:
    """Forget the level and the noise, and learn both from the last `count` readings."""
    end = s.readings.count
    work = np.empty(count)
    for back in range(count):
        work[back] = s.readings.values[(end - 1 - back) & KEPT_MASK]
    median = quantile(work, 0.5)
    for back in range(count):
        work[back] = abs(work[back] - median)
    segment.set_level(s, median, float(count))
    noise.assume_white(s, quantile(work, 0.75) / _UPPER_QUARTILE)
    outliers.forget_leap(s)
    tallies.discard(s)

    for sweep in range(_SWEEPS):
        limits.reset(s)
        segment.move_to(s, s.segment.mean, float(count))
        outliers.rewind(s, count, median)
        for reading in range(end - count + 1, end):
            outliers.innovate(s, reading)
        tallies.learn_only_newer(s, count)
        left = noise.fit(s)
        if sweep == 0:  # So far the innovations were those of no autoregression.
            noise.narrow(s, left)
    segment.set_level(s, s.segment.mean, float(count))
    segment.enter(s, NOISY)
    ladder.clear(s)
