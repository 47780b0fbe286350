"""One cluster goes through every failure in turn, beside a single daemon that has none."""

import json
import signal
import sys
from pathlib import Path

from tests.cluster.plant import ROWS, Plant
from tests.cluster.site import Node
from tests.decoders.harness import metric, sparkplug
from tests.decoders.test_sparkplug import HEAT, PRESS, heat, node_birth, press_birth
from tests.support.brokers import Client
from tests.support.daemon import levels, send
from tests.support.waiting import wait_for

SINK = """
from pathlib import Path
from cpstream.base.settings import Settings

class Diary:
    class Settings(Settings):
        path: str

    def __init__(self, settings):
        self.path = Path(settings.path)

    async def send(self, event):
        with self.path.open("a") as diary:
            diary.write(f"{event.id} {event.sequence}\\n")
"""


def install_sink(folder, monkeypatch):
    (folder / "diary.py").write_text(SINK)
    (info := folder / "diary-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: diary\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[cpstream.sinks]\ndiary = diary:Diary\n")
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=":")


def announcer(plant):
    def announces(worker):
        return "connected to the broker" in worker.log

    return wait_for(lambda: next(filter(announces, plant.workers), None), "an announcer")


def retained_lists(broker):
    with Client(broker) as client:
        client.subscribe("cpstream/alarms/#")
        client.subscribe("end")
        client.publish("end", "")
        wait_for(lambda: client.messages and client.messages[-1][0] == "end", "the lists")
        lists = [json.loads(payload) for _, payload, retained in client.messages if retained]
    return {(alarm["id"], alarm["sequence"]) for alarms in lists for alarm in alarms}


def standing(node):
    return {(alarm["id"], alarm["sequence"]) for alarm in node.alarms()}


def test_a_cluster_tells_what_a_daemon_tells_whatever_fails(tmp_path, monkeypatch):
    install_sink(tmp_path, monkeypatch)
    marker, diary = tmp_path / "die", tmp_path / "diary.txt"
    dying = (sys.executable, Path(__file__).with_name("dying_bridge.py"), marker)
    sections = {"mqtt": {"commands": True}, "sinks": [{"plugin": "diary", "path": str(diary)}]}
    with Plant(tmp_path, 3, 6, {"partitions": 6, "lease": "2s"}, **sections) as plant:
        plant.open(command=dying)
        with plant.publishing(lambda client: client.publish("plant/pulse", "1"), 0.1):
            plant.round()
            add_a_third_worker(plant)
            nodes = [plant.bridge, *plant.workers]
            kill_a_worker(plant)
            kill_the_bridge(plant, marker)
            pause_a_worker(plant)
            plant.round(plant.nats.leader("cpstream-inputs").kill)
            compare_with_the_daemon(plant)
            assert told_of(plant, "plant/pulse") == []
        operate(plant)
        refit_under_a_new_rule(plant)
        move_topics_to_a_second_bridge(plant)
        assert wait_for(lambda: told_of(plant, "plant/pulse"), "silence")[0]["change"] == "stale"
        stop_a_worker(plant)
        find_every_event_everywhere(plant, diary)
        assert plant.bridge.stop() == 0
        for node in nodes:
            assert "Traceback" not in node.log
            assert "gave other alarms" not in node.log


def told_of(plant, channel):
    return [event for event in plant.events() if event["channel"] == channel]


def wait_for_every_sample(plant):
    def counts():
        samples = plant.samples()
        return {samples.get(name) for name in plant.stepping}

    wait_for(lambda: counts() == {plant.rounds * ROWS}, "every sample, once")


def add_a_third_worker(plant):
    """Its channels go on from where they were: `compare_with_the_daemon` would show relearning."""
    plant.wait_for_shares()
    plant.add_worker().ready()
    taken = plant.wait_for_shares()[-1]
    rows = [(row["samples"], row["state"]) for name, row in taken.items() if name in plant.stepping]
    assert set(rows) == {(ROWS, "alarm")}


def kill_a_worker(plant):
    victim = announcer(plant)
    plant.workers.remove(victim)
    plant.round(victim.kill)


def kill_the_bridge(plant, marker):
    def kill():
        marker.touch()
        plant.client.publish("plant/line0", "{}")
        assert plant.bridge.process.wait(60) == -signal.SIGKILL
        plant.bridge.start(wait=False)

    for message in (node_birth(), press_birth()):
        plant.client.publish(*message)
    send(plant.client, "plant/after_the_births", [0])
    wait_for(lambda: "plant/after_the_births" in plant.samples(), "the births")
    plant.round(kill)
    plant.client.publish(*heat(2))  # By an alias that only the dead bridge has seen declared.
    wait_for(lambda: plant.samples().get(HEAT) == 2, "the Sparkplug sample")


