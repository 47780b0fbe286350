"""Sums of scores over a ladder of windows, each against its limit.

The Bayes factor of a window rises with its sum (see `evidence`), so the cutoff on it is turned
into a limit on the sum whenever the noise model changes, and a reading costs only additions.
"""

import math
from typing import NamedTuple

from cpstream.base.arrays import Floats, Ints, Records
from cpstream.base.jit import kernel, shared
from cpstream.detectors.level.limits import USUAL_ROUGHNESS
from cpstream.detectors.level.outliers import HEAVY_LEAP, rarest_leap
from cpstream.detectors.level.state import (
    BLOCK,
    DOWN,
    LEVEL_EXCESS,
    LEVEL_WINDOWS,
    LONG_WINDOWS,
    NOISY,
    RING,
    RING_MASK,
    RUNGS,
    SHORT_WINDOWS,
    SPREAD,
    SPREAD_EXCESS,
    SPREAD_WINDOWS,
    STEPPED,
    UP,
    Level,
)
from cpstream.detectors.level.tallies import CLIP, note_window

_LONGEST_STREAK = 8  # So many outliers on one side are a step, however wide the limits.
_LONGEST_FADE = 32  # Readings that a jolt may take to come back into range.
_ROUGHNESS_MEMORY = 32  # Readings: about as many as `spread` needs to speak for itself.
_ONE_SIDED = 0.7  # The scores' sum over that of their sizes, beyond which the level has moved.


class Crossing(NamedTuple):
    window: int
    excess: float
    """Its sum as a share of its limit, with its sign."""


def crossing(s: Level) -> Crossing:
    return Crossing(s.ladder.window, s.ladder.excess)


@shared
def climb(s: Level, value: float, score: float) -> int:
    """Add a score to every window. Returns STEPPED, SPREAD or 0, and notes the window."""
    own, streak, mean = s.ladder, s.outliers.streak, s.segment.mean
    own.roughness += (min(abs(score - own.score), 2 * CLIP) - own.roughness) / _ROUGHNESS_MEMORY
    own.score = score
    own.scored += 1
    own.total += score
    own.totals[own.scored & RING_MASK] = own.total
    own.block_magnitude += min(abs(score), CLIP)

    # Noise that has grown, but not yet enough to report, must not pass for a step.
    strongest = rough = max(1.0, own.roughness / s.limits.usual_roughness)
    found = 0
    for rung in range(RUNGS):
        window = SHORT_WINDOWS[rung]
        total = own.total - own.totals[(own.scored - window) & RING_MASK]
        limit = s.limits.level[rung, UP if total > 0 else DOWN]
        if abs(total) > strongest * limit:
            strongest = abs(total) / limit
            found, own.window, own.excess = STEPPED, window, total / limit
    if own.scored % BLOCK == 0:
        found = _climb_blocks(s, rough, found > 0)
    if found == 0 and abs(streak) >= _LONGEST_STREAK + s.outliers.patience:
        found, own.window, own.excess = STEPPED, abs(streak), 1.0 if streak > 0 else -1.0
    if abs(value - mean) < s.limits.range:
        own.outside = 0
    else:
        own.outside = max(own.outside, 0) + 1 if value > mean else min(own.outside, 0) - 1
        if found == 0 and abs(own.outside) >= _LONGEST_STREAK and not _may_fade(s):
            found, own.window, own.excess = STEPPED, abs(own.outside), 1.0 if value > mean else -1.0
    return found


@kernel
def retract(s: Level, count: int) -> None:
    """The last scores were a burst, which says nothing of the level. Their sizes still count."""
    own = s.ladder
    count = min(count, own.scored, RING - 1)
    own.total = own.totals[(own.scored - count) & RING_MASK]
    for back in range(count):
        own.totals[(own.scored - back) & RING_MASK] = own.total


@kernel
def _may_fade(s: Level) -> bool:
    """Whether the rarest jolt would still be out of range. One that lingers is not waited for."""
    if s.outliers.leap <= HEAVY_LEAP:
        return False
    fade = math.log(rarest_leap(s) * s.noise.sigma / s.limits.range) / s.noise.gain
    return abs(s.ladder.outside) < fade <= _LONGEST_FADE


