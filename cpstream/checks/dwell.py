"""How long a tag stays in each of its modes: one visit that is too long, or a change in their rate.

The logarithm of a dwell time is taken to be about Gaussian. A visit is too long once it passes the
calibrated cutoff. The ends of visits are a stream of events, whose rate Shiryaev's odds test.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, cast

import numpy as np

from cpstream.alarms.messages import duration
from cpstream.base.arrays import Flags, Floats, Ints, Records
from cpstream.base.jit import inline, kernel
from cpstream.checks import calibration
from cpstream.checks.calibration import BLOCKS, Blocks
from cpstream.checks.check import IN_FAULT, Batch, Check, Given, Permission, mature_age
from cpstream.expect.expectation import Expectation
from cpstream.expect.modes.expectation import OperatingModes, fitted_modes, mode_name
from cpstream.expect.modes.zones import MOST_MODES
from cpstream.ingest.admit import RESUMED
from cpstream.ingest.history import History
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence, direction_of
from cpstream.state.records import Array, Double, Flag, Int, Long, Record
from cpstream.state.table import SparseTable

_SHARE = 0.03
"""Of the channel's budget, for each of the three tests."""
_LONG, _SLOWER, _QUICKER = range(3)
_LEAST_DEVIATION = 0.08
"""Of the logarithms. Visits that are more regular than this may still differ so much."""
_LEAST_MARGIN, _MOST_MARGIN = math.log(1.6), math.log(2.2)
"""Beyond the longest visit. The first is greater while few visits have been seen."""
_IRREGULAR = 16.0
"""How much more a few visits leave in doubt, times the variance of their logarithms."""
_ERRATIC, _NO_LIMIT = 1.0, 100.0
"""Visits whose logarithms deviate by more than this have no usual length."""
_SHIFTS, _MOST_LOG_RATIO = (1.5, 3.0), 4.0
"""The changes that are tried, in deviations; and the most that one visit counts for."""
_LEAST_VISITS = 3
_NEW_PACE, _FAR = math.log(1.15), 4.0
"""Their mean must lie so far beyond every usual visit, or so many deviations from the mean."""
_YOUNG_VISITS = 16
_MILD = math.log(1.5)
"""A visit that is too long by less than this is learned."""
_REPEATS = 1.5
"""A second overlong visit is routine if the calm before the first was shorter than so many times
the time between them, as with weekends."""
_PASSING = 1 / 6
"""A visit to a middle mode that is shorter than this share of the typical was on the way through."""
_ABANDONED = 50
"""After so many visits to other modes, a mode's evidence ends."""


class Visits(Record):
    typical: Double
    count: Double
    mean: Double  # Of the logarithms, like the next four.
    variance: Double
    least: Double
    greatest: Double
    limit: Double
    odds: Annotated[Array, "f8", (2, len(_SHIFTS))]
    cutoffs: Annotated[Array, "f8", 2]
    run: Int  # Visits in a row on one side of the mean,
    run_total: Double  # the sum of their logarithms,
    run_onset: Long  # and the index of their start.
    unlearned: Int
    seen: Long  # Visits that were timed by their samples, and not from the long history.
    absent: Int
    changed: Int  # 0, _SLOWER or _QUICKER.
    last_overlong: Double  # Its age then, in seconds; 0 if there was none.
    blocks: Blocks
    table: Annotated[Array, "f4", (BLOCKS, 3)]


class Dwell(Record):
    modes: Int
    mode: Int
    whole: Flag  # The visit's start was seen, and nothing since was missed.
    overlong: Flag
    learns_mild: Flag
    learns_recurring: Flag
    time: Double
    seconds: Double
    age: Double
    mature_age: Double
    onset: Long
    told: Double
    spacing: Double
    budget: Double  # In seconds.


