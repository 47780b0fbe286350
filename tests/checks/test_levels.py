"""One physical event gives one alarm of the right kind, and its end clears it."""

import numpy as np
import pytest

from benchmarks.scorecard.signals import LEVELS, arma, gaussian, rounded, spiked
from tests.checks.driving import (
    Tag,
    alarms,
    detections,
    fewest,
    levels,
    noise,
    noisy,
    standing,
    story,
    watch,
    without_spikes,
)

DEFAULT = 30 * 86400
RAISED_AND_RETURNED = ["level raised", "level returned"]


def began(events):
    return [it.changed_index for it in detections(events)]


@pytest.mark.parametrize("quiet", [40, 100, 200])
def test_a_big_step_after_a_short_start_is_one_alarm(quiet):
    for seed in range(10):
        events = watch(noisy((quiet, 20), (300, 35), seed=seed), DEFAULT)
        assert alarms(events) == ["level raised"]
        assert (events[0].changed_index, events[0].direction) == (quiet, "up")
        assert (events[0].before, events[0].after) == pytest.approx((20, 35), abs=2)


@pytest.mark.parametrize("name", ["AR(1) 0.8", "ARMA(1,1) 0.7, 0.4", "Held for 5 samples"])
@pytest.mark.parametrize(("quiet", "size"), [(50, 8), (100, 6), (200, 4), (300, 3), (500, 2)])
def test_a_young_channels_lasting_step_is_reported_and_not_learned_as_noise(name, quiet, size):
    runs = LEVELS[name](np.random.default_rng(11), 20 * (quiet + 400)).reshape(20, -1)
    stories = [alarms(watch(it + levels((quiet, 0), (400, size)), DEFAULT)) for it in runs]
    assert stories.count(["level raised"]) >= fewest(20, 0.8)


def test_a_step_inside_the_warm_up_hides_no_later_step():
    [step] = detections(watch(noisy((16, 30), (1000, 0), (50, 6)), DEFAULT), 100)
    assert (step.changed_index, step.before, step.after) == pytest.approx((1016, 0, 6), abs=1.5)


def test_a_start_that_settles_leaves_no_alarm():
    rng, settling = np.random.default_rng(13), 20 * np.exp(-np.arange(600) / 15)
    quiet = [not standing(watch(arma([0.5])(rng, 600) + settling, DEFAULT)) for _ in range(20)]
    assert sum(quiet) >= fewest(20, 0.95)


def test_a_violent_start_hides_no_later_step():
    values = noise(1000) * levels((40, 1000), (960, 1)) + levels((950, 0), (50, 6))
    assert [it.changed_index for it in detections(watch(values), 950, change="level")] == [950]


def test_a_young_channel_shows_tripled_noise():
    runs = (noise(250, seed) * levels((100, 1), (150, 3)) for seed in range(20))
    assert sum(bool(detections(watch(it), change="spread")) for it in runs) >= fewest(20, 0.75)


def test_a_second_step_soon_after_the_first_is_found():
    for seed in range(10):
        events = watch(noisy((1000, 0), (50, 4), (200, 8), seed=seed))
        assert began(events) == pytest.approx([1000, 1050], abs=2)


def test_a_return_clears_and_a_partial_one_does_not():
    events = watch(noisy((1000, 0), (300, 10), (300, 5), (300, 0)))
    [end] = [it for it in events if it.event == "cleared"]
    assert 1600 < end.detected_index < 1640
    assert end.after == pytest.approx(5, abs=1)


def test_a_brief_visit_to_the_normal_level_is_no_return():
    runs = (noisy((500, 0), (200, 10), (7, 0), (200, 10), seed=seed) for seed in range(20))
    assert sum("level returned" not in story(watch(it)) for it in runs) >= fewest(20, 0.9)


def test_a_return_with_a_lag_leaves_no_alarm():
    means = levels((600, 0), (300, 12), (900, 0))
    means = np.convolve(means, np.exp(-np.arange(1800) / 15) / 15)[:1800]
    for seed in range(10):
        events = watch(means + noise(1800, seed))
        assert (standing(events, 800), standing(events)) == (["level"], [])


@pytest.mark.parametrize("slope", [0.002, 0.02, 1])
def test_a_steady_drift_is_one_alarm_with_a_few_updates(slope):
    first, *rest = story(watch(noise(6000) + slope * np.arange(-1000, 5000).clip(0)))
    assert first == "level raised"
    assert set(rest) == {"level drift"}
    assert len(rest) < 15


def test_a_held_channels_drift_is_one_alarm():
    values = LEVELS["Held for 5 samples"](np.random.default_rng(0), 1900)
    assert alarms(watch(values + 0.02 * np.arange(-1000, 900).clip(0))) == ["level raised"]


def test_a_step_after_a_drift_has_ended_is_found():
    values = noisy((4000, 0), (100, 5)) + 0.05 * np.arange(-1000, 3100).clip(0, 1000)
    assert began(watch(values))[-1] == pytest.approx(4000, abs=2)


