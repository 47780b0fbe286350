"""The set of channels: their slots, their settings, and the gating tags between them."""

import math
from collections import Counter

from cpstream.alarms.policy import may_learn
from cpstream.base.drops import Drops
from cpstream.base.samples import Kind
from cpstream.checks.plugins import Plugins
from cpstream.checks.relation.check import Relations
from cpstream.config.channels import Rules
from cpstream.engine.stages import Stages
from cpstream.ingest.admit import BARRIERS
from cpstream.ingest.gating import running_range, tied_to
from cpstream.ingest.history import History
from cpstream.ingest.intervals import IF_REPEATING
from cpstream.state.channel import Channel, Fits, Memory, Profile
from cpstream.state.table import Table

_DEFAULT_BUDGET_SECONDS = 30 * 86400.0
_DEFAULT_BUDGET_SAMPLES = 10_000.0


class _Numbers:
    """Hands out small whole numbers, and takes them back."""

    def __init__(self) -> None:
        self._next = 0
        self.free: list[int] = []

    def take(self) -> int:
        if self.free:
            return self.free.pop()
        self._next += 1
        return self._next - 1


class Channels(History):
    def __init__(self, rules: Rules, drops: Drops) -> None:
        super().__init__(rules, drops)
        self.slots: dict[str, int] = {}
        """Of the channels that are not ignored, for looking up a whole batch at C speed."""
        self.followers: dict[str, set[str]] = {}
        """By the name of a gating tag, which need not exist yet: the channels that follow it."""
        self.stages = Stages(self)
        self.neighbours, self.plugins = self.stages[Relations].graph, self.stages[Plugins]
        self.barriers = Table(BARRIERS)
        self.stored = {"track": self.tracks, "history": self.recent, "buckets": self.buckets}
        self.stored |= self.stages.tables
        """By name, the tables that go into checkpoints."""
        self.version = 0
        """Counts arrivals and departures."""
        self._gates: Counter[str | None] = Counter()
        """How many channels each name is the gate of."""
        self._slots = _Numbers()
        self._profiles: dict[tuple[tuple[int, ...], Kind | None, bool, bool], Profile] = {}

    def usual_rate(self) -> float:
        """Samples a second, of all channels together."""
        spacings = self.barriers.rows["spacing"]
        return float((1 / spacings[spacings > 0]).sum())

    def set_rules(self, rules: Rules) -> None:
        self.rules = rules
        self._profiles.clear()

    def profile_for(self, name: str, memory: Memory) -> Profile:
        """A gate or setpoint is meant to move, so it is discrete unless a rule says otherwise."""
        shown = "discrete" if name in self.followers else memory.hint.kind
        return self.profile_as(name, shown, memory.hint.on_change)

    def profile_as(self, name: str, shown: Kind | None, on_change: bool) -> Profile:
        key = (self.rules.matching(name), shown, on_change, self._gates[name] > 0)
        if key not in self._profiles:
            settings = self.rules.merged(key[0])
            asked: Kind | None = "discrete" if settings.normal_states else None
            kind = settings.kind or asked or shown or "level"
            self._profiles[key] = Profile.of(settings, kind, on_change, gate=key[3])
        return self._profiles[key]

    def add(self, name: str, profile: Profile, memory: Memory) -> Channel:
        """Make room for a channel. `configure`, or a checkpoint, then fills its rows."""
        slot = self._slots.take()
        for table in self._by_slot_tables():
            table.ensure(slot)
        memory.kind = profile.kind
        channel = Channel(name, slot, profile, memory)
        self.by_name[name] = self.by_slot[slot] = channel
        self._follow(channel)
        self.plugins.restart(channel)
        self.version += 1
        return channel

    def remove(self, channel: Channel) -> None:
        self.neighbours.forget_all_with(channel)
        del self.by_name[channel.name], self.by_slot[channel.slot]
        self._unfollow(channel)
        for table in self._by_slot_tables():
            table.clear(channel.slot)
        self._slots.free.append(channel.slot)
        self.link_followers(channel.name)
        self.version += 1

    def change_profile(self, channel: Channel, profile: Profile) -> None:
        """Keep what was learned, unless the kind is another."""
        old_uses = channel.profile.settings.detectors
        self._unfollow(channel)
        self.neighbours.change_profile(channel, profile)
        if profile.kind != channel.profile.kind:
            self.forget_learned(channel)
            channel.memory.kind = profile.kind
            if "counter" in (profile.kind, channel.profile.kind):
                self.buckets.clear(channel.slot)
        channel.profile = profile
        self._follow(channel)
        self.link_followers(channel.name)
        self.version += 1
        running, channel.plugins = channel.plugins, {}
        for use in profile.settings.detectors:
            if use in old_uses:
                channel.plugins[use.plugin] = running[use.plugin]
            else:
                self.plugins.start(channel, use)
        self.configure(channel)

    def configure(self, channel: Channel) -> None:
        channel.memory.budget = 0.0
        self.renew_budget(channel)
        track = self.tracks.rows[channel.slot]
        track["stale_after"] = _stale_after(channel)
        track["unsaved"] = 1
        if channel.profile.kind == "counter":
            self.buckets.rows["totals"][channel.slot] = True
        if when := channel.profile.settings.active_when:
            track["gate_low"], track["gate_high"], track["gate_inverted"] = running_range(when)
            track["settle"] = when.settle
        self.link(channel)

    def renew_budget(self, channel: Channel) -> None:
        memory, wanted = channel.memory, channel.profile.settings.false_alarm_every
        if wanted or memory.share:
            own = wanted.samples(memory.spacing) if wanted else 0.0
            samples = max(own, memory.share / memory.spacing)
        else:
            samples = max(_DEFAULT_BUDGET_SECONDS / memory.spacing, _DEFAULT_BUDGET_SAMPLES)
        samples = min(max(samples, 100.0), 1e15 if wanted or memory.share else 1e9)
        if abs(samples - memory.budget) > 0.1 * memory.budget:
            memory.budget = samples
        self.stages.configure(channel)

    def link(self, channel: Channel, *, keep_moves: bool = False) -> None:
        """Point the channel's track at the slots of its gate and trigger."""
        rows = self.tracks.rows
        gate, trigger = (
            self.slots.get(name, -1) + 1 if name else 0
            for name in tied_to(channel.name, channel.profile.settings)
        )
        track = rows[channel.slot]
        if trigger and trigger != track["trigger"] and not keep_moves:
            track["trigger_moves"] = rows[trigger - 1]["moves"]
        track["gate"], track["trigger"] = gate, trigger

    def relink(self, channel: Channel) -> None:
        """Once all channels are loaded: only then is it known which of them are gates."""
        memory = channel.memory
        if not channel.profile.settings.ignore:
            channel.profile = self.profile_as(channel.name, memory.kind, memory.hint.on_change)
        self.tracks.rows["stale_after"][channel.slot] = _stale_after(channel)
        self.link(channel, keep_moves=True)
        self.neighbours.link(channel)
        self.neighbours.links.rows["may_learn"][channel.slot] = may_learn(channel)

    def link_followers(self, name: str) -> None:
        for follower in self.followers.get(name, ()):
            self.link(self.by_name[follower])

    def forget_learned(self, channel: Channel) -> None:
        """Its expectations and checks start afresh. `configure` comes next."""
        channel.memory.fits = Fits(due_at=self.samples(channel) + Fits().due_at)
        for name, table in self.stages.tables.items():
            if name not in self.neighbours.tables:
                table.clear(channel.slot)

    def _by_slot_tables(self) -> tuple[Table, ...]:
        return *self.stored.values(), self.barriers, self.neighbours.links

    def _follow(self, channel: Channel) -> None:
        if channel.profile.settings.ignore:
            return
        self.slots[channel.name] = channel.slot
        self.neighbours.enter(channel)
        self._gates[tied_to(channel.name, channel.profile.settings)[0]] += 1
        for name in filter(None, tied_to(channel.name, channel.profile.settings)):
            self.followers.setdefault(name, set()).add(channel.name)

    def _unfollow(self, channel: Channel) -> None:
        if self.slots.pop(channel.name, None) is None:
            return
        self._gates[tied_to(channel.name, channel.profile.settings)[0]] -= 1
        self.neighbours.leave(channel)
        for name in set(filter(None, tied_to(channel.name, channel.profile.settings))):
            self.followers[name].discard(channel.name)
            if not self.followers[name]:
                del self.followers[name]


def _stale_after(channel: Channel) -> float:
    profile, promised = channel.profile, channel.memory.hint.longest_gap
    if profile.settings.ignore or not profile.reports("stale"):
        return math.inf
    if profile.settings.stale_after:
        return profile.settings.stale_after
    if promised:
        return 2 * promised  # One lost message is not an outage.
    if profile.on_change:
        return math.inf
    return IF_REPEATING if profile.gate and profile.kind == "discrete" else 0.0
