"""The journal was written by a version that decided otherwise than this one does."""

from contextlib import closing

import pytest

from cpstream.alarms.book import AlarmBook
from cpstream.alarms.events import Command
from cpstream.base.drops import Drops
from cpstream.config.schema import Config
from cpstream.daemon.ledger import Ledger
from cpstream.store.store import Store
from tests.engine.rig import Rig, feed
from tests.support.daemon import T0, levels

STEP = 1000
FAULTY, MENDED = levels(1, (0, STEP), (6, 1000)), levels(1, (0, STEP), (6, 600), (0, 400))
HEALTHY = levels(1, (0, 2000))


def rows(values, start, stop):
    return feed([("x", at, values[at]) for at in range(start, stop)], stop)


def sooner():
    """A monitor that has raised the alarm. The others have seen one sample of the fault."""
    rig = Rig()
    rig.apply(rows(FAULTY, 0, STEP + 20))
    (alarm,) = rig.monitor.book.active.values()
    return rig.monitor, alarm


@pytest.mark.parametrize(("values", "least", "most"), [(MENDED, 600, 650), (HEALTHY, 200, 300)])
def test_an_alarm_whose_fault_is_yet_to_be_found_stays_while_it_stands(values, least, most):
    rig, (_, alarm) = Rig(), sooner()
    rig.apply(rows(values, 0, STEP + 1))
    rig.monitor.book = AlarmBook([alarm])
    assert rig.monitor.reconcile(T0) == []
    rig.apply(rows(values, STEP + 1, 2000))
    (cleared,) = (it for it in rig.events if it.event != "updated")
    assert (cleared.id, cleared.reason) == (alarm.latest.id, "returned")
    assert least <= cleared.detected_index - STEP <= most


def test_the_time_for_which_the_daemon_was_stopped_clears_no_such_alarm():
    rig, (_, alarm), stopped = Rig(), sooner(), 3600
    rig.apply(rows(FAULTY, 0, STEP + 1))
    rig.monitor.book = AlarmBook([alarm])
    rig.monitor.reconcile(T0 + STEP + stopped)
    rig.send([("x", at + stopped, FAULTY[at]) for at in range(STEP + 1, 2000)], 2000 + stopped)
    assert list(rig.monitor.book.active) == [alarm.latest.id]


def test_a_fault_that_has_no_stored_alarm_is_raised_with_its_onset():
    monitor, alarm = sooner()
    monitor.book = AlarmBook()
    (raised,) = (it.latest for it in monitor.reconcile(T0))
    assert (raised.event, raised.changed_index) == ("raised", alarm.began_index)
    assert monitor.reconcile(T0) == []


def test_a_journaled_dismissal_holds_though_its_fault_is_yet_to_be_found(tmp_path):
    monitor, alarm = sooner()
    dismiss, _ = monitor.command(Command(action="dismiss", id=alarm.latest.id), T0 + STEP + 20)
    with closing(Store(tmp_path)) as store:
        ledger = Ledger(store, Config(), Drops())
        for given in (rows(FAULTY, 0, STEP + 1), dismiss):
            store.write(ledger.commit(given, [], T0))
        monitor = Ledger(store, Config(), Drops()).monitor
    assert monitor.apply(rows(FAULTY, STEP + 1, 2000)) == []
    (raised,) = monitor.command(Command(action="undismiss", id=alarm.latest.id), T0 + 2000)[1]
    assert raised.latest.event == "raised"
