"""A channel's whole state as bytes, and back. This is a stored format.

A saved row names its layout, by which `state.layout` reads it. A checkpoint names its version, and
one of an earlier version is migrated as a whole; see `upgrade`.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from msgspec import Raw, Struct, msgpack

from cpstream.base.errors import UserError
from cpstream.engine.channels import Channels
from cpstream.engine.engine import Engine
from cpstream.engine.upgrade import channel as upgrade
from cpstream.ingest.gating import tied_to
from cpstream.state import migrations
from cpstream.state.channel import Channel, Memory
from cpstream.state.layout import layout_of, read_row

VERSION = 3
"""That of the store format which introduced this form of checkpoint."""


class _Saved(Struct):
    """What varies in length comes last, so that the rest is where it was the time before."""

    rows: dict[str, tuple[str, memoryview]]
    """By table: the layout's name, and the row. A table in which it has none is left out."""
    memory: Raw
    plugins: dict[str, bytes]
    version: int = 2
    """Formats 1 and 2 named none. The first is the second with fewer tables and fields."""


_DECODER, _MEMORY = msgpack.Decoder(_Saved), msgpack.Decoder(Memory)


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
            if (data := table.raw(channel.slot)) or name == "track"
        }
        plugins = channels.plugins.save(channel)
        memory = Raw(msgpack.encode(channel.memory))
        saved[channel.name] = msgpack.encode(_Saved(rows, memory, plugins, VERSION))
        waiting.extend(channels.followers.get(channel.name, ()))
        waiting.extend(filter(None, tied_to(channel.name, channel.profile.settings)))


def layouts(engine: Engine) -> dict[str, bytes]:
    """By name: what `load` needs to read the rows that this engine saves."""
    return dict(layout_of(table) for table in engine.channels.stored.values())


def load(engine: Engine, saved: Iterable[tuple[str, bytes]], known: Mapping[str, bytes]) -> None:
    """Fill a new engine, which has the rules that the channels were saved under."""
    channels, outdated, upgrades = engine.channels, [], []
    for name, data in saved:
        state, old = _decoded(name, data), None
        if state.version < VERSION:
            memory, old = migrations.convert(bytes(state.memory))
        else:
            memory = _MEMORY.decode(state.memory)
        profile = channels.profile_as(name, memory.kind, memory.hint.on_change)
        channel = channels.add(name, profile, memory)
        if old:
            upgrades.append(upgrade.read(channels, channel, old, state.rows, known))
        elif not _read_rows(channels, channel, state, known):
            outdated.append(channel)
        channels.plugins.restore(channel, state.plugins)
    for channel in channels.by_name.values():
        channels.relink(channel)
        engine.registry.set_wake(channel)
    channels.tracks.rows["unsaved"] = 0
    for channel in outdated:
        channels.configure(channel)
    upgrade.finish(channels, upgrades)
    for it in upgrades:
        engine.registry.set_wake(it.channel)


def _decoded(name: str, data: bytes) -> _Saved:
    state = _DECODER.decode(data)
    if state.version > VERSION:
        raise UserError(f"the saved state of {name} was written by a newer version of cpstream")
    # Today's version leaves out any other row that is all zeros.
    for table in ("track", "history") if state.version < VERSION else ("track",):
        if table not in state.rows:
            raise UserError(f"the saved state of {name} lacks the table {table}")
    return state


def _read_rows(
    channels: Channels, channel: Channel, state: _Saved, known: Mapping[str, bytes]
) -> bool:
    """Returns whether every layout is today's."""
    same = True
    for name, table in channels.stored.items():
        if name in state.rows:
            layout, stored = state.rows[name]
            same &= read_row(name, table, channel.slot, stored, known[layout])
    return same
