"""What episodes of the level and of the spread share: their start, their grade and their end.

An episode begins when a statistic passes its cutoff, and nothing is learned while it lasts. It is
*mild* while every statistic stays near its cutoff. It ends when they are all well inside again, and
may then be learned. A *gross* one is never learned here.
"""

from cpstream.base.jit import inline, kernel
from cpstream.checks.shift import cutoffs, interpolation, learning
from cpstream.checks.shift.state import (
    KEPT,
    MEAN,
    MEANS,
    MOVE,
    SPANS,
    SPREAD,
    STATISTICS,
    Episode,
    Series,
)

RELEASE = 0.65
"""A mild episode ends when its statistics are within this share of the way to their cutoffs."""
_GROSS, _FARTHEST_MILD = 3.0, 0.5
"""Gross is so many times as far beyond the record as the cutoff is; or, for a mean, beyond the
record by this share of the readings' range."""
LONGEST_MILD = 128
"""Readings after which an episode that is still mild is taken as usual."""
_RAREST = 32.0
"""A count of rare events waits up to so many times as long."""
_DRIFTING = 0.08
"""Of its range: by how much a drift that goes on moves in half of that time."""
_WANDERS = 0.4
"""Of the range of the readings, which the slow mean of a wandering series has covered."""
NEWS = 0.1
"""Evidence is given again when the size has changed by this share."""
STAY = 12
"""Readings at a usual level that end a gross episode."""


@inline
def excess(s: Series, at: int) -> float:
    """A statistic's distance from its mean, as a share of the way to its cutoff; with its sign."""
    distance = s.values[at] - s.means[at]
    return float(distance / abs((s.high[at] if distance > 0 else s.low[at]) - s.means[at]))


@kernel
def is_gross(s: Series, at: int, value: float) -> bool:
    up = value > s.means[at]
    sign, record = 1 if up else -1, s.records[at if up else STATISTICS + at]
    cutoff = s.high[at] if up else -s.low[at]
    margin = _GROSS * max(cutoff - record, (cutoff - sign * s.means[at]) / 5)
    if at < MOVE:
        widest = _FARTHEST_MILD * (s.records[MEAN] + s.records[STATISTICS + MEAN])
        widest *= 1 if s.settings.primary else 2
        if s.settings.margin and at == MEAN:
            widest *= 1.5 * s.settings.margin / _FARTHEST_MILD
        margin = min(max(margin, 0.8 * widest), widest)
    return bool(sign * value > max(min(record, cutoff) + margin, cutoff))


@inline
def is_learning(s: Series) -> bool:
    """Its statistics are not yet calibrated, so only a plain change counts."""
    return bool(s.count < s.settings.learn_for or interpolation.shows_too_little(s))


@inline
def is_tested(s: Series, at: int) -> bool:
    """An expectation is often briefly wrong, and the primary series sees what is brief."""
    return bool(s.settings.primary or s.settings.counts or SPANS[at] > 3)


@kernel
def strongest(s: Series, first: int, stop: int) -> tuple[int, float]:
    """Among those statistics, the one that is farthest towards or past its cutoff, and how far."""
    best, most = first, 0.0
    for at in range(first, stop):
        share = abs(excess(s, at))
        if share > most and is_tested(s, at):
            best, most = at, share
    return best, most


@inline
def noise_growth(s: Series) -> float:
    if not (s.spread.active and s.spread.expected > 0):
        return 1.0
    return float(max(s.values[SPREAD + 1] / max(s.means[SPREAD + 1], 1e-300), 1.0) ** 2)


@kernel
def begin(s: Series, episode: Episode, at: int) -> None:
    episode.active, episode.gross, episode.gradual, episode.distinct = True, False, False, False
    episode.began, episode.crossed, episode.changes = s.count, 1 << at, 1
    episode.reversals = episode.inside = 0
    note_evidence(s, episode, at)


