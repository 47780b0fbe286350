"""A channel's past as one series: its raw samples, and before them ever wider buckets."""

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.engine.channels import Channels
from cpstream.ingest.buckets import Tier, tiers
from cpstream.ingest.recent import WINDOW
from cpstream.state.channel import Channel

START, STOP, COUNT, MEAN, LEAST, GREATEST = range(6)


def history(channels: Channels, channel: Channel, start: float, stop: float, most: int) -> Floats:
    """At most so many rows of time, mean, least and greatest, oldest first."""
    rows = _raw(channels, channel)
    covered = np.inf
    for tier in tiers(channels.long_history(channel)):
        rows, covered = _filled(rows, tier, covered), tier.times[0]
    rows = rows[(rows[:, START] <= stop) & ((rows[:, START] >= start) | (rows[:, STOP] > start))]
    rows[:, START] = np.maximum(rows[:, START], start)
    return (_merged(rows, most) if len(rows) > most else rows)[:, [START, MEAN, LEAST, GREATEST]]


def _raw(channels: Channels, channel: Channel) -> Floats:
    stop = channels.samples(channel)
    times, values = channels.readings(channel, max(stop - WINDOW, 0), stop)
    rows = np.column_stack([times, times, np.ones(len(times)), values, values, values])
    return _in_order(rows[np.isfinite(values)])


def _filled(rows: Floats, tier: Tier, covered: float) -> Floats:
    """A bucket replaces the rows within it if it had more samples than they did.

    After `covered` the rows have every sample, though they need not be cut where buckets are.
    """
    width, starts, counts = tier.width, tier.times, np.abs(tier.counts)
    within = np.searchsorted(starts, rows[:, START], side="right") - 1
    inside = (within >= 0) & (rows[:, START] < starts[within] + width)
    held = np.bincount(within[inside], rows[inside, COUNT], len(starts))
    needed = (held < counts) & (starts <= covered)
    buckets = np.column_stack([starts, starts + width, counts, *tier[3:]])
    return _in_order(np.vstack([buckets[needed], rows[~(inside & needed[within])]]))


def _in_order(rows: Floats) -> Floats:
    return rows[np.argsort(rows[:, START], kind="stable")]


def _merged(rows: Floats, most: int) -> Floats:
    """Into equal stretches of time, keeping the extremes."""
    offsets = rows[:, START] - rows[0, START]
    stretch = np.minimum(offsets * (most / (offsets[-1] or 1.0)), most - 1).astype(np.int64)
    firsts = np.flatnonzero(np.diff(stretch, prepend=-1))
    merged = rows[firsts]
    weights = rows[:, COUNT] / np.bincount(stretch, rows[:, COUNT])[stretch]
    merged[:, LEAST] = np.minimum.reduceat(rows[:, LEAST], firsts)
    merged[:, GREATEST] = np.maximum.reduceat(rows[:, GREATEST], firsts)
    means = np.add.reduceat(weights * rows[:, MEAN], firsts)
    merged[:, MEAN] = np.clip(means, merged[:, LEAST], merged[:, GREATEST])
    return merged