def test_a_slow_signal_that_leaves_its_range_is_found():
    values = arma([0.98])(np.random.default_rng(0), 2400) + np.arange(-2000, 400).clip(0, 150) / 10
    assert alarms(watch(values, 1e5))[0] == "level raised"


def test_the_interval_of_a_slight_step_holds_its_start():
    found = (detections(watch(noisy((3000, 0), (1500, 0.35), seed=seed))) for seed in range(20))
    intervals = [it[0].changed_interval for it in found if it]
    assert len(intervals) >= fewest(20, 0.9)
    assert sum(low <= 3000 <= high for low, high in intervals) >= fewest(len(intervals), 0.95)


@pytest.mark.parametrize(("factor", "direction"), [(4, "up"), (0.25, "down")])
def test_noise_that_changes_and_comes_back(factor, direction):
    events = without_spikes(watch(noise(3000) * levels((1000, 1), (1000, factor), (1000, 1))))
    assert alarms(events) == ["spread raised", "spread returned"]
    assert events[0].direction == direction
    assert (events[0].before, events[0].after) == pytest.approx((1, factor), rel=0.4)


def test_noise_that_grows_is_seldom_taken_for_a_step():
    runs = (noise(1200, seed) * levels((1000, 1), (200, 4)) for seed in range(30))
    assert sum(not detections(watch(it, 1e4), 1000, change="level") for it in runs) >= fewest(
        30, 0.9
    )


def test_a_step_is_found_in_noise_that_has_just_grown():
    values = noise(1500) * levels((1000, 1), (500, 4)) + levels((1150, 0), (350, 20))
    assert alarms(without_spikes(watch(values))) == ["spread raised", "level raised"]


@pytest.mark.parametrize("period", [5, 20, 100])
def test_a_loop_that_oscillates_keeps_an_alarm_without_one_for_each_swing(period):
    events = watch(noise(4000) + 6 * np.sin(np.arange(-1000, 3000).clip(0) * 2 * np.pi / period))
    assert all(standing(events, at) for at in range(1200, 4000, 50))
    assert sum(it.event == "raised" for it in events) <= 4


@pytest.mark.parametrize("name", ["Gaussian", "AR(1) 0.97", "Rounded to 2σ", "Held for 5 samples"])
def test_a_freeze_is_stuck_and_nothing_else(name):
    values = LEVELS[name](np.random.default_rng(3), 2000)
    values[1000:1500] = values[1000]
    events = watch(values)
    assert alarms(events) == ["stuck raised", "stuck returned"]
    assert events[0].changed_index == pytest.approx(1000, abs=10)


def test_a_coarse_channel_that_freezes_off_its_mean_is_only_stuck():
    rng, frozen = np.random.default_rng(0), levels((600, 0), (200, 1))
    runs = (rounded(gaussian, 1)(rng, 800) * (1 - frozen) + 2 * frozen for _ in range(20))
    assert sum(standing(watch(it)) == ["stuck"] for it in runs) >= fewest(20, 0.9)


def test_a_source_that_sends_only_changes_is_never_stuck():
    values = noise(1000) * levels((500, 1), (500, 0))
    assert detections(watch(values), change="stuck")
    assert not detections(watch(values, on_change=True), change="stuck")


def test_a_setpoint_is_never_stuck_and_each_move_is_a_level_change():
    events = watch(levels((100, 5), (50, 6), (3000, 7), (3000, 5)))
    assert alarms(events) == ["level raised", "level further_change", "level returned"]
    moves = [(it.changed_index, it.before, it.after) for it in detections(events)]
    assert moves == [pytest.approx(it) for it in [(100, 5, 6), (150, 6, 7)]]


def test_a_spike_on_a_constant_channel_is_only_a_spike():
    assert alarms(watch(levels((1100, 5), (1, 900), (300, 5)))) == [
        "spike raised",
        "spike returned",
    ]


def test_a_constant_channel_that_comes_alive_has_an_alarm_until_it_rests():
    events = watch(noise(2000) * levels((500, 0), (500, 1), (1000, 0)))
    assert (len(standing(events, 999)), standing(events)) == (1, [])


def test_a_machine_that_starts_and_stops():
    values = (20 + noise(3000)) * levels((500, 0), (1000, 1), (1500, 0))
    assert alarms(watch(values)) == RAISED_AND_RETURNED


def test_an_analyser_that_holds_for_long_is_learned():
    events = watch(np.repeat(noise(200), 60))
    assert not detections(events, 20 * 60)
    assert not standing(events)


def test_bursts_that_keep_coming_hide_no_step():
    values = spiked(gaussian, 0.002, 6)(np.random.default_rng(0), 10_000)
    events = without_spikes(watch(values + levels((9500, 0), (500, 10))))
    assert not detections(events, 1000, 9500)
    assert detections(events, 9500, 9530, "level")