@inline
def note_evidence(s: Series, episode: Episode, at: int) -> None:
    episode.statistic, episode.score = at, abs(s.values[at] - s.means[at]) / s.deviations[at]
    episode.cutoff = episode.score / max(abs(excess(s, at)), 1e-300)


@inline
def is_one_step(s: Series) -> bool:
    """Whether a coarse series is within two steps of where it usually is."""
    level, reach = s.level.observed, 2.5 * s.resolution
    near = -s.records[STATISTICS + MEAN + 2] - reach < level < s.records[MEAN + 2] + reach
    new = not -s.records[STATISTICS + MEAN] <= s.values[MEAN] <= s.records[MEAN]
    return bool(near and (cutoffs.is_coarse(s) or (new and cutoffs.moves_seldom(s))))


@inline
def is_steady(s: Series) -> bool:
    """Whether it has kept to one level: its slow means have moved little beside its readings."""
    at = MEANS - 1 if s.age > 8 * SPANS[MEANS - 1] else MEANS - 2
    return bool(
        s.records[at] + s.records[STATISTICS + at] < 1.5 * s.noise.sd and s.noise.gain > 0.08
    )


@inline
def wanders(s: Series) -> bool:
    """Whether its slow mean has covered much of the range of its readings."""
    slow = s.records[MEAN + 3] + s.records[STATISTICS + MEAN + 3]
    return bool(slow > _WANDERS * (s.records[MEAN] + s.records[STATISTICS]) and not is_steady(s))


@kernel
def is_lasting_change(s: Series) -> bool:
    """Whether the present level would be gross for the slowest mean, once that had got there."""
    at, level = MEANS - 1, s.level.observed
    top, bottom = s.records[at], -s.records[STATISTICS + at]
    reach = max(top - bottom, s.noise.sd / 5)
    gross = is_steady(s) and not bottom - reach <= level <= top + reach
    for at in range(MEANS):
        gross |= is_gross(s, at, level)
    return gross and not is_one_step(s)


@kernel
def ends_mildly(s: Series, episode: Episode, first: int, stop: int) -> bool:
    inside = True
    for at in range(first, stop):
        share = abs(excess(s, at))
        episode.crossed |= (share > 1) << at
        inside &= share < RELEASE or not episode.crossed >> at & 1
    lasted = s.count - episode.began
    if inside and first == MEAN and abs(episode.observed - episode.expected) > episode.peak / 2:
        inside = not is_lasting_change(s)
    other = s.spread if first == MEAN else s.level
    may_learn = s.settings.learns_mild and not (other.gross or s.in_fault)
    may_learn &= not s.level.ended or s.count - s.level.ended > KEPT  # A gross one may recur.
    # The other episode's readings would be learned too, so it must have had its time as well.
    may_learn &= not other.active or s.count - other.began > LONGEST_MILD
    longest = float(LONGEST_MILD)
    if s.settings.counts:  # Rare events take longer to show how large a change is.
        longest *= min(max(s.events.dispersion / max(s.noise.centre, 1e-300), 1.0), _RAREST)
    due = may_learn and lasted >= longest and lasted % (LONGEST_MILD // 2) == 0
    if due and first == MEAN and not wanders(s):  # A drift is not learned while it goes on.
        onward = episode.heading * (episode.observed - episode.checked)
        due = onward < _DRIFTING * (s.records[MEAN] + s.records[STATISTICS + MEAN])
    if lasted % (LONGEST_MILD // 2) == 0:
        episode.checked = episode.observed
    if not ((inside and lasted >= STAY) or due):
        return False
    episode.active, episode.learned = False, not inside
    if may_learn:
        learning.learn_all(s)
    elif not other.active:
        learning.discard(s)
    return True


@kernel
def end(s: Series, episode: Episode) -> None:
    episode.active = episode.gross = episode.learned = False
    episode.ended = s.count
    learning.discard(s)
    cutoffs.calibrate(s)
