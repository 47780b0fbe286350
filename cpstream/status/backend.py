"""What the HTTP API and the metrics need from a running daemon or cluster worker."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

from msgspec import Struct

from cpstream.alarms.events import Alarm, Command, Event
from cpstream.alarms.maintenance import Window
from cpstream.alarms.pictures import Kept
from cpstream.base.arrays import Floats
from cpstream.base.drops import Drops
from cpstream.config.channels import Rules
from cpstream.models.job import FittedSegment
from cpstream.status.unmatched import Unmatched

ChannelState = Literal["learning", "normal", "alarm", "stale", "shelved", "idle", "maintenance"]
"""`idle`: its `active_when` channel shows that the line is not running."""

LATENCY_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0)


class ChannelRow(Struct, frozen=True):
    name: str
    kind: str
    state: ChannelState
    samples: int
    last_value: float | None
    last_time: float | None
    clock: Literal["source", "arrival"]
    unit: str | None
    baseline: float | None
    noise: float | None
    evidence: float | None
    threshold: float | None
    exceedance_forecast: float | None
    """Samples expected above the limit, per hour."""


class Trace(Struct, frozen=True):
    """A channel's recent samples."""

    first_index: int
    times: list[float]
    values: list[float | None]
    """A counter's are rates."""
    refit_model: str | None
    segments: list[FittedSegment]
    """Of the last refit."""


class Detail(Struct, frozen=True):
    """What only a channel's own page shows."""

    low: list[float | None]
    high: list[float | None]
    """The edges of what is expected of each sample of its trace."""
    learned: list[str]
    false_alarm_every: float | None
    """Seconds."""
    dismissed: list[dict[str, object]]
    related: list[str] = []
    spikes: int = 0
    """Counted in its whole life, the usual ones too."""


class Views(Protocol):
    """One engine's channels."""

    @property
    def rules(self) -> Rules: ...

    def __contains__(self, name: str) -> bool: ...

    def detail(self, name: str, trace: Trace) -> Detail: ...

    def history(self, name: str, start: float, stop: float, most: int) -> Floats:
        """Rows of time, mean, least and greatest."""

    def false_alarms_a_day(self) -> float:
        """That the channels' budgets allow, together."""


class Refused(Struct, frozen=True):
    """What a destination has refused, and is kept for it; with the latest example."""

    count: int
    channel: str
    cause: str


@dataclass(slots=True)
class Stats:
    """Counts since the process began, and present levels."""

    instance: str = ""
    started: float = 0.0
    cluster: bool = False
    """Other processes have channels too."""
    rules: Rules = field(default_factory=Rules)
    """Of this process's config."""
    unmatched: list[Unmatched] = field(default_factory=list)
    broker: str = ""
    """Without credentials."""
    connected: bool = False
    broker_error: str | None = None
    channels: int = 0
    messages: int = 0
    samples: int = 0
    drops: Drops = field(default_factory=Drops)
    raised: Counter[str] = field(default_factory=Counter)
    """By change."""
    refits: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By model and outcome: ok, outdated, error, timeout, crashed."""
    plugin_errors: Counter[str] = field(default_factory=Counter)
    """By plugin."""
    intake_backlog: int = 0
    refit_backlog: int = 0
    outbox_backlog: dict[str, int] = field(default_factory=dict)
    """By destination: `mqtt`, or a sink."""
    refused: dict[str, Refused] = field(default_factory=dict)
    """By destination, with `mqtt:lists` for the retained lists."""
    store_bytes: int = 0
    config_ok: bool = True
    """False while the last reload stands refused."""
    latency_counts: list[int] = field(default_factory=lambda: [0] * (len(LATENCY_BOUNDS) + 1))
    """Batches by seconds from arrival to commit; not cumulative, the last is past every bound."""
    latency_sum: float = 0.0


class Backend(Protocol):
    """Called on the event loop."""

    def stats(self) -> Stats: ...

    def unhealthy(self) -> str | None:
        """Why the pipeline makes no progress, if so."""

    def unready(self) -> str | None:
        """What is still awaited, if anything."""

    def channel_names(self) -> list[str]:
        """Sorted. Cached between calls, so it must not be changed."""

    def channel_states(self, names: list[str]) -> list[ChannelState]:
        """Much quicker than `channel_rows`."""

    def channel_rows(self, names: list[str]) -> list[ChannelRow]:
        """For names from `channel_names`, with no `await` in between."""

    def trace(self, name: str, samples: int) -> Trace | None:
        """At most that many of the latest samples; None for an unknown channel."""

    def views(self) -> Sequence[Views]:
        """Of the engines in this process."""

    def maintenance(self) -> list[Window]:
        """Those that are over may still be among them."""

    async def maintain(self, window: Window) -> None:
        """Add it, or replace the one with its id. Returns once it is stored."""

    async def pictures(self, alarm: str) -> list[Kept]:
        """In the order they were taken."""

    async def alarms(self) -> list[Alarm]:
        """The active ones, by incident (newest first), and in each by `began_at`."""

    async def history(
        self, *, channel: str | None, alarm: str | None, before: int | None, limit: int
    ) -> list[tuple[int, Event]]:
        """Past events with their numbers, newest first, numbered below `before`."""

    async def command(self, command: Command) -> Alarm:
        """Returns once it is stored. Raises UnknownAlarm, or UserError if it cannot apply."""


def rules_in_force(backend: Backend) -> Rules:
    """A worker's own config need not have them."""
    return next((it.rules for it in backend.views()), backend.stats().rules)
