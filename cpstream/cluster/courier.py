"""Events leave for each destination at least once, through whichever worker has it."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Collection
from contextlib import closing, suppress

from msgspec import msgpack

from cpstream.alarms.events import Alarm
from cpstream.cluster.board import STEPS_AT_ONCE, Board
from cpstream.cluster.leases import Duty, Lease
from cpstream.cluster.link import Stored, Superseded
from cpstream.cluster.records import Head, Told
from cpstream.cluster.streams import Streams, Tail
from cpstream.config.schema import Config
from cpstream.outputs.broker import Broker
from cpstream.outputs.destinations import extra_destinations, feed
from cpstream.outputs.dispatch import Dispatcher
from cpstream.outputs.mqtt import Publisher
from cpstream.outputs.queue import Letter
from cpstream.runtime.process import end_tasks
from cpstream.status.backend import Stats

_PATIENCE = 0.5
_DRAIN = 3.0
_LOOK_EVERY = 5.0
_TOLD = msgpack.Decoder(Told)
_DESTINATIONS = "destinations"
"""The key that names those of the last worker to start."""


class Couriers:
    def __init__(
        self,
        config: Config,
        streams: Streams,
        board: Board,
        stats: Stats,
        on_command: Callable[[str, bytes], Awaitable[None]] | None,
    ) -> None:
        self.publisher: Publisher | None = None
        """While this worker has the broker's duty."""
        self._config, self._streams, self._board, self._stats = config, streams, board, stats
        self._on_command = on_command
        self._extras = extra_destinations(config)
        self._leases: dict[str, Lease] = {}

    def backlog(self) -> dict[str, int]:
        heads = {name: lease.head for name, lease in self._leases.items()}
        return {
            name: self._board.events_after(it.sent) + len(it.held) for name, it in heads.items()
        }

    async def duties(self) -> dict[str, Duty]:
        """Call before taking a partition: a new destination starts with the next event."""
        keys, names = self._streams.keys, ["mqtt", *self._extras]
        duties = {f"destination.{name.encode().hex()}": name for name in names}
        for duty, name in duties.items():
            stored = await keys.last(f"duty.{duty}")
            if stored is None or await self._was_removed(name, stored):
                head = msgpack.encode(Head(sent=(await self._streams.events.state()).last_seq))
                with suppress(Superseded):
                    await keys.append_after(f"duty.{duty}", head, stored.position if stored else 0)
        await keys.append(_DESTINATIONS, msgpack.encode(names))
        return {duty: self._duty(name) for duty, name in duties.items()}

    async def _was_removed(self, name: str, head: Stored) -> bool:
        """Whether the last worker to start was without it, and no earlier one still serves it."""
        listed = await self._streams.keys.last(_DESTINATIONS)
        if listed is None or name in msgpack.decode(listed.data, type=list[str]):
            return False
        owner = msgpack.decode(head.data, type=Head).owner
        return not (owner and await self._streams.workers.last(owner))

    def _duty(self, name: str) -> Duty:
        async def serve(lease: Lease) -> None:
            await lease.write()
            self._leases[name] = lease
            feeding = asyncio.create_task(self._feed(name, lease))
            try:
                while not (feeding.done() or lease.leaving):
                    await asyncio.wait([feeding], timeout=_PATIENCE)
                await asyncio.wait([feeding], timeout=_DRAIN)  # A destination may be down.
                if feeding.done():
                    feeding.result()
            finally:
                del self._leases[name]
                await end_tasks([feeding])

        return serve

    async def _feed(self, name: str, lease: Lease) -> None:
        await self._board.reach(lease.head.sent)
        async with self._streams.events.follow("*", lease.head.sent) as tail:
            queue = _StreamQueue(name, lease, tail, self._streams, self._board, self._stats)
            watching = asyncio.create_task(queue.watch_for_losses())
            try:
                if name == "mqtt":
                    await self._feed_broker(queue)
                else:
                    await feed(name, self._extras[name], queue, self._stats)
            finally:
                await end_tasks([watching])

    async def _feed_broker(self, queue: "_StreamQueue") -> None:
        """Every worker uses the same client id for this. So the broker cuts off one that was
        paused as soon as its successor connects, and takes no outdated list from it.
        """
        config, board, stats = self._config, self._board, self._stats

        async def alarms(channels: Collection[str]) -> list[Alarm]:
            return board.alarms_of(set(channels))

        async def listed() -> set[str]:
            return board.recent_channels() | {alarm.latest.channel for alarm in board.alarms()}

        publisher = Publisher(config.mqtt, config.cluster.name, self._on_command, drops=stats.drops)
        self.publisher, connection = publisher, asyncio.create_task(publisher.run())
        try:
            with closing(Broker(publisher, stats, alarms, listed)) as broker:
                await Dispatcher("mqtt", queue, broker, stats).run()
        finally:
            self.publisher = None
            await end_tasks([connection])


