"""`replay --plot`: each channel's signal, what was expected of it, changes and alarms."""

import dataclasses
import textwrap
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from cpstream.alarms.events import Event
from cpstream.base.arrays import Floats
from cpstream.engine import display
from cpstream.ingest.downsampling import to_rates
from cpstream.ingest.recent import WINDOW
from cpstream.offline.files.chunks import Chunk
from cpstream.offline.plots.sheet import Sheet, as_dates, style_axes
from cpstream.offline.replay import Replay

_MOST_POINTS = 12_000
_MOST_CHANNELS = 60
_OUTAGE = 50  # Samples missed.
_TITLE = 90  # Letters in a line.
_COLOURS = {"level": "#d95f02", "rate": "#d95f02", "spread": "#7570b3", "stuck": "#e7298a"}
_COLOURS |= {"routine": "#c0a000", "relation": "#d7301f", "spike": "#386cb0"}
_OTHER = "#1b9e77"
_CONTEXT = 32
"""Samples that a counter's first rate, or a routine's band, needs before it."""


class _Series:
    """Points (row, time, value, ...). Past a bound, only the extremes of each stretch are kept."""

    def __init__(self) -> None:
        self._parts: list[Floats] = []
        self._count = 0

    def add(self, points: Floats) -> None:
        self._parts.append(points)
        self._count += len(points)
        if self._count > 2 * _MOST_POINTS:
            points = self.points()
            rows = points[:, 0] - points[0, 0]
            stretch = (rows * (_MOST_POINTS / 2 / (rows[-1] + 1))).astype(np.int64)
            order = np.lexsort((points[:, 2], stretch))
            edges = np.flatnonzero(np.diff(stretch[order], prepend=-1))
            kept = np.unique(order[np.concatenate([edges, edges - 1])])
            self._parts, self._count = [points[kept]], len(kept)

    def points(self) -> Floats:
        return np.concatenate(self._parts)


def _with_breaks(points: Floats) -> Floats:
    """So that no line or band is drawn across an outage."""
    rows, seconds = np.diff(points[:, :2], axis=0).T
    usual = np.median(seconds / np.maximum(rows, 1)) if len(rows) else 0.0
    after = np.flatnonzero((usual > 0) & (seconds > (rows + _OUTAGE) * usual))
    breaks = points[after]
    breaks[:, 2:] = np.nan
    return np.insert(points, after + 1, breaks, axis=0)


class ReplayPlot:
    """Feeds a replay in small pieces, noting what is expected in between."""

    def __init__(self, replay: Replay, path: Path) -> None:
        self._sheet = Sheet(path)
        self._replay = replay
        self._signals: dict[str, _Series] = defaultdict(_Series)
        self._baselines: dict[str, _Series] = defaultdict(_Series)
        self._events: dict[str, list[Event]] = defaultdict(list)
        self._timed = False

    def feed(self, chunk: Chunk) -> list[Event]:
        self._timed = chunk.times is not None
        events, start = [], 0
        while start < len(chunk.rows):
            rows_at_once = min(4 + int(chunk.rows[start]) // 300, 600)
            piece = slice(start, start + rows_at_once * len(chunk.names))
            part = dataclasses.replace(
                chunk,
                channel=chunk.channel[piece],
                rows=chunk.rows[piece],
                times=None if chunk.times is None else chunk.times[piece],
                values=chunk.values[piece],
            )
            events += self._replay.feed(part)
            self._note(part)
            start = piece.stop
        for event in events:
            self._events[event.channel].append(event)
        return events

    def save(self) -> str | None:
        """Returns a note for the user if some channels were left out."""
        names = list(self._signals)
        alarmed_first = sorted(names, key=lambda name: not self._events[name])
        shown = sorted(alarmed_first[:_MOST_CHANNELS], key=names.index)
        across = 1 if len(shown) <= 10 else 2 if len(shown) <= 24 else 3
        down = max(-(-len(shown) // across), 1)
        self._sheet.figure.set_size_inches(7 + 5 * across, 1 + (3 if down == 1 else 1.7) * down)
        for at, name in enumerate(shown):
            axes = self._sheet.figure.add_subplot(down, across, at + 1)
            self._draw(axes, name)
        self._sheet.save()
        if len(shown) < len(names):
            return f"The plot shows {len(shown)} of {len(names)} channels; choose with --column."
        return None

    def _note(self, part: Chunk) -> None:
        channels = self._replay.engine.channels
        times = part.rows if part.times is None else part.times
        for at in np.unique(part.channel).tolist():
            if (channel := channels.by_name.get(part.names[at])) is None:
                continue
            its = part.channel == at
            points = np.column_stack([part.rows[its], times[its], part.values[its]])
            when, seen = points[:, 1], points[:, 2]
            if len(points) + _CONTEXT <= WINDOW:
                stop = channels.samples(channel)
                when, seen = channels.recall(channel, max(stop - len(points) - _CONTEXT, 0), stop)
            if channel.profile.kind == "counter":
                to_rates(when := when.copy(), seen := seen.copy(), channel.memory.spacing)
            drawn = np.column_stack(
                [seen, *display.band(channels, channel, when.copy(), seen.copy())]
            )
            self._signals[channel.name].add(np.hstack([points[:, :2], drawn[-len(points) :]]))
            baseline = np.nan
            if not display.learned_and_related(channels, channel):
                baseline = display.read(channels, [channel]).baseline[0]
            self._baselines[channel.name].add(np.array([[*points[-1, :2], baseline]]))

    def _draw(self, axes: Any, name: str) -> None:
        signal, baseline = self._signals[name].points(), self._baselines[name].points()

        def x(places: Any) -> Any:
            return as_dates(places) if self._timed else places

        def at_row(row: int) -> Any:
            return x(np.interp([row], signal[:, 0], signal[:, 1]))[0]

        signal = _with_breaks(signal)
        axes.plot(x(signal[:, 1]), signal[:, 2], color="#5f6670", linewidth=0.6, label="signal")
        least, greatest = axes.get_ylim()
        room = (greatest - least) / 8  # A young channel's band is wide, and must not hide the rest.
        edges = signal[:, 3:5]
        open_side = np.isnan(edges) & ~np.isnan(edges[:, ::-1])  # As under `direction`.
        band = x(signal[:, 1]), *np.where(open_side, [least - room, greatest + room], edges).T
        axes.fill_between(*band, color="#4f9be0", alpha=0.35, lw=0, label="expected", zorder=1.5)
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, least - room), min(high, greatest + room))
        axes.plot(
            x(baseline[:, 1]), baseline[:, 2], color="#14407a", linewidth=1.2, label="baseline"
        )
        events = self._events[name]
        ends = {it.id: it.detected_index for it in events if it.event == "cleared"}
        for event in events:
            colour = _COLOURS.get(event.change, _OTHER)
            if event.event == "raised":
                span = at_row(event.detected_index), at_row(ends.get(event.id, int(signal[-1, 0])))
                axes.axvspan(*span, color=colour, alpha=0.14, lw=0, label=f"{event.change} alarm")
            if event.event == "raised" or event.reason == "further_change":
                began = at_row(event.changed_index)
                axes.axvline(began, color=colour, lw=1, ls="--", label=f"{event.change} change")
        channels = self._replay.engine.channels
        learned = "; ".join(display.learned_and_related(channels, channels.by_name[name]))
        title = f"{name}: {learned}" if learned else name
        axes.set_title(textwrap.fill(title, _TITLE), loc="left", fontsize=10, parse_math=False)
        style_axes(axes, dated=self._timed)
