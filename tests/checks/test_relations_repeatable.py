"""Neither the cut of the batches nor a crash changes what relations find."""

import numpy as np
import pytest

from cpstream.daemon import ledger
from cpstream.engine.inputs import Refitted, Remove
from cpstream.learn.jobs import run_job
from tests.checks.lines import compressor, rows, told, watch
from tests.engine.rig import Rig, feed
from tests.store.test_recovery import Run, crash


def troubled():
    columns = compressor(1, 1000) | compressor(2, 1000, "efg")
    columns["b"][600:700] += 3
    columns["f"][650:] -= 4
    columns["d"][1::2] = np.nan
    return columns


@pytest.mark.parametrize("size", [5, 97])
def test_events_do_not_depend_on_the_size_of_the_batches(size):
    whole = watch(troubled(), expire_after=120)
    assert told(whole) == [("raised", "b"), ("raised", "f"), ("cleared", "b"), ("cleared", "f")]
    assert watch(troubled(), size=size, expire_after=120).events == whole.events


def test_recovery_repeats_relations_though_channels_are_saved_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "_CHANNELS_AT_ONCE", 1)
    readings = rows(troubled())

    def play(folder, restart_every):
        run = Run(folder)
        for number, at in enumerate(range(0, len(readings), 50)):
            if number == 90:
                run.take(Remove(0.0, ["a"]), number)
            batch = [it for it in readings[at : at + 50] if number < 90 or it[0] != "a"]
            run.take(feed(batch, 0), number)
            engine = run.ledger.monitor.engine
            for job in filter(None, map(engine.refit_job, list(engine.wanted_refits))):
                run.take(Refitted(run_job(job)), number)
            engine.wanted_refits.clear()
            if number % restart_every == restart_every - 1:
                run = crash(run)
        channels = run.ledger.monitor.engine.channels
        relations = channels.neighbours.relations
        fitted = {name: bytes(relations.raw(it.slot)) for name, it in channels.by_name.items()}
        return run.outcome()[1], fitted

    expected = play(tmp_path / "whole", 10**6)
    assert {event.channel for _, event in expected[0] if event.change == "relation"} == {"b", "f"}
    assert play(tmp_path / "broken", 7) == expected


@pytest.mark.parametrize("seed", range(3))
def test_absurd_values_and_a_clock_that_is_set_back_stop_nothing(seed):
    rng, columns = np.random.default_rng(seed), compressor(seed, 1400)
    for name, value in zip("abcd", (1e308, -1e308, 1e30, 0.0), strict=True):
        start = rng.integers(200, 1300)
        columns[name][start : start + 30] = value * rng.uniform(0.5, 1, 30)
    columns["a"][905:1000] += 4
    readings = [(name, at - 500 * (at > 900), it) for name, at, it in rows(columns)]
    stories = []
    for size in (41, 4000):
        rig = Rig(inline_refits=True, routine="off", changes=["relation"])
        for at in range(0, len(readings), size):
            rig.send(readings[at : at + size])
        stories.append(rig.events)
    assert stories[0]
    assert stories[0] == stories[1]
