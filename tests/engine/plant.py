"""A seeded stream that uses most of the engine: all kinds, gates, faults, repeats, late samples."""

import numpy as np

RULES = (
    {"match": "l/gated", "active_when": "./run"},
    {"match": "l/follower", "rebaseline_on": "./setpoint"},
    {"match": "l/defects", "kind": "count"},
    {"match": "l/total", "kind": "counter"},
    {"match": "l/door", "normal_states": [0]},
    {"match": "l/brief", "expire_after": 70},
    {"match": "l/timed", "expire_after": "20s"},
    {"match": "l/instant", "expire_after": 1},
)


def readings(seed, rows=900):
    rng = np.random.default_rng(seed)

    def steps(size):
        return size * (np.cumsum(rng.random(rows) < 0.006) % 2) * (np.arange(rows) > 200)

    run, setpoint = 1 - steps(1), steps(20)
    columns = {
        "l/run": run,
        "l/setpoint": setpoint,
        "l/gated": 50 * run + steps(7) + rng.normal(size=rows),
        "l/follower": setpoint + steps(7) + rng.normal(size=rows),
        "l/brief": steps(6) + rng.normal(size=rows),
        "l/noisy": rng.normal(size=rows) * (1 + steps(4)),
        "l/defects": rng.poisson(2 + steps(8)),
        "l/total": np.cumsum(rng.poisson(20 + steps(30))),
        "l/door": steps(1),
        "l/timed": steps(6) + rng.normal(size=rows),
        "l/instant": steps(6) + rng.normal(size=rows),
    }
    stream = []
    for row in range(rows):
        stream += [(name, row, column[row]) for name, column in columns.items()]
        if rng.random() < 0.02:
            stream.append(stream[-int(rng.integers(1, len(stream)))])
        if rng.random() < 0.01:
            stream.append(("l/noisy", row - 2.5, 0.0))
    return stream


def machine(seed, rows=3000):
    """A pump with two modes and three related tags. The pump and one tag go wrong for a while."""
    rng, at = np.random.default_rng(seed), np.arange(rows)
    running = np.repeat(np.arange(rows) % 2, rng.integers(35, 45, rows))[:rows]
    load = 50 + 10 * np.sin(at / 37) + 6 * np.sin(at / 11.3)
    fault = (at >= 2400) & (at < 2700)
    columns = {
        "m/pump": running * (41 + 8 * fault + 0.4 * rng.normal(size=rows)),
        **{f"r/{name}": load + 0.2 * rng.normal(size=rows) for name in "abc"},
    }
    columns["r/b"] += 4 * fault
    return [(name, row, its[row]) for row in range(rows) for name, its in columns.items()]


def cut(stream, seed, longest):
    rng, at = np.random.default_rng(seed), 0
    while at < len(stream):
        size = int(rng.integers(1, longest + 1))
        yield stream[at : at + size]
        at += size
