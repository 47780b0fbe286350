"""The routes that look back: a channel's history, one alarm, the log of alarms, and the report."""

import asyncio
import time
from functools import cache
from typing import get_args

import msgspec
from aiohttp import web

from cpstream.alarms.events import time_text
from cpstream.alarms.pictures import joined
from cpstream.config.channels import Severity
from cpstream.status.backend import Backend, rules_in_force
from cpstream.status.logbook import Choice, Entry, Logbook, as_csv
from cpstream.status.report import report
from cpstream.web.replies import Refusal, json_reply
from cpstream.web.requests import LARGEST_PAGE, PAGE, Query

_MOST_ALARMS = 20_000
_FILTERS = ("line", "severity", "q", "from", "to")


class PastApi:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._logbook, self._read_to, self._reading = Logbook(), -1, asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/v1/history", self._history),
            web.get("/api/v1/alarms/{id}", self._alarm),
            web.get("/api/v1/log", self._log),
            web.get("/api/v1/report", self._report),
        ]

    async def _history(self, request: web.Request) -> web.Response:
        query = Query(request, "channel", "from", "to", "points")
        most = query.number("points", 1, LARGEST_PAGE) or PAGE
        span = query.span(rules_in_force(self._backend).timezone)
        if (name := query.text("channel")) is None:
            raise Refusal(400, "name the channel: /api/v1/history?channel=NAME")
        for views in self._backend.views():
            if name in views:
                points = [
                    {"time": time_text(at), "mean": mean, "min": least, "max": greatest}
                    for at, mean, least, greatest in views.history(name, *span, most).tolist()
                ]
                return json_reply({"points": points})
        where = " on this node" if self._backend.stats().cluster else ""
        raise Refusal(404, f"no channel{where} is named {name!r}")

    async def _alarm(self, request: web.Request) -> web.Response:
        Query(request)
        backend, id = self._backend, request.match_info["id"]
        found = await backend.history(channel=None, alarm=id, before=None, limit=PAGE)
        events = [event for _, event in found]
        active = next((it for it in await backend.alarms() if it.latest.id == id), None)
        if active and not events:
            events = [active.latest]
        if not events:
            raise Refusal(404, f"no alarm with the id {id!r} is kept")
        pictures = [
            {"sequence": sequence, "first_index": it.first_index, "noise": it.noise}
            | dict(zip(("times", "values", "low", "high"), it.rows().tolist(), strict=True))
            for sequence, it in joined(await backend.pictures(id)).items()
        ]
        told = [msgspec.Raw(event.to_json()) for event in events]
        return json_reply(
            {"active": active and active.listed(), "events": told, "pictures": pictures}
        )

    async def _log(self, request: web.Request) -> web.Response:
        query = Query(request, *_FILTERS, "format", "offset", "limit")
        choice, form = self._choice(query), query.choice("format", ("json", "csv"))
        entries = await self._entries()
        chosen = await asyncio.to_thread(choice.of, entries)
        if form == "csv":
            text = await asyncio.to_thread(as_csv, chosen, rules_in_force(self._backend).timezone)
            headers = {"Content-Disposition": 'attachment; filename="alarms.csv"'}
            return web.Response(text=text, content_type="text/csv", headers=headers)
        page, following = query.page(chosen)
        return json_reply(
            {
                "alarms": [it.listed() for it in page],
                "count": len(chosen),
                "lines": sorted({it.line for it in entries})[:PAGE],
                "next": following,
            }
        )

    async def _report(self, request: web.Request) -> web.Response:
        choice, entries = self._choice(Query(request, *_FILTERS)), await self._entries()
        backend, now = self._backend, time.time()
        began = backend.stats().started if len(entries) < _MOST_ALARMS else now
        rules = rules_in_force(backend)
        return json_reply(await asyncio.to_thread(report, entries, choice, rules, began, now))

    def _choice(self, query: Query) -> Choice:
        return Choice(
            query.text("line") or None,
            query.choice("severity", get_args(Severity)) or None,
            query.text("q") or "",
            *query.span(rules_in_force(self._backend).timezone),
        )

    async def _entries(self) -> list[Entry]:
        """A client that gives up must not leave the logbook half read."""
        return await asyncio.shield(self._catch_up())

    async def _catch_up(self) -> list[Entry]:
        """Only the events that are new since the last request are read."""
        backend, rules, logbook = self._backend, rules_in_force(self._backend), self._logbook
        line_of = cache(lambda name: rules.merged(rules.matching(name)).line_of(name))
        async with self._reading:
            before, newest, most = None, self._read_to, len(logbook.entries) + _MOST_ALARMS
            limit = 16
            while len(logbook.entries) < most:
                page = await backend.history(channel=None, alarm=None, before=before, limit=limit)
                fresh = [(number, event) for number, event in page if number > self._read_to]
                for number, event in fresh:
                    logbook.add(event, line_of(event.channel))
                    before, newest = number, max(newest, number)
                if len(fresh) < limit:
                    break
                limit = PAGE
                await asyncio.sleep(0)
            self._read_to = newest
            logbook.stand(await backend.alarms())
            logbook.keep_latest(_MOST_ALARMS)
            return list(logbook.entries.values())
