"""A signal that used to move has frozen: a run of equal samples is too long for its past."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated

import numpy as np

from cpstream.base.arrays import Flags, Floats, Ints, Records
from cpstream.base.jit import inline, kernel
from cpstream.checks import calibration
from cpstream.checks.calibration import BLOCKS, Blocks
from cpstream.checks.check import Batch, Check, Given, Permission
from cpstream.expect.expectation import Expectation
from cpstream.ingest.admit import RESUMED
from cpstream.ingest.history import History
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence
from cpstream.state.records import Array, Double, Flag, Int, Long, Record
from cpstream.state.table import SparseTable

_SHARE = 0.05
"""Of the channel's budget."""
_LEAST_RUNS, _LONGEST_TYPICAL = 24, 48.0
"""A tag that has moved less often, or that typically rests for longer, is like a setpoint."""
_CHUNK, _MOST_CHUNK = 8, 256
"""Runs that are learned at a time, at first and at most."""
_BEYOND_RECORD, _CEILING = 3.0, 30.0
"""The limit lies between so many times the longest run."""
_MILD = 1.5
"""Times the limit. A shorter run may have been a false alarm, and is learned."""
_THAWING_MOVES = 3
_RESTS, _LEAST_REST = 6, 4
"""Values at which a tag may habitually rest, and the run that makes one a candidate."""
_YOUNG = 1000
_ROUNDING = 1e-6
"""Of a value that was stored in single precision, or with seven digits."""
_BEND, _SHORTEST_LINE = 0.02, 16
"""So many moves in a row, each within this share of the last, are a straight line."""


class Runs(Record):
    value: Double
    length: Long
    limit: Double  # 0 while nothing is too long.
    frozen: Int  # Moves that are still needed to end it.
    move: Double
    line: Long  # Moves in a row of about that size.
    least: Double
    greatest: Double
    count: Double
    samples: Double
    pairs: Double  # Of samples in one run, which gives the scale of the runs' tail.
    chunk_runs: Int
    chunk_samples: Double
    longest: Annotated[Array, "f4", 1]  # In the chunk, as √(2 length).
    budget: Double
    learns_mild: Flag
    rests: Annotated[Array, "f8", _RESTS]
    visits: Annotated[Array, "i4", _RESTS]  # Two or more make it a usual resting value.
    blocks: Blocks
    table: Annotated[Array, "f4", (BLOCKS, 1)]


class Stuck(Check):
    def __init__(self, history: History, expectations: Mapping[str, Expectation]) -> None:
        super().__init__(history, expectations)
        self.runs = self.tables["stuck"] = SparseTable(Runs.layout)

    def configure(self, channel: Channel, permission: Permission) -> None:
        if channel.profile.kind != "level" or channel.profile.on_change:
            self.runs.clear(channel.slot)
            return
        own = self.runs.hold(channel.slot)
        own.budget, own.learns_mild = channel.memory.budget / _SHARE, permission.mild
        _set_limit(own)

    def take(self, batch: Batch) -> Iterator[Given]:
        rows = self.runs.where[batch.slots]
        found = _scan(self.runs.rows, rows, batch.indexes, batch.readings, batch.flags)
        for position, length, usual in found.tolist():
            slot, evidence = int(batch.slots[position]), Evidence("stuck", "stuck", False)
            if length:
                value, onset = (
                    float(batch.values[position]),
                    int(batch.indexes[position]) - length + 1,
                )
                evidence = Evidence(
                    "stuck",
                    "stuck",
                    detector="stuck",
                    expected=value,
                    observed=value,
                    onset=onset,
                    interval=(onset, onset + min(usual + 1, length - 1)),
                )
            yield Given(position, slot, evidence)

    def accept(self, channel: Channel, change: str) -> None:
        if change == "stuck" and self.runs.has(channel.slot):
            own = self.runs.hold(channel.slot)
            own.frozen = 0
            note_rest(own, own.value, 2)


