"""What a series learns from its readings: the noise model, and the sums behind its cutoffs.

A reading goes into the open chunk, then waits for one more chunk in case it is the start of a
change, and is then learned.
"""

import math

import numpy as np

from cpstream.base.arrays import Floats, Records
from cpstream.base.jit import inline, kernel
from cpstream.base.sorting import quantile
from cpstream.checks import calibration
from cpstream.checks.shift import shiryaev, spikes, statistics
from cpstream.checks.shift.cutoffs import (
    CEILING_FROM,
    LEAST_SIGMA,
    MEMORY,
    calibrate,
    present_dispersion,
)
from cpstream.checks.shift.state import (
    KEPT,
    ORDER,
    SPREAD,
    STATISTICS,
    Chunk,
    Series,
    Sums,
)

_SHORTEST_CHUNK, _LONGEST_CHUNK, _CHUNKS_IN_LIFE = 8.0, 64.0, 8
"""A young series learns in short chunks, and an old one in longer ones that cost less."""
_WILD = 10.0
"""Deviations from their median at which one of the first readings is left out."""
_CALMER = 0.15
"""A young series starts again if the root of its noise falls to this share of what it was."""
_LEAST_MEMORY = 32.0
"""Readings of the noise model that are kept when a new level is accepted."""
_CLIPPED_VARIANCE = 0.991
"""Of a standard normal score."""
_ORDER_PENALTY = 6.0
"""Twice the log likelihood that a lag must add."""
_READINGS_PER_LAG = 24
"""A young series is given fewer lags, which would fit its noise."""
_RIDGE = 0.01
"""White noise added to the fit, as a share of the mean squared move. A pure wave needs it."""


@inline
def clear(chunk: Chunk) -> None:
    _scale(chunk.sums, 0.0, 0.0)
    for at in range(2 * STATISTICS):
        chunk.extremes[at] = -np.inf


@kernel
def discard(s: Series) -> None:
    """Drop what has not been learned yet."""
    clear(s.open)
    clear(s.waiting)


@kernel
def begin(s: Series, count: int) -> None:
    """Forget everything, and learn from the last `count` readings."""
    work, noise = np.empty(count), s.noise
    for at in range(count):
        work[at] = s.kept[(s.count - count + at) % KEPT]
    middle = quantile(work, 0.5)
    for at in range(count):
        work[at] = abs(work[at] - middle)
    s.ready = False
    spread = quantile(work, 0.75) / 1.15  # The upper quartile of a normal value's size.
    s.origin, s.unit = middle, max(spread, s.settings.noise)
    if s.settings.counts:
        s.origin, s.unit = 0.0, s.unit or middle or s.settings.event
    farthest = _WILD * (spread or _second_least(work))
    if s.settings.counts:
        farthest = _WILD * max(spread, s.settings.event)
    start = statistics.scaled(s, middle)
    noise.centre, noise.sigma, noise.sd = start, 1.0, 1.0
    noise.roughness = statistics.USUAL_ROUGHNESS
    for lag in range(ORDER):
        noise.coefficients[lag] = 0.0
    for at in range(SPREAD, STATISTICS):
        s.values[at], s.high[at] = 0.0, np.inf
    s.resolution, s.moves, s.chunk_length = 0.0, 0, _SHORTEST_CHUNK
    s.range.least, s.range.greatest, s.range.step = np.inf, -np.inf, 0.0
    s.range.outside = s.range.pending = 0
    s.events.most, s.events.dispersion = start + _WILD, s.settings.event / (s.unit or 1.0)
    for _ in range(3):  # For the autoregression, for its scale, and for the statistics.
        s.lines.corners, s.lines.corner = 0, start
        s.age = s.blocks.filled = s.blocks.trusted = s.blocks.length = s.blocks.samples = 0
        _scale(s.learned, 0.0, 0.0)
        discard(s)
        statistics.anchor(s, noise.centre, False)
        for at in range(5):
            s.recent[at] = start
        for at in range(count):
            value = s.kept[(s.count - count + at) % KEPT]
            reading = statistics.scaled(s, middle if abs(value - middle) > farthest else value)
            statistics.update(s, reading)
            spikes.widen(s, reading)
            if s.open.sums.count >= _SHORTEST_CHUNK or at == count - 1:
                _absorb(s, s.open)
        _fit_noise(s)
    s.ready = True
    _fit_noise(s)
    calibrate(s)


@inline
def _second_least(sizes: Floats) -> float:
    """Of sorted sizes: the least that is not zero, if it has come twice, as a step does."""
    for at in range(len(sizes) - 1):
        if sizes[at] > 0:
            return float(sizes[at]) if sizes[at + 1] <= 2 * sizes[at] else 0.0
    return 0.0


