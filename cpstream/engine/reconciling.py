"""Making conditions agree with alarms that another version decided on, so that none is lost."""

import math

from msgspec.structs import replace

from cpstream.alarms import dismissals
from cpstream.alarms.events import Alarm, time_seconds
from cpstream.alarms.policy import LEARNED
from cpstream.engine.channels import Channels
from cpstream.engine.engine import Engine
from cpstream.engine.inputs import Dismiss, Input
from cpstream.engine.rebuilding import Found
from cpstream.expect.modes.expectation import fitted_modes
from cpstream.state.channel import Channel, Condition
from cpstream.state.evidence import Evidence

_ESTIMATED = (*LEARNED, "stuck", "relation")
"""The changes that another version's checks may find sooner or later than these do."""
_PATIENCE, _ROUNDS = 256, 6
"""Samples, or rounds of its modes, within which the checks are to find an alarm's fault."""
_UNCONFIRMED = -1
"""The count of returns of an alarm that waits for that: when they find it, it has not returned."""


def give_evidence(channels: Channels, channel: Channel, found: Found) -> None:
    """To conditions that have none. What has no condition is weighed at the next sample."""
    conditions, now = channel.memory.conditions, channels.last(channel)
    for change in sorted(found.keys() - conditions.keys() - {"spike"}):
        onset = min(now.index if it.onset is None else it.onset for it in found[change].values())
        since = channels.time_of(channel, min(onset, now.index), now.index)
        conditions[change] = Condition(now.index, now.time, since, review_at=now.time)
    for change, condition in conditions.items():
        condition.evidence = found.get(change, {})
        if condition.evidence and condition.state != "suppressed":
            _stand(condition, next(iter(condition.evidence.values())), now.index)
        elif condition.state == "held":
            condition.told = Evidence(change, "")
        elif condition.state == "active":
            _await_evidence(channels, channel, condition, Evidence(change, ""))
        elif not (condition.evidence or condition.from_file):
            condition.review_at = now.time + _patience(channel)


def keep(channels: Channels, channel: Channel, alarm: Alarm, now: float) -> bool:
    """Give a stored alarm a standing condition. False if nothing could ever see its fault end."""
    if not _keep(channels, channel, alarm):
        return False
    condition = channel.memory.conditions[alarm.latest.change]
    if condition.state == "held" and condition.returns == _UNCONFIRMED:
        stopped = max(now - float(channels.tracks.rows["heard"][channel.slot]), 0.0)
        condition.review_at = channels.last(channel).time + stopped + _patience(channel)
    return True


def _keep(channels: Channels, channel: Channel, alarm: Alarm) -> bool:
    event, memory, now = alarm.latest, channel.memory, channels.last(channel)
    change, told = event.change, _as_evidence(alarm)
    condition = memory.conditions.get(change)
    if condition and condition.state != "suppressed":
        if condition.told and condition.told.observed is None:  # An old checkpoint has no sizes.
            condition.told = replace(
                condition.told, direction=told.direction, observed=told.observed
            )
            if condition.told.source in condition.evidence:
                condition.evidence[condition.told.source] = condition.told
        return True
    watched = channel.profile.reports(change) and not channel.profile.settings.ignore
    if not watched or channels.is_awaited(channel) or change not in (*_ESTIMATED, "exceedance"):
        return False
    new = Condition(now.index, now.time, time_seconds(alarm.began_at))
    condition = memory.conditions.setdefault(change, new)
    condition.from_file, condition.dismissal = False, None
    if change == "exceedance" and not condition.evidence:  # The refit that found it was outdated.
        condition.evidence = {"nhpp": replace(told, source="nhpp", exact=True)}
        memory.limit_floor = max(memory.limit_floor, event.changed_index)
    if condition.evidence:
        _stand(condition, next(iter(condition.evidence.values())), now.index)
    else:
        _await_evidence(channels, channel, condition, told)
    return True


def raise_untold(engine: Engine, channel: Channel, change: str) -> None:
    """The condition stands, but no alarm was stored for it. The caller drains the findings."""
    condition, raised = channel.memory.conditions[change], channel.memory.raised
    condition.state, condition.told, condition.review_at = "suppressed", None, math.inf
    condition.hold = condition.returns = condition.snapshot_end = 0
    for times in (raised.get(change, []), raised.get(f"{change} gross", [])):
        del times[-1:]  # Raising it counts it again.
    engine.policy.review(channel, change, engine.channels.last(channel))


def repeat(engine: Engine, given: Input) -> None:
    """Apply a journaled input. A dismissal holds even if these checks have not found its fault."""
    engine.apply(given)
    if not isinstance(given, Dismiss) or not (
        channel := engine.channels.by_name.get(given.channel)
    ):
        return
    if all(it.id != given.id for it in channel.memory.dismissals):
        alarm, now = Alarm.model_validate_json(given.alarm), engine.channels.last(channel)
        since = time_seconds(alarm.began_at)
        dismissals.add(channel, given.id, given.alarm, _as_evidence(alarm), now.time - since)
        new = Condition(now.index, now.time, since, review_at=now.time + _patience(channel))
        channel.memory.conditions.setdefault(given.change, new).dismissal = given.id
        engine.channels.stages.configure(channel)
        engine.registry.set_wake(channel)


def _stand(condition: Condition, seen: Evidence, index: int) -> None:
    condition.state, condition.review_at = "active", math.inf
    condition.told, condition.told_at = seen, index
    condition.reach = min(seen.shift, 0.0), max(seen.shift, 0.0)


def _await_evidence(
    channels: Channels, channel: Channel, condition: Condition, told: Evidence
) -> None:
    """The alarm is held. It goes on if the checks find its fault in time, and else it returns."""
    now = channels.last(channel)
    _stand(condition, told, now.index)
    condition.state, condition.review_at = "held", now.time + _patience(channel)
    condition.returns = _UNCONFIRMED


def _patience(channel: Channel) -> float:
    fitted = fitted_modes(channel)
    rounds = _ROUNDS * sum(it.stay for it in fitted.modes.modes) if fitted else 0.0
    return max(_PATIENCE * channel.memory.spacing, rounds)


def _as_evidence(alarm: Alarm) -> Evidence:
    it = alarm.latest
    return Evidence(it.change, "", True, it.detector, it.direction, it.before, it.after)