class DwellTime(Check):
    def __init__(self, history: History, expectations: Mapping[str, Expectation]) -> None:
        super().__init__(history, expectations)
        self._modes = cast(OperatingModes, expectations[OperatingModes.name])
        layout = np.dtype(
            [("own", Dwell.layout), ("visits", Visits.layout, MOST_MODES)], align=True
        )
        self._table = self.tables["dwell"] = SparseTable(layout)

    def configure(self, channel: Channel, permission: Permission) -> None:
        if not (fitted := fitted_modes(channel)):
            return
        new, memory = not self._table.has(channel.slot), channel.memory
        self._table.hold(channel.slot)
        row = self._table.rows[self._table.where[channel.slot]]
        own: Dwell = row["own"]
        own.spacing, own.budget = memory.spacing, memory.budget * memory.spacing / _SHARE
        own.learns_mild, own.learns_recurring = permission
        own.modes, own.mature_age = len(fitted.modes.modes), mature_age(channel) * memory.spacing
        row["visits"]["typical"][: own.modes] = [it.stay for it in fitted.modes.modes]
        if new:
            own.mode, own.age = -1, sum(seconds for _, seconds in fitted.dwells)
            for mode, seconds in fitted.dwells or enumerate(row["visits"]["typical"][: own.modes]):
                if not _is_passing(own, row["visits"][mode], mode, seconds):
                    _learn(own, row["visits"][mode], math.log(max(seconds, 1e-3)))

    def take(self, batch: Batch) -> Iterator[Given]:
        if not self._table.held:
            return
        rows, modes = self._table.where[batch.slots], self._modes.in_batch
        out = np.empty((3 * len(rows) + MOST_MODES, 11))
        used = _follow(self._table.rows, rows, modes, batch.indexes, batch.times, batch.flags, out)
        for row in out[:used].tolist():
            slot = int(batch.slots[int(row[0])])
            yield Given(int(row[0]), slot, self._evidence(batch.channels[slot], *row[1:]))

    def accept(self, channel: Channel, change: str) -> None:
        if change == "routine" and self._table.has(channel.slot):
            _accept(self._table.rows[self._table.where[channel.slot]])

    def forget(self, channel: Channel, expectation: str) -> Iterator[Evidence]:
        if expectation == OperatingModes.name:
            self._table.clear(channel.slot)
            for source in ("dwell", *(f"visits.{at}" for at in range(MOST_MODES))):
                yield Evidence("routine", source, False, learned=True)

    def _evidence(self, channel: Channel, *row: float) -> Evidence:
        test, mode, active, onset = map(int, row[:4])
        seconds, typical, least, greatest, score, cutoff = row[4:]
        source, fitted = "dwell" if test == _LONG else f"visits.{mode}", fitted_modes(channel)
        if not active or not fitted:
            return Evidence("routine", source, False)
        name, timed = mode_name(channel, fitted.modes, mode), self.history.timed
        length = duration(timed, seconds)
        if test == _LONG:
            doing = "run" if name == "on" else f"been {name}"
            words = f"has {doing} for {length}; usually {duration(timed, least, greatest)}"
        else:
            words = f"now stays {name} for {length}; usually about {duration(timed, typical)}"
        return Evidence(
            "routine",
            source,
            detector="routine" if test == _LONG else "shiryaev",
            direction=direction_of(seconds - typical),
            expected=typical,
            observed=seconds,
            onset=onset,
            score=score,
            cutoff=cutoff,
            gradual=True,
            words=words,
        )


@kernel
def _follow(
    table: Records, rows: Ints, modes: Ints, indexes: Ints, times: Floats, flags: Flags, out: Floats
) -> int:
    used = 0
    for at in range(len(rows)):
        if rows[at] < 0 or modes[at] < 0:
            continue
        own: Dwell = table[rows[at]]["own"]
        visits, old = table[rows[at]]["visits"], own.mode
        passed, own.time = times[at] - own.time, times[at]
        seen = old >= 0 and 0 <= passed <= max(5 * own.spacing, visits[old].typical / 2)
        if seen and not flags[at] & RESUMED and (own.overlong or not flags[at] & IN_FAULT):
            own.seconds += passed
            own.age += passed
        elif not own.overlong:  # Anything may have happened in a gap, and a fault is in no mode.
            own.whole, own.seconds, own.onset, old = False, 0.0, indexes[at], -1
        if modes[at] != old:
            if old >= 0:
                used = _end_visit(own, visits, at, out, used)
            own.mode, own.whole, own.seconds, own.onset = modes[at], old >= 0, 0.0, indexes[at]
        elif own.seconds > (1.6 * own.told if own.overlong else math.exp(visits[old].limit)):
            own.overlong, own.told = True, own.seconds
            used = _write(own, visits[old], at, _LONG, old, True, out, used)
    return used


@inline
def _deviation(its: Visits) -> float:
    return math.sqrt(its.variance + (_LEAST_DEVIATION + 0.3 / its.count) ** 2)


@inline
def _log_odds(its: Visits, side: int) -> float:
    return math.log1p((its.odds[side, 0] + its.odds[side, 1]) / 2)


@kernel
def _write(
    own: Dwell, its: Visits, at: int, test: int, mode: int, active: bool, out: Floats, used: int
) -> int:
    row = out[used]
    row[0], row[1], row[2], row[3] = at, test, mode, active
    row[6], row[7], row[8] = math.exp(its.mean), math.exp(its.least), math.exp(its.greatest)
    if test == _LONG:
        row[4], row[5] = own.onset, own.seconds
        row[9] = ((math.log(max(own.seconds, 1e-3)) - its.mean) / _deviation(its)) ** 2 / 2
        row[10] = ((its.limit - its.mean) / _deviation(its)) ** 2 / 2
    else:
        row[4], row[5] = its.run_onset, math.exp(its.run_total / max(abs(its.run), 1))
        row[9], row[10] = _log_odds(its, test - 1), its.cutoffs[test - 1]
    return used + 1


@kernel
def _is_passing(own: Dwell, its: Visits, mode: int, seconds: float) -> bool:
    return bool(0 < mode < own.modes - 1 and seconds < _PASSING * its.typical)


