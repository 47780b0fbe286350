"""`python -m benchmarks.crashes [KILLS] [SEED]`: `kill -9` at random moments of a stamped stream.

Routines, relations, maintenance and notifications are in play. Every fifth kill comes with a
restart of the broker, and every seventh is followed by a full disk.
"""

import json
import random
import re
import resource
import sys
import threading
from collections import Counter, defaultdict
from tempfile import TemporaryDirectory

import numpy as np

from tests.checks.lines import compressor
from tests.daemon.test_crashes import distinct
from tests.support.brokers import Client, Mosquitto
from tests.support.daemon import T0, Daemon, cpstream, events, levels, stamped
from tests.support.receivers import http_receiver

STRETCH, LEARNING = 300, 8
"""Rows between two kills, and stretches before the first."""
PLAIN, SERVICED, PUMP = "plant/plain/temp", "plant/serviced/temp", "plant/well/pump"
RULES = [{"match": PLAIN, "refit": {"model": "off"}, "changes": ["level"]}]
"""Without refits, nothing depends on timing, so its events must be a replay's."""


def signals(stretches: int, seed: int) -> dict[str, list[float]]:
    """Steps, a pump that now and then draws more, and a tag that strays from its neighbours."""
    rng, rows = np.random.default_rng(seed), np.arange(stretches * STRETCH)
    stretch = rows // STRETCH
    faulty = (stretch > LEARNING) & (stretch % 6 == 5)
    related = compressor(seed, len(rows))
    related["b"] += 5 * faulty
    steps = [(8 * (at % 2), STRETCH) for at in range(stretches)]
    return {
        PLAIN: levels(seed, *steps),
        SERVICED: levels(seed + 1, *steps),
        PUMP: ((rows % 60 < 25) * (40 + 15 * faulty) + rng.normal(0, 0.5, len(rows))).tolist(),
        **{f"plant/compressor/{name}": values.tolist() for name, values in related.items()},
    }


class Ordeal:
    def __init__(self, broker: Mosquitto, daemon: Daemon, client: Client, columns: dict) -> None:
        self.broker, self.daemon, self.client, self.columns = broker, daemon, client, columns
        self.sent, self.suffered = 0, Counter[str]()

    def send(self, rows: int) -> None:
        for index in range(self.sent, self.sent + rows):
            for name, values in self.columns.items():
                self.client.publish(name, stamped(index, values[index]))
            if index % 10 == 0:
                self.client.flush()
        self.client.flush()
        self.sent += rows

    def settle(self) -> None:
        self.daemon.wait_for_samples(list(self.columns)[-1], self.sent)
        self.daemon.wait_until(lambda: not self.daemon.metric("cpstream_refit_backlog"), "refits")

    def maintain(self, pattern: str, duration: str) -> None:
        asked = {"match": pattern, "duration": duration}
        assert self.daemon.request("/api/v1/maintenance", asked)[0] == 200

    def kill(self, number: int, rng: random.Random) -> None:
        if number % 11 == 0:
            self.maintain(PUMP, "1s")
            self.suffered["short maintenance windows"] += 1
        self.send(before := rng.randrange(STRETCH - 50))
        if number % 5 == 0:
            self.broker.stop()
            self.broker.start()
            self.suffered["broker restarts"] += 1
        killer = threading.Timer(rng.uniform(0, 0.01), self.daemon.kill)
        killer.start()
        self.send(STRETCH - 50 - before)
        killer.join()
        self.suffered["kills"] += 1
        self.daemon.start()
        if number % 7 == 0:
            self.fill_disk()
        else:
            self.send(50)

    def fill_disk(self) -> None:
        """No file can be written past its first few pages."""
        (self.daemon.folder / "daemon.log").write_text("")
        resource.prlimit(self.daemon.process.pid, resource.RLIMIT_FSIZE, (30_000, 30_000))
        self.send(50)
        assert self.daemon.process.wait(60) == 1, self.daemon.log
        self.suffered["full disks"] += 1
        self.daemon.start()

    def replayed(self) -> list[dict]:
        table = self.daemon.folder / "same.csv"
        lines = (f"{T0 + at},{value}\n" for at, value in enumerate(self.columns[PLAIN]))
        table.write_text(f"time,{PLAIN}\n{''.join(lines)}")
        printed = cpstream("replay", table, "--json", "-c", self.daemon.config).stdout
        return list(map(json.loads, printed.splitlines()))


def checks(ordeal: Ordeal, notices: list[dict]) -> dict[str, bool]:
    daemon, replayed = ordeal.daemon, ordeal.replayed()
    told, counted = distinct(events(ordeal.client)), daemon.channels()
    raised = [it for it in told if it["event"] == "raised"]
    steps = defaultdict(list)
    for event in told:
        steps[event["id"]].append(event["sequence"])
    causes = {(it["channel"], it["change"], it["detected_index"]) for it in raised}
    cleared = {it["id"] for it in told if it["event"] == "cleared"}
    notified = sum(
        int(re.search(r": ([0-9,]+)", it["title"])[1].replace(",", "")) for it in notices
    )
    alarmed = Counter(f"{it['channel']} {it['change']}" for it in raised)
    print(f"{len(told)} events of {len(raised)} alarms: {dict(alarmed)}")
    return {
        f"each of {ordeal.sent * len(ordeal.columns):,} samples is counted once": all(
            counted[name]["samples"] == ordeal.sent for name in ordeal.columns
        ),
        "each alarm has one id": len(causes) == len(steps),
        "no alarm lacks an event": all(it == list(range(len(it))) for it in steps.values()),
        "those not cleared are the active ones": steps.keys() - cleared
        == {it["id"] for it in daemon.alarms()},
        "the plain channel's events are a replay's": replayed
        == [it for it in told if it["channel"] == PLAIN],
        "the channel in maintenance raised nothing": all(it["channel"] != SERVICED for it in told),
        "the pump's routine was learned": bool(
            daemon.get(f"/api/v1/channel?name={PUMP}")["learned"]
        ),
        "a relation broke": any(it["change"] == "relation" for it in raised),
        "every alarm was notified": notified >= len(raised),
    }


def main(kills: int = 300, seed: int = 0) -> None:
    rng = random.Random(seed)
    with TemporaryDirectory() as folder, Mosquitto(folder) as broker, http_receiver() as hook:
        config = {
            "state": {"checkpoint_every": "1s"},
            "defaults": {"stale_after": "1h"},
            "rules": RULES,
            "notify": [{"url": hook.apprise}],
        }
        with Daemon(folder, broker, config) as daemon, Client(broker, persistent=True) as client:
            client.subscribe("cpstream/events/#")
            ordeal = Ordeal(broker, daemon, client, signals(LEARNING + kills, seed))
            ordeal.maintain(SERVICED, "1d")
            for _ in range(LEARNING * STRETCH // 100):
                ordeal.send(100)
                ordeal.settle()
            for number in range(1, kills + 1):
                ordeal.kill(number, rng)
            ordeal.settle()
            daemon.stop()  # A new start does not make further notifications wait for minutes.
            daemon.start()
            backlog = re.compile(r"^cpstream_outbox_backlog\S+ [1-9]", re.MULTILINE)
            daemon.wait_until(lambda: hook.taken, "a notification")
            daemon.wait_until(lambda: not backlog.search(daemon.request("/metrics")[1]), "delivery")
            print(", ".join(f"{count} {what}" for what, count in ordeal.suffered.items()))
            outcome = checks(ordeal, hook.taken)
    for claim, holds in outcome.items():
        print("yes" if holds else "NO ", claim)
    sys.exit(not all(outcome.values()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
