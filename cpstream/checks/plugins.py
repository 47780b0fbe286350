"""Detector plugins, as a check on raw values. One that fails harms nothing else."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from msgspec import json

from cpstream.base.registry import plugin_factory
from cpstream.checks.check import Batch, Check, Given, Permission
from cpstream.config.channels import PluginUse
from cpstream.expect.expectation import Expectation
from cpstream.ingest.admit import REBASELINE, WITHHELD
from cpstream.ingest.history import History
from cpstream.plugin import Signal
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence
from cpstream.state.table import Table

_FAILED = object()


class Plugins(Check):
    backfills = False

    def __init__(self, history: History, expectations: Mapping[str, Expectation]) -> None:
        super().__init__(history, expectations)
        self.errors: Counter[str] = Counter()
        self._wanted = self.tables["plugins"] = Table(np.dtype([("any", "?")]))

    def configure(self, channel: Channel, permission: Permission) -> None:
        self._wanted.rows["any"][channel.slot] = bool(channel.profile.settings.detectors)

    def take(self, batch: Batch) -> Iterator[Given]:
        wanted = self._wanted.rows["any"][batch.slots]
        for at in (
            np.flatnonzero(wanted & (batch.flags & WITHHELD == 0)).tolist() if wanted.any() else ()
        ):
            channel = batch.channels[int(batch.slots[at])]
            if batch.flags[at] & REBASELINE:
                self.restart(channel)
            sample = int(batch.indexes[at]), float(batch.times[at]), float(batch.values[at])
            for evidence in self._update(channel, *sample):
                yield Given(at, channel.slot, evidence)

    def accept(self, channel: Channel, change: str) -> None:
        self.restart(channel, change)

    def start(self, channel: Channel, use: PluginUse) -> None:
        """Give the channel a new object of that plugin."""
        built = self._guard(
            channel, use.plugin, lambda: plugin_factory("detectors", use.plugin, use.options)()
        )
        channel.plugins[use.plugin] = None if built is _FAILED else built

    def restart(self, channel: Channel, only: str | None = None) -> None:
        for use in channel.profile.settings.detectors:
            if only in (None, use.plugin):
                self.start(channel, use)

    def _update(self, channel: Channel, index: int, time: float, value: float) -> list[Evidence]:
        found = []
        for name, detector in channel.plugins.items():
            if detector is None:
                continue
            try:
                if (signal := detector.update(time, value)) is not None:
                    found.append(as_evidence(name, signal, index))
            except Exception as error:
                self._count(channel, name, error)
        return found

    def save(self, channel: Channel) -> dict[str, bytes]:
        saved = {
            name: self._guard(channel, name, lambda it: json.encode(it.save()), detector)
            for name, detector in channel.plugins.items()
            if detector is not None
        }
        return {name: state for name, state in saved.items() if state is not _FAILED}

    def restore(self, channel: Channel, saved: dict[str, bytes]) -> None:
        for name, state in saved.items():
            if (detector := channel.plugins.get(name)) is not None:
                restore = lambda it, data: it.restore(json.decode(data))  # noqa: E731
                if self._guard(channel, name, restore, detector, state) is _FAILED:
                    self.restart(channel, name)

    def _guard(self, channel: Channel, name: str, call: Callable[..., Any], *given: Any) -> Any:
        try:
            return call(*given)
        except Exception as error:
            self._count(channel, name, error)
            return _FAILED

    def _count(self, channel: Channel, name: str, error: Exception) -> None:
        self.errors[name] += 1
        self.history.drops.add("detector_error", channel.name, f"plugin {name}: {error!r}")


def as_evidence(name: str, signal: Signal, index: int) -> Evidence:
    """Each signal is a change of its own, so the sample's index serves to count them."""
    if not isinstance(signal, Signal) or signal.direction not in (None, "up", "down"):
        raise TypeError(f"update returned {signal!r}, not None or a valid Signal")
    return Evidence(
        name,
        name,
        not signal.returned,
        name,
        signal.direction,
        None if signal.before is None else float(signal.before),
        None if signal.after is None else float(signal.after),
        onset=index - max(0, int(signal.ago)),
        changes=index + 1,
        exact=True,
    )
