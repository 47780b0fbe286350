"""Rates of counts, and of counters with their wraps, resets and irregular readings."""

import numpy as np
import pytest

from tests.checks.driving import (
    Tag,
    alarms,
    detections,
    fewest,
    poisson,
    standing,
    story,
    timed,
    watch,
    without_spikes,
)
from tests.support.daemon import T0

STEP = poisson((50, 2000), (70, 100))
RAISED_AND_RETURNED = ["rate raised", "rate returned"]


def count(values, budget=1e6, **settings):
    return watch(values, budget, kind="count", **settings)


def counter(totals, times=None, **settings):
    times = np.arange(len(totals)) if times is None else times
    events = timed(totals, T0 + times, kind="counter", false_alarm_every=10**6, **settings)
    return [it for it in events if it.change != "stale"]


def test_a_step_is_described_and_its_end_is_a_return():
    events = count(poisson((50, 500), (500, 100), (50, 500)))
    assert alarms(events) == RAISED_AND_RETURNED
    step = events[0]
    assert (step.detector, step.direction, step.changed_index) == ("shiryaev", "up", 500)
    assert step.detected_index <= 503
    assert (step.before, step.after) == pytest.approx((50, 500), rel=0.1)
    assert step.log_bayes_factor > step.log_threshold


def test_a_second_step_soon_after_the_first_is_a_change_of_its_own():
    _, second = detections(count(poisson((50, 1000), (78, 50), (113, 200))))
    assert 1050 < second.detected_index < 1065


def test_a_drift_is_one_change_that_is_updated_now_and_then():
    rates = np.append(np.full(1000, 20), np.linspace(20, 60, 3000))
    first, *later = story(count(np.random.default_rng(0).poisson(rates)))
    assert (first, set(later)) == ("rate raised", {"rate drift"})
    assert len(later) < 12


@pytest.mark.parametrize("baseline", [None, 0.0])
def test_a_silent_channel_alarms_when_events_start_and_returns_when_they_end(baseline):
    events = count(poisson((0, 3000), (3, 200), (0, 200)), baseline=baseline)
    assert alarms(without_spikes(events)) == RAISED_AND_RETURNED


def test_a_line_that_stops_and_starts_again():
    events = count(poisson((20, 500), (0, 200), (20, 200)))
    assert (alarms(events), events[0].direction) == (RAISED_AND_RETURNED, "down")


def test_counts_steadier_than_poisson_show_a_smaller_step():
    rng = np.random.default_rng(0)
    counts = np.append(rng.binomial(60, 0.98, 1000), rng.binomial(60, 0.93, 300))
    [step] = detections(without_spikes(count(counts)))
    assert 1000 < step.detected_index < 1030  # As Poisson counts it would take 200 samples.


def test_a_small_change_of_a_low_rate_is_found_and_placed():
    [step] = detections(count(poisson((0.02, 20_000), (0.06, 3000))))
    assert step.changed_interval[0] <= 20_000 <= step.changed_interval[1]


def test_clumped_counts_raise_one_alarm_for_a_tenfold_rate():
    rng = np.random.default_rng(0)
    rates = np.repeat([20, 200], [2000, 400]) * rng.gamma(10, 0.1, (10, 2400))
    stories = {tuple(alarms(without_spikes(count(run)))) for run in rng.poisson(rates)}
    assert stories == {("rate raised",)}


def test_isolated_spikes_on_a_silent_channel_leave_no_alarm():
    counts = np.zeros(50_000)
    counts[[5, 15_000, 40_000]] = 1000
    assert standing(without_spikes(count(counts, 1e4))) == []


@pytest.mark.parametrize("mark", [65535, 3.4e38])
@pytest.mark.parametrize(
    "places", [[3, 11], [3, 7, 11, 15], [60, 61, 62], [60, 61, 62, 63]], ids=str
)
def test_huge_early_counts_hide_no_later_step(places, mark):
    counts = poisson((50, 120), (150, 30))
    counts[places] = mark
    assert [it.changed_index for it in detections(count(counts), 100, change="rate")] == [120]


@pytest.mark.parametrize(("before", "after"), [(0.3, 1.5), (1, 3), (50, 71), (50, 35)])
def test_an_early_change_is_not_learned_as_noise(before, after):
    runs = (poisson((before, 60), (after, 600), seed=seed) for seed in range(20))
    found = [detections(count(run, 2.6e7), change="rate") for run in runs]
    ways = [it[0].direction for it in found if it]
    assert ways.count("up" if after > before else "down") >= fewest(20, 0.95)


def test_small_steps_add_up_to_min_shift():
    events = count(poisson((50, 500), (55, 300), (60, 300), (70, 300), (50, 100)), min_shift="30%")
    assert alarms(events) == RAISED_AND_RETURNED
    assert 1100 < events[0].detected_index < 1250
    assert events[0].before == pytest.approx(50, abs=1.5)


def test_a_rate_well_inside_min_shift_has_returned():
    events = count(poisson((50, 500), (100, 200), (70, 300)), min_shift=30)
    assert alarms(events) == RAISED_AND_RETURNED


def test_the_other_direction_is_not_reported():
    events = count(poisson((50, 500), (25, 300), (50, 300), (75, 300), (25, 99)), direction="up")
    assert alarms(events) == RAISED_AND_RETURNED
    assert events[0].detected_index >= 1100


