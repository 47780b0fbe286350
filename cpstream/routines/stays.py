"""What is usual for a stay in each mode: the extremes of five features, and limits from them."""

import math

import numpy as np

from cpstream.base.arrays import Records
from cpstream.base.jit import inline, kernel
from cpstream.routines.extremes import close_block, usual
from cpstream.routines.reports import MODE_LEVEL, MODE_ROUGHNESS, OVERSTAY, PACE, is_alarmed
from cpstream.routines.routine import Modes
from cpstream.routines.state import COLUMNS, PACE_STAYS, PIECE, ROUGH, RUN, STAY, Habit, Stays

_MOST_DOUBLINGS = 4
_MOVING = 0.25
"""If this share of samples are moves, they are noise or rounding: no margin is less than one."""
_MEMORY = 256
"""Stays that the mean and variance of their lengths remember."""
_LEAST_MARGINS = (math.log(2), 0.15, 0.12, 0.04, 0.05)
"""By feature. The last three are shares of the distance to the nearest other mode."""
_YOUNG_MARGINS = (0.5, 0.5, 0.3, 0.2, 0.1)
"""Added to those, over the number of stays that have shown the feature."""
_DEVIATIONS = (2.2, 2.6, 5.0, 2.5, 1.0)
"""A margin is also at least so many deviations: of the stays' logarithms, or of the mode."""
_YOUNG_JITTER = 0.5
"""Over the number of stays, the least deviation that their logarithms are taken to have."""
_LONGER = 1.6
"""A run of long stays is commoner than one of short ones: a cool night, a slack day."""
TIMING, SIZE = 0, 1


def install(habit: Habit, row: Records, found: Modes, stays: list[tuple[int, float]]) -> None:
    """With `stays` the modes are new, and start from those. Without, what was learned is kept."""
    if stays:
        habit.doubted = False
        row[:] = np.zeros(1, Stays.layout)
        row["mode"], row["count"], row["smoothing"] = -1, len(found.modes), found.smoothing
        for name in ("latest", "limits", "usuals", "medians"):
            row[name] = np.nan
    gaps = np.diff([mode.level for mode in found.modes])
    nearest = np.minimum(np.r_[gaps, np.inf], np.r_[np.inf, gaps])
    modes: Stays = row[0]
    for at, mode in enumerate(found.modes):
        modes.level[at], modes.gap[at] = mode.level, nearest[at]
        modes.down[at], modes.up[at] = mode.down, mode.up
        modes.typical[at], modes.spread[at] = mode.stay, mode.spread
    for at, seconds in stays:
        note_stay(modes, at, seconds, False)
        count_stay(habit, modes, at)


@inline
def note(modes: Stays, mode: int, feature: int, value: float) -> bool:
    """Returns whether the value is beyond its limits."""
    latest, limits = modes.latest[mode], modes.limits[mode]
    latest[feature] = np.fmax(latest[feature], value)
    latest[feature + 1] = np.fmax(latest[feature + 1], -value)
    return bool(value > limits[feature] or -value > limits[feature + 1])


@kernel
def note_stay(modes: Stays, mode: int, seconds: float, alarmed: bool) -> bool:
    """Returns whether the last few stays were all too short, or all too long."""
    lengths, length = modes.lengths[mode], math.log(max(seconds, 1e-3))
    note(modes, mode, STAY, length)
    place = modes.seen[mode] % PACE_STAYS
    modes.seen[mode] += 1
    learned = length if modes.seen[mode] <= PACE_STAYS else lengths[place]
    lengths[place] = length
    if not alarmed:
        weight = 1 / min(modes.seen[mode], _MEMORY)
        error, variance = learned - modes.length_mean[mode], modes.length_variance[mode]
        modes.length_mean[mode] += weight * error
        modes.length_variance[mode] = (1 - weight) * (variance + weight * error * error)
    if modes.seen[mode] < PACE_STAYS:
        return False
    shortest = longest = length
    for other in lengths:
        shortest, longest = min(shortest, other), max(longest, other)
    limits = modes.limits[mode]
    return bool(shortest > limits[RUN] or -longest > limits[RUN + 1])


