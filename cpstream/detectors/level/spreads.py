"""What to say of the noise. A change sets the normal model aside until the noise fits it again."""

import math

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.detectors.bank import Detection
from cpstream.detectors.level import (
    ladder,
    learning,
    noise,
    normal,
    outliers,
    plateau,
    report,
    segment,
    steps,
    tallies,
)
from cpstream.detectors.level.despiking import without_spikes
from cpstream.detectors.level.ladder import Crossing
from cpstream.detectors.level.placing import (
    against_normal,
    jolts_against_normal,
    moves,
    place_spread,
)
from cpstream.detectors.level.readings import Ago, Onset, recent, samples_ago
from cpstream.detectors.level.state import BLOCK, KEPT, SPREAD_WINDOWS, Level

FIRST_WINDOW = SPREAD_WINDOWS[0]
_LEAST_READINGS = 12  # To learn a model from.
_HOME = 1.18  # Noise within this factor of the normal has returned.
_CLEARLY = 1.5
_ROUGH = 2.0  # Jolts this many times the normal are noise, whatever the level does.
_NEW_ERROR, _NORMAL_ERROR = 2.5, 3  # Of a scale, as a share, times the root of its readings.
_MOST_SQUARE, _USUAL_SQUARE = 6, 0.5  # Moves whose clipped mean square is above this are as ever.
_MOST_SHRINKAGE = 0.5  # Of `sigma`, at one time.
_SWING, _CALMED = 3.5, 1.7  # A swing exceeds so many `sd`, less so many `sigma` that medians calm,
_SWING_SHARE = 5  # and one part in so many of the range.
_AROUND = 4  # An oscillation has one part in so many of its range on each side of normal.


def crossed(s: Level, crossing: Crossing) -> list[Detection]:
    """The magnitude of the scores in some window has crossed its limit."""
    place, factor, level_moves = place_spread(s, crossing.window)
    if level_moves and factor > 1 and not is_rough(s):
        return []
    score, grew = float(abs(crossing.excess) * s.settings.spread_cut), crossing.excess > 0
    count = int(min(max(place.length, _LEAST_READINGS), s.readings.count))
    if s.report.displaced and _is_near(against_normal(s, count), 1 + _NEW_ERROR / math.sqrt(count)):
        return _restore(s, samples_ago(s, place))
    if not grew and np.minimum(moves(s, count) ** 2, _MOST_SQUARE).mean() > _USUAL_SQUARE:
        tallies.shrink_innovations(s, max(factor, _MOST_SHRINKAGE))  # The model has got better.
        noise.fit(s)
        ladder.clear(s)
        return []

    mean, weight, level_moving = s.segment.mean, s.segment.weight, _level_is_moving(s)
    _displace(s, count)
    if not level_moving:  # The old level still counts, for as much as it is now worth.
        weight *= 1.0 if weight >= segment.FIXED else min(factor, 1.0) ** 2
        mean += (s.segment.mean - mean) * count / (weight + count)
        segment.set_level(s, mean, weight + count)
    before, least = s.normal.sd, 1.0
    if s.report.spread_alarmed:
        before, least = s.report.spread_told, _CLEARLY
    after = s.normal.sd * against_normal(s, count)
    if not (after > before * least if grew else after * least < before):
        return []
    if level_moving and not (grew and jolts_against_normal(s, count) > _ROUGH):
        return []
    return _announce(s, samples_ago(s, place), before, after, score)


def unsettled(s: Level, count: int, oscillates: bool) -> list[Detection]:
    """The level keeps stepping, so the noise model no longer describes the channel."""
    count = int(min(max(count, _LEAST_READINGS), s.readings.count))
    _displace(s, count)
    segment.restart(s, count)
    values, home = recent(s, count), s.normal.mean
    around = min(values.max() - home, home - values.min()) > np.ptp(values) / _AROUND
    if not (oscillates and around) or s.report.spread_alarmed:
        return []
    segment.set_level(s, home, count)
    place = Onset(count, min(count + BLOCK, KEPT, s.readings.count), max(count - BLOCK, 1))
    return _announce(s, samples_ago(s, place), s.normal.sd, s.noise.sd)