def test_nothing_is_reported_unless_rate_is_among_the_changes():
    assert count(poisson((5, 500), (50, 100)), changes=["stuck"]) == []


def test_a_channel_that_starts_off_its_known_baseline_alarms_until_it_gets_there():
    events = count(poisson((15, 200), (5, 200)), baseline=5.0)
    assert alarms(events) == RAISED_AND_RETURNED
    assert events[0].before == pytest.approx(5)
    assert events[0].changed_index < 10


@pytest.mark.parametrize("baseline", [None, 5.0])
def test_an_accepted_rate_is_the_new_normal(baseline):
    tag = Tag(kind="count", baseline=baseline).play(poisson((5, 500), (20, 200)))
    tag.answer("accept", "rate")
    [fall] = detections(tag.play(poisson((20, 200), (5, 100), seed=1)).events, 700)
    assert (fall.direction, fall.changed_index) == ("down", pytest.approx(900, abs=2))


def assert_only_the_step(events):
    assert alarms(events) == ["rate raised"]
    assert (events[0].direction, 2000 <= events[0].detected_index < 2020) == ("up", True)


@pytest.mark.parametrize(("modulus", "bits"), [(5000, None), (5000, 16), (256, 8), (256, None)])
def test_resets_and_wraps_are_no_change(modulus, bits):
    assert_only_the_step(counter(np.cumsum(STEP) % modulus, counter_bits=bits))


def test_a_reading_that_drops_to_zero_once_is_no_change():
    totals = 1e6 + np.cumsum(STEP)
    totals[[7, 900]] = 0
    assert_only_the_step(counter(totals))


@pytest.mark.parametrize(("unit", "offset"), [(1e-3, 9120.5), (3.6e6, 0), (1, 1e9)])
def test_results_do_not_depend_on_the_unit_or_the_first_reading(unit, offset):
    [plain] = detections(counter(np.cumsum(STEP)))
    [other] = detections(counter(offset + unit * np.cumsum(STEP)))
    assert (other.detected_index, other.changed_index) == (
        plain.detected_index,
        plain.changed_index,
    )
    assert other.after == pytest.approx(plain.after * unit, rel=1e-4)


def test_unequal_intervals_are_exposure_and_the_rate_is_per_second():
    rng = np.random.default_rng(0)
    seconds = rng.exponential(20, 2100)
    seconds[1000:1500] *= 30
    counts = rng.poisson(seconds * np.where(np.arange(2100) < 2000, 2.0, 3.0))
    events = counter(np.cumsum(counts), np.cumsum(seconds))
    assert_only_the_step(events)
    assert events[0].before == pytest.approx(2, rel=0.03)


def test_a_counter_that_reports_each_event_shows_its_rate_in_the_spacing():
    rng = np.random.default_rng(0)
    times = np.cumsum(np.append(rng.exponential(10, 2000), rng.exponential(3, 300)))
    [step] = detections(counter(np.arange(2300), times))
    assert (step.change, step.direction, step.detected_index > 2000) == ("rate", "up", True)
    assert step.before == pytest.approx(0.1, rel=0.1)


def test_a_noiseless_meter_is_quiet_until_its_rate_moves():
    rates = np.append(np.full(2000, 0.1), np.full(100, 0.12))
    assert_only_the_step(counter(9120.5 + np.cumsum(rates)))


def test_readings_that_are_held_up_and_a_clock_that_is_set_back_are_no_change():
    times = np.arange(2100.0)
    times[300:330] = 329.5 + np.arange(30) * 1e-3  # Held up by the network, stamped on arrival.
    times[800:] -= 500
    [step] = detections(counter(np.cumsum(STEP), times))
    assert (step.direction, step.before) == ("up", pytest.approx(50, rel=0.02))


def test_failed_readings_of_a_stopped_counter_are_no_production():
    totals = 1e6 + np.cumsum(poisson((5, 1000), (0, 1000)))
    totals[1500:1560:6] = 0
    assert alarms(counter(totals)) == ["rate raised"]


@pytest.mark.parametrize("burst", [5, 30])
def test_a_stop_shows_though_readings_come_in_bursts_from_the_start(burst):
    at = np.arange(3000)
    times = at // burst * burst + at % burst * 1e-3
    [stop] = detections(counter(np.cumsum(poisson((20, 2000), (0, 1000))), times))
    assert (stop.direction, 2000 < stop.detected_index < 2000 + 15 * burst) == ("down", True)


@pytest.mark.parametrize("seed", range(5))
def test_network_stalls_are_no_change_to_a_regular_counter(seed):
    rng, times = np.random.default_rng(seed), np.arange(6000.0)
    for start, length in zip(rng.integers(50, 5900, 12), rng.integers(5, 60, 12), strict=True):
        times[start : start + length] = start + length - 0.5 + np.arange(length) * 1e-3
    assert story(counter(np.floor(20.3 * np.arange(6000)), np.maximum.accumulate(times))) == []


@pytest.mark.parametrize(("rate", "case", "within"), [(0.37, 1, 200), (2, 24, 700)])
def test_a_regular_counter_that_slows_is_found_though_it_moves_in_steps(rate, case, within):
    made = np.cumsum(np.append(np.full(4000, rate), np.full(within, 0.7 * rate)))
    [step] = detections(counter(made // case * case))
    assert (step.direction, step.detected_index > 4000) == ("down", True)
