"""A daemon inside the test, so that its network and disk can be held up at chosen moments."""

import asyncio
import contextlib
import threading
from types import SimpleNamespace

import pytest

from cpstream.base.errors import UserError
from cpstream.config.schema import Config
from cpstream.daemon import pipeline
from cpstream.daemon.daemon import Daemon
from cpstream.engine.warming import compile_kernels
from cpstream.models.job import RefitResult
from cpstream.outputs import sinks
from cpstream.runtime.kernels import Kernels
from cpstream.store.store import Store
from tests.mqtt.harness import in_loop, until
from tests.support.brokers import Client, Mosquitto, Proxy
from tests.support.waiting import free_port


def configured(folder, broker, **more):
    return Config.model_validate(
        {
            "mqtt": {"broker": broker.url},
            "subscriptions": [{"topic": "plant/#"}],
            "state": {"dir": folder / "state"},
            "http": {"listen": f"127.0.0.1:{free_port()}"},
            **more,
        }
    )


@contextlib.asynccontextmanager
async def started(config, reread=None):
    await asyncio.to_thread(compile_kernels)
    daemon = Daemon(config, reread)
    running = asyncio.create_task(daemon.run())
    try:
        await until(lambda: daemon.http_address and not daemon._backend.unready(), "readiness")
        yield daemon
    finally:
        daemon.stop()
        await running


@contextlib.asynccontextmanager
async def sending(client):
    async def send():
        while True:
            client.publish("plant/a", "1")
            await asyncio.sleep(0.05)

    task = asyncio.create_task(send())
    try:
        yield
    finally:
        task.cancel()


def hold_commits(monkeypatch):
    """Until the returned event is set."""
    released, write = threading.Event(), Store.write
    monkeypatch.setattr(Store, "write", lambda *given: released.wait(60) and write(*given))
    return released


def channels(daemon):
    return daemon._pipeline.monitor.engine.channels.by_name


@in_loop
async def test_a_link_that_is_dead_before_keep_alive_notices_makes_no_sensor_stale(tmp_path):
    with Mosquitto(tmp_path) as broker, Proxy(broker.port) as network, Client(broker) as client:
        config = configured(tmp_path, network, defaults={"stale_after": "2s"})
        async with started(config) as daemon, sending(client):
            await until(lambda: channels(daemon), "a sample")
            network.go_silent()
            await asyncio.sleep(4)
            assert daemon._source.contact.connected
            assert not daemon._stats.raised


@in_loop
async def test_a_commit_that_stalls_makes_no_sensor_stale(tmp_path):
    with Mosquitto(tmp_path) as broker, Client(broker) as client:
        config = configured(tmp_path, broker, defaults={"stale_after": "2s"})
        async with started(config) as daemon, contextlib.AsyncExitStack() as later:
            client.publish("plant/a", "1")
            await until(lambda: channels(daemon), "a sample")
            async with daemon._turns._lock:  # As a long commit does.
                await asyncio.sleep(0.7)  # So that a tick is first in line.
                await later.enter_async_context(sending(client))
                await asyncio.sleep(2)
            await until(lambda: daemon._stats.messages > 100, "the backlog and more")
            assert not daemon._stats.raised


@in_loop
async def test_a_flood_is_raised_and_retained_in_slices_and_none_is_missed(tmp_path, monkeypatch):
    monkeypatch.setattr(pipeline, "_CHANNELS_PER_TICK", 4)
    monkeypatch.setattr("cpstream.outputs.broker.Broker.at_once", 3)
    monkeypatch.setattr("cpstream.outputs.broker._LISTS_AT_ONCE", 2)
    with Mosquitto(tmp_path) as broker:
        config = configured(tmp_path, broker, defaults={"stale_after": "1s"})
        async with started(config) as daemon:
            with Client(broker) as client:
                for number in range(10):
                    client.publish(f"plant/{number}", "1")
                await until(lambda: daemon._stats.raised["stale"] == 10, "every alarm")
    (tmp_path / "empty").mkdir()
    with Mosquitto(tmp_path / "empty") as broker, Client(broker) as client:
        client.subscribe("cpstream/alarms/#")
        async with started(configured(tmp_path, broker, defaults={"stale_after": "1s"})):
            await until(lambda: len({it[0] for it in list(client.messages)}) == 10, "every list")


@in_loop
async def test_a_stop_during_a_reload_loses_no_sample(tmp_path, monkeypatch):
    with Mosquitto(tmp_path) as broker, Client(broker) as client:
        config = configured(tmp_path, broker)
        changed = configured(tmp_path, broker, defaults={"severity": "info"})
        async with started(config, lambda: changed) as daemon:
            client.publish("plant/a", "1")
            await until(lambda: daemon._stats.messages, "a sample")
            released = hold_commits(monkeypatch)
            daemon.reload()
            await until(lambda: daemon._pipeline._ledger._journal_bytes == 0, "the reload to begin")
            daemon.stop()
            await asyncio.sleep(0.1)
            released.set()
        with contextlib.closing(Store(config.state.dir)) as store:
            assert [name for name, _, _ in store.channels()] == ["plant/a"]


