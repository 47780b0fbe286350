"""A partition's events follow from its entries alone."""

import asyncio
from itertools import count

from msgspec import msgpack

from cpstream.alarms.maintenance import Window
from cpstream.base.drops import Drops
from cpstream.cluster.placement import Placement
from cpstream.cluster.records import Configure, Listened, Piece, Plan, Saved
from cpstream.cluster.replica import Replica
from cpstream.config.channels import rules_text
from tests.engine.plant import RULES, cut, readings
from tests.engine.rig import feed, rules
from tests.support.daemon import T0

_numbers = count(1)


def sent(report, bridge="east"):
    return Piece(bridge, f"run of {bridge}", next(_numbers), msgpack.encode(report), True)


def configure(ruled, now=0, reading=None):
    return Configure(T0 + now, rules_text(ruled), 1000, reading, [])


def listened(now, since=0, forget_after=None):
    return Listened(T0 + now, T0 + since, forget_after)


def fresh(ruled=None, number=0, partitions=1):
    replica = Replica(number, partitions, Drops(), Saved(), [])
    replica.apply(sent(configure(ruled or rules())))
    return replica


def successor(replica):
    saved = msgpack.decode(asyncio.run(replica.save()), type=Saved)
    return Replica(0, 1, Drops(), saved, replica.monitor.book.active.values())


def story(steps):
    return [
        (it.latest.channel, it.latest.event, it.latest.reason or it.latest.change) for it in steps
    ]


def test_messages_give_the_date_in_the_bridges_zone_and_so_do_a_successors():
    def message(replica, name):
        (step,) = replica.apply(sent(feed([(name, 0, 0.0), (name, 1, 1.0)], 1)))
        return step.latest.message

    ruled = rules(normal_states=[0]).model_copy(update={"timezone": "America/Sao_Paulo"})
    assert message(fresh(rules(normal_states=[0])), "a").endswith("at 2026-01-01 00:00:01 UTC")
    assert message(fresh(ruled), "a").endswith("at 2025-12-31 21:00:01 UTC-03")
    assert message(successor(fresh(ruled)), "a").endswith("at 2025-12-31 21:00:01 UTC-03")


def test_a_successor_gives_the_same_events_with_or_without_source_times():
    ruled, entries = rules(*RULES, stale_after="20s"), []
    for batch in cut(readings(3), 3, 200):
        now = batch[-1][1]
        batch = [(name, None if name == "l/brief" else at, value) for name, at, value in batch]
        quiet = {"l/noisy", "l/total"} if 400 < now < 500 else ()
        entries += [
            sent(feed([it for it in batch if it[0] not in quiet], now)),
            sent(listened(now)),
        ]
    entries.insert(len(entries) * 3 // 4, sent(configure(rules(*RULES[:2]), 700)))
    entries = [Piece(it.bridge, it.run, 10**6 + at, it.data, True) for at, it in enumerate(entries)]
    steady, failing, told = fresh(ruled), fresh(ruled), []
    for at, entry in enumerate(entries):
        failing = successor(failing) if at % 7 == 0 else failing
        told += (steps := steady.apply(entry))
        assert failing.apply(entry) == steps
    assert {("l/brief", "raised", "level"), ("l/total", "raised", "stale")} <= set(story(told))


def test_only_the_bridge_that_reads_a_channel_can_find_it_silent():
    replica = fresh(rules(stale_after="10s"))
    replica.apply(sent(feed([("a", 0, 1)], 0), "east"))
    replica.apply(sent(feed([("b", 0, 1)], 0), "west"))
    assert story(replica.apply(sent(listened(60), "west"))) == [("b", "raised", "stale")]
    assert replica.apply(sent(listened(65, since=60), "east")) == []
    assert story(replica.apply(sent(listened(71, since=60), "east"))) == [("a", "raised", "stale")]


def test_a_report_in_pieces_outlasts_a_checkpoint_and_a_late_repeat_counts_once():
    data = msgpack.encode(feed([("a", None, 1), ("a", None, 2)], 0))
    first, second = Piece("east", "x", 1, data[:9], False), Piece("east", "x", 2, data[9:], True)
    replica = fresh()
    replica.apply(first)
    replica = successor(replica)
    for piece in (first, second, second):
        replica.apply(piece)
    assert replica.monitor.engine.accepted == 2


def test_a_channel_that_a_new_tie_moves_away_is_removed_with_its_alarms():
    tied = rules({"match": "a", "active_when": "run"}, stale_after="10s")
    home = Placement(rules(), 16).of("a")
    assert Placement(tied, 16).of("a") != home
    replica = fresh(rules(stale_after="10s"), home, 16)
    replica.apply(sent(feed([("a", 0, 1)], 0)))
    replica.apply(sent(listened(60)))
    assert story(replica.apply(sent(configure(tied, 61)))) == [("a", "cleared", "removed")]


def test_an_unsubscribed_channel_is_not_stale_and_goes_unless_another_bridge_takes_it():
    replica = fresh(rules(stale_after="1000s"))
    replica.apply(sent(feed([(name, 0, 1) for name in ("kept/a", "moved/a", "dropped/a")], 0)))
    reading = b'{"subscriptions": [{"topic": "kept/#"}]}'
    replica.apply(sent(configure(rules(stale_after="1000s"), 1, reading)))
    replica.apply(sent(feed([("moved/a", 2, 1)], 2), "west"))
    assert story(replica.apply(sent(listened(2000)))) == [("kept/a", "raised", "stale")]
    replica.apply(sent(listened(2001, forget_after=1e6)))
    assert set(replica.monitor.engine.channels.by_name) == {"kept/a", "moved/a"}


def test_maintenance_that_has_begun_is_not_undone_by_a_slower_clock():
    replica = fresh(rules(normal_states=[0]))
    replica.apply(sent(feed([("old", 0, 0)], 0)))
    replica.apply(Plan(T0 + 60, Window("w", "#", T0 + 60, T0 + 600)))
    for now in (10, 20):
        replica.apply(sent(listened(now)))
        assert replica.apply(sent(feed([("old", now, 1), (f"new{now}", now, 1)], now))) == []
        replica = successor(replica)
    assert len(replica.apply(sent(listened(600)))) == 3
