"""What a stop means: a new change, more of a drift, a return to normal, or nothing to report."""

import math

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.detectors.bank import Detection
from cpstream.detectors.count import dispersion, normal, outliers, report, schedule, screen, segment
from cpstream.detectors.count.candidates import CREDIBLE_MASS, credible_ages, evaluate
from cpstream.detectors.count.posterior import AGE, COUNT, EXPOSURE, LOG_WEIGHT
from cpstream.detectors.count.schedule import SETTLE, WARM_UP
from cpstream.detectors.count.segment import rate_of
from cpstream.detectors.count.state import SETTLING, WATCHING, Rate

_SAME, _SAME_AT_ONCE = 2, 3  # Standard errors within which rates agree; the second, at a stop.
_NEARER = 3  # A return is so many times nearer to normal than the farthest.
_CLEARS = 0.75  # Of `min_shift`, so that a rate near it does not chatter.
_SOONEST_REVIEW, _REVIEWS = 4, 8  # A segment is reviewed whenever an eighth of it is new.
# By what share of the evidence for a change a step must beat a line, and the same in a drift.
_STEPLIKE, _STEPLIKE_IN_DRIFT = 0.45, 0.9
_LINE_SHARE = 0.8  # Of the step's own evidence. A line that explains more is as good.


def raise_fence(s: Rate) -> None:
    """Place no change before now."""
    segment.raise_fence(s)
    screen.clear(s)
    outliers.clear(s)
    dispersion.drop_suspect(s)


def accept(s: Rate) -> None:
    if s.report.away:
        normal.retire_baseline(s)
    _be_normal(s)


def rebaseline(s: Rate) -> None:
    if s.schedule.phase == WATCHING:
        report.show(s, rate_of(s))
    normal.retire_baseline(s)
    _be_normal(s)
    schedule.expect_change(s)
    _settle(s)


def forget(s: Rate) -> None:
    _be_normal(s)
    dispersion.forget(s)
    outliers.forget(s)
    warm_up(s)


def warm_up(s: Rate) -> None:
    """Start the segment afresh."""
    segment.start(s, int(s.segment.index))
    raise_fence(s)
    schedule.warm_up(s)


