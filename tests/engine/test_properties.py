"""The same stream gives the same events, however it is cut and wherever it is saved."""

import pytest

from cpstream.engine.inputs import Refitted
from cpstream.models.refit import run_refit
from tests.engine.plant import RULES, cut, machine, readings
from tests.engine.rig import Rig, reopened
from tests.support.daemon import levels


def run(batches):
    rig = Rig(*RULES, inline_refits=True)
    for batch in batches:
        rig.send(batch)
    return rig


@pytest.mark.parametrize("seed", range(4))
def test_events_do_not_depend_on_where_batches_are_cut(seed):
    stream = readings(seed)
    whole = run([stream])
    assert len({event.change for event in whole.events}) >= 3
    assert "detector_error" not in whole.drops.counts()
    for longest in (7, 900):
        assert run(cut(stream, seed, longest)).events == whole.events


@pytest.mark.parametrize("seed", range(4, 8))
def test_saving_and_restoring_at_any_point_changes_no_event(seed):
    stream = readings(seed)
    rig = Rig(*RULES, inline_refits=True)
    for batch in cut(stream, seed, 400):
        rig.send(batch)
        rig = reopened(rig, *RULES)
    assert rig.events == run([stream]).events


@pytest.mark.parametrize("seed", range(2))
def test_modes_and_relations_depend_on_neither_cuts_nor_restarts(seed):
    stream = machine(seed)
    whole = run([stream])
    late = [it for it in whole.events if it.event == "raised" and it.detected_index >= 2400]
    assert {("m/pump", "level"), ("r/b", "relation")} <= {(it.channel, it.change) for it in late}
    assert whole.engine.channels.by_name["m/pump"].memory.fits.fitted
    assert run(cut(stream, seed, 30)).events == whole.events
    rig = Rig(*RULES, inline_refits=True)
    for batch in cut(stream, seed, 600):
        rig.send(batch)
        rig = reopened(rig, *RULES)
    assert rig.events == whole.events


def test_a_refit_that_a_newer_change_has_outdated_is_discarded():
    rig, values = Rig(), levels(2, (0, 300), (6, 60), (20, 30))
    rig.live({"a": values[:360]})
    assert rig.engine.wanted_refits == {"a": True}
    result = run_refit(rig.engine.refit_job("a"))
    assert result.verdict.confirmed
    rig.live({"a": values[360:]}, start=360)
    rig.apply(Refitted(result))
    assert [event.reason for event in rig.events] == [None, "further_change"]
    rig.apply(Refitted(run_refit(rig.engine.refit_job("a"))))
    assert (rig.events[-1].reason, rig.events[-1].changed_index) == ("confirmed", 360)


def test_periodic_refits_of_many_channels_are_spread_out():
    rig, due = Rig(refit={"every": 100}, routine="off", related="off"), []
    for row in range(300):
        rig.send([(f"tag{it}", row, row % 7) for it in range(200)])
        due.append(len(rig.engine.wanted_refits))
        rig.engine.wanted_refits.clear()
    assert sum(due[200:]) == 200
    assert max(due) <= 12  # Two are expected at each row.