def test_a_burst_that_is_over_does_not_move_a_later_step():
    runs = (noisy((960, 0), (4, 50), (36, 0), (100, 2), seed=seed) for seed in range(12))
    found = (detections(watch(it), 1000, change="level") for it in runs)
    assert sum(any(abs(it.changed_index - 1000) < 10 for it in each) for each in found) >= fewest(
        12, 0.9
    )


@pytest.mark.parametrize("pace", [1, 0.3, 0.1])
def test_a_noiseless_wave_is_quiet_until_it_steps(pace):
    events = watch(np.sin(pace * np.arange(5000)) + levels((4500, 0), (500, 40)))
    assert [it.changed_index for it in detections(events, 1000)] == [4500]
    assert not standing(events, 4499)


def test_the_page_follows_the_channel():
    tag = Tag().play(noisy((10, 50)))
    assert (tag.row().state, tag.row().baseline) == ("learning", None)
    quiet = tag.play(noisy((1000, 50))).row()
    assert quiet.state == "normal"
    assert (quiet.baseline, quiet.noise) == pytest.approx((50, 1), abs=0.15)
    assert quiet.evidence < quiet.threshold
    assert quiet.evidence < tag.play(noisy((4, 53))).row().evidence


def test_a_return_restores_what_was_known_of_the_level():
    row = Tag().play(noisy((2000, 0), (100, 8), (60, 0))).row()
    assert (row.baseline, row.noise) == pytest.approx((0, 1), abs=0.15)


@pytest.mark.parametrize("least", [5, "5%"])
def test_small_steps_add_up_to_min_shift(least):
    values = noisy((1000, 100), (500, 102), (500, 104), (500, 107), (500, 101))
    events = watch(values, min_shift=least)
    assert alarms(events) == RAISED_AND_RETURNED
    assert 2000 < events[0].detected_index < 2050
    assert events[0].before == pytest.approx(100, abs=0.2)


def test_an_alarm_stands_until_the_level_is_well_inside_min_shift():
    events = watch(noisy((500, 0), (200, 6), (300, 4.3), (300, 2)), min_shift=5)
    assert alarms(events) == RAISED_AND_RETURNED
    assert standing(events, 999)


def test_the_other_direction_is_not_reported():
    events = watch(noisy((1000, 0), (500, -5), (500, 0), (500, 5)), direction="up")
    assert alarms(events) == ["level raised"]
    assert events[0].detected_index >= 2000


@pytest.mark.parametrize("change", ["level", "spread", "stuck"])
def test_only_the_changes_asked_for_are_reported(change):
    values = noise(4000) * levels((2000, 1), (1000, 5), (1000, 0)) + levels((1000, 0), (3000, 9))
    assert {it.change for it in watch(values, changes=[change])} == {change}


def test_a_known_baseline_finds_a_channel_that_starts_wrong():
    events = watch(noisy((300, 14), (300, 10)), baseline=10.0)
    assert alarms(events) == RAISED_AND_RETURNED
    assert events[0].before == pytest.approx(10)


def test_a_change_of_spread_keeps_a_known_baseline():
    tag = Tag(baseline=0.0).play(noise(1100) * levels((1000, 1), (100, 4)))
    assert tag.row().baseline == pytest.approx(0, abs=1e-6)


def test_known_noise_shortens_the_warm_up():
    assert alarms(watch(noisy((15, 0), (15, 8)), baseline=0.0, noise=1.0)) == ["level raised"]


def test_the_learned_cutoff_asks_for_a_step_like_those_seen():
    found = {}
    for cutoff in ("budget", "learned"):
        values = noisy((600, 0), (200, 8), (1200, 0), (300, 2), (300, 0), (300, 12))
        events = watch(values, bms={"cutoff": cutoff}, refit={"every": 200})
        found[cutoff] = [it.changed_index for it in detections(events, 2000)]
    assert found["budget"] == pytest.approx([2000, 2600], abs=5)
    assert found["learned"] == [2600]


def test_a_greater_cutoff_learned_since_clears_no_alarm():
    values = noisy((600, 0), (300, 10), (30, 50), (2500, 10))
    events = watch(values, bms={"cutoff": "learned"}, refit={"every": 200})
    assert "level" in standing(events)
    assert "cleared" not in [it.event for it in events if it.change == "level"]


def test_an_accepted_level_is_the_new_normal():
    tag = Tag().play(noisy((500, 0), (300, 6)))
    tag.answer("accept", "level")
    tag.play(noisy((300, 6), (300, 0), seed=1))
    assert alarms(tag.events) == ["level raised", "level accepted", "level raised"]
    assert detections(tag.events)[-1].before == pytest.approx(6, abs=0.3)


@pytest.mark.parametrize("change", ["spread", "stuck"])
def test_an_accepted_change_is_not_raised_again(change):
    factor = 5 * (change == "spread")
    tag = Tag().play(noise(1000) * levels((500, 1), (500, factor)))
    tag.answer("accept", change)
    assert not detections(tag.play(factor * noise(1000, 1)).events, 1000)
