"""The loop over a batch, for the series of one regime of one expectation."""

import math

from cpstream.base.arrays import Flags, Floats, Ints, Records
from cpstream.base.jit import kernel
from cpstream.base.prefetch import prefetch
from cpstream.checks.check import IN_FAULT
from cpstream.checks.shift import readout, watch
from cpstream.checks.shift.state import LEVEL_NEWS, SPIKE_NEWS, SPREAD_NEWS, Series
from cpstream.ingest.admit import AFTER_GAP, RESUMED

_AHEAD = 2
_OFTEN_USED = 2048
"""Bytes at the start of a series that each reading touches."""


@kernel
def scan(
    table: Records,
    shadows: Records,
    rows: Ints,
    indexes: Ints,
    residuals: Floats,
    flags: Flags,
    out: Records,
) -> int:
    """Fills `out` with the evidence that has changed, and returns how much. It has room for three
    rows a sample. A row of -1 is passed over, as is a residual of NaN."""
    used = 0
    for at in range(len(rows)):
        if at + _AHEAD < len(rows) and rows[at + _AHEAD] >= 0:
            prefetch(table, rows[at + _AHEAD], _OFTEN_USED)
        if rows[at] < 0:
            continue
        s: Series = table[rows[at]]
        s.after_gap |= flags[at] & (AFTER_GAP | RESUMED) > 0
        if math.isnan(residuals[at]):
            continue
        s.in_fault = flags[at] & IN_FAULT > 0 and not s.settings.primary
        if s.in_fault and not (s.level.active or s.spread.active):
            continue  # The primary series follows the fault, and this one would only repeat it.
        news = watch.take(table, shadows, rows[at], residuals[at], indexes[at])
        if s.settings.primary and s.level.gross:
            flags[at] |= IN_FAULT
        if news:
            for which in (LEVEL_NEWS, SPREAD_NEWS, SPIKE_NEWS):
                if news & which:
                    out[used]["position"] = at
                    readout.write(s, which, indexes[at], out[used])
                    used += 1
    return used
