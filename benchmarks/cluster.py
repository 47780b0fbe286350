"""A cluster's cost beside a single daemon's on the same live stream, and how soon it recovers.

Run with `python -m benchmarks.cluster [SECONDS]`, on Linux with Mosquitto installed. Three NATS
servers, a bridge, two workers and the daemon run on loopback, with default settings but no refits
and no routines.
"""

import os
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec import json

from tests.cluster.plant import Plant
from tests.support.brokers import Client
from tests.support.daemon import T0
from tests.support.waiting import wait_for

SHAPES = ((250, 20), (500, 1))
"""Topics, and values in each message."""
ROWS_A_SECOND = 4
LEARNING_ROWS = 300
STEPPING = 120
"""Channels that change at each failure: enough to be in every partition."""
_BURSTS = 10


class LivePlant(Plant):
    def __init__(self, folder: Path, topics: int, values: int) -> None:
        super().__init__(folder, STEPPING // values, values, {})
        # A young tag would take the repeated steps as its routine, and stop reporting them.
        self.rules = {"defaults": {"refit": {"model": "off"}, "routine": "off"}}
        self.channels, self.row, self.level = topics * values, 0, 0.0
        self._topics, self._keys = topics, [f"t{at}" for at in range(values)]
        self._burst = 0

    def publish_burst(self, client: Client) -> None:
        for topic in range(self._burst, self._topics, _BURSTS):
            level = self.level if topic < self._lines else 0.0
            values = (level + self._rng.normal(size=len(self._keys))).round(3).tolist()
            message = {"ts": (T0 + self.row) * 1000, **dict(zip(self._keys, values, strict=True))}
            client.publish(f"plant/line{topic}", json.encode(message))
        self._burst = (self._burst + 1) % _BURSTS
        self.row += not self._burst

    def learn(self) -> None:
        for _ in range(LEARNING_ROWS * _BURSTS):
            self.publish_burst(self.client)
        for nodes in ([self.single], self.workers):
            while sum(it.metric("cpstream_samples_total") for it in nodes) < self.sent:
                time.sleep(1)

    @property
    def sent(self) -> int:
        return self.row * self.channels

    def pids(self) -> dict[str, list[int]]:
        parts = {"daemon": [self.single], "workers": self.workers, "bridge": [self.bridge]}
        parts["NATS"] = self.nats.servers
        return {name: [it.process.pid for it in nodes] for name, nodes in parts.items()}

    def cpu_seconds(self) -> dict[str, float]:
        ticks = os.sysconf("SC_CLK_TCK")
        return {name: _stat(pids, 11, 12) / ticks for name, pids in self.pids().items()}

    def memory(self) -> dict[str, int]:
        page = os.sysconf("SC_PAGESIZE")
        return {name: _stat(pids, 21) * page for name, pids in self.pids().items()}


def _stat(pids: list[int], *fields: int) -> int:
    rows = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids]
    return sum(int(row[field]) for row in rows for field in fields)


def report_cost(plant: LivePlant, title: str, work: Callable[[], None]) -> None:
    before, sent = plant.cpu_seconds(), plant.sent
    work()
    samples = plant.sent - sent
    cost = {name: (it - before[name]) / samples for name, it in plant.cpu_seconds().items()}
    whole = sum(cost.values()) - cost["daemon"]
    each = ", ".join(f"{name} {1e6 * seconds:.1f}" for name, seconds in cost.items())
    print(f"  {title}: CPU µs a sample: {each}")
    print(f"    a worker takes {1 / cost['workers']:,.0f} samples per CPU-second;", end=" ")
    print(f"the cluster costs {whole / cost['daemon']:.1f} times the daemon", flush=True)


def report_recovery(plant: LivePlant) -> None:
    def measure(title: str, failure: Callable[[], None]) -> None:
        wait_for(lambda: all(it.metric("cpstream_channels") for it in plant.workers), "shares")
        time.sleep(5)
        began, row = time.monotonic(), plant.row
        failure()
        plant.level = 10.0 - plant.level
        plant.wait_for_events(row)
        print(f"  {title}: every change told after {time.monotonic() - began:.1f} s", flush=True)

    def restart_bridge() -> None:
        plant.bridge.kill()
        plant.bridge.start(wait=False)

    measure("no failure", lambda: None)
    victim = max(plant.workers, key=lambda it: "connected to the broker" in it.log)
    measure("a worker killed", victim.kill)
    sleeper = plant.workers[plant.workers[0] is victim]
    victim.start()
    measure("a worker paused", lambda: sleeper.process.send_signal(signal.SIGSTOP))
    sleeper.process.send_signal(signal.SIGCONT)
    measure("the bridge killed and started again", restart_bridge)
    measure("the leader of the samples' stream killed", plant.nats.leader("cpstream-inputs").kill)


def main(seconds: float) -> None:
    for topics, values in SHAPES:
        with TemporaryDirectory() as folder, LivePlant(Path(folder), topics, values) as plant:
            plant.open()
            rate = plant.channels * ROWS_A_SECOND
            print(f"{plant.channels:,} channels, {values} to a message, {rate:,} samples a second")
            empty = plant.memory()
            report_cost(plant, "catching up", plant.learn)
            with plant.publishing(plant.publish_burst, 1 / ROWS_A_SECOND / _BURSTS):
                report_cost(plant, "live", lambda: time.sleep(seconds))
                if values > 1:
                    full = plant.memory()
                    for name in ("daemon", "workers"):
                        grown = (full[name] - empty[name]) / plant.channels / 1000
                        print(f"  memory of the {name}: {grown:.0f} kB a channel")
                    report_recovery(plant)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 90.0)