@in_loop
async def test_a_stop_without_time_to_save_leaves_the_rest_to_the_journal(tmp_path, monkeypatch):
    monkeypatch.setattr(pipeline, "_LONGEST_SAVE", 0)
    monkeypatch.setattr("cpstream.daemon.ledger._CHANNELS_AT_ONCE", 2)
    with Mosquitto(tmp_path) as broker, Client(broker) as client:
        async with started(config := configured(tmp_path, broker)) as daemon:
            for number in range(5):
                client.publish(f"plant/{number}", "1")
            await until(lambda: daemon._stats.messages == 5, "the samples")
        with contextlib.closing(Store(config.state.dir)) as store:
            assert len(list(store.channels())) == 2
        async with started(config) as daemon:
            known = daemon._pipeline.monitor.engine.channels
            assert [known.samples(it) for it in channels(daemon).values()] == [1] * 5


@in_loop
async def test_a_refit_waits_for_a_commit_to_share_but_no_longer_than_a_tick(tmp_path):
    with Mosquitto(tmp_path) as broker, Client(broker) as client:
        async with started(configured(tmp_path, broker)) as daemon:
            client.publish("plant/a", "1")
            await until(lambda: daemon._stats.messages, "a sample")
            await daemon._pipeline._refitted(RefitResult("plant/a", 0, "bms", []))
            await until(lambda: not daemon._pipeline._ledger.owes_commit, "a commit", timeout=10)
            assert b"refitted" in await daemon._disk(lambda store: list(store.journal())[-1][1])


@in_loop
async def test_a_reload_that_fails_in_any_way_leaves_the_old_config_running(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with started(configured(tmp_path, broker), lambda: 1 / 0) as daemon:
            daemon.reload()
            await until(lambda: not daemon._stats.config_ok, "the refusal", timeout=10)
            assert daemon._backend.unhealthy() is None


@in_loop
async def test_a_channel_that_is_no_longer_ignored_gets_the_kind_that_its_payload_shows(tmp_path):
    with Mosquitto(tmp_path) as broker, Client(broker) as client:
        ignoring = configured(tmp_path, broker, defaults={"ignore": True})
        async with started(ignoring, lambda: configured(tmp_path, broker)) as daemon:
            client.publish("plant/door", "true")
            await until(lambda: daemon._stats.messages, "a message")
            daemon.reload()
            await until(lambda: daemon._config is not ignoring, "the reload")
            client.publish("plant/door", "false")
            await until(lambda: channels(daemon), "the channel")
            assert channels(daemon)["plant/door"].profile.kind == "discrete"


@in_loop
async def test_a_stop_gives_a_sink_time_to_take_what_is_pending(tmp_path, monkeypatch):
    taken = []

    class Slow:
        async def send(self, event):
            await asyncio.sleep(0.5)
            taken.append(event.event)

    monkeypatch.setattr(sinks, "plugin_factory", lambda *_: Slow)
    with Mosquitto(tmp_path) as broker, Client(broker) as client:
        more = {"sinks": [{"plugin": "slow"}], "defaults": {"normal_states": [0]}}
        async with started(configured(tmp_path, broker, **more)) as daemon:
            client.publish("plant/door", "1")
            await until(lambda: daemon._stats.raised, "the alarm")
    assert taken == ["raised"]


@in_loop
async def test_a_cleared_alarm_that_the_broker_retains_again_is_taken_back(tmp_path):
    def lists():
        return [payload for _, payload, _ in list(client.messages)]

    with Mosquitto(tmp_path) as broker, Client(broker) as client:
        client.subscribe("cpstream/alarms/#")
        config = configured(tmp_path, broker, defaults={"normal_states": [0]})
        async with started(config):
            client.publish("plant/door", "1")
            await until(lambda: any(lists()), "the alarm")
            client.publish("plant/door", "0")
            await until(lambda: not lists()[-1], "its return")
        client.publish("cpstream/alarms/plant/door", "from an old save", retain=True)
        await until(lambda: lists()[-1], "the old list")
        async with started(config):
            await until(lambda: not lists()[-1], "the empty list", timeout=20)


@in_loop
async def test_damage_that_recovery_finds_is_refused_like_any_other_at_the_start(tmp_path):
    with contextlib.closing(Store(tmp_path / "state")) as store:
        store._db.execute("INSERT INTO journal VALUES (1, 0, x'01')")
    config = configured(tmp_path, SimpleNamespace(url=f"mqtt://127.0.0.1:{free_port()}"))
    with pytest.raises(UserError, match="journal entry 1 fails its checksum"):
        await Daemon(config).run()


@in_loop
async def test_past_the_waiting_rooms_bound_the_rest_stays_unacknowledged(tmp_path, monkeypatch):
    compiled = asyncio.Event()
    monkeypatch.setattr(Kernels, "load", lambda _: compiled.wait())
    with Mosquitto(tmp_path) as broker, Client(broker) as client:
        state = {"dir": tmp_path / "state", "max_size": "4KB"}
        daemon = Daemon(configured(tmp_path, broker, state=state))
        running = asyncio.create_task(daemon.run())
        await until(lambda: daemon.http_address and daemon._source.contact.listening, "the broker")
        for value in range(1000):
            client.publish("plant/a", str(value))
        await until(lambda: daemon._stats.messages + daemon._source.backlog == 1000, "all to come")
        await asyncio.sleep(0.2)
        assert 0 < daemon._stats.messages < 500
        compiled.set()
        await until(lambda: daemon._backend.stats().samples == 1000, "all to be judged")
        daemon.stop()
        await running
