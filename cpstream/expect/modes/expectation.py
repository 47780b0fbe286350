"""Each mode is a regime, so a reading is compared only with others in the same mode."""

import math
from functools import lru_cache
from typing import Annotated

import numpy as np
from msgspec import msgpack

from cpstream.alarms.messages import duration, numbers, with_unit
from cpstream.base.arrays import Floats, Ints, Records
from cpstream.base.jit import kernel
from cpstream.expect.expectation import Expectation, Expected, FitRequest, Trust
from cpstream.expect.modes import fit
from cpstream.expect.modes.zones import MOST_MODES, SPANS, Fitted, Modes
from cpstream.ingest.admit import Admitted
from cpstream.ingest.buckets import Tier
from cpstream.ingest.history import History
from cpstream.state.channel import Channel
from cpstream.state.records import Array, Double, Int, Record
from cpstream.state.table import SparseTable

_TRANSIENT, _LEAST_TRANSIENT, _MOST_TRANSIENT = 1 / 8, 3, 64
"""The start of a visit is not tested: this share of its typical length, within so many readings."""
_LEAST_SHIFT, _SPREADS = 0.06, 3.5
"""A shift must be this share of the way to the next mode, and so many of the mode's deviations."""
_MOST_SHIFT = 0.2
"""Of the way to the next mode. Counts scatter widely by nature, so a shift this large is enough."""
_VISITS, _LEAST_READINGS = 2.0, 96
"""That are learned in each mode before it is tested."""
_OFF = 0.03
"""The lowest of two modes is off if it lies within this share of their distance from zero."""
_MANY_VISITS, _REGULAR = 4, 0.12
"""So many visits, whose lengths deviate by less than this share, make a regular cycle."""


class Tracker(Record):
    mode: Int
    since: Int  # Readings in it.
    rate: Double
    smoothed: Double
    recent: Annotated[Array, "f8", 2]
    down: Annotated[Array, "f8", MOST_MODES]
    up: Annotated[Array, "f8", MOST_MODES]
    transient: Annotated[Array, "i4", MOST_MODES]


class OperatingModes(Expectation):
    name = "modes"
    regimes = MOST_MODES

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._trackers = self.tables["modes"] = SparseTable(Tracker.layout)
        self.in_batch: Ints = np.zeros(0, np.int64)
        """The mode of each sample of the last batch, transients too; -1 for none."""

    @staticmethod
    def fit(request: FitRequest, history: list[Tier]) -> bytes | None:
        known = request.known.get(OperatingModes.name)
        if not request.automatic or not (
            known or any(fit.has_structure(it.means) for it in history)
        ):
            return None
        moves = np.abs(np.diff(history[0].means))
        noise = float(np.median(moves[moves > 0])) if (moves > 0).mean() >= 0.1 else 0.0
        if request.counts:
            noise = float(np.sqrt(np.mean(moves**2) / 2))
        found = fit.learn(history, _decoded(known).modes if known else None, noise)
        if not found:
            return None
        modes, dwells = found
        regular = _are_regular(dwells) if dwells else bool(known and _decoded(known).regular)
        return msgpack.encode(Fitted(modes, dwells, regular))

    def install(self, channel: Channel, fitted: bytes | None) -> bool:
        renewed = not (fitted and self._trackers.has(channel.slot)) or bool(_decoded(fitted).dwells)
        if renewed:
            self._trackers.clear(channel.slot)
        if fitted:
            modes, own = _decoded(fitted).modes, self._trackers.hold(channel.slot)
            own.rate, own.since = 1 / SPANS[modes.smoothing], -1 if renewed else own.since
            for at, mode in enumerate(modes.modes):
                own.down[at], own.up[at] = mode.down, mode.up
                readings = _TRANSIENT * mode.stay / channel.memory.spacing
                own.transient[at] = min(max(readings, _LEAST_TRANSIENT), _MOST_TRANSIENT)
        return renewed

    def trust(self, channel: Channel) -> list[Trust]:
        if not (fitted := fitted_modes(channel)):
            return []
        modes, found = fitted.modes.modes, []
        for mode in modes:
            gap = min(abs(mode.level - it.level) for it in modes if it is not mode)
            scatter = 0.0 if fitted.modes.swings else _SPREADS * mode.spread
            if channel.profile.is_counted:
                scatter = min(scatter, _MOST_SHIFT * gap)
            least = max(_LEAST_SHIFT * gap, scatter)
            readings = max(_VISITS * mode.stay / channel.memory.spacing, _LEAST_READINGS)
            found.append(Trust(least_shift=least, learn_for=readings))
        return found

    def is_in_use(self) -> bool:
        return self._trackers.held > 0

    def expect(self, batch: Admitted, readings: Floats) -> Expected:
        table = self._trackers
        self.in_batch, regime = _follow(table.rows, table.where[batch.slots], readings)
        return Expected(regime)

    def expect_again(self, channel: Channel, times: Floats, readings: Floats) -> Expected:
        row = self._trackers.where[channel.slot]
        spare = self._trackers.rows[row : row + 1].copy()
        spare["since"] = -1
        return Expected(_follow(spare, np.zeros(len(times), np.int64), readings)[1])

    def describe(self, channel: Channel) -> list[str]:
        if not (fitted := fitted_modes(channel)):
            return []
        modes, timed = fitted.modes, self.history.timed
        if modes.swings:
            low, high = modes.modes
            between = with_unit(" and ".join(numbers(low.level, high.level)), channel)
            return [f"a cycle of about {duration(timed, low.stay + high.stay)}, between {between}"]
        visits = [
            f"{mode_name(channel, modes, at)} about {duration(timed, mode.stay)}"
            for at, mode in enumerate(modes.modes)
        ]
        return [", ".join(reversed(visits))]

    def words(self, channel: Channel, regime: int, observed: str, expected: str) -> str | None:
        if not (fitted := fitted_modes(channel)):
            return None
        name = mode_name(channel, fitted.modes, regime)
        when = f"while {'running' if name == 'on' else name}"
        if fitted.modes.swings:
            when = f"in the {name} part of its cycle"
        return f"is {observed} {when}; usually {expected}"


