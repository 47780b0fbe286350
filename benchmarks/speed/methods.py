"""The engine and the methods, each beside its peer in this process."""

import asyncio
import statistics
import time
from collections.abc import Callable, Iterator

import numpy as np

import cpstream
from benchmarks.speed.rows import Row
from cpstream.base.drops import Drops
from cpstream.config.channels import Rules
from cpstream.engine.engine import Engine
from cpstream.engine.inputs import Feed, Refitted
from cpstream.engine.warming import compile_kernels
from cpstream.runtime.pool import RefitProcess

CHANNELS = 10_000
RNG = np.random.default_rng(0)


def cpu(work: Callable[[], object], repeats: int = 5) -> float:
    """The median CPU seconds, after one run to warm up."""
    costs = []
    for _ in range(repeats + 1):
        began = time.process_time()
        work()
        costs.append(time.process_time() - began)
    return statistics.median(costs[1:])


class Fed:
    """An engine that takes rows by channel name, as it does in the daemon."""

    def __init__(self, channels: int, **defaults: object) -> None:
        compile_kernels()
        self.engine = Engine(Rules.model_validate({"defaults": defaults}), Drops(), channels)
        self.names = [f"plant/line{at // 100}/tag{at % 100}" for at in range(channels)]
        self._rows = 0

    def feed(self, rows: np.ndarray) -> None:
        for row in rows:
            self._rows += 1
            times = np.full(len(row), float(self._rows))
            self.engine.apply(Feed(times[0], 0.0, self.names, times.tobytes(), row.tobytes()))


def engine() -> Iterator[Row]:
    from river.drift import PageHinkley

    fed = Fed(CHANNELS)
    for _ in range(10):
        fed.feed(RNG.normal(size=(100, CHANNELS)))
    blocks = iter(RNG.normal(size=(5, 256, CHANNELS)))
    ours = cpu(lambda: fed.feed(next(blocks)), 4) / (256 * CHANNELS)
    detectors = {name: PageHinkley() for name in fed.names}
    rows = RNG.normal(size=(40, CHANNELS)).tolist()

    def peer() -> None:
        for row in rows:
            for name, value in zip(fed.names, row, strict=True):
                detectors[name].update(value)

    theirs = cpu(peer) / (40 * CHANNELS)
    yield Row(
        "Engine alone, 10,000 channels interleaved",
        f"{ours * 1e6:.2f} µs a sample",
        f"PageHinkley {theirs * 1e6:.2f} µs: {theirs / ours:.1f} times",
    )


def refits() -> Iterator[Row]:
    """Every job that the engine asks for is done, by a real worker."""
    for age, seconds in zip(("first", "second"), asyncio.run(_refitting(500)), strict=True):
        yield Row(
            f"Fits of models, expectations and relations for 10,000 channels at 1 Hz, {age} hour",
            f"one worker is busy {seconds * CHANNELS / 500 / 3600:.1%} of the time",
        )


async def _refitting(channels: int) -> list[float]:
    fed, worker, hours = Fed(channels), RefitProcess(timeout=120), [0.0, 0.0]
    wanted, warm = fed.engine.wanted_refits, set()
    for minute in range(120):
        fed.feed(RNG.normal(size=(60, channels)))
        while wanted:
            began = time.monotonic()
            if job := fed.engine.refit_job(wanted.popitem()[0]):
                fed.engine.apply(Refitted(await worker.refit(job)))
                hours[minute // 60] += (time.monotonic() - began) * (job.model in warm)
                warm.add(job.model)
    await worker.stop()
    return hours


def counts() -> Iterator[Row]:
    from changepoint_online import Focus, Poisson

    fed = Fed(1000, kind="count")
    blocks = iter(RNG.poisson(1, (6, 500, 1000)).astype(float))
    ours = cpu(lambda: fed.feed(next(blocks))) / 500_000
    focus, some = Focus(Poisson()), RNG.poisson(1, 10_000).tolist()

    def peer() -> None:
        for count in some:
            focus.update(count)
            focus.statistic()

    theirs = cpu(peer) / len(some)
    yield Row(
        "Shiryaev on counts, in the engine, 1,000 channels",
        f"{ours * 1e6:.2f} µs a sample",
        f"Poisson FOCuS {theirs * 1e6:.1f} µs: {theirs / ours:.0f} times",
    )


def offline() -> Iterator[Row]:
    from skchange.detectors import FPOP

    def series(length: int) -> np.ndarray:
        return RNG.normal(size=length) + 3 * (np.arange(length) // 5000 % 2)

    short, long = series(100_000), series(1_000_000)
    ours, longer = (
        cpu(lambda: cpstream.fit(short, "bms"), 9),
        cpu(lambda: cpstream.fit(long, "bms")),
    )
    theirs = cpu(lambda: FPOP().fit(short[:, None]).predict(short[:, None]), 9)
    yield Row(
        "Offline BMS, 100,000 points",
        f"{ours * 1e3:.1f} ms",
        f"FPOP {theirs * 1e3:.1f} ms: {theirs / ours:.1f} times",
    )
    yield Row(
        "Offline BMS, 1,000,000 points",
        f"{longer * 1e3:.0f} ms",
        f"{longer / ours:.1f} times the time for 100,000",
    )
