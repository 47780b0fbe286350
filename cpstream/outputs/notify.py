"""Telling people of new alarms through Apprise: soon, by incident, and not too often."""

import asyncio
import math
import re
import threading
import time
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import structlog

from cpstream.base.errors import import_extra
from cpstream.base.patterns import matches
from cpstream.config.notify import Notify
from cpstream.outputs.notices import SEVERITIES, News, Notice, notice_of, rank
from cpstream.outputs.queue import Letter, Queue
from cpstream.status.backend import Refused, Stats

log = structlog.get_logger()

_GATHER = 4.0
"""Seconds for which an incident's first alarm waits for the others."""
_FOLLOW_UP = 120.0
"""And for which later ones wait, unless they are more severe."""
_BURST, _EARNED_EVERY = 5, 120.0
"""So many messages may go at once, and after that one in so many seconds."""
_MOST_APART = 3
"""More incidents than this at one time share a message."""
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 60.0
_MOST_INCIDENTS = 1000
_MOST_UNTOLD = 20_000
"""Further alarms wait in the queue."""
_AT_ONCE = 500
_PATIENCE = 0.25
_TIMEOUT = 60.0
_TYPES = {"info": "info", "warning": "warning", "critical": "failure"}
_ONLY_SOME = "the service refused some of the URL's recipients, and the others have the message"
"""Not tried again, since each try would repeat it to those others."""


@dataclass(frozen=True, slots=True)
class Recipient:
    settings: Notify
    page: str

    def send(self, notice: Notice) -> str | None:
        """Blocks. Says what went wrong in our own words, since Apprise's can quote the URL."""
        try:
            service = self.settings.service()
            reached = _note_deliveries(service)
            room = service.body_maxlen - (0 if service.title_maxlen else len(notice.title) + 2)
            apprise = import_extra("apprise", "notify").Apprise(service)
            result = apprise.notify(
                notice.body(room), notice.title, _TYPES[notice.severity], "text", timeout=_TIMEOUT
            )
            said = " ".join(entry.message for entry in result.logs())
        except Exception as error:
            return f"Apprise failed ({type(error).__name__})"
        if result:
            return None
        if reached or re.search("SMTP recipient .* was refused", said):
            return _ONLY_SOME
        if status := re.search(r"error=([1-5][0-9]{2})\b", said):
            return f"the service answered with HTTP {status[1]}"
        if "connection error" in said.lower():
            return "the service could not be reached, or refused the login"
        return "the service did not take the message"


def _note_deliveries(service: Any) -> list[object]:
    """A list that gains each recipient who takes the message, which Apprise's result leaves out."""
    reached, mark = list[object](), service.mark_delivered

    def note(key: object, per_message: bool = False) -> None:
        if not per_message:  # Such as an icon.
            reached.append(key)
        mark(key, per_message)

    service.mark_delivered = note
    return reached


