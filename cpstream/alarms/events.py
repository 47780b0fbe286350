"""Events, as they are published, and the commands that operators give."""

import math
from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from cpstream.base.settings import Duration, Settings

Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]

_FIRST_TIME = datetime(1, 1, 2, tzinfo=UTC).timestamp()
_LAST_TIME = datetime(9999, 12, 31, tzinfo=UTC).timestamp()


class Event(BaseModel):
    """One step in an alarm's life. `id` and `sequence` together identify it."""

    model_config = ConfigDict(frozen=True, populate_by_name=True, allow_inf_nan=False)

    schema_version: Literal[1] = Field(default=1, alias="schema")
    id: str
    event: Literal["raised", "updated", "acknowledged", "shelved", "unshelved", "cleared"]
    reason: str | None
    channel: str
    change: str
    direction: Literal["up", "down"] | None
    detector: str
    severity: Literal["info", "warning", "critical"]
    detected_at: Time | None
    detected_index: int
    changed_at: Time | None
    changed_index: int
    changed_interval: tuple[int, int] | None
    before: float | None
    after: float | None
    log_bayes_factor: float | None
    log_threshold: float | None
    message: str
    sequence: int
    """Counts the alarm's events, from 0."""
    incident: str
    at: Time | None
    """When this step happened: a sample's time, or the daemon's for an operator's step."""
    by: str | None = None
    note: str | None = None
    shelved_until: Time | None = None
    related: tuple[str, ...] = ()
    """The channels that predict this one."""

    def to_json(self) -> str:
        return self.model_dump_json(by_alias=True)


class Alarm(BaseModel):
    """An alarm as it now stands."""

    model_config = ConfigDict(frozen=True)

    latest: Event
    line: str
    raised_at: Time | None
    began_at: Time | None
    """The estimated time of its first change, which orders an incident."""
    began_index: int
    acknowledged: bool = False
    confirmed: bool | None = None
    """A refit's verdict on the latest change."""
    returns: int = 0
    """How often it has come back after a return to normal, if it keeps doing so."""
    words: str | None = None
    """The detector's own account of the latest change, from which messages are made."""

    @property
    def state(self) -> Literal["unacknowledged", "acknowledged", "shelved", "cleared"]:
        if self.latest.event == "cleared":
            return "cleared"
        if self.latest.shelved_until:
            return "shelved"
        return "acknowledged" if self.acknowledged else "unacknowledged"

    def listed(self) -> dict[str, object]:
        """The form in the API and the retained list: its latest event, and its standing."""
        return {
            **self.latest.model_dump(mode="json", by_alias=True),
            **self.model_dump(mode="json", exclude={"latest", "words"}),
            "state": self.state,
        }


class Command(Settings):
    action: Literal["ack", "shelve", "unshelve", "accept", "dismiss", "undismiss"]
    id: str = Field(min_length=1, max_length=64)
    duration: Duration | None = None
    """How long to shelve."""
    by: str | None = Field(default=None, max_length=200)
    note: str | None = Field(default=None, max_length=2000)

    @model_validator(mode="after")
    def _shelves_expire(self) -> Self:
        if (self.action == "shelve") != (self.duration is not None):
            raise ValueError("shelve needs a duration, such as 8h, and no other action takes one")
        if self.duration and self.duration > 366 * 86400:
            raise ValueError("an alarm can be shelved for a year at most")
        return self


class UnknownAlarm(LookupError):
    """No active alarm has that id."""


def finite_or_none(number: float | None) -> float | None:
    """Output is strict JSON, where what is unknown is null."""
    return float(number) if number is not None and math.isfinite(number) else None


def time_text(seconds: float) -> str:
    """RFC 3339 in UTC, with a fraction only where there is one."""
    seconds = min(max(seconds, _FIRST_TIME), _LAST_TIME)  # An estimate can lie anywhere.
    whole, fraction = divmod(round(seconds * 1e6), 10**6)
    text = datetime.fromtimestamp(whole, UTC).replace(tzinfo=None).isoformat()
    return f"{text}.{fraction:06d}".rstrip("0").rstrip(".") + "Z" if fraction else text + "Z"


def time_seconds(text: str | None) -> float:
    """The reverse of `time_text`; 0 for no time."""
    return datetime.fromisoformat(text).timestamp() if text else 0.0
