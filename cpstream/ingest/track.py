"""The record that the engine keeps of every channel, whatever its kind."""

import numpy as np

HELD = 8
"""Late samples in a row that show a clock was set back."""

GAPS = 4
"""Outages that are remembered, since stored samples may yet fill them."""

TRACK = np.dtype(
    [
        ("samples", "i8"),  # Accepted so far, and so the index of the next one.
        ("last_value", "f8"),
        ("last_time", "f8"),
        ("moves", "i8"),  # How often the value has changed.
        ("has_value", "u1"),
        ("source_clock", "u1"),
        ("unsaved", "u1"),
        ("stale", "u1"),
        # Order
        ("coarse_clock", "u1"),  # The source gives several readings one time.
        ("repeating", "u1"),  # In a run of samples that were seen before.
        ("repeats", "u1"),  # Copies of the last reading that may yet prove to be readings.
        ("held", "u1"),
        ("mark", "f8"),  # The latest source time.
        ("stride", "f8"),  # Its usual step.
        ("run_length", "i4"),  # Samples within a gap since the last live one.
        ("ahead", "f4"),  # Samples by which it has outrun its own pace; see `note_pace`.
        # Update interval
        ("heard", "f8"),
        ("pace", "f8"),
        ("gap_sum", "f8"),
        ("gap_squares", "f8"),
        ("gap_cubes", "f8"),
        ("gaps", "i4"),
        ("outages", "i4"),
        ("stale_after", "f8"),  # 0: by its update interval. Infinite: never.
        # When the engine must next look at the channel
        ("wake_index", "i8"),
        ("wake_time", "f8"),
        ("live_at", "i8"),  # It has learned from a file, and is tested from this index; else 0.
        # Gating tags. A slot is stored plus one, so that zero is none.
        ("gate", "i4"),
        ("trigger", "i4"),
        # Seldom read
        ("trigger_moves", "i8"),
        ("gate_low", "f8"),
        ("gate_high", "f8"),
        ("gate_inverted", "u1"),
        ("withholding", "u1"),
        ("dormant", "u1"),
        ("paused", "u1"),  # For maintenance, until a sample comes whose time is at least
        ("paused_until", "f8"),  # this; which is infinite while the maintenance lasts.
        ("settle", "i8"),
        ("settle_left", "i8"),
        ("excused", "f8"),
        ("last_outage", "f8"),
        ("matched", "i8"),  # One past the sample that a redelivery last matched,
        ("matched_since", "f8"),  # on the connection made at this time.
        ("run_arrival", "f8"),  # Of the first sample of that run,
        ("run_time", "f8"),  # and its own time.
        ("outage_times", "f8", (GAPS, 2)),  # Of the samples on either side.
        ("stray", "f8"),  # A time that leapt ahead when our clock did not, and may be wrong.
        ("gathered", "i8"),  # Stored samples that wait to be tested,
        ("fill_due", "f8"),  # and by when; 0 if no gap is being filled.
        ("held_arrival", "f8"),
        ("held_times", "f8", HELD),
        ("held_values", "f8", HELD),
    ],
    align=True,
)
ADDED = {
    **dict.fromkeys(("paused", "paused_until", "live_at", "stride", "outage_times", "stray"), 0),
    **dict.fromkeys(("run_arrival", "run_time", "gathered", "fill_due", "run_length", "ahead"), 0),
}
"""What the fields that earlier releases lacked start from."""
