"""A channel's whole state as bytes, and back. This is a stored format.

A saved row names its layout, by which `layout.py` reads it.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from msgspec import Struct, msgpack

from cpstream.engine.channels import Channels
from cpstream.engine.engine import Engine
from cpstream.ingest.gating import tied_to
from cpstream.state.channel import Memory
from cpstream.state.layout import layout_of, read_row


class _Saved(Struct):
    """What varies in length comes last, so that the rest is where it was the time before."""

    rows: dict[str, tuple[str, memoryview]]
    """By table: the layout's name, and the row. A table in which it has none is left out."""
    memory: Memory
    plugins: dict[str, bytes]


_DECODER = msgpack.Decoder(_Saved)


def unsaved(engine: Engine) -> list[str]:
    slots = np.flatnonzero(engine.channels.tracks.rows["unsaved"])
    return [engine.channels.by_slot[slot].name for slot in slots.tolist()]


def save(engine: Engine, names: Iterable[str], enough: float = math.inf) -> dict[str, bytes]:
    """The state of those channels that exist, and of every channel on either end of their ties.

    Each channel resumes from its own checkpoint. Tied and related ones act on each other, so they
    must resume from the same place. No further name is begun once `enough` are saved.
    """
    saved: dict[str, bytes] = {}
    for name in names:
        if len(saved) < enough:
            _save_with_ties(engine.channels, name, saved)
    return saved


def _save_with_ties(channels: Channels, first: str, saved: dict[str, bytes]) -> None:
    waiting, bound = [first], set[str]()
    while waiting:
        name = waiting.pop()
        if name in saved:
            continue
        if name not in bound:
            bound |= (circle := channels.neighbours.unbind(name))
            waiting.extend(sorted(circle))
        if (channel := channels.by_name.get(name)) is None:
            continue
        channels.tracks.rows["unsaved"][channel.slot] = 0
        rows = {
            name: (layout_of(table)[0], memoryview(data))
            for name, table in channels.stored.items()
            if (data := table.raw(channel.slot))
        }
        plugins = channels.plugins.save(channel)
        saved[channel.name] = msgpack.encode(_Saved(rows, channel.memory, plugins))
        waiting.extend(channels.followers.get(channel.name, ()))
        waiting.extend(filter(None, tied_to(channel.name, channel.profile.settings)))


def layouts(engine: Engine) -> dict[str, bytes]:
    """By name: what `load` needs to read the rows that this engine saves."""
    return dict(layout_of(table) for table in engine.channels.stored.values())


def load(engine: Engine, saved: Iterable[tuple[str, bytes]], known: Mapping[str, bytes]) -> None:
    """Fill a new engine, which has the rules that the channels were saved under."""
    channels, outdated = engine.channels, []
    for name, data in saved:
        state = _DECODER.decode(data)
        memory = state.memory
        profile = channels.profile_as(name, memory.kind, memory.hint.on_change)
        channel = channels.add(name, profile, memory)
        same = True
        for table_name, table in channels.stored.items():
            if table_name in state.rows:
                layout, stored = state.rows[table_name]
                same &= read_row(table_name, table, channel.slot, stored, known[layout])
        channels.plugins.restore(channel, state.plugins)
        if not same:
            outdated.append(channel)
    for channel in channels.by_name.values():
        channels.relink(channel)
        engine.registry.set_wake(channel)
    channels.tracks.rows["unsaved"] = 0
    for channel in outdated:
        channels.configure(channel)
