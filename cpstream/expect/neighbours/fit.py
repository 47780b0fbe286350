"""A refit's work on a group of tags: for each, the few others that predict it.

Neighbours are chosen, one at a time, on the earlier two thirds of the rows of every age. The
relation is kept if it holds on the rest, and passes the checks in `validation`.
"""

from contextlib import suppress
from itertools import combinations_with_replacement

import numpy as np
from msgspec.structs import replace

from cpstream.expect.neighbours import validation
from cpstream.expect.neighbours.regression import Moments, solve
from cpstream.expect.neighbours.relation import MOST_NEIGHBOURS, Member, Relation, Survey, Verdict
from cpstream.expect.neighbours.rows import LEAST_ROWS, LEAST_SHARED, Evidence, Rows

_MOST_LEFT = 0.25
"""The share of a tag's variance that a relation may leave, on rows that it was not fitted to."""
_WORTH_A_NEIGHBOUR, _WORTH_A_CURVE = 1.15, 1.3
"""The factors by which the error must grow without one, both where fitted and where held out."""
_MOST_CURVES = 3
_COVERED = 0.75
"""The share of the rows on which a tag must have a value to be a neighbour."""


def fit_relations(given: Survey) -> dict[str, Verdict]:
    verdicts = {tag.name: Verdict() for tag in given.tags if tag.wanted}
    evidence, shared = Evidence(given), dict[bytes, Moments | None]()
    for column, tag in enumerate(evidence.tags):
        if tag.wanted and tag.choices != []:
            with suppress(np.linalg.LinAlgError):
                verdicts[tag.name] = Verdict(_relate(evidence, column, shared))
    return verdicts


def _relate(
    evidence: Evidence, column: int, shared: dict[bytes, Moments | None]
) -> Relation | None:
    """The closer of two: with neighbours that the long history holds, and with all of them.

    Tags that were read at the same times use the same moments, which `shared` keeps.
    """
    table, tag = evidence.rows_for(column), evidence.tags[column]
    known, tried = np.isfinite(table.values), 1
    allowed = np.array([tag.choices is None or it.name in tag.choices for it in evidence.tags])
    allowed[column] = True
    raw = table.tiers == 0
    if np.count_nonzero(known[raw, column]) < LEAST_ROWS:
        return None
    own = known[:, column] & (~raw | (table.clock >= evidence.reach(column)))
    found = []
    for rows in (own, own & raw):
        covered = allowed & (np.count_nonzero(known[rows], axis=0) >= _COVERED * rows.sum())
        columns = np.flatnonzero(covered)
        if len(columns) <= tried:
            continue
        tried, key = len(columns), tag.times + rows.tobytes() + covered.tobytes()
        if key not in shared:
            part = table.part(rows & known[:, columns].all(axis=1), columns)
            enough = np.count_nonzero(part.tiers == 0) >= LEAST_SHARED
            shared[key] = Moments(part.values, part.weights(), part.held_out()) if enough else None
        moments, target = shared[key], int(columns.searchsorted(column))
        if not moments or moments.least_left[target] > 2 * _MOST_LEFT:
            continue
        if picks := moments.choose(target, [], MOST_NEIGHBOURS, _WORTH_A_NEIGHBOUR):
            chosen = columns[[target, *picks]]
            part = table.part(np.asarray(known[:, chosen].all(axis=1)), chosen)
            found.append(_fit(part, [evidence.members[at] for at in chosen]))
    return min(filter(None, found), key=lambda it: it.spreads, default=None)


def _fit(rows: Rows, members: list[Member]) -> Relation | None:
    values, weights, held_out = rows.values, rows.weights(), rows.held_out()
    size, calm = len(members), weights * rows.calm()
    pairs = list(combinations_with_replacement(range(1, size), 2))
    terms = np.column_stack([values, *(values[:, a] * values[:, b] for a, b in pairs)])
    bends = Moments(terms, calm, held_out).choose(
        0, [*range(1, size)], _MOST_CURVES, _WORTH_A_CURVE
    )
    terms = np.column_stack([terms[:, [*range(size), *bends]], np.ones(len(values))])
    if bends:
        weights = calm
    tried = terms @ solve(terms, weights * ~held_out)
    error = np.average(np.minimum(tried[held_out] ** 2, 1), weights=weights[held_out])
    if error > _MOST_LEFT or not validation.is_real(rows, tried, weights, size - 1):
        return None
    solved = solve(terms, weights).tolist()
    curves = [(*pairs[at - size], it) for at, it in zip(bends, solved[size:], strict=False)]
    lows, highs = values.min(axis=0).tolist(), values.max(axis=0).tolist()
    members = [
        replace(member, low=low, high=high, weight=weight)
        for member, low, high, weight in zip(members, lows, highs, solved, strict=False)
    ]
    doubts = rows.doubts @ np.square(solved[:size])
    return Relation(
        members, solved[-1], curves, *validation.measure(rows, tried, doubts, weights, members)
    )
