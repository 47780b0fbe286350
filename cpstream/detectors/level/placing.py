"""Where a change began and how large it is, from the kept readings. Runs only at a crossing."""

import math
from typing import NamedTuple

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.detectors.level.despiking import (
    MEDIAN_OF,
    SPIKE,
    standardised,
    without_bursts,
    without_spikes,
)
from cpstream.detectors.level.least_squares import FEWEST, fit_changes, scatter_around
from cpstream.detectors.level.noise import CLIPPED_VARIANCE
from cpstream.detectors.level.readings import Onset, middle, recent
from cpstream.detectors.level.state import COUNT, KEPT, ORDER, VARIOGRAM, WARM_UP, Level
from cpstream.detectors.level.tallies import CLIP, excess_variance

SIDE = 20  # Readings compared on each side of a step, in hindsight,
SLOPE = 4  # leaving out so many on each side, which it may have taken.
_TAIL = 0.0125  # Of the posterior, left out of an interval at each end.
_PRECISE = 1e9  # In `sigma`. A greater step is read from its readings, as the fit loses digits.
_VAGUE = 100  # The variance of the prior on a level, in that of a reading.
_STRAYS = 3  # Deviations. A fitted level that is farther from its readings is not believed.
_WIDER = 1.4  # Scatter, in `sigma`, that chance does not explain.
_SHARP, _OVER_TREND = 6.0, 3  # A sharp step, in standard errors and in trends on its two sides.
_SPIKE_DENSITY = 1e-3  # A floor under the densities of both spreads: a spike says nothing.
_TEMPERING = 0.8  # Of a spread's likelihood, as its new size is only an estimate.
_ONE_SIDED = 0.85  # The innovations' sum over that of their sizes, where the level has moved.
_MEDIAN_SIZE, _QUARTILE_SQUARE = 0.6745, 1.32  # Of a standard normal value.


class Step(NamedTuple):
    place: Onset
    before: float
    after: float
    score: float
    """Its size in standard errors, with nothing clipped."""
    over_line: float
    """Twice the log likelihood by which a step beats one straight line."""
    over_ramp: float
    """The same against a ramp that starts anywhere."""
    studentised: float
    """The step in standard errors, going by the scatter around it; infinite if that is usual."""


def place_step(s: Level, way: float) -> Step:
    """Generalised least squares for a step, with the sign of `way`, at each kept reading."""
    span, noise, mean = min(s.length, KEPT), s.noise, float(s.segment.mean)
    sigma, gain = float(noise.sigma), float(noise.gain)
    sd, raw = noise.sd / sigma, standardised(recent(s, span), mean, sigma)
    values = without_bursts(raw, SPIKE * sd)
    values = without_spikes(values, SPIKE * min(float(noise.horizon[2]), SPIKE))
    anchor = max(s.segment.weight - span, 0) * gain**2 + 1 / (sd**2 * _VAGUE)
    sizes, weights, slopes, ramp_weights = fit_changes(noise, values, anchor)
    inflation = 1 + excess_variance(s, 2)
    gains = np.where(sizes * way > 0, sizes**2 * weights / inflation, 0)
    ramp_gains = slopes**2 * ramp_weights / inflation
    # The level's own estimate needs a few readings, unless it is known.
    last = span if anchor > gain**2 else max(span - 2, 1)
    place = _credible((gains / 2 - np.log(weights) / 4)[:last])

    count, best_ramp = place.length, float(ramp_gains.max())
    size, weight, evidence = (float(it[count - 1]) for it in (sizes, weights, gains))
    before = float(values[:-count].clip(-CLIP * sd, CLIP * sd).sum())
    before /= max(s.segment.weight - count, span - count, 1)
    after, seen = before + size, float(values[-count:].sum()) / count
    if evidence < best_ramp or abs(after - seen) > _STRAYS * sd:
        after = seen
    scatter = scatter_around(noise, raw, size, count)
    return Step(
        place,
        before=mean + float(before) * sigma,
        after=mean + float(after) * sigma if abs(after) < _PRECISE else middle(s, count),
        score=math.sqrt(evidence),
        over_line=evidence - float(ramp_gains[-1]),
        over_ramp=evidence - best_ramp,
        studentised=abs(size) * weight**0.5 / scatter if scatter > _WIDER else math.inf,
    )


