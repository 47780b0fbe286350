"""One reading's way through a series, and the rule by which a recurring pattern becomes routine.

A pump's first start is a gross change, and so is the first burst of a fault that will keep coming
back. They differ in what came before. If the series had been calm for no longer than the pattern
takes to repeat, its past was too short to show the pattern, which is then routine. So from the first
gross episode on, a *shadow* copy of the series learns everything, and replaces it in that case.
"""

from cpstream.base.arrays import Records
from cpstream.base.jit import inline, kernel
from cpstream.checks.shift import episodes, learning, spikes, statistics
from cpstream.checks.shift.state import (
    KEPT,
    LEVEL_NEWS,
    MEAN,
    MOVE,
    SPREAD,
    SPREAD_NEWS,
    STATISTICS,
    Series,
)

_LARGEST = 1e300
_LONGEST_HOLD = 10
_SUSPECT, _SLOW_SUSPECT = 0.5, 0.3
"""Shares of the way to a cutoff. The slowest scores would learn a step before they got half way."""
_TURNS = 5
"""The start of the third episode, or as many reversals within one."""
_NEWBORN, YOUNG = 256, 1000
_YOUNG_REPEATS, _REPEATS = 5.0, 1.3
"""A pattern is routine if the calm before it was shorter than _NEWBORN readings, or than so many
of its repeats."""
_UNLIKE = 3.0
"""An episode that is so many times as large as the others, or as small, is another pattern."""
_SPREAD_TURN = 128
"""Readings since the last turn, after which a change of spread is a turn of its own."""
_LARGER = 1.4
"""A reading that is so many times as far out as any before it is another pattern too."""
_RESTLESS = 4
"""Reversals in one episode, which show that a residual is no steady fault but a wrong expectation."""
_WANDERING_GAIN, _LARGEST_STEP = 0.08, 0.12
"""A series wanders if its noise model forgets so little of each reading. A move of that share of its
range is a step."""
_PATIENCE = 8.0
"""Times that calm: for which a shadow waits for the next episode, and for which a series that has
never come back to its level is taken to have stepped."""


@kernel
def take(table: Records, shadows: Records, row: int, value: float, index: int) -> int:
    """Take the reading at that index of its channel. Returns whose evidence has changed."""
    s: Series = table[row]
    if not s.ready:
        learn(s, value, index)
        return 0
    if _is_frozen(s, value):
        s.still += 1
        return 0
    reading = _keep(s, value, index)
    statistics.update(s, reading)
    if s.in_fault:
        s.recurrence.turns = 0
    elif s.recurrence.turns:
        copy: Series = shadows[row]
        if index >= YOUNG and spikes.is_outside(copy, reading):  # That must be reported first.
            own, centre = s.recurrence, s.noise.centre
            own.not_before = s.count + KEPT // 4
            if abs(reading - centre) > _LARGER * max(own.greatest - centre, centre - own.least):
                _count_afresh(s)
        learn(copy, value, index)
        _follow_swings(s)
    news, outside = 0, spikes.is_outside(s, reading)
    if outside or s.range.outside or s.range.pending or s.spike.active:
        news = spikes.follow(s, reading, outside)
    if not outside:
        spikes.widen(s, reading)
    beyond = s.level.active or s.spread.active or s.beyond > 0 or outside
    for at in range(STATISTICS):
        beyond |= (s.values[at] > s.high[at]) | (s.values[at] < s.low[at])
    if beyond:
        news |= _examine(table, shadows, row, reading)
    if s.open.sums.count >= s.chunk_length and not _is_suspect(s):
        learning.advance(s)
        own = s.recurrence
        if own.turns and s.count - own.last[1] > _patience(s):
            own.turns = 0
    return news


@inline
def _is_frozen(s: Series, value: float) -> bool:
    """Whether it repeats a usual value for longer than it holds a reading. That says nothing new."""
    if value != s.kept[(s.count - 1) % KEPT] or s.settings.counts or s.level.active:
        return False
    hold = s.learned.weight / max(s.learned.moves, 1e-9)
    usual = s.low[MEAN] < s.recent[4] < s.high[MEAN] and not (s.range.outside or s.range.pending)
    return bool(
        usual and hold < _LONGEST_HOLD and s.still >= 2 * hold - 2.5 and episodes.is_steady(s)
    )


@kernel
def _is_suspect(s: Series) -> bool:
    """Learning waits during an episode; and for a while if a statistic is near its cutoff."""
    if s.level.active or s.spread.active or s.in_fault:
        return True
    steady = s.settings.counts or episodes.is_steady(s)
    if s.open.sums.count >= min(2 * s.age, max(KEPT, s.age / 4) if steady else KEPT):
        return False
    if episodes.is_learning(s):
        return False
    if steady and episodes.strongest(s, SPREAD - 2, SPREAD)[1] > _SLOW_SUSPECT:
        return True
    return episodes.strongest(s, 0, STATISTICS)[1] > _SUSPECT


@kernel
def learn(s: Series, value: float, index: int) -> None:
    """Take a reading as usual, whatever it is."""
    reading = _keep(s, value, index)
    if not s.ready:
        if s.count >= s.settings.warm_up:
            learning.begin(s, min(s.count, KEPT))
        return
    statistics.update(s, reading)
    spikes.widen(s, reading)
    if s.open.sums.count >= s.chunk_length:
        learning.advance(s)


