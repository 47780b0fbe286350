"""A plant whose state folder release 976d345 was killed over. A row is a minute.

`PYTHONPATH=ITS/SOURCES python tests/store/plant.py FOLDER` wrote the store, once and for all. Its
snapshots and the spent part of its journal were then deleted, to keep it small.
"""

import sys
from contextlib import closing
from importlib import import_module
from pathlib import Path

import numpy as np

from cpstream.alarms.events import Command
from cpstream.base.drops import Drops
from cpstream.base.samples import Samples
from cpstream.config.schema import Config
from cpstream.daemon.ledger import Ledger
from cpstream.engine.inputs import Feed, Refitted
from cpstream.store.store import Store

START = 1_767_225_600
SAVED, KILLED, END = 12_000, 12_200, 18_000
"""Rows. The checkpoints reach to the first, and the journal to the second."""
RULES = [
    {"match": "total/it", "kind": "counter"},
    {"match": "defects/it", "kind": "count"},
    {"match": "door/it", "normal_states": [0]},
    {"match": "gated/it", "active_when": "./run"},
    {"match": "period/it", "period": "100m"},
    {
        "match": "paper/it",
        "kind": "count",
        "baseline": 2,
        "shiryaev": {"published": True, "rate_after": 8},
    },
]
CONFIG = Config.model_validate({"rules": RULES})


def columns(mended, seed=1):
    """Every fault lasts until row `mended`. Most began before the last 640 saved samples."""
    rng, row = np.random.RandomState(seed), np.arange(END)  # This generator's stream is frozen.

    def noise():
        return rng.normal(size=END)

    def wander(memory):
        return np.convolve(rng.normal(size=END + 1999), np.exp(-np.arange(2000) / memory), "valid")

    def since(start):
        return (row >= start) & (row < mended)

    load, day = wander(20), np.sin(2 * np.pi * row / 1440)
    running, on = row % 900 < 500, row % 150 >= 90
    table = {
        "steady/it": 100 + noise() + 8 * ((row >= 11_600) & (row < 11_700)),
        "slow_pump/it": (row % 1700 < 700) * (40 + 0.5 * noise()),
        "day/it": 20 + 10 * day + 0.5 * noise(),
        "wander/it": 50 + wander(400) + 0.3 * noise(),
        "period/it": 20 + 10 * np.sin(2 * np.pi * row / 100) + noise(),
        "gated/run": running,
        "gated/it": running * (30 + noise()),
        "total/it": np.cumsum(rng.poisson(20, END)),
        "high/it": 100 + noise() + 6 * since(10_500),
        "shaky/it": noise() * (1 + 4 * since(11_000)),
        "frozen/it": np.where(since(11_000), 0.25, noise()),
        "defects/it": rng.poisson(2 + 6 * since(11_000)),
        "pump/it": on * (40 + 8 * since(11_000)) + 0.5 * noise(),
        "runs_on/it": (on | since(11_000)) * 40 + 0.5 * noise(),
        "warm_day/it": 20 + 10 * day + 8 * since(11_000) + 0.5 * noise(),
        "door/it": since(11_900),
        "dismissed/it": 100 + noise() + 6 * since(11_000),
        "late/it": 100 + noise() + 6 * since(12_050),
        "line/speed": 50 + load + 0.1 * noise(),
        "line/power": 90 + 2 * load + 0.2 * noise(),
        "line/flow": 30 + load + 2 * since(11_000) + 0.1 * noise(),
        "paper/it": rng.poisson(2 + 6 * since(11_900)),
    }
    return {name: np.round(1.0 * it, 1 + (name[:4] == "line")) for name, it in table.items()}


def feeds(table, start, stop):
    for first in range(start, stop, 50):
        rows = range(first, min(first + 50, stop))
        times = [START + 60.0 * row for row in rows for _ in table]
        values = [float(it[row]) for row in rows for it in table.values()]
        yield Feed.of(Samples([*table] * len(rows), times, values), times[-1], 0.0)


def write(folder, run_job, table):
    with closing(Store(folder)) as store:
        ledger = Ledger(store, CONFIG, Drops())
        monitor = ledger.monitor

        def play(start, stop):
            for feed in feeds(table, start, stop):
                store.write(ledger.commit(feed, monitor.apply(feed), START))
                while wanted := monitor.engine.wanted_refits:
                    if job := monitor.engine.refit_job(wanted.popitem()[0]):
                        result = Refitted(run_job(job))
                        store.write(ledger.commit(result, monitor.apply(result), START))

        for commit in ledger.reconfigure(CONFIG, START):
            store.write(commit)
        play(0, SAVED)
        if hasattr(monitor, "subject"):  # The first release had no dismissals.
            now, id = START + 60.0 * SAVED, monitor.book.by_channel["dismissed/it"]["level"]
            store.write(ledger.commit(*monitor.command(Command(action="dismiss", id=id), now), now))
        for commit in ledger.checkpoint(START):
            store.write(commit)
        play(SAVED, KILLED)


if __name__ == "__main__":
    write(Path(sys.argv[1]), import_module("cpstream.engine.jobs").run_job, columns(END))
