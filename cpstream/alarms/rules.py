"""The policy's reading of a person's rules: `changes`, `direction` and `min_shift`."""

import math

from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence

_SHIFTS = ("level", "rate", "relation")
_SURE = 2.0
"""Standard errors by which a shift must pass `min_shift` to raise an alarm."""
_CLEARS = 0.7
"""An alarm clears below this share of `min_shift`, so that a level near it does not chatter."""


def is_wanted(channel: Channel, evidence: Evidence, standing: bool) -> bool:
    """`standing` says that it has an alarm already."""
    if not channel.profile.reports(evidence.change):
        return False
    if evidence.change in (*_SHIFTS, "exceedance") and not _is_watched(channel, evidence.direction):
        return False
    if evidence.change not in _SHIFTS or not (least := least_shift(channel, evidence.expected)):
        return True
    if evidence.plain and not has_least_shift(channel):
        return True
    size = abs(evidence.shift)
    if standing:
        return size >= _CLEARS * least - _SURE * evidence.error
    return size >= least + min(_SURE * evidence.error, least)


def least_shift(channel: Channel, normal: float | None) -> float:
    """`min_shift`; or with `bms.cutoff: learned`, the least step that a refit has found."""
    settings = channel.profile.settings
    least = channel.memory.least_step if settings.bms.cutoff == "learned" else 0.0
    if shift := settings.min_shift:
        least = max(least, shift.amount * (abs(normal or 0.0) if shift.relative else 1.0))
    return least


def allowed_shifts(channel: Channel, normal: float) -> tuple[float, float]:
    """The least and the greatest shift of level that the rules keep from being an alarm."""
    least = (
        least_shift(channel, normal)
        if channel.profile.reports(channel.profile.level_change)
        else math.inf
    )
    down, up = (least if _is_watched(channel, way) else math.inf for way in ("down", "up"))
    return -down, up


def has_least_shift(channel: Channel) -> bool:
    return channel.profile.settings.min_shift is not None


def _is_watched(channel: Channel, direction: str | None) -> bool:
    return direction is None or channel.profile.settings.direction in ("both", direction)
