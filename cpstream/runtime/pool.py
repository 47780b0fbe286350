"""Refits in other processes: alarms first, one job per channel, and no job can hold up the rest."""

import asyncio
import os
import sys
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress

import structlog
from msgspec import DecodeError, msgpack

from cpstream.config.schema import Pool
from cpstream.engine.engine import Engine
from cpstream.models.job import RefitJob, RefitResult
from cpstream.runtime.worker import LENGTH, Answer, frame

log = structlog.get_logger()

_COMPILE_TIMEOUT = 600.0
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def ask_again(engine: Engine) -> None:
    """Want each refit that an alarm still waits for: its job ended with an earlier process."""
    for name, channel in engine.channels.by_name.items():
        if channel.memory.confirmation and channel.memory.confirmation.asked:
            engine.wanted_refits[name] = True


class RefitProcess:
    """Started by its first job, and again by the next one after it dies or is stopped."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._process: asyncio.subprocess.Process | None = None

    async def refit(self, job: RefitJob) -> RefitResult | str:
        """The result, or else the outcome: `error`, `timeout` or `crashed`."""
        try:
            answer = await self._ask(job)
        except (TypeError, OverflowError) as error:  # An option that cannot be encoded.
            answer = Answer(error=repr(error))
        except (OSError, EOFError, DecodeError) as error:
            await self.stop()
            outcome = "timeout" if isinstance(error, TimeoutError) else "crashed"
            log.warning("refit failed", channel=job.channel, model=job.model, outcome=outcome)
            return outcome
        if answer.result is None:
            log.warning("refit failed", channel=job.channel, model=job.model, error=answer.error)
        return answer.result or "error"

    async def stop(self) -> None:
        if process := self._process:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
            self._process = None

    async def _ask(self, job: RefitJob) -> Answer:
        if self._process is None or self._process.returncode is not None:
            self._process = await asyncio.create_subprocess_exec(
                sys.executable,
                *("-P", "-m", "cpstream.runtime.worker"),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                env=_ONE_THREAD | os.environ,
                process_group=0,  # Ctrl-C is for the daemon, which then stops its workers.
            )
        jobs, answers = self._process.stdin, self._process.stdout
        assert jobs
        assert answers
        jobs.write(frame(job))
        for limit in (_COMPILE_TIMEOUT, self._timeout):
            async with asyncio.timeout(limit):
                header = await answers.readexactly(LENGTH.size)
                data = await answers.readexactly(*LENGTH.unpack(header))
        return msgpack.decode(data, type=Answer)


class RefitPool:
    """The queue holds names, so it is no longer than the list of channels.

    `build` makes the job when its turn comes, from the newest samples. `finish` takes the result
    and says whether it was still current.
    """

    def __init__(
        self,
        settings: Pool,
        outcomes: Counter[tuple[str, str]],
        build: Callable[[str], RefitJob | None],
        finish: Callable[[RefitResult], Awaitable[bool]],
    ) -> None:
        self._settings, self._outcomes = settings, outcomes
        self._build, self._finish = build, finish
        self._urgent: dict[str, None] = {}
        self._periodic: dict[str, None] = {}
        self._running: set[str] = set()
        self._wanted = asyncio.Event()

    @property
    def backlog(self) -> int:
        return len(self._urgent) + len(self._periodic)

    def want(self, channel: str, urgent: bool) -> None:
        if urgent:
            self._periodic.pop(channel, None)
            self._urgent[channel] = None
        elif channel not in self._urgent:
            self._periodic[channel] = None
        self._wanted.set()

    def forget(self, channel: str) -> None:
        self._urgent.pop(channel, None)
        self._periodic.pop(channel, None)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as workers:
            for _ in range(self._settings.workers):
                workers.create_task(self._serve(RefitProcess(self._settings.timeout)))

    async def _serve(self, process: RefitProcess) -> None:
        try:
            while True:
                channel = await self._next()
                self._running.add(channel)
                # A worker may have been killed from outside, and a newer change may only have
                # come between an alarm and its verdict: both deserve one more try.
                if await self._refit(process, channel) in ("crashed", "unanswered"):
                    await self._refit(process, channel)
                self._running.discard(channel)
                self._wanted.set()
                await asyncio.sleep(0)  # A queue of channels that need no job waits for nothing.
        finally:
            await process.stop()

    async def _refit(self, process: RefitProcess, channel: str) -> str | None:
        try:
            job = self._build(channel)
        except Exception as error:
            log.warning("refit failed", channel=channel, error=repr(error))
            self._outcomes["unknown", "error"] += 1
            return "error"
        if job is None:
            return None
        outcome = await process.refit(job)
        if isinstance(outcome, RefitResult):
            outcome = "ok" if await self._finish(outcome) else "outdated"
        self._outcomes[job.model, outcome] += 1
        return "unanswered" if outcome == "outdated" and job.alarm_index is not None else outcome

    async def _next(self) -> str:
        while True:
            for queue in (self._urgent, self._periodic):
                for channel in queue:
                    if channel not in self._running:
                        del queue[channel]
                        return channel
            self._wanted.clear()
            await self._wanted.wait()
