"""Following a channel from mode to mode, and testing each stay against the earlier ones.

A mode is a zone of values: off, running, a recipe, or the upper half of a sawtooth. `grouping`
finds the zones. `stays` keeps what is usual within each.
"""

import math

from cpstream.base.arrays import Records
from cpstream.base.jit import inline, kernel, shared
from cpstream.routines.reports import (
    CHANGED,
    MODE_LEVEL,
    MODE_ROUGHNESS,
    OVERSTAY,
    PACE,
    RETURNED,
    is_alarmed,
    object_to,
    report,
)
from cpstream.routines.state import MEAN, PIECE, ROUGH, STAY, Habit, Stays
from cpstream.routines.stays import SIZE, TIMING, count_stay, note, note_stay, set_limits
from cpstream.routines.wander import median_of_three

_SHORTEST_START, _SHORTEST_PIECE, _LONGEST_PIECE = 5, 3, 16
_PIECES = 6
"""A typical stay has at least so many pieces. Its first and last hold its transients."""
_ROUGH_SPAN = 4.0
"""Pieces that the roughness remembers."""
_TRUSTED, _FORGIVEN = 256, 512
"""An alarm that ends by itself, and began within so many stays of the last, is a strike against
the tests of its kind, and widens their margins. So many stays without any take one away."""
_ABANDONED = 50
"""After so many stays in other modes, nothing is left of a mode's alarm."""


@kernel
def follow(habit: Habit, modes: Stays, time: float, out: Records) -> None:
    recent = habit.wander.recent
    value = recent[4] if habit.counts else median_of_three(recent[2], recent[3], recent[4])
    told_by = habit.wander.means[modes.smoothing] if modes.smoothing else value
    old = mode = modes.zone
    while told_by > modes.up[mode]:
        mode += 1
    while told_by < modes.down[mode]:
        mode -= 1
    passed, modes.time = time - modes.time, time
    if 0 <= passed <= max(5 * habit.spacing, modes.typical[old]):
        modes.seconds += passed
    else:
        lose_track(modes)
    if mode != modes.mode:
        if modes.mode >= 0:
            _end_stay(habit, modes, out)
        if mode != old:
            _end(habit, out, OVERSTAY)
        modes.whole, modes.mode = modes.mode >= 0, mode
        modes.zone = mode
        modes.seconds = modes.total = 0.0
        modes.samples = modes.in_piece = modes.pieces = 0
        modes.sums[0] = modes.sums[1] = 0.0
        modes.faulty = False
    modes.samples += 1
    modes.in_piece += 1
    modes.sums[0] += (value if habit.counts else habit.wander.means[0]) - modes.level[mode]
    modes.sums[1] += min(abs(recent[4] - recent[3]), abs(recent[2] - recent[1]))
    length = modes.typical[mode] / habit.spacing / _PIECES
    shortest = _SHORTEST_PIECE if modes.pieces else _SHORTEST_START
    if modes.in_piece >= min(max(length, shortest), _LONGEST_PIECE * 4**modes.smoothing):
        _end_piece(habit, modes, out)
    longest = math.exp(modes.limits[mode, STAY])
    if modes.seconds > longest and not is_alarmed(habit, OVERSTAY):
        _report_stays(habit, modes, out, OVERSTAY, modes.seconds, modes.samples)


@shared
def lose_track(modes: Stays) -> None:
    """Anything may have happened in a gap, so the stay that it cuts is not judged."""
    modes.mode = -1