@kernel
def _scan(table: Records, rows: Ints, indexes: Ints, readings: Floats, flags: Flags) -> Ints:
    """Rows of a position, the run's length or 0 at its end, and the longest usual run."""
    found, used = np.empty((len(rows), 3), np.int64), 0
    for at in range(len(rows)):
        if rows[at] < 0 or math.isnan(readings[at]):
            continue
        own: Runs = table[rows[at]]
        if flags[at] & RESUMED and not own.frozen:
            own.length = min(own.length, 1)
        news = -1
        if readings[at] == own.value and own.length:
            own.length += 1
            if 0 < own.limit <= own.length and not _is_rest(own):
                news = -1 if own.frozen else own.length
                own.frozen = _THAWING_MOVES
        else:
            _end_run(own, readings[at], indexes[at])
            if own.frozen:
                own.frozen -= 1
                news = -1 if own.frozen else 0
        if news >= 0:
            found[used, 0], found[used, 1] = at, news
            found[used, 2] = calibration.record(own.blocks, own.table, 0) ** 2 / 2
            used += 1
    return found[:used]


@inline
def _is_rest(own: Runs) -> bool:
    rest = False
    for at in range(_RESTS):
        rest |= own.rests[at] == own.value and own.visits[at] >= 2
    return rest


@inline
def _end_run(own: Runs, reading: float, index: int) -> None:
    length, usual = float(own.length), True
    if not own.length:
        own.least = own.greatest = reading
    elif length >= _LEAST_REST:
        too_long = 0 < own.limit <= length
        usual = not _is_rest(own) and (
            not too_long or (own.learns_mild and length < _MILD * own.limit)
        )
        # A pump rests at the end of its range. Elsewhere, a rest must have been seen from early on.
        at_an_end = not own.least < own.value < own.greatest
        if at_an_end or (too_long and index < _YOUNG + length):
            note_rest(own, own.value, 2 if at_an_end else 1)
            usual &= not (at_an_end and length > _LONGEST_TYPICAL)
        elif too_long:
            note_rest(own, own.value, 0)
    if usual and length:
        _learn(own, length)
    _follow_line(own, reading - own.value)
    own.value, own.length = reading, 1
    own.least, own.greatest = min(own.least, reading), max(own.greatest, reading)


@inline
def _follow_line(own: Runs, move: float) -> None:
    """A historian draws lines between its readings, and one of them may be level. So a run may be as
    long as a line."""
    bend = max(_BEND * abs(move), _ROUNDING * abs(own.value))
    own.line = own.line + 1 if move * own.move > 0 and abs(move - own.move) <= bend else 1
    own.move = move
    if own.line >= _SHORTEST_LINE and own.line & (own.line - 1) == 0:
        own.longest[0] = max(own.longest[0], math.sqrt(4 * own.line))
        _close_chunk(own)


@kernel
def note_rest(own: Runs, value: float, visits: int) -> None:
    """With no `visits`, it counts only if the value is a candidate already."""
    place = 0
    for at in range(_RESTS):
        if own.rests[at] == value and own.visits[at]:
            own.visits[at] += 1
            return
        place = at if own.visits[at] < own.visits[place] else place
    if visits:
        own.rests[place], own.visits[place] = value, visits


@inline
def _learn(own: Runs, length: float) -> None:
    own.count += 1
    own.samples += length
    own.pairs += length * (length - 1) / 2
    own.chunk_runs += 1
    own.chunk_samples += length
    if length > 1 or own.chunk_runs == 1:
        own.longest[0] = max(own.longest[0], math.sqrt(2 * length))
    full = own.chunk_runs >= min(max(own.count // _CHUNK, _CHUNK), _MOST_CHUNK)
    if full or length * _BEYOND_RECORD > own.limit > 0:
        _close_chunk(own)


@kernel
def _close_chunk(own: Runs) -> None:
    calibration.add(own.blocks, own.table, own.longest, max(own.chunk_samples, 1.0))
    own.blocks.trusted = own.blocks.filled
    own.chunk_runs = own.chunk_samples = own.longest[0] = 0
    _set_limit(own)


@kernel
def _set_limit(own: Runs) -> None:
    """Runs have about a geometric tail, so √(2 length / its scale) is a z."""
    own.limit = 0.0
    if own.count >= _LEAST_RUNS and own.samples < _LONGEST_TYPICAL * own.count:
        scale = 1 + own.pairs / own.samples
        z = calibration.cutoff(
            own.blocks, own.table, 0, 0.0, math.sqrt(scale), 0.0, 1e9, own.budget
        )
        longest = calibration.record(own.blocks, own.table, 0) ** 2 / 2
        own.limit = min(max(z * z / 2 * scale, _BEYOND_RECORD * longest), _CEILING * longest)
