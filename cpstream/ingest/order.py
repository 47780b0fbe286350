"""Which samples are new, going by their source's time. docs/operations.md states the rules."""

from typing import Any

import numpy as np

from cpstream.base.arrays import Records
from cpstream.base.jit import inline, kernel
from cpstream.ingest.downsampling import downsample_late
from cpstream.ingest.recent import RING, milliseconds, unpack_step
from cpstream.ingest.track import GAPS, HELD

NEW, DUPLICATE, LATE, SET_BACK, FILL = range(5)
STORED = 2
"""Marks a sample, before it is classified, that its source kept during an outage."""

GAP = 5.0
"""So many usual steps without a sample are an outage."""
PIECE = 512
"""The most stored samples of one channel that wait to be tested."""

_REPEATS_OF_A_COARSE_CLOCK = 5
_STRIDE_MEMORY = 16
SAMPLES_AT_PACE = 3
"""So many late samples that arrive at the pace of their times show a clock that was set back."""
_SECONDS_AT_PACE_IN_GAP = 3.0
"""Within a gap they must also keep that pace for so long, since stored ones come there too."""


@inline
def note_step(track: Any, time: float, arrival: float) -> None:
    """Before the mark moves on to `time`. A new outage replaces the one that is least likely to be
    filled, being the shortest for its age."""
    step, stride, gaps = time - track["mark"], track["stride"], track["outage_times"]
    if step <= 0:
        return
    track["stride"] += (min(step, GAP * stride) - stride) / _STRIDE_MEMORY if stride else step
    if step > GAP * stride > 0:
        least, its_weight = 0, np.inf
        for at in range(GAPS):
            weight = (gaps[at, 1] - gaps[at, 0]) / (abs(time - gaps[at, 1]) + step)
            if weight < its_weight:
                least, its_weight = at, weight
        gaps[least, 0], gaps[least, 1] = track["mark"], time
        unseen = arrival - track["heard"] < step / 2 < abs(time - arrival)  # By our own clock.
        if unseen and not 0 < time - track["stray"] <= GAP * stride:  # The next bears it out.
            track["stray"] = time


@inline
def _fills_a_gap(track: Any, time: float, arrival: float) -> bool:
    gaps, inside = track["outage_times"], False
    for at in range(GAPS):
        stray = gaps[at, 1] == track["mark"] == track["stray"]
        inside |= gaps[at, 0] < time < gaps[at, 1] and not stray
    if inside:
        if not track["run_length"]:
            track["run_arrival"], track["run_time"] = arrival, time
        track["run_length"] += 1
    return inside


@inline
def is_run_live(track: Any, time: float, arrival: float) -> bool:
    """Whether the samples within a gap since the last live one, of which this is the latest, have
    come at the pace of their own times. Stored ones come faster, or among live ones."""
    waited = arrival - track["run_arrival"]
    long_enough = track["run_length"] >= SAMPLES_AT_PACE and waited >= _SECONDS_AT_PACE_IN_GAP
    return bool(long_enough and waited / 1.5 <= time - track["run_time"] <= waited * 1.5)


@kernel
def release_held(tracks: Records, history: Records, buckets: Records, slot: int) -> None:
    """They were late after all, and no sign of a clock that was set back."""
    track = tracks[slot]
    for at in range(track["held"]):
        time, value = track["held_times"][at], track["held_values"][at]
        downsample_late(tracks, history, slot, buckets[slot], time, value)
    track["held"] = 0


@kernel
def _find(tracks: Records, history: Records, slot: int, time: float, value: float, low: Any) -> int:
    """The first index from `low` on that had this time and value, or -1."""
    track, past = tracks[slot], history[slot]
    found = -1
    behind = milliseconds(track["last_time"]) - milliseconds(time)
    for index in range(track["samples"] - 1, max(int(low), track["samples"] - RING) - 1, -1):
        if behind == 0 and past["values"][index % RING] == value:
            found = index
        behind -= unpack_step(past["steps"][index % RING])
    return found


@kernel
def classify_stored(tracks: Records, history: Records, slot: int, time: float, value: float) -> int:
    """However many come, they are no sign that a clock was set back, nor that a source lives."""
    if time > tracks[slot]["mark"] and not tracks[slot]["stale"]:
        return NEW
    return DUPLICATE if _find(tracks, history, slot, time, value, np.int64(0)) >= 0 else FILL


@kernel
def classify(
    tracks: Records,
    history: Records,
    buckets: Records,
    slot: int,
    time: float,
    value: float,
    redelivered: bool,
    arrival: float,
    since: float,
) -> int:
    """Classify a sample that is marked as redelivered, or is no later than the channel's mark.

    After NEW, the track's `repeats` are owed too if the clock is coarse. After SET_BACK, the
    samples to take are the held ones, of which this is the last.
    """
    track = tracks[slot]
    if time == track["mark"]:
        if not track["coarse_clock"]:
            if value != track["last_value"]:
                track["coarse_clock"] = 1
                return NEW
            if redelivered or track["repeating"]:
                return DUPLICATE
            if track["repeats"] + 1 == _REPEATS_OF_A_COARSE_CLOCK:
                track["coarse_clock"] = 1
                return NEW
            track["repeats"] += 1
            return DUPLICATE
        if not (redelivered or track["repeating"]):
            return NEW
        # Equal readings under one time differ only by their order, so each matches at most once.
        low = track["matched"] if track["matched_since"] == since else 0
        found = _find(tracks, history, slot, time, value, low)
        track["matched"] = found + 1 if found >= 0 else track["samples"] + 1
        track["matched_since"] = since
        return DUPLICATE if found >= 0 else NEW

    if _find(tracks, history, slot, time, value, np.int64(0)) >= 0:
        track["repeating"] = 1
        track["matched"] = 0
        return DUPLICATE
    if time > track["mark"]:
        return NEW
    if _fills_a_gap(track, time, arrival):
        track["heard"] = arrival  # Its source lives, and is busy.
        return FILL
    held = int(track["held"])
    for at in range(held):
        if redelivered and track["held_times"][at] == time and track["held_values"][at] == value:
            return DUPLICATE
    if redelivered and track["samples"] > RING:
        return DUPLICATE  # The broker's window can reach further back than the history.
    if held and time < track["held_times"][held - 1]:
        release_held(tracks, history, buckets, slot)
        held = 0
    if held == 0:
        track["held_arrival"] = arrival
    track["held_times"][held] = time
    track["held_values"][held] = value
    track["held"] = held + 1
    waited = arrival - track["held_arrival"]
    keeps_pace = held + 1 >= SAMPLES_AT_PACE and waited >= max(
        1.0, 0.5 * (time - track["held_times"][0])
    )
    return SET_BACK if keeps_pace or held + 1 == HELD else LATE
