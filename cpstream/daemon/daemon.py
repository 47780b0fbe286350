"""A single daemon: its parts, and the order in which they start and stop."""

import asyncio
import gc
import secrets
import socket
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial
from itertools import count

import structlog

from cpstream.alarms.events import Alarm, Command
from cpstream.config.schema import Config
from cpstream.daemon.backend import DaemonBackend
from cpstream.daemon.bursts import Bursts
from cpstream.daemon.disk import Disk, StoredNotes
from cpstream.daemon.ledger import Ledger
from cpstream.daemon.outbox import Outbox
from cpstream.daemon.pipeline import Pipeline
from cpstream.daemon.waiting import WaitingRoom
from cpstream.outputs.mqtt import Publisher
from cpstream.runtime.intake import Intake
from cpstream.runtime.kernels import Kernels
from cpstream.runtime.pace import Prompt
from cpstream.runtime.process import end_tasks
from cpstream.runtime.service import Service
from cpstream.sources.mqtt.source import MqttSource
from cpstream.store.opening import refusing_to_start
from cpstream.store.store import Commit, Store
from cpstream.web.server import start_server

log = structlog.get_logger()

_NEED_A_RESTART = ("instance", "mqtt", "http", "pool")
_DRAIN = 3.0
_PRUNE_EVERY = 10


class Daemon(Service):
    def __init__(self, config: Config, reread: Callable[[], Config] | None = None) -> None:
        super().__init__(config, reread)
        self.http_address: str | None = None
        self._kernels = Kernels()
        self._bursts: Bursts | None = None
        self._workers: list[asyncio.Task[None]] = []

    async def run(self) -> None:
        """Until `stop`. Raises UserError or StoreError if it cannot start or go on."""
        config = self._config
        async with AsyncExitStack() as opened:
            with refusing_to_start():
                self._disk = Disk(Store(config.state.dir))
                opened.callback(self._disk.close)
                self._assemble()
            server = await start_server(self._backend, config.http)
            opened.push_async_callback(server.close)
            self.http_address = server.address
            log.info("starting", page=f"http://{server.address}/", state=str(config.state.dir))
            if config.cluster.servers:
                log.warning("`cluster` is not used: this is a single daemon")
            await self._serve()

    def unhealthy(self) -> str | None:
        return self._backend.unhealthy()

    async def command(self, command: Command) -> Alarm:
        return await self._backend.command(command)

    def _known_names(self) -> list[str]:
        return self._backend.known_names()

    def _assemble(self) -> None:
        """The parts that need no kernels."""
        config, stats, disk = self._config, self._stats, self._disk
        stats.instance = name = config.instance or _stored_instance(disk.store)
        on_command = self._obey if config.mqtt.commands else None
        self._publisher = publisher = Publisher(config.mqtt, name, on_command, drops=stats.drops)
        self._outbox = Outbox(disk, publisher, stats)
        self._source = MqttSource(
            config,
            name,
            _home(disk.store),
            StoredNotes(disk),
            publisher.publish_once,
            stats.drops,
            stats.plugin_errors,
        )
        self._waiting = WaitingRoom(disk, lambda: self._intake.pause())
        self._intake: Intake = Intake(self._source, self._waiting, self._turns, Prompt(), stats)
        self._backend = DaemonBackend(
            stats, disk, self._source, self._turns, publisher, self._progress
        )

    async def _begin(self) -> None:
        """Samples are stored from the first moment, and tested once the engine is there."""
        config, stats, turns, outbox = self._config, self._stats, self._turns, self._outbox
        await outbox.configure(config, self._tasks)
        await self._intake.configure(config)
        self._intake.start(self._tasks)
        self._start(self._source.when_alone(self._publisher.run), outbox.feed_broker())
        await self._kernels.load()
        with refusing_to_start():
            ledger = await self._disk(Ledger, config, stats.drops)
            self._pipeline = pipeline = Pipeline(
                config,
                ledger,
                self._disk,
                self._source,
                turns,
                stats,
                self._backend.standing,
                outbox,
            )
            self._bursts = pipeline.bursts
            await self._catch_up(pipeline)
        self._backend.attach(pipeline)
        gc.freeze()  # What start-up made stays for good, and need not slow each collection.
        self._workers = self._start(pipeline.pool.run(), self._keep_house(), self._tend_store())
        log.info("running", channels=len(pipeline.monitor.engine.channels.slots))

    async def _catch_up(self, pipeline: Pipeline) -> None:
        """A turn for each batch, so that a stop need not wait for all of them."""
        self._intake.pause()
        await self._turns.take(pipeline.resume)
        while waiting := await self._waiting.first():
            await self._turns.take(partial(pipeline.catch_up, *waiting))
        await self._turns.take(partial(pipeline.configure, self._config))
        self._intake.hand_over(pipeline)

    def _progress(self) -> str:
        step = "recovering and catching up" if self._kernels.loaded else self._kernels.progress()
        return f"{step}; {self._waiting.samples:,} samples are stored, and will be judged"

    async def _finish(self) -> None:
        if self._bursts:
            self._bursts.stop_waiting()
        await end_tasks(self._workers)
        await self._intake.stop()
        if self._bursts:
            await self._bursts.end_process()
        if self._workers:
            await self._turns.take(self._pipeline.save)
        await self._outbox.drain(_DRAIN)
        self._outbox.stop()

    def _fixed(self, config: Config) -> dict[str, object]:
        state = config.state.model_copy(update={"dir": self._config.state.dir})
        return {key: getattr(self._config, key) for key in _NEED_A_RESTART} | {"state": state}

    async def _configure(self, config: Config) -> None:
        await self._intake.configure(config)
        await self._turns.take(lambda _: self._outbox.configure(config, self._tasks))

    async def _tend_store(self) -> None:
        stats = self._stats
        for seconds in count():
            if seconds % _PRUNE_EVERY == 0:
                state = self._config.state
                oldest = time.time() - state.retention
                if lost := await self._disk(Store.prune, oldest, state.max_size):
                    stats.drops.add("outbox_full", "store", "past state.max_size", lost)
            stats.outbox_backlog = await self._disk(Store.backlog)
            stats.store_bytes = await self._disk(Store.size)
            await asyncio.sleep(1)


def _home(store: Store) -> str:
    """Differs for a copy of the store, and after a move."""
    file = store.path.stat()
    return f"{socket.gethostname()} {file.st_dev} {file.st_ino}"


def _stored_instance(store: Store) -> str:
    """The name goes with the state: the broker's session for it holds what the state lacks."""
    if (name := store.meta().get("instance")) is None:
        name = secrets.token_hex(4).encode()
        store.write(Commit(time.time(), 0, meta={"instance": name}))
    return name.decode()
