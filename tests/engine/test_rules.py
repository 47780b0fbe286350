"""What engineers can say per rule, and what happens when they say something else."""

import numpy as np
import pytest

from cpstream.base.samples import Hint
from cpstream.checks import plugins
from cpstream.engine.inputs import Accept
from cpstream.plugin import Signal
from tests.engine.rig import Rig, rules
from tests.support.daemon import T0, levels

RAISED = ("raised", None, "level")


def test_a_line_that_stops_and_starts_raises_nothing_but_a_fault_while_running_does():
    rig = Rig({"match": "l/temp", "active_when": {"channel": "./speed", "above": 5, "settle": 3}})
    speed = [50] * 300 + [0] * 200 + [50] * 400
    temp = levels(1, (100, 300), (20, 200), (60, 3), (100, 297), (108, 100))
    rig.live({"l/speed": speed, "l/temp": temp})
    assert rig.story() == [RAISED]
    assert rig.events[0].changed_index == 800


def test_a_gate_that_never_speaks_blinds_nothing():
    rig = Rig(active_when="misspelt")
    rig.live({"a": levels(1, (0, 300), (8, 30))})
    assert rig.story() == [RAISED]


def test_a_new_setpoint_is_learned_in_silence_and_then_watched():
    rig = Rig({"match": "temp", "rebaseline_on": "setpoint"})
    temp = levels(2, (100, 400), (130, 500), (138, 100))
    rig.live({"temp": temp, "setpoint": [100] * 400 + [130] * 600})
    assert rig.story() == [RAISED]
    assert (rig.events[0].changed_index, round(rig.events[0].before)) == (900, 130)


def test_discrete_channels_raise_nothing_unless_asked():
    rig = Rig({"match": "door", "normal_states": [0]})
    states = [0] * 200 + [1] * 100 + [2] * 100 + [0] * 100
    rig.live({"door": states, "mode": states}, hints={"mode": Hint(kind="discrete")})
    assert rig.story() == [
        ("raised", None, "state"),
        ("updated", "further_change", "state"),
        ("cleared", "returned", "state"),
    ]


@pytest.mark.parametrize("after", [150, "150s"])
def test_a_new_level_that_holds_expires_and_is_then_the_normal_one(after):
    rig = Rig(expire_after=after)
    rig.live({"a": levels(3, (0, 300), (8, 400), (0, 50))})
    assert rig.story() == [RAISED, ("cleared", "expired", "level"), RAISED]
    assert rig.events[1].detected_index == rig.events[0].detected_index + 150


def test_after_accept_a_return_to_the_old_level_is_a_new_alarm():
    rig, values = Rig(), levels(4, (0, 300), (8, 200), (0, 50))
    rig.live({"a": values[:400]})
    rig.apply(Accept("a", "level"))
    rig.live({"a": values[400:]}, start=400)
    assert rig.story() == [RAISED, ("cleared", "accepted", "level"), RAISED]


def test_an_alarm_that_toggles_is_held_until_it_settles():
    rig = Rig(normal_states=[0], changes=["state"])
    rig.live({"a": [0, 0, 0, 1, 1] * 40})
    raised, cleared = ("raised", None, "state"), ("cleared", "returned", "state")
    counted = [("updated", "chatter", "state")] * 5  # At 2, 4, 8, 16 and 32 returns.
    assert rig.story() == [raised, cleared, raised, cleared, raised, *counted]
    rig.live({"a": [0]}, start=200)
    rig.tick(250)
    assert len(rig.events) == 10
    rig.tick(261)
    assert rig.story()[10:] == [cleared]


def test_a_change_in_how_often_a_limit_is_passed_raises_exceedance():
    rng = np.random.default_rng(5)
    values = rng.normal(size=2400) * np.repeat([1.0, 2.5], 1200)
    rig = Rig(inline_refits=True, limit=2.0, changes=["exceedance"], false_alarm_every=10_000)
    rig.send([("a", at, it) for at, it in enumerate(values)])
    assert rig.story() == [("raised", None, "exceedance")]
    assert abs(rig.events[0].changed_index - 1200) < 60
    assert rig.engine.channels.by_name["a"].memory.forecast == pytest.approx(0.21, abs=0.07)


def test_new_rules_keep_what_was_learned_and_clear_what_is_no_longer_watched():
    rig, values = Rig(), levels(6, (0, 300), (8, 40))
    rig.live({"kept": values[:300], "muted": values[40:], "gone": values[40:]})
    new = rules(
        {"match": "kept", "severity": "critical"},
        {"match": "muted", "changes": ["stale"]},
        {"match": "gone", "ignore": True},
    )
    rig.events += [alarm.latest for alarm in rig.monitor.reconfigure(new, T0 + 300)]
    rig.live({"kept": values[300:], "gone": values[300:]}, start=300)
    assert rig.story("muted") == rig.story("gone") == [RAISED, ("cleared", "removed", "level")]
    assert (rig.story("kept"), rig.events[-1].severity) == ([RAISED], "critical")
    assert rig.drops.counts() == {"ignored": 40}


