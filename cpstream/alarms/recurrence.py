"""A fault that keeps returning is one alarm, which is held until the channel has stayed normal."""

import math
from itertools import pairwise

from cpstream.state.channel import Channel, Condition
from cpstream.state.evidence import Evidence

ALARMS = 3
"""So many in a short time make it one that keeps returning."""
_SAMPLES, _GROSS_SAMPLES = 200, 4096
"""That time. A gross fault is no false alarm, so its returns may be farther apart."""
_SECONDS = 60.0
"""For channels whose samples do not measure time."""
_HOLD = 1.5
"""Times the longest interval between those alarms."""


def note_alarm(channel: Channel, seen: Evidence, time: float) -> float:
    """Returns the seconds for which this one is to be held, or 0."""
    if seen.change == "stale":
        return 0.0
    memory, profile = channel.memory, channel.profile
    timed = not (profile.on_change or profile.kind == "discrete")
    least = _SAMPLES * memory.spacing if timed else _SECONDS
    hold = _note(memory.raised, seen.change, time, least)
    if seen.gross and timed and not seen.minor:
        hold = max(
            hold,
            _note(memory.raised, f"{seen.change} gross", time, _GROSS_SAMPLES * memory.spacing),
        )
    return max(hold, least) if hold else 0.0


def forget(channel: Channel, change: str) -> None:
    """Its earlier alarms were no faults."""
    channel.memory.raised.pop(change, None)
    channel.memory.raised.pop(f"{change} gross", None)


def _note(raised: dict[str, list[float]], key: str, time: float, within: float) -> float:
    times = raised[key] = [*raised.get(key, ()), time][-ALARMS:]
    if len(times) < ALARMS or not 0 <= time - times[0] <= within:
        return 0.0
    return _HOLD * max(later - earlier for earlier, later in pairwise(times)) or within


def is_worth_telling(channel: Channel, condition: Condition, index: int) -> bool:
    """Whether a return gets an event. Those of a chattering alarm are only counted."""
    slow = condition.hold > _SAMPLES * channel.memory.spacing and not channel.profile.on_change
    return slow and channel.profile.is_measured and index - condition.told_at >= _SAMPLES / 2


def set_back(channel: Channel, before: float, after: float) -> None:
    """The channel's clock has gone back, and its timers must not wait for it to catch up."""
    for condition in channel.memory.conditions.values():
        regain(condition, before)
        _move(condition, after - before)


def regain(condition: Condition, time: float) -> None:
    """What looked like a clock set back may have been a backfill, which must hasten nothing."""
    if condition.lost and time >= condition.time + condition.lost:
        _move(condition, condition.lost)


def _move(condition: Condition, seconds: float) -> None:
    condition.time += seconds
    condition.since += seconds
    condition.receded_at += seconds
    condition.lost -= seconds
    if condition.review_at < math.inf:
        condition.review_at += seconds
