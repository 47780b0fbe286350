"""Stored samples that fill an outage."""

import numpy as np
import pytest

from benchmarks.scorecard.equipment import pump
from cpstream.alarms.events import Command, time_seconds
from cpstream.alarms.maintenance import Window
from cpstream.engine import display
from cpstream.ingest.buckets import tiers
from cpstream.ingest.order import PIECE
from tests.engine.rig import Rig, reopened
from tests.support.daemon import T0, levels

START, END = 3000, 4500
"""Of the outage."""


def mixed(live, stored):
    order = np.argsort(np.r_[np.arange(len(live)) * 8, np.arange(len(stored)) + 0.5])
    return np.r_[live, stored][order]


ORDERS = {
    "mixed": mixed,
    "in a run": lambda live, stored: np.r_[live[:1], stored, live[1:]],
    "long after": lambda live, stored: np.r_[live, stored],
    "newest first": lambda live, stored: mixed(live, stored[::-1]),
    "twice": lambda live, stored: mixed(live, np.r_[stored[:900], stored[300:]]),
}


def outage(values, order=mixed, gap=(START, END), batch=200, restart=False, **rule):
    rig, (start, end) = Rig(inline_refits=True, **rule), gap
    rig.send([("a", at, values[at]) for at in range(start)], start)
    rig.events.clear()
    sent = order(np.arange(end, len(values)), np.arange(start, end)).tolist()
    for at in range(0, len(sent), batch):
        rig.send([("a", it, values[it]) for it in sent[at : at + batch]], end)
        rig = reopened(rig) if restart else rig
    for wait in (6, 25):
        rig.tick(end + wait, end)
    assert "detector_error" not in rig.drops.counts()
    return rig


def began(event):
    return time_seconds(event.changed_at) - T0


def remembered(rig):
    channels = rig.engine.channels
    return tiers(channels.long_history(channels.by_name["a"]))[-1].counts.sum()


@pytest.mark.parametrize("order", ORDERS)
def test_a_short_excursion_is_raised_with_its_true_time_and_cleared(order):
    rig = outage(levels(1, (0, 3700), (10, 20), (0, 1780)), ORDERS[order])
    assert rig.story() == [("raised", None, "level"), ("cleared", "returned", "level")]
    assert began(rig.events[0]) == 3700
    assert 3720 <= time_seconds(rig.events[1].at) - T0 < 3780
    assert (rig.samples("a"), remembered(rig)) == (4000, 5500)


@pytest.mark.parametrize("order", ORDERS)
def test_a_healthy_backfill_raises_nothing(order):
    assert outage(levels(2, (0, 5500)), ORDERS[order]).story() == []
    cycling = pump(np.random.default_rng(2), None).values
    assert outage(cycling, ORDERS[order], (2400, 3600)).story() == []


def test_a_pump_that_did_not_stop_during_the_outage_is_raised():
    values = pump(np.random.default_rng(2), None).values
    values[2700:3400] = np.random.default_rng(0).normal(np.median(values[values > 10]), 0.5, 700)
    rig = outage(values, gap=(2400, 3900))
    assert rig.story() == [("raised", None, "routine"), ("cleared", "returned", "routine")]
    assert "has run for" in rig.events[0].message


def test_a_fault_that_the_live_samples_are_too_few_to_show_is_raised_and_stands():
    run = pump(np.random.default_rng(2), None)
    run.values[9 * run.repeat :] *= 1.2
    end = 11 * run.repeat + int(np.argmax(run.values[11 * run.repeat :] < 1))
    rig = outage(run.values[: end + 5], gap=(7 * run.repeat, end))
    assert rig.story() == [("raised", None, "level")]
    rig.live({"a": pump(np.random.default_rng(2), None).values[: 2 * run.repeat]}, end + 5)
    assert rig.story()[1:] == [("cleared", "returned", "level")]


@pytest.mark.parametrize("live", [1, 300, 1000])
def test_a_lasting_step_is_one_alarm_with_its_true_time(live):
    rig = outage(levels(3, (0, 3700), (5, 800 + live)))
    (alarm,) = rig.monitor.book.active.values()
    assert [it.event for it in rig.events].count("raised") == 1
    assert time_seconds(alarm.began_at) - T0 == 3700
    rig.live({"a": levels(4, (0, 100))}, END + live)
    assert rig.story()[-1] == ("cleared", "returned", "level")


