"""The posterior of a change in a Poisson rate, and Shiryaev's stopping rule.

Equation numbers are those of Gholami (2017), "On the Bayesian Sequential Change-Point Detection".
A candidate's age is the number of samples after it, t - τ. Its weight is its posterior probability
over that of no change (τ = t), which under the uniform prior is its Bayes factor.
"""

import math

from cpstream.base.arrays import Floats
from cpstream.base.jit import kernel, shared

AGE, WIDTH, COUNT, EXPOSURE, LOG_WEIGHT = range(5)
"""Columns of a table of candidates, youngest first. One stands for `WIDTH` positions; `COUNT` and
`EXPOSURE` are the totals after it."""

JEFFREYS = 0.5


@kernel
def _log_gamma_integral(shape: float, expected: float) -> float:
    """ln Γ(shape) - shape ln(expected) + expected, less a constant, without cancellation."""
    if shape < 8:
        return math.lgamma(shape) - shape * math.log(expected) + expected - 0.9189385332046727
    excess = shape - expected
    close = abs(excess) < 1e-3 * expected
    log_ratio = math.log1p(excess / expected) if close else math.log(shape / expected)
    stirling = (1 - 1 / (30 * shape * shape)) / (12 * shape)
    return shape * log_ratio - excess - 0.5 * math.log(shape) + stirling


@kernel
def weigh(
    candidates: Floats,
    size: int,
    count: float,
    exposure: float,
    first_rate: float,
    second_rate: float,
    prior_shape: float,
    prior_exposure: float,
) -> None:
    """Fill in `LOG_WEIGHT`, by 3.1 for known rates and 7.2 for those given as NaN.

    `count` and `exposure` are the totals of all the data. An unknown first rate has the Jeffreys
    prior, whose arbitrary constant is the same with and without a change. An unknown second rate
    has a proper Gamma prior (α₂, β₂), so no change keeps a definite weight, which 7.5 lacks.
    """
    first_known = not math.isnan(first_rate)
    rate = first_rate if first_known else (count + JEFFREYS) / exposure
    unchanged = 0.0 if first_known else _log_gamma_integral(count + JEFFREYS, exposure * rate)
    prior = _log_gamma_integral(prior_shape, prior_exposure * rate)
    for at in range(size):
        after, span = candidates[at, COUNT], candidates[at, EXPOSURE]
        if math.isnan(second_rate):
            weight = _log_gamma_integral(after + prior_shape, (span + prior_exposure) * rate)
            weight -= prior
        else:
            weight = after * math.log(second_rate / rate) - span * (second_rate - rate)
        if not first_known:
            before = max(count - after, 0.0) + JEFFREYS
            weight += _log_gamma_integral(before, (exposure - span) * rate) - unchanged
        candidates[at, LOG_WEIGHT] = weight


@shared
def most_probable(candidates: Floats, size: int) -> int:
    """The MAP candidate (3.3), given that there is a change."""
    best = 0
    for at in range(size):
        if candidates[at, LOG_WEIGHT] > candidates[best, LOG_WEIGHT]:
            best = at
    return best


@kernel
def stopping_margin(candidates: Floats, size: int, log_cost: float) -> tuple[float, float]:
    """How far Shiryaev's rule is from stopping, and the log posterior odds of a change.

    By 4.2, an estimate of age k has less risk than "no change" when
    c Σ w·min(age, k) > 1 + Σ(w of ages below k). The margin is the log of the largest ratio of
    the two sides, so the rule (4.3) stops when it is positive.
    """
    peak = max(candidates[most_probable(candidates, size), LOG_WEIGHT], 0.0)
    total = 0.0
    for at in range(size):
        total += candidates[at, WIDTH] * math.exp(candidates[at, LOG_WEIGHT] - peak)
    no_change = math.exp(-min(peak, 600.0))
    younger = delay = best = 0.0
    for at in range(size):
        age = candidates[at, AGE]
        best = max(best, (delay + age * (total - younger)) / (no_change + younger))
        weight = candidates[at, WIDTH] * math.exp(candidates[at, LOG_WEIGHT] - peak)
        younger += weight
        delay += age * weight
    return log_cost + math.log(best), peak + math.log(total)
