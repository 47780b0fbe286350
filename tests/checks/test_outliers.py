"""No outlier, however large, moves a later alarm's place or levels, or a refit's verdict on it."""

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from benchmarks.scorecard.signals import LEVELS
from cpstream.offline.replay import replay_values

STEP_AT = 120
SIZES = st.floats(1.2, 6).map(lambda power: 10**power) | st.floats(1e6, 1e307)
MARKS = st.tuples(st.integers(0, STEP_AT - 20), st.integers(1, 4), SIZES, st.sampled_from([-1, 1]))


def stepped(name, seed):
    """A series, its kind and the deviation of its noise."""
    rng, after = np.random.default_rng(seed), np.arange(STEP_AT + 150) >= STEP_AT
    if name in LEVELS:
        return 230 + LEVELS[name](rng, len(after)) + 10 * after, "level", 1
    counts = 1.0 * rng.poisson(50 + 70 * after)
    return counts.cumsum() if name == "counter" else counts, name, 7


def later_events(values, kind):
    events = replay_values(values, kind=kind, false_alarm_every=10**6)
    late = {it.id for it in events if it.event == "raised" and it.detected_index >= STEP_AT}
    return [it for it in events if it.id in late and it.change != "spike"]


@pytest.mark.parametrize("name", ["Gaussian", "AR(1) 0.8", "count", "counter"])
@settings(max_examples=10, phases=[Phase.explicit, Phase.generate], deadline=None, derandomize=True)
@given(st.integers(0, 99), MARKS)
@example(0, (60, 3, 1e38, 1))
@example(1, (60, 4, 9999, -1))
@example(79, (100, 4, 1e16, 1))
@example(79, (70, 3, 9300, 1))
@example(2, (6, 3, 32767, 1))
def test_marks_leave_a_later_alarm_as_it_was(name, seed, marks):
    (values, kind, noise), (at, count, size, sign) = stepped(name, seed), marks
    clean = later_events(values, kind)[:2]
    values[at : at + count] = values[at] + sign * size * noise
    marked = later_events(values, kind)[:2]
    assert [(it.event, it.reason) for it in marked] == [("raised", None), ("updated", "confirmed")]
    for ours, plain in zip(marked, clean, strict=True):
        assert ours.changed_index == pytest.approx(plain.changed_index, abs=1)
        assert (ours.before, ours.after) == pytest.approx(
            (plain.before, plain.after), abs=2 * noise
        )
