"""The rule `expire_after`: a new state that has held for so long becomes the normal one."""

import math

from cpstream.alarms import recurrence
from cpstream.alarms.finding import Place
from cpstream.state.channel import Channel

_FACTS = ("stale", "stuck", "state")
"""These are no new normal, however long they last."""


def due(channel: Channel, change: str) -> tuple[float, float]:
    """The index and the time at which an alarm's state becomes the normal one."""
    after, condition = channel.profile.settings.expire_after, channel.memory.conditions[change]
    if after is None or change in _FACTS or condition.state == "held":
        return math.inf, math.inf
    if after.timed:
        return math.inf, condition.time + after.amount
    return condition.index + math.ceil(after.amount), math.inf


def has_expired(channel: Channel, change: str, now: Place) -> bool:
    recurrence.regain(channel.memory.conditions[change], now.time)
    index, time = due(channel, change)
    return now.index >= index or now.time >= time
