"""What the engine returns. The alarm book turns findings into events."""

from dataclasses import dataclass, field
from typing import Literal

from cpstream.alarms.pictures import Picture
from cpstream.config.channels import Severity

Ending = Literal["returned", "accepted", "expired", "removed", "routine"]
What = (
    Literal["changed", "drift", "eased", "chatter", "confirmed", "unconfirmed", "pictured"] | Ending
)


@dataclass(frozen=True, slots=True)
class Place:
    """A sample, by its index in its channel."""

    index: int
    time: float


@dataclass(frozen=True, slots=True)
class Finding:
    what: What
    channel: str
    change: str
    decided: Place
    """The deciding sample; for a silence, the last one."""
    at: float
    line: str
    severity: Severity
    spacing: float
    """Usual seconds between the channel's samples."""
    detector: str = ""
    direction: Literal["up", "down"] | None = None
    began: Place | None = None
    interval: tuple[int, int] | None = None
    before: float | None = None
    after: float | None = None
    log_bayes_factor: float | None = None
    log_threshold: float | None = None
    words: str | None = None
    related: tuple[str, ...] = ()
    returns: int = 0
    ended: float | None = None
    """For a change that was found only after it was over."""
    picture: Picture | None = field(default=None, compare=False, repr=False)
