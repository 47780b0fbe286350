"""Neither an error on one channel nor an odd setting stops the stream."""

import pytest

from cpstream.checks.shift.check import Shift
from cpstream.checks.states import States
from cpstream.engine.barriers import Barriers
from cpstream.engine.fitting import Fitting
from cpstream.engine.inputs import Pause, Tick
from cpstream.engine.silence import Silence
from tests.engine.rig import Rig
from tests.support.daemon import T0, levels

pytestmark = pytest.mark.timeout(120)
VALUES = levels(1, (0, 300), (10, 200))


def fail_on(monkeypatch, owner, method):
    """For the channel named `cursed`, which is that method's first argument."""
    real = getattr(owner, method)

    def failing(self, channel, *given):
        return 1 / 0 if channel.name == "cursed" else real(self, channel, *given)

    monkeypatch.setattr(owner, method, failing)


def both(values):
    return [(name, at, it) for at, it in enumerate(values) for name in ("cursed", "sound")]


@pytest.mark.parametrize(
    ("owner", "method"),
    [(Shift, "_evidence"), (Fitting, "fit_relations_if_due"), (Fitting, "fit_model_if_due")],
    ids=["in a check", "at a barrier", "in a pass"],
)
def test_an_error_on_one_channel_stops_no_other(monkeypatch, owner, method):
    fail_on(monkeypatch, owner, method)
    rig = Rig(changes=["level"])
    rig.send(both(VALUES))
    assert rig.story("sound") == [("raised", None, "level")]
    assert rig.events[-1].changed_index == 300
    assert rig.samples("cursed") == rig.samples("sound") == len(VALUES)
    assert "ZeroDivisionError" in rig.drops.by_reason["detector_error"].detail


def test_an_error_that_a_check_isolates_changes_no_event_of_another_channel(monkeypatch):
    healthy, rig = Rig(normal_states=[0]), Rig(normal_states=[0])
    healthy.send(both([0, 1, 0, 2]))
    fail_on(monkeypatch, States, "_follow")
    rig.send(both([0, 1, 0, 2]))
    assert [(it.event, it.detected_index) for it in rig.events] == [
        (it.event, it.detected_index) for it in healthy.events if it.channel == "sound"
    ]
    assert rig.drops.counts() == {"detector_error": 1}


def test_an_error_in_a_tick_stops_no_other_channel(monkeypatch):
    fail_on(monkeypatch, Silence, "report")
    rig = Rig(stale_after="10s")
    rig.send(both([0]))
    rig.apply(Tick(T0 + 20, silent=["cursed", "sound"]))
    assert rig.story() == [("raised", None, "stale")]


@pytest.mark.parametrize("after", [1, "1ms", "100s"])
@pytest.mark.parametrize("every", [0, 1])
def test_no_expiry_holds_the_stream_at_a_barrier(after, every):
    rig = Rig(expire_after=after, changes=["level"])
    rig.send([("a", at * every, it) for at, it in enumerate(VALUES)])
    assert rig.samples("a") == len(VALUES)
    expires = after == 1 or every
    assert (("cleared", "expired", "level") in rig.story()) == bool(expires)


def test_a_barrier_that_stays_due_holds_nothing(monkeypatch):
    monkeypatch.setattr(Barriers, "cross", lambda *_: None)
    rig = Rig()
    rig.send(both(VALUES))
    assert rig.samples("sound") == len(VALUES)


def test_an_expiry_that_falls_in_maintenance_holds_nothing():
    rig = Rig(expire_after=50, changes=["level"])
    rig.live({"a": VALUES[:320]})
    rig.apply(Pause(["a"], T0 + 320))
    rig.live({"a": VALUES[320:]}, start=320)
    assert (rig.samples("a"), rig.story()) == (len(VALUES), [("raised", None, "level")])
