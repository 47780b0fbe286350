"""Which relations are found, and which are not."""

import numpy as np
import pytest

from cpstream.expect.neighbours import grouping
from tests.checks.lines import ONSET, compressor, load, neighbours, rows, send, told, watch
from tests.engine.rig import Rig


def test_tags_that_follow_one_load_are_related_and_a_bystander_is_not():
    columns = compressor(1, 700) | {"other": compressor(2, 700)["a"]}
    found = neighbours(watch(columns))
    assert set(found) == set("abcd")
    assert set().union(*found.values()) <= set("abcd")


def test_random_walks_and_slow_waves_are_not_related():
    rng, at = np.random.default_rng(3), np.arange(1400)
    walks = {f"walk{n}": rng.normal(size=len(at)).cumsum() for n in range(16)}
    waves = {f"wave{n}": rng.normal(50 * np.sin(at / 900 + n), 0.1) for n in range(8)}
    assert not neighbours(watch(walks | waves, changes=["relation"]))


@pytest.mark.parametrize("own", [0, 1])
def test_a_shared_daily_cycle_is_no_relation_but_what_they_share_beside_it_is(own):
    rng, at = np.random.default_rng(4), np.arange(900)
    shared = 10 * np.sin(2 * np.pi * at / 48) + 5 * own * load(rng, len(at), 0.8)
    readings = rows({name: rng.normal(shared, 0.5) for name in "abc"})
    rig = Rig(inline_refits=True, routine="off", changes=["relation"])
    send(rig, [(name, 1800 * time, value) for name, time, value in readings])
    assert len(neighbours(rig)) == 3 * own


def test_a_curved_relation_shows_a_fault_that_is_smaller_than_the_curve():
    rng = np.random.default_rng(5)
    speed = 10 + 2 * np.tanh(load(rng, 1700, 0.9))
    columns = {"speed": speed, "head": rng.normal(speed**2, 0.1)}
    columns["head"][ONSET:] += 1
    assert [event for event, _ in told(watch(columns))] == ["raised"]


def test_a_rule_turns_relations_off_or_names_the_neighbours_on_any_line():
    columns = compressor(6, 500, ["x/a", "x/b", "x/c", "x/d", "y/e"])
    rules = {"match": "x/a", "related": "off"}, {"match": "x/b", "related": ["y/e", "./nothing"]}
    found = neighbours(watch(columns, *rules))
    assert found.pop("x/b") == ["y/e"]
    assert set(found) == {"x/c", "x/d"}
    assert set().union(*found.values()) <= {"x/b", "x/c", "x/d"}


def test_related_tags_find_each_other_on_a_line_too_long_for_one_fit():
    rng = np.random.default_rng(7)
    columns = {f"t{n:03}": rng.normal(size=300) for n in range(1, 150)}
    columns |= compressor(7, 300, ["t000", "t070", "t150"])
    assert set(neighbours(watch(columns, changes=["relation"]))) == {"t000", "t070", "t150"}


def test_most_alike_pairs_among_thousands_share_a_group():
    rng = np.random.default_rng(8)
    half = rng.normal(size=(1500, 63))
    sketches = np.vstack([half, rng.normal(-half, 0.2)])
    groups = grouping.groups(3000, grouping.alike(sketches))
    home = {member: at for at, group in enumerate(groups) for member in group}
    assert sorted(home) == list(range(3000))
    assert max(map(len, groups)) <= grouping.GROUP
    assert np.mean([home[at] == home[at + 1500] for at in range(1500)]) > 0.9


def test_a_slow_tag_is_related_to_one_that_is_eight_times_as_quick():
    columns = compressor(9, 2400, "ab")
    columns["b"][np.arange(2400) % 8 > 0] = np.nan
    assert neighbours(watch(columns, changes=["relation"])).get("b") == ["a"]
