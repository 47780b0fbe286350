"""A survey's data as one table: a column for each tag, and rows of every age."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpstream.base.arrays import Floats, Ints
from cpstream.expect.neighbours.interpolation import read_at
from cpstream.expect.neighbours.relation import Member, Survey, Tag
from cpstream.expect.neighbours.residual import REPEATING, running_mean

LEAST_ROWS, LEAST_SHARED = 128, 56
"""Raw samples that a tag needs, and that a quicker neighbour's must reach back over."""
_FULL = 600
"""With so many raw samples, a tag's past is cut short by its pace and not by its youth."""
_FULL_TIER = 32
"""Cells with which a width of bucket counts as much as all the raw samples."""
_WILD = 2.0
"""A value so many of its tag's usual ranges beyond that range is no reading."""
_FAIR_DOUBT = 0.002
_CALM_RANGE = 0.25
"""A cell in which a tag moved by this many deviations counts half towards a curve."""
_MORE_REPEATS = 0.15
"""Three in a row, of a tag that has never repeated itself."""
_LATELY = 64


class Rows(NamedTuple):
    """Scaled values at one tag's times, and then the cells. NaN where a tag has none."""

    values: Floats
    doubts: Floats
    ranges: Floats
    tiers: Ints
    """0 for a raw sample."""
    clock: Floats

    def part(self, rows: NDArray[np.bool_], columns: Ints) -> "Rows":
        values, doubts, ranges = (it[:, columns][rows] for it in self[:3])
        return Rows(values, doubts, ranges, self.tiers[rows], self.clock[rows])

    def weights(self) -> Floats:
        """`shares`, less where the tags were not read together."""
        trust = 1 / (1 + self.doubts.mean(axis=1) / _FAIR_DOUBT)
        raw = self.tiers == 0
        trust[raw] /= trust[raw].mean()
        return np.asarray(self.shares() * trust)

    def shares(self) -> Floats:
        """Each age counts alike, so that a fault of late cannot outweigh the weeks before it."""
        shares = 1 / np.maximum(np.bincount(self.tiers), _FULL_TIER)[self.tiers]
        return np.asarray(shares / shares.sum())

    def calm(self) -> Floats:
        """A bucket's means lie on a curve only if the tags hardly moved within it."""
        return np.asarray(1 / (1 + (self.ranges.max(axis=1) / _CALM_RANGE) ** 4))

    def held_out(self) -> NDArray[np.bool_]:
        """The latest third of each tier."""
        counts = np.bincount(self.tiers)
        left = counts.cumsum()[self.tiers] - np.arange(len(self.tiers))
        return np.asarray(3 * left <= counts[self.tiers])


class Evidence:
    """Of the tags that have moved."""

    def __init__(self, survey: Survey) -> None:
        self.tags: list[Tag] = []
        self.members: list[Member] = []
        self._samples: list[tuple[Floats, Floats]] = []
        self._clock = np.array([time for tier in survey.cells for time in tier])
        self._now = survey.latest
        self._tiers = np.repeat(np.arange(len(survey.cells)) + 1, list(map(len, survey.cells)))
        self._widths = np.array(survey.widths)[self._tiers - 1]
        self._means: list[Floats] = []
        self._ranges: list[Floats] = []
        self._latest: tuple[bytes, Rows] | None = None
        for tag in survey.tags:
            self._add(tag)

    def rows_for(self, column: int) -> Rows:
        key = self.tags[column].times
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self._aligned(self._samples[column][0], self.tags[column].spacing)
        return self._latest[1]

    def reach(self, column: int) -> float:
        """Since when quicker tags too have raw samples, as far as that leaves this one enough."""
        enough = self._samples[column][0][-LEAST_SHARED - 4]
        starts = (times[0] for times, _ in self._samples if len(times) >= _FULL)
        return float(self._now + max((it for it in starts if it <= enough), default=-np.inf))

    def _aligned(self, times: Floats, spacing: float) -> Rows:
        shape = len(times) + len(self._clock), len(self.tags)
        values, doubts, ranges = np.zeros((3, *shape))
        for at, (it, samples) in enumerate(zip(self.members, self._samples, strict=True)):
            found = read_at(times, *samples, it.spacing, it.holds, it.move)
            values[: len(times), at], doubts[: len(times), at] = found
        values[len(times) :] = np.transpose(self._means)
        ranges[len(times) :] = np.transpose(self._ranges)
        # At another pace, a cell's mean is of other moments.
        apart = np.abs(np.array([it.spacing for it in self.tags]) - spacing) / self._widths[:, None]
        doubts[len(times) :] = ranges[len(times) :] ** 2 / 12 * apart
        tiers = np.concatenate([np.zeros(len(times)), self._tiers]).astype(np.int64)
        return Rows(values, doubts, ranges, tiers, np.r_[self._now + times, self._clock])

    def _add(self, tag: Tag) -> None:
        times, values, means, ranges = (
            np.frombuffer(it, "<f4").astype(np.float64)
            for it in (tag.times, tag.values, tag.means, tag.ranges)
        )
        both = np.concatenate([values, means])
        known = np.sort(both[np.isfinite(both)])
        if len(known) < 2:
            return
        low, high = known[len(known) // 100], known[-1 - len(known) // 100]
        least, most = low - _WILD * (high - low), high + _WILD * (high - low)
        known = known[(known >= least) & (known <= most)]
        centre, scale = float(known.mean()), float(known.std())
        if not high > low or not scale > 0:
            return
        both = np.where((both >= least) & (both <= most), (both - centre) / scale, np.nan)
        moves = np.nan_to_num(np.diff(both[: len(values)]))
        repeats = 1.0 * (values[1:] == values[:-1])
        repeating = running_mean(repeats, np.ones(len(repeats)), REPEATING, 0.0).max(initial=0)
        steps = np.abs(moves[-_LATELY:])
        member = Member(
            tag.name,
            tag.origin + centre,
            scale,
            tag.spacing,
            tag.holds,
            1.0 if tag.holds else float(repeating) + _MORE_REPEATS,
            step=float(steps[steps > 0].min()) if steps.any() else 0.0,
            low=0.0,
            high=0.0,
            move=float(moves @ moves) / max(len(moves), 1),
            weight=1.0,
        )
        self.tags.append(tag)
        self.members.append(member)
        self._samples.append((times, both[: len(values)]))
        self._means.append(both[len(values) :])
        self._ranges.append(np.minimum(np.nan_to_num(ranges), most - least) / scale)
