"""One reading's way through a series."""

from cpstream.base.arrays import Records
from cpstream.base.jit import inline, kernel
from cpstream.checks.shift import (
    episodes,
    learning,
    level_episodes,
    spikes,
    spread_episodes,
    statistics,
)
from cpstream.checks.shift.recurrence import (
    UNLIKE,
    YOUNG,
    adopt_shadow,
    count_afresh,
    follow_swings,
    is_routine,
    note_turn,
    patience,
)
from cpstream.checks.shift.state import (
    KEPT,
    LEVEL_NEWS,
    MEAN,
    SPREAD,
    SPREAD_NEWS,
    STATISTICS,
    Series,
)

_LARGEST = 1e300
_LONGEST_HOLD = 10
"""Readings. A series that typically repeats a value for longer is never taken to be frozen."""
_SUSPECT, _SLOW_SUSPECT = 0.5, 0.3
"""Shares of the way to a cutoff. The slowest scores would learn a step before they got half way."""
_SPREAD_TURN = 128
"""Readings since the last turn, after which a change of spread is a turn of its own."""
_LARGER = 1.4
"""A reading that is so many times as far out as any before it is another pattern too."""


@kernel
def take(table: Records, shadows: Records, row: int, value: float, index: int) -> int:
    """Take the reading at that index of its channel. Returns whose evidence has changed."""
    s: Series = table[row]
    if not s.ready:
        learn(s, value, index)
        return 0
    if _is_frozen(s, value):
        statistics.note_move(s, False)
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
                count_afresh(s)
        learn(copy, value, index)
        follow_swings(s)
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
        if own.turns and s.count - own.last[1] > patience(s):
            own.turns = 0
    return news


@inline
def _is_frozen(s: Series, value: float) -> bool:
    """Whether it repeats a usual value for longer than is its habit, which says nothing new."""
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
    news, level_grew = level_episodes.follow_level(s, reading)
    more, spread_grew = spread_episodes.follow_spread(s)
    if (level_grew or spread_grew) and not (s.recurrence.turns or s.in_fault):
        shadows[row] = table[row]
        copy: Series = shadows[row]
        copy.level.active = copy.spread.active = False
        copy.range.least = min(s.range.least, s.range.lowest)
        copy.range.greatest = max(s.range.greatest, s.range.highest)
        own = s.recurrence
        own.calm = own.last[0] = own.last[1] = (level if level_grew else spread).onset[0]
        own.longest[0] = own.longest[1] = own.counted = 0
        own.returned = False
        own.turns, own.heading, own.extreme = 1, level.heading if level_grew else 1, s.values[MEAN]
        own.least, own.greatest = -s.records[STATISTICS + MEAN], s.records[MEAN]
    if level_grew:
        level_episodes.make_gross(s)
    spread.gross = spread.gross or spread_grew
    if level_grew or (had_level and not level.gross):
        if UNLIKE * level.peak > s.recurrence.counted:
            note_turn(s, level.heading)
    elif (
        had_spread != spread.gross
        and s.count > s.recurrence.last[1] + _SPREAD_TURN
        and not level.active
    ):
        note_turn(s, -s.recurrence.heading or 1)
    at = MEAN + 2 * (s.recurrence.calm >= YOUNG)  # Noise alone must not pass for a return.
    near = abs(s.values[at] - s.means[at]) < level.peak / 4
    if not level.active or (near and s.low[MEAN] < s.values[MEAN] < s.high[MEAN]):
        s.recurrence.returned = True
    if is_routine(s, shadows[row]):
        adopt_shadow(table, shadows, row)
        return LEVEL_NEWS | SPREAD_NEWS
    return news | more
