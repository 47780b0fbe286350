"""The series of a stored relation's residual, rebuilt from its members' latest samples."""

import math

import numpy as np

from cpstream.base.arrays import Floats, Ints
from cpstream.checks.relation.check import CHANGE, Relations
from cpstream.checks.shift import seeding, watch
from cpstream.checks.shift.bank import SeriesBank
from cpstream.engine.channels import Channels
from cpstream.expect.neighbours import implied
from cpstream.ingest.recent import WINDOW
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence, direction_of

_ENOUGH, _TESTED = 256, 32
"""Residuals that are learned, and the least that are tested while the relation is broken."""
_LEAST_GAIN = 0.25


def rebuild(channels: Channels, owner: Channel, offset: float) -> tuple[str, Evidence] | None:
    """Returns the blamed channel's name and evidence, if the relation is still broken.

    `offset` is the residual's stored mean, which stands in where the samples cannot be aligned.
    """
    graph, bank = channels.neighbours, channels.stages[Relations].bank
    row, suspects = graph.relations.rows[owner.slot], owner.memory.related.suspects
    stop = int(graph.progress.rows["judged"][owner.slot]) + 1
    times, _ = channels.recall(
        owner, max(channels.samples(owner) - WINDOW, 0), channels.samples(owner)
    )
    times = np.minimum.accumulate(times[::-1])[::-1][: len(times) + stop - channels.samples(owner)]
    found, scale = implied.reading(graph, owner, times.copy()), float(row["members"][0]["scale"])
    with np.errstate(all="ignore"):
        known = np.isfinite(found.left) & (found.gains >= _LEAST_GAIN)
        residuals = scale * found.left * np.sqrt(found.gains)
    usual, fault = known.copy(), math.inf
    for member in implied.members(graph, owner):
        progress, spells = graph.progress.rows[member.slot], member.memory.related.spells
        if member.name in suspects:
            fault = min(fault, spells[-1][0])
        elif progress["was_unfit"]:
            known &= times > progress["unfit_until"] / 1000
        for began, ended in spells:
            usual &= (times < began - _TESTED * owner.memory.spacing) | (times > ended)
    usual &= known
    random, noise = np.random.default_rng(stop), scale * math.sqrt(row["usual_error"])
    modelled = noise * random.normal(size=max(_ENOUGH - int(usual.sum()), 0))
    taught = np.r_[modelled, residuals[usual]]
    seeding.teach(bank, owner.slot, taught, _before(stop, taught), stop)
    if not suspects:
        return None
    tested = residuals[known & (times >= fault)]
    missing = max(_TESTED - len(tested), 0)
    _take(bank, owner, np.r_[tested, scale * offset + noise * random.normal(size=missing)], stop)
    accused, s = channels.by_name[suspects[0]], bank.of(owner.slot)
    if not (s.level.active or s.spread.gross):
        graph.acquit(owner)
        return None
    slopes = found.slopes[:, found.names.index(accused.name)]
    slopes = slopes[np.isfinite(slopes) & (slopes != 0)]
    row["slope"] = slopes[-1] if len(slopes) else 1 / scale
    shift = offset if missing else float(np.median(tested[-_TESTED:])) / scale
    excess = shift / float(row["slope"])
    value = float(channels.tracks.rows["last_value"][accused.slot])
    return accused.name, Evidence(
        CHANGE,
        CHANGE,
        detector=CHANGE,
        direction=direction_of(excess),
        expected=value - excess,
        observed=value,
        gradual=True,
        related=tuple(it for it in found.names if it != accused.name),
    )


def _take(bank: SeriesBank, owner: Channel, residuals: Floats, stop: int) -> None:
    row = int(bank.series.where[owner.slot])
    for residual, index in zip(residuals.tolist(), _before(stop, residuals).tolist(), strict=True):
        watch.take(*bank.arrays, row, residual, index)


def _before(stop: int, residuals: Floats) -> Ints:
    return np.maximum(np.arange(stop - len(residuals), stop), 0)
