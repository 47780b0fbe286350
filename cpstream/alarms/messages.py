"""An event in one plain sentence."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

from cpstream.alarms.events import Event
from cpstream.state.channel import Channel

_ENDINGS = {
    "accepted": "the new state was accepted as normal",
    "dismissed": "dismissed as false",
    "expired": "the new state has held, and is now taken as normal",
    "routine": "this turned out to be a part of its routine",
    "removed": "no longer watched",
}
_BACK = {"stale": "is sending again", "stuck": "is moving again"}
_UNITS = ((172800.0, 86400.0, "days"), (5400.0, 3600.0, "h"), (90.0, 60.0, "min"), (0.0, 1.0, "s"))
_SUFFIXES = {
    "eased": " (less than before)",
    "further_change": " (a further change)",
    "drift": " (still drifting)",
    "chatter": " (chattering: held until it settles)",
    "confirmed": " (confirmed by a refit)",
    "unconfirmed": " (not confirmed by a refit)",
}


def describe(event: Event, words: str | None, zone: str, returns: int = 0) -> str:
    name, by = event.channel, f" by {event.by}" if event.by else ""
    if event.event == "cleared":
        if event.reason == "returned":
            back = _BACK.get(event.change, f"is back to normal ({event.change})")
            return f"{name} {back}"
        return f"{name}, {event.change}: {_ENDINGS[event.reason or '']}{by}"
    if event.reason in ("chatter", "further_change") and returns:
        return (
            f"{_change(event, words, zone)} (has returned {returns} times: held until it settles)"
        )
    if event.reason == "drift" and event.change in ("routine", "spike"):
        return _change(event, words, zone)
    if event.event in ("raised", "updated"):
        return _change(event, words, zone) + _SUFFIXES.get(event.reason or "", "")
    if event.event == "shelved" and event.shelved_until:
        until = local_time(event.shelved_until, zone)
        return f"{_change(event, words, zone)} (shelved{by} until {until})"
    return f"{_change(event, words, zone)} ({event.event}{by})"


def _change(event: Event, words: str | None, zone: str) -> str:
    name = event.channel
    when = local_time(event.changed_at, zone) if event.changed_at else f"row {event.changed_index}"
    if words:
        return f"{name} {words} (since {when})"
    before, after = numbers(event.before, event.after)
    if event.change == "stale":
        return f"{name} has been silent since {when}"
    if event.change == "stuck":
        return f"{name} has been stuck since {when}"
    verb = {"up": "rose", "down": "fell", None: "changed"}[event.direction]
    subject = {
        "level": name,
        "state": name,
        "rate": f"the rate of {name}",
        "spread": f"the spread of {name}",
        "exceedance": f"the rate of {name} passing its limit",
    }.get(event.change, f"{event.change}: {name}")
    origin = f" from {before}" if before else ""
    return f"{subject} {verb}{origin}{f' to {after}' if after else ''} at {when}"


def with_unit(number: str, channel: Channel) -> str:
    return f"{number} {channel.memory.hint.unit}" if channel.memory.hint.unit else number


def duration(timed: bool, *seconds: float) -> str:
    """One length of time, or a range of two in one unit. Without `timed`, seconds are rows."""
    size, unit = next((size, unit) for least, size, unit in _UNITS if max(seconds) >= least)
    if not timed:
        size, unit = 1.0, "rows"
    amounts = [it / size for it in seconds]
    texts = (f"{it:.2g}" if it < 10 else f"{it:.0f}" for it in amounts)
    return f"{' to '.join(dict.fromkeys(texts))} {unit}"


def local_time(time: str, zone: str) -> str:
    """Such as `2026-01-31 14:05:09 CET`. A zone that has no letters shows as `UTC+04`."""
    moment = datetime.fromisoformat(time).astimezone(ZoneInfo(zone))
    name = moment.tzname() or ""
    return f"{moment.isoformat(' ')[:19]} {name if name.isalpha() else f'UTC{name}'}"


def numbers(before: float | None, after: float | None) -> tuple[str, str]:
    """Both as text, with enough digits to tell them apart; empty for None."""
    digits = 4
    size = max(abs(before or 0.0), abs(after or 0.0))
    if before is not None and after is not None and 0 < abs(after - before) < math.inf:
        digits = 2 + math.floor(math.log10(size)) - math.floor(math.log10(abs(after - before)))
    if 1 <= size < 1e12:
        digits = max(digits, len(str(int(size))))
    digits = min(max(digits, 3), 15)
    return (
        "" if before is None else f"{before:.{digits}g}",
        "" if after is None else f"{after:.{digits}g}",
    )
