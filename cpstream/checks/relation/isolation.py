"""Which one tag best explains a broken relation.

A sensor's fault moves the residual of every relation that it is in, each by its slope there. The
tag whose slopes fit the residuals best is named, by generalised least squares.
"""

from typing import NamedTuple

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.expect.neighbours.implied import Reading
from cpstream.expect.neighbours.residual import LIMIT, QUICK

_SHRINKAGE = 0.3
"""How far the residuals' correlations are drawn towards none."""
_LEAST_BEFORE = 32
_LEAST_SHARE = 0.2
"""Of the broken relation's residual, that a suspect's fault must account for."""
_TOLD_APART = 3.0
"""The squared deviations by which one tag must fit better than another,"""
_TOLD_APART_SHARE = 0.01
"""and as a share of what there is to explain."""


class Blame(NamedTuple):
    suspects: list[str]
    """The likeliest first, and then those that cannot be told from it."""
    onset: int
    """The first row of the fault."""
    excess: float
    """By how much the first suspect is above what the others imply."""
    measured: float
    slope: float
    """Of the broken relation's scaled residual, by that tag."""


def blame(broken: Reading, others: list[Reading], eligible: list[str], sign: float) -> Blame:
    """`eligible` are members of `broken`. Its rows are complete; those of `others` need not be."""
    test = int(broken.row["broken"]) - 1
    onset = _onset(broken, test, sign)
    sway = np.abs(broken.left[onset:]) if test == QUICK else np.ones(len(broken.left) - onset)
    signs = np.sign(broken.left[onset:]) if test == QUICK else sway
    share = signs * sway / sway.sum()
    readings = [broken, *(it for it in others if it.gains[onset:] @ np.abs(share) > 0)]
    means, spreads = np.transpose([_mean(it, onset, share, test) for it in readings])
    before = np.array([(it.left * it.gains)[:onset] for it in readings]) / spreads[:, None]
    shift, precision = means / spreads, np.linalg.inv(_correlations(before))
    left, fits = _present(broken, onset, test), dict[str, float]()
    for name in eligible:
        member = broken.names.index(name)
        part = broken.row["members"][member]
        slopes = np.array([_slope(it, name, onset) for it in readings]) * part["scale"] / spreads
        # Its own distance from its usual value is one more residual, with a slope of one.
        pull = slopes @ precision @ shift + broken.values[onset:, member] @ share
        fault = pull / (slopes @ precision @ slopes + 1)
        accounts_for_it = fault * slopes[0] / shift[0] > _LEAST_SHARE
        if accounts_for_it and abs(left / (slopes[0] * spreads[0])) > part["step"] / 2:
            fits[name] = pull * fault
    least = (1 - _TOLD_APART_SHARE) * max(fits.values(), default=0) - _TOLD_APART
    ranked = sorted(fits, key=fits.__getitem__, reverse=True)
    suspects = [name for name in ranked if fits[name] >= least] or broken.names[:1]
    member = broken.names.index(suspects[0])
    part = broken.row["members"][member]
    measured = part["centre"] + part["scale"] * broken.values[-1, member]
    slope = _slope(broken, suspects[0], onset)
    return Blame(suspects, onset, left / slope, float(measured), slope)


def _mean(reading: Reading, onset: int, share: Floats, test: int) -> tuple[float, float]:
    """Of the residual since the onset, and how far that would stray without a fault."""
    share = share * reading.gains[onset:]
    known, share = share != 0, share[share != 0] / np.abs(share).sum()
    doubt = share**2 @ reading.doubts[onset:][known]
    return share @ reading.left[onset:][known], np.sqrt(reading.row["spreads"][test] ** 2 + doubt)


def _onset(broken: Reading, test: int, sign: float) -> int:
    """Where the residual's excess over half its present size adds up to most, counting back."""
    left, limit = broken.left, 0.6 * LIMIT * broken.row["spreads"][test]
    outward = np.abs(left) if test == QUICK else left * sign
    half = max(limit, min(outward[-3:].min(), 3 * limit)) / 2
    return len(left) - 1 - int(np.minimum(outward - half, half)[::-1].cumsum().argmax())


def _present(broken: Reading, onset: int, test: int) -> float:
    """The residual as it now stands."""
    left = broken.left[onset:][-_LEAST_BEFORE:]
    if test == QUICK:
        left = left[np.abs(left) >= np.median(np.abs(left))]
        left = left[np.sign(left) == np.sign(left[-1])]
    return float(left.mean())


def _correlations(scaled: Floats) -> Floats:
    same, known = np.eye(len(scaled)), np.nan_to_num(scaled)
    if known.shape[1] < _LEAST_BEFORE:
        return same
    known = np.clip(known - known.mean(axis=1, keepdims=True), -10, 10)
    known /= np.linalg.norm(known, axis=1, keepdims=True) + 1e-300
    return np.asarray((1 - _SHRINKAGE) * known @ known.T + _SHRINKAGE * same)


def _slope(reading: Reading, name: str, onset: int) -> float:
    if name not in reading.names:
        return 0.0
    return float(np.nanmean(reading.slopes[onset:, reading.names.index(name)])) or 1e-300
