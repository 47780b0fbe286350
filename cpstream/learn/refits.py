"""When a channel is refitted, what the job holds, and what its result does."""

import math
import zlib
from itertools import pairwise

from msgspec.structs import replace

from cpstream.alarms.finding import Place
from cpstream.alarms.policy import Policy
from cpstream.ingest.history import History
from cpstream.ingest.recent import WINDOW
from cpstream.models.job import Exceedances, Limited, RefitJob, RefitResult, Verdict
from cpstream.state.channel import Channel, Confirmation
from cpstream.state.evidence import Evidence, direction_of

_DEFAULT_SECONDS = 3600.0
_DEFAULT_LEAST_SAMPLES = 256
_LEAST_SAMPLES = 24
"""Fewer than this are not worth a refit."""
LEAST_WAIT, _MOST_WAIT = 16, 256
"""Samples from an alarm to its confirmation. No sample makes any refit due sooner than that."""
_RETRY_AFTER, _TRIES = 96, 3
"""A confirmation is asked for again if its refit was too soon, outdated, failed, or lost."""
_LEAST_BASELINE = 128
"""A verdict is not put off if fewer samples from before the change would be left."""


def _has_model(channel: Channel) -> bool:
    """The models look for steps in a flat line, which a channel with modes or a cycle is not."""
    return channel.profile.settings.refit.model != "off" and not channel.memory.fits.fitted


def is_refitted(channel: Channel) -> bool:
    profile = channel.profile
    wanted = _has_model(channel) or profile.limit is not None
    return wanted and profile.kind != "discrete"


def schedule(channel: Channel, index: int, *, first: bool = False) -> None:
    """Set the next periodic refit. Each channel has its own phase, which spreads the load."""
    phase = zlib.crc32(channel.name.encode()) / 2**32
    samples = _interval(channel, often=first or channel.profile.limit is not None)
    soonest = index + samples if first else index + samples // 2 + 1
    channel.memory.refit_at = soonest + (int(phase * samples) - soonest) % samples
    if first:
        channel.memory.model_at = index


def _interval(channel: Channel, *, often: bool) -> int:
    """In samples."""
    every, spacing = channel.profile.settings.refit.every, channel.memory.spacing
    default = max(0.0 if often else _DEFAULT_SECONDS / spacing, _DEFAULT_LEAST_SAMPLES)
    return int(min(max(every.samples(spacing) if every else default, _LEAST_SAMPLES), 1e9))


def ask(channel: Channel, evidence: Evidence, now: Place) -> None:
    """Have a change confirmed, once there is about as much fresh data as it took to find it."""
    if evidence.change in ("level", "rate") and _has_model(channel):
        onset = now.index if evidence.onset is None else evidence.onset
        channel.memory.confirmation = Confirmation(
            evidence.change,
            onset,
            evidence.interval,
            ask_at=now.index + min(max(now.index - onset, LEAST_WAIT), _MOST_WAIT),
            first_unseen=now.index + 1,
        )


def next_due(channel: Channel) -> float:
    if not is_refitted(channel):
        return math.inf
    pending = channel.memory.confirmation
    return min(channel.memory.refit_at, pending.ask_at if pending else math.inf)


def take_due(channel: Channel, index: int, *, quiet: bool = False) -> bool | None:
    """Whether the refit due before this index is for an alarm; None if none is due.

    A `quiet` channel has stopped sending, so its confirmation is asked with what there is.
    """
    memory, pending = channel.memory, channel.memory.confirmation
    if not is_refitted(channel):
        return None
    if pending and (index >= pending.ask_at or (quiet and not pending.asked)):
        if pending.asked < _TRIES:
            pending.asked += 1
            pending.ask_at = index + _RETRY_AFTER
            return True
        memory.confirmation = None
    if index < memory.refit_at:
        return None
    schedule(channel, index)
    # A model that gave no answer sits a turn out, so that its failures cannot stop the limit watch.
    memory.model_due = index >= memory.model_at and not memory.model_due
    if memory.model_due:
        early = _interval(channel, often=True) // 2
        memory.model_at = index + _interval(channel, often=False) - early
    return False


