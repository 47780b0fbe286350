"""No rule, dismissal, clock or history keeps a plain fault from being reported."""

import re
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from cpstream.alarms.events import time_seconds
from cpstream.offline.replay import replay_values
from cpstream.status.views import ChannelViews
from tests.checks.driving import (
    Tag,
    answer,
    band,
    detections,
    levels,
    noise,
    noisy,
    pump,
    shown,
    standing,
    state,
    timed,
    wander,
)
from tests.checks.lines import ONSET, compressor, raised, rows, send
from tests.engine.rig import Rig
from tests.support.daemon import T0

SEEDS = range(3)
SHAPES = {
    "flat": lambda rng, n: rng.normal(100, 1, n),
    "wandering": lambda rng, n: 100 + 5 * wander(rng, n) + rng.normal(0, 0.2, n),
    "pump": pump,
    "cycle": lambda rng, n: rng.normal(100 + 10 * np.sin(np.arange(n) * 2 * np.pi / 200), 0.5),
}


def healthy(shape, length, seed=0):
    """The values, and their range."""
    values = SHAPES[shape](np.random.default_rng(seed), length)
    return values, np.ptp(values)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_drift_from_its_neighbours_is_raised_as_it_passes_min_shift(seed):
    columns = compressor(seed, ONSET + 3000, "abc")
    columns["b"][ONSET:] += np.linspace(0, 12, 3000)
    rig = send(Rig(inline_refits=True, min_shift=2), rows(columns))
    [alarm] = raised(rig)
    assert alarm.channel == "b"
    assert 1.5 < 12 * (alarm.detected_index - ONSET) / 3000 < 3
    assert alarm.id in rig.monitor.book.active


@pytest.mark.parametrize("growth", [1, 2000])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_dismissed_relation_fault_is_raised_when_it_grows(seed, growth):
    columns = compressor(seed, 4200, "abc")
    columns["b"][ONSET:] += 2 + 10 * np.clip(np.arange(-500, 2200) / growth, 0, 1)
    rig = send(Rig(inline_refits=True), rows(columns, 0, 1800))
    answer(rig, "dismiss", 1800, "relation")
    send(rig, rows(columns, 1800))
    _, again = raised(rig)
    assert again.channel == "b"
    assert 2000 <= again.detected_index < 2020 + growth / 2
    assert again.id in rig.monitor.book.active