def fitted_modes(channel: Channel) -> Fitted | None:
    fitted = channel.memory.fits.fitted.get(OperatingModes.name)
    return _decoded(fitted) if fitted else None


def mode_name(channel: Channel, modes: Modes, at: int) -> str:
    """A mode is called off only if the tag rests at zero there."""
    levels, lowest = [mode.level for mode in modes.modes], modes.modes[0]
    near_zero = abs(lowest.level) + lowest.spread < _OFF * (levels[1] - levels[0])
    has_off = near_zero and not modes.swings
    if len(levels) == 2:
        return (("low", "high"), ("off", "on"))[has_off][at]
    if has_off and at == 0:
        return "off"
    return f"in its {with_unit(numbers(levels[at], levels[at - 1 if at else 1])[0], channel)} mode"


def _are_regular(dwells: list[tuple[int, float]]) -> bool:
    lengths = [seconds for mode, seconds in dwells if mode == 0]
    return len(lengths) >= _MANY_VISITS and bool(np.std(lengths) < _REGULAR * np.mean(lengths))


@lru_cache(maxsize=1024)
def _decoded(fitted: bytes) -> Fitted:
    return msgpack.decode(fitted, type=Fitted)


@kernel
def _follow(table: Records, rows: Ints, readings: Floats) -> tuple[Ints, Ints]:
    """Each reading's mode; and the same, but -1 at the start of a visit and on the way out."""
    modes, regimes = np.full(len(rows), -1), np.full(len(rows), -1)
    for at in range(len(rows)):
        reading = readings[at]
        if rows[at] < 0 or math.isnan(reading):
            continue
        own: Tracker = table[rows[at]]
        if own.since < 0:
            own.smoothed = own.recent[0] = own.recent[1] = reading
        a, b = own.recent[0], own.recent[1]
        own.recent[0], own.recent[1] = b, reading
        own.smoothed += own.rate * (max(min(a, b), min(max(a, b), reading)) - own.smoothed)
        mode = own.mode
        while own.smoothed > own.up[mode]:
            mode += 1
        while own.smoothed < own.down[mode]:
            mode -= 1
        own.since = min(own.since + 1, 1 << 30) if mode == own.mode else 0
        modes[at] = own.mode = mode
        if own.since >= own.transient[mode] and own.down[mode] <= reading <= own.up[mode]:
            regimes[at] = mode
    return modes, regimes
