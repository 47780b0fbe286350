"""How to reach the broker."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from cpstream.base.address import Address, split_login
from cpstream.base.settings import Duration, Settings
from cpstream.base.topics import TopicBounds, channel_topic, check_prefix, check_room


class Tls(Settings):
    ca_file: Path | None = Field(None, description="Trust this authority, not the system's.")
    cert_file: Path | None = Field(None, description="A client certificate.")
    key_file: Path | None = Field(None, description="Its key, if in a file of its own.")

    @field_validator("ca_file", "cert_file", "key_file")
    @classmethod
    def _can_be_read(cls, path: Path | None) -> Path | None:
        try:
            if path:
                path.open("rb").close()
        except OSError as error:  # Not named: it may be the key itself, misplaced.
            raise ValueError(f"cannot read the file: {error.strerror}") from None
        return path

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class MqttTls(Tls):
    alpn: str | None = Field(
        None, pattern=r"^[!-~]{1,255}$", description="A protocol to name in the handshake."
    )


class Mqtt(Settings):
    broker: str = Field("mqtt://localhost:1883", description="mqtt://, mqtts://, ws:// or wss://.")
    username: str | None = Field(None, description="The login.")
    password: SecretStr | None = Field(None, description="Better set as CPSTREAM_MQTT__PASSWORD.")
    password_file: Path | None = Field(None, description="A file that holds the password.")
    protocol: Literal["auto", "5", "3.1.1"] = Field("auto", description="`auto` tries 5 first.")
    tls: MqttTls = Field(MqttTls(), description="For mqtts:// and wss://.")
    keepalive: Duration = Field(30.0, description="A dead link is noticed within twice this.")
    session_expiry: Duration = Field(604800.0, description="How long the broker queues for us.")
    prefix: str = Field("cpstream", description="The first levels of cpstream's own topics.")
    topics: TopicBounds = Field(TopicBounds(), description="The broker's limits on topics.")
    commands: bool = Field(False, description="Take operators' commands from MQTT.")

    def topic(self, branch: str, name: str) -> str:
        return channel_topic(self.prefix, branch, name, self.topics)

    @model_validator(mode="before")
    @classmethod
    def _take_login_from_url(cls, given: object) -> object:
        """A login in the URL replaces the other keys, and leaves `broker` safe to show."""
        if not isinstance(given, dict) or not isinstance(given.get("broker"), str):
            return given
        url, username, password = split_login(given["broker"])
        taken: dict[str, str | None] = {"broker": url}
        if username:
            taken["username"] = username
        if password:
            taken |= {"password": password, "password_file": None}
        return given | taken

    @field_validator("broker")
    @classmethod
    def _is_url(cls, url: str) -> str:
        Address.parse(url)
        return url

    @field_validator("prefix")
    @classmethod
    def _is_topic(cls, prefix: str) -> str:
        check_prefix(prefix)
        return prefix

    @field_validator("keepalive")
    @classmethod
    def _fits_protocol(cls, seconds: float) -> float:
        if not 1 <= seconds <= 18 * 3600:
            raise ValueError("the keep-alive must be between 1s and 18h")
        return seconds

    @model_validator(mode="after")
    def _certificates_are_used(self) -> Self:
        if self.tls != MqttTls() and not Address.parse(self.broker).tls:
            raise ValueError("`tls` is set, but the broker is not mqtts:// or wss://")
        return self

    @model_validator(mode="after")
    def _topics_have_room(self) -> Self:
        check_room(self.prefix, self.topics)
        return self
