"""Collects what a replay shows as it goes, in bounded memory, and writes the page."""

import math
from collections import defaultdict
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

import numpy as np

from cpstream import __version__
from cpstream.alarms.events import Event, time_seconds, time_text
from cpstream.alarms.messages import local_time, numbers
from cpstream.alarms.pictures import Kept, joined
from cpstream.base.arrays import Floats
from cpstream.base.errors import UserError
from cpstream.base.text import plural, printable
from cpstream.engine import display
from cpstream.ingest.recent import WINDOW
from cpstream.offline.files.chunks import Chunk
from cpstream.offline.replay import Replay
from cpstream.offline.report.drawing import bars, chart
from cpstream.offline.report.markup import Child, Markup, table, tag
from cpstream.state.channel import Channel
from cpstream.status.history import history
from cpstream.status.logbook import Choice, Entry, Logbook
from cpstream.status.report import report
from cpstream.status.unmatched import unmatched

_MOST_PICTURES, _MOST_LISTED, _MOST_DRAWN = 300, 2000, 100
_OPEN = 5
"""Incidents, and tags, that are shown unfolded."""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


class ReplayReport:
    def __init__(self, replay: Replay, path: Path, source: str) -> None:
        """Fails now, not after a long replay, if the page cannot be written."""
        if path.exists() and Path(source).exists() and path.samefile(source):
            raise UserError(f"--report would overwrite {path}, the file to replay")
        if path.is_dir() or not path.parent.is_dir():
            raise UserError(f"cannot write {path}: name a file in a folder that exists")
        self._path, self._name = path, printable(Path(source).name)
        self._engine, self._channels = replay.engine, replay.engine.channels
        self._logbook = Logbook()
        self._pictures: dict[str, list[Kept]] = {}
        self._span = np.array([math.inf, -math.inf])
        replay.keep_picture = self._keep

    def note(self, chunk: Chunk | None, events: list[Event]) -> None:
        if chunk and len(times := chunk.rows if chunk.times is None else chunk.times):
            self._span[:] = min(self._span[0], times.min()), max(self._span[1], times.max())
        for event in events:
            self._logbook.add(event, self._channels.by_name[event.channel].line)

    def save(self, notes: Iterable[str]) -> None:
        entries = list(self._logbook.entries.values())
        incidents: dict[str, list[Entry]] = defaultdict(list)
        for entry in entries:
            incidents[entry.first.incident].append(entry)
        if not np.isfinite(self._span).all():
            self._span[:] = 0
        title, (first, last) = f"What cpstream finds in {self._name}", self._span
        summary = (
            f"{plural(self._engine.accepted, 'sample')} on "
            f"{plural(len(self._channels.by_name), 'tag')}, from {self._when(first)} to "
            f"{self._when(last)}: {plural(len(entries), 'alarm')} in "
            f"{plural(len(incidents), 'incident')}."
        )
        idle = map(str, unmatched(self._channels.rules, self._engine.registry.names()))
        sections = {
            "Report": self._behaviour(entries),
            "Incidents": self._incidents(incidents.values()),
            "What was learned": self._tags(entries),
        }
        body = [
            tag("h1", title),
            tag("p", summary),
            [tag("p", printable(it), kind="quiet") for it in (*notes, *idle)],
            tag("nav", [tag("a", it, href=f"#part{at}") for at, it in enumerate(sections)]),
            [(tag("h2", it, id=f"part{at}"), sections[it]) for at, it in enumerate(sections)],
            tag("p", f"cpstream {__version__}", kind="quiet"),
        ]
        head = Markup(
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        )
        style = tag("style", Markup(files(__package__).joinpath("style.css").read_text()))
        page = tag(
            "html", tag("head", head, tag("title", title), style), tag("body", body), lang="en"
        )
        try:
            self._path.write_text(f"<!doctype html>{page}", "utf-8", "backslashreplace")
        except OSError as error:
            raise UserError(f"cannot write {self._path}: {error.strerror}") from None

    def _keep(self, picture: Kept) -> None:
        """Of each alarm's first change: a picture and its sequel."""
        if picture.alarm in self._pictures or len(self._pictures) < _MOST_PICTURES:
            kept = self._pictures.setdefault(picture.alarm, [])
            kept += [picture][: 2 - len(kept)]

    def _when(self, time: float) -> str:
        if not self._channels.timed:
            return f"row {time:.0f}"
        return local_time(time_text(time), self._channels.rules.timezone)

    def _behaviour(self, entries: list[Entry]) -> Child:
        found = report(entries, Choice(), self._channels.rules, *self._span.tolist())
        noisiest = [
            (it["channel"], str(it["alarms"]), it["change"], tag("code", it["rule"]))
            for it in found["noisiest"]
        ]
        chattering = [(it["channel"], str(it["alarms"])) for it in found["chattering"]]
        by_tag = [
            tag("h3", "Noisiest tags"),
            table(("Tag", "Alarms", "Mostly", "If of no use, paste under rules:"), noisiest),
            tag("h3", "Chattering"),
            table(("Tag", "Times"), chattering),
        ]
        if not self._channels.timed:
            return [tag("p", "The file has no times, so there are no rates or floods."), by_tag]
        figures = [
            (
                it["name"],
                tag("b", it["text"], kind="" if it["met"] else "over"),
                it["target"],
                None if it["met"] else tag("b", "over", kind="over"),
            )
            for it in found["figures"]
        ]
        periods = [(time_seconds(it["time"]), it["alarms"]) for it in found["periods"]]
        times, counts = np.array(periods).reshape(-1, 2).T
        floods = [
            (*(self._when(time_seconds(it[end])) for end in ("from", "to")), str(it["alarms"]))
            for it in found["floods"]
        ]
        return [
            table(("", "Here", "Guideline", ""), figures),
            tag("h3", "Alarms in each ten minutes; above the dashed line is a flood"),
            bars(times, counts, self._span, self._when),
            by_tag,
            tag("h3", "Floods"),
            table(("From", "To", "Alarms"), floods),
            tag("h3", "Standing for over a day at the end"),
            table(("Alarm",), [(it["message"],) for it in found["standing"]]),
        ]

    def _incidents(self, incidents: Iterable[list[Entry]]) -> Child:
        shown: list[Child] = []
        listed = 0
        for entries in incidents:
            if listed >= _MOST_LISTED:
                shown.append(tag("p", "Later incidents are left out; --json prints them all."))
                break
            listed += len(entries)
            entries = sorted(entries, key=_began)
            more = f" and {len(entries) - 1} more" if len(entries) > 1 else ""
            title = f"{self._when(_began(entries[0]))} · {entries[0].first.channel}{more}"
            shown.append(_folded(title, map(self._alarm, entries), len(shown) < _OPEN))
        key = (
            "Grey is what was expected, and amber runs from the change to its detection. "
            f"The first {_MOST_PICTURES} alarms have pictures."
        )
        return [tag("p", key if shown else "None.", kind="quiet"), shown]

    def _alarm(self, entry: Entry) -> Child:
        ending = "Still active at the end."
        if entry.cleared is not None:
            ending = f"Cleared at {self._when(entry.cleared)}: {entry.reason}."
        said = tag("p", entry.first.message, ". ", tag("span", ending, kind="quiet"))
        pictures = list(joined(self._pictures.get(entry.first.id, ())).values())
        marks = [(_began(entry), entry.raised)]
        return [said, chart(pictures[0].rows(), marks, self._when) if pictures else None]

    def _tags(self, entries: list[Entry]) -> Child:
        alarms: dict[str, list[Entry]] = defaultdict(list)
        for entry in entries:
            alarms[entry.first.channel].append(entry)
        shown: list[Child] = []
        for channel in sorted(
            self._channels.by_name.values(), key=lambda it: -len(alarms[it.name])
        ):
            its = alarms[channel.name]
            title = f"{channel.name}: {self._learned(channel)} · {plural(len(its), 'alarm')}"
            if len(shown) < _MOST_DRAWN:
                shown.append(_folded(title, self._drawn(channel, its), len(shown) < _OPEN))
            else:
                shown.append(tag("p", title))
        return shown

    def _learned(self, channel: Channel) -> str:
        if words := display.learned_and_related(self._channels, channel):
            return "; ".join(words)
        if channel.profile.kind == "discrete":
            return "a state"
        readout = display.read(self._channels, [channel])
        if readout.learning[0]:
            return "still learning"
        level, noise = float(readout.baseline[0]), float(readout.noise[0])
        return f"steady at {numbers(level, level + noise)[0]}, with noise of {noise:.2g}"

    def _drawn(self, channel: Channel, alarms: list[Entry]) -> Child:
        past = history(self._channels, channel, -math.inf, math.inf, 450)
        marks = [(it.raised, self._span[1] if it.cleared is None else it.cleared) for it in alarms]
        return [
            tag(
                "p", "Its mean, from least to greatest in grey; in alarm where amber", kind="quiet"
            ),
            chart(past.T, marks, self._when),
            tag("p", "Its last samples, with what is expected of them in grey", kind="quiet"),
            chart(self._latest(channel), (), self._when),
        ]

    def _latest(self, channel: Channel) -> Floats:
        stop = self._channels.samples(channel)
        times, values = self._channels.readings(channel, max(stop - WINDOW, 0), stop)
        return np.array([times, values, *display.band(self._channels, channel, times, values)])


def _began(entry: Entry) -> float:
    event = entry.first
    return time_seconds(event.changed_at) if event.changed_at else event.changed_index


def _folded(title: str, content: Child, shown: bool) -> Markup:
    return tag("details", tag("summary", title), content, **({"open": ""} if shown else {}))