def pause_a_worker(plant):
    """It knows of active alarms when it stops, and they are gone when it goes on."""
    sleeper = announcer(plant)
    plant.round(lambda: sleeper.process.send_signal(signal.SIGSTOP))
    sleeper.process.send_signal(signal.SIGCONT)
    plant.wait_for_shares()
    wait_for_every_sample(plant)
    wait_for(lambda: not (standing(sleeper) or retained_lists(plant.broker)), "no alarm anywhere")


def compare_with_the_daemon(plant):
    wait_for_every_sample(plant)
    wait_for(lambda: plant.stories("cpstream") == plant.stories("single"), "the same events")
    assert all(len(story) >= plant.rounds for story in plant.stories("cpstream").values())
    # Without a source time, a sample that the broker delivers again cannot be told from a new one.
    wait_for(lambda: plant.samples().get("plant/bare", 0) >= plant.rounds * ROWS, "bare samples")
    wait_for(lambda: len(told_of(plant, "plant/bare")) >= plant.rounds, "their events")
    bare = [it for it in told_of(plant, "plant/bare") if it["reason"] != "chatter"]
    assert [event["event"] for event in bare] == ["raised", "cleared"] * 2 + ["raised"]
    assert len({event["id"] for event in bare}) == 3


def refit_under_a_new_rule(plant):
    rule = {"match": "plant/refitted", "refit": {"model": "bms"}}
    plant.bridge.write_config(plant.config | {"rules": [*plant.config["rules"], rule]})
    plant.bridge.reload()
    wait_for(lambda: "config reloaded" in plant.bridge.log, "the reload")
    send(plant.client, "plant/refitted", levels(2, (0, 300), (8, 80)))
    wait_for(lambda: "confirmed" in [it["reason"] for it in plant.events()], "a verdict", 200)
    wait_for(lambda: "not in force" in plant.workers[0].log, "a worker to notice other rules")


def move_topics_to_a_second_bridge(plant):
    kept, moved = ({"subscriptions": [it]} for it in plant.config["subscriptions"])
    plant.bridge.write_config(plant.config | kept)
    plant.bridge.reload()
    wait_for(lambda: plant.bridge.log.count("config reloaded") == 2, "the reload")
    west = Node(plant.folder, "bridge", "west", plant.broker, plant.config | moved)
    plant.enter_context(west).ready()
    plant.client.publish(*node_birth(session=4))
    reading = metric(name="Platen/Heat", alias=11, type=9, float=98.0)
    plant.client.publish(PRESS.format("BIRTH"), sparkplug(1, reading, at=5))
    wait_for(lambda: plant.samples().get(HEAT) == 3, "the channel to go on where it was")


def stop_a_worker(plant):
    assert plant.workers.pop().stop() == 0
    wait_for_every_sample(plant)


def find_every_event_everywhere(plant, diary):
    (worker,) = plant.workers

    def keys(events):
        return {f"{event['id']} {event['sequence']}" for event in events}

    def history():
        return keys(worker.get("/api/v1/events")["events"])

    wait_for(lambda: history() == keys(plant.events()), "every event in the history")
    wait_for(lambda: history() == set(diary.read_text().splitlines()), "every event at the sink")
    wait_for(lambda: retained_lists(plant.broker) == standing(worker), "the right lists")


def operate(plant):
    """Commands for one worker's alarm, given at the other, at the bridge, and over MQTT."""
    owner, other = plant.workers
    name = next(it for it in plant.wait_for_shares()[0] if it in plant.stepping)
    (id,) = wait_for(lambda: [it["id"] for it in other.alarms() if it["channel"] == name], "news")

    def state(node):
        return next((alarm["state"] for alarm in node.alarms() if alarm["id"] == id), "cleared")

    assert other.request(f"/api/v1/alarms/{id}/ack", {"by": "ana"})[0] == 200
    assert state(other) == "acknowledged"
    assert other.request(f"/api/v1/alarms/{id}/unshelve", {})[0] == 409
    assert other.request("/api/v1/alarms/nothing/ack", {})[0] == 404
    status, shelved = plant.bridge.request(f"/api/v1/alarms/{id}/shelve", {"duration": "500ms"})
    assert (status, json.loads(shelved)["state"]) == (200, "shelved")
    wait_for(lambda: state(plant.bridge) == "acknowledged", "the shelf to expire")
    plant.client.publish("cpstream/commands/accept", id)
    wait_for(lambda: state(owner) == "cleared", "the command from MQTT")
