"""What every check offers. `checks/catalog.py` lists them."""

import math
from collections.abc import Iterable, Mapping
from typing import ClassVar, NamedTuple

from cpstream.base.arrays import Flags, Floats, Ints
from cpstream.expect.expectation import Expectation, Expected
from cpstream.ingest.history import History
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence
from cpstream.state.table import Table

IN_FAULT = 128
"""A flag that `Shift` sets on each sample of a gross change of level, for the checks after it."""
MATURE_READINGS, MATURE_SECONDS = 4096, 28 * 86400.0
"""A tag that has been calm for both has shown all its routines."""


class Batch(NamedTuple):
    """Admitted samples of any channels, in order, with what is expected of them."""

    slots: Ints
    indexes: Ints
    times: Floats
    values: Floats
    flags: Flags
    readings: Floats
    """A counter's rate, or else the value. NaN for a state, and for what is not to be tested."""
    expected: Mapping[str, Expected]
    """By name, of the expectations that any channel has."""
    channels: Mapping[int, Channel]
    """By slot."""


class Given(NamedTuple):
    """Evidence that has changed."""

    position: int
    """In its batch, of the sample that changed it."""
    slot: int
    evidence: Evidence


class Permission(NamedTuple):
    """What the policy lets a channel's checks take as usual without being told."""

    mild: bool
    """Behaviour that has passed a cutoff only narrowly."""
    recurring: bool
    """A pattern that the channel was too young to have shown."""


class Check:
    """One object serves all channels, and keeps their state in `tables`.

    What it finds depends on the order of a channel's samples and calls alone: never on its slot, or
    on where batches were cut. Only `take` is called while samples are on their way to the policy.
    """

    backfills: ClassVar[bool] = True
    """Whether a copy of it can test stored samples that the channel is already past."""

    def __init__(self, history: History, expectations: Mapping[str, Expectation]) -> None:
        self.history, self.expectations = history, expectations
        self.tables: dict[str, Table] = {}

    def configure(self, channel: Channel, permission: Permission) -> None:
        """Its settings, budget, interval or expectations have changed. Keep what is known."""

    def take(self, batch: Batch) -> Iterable[Given]:
        raise NotImplementedError

    def accept(self, channel: Channel, change: str) -> None:
        """Take the present state as normal. No evidence is owed for it."""

    def forget(self, channel: Channel, expectation: str) -> Iterable[Evidence]:
        """That expectation has been replaced. Returns the evidence that ends with it."""
        return ()

    def conclude(self, channel: Channel) -> Iterable[Evidence]:
        """No more samples will come: give the evidence that was waiting for them."""
        return ()


def mature_age(channel: Channel) -> float:
    """In readings."""
    return max(MATURE_READINGS, MATURE_SECONDS / channel.memory.spacing)


def or_nan(number: float | None) -> float:
    return math.nan if number is None else number
