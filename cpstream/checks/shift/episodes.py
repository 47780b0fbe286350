"""When the level or the spread of a series is abnormal, how large that is, and when it is over.

An episode begins when a statistic passes its cutoff, and nothing is learned while it lasts. It is
*mild* while every statistic stays near its cutoff. It ends when they are all well inside again, and
may then be learned. A *gross* one is never learned here. The statistics then follow the new level,
to find a further change, and the episode ends when that level is a usual one again.
"""

import math

from cpstream.base.jit import inline, kernel
from cpstream.checks.shift import interpolation, learning, onset, shiryaev, spikes, statistics
from cpstream.checks.shift.state import (
    KEPT,
    LEVEL_NEWS,
    MEAN,
    MEANS,
    MOVE,
    SCORE,
    SPANS,
    SPREAD,
    SPREAD_NEWS,
    STATISTICS,
    Episode,
    Series,
)

_RELEASE = 0.65
"""A mild episode ends when its statistics are within this share of the way to their cutoffs."""
_GROSS, _FARTHEST_MILD = 3.0, 0.5
"""Gross is so many times as far beyond the record as the cutoff is; or, for a mean, beyond the
record by this share of the readings' range."""
_LONGEST_MILD = 128
"""Readings after which an episode that is still mild is taken as usual."""
_RAREST = 32.0
_DRIFTING = 0.08
"""Of its range: by how much a drift that goes on moves in half of that time."""
_WANDERS = 0.4
_STAY = 12
"""Readings at a usual level that end a gross episode."""
_USUAL = 2.5
"""Deviations within which a level is usual, if it is also within the record."""
_UNEXPLAINED_STAY = 64
"""Readings for which a gross move stands if it went from one usual level to another."""
_LEAST_MOVE = 0.17
"""Of its range: the least move that counts on a series that swings or wanders, unless it is gross."""
_SWINGING = 3
"""Reversals in one episode."""
_MILD_MEMORY = 32
_ROUGH = 1.35
"""Scores that are rougher than usual by more than this widen the level's cutoffs."""
_SPREAD_STAY = 3
"""Readings for which the spread must be beyond its cutoff. A step passes it for fewer."""
_STEADY_SPREAD = 0.14
_NEWS = 0.1
"""Evidence is given again when the size has changed by this share."""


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
def _is_tested(s: Series, at: int) -> bool:
    """An expectation is often wrong for a few readings, and the primary series sees what is brief."""
    return bool(s.settings.primary or s.settings.counts or SPANS[at] > 3)


@kernel
def strongest(s: Series, first: int, stop: int) -> tuple[int, float]:
    """Among those statistics, the one that is farthest towards or past its cutoff, and how far."""
    best, most = first, 0.0
    for at in range(first, stop):
        share = abs(excess(s, at))
        if share > most and _is_tested(s, at):
            best, most = at, share
    return best, most


