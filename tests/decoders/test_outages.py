"""Sparkplug around an outage: what the engine makes of deaths, missed births and stored values."""

import subprocess

from cpstream.cluster.placement import Placement
from cpstream.engine.inputs import Feed, without
from tests.decoders.harness import ARRIVAL, MS, Bench, T, metric, sparkplug
from tests.decoders.test_sparkplug import (
    DATA,
    HEAT,
    NODE,
    PRESS,
    TILT,
    death,
    heat,
    node_birth,
    press_birth,
)
from tests.engine.rig import Rig, rules
from tests.support.brokers import Client, Mosquitto
from tests.support.daemon import Daemon
from tests.support.waiting import require_program

NODE_DATA = NODE.format("DATA"), sparkplug(3, metric(name="Cpu", double=1))


class Plant:
    """A decoder and an engine, after the births."""

    def __init__(self):
        self.bench, self.rig = Bench(), Rig()
        self.send(node_birth(), press_birth())

    def send(self, *messages, retained=False, arrival=ARRIVAL):
        decoding = self.bench.decoding
        samples = decoding.decode([(*each, retained, False) for each in messages], arrival)
        saved = self.bench.saved | decoding.changed_state()
        self.bench.saved = {key: it for key, it in saved.items() if it is not None}
        self.feed = Feed.of(samples, arrival, 0.0)
        self.rig.apply(self.feed)

    def restart(self):
        self.bench = Bench(saved=self.bench.saved)

    def stale(self):
        channels = self.rig.engine.channels.by_name
        return {name for name, it in channels.items() if "stale" in it.memory.conditions}


def stored(seq, *seconds):
    values = (metric(alias=11, float=at, historical=True, ms=MS + at * 1000) for at in seconds)
    return DATA, sparkplug(seq, *values, at=20)


def test_data_after_a_death_ends_the_silence_of_the_whole_node_even_after_a_restart():
    plant = Plant()
    plant.send(death(3))
    plant.send(NODE_DATA, retained=True)
    assert plant.stale() == {HEAT, TILT}
    plant.restart()
    plant.send(NODE_DATA)
    assert plant.stale() == set()
    assert plant.rig.story(TILT)[-1] == ("cleared", "returned", "stale")
    assert plant.rig.samples(TILT) == 1
    parts = Placement(rules(), 8).split(plant.feed).values()
    assert {HEAT, TILT} <= {name for part in parts for name in part.alive}
    assert TILT not in without(plant.feed, {TILT}).alive
    plant.send(heat(4))
    assert plant.feed.alive == []


def test_within_a_batch_the_later_of_a_death_and_data_holds():
    plant = Plant()
    plant.send(death(3), heat(2))
    assert plant.rig.story() == []
    plant.send(death(4), heat(2), death(5))
    assert plant.stale() == {HEAT, TILT}


def test_a_device_that_died_by_itself_must_speak_for_itself():
    plant = Plant()
    plant.send((PRESS.format("DEATH"), sparkplug(2)), death(3))
    plant.send(NODE_DATA)
    assert plant.stale() == {HEAT, TILT}
    plant.send(stored(4, 5))
    assert plant.stale() == {HEAT, TILT}
    plant.send(heat(5))
    assert plant.stale() == set()


def test_a_birth_that_was_heard_revives_only_what_it_declares():
    plant = Plant()
    plant.send(death(3))
    plant.send(node_birth(4), NODE_DATA)
    assert plant.stale() == {HEAT, TILT}


def test_stored_values_are_late_and_never_pass_for_a_clock_that_was_set_back():
    plant = Plant()
    for seq in range(2, 22):
        plant.send(stored(seq, seq - 100), arrival=ARRIVAL + seq)
    assert plant.rig.drops.counts() == {"late": 20}
    assert (plant.rig.samples(HEAT), plant.rig.story()) == (1, [])
    parts = Placement(rules(), 8).split(plant.feed).values()
    assert [part.stored for part in parts] == [[0]]


def test_stored_values_that_come_in_order_are_taken_once():
    plant = Plant()
    plant.send(stored(2, 1, 2, 3))
    plant.send(stored(3, 2, 3))
    assert (plant.rig.samples(HEAT), plant.rig.drops.counts()) == (4, {"duplicate": 2})
    assert plant.rig.engine.channels.last(plant.rig.engine.channels.by_name[HEAT]).time == T + 3


def test_a_node_that_reconnected_while_the_daemon_was_down_is_not_left_stale(tmp_path):
    def at_most_once(topic, payload):
        where = ["-h", "127.0.0.1", "-p", str(broker.port), "-q", "0", "-t", topic, "-s"]
        subprocess.run([require_program("mosquitto_pub"), *where], input=payload, check=True)

    config = {"subscriptions": [{"topic": "spBv1.0/#"}]}
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, broker, config) as daemon,
        Client(broker) as client,
    ):
        client.publish(*node_birth())
        client.publish(*press_birth())
        daemon.wait_for_samples(TILT, 1)
        assert daemon.stop() == 0
        client.publish(*death(3))
        client.flush()
        at_most_once(*node_birth(4))
        at_most_once(*press_birth())
        daemon.start()
        daemon.wait_until(lambda: len(daemon.alarms()) == 2, "the queued death")
        at_most_once(*heat(2))
        daemon.wait_for_samples(HEAT, 2)
        daemon.wait_until(lambda: not daemon.alarms(), "both alarms to clear", timeout=30)
        assert daemon.channels()[TILT]["samples"] == 1
