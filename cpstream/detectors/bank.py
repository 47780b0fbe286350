"""What the engine asks of a built-in detector. A bank watches all the channels of one kind."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from cpstream.base.arrays import Floats, Ints
from cpstream.base.settings import Magnitude
from cpstream.detectors.count.options import ShiryaevOptions
from cpstream.detectors.level.options import BmsOptions
from cpstream.detectors.table import Table


@dataclass(frozen=True, slots=True)
class Tuning:
    """What a rule says about one channel."""

    changes: frozenset[str] = frozenset({"level", "rate", "spread", "stuck", "state"})
    """The changes to report."""
    direction: Literal["both", "up", "down"] = "both"
    """Of level and rate changes. The other way is followed, in silence."""
    min_shift: Magnitude | None = None
    """Least distance from the normal level or rate to report; small steps add up."""
    baseline: float | None = None
    """The normal level or rate, if it is known."""
    noise: float | None = None
    """The noise's standard deviation, if it is known."""
    period: float | None = None
    """Seconds in a cycle whose profile is learned and removed."""
    on_change: bool = False
    """Samples come by exception: never stuck, and their spacing says nothing."""
    counter_bits: int | None = None
    """A counter wraps at two to this power."""
    normal_states: tuple[float, ...] | None = None
    bms: BmsOptions = BmsOptions()  # noqa: RUF009 (immutable)
    shiryaev: ShiryaevOptions = ShiryaevOptions()  # noqa: RUF009 (immutable)


@dataclass(frozen=True, slots=True)
class Detection:
    """Something decided by the last sample that a bank took.

    `changed` is a new change, whether or not the channel had already left its normal state.
    `drifting` is an occasional report that a change goes on in the same direction.
    `returned` says that the channel is back where it was before the first `changed`.
    """

    what: Literal["changed", "drifting", "returned"]
    change: str
    detector: str
    direction: Literal["up", "down"] | None = None
    ago: int = 0
    """Samples from the first one of the new regime to the deciding one; 0 if they are the same."""
    interval: tuple[int, int] | None = None
    """The most and the least that `ago` can credibly be."""
    before: float | None = None
    after: float | None = None
    log_bayes_factor: float | None = None
    log_threshold: float | None = None
    """What `log_bayes_factor` had to reach."""
    words: str | None = None
    """What to say of the channel, after its name, where "rose from 1 to 2" would not do."""
    related: tuple[str, ...] = ()
    """The channels against which it was found."""
    noise: float | None = None
    """Around `before`, where that is a level. It spares a picture the cost of `Bank.read`."""


@dataclass(frozen=True, slots=True)
class Renewal:
    """What a refit knows of the current segment. No `changed` has been reported since its data."""

    length: int
    """Samples of the segment that the refit saw."""
    age: int
    """Samples that the bank has taken since the last of those."""
    begins_with_change: bool
    """False if the segment reaches back to the start of the refit's data."""
    mean: float
    noise: float | None
    """Standard deviation around the mean."""
    autoregression: tuple[float, ...]
    """Coefficients of the noise, by lag; empty if the model has none."""
    least_step: float | None
    """The smallest of the changes found, in the channel's unit, for `cutoff: learned`."""
    held_out: int = 0
    """The last samples of the segment, which `autoregression` was fitted without."""


class Watched(NamedTuple):
    """Samples on their way to a bank, each with what is left of it after the expectation."""

    rows: Ints
    times: Floats
    """Finite, but they can repeat or jump back."""
    values: Floats
    """Finite and raw: for `stuck`, a state, and a count or its total."""
    leftover: Floats
    """Of a level: what the tests see, which is the value itself if nothing is expected.

    Of a count: the factor on its exposure, which is 1 if nothing is expected.
    NaN marks a sample that is no reading. It is neither tested nor learned from, but counts for
    `ago` and `stuck`, and a counter goes on from its total.
    """


class Readout(NamedTuple):
    """The present state of some rows, in the channel's unit; NaN where there is none."""

    learning: Floats
    """1 while the row cannot yet raise an alarm, else 0."""
    baseline: Floats
    noise: Floats
    evidence: Floats
    """The strongest current log Bayes factor for a change of level or rate."""
    threshold: Floats


class RowFault(Exception):
    """A bank failed while deciding on the sample before `position`. Only that row is in doubt."""

    def __init__(self, position: int) -> None:
        self.position = position


class Bank(Protocol):
    """All state is in `tables`, so that copying a row of each saves or restores a channel.

    Results depend on the order of a row's calls and samples alone: never on the row's number, on
    other rows, or on where batches were cut.
    """

    tables: dict[str, Table]

    def configure(self, row: int, tuning: Tuning) -> None:
        """Apply settings, keeping what was learned. A new row has been zeroed in every table."""

    def set_budget(self, row: int, samples: float) -> None:
        """Allow one false alarm in so many samples. Follows `configure`; may come at any time."""

    def advance(self, batch: Watched, start: int, stop: int) -> tuple[int, list[Detection]]:
        """Take samples from `start` up to `stop`, ending early after one that decides something.

        Returns the position of the first sample not taken, and what the one before it decided.
        Raises only RowFault.
        """

    def accept(self, row: int, change: str) -> None:
        """Take the present state as normal, so that no `returned` is owed for `change`."""

    def resume(self, row: int) -> None:
        """Samples were withheld. Keep baseline and noise; place no change before this point."""

    def rebaseline(self, row: int) -> None:
        """A change is expected now: let it settle, learn the new normal in silence, owe nothing."""

    def relearn(self, row: int) -> None:
        """`leftover` has a new meaning: forget level and noise, owe nothing, and warm up again.

        What is known of the raw values stays: their runs, a freeze, a counter's total.
        """

    def renew(self, row: int, renewal: Renewal) -> None:
        """Use a refit's result, but never so as to swallow a change that is not yet reported."""

    def watched(self, row: int, times: Floats, values: Floats) -> Floats:
        """Raw samples as the detector sees them (increments, a cycle removed); NaN for none."""

    def read(self, rows: Ints) -> Readout: ...
