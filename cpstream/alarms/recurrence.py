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
    raised = memory.raised[seen.change] = [*memory.raised.get(seen.change, ()), time][-ALARMS:]
    least = within = _SECONDS
    if not (profile.on_change or profile.kind == "discrete"):
        least = _SAMPLES * memory.spacing
        within = _GROSS_SAMPLES * memory.spacing if seen.gross and not seen.minor else least
    if len(raised) < ALARMS or not 0 <= time - raised[0] <= within:
        return 0.0
    return max(least, _HOLD * max(later - earlier for earlier, later in pairwise(raised)))


def is_worth_telling(condition: Condition, index: int) -> bool:
    """Whether a return gets an event. Quick ones are only counted until the next."""
    return index - condition.told_at >= _SAMPLES / 2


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
    condition.lost -= seconds
    if condition.review_at < math.inf:
        condition.review_at += seconds
