"""Whether a fitted relation is more than chance, and how closely it can be held to."""

import math

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.base.jit import kernel
from cpstream.expect.neighbours.relation import Member
from cpstream.expect.neighbours.residual import QUICK, RATES, SETTLING, SLOW, running_mean
from cpstream.expect.neighbours.rows import Rows

_BLOCKS = (1, 4, 16)
_LEAST_BLOCKS = 12
_LEAST_EVIDENCE, _EVIDENCE_PER_NEIGHBOUR = 10.0, 3.0
"""Log likelihood ratios."""
_SWING, _LEAST_SWINGS = 8.0, 5
_LEAST_CUT, _MOST_CUT = 2.0, 100.0
_DAY, _HARMONICS, _LEAST_DAYS = 86400.0, 6, 0.8
_BEATS_THE_CLOCK = 1.3
_LEAST_NOISE = 0.003
"""Of the tag's deviation. Even a computed tag is held no closer than this."""
_QUICK_FLOOR = 0.5
"""Of the noise. The mean size of pure noise is 0.8 of it, which the limit must stand well above."""
_SEEN = 3.0
"""The furthest that a running mean has been seen to stray counts as at most so many spreads."""
_FEW_TURNS = 4.0
_UNSEEN_FACTOR, _MOST_UNSEEN = 3.0, 0.04
"""A residual that wanders at all answers to something unmeasured, which may yet move it by so many
times as much; though by no more than this share of the tag's deviation."""
_LOOSENESS = 3.0
_GRAINS = 0.15
"""Of the steps in which the members are rounded. The limit then stands above half a step."""


def is_real(rows: Rows, left: Floats, weights: Floats, neighbours: int) -> bool:
    """Any two walks or slow cycles agree for a while. Related tags also share many small moves
    or several large ones, and more than the time of day accounts for.
    """
    needed = _LEAST_EVIDENCE + _EVIDENCE_PER_NEIGHBOUR * neighbours
    tiers = [rows.tiers == tier for tier in np.unique(rows.tiers)]
    shared = (_shared_moves(rows.values[it, 0], left[it], n) for it in tiers for n in _BLOCKS)
    many = _shared_swings(rows, left, weights) >= _LEAST_SWINGS or any(it > needed for it in shared)
    return many and not _is_the_clock(rows, left)


def _shared_swings(rows: Rows, left: Floats, weights: Floats) -> int:
    """How often the tag has turned, and then gone much further than the relation ever erred."""
    least = max(_SWING * math.sqrt(weights @ left**2 / weights.sum()), 1.0)
    return _swings((rows.values[:, 0] - left)[np.argsort(-rows.tiers, kind="stable")], least)


@kernel
def _swings(values: Floats, least: float) -> int:
    count, way, low, high = 0, 0, values[0], values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
        if way <= 0 and value - low > least:
            count, way, high = count + 1, 1, value
        elif way >= 0 and high - value > least:
            count, way, low = count + 1, -1, value
    return count


def _shared_moves(values: Floats, left: Floats, block: int) -> float:
    """The evidence that the prediction's moves, from one block to the next, are the tag's."""
    count = len(values) // block
    if count < _LEAST_BLOCKS:
        return 0.0
    own, missed = _moves(values, left, block)
    cut = (own @ own) / (missed @ missed + 1e-30)
    if cut < _LEAST_CUT:
        return 0.0
    predicted = own - missed  # Its noise is not the tag's, and so drops out of their product.
    smooth = min(max(own[1:] @ predicted[:-1] / (own @ predicted), 0.0), 1.0)
    # A smooth signal makes few independent moves, and one large jump is only one.
    independent = min(count * (1 - smooth) / (1 + smooth), 3 * (own @ own) ** 2 / (own**4).sum())
    return float(independent / 2 * math.log(min(cut, _MOST_CUT)))


