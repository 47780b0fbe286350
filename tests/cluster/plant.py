"""A cluster and a single daemon on the same stream, in which every channel keeps changing."""

import json
import threading
import time
from contextlib import ExitStack, contextmanager
from itertools import count

import numpy as np

from tests.cluster.site import Nats, Node
from tests.support.brokers import Client, Mosquitto
from tests.support.daemon import T0, Daemon
from tests.support.waiting import wait_for

ROWS = 300
"""In each round. The level changes at the middle."""
RULES = {
    "defaults": {
        "refit": {"model": "off"},
        "routine": "off",
        "changes": ["level"],
        "false_alarm_every": 10**8,
    },
    "rules": [
        {"match": "plant/line0/t0", "active_when": "plant/drive/running"},
        {"match": "plant/pulse", "changes": ["stale"], "stale_after": "4s"},
    ],
}


class Plant(ExitStack):
    """`plant/bare` has no source time, so the daemon and the cluster give it different ones."""

    rules = RULES

    def __init__(self, folder, lines, tags, cluster, **sections):
        super().__init__()
        self.folder, self.rounds, self.workers = folder, 0, []
        self._lines, self._tags, self._names = lines, tags, count()
        self._cluster, self._sections = cluster, sections
        self._rng = np.random.default_rng(1)
        self.stepping = [f"plant/line{a}/t{b}" for a in range(lines) for b in range(tags)]

    def open(self, **bridge_options):
        self.broker = self.enter_context(Mosquitto(self.folder, "max_inflight_messages 1000"))
        self.nats = self.enter_context(Nats(self.folder, 3))
        self.config = {
            **self.rules,
            "subscriptions": [{"topic": "plant/#"}, {"topic": "spBv1.0/#"}],
            "cluster": {"servers": self.nats.urls, **self._cluster},
            **self._sections,
        }
        bridge = Node(self.folder, "bridge", "east", self.broker, self.config, **bridge_options)
        self.bridge = self.enter_context(bridge)
        for _ in range(2):
            self.add_worker()
        single = Daemon(
            self.folder / "single", self.broker, self.rules | {"mqtt": {"prefix": "single"}}
        )
        self.single = self.enter_context(single)
        for node in (self.bridge, *self.workers):
            node.ready()
        self.client = self.enter_context(Client(self.broker))
        self.client.subscribe("+/events/#")

    def add_worker(self):
        name = f"worker{next(self._names)}"
        worker = Node(self.folder, "worker", name, self.broker, self.config)
        self.workers.append(self.enter_context(worker))
        return worker

    def round(self, failure=lambda: None):
        """Change every channel just after `failure`, and wait for both sides to say so."""
        self._send(range(ROWS // 2))
        failure()
        self._send(range(ROWS // 2, ROWS))
        self.rounds += 1
        for prefix in ("cpstream", "single"):
            self.wait_for_events((self.rounds - 0.5) * ROWS, prefix)

    def wait_for_events(self, row, prefix="cpstream"):
        """Until every stepping channel has one that was decided at that row or later."""
        since = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(T0 + row))

        def heard():
            return {it["channel"] for it in self.events(prefix) if it["detected_at"] >= since}

        wait_for(lambda: heard() >= set(self.stepping), f"the events of {prefix}")

    def events(self, prefix="cpstream"):
        """Delivery is at least once, and a repeat must be the same event."""
        first = {}
        for topic, payload, _ in list(self.client.messages):
            if topic.startswith(f"{prefix}/events/"):
                event = json.loads(payload)
                assert first.setdefault((event["id"], event["sequence"]), event) == event
        return list(first.values())

    def stories(self, prefix):
        """By channel. Incidents do not cross partitions, so they are left out."""
        stories = {name: [] for name in self.stepping}
        for event in self.events(prefix):
            stories.get(event["channel"], []).append({**event, "incident": None})
        return stories

    def shares(self):
        """Each worker's channels."""
        return [worker.channels() for worker in self.workers]

    def samples(self):
        return {name: row["samples"] for share in self.shares() for name, row in share.items()}

    def wait_for_shares(self):
        def settled():
            shares = self.shares()
            return all(shares) and sum(map(len, shares)) == len(self.samples()) and shares

        return wait_for(lambda: set(self.samples()) >= set(self.stepping) and settled(), "shares")

    @contextmanager
    def publishing(self, publish, pause):
        """Call `publish` with a client of its own, every `pause` seconds."""
        done = threading.Event()

        def repeat():
            with Client(self.broker) as client:
                due = time.monotonic()
                while not done.wait((due := due + pause) - time.monotonic()):
                    publish(client)
                client.flush()

        thread = threading.Thread(target=repeat)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _send(self, rows):
        for row in rows:
            stamp = {"ts": (T0 + self.rounds * ROWS + row) * 1000}
            level = 10.0 * ((self.rounds + (row >= ROWS // 2)) % 2)
            stands = 100 <= row < 120  # Only its tie keeps this from raising an alarm.
            self.client.publish("plant/drive", json.dumps(stamp | {"running": int(not stands)}))
            for line in range(self._lines):
                values = (level + self._rng.normal(size=self._tags)).round(3)
                values[0] -= 50 * (line == 0 and stands)
                fields = {f"t{at}": value for at, value in enumerate(values.tolist())}
                self.client.publish(f"plant/line{line}", json.dumps(stamp | fields))
            self.client.publish("plant/bare", f"{level + self._rng.normal():.3f}")
