"""Maintenance, dismissals, the site's budget and pictures, on a monitor driven by hand."""

import numpy as np
import pytest

from cpstream.alarms.events import Command, UnknownAlarm
from cpstream.alarms.maintenance import Window
from cpstream.alarms.pictures import joined
from cpstream.config.channels import Rules
from cpstream.engine import display, site
from cpstream.ingest.buckets import tiers
from tests.engine.rig import Rig, feed, reopened
from tests.support.daemon import T0, levels

RAISED = ("raised", None, "level")


class Plant:
    """A rig with a clock: a sample a second, a hundred to a batch."""

    def __init__(self, *rules, **defaults):
        self.rig, self.now = Rig(*rules, **defaults), 0

    def run(self, *stretches, name="a", values=None, arrival=None):
        values = values or levels(self.now, *stretches)
        for start in range(0, len(values), 100):
            part = values[start : start + 100]
            readings = [(name, self.now + at, it) for at, it in enumerate(part)]
            self.now += len(part)
            self.rig.apply(self.rig.monitor.site.prepared(feed(readings, arrival or self.now - 1)))

    def wait(self, seconds=0):
        self.now += seconds
        for given in self.rig.monitor.site.due(T0 + self.now):
            self.rig.apply(given)
        self.rig.tick(self.now)

    def maintain(self, pattern, seconds):
        self.rig.monitor.site.windows["w"] = Window("w", pattern, T0, T0 + self.now + seconds)
        self.wait()

    def order(self, action, id=None):
        id = id or self.rig.events[-1].id
        steps = self.rig.monitor.command(Command(action=action, id=id), T0 + self.now)[1]
        self.rig.events += [it.latest for it in steps]
        return id

    def raised(self):
        return [it for it in self.rig.events if it.event == "raised"]


@pytest.mark.parametrize(("afterwards", "story"), [(20, []), (30, [RAISED])])
def test_maintenance_raises_and_learns_nothing_and_what_is_still_wrong_alarms(afterwards, story):
    plant = Plant()
    plant.run((20, 400))
    plant.maintain("#", 600)
    plant.run((90, 200), (-50, 200))
    plant.rig = reopened(plant.rig)
    plant.run((30, 200))
    assert plant.rig.story() == []
    plant.wait()
    plant.run((afterwards, 100))
    assert plant.rig.story()[:1] == story
    assert all(it.before == pytest.approx(20, abs=0.3) for it in plant.raised())
    channels = plant.rig.engine.channels
    finest = tiers(channels.long_history(channels.by_name["a"]))[0]
    assert -finest.counts[finest.counts < 0].sum() == pytest.approx(600, abs=2 * finest.width)


def pump(rng, cycles):
    stays = rng.integers((20, 60), (30, 80), (cycles, 2)).ravel()
    means = np.repeat([41, 0] * cycles, stays)
    return (means + 0.3 * rng.normal(size=len(means))).tolist()


def test_a_run_that_a_short_maintenance_hides_is_not_missed():
    plant, rng = Plant(inline_refits=True), np.random.default_rng(0)
    plant.run(values=pump(rng, 100))
    plant.rig.events.clear()
    hidden = pump(rng, 1)
    plant.maintain("#", 30)
    plant.run(values=hidden[:30])
    plant.wait()
    plant.run(values=hidden[30:] + pump(rng, 3))
    assert plant.raised() == []


def test_a_routine_outlasts_a_long_maintenance():
    plant, rng = Plant(inline_refits=True), np.random.default_rng(0)
    plant.run(values=pump(rng, 50))
    plant.rig.events.clear()
    plant.maintain("#", 3000)
    plant.run(values=(0.3 * rng.normal(size=3000)).tolist())
    plant.wait()
    channels = plant.rig.engine.channels
    for _ in range(10):
        plant.run(values=pump(rng, 1))
        assert display.learned(channels, channels.by_name["a"])[0].startswith("on about")
    assert plant.raised() == []


def test_maintenance_covers_a_new_channel_and_no_other():
    plant = Plant()
    plant.maintain("new/+", 5000)
    for name in ("new/a", "other"):
        plant.run((20, 300), (30, 100), name=name)
    assert [it.channel for it in plant.raised()] == ["other"]


def test_only_the_pattern_of_maintenance_that_begins_or_ends_is_tried_on_all(monkeypatch):
    plant, tried, matches = Plant(), [], site.matches
    plant.rig.send([(name, 0, 1) for name in ("a/1", "a/2", "b")])
    plant.rig.monitor.site.windows["long"] = Window("long", "a/1", T0, T0 + 100)
    plant.wait()
    monkeypatch.setattr(site, "matches", lambda *pair: tried.append(pair) or matches(*pair))
    plant.run(values=[1], name="new")
    plant.wait()
    assert tried == []
    plant.maintain("a/#", 10)
    plant.wait(10)
    assert ("a/1", "b") not in tried
    channels = plant.rig.engine.channels
    assert [it.name for it in channels.by_name.values() if channels.is_paused(it)] == ["a/1"]


def test_samples_of_the_maintenance_that_come_after_it_are_not_watched():
    plant = Plant()
    plant.run((20, 400))
    plant.maintain("a", 300)
    plant.wait(301)
    plant.now = 400
    plant.run((90, 299), (20, 50), arrival=750)
    assert plant.rig.story() == []


