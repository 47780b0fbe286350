"""The engine over recorded readings. Each refit is waited for, so a run can be repeated exactly."""

import dataclasses
import sys
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cpstream.alarms.book import AlarmBook
from cpstream.alarms.events import Event
from cpstream.alarms.finding import Finding, Place
from cpstream.alarms.pictures import Kept
from cpstream.base.arrays import Ints
from cpstream.base.drops import Drops
from cpstream.base.samples import Hint
from cpstream.config.channels import Rules
from cpstream.engine.engine import Engine
from cpstream.engine.site import Site
from cpstream.learn.jobs import run_job
from cpstream.models.job import RefitJob, RefitResult
from cpstream.offline.files.chunks import Chunk

_GAPS_KEPT = 2048
_UNOPENED = -2


class _RowNumbers:
    """A channel's sample indexes as file rows, which run ahead wherever a cell was empty."""

    def __init__(self) -> None:
        self._samples = 0
        self._starts: Ints = np.zeros(1, np.int64)
        self._leads: Ints = np.zeros(1, np.int64)

    def extend(self, rows: Ints) -> None:
        indexes = self._samples + np.arange(len(rows))
        leads = rows - indexes
        new = np.diff(leads, prepend=self._leads[-1]) != 0
        self._samples += len(rows)
        if new.any():
            self._starts = np.append(self._starts[-_GAPS_KEPT:], indexes[new])
            self._leads = np.append(self._leads[-_GAPS_KEPT:], leads[new])

    def row(self, index: int) -> int:
        gap = max(int(np.searchsorted(self._starts, index, side="right")) - 1, 0)
        return index + int(self._leads[gap])


class Replay:
    def __init__(self, rules: Rules, drops: Drops) -> None:
        self.engine = Engine(rules, drops, sys.maxsize, self._refit)
        self.book: AlarmBook | None = None
        self.keep_picture: Callable[[Kept], None] = lambda _: None
        self._site = Site(self.engine.channels)
        self._drops = drops
        self._slots: Ints = np.zeros(0, np.int64)
        self._rows: dict[str, _RowNumbers] = {}

    def feed(self, chunk: Chunk) -> list[Event]:
        zone = self.engine.channels.rules.timezone
        self.book = self.book or AlarmBook(timed=chunk.times is not None, zone=zone)
        self.engine.channels.timed = chunk.times is not None
        unseen = np.full(len(chunk.names) - len(self._slots), _UNOPENED)
        self._slots = np.append(self._slots, unseen)
        by_channel = np.argsort(chunk.channel, kind="stable")
        present, starts = np.unique(chunk.channel[by_channel], return_index=True)
        for at, its in zip(present.tolist(), np.split(by_channel, starts[1:]), strict=False):
            name = chunk.names[at]
            if self._slots[at] == _UNOPENED:
                hint = Hint(kind="discrete") if name in chunk.discrete else None
                channel = self.engine.registry.open(name, hint)
                self._slots[at], self._rows[name] = channel.slot if channel else -1, _RowNumbers()
            self._rows[name].extend(chunk.rows[its])
        for share in self._site.shares():
            self.engine.apply(share)
        times = chunk.rows if chunk.times is None else chunk.times
        findings = self.engine.feed_rows(
            self._slots[chunk.channel], np.array(times, np.float64), np.array(chunk.values)
        )
        return self._record(findings)

    def conclude(self) -> list[Event]:
        """The file has ended. A spike in its last rows was waiting for those after it."""
        return self._record(self.engine.conclude())

    def _record(self, findings: list[Finding]) -> list[Event]:
        if self.book is None:
            return []
        steps = self.book.record(map(self._by_row, findings))
        for picture in self.book.take_pictures():
            self.keep_picture(picture)
        return [alarm.latest for alarm in steps]

    def _by_row(self, finding: Finding) -> Finding:
        row, began, interval = self._rows[finding.channel].row, finding.began, finding.interval
        return dataclasses.replace(
            finding,
            decided=Place(row(finding.decided.index), finding.decided.time),
            began=began and Place(row(began.index), began.time),
            interval=interval and (row(interval[0]), row(interval[1])),
        )

    def _refit(self, job: RefitJob) -> RefitResult | None:
        try:
            return run_job(job)
        except Exception as error:
            self._drops.add("refit_error", job.channel, f"model {job.model}: {error!r}")
            return None


def replay_values(values: ArrayLike, **settings: object) -> list[Event]:
    """The events of one series, a sample a second. `settings` are the keys of a rule."""
    series = np.asarray(values, np.float64)
    rows = np.flatnonzero(np.isfinite(series))
    chunk = Chunk(["x"], np.zeros(len(rows), np.int64), rows, None, series[rows], frozenset())
    replay = Replay(Rules.model_validate({"defaults": settings}), Drops())
    return replay.feed(chunk) + replay.conclude()