@kernel
def follow_level(s: Series, reading: float) -> tuple[int, bool]:
    """Returns LEVEL_NEWS or 0, and whether the episode has just become gross."""
    episode = s.level
    at, share = strongest(s, MOVE if episode.gross else MEAN, SPREAD)
    share /= _noise_factor(s, at)
    lasting = s.range.outside > spikes.LONGEST * (not s.settings.on_change)
    if not episode.active:
        if lasting:
            _begin_level(s, MEAN, 1 if reading > s.noise.centre else -1)
            episode.cutoff, episode.plain = min(episode.cutoff, episode.score), True
            return LEVEL_NEWS, True
        untested = is_learning(s) and (s.settings.primary or not is_steady(s))
        if share <= 1 or untested or _is_slight(s, at):
            return 0, False
        _begin_level(s, at, 1 if excess(s, at) > 0 else -1)
        return LEVEL_NEWS, episode.plain or _has_become_gross(s)
    if lasting:
        _change_again(s, MEAN, 1 if reading > episode.observed else -1)
        return LEVEL_NEWS, not episode.gross
    length = s.count - episode.onset[0]
    if episode.gross and _has_settled(s):
        _end(s, episode)
        statistics.anchor(s, s.values[MEAN], True)
        episode.observed = episode.inside_mean
        return LEVEL_NEWS, False
    if not s.settings.counts:  # A spike says nothing about the level.
        reach = statistics.CLIP * s.noise.sd
        reading = min(max(reading, s.values[MEAN] - reach), s.values[MEAN] + reach)
    memory = min(length, KEPT if episode.gross else _MILD_MEMORY)
    episode.observed += (reading - episode.observed) / memory
    episode.peak = max(episode.peak, abs(episode.observed - episode.expected))
    if episode.gross:
        sign = (1 if excess(s, at) > 0 else -1) if share > 1 else _back_in_band(s)
        if sign:
            return _change_again(s, at if share > 1 else MEAN + 1, sign), False
        if length >= _STAY and _is_usual(s, length):
            _end(s, episode)
            statistics.anchor(s, episode.observed, True)
            if s.learned.square == 0 and not s.settings.counts and not s.recurrence.turns > 2:
                s.resolution = 0.0  # The fault has set it, on a series that had never moved.
            return LEVEL_NEWS, False
        if length % _LONGEST_MILD == 0 and not _is_lasting_change(s):  # Only its start was gross.
            episode.gross = False
            learning.discard(s)
        elif s.settings.counts and length & (length - 1) == 0:
            aim_at_present(s)
    elif _has_become_gross(s):
        return LEVEL_NEWS, True
    elif _ends_mildly(s, episode, MEAN, SPREAD):
        return LEVEL_NEWS, False
    on_its_way_back = episode.gross and _is_usual(s, length)
    return LEVEL_NEWS if not on_its_way_back and _has_news(s, episode) else 0, False


@inline
def _has_settled(s: Series) -> bool:
    """Whether a series that swings has long kept to its usual range, about its usual mean.

    Each of its swings passes for a further change, so no one level lasts long enough to be judged.
    """
    episode, level, at = s.level, s.values[MEAN], MEAN + 3
    episode.inside = episode.inside + 1 if s.low[MEAN] < level < s.high[MEAN] else 0
    episode.inside_mean += (level - episode.inside_mean) / min(max(episode.inside, 1), SPANS[at])
    usual = -s.records[STATISTICS + at] < episode.inside_mean < s.records[at]
    return bool(usual and episode.inside >= _LONGEST_MILD and episode.reversals > 1)


@kernel
def _is_slight(s: Series, at: int) -> bool:
    """Whether the shift behind a statistic is too small to count, however sure it is."""
    distance = abs(s.values[MEAN + (at > MEAN)] - s.noise.centre)
    if is_learning(s) and (MOVE <= at < SCORE or distance < 2 * interpolation.least_shift(s)):
        return True
    if not MOVE <= at < SCORE and distance < interpolation.least_shift(s):
        return True
    if at < MOVE or is_steady(s) or s.settings.counts:
        return False
    slower = MEAN + (2 if SPANS[at] <= 7 else 3 if SPANS[at] <= 32 else 4)
    least = _LEAST_MOVE * (s.records[MEAN] + s.records[STATISTICS + MEAN])
    plain = is_gross(s, MOVE, s.values[MOVE]) or is_gross(s, MOVE + 1, s.values[MOVE + 1])
    return bool(abs(s.values[MEAN] - s.values[slower]) < least and not plain)


@inline
def _noise_factor(s: Series, at: int) -> float:
    """Noise that has grown must not pass for a step."""
    if s.settings.counts:  # Their noise grows with their rate.
        growth = s.level.observed / max(s.noise.centre, 1e-3 * s.level.observed, 1e-300)
        return float(max(growth, 1.0) if s.level.gross and at < SCORE else 1.0)
    factor = s.noise.roughness / (_ROUGH * statistics.USUAL_ROUGHNESS)
    if at < SCORE:  # Scores are clipped, so they understate how much it has grown.
        size = s.values[SPREAD] / max(_ROUGH * s.means[SPREAD], 1e-300)
        factor = max(factor**3, min(size, 2.0) ** 3) if is_steady(s) else 1.0
    return float(max(factor, noise_growth(s)))


