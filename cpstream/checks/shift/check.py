"""Changes of level, rate and spread, and spikes: on the reading, and on each residual."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from cpstream.alarms.messages import numbers, with_unit
from cpstream.base.arrays import Floats, Ints
from cpstream.checks.check import Batch, Check, Given, Permission
from cpstream.checks.shift import bayes, readout, spikes
from cpstream.checks.shift.bank import SeriesBank
from cpstream.checks.shift.scan import scan
from cpstream.checks.shift.state import LEVEL_NEWS, MEAN, SPANS, SPIKE_NEWS, SPREAD_NEWS
from cpstream.expect.expectation import Expectation, Expected
from cpstream.expect.flat import Flat
from cpstream.ingest.history import History
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence, direction_of

_FLAT_SHARE, _OTHER_SHARE = 0.85, 0.05
"""Of a channel's budget: for its readings, and for each regime of another expectation."""
_KNOWN, _WANDERS = 256, 6.0
"""A tag wanders if, after so many readings, their deviation is so many times its noise."""
_SLACK = 1.3
_NEWS = {"level": LEVEL_NEWS, "rate": LEVEL_NEWS, "spread": SPREAD_NEWS, "spike": SPIKE_NEWS}


class Readout(NamedTuple):
    """The present state of some channels, in their own units; NaN where there is none."""

    learning: Floats
    """1 while the channel cannot yet raise an alarm, else 0."""
    baseline: Floats
    noise: Floats
    evidence: Floats
    """The log Bayes factor that is nearest to its threshold."""
    threshold: Floats


