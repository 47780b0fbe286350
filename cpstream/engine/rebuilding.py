"""Making a channel's checks anew from its stored history, so that it is not young again."""

import math

import numpy as np

from cpstream.base.arrays import Floats, Ints
from cpstream.checks.check import Batch, Check
from cpstream.checks.dwell import DwellTime
from cpstream.checks.shift import seeding
from cpstream.checks.shift.check import Shift
from cpstream.checks.spike_rate import SpikeRate
from cpstream.checks.stuck import Stuck
from cpstream.engine.channels import Channels
from cpstream.engine.reconstruction import Readings
from cpstream.engine.usual_history import Split, split
from cpstream.expect.flat import Flat
from cpstream.expect.modes.expectation import OperatingModes, fitted_modes
from cpstream.ingest.admit import RESUMED, Admitted
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence
from cpstream.state.table import SparseTable

_BY_RUNS: tuple[type[Check], ...] = (Stuck, SpikeRate, DwellTime)
"""The checks that go by the order of single readings, which buckets do not keep."""
_LEAST_REAL = 64
"""With fewer real readings, the check for a frozen signal learns from the reconstructed ones."""
_MOST_RESAMPLED = 8192

Found = dict[str, dict[str, Evidence]]
"""Abnormal evidence, by change and source."""


def rebuild(
    channels: Channels, channel: Channel, history: Split, age: float, visit: float = math.inf
) -> Found:
    """Teach new checks the usual part, and return what they find wrong at the end of the other.

    The channel had been calm for `age` readings. It has been in its present mode since `visit`.
    """
    usual, tested, indexes = history.usual, history.tested, history.indexes
    stop = int(indexes[0]) if len(indexes) else channels.samples(channel)
    _learn(channels, channel, usual, stop, age)
    seeding.widen(channels.stages[Shift].flat.of(channel.slot), *history.extremes)
    real = usual.part(np.isnan(usual.ranges))
    if len(real.times) < _LEAST_REAL:
        _take(channels, channel, usual, _before(stop, usual), (Stuck,), {})
    _take(channels, channel, real, _before(stop, real), _BY_RUNS, taught := Found())
    for check in _BY_RUNS:
        for change in (it for it, sources in taught.items() if sources):
            channels.stages[check].accept(channel, change)
    found, checks = Found(), (*_BY_RUNS, Shift)
    _take(channels, channel, tested.part(slice(-1)), indexes[:-1], checks, found)
    _extend_visit(channels, channel, visit)
    _take(channels, channel, tested.part(slice(-1, None)), indexes[-1:], checks, found)
    channels.stages.configure(channel)
    return {change: sources for change, sources in found.items() if sources}


def change_pace(channels: Channels, channel: Channel, start: int, spacing: float) -> None:
    """Its samples from index `start` on come every `spacing` seconds, and may have other noise.

    The noise is learned anew. Its expectations and dwell times stay, and so does its usual range.
    """
    memory, stages = channel.memory, channels.stages
    moves = bool(memory.fits.fitted) or stages[Shift].wanders(channel)
    usual = split(channels, channel, start, math.inf, None).usual if moves else None
    ratio, memory.spacing = memory.spacing / spacing, spacing
    for check in (Shift, Stuck, SpikeRate):
        for table in stages[check].tables.values():
            table.clear(channel.slot)
    for name, fitted in memory.fits.fitted.items():  # Some of their numbers count readings.
        stages.expectations[name].install(channel, fitted)
    channels.configure(channel)
    if usual and len(usual.times) >= _LEAST_REAL:
        resampled = _resampled(channel, usual, ratio)
        _learn(channels, channel, resampled, start, start * ratio, only=Flat.name)
        stages.configure(channel)


def _resampled(channel: Channel, usual: Readings, ratio: float) -> Readings:
    """With `ratio` readings for each. Those may have been averages, so the noise grows from none to
    what single readings would have had, and any noise in between is usual."""
    count = int(min(max(len(usual.times) * ratio, _LEAST_REAL), _MOST_RESAMPLED))
    at = np.linspace(0, len(usual.times) - 1, count).round().astype(int)
    noise = np.median(abs(np.diff(usual.values[-_MOST_RESAMPLED:]))) * math.sqrt(max(ratio, 1.0))
    added = np.linspace(0, noise, count) * np.random.default_rng(count).normal(size=count)
    values = usual.values[at] + added
    if channel.profile.is_counted:
        values = np.maximum(values, 0.0)
    return Readings(usual.times[at], values, usual.ranges[at])


def _learn(
    channels: Channels, channel: Channel, usual: Readings, stop: int, age: float, only: str = ""
) -> None:
    """Every series takes the readings as usual; or `only` the series of one expectation."""
    batch = _batch(channels, channel, usual, _before(stop, usual))
    if fitted := fitted_modes(channel):  # The mean of a bucket that spans two modes is in neither.
        gap = np.diff([it.level for it in fitted.modes.modes]).min()
        batch.expected[OperatingModes.name].regime[usual.ranges > gap / 2] = -1
    for name in [only] if only else batch.expected:
        (regimes, value, scale), residuals = batch.expected[name], batch.readings
        if value is not None and scale is not None:
            residuals = (residuals - value) / scale
        for regime, bank in enumerate(channels.stages[Shift].banks[name]):
            if bank.series.has(channel.slot):
                its = regimes == regime
                seeding.teach(bank, channel.slot, residuals[its], batch.indexes[its], age)


def _extend_visit(channels: Channels, channel: Channel, began: float) -> None:
    """The present visit to a mode may be older than the stored samples."""
    table = channels.stored["dwell"]
    if isinstance(table, SparseTable) and table.has(channel.slot):
        own = table.rows["own"][table.where[channel.slot]]
        own["seconds"] = max(own["seconds"], own["time"] - began)


def _before(stop: int, readings: Readings) -> Ints:
    return np.maximum(np.arange(stop - len(readings.times), stop), 0)


def _take(
    channels: Channels,
    channel: Channel,
    readings: Readings,
    indexes: Ints,
    checks: tuple[type[Check], ...],
    found: Found,
) -> None:
    batch = _batch(channels, channel, readings, indexes)
    for check in checks:
        for _, _, seen in channels.stages[check].take(batch):
            sources = found.setdefault(seen.change, {})
            if seen.abnormal:
                sources[seen.source] = seen
            else:
                sources.pop(seen.source, None)


def _batch(channels: Channels, channel: Channel, readings: Readings, indexes: Ints) -> Batch:
    flags = np.zeros(len(indexes), np.uint8)
    flags[1:][np.diff(indexes) > 1] = RESUMED
    values: Floats = np.array(readings.values, np.float64)
    slots, times = np.full(len(indexes), channel.slot), np.array(readings.times, np.float64)
    admitted = Admitted(slots, np.array(indexes, np.int64), times, values, flags)
    wanted = (Flat.name, *channel.memory.fits.fitted)
    expected = {it: channels.stages.expectations[it].expect(admitted, values) for it in wanted}
    return Batch(*admitted, values, expected, channels.by_slot)
