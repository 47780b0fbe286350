"""Samples that come much faster than they were measured wait for their refits, as in a replay.

Otherwise a burst would be over before its first refit had finished. Its batches are applied in
parts, with each refit's result between two of them, and the journal holds them in that order.
"""

import asyncio
import math
import struct
import time
from collections import Counter
from collections.abc import Callable

import structlog

from cpstream.engine.engine import Engine
from cpstream.engine.inputs import Due, Feed, Input, Refitted
from cpstream.learn.relations import KEY
from cpstream.models.job import RefitResult
from cpstream.runtime.pool import RefitProcess

log = structlog.get_logger()

_MOST_ALLOWANCE = 10.0
"""Seconds for which one batch can wait. It covers the start of a process on a busy machine."""
_PER_SAMPLE, _OF_THEIR_SPAN = 0.002, 0.1
"""Samples add to the allowance: so many seconds each, or this share of the time that the site takes
to measure as many, if that is less."""
_REST = 60.0
"""Seconds without waiting once the allowance is spent. An unused process is kept as long."""


class Bursts:
    """Its refits have a process of their own, so that they never queue behind the pool's."""

    def __init__(
        self,
        engine: Engine,
        apply: Callable[[Input], None],
        timeout: float,
        outcomes: Counter[tuple[str, str]],
    ) -> None:
        self._engine, self._apply, self._outcomes = engine, apply, outcomes
        self._process = RefitProcess(timeout)
        self._allowance = _MOST_ALLOWANCE
        self._resting_until = self._used_at = 0.0
        self._waiting: asyncio.Timeout | None = None

    async def take(self, feed: Feed) -> None:
        """Apply all of it, within a turn."""
        self._add_allowance(len(feed.names))
        if time.monotonic() < self._resting_until or not self._engine.has_burst(feed.names):
            self._apply(feed)
            return
        start, deadline = 0, time.monotonic() + self._allowance
        while start < len(feed.names):
            await self._refit_before(feed, start, deadline)
            going_on = self._resting_until <= time.monotonic() < deadline
            stop = self._next_stop(feed.names, start) if going_on else len(feed.names)
            self._apply(feed.part(start, stop))
            start = stop
        self._allowance = deadline - time.monotonic()
        if self._allowance <= 0:
            log.warning("refits are too slow for a burst, which goes on without them")
            self._allowance = _MOST_ALLOWANCE
            self._resting_until = max(self._resting_until, time.monotonic() + _REST)

    def stop_waiting(self) -> None:
        """For good, and also for the refit under way."""
        self._resting_until = math.inf
        if self._waiting and not self._waiting.expired():
            self._waiting.reschedule(0)

    async def end_process(self, *, if_unused: bool = False) -> None:
        if not if_unused or time.monotonic() - self._used_at > _REST:
            await self._process.stop()

    def _add_allowance(self, samples: int) -> None:
        if self._allowance < _MOST_ALLOWANCE and (rate := self._engine.channels.usual_rate()):
            earned = samples * min(_PER_SAMPLE, _OF_THEIR_SPAN / rate)
            self._allowance = min(self._allowance + earned, _MOST_ALLOWANCE)

    def _next_stop(self, names: list[str], start: int) -> int:
        """The first position after `start` before which a refit may be due."""
        room: dict[str, int] = {}
        for at in range(start, len(names)):
            name = names[at]
            left = room[name] if name in room else self._engine.samples_before_refit(name)
            if left <= 0 and at > start:
                return at
            room[name] = left - 1
        return len(names)

    async def _refit_before(self, feed: Feed, at: int, deadline: float) -> None:
        """Run the refits that are due before that sample. What is left over goes to the pool."""
        name, wanted = feed.names[at], self._engine.wanted_refits
        (stamp,) = struct.unpack_from("<d", feed.times, 8 * at)
        for _ in range(2):  # See `Due`.
            if self._engine.samples_before_refit(name):
                return
            self._apply(Due(name, feed.arrival if math.isnan(stamp) else stamp))
            for key in filter(wanted.__contains__, (KEY + name, name)):
                if not self._resting_until <= time.monotonic() < deadline:
                    return
                urgent = wanted.pop(key)
                if not await self._refit(key, deadline):
                    wanted[key] = urgent

    async def _refit(self, key: str, deadline: float) -> bool:
        """False if the pool should try it again."""
        try:
            job = self._engine.refit_job(key)
        except Exception:
            return False  # The pool reports it.
        if job is None:
            return True
        try:
            async with asyncio.timeout(deadline - time.monotonic()) as self._waiting:
                outcome = await self._process.refit(job)
        except TimeoutError:
            self._waiting = None
            await self._process.stop()
            return False
        self._waiting, self._used_at = None, time.monotonic()
        if isinstance(result := outcome, RefitResult):
            outcome = "ok" if self._engine.is_current(result) else "outdated"
            self._apply(Refitted(result))
        self._outcomes[job.model, str(outcome)] += 1
        return outcome != "crashed"
