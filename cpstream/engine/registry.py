"""Channels coming, going and being given other settings."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from cpstream.alarms import expiry, setpoints
from cpstream.alarms.finding import Ending, Place
from cpstream.base.drops import Drops
from cpstream.base.patterns import matches
from cpstream.base.samples import Hint
from cpstream.config.channels import Rules
from cpstream.engine import maintenance
from cpstream.engine.channels import Channels
from cpstream.engine.findings import AFTER, Findings
from cpstream.engine.inputs import Feed
from cpstream.ingest.gating import tied_to
from cpstream.ingest.recent import LEAD
from cpstream.ingest.track import HELD
from cpstream.learn import expectations, refits
from cpstream.state.channel import Channel, Memory, Profile


class Registry:
    def __init__(
        self, channels: Channels, findings: Findings, drops: Drops, most_channels: int
    ) -> None:
        self.most_channels = most_channels
        self.removed: list[str] = []
        """Since the caller last emptied this."""
        self._channels = channels
        self._policy = findings.policy
        self._drops = drops
        self._ignored: set[str] = set()

    def open(self, name: str, hint: Hint | None = None) -> Channel | None:
        """The channel of that name, made if need be; None if it is ignored or there is no room."""
        channels = self._channels
        if channel := channels.by_name.get(name):
            if name in channels.slots:
                return channel
            self._ignored.add(name)
        if name in self._ignored:
            self._drops.add("ignored", name)
            return None
        if len(channels.slots) >= self.most_channels:
            self._drops.add("too_many_channels", name, f"limits.channels is {self.most_channels}")
            return None
        memory = Memory(hint=hint or Hint())
        profile = channels.profile_for(name, memory)
        if profile.settings.ignore:
            if len(self._ignored) >= self.most_channels:
                self._ignored.clear()
            self._ignored.add(name)
            self._drops.add("ignored", name)
            return None
        channel = channels.add(name, profile, memory)
        channels.configure(channel)
        channels.link_followers(name)
        refits.schedule(channel, 0, first=True)
        self.set_wake(channel)
        self._review_leaders(channel)
        return channel

    def names(self) -> list[str]:
        """Of every channel that has come, ignored ones too."""
        return [*self._channels.by_name, *self._ignored]

    def slot(self, name: str, feed: Feed) -> int:
        """For a name that had none when the batch began; -1 if it is refused."""
        if name in self._channels.slots:
            return self._channels.slots[name]
        if (channel := self.open(name, feed.hints.get(name))) is None:
            return -1
        self._channels.tracks.rows["heard"][channel.slot] = feed.arrival
        if any(matches(pattern, name) for pattern in feed.paused):
            maintenance.pause(self._channels, channel)
        return channel.slot

    def describe(self, feed: Feed) -> None:
        """Take in what a batch says of its channels, beside their samples."""
        tracks = self._channels.tracks
        for name, hint in feed.hints.items():
            if self.slot(name, feed) >= 0:
                channel = self._channels.by_name[name]
                if hint != channel.memory.hint:
                    channel.memory.hint = hint
                    self._review(channel, feed.arrival, always=True)
        # A channel's own samples say more than its retained value, and say it in order.
        sampled = set(feed.names) if feed.retained else ()
        for name, value in feed.retained.items():
            if (slot := self.slot(name, feed)) >= 0:
                track = tracks.rows[slot]
                # A newer value of a gate or setpoint counts; a measured one is only a stand-in.
                if not track["samples"] or (
                    name in self._channels.followers and name not in sampled
                ):
                    track["moves"] += bool(track["has_value"] and value != track["last_value"])
                    track["last_value"], track["has_value"], track["unsaved"] = value, 1, 1

    def note_origins(self, origins: dict[str, str]) -> None:
        for name, topic in origins.items():
            if channel := self._channels.by_name.get(name):
                channel.memory.origin = topic

    def reconfigure(self, rules: Rules, now: float) -> None:
        self._channels.set_rules(rules)
        self._ignored.clear()
        for _ in range(2):  # The first round finds the gating tags, which decide some kinds.
            for channel in list(self._channels.by_name.values()):
                self._review(channel, now)

    def accept(
        self, name: str, change: str, why: Ending = "accepted", now: Place | None = None
    ) -> None:
        """Between passes: the alarm clears, and its state becomes the normal one."""
        channel = self._channels.by_name.get(name)
        if channel and change in channel.memory.conditions:
            self._drop(channel, change, why, now or self._channels.last(channel))
            self.set_wake(channel)

    def install(self, channel: Channel, fitted: dict[str, bytes]) -> None:
        for evidence in self._channels.stages.install(channel, fitted):
            self._policy.weigh(channel, evidence, self._channels.last(channel))

    def settle(self, channel: Channel, now: Place) -> None:
        """It has reached the level of its new setpoint, which is normal from here on."""
        memory = channel.memory
        memory.settling, memory.fits.since = None, now.time
        self.install(channel, {})
        for change in list(memory.conditions):
            if setpoints.is_explained(channel, change):
                self._drop(channel, change, "accepted", now)

    def end_orphans(self) -> None:
        """The alarms that rested on a relation that is gone."""
        channels = self._channels
        while channels.neighbours.orphans:
            channel = channels.by_name.get(channels.neighbours.orphans.pop(0))
            if channel and "relation" in channel.memory.conditions:
                self._policy.end(channel, "relation", "removed", channels.last(channel))
                self.set_wake(channel)

    def remove(self, names: Iterable[str], now: float) -> None:
        for channel in filter(None, map(self._channels.by_name.get, names)):
            for change in list(channel.memory.conditions):
                self._policy.end(channel, change, "removed", self._channels.last(channel), at=now)
            self._channels.remove(channel)
            self.removed.append(channel.name)

    @contextmanager
    def changing(self, channel: Channel, now: Place | None = None) -> Iterator[None]:
        """Around any change to a channel: an error affects only it, and its timers are set anew."""
        try:
            yield
        except Exception as error:
            self.start_over(channel, now or self._channels.last(channel), error)
        self.set_wake(channel)

    def start_over(self, channel: Channel, now: Place, cause: BaseException | None) -> None:
        """After a fault in cpstream itself, one channel learns anew and the others go on.

        Its alarms stay for an operator to accept, since nothing knows their normal state any more.
        """
        self._drops.add("detector_error", channel.name, repr(cause))
        memory = channel.memory
        self._channels.neighbours.forget(channel)
        self._channels.forget_learned(channel)
        self._channels.configure(channel)
        memory.settling = None
        memory.conditions = {name: it for name, it in memory.conditions.items() if it.has_alarm}
        memory.epoch, memory.floor, memory.confirmation = memory.epoch + 1, now.index, None
        memory.review_at = max(memory.review_at, now.index + 1)
        refits.schedule(channel, now.index)
        for condition in memory.conditions.values():
            condition.index, condition.time = now.index, now.time
            condition.review_at, condition.lost = math.inf, 0.0
        self.set_wake(channel)

    def set_wake(self, channel: Channel) -> None:
        """Call after any change to the channel's memory."""
        channels, memory, slot = self._channels, channel.memory, channel.slot
        index, time = refits.next_due(channel), math.inf
        barrier = min(expectations.due_at(channel), memory.related.fit_at, memory.review_at)
        barrier_time, paused = math.inf, channels.is_paused(channel)
        if memory.settling:
            barrier = min(barrier, memory.settling[1])
        for change, condition in memory.conditions.items():
            if condition.snapshot_end:
                index = min(index, condition.snapshot_end + AFTER)
            if not paused:
                time, expires = min(time, condition.review_at), expiry.due(channel, change)
                barrier, barrier_time = min(barrier, expires[0]), min(barrier_time, expires[1])
        lead, span = float(LEAD), math.inf
        if after := channel.profile.settings.expire_after:
            lead, span = (
                (lead, after.amount) if after.timed else (min(lead, after.amount + HELD - 1), span)
            )
        pending = memory.confirmation
        unasked = pending is not None and not pending.asked and refits.is_refitted(channel)
        channels.barriers.rows[slot] = barrier, barrier_time, lead, span, 0, memory.spacing, unasked
        tracks = channels.tracks.rows
        tracks["wake_index"][slot], tracks["wake_time"][slot] = min(index, 2**62), time
        tracks["unsaved"][slot] = 1

    def _drop(
        self, channel: Channel, change: str, why: Ending, now: Place, at: float | None = None
    ) -> None:
        memory = channel.memory
        sources = {it.partition(".")[0] for it in memory.conditions[change].evidence}
        gross = any(it.gross for it in memory.conditions[change].evidence.values())
        self._policy.end(channel, change, why, now, at)
        self._channels.stages.accept(channel, change)
        if change in ("level", "rate") and sources:  # Its past is of another normal state.
            memory.fits.since = now.time
            if gross:
                self.install(channel, {})
            expectations.hasten(channel, now.index)

    def _review_leaders(self, channel: Channel) -> None:
        for name in tied_to(channel.name, channel.profile.settings):
            if name and (leader := self._channels.by_name.get(name)):
                self._review(leader, self._channels.last(leader).time)

    def _review(self, channel: Channel, now: float, *, always: bool = False) -> None:
        old, new = channel.profile, self._channels.profile_for(channel.name, channel.memory)
        if new.settings.ignore:
            self._set_aside(channel, new, now)
            return
        if old.settings.ignore:
            self._take_back(channel, now)
        if new == old and not always:
            channel.profile = new
            return
        memory, last = channel.memory, self._channels.last(channel)
        for change in list(memory.conditions):
            if _loses_its_normal(change, old, new):
                self._policy.end(channel, change, "removed", last, at=now)
            elif old.reports(change) and not new.reports(change):
                self._drop(channel, change, "removed", last, now)
        self._channels.change_profile(channel, new)
        if (old.learns, old.settings.period) != (new.learns, new.settings.period):
            self.install(channel, {})
            expectations.hasten(channel, last.index)
        self._policy.review_all(channel, last, now)
        memory.epoch += 1
        if new.kind != old.kind:
            memory.floor, memory.segments = self._channels.samples(channel), []
        if (new.settings.refit, new.limit) != (old.settings.refit, old.limit):
            memory.confirmation = memory.forecast = None
            refits.schedule(channel, last.index, first=True)
        self.set_wake(channel)

    def _set_aside(self, channel: Channel, ignoring: Profile, now: float) -> None:
        """What an ignored channel had learned is kept until `limits.forget_after`."""
        for change in list(channel.memory.conditions):
            self._drop(channel, change, "removed", self._channels.last(channel), now)
        channel.memory.confirmation = None
        self._channels.change_profile(channel, replace(ignoring, kind=channel.profile.kind))
        self.set_wake(channel)

    def _take_back(self, channel: Channel, now: float) -> None:
        track = self._channels.tracks.rows[channel.slot]
        track["heard"], track["stale"] = now, 0
        channel.memory.floor = self._channels.samples(channel)


def _loses_its_normal(change: str, old: Profile, new: Profile) -> bool:
    """Whether what raised the alarm starts afresh, so that nothing could see it return."""
    if change == "stale":
        return False
    replaced = (use.plugin for use in old.settings.detectors if use not in new.settings.detectors)
    if change == old.level_change and old.is_published != new.is_published:
        return True
    if change == "routine" and old.learns and not new.learns:
        return True
    another_limit = change == "exceedance" and new.limit != old.limit
    return new.kind != old.kind or another_limit or change in replaced
