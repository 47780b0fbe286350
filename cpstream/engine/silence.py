"""Channels that have stopped sending: which are stale, and whose timers have run out meanwhile."""

import math

import numpy as np

from cpstream.alarms.finding import Place
from cpstream.alarms.policy import Policy
from cpstream.base.arrays import Ints
from cpstream.base.drops import Drops
from cpstream.engine.channels import Channels
from cpstream.ingest.intervals import deadline_of, find_silent
from cpstream.state.channel import Channel
from cpstream.state.evidence import Evidence

_LEAST_QUIET = 2.0
_CHANNELS_OF_A_LOGGER = 5


class Silence:
    def __init__(self, channels: Channels, policy: Policy, drops: Drops) -> None:
        self._channels, self._policy, self._drops = channels, policy, drops
        self._scratch: Ints = np.zeros(0, np.int64)

    def scratch(self) -> Ints:
        """Two numbers for each slot, for `admit`; the second half is for `find_silent`."""
        if len(self._scratch) != 2 * len(self._channels.tracks.rows):
            self._scratch = np.zeros(2 * len(self._channels.tracks.rows), np.int64)
        return self._scratch

    def stale(self, now: float, since: float) -> list[int]:
        """Slots whose silence has become a fault."""
        tracks = self._channels.tracks.rows
        slots = self.scratch()[len(tracks) :]
        count, _ = find_silent(tracks, now, since, slots)
        return [int(slot) for slot in slots[:count]]

    def overdue(self, now: float, since: float) -> list[int]:
        """Slots of quiet channels with a timer that has run out, or a confirmation to ask for."""
        tracks, barriers = self._channels.tracks.rows, self._channels.barriers.rows
        unasked, due = barriers["unasked"] > 0, np.minimum(tracks["wake_time"], barriers["time"])
        slots = np.flatnonzero((tracks["samples"] > 0) & (unasked | (due < np.inf)))
        heard = tracks["heard"][slots]
        stopped = unasked[slots] & (now - heard >= 3 * tracks["pace"][slots])
        run_out = tracks["last_time"][slots] + now - heard >= due[slots]
        quiet = now - np.maximum(heard, since) >= _LEAST_QUIET
        return [int(slot) for slot in slots[quiet & (stopped | run_out)]]

    def clock(self, channel: Channel, now: float) -> float:
        """What the channel's own clock shows, when ours shows `now`."""
        track = self._channels.tracks.rows[channel.slot]
        return float(track["last_time"] + now - track["heard"])

    def report(self, channel: Channel, at: float) -> None:
        track = self._channels.tracks.rows[channel.slot]
        if track["samples"] and not track["stale"]:
            track["stale"] = track["unsaved"] = 1
            self._tell(channel, at)

    def excuse(self, channel: Channel, at: float, since: float) -> None:
        """Its source lives after all, so it is stale only if it has been silent for too long."""
        tracks = self._channels.tracks.rows
        track = tracks[channel.slot]
        if track["stale"]:
            track["stale"], track["unsaved"] = 0, 1
            track["stale"] = deadline_of(tracks, channel.slot, since) < at
            self._tell(channel, at)

    def resume(self, channel: Channel, at: float) -> None:
        """After maintenance, a channel that has a limit gets all of it again to speak."""
        tracks = self._channels.tracks.rows
        track = tracks[channel.slot]
        if track["stale"] and not channel.has_alarm("stale"):
            track["stale"] = 0
            track["stale"] = deadline_of(tracks, channel.slot, at) == math.inf
        self._tell(channel, at)

    def _tell(self, channel: Channel, at: float) -> None:
        """Give the policy what the channel's track shows."""
        track = self._channels.tracks.rows[channel.slot]
        last = Place(int(track["samples"]) - 1, float(track["last_time"]))
        self._channels.neighbours.progress.rows["silent"][channel.slot] = track["stale"]
        self._policy.weigh(
            channel, Evidence("stale", "silence", bool(track["stale"]), "rhythm"), last, at
        )

    def report_in_file(self, now: float, since: float) -> float:
        """Report who is stale by a row's time, and return since when the file has been listening.

        A gap in all of a wide file is its logger's, as a lost broker is, and not each sensor's.
        """
        tracks = self._channels.tracks.rows
        due = sorted((deadline_of(tracks, slot, since), slot) for slot in self.stale(now, since))
        gap = now - tracks["heard"].max(initial=-math.inf, where=tracks["samples"] > 0)
        explained = sum(at - max(tracks["heard"][slot], since) < gap for at, slot in due)
        if explained >= _CHANNELS_OF_A_LOGGER:
            self._drops.add("gap_in_file", "", f"{gap:,.0f} s with no row, which raises no alarm")
            return now
        for at, slot in due:
            self.report(self._channels.by_slot[slot], at)
        return since
