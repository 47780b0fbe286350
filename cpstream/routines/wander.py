"""How far a channel habitually moves, and so how far is out of the ordinary for it.

A *gauge* is the distance between a quicker and a slower running mean, or the roughness of the
signal. Every channel keeps the extremes of its gauges from its first sample. Once a refit has
found that the channel wanders, `moves` tests each gauge against a limit made from them.
"""

import math

import numpy as np

from cpstream.base.arrays import Records
from cpstream.base.jit import inline, kernel, shared
from cpstream.routines.extremes import close_block, usual
from cpstream.routines.moves import gauge_of, test_moves, test_roughness
from cpstream.routines.readings import is_drawn
from cpstream.routines.reports import ROUGHNESS, is_alarmed
from cpstream.routines.state import (
    GAUGES,
    MOVES,
    RANGE,
    ROUGH_SPANS,
    SLOW,
    SPANS,
    WANDER_BLOCKS,
    Habit,
    Wander,
)

_FIRST_BLOCK = 16
_LEAST_MEMORY, _LEAST_MEMORY_SECONDS = 65_536, 28 * 86400.0
_RARE = 4000
"""One more block is passed over as rare for every so many samples of the channel's life,"""
_HIGHEST_RANK = 6
"""until the limits stand on the extreme of this rank."""
_MARGIN, _ROUGH_MARGIN = 0.15, 2.5
"""A limit is at least this share above the usual extreme (for moves, times the strictness),"""
_YOUNG_MARGIN = 1.5
"""and this much more while the slower mean spans all of the channel's life."""
_GRAINS = 2.5
"""A coarse instrument must move by so many of its steps."""
_FEW_READINGS = 64
"""Limits are doubled while there have been only so many real readings."""
_GUARDS, _GUARD, _GUARD_AGE = (RANGE, MOVES), 1.6, 1024
"""While guarding: the gauges that are tested, a factor on their limits, and the least age."""
_GUARD_SPAN, _LEAST_SPAN = 256, 64
"""For `_YOUNG_MARGIN`: the most samples that a guard is taken to span, and the least for others."""
MANY_TIMES = 5.0
"""A pattern is no routine on a channel that had been steady for so many of its repeats."""
_GAP, _REJOIN = 8.0, 16
"""After so many missed samples, a mean that is not that many times longer starts afresh,
from this many samples."""
_WILD = 50.0
"""A mean is pulled no harder than by so many times the range seen, so that it can recover."""


