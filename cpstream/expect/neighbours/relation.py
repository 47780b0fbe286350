"""What a survey is given and what it finds, as plain data. A `Verdict` is a stored format."""

from msgspec import Struct

MOST_NEIGHBOURS = 6
MEMBERS = 1 + MOST_NEIGHBOURS


class Tag(Struct, frozen=True):
    """One channel's past. Arrays are single precision, less `origin`, with NaN for no value."""

    name: str
    origin: float
    spacing: float
    holds: bool
    """Its value stands until its next sample."""
    times: bytes
    """Seconds from the survey's `latest`."""
    values: bytes
    means: bytes
    ranges: bytes
    """Both are by the survey's cells."""
    wanted: bool
    """Otherwise it only serves as a neighbour."""
    choices: list[str] | None = None
    """The neighbours that a rule allows it."""


class Survey(Struct, frozen=True):
    tags: list[Tag]
    latest: float
    widths: list[float]
    cells: list[list[float]]
    """For each width of bucket, narrowest first: the middle of each cell, on the clock."""


class Member(Struct, frozen=True, array_like=True):
    """A tag's part in a relation. From `step` on, numbers are in `scale`s from `centre`."""

    name: str
    centre: float
    scale: float
    spacing: float
    holds: bool
    repeating: float
    """A greater running share of repeated readings means that it has frozen, or turned coarse."""
    step: float
    """Its least move of late."""
    low: float
    high: float
    move: float
    """The mean square of its move from one sample to the next."""
    weight: float


class Relation(Struct, frozen=True, array_like=True):
    """While it holds, `offset`, the weighted members and the `curves` add up to about zero."""

    members: list[Member]
    """First the tag that is predicted, whose weight is 1."""
    offset: float
    curves: list[tuple[int, int, float]]
    """Two members, and the weight of their product."""
    usual_error: float
    """The variance of a residual whose members were read as nearly together as they often are."""
    noise: float
    usual_swing: float
    """How far the prediction has been seen to be from its own recent mean."""
    spreads: tuple[float, float]
    """Of the residual's quick and slow mean."""


class Verdict(Struct, frozen=True, array_like=True):
    """A survey's answer for one tag."""

    relation: Relation | None = None
