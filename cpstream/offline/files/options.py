"""What to read from a data file, and the answers to what the file itself leaves open."""

from dataclasses import dataclass, replace
from typing import Self

from cpstream.base.errors import UserError

_CHOICES = {"date_order": ("dmy", "mdy", "ymd"), "decimal": ("point", "comma")}


@dataclass(frozen=True, slots=True)
class FileOptions:
    """Each field but the last has the flag of its name. None means: find it out from the file."""

    columns: tuple[str, ...] = ()
    time_column: str | None = None
    date_order: str | None = None
    time_zone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    tag_column: str | None = None
    quality_column: str | None = None
    good_quality: tuple[str, ...] = ()
    default_zone: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (given := getattr(self, name)) not in (None, *choices):
                flag = "--" + name.replace("_", "-")
                raise UserError(f"{flag} takes {' or '.join(choices)}, not {given!r}")

    def with_default_zone(self, zone: str) -> Self:
        """For times whose zone neither `time_zone` nor the file states."""
        return replace(self, default_zone=None if zone == "UTC" else zone)  # UTC needs no work.
