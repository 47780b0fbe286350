"""Replays a file and prints what happened."""

import sys
from collections import Counter
from itertools import chain
from pathlib import Path

from cpstream.alarms.events import Event
from cpstream.alarms.messages import local_time
from cpstream.base.text import plural, printable
from cpstream.cli.progress import plain_console, progress_bar
from cpstream.config.channels import Rules
from cpstream.engine import display, warming
from cpstream.engine.channels import Channels
from cpstream.offline.files.account import Account
from cpstream.offline.files.chunks import read_chunks
from cpstream.offline.files.options import FileOptions
from cpstream.offline.plots.replay import ReplayPlot
from cpstream.offline.replay import Replay
from cpstream.offline.report.page import ReplayReport
from cpstream.status.unmatched import unmatched

_PLENTY = 1000  # Samples. A channel that is learning after so many is learning anew.
_TIME_WIDTH = len("2026-01-31 14:05:09")
_STYLES = {"raised": "bold yellow", "cleared": "green"}


def replay_file(
    path: str,
    options: FileOptions,
    rules: Rules,
    *,
    as_json: bool,
    plot: Path | None,
    report: Path | None,
) -> None:
    options, account = options.with_default_zone(rules.timezone), Account()
    replay = Replay(rules, account.drops)
    drawing = ReplayPlot(replay, plot) if plot else None
    page = ReplayReport(replay, report, path) if report else None
    table, incidents, raised = _Table(rules.timezone), set(), Counter[str]()
    alarmed: set[str] = set()
    errors = plain_console(stderr=True)
    with progress_bar(errors, warming.PROGRAM) as progress:
        task = progress.add_task("Replaying", total=1.0)
        chunks = read_chunks(path, options, account, lambda at: progress.update(task, completed=at))
        for chunk in chain(chunks, [None]):
            events = (drawing or replay).feed(chunk) if chunk else replay.conclude()
            if page:
                page.note(chunk, events)
            for event in events:
                if event.event == "raised":
                    raised[event.change] += 1
                    incidents.add(event.incident)
                    alarmed.add(event.channel)
                if as_json:
                    print(event.to_json())
                else:
                    table.add(event)
    for sentence in account.drops.sentences():
        errors.print(sentence)
    for rule in unmatched(rules, replay.engine.registry.names()):
        print(f"cpstream: warning: {rule}", file=sys.stderr)
    if page:
        page.save(account.drops.sentences())
    if drawing and (note := drawing.save()):
        errors.print(note)
    told = sys.stderr if as_json else sys.stdout
    for name, channel in replay.engine.channels.by_name.items():
        if learned := display.learned(replay.engine.channels, channel):
            print(printable(f"Learned of {name}: {'; '.join(learned)}"), file=told)
    channels = len(replay.engine.channels.by_name)
    summary = f"{plural(replay.engine.accepted, 'sample')} on {plural(channels, 'channel')}: "
    if raised:
        kinds = ", ".join(f"{count} {printable(change)}" for change, count in raised.most_common())
        summary += f"{plural(raised.total(), 'alarm')} ({kinds})"
        summary += f" in {plural(len(incidents), 'incident')}."
    else:
        summary += "no alarms."
    too_short = [name for name in _still_learning(replay.engine.channels) if name not in alarmed]
    print(account.last_line(summary, too_short), file=told)


def _still_learning(channels: Channels) -> list[str]:
    return [
        name
        for name, channel in channels.by_name.items()
        if channels.samples(channel) < _PLENTY and display.read(channels, [channel]).learning[0]
    ]


class _Table:
    """Printed as it comes, so that a long file takes no more memory than a short one."""

    def __init__(self, zone: str) -> None:
        self._zone, self._time_heading = zone, f"Time ({zone})".ljust(_TIME_WIDTH) + "  "
        self._console = plain_console(stderr=False)
        self._begun = False

    def add(self, event: Event) -> None:
        when = local_time(event.at, self._zone)[:_TIME_WIDTH] if event.at else ""
        when = when and when.ljust(len(self._time_heading))
        verdict = event.reason in ("confirmed", "unconfirmed")  # Its row would be the alarm's.
        if not self._begun:
            self._begun = True
            heading = self._time_heading if when else ""
            self._print("Row", heading, "Event", "Change", "Incident", "What happened", "bold")
        self._print(
            "" if verdict else str(event.detected_index),
            when,
            event.event,
            event.change,
            event.incident[:8],
            event.message,
            _STYLES.get(event.event, "dim"),
        )

    def _print(
        self, row: str, when: str, event: str, change: str, incident: str, text: str, style: str
    ) -> None:
        line = f"{row:>8}  {when}{event:8} {change:10} {incident:8}  {text}"
        self._console.print(printable(line), style=style)
