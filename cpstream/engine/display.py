"""What is shown of a channel: its band, its present evidence, and what has been learned of it."""

import numpy as np

from cpstream.alarms import rules
from cpstream.base.arrays import Floats
from cpstream.checks.published.check import Published
from cpstream.checks.shift.check import Readout, Shift
from cpstream.engine.channels import Channels
from cpstream.expect.neighbours import implied
from cpstream.state.channel import Channel


def band_of(
    channels: Channels, channel: Channel, change: str, times: Floats, readings: Floats
) -> Floats:
    """The low and high edge of what the check of that change expects."""
    if change == "relation":
        return implied.band(channels.neighbours, channel, times, readings)
    return channels.stages[Shift].band(channel, times, readings)


def band(channels: Channels, channel: Channel, times: Floats, readings: Floats) -> Floats:
    """The band of its alarm. Without one, a channel that stays outside this band will get one."""
    conditions = channel.memory.conditions
    if channel.has_alarm("relation"):
        return band_of(channels, channel, "relation", times, readings)
    edges = band_of(channels, channel, "level", times, readings)
    if channel.profile.is_published:  # A paper's rule decides, and it has no band.
        return np.full_like(edges, np.nan)
    middle = edges.mean(axis=0)
    if np.isfinite(middle).any():
        down, up = rules.allowed_shifts(channel, float(np.nanmean(middle)))
        edges = edges + np.array([[down], [up]])
    level = conditions.get(channel.profile.level_change)
    if level and not level.has_alarm:  # A person has allowed what it does now.
        shifts = [0.0, *(it.shift for it in level.evidence.values())]
        edges = edges + np.array([[min(shifts)], [max(shifts)]])
    return np.where(np.isfinite(edges), edges, np.nan)


def read(channels: Channels, some: list[Channel]) -> Readout:
    """A channel in alarm shows the evidence of the check that raised it."""
    readout = channels.stages[Shift].read(some)
    for at, channel in enumerate(some):
        if channel.profile.is_published:
            readout.learning[at] = channels.stages[Published].is_learning(channel)
            readout.evidence[at] = readout.threshold[at] = np.nan
        for condition in channel.memory.conditions.values():
            if condition.has_alarm:  # Not every check weighs its evidence.
                readout.evidence[at] = readout.threshold[at] = np.nan
            seen = condition.told and condition.evidence.get(condition.told.source)
            if seen and seen.score is not None and seen.cutoff is not None:
                readout.evidence[at], readout.threshold[at] = seen.score, seen.cutoff
                break
    return readout


def learned(channels: Channels, channel: Channel) -> list[str]:
    """Its modes and cycles in a few words, or that it wanders; nothing for a steady level."""
    words = channels.stages.describe(channel)
    return words or (["wanders"] if channels.stages[Shift].wanders(channel) else [])


def learned_and_related(channels: Channels, channel: Channel) -> list[str]:
    return learned(channels, channel) + implied.describe(channel)
