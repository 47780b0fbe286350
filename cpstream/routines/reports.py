"""How the compiled tests say what they found: as rows of an array, which `wording` reads."""

import numpy as np

from cpstream.base.arrays import Records
from cpstream.base.jit import kernel
from cpstream.routines.state import MOST_MODES, Habit

# The tests. Those from MODE_LEVEL on exist once for each mode, at the following numbers.
MOVE, ROUGHNESS, OFF_CYCLE, BASE_LOAD, OVERSTAY = range(5)
MODE_LEVEL, MODE_ROUGHNESS, PACE = (5 + at * MOST_MODES for at in range(3))

CHANGED, DRIFTING, RETURNED, AGAIN = range(4)
"""A rule or a dismissal may have let a fault pass, so one that grows or turns is told AGAIN."""
_GROWN = 1.1

REPORT = np.dtype(
    [
        ("position", "i8"),  # Of the sample in its batch.
        ("test", "i8"),
        ("what", "i8"),
        ("alarmed", "i8"),  # A bit for each test, as they stood afterwards.
        ("ago", "i8"),
        ("mode", "i8"),
        ("usual", "f8"),
        ("seen", "f8"),
        ("low", "f8"),  # The usual range, where there is one.
        ("high", "f8"),
    ]
)
"""Row 0 of the array is its header: `position` is the sample in hand, and `ago` the rows used."""


@kernel
def report(habit: Habit, out: Records, test: int, what: int, usual: float, seen: float) -> int:
    """Returns the row, for the caller to add what else it knows."""
    if what == RETURNED:
        habit.alarmed &= ~(1 << test)
    else:
        habit.alarmed |= 1 << test
    habit.told[test] = seen - usual
    out[0]["ago"] += 1
    row = out[out[0]["ago"]]
    row["position"], row["test"], row["what"] = out[0]["position"], test, what
    row["alarmed"], row["usual"], row["seen"] = habit.alarmed, usual, seen
    row["ago"] = row["mode"] = 0
    return int(out[0]["ago"])


@kernel
def object_to(habit: Habit, out: Records, test: int, usual: float, seen: float) -> int:
    """Report a fault, unless it has been told. Returns the row, or 0."""
    if not is_alarmed(habit, test):
        return report(habit, out, test, CHANGED, usual, seen)
    if 0 <= (seen - usual) / habit.told[test] <= _GROWN:
        return 0
    return report(habit, out, test, AGAIN, usual, seen)


@kernel
def is_alarmed(habit: Habit, test: int) -> bool:
    return bool(habit.alarmed >> test & 1)