def test_an_excursion_in_the_gap_leaves_a_later_alarm_standing():
    values = levels(5, (0, 3700), (10, 20), (0, 1000), (-6, 200))
    rig = outage(values, ORDERS["long after"])
    (alarm,) = rig.monitor.book.active.values()
    assert began(alarm.latest) == 4720
    assert [(it.event, began(it)) for it in rig.events[-2:]] == [
        ("raised", 3700),
        ("cleared", 3700),
    ]


@pytest.mark.parametrize("kind", ["count", "counter"])
def test_a_burst_of_counts_is_found(kind):
    counts = np.random.default_rng(6).poisson(np.repeat([5, 25, 5], [3700, 40, 1760]))
    rig = outage(counts.cumsum() if kind == "counter" else counts, kind=kind)
    assert rig.story() == [("raised", None, "rate"), ("cleared", "returned", "rate")]
    assert abs(began(rig.events[0]) - 3700) <= 2


def test_neither_batches_nor_restarts_change_the_events():
    values = levels(7, (0, START + PIECE - 10), (10, 20), (0, 600), (4, 1000))
    events = outage(values).events
    assert [it.event for it in events].count("raised") == 2
    assert outage(values, batch=7).events == outage(values, restart=True).events == events


def test_filling_a_gap_calls_a_refit_and_keeps_little():
    rig, values = Rig(), levels(8, (0, 30_000))
    rig.send([("a", at, values[at]) for at in (*range(200), *range(29_990, 30_000))])
    memory = rig.engine.channels.by_name["a"].memory
    rig.engine.wanted_refits.clear()
    rig.send([("a", at, values[at]) for at in range(200, 300)], 10)
    rig.tick(16)
    assert rig.engine.refit_job(*rig.engine.wanted_refits).request
    rig.send([("a", at, values[at]) for at in range(300, 29_000)], 17)
    assert len(memory.backfill.waiting) < 16 * PIECE
    assert len(memory.backfill.seen) == 1


def test_a_gap_that_only_the_stamps_show_is_believed_from_its_second_live_sample():
    rig, values = Rig(), levels(9, (0, 1100))
    sent = [*range(200), *mixed(np.arange(1000, 1100), np.arange(200, 1000)).tolist()]
    rig.send([("a", at, values[at]) for at in sent])
    rig.tick(6)
    assert (rig.samples("a"), remembered(rig)) == (200 + 8 + 100, 1100)


def test_a_clock_that_ran_ahead_for_a_while_is_followed_back():
    rig, values = Rig(), levels(9, (0, 300))
    for at, value in enumerate(values):
        rig.send([("a", at + 3600 * (100 <= at < 200), value)], at)
    rig.tick(300)
    assert rig.engine.channels.tracks.rows["last_time"][0] == T0 + 299
    assert (rig.story(), remembered(rig)) == ([], 300)


@pytest.mark.parametrize("every", [0.1, 1, 10])
@pytest.mark.parametrize("gap", [None, "the clock ran ahead", "an outage"])
def test_a_fault_soon_after_a_clock_is_put_back_is_one_alarm_on_time(gap, every):
    """The times that it goes back to lie in a gap, where stored samples would."""
    back, onset = 700, 700 + round(10 / every)
    values, true = levels(1, (0, onset), (10, 300)), np.arange(onset + 300) * every
    stamps = true + 3600 * (np.arange(len(true)) < back)
    if gap == "the clock ran ahead":
        stamps[:600] -= 3600
    elif gap == "an outage":
        stamps[:600] -= 7200
        true[:600] -= 7200
    rig, unmoved = Rig(changes=["level"]), Rig(changes=["level"])
    for stamp, arrival, value in zip(stamps, true, values, strict=True):
        rig.send([("a", stamp, value)], arrival)
        rig.tick(arrival + every / 2)
    unmoved.send([("a", at * every, it) for at, it in enumerate(values)])
    assert [it.event for it in rig.events if it.event != "updated"] == ["raised"]
    assert rig.story() == unmoved.story()
    assert rig.events[0].detected_index == unmoved.events[0].detected_index
    assert began(rig.events[0]) == pytest.approx(stamps[onset], abs=0.01)
    assert rig.samples("a") == len(values)


def test_stored_samples_that_trickle_in_among_live_ones_are_no_clock_that_was_put_back():
    rig, values = Rig(), levels(2, (0, 600))
    rig.live({"a": values[:300]})
    rig.live({"a": values[500:502]}, start=500)
    for at in range(502, 600):
        rig.send([("a", at, values[at]), ("a", at - 202, values[at - 202])], at)
    assert rig.samples("a") == 400


