"""Simulated equipment through the whole engine: quiet once learned, and its faults named."""

import numpy as np
import pytest

from benchmarks.scorecard import equipment
from benchmarks.scorecard.equipment import ONSET, SETTLED
from benchmarks.scorecard.logs import Log, detections, events, in_alarm, read
from cpstream.alarms.events import Command
from cpstream.engine.inputs import Refitted
from cpstream.learn.jobs import run_job
from tests.checks.driving import shown, standing
from tests.engine.rig import Rig, reopened, rules
from tests.support.daemon import T0
from tests.support.data import public_data

SMALL = {"pump": 3, "recipes": 4, "machine": 2, "sawtooth": 3, "interpolated": 1, "daily_sine": 2}
"""Seeds that draw short cycles, to keep the tests quick. """


def make(name, fault=None):
    seed = SMALL.get(name, 0)
    return getattr(equipment, name)(np.random.default_rng(seed), fault)


def alone(values, times=None, **settings):
    times = T0 + np.arange(len(values)) if times is None else times
    return events(Log(["x"], values[:, None], times), **settings)


def played(run, **settings):
    return alone(run.values, run.times, kind=run.kind, **settings)


def readings(run):
    return [("x", time - T0, it) for time, it in zip(run.times, run.values, strict=True)]


@pytest.mark.parametrize("name", [it.__name__ for it in equipment.FAULTS])
def test_healthy_equipment_is_quiet_after_five_repeats(name):
    run = make(name)
    found = played(run)
    assert not detections(found, SETTLED * run.repeat + run.repeat // 2)
    assert not in_alarm(found, len(run.values))[ONSET * run.repeat :].any()


@pytest.mark.parametrize(
    ("name", "fault", "change", "words"),
    [
        ("pump", "draws more", "level", "while running; usually"),
        ("pump", "never stops", "routine", "has run for"),
        ("pump", "never starts", "routine", "has been off for"),
        ("pump", "short cycles", "routine", "now stays"),
        ("recipes", "unknown level", "level", "while in its"),
        ("machine", "peaks higher", "level", "rose from"),
        ("sawtooth", "leaks", "routine", "now stays"),
        ("shifts", "misses a day", "level", "at this time of the week"),
        ("parts_made", "misses a day", "rate", "at this time of the week"),
        ("daily_sine", "offset", "level", "at this time of"),
        ("interpolated", "step", "level", "rose from"),
    ],
)
def test_a_fault_of_a_routine_is_named_and_is_never_taken_for_routine(name, fault, change, words):
    run = make(name, fault)
    onset, found = ONSET * run.repeat, played(run)
    first = detections(found, onset)[0]
    assert (first.change, words in first.message) == (change, True)
    assert all(it.reason != "routine" for it in found if it.detected_index >= onset)
    assert fault == "misses a day" or in_alarm(found, len(run.values))[-run.repeat :].any()


def test_the_first_swings_clear_and_a_rest_is_not_stuck():
    at = np.arange(6000)
    running = (at + 50) // 100 % 2
    found = alone(running * np.random.default_rng(0).normal(40, 1, 6000))
    assert not standing(found)
    assert max(it.detected_index for it in found) < 1200


@pytest.mark.parametrize(("rule", "flat"), [({"routine": "off"}, True), ({"baseline": 0}, False)])
def test_only_routine_off_keeps_the_expectation_flat(rule, flat):
    run = make("pump")
    assert in_alarm(played(run, **rule), len(run.values))[ONSET * run.repeat :].any() == flat


@pytest.mark.parametrize(
    "rule", [{"direction": "down"}, {"min_shift": "50%"}, {"changes": ["stuck"]}]
)
def test_rules_apply_to_what_a_routine_finds(rule):
    run = make("pump", "draws more")
    assert not detections(played(run, **rule), ONSET * run.repeat)


AT = np.arange(16_000)
NEW_PATTERNS = {"oscillation": 4 * np.sin(AT / 5), "square": 8.0 * (AT // 40 % 2)}


@pytest.mark.parametrize("pattern", NEW_PATTERNS)
def test_what_begins_on_a_steady_tag_stays_an_alarm_until_it_is_accepted(pattern):
    values = np.random.default_rng(1).normal(size=len(AT)) + NEW_PATTERNS[pattern] * (AT > 3000)
    rig, stream = Rig(inline_refits=True), [("x", at, it) for at, it in enumerate(values)]
    rig.send(stream[:12_000])
    assert rig.monitor.book.active
    assert shown(rig, "x", 1)[1].learned == []
    for id in list(rig.monitor.book.active):
        rig.monitor.command(Command(action="accept", id=id), T0)
    rig.send(stream[12_000:])
    assert not rig.monitor.book.active
    assert shown(rig, "x", 1)[1].learned


def test_short_events_are_found_each_time():
    at = np.arange(9000)
    dips = (at > 4000) & (at % 500 < 12)
    found = alone(np.random.default_rng(2).normal(size=9000) - 12 * dips)
    assert all(standing(found, start + 11) for start in range(4000, 9000, 500))


@pytest.mark.parametrize("fault", ["draws more", "short cycles"])
def test_accept_teaches_a_routine_its_fault(fault):
    run, rig = make("pump", fault), Rig(inline_refits=True)
    stream, told = readings(run), (ONSET + 3) * run.repeat
    rig.send(stream[:told])
    assert rig.monitor.book.active
    for id in list(rig.monitor.book.active):
        rig.monitor.command(Command(action="accept", id=id), T0)
    rig.send(stream[told:])
    assert not detections(rig.events, told)
    assert not rig.monitor.book.active


def test_a_base_load_that_rises_is_found_however_irregular_the_days_are():
    rng, at = np.random.default_rng(3), np.arange(40 * 96)
    busy = (at % 96 > 30) & (at % 96 < np.repeat(rng.integers(40, 90, 40), 96))
    usage = 3 + rng.normal(0, 0.3, len(at)) + busy * np.repeat(rng.gamma(3, 20, len(at) // 4), 4)
    found = detections(
        alone(usage + 12 * (at >= 35 * 96), T0 // 86400 * 86400 + 900.0 * at), 35 * 96
    )
    assert found[0].detected_index < 37 * 96
    assert found[0].direction == "up"


def test_the_corners_of_a_historians_lines_are_the_readings_even_without_a_routine():
    run = make("interpolated", "step")
    found = detections(played(run, routine="off"), 0)
    assert 0 < found[-1].detected_index - ONSET * run.repeat < 300
    assert len(found) <= 3  # Judged sample by sample, most corners look like a step.


@pytest.mark.parametrize(("name", "fault"), [("pump", "short cycles"), ("daily_sine", "offset")])
def test_neither_batches_nor_restarts_change_an_event(name, fault):
    stream = readings(make(name, fault))
    whole, cut = Rig(inline_refits=True, expire_after=90), Rig(inline_refits=True, expire_after=90)
    whole.send(stream)
    edges = np.sort(np.random.default_rng(0).integers(0, len(stream), 200))
    for part in np.split(np.arange(len(stream)), edges):
        cut.send([stream[at] for at in part])
        cut = reopened(cut, expire_after=90) if len(part) % 5 == 0 else cut
    assert any(it.reason == "expired" for it in whole.events)
    assert cut.events == whole.events


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (-1e6, 0), (1, 1e9)])
def test_units_sign_and_offset_change_nothing(scale, offset):
    run = make("recipes", "runs high")
    moved = played(run._replace(values=run.values * scale + offset))
    expected = detections(played(run), SETTLED * run.repeat)
    assert expected
    places = [it.detected_index for it in detections(moved, SETTLED * run.repeat)]
    assert places == [it.detected_index for it in expected]


def test_a_fit_from_the_pool_is_taken_although_the_channel_has_moved_on():
    run, rig = make("pump"), Rig()
    stream, pending = readings(run), []
    for start in range(0, len(stream), 100):
        rig.send(stream[start : start + 100])
        for result in filter(rig.engine.is_current, pending):
            rig.apply(Refitted(result))
        jobs = [rig.engine.refit_job(name) for name in list(rig.engine.wanted_refits)]
        pending = [run_job(job) for job in jobs if job]
    assert not detections(rig.events, ONSET * run.repeat)
    assert not rig.monitor.book.active


def test_turning_routines_off_ends_their_alarms_and_the_detector_takes_over():
    run, rig = make("pump", "never stops"), Rig(inline_refits=True)
    rig.send(readings(run))
    steps = rig.monitor.reconfigure(rules(routine="off"), run.times[-1])
    assert [(it.latest.change, it.latest.reason) for it in steps] == [("routine", "removed")]
    values = np.random.default_rng(0).normal(size=400) + 900 * (np.arange(400) > 300)
    rig.send([("x", run.times[-1] - T0 + 1 + at, it) for at, it in enumerate(values)])
    assert (rig.events[-1].change, rig.events[-1].detector) == ("level", "bms")


def test_no_alarm_stands_on_a_real_pump_that_seldom_rests():
    log = read(public_data("water_network/batadal_03.csv.gz"))
    found = alone(log.values[:1500, log.names.index("F_PU7")], log.times[:1500])
    assert not standing(found)
