"""When a line's relations are fitted, and what the result does.

Like any expectation, a relation changes only at a barrier. The first channel of a group to fall due
has the whole group fitted, and each result sets its own channel's next turn.
"""

from msgspec import msgpack

from cpstream.checks.relation.check import CHANGE, Relations
from cpstream.expect.neighbours import grouping
from cpstream.expect.neighbours.relation import Verdict
from cpstream.expect.neighbours.rows import LEAST_ROWS
from cpstream.ingest.gating import related_to
from cpstream.ingest.recent import LEAD
from cpstream.learn.relation_request import gather, plan
from cpstream.models.job import RefitJob
from cpstream.state.channel import Channel

MODEL = "relations"
"""What this fit is called among the refits."""
KEY = "\0"
"""Before a channel's name in `wanted_refits`, so that this fit displaces no other refit."""
_LONGEST_WAIT, _LONGEST_WAIT_ALONE = 1024, 16_384
_MOST_PUT_OFF = 2
"""Fits in a row that are not used while a relation is near its cutoff: they could hold a drift."""


class RelationFits:
    def __init__(self, check: Relations) -> None:
        self._check, self._channels, self._neighbours = check, check.history, check.graph
        self._planned: dict[str, list[str]] = {}
        """The groups of long lines that are yet to be fitted, by each of their channels."""

    def is_due(self, channel: Channel) -> bool:
        return self._channels.samples(channel) >= channel.memory.related.fit_at

    def take_due(self, channel: Channel) -> bool:
        """At `fit_at`: set the next. Returns whether to fit."""
        self._schedule(channel)
        if not channel.profile.relates:
            return False
        return (
            len(self._neighbours.lines[channel.line]) > 1
            or channel.profile.settings.related != "auto"
        )

    def job(self, name: str) -> RefitJob | None:
        channels, covered = self._channels, self._neighbours.links.rows["requested_until"]
        channel = channels.by_name.get(name)
        if not channel or not channel.profile.relates:
            return None
        if channels.samples(channel) < covered[channel.slot]:
            return None  # Another channel's job has it.
        group = self._group(channel)
        for member in group:
            covered[member.slot] = channels.samples(member) + LEAD
        named = {name for it in group for name in related_to(it.name, it.profile.settings) or ()}
        guests = sorted(named - {it.name for it in group})[: grouping.GROUP // 2]
        fit = [it for it in (*group, *map(channels.by_name.get, guests)) if it and self._is_fit(it)]
        if len(fit) < 2:
            return None
        survey = msgpack.encode(gather(channels, fit, guests))
        return RefitJob(name, 0, MODEL, {}, False, 0, [], 0.0, survey=survey)

    def apply(self, channel: Channel, verdict: bytes) -> None:
        relation = msgpack.decode(verdict, type=Verdict).relation
        row, related = self._neighbours.relations.rows[channel.slot], channel.memory.related
        names = [member.name for member in relation.members] if relation else []
        if names:
            self._neighbours.bind(names)
        if related.put_off < _MOST_PUT_OFF and self._check.is_strained(channel):
            related.put_off += 1
        elif not row["broken"]:
            related.put_off = 0
            members = map(self._channels.by_name.get, names)
            wanted = channel.profile.reports(CHANGE)
            if relation and wanted and all(it and it.profile.relates for it in members):
                self._check.install(channel, relation)
            else:
                self._neighbours.forget(channel)
        if not self._neighbours.is_suspect(channel):
            self._schedule(channel)

    def _schedule(self, channel: Channel) -> None:
        related, samples = channel.memory.related, self._channels.samples(channel)
        longest = _LONGEST_WAIT if related.names else _LONGEST_WAIT_ALONE
        related.fit_at = samples + min(max(samples - related.born, LEAST_ROWS), longest)

    def _is_fit(self, channel: Channel) -> bool:
        if not channel.profile.relates or not self._channels.samples(channel):
            return False
        faulty = channel.memory.conditions.keys() & {"stale", "stuck"}
        return not (
            faulty or self._neighbours.is_suspect(channel) or self._channels.is_idle(channel)
        )

    def _group(self, channel: Channel) -> list[Channel]:
        line, by_name = self._neighbours.lines[channel.line], self._channels.by_name
        if len(line) <= grouping.GROUP:
            return [by_name[name] for name in sorted(line)]
        if channel.name not in self._planned:
            self._planned = {name: it for name, it in self._planned.items() if name in by_name}
            for group in plan(self._channels, [by_name[name] for name in sorted(line)]):
                self._planned |= dict.fromkeys(group, group)
        group = self._planned[channel.name]
        for name in group:
            self._planned.pop(name, None)
        return [by_name[name] for name in group if name in line]
