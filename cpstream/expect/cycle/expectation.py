"""A cycle's profile gives each reading its expected value, and its scale at that phase."""

import math
from typing import Annotated

import numpy as np
from msgspec import msgpack

from cpstream.alarms.messages import duration
from cpstream.base.arrays import Flags, Floats, Ints, Records
from cpstream.base.jit import inline, kernel
from cpstream.expect.cycle import fit
from cpstream.expect.cycle.fit import DAY, MOST_BINS, WEEK, Profile
from cpstream.expect.expectation import Expectation, Expected, FitRequest, Trust
from cpstream.ingest.admit import AFTER_GAP, Admitted
from cpstream.ingest.buckets import Tier
from cpstream.ingest.history import History
from cpstream.state.channel import Channel
from cpstream.state.records import Array, Double, Int, Record
from cpstream.state.table import SparseTable

_LEAST_READINGS = 128
"""Residuals are learned for so many readings, or for a day or one cycle, before they are tested."""
_LEAST_SHIFT = 0.5
"""In scales. A profile from a few repeats is off by about this much."""
_DOUBT = 14.0
"""More scales, times the share that it leaves: a loose cycle has exceptions yet to be seen."""
_NAMES = {DAY: "day", WEEK: "week"}


class Curve(Record):
    period: Double
    shift: Double
    unexplained: Double
    change_at: Double
    change_by: Double
    changed: Double  # The last `change_at` that a sample has passed.
    bins: Int
    centre: Annotated[Array, "f8", MOST_BINS]
    scale: Annotated[Array, "f8", MOST_BINS]


class Cycle(Expectation):
    name = "cycle"
    raw = False

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._curves = self.tables["cycle"] = SparseTable(Curve.layout)

    @staticmethod
    def fit(request: FitRequest, history: list[Tier]) -> bytes | None:
        if not (request.automatic or request.period):
            return None
        stored = request.known.get(Cycle.name)
        known = msgpack.decode(stored, type=Profile) if stored else None
        profile = fit.learn(history, request.period, known, request.zone)
        return msgpack.encode(profile) if profile else None

    def install(self, channel: Channel, fitted: bytes | None) -> bool:
        if not fitted:
            self._curves.clear(channel.slot)
            return True
        profile, own = msgpack.decode(fitted, type=Profile), self._curves.hold(channel.slot)
        renewed = own.period != profile.period
        own.period, own.shift, own.bins = profile.period, profile.shift, len(profile.centre)
        own.unexplained = profile.unexplained
        own.change_at, own.change_by = profile.clock_change
        own.centre[: own.bins], own.scale[: own.bins] = profile.centre, profile.scale
        return bool(renewed)

    def trust(self, channel: Channel) -> list[Trust]:
        if not (period := self._period(channel)):
            return []
        readings = max(min(period, DAY) / channel.memory.spacing, _LEAST_READINGS)
        least = _LEAST_SHIFT + _DOUBT * float(self._curves.hold(channel.slot).unexplained)
        return [Trust(least_shift=least, learn_for=readings)]

    def is_in_use(self) -> bool:
        return self._curves.held > 0

    def expect(self, batch: Admitted, readings: Floats) -> Expected:
        table = self._curves
        return Expected(*_expect(table.rows, table.where[batch.slots], batch.times, batch.flags))

    def expect_again(self, channel: Channel, times: Floats, readings: Floats) -> Expected:
        rows = np.full(len(times), self._curves.where[channel.slot])
        return Expected(*_expect(self._curves.rows, rows, times, np.zeros(0, np.uint8)))

    def describe(self, channel: Channel) -> list[str]:
        if not (period := self._period(channel)):
            return []
        other = f"a cycle of {duration(self.history.timed, period)}"
        return [{DAY: "daily cycle", WEEK: "weekly cycle"}.get(period, other)]

    def words(self, channel: Channel, regime: int, observed: str, expected: str) -> str | None:
        span = _NAMES.get(self._period(channel), "cycle")
        return f"is {observed}; usually {expected} at this time of the {span}"

    def _period(self, channel: Channel) -> float:
        row = self._curves.where[channel.slot]
        return float(self._curves.rows["period"][row]) if row >= 0 else 0.0


@kernel
def _expect(table: Records, rows: Ints, times: Floats, flags: Flags) -> tuple[Ints, Floats, Floats]:
    """With `flags`, the sample at which the local clock changes is marked as one after a gap."""
    regime, values, scales = np.full(len(rows), -1), np.zeros(len(rows)), np.ones(len(rows))
    for at in range(len(rows)):
        if rows[at] < 0:
            continue
        own: Curve = table[rows[at]]
        values[at], scales[at] = _at(own, times[at] + own.shift)
        regime[at] = 0
        if own.change_by and times[at] >= own.change_at:
            if len(flags) and own.changed != own.change_at:
                own.changed = own.change_at
                flags[at] |= AFTER_GAP
            # Until a fit has seen which clock it follows, it is tested only where both agree.
            other, _ = _at(own, times[at] + own.shift + own.change_by)
            regime[at] = 0 if abs(other - values[at]) < _LEAST_SHIFT * scales[at] else -1
    return regime, values, scales


@inline
def _at(own: Curve, time: float) -> tuple[float, float]:
    """A cubic through the bins, which gives each its mean."""
    bins, centre = own.bins, own.centre
    phase = time % own.period / own.period * bins - 0.5
    at, along = math.floor(phase), phase % 1
    a, b = centre[(at - 1) % bins], centre[at % bins]
    c, d = centre[(at + 1) % bins], centre[(at + 2) % bins]
    bend = (1 - along) * (a - 2 * b + c) + along * (b - 2 * c + d)
    value = b + along * (c - b) - bend * (along * (1 - along) / 2 + 1 / 24)
    scale = (1 - along) * own.scale[at % bins] + along * own.scale[(at + 1) % bins]
    return float(value), float(scale)
