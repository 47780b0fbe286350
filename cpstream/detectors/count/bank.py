"""The detector of rate changes, for all the channels of kind `count` or of kind `counter`."""

import numpy as np

from cpstream.base.arrays import Floats, Ints
from cpstream.detectors.bank import Detection, Readout, Renewal, RowFault, Tuning, Watched
from cpstream.detectors.count import (
    dispersion,
    migrations,
    normal,
    outliers,
    readings,
    regime,
    schedule,
    segment,
    settings,
    stream,
)
from cpstream.detectors.count.candidates import new_candidates
from cpstream.detectors.count.state import WATCHING, Rate
from cpstream.detectors.period.counts import LEARNING_CYCLES, Cycle
from cpstream.detectors.published import shiryaev
from cpstream.detectors.records import row_of
from cpstream.detectors.table import SparseTable, Table


class CountBank:
    """Rates are events per sample or, if `totals`, the counter's unit per second."""

    def __init__(self, totals: bool) -> None:
        self._totals = totals
        self._candidates = new_candidates()
        self._state = Table(Rate.layout, migrations=[migrations.into_parts])
        self._cycles = Table(Cycle.layout, rare=True)
        self._published = SparseTable(shiryaev.Rule.layout)
        self.tables = {"rate": self._state, "rate_cycle": self._cycles, "rule": self._published}

    def configure(self, row: int, tuning: Tuning) -> None:
        for table in self.tables.values():
            table.ensure(row)
        s = self._row(row)
        if not s.schedule.review_at:
            schedule.warm_up(s)
            if not self._totals:
                readings.count_by_sample(s)
                dispersion.assume_poisson(s)
        if s.settings.period != (tuning.period or 0.0):
            self._cycles.clear(row)
            regime.warm_up(s)
        baseline, published = s.settings.baseline, s.settings.published
        settings.apply(s, tuning)
        if published != s.settings.published:
            self.relearn(row)
        if tuning.baseline is not None and baseline != s.settings.baseline:
            normal.retire_baseline(s, False)
        normal.set_known_rates(s)

    def set_budget(self, row: int, samples: float) -> None:
        settings.set_budget(self._row(row), samples)

    def advance(self, batch: Watched, start: int, stop: int) -> tuple[int, list[Detection]]:
        channels, cycles = self._state.rows, self._cycles.rows
        while start < stop:
            start, reason = stream.advance(
                channels, cycles, self._candidates, self._totals, *batch, start, stop
            )
            try:
                if reason and (detection := self._attend(int(batch.rows[start - 1]), reason)):
                    return start, [detection]
            except Exception as error:
                raise RowFault(start) from error
        return start, []

    def accept(self, row: int, change: str) -> None:
        if change == "rate":
            regime.accept(self._row(row))
            self._published.clear(row)

    def resume(self, row: int) -> None:
        readings.forget_total(self._row(row))
        regime.raise_fence(self._row(row))
        if row in self._published.held:
            shiryaev.restart(self._published.held[row])

    def rebaseline(self, row: int) -> None:
        regime.rebaseline(self._row(row))
        self._published.clear(row)

    def relearn(self, row: int) -> None:
        self._cycles.clear(row)
        self._published.clear(row)
        regime.forget(self._row(row))

    def renew(self, row: int, renewal: Renewal) -> None:
        """Drop from the segment the first samples that the refit places before its change.

        A start after the last stop would be a change that is not yet reported, and is ignored.
        """
        s = self._row(row)
        if renewal.begins_with_change and s.report.away:
            segment.trim(s, int(s.segment.index) - renewal.age - renewal.length)

    def watched(self, row: int, times: Floats, values: Floats) -> Floats:
        spare, rates = self._state.rows[row : row + 1].copy()[0], np.empty(len(values))
        readings.forget_total(spare)
        times, values = np.array(times, dtype=float), np.array(values, dtype=float)
        stream.rates(spare, self._cycles.rows[row], self._totals, times, values, rates)
        return rates

    def read(self, rows: Ints) -> Readout:
        def column(part: str, name: str) -> Floats:
            return np.asarray(self._state.rows[part][name][rows], dtype=float)

        cycles = self._cycles.rows["cycles"][rows]
        learning = column("schedule", "phase") != WATCHING
        learning |= column("segment", "index") < column("schedule", "quiet_until")
        learning |= (column("settings", "period") > 0) & (cycles < LEARNING_CYCLES)
        published = column("settings", "published") > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            seen = column("segment", "count") / column("segment", "exposure")
            rate = np.where(
                column("normal", "first_rate") > 0, column("settings", "baseline"), seen
            )
            noise = np.sqrt(rate * column("dispersion", "ratio") / column("readings", "interval"))
        return Readout(
            (learning & ~published).astype(float),
            rate,
            np.where(learning | published, np.nan, noise),
            np.where(learning | published, np.nan, np.log1p(column("screen", "evidence"))),
            -column("settings", "log_cost"),
        )

    def _row(self, row: int) -> Rate:
        s: Rate = row_of(self._state.rows, row)
        return s

    def _attend(self, row: int, reason: int) -> Detection | None:
        s, cycles = self._row(row), float(self._cycles.rows[row].cycles)
        if reason == stream.PUBLISHED:
            (count,), (exposure,) = segment.last_samples(s, 1)
            return shiryaev.take(self._published.hold(row), s.settings, count, exposure)
        detection = None
        if reason == stream.OUTLIER_RUN:
            outliers.restore_run(s)
        if reason == stream.BURST_OVER:
            outliers.drop_burst(s)
        if reason != stream.REVIEW and not (s.settings.period and cycles < LEARNING_CYCLES):
            detection = regime.stop(s, self._candidates)
        if s.segment.index == s.schedule.review_at:
            detection = detection or regime.review(s)
        if s.schedule.phase == WATCHING and not s.schedule.refresh_at:
            stream.refresh(s, self._candidates, cycles)
        return detection
