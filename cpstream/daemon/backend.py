"""The daemon, as the HTTP API and the metrics see it."""

from collections.abc import Callable

from cpstream.alarms.events import Alarm, Command, Event
from cpstream.alarms.maintenance import Window
from cpstream.alarms.pictures import Kept
from cpstream.alarms.standing import Standing
from cpstream.base.errors import UserError
from cpstream.daemon.disk import Disk
from cpstream.daemon.ledger import stored_windows
from cpstream.daemon.pipeline import Pipeline
from cpstream.outputs.mqtt import Publisher
from cpstream.runtime.service import STALLED
from cpstream.runtime.turns import Turns
from cpstream.sources.live import LiveSource
from cpstream.status.backend import ChannelRow, ChannelState, Stats, Trace
from cpstream.status.views import ChannelViews
from cpstream.store.store import Store


class DaemonBackend:
    """It answers from the start; until `attach`, with the stored alarms but no channels."""

    def __init__(
        self,
        stats: Stats,
        disk: Disk,
        source: LiveSource,
        turns: Turns,
        publisher: Publisher,
        progress: Callable[[], str],
    ) -> None:
        self.standing = Standing(disk.store.alarms())
        self._stored = list(stored_windows(disk.store).values())
        self._disk, self._turns, self._progress = disk, turns, progress
        self._stats, self._source, self._publisher = stats, source, publisher
        self._pipeline: Pipeline | None = None
        self._views: ChannelViews | None = None

    def attach(self, pipeline: Pipeline) -> None:
        self._pipeline, self._views = pipeline, ChannelViews(pipeline.monitor)

    def stats(self) -> Stats:
        stats, contact = self._stats, self._source.contact
        stats.connected = contact.connected and self._publisher.connected
        stats.broker_error = contact.error or self._publisher.error
        stats.intake_backlog = self._source.backlog
        if pipeline := self._pipeline:
            engine = pipeline.monitor.engine
            stats.channels, stats.samples = len(engine.channels.slots), engine.accepted
            stats.refit_backlog = pipeline.pool.backlog
            stats.plugin_errors += engine.channels.plugins.errors
            engine.channels.plugins.errors.clear()
        return stats

    def unhealthy(self) -> str | None:
        if self._pipeline is None:
            return None
        if self._turns.failure:
            return str(self._turns.failure)
        if (stalled := self._turns.standstill) > STALLED:
            return f"the pipeline has made no progress for {stalled:.0f} s"
        return None

    def unready(self) -> str | None:
        if self._pipeline is None:
            return self._progress()
        contact = self._source.contact
        return None if contact.listening else contact.error or "waiting for the broker"

    def channel_names(self) -> list[str]:
        return self._views.names() if self._views else []

    def channel_states(self, names: list[str]) -> list[ChannelState]:
        return self._views.states(names) if self._views else []

    def channel_rows(self, names: list[str]) -> list[ChannelRow]:
        return self._views.rows(names) if self._views else []

    def trace(self, name: str, samples: int) -> Trace | None:
        return self._views.trace(name, samples) if self._views else None

    def views(self) -> list[ChannelViews]:
        return [self._views] if self._views else []

    def known_names(self) -> list[str]:
        return self._pipeline.monitor.engine.registry.names() if self._pipeline else []

    def maintenance(self) -> list[Window]:
        return (
            list(self._pipeline.monitor.site.windows.values()) if self._pipeline else self._stored
        )

    async def maintain(self, window: Window) -> None:
        await self._started().maintain(window)

    async def pictures(self, alarm: str) -> list[Kept]:
        return await self._disk(Store.pictures, alarm)

    async def alarms(self) -> list[Alarm]:
        return self.standing.listed()

    async def history(
        self, *, channel: str | None, alarm: str | None, before: int | None, limit: int
    ) -> list[tuple[int, Event]]:
        return await self._disk(Store.history, channel, alarm, before, limit)

    async def command(self, command: Command) -> Alarm:
        return await self._started().command(command)

    def _started(self) -> Pipeline:
        if self._pipeline is None:
            raise UserError("the daemon is still starting; try again shortly")
        return self._pipeline
