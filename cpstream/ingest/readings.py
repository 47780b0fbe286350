"""From samples to readings: a level or a count as it is, and a counter's total as a rate."""

import math

import numpy as np

from cpstream.base.arrays import Flags, Floats, Ints, Records
from cpstream.base.jit import inline, kernel
from cpstream.ingest.admit import RESUMED, WITHHELD, Admitted
from cpstream.state.channel import Channel
from cpstream.state.records import Byte, Double, Flag, Int, Record
from cpstream.state.table import Table

_NONE, _LEVEL, _COUNT, _COUNTER = range(4)
_KINDS = {"level": _LEVEL, "count": _COUNT, "counter": _COUNTER}
_LARGEST_COUNT = 1e30
_SOONEST = 0.5
"""A total that comes within this share of the usual interval is added to the next one."""
LEAST_SECONDS = 0.25
"""So is one that comes sooner than this, as the totals of one burst do."""
_RANDOM, _FEW = 0.3, 6
"""Intervals that differ by this share, with so few events in each, are those of the events themselves."""
_PLAUSIBLE = 8
"""Times the usual count, across a wrap. A reset from near the top would pass for one otherwise."""
_GAP = 4.0
"""Usual intervals. The first total after a longer one may have been held up, and be old."""


class Source(Record):
    kind: Byte
    has_total: Flag
    held: Int  # Totals that have come since the last reading.
    arrival: Double  # The time of the last total, even if it gave no reading.
    interval: Double  # Between readings, of late.
    jitter: Double  # By what share the intervals differ from the usual one.
    owed: Double  # What a reading could not show, since none is negative.
    held_up: Double  # The time of the first total after a gap; else 0.
    spacing: Double
    wrap: Double
    total: Double
    time: Double
    rate: Double  # The usual one.
    fell_from: Double  # The total before the last reset.


class Readings:
    def __init__(self) -> None:
        self.table = Table(Source.layout)

    def configure(self, channel: Channel) -> None:
        profile, source = channel.profile, self.table.rows[channel.slot]
        source["kind"], source["spacing"] = _KINDS.get(profile.kind, _NONE), channel.memory.spacing
        bits = profile.settings.counter_bits
        source["wrap"] = 2.0**bits if bits else 0.0

    def take(self, batch: Admitted) -> Floats:
        """NaN for a sample that is withheld, is a state, or says nothing."""
        return _take(self.table.rows, batch.slots, batch.times, batch.values, batch.flags)


@kernel
def _take(table: Records, slots: Ints, times: Floats, values: Floats, flags: Flags) -> Floats:
    readings = np.empty(len(slots))
    for at in range(len(slots)):
        source: Source = table[slots[at]]
        value = values[at]
        if flags[at] & RESUMED:
            source.has_total = False
        if flags[at] & WITHHELD or source.kind == _NONE:
            value = math.nan
        elif source.kind == _COUNTER:
            value = _rate(source, times[at], value)
        if source.kind >= _COUNT:
            value = min(value, _LARGEST_COUNT) if value >= 0 else math.nan
        readings[at] = value
    return readings


@inline
def _rate(source: Source, time: float, total: float) -> float:
    count, seconds = total - source.total, time - source.time
    if count < 0 and source.wrap > 0:
        plausible = _PLAUSIBLE * (seconds * source.rate + 1) if source.rate else source.wrap / 2
        count += source.wrap if count + source.wrap < plausible else 0.0
    usable = source.has_total and count >= 0 and seconds >= 0
    if count < 0:
        source.fell_from = source.total
    elif source.total == 0 < source.fell_from <= total:
        usable = False  # The zero was a failed reading, and the old total is back.
    soonest = max(_SOONEST * source.spacing, LEAST_SECONDS)
    paused, source.arrival = time - source.arrival > 1.5 * source.spacing, time
    source.held += 1
    if usable and seconds > _GAP * source.spacing:
        if not source.held_up or (paused and source.held > 2):
            source.held_up, source.held = time, 1
        if 0 <= time - source.held_up < soonest:
            return math.nan
    if usable and seconds < soonest:
        return math.nan
    source.has_total, source.held_up, source.total, source.time = True, 0.0, total, time
    source.held = 0
    if not usable:
        return math.nan
    return _unbiased(source, count, seconds)


@inline
def _unbiased(source: Source, count: float, seconds: float) -> float:
    """Count over seconds. That is too high on average if the events decide when a total is sent, so
    then it is the usual rate, and what this total has added beyond it."""
    usual, interval = source.rate or count / seconds, source.interval or seconds
    source.jitter += (min(abs(seconds / interval - 1), 1.0) - source.jitter) / 16
    source.interval = interval + (seconds - interval) / 16
    source.rate = usual + (count - usual * seconds) / (16 * source.interval)
    if source.jitter < _RANDOM or not 0 < count <= _FEW:
        return count / seconds
    reading = usual + (count - usual * seconds) / source.interval + source.owed
    source.owed = max(min(reading, 0.0), -4 * usual)
    return float(max(reading, 0.0))
