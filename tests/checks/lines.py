"""Simulated lines, and what the engine makes of them."""

import numpy as np
from scipy.signal import lfilter

from tests.engine.rig import Rig

ONSET = 1500


def load(rng, length, memory=0.97):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=length))


def compressor(seed, length=2000, names="abcd"):
    """Tags that follow one load, each with a deviation of 10 and a noise of 0.3."""
    rng = np.random.default_rng(seed)
    shared = 10 * load(rng, length)
    return {
        name: 100 * at + (-1) ** at * shared + rng.normal(0, 0.3, length)
        for at, name in enumerate(names, 1)
    }


def rows(columns, start=0, stop=None):
    length = len(next(iter(columns.values())))
    return [
        (name, at, values[at])
        for at in range(start, stop or length)
        for name, values in columns.items()
        if not np.isnan(values[at])
    ]


def send(rig, readings, size=4000):
    for at in range(0, len(readings), size):
        rig.send(readings[at : at + size], readings[at : at + size][-1][1])
    return rig


def watch(columns, *rules, size=4000, **defaults):
    return send(Rig(*rules, inline_refits=True, routine="off", **defaults), rows(columns), size)


def told(rig):
    steps = (it for it in rig.events if it.reason not in ("drift", "eased"))
    return [(it.event, it.channel) for it in steps if it.change == "relation"]


def raised(rig):
    return [it for it in rig.events if it.change == "relation" and it.event == "raised"]


def neighbours(rig):
    channels = rig.engine.channels.by_name
    return {
        name: it.memory.related.names for name, it in channels.items() if it.memory.related.names
    }
