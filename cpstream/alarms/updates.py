"""Whether new evidence is worth an update of the alarm that stands, and of which kind."""

from typing import Literal

from cpstream.alarms import rules
from cpstream.state.channel import Channel, Condition
from cpstream.state.evidence import Evidence

_GROWN, _EASED = 1.5, 0.5
"""Times the size that was last given."""
_FURTHER = 0.2
"""A step is a further change if it goes beyond all that was given, by this share of that."""
_OVERSHOOT = 0.75
"""A smaller step to the other side may be a return, whose first samples are noisy."""
_SURE = 3.0
"""Standard errors."""
_LASTS = 4
"""Onsets that are within so many samples are of one change."""
_REFINING = 8
"""Samples after an event, within which a new size only refines the one that it gave."""
_SETTLED = 64
"""Samples that a size must have lasted to be given, if it is no new extreme."""

Update = Literal["changed", "drift", "eased"]


def update_for(channel: Channel, condition: Condition, seen: Evidence, index: int) -> Update | None:
    if (told := condition.told) is None:
        return None
    new_change = seen.changes != told.changes or seen.source != told.source
    least = rules.least_shift(channel, seen.expected) if seen.change in ("level", "rate") else 0.0
    newer = seen.source == told.source or seen.onset is None or seen.onset > condition.told_at
    if seen.exact and new_change and newer and abs(seen.shift - told.shift) >= least:
        return "changed"
    if seen.exact and not seen.error:
        return None
    onset = index if seen.onset is None else seen.onset
    if seen.plain and new_change and onset > (told.onset or 0) + _LASTS:
        return "changed"
    low, high = condition.reach
    shift, size = seen.shift, max(high, -low)
    beyond = max(shift - high, low - shift)
    unsure = max(_SURE * seen.error, least / 2)
    stepped = (
        new_change and seen.source == told.source and not seen.gradual and onset > condition.told_at
    )
    further = _FURTHER if shift * told.shift > 0 else _OVERSHOOT
    if stepped and beyond > max(further * size, unsure):
        return "changed"
    if index - condition.told_at < _REFINING and beyond < size:
        return None
    if beyond > max((_GROWN - 1) * size, unsure):
        return "drift"
    # The longer an alarm has stood, the more seldom its figures are renewed.
    wait = max(_SETTLED, (index - condition.index) // 4)
    if seen.source != told.source or index - condition.told_at < wait:
        return None
    if abs(shift) - unsure > (1 + _FURTHER) * abs(told.shift) and shift * told.shift > 0:
        return "drift"
    less = shift * told.shift < 0 or abs(shift) + unsure < _EASED * abs(told.shift)
    return "eased" if less and index - onset >= _SETTLED else None
