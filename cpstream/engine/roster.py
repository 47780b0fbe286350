"""Channels coming, going and being given other settings."""

import math
from collections.abc import Iterable
from dataclasses import replace

from cpstream.alarms.finding import Ending, Place
from cpstream.base.drops import Drops
from cpstream.base.patterns import matches
from cpstream.base.samples import Hint
from cpstream.config.channels import Rules
from cpstream.engine import learning, pauses, refits
from cpstream.engine.channel import Channel, Memory, Profile
from cpstream.engine.channels import Channels
from cpstream.engine.conditions import Conditions, next_timer
from cpstream.engine.inputs import Feed
from cpstream.engine.ties import tied_to


class Roster:
    def __init__(
        self, channels: Channels, conditions: Conditions, drops: Drops, most_channels: int
    ) -> None:
        self.most_channels = most_channels
        self.removed: list[str] = []
        """Since the caller last emptied this."""
        self._channels = channels
        self._conditions = conditions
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
            pauses.pause(self._channels, channel)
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
        for _ in range(2):  # The first round settles the ties, which decide some kinds.
            for channel in list(self._channels.by_name.values()):
                self._review(channel, now)

    def accept(self, name: str, change: str, why: Ending = "accepted") -> None:
        channel = self._channels.by_name.get(name)
        if channel and change in channel.memory.conditions:
            self._conditions.end(channel, change, why, self.last(channel))
            learning.teach(self._channels, channel, self.last(channel))
            self.set_wake(channel)

    def remove(self, names: Iterable[str], now: float) -> None:
        for channel in filter(None, map(self._channels.by_name.get, names)):
            for change in list(channel.memory.conditions):
                self._conditions.end(channel, change, "removed", self.last(channel), at=now)
            self._channels.remove(channel)
            self.removed.append(channel.name)

    def start_over(self, channel: Channel, now: Place, cause: BaseException | None) -> None:
        """After a fault in cpstream itself, one channel learns anew and the others go on.

        Its alarms stay for an operator to accept, since nothing knows their normal state any more.
        """
        self._drops.add("detector_error", channel.name, repr(cause))
        for table in channel.bank.tables.values():
            table.clear(channel.row)
        self._channels.configure(channel)
        memory = channel.memory
        memory.epoch, memory.floor, memory.question = memory.epoch + 1, now.index, None
        memory.review_at = max(memory.review_at, now.index + 1)
        refits.schedule(channel, now.index)
        for condition in memory.conditions.values():
            condition.index, condition.time = now.index, now.time
            condition.clear_at, condition.lost = None, 0.0
        self.set_wake(channel)

    def set_wake(self, channel: Channel) -> None:
        """Call after any change to the channel's memory."""
        index, time = next_timer(channel)
        tracks, routes = self._channels.tracks.rows, self._channels.routes.rows
        slot, memory = channel.slot, channel.memory
        tracks["wake_index"][slot] = min(index, refits.next_due(channel), memory.review_at)
        tracks["wake_time"][slot] = math.inf if self._channels.is_paused(channel) else time
        tracks["unsaved"][slot] = 1
        routes["study_at"][slot] = min(learning.study_at(channel), memory.related.survey_at)
        routes["review_at"][slot] = memory.review_at if channel.profile.learns else math.inf
        question = memory.question
        unasked = question is not None and not question.asked and refits.is_refitted(channel)
        routes["unasked"][slot] = unasked

    def last(self, channel: Channel) -> Place:
        time = float(self._channels.tracks.rows["last_time"][channel.slot])
        return Place(max(self._channels.samples(channel) - 1, 0), time)

    def _review_leaders(self, channel: Channel) -> None:
        for name in tied_to(channel.name, channel.profile.settings):
            if name and (leader := self._channels.by_name.get(name)):
                self._review(leader, self.last(leader).time)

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
        memory, last = channel.memory, self.last(channel)
        for change in list(memory.conditions):
            by_routine = memory.learning.routine is not None or memory.learning.guarded == change
            if not new.reports(change) or _loses_its_normal(change, old, new, by_routine):
                self._conditions.end(channel, change, "removed", last, at=now)
        self._channels.change_profile(channel, new)
        memory.epoch += 1
        if new.kind != old.kind:
            memory.floor, memory.segments = self._channels.samples(channel), []
        if (new.settings.refit, new.limit) != (old.settings.refit, old.limit):
            memory.question = memory.forecast = None
            refits.schedule(channel, last.index, first=True)
        self.set_wake(channel)

    def _set_aside(self, channel: Channel, ignoring: Profile, now: float) -> None:
        """What an ignored channel had learned is kept until `limits.forget_after`."""
        for change in list(channel.memory.conditions):
            self._conditions.end(channel, change, "removed", self.last(channel), at=now)
        channel.memory.question = None
        self._channels.change_profile(channel, replace(ignoring, kind=channel.profile.kind))
        self.set_wake(channel)

    def _take_back(self, channel: Channel, now: float) -> None:
        track = self._channels.tracks.rows[channel.slot]
        track["heard"], track["stale"] = now, 0
        channel.memory.floor = self._channels.samples(channel)
        channel.bank.resume(channel.row)


def _loses_its_normal(change: str, old: Profile, new: Profile, by_routine: bool) -> bool:
    """Whether what raised the alarm starts afresh, so that nothing could see it return."""
    if change == "stale":
        return False
    replaced = (use.plugin for use in old.settings.detectors if use not in new.settings.detectors)
    if old.learns and not new.learns and by_routine and change != "stuck":
        return True
    another_limit = change == "exceedance" and new.limit != old.limit
    return new.kind != old.kind or another_limit or change in replaced