class Notifier:
    """Its place in the queue stays before the oldest alarm that has not been tried.

    Those that have failed are held, so that the place can pass them.
    """

    def __init__(self, name: str, queue: Queue, recipient: Recipient, stats: Stats) -> None:
        self._name, self._queue, self._recipient, self._stats = name, queue, recipient, stats
        self._news: dict[str, News] = {}
        """By alarm."""
        self._held: set[int] = set()
        self._told: dict[str, int] = {}
        """The highest severity told of each recent incident."""
        self._due, self._pause = math.inf, 0.0
        self._paid_until = 0.0
        """When the messages sent so far will all have been earned."""

    async def run(self) -> None:
        try:
            for letter in await self._queue.held():
                self._held.add(letter.number)
                self._note(letter, failures=1)
            await self._settle()
            while (letters := await self._take()) is not None:
                for letter in letters:
                    self._note(letter)
                if time.monotonic() >= self._due and self._allowance():
                    await self._tell()
                elif letters:
                    await self._settle()
            await self._tell()
        finally:
            self._stats.refused.pop(self._name, None)

    async def _take(self) -> list[Letter] | None:
        if len(self._news) < _MOST_UNTOLD:
            return await self._queue.take(_AT_ONCE, _PATIENCE)
        await asyncio.sleep(_PATIENCE)
        return []

    def _note(self, letter: Letter, failures: int = 0) -> None:
        settings = self._recipient.settings
        if not matches(settings.match, letter.channel):
            return
        event = letter.event()
        if event.event == "cleared" and event.id in self._news:
            self._news[event.id].cleared = letter.number
        if event.event != "raised" or rank(event) < SEVERITIES.index(settings.severity):
            return
        self._news.setdefault(event.id, News(event, letter.number, failures=failures))
        wait = _GATHER if rank(event) > self._told.get(event.incident, -1) else _FOLLOW_UP
        self._due = min(self._due, time.monotonic() + wait)

    def _allowance(self) -> int:
        owed = max(self._paid_until - time.monotonic(), 0) / _EARNED_EVERY
        return max(_BURST - math.ceil(owed), 0)

    async def _tell(self) -> None:
        """What has failed goes apart, so that an alarm that can never pass blocks no other."""
        failed = sorted(self._failed(), key=lambda it: it.failures)
        for news in self._messages([it for it in self._news.values() if not it.failures]):
            await self._send(news)
        for news in self._messages(failed):
            while news and not await self._send(news):
                del news[len(news) // 2 :]  # What has failed most often is likeliest the cause.
        if self._news:
            self._pause = min(max(2 * self._pause, _FIRST_PAUSE), _LONGEST_PAUSE)
            self._due = time.monotonic() + self._pause
        else:
            self._due, self._pause = math.inf, 0.0
            self._stats.refused.pop(self._name, None)
        await self._settle()

    def _failed(self) -> list[News]:
        return [it for it in self._news.values() if it.failures]

    def _messages(self, news: list[News]) -> list[list[News]]:
        incidents: dict[str, list[News]] = {}
        for each in news:
            incidents.setdefault(each.event.incident, []).append(each)
        apart = len(incidents) <= min(_MOST_APART, self._allowance())
        return list(incidents.values()) if apart else [news]

    async def _send(self, news: list[News]) -> bool:
        """Returns whether they have been told."""
        notice = notice_of(news, self._told, self._recipient.page)
        cause, channel = await _send_on_a_thread(self._recipient, notice), news[0].event.channel
        if cause == _ONLY_SOME:
            self._stats.drops.add("sink_rejected", channel, f"{self._name}: {cause}")
        elif cause:
            if not (self._name in self._stats.refused and news[0].failures):
                log.error("a notification failed, and is kept", destination=self._name, cause=cause)
            for each in news:
                each.failures += 1
            self._stats.refused[self._name] = Refused(len(self._failed()), channel, cause)
            return False
        self._paid_until = max(self._paid_until, time.monotonic()) + _EARNED_EVERY
        for event in (each.event for each in news):
            del self._news[event.id]
            self._told[event.incident] = max(rank(event), self._told.pop(event.incident, 0))
            if len(self._told) > _MOST_INCIDENTS:
                del self._told[next(iter(self._told))]
        await self._settle()
        return True

    async def _settle(self) -> None:
        held = {number for it in self._failed() for number in (it.number, it.cleared) if number}
        untried = next((it.number for it in self._news.values() if not it.failures), None)
        await self._queue.settle(hold=held - self._held, before=untried)
        if told := self._held - held:
            await self._queue.release(told)
        self._held = held


async def _send_on_a_thread(recipient: Recipient, notice: Notice) -> str | None:
    """Not asyncio's own, for which a stop would have to wait."""
    outcome: Future[str | None] = Future()
    outcome.set_running_or_notify_cancel()
    threading.Thread(target=lambda: outcome.set_result(recipient.send(notice)), daemon=True).start()
    return await asyncio.wrap_future(outcome)
