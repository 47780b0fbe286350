"""What can be said about a channel: defaults, then rules by pattern."""

from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import ConfigDict, Field, field_validator, model_validator

from cpstream.base.patterns import matches
from cpstream.base.samples import Kind
from cpstream.base.settings import Duration, Settings, Shift, Span
from cpstream.config.detectors import BmsOptions, ShiryaevOptions

Severity = Literal["info", "warning", "critical"]
BuiltInChange = Literal[
    "level",
    "rate",
    "spread",
    "stuck",
    "stale",
    "exceedance",
    "state",
    "routine",
    "relation",
    "spike",
]


class PluginUse(Settings):
    """A plugin's name, beside its own settings, which the plugin checks."""

    model_config = ConfigDict(extra="allow")
    plugin: str = Field(description="The name that the plugin is installed under.")

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Refit(Settings):
    model: str = Field("bms", description="An offline model or plugin, or `off`.")
    every: Span | None = Field(
        None, description="Samples or time between refits. Default: 1h, at least 256 samples."
    )
    options: dict[str, Any] = Field({}, description="The model's keys, as in `fit --set`.")


class ActiveWhen(Settings):
    """With no condition, the line runs while the channel is not zero."""

    model_config = ConfigDict(json_schema_extra={"type": ["object", "string"]})

    channel: str = Field(description="A full name, or one relative to this channel: `./running`.")
    above: float | None = Field(None, description="Running while the value is above this.")
    below: float | None = Field(None, description="Running while the value is below this.")
    equals: float | None = Field(None, description="Running while the value is this.")
    settle: int = Field(0, ge=0, description="Samples to ignore after each start.")

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, given: object) -> object:
        return {"channel": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        if self.equals is not None and (self.above, self.below) != (None, None):
            raise ValueError("give `equals`, or `above` and `below`, not both")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError("no value is both above `above` and below `below`")
        return self


class ChannelSettings(Settings):
    ignore: bool = Field(
        False,
        description="Do not watch the channel. What it had learned is kept until "
        "`limits.forget_after`.",
    )
    kind: Kind | None = Field(None, description="Default: what the payload shows, else `level`.")
    false_alarm_every: Span | None = Field(
        None, description="Samples or time per false alarm. Default: 30d, at least 10,000 samples."
    )
    changes: tuple[BuiltInChange, ...] | None = Field(
        None, description="The changes to report. Default: all that fit the kind."
    )
    severity: Severity = Field("warning", description="Copied into events.")
    direction: Literal["both", "up", "down"] = Field(
        "both", description="Which level, rate, relation and exceedance changes to report."
    )
    min_shift: Shift | None = Field(
        None, description="The least change of level, rate or relation to report: `0.5` or `2%`."
    )
    baseline: float | None = Field(None, description="The normal level or rate, if it is known.")
    noise: float | None = Field(None, gt=0, description="The noise's deviation, if it is known.")
    routine: Literal["auto", "off"] = Field(
        "auto",
        description="Learn modes and cycles, and take mild changes as usual. `off`: do neither.",
    )
    related: Literal["auto", "off"] | tuple[str, ...] = Field(
        "auto",
        description="The channels that predict this one: `auto` (from its `line`), `off`, or "
        "candidates like `[./flow, ./speed]`.",
    )
    period: Duration | None = Field(None, description="A cycle to learn and remove: `24h`.")
    active_when: ActiveWhen | None = Field(
        None, description="Watch only while another channel shows that the line runs."
    )
    rebaseline_on: str | None = Field(
        None, description="A setpoint or recipe channel. When it moves, the new level is normal."
    )
    on_change: bool | None = Field(
        None, description="The source sends only changes. Default: what the payload shows."
    )
    stale_after: Duration | None = Field(
        None, description="Silence that raises `stale`. Default: learned from the rhythm."
    )
    expire_after: Span | None = Field(
        None, description="Clear an alarm once its new state has held this long. Default: never."
    )
    limit: float | None = Field(
        None, description="Raise `exceedance` when the rate of values above this changes."
    )
    counter_bits: int | None = Field(None, ge=8, le=64, description="Where a counter wraps.")
    normal_states: tuple[float, ...] | None = Field(
        None,
        max_length=16,
        description="Raise `state` while a discrete channel has any other value.",
    )
    line: str | int = Field(
        2, description="The line that incidents group by: a name, or so many leading topic levels."
    )
    bms: BmsOptions = Field(BmsOptions(), description="The level detector.")
    shiryaev: ShiryaevOptions = Field(ShiryaevOptions(), description="The count detector.")
    refit: Refit = Field(Refit(), description="The offline model and its schedule.")
    detectors: tuple[PluginUse, ...] = Field((), description="Detector plugins to run as well.")

    def line_of(self, channel: str) -> str:
        line = self.line
        return line if isinstance(line, str) else "/".join(channel.split("/")[:-1][:line])

    @field_validator("false_alarm_every")
    @classmethod
    def _not_absurd(cls, budget: Span | None) -> Span | None:
        if budget and not budget.timed and budget.amount < 100:
            raise ValueError("the budget must be at least 100 samples")
        return budget


class Rule(ChannelSettings):
    match: str = Field(min_length=1, description="Channel names, with `+`, `#` or `*`.")


class Rules(Settings):
    """Every matching rule applies, in order, so a later one overrides the keys that it sets."""

    defaults: ChannelSettings = Field(ChannelSettings(), description="For every channel.")
    rules: tuple[Rule, ...] = Field((), description="For some channels; later rules win.")
    site_false_alarm_every: Duration | None = Field(
        None, description="Time per false alarm on all channels together, which share it equally."
    )
    timezone: str = Field(
        "UTC", description="The zone of times shown, and of data files that state none."
    )

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, zone: str) -> str:
        try:
            return ZoneInfo(zone).key
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{zone!r} is not a time zone such as Europe/Paris or UTC") from None

    def matching(self, channel: str) -> tuple[int, ...]:
        return tuple(at for at, rule in enumerate(self.rules) if matches(rule.match, channel))

    def merged(self, matching: tuple[int, ...]) -> ChannelSettings:
        settings = self.defaults
        for at in matching:
            settings = _overlay(settings, self.rules[at])
        return settings


def rules_text(rules: Rules) -> bytes:
    """As stored, and as compared to tell whether the rules have changed."""
    return rules.model_dump_json(include={*Rules.model_fields}, exclude_unset=True).encode()


def _overlay(base: Any, over: Settings) -> Any:
    update = {key: getattr(over, key) for key in over.model_fields_set - {"match"}}
    for key, value in update.items():
        another_model = isinstance(value, Refit) and value.model != base.refit.model
        if another_model and "model" in value.model_fields_set:
            update[key] = _overlay(base.refit.model_copy(update={"options": {}}), value)
        elif isinstance(value, BmsOptions | ShiryaevOptions | Refit):
            update[key] = _overlay(getattr(base, key), value)
    return base.model_copy(update=update)
