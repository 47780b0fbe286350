"""The migration of one checkpoint: `read` converts it, and `finish` rebuilds what it lacks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cpstream.alarms.policy import LEARNED
from cpstream.checks.published.check import SOURCE
from cpstream.checks.stuck import Stuck, note_rest
from cpstream.engine import reconciling
from cpstream.engine.channels import Channels
from cpstream.engine.rebuilding import Found, rebuild
from cpstream.engine.upgrade import expectations, relations
from cpstream.engine.upgrade.rows import Rows, copy_exact_state, is_settling, normal_of
from cpstream.engine.usual_history import Normal, split
from cpstream.expect.neighbours.residual import SLOW
from cpstream.ingest.recent import LEAD, WINDOW
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence
from cpstream.state.layout import fields_of, read_row
from cpstream.state.migrations import OldMemory, finite

_KEPT = ("track", "history", "buckets", "progress")
"""The tables that are read as they are."""
_FAULTS = (*LEARNED, "stuck")
_YOUNG, _SWINGS = 1000, 5
"""Format 1 knew no routines. Alarms that came within so many samples of each other were one, if the
stored samples cross the middle of their range so often."""
_CORRELATED = 3.0
"""A channel whose deviation is so many times its noise may have a cycle that its stored samples are
too few to show. So it stays free to learn one."""


@dataclass(frozen=True, slots=True)
class Upgrade:
    """What `finish` needs of an old checkpoint."""

    channel: Channel
    old: OldMemory
    normal: Normal | None
    first_format: bool
    visit: float
    """When it entered its present mode."""
    offset: float
    """The mean of its relation's residual."""


def read(
    channels: Channels,
    channel: Channel,
    old: OldMemory,
    saved: Mapping[str, tuple[str, memoryview]],
    known: Mapping[str, bytes],
) -> Upgrade:
    rows: Rows = {}
    for name, (layout, data) in saved.items():
        if name in _KEPT:
            read_row(name, channels.stored[name], channel.slot, data, known[layout])
        elif len(data) and name != "habits":
            rows[name] = fields_of(data, known[layout])
    copy_exact_state(channels, channel, rows)
    memory, normal, routine = channel.memory, normal_of(channel, rows), old.learning.routine
    memory.fits.fitted = expectations.converted(channel, routine, rows, normal)
    memory.least_step = float(rows.get("bank.level", {}).get("settings.least_step", 0.0))
    last, visit, offset = channels.last(channel), math.inf, 0.0
    if is_settling(rows) and channel.profile.settings.rebaseline_on:
        memory.settling = last.index, last.index + LEAD + 1
    if (modes := rows.get("modes")) and modes["mode"] >= 0:
        visit = float(modes["time"] - modes["seconds"])
    if relation := rows.get("relation"):
        channels.neighbours.relations.assign(channel.slot, relation | {"slope": 1.0})
        offset = float(relation["means"][SLOW])
    moves = routine and (routine.wanders or routine.modes or routine.period)
    return Upgrade(channel, old, None if moves else normal, "habits" not in saved, visit, offset)


def finish(channels: Channels, upgrades: list[Upgrade]) -> None:
    """Once all channels are loaded, since a gate's or a neighbour's history is needed too."""
    found = {it.channel.name: _rebuild_or_forget(channels, it) for it in upgrades}
    for it in upgrades:
        if it.channel.memory.related.names:
            if broken := relations.rebuild(channels, it.channel, it.offset):
                name, seen = broken
                found.setdefault(name, {})[seen.change] = {seen.source: seen}
            channels.stages.configure(it.channel)
    for it in upgrades:
        reconciling.give_evidence(
            channels, it.channel, found[it.channel.name] | _stated(channels, it)
        )


