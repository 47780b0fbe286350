"""Whatever happens to the process, the broker or the network, nothing is lost or doubled."""

import json
import random
import sys
import threading
from operator import itemgetter
from pathlib import Path

import pytest

from tests.support.brokers import Client, Mosquitto, Proxy
from tests.support.daemon import T0, Daemon, cpstream, events, levels, send, stamped

NO_REFITS = {"defaults": {"refit": {"model": "off"}, "changes": ["level"], "routine": "off"}}


def distinct(told):
    """Delivery is at least once: a repeat must be the same event."""
    first = {}
    for event in told:
        assert first.setdefault((event["id"], event["sequence"]), event) == event
    return list(first.values())


def kill_repeatedly(folder, kills, seed):
    """Returns the events published, those of a replay, the sample counts, and the rows sent."""
    rng, stretch = random.Random(seed), 300
    means = [(8 * (at % 2), stretch) for at in range(kills + 1)]
    columns = {f"plant/line{it}/temp": levels(seed + it, *means) for it in range(3)}
    rows = list(zip(*columns.values(), strict=True))
    with (
        Mosquitto(folder) as broker,
        Daemon(folder, broker, NO_REFITS) as daemon,
        Client(broker) as client,
    ):
        client.subscribe("cpstream/events/#")
        for round in range(kills + 1):
            moment = rng.randrange(stretch) if round < kills else None
            for at in range(stretch):
                index = round * stretch + at
                for name, value in zip(columns, rows[index], strict=True):
                    client.publish(name, stamped(index, value))
                if at % 10 == 0:
                    client.flush()
                if at == moment:
                    killer = threading.Timer(rng.uniform(0, 0.01), daemon.kill)
                    killer.start()
            if moment is not None:
                killer.join()
                daemon.start()
        table = folder / "same.csv"
        lines = [["time", *columns], *([T0 + at, *row] for at, row in enumerate(rows))]
        table.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
        replayed = cpstream("replay", table, "--json", "-c", daemon.config).stdout.splitlines()
        send(client, "plant/end", [0])
        daemon.wait_for_samples("plant/end", 1)
        daemon.wait_until(lambda: len(distinct(events(client))) >= len(replayed), "every event")
        counts = [daemon.channels()[name]["samples"] for name in columns]
        return distinct(events(client)), list(map(json.loads, replayed)), counts, len(rows)


def test_twenty_kills_at_random_moments_lose_and_double_nothing(tmp_path):
    told, replayed, counts, rows = kill_repeatedly(tmp_path, kills=20, seed=5)
    assert counts == [rows] * 3
    by_channel = itemgetter("channel")  # The order between channels is not promised.
    assert sorted(told, key=by_channel) == sorted(replayed, key=by_channel)
    changes = [it for it in told if it["event"] == "raised" or it["reason"] == "further_change"]
    rises = [it for it in changes if it["direction"] == "up"]
    assert len(rises) == 3 * 10  # From the third on, each is a return of one alarm.


@pytest.mark.parametrize(
    "step",
    [
        "before the commit",
        "before the acknowledgement",
        "before publishing",
        "before noting the delivery",
    ],
)
def test_a_crash_at_each_step_of_persistence_gives_one_alarm(tmp_path, step):
    crashing = (sys.executable, Path(__file__).with_name("crashing.py"), step)
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, broker, NO_REFITS, command=crashing) as daemon,
        Client(broker) as client,
    ):
        client.subscribe("cpstream/#")
        send(client, "plant/a", levels(1, (0, 300), (8, 50)))
        assert daemon.process.wait(60) == 9
        daemon.command = (sys.executable, "-m", "cpstream")
        daemon.start()
        send(client, "plant/end", [0])
        daemon.wait_for_samples("plant/end", 1)
        daemon.wait_until(lambda: events(client), "the alarm")
        assert daemon.channels()["plant/a"]["samples"] == 350
        (alarm,) = daemon.alarms()
        assert [(it["event"], it["id"]) for it in distinct(events(client))] == [
            ("raised", alarm["id"])
        ]


def test_events_that_come_about_while_the_broker_is_down_arrive_in_order_after_it(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, broker, NO_REFITS) as daemon,
        Client(broker, persistent=True) as client,
    ):
        client.subscribe("cpstream/events/#")
        send(client, "plant/a", levels(1, (0, 300), (8, 50)))
        id = daemon.wait_until(lambda: events(client), "the alarm")[0]["id"]
        broker.stop()
        daemon.wait_until(lambda: not daemon.metric("cpstream_mqtt_connected"), "the loss")
        for action, body in (("ack", {}), ("shelve", {"duration": "1h"}), ("accept", {})):
            assert daemon.request(f"/api/v1/alarms/{id}/{action}", body)[0] == 200
        daemon.kill()
        broker.start()
        daemon.start()
        daemon.wait_until(lambda: len(distinct(events(client))) == 4, "the pending events")
        told = [event["event"] for event in distinct(events(client))]
        assert told == ["raised", "acknowledged", "shelved", "cleared"]


def test_a_silently_dead_connection_is_noticed_and_costs_no_sample_and_no_stale_alarm(tmp_path):
    config = {"mqtt": {"keepalive": "1s"}, "defaults": {"stale_after": "4s", "changes": ["stale"]}}
    values = levels(1, (0, 100))
    with (
        Mosquitto(tmp_path) as broker,
        Proxy(broker.port) as network,
        Daemon(tmp_path, network, config) as daemon,
        Client(broker) as client,
    ):
        send(client, "plant/a", values[:50])
        daemon.wait_for_samples("plant/a", 50)
        network.go_silent()
        send(client, "plant/a", values[50:], 50)
        daemon.wait_until(lambda: daemon.request("/readyz")[0] == 503, "keep-alive to notice")
        tried = network.accepted
        daemon.wait_until(lambda: network.accepted >= tried + 4, "more attempts to connect")
        network.restore()
        daemon.wait_for_samples("plant/a", 100)
        assert daemon.channels()["plant/a"]["samples"] == 100
        assert daemon.get("/api/v1/events")["events"] == []
        assert daemon.wait_until(daemon.alarms, "real silence")[0]["change"] == "stale"


def test_ten_windows_of_bad_payloads_do_not_stall_good_ones(tmp_path):
    bad = [b"???", b"\xff\xfe", b'{"value": ', b"[" * 500, b'{"value": NaN}']
    with (
        Mosquitto(tmp_path, "max_inflight_messages 20") as broker,
        Daemon(tmp_path, broker, {"mqtt": {"protocol": "3.1.1"}}) as daemon,
        Client(broker) as client,
    ):
        for at in range(200):
            client.publish("plant/a", bad[at % len(bad)])
        send(client, "plant/a", [1, 2, 3])
        daemon.wait_for_samples("plant/a", 3)
        lines = daemon.request("/metrics")[1].splitlines()
        dropped = [float(it.split()[-1]) for it in lines if it.startswith("cpstream_dropped_total")]
        assert sum(dropped) == 200