def came_alive(s: Level, ago: int, values: Floats) -> list[Detection]:
    """A channel that had no noise now has some, around the same level."""
    if s.report.spread_alarmed:
        return []
    normal.keep_silence(s)
    sd = float(abs(values - s.segment.mean).mean()) * 1.25  # As for normal noise.
    return _announce(s, (ago, ago, ago), 0.0, sd)


def review(s: Level) -> list[Detection]:
    alarmed = s.report.spread_alarmed
    if alarmed and not s.normal.sd:
        run = int(s.runs.length) - 1
        return _returned(s, (run, run, run), 0.0) if s.flat or plateau.was_only_held(s) else []
    count = min(s.noise_length, KEPT // 2)
    if not s.report.displaced or not s.ready or count < 2 * _LEAST_READINGS:
        return []
    factor = against_normal(s, count)
    ago = samples_ago(s, Onset(count, count, 1))
    claimed = s.report.spread_told / s.normal.sd if alarmed else _CLEARLY
    doubt = min(1 + _NORMAL_ERROR / math.sqrt(s.normal.age), math.sqrt(max(claimed, 1 / claimed)))
    if _is_near(factor, max(_HOME, doubt)):
        return _restore(s, ago)
    if alarmed or factor < _CLEARLY:
        return []
    # A young normal may not have seen a whole swing of its own.
    if oscillates := s.normal.age >= KEPT // 2 and _oscillates(s):
        steps.end_drift(s)
    if oscillates or jolts_against_normal(s, count) > _ROUGH:
        return _announce(s, ago, s.normal.sd, s.normal.sd * factor)
    return []


def is_rough(s: Level) -> bool:
    """Whether the noise has plainly grown: a step or a ramp changes few moves, or all alike."""
    last = moves(s, FIRST_WINDOW)
    return bool(np.median(np.abs(last - np.median(last))) > _ROUGH)


def set_aside(s: Level) -> None:
    """Keep a copy of the normal model, to go back to."""
    if not s.report.displaced:
        normal.keep_noise(s)
        report.move_spread(s, "set_aside")


def _oscillates(s: Level) -> bool:
    kept = without_spikes(recent(s, int(min(s.readings.count, KEPT))) - s.normal.mean, 0.0)
    usual = _SWING * s.normal.sd - _CALMED * s.normal.sigma
    sides = kept[np.abs(kept) > max(usual, np.ptp(kept) / _SWING_SHARE)] > 0
    return int(np.count_nonzero(sides[1:] != sides[:-1])) >= 2


def _level_is_moving(s: Level) -> bool:
    """While it drifts or settles, the noise around it cannot be judged."""
    lately = s.readings.samples - s.steps.at[0] < KEPT
    unexplained = s.report.displaced and not s.report.spread_alarmed and s.report.astray
    return s.report.settling or unexplained or (steps.is_drifting(s) and lately)


def _is_near(factor: float, within: float) -> bool:
    return 1 / within < factor < within


def _displace(s: Level, count: int) -> None:
    set_aside(s)
    learning.learn_anew(s, count)
    segment.restart_noise(s, count)


def _restore(s: Level, ago: Ago) -> list[Detection]:
    # The level is learned again too, as the other noise may have blurred it.
    learning.start_over(s, min(s.noise_length, max(ago[0], _LEAST_READINGS), KEPT))
    noise.restore_normal(s)
    outliers.restore_normal(s)
    if not (s.report.astray or s.report.settling):  # If it has moved, the ladder will say so.
        segment.set_level(s, s.normal.mean, max(s.normal.weight, 1))
    found = _returned(s, ago, s.noise.sd) if s.report.spread_alarmed else []
    report.move_spread(s, "home")
    return found


def _returned(s: Level, ago: Ago, after: float) -> list[Detection]:
    return [report.tell_spread(s, "returned", ago, s.report.spread_told, after)]


def _announce(
    s: Level, ago: Ago, before: float, after: float, score: float | None = None
) -> list[Detection]:
    if s.report.settling or not s.settings.reports_spread:
        return []
    return [report.tell_spread(s, "changed", ago, before, after, score)]