def is_sharp(s: Level, count: int, error: float) -> bool:
    """With hindsight: was the level flat before the last `count` readings, and in them?

    `error` is that of a mean of SIDE readings.
    """
    values = standardised(recent(s, count + SIDE + SLOPE), s.segment.mean, error)
    values = without_spikes(values, SPIKE * s.noise.sd / error)
    old, new, half = values[:SIDE], values[SIDE + 2 * SLOPE :][:SIDE], SIDE // 2
    trend = abs(old[:half].mean() - old[half:].mean() + new[:half].mean() - new[half:].mean())
    return bool(abs(new.mean() - old.mean()) > max(_SHARP, _OVER_TREND * trend))


def place_spread(s: Level, window: int) -> tuple[Onset, float, bool]:
    """Where the innovations changed in size, by what factor, and whether the level explains it."""
    span = int(min(s.length, s.noise_length, 2 * window + WARM_UP, KEPT - ORDER))
    errors = _innovations(s, span, s.noise.coefficients, s.noise.sigma, s.segment.mean)[::-1]
    sizes = np.abs(errors)
    ratio = max(_scale(sizes[:window]), 1e-3)
    spikes = _SPIKE_DENSITY / max(ratio, 1)
    changed = np.log(np.exp(-((sizes / ratio) ** 2) / 2) / ratio + spikes)
    unchanged = np.log(np.exp(-(sizes**2) / 2) + spikes)
    place = _credible(_TEMPERING * (changed - unchanged).cumsum())
    count = max(place.length, FEWEST)
    new = errors[:count].clip(-_STRAYS * max(ratio, 1), _STRAYS * max(ratio, 1))
    one_sided = abs(new.sum()) > _ONE_SIDED * np.abs(new).sum()
    one_sided |= abs(np.sign(new[:MEDIAN_OF]).sum()) == MEDIAN_OF
    return place, _scale(sizes[:count]), bool(one_sided)


def against_normal(s: Level, count: int) -> float:
    """The size of the last innovations under the normal model, as a multiple of the normal."""
    count = min(count, KEPT - ORDER)
    return _scale(_innovations(s, count, s.normal.coefficients, s.normal.sigma, middle(s, count)))


def jolts_against_normal(s: Level, count: int) -> float:
    """The same for their differences, to which a moving level adds little."""
    count = min(count, KEPT - ORDER)
    jolts = np.diff(_innovations(s, count, s.normal.coefficients, s.normal.sigma, s.segment.mean))
    return float(np.median(np.abs(jolts - np.median(jolts)))) / (_MEDIAN_SIZE * math.sqrt(2))


def moves(s: Level, count: int) -> Floats:
    """From each of the last readings to the next, in units of the usual move."""
    usual = s.noise.unit * math.sqrt(s.tallies.learned[VARIOGRAM] / s.tallies.learned[COUNT])
    return np.diff(standardised(recent(s, count), s.segment.mean, max(usual, 1e-300)))


def _innovations(s: Level, count: int, coefficients: Floats, sigma: float, mean: float) -> Floats:
    values = standardised(recent(s, int(min(count + ORDER, s.readings.count))), mean, sigma)
    taps = np.concatenate(([1.0], -coefficients))
    errors: Floats = np.convolve(values, taps)[: len(values)][-count:]
    return errors


def _scale(errors: Floats) -> float:
    """Huber's scale, clipped as the noise model's is."""
    squares = errors**2
    variance = float(np.sort(squares)[len(squares) * 3 // 4]) / _QUARTILE_SQUARE
    for _ in range(3):
        clipped = float(np.minimum(squares, CLIP**2 * variance).sum())
        variance = clipped / (CLIPPED_VARIANCE * len(squares))
    return math.sqrt(variance)


def _credible(log_posterior: Floats) -> Onset:
    best = int(log_posterior.argmax())
    mass = np.exp(log_posterior - log_posterior[best]).cumsum()
    fewest, most = mass.searchsorted((_TAIL * mass[-1], (1 - _TAIL) * mass[-1]))
    return Onset(best + 1, max(int(most), best) + 1, min(int(fewest), best) + 1)
