"""A second look for a step that a young channel's wide limits let pass.

The ladder judges a step by the noise before it, which a short history knows badly. Once the step
has lasted, the noise on both sides can be used: a likelihood ratio, with the autoregression fitted
once with the step and once without, needs no allowance for doubt.
"""

import math
from typing import NamedTuple

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.detectors.level import learning, readings, segment, tallies
from cpstream.detectors.level.despiking import SPIKE, standardised, without_bursts, without_spikes
from cpstream.detectors.level.ladder import Crossing
from cpstream.detectors.level.noise import ORDER_PENALTY
from cpstream.detectors.level.screen import AFTER, LEAST_CUT, PLAIN, RECHECK, stepped_readings
from cpstream.detectors.level.state import COUNT, KEPT, ORDER, VARIANCE, VARIOGRAM, Level

# Twice a log likelihood, as multiples of the cutoff squared.
ENOUGH = 1.2
PROMISING = 0.7  # Learning waits for the next look.
JOLT = 0.7  # The most that the jump itself can add: noise may take one hard knock.

_LAGS = np.arange(ORDER + 1)


class _Split(NamedTuple):
    """The last `length` readings against the rest of the segment, in `sd` from `mean`."""

    length: int
    before: float
    after: float
    evidence: float


def confirm(s: Level) -> Crossing | None:
    """If there is a step, the row is left as if the ladder had just found it."""
    span = min(s.length, KEPT)
    split = _weigh(s, span, stepped_readings(s))
    if split is None:
        return None
    strength = split.evidence / _cut(s) ** 2
    if not strength > ENOUGH:
        if strength > PROMISING and s.tallies.newer[COUNT] < 2 * KEPT:
            tallies.postpone(s, 1 + RECHECK)
        return None
    mean, weight, sd = s.segment.mean, s.segment.weight, s.noise.sd
    if split.length > tallies.unlearned(s) and s.tallies.age <= 2 * span:  # Learned as noise.
        with readings.shifted(s, split.length, (split.before - split.after) * sd):
            learning.learn_anew(s, span)
    segment.set_level(s, mean if weight >= segment.FIXED else mean + split.before * sd, weight)
    excess = math.sqrt(split.evidence) / s.settings.level_cut
    return Crossing(split.length, math.copysign(excess, split.after - split.before))


def _weigh(s: Level, span: int, length: int) -> _Split | None:
    """None unless the step that the screen saw is plain to the eye."""
    values = standardised(readings.recent(s, span), s.segment.mean, s.noise.sd)
    values = without_spikes(without_bursts(values, SPIKE), SPIKE * s.noise.sigma / s.noise.sd)
    before, after = float(values[:-length].mean()), float(values[-length:].mean())
    earlier = min(max(s.segment.weight - span, 0), tallies.MEMORY)  # Readings no longer kept.
    if earlier > AFTER:  # They and the kept ones average to `mean`.
        before = -after * length / float(s.segment.weight - length)
    residuals = values - np.repeat([before, after], [span - length, length])
    if not abs(after - before) > PLAIN * residuals.std():
        return None

    # What the model has learned stands in for the readings that are gone.
    gone = max(s.tallies.age + tallies.unlearned(s) - span, 0)
    past, count = gone * _correlations(s), gone + span - ORDER
    overall = before + (after - before) * length / (span + earlier)
    stepless, off_centre = _lagged(values - overall), past + earlier * (before - overall) ** 2
    stepped, jump = _lagged(residuals), stepless[-length]
    products = stepless.T @ stepless + off_centre
    rivals = np.array([products, products - np.outer(jump, jump), stepped.T @ stepped + past])
    unbroken, jolted, broken = _misfits(rivals, count)
    return _Split(length, before, after, min(unbroken, jolted + JOLT * _cut(s) ** 2) - broken)


def _cut(s: Level) -> float:
    return max(float(s.settings.level_cut), LEAST_CUT)


def _correlations(s: Level) -> Floats:
    """Among a reading and the ORDER before it, as learned."""
    learned = s.tallies.learned
    variogram = np.append(0.0, learned[VARIOGRAM : VARIOGRAM + ORDER])
    matrix: Floats = 1 - variogram[np.abs(_LAGS[:, None] - _LAGS)] / (2 * learned[VARIANCE])
    return matrix


def _lagged(values: Floats) -> Floats:
    """A row for each reading: itself, then the ORDER before it."""
    rows: Floats = values[np.arange(ORDER, len(values))[:, None] - _LAGS]
    return rows


def _misfits(products: Floats, count: float) -> Floats:
    """Minus twice the log likelihood of the best autoregression, for each matrix of products."""
    products = products + 1e-6 * np.eye(ORDER + 1)
    left = np.empty((ORDER + 1, len(products)))
    left[0] = products[:, 0, 0]
    for lag in range(1, ORDER + 1):
        row = products[:, None, lag]
        products -= row * row.swapaxes(1, 2) / row[:, :, lag, None]
        left[lag] = products[:, 0, 0]
    misfits: Floats = (count * np.log(left.T) + ORDER_PENALTY * _LAGS).min(axis=1)
    return misfits
