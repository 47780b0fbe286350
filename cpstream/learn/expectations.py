"""When a channel's expectations are fitted, and what the fit is given."""

import math

from msgspec import msgpack

from cpstream.alarms.finding import Place
from cpstream.expect.expectation import FitRequest
from cpstream.ingest.history import History
from cpstream.ingest.recent import LEAD, WINDOW
from cpstream.models.job import RefitJob
from cpstream.state.channel import Channel

MODEL = "routine"
"""What this fit is called among the refits."""
_GROWTH = 3
"""A channel is fitted again when it has grown by one part in so many;"""
_LONGEST_WAIT, _LONGEST_WAIT_ONCE_FITTED, _LONGEST_WAIT_SECONDS = 65_536, 1024, 3600.0
"""or after so many samples, and once it has an expectation, after those samples and seconds."""


def due_at(channel: Channel) -> float:
    profile = channel.profile
    wanted = profile.learns or (profile.is_measured and profile.settings.period)
    return channel.memory.fits.due_at if wanted else math.inf


def schedule(channel: Channel, now: Place) -> None:
    memory, longest = channel.memory, float(_LONGEST_WAIT)
    if memory.fits.fitted:
        longest = max(_LONGEST_WAIT_ONCE_FITTED, _LONGEST_WAIT_SECONDS / memory.spacing)
    elif period := channel.profile.settings.period:
        longest = max(period / memory.spacing / 4, LEAD)
    known = min(now.index, (now.time - memory.fits.since) / memory.spacing)
    memory.fits.due_at = now.index + 1 + int(min(max(known // _GROWTH, LEAD), longest))


def hasten(channel: Channel, index: int) -> None:
    """The checks have taken a new behaviour as usual, which an expectation may explain."""
    fits = channel.memory.fits
    fits.due_at = min(fits.due_at, index + LEAD + 1)


def build_job(history: History, channel: Channel) -> RefitJob:
    memory, stop, profile = channel.memory, history.samples(channel), channel.profile
    times, readings = history.readings(channel, max(stop - WINDOW, memory.floor, 0), stop)
    request = FitRequest(
        history.long_history(channel).tobytes(),
        times.tobytes(),
        readings.tobytes(),
        memory.spacing,
        profile.is_counted,
        memory.fits.since,
        memory.fits.faults,
        profile.learns,
        profile.settings.period,
        history.rules.timezone if history.timed else "UTC",
        memory.fits.fitted,
    )
    encoded = msgpack.encode(request)
    return RefitJob(channel.name, memory.epoch, MODEL, {}, False, 0, [], 0.0, request=encoded)
