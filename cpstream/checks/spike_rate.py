"""Spikes that come more often than they used to, by Shiryaev's odds on their rate.

A spike is a reading that stands far from both of its neighbours. Usual ones are only counted.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated

import numpy as np

from cpstream.base.arrays import Floats, Ints, Records
from cpstream.base.jit import inline, kernel
from cpstream.checks import calibration
from cpstream.checks.calibration import BLOCKS, Blocks
from cpstream.checks.check import Batch, Check, Given, Permission
from cpstream.expect.expectation import Expectation
from cpstream.ingest.history import History
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence
from cpstream.state.records import Array, Double, Flag, Int, Long, Record
from cpstream.state.table import SparseTable

_SHARE = 0.02
"""Of the channel's budget."""
_FAR, _SCALE_MEMORY = 7.0, 256
"""A spike is so many usual moves from both neighbours. The usual move remembers so many."""
_OF_RANGE, _RANGE_MEMORY = 0.5, 4096
"""It is also that share of the range of the other readings, which remembers so many."""
_RATIOS = (4.0, 24.0)
"""Of the rate after a change to that before."""
_LEAST_SPIKES = 5
"""Since the odds began to grow."""
_FROM, _CHUNK = 512, 256
"""Readings before the first test, and those that are learned at a time."""
_MILD = 8.0
"""A rate within so many times the usual one is learned, once its episode is over."""
_BACK = 6.0
"""An episode ends after so many of its mean intervals without a spike."""


class Spikes(Record):
    recent: Annotated[Array, "f8", 2]
    move: Double
    step: Double  # About the least of the last few moves.
    moves: Long
    least: Double
    greatest: Double
    readings: Long
    counted: Long  # All spikes.
    spikes: Double  # Those that have been learned,
    exposure: Double  # and the readings that they were among.
    open_spikes: Double
    open_exposure: Double
    odds: Annotated[Array, "f8", len(_RATIOS)]
    highest: Annotated[Array, "f4", 1]
    cutoff: Double  # On the log odds.
    budget: Double
    onset: Long  # The index of the first spike since the odds were low,
    run: Int  # and the spikes since.
    last: Long
    active: Flag
    learns_mild: Flag
    blocks: Blocks
    table: Annotated[Array, "f4", (BLOCKS, 1)]


class SpikeRate(Check):
    def __init__(self, history: History, expectations: Mapping[str, Expectation]) -> None:
        super().__init__(history, expectations)
        self._spikes = self.tables["spikes"] = SparseTable(Spikes.layout)

    def configure(self, channel: Channel, permission: Permission) -> None:
        if channel.profile.kind != "level" or channel.profile.on_change:
            self._spikes.clear(channel.slot)
            return
        own = self._spikes.hold(channel.slot)
        own.budget, own.learns_mild = channel.memory.budget / _SHARE, permission.mild

    def take(self, batch: Batch) -> Iterator[Given]:
        found = _scan(
            self._spikes.rows, self._spikes.where[batch.slots], batch.indexes, batch.readings
        )
        for position, active, onset, usual, rate, score, cutoff in found.tolist():
            evidence = Evidence("spike", "spike rate", False)
            if active:
                before = f"one in {1 / usual:,.0f}" if usual else "never"
                evidence = Evidence(
                    "spike",
                    "spike rate",
                    detector="shiryaev",
                    direction="up",
                    expected=usual,
                    observed=rate,
                    onset=int(onset),
                    score=score,
                    cutoff=cutoff,
                    gradual=True,
                    words=f"spikes in one of {1 / rate:,.0f} readings; before, {before}",
                )
            yield Given(int(position), int(batch.slots[int(position)]), evidence)

    def accept(self, channel: Channel, change: str) -> None:
        if change == "spike" and self._spikes.has(channel.slot):
            own = self._spikes.hold(channel.slot)
            if own.active:
                own.spikes, own.exposure = own.run, max(own.last - own.onset, own.run)
                own.active, own.odds, own.run, own.open_spikes, own.open_exposure = 0, 0, 0, 0, 0
                own.highest = 0

    def counted(self, channel: Channel) -> int:
        return int(self._spikes.hold(channel.slot).counted) if self._spikes.has(channel.slot) else 0


