import numpy as np
import pytest

from cpstream.models.job import Limited, RefitJob
from cpstream.models.refit import run_refit
from tests.models.alarm_jobs import ONSET, alarm_job
from tests.models.bms_reference import autoregressive


@pytest.fixture
def rng():
    return np.random.default_rng(16)


def refit(values, alarm=None, model="bms", **more):
    values = np.asarray(values, float).tolist()
    return run_refit(RefitJob("tag", 0, model, {}, False, 1000, values, 1e4, alarm, **more))


@pytest.mark.parametrize("noise", ["normal", "AR(1) 0.5", "counts"])
def test_true_alarms_are_confirmed_in_an_interval_that_covers_the_change(rng, noise):
    verdicts = [run_refit(alarm_job(rng, noise, 1)).verdict for _ in range(100)]
    spans = [verdict.interval for verdict in verdicts if verdict.confirmed]
    assert len(spans) + sum(verdict.too_soon for verdict in verdicts) >= 95
    assert len(spans) >= 60
    assert np.mean([low <= ONSET <= high for low, high in spans]) >= 0.9


@pytest.mark.parametrize("noise", ["normal", "AR(1) 0.5", "counts"])
def test_at_most_a_fifth_of_false_alarms_are_confirmed(rng, noise):
    assert sum(run_refit(alarm_job(rng, noise, 0)).verdict.confirmed for _ in range(60)) <= 12


def test_the_samples_that_raised_an_alarm_cannot_confirm_it(rng):
    values = rng.normal(size=440) + np.repeat([0, 3, -0.5], [400, 20, 20])
    verdict = refit(values, alarm=1400, first_unseen=1420).verdict
    assert (verdict.confirmed, verdict.too_soon) == (False, False)
    assert refit(values[:420], alarm=1400, first_unseen=1420).verdict.too_soon
    assert refit(values[:420], alarm=1400, first_unseen=1405).verdict.confirmed


def test_the_tail_of_a_burst_confirms_nothing(rng):
    values = rng.normal(size=424) + np.repeat([0, 20, -0.5], [400, 13, 11])
    assert not refit(values, alarm=1400, first_unseen=1406).verdict.confirmed


def test_a_jolt_that_fades_is_not_confirmed_and_a_jump_that_stays_is(rng):
    noise, since = autoregressive(rng, 440, 0.9), np.maximum(np.arange(440) - 400, -1)
    fading = noise + 25 * 0.9**since * (since >= 0)
    assert not refit(fading, alarm=1400, first_unseen=1408).verdict.confirmed
    walk = np.cumsum(rng.normal(size=440)) + 200 * (since >= 0)
    assert refit(walk, alarm=1400, first_unseen=1408).verdict.confirmed


def test_a_change_elsewhere_does_not_confirm_an_alarm(rng):
    result = refit(rng.normal(size=600) + np.repeat([0, 5], 300), alarm=1570)
    assert not result.verdict.confirmed
    assert [segment.start for segment in result.segments] == [1000, 1300]


@pytest.mark.parametrize("alarm", [0, 1000, 1099, 1100, 9000])
def test_an_alarm_at_or_beyond_the_ends_is_not_confirmed(rng, alarm):
    assert not refit(rng.normal(size=100), alarm).verdict.confirmed


def test_a_runaway_ramp_is_confirmed(rng):
    values = rng.normal(size=440) + 3 * np.maximum(np.arange(440) - 400, 0)
    assert refit(values, alarm=1401).verdict.confirmed


def test_gaps_keep_the_channels_indexes_and_widen_the_interval(rng):
    values = rng.normal(size=300) + np.repeat([0, 9], [200, 100])
    values[:3] = values[196:202] = values[-2:] = np.nan
    result = refit(values, alarm=1202)
    assert (result.verdict.index, result.verdict.interval) == (1202, (1196, 1202))
    assert [(each.start, each.stop) for each in result.segments] == [(1000, 1202), (1202, 1300)]


def test_the_segments_are_the_named_models_with_its_keys(rng):
    values = (rng.normal(size=300) + np.repeat([0, 20, 26], 100)).tolist()
    for changes, starts in ((1, [0, 100]), (2, [0, 100, 200])):
        job = RefitJob("tag", 0, "gibbs", {"changes": changes}, False, 0, values, 1e4)
        assert [segment.start for segment in run_refit(job).segments] == starts


def test_too_few_values_give_no_segments():
    assert refit([1, 2, np.nan, 3], alarm=1002).segments == []


@pytest.mark.parametrize("model", ["bms", "gibbs"])
def test_a_limit_is_watched_beside_the_model(rng, model):
    values = rng.normal(size=700) + np.repeat([0, 2], [450, 250])
    values[:50] = np.nan
    result = refit(values, model=model, limited=Limited(2, 1000, values.tolist()))
    assert result.exceedances.index == pytest.approx(1450, abs=10)
    assert result.exceedances.forecast == pytest.approx(0.5, abs=0.1)
    assert result.segments[-1].start == pytest.approx(1450, abs=5)
