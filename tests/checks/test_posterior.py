import math

import numpy as np
import pytest
from scipy.special import softmax

from cpstream.checks.published import posterior
from cpstream.checks.published.shiryaev import credible_ages
from tests.checks import shiryaev_reference as reference
from tests.checks.driving import poisson

UNKNOWN = math.nan
CASES = [(1.0, 2.0), (1.0, UNKNOWN), (UNKNOWN, UNKNOWN), (UNKNOWN, 2.0)]


def weighed(counts, rates, shape=2.0):
    size = len(counts) - 1
    table = np.ones((size, posterior.LOG_WEIGHT + 1))
    table[:, posterior.AGE] = table[:, posterior.EXPOSURE] = np.arange(1, size + 1)
    table[:, posterior.COUNT] = np.cumsum(counts[:0:-1])
    posterior.weigh(table, size, counts.sum(), size + 1.0, *rates, shape, 1.0)
    return table


@pytest.mark.parametrize("rates", CASES)
def test_posterior_and_hpd_set_agree_with_the_paper(rates):
    counts = poisson((1, 60), (2, 40))
    table = weighed(counts, rates)
    expected = reference.posterior(counts, *rates, 2.0, 1.0)
    assert softmax([*table[::-1, posterior.LOG_WEIGHT], 0.0]) == pytest.approx(expected, rel=1e-6)
    taus = reference.hpd(expected[:-1] / expected[:-1].sum(), 0.95)
    assert credible_ages(table) == (100 - taus.min(), 100 - taus.max())


@pytest.mark.parametrize("rates", CASES)
def test_the_rule_stops_exactly_when_the_bayes_estimate_is_in_the_past(rates):
    counts, verdicts = poisson((1, 25), (2.5, 25), seed=1), set()
    for time in range(2, 51, 3):
        table = weighed(counts[:time], rates)
        probabilities = reference.posterior(counts[:time], *rates, 2.0, 1.0)
        for cost in 0.2, 0.034, 1e-3, 1e-5:
            stops = posterior.stopping_margin(table, time - 1, math.log(cost))[0] > 0
            assert stops == (reference.bayes_estimate(probabilities, cost) < time)
            verdicts.add(stops)
    assert verdicts == {True, False}


def test_map_estimate_agrees_with_the_sequential_recursion():
    counts = poisson((1, 100), (2, 100))
    age = posterior.most_probable(weighed(counts, (1.0, 2.0)), 199) + 1
    assert 200 - age == reference.sequential_map(counts, 1.0, 2.0)


def test_huge_counts_keep_their_precision():
    """At this size the Bayes factor of a sample at the rate is that of the normal limit, 1/√2."""
    table = weighed(np.full(2, 1e14), (1e14, UNKNOWN), shape=1e14)
    assert table[0, posterior.LOG_WEIGHT] == pytest.approx(-math.log(2) / 2, abs=1e-6)
