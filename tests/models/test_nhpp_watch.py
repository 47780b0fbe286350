import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from cpstream.ingest.recent import WINDOW
from cpstream.models.nhpp.watch import watch_limit


def watch(values, limit, budget=1e4):
    return watch_limit(np.array(values, float), limit, budget)


@pytest.mark.parametrize("coefficient", [0, 0.8, 0.97])
@pytest.mark.parametrize("limit", [0, 2])
def test_false_alarms_take_at_most_a_quarter_of_the_budget(coefficient, limit):
    shocks = np.random.default_rng(0).normal(size=200_000)
    values = lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], shocks)
    alarms = floor = 0
    for stop in range(256, len(values), 256):
        start = max(floor, stop - WINDOW)
        if index := watch(values[start:stop], limit).index:
            alarms, floor = alarms + 1, start + index
    assert alarms <= stats.poisson.ppf(0.99, 0.25 * len(values) / 1e4)


@pytest.mark.parametrize("step", [1.5, 10])
def test_more_frequent_exceedances_are_found_and_forecast(step):
    values = np.random.default_rng(0).normal(size=768)
    values[500:] += step
    seen = watch(values, 2)
    assert seen.index == pytest.approx(500, abs=15)
    assert seen.before == pytest.approx(stats.norm.sf(2), abs=0.02)
    assert seen.forecast == seen.after == pytest.approx(stats.norm.sf(2 - step), abs=0.09)


def test_one_excursion_is_no_change_of_rate():
    values = np.random.default_rng(0).normal(size=768)
    values[-50:-38] = 9
    assert watch(values, 5).index is None


@pytest.mark.parametrize(("values", "share"), [([0, 2], 0.5), ([0] * 768, 0), ([2] * 768, 1)])
def test_short_or_one_sided_windows_only_give_a_forecast(values, share):
    seen = watch(values, 1)
    assert (seen.index, seen.forecast) == (None, share)