class _StreamQueue:
    """An event's number is that of `Board.history`, and so tells its message's position."""

    def __init__(
        self, name: str, lease: Lease, tail: Tail, streams: Streams, board: Board, stats: Stats
    ) -> None:
        self._name, self._lease, self._tail = name, lease, tail
        self._streams, self._board, self._stats = streams, board, stats
        self._read = lease.head.sent
        self._accounted = lease.head.sent
        """Every message up to here has been read, or counted as lost."""
        self._untaken: deque[Letter] = deque()
        self._unsettled = False

    async def held(self) -> list[Letter]:
        events, numbers, found = self._streams.events, set(self._lease.head.held), []
        for position in sorted({number // STEPS_AT_ONCE for number in numbers}):
            if stored := await events.link.at(events.name, position):
                found += [letter for letter in _letters(stored) if letter.number in numbers]
        if lost := numbers - {letter.number for letter in found}:
            self._lose(len(lost))
            await self.release(lost)
        return found

    async def take(self, most: int, patience: float) -> list[Letter] | None:
        if self._lease.leaving and not self._untaken:
            return None
        if not self._untaken and (found := await self._tail.next(patience)):
            for stored in found:
                self._lose_before(stored.position)
                self._accounted = max(self._accounted, stored.position)
                self._untaken += _letters(stored)
            self._read = found[-1].position
            await self._board.reach(self._read)
            if not (self._untaken or self._unsettled):  # Only the marks of new owners.
                await self.settle()
        letters = [self._untaken.popleft() for _ in range(min(most, len(self._untaken)))]
        self._unsettled |= bool(letters)
        return letters

    async def settle(self, *, hold: Collection[int] = (), before: int | None = None) -> None:
        self._unsettled = before is not None
        if before is None and self._untaken:
            before = self._untaken[0].number
        sent = self._read if before is None else before // STEPS_AT_ONCE - 1
        if hold or sent != self._lease.head.sent:
            await self._lease.write(sent=sent, held=sorted({*self._lease.head.held, *hold}))

    async def release(self, numbers: Collection[int]) -> None:
        await self._lease.write(held=sorted({*self._lease.head.held} - {*numbers}))

    async def watch_for_losses(self) -> None:
        """Nothing is read while a destination is down, which is just when events are lost."""
        while True:
            await asyncio.sleep(_LOOK_EVERY)
            self._lose_before((await self._streams.events.state()).first_seq)

    def _lose_before(self, position: int) -> None:
        if position - 1 > self._accounted:
            self._lose(position - 1 - self._accounted)
            self._accounted = position - 1

    def _lose(self, count: int) -> None:
        self._stats.drops.add("outbox_full", self._name, "past the history's bounds", count)


def _letters(stored: Stored) -> list[Letter]:
    steps = enumerate(_TOLD.decode(stored.data).steps, stored.position * STEPS_AT_ONCE)
    return [
        Letter(number, it.id, it.channel, Alarm.model_validate_json(it.alarm).latest.to_json())
        for number, it in steps
    ]
