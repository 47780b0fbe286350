"""A refit's work on a channel's history: whether it has a routine, and which."""

import numpy as np
from msgspec.structs import replace

from cpstream.base.arrays import Floats
from cpstream.routines import base_load, cycles, grouping
from cpstream.routines.grouping import without_spikes, zones_of
from cpstream.routines.history import BUCKETS, Series, tiers
from cpstream.routines.routine import Lesson, Modes, Profile, Routine, Standing, Study
from cpstream.routines.state import Cycle
from cpstream.routines.wander import MANY_TIMES

_WANDERS = 8.0
"""A signal wanders if its deviation is so many times its move from one reading to the next."""
_CALM = 4.0
"""Below this it is a level plus noise, however correlated."""
_LEAST_TURNS = 5
_LEAST_STEADY = 256
_WIDER, _FAR_WIDER = 1.3, 2.5
"""It is new if it ranges so much more widely than before: with a rhythm, and without."""
_DETECTION_DELAY = 64
_AS_WIDE, _LEAST_COMPARED = 1.1, 40
"""The same roughness is within this factor, over at least so many buckets on each side."""
_REFUTING_ROUNDS = 12
"""Of its modes, for which a channel must have done without them; and while they are young."""
_MOST_RESTS, _LEAST_REST = 4, 4


def learn(study: Study) -> Lesson:
    raw, history = _history(study)
    if len(raw.means) < 32:
        return Lesson(study.known, withheld=study.withheld)
    known, noise = study.known, _noise(raw.means)
    if study.counts:
        noise = float(np.diff(raw.means).std() / np.sqrt(2))
    if (
        known
        and known.steady
        and not study.restless
        and any(it.change != "stuck" for it in study.standing)
    ):
        return Lesson(known)
    if known and study.objecting:
        return _review(study, known, history, noise)
    moving = [series for series in history if grouping.has_structure(series.means)]
    found = None
    if moving or known:
        found = grouping.learn(history, known.modes if known else None, study.doubted, noise)
    recent = [series.part(series.times >= study.since) for series in history]
    period, profile = cycles.learn(recent, known.period if known else 0.0) or (0.0, None)
    wanders = study.drawn or bool(known and known.wanders)
    wanders = wanders or any(_wanders(study, series, noise) for series in moving)
    if not (found or profile or wanders):
        as_ever = any(it.change == "spread" and _is_as_ever(history, it) for it in study.standing)
        return Lesson(withheld=study.withheld, explained=["spread"] if as_ever else [])
    if not known and _began_on_a_steady_channel(study, history, found, period):
        return Lesson(withheld=True)
    steady = bool(profile and _leaves_noise(study, raw, history, period, profile))
    if steady:
        found = None
    modes = found.modes if found else None
    base = None if steady or (modes and not modes.swings) else base_load.learn(recent)
    routine = Routine(wanders, modes, period, steady, base, _rests(history))
    explained = [it.change for it in study.standing if _explains(routine, history, it)]
    return Lesson(routine, found.stays if found else [], profile, explained=explained)


def _review(study: Study, known: Routine, history: list[Series], noise: float) -> Lesson:
    """A fault of a routine is not learned. But a young routine may have been a coincidence.

    Then the channel has gone on moving to and fro since its alarm, with no modes of any kind. Or
    it lacked a mode, between whose stays the channel has kept coming back to all the others.
    """
    onset = min((it.since for it in study.standing), default=np.inf)
    since = [series.part(series.times >= onset) for series in history]
    rounds = (history[0].times[-1] - onset) / _repeat(known.modes) if known.modes else 0
    if study.doubted and rounds >= _REFUTING_ROUNDS:
        moving = [it for it in since if grouping.has_structure(it.means)]
        moves = any(_turns(without_spikes(it.means)) >= 2 * _LEAST_TURNS for it in moving)
        if moves and not grouping.learn(moving, None, False, noise):
            return Lesson(replace(known, wanders=True, modes=None), refuted=True)
    if known.modes and onset - history[-1].times[0] < _REFUTING_ROUNDS * _repeat(known.modes):
        found, levels = grouping.learn(history, None, False, noise), known.modes.modes
        near = np.diff([it.level for it in levels]).min() / 10
        kept = (any(_has_visited(it.means, mode.level, near) for it in since) for mode in levels)
        if found and len(found.modes.modes) > len(levels) and all(kept):
            return Lesson(replace(known, modes=found.modes), found.stays, refuted=True)
    return Lesson(known)


