"""Flags that several commands share."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

ConfigFile = Annotated[
    Path | None, typer.Option("--config", "-c", metavar="CONFIG", help="A YAML config file.")
]
FalseAlarmEvery = Annotated[
    str | None,
    typer.Option(
        metavar="N",
        help="Samples (10000) or time (30d) per false alarm on a channel. Default: 30d.",
    ),
]
SiteFalseAlarmEvery = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Time (1d) per false alarm on all channels together."),
]
Broker = Annotated[
    str | None, typer.Option(metavar="URL", help="mqtt://HOST:PORT, or mqtts://, ws://, wss://.")
]
Topics = Annotated[
    list[str] | None,
    typer.Option("--topic", metavar="FILTER", help="A topic filter to read; may be repeated."),
]
StateDir = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The state folder. Default: the config's, else ./cpstream-state."
    ),
]
Listen = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Where to serve. Default: 127.0.0.1:9464.")
]


def seconds(text: str) -> float:
    """Reads a `--duration` that has a unit, or is a bare number of seconds."""
    from cpstream.base.settings import parse_duration

    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    try:
        return parse_duration(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def given(**flags: Any) -> dict[str, Any]:
    """Overrides for the config: the flags that were used."""
    return {key: value for key, value in flags.items() if value not in (None, {}, [])}