def test_a_slot_that_is_used_again_remembers_nothing():
    rig = Rig()
    rig.live({"old": levels(7, (1000, 300))})
    rig.engine.registry.remove(["old"], T0)
    rig.live({"new": levels(8, (0, 300))})
    assert (rig.samples("new"), rig.story()) == (300, [])


def test_a_budget_in_time_follows_the_channels_own_pace():
    rig = Rig(false_alarm_every="30d")
    rig.live({"a": levels(9, (0, 40))}, every=60)
    assert rig.engine.channels.by_name["a"].memory.budget == pytest.approx(43_200)


def test_a_stopped_line_is_not_refitted():
    rig = Rig({"match": "a", "active_when": "run"})
    rig.live({"run": [1] * 100, "a": levels(10, (50, 100))})
    assert rig.engine.refit_job("a")
    rig.live({"run": [0] * 10, "a": [0] * 10}, start=100)
    assert rig.engine.refit_job("a") is None


def test_a_retained_gate_does_not_overtake_the_queue_that_comes_with_it():
    rig = Rig({"match": "temp", "active_when": "run"})
    run = [1] * 300 + [0] * 100 + [1] * 50
    temp = levels(1, (100, 300), (20, 100), (100, 50))
    rig.live({"run": run[:310], "temp": temp[:310]})
    queued = [("temp", at, temp[at]) for at in range(310, 450)]
    queued.insert(90, ("run", 400, 1))
    rig.send(queued, 450, retained={"run": 1.0})
    assert rig.story() == []


def test_a_clock_that_is_set_back_does_not_hold_a_chattering_alarm():
    rig = Rig(normal_states=[0], changes=["state"])
    rig.live({"a": [0, 0, 0, 1, 1] * 40 + [0]}, start=10**7)
    rig.live({"a": [0] * 200})
    assert rig.story()[-1] == ("cleared", "returned", "state")


def test_a_clock_that_is_set_back_does_not_put_off_an_expiry():
    rig, values = Rig(expire_after="100s", changes=["level"]), levels(1, (0, 300), (8, 200))
    rig.live({"a": values[:340]}, start=10**7)
    rig.live({"a": values[340:]})
    assert rig.story() == [RAISED, ("cleared", "expired", "level")]


def test_an_alarm_does_not_outlive_the_limit_that_it_was_about():
    values = np.random.default_rng(5).normal(size=2000) * np.repeat([1.0, 2.5], [1200, 800])
    settings = {"changes": ["exceedance"], "false_alarm_every": 10_000}
    rig = Rig(inline_refits=True, limit=2.0, **settings)
    rig.send([("a", at, it) for at, it in enumerate(values)])
    (step,) = rig.monitor.reconfigure(rules(limit=50.0, **settings), T0 + 2000)
    assert (step.latest.change, step.latest.reason) == ("exceedance", "removed")


def test_a_plugins_alarm_ends_with_the_detector_that_could_have_cleared_it(monkeypatch):
    class Always:
        def update(self, time, value):
            return Signal()

    monkeypatch.setattr(plugins, "plugin_factory", lambda *_: Always)
    rig = Rig(detectors=[{"plugin": "chart", "width": 3}])
    rig.send([("a", 0, 1)])
    same = rules(severity="info", detectors=[{"plugin": "chart", "width": 3}])
    assert rig.monitor.reconfigure(same, T0) == []
    (step,) = rig.monitor.reconfigure(rules(detectors=[{"plugin": "chart", "width": 4}]), T0)
    assert (step.latest.change, step.latest.reason) == ("chart", "removed")


def test_a_backfill_does_not_hasten_an_expiry():
    rig, values = Rig(expire_after="100s", changes=["level"]), levels(1, (0, 300), (8, 200))
    rig.live({"a": values[:340]}, start=10**5)
    for start in (0, 50):
        rig.send([("a", at, it) for at, it in enumerate(values[480:], start)], 10**5 + 340)
        rig.send([("a", 10**5 + 340 + start / 100, 8)], 10**5 + 341)
    rig.live({"a": values[341:390]}, start=10**5 + 341)
    assert rig.story() == [RAISED]
    rig.live({"a": values[390:420]}, start=10**5 + 390)
    assert rig.story() == [RAISED, ("cleared", "expired", "level")]
