"""Readings beyond everything that the series has shown, by half its range and two steps.

This needs no budget, and holds the promise that such a reading is always reported. If the series is
back within a few readings, it was a spike. Otherwise it is a change of level.
"""

from cpstream.base.jit import inline, kernel
from cpstream.checks.shift.state import SCORE, SPIKE_NEWS, SPREAD, Series

_MARGIN, _STEPS = 0.495, 1.99
PROMISED_FROM, _FROM = 1000, 200
"""Readings. In between, the margin is wider in proportion."""
LONGEST = 5
"""Readings. An excursion that lasts longer is no spike."""
_WAIT = 3
"""Readings after an excursion, in which the level's statistics may still claim it."""
_STANDS = 8
"""Readings after which a spike's evidence ends."""
_GROSS = 3.0
"""A spike that is beyond the range by so many times the range does not widen it."""


@inline
def is_outside(s: Series, reading: float) -> bool:
    own = s.range
    if own.least <= reading <= own.greatest or not s.settings.primary:
        return False
    least, greatest = own.least, own.greatest
    if s.level.gross:
        least, greatest = min(least, own.lowest), max(greatest, own.highest)
    margin = _MARGIN * (greatest - least) * max(PROMISED_FROM / (s.index + 1), 1.0)
    step = max(own.step, s.settings.event / s.unit if s.settings.counts and s.unit else 0.0)
    beyond = max(least - reading, reading - greatest)
    return bool(s.index >= _FROM and beyond > max(margin, _STEPS * step))


@inline
def widen(s: Series, reading: float) -> None:
    """A gross episode widens the range only for as long as it lasts."""
    own = s.range
    if s.level.gross:
        own.lowest, own.highest = min(own.lowest, reading), max(own.highest, reading)
    else:
        own.least, own.greatest = min(own.least, reading), max(own.greatest, reading)
        own.lowest = own.highest = reading


@inline
def count_as_level(s: Series) -> None:
    """The present excursion is a change of level, and no spike."""
    own = s.range
    if own.outside or own.pending:
        own.lowest, own.highest = min(own.lowest, own.peak), max(own.highest, own.peak)
    own.outside = own.pending = 0


@kernel
def follow(s: Series, reading: float, outside: bool) -> int:
    """Returns SPIKE_NEWS or 0."""
    own, spike = s.range, s.spike
    if outside:
        fresh = not (own.outside or own.pending)
        if fresh or abs(reading - s.noise.centre) > abs(own.peak - s.noise.centre):
            own.peak = reading
        own.length = 1 if fresh else own.length + own.pending + 1
        own.outside, own.pending = own.length, 0
    elif own.outside or own.pending:
        own.outside, own.pending = 0, own.pending + 1
        if own.pending >= _WAIT:
            return end_excursion(s)
    if spike.active and s.count - spike.began >= _STANDS:
        spike.active = False
        return SPIKE_NEWS
    return 0


@kernel
def end_excursion(s: Series) -> int:
    """No change of level has followed, so it was a spike."""
    own, spike = s.range, s.spike
    first, own.outside, own.pending = s.count - own.pending - own.length, 0, 0
    spike.changes = spike.changes + 1 if spike.active else 1
    spike.active, spike.began = True, s.count
    spike.onset[0] = spike.onset[1] = spike.onset[2] = first
    spike.expected, spike.observed = s.values[2], own.peak
    reach = _GROSS * (own.greatest - own.least)
    spike.gross = not own.least - reach <= own.peak <= own.greatest + reach
    if not spike.gross:
        widen(s, own.peak)
    elif not (s.level.active or s.settings.counts):  # Or two would add up to a change of level.
        for at in range(SCORE, SPREAD):
            s.values[at] = 0.0
    return SPIKE_NEWS
