"""The routes under /api/v1/maintenance."""

import asyncio
import time

import structlog
from aiohttp import web
from pydantic import Field

from cpstream.alarms.maintenance import MOST_WINDOWS, Request
from cpstream.base.errors import UserError
from cpstream.base.patterns import matches
from cpstream.base.settings import Settings
from cpstream.status.backend import Backend, rules_in_force
from cpstream.status.unmatched import nearest_name
from cpstream.web.replies import Refusal, json_reply
from cpstream.web.requests import Query, read_body, read_start

log = structlog.get_logger()


class _Ending(Settings):
    id: str
    by: str | None = Field(default=None, max_length=200)
    note: str | None = Field(default=None, max_length=2000)


class MaintenanceApi:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/v1/maintenance", self._list),
            web.post("/api/v1/maintenance", self._start),
            web.post("/api/v1/maintenance/{id}/end", self._end),
        ]

    async def _list(self, request: web.Request) -> web.Response:
        Query(request)
        zone = rules_in_force(self._backend).timezone
        return json_reply({"maintenance": listed_windows(self._backend), "timezone": zone})

    async def _start(self, request: web.Request) -> web.Response:
        backend, asked, now = self._backend, await read_body(request, Request), time.time()
        if len(listed_windows(backend)) >= MOST_WINDOWS:
            raise UserError(f"{MOST_WINDOWS} maintenance windows are the most; end some first")
        zone = rules_in_force(backend).timezone
        window = asked.window(read_start("at", asked.at, zone, now) if asked.at else now, now)
        await backend.maintain(window)
        listed = window.listed(now)
        log.info("maintenance is set", **listed)
        fit: dict[str, object] = {"channels": None, "nearest": None}
        if not backend.stats().cluster:
            fit = await asyncio.to_thread(_fit, window.match, backend.channel_names())
        return json_reply(listed | fit)

    async def _end(self, request: web.Request) -> web.Response:
        ending, now = await read_body(request, _Ending), time.time()
        for window in self._backend.maintenance():
            if window.id == ending.id and window.ends_at > now:
                await self._backend.maintain(ended := window.ended(now))
                log.info("maintenance is ended", match=ended.match, **ending.model_dump())
                return json_reply(ended.listed(now))
        raise Refusal(404, f"no maintenance has the id {ending.id!r}")


def listed_windows(backend: Backend) -> list[dict[str, object]]:
    now = time.time()
    windows = sorted(backend.maintenance(), key=lambda it: it.starts_at)
    return [it.listed(now) for it in windows if it.ends_at > now]


def _fit(pattern: str, names: list[str]) -> dict[str, object]:
    count = sum(matches(pattern, name) for name in names)
    return {"channels": count, "nearest": None if count else nearest_name(pattern, names)}
