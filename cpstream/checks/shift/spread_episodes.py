"""When the spread of a series is abnormal, and when it is usual again."""

import math

from cpstream.base.jit import inline, kernel
from cpstream.checks.shift import (
    interpolation,
)
from cpstream.checks.shift.episodes import (
    LONGEST_MILD,
    NEWS,
    RELEASE,
    STAY,
    begin,
    end,
    ends_mildly,
    excess,
    is_gross,
    is_learning,
    note_evidence,
    strongest,
)
from cpstream.checks.shift.state import (
    KEPT,
    MEAN,
    SPANS,
    SPREAD,
    SPREAD_NEWS,
    STATISTICS,
    Series,
)

_SPREAD_STAY = 3
"""Readings for which the spread must be beyond its cutoff. A step passes it for fewer."""
_STEADY_SPREAD = 0.14
"""A spread whose deviation is less than this share of its mean has been of one size."""


@kernel
def follow_spread(s: Series) -> tuple[int, bool]:
    """Returns SPREAD_NEWS or 0, and whether the episode has just become gross."""
    episode = s.spread
    at, share = strongest(s, SPREAD, STATISTICS)
    if not episode.active:
        share *= (
            s.settings.tests_spread and not is_learning(s) and not interpolation.is_interpolated(s)
        )
        s.beyond = s.beyond + 1 if share > 1 and not _is_rounded(s, at) else 0
        just_stepped = s.level.active and s.count - s.level.onset[0] < 2 * STAY
        ramps = s.level.gross and s.level.changes > 3 * (s.level.reversals + 1)
        if s.beyond < _SPREAD_STAY or ramps or (just_stepped and s.level.changes < 4):
            return 0, False
        begin(s, episode, at)
        ago = min(SPANS[at] + _SPREAD_STAY, s.count - 1, KEPT - 1)
        episode.onset[0], episode.onset[1] = s.count - ago, max(s.count - min(3 * ago, KEPT), 0)
        episode.onset[2] = s.count - _SPREAD_STAY
        episode.expected, episode.observed = s.means[at], s.values[at]
        episode.published, episode.heading = episode.observed, 1 if excess(s, at) > 0 else -1
        return SPREAD_NEWS, False
    at = episode.statistic
    episode.observed += (s.values[at] - episode.observed) / min(s.count - episode.began + 1, 16)
    if not episode.gross:
        for each in range(SPREAD, STATISTICS):
            if s.values[each] > s.means[each] and is_gross(s, each, s.values[each]):
                return SPREAD_NEWS, True
        if s.count - episode.began >= LONGEST_MILD and _spread_has_lasted(s):
            return SPREAD_NEWS, True
        if ends_mildly(s, episode, SPREAD, STATISTICS):
            return SPREAD_NEWS, False
    elif _spread_is_back(s):
        for each in range(SPREAD, STATISTICS):
            s.values[each] = s.means[each]
        end(s, episode)
        s.beyond = 0
        return SPREAD_NEWS, False
    if s.count % 16 or abs(math.log(episode.observed / episode.published)) < NEWS:
        return 0, False
    episode.published = episode.observed
    if abs(excess(s, at)) > 1:
        note_evidence(s, episode, at)
    return SPREAD_NEWS, False


@inline
def _is_rounded(s: Series, at: int) -> bool:
    """Whether its moves are larger only because they are fewer, as when it is rounded more."""
    fewer = min(1.3 * s.moving * s.learned.weight / max(s.learned.moves, 1.0), 1.0)
    at = at if fewer == 1 else SPREAD + 1
    by_single_steps = s.moving < 0.5 and s.means[at] ** 2 < s.values[at] ** 2 < 2 * s.lines.step
    if by_single_steps and s.low[MEAN] < s.values[MEAN] < s.high[MEAN]:
        return True
    return bool(fewer < 1 and s.means[at] < s.values[at] < s.high[at] / fewer)


@inline
def _spread_has_lasted(s: Series) -> bool:
    """Whether it is still past its cutoff, on a series whose noise had always been of one size."""
    lasted = False
    for at in range(SPREAD + 1, STATISTICS):
        lasted |= abs(excess(s, at)) > 1 and s.deviations[at] < _STEADY_SPREAD * s.means[at]
    return lasted


@inline
def _spread_is_back(s: Series) -> bool:
    """The quick size has been usual for a while, and so are the slower ones, or nearly."""
    episode = s.spread
    near = episode.heading * excess(s, SPREAD) < RELEASE / 2
    s.beyond = min(s.beyond, 0) - 1 if near else 0
    share = episode.heading * excess(s, episode.statistic)
    resting = episode.heading > 0 and (s.still > LONGEST_MILD or _is_rounded(s, SPREAD + 1))
    return bool(resting or (-s.beyond >= 2 * STAY and share < RELEASE))