@inline
def noise_growth(s: Series) -> float:
    if not (s.spread.active and s.spread.expected > 0):
        return 1.0
    return float(max(s.values[SPREAD + 1] / max(s.means[SPREAD + 1], 1e-300), 1.0) ** 2)


@inline
def _begin_level(s: Series, at: int, sign: int) -> None:
    episode = s.level
    _begin(s, episode, at)
    episode.plain = s.range.outside > 1
    spikes.count_as_level(s)
    before = s.noise.centre if at >= SCORE else s.means[MEAN]
    if MOVE <= at < SCORE:
        before = s.values[at - MOVE + 1] - s.values[at] / 3
    episode.observed = onset.place(s, episode, before, sign, _reach(s, at))
    if at >= SCORE and s.noise.gain < 0.5 and episode.onset[0] > max(s.count - KEPT, 0):
        before = statistics.scaled(s, s.kept[(episode.onset[0] - 1) % KEPT])
    if at < MOVE and sign * (s.values[at] - episode.observed) > 0:
        episode.observed = s.values[at]
    outside = not s.low[MEAN] <= episode.observed <= s.high[MEAN]
    plain = s.noise.gain >= 0.5 or s.settings.centre_known or is_steady(s)
    if outside or plain or sign * (episode.observed - before) <= 0:
        before = s.noise.centre
    episode.expected, episode.heading = before, sign
    episode.peak, episode.published = abs(episode.observed - before), episode.observed


