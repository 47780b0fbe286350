"""A series' evidence as a row of numbers in the series' own unit, for Python to put into words."""

from typing import Any

import numpy as np

from cpstream.base.jit import kernel
from cpstream.checks.shift import episodes
from cpstream.checks.shift.state import (
    KEPT,
    LEVEL_NEWS,
    MEAN,
    MEANS,
    SPANS,
    SPREAD,
    SPREAD_NEWS,
    Episode,
    Series,
)

ROW = np.dtype(
    [
        *((name, "i8") for name in ("position", "which", "statistic", "changes")),
        *((name, "i8") for name in ("onset", "earliest", "latest")),
        *((name, "f8") for name in ("expected", "observed", "error", "noise", "score", "cutoff")),
        *((name, "?") for name in ("active", "gross", "gradual", "learned", "plain", "distinct")),
    ],
    align=True,
)


@kernel
def write(s: Series, which: int, index: int, row: Any) -> None:
    """`index` is that of the present sample in its channel."""
    episode = s.level if which == LEVEL_NEWS else s.spread if which == SPREAD_NEWS else s.spike
    _locate(s, episode, index)
    row["which"], row["statistic"], row["changes"] = which, episode.statistic, episode.changes
    row["onset"], row["earliest"] = episode.indexes[0], episode.indexes[1]
    row["latest"], row["learned"] = episode.indexes[2], episode.learned
    row["active"], row["gross"], row["gradual"] = episode.active, episode.gross, episode.gradual
    row["plain"], row["distinct"] = episode.plain, episode.distinct
    row["score"], row["cutoff"], row["noise"] = episode.score, episode.cutoff, s.noise.sd * s.unit
    if which == SPREAD_NEWS:
        usual = s.noise.sd * s.unit
        row["expected"], row["error"] = usual, 0.0
        row["observed"] = usual * (episode.observed / max(episode.expected, 1e-300)) ** 2
        return
    length = min(s.count - episode.onset[0], KEPT)
    row["expected"] = s.origin + s.unit * episode.expected
    row["observed"] = s.origin + s.unit * episode.observed
    row["error"] = s.unit * s.noise.sigma / np.sqrt(length if episode.gross else min(length, 64))
    if which == LEVEL_NEWS and episode.gross and length > 1:
        at = MEAN
        while at + 1 < MEANS and SPANS[at + 1] <= length / 2:
            at += 1
        present = abs(episode.observed - s.means[at]) / s.deviations[at]
        row["score"] = max(episode.score, present)


@kernel
def _locate(s: Series, episode: Episode, index: int) -> None:
    """Not every sample is one of the series' readings, so each keeps its own index."""
    for at in range(3):
        if s.count - episode.onset[at] <= KEPT:
            ago = (index - s.samples[episode.onset[at] % KEPT]) & 0xFFFFFFFF
            episode.indexes[at] = max(index - ago, 0)
        elif episode.placed == s.count:
            episode.indexes[at] = max(index - (s.count - 1 - episode.onset[at]), 0)


@kernel
def present(table: Any, rows: Any, out: Any) -> None:
    """For each row: 1 if it is learning, its level, its noise, and the statistic that is nearest
    its cutoff, with its z and the z of that cutoff."""
    for at in range(len(rows)):
        if rows[at] < 0:
            continue
        s: Series = table[rows[at]]
        out[0, at] = not s.ready or s.count < s.settings.learn_for
        if s.ready:
            level = s.level.observed if s.level.active else s.noise.centre
            out[1, at], out[2, at] = s.origin + s.unit * level, s.unit * s.noise.sd
            best, share = episodes.strongest(s, MEAN, SPREAD)
            side = s.high[best] if s.values[best] > s.means[best] else s.low[best]
            cutoff = abs(side - s.means[best]) / s.deviations[best]
            out[3, at], out[4, at], out[5, at] = best, share * cutoff, cutoff
