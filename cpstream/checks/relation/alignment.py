"""Aligns a channel's samples in time with its neighbours', and tests their residuals.

A sample waits until each neighbour has reported for its time or a later one. So a neighbour that
has not yet sent its new value is waited for, and while one is silent the relation is not tested.
"""

import math
from typing import Any

from cpstream.base.arrays import Flags, Floats, Ints, Records
from cpstream.base.jit import inline, kernel
from cpstream.checks.shift import watch
from cpstream.expect.neighbours.interpolation import between
from cpstream.expect.neighbours.residual import REPEATING, weighted_residual
from cpstream.ingest.recent import RING, milliseconds, unpack_step

_MOST_BEHIND = 256
"""Samples that may wait, and that a neighbour may be ahead."""


@kernel
def follow(
    relations: Records,
    progress: Records,
    links: Records,
    history: Records,
    slots: Ints,
    indexes: Ints,
    times: Floats,
    values: Floats,
    withheld: Flags,
    start: int,
    scratch: Floats,
    series: Records,
    shadows: Records,
    where: Ints,
) -> tuple[int, int]:
    """Take samples from `start` until one changes any evidence. Returns which, and what."""
    for at in range(start, len(slots)):
        slot = slots[at]
        own = progress[slot]
        own["index"], own["time"], own["silent"] = indexes[at], milliseconds(times[at]), False
        own["repeating"] += REPEATING * ((values[at] == own["value"]) - own["repeating"])
        move = abs(values[at] - own["value"])
        if move > 0:
            own["value"], own["step"] = values[at], min(move, 2 * own["step"] or move)
        if withheld[at] or own["suspect"]:
            own["unfit_until"], own["was_unfit"] = own["time"], True
        elif own["time"] < own["unfit_until"]:  # Its clock was set back.
            own["was_unfit"] = False
        row = relations[slot]
        if not row["size"]:
            continue
        if withheld[at]:
            own["judged"], own["judged_time"] = own["index"], own["time"]
        members = links[slot]["slots"]
        while own["judged"] + 1 < own["index"]:
            index = own["judged"] + 1
            time = own["judged_time"] + unpack_step(history[slot]["steps"][index % RING])
            ready = _have_reported(row, members, progress, time)
            if not ready and own["index"] - index < _MOST_BEHIND:
                break
            own["judged"], own["judged_time"] = index, time
            if ready and _read(row, members, progress, history, time, scratch):
                left = weighted_residual(row, scratch[0], scratch[1], scratch[2], scratch[3])
                if not math.isnan(left) and where[slot] >= 0:
                    news = watch.take(series, shadows, where[slot], left, index)
                    if news:
                        return at, news
    return len(slots), 0


@inline
def _have_reported(row: Any, members: Any, progress: Records, time: float) -> bool:
    for at in range(1, row["size"]):
        if progress[members[at]]["time"] < time and not row["members"][at]["holds"]:
            return False
    return True


@inline
def _read(
    row: Any, members: Any, progress: Records, history: Records, time: float, out: Floats
) -> bool:
    """Fill `out` with what `weighted_residual` takes. False if a member is unfit."""
    for at in range(row["size"]):
        member, its, past = row["members"][at], progress[members[at]], history[members[at]]
        index, clock, later = its["index"], its["time"], math.inf
        oldest = max(index - _MOST_BEHIND, 0)
        if at == 0:
            index, clock = its["judged"], time
        while clock > time and index > oldest:
            later, clock = clock, clock - unpack_step(past["steps"][index % RING])
            index -= 1
        unfit = its["suspect"] or (its["was_unfit"] and clock <= its["unfit_until"])
        if unfit and not (row["broken"] and its["suspect"]):
            return False
        if clock > time or (member["holds"] and its["silent"]):
            return False
        coarse = its["repeating"] > member["repeating"]
        if coarse and not row["broken"]:
            return False
        out[2, at] = its["step"] / member["scale"] if coarse else 0.0
        before = (past["values"][index % RING] - member["centre"]) / member["scale"]
        after = (past["values"][(index + 1) % RING] - member["centre"]) / member["scale"]
        spacing = 1000 * member["spacing"]
        since, until = (time - clock) / spacing, (later - time) / spacing
        out[0, at], out[1, at] = between(
            before, after, since, until, member["holds"], member["move"]
        )
    return True
