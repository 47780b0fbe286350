"""What a series learns from its readings: the noise model, and each statistic's cutoffs.

A reading goes into the open chunk, then waits for one more chunk in case it is the start of a
change, and is then learned.
"""

import math

import numpy as np

from cpstream.base.arrays import Floats, Records
from cpstream.base.jit import inline, kernel
from cpstream.base.sorting import quantile
from cpstream.checks import calibration
from cpstream.checks.shift import interpolation, shiryaev, spikes, statistics
from cpstream.checks.shift.state import (
    KEPT,
    MEAN,
    MOVE,
    ORDER,
    RATES,
    SCORE,
    SPANS,
    SPREAD,
    STATISTICS,
    Chunk,
    Series,
    Sums,
)

_SHORTEST_CHUNK, _LONGEST_CHUNK, _CHUNKS_IN_LIFE = 8.0, 64.0, 8
_MEMORY = 4096.0
"""Readings that the noise model remembers. The statistics' moments remember a quarter of the
series' life, if that is more."""
_WILD = 10.0
"""Deviations from their median at which one of the first readings is left out."""
_CALMER = 0.15
"""A young series starts again if the root of its noise falls to this share of what it was."""
_PLAIN_GROWTH = 0.55
"""The ceiling of a young series' spread: its noise is then 2.4 times as large."""
_WANDER, _REGULAR = 6.0, 0.05
_LEAST_RATE_SHIFT = 0.1
_LEAST_MEMORY = 32.0
_PERSISTENT, _UNSEEN_WANDER = 0.5, 10.0
"""The first readings of a series with less gain than this may hide a variance of so many times that
of its innovations."""
_LARGER_MOVE = 1.25
"""A move is unusual only if it is so many times the greatest, as a pump's starts differ a little."""
_GROWTH, _LONGEST_WAIT = 1.1, 2048
"""Cutoffs are renewed when the age has grown by this factor, or by so many readings."""
_CLIPPED_VARIANCE = 0.991
"""Of a standard normal score."""
_ORDER_PENALTY = 6.0
"""Twice the log likelihood that a lag must add."""
_READINGS_PER_LAG = 24
_RIDGE = 0.01
"""White noise added to the fit, as a share of the mean squared move. A pure wave needs it."""
_LEAST_SIGMA = 1e-9

_SCORE_SHARE, _MEAN_SHARE, _MOVE_SHARE, _SPREAD_SHARE = 0.7, 0.02, 0.02, 0.15
"""Of the budget. In plain noise the scores are the sharpest, and the means only repeat them."""
_SPANS_TO_MEASURE = 3.0
_SIZE_VARIANCE = 0.22
_LEAST_MOVES = 32
_SLIVER = 0.04
_PRIOR_FREEDOM = 40.0
"""How firmly a slow score is expected to vary as the quicker ones do."""
CEILING_FROM = 256
"""Readings. A shorter past says too little about the range."""
_YOUNG_MARGIN = 100.0
"""Added to the ceiling's margin, times the share of the past that the statistic spans."""
_STEPS = 1.2
"""A cutoff lies at least so many steps of the resolution beyond the record of the readings."""
_LEAST_GROWTH, _LEAST_SHRINKAGE = 1.2, 0.76
"""Square roots of the smallest changes of spread that matter."""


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
        _scale(s.learned, math.exp(-count / _MEMORY), math.exp(-count / max(_MEMORY, s.age / 4)))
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
    variance = max(sums.square / count - noise.centre**2, moves / 3.99, _LEAST_SIGMA**2)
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
        _LEAST_SIGMA,
    )
    noise.sd = max(math.sqrt(variance), noise.sigma)
    if s.settings.centre_known and s.ready:
        noise.centre = statistics.scaled(s, s.settings.centre)


@inline
def _moments(s: Series, at: int) -> tuple[float, float]:
    weight = max(s.learned.weight if at < SPREAD else s.learned.moves, 1e-9)
    mean = s.learned.totals[at] / weight
    return mean, max(s.learned.squares[at] / weight - mean * mean, 0.0)