def _is_the_clock(rows: Rows, left: Floats) -> bool:
    """Whether a daily cycle predicts the tag's moves as well, wherever a whole day can be seen."""
    seen = False
    for tier in np.unique(rows.tiers):
        its = rows.tiers == tier
        days = rows.clock[its] / _DAY
        if np.ptp(days) >= _LEAST_DAYS and len(days) >= 8 * _HARMONICS:
            phases = 2 * np.pi * np.outer(days % 1, np.arange(_HARMONICS + 1))
            waves = np.column_stack([np.cos(phases), np.sin(phases)])
            beyond = rows.values[its, 0] - waves @ np.linalg.lstsq(waves, rows.values[its, 0])[0]
            for block in _BLOCKS:
                if len(days) >= 3 * _LEAST_BLOCKS * block:
                    by_clock, by_relation = (_moves(beyond, left[its], block) ** 2).sum(axis=1)
                    if by_clock > _BEATS_THE_CLOCK * by_relation:
                        return False
            seen = True
    return seen


def _moves(values: Floats, left: Floats, block: int) -> Floats:
    """Of both, from the mean of one block to the next, less any trend."""
    count = len(values) // block
    both = np.array([values, left])[:, -count * block :].reshape(2, count, block).mean(axis=2)
    moves = np.diff(both)
    return np.asarray(moves - moves.mean(axis=1, keepdims=True))


def measure(
    rows: Rows, left: Floats, doubts: Floats, weights: Floats, members: list[Member]
) -> tuple[float, float, float, tuple[float, float]]:
    """The last four fields of a `Relation`, from a fit that has not seen the latest rows."""
    raw = rows.tiers == 0
    most = 10 * _quantile(np.abs(left[raw]), 0.8) + _LEAST_NOISE
    recent, doubts = np.clip(left[raw], -most, most), doubts[raw]
    noise = max(math.sqrt(np.average(recent**2, weights=weights[raw])), _LEAST_NOISE)
    usual_error = noise**2 + _quantile(doubts, 0.2)
    gains = np.minimum(usual_error / (noise**2 + doubts), 1)
    quick, slow = (running_mean(recent, gains, rate, 0.0) for rate in RATES)
    sizes = running_mean(np.abs(recent), gains, RATES[QUICK], 0.0)
    slow_spread = _slow_spread(slow, noise, left[~raw], weights[~raw], rows.shares()[~raw].sum())
    slow_spread = max(slow_spread, np.abs(slow).max() / _SEEN, _GRAINS * _grain(members))
    quick_spread = max(
        math.sqrt(np.mean(quick**2)),
        _QUICK_FLOOR * _loosened(noise),
        sizes.max() / _SEEN,
        slow_spread,
    )
    predicted = (rows.values[:, 0] - left)[raw]
    swings = predicted - running_mean(predicted, np.ones(len(gains)), SETTLING, predicted[0])
    return (
        usual_error,
        noise,
        float(np.abs(swings).max()),
        (float(quick_spread), float(slow_spread)),
    )


def _slow_spread(slow: Floats, noise: float, older: Floats, weights: Floats, share: float) -> float:
    """Noise is taken at its word. Wander shows in what lasts from one cell to the next."""
    white = noise**2 * RATES[SLOW] / 2
    wander = float(np.mean(slow**2)) - 2 * white
    if share > 0.1:  # Of the weight that the cells have, before doubts and curves discount some.
        lasting = (older[1:] * older[:-1]) @ np.minimum(weights[1:], weights[:-1])
        wander = max(wander, float(lasting) / share - 2 * white)
    # A residual that has seldom come back has not yet shown how far it goes.
    signs = np.signbit(np.concatenate([slow[:: int(1 / RATES[SLOW])], older[::4]]))
    caution = 1 + _FEW_TURNS / (1 + np.count_nonzero(np.diff(signs)))
    wander = caution * math.sqrt(max(wander, 0.0))
    unseen = min(_UNSEEN_FACTOR * wander, _MOST_UNSEEN)
    return math.hypot(math.sqrt(2 * white), _loosened(wander), unseen, noise**2 / 2)


def _loosened(spread: float) -> float:
    """What a loose relation leaves is no noise but the rest of the process, with long tails."""
    return spread * (1 + _LOOSENESS * spread)


def _quantile(values: Floats, share: float) -> float:
    """numpy's own takes several times as long."""
    return float(np.sort(values)[int(share * len(values))])


def _grain(members: list[Member]) -> float:
    """What rounding can add to the residual. A state's step is no rounding."""
    rounded = (it for it in members if 10 * it.step < abs(it.centre) / it.scale + 1)
    return sum(it.step * abs(it.weight) for it in rounded)
