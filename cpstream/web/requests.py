"""Reading a request's parameters and body."""

import math
import re
from datetime import datetime, time, timedelta
from typing import Any, TypeVar
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

import msgspec
from aiohttp import web
from pydantic import BaseModel, ValidationError

from cpstream.base.errors import first_problem
from cpstream.web.replies import Refusal

PAGE = 1000
LARGEST_PAGE = 5000

Item = TypeVar("Item")
Body = TypeVar("Body", bound=BaseModel)


async def read_body(request: web.Request, model: type[Body]) -> Body:
    """As JSON whatever its type, so that a bare `curl -d` works. The path gives some fields."""
    Query(request)
    try:
        body: dict[str, Any] = msgspec.json.decode(
            (await request.read()).strip() or b"{}", type=dict
        )
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise Refusal(
            400, f'the body must be empty or a JSON object such as {{"by": "ana"}} ({error})'
        ) from None
    *keys, last = (key for key in model.model_fields if key not in request.match_info)
    if unknown := body.keys() - {*keys, last}:
        known = f"{', '.join(keys)} and {last}"
        raise Refusal(400, f"unknown key {min(unknown)!r}; the keys are {known}")
    try:
        return model.model_validate(body | request.match_info)
    except ValidationError as error:
        raise Refusal(400, ": ".join(filter(None, first_problem(error)))) from None


def read_time(key: str, text: str, zone: str) -> float:
    """ISO 8601, in `zone` unless it has its own; or Unix seconds."""
    text = re.sub(r"(?<=:\d\d|\.\d{2}|\d{3}) (\d\d:\d\d)$", r"+\1", text.strip())  # An unescaped +.
    if re.fullmatch(r"0|[0-9]{9,11}(\.[0-9]+)?", text):
        return float(text)
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(zone)).timestamp()
    except (ValueError, OverflowError):
        raise Refusal(400, f"{key} must be a time such as 2026-01-31T14:00, not {text!r}") from None


def read_start(key: str, text: str, zone: str, now: float) -> float:
    """Also a time of day, which stands for the next one."""
    if clock := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", text.strip()):
        today = datetime.fromtimestamp(now, ZoneInfo(zone))
        moment = datetime.combine(today, time(int(clock[1]), int(clock[2])), today.tzinfo)
        return (moment + timedelta(days=moment.timestamp() < now - 60)).timestamp()
    return read_time(key, text, zone)


class Query:
    """A request's parameters. An unknown one is refused, so that a misspelt filter is noticed."""

    def __init__(self, request: web.Request, *known: str) -> None:
        self._path = request.path
        self._given = dict(request.query)
        if unknown := self._given.keys() - set(known):
            takes = ", ".join(known) or "none"
            raise Refusal(400, f"unknown parameter {min(unknown)!r}; this route takes {takes}")

    def text(self, key: str) -> str | None:
        return self._given.get(key)

    def number(self, key: str, least: int, most: int) -> int | None:
        if (text := self.text(key)) is None:
            return None
        if not re.fullmatch(r"[0-9]{1,19}", text) or not least <= int(text) <= most:
            raise Refusal(400, f"{key} must be a whole number from {least} to {most}")
        return int(text)

    def choice(self, key: str, choices: tuple[str, ...]) -> str | None:
        if (text := self.text(key)) and text not in choices:
            raise Refusal(400, f"{key} must be one of {', '.join(choices)}")
        return text

    def span(self, zone: str) -> tuple[float, float]:
        """`from` and `to`. A `to` that is a date alone takes in that whole day."""
        start, stop = self.text("from"), self.text("to")
        if stop and re.fullmatch(r"\d{4}-\d\d-\d\d", stop):
            stop += "T23:59:59.999999"
        first = read_time("from", start, zone) if start else -math.inf
        last = read_time("to", stop, zone) if stop else math.inf
        if first > last:
            raise Refusal(400, "from is later than to")
        return first, last

    def page(self, items: list[Item]) -> tuple[list[Item], str | None]:
        """The items that `offset` and `limit` choose, and the link to the next ones."""
        start = self.number("offset", 0, 2**31) or 0
        stop = start + (self.number("limit", 1, LARGEST_PAGE) or PAGE)
        return items[start:stop], self.link(offset=str(stop)) if len(items) > stop else None

    def link(self, **changed: str) -> str:
        return f"{self._path}?{urlencode(self._given | changed)}"
