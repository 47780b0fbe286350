"""New alarms as a message for people."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from itertools import takewhile
from urllib.parse import urlencode

from cpstream.alarms.events import Event, time_seconds
from cpstream.base.text import plural, printable

SEVERITIES = ("info", "warning", "critical")
_MOST_NAMED = 50


@dataclass(slots=True)
class News:
    """An alarm that is still to be told."""

    event: Event
    number: int
    cleared: int | None = None
    """The number of the event that has since cleared it."""
    failures: int = 0
    """Messages that it was in, and that were not taken."""


@dataclass(frozen=True, slots=True)
class Notice:
    title: str
    lines: list[str]
    link: str
    severity: str = "info"
    unnamed: int = 0

    def body(self, room: int) -> str:
        """As many lines as fit, since a service would cut off the link first. At least one."""
        for shown in range(len(self.lines), 0, -1):
            more = self.unnamed + len(self.lines) - shown
            ending = [f"and {more:,} more", self.link] if more else [self.link]
            text = "\n".join([*self.lines[:shown], *ending])
            if len(text) <= room:
                break
        return text


def rank(event: Event) -> int:
    return SEVERITIES.index(event.severity)


def notice_of(news: Sequence[News], told: Container[str], page: str) -> Notice:
    """`told` are the incidents that have been told of before."""
    named = _foremost([each.event for each in news])
    count, first = len(news), named[0]
    cleared = {each.event.id for each in news if each.cleared is not None}
    incidents = {each.event.incident for each in news}
    subject = plural(count, "more alarm" if all(it in told for it in incidents) else "alarm")
    if len(incidents) > 1:
        subject += f" in {len(incidents):,} incidents"
    elif count == len(named) and (place := _shared_levels(named)):
        subject += f" on {place}"
    return Notice(
        printable(f"cpstream, {first.severity}: {subject}"),
        [printable(it.message + (" (since cleared)" if it.id in cleared else "")) for it in named],
        f"{page}#{urlencode({'channel': first.channel})}" if count == 1 else page,
        first.severity,
        count - len(named),
    )


def _foremost(events: list[Event]) -> list[Event]:
    """The most severe, and among those the first to move."""
    return sorted(events, key=lambda it: (-rank(it), time_seconds(it.changed_at)))[:_MOST_NAMED]


def _shared_levels(events: list[Event]) -> str:
    columns = zip(*(event.channel.split("/") for event in events), strict=False)
    return "/".join(it[0] for it in takewhile(lambda names: len(set(names)) == 1, columns))
