"""A refit's question and answer, as plain data that can cross a process or the network."""

from typing import Any

from msgspec import Struct


class Limited(Struct, frozen=True):
    """The values that a limit applies to, which are raw."""

    limit: float
    first_index: int
    values: list[float]


class RefitJob(Struct, frozen=True):
    channel: str
    epoch: int
    """Counts the channel's changes. A result of an earlier epoch is outdated."""
    model: str
    options: dict[str, Any]
    counts: bool
    """The values are events per sample."""
    first_index: int
    """The channel's index of `values[0]`. All indexes here are the channel's."""
    values: list[float]
    """NaN where there is none."""
    budget: float
    """Samples per false alarm."""
    alarm_index: int | None = None
    """Where the online detector placed the change to confirm; None for a periodic refit."""
    alarm_interval: tuple[int, int] | None = None
    first_unseen: int | None = None
    """The first sample that had no part in raising the alarm. Default: the later half."""
    limited: Limited | None = None
    request: bytes = b""
    """If given, the job is to fit expectations to this, and not to fit a model."""
    survey: bytes = b""
    """Likewise, to find relations among some channels."""


class FittedSegment(Struct, frozen=True):
    start: int
    stop: int
    mean: float
    sd: float


class Verdict(Struct, frozen=True):
    confirmed: bool
    index: int | None = None
    interval: tuple[int, int] | None = None
    before: float | None = None
    after: float | None = None
    too_soon: bool = False
    """It is not confirmed, but more samples could change that."""


class Exceedances(Struct, frozen=True):
    """The share of the channel's samples that are above its limit."""

    forecast: float
    """The rate expected from here on."""
    index: int | None = None
    """Where the rate last changed; None if it has not, by evidence that meets the budget."""
    before: float | None = None
    after: float | None = None
    log_bayes_factor: float | None = None


class RefitResult(Struct, frozen=True):
    channel: str
    epoch: int
    model: str
    segments: list[FittedSegment]
    """In order; the last is the current one. Empty if there was too little to fit."""
    verdict: Verdict | None = None
    exceedances: Exceedances | None = None
    fitted: dict[str, bytes] | None = None
    """The answer to a request, by expectation."""
    verdicts: dict[str, bytes] = {}
    """The answer to a survey, by channel."""
