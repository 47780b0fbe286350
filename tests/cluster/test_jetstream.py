"""What the cluster relies on JetStream for, against one real server."""

import asyncio
from itertools import count
from types import SimpleNamespace

import pytest
from msgspec import msgpack

from cpstream.base.errors import UserError
from cpstream.cluster.board import Board
from cpstream.cluster.bridge import Bridge
from cpstream.cluster.leases import Heads, Lease, Leases
from cpstream.cluster.link import Link, Superseded
from cpstream.cluster.partition import Partition
from cpstream.cluster.records import Piece
from cpstream.cluster.streams import Streams, pieces
from cpstream.config.cluster import Cluster
from cpstream.engine.engine import Engine
from cpstream.status.backend import Stats
from tests.cluster.site import Nats, config_for, connected
from tests.cluster.test_replica import configure, listened
from tests.engine.rig import feed, rules
from tests.mqtt.harness import in_loop, make_certificate, running, until
from tests.support.brokers import Proxy
from tests.support.daemon import cpstream
from tests.support.waiting import free_port

_names = count()


@pytest.fixture(scope="module")
def nats(tmp_path_factory):
    with Nats(tmp_path_factory.mktemp("nats"), 1) as server:
        yield server


@pytest.fixture
def config(nats):
    cluster = {"name": f"test{next(_names)}", "partitions": 1, "lease": "1s", "backlog": "100MB"}
    return config_for(nats, cluster, state={"max_size": "100MB"})


async def send(streams, *reports):
    for report in reports:
        parts = pieces(msgpack.encode(report))
        for at, data in enumerate(parts, 1):
            piece = Piece("east", "run", next(_names) + 1, data, at == len(parts))
            await streams.inputs.append(0, msgpack.encode(piece))


async def take_over(worker, config, streams, board):
    heads = Heads(streams.keys)
    await heads.refresh()
    lease = Lease(streams.keys, "partition.0", worker, *heads.get("partition.0"))
    partition = Partition(0, lease, config, streams, board, Stats())
    await partition.open()
    return SimpleNamespace(run=partition.run, lease=lease, engine=partition.replica.monitor.engine)


async def work_until(owner, condition):
    task = asyncio.create_task(owner.run())
    await until(lambda: condition() or task.done(), "the partition's work")
    owner.lease.leaving = True
    await task


def told(board):
    return [(it.channel, it.event) for _, it in reversed(board.history(None, None, None, 10**4))]


@in_loop
async def test_an_owner_that_was_replaced_can_store_neither_events_nor_a_checkpoint(config):
    async with connected(config) as streams, running(Board(streams, 1)) as board:
        await send(streams, configure(rules(stale_after="10s")), feed([("a", 0, 1)], 0))
        first, second, third = [await take_over(it, config, streams, board) for it in "123"]
        with pytest.raises(Superseded, match="keys"):
            await work_until(first, lambda: first.engine.channels.by_name)
        await send(streams, listened(60))
        with pytest.raises(Superseded, match="events"):
            await second.run()
        await work_until(third, board.alarms)
        assert told(board) == [("a", "raised")]


@in_loop
async def test_an_alarm_that_a_successor_would_not_have_raised_is_cleared(config, monkeypatch):
    async with connected(config) as streams, running(Board(streams, 1)) as board:
        await send(streams, configure(rules(stale_after="10s")), feed([("a", 0, 1)], 0))
        await send(streams, listened(60))
        async with running(await take_over("1", config, streams, board)):
            await until(board.alarms, "the alarm")
        monkeypatch.setattr(Engine, "sweep", lambda *_: None)  # As another version might decide.
        await work_until(await take_over("2", config, streams, board), lambda: not board.alarms())
        assert told(board) == [("a", "raised"), ("a", "cleared")]


