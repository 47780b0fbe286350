"""A long line cut into groups that are small enough to survey, with alike tags kept together.

Random projections sort the tags into small heaps, several times over, and only those in one heap
are compared. So the work grows as n log n.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from cpstream.base.arrays import Floats, Ints

GROUP = 64
_HEAP, _ROUNDS, _NEAREST = 256, 6, 2
_ALIKE = 0.6


def alike(sketches: Floats) -> list[tuple[int, int]]:
    """Pairs of rows that are strongly correlated, either way round; the closest first."""
    centred = sketches - sketches.mean(axis=1, keepdims=True)
    units = centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-300)
    rng, found = np.random.default_rng(0), dict[tuple[int, int], float]()
    for _ in range(_ROUNDS if len(units) > _HEAP else 1):
        for heap in _heaps(units, np.arange(len(units)), rng):
            likeness, rows = np.abs(units[heap] @ units[heap].T), np.arange(len(heap))
            likeness[rows, rows] = 0
            for _ in range(_NEAREST):
                nearest = likeness.argmax(axis=1)
                best = likeness[rows, nearest]
                pairs = zip(heap.tolist(), heap[nearest].tolist(), strict=True)
                found |= {pair: it for pair, it in zip(pairs, best, strict=True) if it > _ALIKE}
                likeness[rows, nearest] = 0
    return sorted(found, key=found.__getitem__, reverse=True)


def _heaps(units: Floats, rows: Ints, rng: np.random.Generator) -> Iterator[Ints]:
    if len(rows) <= _HEAP:
        yield rows
        return
    order = np.abs(units[rows] @ rng.normal(size=units.shape[1])).argsort(kind="stable")
    for half in np.array_split(rows[order], 2):
        yield from _heaps(units, half, rng)


def groups(count: int, pairs: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Join the pairs in turn, while there is room. Then fill the groups up, in order."""
    cluster = [[at] for at in range(count)]
    for first, second in pairs:
        ours, theirs = cluster[first], cluster[second]
        if ours is not theirs and len(ours) + len(theirs) <= GROUP:
            ours += theirs
            for at in theirs:
                cluster[at] = ours
    found: list[list[int]] = [[]]
    for members in {id(it): it for it in cluster}.values():
        if len(found[-1]) + len(members) > GROUP:
            found.append([])
        found[-1] += members
    return found
