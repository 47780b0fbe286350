"""The loops of `placing.place_step`, which every level alarm waits for. Values are in `sigma`."""

import math

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.base.jit import inline, kernel
from cpstream.base.sorting import sort
from cpstream.detectors.level.despiking import MEDIAN_OF
from cpstream.detectors.level.state import ORDER, Noise

FEWEST = 8  # Readings to judge a scale by.


@kernel
def fit_changes(noise: Noise, values: Floats, anchor: float) -> Floats:
    """For 1, 2, ... new readings: a step's size and its information, and then a ramp's.

    `anchor` is the information on the old level that does not come from `values`.
    """
    span, gain, errors = len(values), np.float64(noise.gain), _filtered(noise, values)
    pull = 0.0
    for at in range(span):
        if at < noise.order:  # It lacks its past, unless the level is in question from the start.
            errors[at] = values[at] * gain
        pull += gain * errors[at]
    information = span * gain**2 + anchor
    fits = np.empty((4, span))
    total = step_sum = step_squares = ramp_product = ramp_sum = ramp_squares = 0.0
    for count in range(span):
        first = span - 1 - count
        total += errors[first]
        product = gain * total
        for age in range(min(count, ORDER) + 1):
            product += (_trace(noise, age) - gain) * errors[first + age]
        step_sum += _trace(noise, count)
        step_squares += _trace(noise, count) ** 2
        # A ramp is a step at each of its readings.
        ramp_product += product
        ramp_sum += step_sum
        ramp_squares += step_sum**2
        fits[0, count], fits[1, count] = _fit(
            product, gain * step_sum, step_squares, pull, information
        )
        fits[2, count], fits[3, count] = _fit(
            ramp_product, gain * ramp_sum, ramp_squares, pull, information
        )
    return fits


@inline
def _fit(
    product: float, overlap: float, squares: float, pull: float, information: float
) -> tuple[float, float]:
    """A shape's size and information, beside a level of which `pull` and `information` tell."""
    weight = max(squares - overlap**2 / information, 1e-9)
    return (product - overlap * pull / information) / weight, weight


@kernel
def scatter_around(noise: Noise, raw: Floats, size: float, count: int) -> float:
    """The noise before, around and in a step of `count` readings. Differences spare a ramp.

    Each is clipped or trimmed against spikes, and scaled to be about 1 in usual noise.
    """
    span, residuals = len(raw), _filtered(noise, raw)
    if span < MEDIAN_OF:
        return 0.0
    for age in range(count):
        residuals[span - count + age] -= size * _trace(noise, age)
    before = 0.0
    for at in range(max(span - count - FEWEST, 0), span - count):
        before += min(residuals[at] ** 2, 10.0) / max(count, FEWEST)
    around, inside = _jolts(residuals, count + MEDIAN_OF), _jolts(residuals, max(count - 1, 2))
    for at in range(len(around)):
        around[at] = abs(around[at])
    drift = (residuals[-1] - residuals[-1 - len(inside)]) / len(inside)
    for at in range(len(inside)):
        inside[at] = (inside[at] - drift) ** 2
    within = _trimmed_mean(inside, 2 * (count // 7)) / 2
    return max(math.sqrt(max(before, within)), _trimmed_mean(around, 2) / 0.85)


@inline
def _trace(noise: Noise, age: int) -> float:
    """What a unit step leaves in the innovation so many readings later."""
    if age > ORDER:
        return np.float64(noise.gain)
    left = 1.0
    for lag in range(age):
        left -= noise.coefficients[lag]
    return left


@kernel
def _filtered(noise: Noise, values: Floats) -> Floats:
    errors = np.empty(len(values))
    for at in range(len(values)):
        errors[at] = values[at]
        for lag in range(min(at, noise.order)):
            errors[at] -= noise.coefficients[lag] * values[at - 1 - lag]
    return errors


@kernel
def _jolts(residuals: Floats, most: int) -> Floats:
    """The latest differences."""
    jolts = np.empty(min(most, len(residuals) - 1))
    for back in range(len(jolts)):
        jolts[back] = residuals[-1 - back] - residuals[-2 - back]
    return jolts


@kernel
def _trimmed_mean(values: Floats, left_out: int) -> float:
    """Without the greatest."""
    sort(values)
    total = 0.0
    for at in range(len(values) - left_out):
        total += values[at]
    return total / (len(values) - left_out)
