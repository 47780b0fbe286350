"""A channel's stored history in two parts: what was usual, and the latest readings to be tested."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpstream.base.arrays import Floats, Ints
from cpstream.engine.channels import Channels
from cpstream.engine.maintenance import was_watched
from cpstream.engine.reconstruction import Readings, on_grid, reconstruct
from cpstream.expect.cycle.expectation import Cycle
from cpstream.ingest.buckets import Tier, tiers
from cpstream.ingest.gating import running_range, tied_to
from cpstream.ingest.recent import WINDOW
from cpstream.state.channel import Channel

Mask = NDArray[np.bool_]

_TESTED = 16
"""So many of the latest readings are always tested, since a change may be under way."""
_EARLY = 16
"""Readings by which a fault may have begun before its estimated onset."""
_ENOUGH, _MOST_MODELLED = 512, 4096
"""A shorter usual past is filled up from the noise model, with at most so many readings."""
_ENOUGH_EVENTS = 64
"""So is one of a count that holds fewer events."""
_WIDTHS, _FAR, _NOISIER = (16, 64), 5.0, 2.2
"""An excursion is where a mean of so many readings is off by so many of its deviations, or where
the mean distance from normal is so many deviations of a reading."""
_WANDERS = 0.9
"""With a greater correlation and no buckets, only the noise model tells how far a channel goes."""
_NEW_RANGE = 0.1
"""A wider tier is used if it goes beyond the narrower ones by this share of their range."""


class Normal(NamedTuple):
    """The noise model of a channel that keeps to one level, or to one cycle's profile."""

    level: float
    sd: float
    sigma: float
    """The deviation of an innovation."""
    resolution: float = 0.0


class Split(NamedTuple):
    usual: Readings
    tested: Readings
    indexes: Ints
    """Of the tested readings."""
    extremes: tuple[float, float]
    """Of all usual readings, however old; NaN if only the latest are known."""


def split(
    channels: Channels, channel: Channel, stop: int, fault: float, normal: Normal | None
) -> Split:
    """Of the samples before index `stop`. Nothing from the time `fault` on is usual.

    With a `normal`, neither is any earlier excursion from it.
    """
    random = np.random.default_rng(stop)  # Two starts from one store must agree.
    real, indexes = _real(channels, channel, stop)
    fault -= _EARLY * channel.memory.spacing
    first = max(len(indexes) - _TESTED, 0)
    if len(late := np.flatnonzero(real.times < fault)) < len(indexes):
        first = min(first, late[-1] + 1 if len(late) else 0)
    until = min(fault, real.times[0] if len(indexes) else math.inf)
    buckets = _usual_buckets(channels, channel, fault, normal)
    usual = Readings.joined(*_older(channel, buckets, real, until, normal, random), real)
    first += len(usual.times) - len(indexes)
    wanted = np.arange(len(usual.times)) < first
    if normal:
        away = _excursions(
            channel, usual.values - _centre(channels, channel, usual, normal), normal
        )
        wanted &= ~away
        if first and away[first - 1]:  # It has yet to end, so it is tested from its start.
            first = int(np.flatnonzero(np.r_[True, wanted])[-1])
    tested = min(len(usual.times) - first, len(indexes))
    usual, latest = usual.part(wanted), slice(len(indexes) - tested, None)
    if normal:
        usual = Readings.joined(_modelled(channels, channel, usual, real, normal, random), usual)
    least = min((float(it.least.min()) for it in buckets), default=math.nan)
    greatest = max((float(it.greatest.max()) for it in buckets), default=math.nan)
    return Split(usual, real.part(latest), indexes[latest], (least, greatest))


def _real(channels: Channels, channel: Channel, stop: int) -> tuple[Readings, Ints]:
    """The latest readings, less those of a maintenance or of a stopped line."""
    start = max(stop - WINDOW, 0)
    times, values = channels.readings(channel, start, stop)
    wanted = np.isfinite(values) & was_watched(channels, channel, times)
    wanted &= _was_running(channels, channel, times)
    if channel.profile.is_counted:
        wanted &= values >= 0
    real = Readings(times, np.clip(values, -1e300, 1e300), np.full(len(times), np.nan))
    return real.part(wanted), np.arange(start, stop)[wanted]


def _was_running(channels: Channels, channel: Channel, times: Floats) -> Mask:
    when = channel.profile.settings.active_when
    gate = channels.by_name.get(tied_to(channel.name, channel.profile.settings)[0] or "")
    if not (when and gate and len(times) and (stop := channels.samples(gate))):
        return np.ones(len(times), bool)
    moments, states = channels.recall(gate, max(stop - WINDOW, 0), stop)
    states = states[np.maximum(np.searchsorted(moments, times, side="right") - 1, 0)]
    low, high, inverted = running_range(when)
    stopped = ((low <= states) & (states <= high)) == inverted
    settling = np.ones(min(when.settle, len(times)) + 1)
    return np.asarray(np.convolve(stopped, settling)[: len(times)] == 0)