@inline
def _reach(s: Series, at: int) -> int:
    """How many readings ago the change can be that this statistic has found."""
    most = KEPT if at >= SCORE and s.noise.gain > 0.1 else int(4 * SPANS[at]) + 6
    return int(min(most, s.count - s.level.ended + _STAY // 2))


@kernel
def _begin(s: Series, episode: Episode, at: int) -> None:
    episode.active, episode.gross, episode.gradual, episode.distinct = True, False, False, False
    episode.began, episode.crossed, episode.changes = s.count, 1 << at, 1
    episode.reversals = episode.inside = 0
    _note_evidence(s, episode, at)


@inline
def _note_evidence(s: Series, episode: Episode, at: int) -> None:
    episode.statistic, episode.score = at, abs(s.values[at] - s.means[at]) / s.deviations[at]
    episode.cutoff = episode.score / max(abs(excess(s, at)), 1e-300)


@kernel
def _has_become_gross(s: Series) -> bool:
    gross = s.count - s.level.began >= _LONGEST_MILD and _is_lasting_change(s)
    for at in range(MEAN, SPREAD):
        # The quick scores are clipped too soon to tell, and the slow ones assume a steady level.
        if (at < SCORE and _is_tested(s, at)) or (at >= SCORE + 3 and is_steady(s)):
            gross |= is_gross(s, at, s.values[at]) and abs(excess(s, at)) > _noise_factor(s, at)
    return gross and not _is_one_step(s)


@inline
def _is_one_step(s: Series) -> bool:
    """Whether a coarse series is within two steps of where it usually is."""
    level, reach = s.level.observed, 2.5 * s.resolution
    near = -s.records[STATISTICS + MEAN + 2] - reach < level < s.records[MEAN + 2] + reach
    new = not -s.records[STATISTICS + MEAN] <= s.values[MEAN] <= s.records[MEAN]
    return bool(near and (learning.is_coarse(s) or (new and learning.moves_seldom(s))))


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
def _is_lasting_change(s: Series) -> bool:
    """Whether the present level would be gross for the slowest mean, once that had got there."""
    at, level = MEANS - 1, s.level.observed
    top, bottom = s.records[at], -s.records[STATISTICS + at]
    reach = max(top - bottom, s.noise.sd / 5)
    gross = is_steady(s) and not bottom - reach <= level <= top + reach
    for at in range(MEANS):
        gross |= is_gross(s, at, level)
    return gross and not _is_one_step(s)


@kernel
def make_gross(s: Series) -> None:
    """From here on, the statistics follow the new level."""
    episode = s.level
    if s.count > episode.placed:  # It may have become gross by a further step.
        at, _ = strongest(s, MOVE, SCORE)
        if abs(excess(s, at)) > 1 and abs(s.values[MEAN] - episode.observed) > episode.peak / 2:
            _change_again(s, at, 1 if excess(s, at) > 0 else -1)
        if not s.low[MEAN] <= episode.observed <= s.high[MEAN]:
            episode.expected = s.noise.centre
    episode.gross = True
    statistics.anchor(s, episode.observed, False)
    aim_at_present(s)


@kernel
def aim_at_present(s: Series) -> None:
    if s.settings.counts:
        length = s.count - s.level.onset[0]
        shiryaev.aim(s, s.level.observed, learning.present_dispersion(s), float(min(length, KEPT)))


@inline
def _back_in_band(s: Series) -> int:
    """The sign of a return that a quick mean shows, and that is no unusual move for the series."""
    for at in range(MEANS):
        distance = s.values[at] - s.level.observed
        if abs(excess(s, at)) < _RELEASE and abs(distance) > (s.high[at] - s.low[at]) / 2:
            return 1 if distance > 0 else -1
    return 0


@kernel
def _change_again(s: Series, at: int, sign: int) -> int:
    episode = s.level
    if at >= MOVE:
        _note_evidence(s, episode, at)
    most = min(_reach(s, at), s.count - episode.onset[0] - 1)
    last, before, drifted = episode.onset[0], episode.observed, episode.gradual
    episode.observed = onset.place(s, episode, episode.observed, sign, most)
    episode.gradual |= sign == episode.heading and episode.onset[0] - last < 2 * _STAY
    episode.gradual |= (
        sign == episode.heading
        and abs(episode.observed - before) < (4 if drifted else 1.5) * s.noise.sd
    )
    episode.gradual |= (
        episode.onset[0] - last < _STAY // 2 and not s.range.outside
    )  # It only refines.
    episode.gradual |= interpolation.is_interpolated(s)
    episode.reversals += sign != episode.heading
    episode.published, episode.heading = episode.observed, sign
    episode.changes += 1
    episode.distinct = is_steady(s) and abs(episode.observed - before) > 2 * s.noise.sd
    episode.distinct &= (
        not (episode.gradual or s.spread.active) and episode.onset[0] - last >= 2 * _STAY
    )
    # A return is no further change, and nor is each swing of an oscillation.
    offset, former = episode.observed - episode.expected, before - episode.expected
    episode.distinct &= offset / (former or offset or 1.0) > 0.5 or abs(offset) > abs(former)
    episode.distinct &= episode.reversals < _SWINGING and not s.in_fault
    episode.plain = s.range.outside > 0
    if episode.plain:
        spikes.count_as_level(s)
    statistics.anchor(s, episode.observed, False)
    aim_at_present(s)
    return 0 if _is_usual(s, 1) and not episode.plain else LEVEL_NEWS


@inline
def _is_usual(s: Series, length: int) -> bool:
    episode, at = s.level, 0
    while at + 1 < MEANS and SPANS[at + 1] <= length / 2:
        at += 1
    level, reach = episode.observed, max(_USUAL * s.deviations[at], 1e-6 * episode.peak)
    top = min(s.means[at] + reach, max(s.records[at], s.means[at] + reach / 2))
    bottom = max(s.means[at] - reach, min(-s.records[STATISTICS + at], s.means[at] - reach / 2))
    if abs(level - episode.expected) < episode.peak / 2 and not is_steady(s):
        bottom, top = s.low[at], s.high[at]
    undone = abs(level - episode.expected) < episode.peak / 2
    near = abs(level - s.noise.centre) < interpolation.least_shift(s) / 2
    return bool((near or bottom <= level <= top) and (undone or length >= _UNEXPLAINED_STAY))


@kernel
def _ends_mildly(s: Series, episode: Episode, first: int, stop: int) -> bool:
    inside = True
    for at in range(first, stop):
        share = abs(excess(s, at))
        episode.crossed |= (share > 1) << at
        inside &= share < _RELEASE or not episode.crossed >> at & 1
    lasted = s.count - episode.began
    if inside and first == MEAN and abs(episode.observed - episode.expected) > episode.peak / 2:
        inside = not _is_lasting_change(s)
    other = s.spread if first == MEAN else s.level
    may_learn = s.settings.learns_mild and not (other.gross or s.in_fault)
    may_learn &= not s.level.ended or s.count - s.level.ended > KEPT  # A gross one may recur.
    # The other episode's readings would be learned too, so it must have had its time as well.
    may_learn &= not other.active or s.count - other.began > _LONGEST_MILD
    longest = float(_LONGEST_MILD)
    if s.settings.counts:  # Rare events take longer to show how large a change is.
        longest *= min(max(s.events.dispersion / max(s.noise.centre, 1e-300), 1.0), _RAREST)
    due = may_learn and lasted >= longest and lasted % (_LONGEST_MILD // 2) == 0
    if due and first == MEAN and not wanders(s):  # A drift is not learned while it goes on.
        onward = episode.heading * (episode.observed - episode.checked)
        due = onward < _DRIFTING * (s.records[MEAN] + s.records[STATISTICS + MEAN])
    if lasted % (_LONGEST_MILD // 2) == 0:
        episode.checked = episode.observed
    if not ((inside and lasted >= _STAY) or due):
        return False
    episode.active, episode.learned = False, not inside
    if may_learn:
        learning.learn_all(s)
    elif not other.active:
        learning.discard(s)
    return True


@kernel
def _end(s: Series, episode: Episode) -> None:
    episode.active = episode.gross = episode.learned = False
    episode.ended = s.count
    learning.discard(s)
    learning.calibrate(s)


@inline
def _has_news(s: Series, episode: Episode) -> bool:
    size = abs(episode.published - episode.expected)
    length = s.count - episode.onset[0]
    if abs(episode.observed - episode.published) <= _NEWS * size and length not in (16, 64, 256):
        return False
    episode.published = episode.observed
    return True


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
        just_stepped = s.level.active and s.count - s.level.onset[0] < 2 * _STAY
        ramps = s.level.gross and s.level.gradual and s.level.changes > 4 * (s.level.reversals + 1)
        if s.beyond < _SPREAD_STAY or ramps or (just_stepped and s.level.changes < 4):
            return 0, False
        _begin(s, episode, at)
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
        if s.count - episode.began >= _LONGEST_MILD and _spread_has_lasted(s):
            return SPREAD_NEWS, True
        if _ends_mildly(s, episode, SPREAD, STATISTICS):
            return SPREAD_NEWS, False
    elif _spread_is_back(s):
        for each in range(SPREAD, STATISTICS):
            s.values[each] = s.means[each]
        _end(s, episode)
        s.beyond = 0
        return SPREAD_NEWS, False
    if s.count % 16 or abs(math.log(episode.observed / episode.published)) < _NEWS:
        return 0, False
    episode.published = episode.observed
    if abs(excess(s, at)) > 1:
        _note_evidence(s, episode, at)
    return SPREAD_NEWS, False


@inline
def _is_rounded(s: Series, at: int) -> bool:
    """Whether its moves are larger only because they are fewer, as when it is rounded more."""
    fewer = min(1.3 * s.moving * s.learned.weight / max(s.learned.moves, 1.0), 1.0)
    at = at if fewer == 1 else SPREAD + 1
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
    near = episode.heading * excess(s, SPREAD) < _RELEASE / 2
    s.beyond = min(s.beyond, 0) - 1 if near else 0
    share = episode.heading * excess(s, episode.statistic)
    resting = episode.heading > 0 and (s.still > _LONGEST_MILD or _is_rounded(s, SPREAD + 1))
    return bool(resting or (-s.beyond >= 2 * _STAY and share < _RELEASE))
