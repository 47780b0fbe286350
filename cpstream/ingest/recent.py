"""Each channel's latest samples, for refits, the page and recognising repeats."""

import numpy as np

from cpstream.base.arrays import Floats, Records
from cpstream.base.jit import inline, kernel

WINDOW = 640
"""Samples that can be read back from the one that a detector has reached."""
LEAD = 64
"""How far admission may run ahead of the detectors on one channel."""
RING = WINDOW + LEAD

# A step is the time since the sample before, at half the size of a time; see `pack_step`.
HISTORY = np.dtype([("values", "f8", RING), ("steps", "i4", RING)])

_LONGEST = 2**30 - 1


@inline
def milliseconds(seconds: float) -> float:
    return float(np.rint(seconds * 1000.0))


@inline
def pack_step(step: float) -> int:
    """Milliseconds in the upper 31 bits or, past 12 days, seconds with the lowest bit set."""
    if abs(step) <= _LONGEST:
        return int(step) * 2
    return int(min(max(np.rint(step / 1000.0), -_LONGEST), _LONGEST)) * 2 + 1


@inline
def unpack_step(packed: int) -> float:
    return (packed >> 1) * (1000.0 if packed & 1 else 1.0)


@kernel
def recall(
    tracks: Records, history: Records, slot: int, start: int, times: Floats, values: Floats
) -> None:
    """Fill `times` and `values` with the channel's samples from index `start` on."""
    past = history[slot]
    clock = milliseconds(tracks[slot]["last_time"])
    for index in range(tracks[slot]["samples"] - 1, start - 1, -1):
        if index - start < len(times):
            times[index - start] = clock / 1000.0
            values[index - start] = past["values"][index % RING]
        clock -= unpack_step(past["steps"][index % RING])


@kernel
def usual_interval(history: Records, slot: int, stop: int) -> float:
    """Mean seconds between the samples before index `stop`, outages aside; 0 if unknown."""
    steps = history[slot]["steps"]
    longest, mean = np.inf, 0.0
    for _ in range(2):
        total, count = 0.0, 0
        for index in range(max(1, stop - 256), stop):
            step = unpack_step(steps[index % RING])
            if 0 <= step <= longest:
                total += step
                count += 1
        if total > 0:
            mean = total / count
        longest = 20 * mean
    return mean / 1000.0
