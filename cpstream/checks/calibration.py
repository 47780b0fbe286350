"""The one calibration: from a statistic's own past and its share of the budget to a cutoff.

The past is the statistic's extreme in each of up to 32 blocks of samples. Neighbouring blocks merge
when the table is full, so its size is fixed. Extremes are measured as z²/2, where z is the distance
from the statistic's mean in its standard deviations. That is the scale of a log Bayes factor, on
which Gaussian noise has an exponential tail of scale 1.

The cutoff is the larger of two: the one that Gaussian noise would need, and the one that a tail
fitted to the upper half of the extremes needs. The second counts only as far as the extremes
contradict the first. A ceiling may then keep the cutoff near the record, whatever the budget.
"""

import math
from typing import Any

import numpy as np

from cpstream.base.jit import kernel
from cpstream.base.sorting import sort
from cpstream.state.records import Double, Int, Record

BLOCKS = 32

_FORGET_FROM, _FORGOTTEN = 8192, 4
"""Once the blocks hold so many samples, each merge drops so many of the oldest. What a tag has not
done again since its early life then stops counting as usual."""
_LONG_AGO = 12_000
"""Samples."""
_LEFT_OUT = 5
"""The newest block in so many is left out, or a slow drift would raise its own cutoff."""
_LEAST_EXTREMES = 3
_LEAST_COUNT = 4.0
"""A tail is widened for the fewness of its extremes, but no more than for so many."""
_ODDS_SPAN = 32.0
"""About the samples that Shiryaev's odds remember."""
_HEAVY_TAIL_ODDS = 0.03
"""The prior odds of a tail that is heavier than Gaussian."""
_MOST_DOUBT = 2.0
"""Bounds the widening for a short past, so that the youngest tag still shows a gross change."""
_LEAST_MARGIN, _MOST_MARGIN, _MARGIN_PER_DECADE = 0.2, 0.5, 0.1
"""The ceiling, beyond the record, as a share of the statistic's range: the least at a budget of
1,000 samples, and more for each tenfold stricter one."""


class Blocks(Record):
    """How far a table of extremes is filled. The table has a column for each statistic and side."""

    filled: Int
    trusted: Int  # So many of the oldest are used even if they are among the newest fifth.
    length: Double  # Samples that close a block.
    newest: Double  # Samples in the newest block.
    samples: Double


@kernel
def add(blocks: Blocks, table: Any, extremes: Any, samples: float) -> None:
    """Take in the extremes of so many further samples."""
    blocks.length = blocks.length or samples
    if blocks.filled == 0 or blocks.newest >= blocks.length:
        if blocks.filled == BLOCKS:
            _merge(blocks, table)
        for column in range(len(extremes)):
            table[blocks.filled, column] = -np.inf
        blocks.filled += 1
        blocks.newest = 0.0
    for column in range(len(extremes)):
        table[blocks.filled - 1, column] = max(table[blocks.filled - 1, column], extremes[column])
    blocks.newest += samples
    blocks.samples += samples


@kernel
def _merge(blocks: Blocks, table: Any) -> None:
    dropped = _FORGOTTEN if blocks.samples >= _FORGET_FROM else 0
    blocks.filled = (BLOCKS - dropped) // 2
    for row in range(blocks.filled):
        first = dropped + 2 * row
        for column in range(table.shape[1]):
            table[row, column] = max(table[first, column], table[first + 1, column])
    blocks.trusted = max(blocks.trusted - dropped + 1, 0) // 2
    blocks.samples *= 1 - dropped / BLOCKS
    blocks.length = blocks.samples / blocks.filled


@kernel
def record(blocks: Blocks, table: Any, column: int) -> float:
    """The greatest extreme that counts. One that came once, long ago, does not."""
    greatest = second = recent = -np.inf
    usable = _usable(blocks)
    for row in range(usable):
        extreme = table[row, column]
        second, greatest = max(second, min(greatest, extreme)), max(greatest, extreme)
        if (blocks.filled - 1 - row) * blocks.length <= _LONG_AGO:
            recent = max(recent, extreme)
    return max(second, recent) if usable > 1 else greatest


@kernel
def cutoff(
    blocks: Blocks,
    table: Any,
    column: int,
    mean: float,
    deviation: float,
    span: float,
    freedom: float,
    run_length: float,
) -> float:
    """The z that the statistic is to pass once in `run_length` samples, if nothing changes.

    It remembers `span` samples, and `deviation` is known with so many degrees of `freedom`.
    """
    gaussian = gaussian_cutoff(span, run_length)
    doubt = min(gaussian * gaussian / freedom, _MOST_DOUBT)
    gaussian *= math.sqrt(math.expm1(doubt) / doubt)  # Wallace's bound on Student's quantile.
    usable = _usable(blocks)
    upper = usable // 2
    if upper < _LEAST_EXTREMES:
        return gaussian
    heights = np.empty(usable)
    for row in range(usable):
        heights[row] = max((table[row, column] - mean) / deviation, 0.0) ** 2 / 2
    sort(heights)
    threshold, excess = heights[usable - upper - 1], 0.0
    for row in range(usable - upper, usable):
        excess += heights[row] - threshold
    per_block = blocks.samples / blocks.filled
    count = max(upper * min(per_block / (span or _ODDS_SPAN), 1.0), 1.0)  # Of independent extremes.
    scale = excess / upper
    log_odds = math.log(_HEAVY_TAIL_ODDS)
    log_odds += count * (max(scale, 1.0) - 1 - math.log(max(scale, 1.0)))
    log_odds += count * max(threshold - gaussian_cutoff(span, 2 * per_block) ** 2 / 2, 0.0) / 2
    expected = run_length * count / (usable * per_block)
    count = max(count, _LEAST_COUNT)
    fitted = math.sqrt(2 * (threshold + scale * count * (max(expected, 1.0) ** (1 / count) - 1)))
    return gaussian + max(fitted - gaussian, 0.0) / (1 + math.exp(-log_odds))


@kernel
def gaussian_cutoff(span: float, run_length: float) -> float:
    """For a running mean of Gaussian noise: Siegmund's crossing rate, solved for z.

    A `span` of 0 stands for Shiryaev's odds, which pass R about once in R samples.
    """
    if span == 0:
        return math.sqrt(2 * math.log(run_length))
    z = 4.0
    for _ in range(3):
        rate = min(z / span * math.exp(-0.583 * z * math.sqrt(2 / span)), 1 / z) / 2.507
        z = math.sqrt(2 * math.log(max(run_length * max(rate, 0.5 / z / span), 8.0)))
    return z


@kernel
def ceiling_margin(budget: float) -> float:
    """How far beyond its record a cutoff may lie, as a share of the statistic's range."""
    margin = _LEAST_MARGIN + _MARGIN_PER_DECADE * math.log10(budget / 1000)
    return min(max(margin, _LEAST_MARGIN), _MOST_MARGIN)


@kernel
def _usable(blocks: Blocks) -> int:
    return max(blocks.filled - blocks.filled // _LEFT_OUT, blocks.trusted)
