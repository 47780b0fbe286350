"""What is kept of one watched series: a tag's readings, or its residuals from an expectation.

Numbers are in `unit`s from `origin`, so that nothing depends on the tag's unit or offset.
"""

from typing import Annotated

import numpy as np

from cpstream.checks.calibration import BLOCKS, Blocks
from cpstream.state.records import Array, Byte, Double, Flag, Int, Long, Record

KEPT = 256  # Readings kept, to place a change.
ORDER = 4  # Most lags of the autoregression.

# The statistics, by the position of the first of each family.
MEAN = 0  # Running means of the despiked readings: where the tag is.
MOVE = 5  # Each of those less the next slower one: how it has just moved.
SCORE = 9  # Running means of the whitened readings; for counts, Shiryaev's odds up and down.
SPREAD = 15  # Running means of the size of its noise, and of its swings.
STATISTICS = 18

SPANS = np.array([1, 4, 16, 64, 256, 2, 8, 32, 128, 3, 7, 16, 48, 192, 768, 12, 40, 32], float)
"""Readings that each statistic remembers."""
RATES = 1 / SPANS
MEANS, SCORES = MOVE - MEAN, SPREAD - SCORE
TILTS = 4  # Ratios of rates that are tried on each side.

LEVEL_NEWS, SPREAD_NEWS, SPIKE_NEWS = 1, 2, 4  # Bits: whose evidence has changed.

PerStatistic = Annotated[Array, "f8", STATISTICS]


class Settings(Record):
    budget: Double  # Samples per false alarm, for this series alone.
    shares: Annotated[Array, "f4", SCORES]  # Of the scores' part of it, by the prior.
    noise: Double  # The least deviation, in the tag's unit.
    event: Double  # What one event adds to a count's reading.
    least_shift: Double  # A smaller one is within the error of the expectation.
    centre: Double  # The normal level, if `centre_known`.
    rate_after: Double  # A count's rate after a change; NaN if unknown.
    log_odds: Double  # At which Shiryaev's rule stops; NaN to go by the budget.
    mature_age: Double  # Readings after which a recurring pattern is never taken for routine.
    margin: Double  # Of the ceiling, where the range is known to be exact; else 0.
    learn_for: Double  # Readings that are taken as usual.
    warm_up: Int  # Readings from which the first noise model is made.
    primary: Flag  # It is the series of all the tag's readings, and not one that only sharpens it.
    tests_spread: Flag
    moves_freely: Flag  # It follows a setpoint, so its old levels are of no use.
    centre_given: Flag
    counts: Flag
    on_change: Flag
    centre_known: Flag  # It is given, and no other level has been accepted since.
    learns_mild: Flag  # The policy's two permissions.
    learns_recurring: Flag


class Sums(Record):
    """Sufficient statistics of some readings."""

    count: Double
    weight: Double  # Of `totals` and `squares`, which are remembered for longer;
    moves: Double  # and the same for the spread's, which count only readings that moved.
    totals: PerStatistic
    squares: PerStatistic
    total: Double  # Of the readings with outliers cut back, like the next two.
    square: Double
    variogram: Annotated[Array, "f8", ORDER]  # Squared differences, by lag.
    innovations: Double  # Their squares.


class Chunk(Record):
    """Readings that have yet to be learned."""

    sums: Sums
    extremes: Annotated[Array, "f4", 2 * STATISTICS]  # The greatest; then the least, negated.


class Noise(Record):
    centre: Double
    sd: Double  # Of a reading.
    sigma: Double  # Of an innovation.
    gain: Double  # The share of a step that stays in the innovations.
    coefficients: Annotated[Array, "f8", ORDER]
    cleaned: Annotated[Array, "f8", ORDER]  # The last readings, newest first.
    score: Double
    roughness: Double  # Of the last few scores.
    missed: Int  # Outliers in a row.


class Events(Record):
    """Shiryaev's posterior odds of a change, up and down, for a few ratios of rates."""

    odds: Annotated[Array, "f8", (2, TILTS)]
    slopes: Annotated[Array, "f8", (2, TILTS)]  # The log likelihood ratio is linear in the count.
    intercepts: Annotated[Array, "f8", (2, TILTS)]
    dispersion: Double
    most: Double  # A greater count is cut back, so that one spike stops nothing.


