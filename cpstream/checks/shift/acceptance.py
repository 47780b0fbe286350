"""Taking the present state of a series as its normal one."""

from cpstream.base.arrays import Records
from cpstream.base.jit import inline, kernel
from cpstream.checks.shift import episodes, learning, recurrence, statistics
from cpstream.checks.shift.state import KEPT, LEVEL_NEWS, SPIKE_NEWS, Series

_LEAST_READINGS = 8


@kernel
def accept(table: Records, shadows: Records, row: int, which: int) -> None:
    """A steady series moves to its new level or noise, and stays as sharp as it was. One that
    swings or keeps coming back widens what is usual instead."""
    s: Series = table[row]
    level, spread = s.level, s.spread
    if which == SPIKE_NEWS:
        s.spike.active = False
        if s.spike.changes:
            s.range.least = min(s.range.least, s.spike.observed)
            s.range.greatest = max(s.range.greatest, s.spike.observed)
        return
    episode = level if which == LEVEL_NEWS else spread
    length = s.count - episode.onset[0]
    recurs = s.recurrence.turns > 2 and (not episode.active or length < s.recurrence.longest[0])
    if recurs or (episode.gross and not episodes.is_steady(s) and not s.settings.moves_freely):
        recurrence.adopt_shadow(table, shadows, row)
    elif not episode.active:
        return
    elif which != LEVEL_NEWS and episodes.is_steady(s):
        level.active = level.gross = spread.active = spread.gross = False
        s.recurrence.turns = 0
        learning.begin(s, min(max(length, _LEAST_READINGS), s.count, KEPT))
    elif which == LEVEL_NEWS and (episodes.is_steady(s) or s.settings.moves_freely):
        _move_to_present(s)
    else:
        episode.active = episode.gross = False
        learning.learn_all(s)


@inline
def _move_to_present(s: Series) -> None:
    level = s.level
    level.active = level.gross = s.settings.centre_known = False
    s.recurrence.turns = s.range.outside = 0
    length = min(max(s.count - level.onset[0], _LEAST_READINGS), s.count, KEPT)
    if s.settings.counts or s.noise.sd < 1e-6:  # Its noise goes with its level.
        s.spread.active = s.spread.gross = False
        learning.begin(s, length)
        return
    own = s.learned.total / s.learned.count
    shift = level.observed - own
    s.origin += s.unit * shift
    for at in range(5):
        s.recent[at] -= shift
    learning.discard(s)
    learning.doubt_centre(s, float(length))
    statistics.anchor(s, own, False)
