"""Recordings with their alarms, a panel for each tag."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.scorecard.logs import Log, alarm_spans, detections
from cpstream.alarms.events import Event

TAGS_PER_IMAGE = 9
KEY = "grey: not scored; green: labelled fault; orange: in alarm; red: detection; blue: spike"


def draw(
    folder: Path, name: str, log: Log, found: list[Event], start: int, faults: Sequence[range]
) -> None:
    for number, first in enumerate(range(0, len(log.names), TAGS_PER_IMAGE), 1):
        tags = log.names[first : first + TAGS_PER_IMAGE]
        figure = Figure(figsize=(16, 0.8 + 1.6 * len(tags)), layout="constrained")
        figure.suptitle(f"{name}, by row ({KEY})", fontsize=10)
        panels = figure.subplots(len(tags), sharex=True, squeeze=False)[:, 0]
        for column, (tag, axes) in enumerate(zip(tags, panels, strict=True), first):
            axes.set_title(tag, loc="left", fontsize=9, pad=2)
            axes.set_xlim(0, len(log.values))
            axes.plot(log.values[:, column], color="0.2", linewidth=0.4)
            axes.axvspan(0, start, color="0.9", linewidth=0)
            for rows in faults:
                axes.axvspan(rows.start, rows.stop, ymax=0.08, color="tab:green")
            _mark_alarms(axes, [it for it in found if it.channel == tag], len(log.values))
        figure.savefig(folder / f"{name}-{number}.png", dpi=100)


def _mark_alarms(axes: Axes, found: list[Event], length: int) -> None:
    for _, rows in alarm_spans(found, length):
        axes.axvspan(rows.start, rows.stop, color="tab:orange", alpha=0.3, linewidth=0)
    top = axes.get_xaxis_transform()
    for event in detections(found, 0):
        row, colour = event.detected_index, "tab:blue" if event.change == "spike" else "tab:red"
        axes.axvline(row, color=colour, linewidth=0.7)
        axes.text(
            row, 0.98, event.change, color=colour, size=7, rotation=90, va="top", transform=top
        )
