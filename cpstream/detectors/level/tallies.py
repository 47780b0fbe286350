"""Sums over readings, from which the noise model and the limits are derived.

A reading goes into `newer`, then waits in `older`, in case it holds a change, and is then learned.
"""

from cpstream.base.arrays import Floats
from cpstream.base.jit import shared
from cpstream.detectors.level.state import (
    BLOCK,
    COUNT,
    INNOVATION,
    LEVEL_EXCESS,
    MAGNITUDE,
    ORDER,
    TALLY,
    VARIANCE,
    VARIOGRAM,
    WARM_UP,
    Level,
)

MEMORY = 4096.0  # Readings.
CLIP = 2.5  # Of a score, so that one reading can fill no window.
_SOONEST, _LATEST = 8, 64  # Readings between commits, which are a quarter of the model's age apart.
_HUGE = 1e9  # In `unit`. Its square must leave room in single precision.
_MOST_VARIANCE = 1e4  # Of a window, for the same reason.


@shared
def note_reading(s: Level, value: float, score: float) -> None:
    tally, per_unit = s.tallies.newer, 1.0 / s.noise.unit
    s.tallies.commit_in -= 1
    tally[COUNT] += 1
    tally[VARIANCE] += min(abs(value - s.segment.centre) * per_unit, _HUGE) ** 2
    tally[INNOVATION] += min(abs(score) * s.noise.sigma * per_unit, _HUGE) ** 2
    for lag in range(ORDER):
        tally[VARIOGRAM + lag] += min(abs(value - s.outliers.cleaned[lag]) * per_unit, _HUGE) ** 2
    square = min(score * score, CLIP * CLIP)
    tally[MAGNITUDE] += min(abs(score), CLIP)
    tally[MAGNITUDE + 1] += square
    tally[MAGNITUDE + 2] += square * min(max(score, -CLIP), CLIP)
    tally[MAGNITUDE + 3] += square * square


@shared
def note_square(s: Level, at: int, distance: float, weight: float) -> None:
    s.tallies.newer[at] += min(abs(distance) / s.noise.unit, _HUGE) ** 2 * weight


@shared
def note_window(s: Level, at: int, total: float, window: int) -> None:
    if s.ladder.scored >= window:
        s.tallies.newer[at] += BLOCK * (min(total * total / window, _MOST_VARIANCE) - 1.0)


@shared
def learn_older(s: Level) -> float:
    """Returns the number of readings that were learned."""
    tallies = s.tallies
    count: float = tallies.older[COUNT]
    tallies.age += int(count)
    fading = 1.0 - count / min(tallies.age + float(WARM_UP), MEMORY)
    for at in range(TALLY):
        tallies.learned[at] = tallies.learned[at] * fading + tallies.older[at]
        tallies.older[at] = tallies.newer[at]
        tallies.newer[at] = 0.0
    tallies.commit_in = min(max(tallies.age // 4, _SOONEST), _LATEST)
    return count


@shared
def learn_only_newer(s: Level, age: int) -> None:
    for at in range(TALLY):
        s.tallies.learned[at] = s.tallies.newer[at]
    s.tallies.age, s.tallies.commit_in = age, _SOONEST
    discard(s)


@shared
def discard(s: Level) -> None:
    """Drop what has not been learned yet."""
    s.tallies.newer.fill(0.0)
    s.tallies.older.fill(0.0)


def postpone(s: Level, readings: int) -> None:
    s.tallies.commit_in = readings


def shrink_innovations(s: Level, factor: float) -> None:
    s.tallies.learned[INNOVATION] *= factor**2


def replace_memory(s: Level, variance: float, innovation: float, moves: Floats, age: int) -> None:
    """As if `age` readings had shown these mean squares, in `unit` squared; `moves` are by lag."""
    learned = s.tallies.learned
    learned *= age / learned[COUNT]
    learned[VARIANCE], learned[INNOVATION] = age * variance, age * innovation
    learned[VARIOGRAM : VARIOGRAM + ORDER] = age * moves
    s.tallies.age = age


def restore_normal(s: Level) -> None:
    s.tallies.age, s.tallies.learned = s.normal.age, s.normal.tally


def unlearned(s: Level) -> float:
    return float(s.tallies.older[COUNT] + s.tallies.newer[COUNT])


def excess_variance(s: Level, rung: int) -> float:
    """Of a level window, beyond that of independent scores."""
    excess: float = s.tallies.learned[LEVEL_EXCESS + rung] / s.tallies.learned[COUNT]
    return max(excess, 0)
