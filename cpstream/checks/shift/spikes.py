"""Readings beyond everything that the series has shown, by half its range and two steps.

This needs no budget, and holds the promise that such a reading is always reported. If the series is
back within a few readings, it was a spike. Otherwise it is a change of level.
"""

from cpstream.base.jit import inline, kernel
from cpstream.checks.shift.state import SPIKE_NEWS, Series

_MARGIN, _STEPS = 0.495, 1.99
PROMISED_FROM, _FROM = 1000, 200
"""Readings. In between, the margin is wider in proportion."""
LONGEST = 5
"""Readings. An excursion that lasts longer is no spike."""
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
        offset = s.level.observed - s.noise.centre
        least, greatest = min(least, least + offset), max(greatest, greatest + offset)
    margin = _MARGIN * (greatest - least) * max(PROMISED_FROM / (s.index + 1), 1.0)
    step = max(own.step, s.settings.event / s.unit if s.settings.counts and s.unit else 0.0)
    beyond = max(least - reading, reading - greatest)
    return bool(s.index >= _FROM and beyond > max(margin, _STEPS * step))


@inline
def widen(s: Series, reading: float) -> None:
    s.range.least, s.range.greatest = min(s.range.least, reading), max(s.range.greatest, reading)


@kernel
def follow(s: Series, reading: float, outside: bool) -> int:
    """Returns SPIKE_NEWS or 0."""
    own, spike = s.range, s.spike
    if outside:
        if not own.outside or abs(reading - s.noise.centre) > abs(own.peak - s.noise.centre):
            own.peak = reading
        own.outside += 1
        return 0
    if own.outside:
        return end_excursion(s, 1)
    if spike.active and s.count - spike.began >= _STANDS:
        spike.active = False
        return SPIKE_NEWS
    return 0


@kernel
def end_excursion(s: Series, since: int) -> int:
    """It was a spike, unless the level's evidence has accounted for it."""
    own, spike = s.range, s.spike
    length, own.outside = own.outside, 0
    if s.level.active and s.count - s.level.placed <= length + since + LONGEST:
        return 0
    if length > LONGEST:
        return 0
    spike.changes = spike.changes + 1 if spike.active else 1
    spike.active, spike.began = True, s.count
    spike.onset[0] = spike.onset[1] = spike.onset[2] = s.count - since - length
    spike.expected, spike.observed = s.values[2], own.peak
    reach = _GROSS * (own.greatest - own.least)
    spike.gross = not own.least - reach <= own.peak <= own.greatest + reach
    if not (spike.gross or s.level.gross):
        widen(s, own.peak)
    return SPIKE_NEWS
