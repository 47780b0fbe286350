"""`cpstream learn`, and what a daemon does with the folder afterwards."""

import time
from contextlib import closing
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from msgspec import msgpack

from benchmarks.scorecard.equipment import ONSET, pump
from cpstream.alarms.maintenance import Window
from cpstream.base.drops import Drops
from cpstream.base.errors import UserError
from cpstream.cli.learning import learn_file
from cpstream.config.schema import Config
from cpstream.daemon.ledger import Ledger
from cpstream.engine import checkpoint, display
from cpstream.offline.files.options import FileOptions
from cpstream.store.store import Store
from tests.engine.rig import Rig, feed
from tests.support.brokers import Client, Mosquitto
from tests.support.daemon import T0, Daemon, cpstream, levels, stamped

DAY = 86400
NAME = "plant/pump/amps"


def amps(fault=None, seed=3):
    """A pump's current, and the sample at which a fault is about to begin."""
    run = pump(np.random.default_rng(seed), fault)
    return run.values.round(3), ONSET * run.repeat


def export(folder, values, start=0, every=1):
    path = folder / "export.csv"
    rows = (f"{T0 + start + at * every},{it}\n" for at, it in enumerate(values))
    path.write_text("time,amps\n" + "".join(rows))
    return path


def learn(folder, values, start=0, every=1):
    path = str(export(folder, values, start, every))
    learn_file(path, FileOptions(), folder / "state", Config(), "plant/pump/", adopt=False)


def started(folder):
    rig = Rig(inline_refits=True)
    with closing(Store(folder / "state")) as store:
        assert not store.alarms()
        assert not store.history(None, None, None, 1)
        saved = ((name, state) for name, _, state in store.channels())
        checkpoint.load(rig.engine, saved, store.meta("layout/"))
    return rig


def live(rig, values, start=100 * DAY, every=1):
    rig.send([(NAME, start + at * every, it) for at, it in enumerate(values)], start)
    return [(it.event, it.change) for it in rig.events if it.event != "updated"]


def test_a_daemon_on_a_trained_folder_is_quiet_at_once_and_finds_the_fault(tmp_path):
    values, onset = amps("draws more")
    cut = onset * 6 // 8
    flags = (export(tmp_path, values[:cut]), "--state-dir", tmp_path / "state")
    done = cpstream("learn", *flags, "--prefix", "plant/pump/")
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(f"{NAME}: on about ")
    config = {"subscriptions": [{"topic": "plant/+"}]}  # Which the channel's name does not match.
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, broker, config) as daemon,
        Client(broker) as client,
    ):

        def publish(start, stop):
            for at in range(start, stop):
                client.publish("plant/pump", stamped(DAY + at, values[at]).replace("value", "amps"))
            client.flush()
            daemon.wait_for_samples(NAME, stop)

        publish(cut, onset)
        assert daemon.get("/api/v1/events")["events"] == []
        publish(onset, onset * 11 // 8)
        (alarm,) = daemon.alarms()
        assert "while running; usually" in alarm["message"]
        with pytest.raises(UserError, match="already using the state folder"):
            learn(tmp_path, values[:cut])


@pytest.mark.parametrize("fault", ["draws more", "never stops", "short cycles"])
def test_a_fault_at_the_end_of_the_export_is_raised_only_if_it_is_still_there(tmp_path, fault):
    (values, onset), (healthy, _) = amps(fault, seed=2), amps(seed=2)
    cut = onset * 11 // 8
    learn(tmp_path, values[:cut])
    assert live(started(tmp_path), healthy[:onset]) == []
    assert [event for event, _ in live(started(tmp_path), np.tile(values[cut:], 3))] == ["raised"]


def test_the_folder_is_the_configs_unless_a_flag_names_one(tmp_path):
    config, path = tmp_path / "plant.yaml", export(tmp_path, levels(1, (10, 50)))
    config.write_text("state: {dir: configured}")
    assert cpstream("learn", path, "-c", config, "--state-dir", tmp_path / "named").returncode == 0
    assert [it.parent.name for it in tmp_path.glob("*/cpstream.db")] == ["named"]
    done = cpstream("learn", path, "-c", config)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "configured" / "cpstream.db").exists()


def test_times_without_a_zone_are_learned_in_the_configs(tmp_path, capsys):
    now, path = datetime.now(ZoneInfo("Asia/Tokyo")), tmp_path / "export.csv"
    rows = (f"{now - timedelta(minutes=50 - at):%Y-%m-%d %H:%M},{at % 7}\n" for at in range(50))
    path.write_text("time,amps\n" + "".join(rows))
    for name, config in {"utc": Config(), "local": Config(timezone="Asia/Tokyo")}.items():
        learn_file(str(path), FileOptions(), tmp_path / name, config, "", adopt=True)
        assert ("in the future" in capsys.readouterr().out) == (name == "utc")


def test_a_recent_step_is_raised_and_an_old_one_is_the_normal(tmp_path):
    learn(tmp_path, levels(1, (10, 3000), (15, 300)))
    assert live(started(tmp_path), levels(2, (10, 800))) == []
    assert live(started(tmp_path), levels(2, (15, 800))) == [("raised", "level")]
    learn(tmp_path, levels(1, (10, 1000), (15, 3000)))
    assert live(started(tmp_path), levels(2, (15, 800))) == []