@kernel
def advance(s: Series) -> None:
    """The open chunk is full: learn the one that has waited."""
    if s.age < CEILING_FROM and s.moving > 0.9 and s.values[SPREAD] < _CALMER * s.means[SPREAD]:
        begin(s, 16)  # It began with a disturbance.
        return
    s.range.step = s.resolution
    _absorb(s, s.waiting)
    _add(s.waiting.sums, s.open.sums)
    for at in range(2 * STATISTICS):
        s.waiting.extremes[at] = s.open.extremes[at]
    clear(s.open)
    s.chunk_length = min(max(s.age // _CHUNKS_IN_LIFE, _SHORTEST_CHUNK), _LONGEST_CHUNK)
    _fit_noise(s)
    if s.age >= s.calibrate_at:
        calibrate(s)


@kernel
def renew(table: Records, row: int) -> None:
    """After its settings have changed."""
    _fit_noise(table[row])
    calibrate(table[row])
    s: Series = table[row]
    if s.level.gross and s.settings.counts:
        shiryaev.aim(s, s.level.observed, present_dispersion(s), float(s.count - s.level.onset[0]))


@kernel
def doubt_centre(s: Series, readings: float) -> None:
    """The centre is known from no more than so many readings."""
    share = min(readings / s.learned.count, 1.0)
    _scale(s.learned, max(share, min(_LEAST_MEMORY / s.learned.count, 1.0)), 1.0)
    _fit_noise(s)
    calibrate(s)


@kernel
def learn_all(s: Series) -> None:
    """Take what the series has just done as usual, from now on."""
    _absorb(s, s.waiting)
    _absorb(s, s.open)
    s.blocks.trusted = s.blocks.filled
    _fit_noise(s)
    calibrate(s)


@kernel
def _absorb(s: Series, chunk: Chunk) -> None:
    count = chunk.sums.count
    if count:
        calibration.add(s.blocks, s.table, chunk.extremes, count)
        s.age += count
        _scale(s.learned, math.exp(-count / MEMORY), math.exp(-count / max(MEMORY, s.age / 4)))
        _add(s.learned, chunk.sums)
        clear(chunk)


@kernel
def _scale(sums: Sums, noise: float, moments: float) -> None:
    sums.count *= noise
    sums.weight *= moments
    sums.moves *= moments
    sums.total *= noise
    sums.square *= noise
    sums.innovations *= noise
    for lag in range(ORDER):
        sums.variogram[lag] *= noise
    for at in range(STATISTICS):
        sums.totals[at] *= moments
        sums.squares[at] *= moments


@kernel
def _add(sums: Sums, more: Sums) -> None:
    sums.count += more.count
    sums.weight += more.count
    sums.moves += more.moves
    sums.total += more.total
    sums.square += more.square
    sums.innovations += more.innovations
    for lag in range(ORDER):
        sums.variogram[lag] += more.variogram[lag]
    for at in range(STATISTICS):
        sums.totals[at] += more.totals[at]
        sums.squares[at] += more.squares[at]


@kernel
def _fit_noise(s: Series) -> None:
    """Levinson-Durbin, on covariances from the variogram, which has no end effects."""
    noise, sums = s.noise, s.learned
    count, noise.centre = sums.count, sums.total / sums.count
    moves = sums.variogram[0] / count
    variance = max(sums.square / count - noise.centre**2, moves / 3.99, LEAST_SIGMA**2)
    variance *= 1 + 2 / count
    work = np.zeros((3, ORDER))
    correlation, trial, former = work[0], work[1], work[2]
    for lag in range(ORDER):
        correlation[lag] = (variance - sums.variogram[lag] / count / 2) / (
            variance + _RIDGE * moves
        )
        noise.coefficients[lag] = 0.0
    left, best, best_left, charge = 1.0, 1.0, 1.0, 1.0
    lags = 0 if s.settings.counts else min(ORDER, 1 + int(s.age) // _READINGS_PER_LAG)
    for order in range(lags):
        reflection = correlation[order]
        for lag in range(order):
            former[lag] = trial[lag]
            reflection -= trial[lag] * correlation[order - 1 - lag]
        reflection /= left
        if not abs(reflection) < 1:
            break
        for lag in range(order):
            trial[lag] = former[lag] - reflection * former[order - 1 - lag]
        trial[order] = reflection
        left *= 1 - reflection * reflection
        charge *= math.exp(_ORDER_PENALTY / count)
        if left * charge < best:
            best, best_left = left * charge, left
            for lag in range(order + 1):
                noise.coefficients[lag] = trial[lag]
    noise.gain = 1.0
    for lag in range(ORDER):
        noise.gain -= noise.coefficients[lag]
    noise.gain = max(noise.gain, 1e-4)
    noise.sigma = max(
        math.sqrt(sums.innovations / count / _CLIPPED_VARIANCE),
        s.settings.noise / (s.unit or 1.0) * math.sqrt(best_left),
        s.resolution
        / statistics.CLIP
        * (not s.settings.counts),  # A move of one step is never an outlier.
        LEAST_SIGMA,
    )
    noise.sd = max(math.sqrt(variance), noise.sigma)
    if s.settings.centre_known and s.ready:
        noise.centre = statistics.scaled(s, s.settings.centre)
