"""Expectations that a rule gives: a cycle of known length, and a level that follows a setpoint."""

import numpy as np
import pytest

from tests.checks.driving import alarms, detections, levels, noise, noisy, standing, watch
from tests.engine.rig import Rig

SHAPES = {"sine": np.sin, "square": lambda angle: np.sign(np.sin(angle + 0.37))}
RATES = {
    "smooth": lambda at: 10 + 7 * np.sin(2 * np.pi * at / 288),
    "two shifts": lambda at: 10.0 * (at % 288 < 192),
}


@pytest.mark.parametrize("period", [24, 1000])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_cycle_is_removed_and_a_step_on_it_is_found(period, shape):
    cycle = 15 * SHAPES[shape](np.arange(6000) * 2 * np.pi / period)
    events = watch(noisy((5300, 50), (700, 54)) + cycle, period=f"{period}s")
    assert not standing(events, 5299)
    [step] = detections(events, 3 * period)
    assert (step.change, 5300 <= step.detected_index < 5330) == ("level", True)


def test_a_fault_in_the_first_cycle_does_not_come_back_for_ever():
    values = noisy((300, 0), (200, 8), (11_500, 0)) + 10 * np.sin(np.arange(12_000) * np.pi / 500)
    events = watch(values, period="1000s")
    assert (detections(events, 6000), standing(events)) == ([], [])


@pytest.mark.parametrize("kind", ["count", "counter"])
@pytest.mark.parametrize("profile", RATES)
def test_a_cycle_of_rates_is_learned_and_a_change_on_top_of_it_is_found(profile, kind):
    rates = RATES[profile](np.arange(4000)) * levels((3500, 1), (500, 1.6))
    counts = np.random.default_rng(0).poisson(rates)
    events = watch(counts.cumsum() if kind == "counter" else counts, kind=kind, period="288s")
    step = detections(events, 3 * 288)[0]
    assert 3500 < step.detected_index < 3560
    assert step.after / step.before == pytest.approx(1.6, rel=0.2)
    assert len(detections(events, 3 * 288)) == 1


@pytest.mark.parametrize("dead_time", [0, 40])
@pytest.mark.parametrize("kind", ["level", "count"])
def test_a_move_of_the_setpoint_raises_nothing_and_a_later_change_is_found(kind, dead_time):
    since = np.arange(-500 - dead_time, 650 - dead_time).clip(0)
    means = 200 - 180 * np.exp(-since / 15) + levels((1100, 0), (50, 100))
    values = np.random.default_rng(0).poisson(means) if kind == "count" else means + noise(1150)
    setpoint = levels((500, 20), (650, 200))
    rule = {"match": "x", "kind": kind, "rebaseline_on": "setpoint"}
    rig, columns = Rig(rule, inline_refits=True), {"setpoint": setpoint, "x": values}
    rig.send([(name, at, it[at]) for at in range(1150) for name, it in columns.items()])
    events = [it for it in rig.events if it.channel == "x"]
    assert alarms(events) == [f"{'rate' if kind == 'count' else 'level'} raised"]
    assert (events[0].changed_index, events[0].before) == (1100, pytest.approx(200, rel=0.02))