def _history(study: Study) -> tuple[Series, list[Series]]:
    """The raw samples; and those and every tier, less what was not watched."""
    times, values = np.frombuffer(study.times), np.frombuffer(study.values)
    times, values = times[np.isfinite(values)], np.clip(values[np.isfinite(values)], -1e37, 1e37)
    raw = Series(study.spacing, times, np.ones(len(times)), values, values, values)
    kept = [
        series.part(series.counts > 0) for series in tiers(np.frombuffer(study.buckets, BUCKETS))
    ]
    return raw, [raw, *(series for series in kept if len(series.times) >= 8)]


def _noise(values: Floats) -> float:
    """The deviation that the usual move between readings implies. Repeats are no readings."""
    moves = np.abs(np.diff(values))
    if np.count_nonzero(moves) < len(moves) / 10:
        return 0.0
    return float(np.median(moves[moves > 0]))


def _repeat(modes: Modes) -> float:
    return sum(mode.stay for mode in modes.modes)


def _turns(values: Floats) -> int:
    """How often the signal has crossed the middle third of its range, or of an end of it."""
    if not len(values):
        return 0
    low, high = np.quantile(values, (0.02, 0.98))
    cuts, slack = low + (high - low) * np.array([0.3, 0.5, 0.7]), (high - low) / 6
    zones = (
        zones_of(values, np.array([-np.inf, cut - slack]), np.array([cut + slack, np.inf]))
        for cut in cuts
    )
    return max(int(np.count_nonzero(np.diff(it))) for it in zones)


def _deviation(values: Floats) -> float:
    return float(np.ptp(np.quantile(values, (0.05, 0.95))) / 3.3) if len(values) else 0.0


def _wanders(study: Study, series: Series, noise: float) -> bool:
    """Whether it moves and comes back: by far more than its noise, or enough to raise alarms."""
    values = without_spikes(series.means)
    deviation = _deviation(values) / noise if noise else 0.0
    far = study.restless or deviation > (_CALM / 2 if study.known else _WANDERS)
    far = far or any(_straddles(series, values, alarm, noise) for alarm in study.standing)
    return far and _turns(values) >= _LEAST_TURNS


def _straddles(series: Series, values: Floats, alarm: Standing, noise: float) -> bool:
    """Whether the signal has gone to and fro across its old level while a step's alarm stood."""
    late = series.times >= alarm.since
    since = values[late]
    if (
        alarm.change not in ("level", "rate")
        or alarm.normal is None
        or series.counts[late].sum() < _LEAST_STEADY
    ):
        return False
    moves = _deviation(since) > _CALM / 2 * noise > 0 and _turns(since) >= 2 * _LEAST_TURNS
    return moves and bool(0.25 < np.mean(since > alarm.normal) < 0.75)


def _began_on_a_steady_channel(
    study: Study, history: list[Series], found: grouping.Found | None, period: float
) -> bool:
    onset, steady_for = study.steady_until, study.steady_for
    if steady_for < _LEAST_STEADY * study.spacing:
        return False
    turns = max(_turns(it.means[it.times >= onset]) for it in history)
    repeat = _repeat(found.modes) if found else period
    if steady_for < MANY_TIMES * (repeat or 2 * (history[0].times[-1] - onset) / max(turns, 1)):
        return study.withheld and not repeat
    if study.startled:
        return True
    wider = _WIDER if repeat else _FAR_WIDER
    return study.withheld or any(_has_widened(it, onset, study.spacing, wider) for it in history)


