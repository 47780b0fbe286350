"""The series of many channels, each with room for its shadow."""

import math
from typing import Any, cast

from cpstream.checks.check import Permission, mature_age, or_nan
from cpstream.checks.shift import acceptance, bayes, learning
from cpstream.checks.shift.state import Series
from cpstream.expect.expectation import Trust
from cpstream.ingest.readings import LEAST_SECONDS
from cpstream.state.channel import Channel
from cpstream.state.records import row_of
from cpstream.state.table import SparseTable, Table

_WARM_UP, _KNOWN_NOISE_WARM_UP = 32, 8


class _Shadows(Table):
    """A shadow lies in the same row as its series, and is saved only while it is in use."""

    def __init__(self, series: SparseTable) -> None:
        super().__init__(Series.layout, rare=True)
        self._series = series

    def ensure(self, row: int) -> None:
        super().ensure(len(self._series.rows) - 1)

    def raw(self, row: int) -> bytes:
        at = self._series.where[row]
        in_use = at >= 0 and self._series.rows["recurrence"]["turns"][at]
        return super().raw(at) if in_use else b""

    def fill(self, row: int, data: bytes | memoryview) -> None:
        self.ensure(row)
        if len(data):
            super().fill(self._series.where[row], data)

    def clear(self, row: int) -> None:
        """A shadow is written whole before it is read."""


class SeriesBank:
    def __init__(self, name: str) -> None:
        self.series = SparseTable(Series.layout)
        self._shadows = _Shadows(self.series)
        self.tables: dict[str, Table] = {name: self.series, f"{name}.shadow": self._shadows}

    @property
    def arrays(self) -> tuple[Any, Any]:
        self._shadows.ensure(0)
        return self.series.rows, self._shadows.rows

    def of(self, slot: int) -> Series:
        return cast(Series, row_of(self.series.rows, self.series.where[slot]))

    def configure(
        self, channel: Channel, trust: Trust, permission: Permission, share: float, *, raw: bool
    ) -> Series:
        """`share` is of the channel's budget. `raw` series are of readings, and not of residuals."""
        s: Series = self.series.hold(channel.slot)
        own, profile, spacing = s.settings, channel.profile, channel.memory.spacing
        settings, counts = profile.settings, raw and profile.is_counted
        noise = (settings.noise or 0.0) if raw and not counts else 0.0
        own.budget, own.shares = channel.memory.budget / share, bayes.shares(settings.bms.prior)
        own.noise, own.warm_up = noise, _KNOWN_NOISE_WARM_UP if noise else _WARM_UP
        own.counts, own.on_change = counts, profile.on_change and not profile.is_counted
        own.tests_spread = raw and not counts
        own.event = 1 / max(spacing, LEAST_SECONDS) if profile.kind == "counter" else 1.0
        own.least_shift, own.learn_for = trust.least_shift, trust.learn_for
        own.margin = trust.margin
        own.rate_after = or_nan(settings.shiryaev.rate_after)
        cost = settings.shiryaev.delay_cost
        own.log_odds = max(-math.log(cost), 0.01) if cost else math.nan
        own.mature_age = mature_age(channel)
        own.learns_mild, own.learns_recurring = permission
        if trust.centre != (own.centre if own.centre_given else None):
            own.centre_given = own.centre_known = trust.centre is not None
            own.centre = trust.centre or 0.0
        if s.ready:
            learning.renew(self.series.rows, self.series.where[channel.slot])
        return s

    def accept(self, slot: int, which: int) -> None:
        if self.series.has(slot):
            acceptance.accept(*self.arrays, self.series.where[slot], which)
