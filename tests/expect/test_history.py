"""The long history, against buckets made directly from the samples."""

import numpy as np
import pytest

from cpstream.ingest.buckets import BUCKETS, add, begin, tiers
from tests.engine.rig import Rig
from tests.support.daemon import T0


def history_of(rig, name):
    channels = rig.engine.channels
    return tiers(channels.long_history(channels.by_name[name]))


def assert_holds(series, times, values):
    starts = times // series.width * series.width
    assert series.times.tolist() == np.unique(starts)[-len(series.times) :].tolist()
    for at in range(0, len(series.times), 7):
        its = values[starts == series.times[at]]
        assert series.counts[at] == len(its)
        found = series.means[at], series.least[at], series.greatest[at]
        assert found == pytest.approx((its.mean(), its.min(), its.max()), abs=1e-4, rel=0)


def test_four_weeks_at_one_hertz_are_kept_on_a_large_offset():
    times = T0 + np.arange(30 * 86400.0)
    values = 1e9 + np.random.default_rng(0).normal(size=len(times))
    row = np.zeros(1, BUCKETS)
    begin(row[0], 1.0, times[0], values[0])
    add(row[0], times, values, True)
    found = tiers(row)
    assert times[-1] - found[-1].times[0] >= 28 * 86400
    assert found[0].width <= 10
    assert_holds(found[0], times[-5000:], values[-5000:])


def test_late_samples_fill_their_gap():
    times, values = np.arange(3000.0), np.random.default_rng(1).normal(size=3000)
    live, late = np.r_[:1000, 1500:3000], np.r_[1000:1500]
    order = [*live[:1500], *np.column_stack([live[1500:2000], late]).ravel(), *live[2000:]]
    rig = Rig()
    rig.send([("a", times[at], values[at]) for at in order])
    rig.tick(6)
    assert rig.samples("a") == 2500
    assert history_of(rig, "a")[1].counts.sum() == 3000
    for series in history_of(rig, "a"):
        assert_holds(series, T0 + times, values)


def test_a_counter_is_kept_as_its_rate_and_a_reset_is_no_rate():
    rig = Rig(kind="counter")
    rig.send([("a", 10 * at, 30 * (at % 400)) for at in range(1000)])
    for series in history_of(rig, "a"):
        assert {*series.least, *series.greatest} == {3.0}


def test_buckets_of_a_stopped_line_are_marked():
    rig = Rig({"match": "a", "active_when": "running"})
    running = [1] * 300 + [0] * 300 + [1] * 300
    rig.live({"running": running, "a": np.multiply(running, 5)})
    finest = history_of(rig, "a")[0]
    assert set(finest.means[finest.counts > 0]) == {5}
    assert -finest.counts[finest.counts < 0].sum() == 300
