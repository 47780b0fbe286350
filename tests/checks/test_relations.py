"""A broken relation raises one alarm, on the tag at fault, and nothing else does."""

import numpy as np
import pytest

from cpstream.engine.inputs import Accept, Remove
from cpstream.status.views import ChannelViews
from tests.checks.lines import ONSET, compressor, neighbours, raised, rows, send, told, watch
from tests.engine.rig import Rig, rules


def faulty(seed, name="b", by=3.0, **shape):
    columns = compressor(seed, **shape)
    columns[name][ONSET:] += by
    return columns


@pytest.mark.parametrize(("name", "by"), [("a", 3), ("c", -3), ("d", 500)])
def test_one_alarm_names_the_tag_and_the_size_of_its_fault(name, by):
    [alarm] = raised(watch(faulty(1, name, by)))
    assert (alarm.channel, alarm.direction) == (name, "up" if by > 0 else "down")
    assert ONSET <= alarm.detected_index < ONSET + 10
    assert abs(alarm.changed_index - ONSET) <= 2
    assert alarm.after - alarm.before == pytest.approx(by, abs=0.8)
    assert alarm.related
    assert set(alarm.related) <= set("abcd") - {name}
    assert f"{'above' if by > 0 else 'below'} what {alarm.related[0]}" in alarm.message


def test_two_tags_that_cannot_be_told_apart_share_one_alarm():
    [alarm] = raised(watch(faulty(2, names="ab")))
    assert {alarm.channel, *alarm.related} == {"a", "b"}
    assert "cannot be told apart" in alarm.message


def test_a_drift_is_found_and_never_learned_and_its_repair_ends_the_alarm():
    columns = compressor(3, 7000)
    columns["c"][ONSET:6000] += np.minimum(np.arange(4500) / 1000, 3)
    rig = watch(columns)
    assert told(rig) == [("raised", "c"), ("cleared", "c")]
    first, *_, last = (it.detected_index for it in rig.events if it.change == "relation")
    assert first < ONSET + 1000
    assert 6000 < last < 6200


def test_a_fit_does_not_learn_a_drift_that_is_halfway_to_its_limit():
    columns = compressor(4, 3500)
    columns["c"][ONSET:] += np.arange(2000) / 2500
    assert told(watch(columns, changes=["relation"])) == [("raised", "c")]


def test_a_second_fault_is_found_without_the_tag_that_is_in_alarm():
    columns = faulty(4, length=3400, names="abcde")
    columns["d"][3200:] += 3
    assert told(watch(columns)) == [("raised", "b"), ("raised", "d")]


@pytest.mark.parametrize("trouble", ["freezes", "falls silent", "load leaves its range"])
def test_the_relation_rests_when_a_neighbour(trouble):
    columns = compressor(5)
    if trouble == "load leaves its range":  # Where one of them no longer keeps up.
        for at, name in enumerate("abcd", 1):
            columns[name][ONSET:] += (-1) ** at * (100 if name == "a" else 120)
    else:
        columns["b"][ONSET:1800] = columns["b"][ONSET] if trouble == "freezes" else np.nan
    rig = watch(columns)
    assert any("b" in names for names in neighbours(watch(compressor(5, ONSET))).values())
    assert not told(rig)


def test_an_upset_of_a_whole_steady_line_is_one_incident_and_no_sensors_fault():
    rng = np.random.default_rng(6)
    shared = rng.normal(size=1700) + 8 * (np.arange(1700) >= ONSET)
    rig = watch({name: rng.normal(shared, 0.1) for name in "abc"})
    assert neighbours(rig)
    alarms = [it for it in rig.events if it.event == "raised"]
    assert sorted((it.channel, it.change) for it in alarms) == [(name, "level") for name in "abc"]
    assert len({it.incident for it in alarms}) == 1


def test_a_later_alarm_joins_the_incident_of_a_related_tag_and_not_of_a_stranger():
    rng, at = np.random.default_rng(7), np.arange(1900)
    shared = rng.normal(size=1900)
    columns = {name: rng.normal(shared, 0.1) for name in "ab"} | {"z": rng.normal(size=1900)}
    for name, onset in (("a", ONSET), ("b", ONSET + 150), ("z", ONSET + 300)):
        columns[name] += 8 * (at >= onset)
    incidents = {
        it.channel: it.incident for it in watch(columns, changes=["level", "relation"]).events
    }
    assert incidents["a"] == incidents["b"] != incidents["z"]


def test_tags_at_their_own_rates_and_out_of_step_are_quiet_until_the_fault():
    columns = compressor(8, 8000)
    columns["b"][6000:] += 5
    readings = [
        (at + 3 * lag, (name, at, columns[name][at]))
        for lag, (name, every) in enumerate(zip("abcd", (2, 3, 4, 6), strict=True))
        for at in range(lag, 8000, every)
    ]
    rig = Rig(inline_refits=True, routine="off", changes=["relation"])
    [alarm] = raised(send(rig, [reading for _, reading in sorted(readings)]))
    assert alarm.channel == "b"
    assert 2000 <= alarm.detected_index < 2050


def test_an_accepted_offset_is_learned_and_the_next_fault_is_found():
    columns = faulty(9, length=3300)
    columns["b"][3100:] += 3
    rig = send(Rig(inline_refits=True, routine="off"), rows(columns, 0, 1600))
    rig.apply(Accept("b", "relation"))
    send(rig, rows(columns, 1600))
    assert told(rig) == [("raised", "b"), ("cleared", "b"), ("raised", "b")]
    assert raised(rig)[1].detected_index >= 3100


@pytest.mark.parametrize("how", ["removed", "turned off"])
def test_an_alarm_ends_with_the_neighbours_that_it_rested_on(how):
    columns = faulty(10, length=1900)
    rig = send(Rig(inline_refits=True, routine="off"), rows(columns, 0, 1600))
    if how == "removed":
        rig.apply(Remove(0.0, ["a", "c", "d"]))
    else:
        steps = rig.monitor.reconfigure(rules(routine="off", related="off"), 0.0)
        rig.events += [it.latest for it in steps]
    send(rig, rows({"b": columns["b"]}, 1600))
    assert [it.reason for it in rig.events if it.change == "relation"] == [None, "removed"]


def test_min_shift_holds_for_a_relation_too():
    assert not told(watch(faulty(1), min_shift=5))


def test_the_band_shows_what_the_neighbours_imply():
    views = ChannelViews(watch(faulty(11, length=1600)).monitor)
    trace = views.trace("b", 200)
    detail = views.detail("b", trace)
    values, low, high = (np.array(it, float) for it in (trace.values, detail.low, detail.high))
    assert np.mean((low < values) & (values < high), where=np.arange(200) < 100) > 0.9
    assert (values > high)[100:].all()
    assert set(detail.related) <= set("acd")
    assert detail.related
