"""A copy of a channel's expectations and checks, to test the samples of a backfill."""

from collections.abc import Container, Iterator
from dataclasses import replace

import numpy as np

from cpstream.alarms import rules
from cpstream.base.arrays import Floats
from cpstream.engine.channels import Channels
from cpstream.engine.stages import Stages
from cpstream.ingest.admit import RESUMED, Admitted
from cpstream.state.channel import Backfill, Channel
from cpstream.state.evidence import Evidence
from cpstream.state.layout import layout_of
from cpstream.state.table import Table


class CheckCopy:
    """It holds one channel at a time, in slot 0. In between, its rows are kept in `Backfill`."""

    def __init__(self, channels: Channels) -> None:
        self._channels, self._stages = channels, Stages(channels, backfill=True)
        self._skipped = False

    def begin(self, channel: Channel, fill: Backfill, changes: Container[str]) -> None:
        """Copy the channel's present state."""
        for name, table in self._stages.tables.items():
            _overwrite(table, 0, self._channels.stored[name].raw(channel.slot))
        conditions = channel.memory.conditions.items()
        fill.abnormal = {name: dict(it.evidence) for name, it in conditions if name in changes}
        self.skip(channel)

    def skip(self, channel: Channel) -> None:
        """Some samples are missing before the next."""
        self._skipped = True

    def load(self, channel: Channel, fill: Backfill) -> bool:
        """False if nothing is saved, or another version saved it."""
        tables, self._skipped = self._stages.tables, False
        layouts = {name: layout_of(it)[0] for name, it in tables.items()}
        if {name: layout for name, (layout, _) in fill.rows.items()} != layouts:
            return False
        for name, table in tables.items():
            _overwrite(table, 0, fill.rows[name][1])
        return True

    def save(self, channel: Channel, fill: Backfill) -> None:
        fill.rows = {
            name: (layout_of(it)[0], it.raw(0)) for name, it in self._stages.tables.items()
        }

    def take_over(self, channel: Channel, fill: Backfill) -> None:
        """Once it has caught up with the channel, it is the one that has seen every sample."""
        for name, table in self._stages.tables.items():
            _overwrite(self._channels.stored[name], channel.slot, table.raw(0))
        channel.memory.epoch += 1
        self._channels.configure(channel)

    def test(
        self, channel: Channel, fill: Backfill, times: Floats, values: Floats
    ) -> Iterator[tuple[int, str, Evidence | None, int]]:
        """Each position at which a change becomes one that the rules want, with its evidence and
        how many samples earlier it began; or at which it ends, with None."""
        count, flags = len(times), np.zeros(len(times), np.uint8)
        flags[0], self._skipped = RESUMED * self._skipped, False
        # Stored samples have no indexes, so they are numbered as if they were the latest.
        indexes = np.arange(count) + max(self._channels.samples(channel) - count, 0)
        batch = Admitted(np.zeros(count, np.int64), indexes, times, values, flags)
        found, errors = self._stages.take(batch, {0: replace(channel, slot=0)})
        if errors:
            raise errors[0]
        for at, _, seen in found:
            sources = fill.abnormal.setdefault(seen.change, {})
            former = sources.pop(seen.source, None)
            if seen.abnormal and rules.is_wanted(channel, seen, former is not None):
                sources[seen.source] = seen
                if former is None or former.changes != seen.changes:
                    ago = 0 if seen.onset is None else max(int(indexes[at]) - seen.onset, 0)
                    yield at, seen.change, seen, ago
            elif not sources:
                yield at, seen.change, None, 0


def _overwrite(table: Table, row: int, data: bytes) -> None:
    table.clear(row)
    table.fill(row, data)