def build_job(history: History, channel: Channel, stop: int) -> RefitJob | None:
    """The job on the samples before index `stop`, unless there are too few."""
    memory, profile = channel.memory, channel.profile
    pending = memory.confirmation if memory.confirmation and memory.confirmation.asked else None
    refit, start = profile.settings.refit, max(stop - WINDOW, memory.floor)
    if pending and pending.index <= start:
        pending = None
    if stop - start < _LEAST_SAMPLES or not is_refitted(channel):
        return None
    _, values = history.readings(channel, start, stop)
    job = RefitJob(
        channel.name,
        memory.epoch,
        refit.model,
        refit.options,
        counts=profile.kind != "level",
        first_index=start,
        values=values.tolist(),
        budget=memory.budget,
    )
    if profile.limit is not None:
        first = max(start, memory.limit_floor)
        limited = values[first - start :]
        job = replace(job, limited=Limited(profile.limit, first, limited.tolist()))
        if not _has_model(channel) or not (pending or memory.model_due):
            return replace(job, model="nhpp", options={}, values=[])
    if pending:
        return replace(
            job,
            alarm_index=pending.index,
            alarm_interval=pending.interval,
            first_unseen=pending.first_unseen,
        )
    return job


def apply_result(policy: Policy, channel: Channel, result: RefitResult, now: Place) -> None:
    """Use a result of the channel's present epoch. `now` is the last sample that it has taken."""
    memory, profile = channel.memory, channel.profile
    if result.segments:
        memory.refit_model, memory.segments = result.model, result.segments
        memory.model_due = False
        steps = [abs(later.mean - earlier.mean) for earlier, later in pairwise(result.segments)]
        memory.least_step = min(steps, default=memory.least_step)
    if (
        result.verdict
        and memory.confirmation
        and not _can_wait(memory.confirmation, result.verdict)
    ):
        _report_verdict(policy, channel, memory.confirmation, result.verdict, now)
        memory.confirmation = None
    if result.exceedances and profile.limit is not None:
        _watch_limit(policy, channel, result.exceedances, now)


def _can_wait(pending: Confirmation, verdict: Verdict) -> bool:
    in_view = pending.ask_at - pending.index <= WINDOW - _LEAST_BASELINE
    return verdict.too_soon and in_view and pending.asked < _TRIES


def _report_verdict(
    policy: Policy, channel: Channel, pending: Confirmation, verdict: Verdict, now: Place
) -> None:
    change, interval, known = pending.change, verdict.interval, pending.interval
    if not verdict.confirmed:
        policy.report(channel, "unconfirmed", change, now)
        return
    if interval and known and verdict.index is not None and known[0] <= verdict.index <= known[1]:
        interval = max(interval[0], known[0]), min(interval[1], known[1])  # The two agree.
    began = None if verdict.index is None else policy.place(channel, verdict.index, now)
    policy.report(
        channel,
        "confirmed",
        change,
        now,
        began=began,
        interval=interval,
        after=verdict.after,
    )


def _watch_limit(policy: Policy, channel: Channel, seen: Exceedances, now: Place) -> None:
    memory = channel.memory
    memory.forecast = seen.forecast
    if seen.index is None or seen.before is None or seen.after is None:
        return
    if not memory.limit_floor < seen.index <= now.index:
        return
    memory.limit_floor = seen.index
    condition = memory.conditions.get("exceedance")
    last = condition.evidence.get("nhpp") if condition else None
    normal = last.expected if last and last.expected is not None else seen.before
    evidence = Evidence(
        "exceedance",
        "nhpp",
        not (last and abs(seen.after - normal) < abs(seen.before - normal) / 2),
        "nhpp",
        direction_of(seen.after - normal),
        normal,
        seen.after,
        onset=seen.index,
        score=seen.log_bayes_factor,
        changes=last.changes + 1 if last else 1,
        exact=True,
    )
    policy.weigh(channel, evidence, now)
