"""Channels that say when another is running (`active_when`) or meant to move (`rebaseline_on`)."""

import math
import posixpath
from typing import Any

from cpstream.base.arrays import Records
from cpstream.base.jit import inline
from cpstream.config.channels import ActiveWhen, ChannelSettings


def tied_to(channel: str, settings: ChannelSettings) -> tuple[str | None, str | None]:
    """The full names of the channel's gate and trigger. Neither is ever the channel itself."""
    gate = settings.active_when.channel if settings.active_when else None
    return _resolve(channel, gate), _resolve(channel, settings.rebaseline_on)


def related_to(channel: str, settings: ChannelSettings) -> list[str] | None:
    """The full names of the neighbours that a rule gives it; None if they are to be found."""
    if isinstance(settings.related, str):
        return None
    return [name for it in settings.related if (name := _resolve(channel, it))]


def _resolve(channel: str, name: str | None) -> str | None:
    if name and name.startswith(("./", "../")):
        name = posixpath.normpath(posixpath.join(posixpath.dirname(channel), name))
    return name if name != channel else None


def running_range(when: ActiveWhen) -> tuple[float, float, bool]:
    """A closed range of the gate's values, and whether the line runs outside it instead."""
    if when.equals is not None:
        return when.equals, when.equals, False
    if when.above is None and when.below is None:
        return 0.0, 0.0, True
    low = -math.inf if when.above is None else math.nextafter(when.above, math.inf)
    high = math.inf if when.below is None else math.nextafter(when.below, -math.inf)
    return low, high, False


@inline
def is_running(tracks: Records, track: Any) -> bool:
    """A gate that has said nothing yet, or is stale, is open: it must not blind a channel."""
    if track["gate"] == 0:
        return True
    gate = tracks[track["gate"] - 1]
    if gate["stale"] or not gate["has_value"]:
        return True
    inside = track["gate_low"] <= gate["last_value"] <= track["gate_high"]
    return bool(inside != (track["gate_inverted"] != 0))


@inline
def is_withheld(track: Any) -> bool:
    """Whether its latest samples were kept from its detectors."""
    return bool(track["withholding"])
