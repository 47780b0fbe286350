"""One channel: what its rules say, and the part of its state that is not in arrays."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import msgspec
from msgspec import Struct

from cpstream.base.samples import Hint, Kind
from cpstream.config.channels import ChannelSettings
from cpstream.models.job import FittedSegment
from cpstream.state.evidence import Direction, Evidence

_MOST_SPANS = 16
_MEASURED = frozenset({"spike", "routine", "stale", "exceedance"})
_CHANGES: dict[Kind, frozenset[str]] = {
    "level": _MEASURED | {"level", "spread", "relation", "stuck"},
    "count": _MEASURED | {"rate"},
    "counter": _MEASURED | {"rate"},
    "discrete": frozenset({"state"}),
}


@dataclass(frozen=True, slots=True)
class Profile:
    """Settings, completed by what the payload shows. Channels with the same rules share one."""

    settings: ChannelSettings
    kind: Kind
    changes: frozenset[str]
    """The built-in ones to report."""
    on_change: bool
    limit: float | None
    gate: bool
    """Other channels are watched only while this one shows a running line."""

    @classmethod
    def of(cls, settings: ChannelSettings, kind: Kind, on_change: bool, gate: bool) -> "Profile":
        limit = settings.limit
        if limit is None and settings.refit.model == "nhpp":
            threshold = settings.refit.options.get("threshold")
            limit = None if threshold is None else float(threshold)
        changes = _CHANGES[kind]
        asked = settings.stale_after or "stale" in (settings.changes or ())
        if asked or gate or settings.normal_states:
            changes |= {"stale"}
        if settings.changes is not None:
            changes &= set(settings.changes)
        on_change = on_change if settings.on_change is None else settings.on_change
        limit = limit if "exceedance" in changes else None
        return cls(settings, kind, changes, on_change, limit, gate)

    @property
    def is_measured(self) -> bool:
        """Whether it has readings to test, and not states."""
        return self.kind != "discrete" and not self.settings.ignore

    @property
    def is_counted(self) -> bool:
        return self.kind in ("count", "counter")

    @property
    def is_published(self) -> bool:
        """Whether a paper's own rule, and nothing else, is to find changes of its level or rate."""
        settings = self.settings
        return (
            self.is_measured and (settings.shiryaev if self.is_counted else settings.bms).published
        )

    @property
    def level_change(self) -> str:
        return "rate" if self.is_counted else "level"

    @property
    def learns(self) -> bool:
        """Whether refits are to look for its modes and cycles."""
        settings = self.settings
        return self.is_measured and settings.routine == "auto" and settings.refit.model != "off"

    @property
    def relates(self) -> bool:
        """Whether it may be in a relation. If a setpoint moves it, only when a rule says so."""
        settings = self.settings
        wanted = settings.related != "off" and not (
            settings.related == "auto" and settings.rebaseline_on
        )
        wanted &= settings.refit.model != "off" and not settings.ignore
        return wanted and self.kind in ("level", "discrete")

    def reports(self, change: str) -> bool:
        if change == "exceedance":
            return self.limit is not None
        plugins = (use.plugin for use in self.settings.detectors)
        return change in self.changes or change in plugins


def with_span(
    spans: list[tuple[float, float]], began: float, ended: float
) -> list[tuple[float, float]]:
    """Adds a fault's span of time. When there are too many, the two nearest become one."""
    spans = [*spans, (began, ended)]
    if len(spans) > _MOST_SPANS:
        at = min(range(len(spans) - 2), key=lambda it: spans[it + 1][0] - spans[it][1])
        spans[at : at + 2] = [(spans[at][0], spans[at + 1][1])]
    return spans


class Dismissal(Struct):
    """An alarm that an operator has called false; see `dismissals`."""

    id: str
    change: str
    direction: Direction | None
    normal: float | None
    after: float | None
    lasted: float
    """Seconds."""
    alarm: str
    """As JSON, to show."""


class Condition(Struct, omit_defaults=True):
    """Where the policy stands on one change of one channel. Without one, it is normal."""

    index: int
    time: float
    """Of its latest change."""
    since: float
    """The time of its first change."""
    state: Literal["suppressed", "active", "held"] = "suppressed"
    evidence: dict[str, Evidence] = {}
    """By source, from the checks that find it abnormal. The first is the one that is shown."""
    told: Evidence | None = None
    """What the latest event said."""
    told_at: int = 0
    reach: tuple[float, float] = (0.0, 0.0)
    """The least and the greatest shift that events have given."""
    hold: float = 0.0
    """Seconds for which it must be normal to clear, once it has shown that it keeps returning."""
    returns: int = 0
    review_at: float = math.inf
    """The time at which its hold, or its suppression, runs out."""
    lost: float = 0.0
    """Seconds by which its times were moved, because the channel's clock was set back."""
    dismissal: str | None = None
    """The id under which this very occurrence was dismissed."""
    from_file: bool = False
    """It stood at the end of a training file, and waits until `review_at` for live samples."""
    snapshot_end: int = 0
    """The index at which its snapshot ends, while the samples after that are yet to be added."""
    peak: float = 0.0
    """The largest size that its evidence has had."""
    receded_at: float = -math.inf
    """The time at which its evidence last shrank, while it was below half of that."""

    @property
    def has_alarm(self) -> bool:
        return self.state != "suppressed"