@in_loop
async def test_a_partition_whose_last_event_has_expired_carries_on_and_repeats_nothing(nats):
    cluster = {"name": "brief", "partitions": 1, "lease": "1s", "backlog": "100MB"}
    config = config_for(nats, cluster, state={"max_size": "100MB", "retention": "1s"})

    async def expiry():
        while await streams.events.last(0):  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    async with connected(config) as streams, running(Board(streams, 1)) as board:
        await send(streams, configure(rules(stale_after="10s")), feed([("a", 0, 1)], 0))
        await send(streams, listened(60))
        async with running(first := await take_over("1", config, streams, board)):
            await until(board.alarms, "the alarm")
            await expiry()
            await send(streams, feed([("a", 61, 1)], 61))
            await until(lambda: not board.alarms(), "the same owner's next event", timeout=10)
            await expiry()
        second = await take_over("2", config, streams, board)  # The first has crashed.
        await send(streams, listened(200))
        await work_until(second, lambda: len(told(board)) > 2)
        assert told(board) == [("a", "raised"), ("a", "cleared"), ("a", "raised")]
        await expiry()
        await send(streams, listened(300))
        with pytest.raises(Superseded, match="keys"):
            await asyncio.wait_for(first.run(), 10)


@in_loop
async def test_a_flood_cut_short_is_told_once_and_a_checkpoint_may_exceed_a_message(config):
    names = [f"plant/{'long name ' * 40}{at}" for at in range(700)]
    async with connected(config) as streams, running(Board(streams, 1)) as board:
        batch = feed([(name, 0, 1) for name in names], 0)
        await send(streams, configure(rules(stale_after="10s")), batch, listened(60))
        first = await take_over("1", config, streams, board)
        telling = asyncio.create_task(first.run())
        position = 2
        while not board.alarms():  # Their pictures come first.
            await board.reach(position)
            position += 1
        telling.cancel()
        await asyncio.wait([telling])
        await board.reach((await streams.events.state()).last_seq)
        assert 0 < len(board.alarms()) < len(names)

        second = await take_over("2", config, streams, board)
        await work_until(second, lambda: len(board.alarms()) == len(names))
        assert told(board) == [(name, "raised") for name in sorted(names)]
        assert (await streams.checkpoints.state()).bytes > 2 * 2**20
        assert (await streams.inputs.state()).messages == 0

        third = await take_over("3", config, streams, board)
        assert list(third.engine.channels.by_name) == names
        await streams.events.purge("*")  # As when they are older than state.retention.
        async with running(Board(streams, 1)) as newcomer:
            await newcomer.reach(0)
            assert newcomer.alarms() == board.alarms()


@in_loop
async def test_at_the_backlogs_bound_a_sender_waits_and_nothing_is_discarded(nats):
    config = config_for(nats, {"name": "small", "backlog": "1MB"})
    async with connected(config) as streams:
        for at in range(4):
            await streams.inputs.append(0, bytes(240_000), f"id{at}")
        waiting = asyncio.create_task(streams.inputs.append(0, bytes(240_000), "id4"))
        await until(lambda: "maximum bytes" in (streams.link.error or ""), "the refusal")
        assert [it.position for it in await streams.inputs.read(0, 0)] == [1, 2, 3, 4]
        await streams.inputs.purge(0, 3)
        position = await waiting
        assert await streams.inputs.append(0, bytes(240_000), "id4") == position
        assert [it.position for it in await streams.inputs.read(0, 0)] == [3, 4, position]


@in_loop
async def test_a_worker_cut_off_from_nats_stops_publishing_alarms_but_keeps_its_partitions(
    nats, config
):
    held = set()

    def duty(name):
        async def serve(lease):
            await lease.write()
            held.add(name)
            try:
                await asyncio.Future()
            finally:
                held.discard(name)

        return {name: serve}

    with Proxy(nats.servers[0].port) as network:
        cluster = config.cluster.model_copy(
            update={"servers": (f"nats://127.0.0.1:{network.port}",)}
        )
        async with (
            connected(config.model_copy(update={"cluster": cluster})) as streams,
            running(Leases(streams, "worker", 1.0, duty("partition"), duty("broker"))),
        ):
            await until(lambda: len(held) == 2, "both duties")
            network.go_silent()
            await until(lambda: held == {"partition"}, "the lease to lapse")
            network.restore()
            network.cut()
            await until(lambda: len(held) == 2, "the duty to be taken again")


@in_loop
async def test_a_server_that_answers_but_cannot_reach_the_streams_is_left(config, tmp_path):
    with Nats(tmp_path, 1) as stranded, Proxy(int(config.cluster.servers[0].split(":")[2])) as way:
        async with connected(config):
            pass
        way.go_silent()
        servers = (*stranded.urls, f"nats://127.0.0.1:{way.port}")
        async with running(
            Link(config.cluster.model_copy(update={"servers": servers}), "")
        ) as link:
            await until(lambda: link.error is None, "the only server that answers")
            way.restore()
            assert await Streams(link, config).inputs.append(0, b"x") == 1