class Shift(Check):
    def __init__(self, history: History, expectations: Mapping[str, Expectation]) -> None:
        super().__init__(history, expectations)
        self.banks = {
            name: [SeriesBank(f"{name}.{regime}") for regime in range(it.regimes)]
            for name, it in expectations.items()
        }
        for banks in self.banks.values():
            for bank in banks:
                self.tables |= bank.tables
        self.flat = self.banks[Flat.name][0]
        self._out = np.zeros(0, readout.ROW)

    def configure(self, channel: Channel, permission: Permission) -> None:
        profile = channel.profile
        for name, expectation in self.expectations.items() if profile.is_measured else ():
            flat = name == Flat.name
            for bank, trust in zip(self.banks[name], expectation.trust(channel), strict=False):
                share = _FLAT_SHARE if flat else _OTHER_SHARE
                s = bank.configure(channel, trust, permission, share, raw=expectation.raw)
                s.settings.primary = flat
                s.settings.moves_freely = bool(profile.settings.rebaseline_on)

    def take(self, batch: Batch) -> Iterator[Given]:
        if len(self._out) < 3 * len(batch.slots):
            self._out = np.zeros(3 * len(batch.slots), readout.ROW)
        for name, expected in batch.expected.items():
            residuals = batch.readings
            if expected.value is not None and expected.scale is not None:
                with np.errstate(all="ignore"):
                    residuals = (residuals - expected.value) / expected.scale
            for regime, bank in enumerate(self.banks[name]):
                if not bank.series.held:
                    continue
                rows = bank.series.where[batch.slots]
                if name != Flat.name:
                    rows[expected.regime != regime] = -1
                used = scan(*bank.arrays, rows, batch.indexes, residuals, batch.flags, self._out)
                for row in self._out[:used].tolist():
                    slot, reading = int(batch.slots[row[0]]), float(batch.readings[row[0]])
                    if found := self._evidence(
                        batch.channels[slot], name, regime, expected, row, reading
                    ):
                        yield Given(row[0], slot, found)

    def accept(self, channel: Channel, change: str) -> None:
        for banks in self.banks.values() if change in _NEWS else ():
            for bank in banks:
                bank.accept(channel.slot, _NEWS[change])

    def forget(self, channel: Channel, expectation: str) -> Iterator[Evidence]:
        for regime, bank in enumerate(self.banks[expectation]):
            if bank.series.has(channel.slot):
                bank.series.clear(channel.slot)
                for change in (channel.profile.level_change, "spread"):
                    yield Evidence(change, f"{expectation}.{regime}", False, learned=True)

    def conclude(self, channel: Channel) -> Iterator[Evidence]:
        s = self.flat.of(channel.slot) if self.flat.series.has(channel.slot) else None
        if s is not None and (s.range.outside or s.range.pending) and spikes.end_excursion(s):
            row, raw = np.zeros(1, readout.ROW), Expected(np.zeros(1, np.int64))
            readout.write(s, SPIKE_NEWS, self.history.last(channel).index, row[0])
            if found := self._evidence(channel, Flat.name, 0, raw, row.tolist()[0], 0.0):
                yield found

    def read(self, channels: list[Channel]) -> Readout:
        out = np.full((6, len(channels)), np.nan)
        out[0] = 0.0
        rows: Ints = self.flat.series.where[[it.slot for it in channels]]
        readout.present(self.flat.series.rows, rows, out)
        for at in np.flatnonzero(np.isfinite(out[3])).tolist():
            out[4:, at] = _as_evidence(channels[at], int(out[3, at]), *out[4:, at].tolist())
        return Readout(out[0], out[1], out[2], out[4], out[5])

    def wanders(self, channel: Channel) -> bool:
        if not self.flat.series.has(channel.slot):
            return False
        s = self.flat.of(channel.slot)
        return bool(s.age >= _KNOWN and s.noise.sd > _WANDERS * s.noise.sigma)

    def band(self, channel: Channel, times: Floats, readings: Floats) -> Floats:
        """The low and high edge of what every expectation allows. To stay outside is a change."""
        band = np.full((2, len(times)), np.nan)
        for name, expectation in self.expectations.items():
            if not self.banks[name][0].series.has(channel.slot):
                continue
            regimes, value, scale = expectation.expect_again(channel, times, readings)
            for regime, bank in enumerate(self.banks[name]):
                s = bank.of(channel.slot) if bank.series.has(channel.slot) else None
                if s is None or not s.ready or s.count < s.settings.learn_for:
                    continue
                edges = s.origin + s.unit * np.array([[s.low[MEAN]], [s.high[MEAN]]])
                if value is not None and scale is not None:
                    edges = value + scale * edges
                edges = np.where(regimes == regime, edges, np.nan)
                band = np.array([np.fmax(band[0], edges[0]), np.fmin(band[1], edges[1])])
        if channel.profile.is_counted:
            band[0] = np.maximum(band[0], 0.0)
        return band

    def _evidence(
        self, channel: Channel, name: str, regime: int, given: Expected, row: Any, reading: float
    ) -> Evidence | None:
        position, which, statistic, changes, onset, earliest, latest = row[:7]
        expected, observed, error, noise, score, cutoff = row[7:13]
        active, gross, gradual, learned, plain, distinct = row[13:]
        counted, source = channel.profile.is_counted, f"{name}.{regime}"
        change = {SPREAD_NEWS: "spread", SPIKE_NEWS: "spike"}.get(
            which, channel.profile.level_change
        )
        if (change == "spread" and counted) or (
            which == LEVEL_NEWS and channel.profile.is_published
        ):
            return None
        if given.value is not None and given.scale is not None:
            origin = float(given.value[position]) if which == LEVEL_NEWS else 0.0
            scale = float(given.scale[position])
            if (
                which == LEVEL_NEWS and observed
            ):  # At a sharp edge, the scale is no measure of size.
                shown = _SLACK * abs((reading - origin) / observed)
                scale = min(scale, max(shown, scale / 10))
            expected, observed = origin + scale * expected, origin + scale * observed
            error, noise = scale * error, scale * noise
        if not active:
            return Evidence(change, source, False, observed=observed, learned=learned)
        usual, seen = numbers(expected, observed)
        detector, words, weights = change, None, _as_evidence(channel, statistic, score, cutoff)
        if which == SPIKE_NEWS:
            words = f"spiked to {with_unit(seen, channel)}, from about {usual}"
        elif which == LEVEL_NEWS:
            detector = "shiryaev" if counted else "bms"
            words = self.expectations[name].words(channel, regime, with_unit(seen, channel), usual)
        return Evidence(
            change,
            source,
            detector=detector,
            direction=direction_of(observed - expected),
            expected=expected,
            observed=observed,
            error=error,
            onset=onset,
            interval=(earliest, latest),
            score=None if which == SPIKE_NEWS else weights[0],
            cutoff=None if which == SPIKE_NEWS else weights[1],
            changes=changes,
            gradual=gradual and not plain,
            plain=plain,
            exact=distinct,
            gross=gross,
            minor=which == SPIKE_NEWS,
            words=words,
            noise=noise,
        )


def _as_evidence(channel: Channel, statistic: int, score: float, cutoff: float) -> list[float]:
    """Both z as log Bayes factors; for counts, as the log of Shiryaev's odds."""
    if channel.profile.is_counted:
        return [min(it, 1e4) ** 2 / 2 for it in (score, cutoff)]
    prior, span = channel.profile.settings.bms.prior, float(SPANS[statistic])
    return [bayes.log_bayes_factor(prior, it, span) for it in (score, cutoff)]