@pytest.mark.parametrize("shape", ["flat", "wandering", "cycle"])
@pytest.mark.parametrize("seed", SEEDS)
def test_steps_below_min_shift_are_raised_once_they_add_up_to_it(shape, seed):
    values, _ = healthy(shape, 7000, seed)
    steps = np.clip((np.arange(7000) - 3500) // 500, 0, 6)
    events = replay_values(values + 50 * steps, min_shift=80)
    found = detections(events, 3000, change="level")
    assert found
    assert steps[found[0].detected_index] == 2
    assert "level" in standing(events)


def dismissed_glitch(seed):
    tag = Tag().play(noisy((2000, 100), seed=seed)).play(np.full(10, 32767.0))
    tag.answer("dismiss")
    return tag.play(noisy((1000, 100), seed=seed + 10))


@pytest.mark.parametrize("level", [200, 32767, 10**6])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_dismissed_glitch_does_not_cover_a_lasting_step(seed, level):
    tag = dismissed_glitch(seed).play(noisy((100, level), seed=seed + 20))
    assert "level" in tag.standing()
    assert state(tag) == "alarm"


@pytest.mark.parametrize("seed", SEEDS)
def test_a_dismissed_glitch_covers_its_like_and_the_page_says_which(seed):
    tag = dismissed_glitch(seed).play(np.full(10, 32767.0)).play(noisy((300, 100), seed=seed + 20))
    assert not detections(tag.events, 2010)
    [dismissal] = [it for it in shown(tag, "x", 1)[1].dismissed if it["change"] == "level"]
    low, high = dismissal["covers"]
    assert 200 < low < 32767 < high
    assert 10 <= dismissal["held_for"] <= 100


def with_gap(seed, gap):
    columns = compressor(seed, ONSET + len(gap), "abc")
    columns["b"][ONSET:] += gap
    return send(Rig(inline_refits=True, changes=["relation"]), rows(columns))


GAPS = {
    "steps": -levels((300, 5), (300, 30)),
    "grows": -np.r_[np.full(200, 5.0), np.linspace(5, 30, 600), np.full(200, 30.0)],
    "shrinks": -levels((300, 30), (300, 5)),
}


@pytest.mark.parametrize("gap", GAPS)
@pytest.mark.parametrize("seed", range(2))
def test_a_relation_alarm_shows_the_present_gap_evidence_and_band(seed, gap):
    rig, size = with_gap(seed, GAPS[gap]), -GAPS[gap][-1]
    [alarm] = [it.latest for it in rig.monitor.book.active.values()]
    assert alarm.before - alarm.after == pytest.approx(size, rel=0.25)
    assert float(re.search(r"is ([\d.]+) below", alarm.message)[1]) == pytest.approx(size, rel=0.25)
    [row] = ChannelViews(rig.monitor).rows(["b"])
    assert row.evidence >= row.threshold
    values, low, _ = band(rig, "b", 50)
    assert (values < low).all()


@pytest.mark.parametrize("gap", GAPS)
@pytest.mark.parametrize("seed", range(2))
def test_a_level_alarm_shows_the_present_level_evidence_and_band(seed, gap):
    tag = Tag().play(100 + 0.3 * noise(2000, seed)).play(100 + GAPS[gap], 0.3)
    [alarm] = [it.latest for it in tag.monitor.book.active.values()]
    assert alarm.after - 100 == pytest.approx(GAPS[gap][-1], rel=0.25)
    assert tag.row().evidence >= tag.row().threshold
    values, low, _ = band(tag, "x", 50)
    assert (values < low).all()


@pytest.mark.parametrize("factor", [0.3, 0.6, 1.6, 3])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_dwell_time_that_is_called_unusual_lies_outside_the_usual_ones(seed, factor):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(18, 52, 200) * np.where(np.arange(200) < 140, 1, factor)
    means = np.repeat(40.0 * (np.arange(200) % 2), lengths.astype(int))
    events = replay_values(rng.normal(means, 0.4))
    assert factor in (0.6, 1.6) or detections(events, lengths[:140].sum())
    for event in events:
        if found := re.search(r"for ([\d.]+) rows; usually ([\d.]+) to ([\d.]+)", event.message):
            now, least, most = map(float, found.groups())
            assert not least <= now <= most, event.message


@pytest.mark.parametrize("seed", range(5))
def test_rare_high_readings_that_begin_on_a_steady_tag_are_an_alarm(seed):
    rng, at = np.random.default_rng(seed), np.arange(5000)
    high = (rng.random(5000) < 0.05 if seed else at % 20 == 0) & (at >= 3000)
    events = replay_values(np.where(high, 11, rng.normal(6, 0.05, 5000)))
    assert any(it.severity == "warning" for it in detections(events, 3000, 3400))
    assert standing(events)


@pytest.mark.parametrize("into_the_run", [0, 5, 19])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_pump_that_rests_at_zero_is_stuck_when_it_freezes_while_running(seed, into_the_run):
    values = pump(np.random.default_rng(seed), 180 * 22).round(2)
    start = 180 * 20 + 90 + into_the_run
    values[start : start + 70] = values[start]
    events = timed(values, T0 + 60 * np.arange(len(values)))
    [stuck] = detections(events, 1000, change="stuck")
    assert start <= stuck.detected_index < start + 70
    assert not standing(events)


def example_pump():
    lines = (Path(__file__).parents[2] / "docs/pump.csv").read_text().split()[1:]
    times, values = zip(*(line.split(",") for line in lines), strict=True)
    return np.array([time_seconds(it) for it in times]), np.array(values, float)


@pytest.mark.parametrize("phase", range(3))
def test_the_example_fault_is_found_after_the_sampling_slows(phase):
    times, values = example_pump()
    fault = time_seconds(detections(timed(values, times), 2500)[0].detected_at)
    at = np.arange(len(values))
    kept = (at < 2500) | (at % 3 == phase)
    found = detections(timed(values[kept], times[kept]), 2500, change="level")
    assert found
    assert abs(time_seconds(found[0].detected_at) - fault) < 4 * 3600


@pytest.mark.parametrize("slower", [3, 10])
@pytest.mark.parametrize("seed", range(2))
def test_a_doubled_current_is_found_after_the_sampling_slows(seed, slower):
    at = np.arange(9000)
    values = pump(np.random.default_rng(seed), 9000) * np.where(at < 6000, 1, 2)
    kept = at[(at < 2500) | (at % slower == 0)]
    found = detections(timed(values[kept], T0 + 60 * kept), 2500, change="level")
    assert any(6000 <= kept[it.detected_index] < 6180 for it in found)


@pytest.mark.parametrize("slower", [3, 10])
def test_slower_sampling_of_a_healthy_pump_is_no_change_of_its_routine(slower):
    at = np.arange(9000)
    kept = at[(at < 2500) | (at % slower == 0)]
    events = timed(pump(np.random.default_rng(0), 9000)[kept], T0 + 60 * kept)
    assert not [it.message for it in detections(events, 2500) if it.change != "stale"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_tag_that_has_long_stopped_wandering_shows_a_small_step_soon(seed):
    rng = np.random.default_rng(seed)
    steady = rng.normal(size=64_300) + levels((64_000, 0), (300, 2))
    once = steady + np.r_[10 * wander(rng, 4000), np.zeros(60_300)]
    events = replay_values(once)
    assert not standing(events, 63_999)
    assert detections(events, 64_000, 64_040, "level")


CHANGES = {
    "spring": datetime(2026, 3, 29, tzinfo=UTC),
    "autumn": datetime(2026, 10, 25, tzinfo=UTC),
}
LOCAL_CYCLES = {
    "smooth day": lambda hour, day: 10 * np.sin(hour * 2 * np.pi / 24),
    "daily shift": lambda hour, day: 30.0 * ((hour >= 6) & (hour < 18)),
    "working week": lambda hour, day: 30.0 * ((hour >= 6) & (hour < 18) & (day < 5)),
}


@pytest.mark.parametrize("clock", ["Europe/Berlin", "UTC"])
@pytest.mark.parametrize("season", CHANGES)
@pytest.mark.parametrize("cycle", LOCAL_CYCLES)
def test_a_healthy_cycle_is_quiet_when_summer_time_begins_or_ends(cycle, season, clock):
    times = CHANGES[season].timestamp() + 900 * np.arange(-96 * 42, 96 * 12)
    local = [datetime.fromtimestamp(it, ZoneInfo(clock)) for it in times]
    hour, day = np.array([(it.hour + it.minute / 60, it.weekday()) for it in local]).T
    values = 50 + LOCAL_CYCLES[cycle](hour, day) + 0.3 * noise(len(times))
    events = timed(values, times, "Europe/Berlin", false_alarm_every=10**6)
    assert not [it.message for it in detections(events, 96 * 42)]


def returning(shape, seed, length, every, times=12):
    values, extent = healthy(shape, 3600 + times * every, seed)
    at = np.arange(len(values)) - 3600
    return values + 1.5 * extent * ((at >= 0) & (at % every < length))


@pytest.mark.parametrize(("length", "every"), [(30, 400), (200, 900)])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_gross_fault_is_in_alarm_each_time_that_it_returns(shape, length, every):
    events = replay_values(returning(shape, 0, length, every))
    missed = [n for n in range(12) if not standing(events, 3600 + n * every + length - 1)]
    assert not missed
    assert not [it for it in events if it.reason == "routine" and it.detected_index >= 3600]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_pump_that_draws_more_now_and_then_is_in_alarm_each_time(seed):
    cycle = np.arange(180 * 68) // 180
    faulty = (cycle >= 20) & (cycle % 4 == 0)
    events = replay_values(pump(np.random.default_rng(seed), len(cycle)) * (1 + 0.2 * faulty))
    assert not [n for n in range(20, 68, 4) if not standing(events, 180 * n + 179)]


@pytest.mark.parametrize("seed", range(2))
def test_a_sensor_fault_that_comes_and_goes_is_in_alarm_each_time(seed):
    columns = compressor(seed, ONSET + 14 * 900, "abc")
    columns["b"][ONSET:] += 3 * (np.arange(14 * 900) % 900 < 200)
    rig = send(Rig(inline_refits=True), rows(columns))
    events = [it for it in rig.events if it.channel == "b"]
    assert not [n for n in range(14) if "relation" not in standing(events, ONSET + 900 * n + 199)]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_fault_that_keeps_returning_is_one_alarm_that_counts_its_returns(shape):
    tag = Tag().play(returning(shape, 1, 20, 100, 20)[:-85])
    found = [it for it in detections(tag.events, 3600, change="level") if it.event == "raised"]
    assert len(found) <= 3  # It takes a few returns to know that it keeps returning.
    [alarm] = [it for it in tag.monitor.book.active.values() if it.latest.change == "level"]
    # A mode's evidence lasts until its next visit, which joins two episodes into one.
    assert (16 if shape in ("flat", "wandering") else 9) <= alarm.returns <= 19
    assert "has returned" in alarm.latest.message


@pytest.mark.parametrize("shape", SHAPES)
def test_a_gross_fault_that_lasts_is_never_learned(shape):
    values, extent = healthy(shape, 24_000)
    events = replay_values(values + 2 * extent * levels((3600, 0), (19_000, 1), (1400, 0)))
    first = detections(events, 3600, change="level")[0]
    [end] = [it for it in events if it.id == first.id and it.event == "cleared"]
    assert (end.reason, end.detected_index >= 22_600) == ("returned", True)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_gross_fault_that_has_passed_hides_no_smaller_one(shape):
    values, extent = healthy(shape, 8000)
    added = levels((3600, 0), (500, 30), (3500, 0), (400, 1.2))
    assert detections(replay_values(values + extent * added), 7600, 7620, "level")


@pytest.mark.parametrize("shape", SHAPES)
def test_a_gross_fault_is_learned_when_a_person_accepts_it(shape):
    values, extent = healthy(shape, 9000)
    values[3600:] += 2 * extent
    tag = Tag().play(values[:4200])
    tag.answer("accept")
    tag.play(values[4200:])
    assert not detections(tag.events, 4200)
    assert tag.play(values[:50] - 2 * extent).standing()


@pytest.mark.parametrize("further", ["triples", "reverses", "freezes", "gets noisy", "spikes"])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_standing_alarm_hides_no_further_change(shape, further):
    values, extent = healthy(shape, 5000)
    values[3600:] += 1.5 * extent
    later = values[4600:]  # A pump is running then.
    if further == "freezes":
        later[:] = later[0]
    elif further == "spikes":
        later[0] += 20 * extent
    else:
        later += extent * {"triples": 3, "reverses": -3, "gets noisy": 2 * noise(400, 9)}[further]
    events = replay_values(values)
    assert standing(events, 4599)
    assert detections(events, 4600, 4700)


@pytest.mark.parametrize("fault", ["step", "drift", "noise", "oscillation", "freeze", "spikes"])
@pytest.mark.parametrize("shape", SHAPES)
def test_an_alarm_ends_when_the_tag_is_back_to_its_usual_behaviour(shape, fault):
    values, extent = healthy(shape, 6500)
    at, during = np.arange(600), values[3700:4300]
    during += {
        "step": 1.5 * extent,
        "drift": at / 300 * extent,
        "noise": extent * noise(600, 9),
        "oscillation": extent * np.sin(at / 3),
        "freeze": during[0] - during,
        "spikes": 3 * extent * (at % 20 == 0),
    }[fault]
    if fault == "freeze":
        during[:] = during[0]
    events = replay_values(values)
    assert detections(events, 3700, 4300)
    assert not standing(events)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shape", SHAPES)
def test_one_far_reading_is_a_spike_of_severity_info_that_clears_by_itself(shape, sign):
    values, extent = healthy(shape, 4500)
    values[3730] += sign * 5 * extent
    events = replay_values(values, severity="critical")
    [spike] = detections(events, 3600)
    assert (spike.change, spike.severity, spike.changed_index) == ("spike", "info", 3730)
    assert spike.direction == ("up" if sign > 0 else "down")
    assert not standing(events)


@pytest.mark.parametrize("seed", SEEDS)
def test_usual_spikes_are_only_counted_until_they_become_more_frequent(seed):
    rng = np.random.default_rng(seed)
    spikes = rng.random(11_000) < levels((10_000, 0.005), (1000, 0.08))
    values = rng.normal(size=11_000) + 20 * spikes
    tag = Tag(severity="critical").play(values[:10_000])
    assert not detections(tag.events, 2000)
    assert shown(tag, "x", 1)[1].spikes
    tag.play(values[10_000:])
    found = [it for it in detections(tag.events, 10_000, 10_500) if it.severity == "critical"]
    assert found
    assert found[0].log_bayes_factor >= found[0].log_threshold
    assert tag.standing()


@pytest.mark.parametrize(("low", "high"), [(204, 310), (20, 80), (-40, -10), (-30, 30)])
def test_a_mode_far_from_zero_is_called_neither_off_nor_running(low, high):
    cycle, phase = np.divmod(np.arange(180 * 24), 180)
    means = np.where(phase < 90, low - 0.3 * (high - low) * (cycle >= 22), high)
    tag = Tag().play(means, 0.5)
    assert tag.learned()
    assert detections(tag.events, 180 * 22)
    for words in [*tag.learned(), *(it.message for it in tag.events)]:
        assert not re.search(r"\b(off|running|runs?)\b", words)


def test_a_mode_at_zero_is_called_off_and_the_other_running():
    values = pump(np.random.default_rng(0), 180 * 22) * levels((3600, 1), (360, 1.2))
    tag = Tag().play(values)
    assert "off" in " ".join(tag.learned())
    assert "while running" in detections(tag.events, 3600)[0].message
