"""The last readings, and how many samples lie between them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from cpstream.base.arrays import Floats, Ints
from cpstream.base.jit import shared
from cpstream.detectors.level.state import KEPT, KEPT_MASK, Level

_LONGEST_GAP = 2**16 - 1

Ago = tuple[int, int, int]
"""Samples from the first of a new regime to the newest: best, most and least."""


class Onset(NamedTuple):
    """Readings in a new regime: the likeliest number, the most and the fewest."""

    length: int
    most: int
    fewest: int


@shared
def count_sample(s: Level) -> None:
    s.readings.samples += 1
    s.readings.gap = min(s.readings.gap + 1, _LONGEST_GAP)


@shared
def keep(s: Level, value: float) -> None:
    readings = s.readings
    at = readings.count & KEPT_MASK
    readings.values[at], readings.gaps[at] = value, readings.gap
    readings.count += 1
    readings.gap = 0


def resume(s: Level) -> None:
    s.readings.gap = 0


def recent(s: Level, count: int) -> Floats:
    end = int(s.readings.count & KEPT_MASK)
    values: Floats = s.readings.values.take(np.arange(end - count, end), mode="wrap")
    return values


def middle(s: Level, count: int) -> float:
    """The median of the last readings."""
    ordered = np.sort(recent(s, min(count, s.readings.count)))
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def samples_ago(s: Level, place: Onset) -> Ago:
    back = _ages(s, place.most)
    # A held channel may have changed at any time since the reading before.
    most = min(max(back[place.most] - 1, back[place.most - 1]), s.readings.samples - 1)
    return int(back[place.length - 1]), int(most), int(back[place.fewest - 1])


def since(s: Level, ago: int) -> int:
    """How many of the kept readings are at most so many samples old; at least the last."""
    return 1 + int((_ages(s, min(ago, KEPT - 1))[1:] <= ago).sum())


@contextmanager
def shifted(s: Level, count: int, by: float) -> Iterator[None]:
    """For a moment, the last readings are as if they had been so much higher."""
    kept = s.readings.values.copy()
    s.readings.values[np.arange(s.readings.count - count, s.readings.count) & KEPT_MASK] += by
    yield
    s.readings.values[:] = kept


def _ages(s: Level, older: int) -> Ints:
    """In samples: of the last reading, and of so many before it."""
    end = int(s.readings.count & KEPT_MASK)
    gaps = s.readings.gaps.take(np.arange(end, end - older - 1, -1), mode="wrap")
    gaps[0] = s.readings.gap
    return np.add.accumulate(gaps, dtype=np.int64)