def _usual_buckets(
    channels: Channels, channel: Channel, fault: float, normal: Normal | None
) -> list[Tier]:
    found, fits = [], channel.memory.fits
    for tier in tiers(channels.buckets.rows[channel.slot : channel.slot + 1]):
        wanted = (tier.counts > 0) & (tier.times >= fits.since)
        for began, ended in (*fits.faults, (fault, math.inf)):
            wanted &= (tier.times + tier.width <= began) | (tier.times > ended)
        if normal and not channel.memory.fits.fitted:
            wanted &= abs(tier.means - normal.level) <= _FAR * normal.sd
        if wanted.any():
            found.append(tier.part(wanted))
    return found


def _older(
    channel: Channel,
    buckets: list[Tier],
    real: Readings,
    until: float,
    normal: Normal | None,
    random: np.random.Generator,
) -> list[Readings]:
    """From before the time `until`, oldest first; each stretch from the narrowest tier."""
    found: list[Readings] = []
    low, high, fitted = math.inf, -math.inf, channel.memory.fits.fitted
    for tier in buckets:
        older = tier.part(tier.times + tier.width <= until)
        if not len(older.times):
            continue
        reach = _NEW_RANGE * (high - low)
        is_new = older.means.min() < low - reach or older.means.max() > high + reach
        enough = sum(len(it.times) for it in found) >= _ENOUGH
        if enough and not fitted and (normal or not is_new):
            continue
        counts = channel.profile.kind == "count" and not (real.values % 1).any()
        found.insert(0, reconstruct(older, real.values, random, counts=counts))
        low, high = min(low, older.means.min()), max(high, older.means.max())
        until = older.times[0]
    return found


def _centre(channels: Channels, channel: Channel, some: Readings, normal: Normal) -> Floats:
    if Cycle.name in channel.memory.fits.fitted:
        cycle = channels.stages.expectations[Cycle.name]
        if (value := cycle.expect_again(channel, some.times, some.values).value) is not None:
            return value
    return np.full(len(some.times), normal.level)


def _excursions(channel: Channel, residuals: Floats, normal: Normal) -> Mask:
    away = np.zeros(len(residuals), bool)
    step = max(normal.resolution, 1e-6 * abs(normal.level))
    reach = 2 * _FAR * normal.sd + 3 * step
    residuals, correlation = np.clip(residuals, -reach, reach), _correlation(normal)
    persistence = (1 + correlation) / max(1 - correlation, 1e-6)
    for width in (it for it in _WIDTHS if it <= len(residuals)):
        deviation, window = normal.sd * math.sqrt(min(persistence / width, 1.0)), np.ones(width)
        slack = step * (3 / width if channel.profile.is_counted else 1.0)
        far = abs(np.convolve(residuals, window, "valid")) / width > _FAR * deviation + slack
        noisier = _NOISIER * normal.sd + _FAR * deviation * (correlation > 0.5) + step
        far |= np.convolve(abs(residuals), window, "valid") / width > noisier
        away |= np.convolve(far, window) > 0
    return away


def _correlation(normal: Normal) -> float:
    """Of successive readings, if the noise is an autoregression of order one."""
    return math.sqrt(max(1 - (normal.sigma / normal.sd) ** 2, 0.0)) if normal.sd else 0.0


def _modelled(
    channels: Channels,
    channel: Channel,
    usual: Readings,
    real: Readings,
    normal: Normal,
    random: np.random.Generator,
) -> Readings:
    """Readings from the noise model, as many as `usual` lacks; for a cycle, two whole repeats."""
    spacing, period = channel.memory.spacing, channel.profile.settings.period or 0.0
    enough = _ENOUGH
    if channel.profile.is_counted and normal.level > 0:
        needed = _ENOUGH_EVENTS * normal.resolution / normal.level
        enough = int(min(max(enough, needed), _MOST_MODELLED))
    count = max(min(enough, channels.samples(channel) - _TESTED) - len(usual.times), 0)
    correlation = _correlation(normal)
    if correlation > _WANDERS and np.isnan(usual.ranges).all():
        count = max(min(_MOST_MODELLED, channels.samples(channel) - WINDOW), count)
    span = count * spacing
    if Cycle.name in channel.memory.fits.fitted and len(usual.times) * spacing < 2 * period:
        span = max(span, 2 * period)
        count = min(int(span / spacing), _MOST_MODELLED)
    end = usual.times[0] if len(usual.times) else channels.last(channel).time
    times, none = np.linspace(end - span, end, count, endpoint=False), np.zeros(count)
    centre = _centre(channels, channel, Readings(times, none, none), normal)
    if channel.profile.is_counted:
        event = normal.sd**2 / normal.level if normal.level > 0 else 0.0
        event = normal.resolution if 0.6 * event < normal.resolution < 1.6 * event else event
        events = np.clip(centre / (event or 1.0), 0, 1e15)
        counts = np.asarray(event * random.poisson(events), np.float64)
        return Readings(times, counts if event else centre, none)
    noise = random.normal(size=count) * normal.sigma
    first = usual.part(slice(1))
    later = float((first.values - _centre(channels, channel, first, normal)).sum())
    for at in reversed(range(count if correlation else 0)):  # Backwards, so that the two join.
        later = noise[at] = noise[at] + correlation * later
    values = centre + noise
    if normal.resolution and len(real.values):
        values = on_grid(values, np.unique(real.values), normal.resolution)
    return Readings(times, values, none)