@kernel
def _scan(table: Records, rows: Ints, indexes: Ints, readings: Floats) -> Floats:
    found, used = np.empty((len(rows), 7)), 0
    for at in range(len(rows)):
        if rows[at] < 0 or math.isnan(readings[at]):
            continue
        own: Spikes = table[rows[at]]
        if _take(own, _is_spike(own, readings[at]), indexes[at]):
            found[used, 0], found[used, 1], found[used, 2] = at, own.active, own.onset
            found[used, 3] = own.spikes / max(own.exposure, 1.0)
            found[used, 4] = max(own.run - 1, 1) / max(own.last - own.onset, 1)
            found[used, 5], found[used, 6] = _log_odds(own), own.cutoff
            used += 1
    return found[:used]


@inline
def _is_spike(own: Spikes, reading: float) -> bool:
    """Whether the reading before this one was."""
    before, middle = own.recent[0], own.recent[1]
    own.recent[0], own.recent[1] = middle, reading
    own.readings += 1
    height = max(middle - max(before, reading), min(before, reading) - middle)
    level = (
        middle if height <= 0 else max(before, reading) if middle > before else min(before, reading)
    )
    if own.readings <= 3:
        own.least = own.greatest = level
    own.least = min(level, own.least + (level - own.least) / _RANGE_MEMORY)
    own.greatest = max(level, own.greatest + (level - own.greatest) / _RANGE_MEMORY)
    spike = (
        own.moves > 16
        and height > 2.5 * own.step
        and height > max(_FAR * own.move, _OF_RANGE * (own.greatest - own.least))
    )
    move = abs(reading - middle)
    if 0 < move < math.inf and own.readings > 1:
        own.moves += 1
        own.step = min(move, 2 * own.step or move)
        own.move += (min(move, 3 * own.move or move) - own.move) / min(own.moves, _SCALE_MEMORY)
    return bool(spike and abs(reading - before) < height / 5)  # Else it is a step's overshoot.


@inline
def _log_odds(own: Spikes) -> float:
    return math.log1p((own.odds[0] + own.odds[1]) / 2)


@inline
def _take(own: Spikes, spike: bool, index: int) -> bool:
    """Returns whether the evidence has changed."""
    rate = (own.spikes + 1) / (own.exposure + _CHUNK)
    own.open_exposure += 1
    if spike:
        own.counted += 1
        own.open_spikes += 1
        if not own.active and (own.run == 0 or (index - own.last) * rate * _RATIOS[0] > 3):
            own.onset, own.run = index - 1, 0
        own.run, own.last = own.run + 1, index - 1
    if own.active:
        interval = (own.last - own.onset) / (own.run - 1)
        if index - own.last > _BACK * interval + _CHUNK / 4 or interval * rate > 0.5:
            _end(own, interval * rate * _MILD > 1 and own.learns_mild)
            return True
        return spike and own.run & (own.run - 1) == 0
    for at in range(len(_RATIOS)):
        ratio = min(_RATIOS[at], 0.5 / rate)
        likelihood = ratio if spike else (1 - ratio * rate) / (1 - rate)
        own.odds[at] = min((1 + own.odds[at]) * likelihood, 1e200)
    if spike:
        own.highest[0] = max(own.highest[0], math.sqrt(2 * _log_odds(own)))
        own.active = (
            own.run >= _LEAST_SPIKES
            and own.run > _MILD * rate * (index - own.onset)
            and own.readings > _FROM
            and _log_odds(own) > own.cutoff
        )
    elif own.open_exposure >= _CHUNK and (
        own.readings < _FROM or not _is_growing(own, rate, index)
    ):
        _learn(own)
    return bool(own.active)


@inline
def _is_growing(own: Spikes, rate: float, index: int) -> bool:
    """Whether the latest spikes have come much faster than usual, so that learning must wait."""
    return bool(own.run > 1 and own.run > _RATIOS[0] * rate * (index - own.onset))


@kernel
def _end(own: Spikes, learned: bool) -> None:
    if learned:
        _learn(own)
    own.active, own.run = False, 0
    own.odds[0] = own.odds[1] = own.open_spikes = own.open_exposure = own.highest[0] = 0.0


@kernel
def _learn(own: Spikes) -> None:
    own.spikes += own.open_spikes
    own.exposure += own.open_exposure
    if own.readings < _FROM:  # So far the odds were against a rate that was only assumed.
        own.odds[0] = own.odds[1] = own.highest[0] = 0.0
    calibration.add(own.blocks, own.table, own.highest, own.open_exposure)
    own.blocks.trusted = own.blocks.filled
    own.open_spikes = own.open_exposure = own.highest[0] = 0.0
    z = calibration.cutoff(own.blocks, own.table, 0, 0.0, 1.0, 0.0, 1e9, own.budget)
    own.cutoff = z * z / 2