@inline
def _keep(s: Series, value: float, index: int) -> float:
    value = min(max(value, -_LARGEST), _LARGEST)
    s.kept[s.count % KEPT], s.samples[s.count % KEPT] = value, index & 0xFFFFFFFF
    s.count, s.index = s.count + 1, index
    if not s.ready:
        return 0.0
    reading = statistics.scaled(s, value)
    if s.after_gap:  # However far it has moved meanwhile, that was no sudden move.
        s.after_gap = False
        if s.noise.gain < 0.5 and not s.level.active and s.low[0] <= reading <= s.high[0]:
            statistics.anchor(s, reading, True)
            for at in range(5):
                s.recent[at] = reading
    return reading


@kernel
def _examine(table: Records, shadows: Records, row: int, reading: float) -> int:
    s: Series = table[row]
    level, spread = s.level, s.spread
    had_level, had_spread = level.gross, spread.gross
    news, level_grew = episodes.follow_level(s, reading)
    more, spread_grew = episodes.follow_spread(s)
    if (level_grew or spread_grew) and not (s.recurrence.turns or s.in_fault):
        shadows[row] = table[row]
        copy: Series = shadows[row]
        copy.level.active = copy.spread.active = False
        own = s.recurrence
        own.calm = own.last[0] = own.last[1] = (level if level_grew else spread).onset[0]
        own.longest[0] = own.longest[1] = own.counted = own.returned = 0
        own.turns, own.heading, own.extreme = 1, level.heading if level_grew else 1, s.values[MEAN]
        own.least, own.greatest = -s.records[STATISTICS + MEAN], s.records[MEAN]
    if level_grew:
        episodes.make_gross(s)
    spread.gross |= spread_grew
    if level_grew or (had_level and not level.gross):
        if _UNLIKE * level.peak > s.recurrence.counted:
            _note_turn(s, level.heading)
    elif (
        had_spread != spread.gross
        and s.count > s.recurrence.last[1] + _SPREAD_TURN
        and not level.active
    ):
        _note_turn(s, -s.recurrence.heading or 1)
    near = abs(s.values[MEAN] - s.means[MEAN]) < level.peak / 4
    if not level.gross or (near and s.low[MEAN] < s.values[MEAN] < s.high[MEAN]):
        s.recurrence.returned = True
    if _is_routine(s, shadows[row]):
        adopt_shadow(table, shadows, row)
        return LEVEL_NEWS | SPREAD_NEWS
    return news | more


@inline
def _follow_swings(s: Series) -> None:
    """A swing back by a third of all that the series has covered is a turn."""
    own, level = s.recurrence, s.values[MEAN]
    own.least, own.greatest = min(own.least, level), max(own.greatest, level)
    if own.greatest - own.least > _UNLIKE * own.counted:
        if own.turns > 2 and own.calm >= YOUNG:
            _count_afresh(s)
        own.counted, own.returned = own.greatest - own.least, False
    back = own.heading * (own.extreme - level)
    if back < 0:
        own.extreme = level
    elif back > max(
        (own.greatest - own.least) / (6 if own.calm < _NEWBORN else 3),
        6 * s.noise.sd * episodes.noise_growth(s),
    ):
        _note_turn(s, -own.heading)


@inline
def _count_afresh(s: Series) -> None:
    """What the series does now is no repeat of its earlier episodes."""
    own = s.recurrence
    own.calm = own.last[0] = own.last[1] = s.count
    own.turns, own.longest[0], own.longest[1] = 1, 0, 0


@kernel
def _note_turn(s: Series, heading: int) -> None:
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
def _is_routine(s: Series, copy: Series) -> bool:
    own = s.recurrence
    if not (own.turns and s.settings.learns_recurring):
        return False
    if not s.settings.primary and s.level.gross and s.level.reversals >= _RESTLESS:
        return True
    if own.calm >= s.settings.mature_age:
        return False
    if own.calm < YOUNG and own.returned and _has_wandered(s, copy):
        return s.count > 2 * own.calm + _NEWBORN or own.turns >= _TURNS
    if s.count < own.not_before or not (own.returned or s.count > _PATIENCE * own.calm):
        return False
    if own.calm < _NEWBORN:  # Its first readings did not even show its noise.
        return bool(own.turns >= _TURNS or (s.spread.gross and s.count > 3 * own.calm + _NEWBORN))
    if own.calm >= YOUNG and not s.settings.primary:  # Its expectation has proved itself.
        return False
    repeat = _YOUNG_REPEATS * own.longest[0] if own.calm < YOUNG else _REPEATS * own.longest[1]
    return bool(own.turns >= _TURNS and own.calm < repeat)


@inline
def _has_wandered(s: Series, copy: Series) -> bool:
    """Whether it never kept to one level, has covered its range with no step, and is well inside."""
    covered = s.recurrence.greatest - s.recurrence.least
    step = max(copy.records[MOVE], copy.records[STATISTICS + MOVE])
    edge = min(s.recurrence.greatest - s.values[MEAN], s.values[MEAN] - s.recurrence.least)
    return bool(s.noise.gain < _WANDERING_GAIN and step < _LARGEST_STEP * covered < edge / 2)


@inline
def _patience(s: Series) -> float:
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
