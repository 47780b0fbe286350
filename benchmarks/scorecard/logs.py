"""Whole files through the engine, and what came of them. The tests use this too."""

import csv
import gzip
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cpstream.alarms.events import Event
from cpstream.base.arrays import Floats
from cpstream.base.drops import Drops
from cpstream.config.channels import Rules
from cpstream.offline.files.chunks import Chunk
from cpstream.offline.replay import Replay


class Log(NamedTuple):
    names: list[str]
    values: Floats
    times: Floats | None


def read(*paths: Path) -> Log:
    rows = []
    for path in paths:
        with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as text:
            header, *more = csv.reader(text)
        rows += [[cell or "nan" for cell in row] for row in more]
    if header[0] != "time":
        return Log(header, np.array(rows, float), None)
    times = np.array([row[0].rstrip("Z") for row in rows], "datetime64[s]").astype(float)
    return Log(header[1:], np.array([row[1:] for row in rows], float), times)


def events(log: Log, **settings: object) -> list[Event]:
    length, width = log.values.shape
    present = np.isfinite(log.values.ravel())
    rows = np.repeat(np.arange(length), width)[present]
    times = None if log.times is None else log.times[rows]
    columns = np.tile(np.arange(width), length)[present]
    chunk = Chunk(log.names, columns, rows, times, log.values.ravel()[present], frozenset())
    return Replay(Rules.model_validate({"defaults": settings}), Drops()).feed(chunk)


def detections(found: Iterable[Event], start: int) -> list[Event]:
    new = (it for it in found if it.event == "raised" or it.reason == "further_change")
    return [it for it in new if it.detected_index >= start]


def in_alarm(found: Iterable[Event], length: int) -> Floats:
    """How many alarms stand at each row."""
    steps = np.zeros(length)
    for event in found:
        steps[event.detected_index] += (event.event == "raised") - (event.event == "cleared")
    return steps.cumsum()


def alarm_spans(found: list[Event], length: int) -> list[tuple[Event, range]]:
    """Each alarm's `raised` event, and the rows for which it stood: one at least."""
    ends = {it.id: it.detected_index for it in found if it.event == "cleared"}
    return [
        (it, range(it.detected_index, max(ends.get(it.id, length), it.detected_index + 1)))
        for it in found
        if it.event == "raised"
    ]
