"""Shiryaev's posterior odds that the rate of a count has changed (Gholami 2017, section 3).

Every past position is an equally likely place for the change, so the odds follow the recursion
R = (1 + R) L, where L is the likelihood ratio of one count. A few second rates are tried on each
side. The Poisson likelihood is divided by the dispersion, since real counts are clumped or regular.
"""

import math

from cpstream.base.jit import inline, kernel
from cpstream.checks.shift.state import SCORE, TILTS, Series

_STEPS = (0.3, 0.65, 1.3, 2.6)
"""The second rates, in deviations of one count's square root from the first."""
_RARE = 0.8
"""Rare events are given the ratios of rates that so many in a sample would have."""
_LEAST_RATIO = 0.02
_DOUBT = 1.0
"""Standard errors by which the first rate is moved towards the second, since it is an estimate."""
_SPIKE_DEVIATIONS, _SPIKE_EVENTS = 3.0, 2.5
_YOUNG_WANDER, _YOUNG, _LEAST_WANDER = 0.3, 300, 0.01
_MOST_ODDS = 1e200


@inline
def wander(s: Series) -> float:
    """The share by which a rate may move without that being a change. A young one may wander."""
    young = 0.0 if s.settings.centre_known else _YOUNG_WANDER * min(_YOUNG / s.age, 1.0) ** 2
    return float(max(young, _LEAST_WANDER))


@kernel
def aim(s: Series, rate: float, dispersion: float, samples: float) -> None:
    """Look for changes from a `rate` that so many samples have shown. Its variance is that times
    `dispersion`."""
    events, rate = s.events, max(rate, dispersion / (2 * samples))
    error = _DOUBT * math.sqrt(rate * dispersion / samples)
    error += rate * wander(s) / 3
    relative = min(math.sqrt(dispersion / rate), 1 / math.sqrt(_RARE))
    after = s.settings.rate_after / s.unit if not s.level.gross else math.nan
    for side in range(2):
        sign = 1 - 2 * side
        first = max(rate + sign * error, rate / 2)
        for tilt in range(TILTS):
            ratio = max(max(1 + sign * _STEPS[tilt] * relative / 2, 0.0) ** 2, _LEAST_RATIO)
            if not math.isnan(after):
                ratio = max(after / first, _LEAST_RATIO) if sign * (after - first) > 0 else 1.0
            events.slopes[side, tilt] = math.log(ratio) / dispersion
            events.intercepts[side, tilt] = (
                (1 - ratio) * first / dispersion if ratio != 1 else -math.inf
            )
    events.dispersion = dispersion
    events.most = rate + _SPIKE_DEVIATIONS * math.sqrt(rate * dispersion)
    events.most += _SPIKE_EVENTS * dispersion


@inline
def update(s: Series, count: float) -> None:
    """The statistics are √(2 ln R), signed, which the calibration takes as it takes a z."""
    events = s.events
    count = min(count, events.most)
    for side in range(2):
        total = 0.0
        for tilt in range(TILTS):
            log_ratio = events.slopes[side, tilt] * count + events.intercepts[side, tilt]
            odds = (1 + events.odds[side, tilt]) * math.exp(min(log_ratio, _MOST_LOG_RATIO))
            events.odds[side, tilt] = min(odds, _MOST_ODDS)
            total += odds
        s.values[SCORE + side] = (1 - 2 * side) * math.sqrt(2 * math.log1p(total / TILTS))


_MOST_LOG_RATIO = 4.5
"""Of one count, so that a change needs three."""


@inline
def restart(s: Series) -> None:
    for tilt in range(TILTS):
        s.events.odds[0, tilt] = s.events.odds[1, tilt] = 0.0
