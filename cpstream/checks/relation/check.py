"""Tests each relation's residual, and gives the evidence to the tag that is most likely at fault."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from cpstream.checks.check import Batch, Check, Given, Permission
from cpstream.checks.relation.alignment import follow
from cpstream.checks.relation.isolation import Blame, blame
from cpstream.checks.shift import bayes, readout
from cpstream.checks.shift.bank import SeriesBank
from cpstream.checks.shift.state import LEVEL_NEWS, MEAN, SPANS, SPREAD_NEWS
from cpstream.expect.expectation import Expectation, Trust
from cpstream.expect.neighbours.graph import Neighbours
from cpstream.expect.neighbours.implied import listed, members, reading, recent
from cpstream.expect.neighbours.relation import MEMBERS, Relation
from cpstream.expect.neighbours.residual import QUICK, SLOW
from cpstream.ingest.admit import WITHHELD
from cpstream.ingest.history import History
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence, direction_of

CHANGE = "relation"
_SHARE = 0.02
"""Of the channel's budget."""
_SPREADS = 4.5
"""A shift must be so many times as large as the residual's slow mean strayed in its fit."""
_LEARN_FOR = 64
_LOOK_BACK, _LEAST_GAIN = 320, 0.25


class Relations(Check):
    backfills = False

    def __init__(self, history: History, expectations: Mapping[str, Expectation]) -> None:
        super().__init__(history, expectations)
        self.graph, self.bank = Neighbours(history), SeriesBank("neighbours")
        self.tables = self.graph.tables | self.bank.tables
        self._scratch, self._out = np.zeros((4, MEMBERS)), np.zeros(1, readout.ROW)

    def configure(self, channel: Channel, permission: Permission) -> None:
        self.graph.links.ensure(channel.slot)
        self.graph.links.rows["may_learn"][channel.slot] = permission
        if self.graph.is_bound(channel):
            for owner in self.graph.around([channel.name]):
                self._configure_series(owner)

    def install(self, channel: Channel, relation: Relation) -> None:
        """What its residuals have shown is kept while it has any of the same neighbours."""
        if not {*channel.memory.related.names} & {it.name for it in relation.members}:
            self.bank.series.clear(channel.slot)
        self.graph.install(channel, relation)
        self._configure_series(channel)

    def is_strained(self, channel: Channel) -> bool:
        """Whether its relation may be on the way to breaking, so that a fit could learn the fault."""
        if not (channel.memory.related.names and self.bank.series.has(channel.slot)):
            return False
        s, at = self.bank.of(channel.slot), MEAN + 2
        return bool(s.ready and abs(s.values[at] - s.means[at]) > (s.high[at] - s.low[at]) / 4)

    def take(self, batch: Batch) -> Iterator[Given]:
        graph, at = self.graph, -1
        rows = graph.relations.rows, graph.progress.rows, graph.links.rows, self.history.recent.rows
        samples = batch.slots, batch.indexes, batch.times, batch.values
        withheld, series = batch.flags & np.uint8(WITHHELD), self.bank.arrays
        while True:
            where = self.bank.series.where
            at, news = follow(*rows, *samples, withheld, at + 1, self._scratch, *series, where)
            if not news:
                return
            if found := self._news(batch.channels[int(batch.slots[at])]):
                yield Given(at, found[0].slot, found[1])

    def accept(self, channel: Channel, change: str) -> None:
        """The past no longer shows how it relates, so its relations are learned from new samples."""
        if change == CHANGE:
            now = self.history.last(channel)
            self.graph.begin_again(channel, now.index)
            channel.memory.related.spells = [(-math.inf, now.time)]

    def _configure_series(self, owner: Channel) -> None:
        row, links = self.graph.relations.rows[owner.slot], self.graph.links.rows
        least = _SPREADS * float(row["spreads"][SLOW]) * float(row["members"][0]["scale"])
        allowed = links["may_learn"][links["slots"][owner.slot, : row["size"]]].all(axis=0)
        permission = Permission(bool(allowed[0]), bool(allowed[1]))
        s = self.bank.configure(owner, Trust(0.0, least, _LEARN_FOR), permission, _SHARE, raw=False)
        s.settings.tests_spread = True

    def _news(self, owner: Channel) -> tuple[Channel, Evidence] | None:
        """`owner` is the channel whose relation it is."""
        s, suspects = self.bank.of(owner.slot), owner.memory.related.suspects
        rougher = s.spread.gross and s.spread.heading > 0
        if not (s.level.active or rougher):
            if not suspects:
                return None
            self.graph.acquit(owner)
            ended = Evidence(CHANGE, CHANGE, False, learned=bool(s.level.learned))
            return self.history.by_name[suspects[0]], ended
        judged = int(self.graph.progress.rows["judged"][owner.slot])
        readout.write(s, LEVEL_NEWS if s.level.active else SPREAD_NEWS, judged, self._out[0])
        row, relation = self._out[0], self.graph.relations.rows[owner.slot]
        shift = float(row["observed"]) / float(relation["members"][0]["scale"])
        if not suspects:
            relation["broken"] = 1 + (SLOW if s.level.active and not rougher else QUICK)
            self._isolate(owner, shift)
        accused, *twins = (self.history.by_name[it] for it in owner.memory.related.suspects)
        excess = shift / float(relation["slope"])
        others = [it.name for it in members(self.graph, owner) if it is not accused]
        times, values = recent(self.graph, accused)
        ago = int(np.count_nonzero(times > accused.memory.related.spells[-1][0]))
        span, prior = float(SPANS[row["statistic"]]), accused.profile.settings.bms.prior
        return accused, Evidence(
            CHANGE,
            CHANGE,
            detector=CHANGE,
            direction=direction_of(excess) if s.level.active else None,
            expected=float(values[-1]) - excess,
            observed=float(values[-1]),
            error=abs(float(row["error"]) * excess / float(row["observed"] or 1.0)),
            onset=int(self.graph.progress.rows["index"][accused.slot]) - ago,
            score=bayes.log_bayes_factor(prior, float(row["score"]), span),
            cutoff=bayes.log_bayes_factor(prior, float(row["cutoff"]), span),
            changes=int(row["changes"]),
            gradual=True,
            gross=bool(row["gross"]),
            words=_words(accused, excess, bool(s.level.active), others, [it.name for it in twins]),
            related=tuple(others),
        )

    def _isolate(self, owner: Channel, shift: float) -> None:
        graph = self.graph
        stop = int(graph.progress.rows["judged"][owner.slot]) + 1
        times, own = self.history.recall(owner, max(stop - _LOOK_BACK, 0), stop)
        times, last = np.minimum.accumulate(times[::-1])[::-1].copy(), own[-1]
        known = reading(graph, owner, times).gains > _LEAST_GAIN
        for progress in graph.progress.rows[[it.slot for it in members(graph, owner)]]:
            known &= ~progress["was_unfit"] | (times > progress["unfit_until"] / 1000)
        known[-1] = True
        times = times[known]
        broken = reading(graph, owner, times)
        others = [
            reading(graph, it, times)
            for it in graph.around(broken.names)
            if it is not owner and not any(map(graph.is_suspect, members(graph, it)))
        ]
        if np.isfinite(broken.left).all():
            eligible = [it.name for it in members(graph, owner) if it.profile.kind == "level"]
            with np.errstate(all="ignore"):
                found = blame(broken, others, eligible, math.copysign(1.0, shift))
        else:  # A clock was set back, and the samples can no longer be aligned.
            slope = 1 / float(broken.row["members"][0]["scale"])
            found = Blame([owner.name], len(times) - 1, shift / slope, float(last), slope)
        graph.relations.rows["slope"][owner.slot] = found.slope
        graph.accuse(owner, found.suspects, float(times[found.onset]))


def _words(
    accused: Channel, excess: float, shifted: bool, others: list[str], twins: list[str]
) -> str:
    unit = f" {accused.memory.hint.unit}" if accused.memory.hint.unit else ""
    size = np.format_float_positional(abs(excess), 2, fractional=False, trim="-")
    how = f"is {size}{unit} {'above' if excess > 0 else 'below'}"
    words = f"{how if shifted else f'scatters by {size}{unit} around'} what "
    words += f"{listed(others, accused, 'and')} {'imply' if others[1:] else 'implies'}"
    if twins:
        words += f"; or else {listed(twins, accused, 'or')} is off, as they cannot be told apart"
    return words
