"""Teaching a new series a stored past, and testing stored readings without learning from them."""

import math

import numpy as np

from cpstream.base.arrays import Floats, Ints, Records
from cpstream.base.jit import kernel
from cpstream.checks.shift import learning, watch
from cpstream.checks.shift.bank import SeriesBank
from cpstream.checks.shift.state import KEPT, Series


def teach(bank: SeriesBank, slot: int, readings: Floats, indexes: Ints, age: float) -> None:
    """Take all the readings as usual. The series then counts as having been calm for `age`, though
    its cutoffs go by the readings that it has seen.

    Until it is configured again, it tests every reading and takes no episode as usual.
    """
    known, s = np.isfinite(readings), bank.of(slot)
    _learn(bank.series.rows, bank.series.where[slot], readings[known], indexes[known])
    s.settings.learn_for = 0.0
    s.settings.learns_mild = s.settings.learns_recurring = False
    if s.count >= KEPT / 2:  # Whole turns of the ring of kept readings leave them in place.
        s.count += KEPT * max(math.ceil((age - s.count) / KEPT), 0)


@kernel
def _learn(table: Records, row: int, readings: Floats, indexes: Ints) -> None:
    s: Series = table[row]
    for at in range(len(readings)):
        watch.learn(s, readings[at], indexes[at])
    if s.ready:
        learning.learn_all(s)


def widen(s: Series, least: float, greatest: float) -> None:
    """Single readings have been so low and so high."""
    if s.ready and s.unit:
        s.range.least = min(s.range.least, (least - s.origin) / s.unit)
        s.range.greatest = max(s.range.greatest, (greatest - s.origin) / s.unit)
