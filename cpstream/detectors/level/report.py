"""Where a channel stands against its normal, what has been said of it, and when to look again."""

from typing import Literal

from cpstream.detectors.bank import Detection
from cpstream.detectors.level.evidence import log_bayes_factor
from cpstream.detectors.level.readings import Ago
from cpstream.detectors.level.state import (
    ALARMED,
    ALIVE,
    ASIDE,
    AWAY,
    CHANGED,
    HOME,
    MOVED_ON,
    SETTLING,
    USUAL,
    Level,
)

What = Literal["changed", "drifting", "returned"]
LevelMove = Literal["step", "tell", "unrest", "clear", "home", "expect", "settle"]
SpreadMove = Literal["set_aside", "tell", "clear", "home"]

# By move, from which state to which. Any other state stays as it is.
LEVEL_MOVES: dict[LevelMove, dict[int, int]] = {
    "step": {HOME: AWAY, ALARMED: MOVED_ON},
    "tell": {AWAY: ALARMED, MOVED_ON: ALARMED},
    "unrest": {MOVED_ON: ALARMED},
    "clear": {ALARMED: AWAY, MOVED_ON: AWAY},
    "home": {AWAY: HOME, ALARMED: HOME, MOVED_ON: HOME},
    "expect": {HOME: SETTLING},
    "settle": {SETTLING: HOME},
}
SPREAD_MOVES: dict[SpreadMove, dict[int, int]] = {
    "set_aside": {USUAL: ASIDE, ALIVE: CHANGED},
    "tell": {USUAL: ALIVE, ASIDE: CHANGED},
    "clear": {CHANGED: ASIDE, ALIVE: USUAL},
    "home": {ASIDE: USUAL, CHANGED: USUAL, ALIVE: USUAL},
}

_QUIET = 64  # Samples without a step that end an expected change,
_PATIENCE = 3  # or so many times as long in all as the steps went on,
_LONGEST_SETTLING = 32 * _QUIET  # up to this.
_SOONEST_REVIEW, _LATEST_SPREAD_REVIEW, _LATEST_REVIEW = 4, 256, 2048  # Samples from now.


def move_level(s: Level, move: LevelMove) -> None:
    s.report.level = LEVEL_MOVES[move].get(s.report.level, s.report.level)


def move_spread(s: Level, move: SpreadMove) -> None:
    s.report.spread = SPREAD_MOVES[move].get(s.report.spread, s.report.spread)


def note_step(s: Level, before: float) -> None:
    if not s.report.astray:
        s.report.told = before
    move_level(s, "step")


def expect_change(s: Level) -> None:
    move_level(s, "expect")
    s.report.settling_since = s.readings.samples
    s.report.review_at = s.report.settled_at = s.readings.samples + _QUIET


def settle_later(s: Level) -> None:
    taken = s.readings.samples - s.report.settling_since
    longer = min(max(_PATIENCE * taken, taken + _QUIET), _LONGEST_SETTLING)
    s.report.settled_at = s.report.settling_since + longer


def review_soon(s: Level) -> None:
    s.report.review_at = s.readings.samples + 1


def schedule_review(s: Level) -> None:
    """Each time the new level or noise has been seen for half as long again."""
    report = s.report
    if report.settling:
        report.review_at = report.settled_at
    elif (report.astray or report.displaced) and s.ready:
        since = max(min(s.length, s.noise_length), s.readings.gap)
        latest = _LATEST_SPREAD_REVIEW if report.displaced else _LATEST_REVIEW
        report.review_at = s.readings.samples + min(max(since // 2, _SOONEST_REVIEW), latest)
    else:
        report.review_at = 0


def tell_level(s: Level, what: What, after: float) -> Detection:
    if what == "returned":
        before = s.report.told
    else:
        before = s.steps.before if what == "changed" and s.report.alarmed else s.normal.mean
    move_level(s, "clear" if what == "returned" else "tell")
    s.report.told, s.report.told_at = after, s.readings.samples
    ago, most, least = (int(s.readings.samples - at) for at in s.steps.at)
    evidence = float(s.steps.evidence), float(s.settings.log_cutoff)
    noise = float(s.noise.sd) if s.ready else None
    return _detection(what, "level", (ago, most, least), before, after, evidence, noise)


def tell_spread(
    s: Level, what: What, ago: Ago, before: float, after: float, score: float | None = None
) -> Detection:
    move_spread(s, "clear" if what == "returned" else "tell")
    s.report.spread_told = after
    scores = () if score is None else (score, float(s.settings.spread_cut))
    evidence = tuple(log_bayes_factor("scaled", it, 1) for it in scores)
    return _detection(what, "spread", ago, before, after, evidence)


def tell_frozen(s: Level) -> Detection:
    """The first repeats of the run may have been ordinary ones."""
    ago, value = int(s.runs.length) - 1, float(s.runs.last)
    interval = (ago, max(ago - int(s.runs.longest) - 1, 0))
    return Detection("changed", "stuck", "stuck", None, ago, interval, value, value)


def _detection(
    what: What,
    change: str,
    ago: Ago,
    before: float,
    after: float,
    evidence: tuple[float, ...],
    noise: float | None = None,
) -> Detection:
    reached, needed = evidence or (None, None)
    return Detection(
        what,
        change,
        "bms" if change == "level" else change,
        "up" if after > before else "down",
        ago[0],
        ago[1:],
        float(before),
        float(after),
        log_bayes_factor=reached,
        log_threshold=needed,
        noise=noise,
    )
