"""A channel in maintenance: its samples are kept, but nothing is tested, learned or reported."""

import math

import numpy as np
from numpy.typing import NDArray

from cpstream.base.arrays import Floats
from cpstream.engine.channels import Channels
from cpstream.ingest.admit import Admitted
from cpstream.ingest.downsampling import downsample
from cpstream.ingest.recent import WINDOW
from cpstream.state.channel import Channel

_MOST_STRETCHES = 8


def pause(channels: Channels, channel: Channel, clock: float = -math.inf) -> None:
    """Stored samples from before `clock`, its own, may yet fill a gap, and are still watched."""
    tracks, memory = channels.tracks.rows, channel.memory
    downsample(tracks, channels.recent.rows, channel.slot, channels.buckets.rows[channel.slot])
    memory.watched = [
        (since, min(until, clock))
        for since, until in _stretches(channels, channel)[-_MOST_STRETCHES:]
        if since < clock
    ]
    track = tracks[channel.slot]
    track["paused"], track["paused_until"], track["withholding"] = 1, math.inf, 1
    memory.epoch, memory.confirmation, memory.fits.asked = memory.epoch + 1, None, False


def resume(channels: Channels, channel: Channel, now: float, clock: float) -> None:
    """Samples from before `clock`, its own, may yet come from a queue, and are not watched."""
    track = channels.tracks.rows[channel.slot]
    track["paused_until"], track["excused"] = clock, now
    fits = channel.memory.fits
    if fits.fitted:  # A fit to the first few samples would lose what is known.
        fits.due_at = max(fits.due_at, channels.samples(channel) + WINDOW)


def watched_since(channels: Channels, channel: Channel, times: Floats) -> Floats:
    """For each time, the end of the maintenance before it; infinite if it lies within one."""
    found = np.full(len(times), math.inf)
    for since, until in _stretches(channels, channel):
        found[(since <= times) & (times < until)] = since
    return found


def was_watched(channels: Channels, channel: Channel, times: Floats) -> NDArray[np.bool_]:
    return watched_since(channels, channel, times) < math.inf


def _stretches(channels: Channels, channel: Channel) -> list[tuple[float, float]]:
    latest = float(channels.tracks.rows["paused_until"][channel.slot])
    return [*channel.memory.watched, (latest, math.inf)]


def last_state(channels: Channels, channel: Channel) -> Admitted | None:
    """A state may have been left wrong, and is not sent again while it stays so."""
    track = channels.tracks.rows[channel.slot]
    if channel.profile.kind != "discrete" or not track["samples"] or track["gate"]:
        return None
    return Admitted(
        np.array([channel.slot]),
        np.array([track["samples"] - 1]),
        np.array([track["last_time"]]),
        np.array([track["last_value"]]),
        np.zeros(1, np.uint8),
    )
