"""One channel: what its rules say, and the part of its state that is not in arrays."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import msgspec
from msgspec import Struct

from cpstream.base.samples import Hint, Kind
from cpstream.config.channels import ChannelSettings
from cpstream.detectors.bank import Bank, Detection, Tuning
from cpstream.models.job import FittedSegment
from cpstream.routines.routine import Routine

_CHANGES: dict[Kind, frozenset[str]] = {
    "level": frozenset({"level", "spread", "routine", "relation", "stuck", "stale", "exceedance"}),
    "count": frozenset({"rate", "routine", "stale", "exceedance"}),
    "counter": frozenset({"rate", "routine", "stale", "exceedance"}),
    "discrete": frozenset({"state"}),
}


@dataclass(frozen=True, slots=True)
class Profile:
    """Settings, completed by what the payload shows. Channels with the same rules share one."""

    settings: ChannelSettings
    kind: Kind
    tuning: Tuning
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
        tuning = Tuning(
            changes=changes,
            direction=settings.direction,
            min_shift=settings.min_shift,
            baseline=settings.baseline,
            noise=settings.noise,
            period=settings.period,
            on_change=on_change if settings.on_change is None else settings.on_change,
            counter_bits=settings.counter_bits,
            normal_states=settings.normal_states,
            bms=settings.bms,
            shiryaev=settings.shiryaev,
        )
        return cls(settings, kind, tuning, limit if "exceedance" in changes else None, gate)

    @property
    def learns(self) -> bool:
        """Whether refits are to find its routine: not if a rule says what to expect of it."""
        settings = self.settings
        told = (settings.period, settings.baseline, settings.active_when, settings.rebaseline_on)
        wanted = settings.routine == "auto" and settings.refit.model != "off"
        return wanted and self.kind != "discrete" and told == (None,) * len(told)

    @property
    def relates(self) -> bool:
        """Whether it may be in a relation. If a setpoint moves it, only when a rule says so."""
        settings = self.settings
        wanted = settings.related != "off" and not (
            settings.related == "auto" and settings.rebaseline_on
        )
        wanted &= settings.refit.model != "off" and not settings.ignore
        return wanted and self.kind in ("level", "discrete")

    @property
    def spends(self) -> bool:
        """Whether it can raise a false alarm. A state is read, not inferred."""
        return self.kind != "discrete" and not self.settings.ignore

    def reports(self, change: str) -> bool:
        if change == "exceedance":
            return self.limit is not None
        plugins = (use.plugin for use in self.settings.detectors)
        return change in self.tuning.changes or change in plugins


class Dismissal(Struct):
    """An alarm that an operator has called false; see `dismissals`."""

    id: str
    change: str
    direction: Literal["up", "down"] | None
    normal: float | None
    after: float | None
    lasted: float
    """Seconds."""
    alarm: str
    """As JSON, to show."""


class Hushed(Struct):
    """A change that is held back, as it is like a dismissed one."""

    detector: str
    direction: Literal["up", "down"] | None
    after: float | None
    began: int
    words: str | None = None
    wait: float = math.inf
    """Seconds after its condition's `time` at which it is raised after all."""
    filed: bool = False
    """It is held back for another reason: it was found in a file; see `trained`."""


class Condition(Struct, omit_defaults=True):
    """An abnormal state that the channel is in."""

    index: int
    time: float
    """Of its latest change."""
    normal: float | None = None
    """The value before its first change."""
    chattering: bool = False
    clear_at: float | None = None
    """It has returned, but chatters: it ends at this time unless it changes again."""
    lost: float = 0.0
    """Seconds by which both times were moved, because the channel's clock was set back."""
    since: float | None = None
    """The time of its first change."""
    slight: bool = False
    """Only a refit could see it, so its noise goes on crossing `normal`. That is no wander."""
    hushed: Hushed | None = None
    pictured: int = 0
    """The index at which its picture ends, while the sequel is still to be taken."""


class Question(Struct):
    """A change that a refit is to confirm."""

    change: str
    index: int
    interval: tuple[int, int] | None
    ask_at: int
    asked: int = 0
    first_unseen: int | None = None
    """The first sample that had no part in the detection."""


class Learning(Struct, omit_defaults=True):
    """A channel's routine, and what its next study needs to know; see `learning`."""

    routine: Routine | None = None
    study_at: int = 128
    studied_at: int = 0
    asked: bool = False
    cycles_since: float = -math.inf
    alarms: list[int] = []
    """The indexes of the detector's latest changes."""
    quiet_since: int = 0
    steady_for: float = 0.0
    steady_until: float = 0.0
    withheld: bool = False
    relapses: int = 0
    guarded: str | None = None
    """The change of an alarm that the routines' tests raised, and the detector has let pass."""
    accepted: list[str] = []
    """Changes that are yet to be taught."""


class Related(Struct, omit_defaults=True):
    """A channel's relation, beside its numbers; see `surveying`."""

    names: list[str] = []
    survey_at: int = 256
    born: int = 0
    """The index from which its samples show how it relates."""
    put_off: int = 0
    suspects: list[str] = []
    """Who is blamed while the relation is broken. The first has the alarm."""
    spells: list[tuple[float, float]] = []
    """From when until when it was itself a suspect, which no survey may learn from."""


class Episode(Struct):
    """A change among stored samples, which they have not yet taken back."""

    first: Detection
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
    rows: list[tuple[str, bytes]] = []
    """The understudy's, each with its layout's name. The rest is the understudy's too."""
    reached: float = 0.0
    routine: Routine | None = None
    guarded: str | None = None
    episodes: dict[str, Episode] = {}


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
    question: Question | None = None
    refit_model: str | None = None
    segments: list[FittedSegment] = []
    learning: Learning = msgspec.field(default_factory=Learning)
    related: Related = msgspec.field(default_factory=Related)
    backfill: Backfill | None = None
    watched: list[tuple[float, float]] = []
    """From when until when, by its own clock, before each of its last few maintenances."""
    forecast: float | None = None
    """The share of samples expected above the limit."""


@dataclass(slots=True, eq=False)
class Channel:
    name: str
    slot: int
    row: int
    """In its bank."""
    bank: Bank
    profile: Profile
    memory: Memory
    plugins: dict[str, Any] = field(default_factory=dict)
    """Detector objects by name; None for one that has failed for good."""

    @property
    def line(self) -> str:
        return self.profile.settings.line_of(self.name)
