"""Every expectation and every check, and the order in which a batch goes through them."""

from collections.abc import Iterator, Mapping
from typing import TypeVar, cast

import numpy as np

from cpstream.alarms.policy import may_learn
from cpstream.checks.catalog import CHECKS
from cpstream.checks.check import Batch, Check, Given, Permission
from cpstream.expect.catalog import EXPECTATIONS
from cpstream.expect.expectation import Expected
from cpstream.ingest.admit import Admitted
from cpstream.ingest.history import History
from cpstream.ingest.readings import Readings
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence

C = TypeVar("C", bound=Check)


class Stages:
    """With `backfill`, only the checks that can test samples which the channel is already past."""

    def __init__(self, history: History, *, backfill: bool = False) -> None:
        self._history, self._readings = history, Readings()
        self.expectations = {it.name: it(history) for it in EXPECTATIONS}
        self._checks = {
            it: it(history, self.expectations) for it in CHECKS if it.backfills or not backfill
        }
        self.tables = {"readings": self._readings.table}
        for tables in (it.tables for it in self.expectations.values()):
            self.tables |= tables
        for check in self._checks.values():
            self.tables |= check.tables

    def __getitem__(self, check: type[C]) -> C:
        return cast(C, self._checks[check])

    def take(
        self, admitted: Admitted, channels: Mapping[int, Channel]
    ) -> tuple[list[Given], dict[int, Exception]]:
        """The evidence that these samples change, in their order; and by slot, what has failed."""
        readings, errors = self._readings.take(admitted), dict[int, Exception]()
        expected = {
            name: it.expect(admitted, readings)
            for name, it in self.expectations.items()
            if it.is_in_use()
        }
        batch, given = Batch(*admitted, readings, expected, channels), list[Given]()
        for check in self._checks.values():
            try:
                given.extend(check.take(batch))
            except Exception as error:
                self._history.drops.add("detector_error", "", repr(error))
                given += _take_singly(check, batch, errors)
        errors |= self._history.take_errors()
        return sorted(given, key=lambda it: it.position), errors

    def configure(self, channel: Channel) -> None:
        permission = Permission(*may_learn(channel))
        self._readings.configure(channel)
        for check in self._checks.values():
            check.configure(channel, permission)

    def install(self, channel: Channel, fitted: dict[str, bytes]) -> list[Evidence]:
        """Replace its fitted expectations. Returns the evidence that ends with the old ones."""
        ended, old = list[Evidence](), channel.memory.fits.fitted
        if fitted == old:
            return ended
        channel.memory.fits.fitted = fitted
        for name, expectation in self.expectations.items():
            if fitted.get(name) != old.get(name) and expectation.install(channel, fitted.get(name)):
                ended += self.forget(channel, name)
        self.configure(channel)
        return ended

    def forget(self, channel: Channel, expectation: str) -> list[Evidence]:
        return [it for check in self._checks.values() for it in check.forget(channel, expectation)]

    def accept(self, channel: Channel, change: str) -> None:
        for check in self._checks.values():
            check.accept(channel, change)

    def conclude(self, channel: Channel) -> Iterator[Evidence]:
        for check in self._checks.values():
            yield from check.conclude(channel)

    def describe(self, channel: Channel) -> list[str]:
        return [words for it in self.expectations.values() for words in it.describe(channel)]


def _take_singly(check: Check, batch: Batch, errors: dict[int, Exception]) -> list[Given]:
    """After an error of unknown cause. The check may see some samples twice, but misses none."""
    given = []
    for slot in np.unique(batch.slots).tolist():
        its = np.flatnonzero(batch.slots == slot)
        expected = {
            name: Expected(
                it.regime[its], *(None if part is None else part[its] for part in it[1:])
            )
            for name, it in batch.expected.items()
        }
        own = Batch(*Admitted(*batch[:5]).part(its), batch.readings[its], expected, batch.channels)
        try:
            given += [it._replace(position=int(its[it.position])) for it in check.take(own)]
        except Exception as error:
            errors[slot] = error
    return given
