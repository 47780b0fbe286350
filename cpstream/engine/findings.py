"""Collects what the policy decides, each alarm with a snapshot of the samples around its change."""

from dataclasses import replace

import numpy as np

from cpstream.alarms.events import finite_or_none
from cpstream.alarms.finding import Finding, Place
from cpstream.alarms.pictures import Picture
from cpstream.alarms.policy import Policy
from cpstream.base.arrays import Floats
from cpstream.engine import display
from cpstream.engine.channels import Channels
from cpstream.ingest.recent import WINDOW
from cpstream.learn import refits
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence

AFTER = 60
"""Samples that are added to a snapshot later."""
_BEFORE = 140
_CONTEXT = 32
"""Samples that a counter's first rate, or a mode's band, needs before it."""


class Findings:
    def __init__(self, channels: Channels) -> None:
        self.policy = Policy(channels, self._add)
        self._channels = channels
        self._found: list[Finding] = []

    def drain(self) -> list[Finding]:
        found, self._found = self._found, []
        return found

    def finish_due_snapshots(self, channel: Channel, now: Place) -> None:
        for change, condition in channel.memory.conditions.items():
            if 0 < condition.snapshot_end <= now.index - AFTER:
                self.finish_snapshot(channel, change, now)

    def finish_snapshot(self, channel: Channel, change: str, now: Place) -> None:
        condition = channel.memory.conditions.get(change)
        if not condition or not (start := condition.snapshot_end):
            return
        condition.snapshot_end, first = 0, max(start - _CONTEXT, 0)
        if start <= now.index < first + WINDOW:
            rows = self._rows(channel, change, first, now.index + 1)[:, start - first :]
            more = Picture.of(start, rows, None, sequel=True)
            self.policy.report(channel, "pictured", change, now, picture=more)

    def _add(self, channel: Channel, finding: Finding, seen: Evidence | None) -> None:
        now, memory = finding.decided, channel.memory
        if finding.what not in ("pictured", "chatter", "confirmed", "unconfirmed"):
            if finding.ended is None:
                self.finish_snapshot(channel, finding.change, now)
            memory.epoch += finding.change != "stale"
        if seen:
            finding = replace(finding, picture=self._snapshot(channel, seen, now.index + 1))
            if seen.change != "stale":
                memory.conditions[seen.change].snapshot_end = now.index + 1
            if finding.what == "changed":
                refits.ask(channel, seen, now)
        self._found.append(finding)

    def _snapshot(self, channel: Channel, seen: Evidence, stop: int) -> Picture:
        """Up to the deciding sample. Modes and cycles take longer to show than a flat line."""
        start = (stop if seen.onset is None else seen.onset + 1) - 1 - _BEFORE
        start = max(0 if channel.memory.fits.fitted else start, stop - WINDOW, 0)
        rows = self._rows(channel, seen.change, start, stop)
        return Picture.of(start, rows, finite_or_none(seen.noise), sequel=False)

    def _rows(self, channel: Channel, change: str, start: int, stop: int) -> Floats:
        times, readings = self._channels.readings(channel, start, stop)
        band = display.band_of(self._channels, channel, change, times, readings)
        return np.array([times, readings, band[0], band[1]])
