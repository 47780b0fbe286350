"""What lies behind a table's figures: the lines of `--verbose` and the images of `--plot`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.scorecard.logs import Log, detections
from cpstream.alarms.events import Event


def spikes(found: Iterable[Event]) -> int:
    return sum(it.change == "spike" for it in found)


def counted(found: Sequence[Event]) -> str:
    return f"{len(found)} ({spikes(found)} `spike`)"


def described(event: Event) -> str:
    change = f"{event.change} {event.direction}" if event.direction else event.change
    further = ", further change" if event.reason == "further_change" else ""
    return f"{event.channel}, row {event.detected_index}: {change} by {event.detector}{further}"


def first_of(found: Sequence[Event], onset: int) -> str:
    if not found:
        return "missed"
    first = min(found, key=lambda it: it.detected_index)
    return f"found after {first.detected_index - onset} rows: {described(first)}"


def found_of(hits: Sequence[Sequence[Event]]) -> str:
    """`hits` holds the detections of each fault."""
    only_spikes = sum(0 < len(it) == spikes(it) for it in hits)
    return f"{sum(map(bool, hits))} of {len(hits)} ({only_spikes} by `spike` alone)"


@dataclass
class Details:
    plots: Path | None = None
    lines: list[str] = field(default_factory=list)

    def note(self, line: str) -> None:
        self.lines.append(line)

    def false_alarms(
        self, title: str, listed: Iterable[Event], found: list[Event], end: int
    ) -> None:
        """A line for each of `listed`. `found` is all events of their run, of `end` rows."""
        cleared = {it.id: it for it in found if it.event == "cleared"}
        for event in sorted(listed, key=lambda it: (it.channel, it.detected_index)):
            last = cleared.get(event.id)
            rows = (last.detected_index if last else end) - event.detected_index
            ending = last.reason if last else "never cleared"
            self.note(f"{title}: {described(event)}; stood {rows} rows ({ending})")

    def plot(
        self, name: str, log: Log, found: list[Event], start: int = 0, faults: Sequence[range] = ()
    ) -> None:
        """`start` is the first scored row, and `faults` are the labelled rows."""
        if self.plots:
            from benchmarks.scorecard.plots import draw  # matplotlib is optional.

            draw(self.plots, name.replace("/", "-"), log, found, start, faults)


def labelled_result(
    name: str, log: Log, found: list[Event], faults: list[range], details: Details
) -> list[str]:
    """Two cells: the labelled faults with a detection in them, and the detections outside."""
    detected = detections(found, 0)
    hits = [[it for it in detected if it.detected_index in rows] for rows in faults]
    outside = [it for it in detected if not any(it.detected_index in rows for rows in faults)]
    for rows, inside in zip(faults, hits, strict=True):
        details.note(f"Rows {rows[0]} to {rows[-1]}: {first_of(inside, rows[0])}")
    details.false_alarms("Outside", outside, found, len(log.values))
    details.plot(name, log, found, faults=faults)
    return [found_of(hits), counted(outside)]
