"""A copy of a channel's routine and detector, to judge samples that the channel is already past."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from msgspec import structs

from cpstream.alarms.finding import Place
from cpstream.base.arrays import Floats
from cpstream.base.samples import Kind
from cpstream.detectors.bank import Bank, Detection, Watched
from cpstream.detectors.table import Table
from cpstream.engine import learning
from cpstream.engine.channel import Backfill, Channel, Condition, Learning
from cpstream.engine.channels import BANKS, Channels
from cpstream.engine.layout import layout_of
from cpstream.routines.watch import Routines


class Understudy:
    """It stands in for one channel at a time. Between turns, its state is in the `Backfill`."""

    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self._routines = Routines()
        self._banks: dict[Kind, Bank] = {}

    def copy(self, channel: Channel, fill: Backfill, time: float) -> None:
        """Become what the channel is now, and get ready for a sample at `time`."""
        for ours, (theirs, row) in zip(self._tables(channel), self._rows(channel), strict=True):
            _overwrite(ours, 0, theirs.raw(row))
        known = channel.memory.learning
        fill.routine, fill.guarded = known.routine, known.guarded
        wander = self._routines.habit(0).wander
        wander.time = time - abs(wander.time - time)  # A leap back is a gap too.
        self._routines.cycles.rows[0]["count"] = 0
        self.skip(channel)

    def skip(self, channel: Channel) -> None:
        """Some samples are missing here."""
        self._bank(channel).resume(0)
        self._routines.skip(0)

    def load(self, channel: Channel, fill: Backfill) -> bool:
        """False if nothing is saved, or another version or kind saved it."""
        tables = self._tables(channel)
        if [layout for layout, _ in fill.rows] != [layout_of(it)[0] for it in tables]:
            return False
        for table, (_, data) in zip(tables, fill.rows, strict=True):
            _overwrite(table, 0, data)
        return True

    def save(self, channel: Channel, fill: Backfill) -> None:
        fill.rows = [(layout_of(it)[0], it.raw(0)) for it in self._tables(channel)]

    def take_over(self, channel: Channel, fill: Backfill) -> None:
        """Once it has caught up with the channel, it is the one that has seen every sample."""
        for ours, (theirs, row) in zip(self._tables(channel), self._rows(channel), strict=True):
            _overwrite(theirs, row, ours.raw(0))
        known = channel.memory.learning
        known.routine, known.guarded = fill.routine, fill.guarded
        channel.memory.epoch += 1
        self._channels.configure(channel)

    def judge(
        self, channel: Channel, fill: Backfill, times: Floats, values: Floats
    ) -> Iterator[tuple[int, Detection]]:
        """What the channel would have reported of these samples, each with its position."""
        known = Learning(fill.routine, guarded=fill.guarded)
        memory = structs.replace(channel.memory, learning=known, conditions={})
        for change, episode in fill.episodes.items():
            memory.conditions[change] = Condition(0, episode.began, episode.first.before)
        double = replace(channel, memory=memory)
        for at, detection in self._detections(double, times, values):
            if detection.what == "returned":
                memory.conditions.pop(detection.change, None)
            elif channel.profile.reports(detection.change):
                memory.conditions.setdefault(detection.change, Condition(0, 0.0, detection.before))
            else:
                continue
            yield at, detection
        fill.guarded = known.guarded

    def _detections(
        self, double: Channel, times: Floats, values: Floats
    ) -> Iterator[tuple[int, Detection]]:
        rows, none = np.zeros(len(times), np.int64), np.zeros(len(times), np.uint8)
        leftover, reports = self._routines.take(rows, times, values, none)
        watched, bank, at = Watched(rows, times, values, leftover), self._bank(double), 0
        for report in (*reports, None):
            stop = len(times) if report is None else int(report["position"])
            while at < stop:
                at, found = bank.advance(watched, at, stop)
                for it in learning.unexplained(double, found, Place(0, times[at - 1])):
                    yield at - 1, it
            if report is None:
                break
            if wanted := learning.wanted(self._channels, double, report, Place(0, times[stop])):
                yield stop, wanted

    def _bank(self, channel: Channel) -> Bank:
        kind = channel.profile.kind
        if kind not in self._banks:
            self._banks[kind] = BANKS[kind]()
        return self._banks[kind]

    def _tables(self, channel: Channel) -> list[Table]:
        return [*self._routines.tables.values(), *self._bank(channel).tables.values()]

    def _rows(self, channel: Channel) -> list[tuple[Table, int]]:
        rows = [(it, channel.slot) for it in self._channels.routines.tables.values()]
        return rows + [(it, channel.row) for it in channel.bank.tables.values()]


def _overwrite(table: Table, row: int, data: bytes) -> None:
    table.clear(row)
    table.fill(row, data)
