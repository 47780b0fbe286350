"""An operator has called an alarm false. That covers faults like it, in size and in length."""

import math

from cpstream.state.channel import Channel, Condition, Dismissal
from cpstream.state.evidence import Evidence

LARGER, SMALLER, LONGER = 1.5, 10.0, 2.0
"""A like fault is at most so many times larger, smaller and longer."""
_RATIOS = ("rate", "spread", "exceedance")
"""These end at zero, so a fall is measured as a ratio; else none could be larger than a big one."""
_SIZED = ("level", "relation", "spike", *_RATIOS)
_MOST = 16
"""On one channel. The oldest gives way."""


def add(channel: Channel, id: str, alarm: str, seen: Evidence, lasted: float) -> None:
    memory = channel.memory
    lasted = max(lasted, memory.spacing)
    new = Dismissal(id, seen.change, seen.direction, seen.expected, seen.observed, lasted, alarm)
    memory.dismissals = [*memory.dismissals, new][-_MOST:]


def note_end(channel: Channel, condition: Condition, time: float) -> None:
    """The dismissed fault itself is over, so its whole length is known."""
    for dismissal in channel.memory.dismissals:
        if dismissal.id == condition.dismissal:
            dismissal.lasted = max(dismissal.lasted, time - condition.since)


def covered_until(channel: Channel, condition: Condition, seen: Evidence) -> float:
    """The time until which it is like a dismissed fault; minus infinity if it is not."""
    until = -math.inf
    for dismissal in channel.memory.dismissals:
        if _is_like(dismissal, seen):
            itself = dismissal.id == condition.dismissal and size_of(dismissal)
            until = max(until, math.inf if itself else condition.since + LONGER * dismissal.lasted)
    return until


def covered_values(dismissal: Dismissal) -> list[float] | None:
    """The least and the greatest value of a like fault; None if it has no size."""
    normal, after, size = dismissal.normal, dismissal.after, size_of(dismissal)
    if normal is None or after is None or not size:
        return None
    sizes = size / SMALLER, size * LARGER
    if dismissal.change in _RATIOS and after < normal:
        return sorted(normal * math.exp(-it) for it in sizes)
    return sorted(normal + math.copysign(it, after - normal) for it in sizes)


def size_of(dismissal: Dismissal) -> float:
    """0 if it has none."""
    return _size(dismissal.change, dismissal.normal, dismissal.after)


def _is_like(dismissal: Dismissal, seen: Evidence) -> bool:
    if (dismissal.change, dismissal.direction) != (seen.change, seen.direction):
        return False
    if seen.change == "state":
        return dismissal.after == seen.observed
    known, size = size_of(dismissal), _size(seen.change, seen.expected, seen.observed)
    slack = 0.0 if seen.change in _RATIOS and seen.shift < 0 else 2 * seen.error
    return not known or known / SMALLER <= size <= LARGER * known + slack


def _size(change: str, normal: float | None, after: float | None) -> float:
    if normal is None or after is None or change not in _SIZED or not math.isfinite(after - normal):
        return 0.0
    if change in _RATIOS and after < normal:
        return math.log(normal / after) if after > 0 else 0.0
    return abs(after - normal)
