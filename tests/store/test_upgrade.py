"""The store that release 976d345 was killed over: what was learned stays, and so do the alarms."""

import lzma
import math
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from msgspec import msgpack

from cpstream.base.drops import Drops
from cpstream.cluster.records import Refit, Saved
from cpstream.cluster.replica import Replica
from cpstream.daemon.ledger import Ledger
from cpstream.engine import display
from cpstream.engine.inputs import Refitted, Tick
from cpstream.learn.jobs import run_job
from cpstream.store.store import Store
from tests.store.plant import CONFIG, END, KILLED, SAVED, START, columns, feeds

FIXTURE = Path(__file__).with_name("fixtures") / "976d345-killed.db.xz"
NOW = START + 60.0 * KILLED
HEALTHY = ["steady", "slow_pump", "day", "wander", "period", "gated", "total"]
FAULTY = {
    "high/it": "level",
    "late/it": "level",
    "shaky/it": "spread",
    "frozen/it": "stuck",
    "defects/it": "rate",
    "paper/it": "rate",
    "pump/it": "level",
    "runs_on/it": "routine",
    "warm_day/it": "level",
    "door/it": "state",
    "line/flow": "relation",
}


@pytest.fixture
def store(tmp_path):
    (tmp_path / "cpstream.db").write_bytes(lzma.decompress(FIXTURE.read_bytes()))
    with closing(Store(tmp_path)) as store:
        yield store


def opened(store):
    monitor = Ledger(store, CONFIG, Drops()).monitor
    monitor.reconcile(NOW)
    return monitor


def play(monitor, table, start, stop):
    steps = [step for feed in feeds(table, start, stop) for step in monitor.apply(feed)]
    return [it.latest for it in steps]


def only(table, *names):
    return {name: it for name, it in table.items() if name.partition("/")[0] in names}


def replica_of(store, name=None, **memory):
    """From the checkpoints alone, as a cluster's snapshot; with other fields in one's memory."""
    channels = {each: state for each, _, state in store.channels()}
    if name:
        state = msgpack.decode(channels[name])
        channels = {name: msgpack.encode(state | {"memory": state["memory"] | memory})}
    saved = Saved(store.meta()["rules"], layouts=store.meta("layout/"), channels=channels)
    alarms = [
        it for it in store.alarms() if it.began_index < SAVED and it.latest.channel in channels
    ]
    return Replica(0, 1, Drops(), saved, alarms).monitor


def test_no_tag_is_young_again_and_what_was_learned_stays(store):
    channels = replica_of(store).engine.channels
    assert not display.read(channels, list(channels.by_name.values())).learning.any()
    for name, words in {
        "slow_pump/it": "on about 12 h",
        "day/it": "daily cycle",
        "period/it": "a cycle of",
        "wander/it": "wanders",
        "line/flow": "follows",
    }.items():
        assert words in " ".join(display.learned_and_related(channels, channels.by_name[name]))


def test_healthy_tags_raise_nothing(store):
    assert play(opened(store), only(columns(END), *HEALTHY), KILLED, END) == []


@pytest.mark.parametrize(
    ("name", "step", "within"),
    [("steady", 2, 20), ("period", 3, 20), ("day", 3, 20), ("gated", 3, 20)],
)
def test_a_small_step_is_found_at_once(store, name, step, within):
    """`steady` had a fault of 8 among its stored samples, and `gated` has stopped among them."""
    table, start = only(columns(END), name), SAVED + 5
    table[f"{name}/it"] = table[f"{name}/it"] + step * (np.arange(END) >= start)
    first = play(replica_of(store), table, SAVED, start + within)[0]
    assert (first.event, first.change, first.direction) == ("raised", "level", "up")


def test_alarms_keep_their_ids_until_their_faults_end(store):
    stored = {it.latest.id: (it.latest.channel, it.latest.change) for it in store.alarms()}
    assert dict(stored.values()) == FAULTY
    monitor, mended = opened(store), KILLED + 1500
    told = play(monitor, columns(mended), KILLED, mended + 400)
    cleared = [it for it in told if it.event == "cleared" and it.id in stored]
    assert {it.id: it.reason for it in cleared} == dict.fromkeys(stored, "returned")
    assert min(it.detected_index for it in cleared) >= mended


def test_a_counter_goes_on_from_its_total(store):
    monitor = replica_of(store)
    channels = monitor.engine.channels
    source = channels.stored["readings"].rows[channels.slots["total/it"]]
    assert (source["has_total"], source["total"]) == (True, columns(END)["total/it"][SAVED - 1])


def test_a_dismissed_fault_stays_silent_until_it_grows(store):
    monitor, table = opened(store), only(columns(END), "dismissed")
    table["dismissed/it"][KILLED + 3000 :] += 2  # It is still like the dismissed one.
    assert play(monitor, table, KILLED, KILLED + 4000) == []
    table["dismissed/it"] += 20
    assert play(monitor, table, KILLED + 4000, KILLED + 4050)[0].event == "raised"


