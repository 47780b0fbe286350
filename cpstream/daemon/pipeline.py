"""The daemon's `Keeper`: each input is applied to the monitor, and committed with its events."""

import hashlib
import time
from collections.abc import Iterator
from functools import partial

from msgspec import msgpack

from cpstream.alarms.events import Alarm, Command, UnknownAlarm
from cpstream.alarms.maintenance import Window
from cpstream.alarms.standing import Standing
from cpstream.base.errors import UserError
from cpstream.config.schema import Config
from cpstream.daemon.bursts import Bursts
from cpstream.daemon.disk import Disk, as_meta
from cpstream.daemon.ledger import Ledger
from cpstream.daemon.outbox import Outbox
from cpstream.engine.inputs import Feed, Input, Refitted, Remove, Tick
from cpstream.models.job import RefitResult
from cpstream.runtime.pool import RefitPool, ask_again
from cpstream.runtime.tally import tally_events, tally_latency
from cpstream.runtime.turns import Turns
from cpstream.sources.live import LiveSource
from cpstream.status.backend import Stats
from cpstream.store.store import Commit, Store

_FORGET_EVERY = 5.0
_CHANNELS_PER_TICK = 2000
"""When a whole site falls silent, the rest wait for the next tick."""
_FILLS_PER_TICK = 200
_LONGEST_SAVE = 5.0
"""Seconds. Docker kills a container ten seconds after asking it to stop."""


class Pipeline:
    def __init__(
        self,
        config: Config,
        ledger: Ledger,
        disk: Disk,
        source: LiveSource,
        turns: Turns,
        stats: Stats,
        standing: Standing,
        outbox: Outbox,
    ) -> None:
        self.monitor = ledger.monitor
        self.pool = RefitPool(
            config.pool, stats.refits, self.monitor.engine.refit_job, self._refitted
        )
        self.bursts = Bursts(self.monitor.engine, self._apply, config.pool.timeout, stats.refits)
        self._config, self._ledger, self._disk, self._source = config, ledger, disk, source
        self._turns, self._stats, self._standing, self._outbox = turns, stats, standing, outbox
        self._forgot = time.time()

    async def resume(self, now: float) -> None:
        """The first turn after recovery."""
        steps = self.monitor.reconcile(now)
        ask_again(self.monitor.engine)
        await self._commit(None, steps, now)
        await self._tend_site(now)
        await self._take_rules(self._config, now)

    async def catch_up(self, number: int, feed: Feed, now: float) -> None:
        """Process what has been in the waiting room under that number."""
        commit = await self._process(feed, now)
        commit.judged = number
        await self._write(commit)

    async def configure(self, config: Config, now: float) -> None:
        await self._take_rules(config, now)
        described = config.model_dump_json(include={"subscriptions"}, exclude_unset=True)
        digest = hashlib.sha256(described.encode()).digest()
        if digest != (await self._disk(Store.meta)).get("subscriptions"):
            gone = self.monitor.unsubscribed(self._source.reads, now)
            commit = self._ledger.commit(gone, self.monitor.apply(gone) if gone else [], now)
            commit.meta["subscriptions"] = digest
            await self._write(commit)

    async def keep(self, feed: Feed, learned: dict[str, bytes | None], now: float) -> None:
        commit = await self._process(feed, now)
        commit.meta |= as_meta("decoder", learned)
        await self._write(commit)
        tally_latency(self._stats, feed.arrival)
        if commit.steps:
            await self._outbox.flush()

    async def pass_time(self, now: float, since: float, behind: bool) -> None:
        await self.bursts.end_process(if_unused=True)
        await self._tend_site(now)
        for given in () if behind else self._fallen_due(now, since):
            await self._commit(given, self.monitor.apply(given), now)
        steps = self.monitor.book.unshelve_due(now)
        if steps or self._ledger.owes_commit or self._ledger.checkpoint_due(now):
            await self._commit(None, steps, now)

    async def command(self, command: Command) -> Alarm:
        return await self._turns.take(partial(self._obey, command), (UnknownAlarm, UserError))

    async def maintain(self, window: Window) -> None:
        await self._turns.take(partial(self._plan, window))

    async def save(self, now: float) -> None:
        """As many channels as there is time for. The next start repeats the rest's journal."""
        until = time.monotonic() + _LONGEST_SAVE
        for commit in self._ledger.checkpoint(now):
            await self._write(commit)
            if time.monotonic() > until:
                return

    async def _process(self, feed: Feed, now: float) -> Commit:
        await self.bursts.take(self.monitor.site.prepared(feed))
        return self._ledger.commit(None, [], now)

    def _apply(self, given: Input) -> None:
        self._ledger.defer(given, self.monitor.apply(given))

    async def _take_rules(self, config: Config, now: float) -> None:
        for commit in self._ledger.reconfigure(config, now):
            await self._write(commit)
        self._config = config

    def _fallen_due(self, now: float, since: float) -> Iterator[Input]:
        """Silence is a sensor's only while the source can be heard."""
        tick, most = self.monitor.engine.sweep(now, since), _CHANNELS_PER_TICK
        if tick and self._source.is_answering():
            yield Tick(now, tick.silent[:most], tick.woken[:most], tick.filled[:_FILLS_PER_TICK])
        if not 0 <= now - self._forgot < _FORGET_EVERY:
            self._forgot = now
            if idle := self.monitor.idle(now, since, self._config.limits.forget_after):
                yield Remove(now, idle.channels[:most])

    async def _obey(self, command: Command, now: float) -> Alarm:
        alarm = self.monitor.subject(command)
        given, steps = self.monitor.command(command, now)
        await self._commit(given, steps, now)
        return steps[-1] if steps else alarm

    async def _plan(self, window: Window, now: float) -> None:
        windows = self.monitor.site.windows
        windows[window.id] = window
        commit = self._ledger.commit(None, [], now)
        commit.meta["maintenance"] = msgpack.encode(windows)
        await self._write(commit)
        await self._tend_site(now)

    async def _tend_site(self, now: float) -> None:
        for given in self.monitor.site.due(now):
            await self._commit(given, self.monitor.apply(given), now)

    async def _refitted(self, result: RefitResult) -> bool:
        return await self._turns.take(partial(self._apply_refit, result))

    async def _apply_refit(self, result: RefitResult, now: float) -> bool:
        """The result goes into the next commit, unless it has news and no other is to follow."""
        if current := self.monitor.engine.is_current(result):
            given = Refitted(result)
            self._ledger.defer(given, steps := self.monitor.apply(given))
            if steps and not self.pool.backlog:
                await self._commit(None, [], now)
        return current

    async def _commit(self, given: Input | None, steps: list[Alarm], now: float) -> None:
        await self._write(self._ledger.commit(given, steps, now))

    async def _write(self, commit: Commit) -> None:
        await self._disk(Store.write, commit)
        self._turns.note_progress()
        engine = self.monitor.engine
        for name, urgent in engine.wanted_refits.items():
            self.pool.want(name, urgent)
        engine.wanted_refits.clear()
        for name, state in commit.channels.items():
            if state is None:
                self.pool.forget(name)
        if commit.steps:
            self._standing.update(commit.steps)
            self._outbox.wake()
            tally_events(self._stats, commit.steps)
