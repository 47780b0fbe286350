"""Teaching a new series a stored past, and testing stored readings without learning from them."""

import math

from cpstream.checks.shift import learning
from cpstream.checks.shift.state import KEPT, Series


def take_as_usual(s: Series) -> None:
    """Every reading from here until `finish`."""
    s.settings.learn_for = math.inf


def finish(s: Series, age: float) -> None:
    """It counts as having been calm for `age` readings. Its cutoffs go by those that it has seen.

    Until it is configured again, it tests every reading and takes no episode as usual.
    """
    s.settings.learn_for = 0.0
    s.settings.learns_mild = s.settings.learns_recurring = False
    if s.ready:
        learning.learn_all(s)
    if s.count >= KEPT / 2:  # Whole turns of the ring of kept readings leave them in place.
        s.count += KEPT * max(math.ceil((age - s.count) / KEPT), 0)


def widen(s: Series, least: float, greatest: float) -> None:
    """Single readings have been so low and so high."""
    if s.ready and s.unit:
        s.range.least = min(s.range.least, (least - s.origin) / s.unit)
        s.range.greatest = max(s.range.greatest, (greatest - s.origin) / s.unit)
