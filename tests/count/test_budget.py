import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from cpstream.config.detectors import ShiryaevOptions
from tests.count.driving import detect, poisson, story
from tests.support.data import public_data

SIZE = 300_000


def wander(rng, coefficient):
    return lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], rng.normal(size=SIZE))


NOISES = {
    "poisson 0.1": lambda rng: rng.poisson(0.1, SIZE),
    "poisson 1": lambda rng: rng.poisson(1, SIZE),
    "poisson 50": lambda rng: rng.poisson(50, SIZE),
    "poisson 1e12": lambda rng: rng.poisson(1e12, SIZE),
    "negative binomial 1": lambda rng: rng.negative_binomial(0.5, 1 / 3, SIZE),
    "negative binomial 50": lambda rng: rng.negative_binomial(25, 1 / 3, SIZE),
    "binomial": lambda rng: rng.binomial(60, 0.98, SIZE),
    "spikes": lambda rng: rng.poisson(5, SIZE) + 50 * (rng.random(SIZE) < 0.005),
    "frequent spikes": lambda rng: rng.poisson(5, SIZE) + 50 * (rng.random(SIZE) < 0.03),
    "dropouts": lambda rng: rng.poisson(100, SIZE) * (rng.random(SIZE) > 0.02),
    "autocorrelated": lambda rng: rng.poisson(20 * np.exp(0.3 * wander(rng, 0.8))),
    "wandering": lambda rng: rng.poisson(20 * np.exp(0.3 * wander(rng, 0.97))),
    "fractional": lambda rng: rng.lognormal(-5, 1, SIZE),
    "sometimes negative": lambda rng: rng.normal(2, 1, SIZE),
}


def alarms(counts, **settings):
    return sum(detection.what == "changed" for _, detection in detect(counts, **settings))


@pytest.mark.parametrize("noise", NOISES)
def test_false_alarms_stay_within_the_budget(noise):
    counts = NOISES[noise](np.random.default_rng(0))
    assert alarms(counts, budget=1e4) <= stats.poisson.ppf(0.99, SIZE / 1e4)


@pytest.mark.parametrize("budget", [1e2, 1e3, 1e4, 1e6, 1e9])
def test_the_budget_is_spent_but_not_exceeded(budget):
    size = int(min(100 * budget, 1e6))
    low, high = stats.poisson.ppf([0.001, 0.999], [0.4 * size / budget, size / budget])
    assert low <= alarms(poisson((1, size)), budget=budget) <= high


def test_the_users_delay_cost_overrides_the_budget():
    counts = poisson((1, 5000))
    assert alarms(counts, budget=1e9, shiryaev=ShiryaevOptions(delay_cost=0.034)) > 30


def test_a_doubled_rate_is_found_quickly_and_placed_within_its_interval():
    delays, covered = [], []
    for seed in range(200):
        found = detect(poisson((1, 2000), (2, 300), seed=seed), budget=1e4)
        for at, detection in [(at, d) for at, d in found if at >= 2000 and d.what == "changed"][:1]:
            delays.append(at - 2000)
            covered.append(detection.interval[1] <= at - 2000 <= detection.interval[0])
    assert len(delays) >= 195
    assert np.median(delays) <= 28
    assert np.mean(covered) >= 0.9


def test_counts_steadier_than_poisson_show_a_smaller_step():
    rng = np.random.default_rng(0)
    [(at, _)] = detect(np.append(rng.binomial(60, 0.98, 1000), rng.binomial(60, 0.93, 300)))
    assert 1000 < at < 1030  # As Poisson counts it would take 200 samples.


def test_a_small_change_is_found_beyond_the_exact_candidates():
    [(at, detection)] = detect(poisson((0.02, 20_000), (0.06, 3000)))
    assert detection.ago > 256
    assert detection.interval[1] <= at - 20_000 <= detection.interval[0]


def test_isolated_spikes_on_a_silent_channel_raise_nothing():
    counts = np.zeros(50_000)
    counts[[5, 15_000, 40_000]] = 1000
    assert detect(counts, budget=1e4) == []


@pytest.mark.parametrize("spike", [1e6, 3.4e38])
def test_spikes_in_the_warm_up_neither_alarm_nor_blind(spike):
    counts = poisson((5, 400), (10, 100))
    counts[[3, 11]] = spike
    [(at, _)] = detect(counts)
    assert 400 < at < 430


def test_the_fall_in_coal_mining_disasters_is_placed_around_1890():
    years, counts = np.loadtxt(public_data("coal_yearly.csv"), delimiter=",", skiprows=1).T
    found = detect(counts, budget=1000)
    assert story(found) == ["changed down"]
    assert 1885 <= years[found[0][0] - found[0][1].ago] <= 1900
