"""No alarm of a routine is lost, or left standing, by what an operator or a rule does."""

import numpy as np
import pytest

from cpstream.engine.inputs import Refitted
from cpstream.learn.jobs import run_job
from tests.checks import driving
from tests.engine.rig import rules
from tests.support.daemon import T0


class Tag(driving.Tag):
    def play(self, values, noise=0.3):
        return super().play(values, noise)

    def pump(self, cycles, amps=40.0, on=60):
        self.play(np.tile(np.r_[np.zeros(90), np.full(on, amps)], cycles))

    def wander(self, samples, offset=0.0):
        at = self.sent + np.arange(samples)
        self.play(offset + 3 * np.sin(at / 37) + 3 * np.sin(at / 59) + 2 * np.sin(at / 13), 0.1)


def pump(**settings):
    tag = Tag(**settings)
    tag.pump(20)
    assert tag.learned()
    assert not tag.standing()
    return tag


@pytest.mark.parametrize(("rule", "first"), [({"min_shift": "50%"}, 48), ({"direction": "up"}, 32)])
def test_a_fault_that_a_rule_lets_pass_hides_no_other(rule, first):
    tag = pump(**rule)
    tag.pump(3, first)
    assert not tag.standing()
    tag.pump(3, 80)
    assert tag.standing() == ["level"]
    tag.pump(3)
    assert not tag.standing()


def test_a_fault_is_raised_before_a_whole_dwell_time_is_known():
    tag = Tag()
    while not tag.sent or "off" not in str(tag.learned()):
        assert tag.sent < 6000
        tag.pump(1, on=200)
    tag.pump(1, on=80)  # Too short to tell what a whole run is like.
    tag.play(np.zeros(20))
    tag.pump(1, 60, on=200)
    assert tag.standing() == ["level"]


def test_a_fault_is_raised_once_a_reload_asks_for_it():
    tag = pump(min_shift="50%")
    tag.pump(3, 48)
    tag.monitor.reconfigure(rules(), T0 + tag.sent)
    tag.pump(2, 48)
    assert tag.standing() == ["level"]


def test_a_dismissed_fault_is_raised_when_it_grows():
    tag = pump()
    tag.pump(3, 48)
    tag.answer("dismiss", "level")
    tag.pump(3, 48)
    assert not tag.standing()
    tag.pump(3, 60)
    assert tag.standing() == ["level"]


def test_accepting_one_alarm_does_not_teach_another():
    tag = pump()
    tag.pump(5, 48, on=100)
    assert tag.standing() == ["level", "routine"]
    tag.answer("accept", "routine")
    tag.pump(5, 48, on=100)
    assert tag.standing() == ["level"]


def wandering(**settings):
    tag = Tag(**settings)
    tag.wander(4000)
    assert tag.learned()
    assert not tag.standing()
    return tag


@pytest.mark.parametrize("ending", ["accepted", "expired"])
def test_a_change_just_after_an_alarm_has_ended_can_still_return(ending):
    tag = wandering(**{"expire_after": 200} if ending == "expired" else {})
    tag.wander(215, 50)
    if ending == "accepted":
        tag.answer("accept", "level")
    assert not tag.standing()
    tag.wander(100, 400)
    assert tag.standing() == ["level"]
    [id] = tag.monitor.book.active
    tag.wander(80, 50)
    assert id not in tag.monitor.book.active


def test_a_step_to_the_other_side_of_normal_is_no_return():
    tag = wandering()
    tag.wander(300, -50)
    raised = list(tag.monitor.book.active)
    tag.wander(300, 50)
    assert list(tag.monitor.book.active) == raised != []
    tag.wander(300)
    assert not tag.standing()


def oscillate(tag, level=0.0):
    tag.play(level + 4 * np.sin(np.arange(3000) / 5), 1)


def test_an_accepted_step_does_not_excuse_an_oscillation_long_after():
    tag = Tag()
    tag.play(np.repeat([0.0, 9.0], [2000, 200]), 1)
    tag.answer("accept", "level")
    tag.play(np.full(2000, 9.0), 1)
    oscillate(tag, 9)
    assert tag.standing()
    assert not tag.learned()


def test_steps_that_add_up_on_a_daily_cycle_are_not_routine():
    tag, at = Tag(every=300), np.arange(288 * 16)
    steps = 2.0 * np.clip((at - 288 * 10) // 60, 0, 5)
    tag.play(50 + 10 * np.sin(at * 2 * np.pi / 288) + steps, 0.5)
    assert "level" in tag.standing()
    assert all(it.event != "cleared" for it in tag.events if it.detected_index > 288 * 10)


def test_a_fit_does_not_explain_a_step_that_came_after_its_request():
    tag = Tag(inline_refits=False)
    tag.pump(12)
    tag.engine.fit_expectations(tag.engine.channels.by_name["x"])
    jobs = [tag.engine.refit_job("x") for _ in range(2)]
    tag.play(np.full(60, 200.0))
    tag.apply(Refitted(run_job(next(it for it in jobs if it and it.request))))
    assert tag.learned()
    assert "level" in tag.standing()