def test_an_upgraded_store_opens_again_as_it_was_left(store):
    ledger = Ledger(store, CONFIG, Drops())
    store.write(ledger.commit(None, ledger.monitor.reconcile(NOW), NOW))
    for commit in ledger.checkpoint(NOW):
        store.write(commit)
    assert {msgpack.decode(state)["version"] for *_, state in store.channels()} == {3}
    again, table = Ledger(store, CONFIG, Drops()).monitor, columns(KILLED + 100)
    assert again.reconcile(NOW) == []
    told = play(again, table, KILLED, KILLED + 400)
    assert told
    assert told == play(ledger.monitor, table, KILLED, KILLED + 400)


def test_a_channel_that_cannot_be_rebuilt_learns_anew_and_keeps_its_alarm(store, monkeypatch):
    monkeypatch.setattr("cpstream.engine.upgrade.channel.split", lambda *_: 1 / 0)
    monitor = Ledger(store, CONFIG, drops := Drops()).monitor
    assert not [it for it in monitor.reconcile(NOW) if it.state == "cleared"]
    assert "high/it" in monitor.book.by_channel
    assert drops.counts()["detector_error"] > 0


def condition(**more):
    return {"level": {"index": SAVED - 10, "time": START + 60.0 * (SAVED - 10), **more}}


def test_a_chattering_alarm_that_had_returned_clears_when_its_time_is_up(store):
    conditions = condition(chattering=True, clear_at=START + 60.0 * (SAVED + 30))
    monitor = replica_of(store, "steady/it", conditions=conditions)
    table, memory = (
        only(columns(END), "steady"),
        monitor.engine.channels.by_name["steady/it"].memory,
    )
    play(monitor, table, SAVED, SAVED + 30)
    assert memory.conditions["level"].state == "held"
    play(monitor, table, SAVED + 30, SAVED + 32)
    assert not memory.conditions


@pytest.mark.parametrize(("mended", "events"), [(SAVED, []), (END, ["raised"])])
def test_a_fault_from_a_training_file_still_waits_for_live_samples(store, mended, events):
    hushed = {"detector": "bms", "direction": "up", "after": 106, "began": 10_500}
    conditions = condition(
        since=START + 60.0 * 10_500, hushed=hushed | {"filed": True, "wait": 3600}
    )
    monitor, table = replica_of(store, "high/it", conditions=conditions), columns(mended)
    monitor.book = type(monitor.book)()
    assert play(monitor, only(table, "high"), SAVED, SAVED + 45) == []
    assert [it.event for it in play(monitor, only(table, "high"), SAVED + 45, SAVED + 70)] == events


def test_a_pending_confirmation_is_still_asked_for(store):
    question = {"change": "level", "index": SAVED - 20, "interval": None, "ask_at": SAVED + 5}
    monitor = replica_of(store, "high/it", question=question)
    play(monitor, only(columns(END), "high"), SAVED, SAVED + 10)
    assert monitor.engine.refit_job("high/it").alarm_index == SAVED - 20


def test_the_changes_that_an_unfinished_backfill_had_found_are_told(store):
    first = {"what": "changed", "change": "level", "detector": "bms", "direction": "up"}
    first |= {"before": 100.0, "after": 109.0, "log_threshold": math.nan}
    over, unfinished = (
        {"first": first, "began": NOW - ago, "decided": NOW - ago + 300, "known": False}
        for ago in (90_000, 80_000)
    )
    fill = {"untold": [(over, NOW - 85_000)], "episodes": {"level": unfinished}}
    fill |= {"reached": NOW - 75_000, "rows": [("0123abcd", b"\1")]}
    monitor = replica_of(store, "steady/it", backfill=fill)
    told = [it.latest for it in monitor.apply(Tick(NOW, filled=["steady/it"]))]
    assert [(it.event, it.after) for it in told] == [("raised", 109.0), ("cleared", 109.0)] * 2


def test_a_queued_study_and_its_old_result_change_nothing(store):
    monitor = replica_of(store)
    fits = monitor.engine.channels.by_name["pump/it"].memory.fits
    fits.asked, known = True, dict(fits.fitted)
    job = {"channel": "pump/it", "epoch": 0, "model": "routine", "options": {}, "counts": False}
    job |= {"first_index": 0, "values": [], "budget": 0.0, "study": b"\x80", "past": None}
    queued = msgpack.decode(msgpack.encode({"partition": 0, "job": job}), type=Refit)
    result = {"channel": "pump/it", "epoch": 0, "model": "routine", "segments": []}
    result |= {"lesson": b"\x80", "autoregression": [0.5], "step": {"index": 1}}
    entry = msgpack.encode({"type": "refitted", "result": result})
    for given in (Refitted(run_job(queued.job)), msgpack.decode(entry, type=Refitted)):
        assert monitor.apply(given) == []
    assert fits.fitted == known != {}
