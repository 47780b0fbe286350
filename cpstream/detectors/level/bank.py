"""The bank of measured values: level, spread and stuck, under one false-alarm budget."""

from typing import Any

import numpy as np

from cpstream.base.arrays import Floats, Ints
from cpstream.detectors.bank import Detection, Readout, Renewal, RowFault, Tuning, Watched
from cpstream.detectors.level import (
    baselines,
    crossings,
    hindsight,
    ladder,
    learning,
    levels,
    limits,
    migrations,
    refitted,
    report,
    settings,
    spreads,
)
from cpstream.detectors.level.evidence import PRIORS, log_bayes_factors
from cpstream.detectors.level.scan import scan
from cpstream.detectors.level.state import (
    DOUBTED,
    FLAT,
    FROZE,
    LEARN,
    LEFT_PLATEAU,
    NOISY,
    PUBLISHED,
    REVIEW,
    SPREAD,
    STEPPED,
    THAWED,
    Level,
)
from cpstream.detectors.period import levels as period
from cpstream.detectors.published import bms, outcome
from cpstream.detectors.records import row_of
from cpstream.detectors.table import SparseTable, Table


class LevelBank:
    """See `cpstream.detectors.bank.Bank` for what each method promises."""

    def __init__(self) -> None:
        self._state = Table(Level.layout, migrations=[migrations.into_parts])
        self._cycles = Table(period.Cycle.layout, rare=True)
        self._published = SparseTable(bms.Algorithm3.layout)
        self.tables = {"level": self._state, "cycle": self._cycles, "published": self._published}

    def configure(self, row: int, tuning: Tuning) -> None:
        self._state.ensure(row)
        s = self._row(row)
        if (tuning.period or 0) != s.settings.period:
            self._cycles.clear(row)
            baselines.warm_up_again(s)
        settings.apply(s, tuning)
        if not s.settings.published:
            self._published.clear(row)
        if not (s.settings.reports_up or s.settings.reports_down):
            report.move_level(s, "clear")
        if "spread" not in tuning.changes:
            report.move_spread(s, "clear")
        baselines.set_known(s, tuning.baseline)

    def set_budget(self, row: int, samples: float) -> None:
        settings.set_budget(s := self._row(row), samples)
        if s.ready:
            limits.derive(s)

    def advance(self, batch: Watched, start: int, stop: int) -> tuple[int, list[Detection]]:
        rows, times, values, _ = batch
        found: list[Detection] = []
        while start < stop and not found:
            start, why = scan(self._state.rows, self._cycles.rows, *batch, start, stop)
            try:
                if why & LEARN:
                    learning.learn_afresh(self._state.rows, rows[start - 1])
                if why & ~(LEARN | PUBLISHED):
                    found = self._decide(rows[start - 1], why, times[start - 1])
                if why & PUBLISHED:
                    found += self._as_published(int(rows[start - 1]), values[start - 1])
            except Exception as error:
                raise RowFault(start) from error
        return start, found

    def accept(self, row: int, change: str) -> None:
        if change == "level":
            baselines.accept(self._row(row))
            self._owe_nothing(row)
        elif change == "spread":
            report.move_spread(self._row(row), "home")
        elif change == "stuck":
            baselines.accept_freeze(self._row(row))

    def resume(self, row: int) -> None:
        baselines.resume(self._row(row))
        if row in self._published.held:
            bms.resume(self._published.held[row])

    def rebaseline(self, row: int) -> None:
        baselines.expect_change(self._row(row))
        self._owe_nothing(row)

    def relearn(self, row: int) -> None:
        self._cycles.clear(row)
        baselines.forget(self._row(row))
        self._owe_nothing(row)

    def renew(self, row: int, renewal: Renewal) -> None:
        with np.errstate(all="ignore"):
            baselines.renew(self._row(row), renewal)
            refitted.try_autoregression(self._row(row), renewal)

    def in_doubt_for(self, row: int) -> int:
        return refitted.in_doubt_for(self._row(row))

    @np.errstate(all="ignore")
    def take_step(self, row: int, step: Detection) -> list[Detection]:
        """What there is to report of a step that a refit has found."""
        found = refitted.take_step(s := self._row(row), step)
        report.schedule_review(s)
        return found

    def watched(self, row: int, times: Floats, values: Floats) -> Floats:
        if seconds := float(self._row(row).settings.period):
            return values - period.profile_at(
                self._cycles.rows[row], seconds, np.array(times, float)
            )
        return values

    def read(self, rows: Ints) -> Readout:
        table = self._state.rows
        phase, priors = table["segment"]["phase"][rows], table["settings"]["prior"][rows]
        ready, flat, published = phase == NOISY, phase == FLAT, table["settings"]["published"][rows]
        rungs, scores = np.zeros(len(rows), np.int64), np.zeros(len(rows))
        ladder.strongest_scores(table, np.array(rows, np.int64), rungs, scores)
        waiting, weighed = ~(ready | flat), ready & ~published
        waiting[published] = [
            not self._published.hold(it).cutoff for it in rows[published].tolist()
        ]
        return Readout(
            learning=waiting.astype(float),
            baseline=np.where(ready | flat, table["segment"]["mean"][rows], np.nan),
            noise=np.where(ready, table["noise"]["sd"][rows], np.where(flat, 0.0, np.nan)),
            evidence=np.where(weighed, log_bayes_factors(priors, rungs, scores), np.nan),
            threshold=np.where(
                weighed, table["settings"]["log_cutoff"][rows].astype(float), np.nan
            ),
        )

    def _row(self, row: int) -> Level:
        s: Level = row_of(self._state.rows, row)
        return s

    def _owe_nothing(self, row: int) -> None:
        if row in self._published.held:
            outcome.accept(self._published.held[row].outcome)

    def _as_published(self, row: int, value: float) -> list[Detection]:
        s, own = self._row(row), self._published.hold(row)
        prior: Any = PRIORS[s.settings.prior].replace("scaled", "inverse_moment")
        found = bms.take(own, value, prior)
        if s.report.settling:
            self._owe_nothing(row)
        return [] if s.report.settling else found

    @np.errstate(all="ignore")
    def _decide(self, row: int, why: int, time: float) -> list[Detection]:
        s, found = self._row(row), []
        if why & FROZE:
            found.append(report.tell_frozen(s))
        if why & THAWED:
            found.append(Detection("returned", "stuck", "stuck", after=float(s.runs.last)))
        step = hindsight.confirm(s) if why & DOUBTED else None
        if why & STEPPED or step:
            was_astray = s.report.astray
            found += crossings.stepped(s, step or ladder.crossing(s))
            if s.settings.period and s.report.astray and not was_astray:
                period.note_step(self._cycles.rows[row], float(s.settings.period), time)
        elif why & SPREAD:
            found += spreads.crossed(s, ladder.crossing(s))
        elif why & LEFT_PLATEAU:
            found += crossings.left_plateau(s)
        elif why & REVIEW:
            found += spreads.review(s) + levels.review(s)
        report.schedule_review(s)
        return found