def _has_widened(series: Series, onset: float, spacing: float, wider: float) -> bool:
    """Whether it has ranged so many times as widely since, within its buckets or between them."""
    before = series.times + series.width < onset - _DETECTION_DELAY * spacing
    after = series.times >= onset
    if before.sum() < 16 or after.sum() < 3:
        return False
    means = without_spikes(series.means) if series.width == spacing else series.means
    swings, step = series.greatest - series.least, _noise(series.least[before])
    within = np.median(swings[after]) > wider * max(np.median(swings[before]), step)
    return bool(within or np.ptp(means[after]) > wider * (np.ptp(means[before]) + step))


def _leaves_noise(
    study: Study, raw: Series, history: list[Series], period: float, profile: Profile
) -> bool:
    """Whether the cycle accounts for every move that is large beside the noise."""
    if study.restless and study.known:
        return False
    cycle = np.zeros(1, Cycle.layout)[0]
    cycles.install(cycle, period, profile)
    expected = cycle.level + cycles.expect_all(cycle, raw.times)
    noise = np.diff(raw.means - expected).std() / np.sqrt(2)
    width = period / len(profile.centre)
    series = next(it for it in history if it.width == width)
    left = series.means - np.array(profile.centre)[(series.times % period // width).astype(int)]
    allowed = noise * max(0.3, 1.3 / np.sqrt(np.median(series.counts)))
    around = np.r_[profile.centre, profile.centre[:4]]
    sharp = np.abs(np.diff(around, 4)).max() > 4 * noise + 16 * allowed / 3
    sharp |= np.abs(np.diff(around)).max() > 0.35 * np.ptp(around) + 3 * allowed
    sharp |= study.counts and around.min() < 0.1 * around.max()  # A stop, not a slack time.
    return bool(left.std() < allowed and (raw.means - expected).std() < 1.5 * noise and not sharp)


def _rests(history: list[Series]) -> list[tuple[float, float]]:
    """Values at which the channel has stood still at least twice, the commonest first."""
    counts: dict[float, int] = {}
    slack = 1e-6 * float(np.ptp(history[-1].means))
    for series in history:
        still = np.where(series.least == series.greatest, series.least, np.nan)
        starts = np.flatnonzero(np.r_[True, still[1:] != still[:-1]])
        long = np.add.reduceat(series.counts, starts) >= _LEAST_REST
        values, times = np.unique(still[starts[long]], return_counts=True, equal_nan=False)
        for value, count in zip(values[times >= 2].tolist(), times[times >= 2], strict=True):
            counts[value] = max(counts.get(value, 0), int(count))
    commonest = sorted(counts, key=counts.__getitem__, reverse=True)[: 2 * _MOST_RESTS]
    return [(value - slack, value + slack) for value in commonest]


def _explains(routine: Routine, history: list[Series], alarm: Standing) -> bool:
    """A step is explained only if the channel has been on both of its sides, before or since."""
    if alarm.change == "stuck":
        return any(low <= (alarm.normal or 0.0) <= high for low, high in routine.rests)
    if alarm.change == "spread" or alarm.normal is None:
        return alarm.change == "spread"
    for series in history:
        values = without_spikes(series.means)
        earlier, later = values[series.times < alarm.since], values[series.times >= alarm.since]
        later = later[len(later) // 4 :]
        if len(later) >= 4:
            level = float(np.median(later))
            near = max(abs(level - alarm.normal), _deviation(later)) / 4
            if _has_visited(later, alarm.normal, near) or _has_visited(earlier, level, near):
                return True
    return False


def _is_as_ever(history: list[Series], alarm: Standing) -> bool:
    """Whether it is as rough as before its alarm: the detector had taken its moves for spikes."""
    for series in history[1:]:
        swings = series.greatest - series.least
        before, after = series.times + series.width < alarm.since, series.times >= alarm.since
        if min(before.sum(), after.sum()) >= _LEAST_COMPARED:
            ratio = np.median(swings[after]) / max(np.median(swings[before]), 1e-300)
            return bool(1 / _AS_WIDE < ratio < _AS_WIDE)
    return False


def _has_visited(values: Floats, level: float, near: float) -> bool:
    """Whether the signal has come near that level more than once."""
    there = np.abs(values - level) <= near
    return bool(np.count_nonzero(there[1:] & ~there[:-1]) >= 2)