def test_a_level_that_was_accepted_since_does_not_make_the_gap_abnormal():
    rig, values = Rig(), levels(10, (0, 1550), (6, 200))
    rig.send([("a", at, values[at]) for at in (*range(1000), *range(1500, 1750))], 1500)
    (alarm,) = rig.monitor.book.active
    rig.monitor.command(Command(id=alarm, action="accept"), T0 + 1500)
    rig.events.clear()
    rig.send([("a", at, values[at]) for at in range(1000, 1500)], 1500)
    rig.tick(1506, 1500)
    assert rig.story() == []


def test_a_wandering_channel_may_be_far_from_where_the_gap_began():
    at = np.arange(12_000)
    values = 30 * np.sin(at / 400) + 20 * np.sin(at / 171) + levels(11, (0, len(at)))
    rig = outage(values, ORDERS["long after"], (10_000, 10_300))
    assert display.learned(rig.engine.channels, rig.engine.channels.by_name["a"])
    assert rig.story() == []


WHOLE = [("raised", None, "level"), ("cleared", "returned", "level")]


def deliver(rig, values, start, stop, arrival=None):
    rig.send([("a", at, values[at]) for at in range(start, stop)], arrival or stop - 1)


def tend(rig, now, maintenance=None):
    if maintenance:
        start, end = maintenance
        rig.monitor.site.windows[str(start)] = Window(str(start), "a", T0 + start, T0 + end)
    for given in rig.monitor.site.due(T0 + now):
        rig.apply(given)


def test_only_the_stored_samples_of_each_maintenance_go_unjudged_and_unlearned():
    rig = Rig(routine="off")
    values = levels(12, (0, 1050), (10, 20), (0, 130), (50, 100), (0, 50), (10, 20), (0, 130))
    values += levels(13, (-50, 100), (0, 50), (10, 20), (0, 140))
    deliver(rig, values, 0, 1000)
    for start in (1200, 1500):
        tend(rig, start + 30, (start, start + 100))
        tend(rig, start + 130)
    deliver(rig, values, 1800, 1810)
    deliver(rig, values, 1000, 1800, 1810)
    rig.tick(1816, 1800)
    assert rig.story() == WHOLE * 3
    assert [began(it) for it in rig.events[::2]] == [1050, 1350, 1650]
    channels = rig.engine.channels
    finest = tiers(channels.long_history(channels.by_name["a"]))[0]
    assert -finest.counts[finest.counts < 0].sum() == pytest.approx(200, abs=4 * finest.width)


@pytest.mark.parametrize("length", [100, 1000])
@pytest.mark.parametrize("fault", [20, 300], ids=["over", "standing"])
@pytest.mark.parametrize("comes", ["before", "during"])
def test_a_fault_from_before_maintenance_is_raised_after_it(comes, fault, length):
    rig, end = Rig(routine="off"), 1510 + length
    values = levels(14, (0, 1200), (10, fault), (0, 310 - fault), (50, length), (0, 100))
    deliver(rig, values, 0, 1000)
    deliver(rig, values, 1508, 1510)
    if comes == "before":
        deliver(rig, values, 1000, 1490, 1509)
        rig.tick(1515, 1508)
    told = len(rig.events)
    tend(rig, 1510, (1510, end))
    if comes == "during":
        deliver(rig, values, 1000, 1490, 1509)
    for now in (1550, end):
        deliver(rig, values, 1510 if now == 1550 else 1550, now)
        rig.tick(now, 1508)
    assert rig.events[told:] == []
    assert rig.engine.sweep(T0 + end + 20, T0 + end) is None
    rig = reopened(rig, routine="off")
    tend(rig, end)
    rig.tick(end, 1508)
    deliver(rig, values, end, end + 100)
    assert (rig.story(), began(rig.events[0])) == (WHOLE, 1200)


def test_a_gap_that_is_concluded_after_maintenance_calls_no_study_of_it():
    rig, values = Rig(), levels(15, (0, 2000))
    deliver(rig, values, 0, 1000)
    deliver(rig, values, 1500, 1510)
    tend(rig, 1510, (1510, 1900))
    deliver(rig, values, 1000, 1500, 1510)
    deliver(rig, values, 1510, 1900)
    rig.tick(1899, 1500)
    tend(rig, 1900)
    deliver(rig, values, 1900, 1902)
    rig.engine.wanted_refits.clear()
    rig.tick(1920, 1500)
    assert rig.engine.channels.tracks.rows["fill_due"][0] == 0
    assert rig.engine.wanted_refits == {}
