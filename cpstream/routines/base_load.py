"""A base load: the level that a channel comes down to every day, however irregular its days are."""

import math

import numpy as np

from cpstream.base.arrays import Records
from cpstream.base.jit import inline
from cpstream.routines.cycles import DAY
from cpstream.routines.history import Series
from cpstream.routines.reports import BASE_LOAD, CHANGED, RETURNED, is_alarmed, report
from cpstream.routines.routine import BaseLoad
from cpstream.routines.state import Base, Habit

_LEAST_DAYS = 10
_MARGIN, _WIDEST_MARGIN, _SCATTERS = 0.05, 0.2, 3.0
"""It is reached within a share of the daily range, and so many scatters of the daily minima."""
_PATIENCE = 1.25
"""Times the longest that the channel has stayed above it, or a day."""


def learn(history: list[Series]) -> BaseLoad | None:
    for series in history:
        days = series.times // DAY
        starts = np.flatnonzero(np.diff(days)) + 1
        if series.width <= DAY / 6 and len(starts) > _LEAST_DAYS:
            least = np.minimum.reduceat(series.least, starts)[:-1]
            ranges = np.maximum.reduceat(series.means, starts)[:-1] - least
            low, level, high = np.quantile(least, (0.1, 0.5, 0.9)).tolist()
            span = float(np.median(ranges))
            margin = max(_MARGIN * span, _SCATTERS * (high - low))
            if not 0 < margin <= _WIDEST_MARGIN * span:
                return None
            reached = np.flatnonzero(series.least <= level + margin / 2)
            longest = float(np.diff(reached).max()) * series.width
            return BaseLoad(level, level + margin, _PATIENCE * max(longest, DAY))
    return None


def install(state: Base, base: BaseLoad | None) -> None:
    state.level, state.top = (base.level, base.top) if base else (0.0, 0.0)
    state.patience = base.patience if base else 0.0


@inline
def follow(habit: Habit, passed: float, value: float, out: Records) -> None:
    """`passed` is the seconds since the sample before."""
    state = habit.base
    if value <= state.top:
        state.away, state.least = 0.0, math.inf
        if is_alarmed(habit, BASE_LOAD):
            report(habit, out, BASE_LOAD, RETURNED, state.level, value)
    elif not 0 <= passed < DAY / 6:  # The night may have fallen in a gap.
        state.away, state.least = 0.0, value
    else:
        state.least = min(state.least, value) if state.away else value
        state.away += passed
        if state.away > state.patience and not is_alarmed(habit, BASE_LOAD):
            row = report(habit, out, BASE_LOAD, CHANGED, state.level, state.least)
            out[row]["ago"], out[row]["high"] = state.away / habit.spacing, state.away
