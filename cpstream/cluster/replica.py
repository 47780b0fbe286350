"""A partition's monitor, changed by its entries and by nothing else.

It reads no clock: time comes in the entries. So whoever applies the same entries to the same
checkpoint gets the same events, and a worker that falls behind takes no backlog for silence.
"""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache

from msgspec import msgpack, structs

from cpstream.alarms.book import AlarmBook
from cpstream.alarms.events import Alarm, Command
from cpstream.base.drops import Drops
from cpstream.base.patterns import matches
from cpstream.cluster.placement import Placement
from cpstream.cluster.records import (
    Clock,
    Configure,
    Entry,
    Fitted,
    Listened,
    Order,
    Piece,
    Plan,
    Report,
    Saved,
    Sender,
)
from cpstream.config.channels import Rules
from cpstream.config.schema import Config
from cpstream.engine import checkpoint
from cpstream.engine.engine import Engine
from cpstream.engine.inputs import Feed, Refitted, Remove, Tick
from cpstream.engine.monitor import Monitor
from cpstream.sources.decoders.decoding import Decoding

_REPORTS: msgpack.Decoder[Report] = msgpack.Decoder(Report)
_RUNS_REMEMBERED = 256
_HANDOVER = 600.0
"""Seconds for which a channel that one bridge has unsubscribed waits for another to read it."""
_CHANNELS_AT_ONCE = 200


class Replica:
    def __init__(
        self, number: int, partitions: int, drops: Drops, saved: Saved, alarms: Iterable[Alarm]
    ) -> None:
        engine = Engine(_rules(saved.rules), drops, saved.most_channels)
        checkpoint.load(engine, saved.channels.items(), saved.layouts)
        self.monitor = Monitor(engine, AlarmBook(alarms))
        site = self.monitor.site
        site.windows, site.begun, site.parts = saved.windows, saved.begun, partitions
        self.refits: Counter[tuple[str, str]] = Counter()
        self.arrivals: list[float] = []
        """Of the batches applied. The caller empties this and `refits`."""
        self._number, self._partitions = number, partitions
        self._state = structs.replace(saved, channels={})

    @property
    def rules(self) -> bytes:
        return self._state.rules

    def apply(self, entry: Entry) -> list[Alarm]:
        """An `Order` that cannot apply raises as `Monitor.command` does, and changes nothing."""
        monitor = self.monitor
        match entry:
            case Piece():
                report = self._assemble(entry)
                return self._take(entry.bridge, report) if report else []
            case Order():
                return monitor.command(Command.model_validate_json(entry.command), entry.now)[1]
            case Fitted(result):
                outcome = "ok" if monitor.engine.is_current(result) else "outdated"
                self.refits[result.model, outcome] += 1
                return monitor.apply(Refitted(result))
            case Clock(now):
                return self._tend_site(now) + monitor.book.unshelve_due(now)
            case Plan(now, window):
                monitor.site.windows[window.id] = window
                return self._tend_site(now)

    async def save(self) -> bytes:
        """A `Saved`. Nothing may be applied until this returns."""
        engine, channels = self.monitor.engine, dict[str, bytes]()
        names = list(engine.channels.by_name)
        for start in range(0, len(names), _CHANNELS_AT_ONCE):
            some = names[start : start + _CHANNELS_AT_ONCE]
            channels |= checkpoint.save(engine, [name for name in some if name not in channels])
            await asyncio.sleep(0)
        channels = {name: channels[name] for name in names}  # A change of rules goes in this order.
        layouts = checkpoint.layouts(engine)
        return msgpack.encode(structs.replace(self._state, layouts=layouts, channels=channels))

    def _assemble(self, piece: Piece) -> Report | None:
        senders = self._state.senders
        senders[piece.run] = sender = senders.pop(piece.run, None) or Sender()
        if len(senders) > _RUNS_REMEMBERED:
            del senders[next(iter(senders))]
        if piece.number <= sender.number:  # Repeated later than JetStream remembers ids.
            return None
        data = sender.unfinished + piece.data
        sender.number, sender.unfinished = piece.number, b"" if piece.last else data
        return _REPORTS.decode(data) if piece.last else None

    def _take(self, bridge: str, report: Report) -> list[Alarm]:
        engine, bridges = self.monitor.engine, self._state.bridges
        match report:
            case Feed():
                steps = self.monitor.apply(self.monitor.site.prepared(report))
                named = {*report.names, *report.hints, *report.retained}
                bridges.update(dict.fromkeys(engine.channels.by_name.keys() & named, bridge))
                self.arrivals.append(report.arrival)
            case Listened():
                steps = self._pass_time(bridge, report)
            case Configure():
                steps = self._configure(bridge, report)
        for name in engine.registry.removed:
            bridges.pop(name, None)
        engine.registry.removed.clear()
        return steps

    def _tend_site(self, now: float) -> list[Alarm]:
        return [step for given in self.monitor.site.due(now) for step in self.monitor.apply(given)]

    def _pass_time(self, bridge: str, listened: Listened) -> list[Alarm]:
        """Only the bridge that reads a channel can say that it is silent."""
        monitor, now, steps = self.monitor, listened.now, self._tend_site(listened.now)
        if tick := monitor.engine.sweep(now, listened.since):
            lists = tick.silent, tick.woken, tick.filled
            steps += monitor.apply(Tick(now, *(self._read_by(bridge, it) for it in lists)))
        if listened.forget_after is not None:
            idle = monitor.idle(now, listened.since, listened.forget_after)
            channels = monitor.engine.channels
            heard = channels.tracks.rows["heard"]
            unread = self._read_by("", channels.slots)
            gone = [name for name in unread if heard[channels.slots[name]] < now - _HANDOVER]
            gone += self._read_by(bridge, idle.channels if idle else ())
            steps += monitor.apply(Remove(now, gone))
        return steps + monitor.book.unshelve_due(now)

    def _configure(self, bridge: str, given: Configure) -> list[Alarm]:
        monitor, state = self.monitor, self._state
        monitor.engine.registry.most_channels = state.most_channels = given.most_channels
        placement = _placement(given.rules, self._partitions, given.by_line)
        names = sorted(monitor.engine.channels.slots)
        moved = [name for name in names if placement.of(name) != self._number]
        steps = monitor.apply(Remove(given.now, moved))
        if given.rules != state.rules:
            state.rules = given.rules
            steps += monitor.reconfigure(_rules(given.rules), given.now)
        if given.reading and (dropped := monitor.unsubscribed(_reads(given), given.now)):
            state.bridges.update(dict.fromkeys(self._read_by(bridge, dropped.channels), ""))
        return steps

    def _read_by(self, bridge: str, names: Iterable[str]) -> list[str]:
        """Sorted, since a checkpoint does not keep the order of the engine's slots."""
        return sorted(name for name in names if self._state.bridges.get(name) == bridge)


def _reads(given: Configure) -> Callable[[str, str], bool]:
    config = Config.model_validate_json(given.reading or b"{}")
    decoding = Decoding(config.subscriptions, config.limits, config.mqtt.prefix, Drops())
    return lambda topic, name: (
        decoding.reads(topic, name) or any(matches(it, topic) for it in given.plugin_filters)
    )


@lru_cache(maxsize=2)
def _rules(text: bytes) -> Rules:
    return Rules.model_validate_json(text)


@lru_cache(maxsize=1)
def _placement(rules: bytes, partitions: int, by_line: bool) -> Placement:
    return Placement(_rules(rules), partitions, by_line)