@in_loop
async def test_settings_that_the_streams_cannot_have_are_refused(nats):
    async with connected(config_for(nats, {"name": "fixed", "partitions": 4})):
        pass
    for cluster, cause in (
        ({"name": "fixed", "partitions": 8}, "was made with 4"),
        ({"name": "fixed", "partitions": 4, "by_line": True}, "by_line is not what"),
        ({"name": "alone", "replicas": 3}, "replicas"),
        ({"name": "huge", "backlog": "9000GB"}, "insufficient storage"),
    ):
        with pytest.raises(UserError, match=cause):
            async with connected(config_for(nats, cluster)):
                pass


@in_loop
async def test_a_login_and_certificates_are_used_and_a_wrong_one_is_named(tmp_path):
    certificate, key = make_certificate(tmp_path, "nats")
    stranger, _ = make_certificate(tmp_path, "stranger")
    guard = (
        f'tls {{ cert_file: "{certificate}", key_file: "{key}", ca_file: "{certificate}"\n'
        'verify: true }\nauthorization { user: ana, password: "open sesame" }'
    )
    with Nats(tmp_path, 1, guard) as nats:
        tls = {"ca_file": certificate, "cert_file": certificate, "key_file": key}
        right = {"username": "ana", "password": "open sesame", "tls": tls}
        right["servers"] = [nats.urls[0].replace("nats:", "tls:")]
        async with connected(config_for(nats, right)) as streams:
            assert await streams.inputs.append(0, b"x") == 1
        for wrong, cause in (
            ({"password": "guess"}, "Authorization Violation"),
            ({"tls": tls | {"ca_file": stranger}}, "certificate verify failed"),
        ):
            async with running(Link(Cluster(**right | wrong), "test")) as link:
                await until(lambda at=link, it=cause: it in at.error, cause)
                assert "guess" not in link.error


@in_loop
async def test_a_password_for_tls_is_not_sent_to_a_server_without_it(tmp_path):
    with Nats(tmp_path, 1, 'authorization { user: ana, password: "open sesame" }') as nats:
        login = {"username": "ana", "password": "open sesame"}
        settings = Cluster(servers=[nats.urls[0].replace("nats:", "tls:")], **login)
        async with running(Link(settings, "test")) as link:
            await until(lambda: "yet" not in (link.error or ""), "the first try")
            assert "secure connection" in (link.error or "connected")


def test_a_nats_py_that_would_send_it_is_refused(monkeypatch):
    monkeypatch.setattr("nats.aio.client.__version__", "2.12.0")
    with pytest.raises(UserError, match=r"nats-py>=2\.17"):
        Link(Cluster(servers=["tls://127.0.0.1:4222"]), "test")


@in_loop
async def test_a_reload_that_fails_in_any_way_leaves_a_node_running(nats):
    cluster = {"name": "reloading", "partitions": 1, "backlog": "100MB"}
    config = config_for(
        nats,
        cluster,
        state={"max_size": "100MB"},
        mqtt={"broker": f"mqtt://127.0.0.1:{free_port()}"},
        http={"listen": f"127.0.0.1:{free_port()}"},
    )
    bridge = Bridge(config, lambda: 1 / 0)
    serving = asyncio.create_task(bridge.run())
    bridge.reload()
    await until(lambda: serving.done() or not bridge.stats().config_ok, "the refusal")
    bridge.stop()
    await serving


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{}", "name the NATS servers"),
        ("cluster: {servers: 'nats://127.0.0.1:1'}", "nothing to pass on"),
        ("cluster: {servers: 'nats://ana:secret@127.0.0.1:1'}", "a login under `username`"),
    ],
)
def test_a_bridge_refuses_a_config_that_cannot_work(tmp_path, text, cause):
    (tmp_path / "site.yaml").write_text(text)
    refused = cpstream("cluster", "bridge", "-c", tmp_path / "site.yaml", timeout=60)
    assert refused.returncode == 2
    assert cause in refused.stderr
    assert "secret" not in refused.stderr
