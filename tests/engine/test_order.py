"""Repeats, late samples and odd clocks."""

import pytest

from cpstream.alarms.events import time_seconds
from cpstream.status.views import ChannelViews
from tests.engine.rig import Rig
from tests.support.daemon import levels


def stamped(values, start=0, per_second=1):
    return [("a", start + at // per_second, value) for at, value in enumerate(values)]


@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize("repeated", [1, 30, 500])
def test_samples_that_come_again_count_once(marked, repeated):
    rig, readings = Rig(), stamped(levels(1, (0, 610)))
    rig.send(readings[:600])
    again = readings[600 - repeated :]
    rig.send(again, redelivered=list(range(len(again))) if marked else [])
    assert rig.samples("a") == 610
    assert rig.drops.counts() == {"duplicate": repeated}


def test_a_redelivery_longer_than_the_history_counts_once():
    rig, readings = Rig(), stamped(levels(1, (0, 3000)))
    rig.send(readings[:2500])
    rig.send(readings, redelivered=list(range(3000)))
    assert rig.samples("a") == 3000


@pytest.mark.parametrize(
    "values", [levels(2, (0, 100)), [7] * 100, [round(it / 2) for it in levels(3, (0, 100))]]
)
def test_ten_readings_a_second_on_a_one_second_clock_are_all_kept(values):
    rig = Rig()
    for reading in stamped(values, per_second=10):
        rig.send([reading])
    assert rig.samples("a") == 100


@pytest.mark.parametrize("first_repeated", [41, 50, 52])
def test_a_redelivery_that_ends_within_a_second_of_a_coarse_clock_counts_once(first_repeated):
    rig, readings = Rig(), stamped(levels(4, (0, 100)), per_second=10)
    rig.send(readings[:55])
    rig.send(readings[first_repeated:], since=1.0, redelivered=list(range(30)))
    assert rig.samples("a") == 100


def test_a_late_sample_is_counted_and_reaches_no_detector():
    rig = Rig()
    rig.send([("a", 10, 1), ("a", 12, 2), ("a", 11, 99), ("a", 13, 3)])
    assert rig.drops.counts() == {"late": 1}
    channels = rig.engine.channels
    assert channels.recall(channels.by_name["a"], 0, 3)[1].tolist() == [1, 2, 3]


def test_late_samples_among_live_ones_never_pass_for_a_clock_that_was_set_back():
    rig = Rig()
    rig.send([it for at in range(50) for it in (("a", 1000 + at, at), ("a", at, -at))])
    assert (rig.samples("a"), rig.drops.counts()) == (50, {"late": 50})


def test_a_clock_that_is_set_back_loses_no_sample():
    rig = Rig()
    rig.send(stamped(levels(5, (0, 100)), start=3600) + stamped(levels(6, (0, 100))))
    assert rig.samples("a") == 200


def test_a_slow_channel_shows_its_new_clock_after_three_samples():
    rig = Rig()
    rig.send([("a", 90_000, 1)])
    for at in range(3):
        rig.send([("a", at * 600, at)], arrival=at * 600)
    assert rig.samples("a") == 4


def test_one_stamp_from_the_future_does_not_silence_the_channel():
    rig, values = Rig(), levels(7, (0, 60))
    rig.send([*stamped(values[:30]), ("a", 5000, 0), *stamped(values[30:], start=30)])
    assert rig.samples("a") == 61


def test_samples_without_a_time_are_never_taken_for_repeats():
    rig = Rig()
    rig.send([("a", None, 5)] * 20, redelivered=list(range(20)))
    assert rig.samples("a") == 20


def test_a_retained_value_is_no_sample():
    rig = Rig()
    rig.send([], retained={"a": 4.0})
    assert rig.samples("a") == 0
    assert rig.engine.channels.tracks.rows["last_value"][0] == 4.0


def test_channels_past_the_limit_are_refused_and_counted():
    rig = Rig(most_channels=2)
    rig.send([(name, 0, 1) for name in "abcd"] + [("a", 1, 1)])
    assert (rig.samples("a"), rig.drops.counts()) == (2, {"too_many_channels": 2})


def test_each_channel_shows_which_clock_it_is_on():
    rig = Rig()
    rig.send([("stamped", 0, 1), ("bare", None, 1), ("lapsed", 0, 1), ("lapsed", None, 1)])
    rows = ChannelViews(rig.monitor).rows(["stamped", "bare", "lapsed"])
    assert [row.clock for row in rows] == ["source", "arrival", "arrival"]


@pytest.mark.parametrize("arrival", [0.0003, 0.0007])
def test_a_change_within_one_burst_does_not_begin_after_its_detection(arrival):
    rig = Rig(inline_refits=True)
    rig.send([("a", None, it) for it in levels(1, (0, 300), (8, 500))], arrival)
    assert rig.story() == [("raised", None, "level"), ("updated", "confirmed", "level")]
    for event in rig.events:
        assert 0 <= time_seconds(event.detected_at) - time_seconds(event.changed_at) < 0.001
