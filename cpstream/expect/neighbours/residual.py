"""A relation as a row of numbers, and its residual at one time."""

import math
from typing import Any

import numpy as np

from cpstream.base.arrays import Floats, Records
from cpstream.base.jit import inline, kernel
from cpstream.expect.neighbours.relation import MEMBERS, Relation

QUICK, SLOW = 0, 1
RATES = (1 / 8, 1 / 32)
"""Of the two running means whose spreads a fit measures."""
LIMIT = 5.0
"""Those spreads, within which a residual is drawn as usual."""
SETTLING = 1 / 32
"""The rate of the prediction's recent mean."""
REPEATING = 1 / 16
"""The rate of a tag's running share of repeated readings."""
_LEAST_GAIN = 0.25
"""A residual whose neighbours are more in doubt than this is not tested."""
_EXTRAPOLATION = 0.5
"""The share by which a neighbour's effect may be wrong beyond the range that was learned."""
_FAR = 0.5
"""A neighbour that is beyond its range by this share of it suspends the relation."""

MEMBER = np.dtype(
    [
        ("centre", "f8"),
        ("scale", "f8"),
        *((name, "f4") for name in ("spacing", "repeating", "step", "low", "high")),
        ("move", "f4"),
        ("weight", "f4"),
        ("holds", "?"),
    ],
    align=True,
)
RELATION = np.dtype(
    [
        ("size", "u1"),  # Members; 0 if the channel has no relation.
        ("curved", "?"),
        ("broken", "u1"),  # One more than the running mean that shows its fault.
        *((name, "f4") for name in ("offset", "usual_error", "noise", "usual_swing")),
        ("settled", "f4"),  # The prediction's recent mean; NaN at first.
        ("slope", "f8"),  # Of the residual, by the tag that is blamed.
        ("spreads", "f4", 2),
        ("members", MEMBER, MEMBERS),
        ("curves", "f4", (MEMBERS, MEMBERS)),  # Symmetric.
    ],
    align=True,
)


# Admission runs ahead, so this says how far each channel has come here. Times are milliseconds.
PROGRESS = np.dtype(
    [
        ("index", "i8"),
        ("time", "f8"),
        ("judged", "i8"),  # The last sample that its relation has dealt with,
        ("judged_time", "f8"),
        ("unfit_until", "f8"),  # Samples up to this time were withheld, or under suspicion.
        ("value", "f8"),
        ("step", "f8"),  # About the least of its last few moves.
        ("repeating", "f4"),
        ("was_unfit", "?"),
        ("suspect", "?"),
        ("silent", "?"),
    ],
    align=True,
)
LINKS = np.dtype(
    [("slots", "i4", MEMBERS), ("requested_until", "i8"), ("may_learn", "u1", 2)], align=True
)
"""What is not saved."""


def install(rows: Records, slot: int, relation: Relation) -> None:
    row, members = rows[slot], relation.members
    row["size"], row["curved"] = len(members), bool(relation.curves)
    row["broken"], row["curves"], row["settled"] = 0, 0, math.nan
    for name in ("offset", "usual_error", "noise", "usual_swing", "spreads"):
        row[name] = getattr(relation, name)
    names = MEMBER.names or ()
    row["members"][: len(members)] = [tuple(getattr(it, name) for name in names) for it in members]
    for first, second, weight in relation.curves:
        row["curves"][first, second] += weight / 2
        row["curves"][second, first] += weight / 2


@inline
def residual(row: Any, values: Floats, slopes: Floats) -> float:
    """Of the members' scaled values. Fills `slopes` with what each adds to it as it rises."""
    total = float(row["offset"])
    for member in range(row["size"]):
        bend = 0.0
        if row["curved"]:
            for other in range(row["size"]):
                bend += row["curves"][member, other] * values[other]
        weight = row["members"][member]["weight"]
        total += (weight + bend) * values[member]
        slopes[member] = weight + 2 * bend
    return total


@kernel
def residuals(row: Any, values: Floats, slopes: Floats) -> Floats:
    """`residual` for each row of `values`."""
    found = np.empty(len(values))
    for at in range(len(values)):
        found[at] = residual(row, values[at], slopes[at])
    return found


@inline
def weighted_residual(
    row: Any, values: Floats, doubts: Floats, steps: Floats, slopes: Floats
) -> float:
    """In the predicted tag's unit, and less the more it is in doubt; NaN if it says nothing.

    Takes the members' scaled values at one time, their variances, and any new rounding.
    """
    left, doubt, slack = residual(row, values, slopes), 0.0, 0.0
    for at in range(1, row["size"]):
        member = row["members"][at]
        beyond = max(member["low"] - values[at], values[at] - member["high"], 0.0)
        if beyond > _FAR * (member["high"] - member["low"]):
            return math.nan
        doubt += slopes[at] ** 2 * doubts[at]
        slack += _EXTRAPOLATION * abs(slopes[at]) * beyond
    if not math.isfinite(left):
        return math.nan
    # After a swifter move than any that was learned, one tag may only be lagging another.
    predicted = values[0] - left
    if math.isnan(row["settled"]):
        row["settled"] = predicted
    slack += max(abs(predicted - row["settled"]) - row["usual_swing"], 0.0)
    row["settled"] += SETTLING * (predicted - row["settled"])
    gain = min(row["usual_error"] / (row["noise"] ** 2 + doubt + slack**2), 1.0)
    if row["broken"]:  # Uncertainty must not clear an alarm.
        sure = gain >= 2 * _LEAST_GAIN and slack <= row["noise"] / 10
        slack, gain = 0.0, gain if sure else 0.0
        for at in range(row["size"]):
            slack += abs(slopes[at]) * steps[at]
    left = math.copysign(max(abs(left) - slack, 0.0), left)
    return (
        float(left * math.sqrt(gain) * row["members"][0]["scale"])
        if gain >= _LEAST_GAIN
        else math.nan
    )


@kernel
def running_mean(values: Floats, gains: Floats, rate: float, start: float) -> Floats:
    means, mean = np.empty(len(values)), start
    for at in range(len(values)):
        mean += rate * gains[at] * (values[at] - mean)
        means[at] = mean
    return means