@kernel
def _climb_blocks(s: Level, rough: float, stepped: bool) -> int:
    """Test the long windows and the spread, and tally how much every window varies."""
    own, limits = s.ladder, s.limits
    newest = (own.scored // BLOCK - 1) & RING_MASK
    offset = (s.segment.centre - s.segment.mean) * s.noise.gain / s.noise.sigma
    own.block_sums[newest, 0], own.block_sums[newest, 1] = own.total, own.block_magnitude
    for at in range(RING):  # Totals count from the start of the block, so they stay small.
        own.totals[at] -= own.total
    own.total = own.block_magnitude = 0.0
    for rung in range(RUNGS):
        window = SHORT_WINDOWS[rung]
        total = -own.totals[(own.scored - window) & RING_MASK]
        note_window(s, LEVEL_EXCESS + rung, total - offset * window, window)
    own.suspicion = abs(total) / limits.level[RUNGS - 1, UP if total > 0 else DOWN]

    found, strongest = STEPPED if stepped else 0, abs(own.excess) if stepped else rough
    total = magnitude = 0.0
    rung = spread_rung = spread_window = 0
    spread_excess = 0.0
    for back in range(min(LONG_WINDOWS[-1], own.scored) // BLOCK):
        total += own.block_sums[(newest - back) & RING_MASK, 0]
        magnitude += own.block_sums[(newest - back) & RING_MASK, 1]
        window = (back + 1) * BLOCK
        if window == LONG_WINDOWS[rung]:
            note_window(s, LEVEL_EXCESS + RUNGS + rung, total - offset * window, window)
            limit = limits.level[RUNGS + rung, UP if total > 0 else DOWN]
            own.suspicion = max(own.suspicion, abs(total) / limit)
            if abs(total) > strongest * limit:
                strongest = abs(total) / limit
                found, own.window, own.excess = STEPPED, window, total / limit
            rung += 1
        if window == SPREAD_WINDOWS[spread_rung]:
            surplus = magnitude - window * limits.magnitude
            note_window(s, SPREAD_EXCESS + spread_rung, surplus / limits.magnitude_sd, window)
            excess = surplus / limits.spread[spread_rung, UP if surplus > 0 else DOWN]
            # Scores on one side are the level's business, and a long run is a freeze's.
            resting = s.runs.length > s.runs.hold * BLOCK + 1
            elsewhere = abs(total) > _ONE_SIDED * magnitude if surplus > 0 else resting
            if abs(excess) > max(abs(spread_excess), 1.0) and not elsewhere:
                spread_window, spread_excess = window, excess
            spread_rung += 1
    if spread_window > 0 and (found == 0 or abs(spread_excess) > strongest):
        found, own.window, own.excess = SPREAD, spread_window, spread_excess
    return found


@kernel
def strongest_scores(table: Records, rows: Ints, rungs: Ints, scores: Floats) -> None:
    """For each row, the level window that is nearest its limit, and its score. Both start at 0."""
    for at in range(len(rows)):
        s: Level = table[rows[at]]
        own, greatest = s.ladder, 0.0
        for rung in range(2 * RUNGS if s.segment.phase == NOISY else 0):
            window, total = LEVEL_WINDOWS[rung], 0.0
            if rung < RUNGS:
                total = own.total - own.totals[(own.scored - window) & RING_MASK]
            elif window <= own.scored:
                for back in range(window // BLOCK):
                    total += own.block_sums[(own.scored // BLOCK - 1 - back) & RING_MASK, 0]
            share = abs(total) / s.limits.level[rung, UP if total > 0 else DOWN]
            if share > greatest:
                greatest, rungs[at], scores[at] = share, rung, share * s.settings.window_cuts[rung]


@shared
def clear(s: Level) -> None:
    own = s.ladder
    own.scored = own.outside = 0
    own.score = own.total = own.block_magnitude = own.suspicion = 0.0
    own.roughness = USUAL_ROUGHNESS
    own.totals.fill(0.0)
