"""The statistics of a series, brought up to date with each reading."""

import math

from cpstream.base.jit import inline, kernel
from cpstream.checks.shift import interpolation, shiryaev
from cpstream.checks.shift.state import (
    MEAN,
    MEANS,
    MOVE,
    ORDER,
    RATES,
    SCORE,
    SPREAD,
    STATISTICS,
    Series,
)

CLIP = 2.8
"""Of a score, so that one or two wild readings cannot pass a cutoff."""
USUAL_ROUGHNESS = 1.128
"""The mean distance between successive standard normal scores."""
_OUTLIER = 4.5
"""A reading with a larger score is replaced by its forecast."""
_REJOINS = 8
"""After so many outliers in a row, the series has moved, and the filter follows it."""
_LARGEST = 1e15
"""In units. Its square leaves room in single precision."""
_ROUGHNESS_RATE = 1 / 10
_MANY = 8.0
"""Events in a reading, from which a count is despiked as a level is."""
_FIRST_MOVES = 12
_SPREAD_CLIP = 1.6
"""Times its cutoff, the most that one reading adds to a spread statistic."""


@inline
def scaled(s: Series, value: float) -> float:
    if s.unit == 0:
        s.unit = abs(value - s.origin)
    return min(max((value - s.origin) / s.unit, -_LARGEST), _LARGEST) if s.unit else 0.0


@inline
def median_of_three(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@inline
def reference(s: Series) -> float:
    """The level that a further change is measured from."""
    return s.level.observed if s.level.gross else s.noise.centre


@kernel
def update(s: Series, reading: float) -> None:
    """Also adds the reading to the open chunk."""
    recent, values = s.recent, s.values
    a, b, c, d = recent[1], recent[2], recent[3], recent[4]
    recent[0], recent[1], recent[2], recent[3], recent[4] = a, b, c, d, reading
    if s.settings.counts and reference(s) < _MANY * s.events.dispersion:
        # A median of small counts is biased, and mostly zero. So only a lone spike is cut back.
        highest = second = total = 0.0
        for at in range(5):
            second, highest = max(second, min(highest, recent[at])), max(highest, recent[at])
            total += recent[at]
        level = (total - highest + min(highest, max(second, s.events.most))) / 5
    elif s.settings.on_change:  # Each value stands until the next, so none is a spike.
        level = reading
    else:
        level = median_of_three(reading, max(min(a, b), min(c, d)), min(max(a, b), max(c, d)))
    for at in range(MEANS):
        values[MEAN + at] += RATES[MEAN + at] * (level - values[MEAN + at])
    for at in range(MEANS - 1):
        values[MOVE + at] = values[MEAN + at] - values[MEAN + at + 1]

    score = _whiten(s, reading)
    if s.settings.counts:
        shiryaev.update(s, reading)
    else:
        for at in range(SCORE, SPREAD):
            values[at] += RATES[at] * (score - values[at])
    if reading != d:
        interpolation.follow(s, d, reading - d)
    moved = _follow_spread(s, abs(reading - d))

    chunk = s.open
    chunk.sums.count += 1
    chunk.sums.moves += moved
    for at in range(STATISTICS if moved else SPREAD):
        chunk.sums.totals[at] += values[at]
        chunk.sums.squares[at] += values[at] * values[at]
        chunk.extremes[at] = max(chunk.extremes[at], values[at])
        chunk.extremes[STATISTICS + at] = max(chunk.extremes[STATISTICS + at], -values[at])


@inline
def _whiten(s: Series, reading: float) -> float:
    """The score: the clipped error of the autoregression's forecast, in its deviations."""
    noise, sums, centre = s.noise, s.open.sums, reference(s)
    forecast = centre
    for lag in range(ORDER):
        forecast += noise.coefficients[lag] * (noise.cleaned[lag] - centre)
    error = (reading - forecast) / noise.sigma
    score = min(max(error, -CLIP), CLIP)
    noise.missed = noise.missed + 1 if abs(error) > _OUTLIER * math.sqrt(noise.missed + 1) else 0
    if 0 < noise.missed < _REJOINS:
        reading = min(reading, s.events.most) if s.settings.counts else forecast
    sums.total += reading
    sums.square += reading * reading
    sums.innovations += (score * noise.sigma) ** 2
    for lag in range(ORDER):
        sums.variogram[lag] += (reading - noise.cleaned[lag]) ** 2
    for lag in range(ORDER - 1, 0, -1):
        noise.cleaned[lag] = noise.cleaned[lag - 1]
    noise.cleaned[0] = reading
    noise.roughness += _ROUGHNESS_RATE * (abs(score - noise.score) - noise.roughness)
    noise.score = score
    return score


@inline
def note_move(s: Series, moved: bool) -> None:
    s.still = 0 if moved else s.still + 1
    s.moving += (moved - s.moving) / 32


@inline
def _follow_spread(s: Series, jump: float) -> bool:
    """Square roots of sizes, whose means are nearly Gaussian. A repeat is no new measurement.

    Returns whether they are to be learned from.
    """
    note_move(s, jump > 0)
    if jump == 0:
        return False
    values, size = s.values, math.sqrt(jump)
    s.resolution = min(s.resolution or jump, jump)
    s.moves += 1
    for at in range(SPREAD, STATISTICS):
        if at == STATISTICS - 1:
            size = math.sqrt(abs(values[MOVE]))
        uncalibrated = s.high[at] == math.inf and s.moves > _FIRST_MOVES
        most = _SPREAD_CLIP * (2 * values[at] if uncalibrated else max(s.high[at], values[at]))
        values[at] += max(RATES[at], 1 / s.moves) * (min(size, most or size) - values[at])
    return bool(s.moves > _FIRST_MOVES)


@kernel
def anchor(s: Series, level: float, within_usual: bool) -> None:
    """Go on as if the series had long been at `level`.

    With `within_usual`, a slow mean starts no farther from its own mean than it usually is.
    """
    for at in range(MEANS):
        usual, reach = s.means[at], s.deviations[at] if within_usual and at else math.inf
        s.values[MEAN + at] = min(max(level, usual - reach), usual + reach)
        if within_usual and at:  # Or the difference between two means would pass for a move.
            quicker, reach = s.values[MEAN + at - 1], 2 * s.deviations[MOVE + at - 1]
            s.values[MEAN + at] = min(max(s.values[MEAN + at], quicker - reach), quicker + reach)
    for at in range(MOVE, SPREAD):
        s.values[at] = 0.0
    for lag in range(ORDER):
        s.noise.cleaned[lag] = level
    s.noise.missed = 0
    shiryaev.restart(s)
