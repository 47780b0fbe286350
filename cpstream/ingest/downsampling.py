"""From a channel's latest samples into its long history, a few hundred at a time.

The long history is large, so a sample that went straight into it would cost several cache misses.
"""

import math
from typing import Any

import numpy as np

from cpstream.base.arrays import Floats, Records
from cpstream.base.jit import kernel
from cpstream.ingest.buckets import add, begin
from cpstream.ingest.gating import is_withheld
from cpstream.ingest.recent import WINDOW, recall, usual_interval

DOWNSAMPLE_EVERY = 256
_FIRST_SAMPLES = 15
"""Enough to show the pace, and for a median, around which the history keeps single precision."""


@kernel
def downsample(tracks: Records, history: Records, slot: int, past: Any) -> None:
    """Add the samples that `past` lacks. All of them were watched, or none."""
    track = tracks[slot]
    start = max(past["folded"], track["samples"] - WINDOW + 1, 0)
    if start >= track["samples"] or track["samples"] < _FIRST_SAMPLES:
        return
    first = max(start - 1, 0) if past["totals"] else start
    times, values = np.empty(track["samples"] - first), np.empty(track["samples"] - first)
    recall(tracks, history, slot, first, times, values)
    if past["totals"] or not past["widths"][0]:
        spacing = usual_interval(history, slot, track["samples"]) or 1.0
        if past["totals"]:
            to_rates(times, values, spacing)
        if not past["widths"][0]:
            begin(past, spacing, times[0], 0.0 if past["totals"] else _middle(values))
    add(past, times, values, not is_withheld(track))
    past["folded"] = track["samples"]


@kernel
def downsample_late(
    tracks: Records, history: Records, slot: int, past: Any, time: float, value: float
) -> None:
    """A total alone tells no rate, so a counter's is left out."""
    if not past["widths"][0]:
        downsample(tracks, history, slot, past)
    if past["widths"][0] and not past["totals"]:
        sample = np.empty(2)
        sample[0], sample[1] = time, value
        add(past, sample[:1], sample[1:], not is_withheld(tracks[slot]))


@kernel
def to_rates(times: Floats, totals: Floats, spacing: float) -> None:
    """In place. NaN where there is none: first, after a reset, and for a reading in a burst."""
    last_time, last_total = -math.inf, math.inf
    for at in range(len(totals)):
        seconds, count = times[at] - last_time, totals[at] - last_total
        if 0 <= seconds < spacing / 2 and count >= 0:
            totals[at] = math.nan
            continue
        last_time, last_total = times[at], totals[at]
        totals[at] = count / seconds if count >= 0 and seconds > 0 else math.nan


@kernel
def _middle(values: Floats) -> float:
    """A median by counting, as numba's own takes seconds to compile."""
    some = values[-_FIRST_SAMPLES:]
    middle = math.inf
    for value in some:
        no_greater = 0
        for other in some:
            no_greater += other <= value
        if 2 * no_greater >= len(some):
            middle = min(middle, value)
    return middle
