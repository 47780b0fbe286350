"""Takes an alarm's picture, while its samples are still at hand and the detector remembers."""

import math

import numpy as np

from cpstream.alarms.events import finite_or_none
from cpstream.alarms.pictures import Picture
from cpstream.base.arrays import Floats
from cpstream.detectors.bank import Detection
from cpstream.engine import implied
from cpstream.engine.channel import Channel
from cpstream.engine.channels import Channels
from cpstream.engine.history import WINDOW
from cpstream.routines.band import DEVIATIONS

AFTER = 60
"""Samples that are added to a picture later."""
_BEFORE = 140
_CONTEXT = 32
"""Samples that a counter's first rate, or a routine's band, needs before it."""


def picture(channels: Channels, channel: Channel, detection: Detection, stop: int) -> Picture:
    """Up to the deciding sample. A routine's swings take longer to show than a flat line."""
    flat = not channel.memory.learning.routine
    start = max(stop - (min(detection.ago + _BEFORE, WINDOW) if flat else WINDOW), 0)
    rows, noise = _rows(channels, channel, detection.change, start, stop), None
    if flat and detection.change != "relation" and channel.profile.kind != "discrete":
        centre, noise = _former_state(channel, detection, rows[1, : -detection.ago - 1])
        rows[2], rows[3] = centre - DEVIATIONS * noise, centre + DEVIATIONS * noise
    return Picture.of(start, rows, finite_or_none(noise), sequel=False)


def sequel(
    channels: Channels, channel: Channel, change: str, start: int, stop: int
) -> Picture | None:
    first = max(start - _CONTEXT, 0)
    if start >= stop or stop - first > WINDOW:
        return None
    rows = _rows(channels, channel, change, first, stop)[:, start - first :]
    return Picture.of(start, rows, None, sequel=True)


def _rows(channels: Channels, channel: Channel, change: str, start: int, stop: int) -> Floats:
    rows = np.full((4, stop - start), np.nan)
    times, values = channels.recall(channel, start, stop)
    rows[0], rows[1] = times, channel.bank.watched(channel.row, times, values)
    if change == "relation":
        rows[2:] = implied.expectation(channels, channel, times, rows[1])
    elif channel.memory.learning.routine:
        rows[2:] = channels.expectation(channel, times, rows[1])
    return rows


def _former_state(channel: Channel, detection: Detection, earlier: Floats) -> tuple[float, float]:
    """The level and noise before the change. The detector has already moved on from some."""
    before = finite_or_none(detection.before)
    if before is not None and detection.noise is not None:
        return before, detection.noise
    readout = channel.bank.read(np.array([channel.row]))
    centre, noise = float(readout.baseline[0]), float(readout.noise[0])
    if detection.change == "spread" and before is not None:
        return centre, before
    if detection.change in ("level", "rate") and before is not None:
        centre = before
    if detection.change == "rate" or math.isnan(noise):
        known = earlier[np.isfinite(earlier)]
        with np.errstate(all="ignore"):
            noise = float(np.sqrt(np.mean((known - centre) ** 2))) if len(known) else math.nan
    return centre, noise
