"""What a routine expects of some samples, as a band to draw. It decides nothing."""

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.routines import cycles
from cpstream.routines.grouping import without_spikes, zones_of
from cpstream.routines.state import LEFTOVER, PIECE, Cycle, Stays
from cpstream.routines.watch import Routines

DEVIATIONS = 3.0
"""Of the noise, on each side of a level."""
_QUICK_MOVE = 1
"""The gauge whose limit is drawn."""
_SLOW = 32
"""Samples whose median a wandering channel is expected to stay near."""


def band(routines: Routines, slot: int, times: Floats, values: Floats) -> tuple[Floats, Floats]:
    habit, values = routines.habit(slot), _filled(values)
    noise = DEVIATIONS * habit.readings.grain
    if len(values) < 3:
        return values - noise, values + noise
    if habit.has_modes:
        row: Stays = routines.modes.rows[slot]
        zones = zones_of(without_spikes(values), row.down.copy(), row.up.copy())
        usual = np.nan_to_num(row.usuals[zones, PIECE : PIECE + 2])
        margin = np.maximum(0.05 * row.gap[zones], 2 * np.nan_to_num(row.rough[zones]))
        return row.level[zones] - usual[:, 1] - margin, row.level[zones] + usual[:, 0] + margin
    if habit.has_cycle:
        cycle: Cycle = routines.cycles.rows[slot]
        if habit.expects == LEFTOVER:
            centre = cycle.level + cycles.expect_all(cycle, times)
            return centre - noise, centre + noise
        at = (times % cycle.period / cycle.period * cycle.bins).astype(int) % cycle.bins
        return cycle.level + cycle.low[at] - noise, cycle.level + cycle.high[at] + noise
    earlier = np.lib.stride_tricks.sliding_window_view(
        np.r_[np.full(_SLOW, values[0]), values], _SLOW
    )
    centre = np.repeat(np.median(earlier[: len(values) : 8], axis=1), 8)[: len(values)]
    reach = habit.wander.limits[_QUICK_MOVE]
    return centre - reach, centre + reach


def _filled(values: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else values
