"""Every channel's relation, and who depends on whom."""

import math

from cpstream.expect.neighbours import residual
from cpstream.expect.neighbours.relation import Relation
from cpstream.expect.neighbours.residual import LINKS, PROGRESS
from cpstream.expect.neighbours.rows import LEAST_ROWS
from cpstream.ingest.history import History
from cpstream.state.channel import Channel, Profile, with_span
from cpstream.state.table import Table


class Neighbours:
    def __init__(self, history: History) -> None:
        self.history = history
        self.relations = Table(residual.RELATION)
        self.progress = Table(PROGRESS)
        self.tables = {"relation": self.relations, "progress": self.progress}
        self.links = Table(LINKS)
        self.lines: dict[str, set[str]] = {}
        """The channels on each line that can be related."""
        self.orphans: list[str] = []
        """Those whose alarm rested on a relation that is gone. The caller empties this."""
        self._by_name = history.by_name
        self._circles: dict[str, set[str]] = {}
        """Channels that have acted on each other since they were last saved share one set."""

    def enter(self, channel: Channel) -> None:
        if channel.profile.relates:
            self.lines.setdefault(channel.line, set()).add(channel.name)

    def leave(self, channel: Channel) -> None:
        if channel.profile.relates:
            self.lines[channel.line].discard(channel.name)
            if not self.lines[channel.line]:
                del self.lines[channel.line]

    def change_profile(self, channel: Channel, new: Profile) -> None:
        """Call while it still has the old one."""
        old = channel.profile
        if (old.relates, old.kind, old.settings.line) != (new.relates, new.kind, new.settings.line):
            self.forget_all_with(channel)
        elif old.settings.related != new.settings.related or not new.reports("relation"):
            self.forget(channel)

    def install(self, channel: Channel, relation: Relation) -> None:
        channel.memory.related.names = [member.name for member in relation.members[1:]]
        residual.install(self.relations.rows, channel.slot, relation)
        progress = self.progress.rows[channel.slot]
        progress["judged"], progress["judged_time"] = progress["index"], progress["time"]
        self.link(channel)

    def link(self, channel: Channel) -> None:
        names = [channel.name, *channel.memory.related.names]
        if len(names) == 1:
            return
        if all(name in self._by_name for name in names):
            slots = [self._by_name[name].slot for name in names]
            self.links.rows["slots"][channel.slot, : len(names)] = slots
            self.bind(names)
        else:
            self.forget(channel)

    def forget(self, channel: Channel) -> None:
        if channel.memory.related.names:
            self.orphans += channel.memory.related.suspects[:1]
            self.acquit(channel)
            channel.memory.related.names = []
            self.relations.clear(channel.slot)

    def forget_all_with(self, channel: Channel) -> None:
        for other in self.around([channel.name]):
            self.forget(other)

    def begin_again(self, channel: Channel, index: int) -> None:
        """Its samples before that index are unlike those to come."""
        self.forget_all_with(channel)
        channel.memory.related.born, channel.memory.related.fit_at = (
            index,
            index + 2 * LEAST_ROWS,
        )

    def accuse(self, witness: Channel, suspects: list[str], began: float) -> None:
        """Until they are acquitted, every other relation that they are in is suspended."""
        witness.memory.related.suspects = suspects
        for suspect in map(self._by_name.__getitem__, suspects):
            self.progress.rows["suspect"][suspect.slot] = True
            related = suspect.memory.related
            related.spells = with_span(related.spells, began, math.inf)

    def acquit(self, witness: Channel) -> None:
        for suspect in filter(None, map(self._by_name.get, witness.memory.related.suspects)):
            progress, spells = self.progress.rows[suspect.slot], suspect.memory.related.spells
            progress["suspect"] = False
            spells[-1] = spells[-1][0], float(progress["time"]) / 1000
        witness.memory.related.suspects = []
        self.relations.rows["broken"][witness.slot] = 0

    def is_bound(self, channel: Channel) -> bool:
        return channel.name in self._circles

    def is_suspect(self, channel: Channel) -> bool:
        return bool(self.progress.rows["suspect"][channel.slot])

    def witness_against(self, channel: Channel) -> Channel | None:
        """The channel whose broken relation is blamed on this one."""
        around = self.around([channel.name]) if self.is_suspect(channel) else []
        return next((it for it in around if it.memory.related.suspects[:1] == [channel.name]), None)

    def around(self, names: list[str]) -> list[Channel]:
        """The channels in whose relations any of these is a member."""
        near = {other for name in names for other in self._circles.get(name, ())}
        return [
            it
            for it in filter(None, map(self._by_name.get, sorted(near)))
            if it.memory.related.names and {it.name, *it.memory.related.names}.intersection(names)
        ]

    def bind(self, names: list[str]) -> None:
        circle = self._circles.setdefault(names[0], {names[0]})
        for name in names[1:]:
            if name not in circle:
                joining = self._circles.get(name, {name})
                circle |= joining
                self._circles.update(dict.fromkeys(joining, circle))

    def unbind(self, name: str) -> set[str]:
        """Those that must now be saved with it. Afterwards, only their present relations bind."""
        circle = self._circles.get(name, set())
        for member in circle:
            del self._circles[member]
        for channel in filter(None, map(self._by_name.get, circle)):
            if channel.memory.related.names:
                self.bind([channel.name, *channel.memory.related.names])
        return circle