@inline
def median_of_three(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@inline
def follow(habit: Habit, time: float, value: float, out: Records) -> None:
    """Take a sample into the means and gauges, and test them if they are tested."""
    wander = habit.wander
    recent, means, latest = wander.recent, wander.means, wander.latest
    missed, wander.time = (time - wander.time) / habit.spacing, time
    if wander.samples == 0 or missed > _GAP:
        for at in range(len(recent)):
            recent[at] = value
        wander.missed, wander.resting_until = missed, wander.samples + _REJOIN
    if wander.missed:
        _rejoin(wander)
    if wander.samples == 0:
        wander.left, wander.guarding = _FIRST_BLOCK, True
        set_limits(habit)
    wander.samples += 1
    a, b, c, d = recent[1], recent[2], recent[3], recent[4]
    recent[0], recent[1], recent[2], recent[3], recent[4] = a, b, c, d, value
    level = median_of_three(value, max(min(a, b), min(c, d)), min(max(a, b), max(c, d)))
    if habit.counts:  # A median of small counts is biased, and mostly zero.
        level = (a + b + c + d + value) / 5
    pull = _WILD * wander.widest or math.inf
    means[0], youth = level, 1 / max(wander.samples - 4, 1)
    for at in range(1, len(SPANS)):
        means[at] += min(max(level - means[at], -pull), pull) * max(1 / SPANS[at], youth)
    jitter = min(abs(value - d), abs(c - b))  # A lone spike or step is in only one of them,
    jitter = min(jitter, pull, 2 * wander.limits[MOVES])  # and a few more cannot pass a limit.
    for at in range(len(ROUGH_SPANS)):
        wander.roughness[at] += (jitter - wander.roughness[at]) / ROUGH_SPANS[at]
    excited = False
    for at in range(GAUGES):
        size = abs(gauge_of(wander, at))
        latest[at] = max(latest[at], size)
        excited |= size > wander.limits[at]
    wander.excited = wander.excited + 1 if excited else 0
    if habit.alarmed or wander.moving or excited:
        test_moves(habit, out)
        test_roughness(habit, out)
    if wander.guarding and wander.excited == 1 and not wander.moving:
        wander.events += 1
        wander.first_event = wander.first_event or wander.samples
    if wander.guarding and (excited or wander.moving) and is_unheard_of(wander):
        for at in range(GAUGES):
            wander.unlearned[at] = max(wander.unlearned[at], latest[at])
            latest[at] = min(latest[at], wander.usuals[at])
    wander.left -= 1
    if wander.left <= 0 and not (wander.moving or is_alarmed(habit, ROUGHNESS)):
        _close(habit)


@inline
def _rejoin(wander: Wander) -> None:
    """After a gap, the means that it has outdated are those of the samples since."""
    since = wander.samples + _REJOIN - wander.resting_until
    for at in range(1, len(SPANS) - 1):
        if SPANS[at] < _GAP * wander.missed:
            wander.means[at] += (wander.recent[4] - wander.means[at]) / (since + 1)
    if since >= _REJOIN:
        wander.missed = 0.0


@shared
def is_unheard_of(wander: Wander) -> bool:
    """Whether it had been steady for many times as long as such events now take to recur."""
    since = wander.samples - wander.first_event
    return bool(
        wander.first_event * max(wander.events - 1, 0) >= MANY_TIMES * since or wander.events == 1
    )


@kernel
def _close(habit: Habit) -> None:
    wander = habit.wander
    reach = WANDER_BLOCKS * _FIRST_BLOCK << wander.doublings
    short = reach < max(_LEAST_MEMORY, _LEAST_MEMORY_SECONDS / habit.spacing)
    filled = close_block(wander.blocks, wander.filled, wander.latest, short)
    wander.doublings += filled < wander.filled
    wander.filled, wander.left = filled, _FIRST_BLOCK << wander.doublings
    for at in range(GAUGES):
        wander.latest[at] = 0
    wander.widest = usual(wander.blocks, filled, RANGE, 2)[0]
    set_limits(habit)


@kernel
def set_limits(habit: Habit) -> None:
    wander = habit.wander
    age, readings = max(wander.samples, 1), habit.readings
    rank = min(2 + age // _RARE, _HIGHEST_RANK)
    for at in range(GAUGES):
        wander.limits[at] = math.inf
        if wander.filled and (at < MOVES or not is_drawn(readings)):
            extreme, _, scatter = usual(wander.blocks, wander.filled, at, rank)
            span = SPANS[SLOW[at]] if at < MOVES else ROUGH_SPANS[at - MOVES]
            margin = _MARGIN * habit.strictness if at < MOVES else _ROUGH_MARGIN
            margin += _YOUNG_MARGIN * min(
                math.sqrt(
                    (min(span, _GUARD_SPAN) if wander.guarding else span + _LEAST_SPAN) / age
                ),
                1.0,
            )
            limit = extreme + max(margin * extreme, habit.strictness * scatter)
            limit = max(limit, readings.grain * (_GRAINS if at < MOVES else _GRAINS / 2))
            limit *= 1 + _FEW_READINGS / max(readings.corners, 1)
            wander.usuals[at] = extreme
            if not wander.guarding:
                wander.limits[at] = limit or math.inf
            elif age >= _GUARD_AGE and at in _GUARDS:
                wander.limits[at] = _GUARD * max(limit, wander.reach) or math.inf


@kernel
def teach(habit: Habit) -> None:
    """Make the latest extremes usual, by entering them as often as the limits' rank asks."""
    wander = habit.wander
    shown = np.empty(GAUGES, np.float32)
    for at in range(GAUGES):
        if at >= MOVES and is_alarmed(habit, ROUGHNESS):  # That is another alarm.
            shown[at] = wander.usuals[at]
            continue
        shown[at] = max(wander.latest[at], wander.blocks[max(wander.filled - 1, 0), at])
        shown[at], wander.unlearned[at] = max(shown[at], wander.unlearned[at]), 0
    for _ in range(_HIGHEST_RANK):
        wander.filled = close_block(wander.blocks, wander.filled, shown, False)
    set_limits(habit)