@kernel
def calibrate(s: Series) -> None:
    """Renew every statistic's mean, deviation and cutoffs."""
    s.calibrate_at = s.age + min((_GROWTH - 1) * min(s.age, 4 * s.learned.count), _LONGEST_WAIT)
    noise, settings, age = s.noise, s.settings, min(s.age, 2 * _MEMORY)
    persistence = (noise.sigma / (noise.gain * noise.sd)) ** 2  # Readings worth one independent.
    inflation = growth = 1.0
    for at in range(STATISTICS):
        mean, variance = _moments(s, at)
        span, white = SPANS[at], RATES[at] / (2 - RATES[at])
        memory = 2 + span / 2 + min(persistence, 24.0)
        # Until it has been seen for several spans, it may vary as much as the readings do.
        unseen = min(_SPANS_TO_MEASURE * span / age, 1.0) ** 2 * noise.sd**2
        # A machine's counts can be far more regular over time than from one reading to the next.
        regular = settings.counts and s.age >= 32 * span
        white *= _REGULAR if regular and at < SCORE else 1.0
        unseen *= not regular
        if at < MOVE:
            share = _MEAN_SHARE / (MOVE - MEAN)
            variance = max(variance, noise.sigma**2 * min(1.4 * white, 0.3), unseen)
            if noise.gain < _PERSISTENT:
                variance = max(variance, _UNSEEN_WANDER * noise.sigma**2 * (1 - age / CEILING_FROM))
        elif at < SCORE:
            share = _MOVE_SHARE / (SCORE - MOVE)
            variance = max(variance, noise.sigma**2 * min(0.5 * white, 0.1), unseen)
        elif at >= SPREAD:
            share = _SPREAD_SHARE / (STATISTICS - SPREAD)
            moves = max(s.learned.moves, 1.0)
            memory = (2 + span / 4 + (2 * persistence if at == STATISTICS - 1 else 0)) * age / moves
            least = white * (1 + 4 * span / moves) * (4 if at == STATISTICS - 1 else 1)
            variance = max(variance, mean * mean * _SIZE_VARIANCE * least)
        else:
            share = _SCORE_SHARE * settings.shares[at - SCORE]
            memory = 2 + span / 8 + 1.3 * min(span, persistence)
            # A slow score has seen few independent values, so it goes partly by the quicker ones.
            prior = white * inflation * growth * (1 + 2 * span / min(age, s.learned.count))
            seen, freedom = (variance + mean * mean) / prior, age / span
            ratio = (_PRIOR_FREEDOM + freedom * seen) / (_PRIOR_FREEDOM + freedom)
            ratio = max(ratio, seen - 2 / math.sqrt(freedom))
            mean, variance, inflation = 0.0, prior * ratio, inflation * growth * ratio
            growth = max(growth * ratio, 1.0) ** 0.8 if at > SCORE else 1.0
        s.means[at], s.deviations[at] = mean, max(math.sqrt(variance), _LEAST_SIGMA)
        _set_cutoffs(s, at, max(age / memory, 1.0), 2 * settings.budget / share)
    if settings.counts:
        _calibrate_counts(s)


@inline
def _set_cutoffs(s: Series, at: int, freedom: float, run_length: float) -> None:
    mean, deviation, span = s.means[at], s.deviations[at], SPANS[at]
    top = s.records[at] = calibration.record(s.blocks, s.table, at)
    bottom = s.records[STATISTICS + at] = calibration.record(s.blocks, s.table, STATISTICS + at)
    margin = calibration.ceiling_margin(s.settings.budget)
    margin *= 1 + _YOUNG_MARGIN * (span + 64) * margin**2 / s.age
    exact = s.settings.margin > 0 and at == MEAN
    margin = s.settings.margin if exact else margin
    for side in range(2):
        column, sign = side * STATISTICS + at, 1 - 2 * side
        beyond = max(s.records[column] - sign * mean, 0.0)
        reach = deviation * calibration.cutoff(
            s.blocks, s.table, column, sign * mean, deviation, 2 * span - 1, freedom, run_length
        )
        past = s.learned.moves if at >= SPREAD else s.age
        if past >= max(CEILING_FROM, 8 * span) and not SCORE <= at < SPREAD:
            reach = min(
                reach, max(beyond + margin * (top + bottom), _least_reach(s, at, run_length))
            )
        elif at == SPREAD + 1 and not side:
            reach = min(reach, _PLAIN_GROWTH * mean + 2 * deviation)
        if SCORE <= at < SPREAD:  # Two wild readings are no change of level.
            reach = max(reach, 2 * statistics.CLIP * RATES[at] * (1 - RATES[at] / 2))
        elif at < SCORE:
            reach = max(reach, interpolation.least_shift(s))
            if s.settings.counts:
                lone = s.events.most - s.noise.centre  # What one count can add to a mean.
                reach = max(reach, 1.1 * lone / max(span, 5.0) * (s.noise.centre < lone))
                reach = max(reach, s.noise.centre * max(shiryaev.wander(s), _LEAST_RATE_SHIFT))
            if at >= MOVE:
                reach = max(reach, _LARGER_MOVE * beyond)
            if at in (MEAN, MOVE) or is_coarse(s):
                reach = max(reach, beyond + _STEPS * s.resolution)
        elif at >= SPREAD:
            reach = max(reach, mean * (1 - _LEAST_SHRINKAGE if side else _LEAST_GROWTH - 1))
            # Noise that is a sliver of what the tag does anyway is of no interest.
            sliver = math.sqrt(_SLIVER * max(s.records[MEAN] + s.records[STATISTICS], 0.0))
            sliver = max(sliver, math.sqrt(interpolation.least_shift(s)))
            reach = max(reach, sliver - mean) if not side or mean > sliver else np.inf
            if s.learned.moves < _LEAST_MOVES * (
                4 if at == STATISTICS - 1 else 1
            ) or interpolation.is_interpolated(s):
                reach = np.inf
        if side:
            s.low[at] = mean - reach if at != STATISTICS - 1 else -np.inf
        else:
            s.high[at] = mean + reach
    if at < MOVE and s.settings.centre_known:
        shift = s.noise.centre - s.learned.total / s.learned.count
        s.means[at] += shift
        s.high[at] += shift
        s.low[at] += shift
        s.records[at] += shift
        s.records[STATISTICS + at] -= shift


