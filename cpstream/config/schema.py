"""The whole configuration."""

from pathlib import Path

from pydantic import Field

from cpstream.base.settings import Duration, Settings, Size
from cpstream.config.channels import PluginUse, Rules
from cpstream.config.cluster import Cluster
from cpstream.config.http import Http
from cpstream.config.mqtt import Mqtt
from cpstream.config.notify import Notify
from cpstream.config.subscriptions import Subscription


class State(Settings):
    dir: Path = Field(Path("cpstream-state"), description="The store's folder.")
    retention: Duration = Field(90 * 86400.0, description="How long cleared alarms are kept.")
    max_size: Size = Field(4 * 10**9, description="Past this, the oldest history goes first.")
    checkpoint_every: Duration = Field(600.0, description="The longest time between checkpoints.")


class Pool(Settings):
    workers: int = Field(1, ge=1, le=64, description="Processes that run refits.")
    timeout: Duration = Field(120.0, description="The longest that one refit may take.")


class Limits(Settings):
    payload: Size = Field(2**21, description="Bytes in a message.")
    nesting: int = Field(16, ge=1, le=100, description="Levels of objects and arrays.")
    fields: int = Field(20_000, ge=1, description="Values in a message.")
    name_length: int = Field(512, ge=1, le=4096, description="Characters in a channel's name.")
    channels: int = Field(100_000, ge=1, description="Channels at once.")
    forget_after: Duration = Field(
        30 * 86400.0, description="Silence after which a channel is forgotten, with its alarms."
    )


class Config(Rules):
    instance: str | None = Field(
        None,
        pattern=r"^[A-Za-z0-9_.-]{1,64}$",
        description="This daemon's name. Default: made once and kept in the store.",
    )
    mqtt: Mqtt = Field(Mqtt(), description="The broker.")
    subscriptions: tuple[Subscription, ...] = Field((), description="The topics to read.")
    http: Http = Field(Http(), description="The page, API and metrics.")
    state: State = Field(State(), description="The store.")
    pool: Pool = Field(Pool(), description="The refit processes.")
    limits: Limits = Field(Limits(), description="What is refused as too large.")
    notify: tuple[Notify, ...] = Field((), description="Whom to tell of new alarms.")
    sinks: tuple[PluginUse, ...] = Field((), description="Sink plugins, which get every event.")
    cluster: Cluster = Field(Cluster(), description="For `cpstream cluster`; see cluster.md.")
