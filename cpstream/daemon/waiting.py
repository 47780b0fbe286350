"""The daemon's first `Keeper`: it stores samples while there is no engine yet to test them."""

from collections.abc import Callable

from msgspec import msgpack

from cpstream.config.schema import Config
from cpstream.daemon.disk import Disk, as_meta
from cpstream.engine.inputs import Feed
from cpstream.store.store import Commit, Store


class WaitingRoom:
    """`on_full` is called once they take a quarter of `state.max_size`."""

    def __init__(self, disk: Disk, on_full: Callable[[], None]) -> None:
        self.samples = 0
        """Stored since this process began."""
        self._disk, self._on_full = disk, on_full
        self._room = 0

    async def configure(self, config: Config, now: float) -> None:
        self._room = config.state.max_size // 4 - await self._disk(Store.waiting_bytes)
        self._heed_room()

    async def keep(self, feed: Feed, learned: dict[str, bytes | None], now: float) -> None:
        entry = msgpack.encode(feed)
        commit = Commit(now, 0, meta=as_meta("decoder", learned), waiting=entry)
        await self._disk(Store.write, commit)
        self.samples += len(feed.names)
        self._room -= len(entry)
        self._heed_room()

    async def pass_time(self, now: float, since: float, behind: bool) -> None:
        """Silence raises no alarm meanwhile."""

    async def first(self) -> tuple[int, Feed] | None:
        """It leaves with the commit that names its number as `judged`."""
        found = await self._disk(Store.first_waiting)
        return found and (found[0], msgpack.decode(found[1], type=Feed))

    def _heed_room(self) -> None:
        if self._room <= 0:
            self._on_full()
