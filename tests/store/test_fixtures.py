"""Stores as released versions wrote them. A fixture, once released, is never written again.

`python -m tests.store.test_fixtures` adds the one for a new format version.
"""

import gzip
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from msgspec import msgpack

from cpstream.alarms.events import Command
from cpstream.alarms.maintenance import Window
from cpstream.base.drops import Drops
from cpstream.config.schema import Config
from cpstream.config.subscriptions import Subscription
from cpstream.daemon.ledger import Ledger
from cpstream.engine import display
from cpstream.engine.inputs import Feed, Refitted
from cpstream.expect.neighbours import implied
from cpstream.learn.jobs import run_job
from cpstream.sources.decoders.decoding import Decoding
from cpstream.store.schema import MIGRATIONS
from cpstream.store.store import Commit, Store
from tests.engine.rig import feed
from tests.support.daemon import T0

FIXTURES = Path(__file__).with_name("fixtures")
RULES = [
    {"match": "l/defects", "kind": "count"},
    {"match": "l/total", "kind": "counter"},
    {"match": "l/door", "normal_states": [0]},
    {"match": "l/temp", "active_when": "./run", "min_shift": "2%"},
]
CONFIG = Config.model_validate({"rules": RULES})
MAINTENANCE = Window("5f1c0a9b", "m/#", T0, T0 + 3600, "panel 2", "new seal")


def rows(start, stop):
    """Three channels are abnormal from row 300 to row 500. `l/steady` steps at row 410."""
    rng, row = np.random.RandomState(1), np.arange(600)  # This generator's stream is frozen.
    abnormal = (row >= 300) & (row < 500)
    columns = {
        "l/run": np.ones(600),
        "l/temp": 100 + 8 * abnormal + rng.normal(size=600),
        "l/steady": 8 * (row >= 410) + rng.normal(size=600),
        "l/defects": rng.poisson(2 + 10 * abnormal),
        "l/total": np.cumsum(rng.poisson(20, 600)),
        "l/door": abnormal,
    }
    return feed(
        [(name, at, it[at]) for at in range(start, stop) for name, it in columns.items()], 0
    )


def equipment(start, stop):
    """From version 2 on. From row 2,000 the pump draws more, and a meter reads high."""
    rng, row = np.random.RandomState(2), np.arange(2200)
    load = np.convolve(rng.normal(size=2219), np.ones(20), "valid")
    columns = {
        "p/pump": (row % 150 >= 90) * (40 + 8 * (row >= 2000)) + 0.5 * rng.normal(size=2200),
        "r/speed": 50 + load + 0.1 * rng.normal(size=2200),
        "r/power": 90 + 2 * load + 0.2 * rng.normal(size=2200),
        "r/flow": 30 + load + 2 * (row >= 2000) + 0.1 * rng.normal(size=2200),
        "m/serviced": 20 * (row >= 2000) + rng.normal(size=2200),
    }
    return feed(
        [(name, at - 2000, it[at]) for at in range(start, stop) for name, it in columns.items()], 0
    )


def decoding():
    return Decoding([Subscription(topic="#")], CONFIG.limits, "cpstream", Drops())


def sender(name):
    return [("hall", b'{"device_id": "%s", "kw": 1}' % name, False, False)]


