"""How long a channel may be silent.

Gaps are weighted by their length, so the many short ones of a burst or a backlog count for nothing.
The limit is five typical gaps for a regular channel, and grows as it gets less regular.
"""

from typing import Any

import numpy as np

from cpstream.base.arrays import Ints, Records
from cpstream.base.jit import inline, kernel
from cpstream.ingest.gating import is_running

LEAST_SILENCE = 30.0
"""Seconds. Networks and gateways pause for less than this without anything being wrong."""
IF_REPEATING = -1.0
"""As `stale_after`: learned, if it mostly repeats its value and so is not sent on change."""
_GAPS_TO_LEARN = 10
_MEMORY = 64.0
_OUTAGES_TO_LEARN = 3
BURST = 20.0
"""A channel is in a burst once it is so many samples `ahead`."""
_MOST_AHEAD = 64.0
_UNSTAMPED_INTERVAL = 0.01
"""Seconds. Samples without times of their own are measured against this pace."""


@inline
def note_pace(track: Any, waited: float, stamped: bool) -> None:
    """Count the samples by which it has come faster than twice the pace of its own times."""
    interval = track["stride"] if stamped else _UNSTAMPED_INTERVAL
    if interval > 0:
        ahead = track["ahead"] + 1 - 2 * max(waited, 0.0) / interval
        track["ahead"] = min(max(ahead, 0.0), _MOST_AHEAD)


@inline
def _learned_limit(track: Any) -> float:
    if track["gaps"] < _GAPS_TO_LEARN:
        return np.inf
    typical = track["gap_cubes"] / track["gap_squares"]
    usual = track["gap_squares"] / track["gap_sum"]
    return float(max(LEAST_SILENCE, 5.0 * typical + 10.0 * (typical - usual)))


@inline
def deadline(track: Any, since: float) -> float:
    """When the channel's silence becomes a fault, given that we have listened from `since`."""
    if track["stale"] or track["samples"] == 0 or track["live_at"]:
        return np.inf
    if track["stale_after"] == IF_REPEATING and 2 * track["moves"] >= track["samples"]:
        return np.inf
    limit = track["stale_after"] if track["stale_after"] > 0 else _learned_limit(track)
    start = max(track["heard"], since)
    if track["gate"] or track["paused"]:
        start = max(start, track["excused"])
    return float(start + limit)


@inline
def learn_gap(track: Any, gap: float, now: float) -> None:
    if gap < 1e-6:
        return
    if gap > LEAST_SILENCE and gap > _learned_limit(track):
        # An outage does not raise the limit, unless it keeps coming.
        recent = now - track["last_outage"] < 20.0 * gap
        track["outages"] = track["outages"] + 1 if recent else 1
        track["last_outage"] = now
        if track["outages"] < _OUTAGES_TO_LEARN:
            return
    keep = 1.0
    if track["gaps"]:
        keep -= min(1.0, gap * track["gap_sum"] / track["gap_squares"]) / _MEMORY
    track["gap_sum"] = keep * track["gap_sum"] + gap
    track["gap_squares"] = keep * track["gap_squares"] + gap * gap
    track["gap_cubes"] = keep * track["gap_cubes"] + gap * gap * gap
    track["gaps"] = min(track["gaps"] + 1, _GAPS_TO_LEARN)


@kernel
def find_silent(tracks: Records, now: float, since: float, silent: Ints) -> tuple[int, float]:
    """Put the overdue slots in `silent`. Returns their number, and the next deadline."""
    count, soonest = 0, np.inf
    for slot in range(len(tracks)):
        track = tracks[slot]
        if deadline(track, since) < now and track["gate"]:
            # A stopped line may be silent, and gets a full limit to speak once it runs again.
            stopped = not is_running(tracks, track)
            if stopped or track["dormant"]:
                track["excused"] = now
            track["dormant"] = stopped
        due = deadline(track, since)
        if due < now:
            silent[count] = slot
            count += 1
        else:
            soonest = min(soonest, due)
    return count, soonest


@kernel
def deadline_of(tracks: Records, slot: int, since: float) -> float:
    return deadline(tracks[slot], since)
