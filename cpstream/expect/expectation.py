"""What every expectation offers. `expect/catalog.py` lists them."""

from typing import ClassVar, NamedTuple

import numpy as np
from msgspec import Struct

from cpstream.base.arrays import Floats, Ints
from cpstream.ingest.admit import Admitted
from cpstream.ingest.buckets import BUCKETS, Tier, tiers
from cpstream.ingest.history import History
from cpstream.state.channel import Channel
from cpstream.state.table import Table


class Expected(NamedTuple):
    """For each of some readings. Its residual is `(reading - value) / scale`."""

    regime: Ints
    """Residuals are compared only with others of their regime; -1 where nothing is expected."""
    value: Floats | None = None
    scale: Floats | None = None


class Trust(NamedTuple):
    """What the checks are to know of one regime's residuals."""

    centre: float | None = None
    """Their normal level, if it is known."""
    least_shift: float = 0.0
    """A smaller shift is within the expectation's own error."""
    learn_for: float = 0.0
    """Readings for which only a plain change counts."""
    margin: float = 0.0
    """If their range is known to be exact: the share of it by which they may leave it."""


class FitRequest(Struct, frozen=True):
    """A channel's history, as a refit process is given it."""

    buckets: bytes
    times: bytes
    readings: bytes
    """The latest ones, as doubles."""
    spacing: float
    counts: bool
    since: float
    faults: list[tuple[float, float]]
    automatic: bool
    """Otherwise, only what a rule asks for is fitted."""
    period: float | None
    zone: str
    known: dict[str, bytes]

    def history(self) -> list[Tier]:
        """The readings and then each tier of buckets, less what is not to be learned from."""
        times, values = np.frombuffer(self.times), np.frombuffer(self.readings)
        values = np.clip(values, -1e37, 1e37)
        found = []
        raw = Tier(self.spacing, times, 1.0 * np.isfinite(values), values, values, values)
        for tier in (raw, *tiers(np.frombuffer(self.buckets, BUCKETS))):
            wanted = (tier.counts > 0) & (tier.times >= self.since)
            for began, ended in self.faults:
                wanted &= (tier.times + tier.width <= began) | (tier.times > ended)
            if tier is raw or wanted.sum() >= 8:
                found.append(tier.part(wanted))
        return found


class Expectation:
    """One object serves all channels. Whatever changes with each sample is in `tables`."""

    name: ClassVar[str]
    regimes: ClassVar[int] = 1
    raw: ClassVar[bool] = True
    """It gives no value or scale, so the readings themselves are tested."""

    def __init__(self, history: History) -> None:
        self.history = history
        self.tables: dict[str, Table] = {}

    @staticmethod
    def fit(request: FitRequest, history: list[Tier]) -> bytes | None:
        """Runs in a refit process, on its arguments alone. None if it does not apply."""
        return None

    def install(self, channel: Channel, fitted: bytes | None) -> bool:
        """Returns whether the residuals have a new meaning, so that their checks start afresh."""
        return False

    def trust(self, channel: Channel) -> list[Trust]:
        """One for each regime that the channel has; none if nothing is expected of it."""
        raise NotImplementedError

    def is_in_use(self) -> bool:
        """Whether any channel has it."""
        return True

    def expect(self, batch: Admitted, readings: Floats) -> Expected:
        """Take the next samples of any channels. A reading is NaN where a sample has none."""
        raise NotImplementedError

    def expect_again(self, channel: Channel, times: Floats, readings: Floats) -> Expected:
        """The same for a channel's past readings, to draw them. It changes nothing."""
        raise NotImplementedError

    def describe(self, channel: Channel) -> list[str]:
        """What has been learned, in a few words."""
        return []

    def words(self, channel: Channel, regime: int, observed: str, expected: str) -> str | None:
        """What to say of a level that is not as expected; None for "rose from 1 to 2"."""
        return None