@kernel
def count_stay(habit: Habit, modes: Stays, mode: int) -> None:
    """What is in alarm is not learned until it has come back."""
    modes.left[mode] -= 1
    if modes.left[mode] <= 0:
        latest, learned = modes.latest[mode], np.empty(COLUMNS, np.float32)
        faulty = is_alarmed(habit, MODE_LEVEL + mode) or is_alarmed(habit, MODE_ROUGHNESS + mode)
        for column in range(COLUMNS):
            if faulty if column >= PIECE else is_alarmed(habit, PACE + mode):
                learned[column] = modes.medians[mode, column]
            else:
                learned[column], latest[column] = latest[column], math.nan
        filled, short = modes.filled[mode], modes.doublings[mode] < _MOST_DOUBLINGS
        modes.filled[mode] = close_block(modes.blocks[mode], filled, learned, short)
        modes.doublings[mode] += modes.filled[mode] < filled
        modes.left[mode] = 1 << modes.doublings[mode]
    set_limits(habit, modes, mode)


@kernel
def set_limits(habit: Habit, modes: Stays, mode: int) -> None:
    """NaN, which nothing exceeds, for a feature that has not been seen."""
    rank = 2 if modes.doublings[mode] else 1
    moves = habit.readings.corners > _MOVING * habit.wander.samples
    grain = habit.readings.grain if moves else 0.0
    for column in range(COLUMNS):
        feature, kind = column // 2, SIZE if column >= PIECE else TIMING
        extreme, median, scatter = usual(modes.blocks[mode], modes.filled[mode], column, rank)
        stays = max(modes.followed[mode] if kind == SIZE else modes.seen[mode], 1)
        margin = _LEAST_MARGINS[feature] + _YOUNG_MARGINS[feature] / stays
        doubt = 1 + 2 / stays
        deviation = math.sqrt(modes.length_variance[mode] + _YOUNG_JITTER**2 / stays**2)
        if kind == SIZE:
            margin = max(margin * modes.gap[mode], _DEVIATIONS[feature] * modes.spread[mode])
            margin = max(margin, habit.strictness * scatter, grain)
        elif column < RUN:
            margin = max(margin, _DEVIATIONS[feature] * deviation * doubt)
        else:
            extreme = modes.medians[mode, column - RUN]
            mean = modes.length_mean[mode] * (1 if column == RUN else -1)
            deviation *= _LONGER if column == RUN else 1.0
            margin = max(margin, mean + _DEVIATIONS[feature] * deviation * doubt - extreme)
            third = usual(modes.blocks[mode], modes.filled[mode], column - RUN, 3)[0]
            margin = max(margin, third - extreme)
        if column == ROUGH:
            margin = max(margin, 1.5 * extreme)
        strikes = habit.strikes[kind]
        margin *= 2.0**strikes if kind == SIZE else 1 + strikes / 2
        modes.usuals[mode, column], modes.medians[mode, column] = extreme, median
        modes.limits[mode, column] = extreme + margin


@kernel
def teach(habit: Habit, modes: Stays) -> None:
    """Make the latest extremes usual, by entering them as often as the limits' rank asks.

    What a test still objects to is another alarm, and is left out.
    """
    long = modes.mode >= 0 and modes.seconds > modes.typical[modes.mode]
    if long and not is_alarmed(habit, OVERSTAY):
        note_stay(modes, modes.mode, modes.seconds, False)
        modes.whole, modes.seconds = False, 0.0
    for mode in range(modes.count):
        shown = np.empty(COLUMNS, np.float32)
        for column in range(COLUMNS):
            test = PACE if column < PIECE else MODE_LEVEL if column < ROUGH else MODE_ROUGHNESS
            source = modes.medians if is_alarmed(habit, test + mode) else modes.latest
            shown[column] = source[mode, column]
        for _ in range(2):
            modes.filled[mode] = close_block(modes.blocks[mode], modes.filled[mode], shown, False)
        set_limits(habit, modes, mode)