class Confirmation(Struct):
    """A change that a refit is to confirm."""

    change: str
    index: int
    interval: tuple[int, int] | None
    ask_at: int
    asked: int = 0
    first_unseen: int | None = None
    """The first sample that had no part in the detection."""


class Fits(Struct, omit_defaults=True):
    """A channel's fitted expectations; see `learn.expectations`."""

    fitted: dict[str, bytes] = {}
    """By the expectation's name."""
    due_at: int = 128
    asked: bool = False
    since: float = -math.inf
    """History from before this time is of another normal state."""
    faults: list[tuple[float, float]] = []
    """From when until when its last few gross faults lasted, which no fit may learn from."""


class Related(Struct, omit_defaults=True):
    """A channel's relation, beside its numbers; see `learn.relations`."""

    names: list[str] = []
    fit_at: int = msgspec.field(default=256, name="survey_at")
    born: int = 0
    """The index from which its samples show how it relates."""
    put_off: int = 0
    suspects: list[str] = []
    """Who is blamed while the relation is broken. The first has the alarm."""
    spells: list[tuple[float, float]] = []
    """From when until when it was itself a suspect, which no fit may learn from."""


class Episode(Struct):
    """A change among stored samples, which they have not yet taken back."""

    first: Evidence
    began: float
    decided: float
    known: bool
    """The live samples have shown it too, so it is not to be raised."""


class Backfill(Struct, omit_defaults=True):
    """How far the filling of a gap has got; see `backfill`."""

    waiting: bytes = b""
    """Pairs of time and value, as little-endian doubles."""
    seen: list[tuple[float, float]] = []
    """Ranges of time in which every sample has come."""
    untold: list[tuple[Episode, float]] = []
    """Those that are over, and since when. They wait here while the channel is in maintenance."""
    rows: dict[str, tuple[str, bytes]] = {}
    """Of the copy of its checks, by table, each with its layout's name."""
    reached: float = 0.0
    episodes: dict[str, Episode] = {}
    abnormal: dict[str, dict[str, Evidence]] = {}
    """That copy's evidence, by change and source."""


class Memory(Struct, omit_defaults=True):
    """Saved in checkpoints, so a stored format."""

    kind: Kind = "level"
    hint: Hint = Hint()
    origin: str | None = None
    """Its topic, unless that is its name."""
    spacing: float = 1.0
    budget: float = 0.0
    share: float = 0.0
    """Seconds per false alarm that the site's budget asks of it; 0 if there is none."""
    review_at: int = 4
    """The index at which to measure the spacing again."""
    conditions: dict[str, Condition] = {}
    raised: dict[str, list[float]] = {}
    """The times of each change's last few alarms."""
    dismissals: list[Dismissal] = []
    epoch: int = 0
    floor: int = 0
    """Refits look no further back than this index."""
    limit_floor: int = 0
    refit_at: int = 0
    model_at: int = 0
    """A limit is watched more often than the model is fitted, which is next due at this index."""
    model_due: bool = False
    confirmation: Confirmation | None = msgspec.field(default=None, name="question")
    settling: tuple[int, int] | None = None
    """From which index until which it is on its way to a new setpoint."""
    refit_model: str | None = None
    segments: list[FittedSegment] = []
    fits: Fits = msgspec.field(default_factory=Fits)
    related: Related = msgspec.field(default_factory=Related)
    backfill: Backfill | None = None
    watched: list[tuple[float, float]] = []
    """From when until when, by its own clock, before each of its last few maintenances."""
    forecast: float | None = None
    """The share of samples expected above the limit."""
    least_step: float = 0.0
    """The smallest that the latest refit found, for `bms.cutoff: learned`."""


@dataclass(slots=True, eq=False)
class Channel:
    name: str
    slot: int
    profile: Profile
    memory: Memory
    plugins: dict[str, Any] = field(default_factory=dict)
    """Detector objects by name; None for one that has failed for good."""

    @property
    def line(self) -> str:
        return self.profile.settings.line_of(self.name)

    def has_alarm(self, change: str) -> bool:
        condition = self.memory.conditions.get(change)
        return condition is not None and condition.has_alarm
