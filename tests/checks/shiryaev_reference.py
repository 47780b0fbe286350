"""The formulas of Gholami (2017), written out slowly. Entry τ - 1 is for τ = 1 ... t."""

import math

import numpy as np
from scipy.special import gammaln, softmax
from scipy.stats import poisson


def log_marginal(counts, rate, shape, prior_exposure):
    """The probability of counts at a known rate, or with its Gamma prior integrated out (7.2)."""
    if not math.isnan(rate):
        return poisson.logpmf(counts, rate).sum()
    total = counts.sum() + shape
    scale = shape * math.log(prior_exposure) - gammaln(shape) if prior_exposure else 0.0
    integral = gammaln(total) - total * math.log(len(counts) + prior_exposure)
    return scale + integral - gammaln(counts + 1).sum()


def posterior(counts, first_rate, second_rate, shape, prior_exposure):
    return softmax(
        [
            log_marginal(counts[:tau], first_rate, 0.5, 0.0)
            + log_marginal(counts[tau:], second_rate, shape, prior_exposure)
            for tau in range(1, len(counts) + 1)
        ]
    )


def bayes_estimate(probabilities, cost):
    """4.1 and 4.2."""
    taus = np.arange(1, len(probabilities) + 1)
    risks = [
        np.where(taus > estimate, 1, cost * (estimate - taus)) @ probabilities for estimate in taus
    ]
    return taus[np.argmin(risks)]


def sequential_map(counts, first_rate, second_rate):
    """3.2 and 3.3."""
    estimate, held, unchanged = 1, 0.0, 0.0
    for time, count in enumerate(counts[1:], start=2):
        held += poisson.logpmf(count, second_rate)
        unchanged += poisson.logpmf(count, first_rate)
        if unchanged > held:
            estimate, held = time, unchanged
    return estimate


def hpd(probabilities, mass):
    """7.4."""
    level = max(p for p in probabilities if probabilities[probabilities >= p].sum() >= mass)
    return np.flatnonzero(probabilities >= level) + 1
