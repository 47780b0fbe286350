"""A monitor's channels, as the API, the page and the metrics show them."""

import numpy as np

from cpstream.alarms import dismissals
from cpstream.alarms.events import Alarm, finite_or_none
from cpstream.base.arrays import Floats
from cpstream.checks.spike_rate import SpikeRate
from cpstream.config.channels import Rules
from cpstream.engine import display
from cpstream.engine.monitor import Monitor
from cpstream.expect.neighbours import implied
from cpstream.ingest.recent import WINDOW
from cpstream.state.channel import Channel, Dismissal
from cpstream.status.backend import ChannelRow, ChannelState, Detail, Trace
from cpstream.status.history import history

_SHOWN = ["samples", "last_value", "last_time", "has_value", "source_clock"]


class ChannelViews:
    def __init__(self, monitor: Monitor) -> None:
        self._book = monitor.book
        self._channels = monitor.engine.channels
        self._names: tuple[int, list[str]] = (-1, [])

    @property
    def rules(self) -> Rules:
        return self._channels.rules

    def __contains__(self, name: str) -> bool:
        return name in self._channels.slots

    def names(self) -> list[str]:
        if self._names[0] != self._channels.version:
            self._names = (self._channels.version, sorted(self._channels.slots))
        return self._names[1]

    def states(self, names: list[str]) -> list[ChannelState]:
        channels = [self._channels.by_name[name] for name in names]
        return self._states(channels, display.read(self._channels, channels).learning)

    def rows(self, names: list[str]) -> list[ChannelRow]:
        channels = [self._channels.by_name[name] for name in names]
        readouts = np.array(display.read(self._channels, channels))
        slots = [channel.slot for channel in channels]
        tracks = zip(
            *(self._channels.tracks.rows[it][slots].tolist() for it in _SHOWN), strict=True
        )
        states = self._states(channels, readouts[0])
        rows = []
        for channel, state, track, readout in zip(
            channels, states, tracks, readouts[1:].T.tolist(), strict=True
        ):
            samples, value, time, has_value, source_clock = track
            baseline, noise, evidence, threshold = map(finite_or_none, readout)
            forecast = channel.memory.forecast
            rows.append(
                ChannelRow(
                    channel.name,
                    channel.profile.kind,
                    state,
                    samples,
                    value if has_value else None,
                    time if samples else None,
                    "source" if source_clock else "arrival",
                    channel.memory.hint.unit,
                    baseline,
                    noise,
                    evidence,
                    threshold,
                    None if forecast is None else forecast * 3600 / channel.memory.spacing,
                )
            )
        return rows

    def trace(self, name: str, samples: int) -> Trace | None:
        if name not in self._channels.slots:
            return None
        channel = self._channels.by_name[name]
        stop = self._channels.samples(channel)
        start = max(stop - min(max(samples, 0), WINDOW), 0)
        times, watched = self._channels.readings(channel, start, stop)
        memory = channel.memory
        shown = [finite_or_none(value) for value in watched.tolist()]
        return Trace(start, times.tolist(), shown, memory.refit_model, memory.segments)

    def detail(self, name: str, trace: Trace) -> Detail:
        channel = self._channels.by_name[name]
        times, values = np.array(trace.times), np.array(trace.values, np.float64)
        edges = display.band(self._channels, channel, times, values)
        low, high = ([finite_or_none(it) for it in edge.tolist()] for edge in edges)
        memory = channel.memory
        every = memory.budget * memory.spacing if channel.profile.is_measured else None
        dismissed = [_dismissed(channel, it) for it in memory.dismissals]
        related = implied.neighbours_of(self._channels.neighbours, channel)
        learned, spikes = display.learned(self._channels, channel), self._channels.stages[SpikeRate]
        return Detail(low, high, learned, every, dismissed, related, spikes.counted(channel))

    def history(self, name: str, start: float, stop: float, most: int) -> Floats:
        return history(self._channels, self._channels.by_name[name], start, stop, most)

    def false_alarms_a_day(self) -> float:
        spending = (it.memory for it in self._channels.by_name.values() if it.profile.is_measured)
        return sum(86400 / (it.budget * it.spacing) for it in spending)

    def _states(self, channels: list[Channel], learning: np.ndarray) -> list[ChannelState]:
        tracks, slots = self._channels.tracks.rows, [channel.slot for channel in channels]
        idle = (tracks["withholding"][slots] != 0) & (tracks["gate"][slots] != 0)
        young = learning > 0
        quiet = np.where(idle, "idle", np.where(young, "learning", "normal"))
        quiet = np.where(tracks["paused_until"][slots] == np.inf, "maintenance", quiet)
        alarmed = self._book.by_channel
        return [
            self._alarmed(it.name) if it.name in alarmed and state != "maintenance" else state
            for it, state in zip(channels, quiet.tolist(), strict=True)
        ]

    def _alarmed(self, name: str) -> ChannelState:
        alarms = (self._book.active[id] for id in self._book.by_channel[name].values())
        changes = {alarm.latest.change for alarm in alarms if alarm.state != "shelved"}
        return "stale" if "stale" in changes else "alarm" if changes else "shelved"


def _dismissed(channel: Channel, dismissal: Dismissal) -> dict[str, object]:
    condition = channel.memory.conditions.get(dismissal.change)
    return Alarm.model_validate_json(dismissal.alarm).listed() | {
        "held_for": dismissals.LONGER * dismissal.lasted,
        "covers": dismissals.covered_values(dismissal),
        "holding": bool(condition and condition.state == "suppressed"),
    }
