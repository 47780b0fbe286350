"""Signals that a historian has interpolated: straight lines between a few real readings.

Such a signal has no noise from sample to sample, and its past holds only as much as its corners do.
"""

from cpstream.base.jit import inline
from cpstream.checks.shift.state import Series

_BEND = 0.02
"""A line's slope changes by less than this share, or by no more than rounding."""
_CORNER = 0.55
"""At a corner, it changes by more than this share."""
_SHARE, _MEMORY = 0.6, 32
"""A signal is interpolated while that share of its last so many moves went straight on."""
_FEW_CORNERS = 16
_MOVES = 3.0
"""A shift must be so many times the usual move from one corner to the next."""


@inline
def follow(s: Series, last: float, move: float) -> None:
    """Take a move that is not zero, from the reading `last`."""
    own = s.lines
    own.step = min(abs(move), 2 * own.step or abs(move))
    bend = abs(move - own.move)
    if bend * s.unit > 1e-12 * abs(s.origin + s.unit * last) and not 0 < own.rounding <= bend:
        own.rounding = bend
    straight = (
        move * own.move > 0
        and bend <= max(_BEND * abs(move), 2.01 * own.rounding)
        and abs(s.still - own.wait) <= 1 + own.wait // 4  # A rounded line is a staircase.
    )
    slope, former = move / (s.still + 1), own.move / (own.wait + 1)
    turned = abs(slope - former) > _CORNER * max(abs(slope), abs(former))
    own.move, own.wait = move, s.still
    own.straight += (straight - own.straight) / min(s.moves + 2, _MEMORY)
    if not straight and turned:
        own.corners += 1
        own.stride += (abs(last - own.corner) - own.stride) / min(own.corners, _MEMORY)
        own.corner = last


@inline
def is_interpolated(s: Series) -> bool:
    return bool(s.lines.straight > _SHARE)


@inline
def shows_too_little(s: Series) -> bool:
    return bool(is_interpolated(s) and s.lines.corners < _FEW_CORNERS)


@inline
def least_shift(s: Series) -> float:
    """The smallest that counts, for any reason; in the series' units."""
    least = s.settings.least_shift / (s.unit or 1.0)
    if not s.settings.primary:  # It may be rounded more coarsely than it used to be.
        least = max(least, 2 * s.lines.step * (s.moving < 0.7))
    elif s.moving < 0.7 and s.lines.step > 8 * s.resolution and not s.settings.counts:
        least = max(least, s.lines.step / 4)  # New rounding may bias its mean.
    if is_interpolated(s):
        doubt = 1 + _FEW_CORNERS / max(s.lines.corners, 1)
        least = max(least, _MOVES * doubt * s.lines.stride)
    return float(least)