def test_the_wait_for_live_samples_is_no_silence(tmp_path):
    learn(tmp_path, levels(1, (10, 500)))
    rig, since = started(tmp_path), 100 * DAY
    rig.tick(since + DAY, since)
    assert rig.monitor.idle(T0 + since + DAY, T0 + since, 7 * DAY) is None
    assert rig.monitor.idle(T0 + since + 8 * DAY, T0 + since, 7 * DAY).channels == [NAME]
    for at, value in enumerate(levels(2, (10, 20))):  # A minute apart, where the file had seconds.
        rig.tick(since + 60 * at, since)
        rig.send([(NAME, since + 60 * at, value)], since + 60 * at, since=since)
    assert rig.story() == []
    rig.tick(since + DAY, since)
    assert rig.story() == [("raised", None, "stale")]


def averaged(values, width):
    return np.reshape(values[: len(values) // width * width], (-1, width)).mean(axis=1)


def test_live_readings_are_not_held_to_the_noise_of_averages(tmp_path):
    learn(tmp_path, averaged(levels(1, (10, 60_000)), 60), every=60)
    rig = started(tmp_path)
    assert live(rig, levels(2, (10, 2000))) == []
    assert live(rig, levels(3, (13, 100)), 100 * DAY + 2000) == [("raised", "level")]


@pytest.mark.parametrize(("filed", "sent"), [(8, 1), (1, 8)])
def test_a_routine_holds_at_another_pace(tmp_path, filed, sent):
    values, onset = amps("never stops", seed=5)
    learn(tmp_path, averaged(amps(seed=5)[0], filed), every=filed)
    rig = started(tmp_path)
    assert live(rig, values[:onset:sent], every=sent) == []
    told = live(rig, values[onset::sent], 100 * DAY + onset, sent)
    assert told[0] == ("raised", "routine")
    assert {event for event, _ in told} == {"raised"}


def test_learning_again_adds_what_is_newer_and_counts_nothing_twice(tmp_path, capsys):
    values = levels(1, (10, 1000))
    for start, samples in ((0, 1000), (0, 1000), (800, 1800), (-9000, 1800)):
        learn(tmp_path, values, start)
        assert started(tmp_path).samples(NAME) == samples
    assert f"{NAME}: left as it was" in capsys.readouterr().out


def test_a_young_channel_is_replaced_and_the_others_keep_their_alarms(tmp_path):
    values, _ = amps()
    readings = [("plant/oven", at, it) for at, it in enumerate(levels(1, (10, 300), (20, 50)))]
    readings += [(NAME, at, it) for at, it in enumerate(levels(2, (0, 200), (40, 50)))]
    with closing(Store(tmp_path / "state")) as store:
        ledger, given = Ledger(store, Config(), Drops()), feed(readings, 0)
        store.write(ledger.commit(given, ledger.monitor.apply(given), T0))
        before = store.history(None, None, None, 100)
        assert {it.latest.channel for it in store.alarms()} == {"plant/oven", NAME}
    learn(tmp_path, values, -DAY)
    with closing(Store(tmp_path / "state")) as store:
        assert store.history(None, None, None, 100) == before
        monitor = Ledger(store, Config(), Drops()).monitor
    monitor.reconcile(T0)
    assert list(monitor.book.by_channel) == ["plant/oven"]
    channels = monitor.engine.channels
    assert channels.samples(channels.by_name["plant/oven"]) == 350
    assert display.learned(channels, channels.by_name[NAME])


def test_rows_after_maintenance_that_ended_while_the_daemon_was_stopped_are_learned(tmp_path):
    values = levels(1, (10, 500), (90, 100), (10, 300), (15, 3000))
    with closing(Store(tmp_path / "state")) as store:
        ledger = Ledger(store, Config(), Drops())
        site = ledger.monitor.site
        site.windows["w"] = Window("w", "plant/#", T0 + 500, T0 + 600)
        given = feed([(NAME, at, values[at]) for at in range(500)], 499)
        store.write(ledger.commit(given, ledger.monitor.apply(given), T0))
        (pause,) = site.due(T0 + 500)
        commit = ledger.commit(pause, ledger.monitor.apply(pause), T0)
        commit.meta["maintenance"] = msgpack.encode(site.windows)
        store.write(commit)
    learn(tmp_path, values[500:], 500)
    rig = started(tmp_path)
    for given in rig.monitor.site.due(T0 + DAY):
        rig.apply(given)
    assert live(rig, levels(2, (15, 300))) == []
    assert live(rig, levels(3, (20, 100)), 100 * DAY + 300) == [("raised", "level")]


def test_an_export_that_ends_in_the_future_is_remarked_on_and_drops_no_live_sample(
    tmp_path, capsys
):
    now = int(time.time()) - T0
    learn(tmp_path, levels(1, (10, 500)), now + 7200 - 500)
    assert "ends 2.0 h in the future" in capsys.readouterr().out
    rig = started(tmp_path)
    live(rig, levels(2, (10, 100)), now + 600)
    assert (rig.samples(NAME), rig.drops.counts()) == (600, {})


def test_a_file_without_times_is_refused(tmp_path):
    (path := tmp_path / "bare.csv").write_text("amps\n" + "1.5\n2.5\n" * 50)
    with pytest.raises(UserError, match="no column of dates and times"):
        learn_file(str(path), FileOptions(), tmp_path / "state", Config(), "", adopt=False)
