"""Getting the kernels ready at start-up. `python -m` on this compiles all of them beforehand."""

import asyncio
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

import structlog

from cpstream.base import kernel_cache
from cpstream.engine import warming

log = structlog.get_logger()

_COMPILERS = (
    "from cpstream.engine.warming import compile_kernels; compile_kernels()",
    warming.PROGRAM,
)
_LOG_EVERY = 5.0


class Kernels:
    def __init__(self) -> None:
        self.loaded = False
        self._compiling_since: float | None = None
        self._found = 0

    def progress(self) -> str:
        """Until they are `loaded`."""
        if self._compiling_since is None:
            return "loading kernels"
        done, seconds = kernel_cache.count() - self._found, time.monotonic() - self._compiling_since
        return f"compiling kernels, once, for about a minute: {done} done in {seconds:.0f} s"

    async def load(self) -> None:
        """A first start compiles in other processes, which can be ended at once, and which take
        the compiler's memory with them. If they fail, this one compiles, and shows why.
        """
        if kernel_cache.cache_root() and not kernel_cache.is_complete():
            self._compiling_since, self._found = time.monotonic(), kernel_cache.count()
            async with asyncio.TaskGroup() as tasks:
                busy = compilers = {tasks.create_task(_succeeds(it)) for it in _COMPILERS}
                while busy:
                    log.info(self.progress())
                    _, busy = await asyncio.wait(busy, timeout=_LOG_EVERY)
            if all(it.result() for it in compilers):
                kernel_cache.mark_complete()
        await asyncio.to_thread(warming.compile_kernels)
        self.loaded = True


async def _succeeds(program: str) -> bool:
    quiet = asyncio.subprocess.DEVNULL
    child = await asyncio.create_subprocess_exec(sys.executable, "-P", "-c", program, stderr=quiet)
    try:
        return await child.wait() == 0
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()


if __name__ == "__main__":
    from cpstream.models.refit import warm_up

    asyncio.run(Kernels().load())
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(warm_up, ["arma", "nhpp", "metropolis", "trend"]))
