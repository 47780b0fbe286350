"""When the level of a series is abnormal, how large that is, and when it is over.

In a gross episode the statistics follow the new level, to find a further change. The episode ends
when that level is a usual one again.
"""

from cpstream.base.jit import inline, kernel
from cpstream.checks.shift import (
    cutoffs,
    interpolation,
    learning,
    onset,
    shiryaev,
    spikes,
    statistics,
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
    is_lasting_change,
    is_learning,
    is_one_step,
    is_steady,
    is_tested,
    noise_growth,
    note_evidence,
    strongest,
)
from cpstream.checks.shift.state import (
    KEPT,
    LEVEL_NEWS,
    MEAN,
    MEANS,
    MOVE,
    SCORE,
    SPANS,
    SPREAD,
    STATISTICS,
    Episode,
    Series,
)

_USUAL = 2.5
"""Deviations within which a level is usual, if it is also within the record."""
_UNEXPLAINED_STAY = 64
"""Readings for which a gross move stands if it went from one usual level to another."""
_LEAST_MOVE = 0.17
"""Of its range: the least move that counts on a series that is not steady, unless gross."""
_SWINGING = 3
"""Reversals in one episode, after which a step is taken for one more swing."""
_MILD_MEMORY = 32
"""Readings from which the level of a mild episode is taken, so that it follows a return."""
_ROUGH = 1.35
"""Scores that are rougher than usual by more than this widen the level's cutoffs."""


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
        end(s, episode)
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
        if length >= STAY and _is_usual(s, length):
            end(s, episode)
            statistics.anchor(s, episode.observed, True)
            if s.learned.square == 0 and not s.settings.counts and not s.recurrence.turns > 2:
                s.resolution = 0.0  # The fault has set it, on a series that had never moved.
            return LEVEL_NEWS, False
        if length % LONGEST_MILD == 0 and not is_lasting_change(s):  # Only its start was gross.
            episode.gross = False
            learning.discard(s)
        elif s.settings.counts and length & (length - 1) == 0:
            aim_at_present(s)
    elif _has_become_gross(s):
        return LEVEL_NEWS, True
    elif ends_mildly(s, episode, MEAN, SPREAD):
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
    return bool(usual and episode.inside >= SPANS[at] and episode.reversals > 1)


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
def _begin_level(s: Series, at: int, sign: int) -> None:
    episode = s.level
    begin(s, episode, at)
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
    return int(min(most, s.count - s.level.ended + STAY // 2))


@kernel
def _has_become_gross(s: Series) -> bool:
    gross = s.count - s.level.began >= LONGEST_MILD and is_lasting_change(s)
    for at in range(MEAN, SPREAD):
        # The quick scores are clipped too soon to tell, and the slow ones assume a steady level.
        if (at < SCORE and is_tested(s, at)) or (at >= SCORE + 3 and is_steady(s)):
            gross |= is_gross(s, at, s.values[at]) and abs(excess(s, at)) > _noise_factor(s, at)
    return gross and not is_one_step(s)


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
        shiryaev.aim(s, s.level.observed, cutoffs.present_dispersion(s), float(min(length, KEPT)))


@inline
def _back_in_band(s: Series) -> int:
    """The sign of a return that a quick mean shows, and that is no unusual move for the series."""
    for at in range(MEANS):
        distance = s.values[at] - s.level.observed
        if abs(excess(s, at)) < RELEASE and abs(distance) > (s.high[at] - s.low[at]) / 2:
            return 1 if distance > 0 else -1
    return 0


@kernel
def _change_again(s: Series, at: int, sign: int) -> int:
    episode = s.level
    if at >= MOVE:
        note_evidence(s, episode, at)
    most = min(_reach(s, at), s.count - episode.onset[0] - 1)
    last, before, drifted = episode.onset[0], episode.observed, episode.gradual
    episode.observed = onset.place(s, episode, episode.observed, sign, most)
    episode.gradual |= sign == episode.heading and episode.onset[0] - last < 2 * STAY
    episode.gradual |= (
        sign == episode.heading
        and abs(episode.observed - before) < (4 if drifted else 1.5) * s.noise.sd
    )
    episode.gradual |= (
        episode.onset[0] - last < STAY // 2 and not s.range.outside
    )  # It only refines.
    episode.gradual |= interpolation.is_interpolated(s)
    episode.reversals += sign != episode.heading
    episode.published, episode.heading = episode.observed, sign
    episode.changes += 1
    episode.distinct = is_steady(s) and abs(episode.observed - before) > 2 * s.noise.sd
    episode.distinct &= (
        not (episode.gradual or s.spread.active) and episode.onset[0] - last >= 2 * STAY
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


@inline
def _has_news(s: Series, episode: Episode) -> bool:
    size = abs(episode.published - episode.expected)
    length = s.count - episode.onset[0]
    if abs(episode.observed - episode.published) <= NEWS * size and length not in (16, 64, 256):
        return False
    episode.published = episode.observed
    return True
