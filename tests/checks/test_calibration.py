"""The calibration against slow versions, and against the rates that it promises."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from cpstream.checks import calibration
from cpstream.checks.calibration import BLOCKS, Blocks

WIDTH = 16
KNOWN = 1e9
"""Degrees of freedom of a deviation that is known."""


def filled(values):
    """The blocks and their table, with the greatest value in column 0 and the least in 1."""
    blocks, table = np.zeros(1, Blocks.layout)[0], np.zeros((BLOCKS, 2), np.float32)
    for part in np.reshape(values, (-1, WIDTH)):
        calibration.add(blocks, table, np.array([part.max(), -part.min()]), float(WIDTH))
    return blocks, table


def cutoff(values, run_length, mean=0.0, deviation=1.0, freedom=KNOWN):
    return calibration.cutoff(*filled(values), 0, mean, deviation, 1.0, freedom, run_length)


def noise(samples, seed=0):
    return np.random.default_rng(seed).normal(size=samples)


@pytest.mark.parametrize("parts", [1, 31, 32, 33, 64, 65, 250, 512])
def test_the_table_holds_the_extremes_of_equal_blocks(parts):
    values, length = noise(parts * WIDTH), WIDTH
    while length * BLOCKS < len(values):
        length *= 2
    slow = [values[at : at + length] for at in range(0, len(values), length)]
    blocks, table = filled(values)
    assert (blocks.filled, blocks.samples) == (len(slow), len(values))
    assert table[: len(slow)] == pytest.approx(np.array([(it.max(), -it.min()) for it in slow]))


def test_the_record_leaves_out_the_newest_samples():
    values = np.arange(30.0 * WIDTH)
    assert calibration.record(*filled(values), 0) == values[: 24 * WIDTH].max()


def test_what_happened_only_in_early_life_is_forgotten():
    values = noise(64_000)
    values[:1000] *= 50
    assert calibration.record(*filled(values[:4000]), 0) > 50
    assert calibration.record(*filled(values), 0) < 6


@pytest.mark.parametrize("span", [1, 4, 16, 64])
def test_a_running_mean_of_gaussian_noise_passes_its_cutoff_about_once_in_a_run_length(span):
    """A passage ends when the mean is back at 0. The formula is good to a factor of two."""
    weight, samples, run_length = 1 / span, 1_000_000, 5000.0
    means = lfilter([np.sqrt(weight * (2 - weight))], [1, weight - 1], noise(samples))
    above = np.flatnonzero(means > calibration.gaussian_cutoff(float(span), run_length))
    passages = len(np.unique(np.cumsum(means < 0)[above]))
    assert 0.5 < passages * run_length / samples < 2


@pytest.mark.parametrize("freedom", [30, 100, 1000])
def test_without_a_past_the_cutoff_is_students_quantile(freedom):
    known, unsure = (cutoff(noise(WIDTH), 1e4, freedom=float(it)) for it in (KNOWN, freedom))
    assert known == pytest.approx(stats.norm.isf(1e-4), rel=0.02)
    assert unsure == pytest.approx(stats.t.isf(1e-4, freedom), rel=0.03)


@pytest.mark.parametrize(
    "law",
    [stats.norm, stats.laplace, stats.expon, stats.t(5)],
    ids=["normal", "Laplace", "exponential", "t5"],
)
def test_the_cutoff_is_passed_about_once_in_a_run_length_whatever_the_tail(law):
    """The exact chance of passing each of 40 fitted cutoffs, averaged."""
    runs = law.rvs(size=(40, 4096), random_state=0)
    heights = np.array([cutoff(it, 1e4, law.mean(), law.std()) for it in runs])
    rates = 1e4 * law.sf(law.mean() + law.std() * heights)
    assert 0.1 < rates.mean() < 2 + 3 * stats.sem(rates)


def test_a_stricter_budget_never_lowers_the_cutoff():
    values = np.random.default_rng(0).standard_t(3, 4096)
    cutoffs = [cutoff(values, 10.0**power) for power in range(2, 13)]
    assert cutoffs == sorted(cutoffs)
    assert cutoffs[0] < cutoffs[-1]


def test_the_cutoff_is_the_same_in_other_units():
    values = np.random.default_rng(0).standard_t(3, 4096)
    assert cutoff(7 + values / 50, 1e5, 7.0, 1 / 50) == pytest.approx(cutoff(values, 1e5), 1e-3)


def test_the_ceiling_is_within_half_the_range_at_any_budget():
    margins = [calibration.ceiling_margin(10.0**power) for power in range(2, 20)]
    assert margins == sorted(margins)
    assert 0 < margins[0] < margins[-1] <= 0.5
