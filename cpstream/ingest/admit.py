"""The first pass over a batch: order, index, history, update interval and gating tags."""

from typing import NamedTuple

import numpy as np

from cpstream.base.arrays import Flags, Floats, Ints, Records
from cpstream.base.jit import kernel
from cpstream.ingest.downsampling import DOWNSAMPLE_EVERY, downsample
from cpstream.ingest.gating import is_running
from cpstream.ingest.intervals import deadline, find_silent, learn_gap, note_pace
from cpstream.ingest.order import (
    DUPLICATE,
    FILL,
    LATE,
    NEW,
    PIECE,
    SET_BACK,
    STORED,
    classify,
    classify_stored,
    is_run_live,
    note_step,
    release_held,
)
from cpstream.ingest.recent import RING, milliseconds, pack_step
from cpstream.ingest.track import HELD

# What a sample means beside its value.
WITHHELD, REVIVED, RESUMED, REBASELINE, SIGNALLED, CLOCK_SET_BACK = 1, 2, 4, 8, 16, 32
AFTER_GAP = 64
_WAKING = REVIVED | RESUMED | REBASELINE | SIGNALLED | CLOCK_SET_BACK
_GAP = 8.0
"""Usual intervals without a sample, after which anything may have happened."""

BARRIERS = np.dtype(
    [(name, "f8") for name in ("index", "time", "lead", "span", "began", "spacing", "unasked")]
)
"""The checks run ahead of the policy by up to a pass. So whatever changes a channel's checks waits
for a *barrier*: the `index` or `time` at which a pass ends. A sample can set one no nearer than
`lead` samples or `span` seconds ahead, and a pass takes no more than that of the channel."""

# What ends a pass, before the first sample that it does not take.
FULL, SILENCE, BARRIER, LIVE = range(4)
GATHERED, NOT_STORED = 4, 5
"""Or after the sample that completes a piece of stored ones, or shows that they are live."""


class Admitted(NamedTuple):
    """Accepted samples, as parallel arrays."""

    slots: Ints
    indexes: Ints
    times: Floats
    values: Floats
    flags: Flags

    @classmethod
    def empty(cls, size: int) -> "Admitted":
        whole = np.zeros((2, size), np.int64)
        return cls(whole[0], whole[1], np.zeros(size), np.zeros(size), np.zeros(size, np.uint8))

    def part(self, which: slice | Ints) -> "Admitted":
        slots, indexes, times, values, flags = self
        return Admitted(slots[which], indexes[which], times[which], values[which], flags[which])


