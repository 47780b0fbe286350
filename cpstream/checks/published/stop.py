"""What a paper's rule says when it stops, and whether that is a return."""

from typing import NamedTuple

from cpstream.state.records import Double, Int, Record


class Stop(NamedTuple):
    ago: int
    interval: tuple[int, int] | None
    """The most and the least that `ago` can credibly be."""
    before: float
    after: float
    log_bayes_factor: float
    log_threshold: float


class Outcome(Record):
    changes: Int  # Since it was last normal.
    normal: Double


def note(own: Outcome, stop: Stop) -> None:
    """The papers end at the change. One that goes over half of the way back is a return."""
    if not own.changes:
        own.normal = stop.before
    back = own.changes and abs(stop.after - own.normal) < abs(stop.before - own.normal) / 2
    own.changes = 0 if back else own.changes + 1
