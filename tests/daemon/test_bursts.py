"""Samples that come much faster than they were measured wait for their refits, for a while."""

import asyncio
import csv
import json
import sys
import time
from collections import Counter
from datetime import datetime
from pathlib import Path

import pytest

from cpstream.daemon import bursts
from cpstream.daemon.bursts import Bursts
from cpstream.engine.inputs import Due
from cpstream.learn.jobs import run_job
from cpstream.runtime.pool import RefitProcess
from tests.engine.plant import RULES, cut, machine, readings
from tests.engine.rig import Rig, feed
from tests.mqtt.harness import until
from tests.support.brokers import Client, Mosquitto
from tests.support.daemon import Daemon, cpstream, events, levels
from tests.support.data import public_data

PUMP = Path(__file__).parents[2] / "docs/pump.csv"
PATIENT = (
    sys.executable,
    "-c",
    "from cpstream.daemon import bursts; bursts._MOST_ALLOWANCE = 200.0\n"
    "from cpstream.cli.main import main; main()",
)
"""A daemon that waits longer for a burst's refits, which are slow beside the other tests."""
STEP = [("a", at, it) for at, it in enumerate(levels(1, (0, 600), (10, 100)))]


def story(told):
    """By channel. A file's gaps are silences, which a burst does not have."""
    keys = ("channel", "event", "reason", "change", "detected_at", "changed_at", "before", "after")
    told = sorted(told, key=lambda it: it["channel"])
    return [[it[key] for key in keys] for it in told if it["change"] != "stale"]


@pytest.mark.parametrize("name", ["pump", "tep/fault_04.csv"])
def test_a_file_sent_as_one_burst_gives_the_events_of_its_replay(tmp_path, name):
    source = PUMP if name == "pump" else public_data(name)
    (_, *tags), *rows = csv.reader(source.read_text().splitlines())
    tags = [it.replace("/", "_") for it in tags]
    table = tmp_path / "same.csv"
    lines = [["time", *(f"plant/line/{it}" for it in tags)], *rows]
    table.write_text("".join(",".join(line) + "\n" for line in lines))
    replayed = story(map(json.loads, cpstream("replay", table, "--json").stdout.splitlines()))
    assert replayed
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, broker, command=PATIENT) as daemon,
        Client(broker) as it,
    ):
        it.subscribe("cpstream/events/#")
        for stamp, *values in rows:
            fields = dict(zip(tags, map(float, values), strict=True))
            fields["ts"] = datetime.fromisoformat(stamp).timestamp()
            it.publish("plant/line", json.dumps(fields))
        daemon.wait_for_samples(f"plant/line/{tags[-1]}", len(rows))
        stored = len(daemon.get("/api/v1/events?limit=1000")["events"])
        daemon.wait_until(lambda: len(events(it)) >= stored, "every event")
        assert story(events(it)) == replayed
        before = daemon.channels()
        daemon.kill()
        daemon.start()
        assert [row["state"] for row in daemon.channels().values()] == [
            row["state"] for row in before.values()
        ]


def driven(rig, feeds, meanwhile=lambda _: None):
    """Returns the inputs, as the journal would hold them."""
    journal = []

    async def run():
        taker = Bursts(rig.engine, lambda it: (journal.append(it), rig.apply(it)), 30, Counter())
        meanwhile(taker)
        for it in feeds:
            await taker.take(it)
        await taker.end_process()

    asyncio.run(run())
    return journal


@pytest.mark.parametrize("stream", [readings(1), machine(0)], ids=["every kind", "relations"])
def test_waiting_gives_the_events_of_refits_in_line_and_the_journal_repeats_them(
    monkeypatch, stream
):
    async def in_this_process(_, job):
        return run_job(job)

    monkeypatch.setattr(RefitProcess, "refit", in_this_process)
    inline, rig, recovered = Rig(*RULES, inline_refits=True), Rig(*RULES), Rig(*RULES)
    inline.send(stream)
    for given in driven(rig, [feed(it, 0) for it in cut(stream, 0, 500)]):
        recovered.apply(given)
    assert rig.events == recovered.events == inline.events


@pytest.fixture
def hung(monkeypatch):
    """The jobs that were begun. None ends."""
    jobs = []

    async def never(_, job):
        jobs.append(job)
        await asyncio.Event().wait()

    monkeypatch.setattr(RefitProcess, "refit", never)
    return jobs


def test_a_hung_refit_is_waited_for_once_and_then_left_to_the_pool(monkeypatch, hung):
    monkeypatch.setattr(bursts, "_MOST_ALLOWANCE", 0.5)
    Rig().send(STEP)  # Loading the kernels must not use up the allowance.
    rig = Rig(changes=["level"])
    driven(rig, [feed(STEP[at : at + 100], 0) for at in range(0, 700, 100)])
    assert len(hung) == 1
    assert rig.story() == [("raised", None, "level")]
    assert "a" in rig.engine.wanted_refits


def test_a_stop_ends_the_wait_and_loses_no_sample(hung):
    async def stop(taker):
        await until(lambda: hung, "a refit")
        stopped.append(time.monotonic())
        taker.stop_waiting()

    rig, stopped = Rig(), []
    driven(rig, [feed(STEP, 0)], lambda taker: asyncio.create_task(stop(taker)))
    assert time.monotonic() - stopped[0] < bursts._MOST_ALLOWANCE / 2
    assert rig.samples("a") == len(STEP)


def test_samples_at_their_own_pace_never_wait(hung):
    rig = Rig()
    journal = driven(rig, [feed([it], it[1]) for it in STEP])
    assert not hung
    assert not any(isinstance(it, Due) for it in journal)


def test_a_refit_that_fails_holds_nothing_up(monkeypatch):
    async def failing(_, job):
        return "error"

    monkeypatch.setattr(RefitProcess, "refit", failing)
    rig = Rig(changes=["level"])
    driven(rig, [feed(STEP, 0)])
    assert rig.story() == [("raised", None, "level")]
