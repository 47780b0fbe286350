"""Stored events leave for each destination at least once. None waits for another."""

import asyncio
from collections.abc import Collection
from contextlib import closing, suppress
from functools import partial

from cpstream.config.schema import Config
from cpstream.daemon.disk import Disk
from cpstream.outputs.broker import Broker
from cpstream.outputs.destinations import Extra, extra_destinations, feed
from cpstream.outputs.dispatch import Dispatcher
from cpstream.outputs.mqtt import Publisher
from cpstream.outputs.queue import Letter
from cpstream.status.backend import Stats
from cpstream.store.store import Store

_LONGEST_FLUSH = 0.005


class Outbox:
    def __init__(self, disk: Disk, publisher: Publisher, stats: Stats) -> None:
        self._disk, self.publisher, self._stats = disk, publisher, stats
        self._queues = {"mqtt": _StoredQueue(disk, "mqtt")}
        self._extras: dict[str, tuple[Extra, asyncio.Task[None]]] = {}
        self._broker_fed = asyncio.Event()

    def wake(self) -> None:
        for queue in self._queues.values():
            queue.idle.clear()
            queue.stirred.set()

    async def flush(self) -> None:
        """Leave the event loop to the broker's events for a moment.

        They take a dozen turns of it to get out, and under load each turn would wait for a batch.
        """
        queue = self._queues["mqtt"]
        if self.publisher.connected:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LONGEST_FLUSH):
                    await queue.idle.wait()

    async def configure(self, config: Config, tasks: asyncio.TaskGroup) -> None:
        """Start and stop the destinations besides the broker."""
        wanted = extra_destinations(config)
        for name, (extra, task) in list(self._extras.items()):
            if wanted.get(name) != extra:
                task.cancel()
                del self._extras[name], self._queues[name]
        await self._disk(Store.set_destinations, ["mqtt", *wanted])
        for name in wanted.keys() - self._extras.keys():
            self._queues[name] = queue = _StoredQueue(self._disk, name)
            task = tasks.create_task(feed(name, wanted[name], queue, self._stats))
            self._extras[name] = (wanted[name], task)

    async def feed_broker(self) -> None:
        alarms = partial(self._disk, Store.alarms)
        listed = partial(self._disk, Store.listed_channels)
        with closing(Broker(self.publisher, self._stats, alarms, listed)) as broker:
            await Dispatcher("mqtt", self._queues["mqtt"], broker, self._stats).run()
        self._broker_fed.set()

    async def drain(self, patience: float) -> None:
        """Before stopping: give a connected broker and the others a moment for what is pending."""
        for queue in self._queues.values():
            queue.closing = True
        self.wake()
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                if self.publisher.connected:
                    await self._broker_fed.wait()
                if self._extras:
                    await asyncio.wait([task for _, task in self._extras.values()])

    def stop(self) -> None:
        for _, task in self._extras.values():
            task.cancel()


class _StoredQueue:
    def __init__(self, disk: Disk, destination: str) -> None:
        self.stirred = asyncio.Event()
        """Set while there may be more to take."""
        self.stirred.set()
        self.idle = asyncio.Event()
        """Set while its destination waits for more."""
        self.closing = False
        self._disk, self._destination = disk, destination
        self._taken = 0

    async def held(self) -> list[Letter]:
        return await self._disk(Store.held, self._destination)

    async def take(self, most: int, patience: float) -> list[Letter] | None:
        if patience and not self.stirred.is_set():
            self.idle.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):  # Python 3.11's wait_for can swallow a stop.
                await self.stirred.wait()
        closing, letters = self.closing, []
        if closing or self.stirred.is_set():
            self.stirred.clear()
            letters = await self._disk(Store.unsent, self._destination, most, self._taken)
        if not letters:
            return None if closing else []
        self._taken = letters[-1].number
        if closing or len(letters) == most:
            self.stirred.set()
        return letters

    async def settle(self, *, hold: Collection[int] = (), before: int | None = None) -> None:
        sent = self._taken if before is None else before - 1
        await self._disk(Store.mark_sent, self._destination, sent, hold)

    async def release(self, numbers: Collection[int]) -> None:
        await self._disk(Store.release, self._destination, numbers)