@inline
def _least_reach(s: Series, at: int, run_length: float) -> float:
    """What the short-term noise alone would need. No ceiling cuts into that."""
    span = SPANS[at]
    white = math.sqrt(min(1 / (2 * span - 1), 0.3))
    if s.settings.counts:
        white = min(white, s.deviations[at] / s.noise.sigma)
    size = s.means[at] * 0.5 if at >= SPREAD else s.noise.sigma * (1.2 if at < MOVE else 0.7)
    return calibration.gaussian_cutoff(2 * span - 1, run_length) * size * white


@inline
def is_coarse(s: Series) -> bool:
    """It seldom moves, and then by a step of its resolution, so a move of one step means little.

    Not so if it has only two values: its means are then the share of time at one of them.
    """
    return bool(moves_seldom(s) and s.records[MEAN] + s.records[STATISTICS] > 1.5 * s.resolution)


@inline
def moves_seldom(s: Series) -> bool:
    return bool(0 < s.learned.moves < s.learned.weight / 3 and not s.settings.counts)


@kernel
def dispersion(s: Series) -> float:
    """The variance of a long sum of counts, over its mean."""
    rate = max(s.learned.total / s.learned.count, 1e-30)
    span, quick = SPANS[MEAN + 2], s.noise.sd**2
    slow = _moments(s, MEAN + 2)[1] * (2 * span + 2) / 1.3
    # A rate that wanders at all wanders more over longer times than this mean shows.
    wander = _WANDER * max(slow - quick * (1 + math.sqrt(2 * span / s.age)), 0.0)
    seen, event = (quick + wander) / rate, s.settings.event / s.unit
    if s.range.least > 0:  # It counts in parts of a unit.
        event = min(event, s.range.least)
    events = s.age * min(rate / event, 1.0)  # Until a few have come, they are taken as Poisson.
    return max((seen * events + 8 * event) / (events + 8), 1e-6 * rate)


@kernel
def present_dispersion(s: Series) -> float:
    """At the rate of its episode. The part that comes from clumps grows with the rate."""
    usual, event = dispersion(s), s.settings.event / s.unit
    growth = max(s.level.observed / max(s.noise.centre, event / 10), 1.0)
    return float(usual + max(usual - 1.2 * event, 0.0) * (growth - 1))


@kernel
def _calibrate_counts(s: Series) -> None:
    """Shiryaev's rule stops about once in R samples, so ln R is the calibration's own scale."""
    run_length = 2 * s.settings.budget / _SCORE_SHARE
    for at in range(SCORE, STATISTICS):
        s.means[at], s.deviations[at], s.high[at], s.low[at] = 0.0, 1.0, np.inf, -np.inf
    for side in range(2):
        column = SCORE + side + side * STATISTICS
        z = calibration.cutoff(s.blocks, s.table, column, 0.0, 1.0, 0.0, s.age / 2, run_length)
        if not math.isnan(s.settings.log_odds):
            z = math.sqrt(2 * s.settings.log_odds)
        if side:
            s.low[SCORE + 1] = (
                -z if s.noise.centre * s.age > 5 * dispersion(s) or s.level.gross else -np.inf
            )
        else:
            s.high[SCORE] = z
    shiryaev.aim(s, s.noise.centre, dispersion(s), 1e9 if s.settings.centre_known else s.age)
