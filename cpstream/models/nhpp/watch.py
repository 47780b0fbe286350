"""A quick test of whether a channel's recent rate of exceedances has changed, within a budget.

The MDL of `fit` has no false-alarm rate, and takes a cluster of exceedances for a change. Over a
refit's few hundred samples the rate is taken as constant on each side of one change instead, and
the samples count for as many independent ones as their correlation leaves.

The beta-binomial Bayes factor is averaged over the change's positions. The test runs on a schedule
of its own, and the rule's model keeps its own.
"""

import math

import numpy as np

from cpstream.base.arrays import Floats, Ints
from cpstream.models.job import Exceedances

_SHORTEST = 32
_SAMPLES_PER_CALL = 256
_SHARE_OF_BUDGET = 0.25
_ODDS_OVER_CHANCE = 12.0
"""On independent samples, odds of k come about less than once in this many times k calls; with
correlation the margin shrinks. `python -m benchmarks.count_calibration` checks both."""


def watch_limit(values: Floats, limit: float, budget: float) -> Exceedances:
    """Rates are the share of samples above `limit`."""
    above = (values > limit).astype(float)
    length, count = len(above), float(above.sum())
    unchanged = Exceedances(forecast=count / max(length, 1))
    if length <= 2 * _SHORTEST or count in (0, length):
        return unchanged

    splits = np.arange(_SHORTEST, length - _SHORTEST + 1)
    early = np.cumsum(above)[splits - 1]
    split = int(splits[np.argmax(_log_bayes_factors(early, splits, count, length, 1.0))])
    if split == splits[-1]:
        return unchanged  # It is later still, and the next call can place it.
    # Few exceedances say little of their own correlation, so that of the values is used as well.
    ranks = [_ranks(part) for part in np.split(values, [split])]
    inflation = max(_inflation(np.split(above, [split]), False), _inflation(ranks, True))
    chance = min(_SHARE_OF_BUDGET * _SAMPLES_PER_CALL / budget, 0.05)
    needed = max(-math.log(chance * _ODDS_OVER_CHANCE / inflation**0.75), 1.0)
    reach = min(2 * (needed + 3) * (inflation**1.5) / length, 20.0)
    inflation *= math.expm1(reach) / reach  # As for Student's t: the inflation is an estimate.

    factors = _log_bayes_factors(early, splits, count, length, inflation)
    log_factor = float(np.logaddexp.reduce(factors)) - math.log(len(splits))
    if log_factor < needed:
        return unchanged
    before, after = float(above[:split].mean()), float(above[split:].mean())
    return Exceedances(after, split, before, after, log_factor)


def _log_bayes_factors(
    early: Floats, splits: Ints, count: float, length: int, inflation: float
) -> Floats:
    """Of a change at each split against none, with Jeffreys priors on the shares."""
    from scipy.special import betaln

    def evidence(hits: Floats | float, samples: Ints | int) -> Floats:
        misses = np.asarray(samples) - hits
        return np.asarray(betaln(hits / inflation + 0.5, misses / inflation + 0.5))

    both = evidence(early, splits) + evidence(count - early, length - splits)
    return both - evidence(count, length) - math.log(math.pi)


def _ranks(values: Floats) -> Floats:
    ordered = np.sort(values)
    places = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")
    return np.asarray(places / len(values))


def _inflation(parts: list[Floats], at_median: bool) -> float:
    """The variance of a long sum over that of independent samples, around each part's own mean.

    `at_median` gives that of exceeding the median of normal values so correlated, which no other
    limit passes. Lags are summed in pairs for as long as those are clearly positive.
    """
    residuals = np.concatenate([part - part.mean() for part in parts])
    length = len(residuals)
    covariances = np.fft.irfft(np.abs(np.fft.rfft(residuals, 2 * length)) ** 2)[: length // 8 * 2]
    if covariances[0] < 1e-12:
        return 1.0
    correlations = (covariances / covariances[0]).clip(-1, 1)
    if at_median:
        correlations = np.arcsin(correlations) * 2 / math.pi
    pairs = correlations.reshape(-1, 2).sum(axis=1)
    clear = np.logical_and.accumulate(pairs > 0.5 / math.sqrt(length))
    return max(2 * float(pairs[clear].sum()) - 1, 1.0)
