"""Equations 4.1 to 4.3 of Gholami, on every position since the last stop."""

import math
from typing import Annotated

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.checks.published import posterior
from cpstream.checks.published.posterior import AGE, COUNT, EXPOSURE, JEFFREYS, LOG_WEIGHT
from cpstream.checks.published.stop import Outcome, Stop
from cpstream.state.records import Array, Double, Long, Record

POSITIONS = 4096  # Older samples count as before any change, so that the work has a bound.
_CREDIBLE_MASS = 0.95
_LEAST_RATE = 1e-12


class Rule(Record):
    samples: Long  # Since the last stop, like the two totals.
    count: Double
    exposure: Double
    time: Double  # Of a counter's last reading.
    outcome: Outcome
    recent: Annotated[Array, "f8", (POSITIONS, 2)]  # Counts and exposures, newest first.


def take(
    own: Rule, rates: tuple[float, float], log_cost: float, count: float, exposure: float
) -> Stop | None:
    """`rates` are NaN where unknown. With both known, it looks for a return after an alarm."""
    size = int(min(own.samples, POSITIONS))
    own.recent[1 : size + 1] = own.recent[: min(size, POSITIONS - 1)]
    own.recent[0] = count, exposure
    own.samples += own.exposure + exposure > 0
    own.count += count
    own.exposure += exposure
    if not (size and exposure):
        return None
    first, second = max(rates[0], _LEAST_RATE), rates[1]
    if own.outcome.changes:
        first, second = (math.nan, math.nan) if math.isnan(first + second) else (second, first)
    table = np.ones((size, LOG_WEIGHT + 1))
    table[:, AGE] = np.arange(1, size + 1)
    table[:, [COUNT, EXPOSURE]] = own.recent[:size].cumsum(axis=0)
    rate = own.count / own.exposure if math.isnan(first) else first
    shape = rate * exposure + JEFFREYS
    posterior.weigh(table, size, own.count, own.exposure, first, second, shape, exposure)
    margin, log_odds = posterior.stopping_margin(table, size, log_cost)
    if not margin > 0:
        return None

    age, _, later, span, _ = table[table[:, LOG_WEIGHT].argmax()].tolist()
    before = float((own.count - later) / (own.exposure - span) if math.isnan(first) else first)
    after = float(later / span if math.isnan(second) else second)
    oldest, youngest = credible_ages(table)
    restart(own)
    interval = oldest - 1, youngest - 1
    return Stop(int(age) - 1, interval, before, after, log_odds, log_odds - margin)


def credible_ages(candidates: Floats) -> tuple[int, int]:
    """The oldest and youngest age of the highest-posterior-density set (7.4)."""
    ranked = candidates[np.argsort(-candidates[:, LOG_WEIGHT], kind="stable")]
    held = np.cumsum(np.exp(ranked[:, LOG_WEIGHT] - ranked[0, LOG_WEIGHT]))
    ages = ranked[: np.searchsorted(held, _CREDIBLE_MASS * held[-1]) + 1, AGE]
    return int(ages.max()), int(ages.min())


def restart(own: Rule) -> None:
    own.samples = own.count = own.exposure = 0
