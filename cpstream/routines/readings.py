"""Which samples are real readings, and not points on a straight line that a historian drew."""

import math

from cpstream.base.jit import inline, shared
from cpstream.routines.state import Readings

_BEND = 0.02
"""A line's slope changes by less than this share, or by no more than rounding."""
_DRAWN_SHARE, _DRAWN_MEMORY = 0.6, 32
"""A signal is drawn while that share of its last so many moves went straight on."""
_FAR = 4.0
"""A line counts as readings once it has gone so many usual moves from its corner."""


@shared
def is_drawn(readings: Readings) -> bool:
    return bool(readings.straight > _DRAWN_SHARE)


@inline
def real_reading(readings: Readings, value: float) -> float:
    """The value; or, on a drawn signal, the corner just passed, and NaN between corners."""
    if not readings.started:
        readings.started, readings.last, readings.corner = True, value, value
        return value
    last, move = readings.last, value - readings.last
    readings.last = value
    readings.wait += 1
    if move == 0:
        level = readings.wait > readings.last_wait * 5 // 4 + 1
        return value if level or not is_drawn(readings) else math.nan
    bend = abs(move - readings.move)
    if bend > 1e-12 * abs(value) and not 0 < readings.rounding <= bend:
        readings.rounding = bend
    straight = (
        move * readings.move > 0
        and bend <= max(_BEND * abs(move), 1.01 * readings.rounding)
        and abs(readings.wait - readings.last_wait) <= 1 + readings.last_wait // 4
    )
    readings.move, readings.last_wait, readings.wait = move, readings.wait, 0
    readings.moves = min(readings.moves + 1, _DRAWN_MEMORY)
    readings.straight += (straight - readings.straight) / max(readings.moves, 3)
    if not is_drawn(readings):
        _note_corner(readings, value)
        return value
    if not straight:
        _note_corner(readings, last)
        return float(last)
    far = abs(value - readings.corner) > _FAR * readings.grain
    return value if far and readings.corners >= _DRAWN_MEMORY else math.nan


@inline
def _note_corner(readings: Readings, value: float) -> None:
    move, readings.corner = abs(value - readings.corner), value
    if move > 0:
        readings.corners += 1
        step = 1 + 2 / min(readings.corners, _DRAWN_MEMORY)
        grain = readings.grain or move
        if readings.corners <= 4:  # The first few may be a line that is not yet known as one.
            grain = max(grain, move)
        readings.grain = min(max(move, grain / step), grain * step)
