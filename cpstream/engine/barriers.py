"""The work that changes a channel's checks, and so is done between passes; see `admit.BARRIERS`."""

import math

from cpstream.alarms import expiry
from cpstream.alarms.finding import Place
from cpstream.base.arrays import Ints
from cpstream.engine.channels import Channels
from cpstream.engine.fitting import Fitting
from cpstream.engine.registry import Registry
from cpstream.ingest.recent import usual_interval
from cpstream.learn import expectations
from cpstream.state.channel import Channel

_LONGEST_REVIEW = 4096
"""Samples between two measurements of the update interval, which begin at 4 and grow eightfold."""


class Barriers:
    def __init__(self, channels: Channels, registry: Registry, fitting: Fitting) -> None:
        self._channels, self._registry, self._fitting = channels, registry, fitting

    def is_due(self, channel: Channel, time: float) -> bool:
        barrier = self._channels.barriers.rows[channel.slot]
        return bool(self._channels.samples(channel) >= barrier["index"] or time >= barrier["time"])

    def cross(self, channel: Channel, time: float) -> None:
        """Do all that is due before the channel's next sample, which has that time."""
        channels, memory = self._channels, channel.memory
        now = Place(channels.samples(channel), time)
        with self._registry.changing(channel):
            if now.index >= memory.review_at:
                memory.review_at = now.index + min(7 * now.index, _LONGEST_REVIEW)
                spacing = usual_interval(channels.recent.rows, channel.slot, now.index)
                memory.spacing = spacing or memory.spacing
                channels.renew_budget(channel)
            if memory.settling and now.index >= memory.settling[1]:
                self._registry.settle(channel, channels.last(channel))
            self.expire(channel, now)
            self._fitting.fit_relations_if_due(channel)
            if now.index >= expectations.due_at(channel):
                self._fitting.fit_expectations(channel)
        self._registry.end_orphans()

    def cross_following(self, slots: Ints) -> None:
        """Channels of one age fall due in a row, and a pass for each would be slow.

        The barrier of one that has no relation and no expiry can be crossed before the other
        channels' samples in between.
        """
        channels = self._channels
        for slot in slots:
            channel = channels.by_slot.get(slot)
            if not channel or channels.neighbours.is_bound(channel) or channels.is_awaited(channel):
                return
            if channel.profile.settings.expire_after or not self.is_due(channel, -math.inf):
                return
            self.cross(channel, -math.inf)

    def expire(self, channel: Channel, now: Place) -> None:
        if self._channels.is_paused(channel):
            return
        for change, condition in list(channel.memory.conditions.items()):
            if expiry.has_expired(channel, change, now):
                condition.snapshot_end = 0
                # The next sample may prove to be a repeat, so a count of samples goes by the last.
                counted = expiry.due(channel, change)[0] < math.inf
                when = Place(now.index, self._channels.last(channel).time) if counted else now
                self._registry.accept(channel.name, change, "expired", when)
