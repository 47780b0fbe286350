"""What an offline model does for a running channel."""

import zlib
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from cpstream.base.arrays import Floats, Ints
from cpstream.models.bms.fit import levels
from cpstream.models.bms.location import place
from cpstream.models.bms.options import ROBUST_WINDOW
from cpstream.models.bms.search import Steps, search, settle, weigh
from cpstream.models.bms.verdict import holds, locate
from cpstream.models.catalog import BUILT_IN, load_model, read_options
from cpstream.models.cleaning import Cleaned, clean
from cpstream.models.fitting import interval_rows
from cpstream.models.job import Exceedances, FittedSegment, RefitJob, RefitResult, Verdict
from cpstream.models.result import Segment, Segmentation

_LEAST_VALUES = 8
_LEAST_SLACK = 8
"""Samples on either side of an alarm's interval that still count as its place."""
_SHORT_CHAINS = {
    "gibbs": {"sweeps": 400},
    "metropolis": {"sweeps": 4000},
    "arma": {"sweeps": 300},
}
_AS_BMS = ("auto", "nhpp")
_NOT_ALL_STEPS = ("gibbs", "metropolis", "trend")
"""Told how many changes to find, or finding bends: only the real steps are kept."""


def run_refit(job: RefitJob) -> RefitResult:
    """Answer a job. The same job always gets the same answer.

    Raises UserError if the model or its keys are wrong, or a plugin fails.
    """
    values, rows = _present(job.values, job.first_index)
    if len(values) < _LEAST_VALUES:
        return RefitResult(job.channel, job.epoch, job.model, [], exceedances=_exceedances(job))
    answer = _by_built_in if job.model in BUILT_IN else _by_plugin
    segments, verdict = answer(job, values, rows)
    edges = [job.first_index, *(int(rows[s.start]) for s in segments[1:])]
    edges.append(job.first_index + len(job.values))
    fitted = [
        FittedSegment(edges[at], edges[at + 1], s.mean, s.sd) for at, s in enumerate(segments)
    ]
    return RefitResult(job.channel, job.epoch, job.model, fitted, verdict, _exceedances(job))


def warm_up(model: str) -> None:
    """Compile what the model's refits need. A plugin may need keys, so it is not run."""
    at = np.arange(96)
    values = (np.sin(at / 3) + np.sin(at * at) + 8 * (at >= 48)).tolist()
    for name in ["bms", *([model] if model in BUILT_IN else [])]:
        for alarm in (None, 48):
            run_refit(RefitJob("", 0, name, {}, False, 0, values, 1e4, alarm))


_Answer = tuple[Sequence[Segment], Verdict | None]
"""Segments by position in the finite values, and the verdict."""


def _by_built_in(job: RefitJob, values: Floats, rows: Ints) -> _Answer:
    """The model proposes changes. BMS's robust estimates describe them and weigh the alarm."""
    keys = read_options("bms", job.options) if job.model == "bms" and job.options else None
    counts = bool((job.counts or (keys and keys.counts)) and values.min() >= 0)
    series = clean(values, (keys and keys.window) or ROBUST_WINDOW, counts)
    if job.model in ("bms", *_AS_BMS) and not (keys and keys.published):
        steps = search(series)
    else:
        steps = weigh(series, _edges(series, _changes(job, values)))
        if job.model in _NOT_ALL_STEPS:
            steps = settle(series, steps)
    verdict = None
    if job.alarm_index is not None:
        steps, verdict = _verdict(job, job.alarm_index, series, steps, rows)
    edges = series.rows[steps.edges]
    return levels(edges, steps.table, series.origin, series.unit), verdict


def _by_plugin(job: RefitJob, values: Floats, rows: Ints) -> _Answer:
    """A plugin may look for any kind of change, so its word is taken as it is."""
    found = _fit(job, values)
    if (alarm := job.alarm_index) is None:
        return found.segments, None
    near = _near(job, alarm)
    for at in np.argsort([abs(rows[change.index] - alarm) for change in found.changes]):
        change, (before, after) = found.changes[at], found.segments[at : at + 2]
        index, interval = int(rows[change.index]), None
        if change.interval:
            interval = interval_rows(change.interval, rows)
        low, high = interval or (index, index)
        if low < near.stop and high >= near.start:
            return found.segments, Verdict(True, index, interval, before.mean, after.mean)
    return found.segments, Verdict(False)


def _verdict(
    job: RefitJob, alarm: int, series: Cleaned, steps: Steps, rows: Ints
) -> tuple[Steps, Verdict]:
    rows, near = rows[series.rows[:-1]], _near(job, alarm)
    if not rows[0] < near.stop or not near.start <= rows[-1]:
        return steps, Verdict(False)
    first, at, stop = np.searchsorted(rows, (near.start, alarm, near.stop)).tolist()
    at = min(at, len(rows) - 1)
    near = range(min(first, at), max(stop, at + 1))
    located, change = locate(series, steps, at, near)
    if change is None:
        return steps, Verdict(False)
    unseen = job.first_unseen or (alarm + job.first_index + len(job.values)) // 2
    seen = max(int(np.searchsorted(rows, unseen)), at + 1)
    if not (held := holds(series, int(located.edges[change]), at, seen)):
        return steps, Verdict(False, too_soon=held is None)
    steps = located
    start, index = steps.edges[change : change + 2].tolist()
    around = range(near.start - len(near) // 2, near.stop + len(near) // 2)
    where = place(series, steps.table, change, start, steps.noise, around)
    interval = interval_rows(where.interval, rows)
    before, after = levels(steps.edges, steps.table, series.origin, series.unit)[
        change : change + 2
    ]
    return steps, Verdict(True, int(rows[index]), interval, before.mean, after.mean)


def _near(job: RefitJob, alarm: int) -> range:
    """A change that took longer to find is less sharply placed."""
    low, high = job.alarm_interval or (alarm, alarm)
    slack = max(_LEAST_SLACK, (job.first_index + len(job.values) - alarm) // 4)
    return range(min(low, alarm) - slack, max(high, alarm) + slack + 1)


def _edges(series: Cleaned, changes: Sequence[int]) -> Ints:
    """A model's changes among the cleaned values, less any that leave a segment of one."""
    edges, length = [0], len(series.values)
    for index in np.searchsorted(series.rows, changes).tolist():
        if edges[-1] + 2 <= index <= length - 2:
            edges.append(index)
    return np.array([*edges, length])


def _changes(job: RefitJob, values: Floats) -> list[int]:
    return [change.index for change in _fit(job, values).changes]


def _fit(job: RefitJob, values: Floats) -> Segmentation:
    if job.model in _AS_BMS:
        return _fit(replace(job, model="bms", options={}), values)
    options = {**_SHORT_CHAINS.get(job.model, {}), **job.options}
    return load_model(job.model, options)(values, _generator(job), lambda share: None)


def _exceedances(job: RefitJob) -> Exceedances | None:
    if job.limited is None:
        return None
    from cpstream.models.nhpp.watch import watch_limit

    values, rows = _present(job.limited.values, job.limited.first_index)
    seen = watch_limit(values, job.limited.limit, job.budget)
    return seen if seen.index is None else replace(seen, index=int(rows[seen.index]))


def _present(values: list[float], first_index: int) -> tuple[Floats, Ints]:
    """The finite values, and the channel's index of each."""
    given = np.array(values, np.float64)
    present = np.isfinite(given)
    return given[present], np.flatnonzero(present) + first_index


def _generator(job: RefitJob) -> np.random.Generator:
    name = zlib.crc32(job.channel.encode(errors="replace"))
    return np.random.default_rng([name, job.epoch, job.first_index, len(job.values)])