@kernel
def _end_visit(own: Dwell, visits: Any, at: int, out: Floats, used: int) -> int:
    mode, length = own.mode, math.log(max(own.seconds, own.spacing / 2))
    its: Visits = visits[mode]
    usual = own.whole and not _is_passing(own, its, mode, own.seconds)
    if own.overlong:
        own.overlong = False
        used = _write(own, its, at, _LONG, mode, False, out, used)
        first, its.last_overlong = its.last_overlong, own.age
        routine = 0 < first < min(_REPEATS * (own.age - first), own.mature_age)
        if (own.learns_mild and length < its.limit + _MILD) or (own.learns_recurring and routine):
            _learn(own, its, length)
    elif usual:
        was = its.changed
        _weigh(own, its, length)
        if was != its.changed or (was and abs(its.run) % 4 == 0):
            used = _write(own, its, at, its.changed or was, mode, its.changed > 0, out, used)
    for other in range(own.modes):
        visits[other].absent = 0 if other == mode else visits[other].absent + 1
        if visits[other].absent == _ABANDONED and visits[other].changed:
            used = _write(own, visits[other], at, visits[other].changed, other, False, out, used)
            _restart(visits[other])
    return used


@inline
def _weigh(own: Dwell, its: Visits, length: float) -> None:
    z = (length - its.mean) / _deviation(its)
    way = 1 if z > 0 else -1
    back = its.changed and abs(length - its.mean) < abs(its.run_total / abs(its.run) - its.mean) / 2
    if way * its.run <= 0 or abs(z) < 1 or back:
        # A run that is over is learned if it raised nothing, or if few visits had been seen.
        young = own.learns_recurring and its.seen < _YOUNG_VISITS + abs(its.run)
        for _ in range(min(its.unlearned, _YOUNG_VISITS) if young or not its.changed else 0):
            _learn(own, its, its.run_total / abs(its.run))
        if its.changed:
            _restart(its)
        its.run, its.unlearned, its.run_total, its.run_onset = 0, 0, 0.0, own.onset
    its.seen += 1
    its.unlearned += 1
    its.run += way
    its.run_total += length
    if its.changed:
        return
    for side in range(2):
        for at in range(len(_SHIFTS)):
            ratio = min(_SHIFTS[at] * ((1 - 2 * side) * z - _SHIFTS[at] / 2), _MOST_LOG_RATIO)
            its.odds[side, at] = (1 + its.odds[side, at]) * math.exp(ratio)
    side = 0 if way > 0 else 1
    usual = its.run_total / abs(its.run)
    beyond = max(usual - its.greatest, its.least - usual) > _NEW_PACE + 0.5 / its.count
    far = beyond or abs(usual - its.mean) > _FAR * _deviation(its)
    if far and abs(its.run) >= _LEAST_VISITS and _log_odds(its, side) > its.cutoffs[side]:
        its.changed = _SLOWER + side
    elif abs(z) < 2 or its.unlearned > _YOUNG_VISITS:
        its.unlearned -= 1
        _learn(own, its, length)


@inline
def _restart(its: Visits) -> None:
    its.changed = its.run = its.unlearned = its.run_total = 0
    for at in range(len(_SHIFTS)):
        its.odds[0, at] = its.odds[1, at] = 0.0


@kernel
def _learn(own: Dwell, its: Visits, length: float) -> None:
    its.least = min(its.least, length) if its.count else length
    its.greatest = max(its.greatest, length) if its.count else length
    reach = _FAR * _deviation(its) if its.count >= _LEAST_VISITS else math.inf
    its.count += 1
    weight, error = 1 / min(its.count, 256), min(max(length - its.mean, -reach), reach)
    its.mean += weight * error
    its.variance = (1 - weight) * (its.variance + weight * error * error)
    extremes = np.empty(3, np.float32)
    extremes[_LONG] = length
    for side in range(2):
        extremes[_SLOWER + side] = math.sqrt(2 * _log_odds(its, side))
    calibration.add(its.blocks, its.table, extremes, 1.0)
    its.blocks.trusted = its.blocks.filled
    visits = max(own.budget / (own.modes**2 * max(its.typical, own.spacing)), 20.0)
    deviation, longest = _deviation(its), calibration.record(its.blocks, its.table, _LONG)
    z = calibration.cutoff(
        its.blocks, its.table, _LONG, its.mean, deviation, 1.0, its.count, visits
    )
    least = _LEAST_MARGIN + (1 + _IRREGULAR * its.variance) / its.count
    its.limit = longest + min(
        max(its.mean + z * deviation - longest, least), max(_MOST_MARGIN, least, 2 * deviation)
    )
    if deviation > _ERRATIC:
        its.limit = _NO_LIMIT
    for side in range(2):
        z = calibration.cutoff(its.blocks, its.table, _SLOWER + side, 0.0, 1.0, 0.0, 1e9, visits)
        its.cutoffs[side] = z * z / 2


@kernel
def _accept(row: Any) -> None:
    """An overlong visit becomes one of the usual ones, and a new rate replaces the old."""
    own: Dwell = row["own"]
    if own.overlong:
        _learn(own, row["visits"][own.mode], math.log(own.seconds))
        own.overlong, own.whole, own.seconds = False, False, 0.0
    for mode in range(own.modes):
        its: Visits = row["visits"][mode]
        if its.changed:
            its.mean = its.run_total / abs(its.run)
            _restart(its)
            _learn(own, its, its.mean)
