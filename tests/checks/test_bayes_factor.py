"""The evidence of a level alarm against slow versions written from the formulas."""

import functools
import math

import numpy as np
import pytest
from scipy import special

from cpstream.checks.shift.bayes import log_bayes_factor, shares
from tests.checks.driving import detections, most_false_alarms, noise, noisy, watch
from tests.models.bms_reference import DENSITIES

PRIORS = ["scaled", "local", "moment", "inverse_moment"]
PRIOR_UNIT = 3.0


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
    ours = log_bayes_factor(prior, window.mean() * math.sqrt(length), (length + 1) / 2)
    assert ours == pytest.approx(paper_log_r(prior, window), rel=0.002, abs=0.02)


def test_non_local_priors_favour_no_change_ever_more_strongly():
    for prior, power in (("local", 0.5), ("moment", 2.5)):
        fall = log_bayes_factor(prior, 0, 10.5) - log_bayes_factor(prior, 0, 100.5)
        assert fall == pytest.approx(power * math.log(10), rel=0.02)
    assert log_bayes_factor("inverse_moment", 0, 100.5) < -100


@pytest.mark.parametrize("prior", PRIORS)
def test_every_prior_spends_some_of_the_budget_and_no_more(prior):
    found = detections(watch(noise(150_000), 2e3, bms={"prior": prior}), change="level")
    assert 0 < len(found) <= most_false_alarms(150_000, 2e3)


def test_a_local_prior_gives_more_of_the_budget_to_long_windows_than_the_inverse_moment():
    assert shares("local")[-2:].sum() > 10 * shares("inverse_moment")[-2:].sum()


@pytest.mark.parametrize("prior", PRIORS)
def test_the_evidence_has_passed_its_threshold_and_grows_with_the_step(prior):
    runs = (watch(noisy((5000, 0), (60, size)), bms={"prior": prior}) for size in (3, 20, 100))
    found = [detections(events, change="level")[0] for events in runs]
    assert all(it.log_bayes_factor >= it.log_threshold for it in found)
    assert found[0].log_bayes_factor < found[1].log_bayes_factor < found[2].log_bayes_factor


@pytest.mark.parametrize("prior", PRIORS)
def test_the_evidence_is_about_the_papers_for_the_samples_since_the_step(prior):
    """Its window is not the step's own, but is within a factor of four of it."""
    values = noisy((5000, 0), (60, 3))
    found = detections(watch(values, bms={"prior": prior}))[0]
    expected = paper_log_r(prior, values[5000 : found.detected_index + 1])
    assert expected / 4 < found.log_bayes_factor < 2 * expected


def test_a_step_is_placed_where_least_squares_puts_it():
    for seed in range(10):
        values = noisy((240, 0), (100, 2), seed=seed)
        found = detections(watch(values, 1e5))[0]
        seen = values[: found.detected_index + 1]
        splits = range(2, len(seen))
        misfit = [seen[:k].var() * k + seen[k:].var() * (len(seen) - k) for k in splits]
        assert found.changed_interval[0] <= 2 + np.argmin(misfit) <= found.changed_interval[1]
