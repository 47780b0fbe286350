"""Delivery from the events stream, against a real server and broker."""

import asyncio
from contextlib import asynccontextmanager
from itertools import count
from types import SimpleNamespace

import pytest
from msgspec import msgpack

from cpstream.alarms.book import AlarmBook
from cpstream.cluster import courier
from cpstream.cluster.board import Board
from cpstream.cluster.leases import Heads, Lease
from cpstream.cluster.records import Step, Told
from cpstream.outputs import notify
from cpstream.runtime.process import end_tasks
from cpstream.status.backend import Stats
from tests.cluster.site import Nats, config_for, connected
from tests.mqtt.harness import in_loop, running, until
from tests.outputs.rig import heard, steps
from tests.support.brokers import Client, Mosquitto
from tests.support.receivers import http_receiver

_names = count()


@pytest.fixture(scope="module")
def nats(tmp_path_factory):
    with Nats(tmp_path_factory.mktemp("nats"), 1) as server:
        yield server


def configured(nats, broker, max_size="10MB", **more):
    cluster = {"name": f"test{next(_names)}", "partitions": 1, "backlog": "10MB"}
    return config_for(
        nats, cluster, mqtt={"broker": broker.url}, state={"max_size": max_size}, **more
    )


async def tell(streams, alarms):
    told = [Step(it.latest.channel, it.latest.id, it.model_dump_json()) for it in alarms]
    await streams.events.append(0, msgpack.encode(Told("owner", 0, 0, told)))


@asynccontextmanager
async def worker(config, streams):
    """It has every destination, and ends as a crash would."""
    stats, heads = Stats(), Heads(streams.keys)
    async with running(Board(streams, 1)) as board:
        couriers = courier.Couriers(config, streams, board, stats, None)
        duties = await couriers.duties()
        await heads.refresh()
        leases = {it: Lease(streams.keys, it, "worker", *heads.get(it)) for it in duties}
        tasks = [asyncio.create_task(duties[it](lease)) for it, lease in leases.items()]
        try:
            yield SimpleNamespace(stats=stats, backlog=couriers.backlog)
        finally:
            await end_tasks(tasks)


@in_loop
async def test_a_refused_event_is_passed_and_kept_for_the_next_worker(nats, tmp_path):
    rights, book = tmp_path / "rights", AlarmBook()
    rights.write_text("topic readwrite #\ntopic deny cpstream/events/bad\n")
    with Mosquitto(tmp_path, f"acl_file {rights}") as broker, Client(broker) as listener:
        listener.subscribe("cpstream/events/#")
        async with connected(config := configured(nats, broker)) as streams:
            async with worker(config, streams) as first:
                await tell(streams, steps(book, "good", "bad"))
                await tell(streams, steps(book, "bad", "good"))
                await until(lambda: len(heard(listener)) == 2, "the others", 30)
                await until(lambda: first.backlog() == {"mqtt": 2}, "the backlog")
                assert first.stats.refused["mqtt"].channel == "bad"
            rights.write_text("topic readwrite #\n")
            broker.reload()
            async with worker(config, streams) as second:
                await tell(streams, steps(book, "bad"))
                await until(lambda: len(heard(listener)) == 5, "the rest")
                await until(lambda: second.backlog() == {"mqtt": 0}, "an empty backlog")
    assert heard(listener) == [("good", 0), ("good", 1), ("bad", 0), ("bad", 1), ("bad", 2)]
    assert len(listener.messages) == 5


@in_loop
async def test_events_lost_to_the_size_bound_are_counted_during_the_outage(
    nats, tmp_path, monkeypatch
):
    monkeypatch.setattr(courier, "_LOOK_EVERY", 0.05)
    config, book = configured(nats, Mosquitto(tmp_path), max_size="5kB"), AlarmBook()
    async with connected(config) as streams, worker(config, streams) as one:
        await tell(streams, steps(book, "first"))
        await until(lambda: one.backlog() == {"mqtt": 1}, "the backlog")
        for number in range(20):
            await tell(streams, steps(book, f"c{number}"))
        await until(lambda: one.stats.drops.counts().get("outbox_full"), "the loss", 30)


@in_loop
async def test_a_notification_that_one_worker_could_not_send_is_sent_by_the_next(
    nats, tmp_path, monkeypatch
):
    monkeypatch.setattr(notify, "_GATHER", 0.05)
    with http_receiver() as hook:
        hook.status = lambda _: 503
        config = configured(nats, Mosquitto(tmp_path), notify=[{"url": hook.apprise}])
        async with connected(config) as streams:
            async with worker(config, streams) as first:
                await tell(streams, steps(AlarmBook(), "l/a", "l/b"))
                await until(lambda: first.stats.refused, "a try")
            hook.status = lambda _: 200
            async with worker(config, streams) as second:
                await until(lambda: second.backlog().get("notify:json") == 0, "an empty backlog")
    assert [it["title"] for it in hook.taken] == ["cpstream, info: 2 alarms on l"]


@pytest.mark.parametrize("still_served", [False, True])
@in_loop
async def test_a_destination_that_was_removed_starts_afresh(nats, tmp_path, still_served):
    with http_receiver() as hook:
        config = configured(nats, Mosquitto(tmp_path), notify=[{"url": hook.apprise}])
    async with connected(config) as streams:
        heads = Heads(streams.keys)

        async def start(config):
            couriers = courier.Couriers(config, streams, Board(streams, 1), Stats(), None)
            duties = await couriers.duties()
            await heads.refresh()
            return [Lease(streams.keys, it, "old", *heads.get(it)) for it in duties]

        for lease in await start(config):
            await lease.write(held=[7])
        if still_served:
            await streams.workers.append("old", b"")
        await tell(streams, steps(AlarmBook(), "a"))
        assert [(it.head.sent, it.head.held) for it in await start(config)] == [(0, [7])] * 2
        await start(config.model_copy(update={"notify": []}))
        places = [(it.head.sent, it.head.held) for it in await start(config)]
        assert places == [(0, [7]), (0, [7]) if still_served else (1, [])]
