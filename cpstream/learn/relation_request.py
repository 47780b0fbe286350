"""What a fit of relations is given: which channels of a long line, and their pasts side by side."""

from collections.abc import Iterator

import numpy as np

from cpstream.base.arrays import Floats
from cpstream.expect.neighbours import grouping
from cpstream.expect.neighbours.relation import Survey, Tag
from cpstream.ingest.buckets import Tier, tiers
from cpstream.ingest.gating import related_to
from cpstream.ingest.history import History
from cpstream.ingest.recent import WINDOW
from cpstream.state.channel import Channel

_MOST_CELLS = 160
"""Of each width, so that a job fits in one message of a cluster."""
_SKETCH = 64

_Cells = tuple[float, Floats]


def plan(channels: History, line: list[Channel]) -> Iterator[list[str]]:
    """Those that are related already stay together, and then those that move alike."""
    places = {it.name: at for at, it in enumerate(line)}
    pairs = [
        (at, places[name])
        for at, it in enumerate(line)
        for name in (*it.memory.related.names, *(related_to(it.name, it.profile.settings) or ()))
        if name in places
    ]
    tracks = channels.tracks.rows[[it.slot for it in line]][["samples", "last_time"]]
    spacing = float(np.median([it.memory.spacing for it in line]))
    span = spacing * min(float(np.median(tracks["samples"])), WINDOW)
    edges = np.median(tracks["last_time"]) + np.linspace(-span, 0, _SKETCH + 1)
    sketches = np.array([_sketch(channels, it, edges) for it in line])
    for group in grouping.groups(len(line), [*pairs, *grouping.alike(sketches)]):
        yield [line[at].name for at in sorted(group)]


def _sketch(channels: History, channel: Channel, edges: Floats) -> Floats:
    """Its moves from each stretch of time to the next."""
    times, values = _recent(channels, channel)
    if len(times) < 2:
        return np.zeros(len(edges) - 2)
    values = np.clip(values, -1e30, 1e30)
    sums = np.cumsum((values[1:] - values[-1]) * np.diff(times))
    return np.asarray(np.diff(np.interp(edges, times[1:], sums), 2))


def _recent(channels: History, channel: Channel) -> tuple[Floats, Floats]:
    stop = channels.samples(channel)
    start = max(stop - WINDOW, channel.memory.floor, channel.memory.related.born)
    return channels.recall(channel, min(start, stop), stop)


def gather(channels: History, group: list[Channel], guests: list[str]) -> Survey:
    """The cells are the buckets of a channel with the group's usual pace."""
    typical = sorted(group, key=lambda it: it.memory.spacing)[len(group) // 2]
    latest = float(channels.tracks.rows["last_time"][typical.slot])
    oldest = _recent(channels, typical)[0].min(initial=latest)
    cells = _cells(tiers(channels.long_history(typical)), oldest)
    tags = [_tag(channels, it, latest, cells, wanted=it.name not in guests) for it in group]
    middles = [(starts + width / 2).tolist() for width, starts in cells]
    return Survey(tags, latest, [width for width, _ in cells], middles)


def _tag(
    channels: History, channel: Channel, latest: float, cells: list[_Cells], *, wanted: bool
) -> Tag:
    profile, memory = channel.profile, channel.memory
    (times, values), history = _recent(channels, channel), tiers(channels.long_history(channel))
    origin = float(np.sort(values)[len(values) // 2]) if len(values) else 0.0
    for began, ended in memory.related.spells:
        values[(times >= began) & (times <= ended)] = np.nan
    parts = [_in_cells(channel, history, *it) for it in cells]
    means, ranges = np.hstack([np.zeros((2, 0)), *parts])
    return Tag(
        channel.name,
        origin,
        memory.spacing,
        profile.on_change or profile.kind == "discrete",
        _packed(times, latest),
        _packed(values, origin),
        _packed(means, origin),
        _packed(ranges, 0.0),
        wanted,
        related_to(channel.name, profile.settings) if profile.reports("relation") else [],
    )


def _packed(values: Floats, origin: float) -> bytes:
    with np.errstate(over="ignore"):
        return (values - origin).astype("<f4").tobytes()


def _cells(history: list[Tier], until: float) -> list[_Cells]:
    """Each width, and the starts of its buckets from before the narrower ones begin."""
    cells = []
    for series in history:
        starts = series.times[series.times + series.width <= until][-_MOST_CELLS:]
        if len(starts):
            cells.append((series.width, starts))
            until = starts[0]
    return cells


def _in_cells(channel: Channel, history: list[Tier], width: float, starts: Floats) -> Floats:
    """Its mean and range in each cell. A mean of changes alone is no mean over time."""
    found = np.full((2, len(starts)), np.nan)
    series = next((it for it in reversed(history) if width % it.width == 0), None)
    if series is None or channel.profile.on_change:
        return found
    cell = np.maximum(starts.searchsorted(series.times, "right") - 1, 0)
    inside = (series.times >= starts[cell]) & (series.times < starts[cell] + width)
    inside &= series.counts > 0
    cell, series = cell[inside], series.part(inside)
    counts = np.bincount(cell, series.counts, len(starts))
    known = counts >= max(0.75 * np.median(counts[cell]), 1) if len(cell) else counts > 0
    for began, ended in channel.memory.related.spells:
        known &= (starts + width < began) | (starts > ended)
    found[0, known] = (
        np.bincount(cell, series.counts * series.means, len(starts))[known] / counts[known]
    )
    found[1, known] = np.bincount(cell, series.greatest - series.least, len(starts))[known]
    return found
