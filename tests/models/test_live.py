"""What refits do for a running channel."""

from collections import Counter

import numpy as np
import pytest

from cpstream.base.drops import Drops
from cpstream.engine.engine import Engine
from cpstream.models.refit import run_refit
from cpstream.offline.replay import replay_values
from tests.checks.driving import alarms
from tests.engine.rig import Rig, feed, rules
from tests.models.bms_reference import autoregressive

WIDENING = np.random.default_rng(5).normal(size=8000) * np.repeat([1.0, 2.5], [7000, 1000])


def refitted(values, answer=run_refit, **settings):
    """The jobs by model, and the changes found."""
    jobs = Counter()

    def refit(job):
        jobs[job.model] += 1
        return answer(job)

    engine = Engine(
        rules(limit=2.0, changes=["exceedance"], routine="off", **settings), Drops(), 1, refit
    )
    found = engine.apply(feed([("a", at, it) for at, it in enumerate(values)], len(values)))
    return jobs, [finding.change for finding in found if finding.what == "changed"]


def test_a_limit_is_watched_often_and_the_model_still_fitted_each_hour():
    jobs, changes = refitted(WIDENING, refit={"model": "trend"})
    assert (jobs["trend"], changes) == (3, ["exceedance"])
    assert jobs.total() >= 8000 // 256 - 2


def test_a_model_that_fails_does_not_stop_the_limit_watch():
    def answer(job):
        return run_refit(job) if job.model == "nhpp" else None

    jobs, changes = refitted(WIDENING, answer, refit={"model": "trend", "every": 200})
    assert changes == ["exceedance"]
    assert jobs["trend"] >= 15


def test_a_verdict_waits_for_samples_that_can_tell():
    """In slow noise a step shows at once by its jump, and only later by staying."""
    waits = []
    for seed in range(12):
        values = autoregressive(np.random.default_rng(seed), 2400, 0.97)
        values[2000:] += 13
        events = replay_values(values, false_alarm_every=1e5, routine="off")
        waits += [event.reason for event in events if event.reason in ("confirmed", "unconfirmed")]
    assert waits.count("confirmed") >= 7


def test_false_alarms_in_correlated_noise_are_seldom_confirmed():
    values = autoregressive(np.random.default_rng(0), 500_000, 0.8)
    events = replay_values(values, false_alarm_every=1000, routine="off")
    reasons = Counter(event.reason for event in events)
    assert reasons["confirmed"] <= reasons[None] / 10 > 5  # An alarm is raised with no reason.


def slight(seed, stretches=(4000, 2500, 3500)):
    """Half a deviation up and back, in correlated noise."""
    noise = autoregressive(np.random.default_rng(seed), sum(stretches), 0.6)
    return noise + np.repeat([0, 0.65, 0], stretches)


@pytest.mark.parametrize("refit", ["bms", "off"])
def test_a_slight_step_is_raised_with_or_without_refits_and_cleared_when_it_ends(refit):
    events = replay_values(slight(1), refit={"model": refit})
    assert alarms(events) == ["level raised", "level returned"]
    raised = events[0]
    assert raised.changed_interval[0] <= 4000 <= raised.changed_interval[1]
    assert (raised.before, raised.after) == pytest.approx((0, 0.65), abs=0.3)
    assert raised.log_bayes_factor >= raised.log_threshold
    assert 6500 < events[-1].detected_index < 9000


def test_a_slight_step_in_slow_noise_is_not_taken_for_a_routine():
    noise = autoregressive(np.random.default_rng(1), 9000, 0.85)
    events = replay_values(
        noise + np.repeat([0, 1.5, 0], [4000, 2500, 2500]), refit={"every": 1000}
    )
    assert alarms(events) == ["level raised", "level returned"]


@pytest.mark.parametrize("rule", [{"direction": "down"}, {"min_shift": 1}, {"changes": ["spread"]}])
def test_a_slight_step_obeys_the_rules(rule):
    assert replay_values(slight(1)[:6500], refit={"every": 1000}, **rule) == []


def test_a_slight_step_does_not_depend_on_where_batches_were_cut():
    readings, stories = [("a", at, it) for at, it in enumerate(slight(1)[:6500])], []
    for size in (37, 6500):
        rig = Rig(inline_refits=True, refit={"every": 300})
        for at in range(0, 6500, size):
            rig.send(readings[at : at + size], 6500)
        stories.append(rig.events)
    assert stories[0] == stories[1] != []
