"""Discrete channels: a state is abnormal if a rule lists others as normal."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from cpstream.checks.check import Batch, Check, Given, Permission
from cpstream.expect.expectation import Expectation
from cpstream.ingest.admit import REBASELINE, WITHHELD
from cpstream.ingest.history import History
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence
from cpstream.state.records import Double, Flag, Int, Record
from cpstream.state.table import SparseTable


class State(Record):
    value: Double  # NaN before the first.
    changes: Int  # Abnormal states in a row; 0 while it is normal.
    accepted: Flag  # The present one is abnormal, but an operator has let it stand.
    review: Flag  # The rule may have changed.


class States(Check):
    def __init__(self, history: History, expectations: Mapping[str, Expectation]) -> None:
        super().__init__(history, expectations)
        self._states = self.tables["state"] = SparseTable(State.layout)

    def configure(self, channel: Channel, permission: Permission) -> None:
        profile, known = channel.profile, self._states.has(channel.slot)
        if profile.kind == "discrete" and (profile.settings.normal_states or known):
            own = self._states.hold(channel.slot)
            own.value, own.review = own.value if known else math.nan, True

    def take(self, batch: Batch) -> Iterator[Given]:
        if not self._states.held:
            return
        rows = self._states.where[batch.slots]
        table = self._states.rows
        values, review = table["value"], table["review"]
        for at in np.flatnonzero((rows >= 0) & (batch.flags & WITHHELD == 0)).tolist():
            value, row = float(batch.values[at]), rows[at]
            if value != values[row] or review[row] or batch.flags[at] & REBASELINE:
                channel = batch.channels[int(batch.slots[at])]
                with self.history.isolating(channel.slot):
                    if found := self._follow(channel, value, bool(batch.flags[at] & REBASELINE)):
                        yield Given(at, channel.slot, found)

    def accept(self, channel: Channel, change: str) -> None:
        if change == "state" and self._states.has(channel.slot):
            own = self._states.hold(channel.slot)
            own.changes, own.accepted = 0, True

    def _follow(self, channel: Channel, value: float, rebaselined: bool) -> Evidence | None:
        if rebaselined:
            self.accept(channel, "state")
        own, normal = self._states.hold(channel.slot), channel.profile.settings.normal_states
        before, was = float(own.value), int(own.changes)
        own.value, own.review, own.accepted = value, False, own.accepted and value == before
        abnormal = bool(normal) and value not in (normal or ()) and not own.accepted
        own.changes = was + (value != before or not was) if abnormal else 0
        if own.changes == was:
            return None
        return Evidence(
            "state",
            "states",
            abnormal,
            "states",
            expected=None if math.isnan(before) else before,
            observed=value,
            changes=int(own.changes),
            exact=True,
        )