def test_silence_in_maintenance_counts_from_its_end():
    plant = Plant(stale_after="60s")
    plant.run((20, 100))
    plant.maintain("a", 1000)
    for seconds in (500, 500, 50):
        plant.wait(seconds)
    assert plant.rig.story() == []
    plant.wait(20)
    assert plant.rig.story() == [("raised", None, "stale")]


def test_a_state_that_maintenance_left_wrong_alarms_without_another_sample():
    plant = Plant(normal_states=[1])
    plant.run(values=[1])
    plant.maintain("a", 10)
    plant.run(values=[3])
    assert plant.rig.story() == []
    plant.wait(10)
    assert [(it.change, it.after) for it in plant.raised()] == [("state", 3)]


@pytest.fixture
def dismissed():
    plant = Plant(changes=["level"], routine="off")
    plant.run((20, 400), (30, 50))
    plant.id = plant.order("dismiss")
    assert plant.rig.story()[-1] == ("cleared", "dismissed", "level")
    plant.rig = reopened(plant.rig, {"match": "#", "changes": ["level"], "routine": "off"})
    assert plant.rig.monitor.reconcile(T0) == []
    plant.rig.events.clear()
    return plant


@pytest.mark.parametrize(
    ("later", "raised"),
    [
        ([(20, 300), (30, 60), (20, 300)], []),
        ([(30, 1000), (20, 300)], []),
        ([(20, 300), (30, 300)], [(20, 30)]),
        ([(20, 300), (45, 50)], [(20, 45)]),
        ([(20, 300), (12, 50)], [(20, 12)]),
        ([(20, 300), (28, 40), (37, 30)], [(20, 37)]),
    ],
    ids=["the like", "itself", "longer", "larger", "the other way", "small steps add up"],
)
def test_after_a_dismissal_only_the_like_is_held_back(dismissed, later, raised):
    dismissed.run(*later)
    found = [(it.before, it.after) for it in dismissed.raised()]
    assert found == [pytest.approx(it, abs=2.5) for it in raised]


def test_undoing_a_dismissal_raises_what_still_stands_and_the_like_again(dismissed):
    dismissed.order("undismiss", dismissed.id)
    (again,) = dismissed.raised()
    assert (again.id != dismissed.id, round(again.before), again.changed_index) == (True, 20, 400)
    dismissed.run((20, 300), (30, 50))
    assert len(dismissed.raised()) == 2
    with pytest.raises(UnknownAlarm):
        dismissed.order("undismiss", dismissed.id)


def test_undoing_one_dismissal_in_maintenance_leaves_what_a_larger_one_covers(dismissed):
    dismissed.run((20, 300), (45, 50))
    dismissed.order("dismiss")
    dismissed.rig.events.clear()
    dismissed.maintain("#", 100)
    dismissed.order("undismiss", dismissed.id)
    dismissed.run((45, 100))
    dismissed.wait()
    dismissed.run((45, 100))
    assert dismissed.raised() == []


def test_a_change_without_a_size_must_last_twice_as_long():
    plant = Plant(stale_after="60s")
    plant.run((20, 50))
    plant.wait(100)
    plant.order("dismiss")
    plant.run((20, 50))
    for seconds in (70, 120):
        plant.wait(seconds)
    assert len(plant.raised()) == 1
    plant.wait(20)
    assert [it.change for it in plant.raised()] == ["stale", "stale"]


@pytest.mark.parametrize("seed", [7, 11, 33, 39])
def test_the_return_from_a_fall_that_is_not_watched_is_no_rise(seed):
    plant = Plant(direction="up", changes=["level"], routine="off")
    plant.run(values=levels(seed, (20, 400), *[(10, 100), (20, 200)] * 3))
    assert plant.raised() == []


def test_the_sites_budget_is_shared_and_a_stricter_rule_stands():
    rig = Rig()
    rules = [{"match": "strict", "false_alarm_every": "1y"}, {"match": "on", "kind": "discrete"}]

    def budgets(names, **site):
        rig.monitor.reconfigure(Rules.model_validate({"rules": rules, **site}), T0)
        rig.send([(name, None, 1) for name in names])
        for given in rig.monitor.site.due(T0):
            rig.apply(given)
        channels = rig.engine.channels.by_name
        return [round(channels[name].memory.budget / 86400) for name in ("0", "strict")]

    assert budgets(["0", "1", "strict", "on"], site_false_alarm_every="1d") == [3, 365]
    assert budgets(map(str, range(99)), site_false_alarm_every="1d") == [100, 365]
    assert budgets([]) == [30, 365]


def test_an_alarms_picture_keeps_the_noise_of_its_day_however_long_the_batch():
    rig, values = Rig(routine="off"), levels(1, (20, 400), (30, 1000))
    rig.send([("a", at, it) for at, it in enumerate(values)])
    (picture,) = joined(rig.monitor.book.take_pictures()).values()
    times, shown, low, high = picture.rows()
    assert picture.first_index < 300 and picture.first_index + len(shown) > 450
    assert shown.tolist() == values[picture.first_index :][: len(shown)]
    assert times[0] == T0 + picture.first_index
    assert picture.noise == pytest.approx(1, abs=0.2)
    assert np.allclose(low, 17, atol=0.7) and np.allclose(high, 23, atol=0.7)
