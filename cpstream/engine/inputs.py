"""Everything that can change an engine. The journal stores these, so they are a stored format."""

import math
from collections.abc import Container
from itertools import compress
from typing import Literal

import numpy as np
from msgspec import Struct, structs

from cpstream.base.samples import Hint, Samples
from cpstream.models.job import RefitResult


class _Input(Struct, frozen=True, tag=str.lower, omit_defaults=True):
    pass


class Feed(_Input, frozen=True):
    """A `Samples`, with when it came."""

    arrival: float
    since: float
    """When listening last began. Silence before that was ours, not a sensor's."""
    names: list[str]
    times: bytes
    values: bytes
    """Both are little-endian doubles."""
    redelivered: list[int] = []
    hints: dict[str, Hint] = {}
    retained: dict[str, float] = {}
    dead: list[str] = []
    origins: dict[str, str] = {}
    stored: list[int] = []
    alive: list[str] = []
    paused: list[str] = []
    """Patterns in maintenance, for the channels that this batch brings into being."""

    @classmethod
    def of(cls, samples: Samples, arrival: float, since: float) -> "Feed":
        names = samples.names
        stored = set(samples.stored)
        order = enumerate(names) if samples.dead else ()
        last_seen = {name: at for at, name in order if at not in stored}
        return cls(
            arrival,
            since,
            names,
            np.array(samples.times, "<f8").tobytes(),
            np.array(samples.values, "<f8").tobytes(),
            samples.redelivered,
            samples.hints,
            samples.retained,
            [name for name, at in samples.dead.items() if last_seen.get(name, -1) < at],
            samples.origins,
            samples.stored,
            samples.alive,
        )

    def part(self, start: int, stop: int) -> "Feed":
        """Those samples. Consecutive parts have the same effect as the whole."""
        if (start, stop) == (0, len(self.names)):
            return self
        first, last = start == 0, stop == len(self.names)
        sampled = set(self.names) if first and self.retained else ()
        return Feed(
            self.arrival,
            self.since,
            self.names[start:stop],
            self.times[8 * start : 8 * stop],
            self.values[8 * start : 8 * stop],
            [at - start for at in self.redelivered if start <= at < stop],
            self.hints if first else {},
            {name: it for name, it in self.retained.items() if first and name not in sampled},
            self.dead if last else [],
            self.origins if last else {},
            [at - start for at in self.stored if start <= at < stop],
            self.alive if last else [],
            self.paused,
        )


class Tick(_Input, frozen=True):
    """What the passing of time has brought, as found by `Engine.sweep`."""

    now: float
    silent: list[str] = []
    woken: list[str] = []
    """Quiet channels with a timer that has run out."""
    filled: list[str] = []
    """Those whose stored samples have waited long enough."""


class Refitted(_Input, frozen=True):
    result: RefitResult


class Due(_Input, frozen=True):
    """Want now the refits that the channel's next sample, which has that time, would ask for.

    The first one asks for those of a barrier, and a second for that of its model.
    """

    channel: str
    time: float


class Accept(_Input, frozen=True):
    channel: str
    change: str


class Remove(_Input, frozen=True):
    now: float
    channels: list[str]


class Dismiss(_Input, frozen=True):
    now: float
    channel: str
    change: str
    id: str
    detector: str
    direction: Literal["up", "down"] | None
    after: float | None
    began: int
    alarm: str


class Undismiss(_Input, frozen=True):
    now: float
    channel: str
    id: str


class Pause(_Input, frozen=True):
    channels: list[str]
    began: float = -math.inf


class Resume(_Input, frozen=True):
    ended: float
    channels: list[str]


class Share(_Input, frozen=True):
    """Each channel's part of the site's budget, as seconds per false alarm."""

    seconds: float
    channels: list[str]


Input = (
    Feed | Tick | Refitted | Due | Accept | Remove | Dismiss | Undismiss | Pause | Resume | Share
)


def without(given: Input, channels: Container[str]) -> Input | None:
    """The part of an input that concerns other channels than these."""

    def wanted(name: str) -> bool:
        return name not in channels

    match given:
        case Feed():
            keep = ~np.fromiter(map(channels.__contains__, given.names), bool, len(given.names))
            moved = np.cumsum(keep) - 1
            return structs.replace(
                given,
                names=list(compress(given.names, keep.tolist())),
                times=np.frombuffer(given.times, "<f8")[keep].tobytes(),
                values=np.frombuffer(given.values, "<f8")[keep].tobytes(),
                redelivered=[int(moved[at]) for at in given.redelivered if keep[at]],
                hints={name: hint for name, hint in given.hints.items() if wanted(name)},
                retained={name: last for name, last in given.retained.items() if wanted(name)},
                dead=list(filter(wanted, given.dead)),
                stored=[int(moved[at]) for at in given.stored if keep[at]],
                alive=list(filter(wanted, given.alive)),
            )
        case Tick():
            lists = given.silent, given.woken, given.filled
            return Tick(given.now, *(list(filter(wanted, it)) for it in lists))
        case Refitted(result) if result.verdicts:
            verdicts = {name: it for name, it in result.verdicts.items() if wanted(name)}
            return Refitted(structs.replace(result, verdicts=verdicts)) if verdicts else None
        case Refitted():
            return given if wanted(given.result.channel) else None
        case Due() | Accept() | Dismiss() | Undismiss():
            return given if wanted(given.channel) else None
        case Remove() | Pause() | Resume() | Share():
            return structs.replace(given, channels=list(filter(wanted, given.channels)))
