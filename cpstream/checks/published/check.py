"""Runs the papers' own rules on the channels that ask for them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cpstream.checks.check import Batch, Check, Given, Permission, or_nan
from cpstream.checks.published import bms, shiryaev, stop
from cpstream.expect.expectation import Expectation
from cpstream.ingest.admit import RESUMED
from cpstream.ingest.history import History
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence, direction_of
from cpstream.state.table import SparseTable

SOURCE = "published"
_COST_PER_BUDGET = 0.8
"""The mean run without a change is about 1/c."""


class Published(Check):
    def __init__(self, history: History, expectations: Mapping[str, Expectation]) -> None:
        super().__init__(history, expectations)
        self._levels = self.tables["published.bms"] = SparseTable(bms.Algorithm3.layout)
        self._rates = self.tables["published.shiryaev"] = SparseTable(shiryaev.Rule.layout)

    def configure(self, channel: Channel, permission: Permission) -> None:
        profile = channel.profile
        for table, counted in ((self._levels, False), (self._rates, True)):
            if profile.is_published and profile.is_counted == counted:
                table.hold(channel.slot)
            else:
                table.clear(channel.slot)

    def take(self, batch: Batch) -> Iterator[Given]:
        for table in (self._levels, self._rates):
            if not table.held:
                continue
            wanted = (table.where[batch.slots] >= 0) & np.isfinite(batch.readings)
            for at in np.flatnonzero(wanted).tolist():
                channel, index = batch.channels[int(batch.slots[at])], int(batch.indexes[at])
                own, resumed = table.hold(channel.slot), bool(batch.flags[at] & RESUMED)
                reading, time = float(batch.readings[at]), float(batch.times[at])
                for found in _stops(channel, own, reading, time, resumed):
                    stop.note(own.outcome, found)
                    yield Given(at, channel.slot, _evidence(channel, own.outcome, found, index))

    def accept(self, channel: Channel, change: str) -> None:
        for table in (self._levels, self._rates):
            if change == channel.profile.level_change and table.has(channel.slot):
                table.hold(channel.slot).outcome.changes = 0

    def is_learning(self, channel: Channel) -> bool:
        return self._levels.has(channel.slot) and not self._levels.hold(channel.slot).cutoff


def _stops(
    channel: Channel, own: Any, reading: float, time: float, resumed: bool
) -> list[stop.Stop]:
    settings = channel.profile.settings
    if not channel.profile.is_counted:
        if resumed:
            bms.resume(own)
        prior: Any = settings.bms.prior.replace("scaled", "inverse_moment")
        return bms.take(own, reading, prior)
    if resumed:
        shiryaev.restart(own)
    exposure = 1.0
    if channel.profile.kind == "counter":
        exposure = time - own.time if own.time and not resumed else channel.memory.spacing
        own.time = time
    cost = settings.shiryaev.delay_cost or _COST_PER_BUDGET / channel.memory.budget
    rates = or_nan(settings.baseline), or_nan(settings.shiryaev.rate_after)
    found = shiryaev.take(own, rates, math.log(cost), reading * exposure, max(exposure, 0.0))
    return [found] if found else []


def _evidence(channel: Channel, outcome: stop.Outcome, found: stop.Stop, index: int) -> Evidence:
    span = found.interval
    return Evidence(
        channel.profile.level_change,
        SOURCE,
        bool(outcome.changes),
        "shiryaev" if channel.profile.is_counted else "bms",
        direction_of(found.after - float(outcome.normal)),
        float(outcome.normal),
        found.after,
        onset=index - found.ago,
        interval=span and (index - span[0], index - span[1]),
        score=found.log_bayes_factor,
        cutoff=found.log_threshold,
        changes=int(outcome.changes),
        exact=True,
    )
