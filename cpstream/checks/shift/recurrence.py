"""The rule by which a recurring pattern becomes routine.

A pump's first start is a gross change, and so is the first burst of a fault that will keep coming
back. They differ in what came before. If the series had been calm for no longer than the pattern
takes to repeat, its past was too short to show the pattern, which is then routine. So from the
first gross episode on, a *shadow* copy of the series learns everything, and replaces it in that
case.
"""

from cpstream.base.arrays import Records
from cpstream.base.jit import inline, kernel
from cpstream.checks.shift import episodes, learning
from cpstream.checks.shift.state import (
    MEAN,
    MOVE,
    STATISTICS,
    Series,
)

_TURNS = 5
"""The start of the third episode, or as many reversals within one."""
_YOUNG_REPEATS, _REPEATS = 5.0, 1.3
"""A pattern is routine if the calm before it was shorter than _NEWBORN readings, or than so many
of its repeats."""
_RESTLESS = 4
"""Reversals in one episode, which show that a residual comes from a wrong expectation. It must have
made as many turns, or a lasting fault that wavers a little would be learned."""
_WANDERING_GAIN, _LARGEST_STEP = 0.08, 0.12
"""A series wanders if its noise model forgets so little of each reading. A move of that share of
its range is a step."""
_PATIENCE = 8.0
"""Times that calm: for which a shadow waits for the next episode, and for which a young series that
has never come back to its level is taken to have stepped."""
_NEWBORN, YOUNG = 256, 1000
"""Readings of calm that are too few to show its noise, and its range."""
UNLIKE = 3.0
"""An episode that is so many times as large as the others, or as small, is another pattern."""


@inline
def follow_swings(s: Series) -> None:
    """A swing back by a third of all that the series has covered is a turn."""
    own, level = s.recurrence, s.values[MEAN]
    own.least, own.greatest = min(own.least, level), max(own.greatest, level)
    if own.greatest - own.least > UNLIKE * own.counted:
        if own.turns > 2 and own.calm >= YOUNG:
            count_afresh(s)
        own.counted, own.returned = own.greatest - own.least, False
    back = own.heading * (own.extreme - level)
    if back < 0:
        own.extreme = level
    elif back > max(
        (own.greatest - own.least) / (6 if own.calm < _NEWBORN else 3),
        6 * s.noise.sd * episodes.noise_growth(s),
    ):
        note_turn(s, -own.heading)


@inline
def count_afresh(s: Series) -> None:
    """What the series does now is no repeat of its earlier episodes."""
    own = s.recurrence
    own.calm = own.last[0] = own.last[1] = s.count
    own.turns, own.longest[0], own.longest[1] = 1, 0, 0


@kernel
def note_turn(s: Series, heading: int) -> None:
    own = s.recurrence
    if heading == own.heading or not own.turns:
        return
    own.turns += 1
    own.heading, own.extreme = heading, s.values[MEAN]
    repeat = s.count - own.last[0]
    if own.turns % 2:
        own.longest[1] = max(own.longest[1], min(own.longest[0], repeat))
        own.longest[0] = max(own.longest[0], repeat)
    own.last[0], own.last[1] = own.last[1], s.count


@inline
def is_routine(s: Series, copy: Series) -> bool:
    own = s.recurrence
    if not (own.turns and s.settings.learns_recurring):
        return False
    if not s.settings.primary and s.level.gross and min(s.level.reversals, own.turns) >= _RESTLESS:
        return True
    if own.calm >= s.settings.mature_age:
        return False
    if own.calm < YOUNG and own.returned and _has_wandered(s, copy):
        return s.count > 2 * own.calm + _NEWBORN or own.turns >= _TURNS
    waited = own.calm < YOUNG and s.count > _PATIENCE * own.calm
    if s.count < own.not_before or not (own.returned or waited):
        return False
    if own.calm < _NEWBORN:  # Its first readings did not even show its noise.
        return bool(own.turns >= _TURNS or (s.spread.gross and s.count > 3 * own.calm + _NEWBORN))
    if own.calm >= YOUNG and not s.settings.primary:  # Its expectation has proved itself.
        return False
    repeat = _YOUNG_REPEATS * own.longest[0] if own.calm < YOUNG else _REPEATS * own.longest[1]
    return bool(own.turns >= _TURNS and own.calm < repeat)


@inline
def _has_wandered(s: Series, copy: Series) -> bool:
    """Whether it never kept to one level, covered its range with no step, and is inside."""
    covered = s.recurrence.greatest - s.recurrence.least
    step = max(copy.records[MOVE], copy.records[STATISTICS + MOVE])
    edge = min(s.recurrence.greatest - s.values[MEAN], s.values[MEAN] - s.recurrence.least)
    return bool(s.noise.gain < _WANDERING_GAIN and step < _LARGEST_STEP * covered < edge / 2)


@inline
def patience(s: Series) -> float:
    return float(max(_PATIENCE * s.recurrence.calm, s.settings.mature_age / 3))


@kernel
def adopt_shadow(table: Records, shadows: Records, row: int) -> None:
    """Take everything since the first gross episode as usual."""
    s: Series = table[row]
    copy: Series = shadows[row]
    copy.settings, copy.spike = s.settings, s.spike
    table[row] = shadows[row]
    s.recurrence.turns = s.beyond = s.range.outside = 0
    s.level.gross = s.spread.gross = False
    s.level.learned = s.spread.learned = True
    learning.learn_all(s)
