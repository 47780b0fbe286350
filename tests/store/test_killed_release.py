"""A state folder that release d601afa was killed over, and what that release made of it next.

Both fixtures were written by `python -m tests.store.test_killed_release PATH/TO/ITS/cpstream`,
and are never written again.
"""

import json
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.support.brokers import HOST, Client, Mosquitto
from tests.support.daemon import T0, Daemon
from tests.support.waiting import require_program

FOLDER = Path(__file__).with_name("fixtures") / "d601afa-killed.tar.xz"
SEQUEL = FOLDER.with_name("d601afa-killed.json")
SAVED, KILLED, END = 560, 640, 900
"""Rows. The checkpoints reach to the first, and the journal to the second."""
CONFIG = {
    "defaults": {"refit": {"model": "off"}, "stale_after": "1h"},
    "rules": [
        {"match": "plant/temp", "refit": {"model": "bms"}},
        {"match": "plant/flow", "active_when": "./run"},
        {"match": "plant/hall", "period": "48s"},
        {"match": "plant/visits", "kind": "count", "period": "48s"},
        {"match": "plant/defects", "kind": "count"},
        {"match": "plant/jams", "kind": "count"},
        {"match": "plant/total", "kind": "counter"},
        {"match": "plant/door", "normal_states": [0]},
        {"match": "plant/mute", "stale_after": "1s", "changes": ["stale"]},
    ],
}
COMING = {"creep": KILLED - 3, "flow": 780, "hall": 690, "visits": 700, "jams": KILLED - 3}
"""The rows at which the changes begin that have no alarm at the kill."""
ENDING = {"temp": 720, "shaky": 760, "stuck": 700, "defects": 740, "total": 800, "door": 680}
"""Those at which the faults end that have one."""


def columns():
    """Some alarms stand at the kill, some changes are under way, and some come after it."""
    rng, row = np.random.RandomState(1), np.arange(END)  # This generator's stream is frozen.

    def noise():
        return rng.normal(size=END)

    def during(start, stop=END):
        return (row >= start) & (row < stop)

    cycle, running = np.sin(2 * np.pi * row / 48), ~during(620, 660)
    return {
        "temp": 100 + 8 * during(450, 720) + noise(),
        "creep": 50 + 2 * during(KILLED - 3) + noise(),
        "shaky": noise() * (1 + 4 * during(580, 760)),
        "stuck": np.where(during(500, 700), 0.25, noise()),
        "run": running,
        "flow": running * (30 + 6 * during(780) + noise()),
        "hall": 20 + 10 * cycle + 5 * during(690) + noise(),
        "visits": rng.poisson((30 + 20 * cycle) * (1 + during(700))),
        "defects": rng.poisson(2 + 10 * during(480, 740)),
        "jams": rng.poisson(4 + 4 * during(KILLED - 3)),
        "total": np.cumsum(rng.poisson(20 + 20 * during(600, 800))),
        "door": during(520, 680),
    }


def publish(client, start, stop):
    table = columns()
    for row in range(start, stop):
        values = {name: round(float(it[row]), 4) for name, it in table.items()}
        client.publish("plant", json.dumps({"ts": (T0 + row) * 1000, **values}))
    client.flush()


def history(daemon):
    return daemon.get("/api/v1/events?limit=1000")["events"][::-1]


def carry_on(daemon, client):
    """What a daemon that has just opened the folder shows, and what it then tells."""
    alarms, past = daemon.alarms(), history(daemon)
    samples = {name: row["samples"] for name, row in daemon.channels().items()}
    publish(client, KILLED - 20, END)  # The broker may send some again.
    daemon.wait_for_samples("plant/door", END)
    events = sorted(history(daemon)[len(past) :], key=lambda it: it["channel"])
    return {"alarms": alarms, "past": past, "samples": samples, "next": events}


def test_it_keeps_its_session_and_alarms_and_finds_the_next_changes(tmp_path):
    expected = json.loads(SEQUEL.read_text())
    with Mosquitto(tmp_path) as broker, Client(broker) as client:
        daemon = Daemon(tmp_path, broker, CONFIG)
        with tarfile.open(FOLDER) as archive:
            archive.extractall(daemon.state, filter="data")
        session = ["-c", "-i", f"cpstream-{expected['instance']}", "-q", "1", "-t", "plant/#", "-E"]
        subscriber = [require_program("mosquitto_sub"), "-h", HOST, "-p", str(broker.port)]
        subprocess.run([*subscriber, *session], check=True)
        client.publish("plant/queued", "1")
        client.flush()
        with daemon:
            daemon.wait_for_samples("plant/queued", 1)
            found = carry_on(daemon, client)

    assert found["samples"] == expected["samples"] | {"plant/queued": 1}
    for part in ("alarms", "past"):
        for now, then in zip(found[part], expected[part], strict=True):
            assert {key: now[key] for key in then} == then

    raised = [it for it in found["next"] if it["event"] == "raised"]
    assert [it["channel"] for it in raised] == sorted(f"plant/{name}" for name in COMING)
    for event in raised:
        assert 0 <= event["detected_index"] - COMING[event["channel"].removeprefix("plant/")] < 40
    cleared = {it["id"]: it for it in found["next"] if it["event"] == "cleared"}
    for alarm in found["alarms"]:
        if end := ENDING.get(alarm["channel"].removeprefix("plant/")):
            event = cleared.pop(alarm["id"])
            assert event["reason"] == "returned"
            assert 0 <= event["detected_index"] - end < 100
    assert not cleared


def write_fixtures(folder, release):
    with (
        Mosquitto(folder) as broker,
        Client(broker) as client,
        Daemon(folder, broker, CONFIG, command=[release]) as daemon,
    ):
        client.publish("plant/mute", "1")
        publish(client, 0, SAVED)
        daemon.wait_for_samples("plant/door", SAVED)
        for word in ("confirmed", "stale"):
            daemon.wait_until(lambda it=word: it in str(history(daemon)), word, timeout=300)
        assert daemon.stop() == 0
        daemon.start()
        publish(client, SAVED, KILLED)
        daemon.wait_for_samples("plant/door", KILLED)
        ids = {it["channel"]: it["id"] for it in daemon.alarms()}
        daemon.request(f"/api/v1/alarms/{ids['plant/temp']}/ack", {"by": "panel 2"})
        daemon.request(f"/api/v1/alarms/{ids['plant/door']}/ack", {"note": "held open"})
        daemon.kill()
        with tarfile.open(FOLDER, "x:xz") as archive:
            for file in sorted(daemon.state.iterdir()):
                archive.add(file, file.name)
        daemon.start()
        sequel = {"instance": daemon.get("/api/v1/status")["instance"], **carry_on(daemon, client)}
        SEQUEL.write_text(json.dumps(sequel, indent=0) + "\n")


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        write_fixtures(Path(temporary), sys.argv[1])
