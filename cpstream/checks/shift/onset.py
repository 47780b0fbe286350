"""Placing a change among the kept readings, by generalised least squares."""

import math

import numpy as np

from cpstream.base.jit import kernel
from cpstream.checks.shift.state import KEPT, ORDER, Episode, Series
from cpstream.checks.shift.statistics import median_of_three, scaled

_SPIKE = 3.5
"""Deviations from the median of three at which a reading is replaced by that median."""
_CREDIBLE = 4.0
"""Places whose log likelihood is within this of the best are in the interval."""
_LINE_SHARE = 0.97
"""A change is gradual if a ramp explains this share of what the step does, over many readings."""
_LEAST_RAMP = 12


@kernel
def place(s: Series, episode: Episode, before: float, sign: int, most: int) -> float:
    """Set the onset of a step from `before`, within the last `most` readings. Returns the level."""
    noise, span = s.noise, int(min(most + ORDER + 1, s.count, KEPT))
    work = np.zeros((3, span))
    readings, errors, heights = work[0], work[1], work[2]  # Newest first.
    newer = value = scaled(s, s.kept[(s.count - 1) % KEPT])
    for back in range(span):
        older = scaled(s, s.kept[(s.count - 1 - min(back + 1, span - 1)) % KEPT])
        middle = median_of_three(newer, value, older) if back else s.values[0]
        spike = abs(value - middle) > _SPIKE * noise.sd and (back or sign * (value - before) < 0)
        readings[back] = (middle if spike and not s.settings.counts else value) - before
        newer, value = value, older
    places = max(span - ORDER - 1, 1)
    for back in range(places):
        errors[back] = readings[back]
        for lag in range(min(ORDER, span - back - 1)):
            errors[back] -= noise.coefficients[lag] * readings[back + 1 + lag]
        errors[back] /= noise.sigma
    best, later, ramp, ramps, total = 0, 0.0, 0.0, 0.0, 0.0
    for back in range(places):
        pull, information = errors[back] + noise.gain * later, 1 + noise.gain**2 * back
        heights[back] = max(sign * pull, 0.0) ** 2 / information / 2
        if s.settings.counts:
            heights[back] = _poisson(
                s, before, (later + errors[back]) * noise.sigma, back + 1, sign
            )
        best = back if heights[back] > heights[best] else best
        later += errors[back]
        total += readings[back]
        ramp += total
        ramps = max(ramps, ramp * ramp * 6 / ((back + 1) * (back + 2) * (2 * back + 3)))
    earliest = latest = best
    for back in range(places):
        if heights[back] > heights[best] - _CREDIBLE:
            earliest, latest = max(earliest, back), min(latest, back)
    episode.onset[0], episode.onset[1] = s.count - 1 - best, s.count - 1 - earliest
    if earliest == places - 1 and span == KEPT:  # It may have begun before the kept readings.
        episode.onset[1] = max(s.count - 4 * KEPT, 0)
    episode.placed = s.count
    episode.onset[2] = s.count - 1 - latest
    total = 0.0
    for back in range(best + 1):
        total += readings[back]
    episode.gradual = best >= _LEAST_RAMP and ramps > _LINE_SHARE * total * total / (best + 1)
    return before + total / (best + 1)


@kernel
def _poisson(s: Series, rate: float, surplus: float, length: int, sign: int) -> float:
    """The log likelihood ratio of a sum that is `surplus` above what the rate gives."""
    expected = max(rate, 0.5 * s.settings.event / s.unit / s.count) * length
    seen = max(rate * length + surplus, 1e-300)
    if sign * (seen - expected) <= 0:
        return 0.0
    return (seen * math.log(seen / expected) - seen + expected) / s.events.dispersion