class Episode(Record):
    """A time for which the level, or the spread, is abnormal."""

    active: Flag
    gross: Flag  # It is too large to be learned.
    distinct: Flag  # Its latest change is a clear step from one steady level to another.
    plain: Flag  # Its latest change left everything that had been read.
    gradual: Flag  # A line fits its latest change as well as a step.
    learned: Flag  # It ended by being taken as usual, and not by a return.
    heading: Byte
    statistic: Int  # That gives its evidence.
    crossed: Int  # A bit for each statistic that has passed its cutoff.
    changes: Int
    reversals: Int
    ended: Long  # The count of readings at the end of the last gross one.
    began: Long  # Counts of readings: at its detection,
    placed: Long  # at that of its latest change,
    onset: Annotated[Array, "i8", 3]  # and before its latest change: best, earliest and latest.
    indexes: Annotated[Array, "i8", 3]  # Those three, among the samples of its channel.
    expected: Double
    observed: Double
    peak: Double
    inside: Long  # Readings in a row within the record,
    inside_mean: Double  # and their running mean.
    checked: Double  # `observed`, when it was last checked for a drift.
    published: Double  # `observed`, when evidence was last given.
    score: Double  # A z,
    cutoff: Double  # and the z that it had to reach.


class Lines(Record):
    move: Double
    step: Double  # About the least of the last few moves.
    wait: Long  # Repeats before it.
    rounding: Double  # The least difference between two moves.
    straight: Double  # The share of moves that went straight on.
    corner: Double
    corners: Long
    stride: Double  # The usual move from one corner to the next.


class Range(Record):
    """Of all that has been read, but for gross faults."""

    least: Double
    greatest: Double
    step: Double
    peak: Double  # Of the present excursion,
    outside: Int  # and its readings.
    pending: Int  # Readings since one ended that may yet prove to be the start of a step.
    length: Int  # Of that one.
    lowest: Double  # With the present gross episode's readings.
    highest: Double


class Recurrence(Record):
    """The gross episodes that the `shadow` has seen."""

    turns: Int  # Starts, ends and reversals; 0 while there is no shadow.
    heading: Int
    extreme: Double  # Since the last turn.
    least: Double
    greatest: Double
    not_before: Long
    returned: Flag  # It has been back at its usual level.
    calm: Long  # Readings before the first.
    last: Annotated[Array, "i8", 2]
    longest: Annotated[Array, "i8", 2]  # The two longest repeats: from a turn to the next but one.
    counted: Double  # The range that its turns were counted in.


class Series(Record):
    count: Long
    index: Long  # Of the latest reading, among the samples of its channel.
    origin: Double
    unit: Double  # 0 until it has moved.
    resolution: Double  # The least move.
    recent: Annotated[Array, "f8", 5]
    moves: Long
    moving: Double  # The share of the last few readings that moved.
    still: Long  # Readings since the last move.
    values: PerStatistic
    high: PerStatistic
    low: PerStatistic
    noise: Noise
    open: Chunk
    chunk_length: Double
    beyond: Int  # Readings in a row with the spread beyond a cutoff.
    ready: Flag
    after_gap: Flag
    in_fault: Flag  # The tag's primary series is in a gross episode, so this one learns nothing.
    level: Episode
    spread: Episode
    spike: Episode
    range: Range
    lines: Lines
    recurrence: Recurrence
    settings: Settings
    events: Events
    waiting: Chunk
    learned: Sums
    age: Double  # Readings that have been learned.
    calibrate_at: Double
    means: PerStatistic
    deviations: PerStatistic
    records: Annotated[Array, "f8", 2 * STATISTICS]
    blocks: Blocks
    kept: Annotated[Array, "f8", KEPT]  # In the tag's unit.
    samples: Annotated[Array, "u4", KEPT]  # The low bits of each one's index in its channel.
    table: Annotated[Array, "f4", (BLOCKS, 2 * STATISTICS)]
