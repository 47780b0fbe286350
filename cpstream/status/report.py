"""How the alarms behave, beside what ISA-18.2 and EEMUA 191 are commonly quoted to allow."""

import json
import math
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any, get_args

from cpstream.alarms.events import time_seconds, time_text
from cpstream.base.text import printable
from cpstream.config.channels import BuiltInChange, ChannelSettings, Rules
from cpstream.status.logbook import Choice, Entry

PERIOD = 600.0
FLOOD_ABOVE, FLOOD_BELOW = 10, 5
"""Alarms in a period at which a flood starts, and ends."""
_DAY = 86400.0
_NOISIEST = 10
_LISTED = 50
_MARGIN = 1.25


def report(
    entries: list[Entry], choice: Choice, rules: Rules, began: float, now: float
) -> dict[str, Any]:
    """Watching went on from `began` to `now`, and at any alarm's time outside that."""
    chosen = choice.of(entries)
    times = [began, now, *(it.raised for it in entries)]
    start, stop = max(choice.start, min(times)), min(choice.stop, max(times))
    stop = max(start, stop)
    periods = max((stop - start) / PERIOD, 1.0)
    counts = Counter(math.floor(it.raised / PERIOD) for it in chosen)
    floods = _floods(counts)
    by_channel: dict[str, list[Entry]] = defaultdict(list)
    for entry in chosen:
        by_channel[entry.first.channel].append(entry)
    noisiest = sorted(by_channel.values(), key=_noise)[:_NOISIEST]
    chattering = Counter(it.first.channel for it in chosen if it.chattered)
    standing = [
        it
        for it in reversed(replace(choice, start=-math.inf).of(entries))
        if (math.inf if it.cleared is None else it.cleared) > stop and stop - it.raised > _DAY
    ]
    rate, peak = len(chosen) / periods, max(counts.values(), default=0)
    flooded = min(sum(last + 1 - first for first, last, _ in floods) / periods, 1.0)
    top = sum(map(len, noisiest)) / (len(chosen) or 1)
    figures = [
        ("rate", "Alarms per ten minutes", rate, "about 1, at most 2", rate <= 2),
        ("peak", "Most in ten minutes", peak, "at most 10", peak <= FLOOD_ABOVE),
        ("flood_share", "Time in flood", flooded, "under 1%", flooded < 0.01),
        ("noisiest_share", "From the ten noisiest tags", top, "at most 5%", top <= 0.05),
        ("chattering", "Chattering tags", len(chattering), "none", not chattering),
        ("standing", "Standing for over a day", len(standing), "fewer than 5", len(standing) < 5),
    ]
    return {
        "from": time_text(start),
        "to": time_text(stop),
        "timezone": rules.timezone,
        "alarms": len(chosen),
        "figures": [_figure(*it) for it in figures],
        "periods": [
            {"time": time_text(at * PERIOD), "alarms": counts[at]} for at in sorted(counts)
        ],
        "floods": [
            {"from": time_text(first * PERIOD), "to": time_text((last + 1) * PERIOD), "alarms": n}
            for first, last, n in floods
        ],
        "noisiest": [_noisy(its, len(chosen), rules) for its in noisiest],
        "chattering": [{"channel": it, "alarms": n} for it, n in chattering.most_common(_LISTED)],
        "standing": [it.listed() for it in standing[:_LISTED]],
    }


def _figure(key: str, name: str, value: float, target: str, met: bool) -> dict[str, object]:
    text = (
        f"{value:.1%}" if key.endswith("share") else f"{value:{',.0f' if value >= 10 else '.2g'}}"
    )
    return {"key": key, "name": name, "value": value, "text": text, "target": target, "met": met}


def _floods(counts: Counter[int]) -> list[tuple[int, int, int]]:
    """The first and last period of each, and its alarms."""
    floods: list[tuple[int, int, int]] = []
    for at, count in sorted(counts.items()):
        if floods and floods[-1][1] == at - 1 and count >= FLOOD_BELOW:
            floods[-1] = floods[-1][0], at, floods[-1][2] + count
        elif count > FLOOD_ABOVE:
            floods.append((at, at, count))
    return floods


def _noise(entries: list[Entry]) -> tuple[int, int, str]:
    return -len(entries), -sum(it.changes for it in entries), entries[0].first.channel


def _noisy(entries: list[Entry], total: int, rules: Rules) -> dict[str, object]:
    name = entries[0].first.channel
    ((change, _),) = Counter(it.first.change for it in entries).most_common(1)
    like = [it for it in entries if it.first.change == change]
    match = printable(json.dumps(name, ensure_ascii=False)).replace("${", "$${")
    setting = _remedy(change, like, rules.merged(rules.matching(name)))
    return {
        "channel": name,
        "alarms": len(entries),
        "share": len(entries) / total,
        "change": change,
        "rule": f"- {{match: {match}, {setting}}}",
    }


def _remedy(change: str, entries: list[Entry], settings: ChannelSettings) -> str:
    """The setting that would have spared about nine in ten of these alarms."""
    events = [it.first for it in entries]
    steps = [
        abs(it.after - it.before) for it in events if it.after is not None and it.before is not None
    ]
    if change in ("level", "rate") and 0 < (step := _most(steps)) < math.inf:
        return f"min_shift: {float(f'{step:.2g}'):g}"
    ended = [it for it in entries if it.reason == "returned" and it.first.changed_at]
    silences = [(it.cleared or 0) - time_seconds(it.first.changed_at) for it in ended]
    if change == "stale" and (silence := _most(silences)) > 0:
        return f"stale_after: {math.ceil(silence / 60)}m"
    if change in get_args(BuiltInChange) and change not in ("state", "stale"):
        unused = {"state", *(["exceedance"] if settings.limit is None else [])}
        reported = settings.changes or [it for it in get_args(BuiltInChange) if it not in unused]
        return f"changes: [{', '.join(it for it in reported if it != change)}]"
    return "severity: info"


def _most(sizes: list[float]) -> float:
    return _MARGIN * sorted(sizes)[math.ceil(0.9 * len(sizes)) - 1] if sizes else 0.0