def _rebuild_or_forget(channels: Channels, upgrade: Upgrade) -> Found:
    """A fault in cpstream itself makes one channel learn anew, and does not keep the store shut."""
    try:
        with np.errstate(all="ignore"):
            return _rebuild(channels, upgrade)
    except Exception as error:
        channels.drops.add("detector_error", upgrade.channel.name, repr(error))
        channels.forget_learned(upgrade.channel)
        channels.configure(upgrade.channel)
        return {}


def _rebuild(channels: Channels, upgrade: Upgrade) -> Found:
    channel, normal = upgrade.channel, upgrade.normal
    memory, stop = channel.memory, channels.samples(channel)
    fault = min((it.since for c, it in memory.conditions.items() if c in _FAULTS), default=math.inf)
    age = _calm(channels, channel, fault) if upgrade.first_format else stop
    if upgrade.first_format and age < _YOUNG and _swings(channels, channel):
        fault, normal = math.inf, None
    elif upgrade.first_format and normal and normal.sd > _CORRELATED * normal.sigma:
        age = 0.0
    expectations.refit_cycle(channels, channel, fault)
    fitted, memory.fits.fitted = memory.fits.fitted, {}
    channels.configure(channel)
    channels.stages.install(channel, fitted)
    if not (channel.profile.is_measured and stop):
        return {}
    runs, routine = channels.stages[Stuck].runs, upgrade.old.learning.routine
    for low, high in routine.rests if routine and runs.has(channel.slot) else ():
        for value in {low, high}:
            note_rest(runs.hold(channel.slot), value, 2)
    return rebuild(
        channels, channel, split(channels, channel, stop, fault, normal), age, upgrade.visit
    )


def _calm(channels: Channels, channel: Channel, fault: float) -> float:
    """Samples before the time `fault`, or before now, since an alarm that had come repeatedly."""
    memory, last = channel.memory, channels.last(channel)
    until = min(fault, last.time)
    repeated = (times for it in _FAULTS if len(times := memory.raised.get(it, [])) > 1)
    earlier = [time for times in repeated for time in times if time < until]
    born = last.time - last.index * memory.spacing
    return (until - max(earlier, default=born)) / memory.spacing


def _swings(channels: Channels, channel: Channel) -> bool:
    """Whether it has had alarms, and its stored samples keep going from one end to the other."""
    if not (channel.profile.learns and channel.memory.raised.keys() & LEARNED):
        return False
    stop = channels.samples(channel)
    values = channels.readings(channel, max(stop - WINDOW, 0), stop)[1]
    values = values[np.isfinite(values)]
    if len(values) < LEAD or channel.profile.settings.period:
        return False
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(values, 5), axis=1)
    third, noise = np.ptp(smooth) / 3, np.median(abs(np.diff(values)))
    ends = 1 * (smooth > smooth.max() - third) - (smooth < smooth.min() + third)
    return bool(third > 2 * noise and np.count_nonzero(np.diff(ends[ends != 0])) >= _SWINGS)


def _stated(channels: Channels, upgrade: Upgrade) -> Found:
    """The evidence of those checks whose state was kept as it was."""
    channel, found = upgrade.channel, Found()
    for change, old in upgrade.old.conditions.items():
        if old.clear_at is not None:
            continue
        normal = finite(old.normal)
        if change == "stale":
            seen = Evidence(change, "silence", detector="rhythm")
        elif change == "state":
            value = float(channels.tracks.rows["last_value"][channel.slot])
            seen = Evidence(change, "states", True, "states", None, normal, value, exact=True)
        elif change == "exceedance":
            seen = Evidence(change, "nhpp", detector="nhpp", expected=normal, exact=True)
        elif change in channel.plugins:
            seen = Evidence(change, change, detector=change, expected=normal, exact=True)
        elif change == channel.profile.level_change and channel.profile.is_published:
            detector = "shiryaev" if channel.profile.is_counted else "bms"
            seen = Evidence(change, SOURCE, detector=detector, expected=normal, exact=True)
        else:
            continue
        found[change] = {seen.source: seen}
    return found
