"""With `published`, each rule stops where a slow version written from its paper does."""

import math

import numpy as np
import pytest

from cpstream.offline.replay import replay_values
from tests.checks import shiryaev_reference as reference
from tests.checks.driving import Tag, alarms, detections, levels, noise, poisson, state, watch
from tests.engine.rig import Rig, reopened
from tests.models import bms_reference

WINDOW = 12


def stopping_time(counts, first, second, cost):
    """4.3."""
    for time in range(2, len(counts) + 1):
        shape = (counts[:time].mean() if math.isnan(first) else first) + 0.5
        posterior = reference.posterior(counts[:time], first, second, shape, 1.0)
        if reference.bayes_estimate(posterior, cost) < time:
            return time
    return None


@pytest.mark.parametrize(("first", "second"), [(1.0, 2.0), (1.0, None), (None, None)])
@pytest.mark.parametrize("cost", [0.034, 0.002])
def test_shiryaev_stops_on_the_papers_sample(first, second, cost):
    rule = {"published": True, "rate_after": second, "delay_cost": cost}
    for seed in range(3):
        counts = poisson((1, 20), (2.5, 60), seed=seed)
        events = replay_values(counts, kind="count", baseline=first, shiryaev=rule)
        expected = stopping_time(counts, first or math.nan, second or math.nan, cost)
        assert events[0].detected_index + 1 == expected


@pytest.mark.parametrize("rates", [(None, None), (2.0, 9.0)])
@pytest.mark.parametrize("totals", [False, True])
def test_shiryaevs_alarm_clears_when_the_rate_is_back(rates, totals):
    counts = poisson((2, 100), (9, 100), (2, 100))
    rule = {"published": True, "rate_after": rates[1]}
    values, kind = (counts.cumsum(), "counter") if totals else (counts, "count")
    events = watch(values, 1e6, kind=kind, baseline=rates[0], shiryaev=rule)
    assert alarms(events) == ["rate raised", "rate returned"]
    assert events[0].changed_index == pytest.approx(100, abs=2)
    assert 200 <= events[-1].detected_index < 220


def test_shiryaevs_rule_goes_on_past_the_positions_that_it_keeps():
    counts = poisson((2, 4200), (9, 20))
    [found] = detections(watch(counts, 1e8, kind="count", shiryaev={"published": True}))
    assert (found.changed_index, found.before) == pytest.approx((4200, 2), abs=0.1)


def algorithm_3(values, changes, prior):
    def ratio(at):
        return bms_reference.log_bayes_factor(
            values[at - WINDOW : at], values[at : at + WINDOW], prior
        )

    cutoff, found = min(map(ratio, changes)), []
    left = {at: ratio(at) for at in range(1000, len(values) - WINDOW + 1)}
    while left and left[best := max(left, key=left.get)] >= cutoff:
        found.append((best, left[best], cutoff))
        left = {at: it for at, it in left.items() if abs(at - best) >= WINDOW}
    return sorted(found)


def line(seed):
    """Steps of 2 and 3 to learn from; then a smaller one, close ones, and a rise that quickens."""
    means = levels((300, 0), (300, 2), (440, 5), (40, 6), (30, 9), (14, 12), (50, 6), (90, 3))
    means[-70:] += np.minimum(np.arange(70), 36) ** 2 / 70
    return means + noise(len(means), seed) / 4


def test_bms_reports_the_points_of_algorithm_3_as_soon_as_they_are_certain():
    values = line(0)
    expected = algorithm_3(values, [300, 600], "inverse_moment")
    events = watch(values, bms={"published": True}, changes=["level"])
    found = detections(events)
    assert alarms(events).count("level returned") == 1
    expected = [it for it in expected if it[0] != 1124]  # The return, which states no place.
    ours = [(it.changed_index, it.log_bayes_factor, it.log_threshold) for it in found]
    delays = [it.detected_index - it.changed_index for it in found]
    assert ours == [pytest.approx(it, abs=0.02) for it in expected]
    assert 1040 not in [it[0] for it in ours]
    assert (delays[0], delays[-1]) == (2 * WINDOW - 2,) * 2
    assert max(delays) >= 3 * WINDOW - 2


def test_bms_says_that_it_is_learning_until_a_sample_has_held_a_change():
    tag = Tag(bms={"published": True}).play(noise(1100) / 2)
    assert state(tag) == "learning"
    tag.play(noise(1000, 1) / 2 + levels((400, 0), (550, 3), (50, 9)))
    assert (state(tag), alarms(tag.events)) == ("alarm", ["level raised"])


@pytest.mark.parametrize("rule", [{"direction": "down"}, {"min_shift": 50}])
def test_direction_and_min_shift_apply_to_both(rule):
    values = levels((300, 0), (300, 2), (600, 5), (100, 15)) + noise(1300) / 4
    for series, settings in (
        (values, {"bms": {"published": True}}),
        (poisson((2, 100), (9, 100)), {"kind": "count", "shiryaev": {"published": True}}),
    ):
        assert detections(watch(series, **settings))
        assert not detections(watch(series, **settings, **rule))


def test_both_carry_on_from_a_checkpoint():
    rules = (
        {"match": "a", "bms": {"published": True}},
        {"match": "b", "kind": "count", "shiryaev": {"published": True, "delay_cost": 0.01}},
        {"match": "#", "refit": {"model": "off"}},
    )
    series = {"a": line(0)[:1200], "b": poisson((2, 1200))}
    whole, cut = Rig(*rules), Rig(*rules)
    whole.live(series)
    for start in range(0, 1200, 120):
        cut.live({name: it[start : start + 120] for name, it in series.items()}, start=start)
        cut = reopened(cut, *rules)
    assert {event.change for event in whole.events} >= {"level", "rate"}
    assert cut.events == whole.events
