"""Maintenance: stretches of time in which some channels are not watched."""

import hashlib
from typing import Self

from msgspec import Struct, structs
from pydantic import Field, model_validator

from cpstream.alarms.events import time_text
from cpstream.base.errors import UserError
from cpstream.base.settings import Duration, Settings

MOST_WINDOWS = 1000
_YEAR = 366 * 86400


class Window(Struct, frozen=True):
    """A stored format. Its times are by the daemon's clock."""

    id: str
    match: str
    starts_at: float
    ends_at: float
    by: str | None = None
    note: str | None = None

    def is_active(self, now: float) -> bool:
        return self.starts_at <= now < self.ends_at

    def ended(self, now: float) -> "Window":
        return structs.replace(self, ends_at=min(self.ends_at, now))

    def listed(self, now: float) -> dict[str, object]:
        state = "ended" if now >= self.ends_at else "active" if self.is_active(now) else "planned"
        times = {"starts_at": time_text(self.starts_at), "ends_at": time_text(self.ends_at)}
        return structs.asdict(self) | times | {"state": state}


class Request(Settings):
    match: str = Field(min_length=1, max_length=4096)
    duration: Duration
    at: str | None = None
    by: str | None = Field(default=None, max_length=200)
    note: str | None = Field(default=None, max_length=2000)

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if self.duration > _YEAR:
            raise ValueError("maintenance can last a year at most")
        return self

    def window(self, starts_at: float, now: float) -> Window:
        if (ends_at := starts_at + self.duration) <= now:
            raise UserError(f"that maintenance would have ended at {time_text(ends_at)}")
        if starts_at > now + _YEAR:
            raise UserError("maintenance can be planned a year ahead at most")
        id = hashlib.sha256(f"{self.match}\0{now!r}".encode()).hexdigest()[:8]
        return Window(id, self.match, starts_at, ends_at, self.by, self.note)