def review(s: Rate) -> Detection | None:
    """The next step of a warm-up, or another look at a channel that is away from normal."""
    if s.schedule.phase == WATCHING:
        return _judge(s, None)
    if s.schedule.phase == SETTLING:
        if schedule.may_settle(s) and _is_moving(s):
            schedule.review_in(s, SETTLE)
        else:
            warm_up(s)
            schedule.keep_quiet(s)
    elif 0 < s.segment.exposure < WARM_UP / 4 * s.readings.interval and not s.settings.period:
        schedule.review_in(s, WARM_UP // 4)  # Most of its samples said nothing.
    elif not outliers.clean_warm_up(s):
        warm_up(s)
    else:
        dispersion.carry_over(s, float(s.report.shown_rate), rate_of(s))
        schedule.watch(s)
    return None


def stop(s: Rate, candidates: Floats) -> Detection | None:
    """Begin a new segment at the MAP estimate, if Shiryaev's rule stops."""
    size, margin, log_odds = evaluate(s, candidates)
    if not margin > 0:
        return None
    needed = min(log_odds - margin, -s.settings.log_cost)
    if s.outliers.cut.any():
        outliers.restore_change(s, int(candidates[np.argmax(candidates[:size, LOG_WEIGHT]), AGE]))
        size, _, restored_odds = evaluate(s, candidates)
        log_odds = max(log_odds, restored_odds)
    best = candidates[np.argmax(candidates[:size, LOG_WEIGHT])]
    index = int(s.segment.index)
    oldest, youngest = credible_ages(candidates[:size], CREDIBLE_MASS)
    credible = max(index - oldest, s.segment.fence), index - youngest

    position, count, exposure = segment.mark_from(s, index - int(best[AGE]))
    before = float(s.settings.baseline) if s.normal.first_rate > 0 else max(count, 0.0) / exposure
    if index < s.schedule.quiet_until and schedule.may_settle(s):
        report.show(s, before)  # The expected change came late.
        _settle(s)
        return None
    gradual = s.report.away and _is_gradual(s, best)
    if not s.report.away:
        normal.leave(s, before, exposure)
        report.show(s, before)
    segment.start(s, position)
    raise_fence(s)
    dispersion.carry_over(s, before, rate_of(s))
    report.note_stop(s, credible, (log_odds, needed), 1 if rate_of(s) > before else -1, gradual)
    normal.set_known_rates(s)
    return _judge(s, before)


def _settle(s: Rate) -> None:
    raise_fence(s)
    schedule.settle(s)


def _is_moving(s: Rate) -> bool:
    """Whether the last samples since the fence differ from those before them."""
    half = min(SETTLE, int(s.segment.index - s.segment.fence) // 2)
    counts, exposures = (
        it.reshape(2, half).sum(axis=1) for it in segment.last_samples(s, 2 * half)
    )
    gap = counts[0] * exposures[1] - counts[1] * exposures[0]
    return bool(gap**2 > _SAME**2 * s.dispersion.ratio * counts.sum() * exposures.prod())


def _is_gradual(s: Rate, best: Floats) -> bool:
    """Whether a straight line explains the samples since the last stop about as well as a step."""
    count, moment, exposure, first, second = (s.segment.trend / s.dispersion.ratio).tolist()
    after, span = (best[[COUNT, EXPOSURE]] / s.dispersion.ratio).tolist()
    if not (count > 0 and span < exposure):
        return True
    rate, spread = count / exposure, second - first**2 / exposure
    line = (moment - rate * first) ** 2 / spread if spread > 0 else 0.0
    step = (after - rate * span) ** 2 / (span * (exposure - span) / exposure)
    bar = (_STEPLIKE_IN_DRIFT if s.report.drifting else _STEPLIKE) * -s.settings.log_cost
    return bool((step - line) / (2 * rate) < bar or line > _LINE_SHARE * step)


def _judge(s: Rate, before: float | None) -> Detection | None:
    """Compare the segment with the normal rate. `before` is given if it has only just begun."""
    if not s.report.away:
        return None
    schedule.review_in(s, max(_SOONEST_REVIEW, int(s.segment.index - s.segment.origin) // _REVIEWS))
    home, home_exposure = normal.rate_and_exposure(s)
    rate, exposure, noise = rate_of(s), float(s.segment.exposure), float(s.dispersion.ratio)
    distance, watched_way = abs(rate - home), s.settings.watched_way
    pooled = home + (rate - home) * exposure / (exposure + home_exposure)
    error = math.sqrt(noise * pooled * (1 / exposure + 1 / home_exposure))
    error = math.hypot(error, noise / exposure)  # Near zero, one event is within the error.
    least = float(s.settings.min_shift) * (home if s.settings.shift_is_relative else 1)

    normal.note_distance(s, distance)
    if before is None:
        back = distance <= _SAME * error and distance < s.normal.departure / _NEARER
    else:
        back = distance <= _SAME_AT_ONCE * error and distance < abs(before - home) / 2
    if back or (rate - home) * watched_way < 0 or distance < _CLEARS * least:
        detection = report.clear(s, home, rate)
        if back:
            _rejoin(s)
        return detection

    shown = float(s.report.shown_rate)
    way = 1 if rate > shown else -1
    doubt = _SAME * math.sqrt(noise * rate / exposure) if least else 0.0
    too_small = min(abs(rate - shown), distance) - doubt < least
    if not report.may_tell(s) or too_small or s.settings.muted or way == -watched_way:
        return None
    return report.tell(s, shown if before is None or least or watched_way else before, rate, way)


def _rejoin(s: Rate) -> None:
    """Take up the normal rate and its noise model again, with all that was known of them."""
    segment.start(s, int(s.segment.index))
    raise_fence(s)
    segment.shift_totals(s, s.normal.count, s.normal.exposure)
    dispersion.restore_normal(s)
    _be_normal(s)


def _be_normal(s: Rate) -> None:
    report.come_home(s)
    normal.come_home(s)
