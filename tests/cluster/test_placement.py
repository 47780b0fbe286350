import math
import zlib
from collections import Counter

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from cpstream.base.samples import Hint
from cpstream.cluster.placement import Placement
from cpstream.ingest.gating import tied_to
from tests.engine.rig import feed, rules

WORDS = ["a", "b", "run"]
NAMES = [""]
for _ in range(4):
    NAMES += [f"{name}/{word}".lstrip("/") for name in NAMES for word in WORDS]
NAMES = sorted(set(NAMES) - {""})

paths = st.lists(st.sampled_from(WORDS), min_size=1, max_size=2).map("/".join)
targets = st.none() | st.builds(str.__add__, st.sampled_from(["", "./", "../", "../../"]), paths)
patterns = st.builds(
    lambda levels, end: "/".join([*levels, end]),
    st.lists(st.sampled_from([*WORDS, "+", "a*"]), max_size=3),
    st.sampled_from([*WORDS, "+", "#", "*", "*un"]),
)
ties = st.fixed_dictionaries(
    {"match": patterns}, optional={"active_when": targets, "rebaseline_on": targets}
)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.lists(ties, max_size=4))
def test_a_channel_shares_its_partition_with_its_gate_and_its_trigger(listed):
    ruled = rules(*listed)
    placement = Placement(ruled, 1009)
    for name in NAMES:
        for leader in filter(None, tied_to(name, ruled.merged(ruled.matching(name)))):
            assert placement.of(leader) == placement.of(name)


def test_an_untied_channel_goes_by_the_crc_of_its_name_which_must_never_change():
    placement = Placement(rules({"match": "other/#", "active_when": "other/run"}), 16)
    for name in ("plant/oven/temp", "plant/öl"):
        assert placement.of(name) == zlib.crc32(name.encode()) % 16


def test_lines_with_ties_of_their_own_still_spread():
    lines = range(200)
    named = [{"match": f"p/l{at}/#", "active_when": f"p/l{at}/run"} for at in lines]
    for listed in (
        named,
        [{"match": "p/#", "active_when": "./run", "rebaseline_on": "./recipe"}],
        [{"match": "p/+/oven/temp", "active_when": "../run"}],
    ):
        placement = Placement(rules(*listed), 8)
        spread = Counter(placement.of(f"p/l{at}/oven/temp") for at in lines)
        assert len(spread) == 8
        assert max(spread.values()) < 25 + 5 * math.sqrt(25)


def test_splitting_a_batch_keeps_each_channels_order_and_all_that_is_said_of_it():
    placement = Placement(rules(), 4)
    readings = [(f"c{at % 7}", at, at) for at in range(50)]
    said = {"hints": {"h": Hint(unit="K")}, "retained": {"r": 1.0}, "origins": {"c1": "topic"}}
    parts = placement.split(feed(readings, 0, redelivered=[3, 20], dead={"d": 0}, **said))
    again = []
    for number, part in parts.items():
        values = np.frombuffer(part.values).tolist()
        assert values == [value for name, _, value in readings if placement.of(name) == number]
        assert part.names == [f"c{int(value) % 7}" for value in values]
        again += [values[at] for at in part.redelivered]
    assert sorted(again) == [3, 20]
    assert parts[placement.of("d")].dead == ["d"]
    for field, facts in said.items():
        assert getattr(parts[placement.of(*facts)], field) == facts


def test_by_line_each_line_shares_a_partition_and_ties_still_hold():
    def homes(names, *listed):
        return set(map(Placement(rules(*listed), 1009, by_line=True).of, names))

    line = ["site/one/pump/amps", "site/one/pump/run", "site/one/tank/level", "site/one/flow"]
    assert len(homes(line)) == len(homes(line, {"match": "#", "active_when": "./run"})) == 1
    assert len(homes(f"site/{it}/flow" for it in range(20))) > 15
    assert len(homes([*line, "mains/on"], {"match": "site/#", "active_when": "mains/on"})) == 1
    assert len(homes(["a/x", "b/x"], {"match": "+/x", "line": "named"})) == 1
    assert len(homes(["a/x", "b/y"], {"match": "a/x", "related": ["b/y"]})) == 1
