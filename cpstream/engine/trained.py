"""A channel that has learned from a file, and how it goes over to live samples.

Until then its silence means nothing. Its first few live samples are not judged: they show whether
the pace is still the file's. What was amiss at the file's end is suppressed, and is raised only if
the live samples do not take it back.
"""

from collections.abc import Container

import numpy as np

from cpstream.alarms.finding import Place
from cpstream.alarms.policy import Policy
from cpstream.engine.channels import Channels
from cpstream.engine.rebuilding import change_pace
from cpstream.expect.modes.expectation import fitted_modes
from cpstream.ingest.recent import WINDOW
from cpstream.state.channel import Channel, Condition

_PACE_SAMPLES = 4
_SAME_PACE = 1.5
"""Within this factor."""
_OWN_SPACING = 257
"""Samples after which `usual_interval` sees none of the file's."""
_LEAST_PATIENCE, _PATIENCE = 32, 4
"""A return may take so many samples, or so many times as long as the change took to find,"""
_REPEATS = 3
"""or so many rounds of its modes."""


def seal(channels: Channels, channel: Channel, raised: Container[str], now: float) -> None:
    """The file has ended. The changes in `raised` have an alarm in the store."""
    memory, track = channel.memory, channels.tracks.rows[channel.slot]
    discrete = channel.profile.kind == "discrete"
    for change, condition in list(memory.conditions.items()):
        if change in raised or condition.state == "suppressed":
            continue
        if discrete or change in ("stale", "spike") or not condition.evidence:
            del memory.conditions[change]
            continue
        condition.state, condition.from_file, condition.told = "suppressed", True, None
        condition.review_at, condition.hold, condition.snapshot_end = np.inf, 0.0, 0
    if discrete and not memory.conditions:  # So that a state which is still wrong is news.
        channels.forget_learned(channel)
        channels.configure(channel)
    memory.raised, memory.confirmation = {}, None
    track["live_at"] = track["samples"] + (0 if discrete else _PACE_SAMPLES)
    track["mark"] = min(track["mark"], now)
    track["stale"] = "stale" in memory.conditions
    for name in ("gaps", "gap_sum", "gap_squares", "gap_cubes", "outages", "source_clock"):
        track[name] = 0
    track["heard"] = min(track["heard"], now)


def go_live(channels: Channels, policy: Policy, channel: Channel) -> None:
    """After the last of the samples that show the pace."""
    memory, now, stop = channel.memory, channels.last(channel), channels.samples(channel)
    channels.tracks.rows["live_at"][channel.slot] = 0
    if channel.profile.kind == "discrete":
        return
    times, _ = channels.recall(channel, stop - _PACE_SAMPLES, stop)
    spacing = float(np.median(np.diff(times)))
    memory.review_at = stop + _OWN_SPACING
    if memory.fits.fitted:  # A fit to the first few samples would lose what is known.
        memory.fits.due_at = max(memory.fits.due_at, stop + WINDOW)
    if spacing > 0 and not 1 / _SAME_PACE <= spacing / memory.spacing <= _SAME_PACE:
        _change_pace(channels, policy, channel, spacing, now)
    for change, condition in memory.conditions.items():
        if condition.from_file:
            condition.review_at = now.time + _patience(channel, change, condition)
            condition.index, condition.time, condition.lost = now.index, now.time, 0.0


def _change_pace(
    channels: Channels, policy: Policy, channel: Channel, spacing: float, now: Place
) -> None:
    """Averages over a minute are far smoother than readings, so the noise is learned anew."""
    memory = channel.memory
    for change in sorted(memory.conditions.keys() - {"stale"}):
        policy.end(channel, change, "removed", now)
    channels.neighbours.begin_again(channel, now.index)
    if channel.profile.kind == "count":  # Of one sample, so that every level is another.
        channels.buckets.clear(channel.slot)
        channels.buckets.rows["folded"][channel.slot] = now.index + 1
        channels.stages.install(channel, {})
    change_pace(channels, channel, now.index + 1 - _PACE_SAMPLES, spacing)


def _patience(channel: Channel, change: str, condition: Condition) -> float:
    """Seconds within which a channel that is well again will have shown it."""
    if change == "exceedance":
        return WINDOW * channel.memory.spacing
    if fitted := fitted_modes(channel):
        # A fit may have taken in shortened visits before they were found.
        usual = sum(it.expected or 0.0 for it in condition.evidence.values())
        stays = sum(mode.stay for mode in fitted.modes.modes)
        return _REPEATS * max(stays, usual if change == "routine" else 0.0)
    onsets = (it.onset or condition.index for it in condition.evidence.values())
    found_in = condition.index - min(onsets, default=condition.index)
    return min(max(_PATIENCE * found_in, _LEAST_PATIENCE), WINDOW) * channel.memory.spacing
