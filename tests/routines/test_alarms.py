"""No alarm of a routine is lost, or left standing, by what an operator or a rule does."""

import numpy as np
import pytest
from msgspec import msgpack

from cpstream.alarms.events import Command
from cpstream.detectors.bank import Detection
from cpstream.engine import checkpoint
from cpstream.engine.inputs import Refitted
from cpstream.learn.jobs import run_job
from tests.engine.rig import Rig, rules
from tests.support.daemon import T0


class Tag(Rig):
    def __init__(self, every=1, inline_refits=True, **settings):
        super().__init__(inline_refits=inline_refits, **settings)
        self.every, self.sent, self.rng = every, 0, np.random.default_rng(0)

    def play(self, values, noise=0.3):
        noisy = self.rng.normal(values, noise)
        self.send([("x", at * self.every, it) for at, it in enumerate(noisy, self.sent)])
        self.sent += len(noisy)

    def pump(self, cycles, amps=40.0, on=60):
        self.play(np.tile(np.r_[np.zeros(90), np.full(on, amps)], cycles))

    def wander(self, samples, offset=0.0):
        at = self.sent + np.arange(samples)
        self.play(offset + 3 * np.sin(at / 37) + 3 * np.sin(at / 59) + 2 * np.sin(at / 13), 0.1)

    def standing(self):
        return sorted(it.latest.change for it in self.monitor.book.active.values())

    def answer(self, action, change):
        [id] = [id for id, it in self.monitor.book.active.items() if it.latest.change == change]
        self.monitor.command(Command(action=action, id=id), T0 + self.sent * self.every)

    def learned(self):
        return self.engine.channels.learned(self.engine.channels.by_name["x"])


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


def test_a_fault_is_raised_before_a_whole_stay_has_been_followed():
    tag = Tag()
    while not tag.sent or "off about" not in str(tag.learned()):
        tag.pump(1, on=200)
    tag.pump(1, on=80)  # Too short to tell what a whole stay is like.
    tag.play(np.zeros(20))
    tag.pump(1, 60, on=200)
    assert tag.standing() == ["level"]


def test_turning_routines_off_ends_an_alarm_that_only_the_guard_could_end():
    tag = Tag()
    tag.play(np.zeros(4000), 1)
    while not (tag.standing() and tag.events[-1].detector == "routine"):
        assert tag.sent < 9000
        tag.play(-12.0 * (np.arange(tag.sent, tag.sent + 4) % 500 < 12), 1)
    tag.monitor.reconfigure(rules(routine="off"), T0 + tag.sent)
    tag.play(np.zeros(500), 1)
    assert not tag.standing()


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


def test_an_alarm_of_another_kind_does_not_excuse_an_oscillation():
    tag = Tag()
    tag.play(np.zeros(3000), 1)
    relation = Detection("changed", "relation", "relation", "up", before=0.0, after=1.0)
    channel = tag.engine.channels.by_name["x"]
    tag.engine._conditions.take(channel, relation, tag.engine.registry.last(channel), T0)
    oscillate(tag)
    assert not tag.learned()


def test_steps_that_add_up_on_a_daily_cycle_are_not_routine():
    tag, at = Tag(every=300), np.arange(288 * 16)
    steps = 2.0 * np.clip((at - 288 * 10) // 60, 0, 5)
    tag.play(50 + 10 * np.sin(at * 2 * np.pi / 288) + steps, 0.5)
    assert tag.standing() == ["level"]
    assert all(it.event != "cleared" for it in tag.events if it.detected_index > 288 * 10)


def test_a_lesson_does_not_explain_a_step_that_came_after_its_study():
    tag = Tag(inline_refits=False)
    tag.pump(12)
    tag.engine.study(tag.engine.channels.by_name["x"])
    jobs = [tag.engine.refit_job("x") for _ in range(2)]
    assert tag.standing()
    tag.play(np.full(60, 200.0))
    tag.apply(Refitted(run_job(jobs[-1])))
    assert tag.learned()
    assert "level" in tag.standing()


def test_a_pump_from_before_routines_is_not_taken_to_have_been_steady():
    old = Tag(routine="off")
    old.play(np.tile(np.repeat([0.0, 40.0, 0.0], [700, 300, 1000]), 8))
    state = msgpack.decode(checkpoint.save(old.engine, ["x"])["x"])
    del state["memory"]["learning"]
    for table in ("buckets", "habits", "modes", "cycles"):
        del state["rows"][table]
    tag = Tag()
    checkpoint.load(tag.engine, [("x", msgpack.encode(state))], checkpoint.layouts(old.engine))
    tag.sent = old.sent
    tag.play(np.tile(np.repeat([0.0, 40.0, 0.0], [700, 300, 1000]), 8))
    assert tag.learned()


def test_a_new_measure_of_the_pace_takes_effect_at_the_same_sample_in_any_batch():
    whole, cut = Tag(every=900), Tag(every=900)
    whole.play(np.zeros(100))
    for _ in range(100):
        cut.play(np.zeros(1))
    habits = [it.engine.channels.routines.habits.raw(0) for it in (whole, cut)]
    assert habits[0] == habits[1]