def write_fixture(folder):
    """As a crash leaves it: checkpoints, then a journal, with events not yet sent."""
    with closing(Store(folder)) as store:
        store.set_destinations(["mqtt"])
        ledger = Ledger(store, CONFIG, Drops())
        monitor = ledger.monitor

        def take(given, **meta):
            commit = ledger.commit(given, monitor.apply(given), T0)
            commit.meta |= meta
            store.write(commit)

        for commit in ledger.reconfigure(CONFIG, T0):
            store.write(commit)
        for start in range(0, 2000, 50):
            take(equipment(start, start + 50))
            while wanted := monitor.engine.wanted_refits:
                if job := monitor.engine.refit_job(wanted.popitem()[0]):
                    take(Refitted(run_job(job)))
        monitor.site.windows[MAINTENANCE.id] = MAINTENANCE
        (pause,) = monitor.site.due(T0)
        take(pause, maintenance=msgpack.encode(monitor.site.windows))
        earlier = store.backlog()["mqtt"]
        take(rows(0, 350))
        for commit in ledger.checkpoint(T0):
            store.write(commit)
        store.mark_sent("mqtt", earlier + 3, hold=[earlier + 1])
        take(Refitted(run_job(monitor.engine.refit_job("l/temp"))))
        take(rows(350, 400))
        decoder = decoding()
        samples = decoder.decode(sender(b"east"), T0)
        state = {f"decoder/{key}": it for key, it in decoder.changed_state().items()}
        take(Feed.of(samples, T0, 0.0), **state)
        ids = {it.latest.channel: id for id, it in monitor.book.active.items()}
        for command in (
            Command(action="ack", id=ids["l/temp"], by="panel 2", note="burner checked"),
            Command(action="shelve", id=ids["l/door"], duration="8h"),
        ):
            store.write(ledger.commit(*monitor.command(command, T0 + 400), T0 + 400))
        store.write(Commit(T0, 0, waiting=msgpack.encode(equipment(2000, 2200))))


def check_what_version_2_added(store, monitor):
    channels = monitor.engine.channels
    assert display.learned(channels, channels.by_name["p/pump"])
    assert implied.neighbours_of(channels.neighbours, channels.by_name["r/flow"])
    assert monitor.site.windows == {MAINTENANCE.id: MAINTENANCE}
    (held,) = (letter.event() for letter in store.held("mqtt"))
    assert (held.event, held.id in monitor.book.active) == ("raised", True)
    assert store.pictures(held.id)

    waiting = msgpack.decode(store.first_waiting()[1], type=Feed)
    told = [alarm.latest for alarm in monitor.apply(waiting)]
    raised = {(it.channel, it.change) for it in told if it.event == "raised"}
    assert raised == {("p/pump", "level"), ("r/flow", "relation")}


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
def test_a_store_of_each_version_opens_whole_and_carries_on(tmp_path, version):
    path = FIXTURES / f"version-{version}.db.gz"
    if version == len(MIGRATIONS) and not path.exists():
        pytest.skip(f"format {version} is not released yet, so it has no fixture")
    packed = path.read_bytes()
    (tmp_path / "cpstream.db").write_bytes(gzip.decompress(packed))
    with closing(Store(tmp_path)) as store:
        monitor = Ledger(store, CONFIG, Drops()).monitor
        events = [letter.event() for letter in store.unsent("mqtt", 10)]
        unsent = [(it.event, it.reason, it.note) for it in events]
        history = [it for _, it in store.history(None, None, None, 100) if it.channel[0] == "l"]
        (decoder := decoding()).restore(store.meta("decoder/"))
        assert (len(history), monitor.reconcile(T0)) == (6, [])
        channels = monitor.engine.channels
        counts = sorted(map(channels.samples, channels.by_name.values()))
        stored = {id: it.state for id, it in monitor.book.active.items()}
        if version >= 2:
            check_what_version_2_added(store, monitor)
    assert unsent == [
        ("updated", "confirmed", None),
        ("acknowledged", None, "burner checked"),
        ("shelved", None, None),
    ]
    assert decoder.decode(sender(b"west"), T0).names == ["hall/west/kw"]
    assert counts == [1] + [400] * 6 + [2000] * 5 * (version >= 2)
    assert sorted(stored.values()) == ["acknowledged", "shelved", "unacknowledged"]

    told = [alarm.latest for alarm in monitor.apply(rows(390, 600))]
    (raised,) = (it for it in told if it.event == "raised")
    assert (raised.channel, raised.changed_index) == ("l/steady", pytest.approx(410, abs=2))
    assert {it.id for it in told if it.reason == "returned"} == set(stored)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        write_fixture(Path(folder))
        data = gzip.compress(Path(folder, "cpstream.db").read_bytes(), mtime=0)
    with (FIXTURES / f"version-{len(MIGRATIONS)}.db.gz").open("xb") as file:
        file.write(data)
