"""Finding a cycle in a channel's history. Its profile is journaled, so a stored format.

A cycle is adopted if each repeat is well predicted by the mean of the others. It may follow the sun
or the local clock: both are tried, and the better one is used.
"""

from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from msgspec import Struct

from cpstream.base.arrays import Floats
from cpstream.ingest.buckets import Tier

DAY, WEEK = 86400.0, 7 * 86400.0
MOST_BINS = 168

_LEAST_BINS_A_DAY, _LEAST_BINS = 6, 4
_LEAST_REPEATS = 3
_ADOPT, _KEEP = 0.5, 0.3
"""The share of variance that other repeats must predict. The gap keeps a cycle from flickering."""
_CHANCE = 0.8
"""Over the number of repeats, what more it takes to adopt one."""
_WEEK_GAIN = 0.7
"""A week is preferred if it leaves at most this share of what a day leaves."""
_POOLED = 0.15
"""The share of the mean variance that every bin is given, as a few repeats show little."""
_EDGE = 0.35
"""Of the profile's bend across a bin: what a curve through the bins' means may be off by."""
_LAST_TIME = 2.5e11


class Profile(Struct, frozen=True):
    period: float
    centre: list[float]
    scale: list[float]
    """The usual deviation from `centre`, in each bin."""
    unexplained: float = 0.0
    """The share of the variance that it leaves."""
    shift: float = 0.0
    """Seconds added to a time to find its phase."""
    clock_change: tuple[float, float] = (0.0, 0.0)
    """When the local clock next changes, and by how many seconds; zeros if it does not."""


class _Table(NamedTuple):
    """A row for each repeat and a column for each bin."""

    means: Floats
    noise: Floats
    """The variance within each bin's buckets."""
    unexplained: float


def learn(
    history: list[Tier], given: float | None, known: Profile | None, zone: str
) -> Profile | None:
    now, period = float(history[0].times[-1]), known.period if known else 0.0
    if known and known.clock_change[1] and 0 <= now - known.clock_change[0] < period:
        return known  # The history cannot yet tell which clock it follows.
    offset = _offset(zone, now)
    clocks = [[it._replace(times=it.times + offset) for it in history]]
    if any(_offset(zone, it) != offset for it in history[-1].times[:: MOST_BINS // 4].tolist()):
        clocks.append([_on_local_clock(it, zone) for it in history])
    if found := [it for clock in clocks if (it := _best(clock, given, period))]:
        period, table = min(found, key=lambda it: it[1].unexplained)
        return Profile(
            period,
            *_profile(table),
            table.unexplained * (not given),
            offset,
            _next_change(zone, now),
        )
    return None


def _best(history: list[Tier], given: float | None, known: float) -> tuple[float, _Table] | None:
    if given:
        table = _by_phase(history, given, 3) or _by_phase(history, given, 1)
        return (given, table) if table else None
    days, weeks = (_by_phase(history, it, _LEAST_REPEATS) for it in (DAY, WEEK))
    if weeks and weeks.means.shape[1] % 7 == 0 and weeks.means.shape[1] >= 7 * _LEAST_BINS_A_DAY:
        as_days = _unexplained(weeks.means.reshape(-1, weeks.means.shape[1] // 7))
        gain = 1.0 if known == WEEK else _WEEK_GAIN
        if weeks.unexplained < gain * as_days and _predicts(weeks, known == WEEK):
            return WEEK, weeks
    if days and days.means.shape[1] >= _LEAST_BINS_A_DAY and _predicts(days, known == DAY):
        return DAY, days
    return None


def _predicts(table: _Table, known: bool) -> bool:
    return 1 - table.unexplained >= (_KEEP if known else _ADOPT + _CHANCE / len(table.means))


def _by_phase(history: list[Tier], period: float, least: int) -> _Table | None:
    """From the narrowest tier that holds so many repeats."""
    for tier in history:
        bins = min(round(period / tier.width), MOST_BINS)
        if bins < _LEAST_BINS or len(tier.times) * tier.width < least * period:
            continue
        per_bin = period / tier.width / bins
        bins = round(period / tier.width / np.ceil(per_bin - 0.01))
        middles = tier.times + tier.width / 2 * (1 - 1 / np.maximum(tier.counts, 1))
        repeats, columns = np.divmod(np.floor(middles / period * bins + 1e-6).astype(int), bins)
        rows = np.unique(repeats, return_inverse=True)[1]
        cells, size = rows * bins + columns, (rows.max() + 1) * bins
        counts = np.bincount(cells, tier.counts, size)
        counts[counts < 0.6 * np.median(counts[cells])] = np.nan
        origin = float(np.median(tier.means))
        means = np.bincount(cells, tier.counts * (tier.means - origin), size) / counts
        # A range is about so many deviations, by the number of readings in it.
        deviations = (tier.greatest - tier.least) / np.clip(1.3 * np.log(tier.counts + 1), 1, 5)
        noise = np.bincount(cells, tier.counts * deviations**2, size) / counts
        means, noise = means.reshape(-1, bins) + origin, noise.reshape(-1, bins)
        if np.isfinite(means).sum(axis=0).min() >= max(least - 1, 1):
            return _Table(means, np.nanmedian(noise, axis=0), _unexplained(means))
    return None


def _unexplained(table: Floats) -> float:
    """Each repeat is predicted by the mean of the others."""
    table = np.clip(table, *np.nanquantile(table, (0.01, 0.99)))
    seen = np.isfinite(table).sum(axis=0)
    if not (seen.min() > 1 and np.nanvar(table) > 0):
        return 1.0
    errors = (table - np.nanmean(table, axis=0)) * seen / (seen - 1)
    return float(np.nanmean(errors**2) / np.nanvar(table))


def _profile(table: _Table) -> tuple[list[float], list[float]]:
    seen, centre = np.isfinite(table.means).sum(axis=0), np.nanmedian(table.means, axis=0)
    height = np.ptp(centre)
    between = np.nansum(np.clip(table.means - centre, -height, height) ** 2, axis=0)
    between /= np.maximum(seen - 1, 1)
    before, after = np.roll(centre, 1), np.roll(centre, -1)
    # A steady slope widens a bucket's range, but the curve follows it.
    slope = np.minimum(np.abs(centre - before), np.abs(after - centre))
    variance = between + np.maximum(table.noise - (slope / 4) ** 2, table.noise / 16)
    variance = np.maximum(variance, (np.roll(variance, 1) + variance + np.roll(variance, -1)) / 3)
    variance += _POOLED * np.median(variance) + (_EDGE * (before - 2 * centre + after)) ** 2
    return centre.tolist(), np.maximum(np.sqrt(variance), 1e-3 * height or 1.0).tolist()


def _offset(zone: str, time: float) -> float:
    moment = datetime.fromtimestamp(min(max(time, 0.0), _LAST_TIME), ZoneInfo(zone))
    return offset.total_seconds() if (offset := moment.utcoffset()) else 0.0


def _on_local_clock(tier: Tier, zone: str) -> Tier:
    return tier._replace(times=tier.times + [_offset(zone, it) for it in tier.times.tolist()])


def _next_change(zone: str, now: float) -> tuple[float, float]:
    """Within the next half year."""
    offset = _offset(zone, now)
    later = next((it for it in now + WEEK * np.arange(27) if _offset(zone, it) != offset), None)
    if later is None:
        return 0.0, 0.0
    earlier = now
    while later - earlier > 1:
        middle = (earlier + later) / 2
        earlier, later = (middle, later) if _offset(zone, middle) == offset else (earlier, middle)
    return float(later), _offset(zone, later) - offset