@kernel
def admit(
    tracks: Records,
    history: Records,
    buckets: Records,
    barriers: Records,
    slots: Ints,
    times: Floats,
    values: Floats,
    verdicts: Flags,
    start: int,
    crossed: bool,
    arrival: float,
    since: float,
    scratch: Ints,
    out_slots: Ints,
    out_indexes: Ints,
    out_times: Floats,
    out_values: Floats,
    out_flags: Flags,
) -> tuple[int, int, int]:
    """Take samples from `start` until the output is full or a channel has reached its lead.

    `verdicts` is 1 for a redelivered sample on entry, or STORED or SET_BACK, and each one's verdict
    on return. `crossed` says that the first sample's barrier has been dealt with: that sample is
    then taken even if something is still due, so that no barrier can stop the stream.
    A NaN `arrival` means a file: every row is taken, its time is its arrival, and the pass also
    ends where a channel has become silent. `scratch` has two zeros for each slot.

    Returns the first position not taken, the number admitted, and what ended the pass.
    """
    from_file = np.isnan(arrival)
    next_deadline = -np.inf if from_file else np.inf
    count, at, ending = 0, start, FULL
    while at < len(slots) and count + HELD <= len(out_slots):
        slot, time, value = slots[at], times[at], values[at]
        if slot < 0:
            verdicts[at] = NEW
            at += 1
            continue
        barrier = barriers[slot]
        own_time = arrival if np.isnan(time) else time
        if not scratch[slot]:
            barrier["began"] = own_time
        elif (
            scratch[slot] + HELD > barrier["lead"] or own_time - barrier["began"] >= barrier["span"]
        ):
            break
        now = time if from_file else arrival
        if now > next_deadline:
            overdue, next_deadline = find_silent(tracks, now, since, scratch[len(tracks) :])
            if overdue:
                ending = SILENCE
                break
        track = tracks[slot]
        if 0 < track["live_at"] <= track["samples"]:
            ending = LIVE
            break
        due = track["samples"] >= barrier["index"] or own_time >= barrier["time"]
        if due and not (track["live_at"] or (crossed and at == start)):
            ending = BARRIER
            break
        track["unsaved"] = 1
        stamped = not np.isnan(time)
        verdict, flagged = NEW, verdicts[at] == STORED
        if verdicts[at] == SET_BACK:
            release_held(tracks, history, buckets, slot)
            verdict, track["held"] = SET_BACK, 1
        elif verdicts[at] == STORED and track["samples"]:
            verdict = classify_stored(tracks, history, slot, time, value)
        elif (
            stamped
            and not from_file
            and track["samples"]
            and (verdicts[at] or time <= track["mark"])
        ):
            again = verdicts[at] != 0
            verdict = classify(tracks, history, buckets, slot, time, value, again, arrival, since)
        verdicts[at] = verdict
        at += 1
        if verdict == FILL:
            track["gathered"] += 1
            if not flagged and is_run_live(track, time, arrival):
                ending = NOT_STORED
                break
            if track["gathered"] >= PIECE:
                ending = GATHERED
                break
        if verdict in (DUPLICATE, LATE, FILL):
            continue
        if verdict == SET_BACK:
            track["outage_times"][:] = 0.0
        elif track["held"]:
            release_held(tracks, history, buckets, slot)
        if stamped and track["source_clock"] and not from_file:
            note_step(track, time, arrival)

        owed = 0  # Samples that were held back, and go first.
        if verdict == SET_BACK:
            owed = int(track["held"]) - 1
        elif time == track["mark"]:
            owed = int(track["repeats"])
        if stamped:
            track["mark"] = time
        else:
            time = arrival
        if track["samples"] and track["heard"] >= since and not track["paused"]:
            waited = now - track["heard"]
            if waited > 0:
                track["pace"] = waited
            stamped_gap = time - track["last_time"] if stamped and track["source_clock"] else 0.0
            learn_gap(track, max(waited, stamped_gap), now)
        note_pace(track, now - track["heard"], stamped)
        track["heard"] = now
        track["source_clock"] = stamped
        track["held"] = track["repeats"] = track["repeating"] = track["run_length"] = 0

        flags = REVIVED if track["stale"] else 0
        if verdict == SET_BACK:
            flags |= CLOCK_SET_BACK
        track["stale"] = 0
        if abs(time - track["last_time"]) > _GAP * barrier["spacing"]:
            flags |= AFTER_GAP
        if track["paused"] and track["paused_until"] < np.inf:
            track["paused"] = time < track["paused_until"] and verdict != SET_BACK
        if track["paused"] or track["live_at"] or (track["gate"] and not is_running(tracks, track)):
            if not track["withholding"]:
                downsample(tracks, history, slot, buckets[slot])
            track["withholding"], track["settle_left"] = 1, track["settle"]
            flags |= WITHHELD
        elif track["gate"] and track["settle_left"] > 0:
            track["settle_left"] -= 1
            flags |= WITHHELD
        else:
            if track["withholding"]:
                downsample(tracks, history, slot, buckets[slot])
                track["withholding"] = 0
                flags |= RESUMED
            if track["trigger"] and track["trigger_moves"] != tracks[track["trigger"] - 1]["moves"]:
                track["trigger_moves"] = tracks[track["trigger"] - 1]["moves"]
                flags |= REBASELINE

        past = history[slot]
        for turn in range(owed + 1):
            when, what = time, value
            if turn < owed and verdict == SET_BACK:
                when, what = track["held_times"][turn], track["held_values"][turn]
            elif turn < owed:
                what = track["last_value"]
            index = track["samples"]
            past["values"][index % RING] = what
            step = milliseconds(when) - milliseconds(track["last_time"])
            past["steps"][index % RING] = pack_step(step)
            if track["has_value"] and what != track["last_value"]:
                track["moves"] += 1
            track["samples"], track["has_value"] = index + 1, 1
            track["last_time"], track["last_value"] = when, what
            if track["samples"] % DOWNSAMPLE_EVERY == 0:
                downsample(tracks, history, slot, buckets[slot])
            out_slots[count], out_indexes[count], out_flags[count] = slot, index, flags
            out_times[count], out_values[count] = when, what
            flags &= WITHHELD
            count += 1
        scratch[slot] += owed + 1
        if from_file:
            next_deadline = min(next_deadline, deadline(track, since))
    for done in range(count):
        scratch[out_slots[done]] = 0
    return at, count, ending


@kernel
def first_due(
    tracks: Records, slots: Ints, indexes: Ints, times: Floats, flags: Flags, start: int
) -> int:
    """The first sample from `start` on before which the engine has something to do."""
    for at in range(start, len(slots)):
        track = tracks[slots[at]]
        if (
            flags[at] & _WAKING
            or indexes[at] >= track["wake_index"]
            or times[at] >= track["wake_time"]
        ):
            return at
    return len(slots)