@kernel
def _end_piece(habit: Habit, modes: Stays, out: Records) -> None:
    mode, length = modes.mode, modes.in_piece
    mean, jitter = modes.waiting[0], modes.waiting[1]
    for at in range(2):
        modes.waiting[at], modes.sums[at] = modes.sums[at] / length, 0.0
    modes.in_piece = 0
    modes.pieces += 1
    if modes.pieces < 3:
        return
    modes.total += mean
    if note(modes, mode, PIECE, mean):
        modes.faulty = True
        _report_level(habit, modes, out, PIECE, mean, 2 * length)
    modes.rough[mode] += (jitter - modes.rough[mode]) / _ROUGH_SPAN
    rough, test = modes.rough[mode], MODE_ROUGHNESS + mode
    note(modes, mode, ROUGH, rough)
    if rough > modes.limits[mode, ROUGH] and not habit.counts:  # Those have no `spread` alarm.
        modes.faulty = True
        if is_alarmed(habit, MODE_LEVEL + mode):
            return
        at = object_to(habit, out, test, modes.usuals[mode, ROUGH], rough)
        if at:
            out[at]["mode"], out[at]["ago"] = mode, min(modes.samples - 1, 3 * length)


@inline
def _report_level(
    habit: Habit, modes: Stays, out: Records, feature: int, mean: float, ago: int
) -> None:
    mode = modes.mode
    level, usuals = modes.level[mode], modes.usuals[mode]
    known = feature if math.isnan(usuals[MEAN]) else MEAN  # No whole stay may have been seen yet.
    centre = level + (usuals[known] - usuals[known + 1]) / 2
    at = object_to(habit, out, MODE_LEVEL + mode, centre, level + mean)
    if at:
        row = out[at]
        row["low"], row["high"] = level - usuals[feature + 1], level + usuals[feature]
        row["mode"], row["ago"] = mode, ago


@inline
def _report_stays(
    habit: Habit, modes: Stays, out: Records, test: int, seconds: float, ago: int
) -> None:
    mode = modes.mode
    typical, usuals = modes.typical[mode], modes.usuals[mode]
    low, high = math.exp(-usuals[STAY + 1]), math.exp(usuals[STAY])
    row = out[report(habit, out, test, CHANGED, min(max(typical, low), high), seconds)]
    row["mode"], row["ago"], row["low"], row["high"] = mode, ago, low, high


@inline
def _end(habit: Habit, out: Records, test: int) -> None:
    if is_alarmed(habit, test):
        report(habit, out, test, RETURNED, math.nan, math.nan)
        kind = SIZE if MODE_LEVEL <= test < PACE else TIMING
        habit.strikes[kind] += habit.quiet_stays[kind] < _TRUSTED
        habit.quiet_stays[kind], habit.doubted = 0, True


@kernel
def _end_stay(habit: Habit, modes: Stays, out: Records) -> None:
    mode, overstayed = modes.mode, is_alarmed(habit, OVERSTAY)
    inner = 0 < mode < modes.count - 1
    if inner and modes.seconds < modes.typical[mode] / _PIECES:
        return  # It was only on its way through.
    if modes.whole:
        if not note_stay(modes, mode, modes.seconds, is_alarmed(habit, PACE + mode)):
            _end(habit, out, PACE + mode)
        elif not (overstayed or is_alarmed(habit, PACE + mode)):
            _report_stays(habit, modes, out, PACE + mode, modes.seconds, modes.samples)
    if modes.pieces >= 3:
        mean = modes.total / (modes.pieces - 2)
        full = modes.whole and 2 * modes.seconds >= modes.typical[mode]
        modes.followed[mode] += full
        if full and note(modes, mode, MEAN, mean):
            _report_level(habit, modes, out, MEAN, mean, modes.samples)
        elif not modes.faulty:
            _end(habit, out, MODE_LEVEL + mode)
            _end(habit, out, MODE_ROUGHNESS + mode)
    for other in range(modes.count):
        modes.absent[other] = 0 if other == mode else modes.absent[other] + 1
        if modes.absent[other] == _ABANDONED:
            for test in (MODE_LEVEL, MODE_ROUGHNESS, PACE):
                _end(habit, out, test + other)
    for kind in (TIMING, SIZE):
        habit.quiet_stays[kind] += not habit.alarmed
        if habit.quiet_stays[kind] % _FORGIVEN == _FORGIVEN - 1 and not habit.alarmed:
            habit.strikes[kind] = max(habit.strikes[kind] - 1, 0)
    if modes.whole:
        count_stay(habit, modes, mode)
    for other in range(modes.count):
        set_limits(habit, modes, other)
