"""The channels by name and slot, and the samples that are kept of each."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from cpstream.alarms.finding import Place
from cpstream.base.arrays import Floats, Records
from cpstream.base.drops import Drops
from cpstream.config.channels import Rules
from cpstream.ingest.buckets import BUCKETS
from cpstream.ingest.downsampling import downsample, to_rates
from cpstream.ingest.recent import HISTORY, WINDOW, recall
from cpstream.ingest.track import ADDED, TRACK
from cpstream.state.channel import Channel
from cpstream.state.table import Table


class History:
    """All that an expectation, a check or a refit may read of the engine."""

    def __init__(self, rules: Rules, drops: Drops) -> None:
        self.rules, self.drops = rules, drops
        self.by_name: dict[str, Channel] = {}
        self.by_slot: dict[int, Channel] = {}
        self.tracks = Table(TRACK, defaults=ADDED)
        self.recent, self.buckets = Table(HISTORY), Table(BUCKETS)
        self.timed = True
        """False for a file whose rows stand in for times."""
        self._errors: dict[int, Exception] = {}

    @contextmanager
    def isolating(self, slot: int) -> Iterator[None]:
        """For a check's work on one channel. After an error, only that channel starts over."""
        try:
            yield
        except Exception as error:
            self._errors[slot] = error

    def take_errors(self) -> dict[int, Exception]:
        errors, self._errors = self._errors, {}
        return errors

    def samples(self, channel: Channel) -> int:
        return int(self.tracks.rows["samples"][channel.slot])

    def last(self, channel: Channel) -> Place:
        time = float(self.tracks.rows["last_time"][channel.slot])
        return Place(max(self.samples(channel) - 1, 0), time)

    def is_idle(self, channel: Channel) -> bool:
        """Its latest samples were withheld from its checks, for a stop or maintenance."""
        return bool(self.tracks.rows["withholding"][channel.slot])

    def is_paused(self, channel: Channel) -> bool:
        return bool(self.tracks.rows["paused_until"][channel.slot] == math.inf)

    def is_awaited(self, channel: Channel) -> bool:
        """It has learned from a file, and has yet to be heard; so its topic is unknown too."""
        return bool(self.tracks.rows["live_at"][channel.slot])

    def recall(self, channel: Channel, start: int, stop: int) -> tuple[Floats, Floats]:
        """Times and values of the samples from `start`, at most WINDOW before `stop`."""
        times, values = np.empty(stop - start), np.empty(stop - start)
        recall(self.tracks.rows, self.recent.rows, channel.slot, start, times, values)
        return times, values

    def readings(self, channel: Channel, start: int, stop: int) -> tuple[Floats, Floats]:
        """The same, but a counter's totals are given as rates; NaN where there is none."""
        times, values = self.recall(channel, start, stop)
        if channel.profile.kind == "counter":
            to_rates(times, values, channel.memory.spacing)
        return times, values

    def time_of(self, channel: Channel, index: int, reached: int) -> float:
        """Of a sample up to index `reached`; an estimate if it has left the history."""
        known = max(index, reached + 1 - WINDOW)
        times, _ = self.recall(channel, known, known + 1)
        return float(times[0]) - (known - index) * channel.memory.spacing

    def long_history(self, channel: Channel) -> Records:
        """A copy of its row of buckets, with every sample so far; see `buckets.tiers`."""
        row = self.buckets.rows[channel.slot : channel.slot + 1].copy()
        downsample(self.tracks.rows, self.recent.rows, channel.slot, row[0])
        return row
