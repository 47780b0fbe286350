"""The Bayes factor of a window (Jiang and Yin, section 2.4), and what the prior does to the budget.

With values scaled to variance ½, the factor R depends on a window only through its length and its
z, the standard errors by which its mean lies from the reference. R rises with z. So one cutoff on R
gives each window a z, and with it a share of the false alarms.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.checks.shift.state import SCORE, SPANS, SPREAD
from cpstream.models.bms import published

PRIOR_UNIT = 3.0
"""`scaled` is the inverse-moment prior with so many standard errors as the unit of the step."""
_SCORES = np.arange(0, 30, 0.1)
_TYPICAL_SCORE, _FARTHEST_SCORE = 4.5, 1e4
_OVERSHOOT = 0.583  # Siegmund's correction, for a sum that is looked at in steps.
_LEAST_SHARE = 1e-9


def log_bayes_factor(prior: str, score: float, span: float) -> float:
    score, (paper, length) = min(abs(score), _FARTHEST_SCORE), _in_the_paper(prior, span)
    if score < _SCORES[-1]:
        return float(np.interp(score, _SCORES, _tabulated(paper, length)))
    if prior == "scaled":  # So far out, only the likelihood still changes much.
        return float(_tabulated(paper, length)[-1] + (score**2 - _SCORES[-1] ** 2) / 2)
    return published.log_bayes_factor(score / math.sqrt(2 * length), length, paper)


@cache
def shares(prior: str) -> Floats:
    """Of the false alarms, for each window of whitened readings."""
    spans = SPANS[SCORE:SPREAD]
    tables = [_tabulated(*_in_the_paper(prior, span)) for span in spans]
    cutoff = max(np.interp(_TYPICAL_SCORE, _SCORES, table) for table in tables)
    scores = np.array([np.interp(cutoff, table, _SCORES) for table in tables])
    windows = 2 * spans - 1
    rates = (
        scores
        / windows**0.75
        * np.exp(-(scores**2) / 2 - _OVERSHOOT * scores * np.sqrt(2 / windows))
    )
    return np.asarray(np.maximum(rates / rates.sum(), _LEAST_SHARE))


def _in_the_paper(prior: str, span: float) -> tuple[Any, float]:
    """The prior and the length that give the same R in the paper's own unit."""
    return ("inverse_moment", PRIOR_UNIT**2 / 2) if prior == "scaled" else (prior, 2 * span - 1)


@cache
def _tabulated(prior: Any, length: float) -> Floats:
    steps = _SCORES / math.sqrt(2 * length)
    return np.array([published.log_bayes_factor(step, length, prior) for step in steps])
