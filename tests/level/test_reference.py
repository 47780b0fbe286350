"""The kernels against slow versions written from the formulas."""

import functools
import math

import numpy as np
import pytest
from scipy import linalg, special, stats

from benchmarks.scorecard.signals import arma
from cpstream.checks.shift.bayes import PRIOR_UNIT, PRIORS, log_bayes_factor
from cpstream.config.detectors import BmsOptions
from cpstream.detectors.level.state import SHORT_WINDOWS
from tests.level.driving import noise, noisy, watch
from tests.models.bms_reference import DENSITIES


def paper_log_r(prior, window):
    """R of section 2.4, for deviations from the baseline that have unit variance."""
    window, unit = np.asarray(window) * math.sqrt(0.5), 1.0
    if prior == "scaled":
        prior, unit = "inverse_moment", PRIOR_UNIT * math.sqrt(0.5 / len(window))
    shifts = np.linspace(-20, 20, 1001)
    gains = (window**2).sum() - ((window - shifts[:, None] * unit) ** 2).sum(axis=1)
    return special.logsumexp(gains, b=densities(prior) * 0.04)


@functools.cache
def densities(prior):
    return np.array([DENSITIES[prior](mu) for mu in np.linspace(-20, 20, 1001)])


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(("length", "shift"), [(5, 0), (12, 1), (40, -1.1), (7, 3), (5, 20)])
def test_the_bayes_factor_is_the_papers(prior, length, shift):
    window = shift + noise(length)
    ours = log_bayes_factor(prior, window.mean() * math.sqrt(length), length)
    assert ours == pytest.approx(paper_log_r(prior, window), abs=0.02)


def test_non_local_priors_favour_no_change_ever_more_strongly():
    for prior, power in (("local", 0.5), ("moment", 2.5)):
        fall = log_bayes_factor(prior, 0, 20) - log_bayes_factor(prior, 0, 200)
        assert fall == pytest.approx(power * math.log(10), rel=0.02)
    assert log_bayes_factor("inverse_moment", 0, 200) < -100


@pytest.mark.parametrize("prior", PRIORS)
def test_the_alarm_comes_when_the_papers_r_on_the_raw_values_reaches_the_cutoff(prior):
    """An old channel in white noise has little doubt to allow for, so its limits are near R's."""
    values, lags = noise(20_400, seed=3), []
    for start in range(20_000, 20_300, 60):
        fresh = values[start : start + 80] + 1.3
        at, found = watch(
            np.append(values[:start], fresh), 1e6, bms=BmsOptions(prior=prior)
        ).changes[0]
        for end in range(1, 80):
            seen = np.append(values[:start], fresh[:end])[-40:].clip(-2.5, 2.5)
            if max(paper_log_r(prior, seen[-n:]) for n in SHORT_WINDOWS) >= found.log_threshold:
                break
        lags.append(at + 1 - start - end)
        assert found.log_bayes_factor >= found.log_threshold
    assert 0 <= np.median(lags) <= 3


@pytest.mark.parametrize("prior", PRIORS)
def test_every_prior_spends_the_same_budget(prior):
    found = watch(noise(300_000), 3e3, bms=BmsOptions(prior=prior), changes=frozenset({"level"}))
    assert 100 / 4 <= len(found.changes) <= stats.poisson.ppf(0.999, 65)


def test_a_small_step_is_a_change_under_a_local_prior_and_none_under_the_inverse_moment():
    values = noisy((5000, 0), (1000, 0.5))
    stories = [
        watch(values, 1e5, bms=BmsOptions(prior=it)).story for it in ("local", "inverse_moment")
    ]
    assert stories == [["level changed"], []]


@pytest.mark.parametrize("prior", PRIORS)
def test_the_evidence_is_that_of_the_step_and_grows_with_it(prior):
    for size in (3, 8, 20):
        values = noisy((5000, 0), (30, size))
        at, found = watch(values, bms=BmsOptions(prior=prior)).found[0]
        expected = paper_log_r(prior.replace("scaled", "inverse_moment"), values[5000 : at + 1])
        assert found.log_bayes_factor == pytest.approx(expected, rel=0.15)
    great = watch(noisy((5000, 0), (30, 100)), bms=BmsOptions(prior=prior)).found[0][1]
    assert great.log_bayes_factor > 20 * found.log_bayes_factor


def test_the_autoregression_agrees_with_yule_walker():
    values = arma([0.6, -0.3])(np.random.default_rng(2), 8000)
    s = watch(values).bank.tables["level"].rows[0]
    covariances = np.array([values[lag:] @ values[: len(values) - lag] for lag in range(3)]) / 8000
    expected = linalg.solve_toeplitz(covariances[:2], covariances[1:])
    error = 3 / math.sqrt(4000)  # The two weigh the same readings differently.
    assert s.noise.coefficients[:2] == pytest.approx(expected, abs=error)
    assert s.noise.sigma**2 == pytest.approx(covariances[0] - expected @ covariances[1:], rel=error)


def test_a_step_is_placed_where_least_squares_puts_it():
    for seed in range(10):
        values = noisy((240, 0), (100, 2), seed=seed)
        at, found = watch(values, 1e5).changes[0]
        seen = values[: at + 1]
        misfit = [seen[:k].var() * k + seen[k:].var() * (len(seen) - k) for k in range(2, at)]
        assert at - found.interval[0] <= 2 + np.argmin(misfit) <= at - found.interval[1]
        assert misfit[at - found.ago - 2] - min(misfit) < 1
