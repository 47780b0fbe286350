"""Cycles on the clock, the day and the week: finding them, and testing samples against them."""

import math

import numpy as np

from cpstream.base.arrays import Floats, Records
from cpstream.base.jit import inline, kernel
from cpstream.routines.history import Series
from cpstream.routines.reports import OFF_CYCLE, RETURNED, is_alarmed, object_to, report
from cpstream.routines.routine import Profile
from cpstream.routines.state import MOST_BINS, Cycle, Habit

DAY, WEEK = 86400.0, 7 * 86400.0
_LEAST_BINS_A_DAY = 6
_LEAST_REPEATS = 3
_ADOPT, _KEEP = 0.5, 0.3
"""The share of variance that other repeats must predict. The gap keeps a cycle from flickering."""
_CHANCE = 0.8
"""Over the number of repeats, what more it takes to adopt one."""
_WEEK_GAIN = 0.7
"""A week is preferred if it leaves at most this share of what a day leaves."""
_DEVIATIONS, _YOUNG_DEVIATIONS = 4.5, 10.0
_DOUBT = 4.0
"""A cycle that explains little has exceptions that a few repeats do not show."""
_LEAST_BAND = 0.04
"""As a share of the cycle's height."""
_CLOCK_CHANGE = 3600.0
"""Shifts move by this much on our clock when daylight saving begins."""
_FULL = 0.6
"""The share of its samples that a bucket needs to be judged."""


def learn(history: list[Series], known: float) -> tuple[float, Profile] | None:
    """The period and profile, if other repeats predict each one well."""
    days, weeks = (
        [it for series in history if len(it := _by_phase(series, period))] for period in (DAY, WEEK)
    )
    if weeks:
        left = _unexplained(weeks[0])
        as_days = _unexplained(weeks[0].reshape(-1, weeks[0].shape[1] // 7))
        gain = 1.0 if known == WEEK else _WEEK_GAIN
        if left < gain * as_days and _predicts(weeks[0], left, known == WEEK):
            return WEEK, _profile(weeks[0], WEEK, left)
    if days and _predicts(days[0], left := _unexplained(days[0]), known == DAY):
        return DAY, _profile(days[0], DAY, left)
    return None


def _predicts(table: Floats, unexplained: float, known: bool) -> bool:
    return 1 - unexplained >= (_KEEP if known else _ADOPT + _CHANCE / len(table))


def _by_phase(series: Series, period: float) -> Floats:
    """A row for each repeat and a column for each bucket; empty if that tier will not do."""
    bins, rest = divmod(period, series.width)
    enough = len(series.times) >= _LEAST_REPEATS * bins
    if (
        rest
        or DAY % series.width
        or not (enough and _LEAST_BINS_A_DAY * period / DAY <= bins <= MOST_BINS)
    ):
        return np.empty(0)
    series = series.part(series.counts >= _FULL * np.median(series.counts))
    repeats, columns = np.divmod((series.times // series.width).astype(np.int64), int(bins))
    _, rows = np.unique(repeats, return_inverse=True)
    table = np.full((rows.max() + 1, int(bins)), np.nan)
    table[rows, columns] = series.means
    return table if np.isfinite(table).sum(axis=0).min() >= _LEAST_REPEATS - 1 else np.empty(0)


def _unexplained(table: Floats) -> float:
    """Each repeat is predicted by the mean of the others."""
    table = np.clip(table, *np.nanquantile(table, (0.01, 0.99)))
    seen = np.isfinite(table).sum(axis=0)
    errors = (table - np.nanmean(table, axis=0)) * seen / (seen - 1)
    return float(np.nanmean(errors**2) / np.nanvar(table)) if np.nanvar(table) > 0 else 1.0


def _profile(table: Floats, period: float, unexplained: float) -> Profile:
    ordered, seen = np.sort(table, axis=0), np.isfinite(table).sum(axis=0)
    columns = np.arange(table.shape[1])
    centre = (ordered[(seen - 1) // 2, columns] + ordered[seen // 2, columns]) / 2
    height = np.ptp(centre)
    squares = np.nansum(np.clip(table - centre, -height, height) ** 2, axis=0) / (seen - 1)
    nearby = (np.roll(squares, 1) + squares + np.roll(squares, -1)) / 3
    deviation = np.sqrt(np.maximum(np.maximum(squares, nearby), squares.mean()))
    reach = np.maximum((_DEVIATIONS + _YOUNG_DEVIATIONS / seen) * deviation, _LEAST_BAND * height)
    reach *= 1 + _DOUBT * unexplained
    slip = min(_CLOCK_CHANGE / (period / len(columns)), len(columns) / 8)
    slipped = [
        np.interp(columns + way * slip, columns, centre, period=len(columns))
        for way in (-1, -0.5, 0, 0.5, 1)
    ]
    low, high = np.min(slipped, axis=0) - reach, np.max(slipped, axis=0) + reach
    return Profile(centre.tolist(), low.tolist(), high.tolist())


def install(cycle: Cycle, period: float, profile: Profile) -> None:
    bins, level = len(profile.centre), float(np.mean(profile.centre))
    if (period, bins) != (cycle.period, cycle.bins):
        cycle.count = cycle.total = 0
    cycle.period, cycle.bins, cycle.level = period, bins, level
    cycle.centre[:bins], cycle.low[:bins], cycle.high[:bins] = (
        np.array([profile.centre, profile.low, profile.high]) - level
    )


@kernel
def expect(cycle: Cycle, time: float) -> float:
    """Relative to the cycle's level: a cubic through the buckets, which have their right means."""
    bins, centre = cycle.bins, cycle.centre
    phase = time % cycle.period / cycle.period * bins - 0.5
    at, along = math.floor(phase), phase % 1
    a, b = centre[(at - 1) % bins], centre[at % bins]
    c, d = centre[(at + 1) % bins], centre[(at + 2) % bins]
    bend = (1 - along) * (a - 2 * b + c) + along * (b - 2 * c + d)
    return float(b + along * (c - b) - bend * (along * (1 - along) / 2 + 1 / 24))


@kernel
def expect_all(cycle: Cycle, times: Floats) -> Floats:
    expected = np.empty(len(times))
    for at in range(len(times)):
        expected[at] = expect(cycle, times[at])
    return expected


@inline
def follow(habit: Habit, cycle: Cycle, time: float, value: float, out: Records) -> None:
    """Each bucket is judged as it ends, since buckets are what the limits were learned from."""
    width = cycle.period / cycle.bins
    number = np.floor(time / width)
    if number != cycle.number:
        if cycle.count >= max(_FULL * width / habit.spacing, 1):
            _judge(habit, cycle, out)
        cycle.number, cycle.count, cycle.total = number, 0, 0.0
    cycle.count += 1
    cycle.total += value


@kernel
def _judge(habit: Habit, cycle: Cycle, out: Records) -> None:
    at, level = int(cycle.number % cycle.bins), cycle.level
    mean, centre = cycle.total / cycle.count - level, cycle.centre[at]
    alarmed = is_alarmed(habit, OFF_CYCLE)
    if not cycle.low[at] <= mean <= cycle.high[at]:
        if not alarmed:
            cycle.offset = mean - centre
        row = object_to(habit, out, OFF_CYCLE, level + centre, level + mean)
        if row:
            out[row]["ago"] = cycle.count
    elif alarmed and (mean - centre) / cycle.offset < 1 / 3:
        report(habit, out, OFF_CYCLE, RETURNED, level + centre, level + mean)
