"""Admitted samples go through the stages, and their evidence goes to the policy.

The stages take a whole pass at once. The policy then goes through the evidence and its own timers
in the order of the samples, so that it decides the same however the stream was cut.
"""

from collections import defaultdict

from cpstream.alarms import recurrence
from cpstream.alarms.finding import Place
from cpstream.checks.check import Given
from cpstream.engine.channels import Channels
from cpstream.engine.findings import Findings
from cpstream.engine.fitting import Fitting
from cpstream.engine.registry import Registry
from cpstream.ingest.admit import (
    CLOCK_SET_BACK,
    REBASELINE,
    RESUMED,
    REVIVED,
    SIGNALLED,
    WITHHELD,
    Admitted,
    first_due,
)
from cpstream.learn import expectations
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence

_SENDING = Evidence("stale", "silence", False)


class Pipeline:
    def __init__(
        self, channels: Channels, findings: Findings, registry: Registry, fitting: Fitting
    ) -> None:
        self._channels, self._findings, self._registry = channels, findings, registry
        self._policy, self._fitting = findings.policy, fitting

    def take(self, batch: Admitted) -> None:
        if not len(batch.slots):
            return
        channels, waiting = self._channels, defaultdict[int, list[Given]](list)
        found, errors = channels.stages.take(batch, channels.by_slot)
        for given in found:
            if given.slot not in errors:
                waiting[given.position].append(given)
                batch.flags[given.position] |= SIGNALLED
        at = -1
        while (at := first_due(channels.tracks.rows, *batch[:3], batch.flags, at + 1)) < len(
            batch.slots
        ):
            channel, now = channels.by_slot[int(batch.slots[at])], _place(batch, at)
            with self._registry.changing(channel, now):
                self._prepare(channel, now, int(batch.flags[at]))
                for given in waiting.get(at, ()):
                    self._weigh(batch, given)
        for slot, error in errors.items():
            channel = channels.by_slot[slot]
            self._registry.start_over(channel, channels.last(channel), error)

    def _weigh(self, batch: Admitted, given: Given) -> None:
        """One channel's sample can change the evidence on another."""
        channel, at = self._channels.by_slot[given.slot], given.position
        its = batch.slots == given.slot if batch.slots[at] != given.slot else None
        if its is None:
            now = _place(batch, at)
        else:
            index = self._channels.samples(channel) - 1 - int(its[at:].sum())
            now = Place(index, self._channels.time_of(channel, index, index))
        self._policy.weigh(channel, given.evidence, now)
        if given.evidence.learned:
            expectations.hasten(channel, now.index)
        if its is not None:
            self._registry.set_wake(channel)

    def _prepare(self, channel: Channel, now: Place, flags: int) -> None:
        """Do what is due before the evidence of the sample at `now` is weighed."""
        memory = channel.memory
        if flags & REVIVED:
            self._policy.weigh(channel, _SENDING, now)
        if flags & WITHHELD:
            return
        if flags & (RESUMED | REBASELINE):
            memory.floor, memory.confirmation = now.index, None
            memory.epoch += 1
        if flags & CLOCK_SET_BACK and memory.conditions:
            before = self._channels.time_of(channel, now.index - 1, now.index)
            recurrence.set_back(channel, before, now.time)
        self._fitting.fit_model_if_due(channel, now.index)
        if flags & REBASELINE:
            self._policy.expect_change(channel, now)
        self._policy.run_timers(channel, now)
        self._findings.finish_due_snapshots(channel, now)


def _place(batch: Admitted, at: int) -> Place:
    return Place(int(batch.indexes[at]), float(batch.times[at]))
