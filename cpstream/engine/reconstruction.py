"""Readings that stand in for those of which only buckets are left.

Each bucket becomes readings with its mean and range. Their fine detail is copied from real ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cpstream.base.arrays import Floats
from cpstream.ingest.buckets import Tier

_LONGEST = 32
"""Readings for one bucket. A wider one is compressed in time, which bounds the work."""
_JUMP, _SLOPES = 3.0, 1.6
"""A bucket holds a jump if its range is so many times the usual one, and its own slope."""
_ON_GRID = 0.02
"""Of the resolution."""


class Readings(NamedTuple):
    times: Floats
    values: Floats
    ranges: Floats
    """Of the bucket that each was made from; 0 if a model gave it, and NaN for a real reading."""

    def part(self, which: NDArray[np.bool_] | slice) -> "Readings":
        return Readings(*(column[which] for column in self))

    @classmethod
    def joined(cls, *parts: "Readings") -> "Readings":
        return cls(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def reconstruct(tier: Tier, real: Floats, random: np.random.Generator, *, counts: bool) -> Readings:
    """`real` are consecutive readings of the same channel. `counts` are whole numbers of events."""
    count = float(np.median(tier.counts))
    length = int(min(max(round(count), 1), _LONGEST))
    along = (np.arange(length) + 0.5) / length
    means, least, greatest = (it[:, None] for it in (tier.means, tier.least, tier.greatest))
    trend, left = _trend(tier, along)
    # The range of noise grows with the root of the logarithm of the number of readings.
    left *= np.sqrt(np.log(length + 1) / np.log(max(count, length) + 1))
    detail = _detail(real, left, length, random)
    # The mean of fewer readings varies more.
    scatter = detail.std(axis=1) * np.sqrt(max(1 / length - 1 / count, 0.0))
    means = means + (scatter * random.normal(size=len(scatter)))[:, None]
    values = trend + detail
    for _ in range(3):
        values = np.clip(values + means - values.mean(axis=1, keepdims=True), least, greatest)
    times = tier.times[:, None] + tier.width * along
    flat = _whole_events(values.ravel()) if counts else _rounded(values.ravel(), tier, real)
    return Readings(times.ravel(), flat, np.repeat(tier.greatest - tier.least, length))


def _whole_events(values: Floats) -> Floats:
    """Rounded so that their sum stays."""
    return np.asarray(np.diff(np.rint(np.cumsum(values)), prepend=0.0))


def _trend(tier: Tier, along: Floats) -> tuple[Floats, Floats]:
    """A line or a step through each bucket, and the part of its range that is left for noise."""
    means, ranges = tier.means, tier.greatest - tier.least
    before, after = np.diff(means, prepend=means[0]), np.diff(means, append=means[-1])
    slopes = np.where(before * after > 0, np.sign(after) * np.minimum(abs(before), abs(after)), 0.0)
    usual = np.median(ranges)
    jumps = (ranges > _JUMP * usual) & (ranges > _SLOPES * abs(slopes))
    low, high = tier.least + usual / 2, tier.greatest - usual / 2
    share = np.divide(means - low, high - low, out=np.zeros(len(means)), where=jumps)
    is_high = np.where((before + after > 0)[:, None], 1 - along, along) < share[:, None]
    steps = np.where(is_high, high[:, None], low[:, None])
    lines = means[:, None] + slopes[:, None] * (along - 0.5)
    left = np.where(jumps, usual, np.maximum(ranges - abs(slopes) / 2, 0.0))
    return np.where(jumps[:, None], steps, lines), left


def _detail(real: Floats, ranges: Floats, length: int, random: np.random.Generator) -> Floats:
    """For each range, a run of real readings that is not much wider, scaled to it; else noise."""
    runs = random.normal(size=(len(ranges), length))
    if len(real) >= 2 * length:
        windows = sliding_window_view(real, length)
        spans = np.ptp(windows, axis=1)
        order = np.argsort(spans, kind="stable")
        first = np.searchsorted(spans[order], ranges / _JUMP, side="right")
        stop = np.searchsorted(spans[order], ranges * _JUMP, side="right")
        chosen = (first + random.random(len(ranges)) * (stop - first)).astype(int)
        runs[stop > first] = windows[order[chosen[stop > first]]]
    runs -= runs.mean(axis=1, keepdims=True)
    spans = np.ptp(runs, axis=1)
    return np.asarray(runs * (ranges / np.where(spans > 0, spans, 1.0))[:, None])


def _rounded(values: Floats, tier: Tier, real: Floats) -> Floats:
    """To the resolution of the real readings, if the buckets have it too."""
    distinct = np.unique(real)
    if len(distinct) < 2:  # Buckets are in single precision, and their rounding is no move.
        origin = distinct[0] if len(distinct) else 0.0
        return np.where(np.isclose(values, origin, rtol=1e-6, atol=0), origin, values)
    step = np.diff(distinct).min()
    edges = (np.r_[tier.least, tier.greatest] - distinct[0]) / step
    if np.median(abs(edges - np.rint(edges))) > _ON_GRID:
        return values
    return on_grid(values, distinct, step)


def on_grid(values: Floats, distinct: Floats, step: float) -> Floats:
    """Where one of the sorted `distinct` readings is that value of the grid, to the last bit."""
    rounded = distinct[0] + step * np.rint((values - distinct[0]) / step)
    nearest = distinct[np.searchsorted(distinct, rounded - step / 2).clip(max=len(distinct) - 1)]
    return np.asarray(np.where(abs(nearest - rounded) < step / 2, nearest, rounded))
