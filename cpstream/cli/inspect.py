"""`cpstream inspect`."""

import contextlib
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cpstream.base.errors import UserError, first_problem
from cpstream.cli.file_flags import with_file_options
from cpstream.cli.flags import Broker, ConfigFile, given, seconds
from cpstream.offline.files.options import FileOptions

if TYPE_CHECKING:
    from cpstream.config.schema import Config
    from cpstream.config.subscriptions import Subscription
    from cpstream.sources.intake import Message


@with_file_options
def inspect(
    options: FileOptions,
    config: ConfigFile = None,
    broker: Broker = None,
    topics: Annotated[
        list[str] | None,
        typer.Option(
            "--topic", metavar="TOPIC", help="The given message's topic, or filters to listen to."
        ),
    ] = None,
    payload: Annotated[str | None, typer.Option(metavar="TEXT", help="A message to read.")] = None,
    hexadecimal: Annotated[
        str | None, typer.Option("--hex", metavar="HEX", help="A binary message to read.")
    ] = None,
    file: Annotated[
        Path | None,
        typer.Option(
            "--file",
            metavar="FILE",
            help="A table to read, or with --topic a message; - is standard input.",
        ),
    ] = None,
    decoder: Annotated[
        str | None, typer.Option(metavar="NAME", help="Read with this decoder, at its defaults.")
    ] = None,
    count: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after so many messages.")
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(
            parser=seconds, metavar="TIME", help="Stop after so long: 90s, 8h, or bare seconds."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a message.")] = False,
) -> None:
    """Show what is read from each message or from a table, and what is skipped.

    Reads a given message, or listens to a broker. Publishes nothing and stores nothing.
    """
    from cpstream.config.load import load_config

    of_messages = (topics, broker, payload, hexadecimal, decoder, count, duration)
    if file and all(flag is None for flag in of_messages):
        from cpstream.cli.inspecting import inspect_table

        options = options.with_default_zone(load_config(config).timezone)
        return inspect_table(str(file), options, as_json=as_json)
    if options != FileOptions():
        raise UserError("the flags that settle how a table is read go with --file alone")

    import logging

    import msgspec

    from cpstream.runtime.logs import configure_logs
    from cpstream.sources.decoders.inspection import Inspector, report_text

    configure_logs(logging.ERROR)
    loaded = load_config(config, given(mqtt=given(broker=broker)))
    subscriptions = [] if decoder else list(loaded.subscriptions)
    inspector = Inspector(
        loaded, [*subscriptions, *_subscriptions(["#", *(topics or ())], decoder)]
    )

    def show(message: "Message", arrival: float) -> None:
        report = inspector.inspect(message, arrival)
        print(msgspec.json.encode(report).decode() if as_json else report_text(report), flush=True)

    sources = sum(source is not None for source in (payload, hexadecimal, file))
    if not sources:
        filters = _subscriptions(topics, decoder) if topics else list(loaded.subscriptions)
        return _listen(loaded, filters, show, count, duration)
    if sources > 1 or (broker, count, duration) != (None, None, None):
        raise UserError(
            "give one of --payload, --hex and --file, or listen with --broker, --count, --duration"
        )
    if not topics or len(topics) > 1 or set("+#") & set(topics[0]):
        raise UserError("a given message needs its one --topic, without wildcards")
    body = _body(payload, hexadecimal, file, loaded.limits.payload)
    show((topics[0], body, False, False), time.time())


def _subscriptions(filters: list[str], decoder: str | None) -> "list[Subscription]":
    from pydantic import ValidationError

    from cpstream.config.subscriptions import Subscription

    try:
        return [Subscription(topic=each, decoder=decoder or "auto") for each in filters]
    except ValidationError as error:
        raise UserError(f"--topic: {first_problem(error)[1]}") from None


def _body(payload: str | None, hexadecimal: str | None, file: Path | None, most: int) -> bytes:
    if payload is not None:
        return os.fsencode(payload)
    if file is None:
        try:
            return bytes.fromhex(hexadecimal or "")
        except ValueError:
            raise UserError("--hex takes pairs of hexadecimal digits, like 0880d0") from None
    try:
        with (
            contextlib.nullcontext(sys.stdin.buffer) if str(file) == "-" else file.open("rb") as it
        ):
            return it.read(most + 1)
    except OSError as error:
        raise UserError(f"cannot read {file}: {error.strerror}") from None


def _listen(
    config: "Config",
    subscriptions: "list[Subscription]",
    show: "Callable[[Message, float], None]",
    count: int | None,
    duration: float | None,
) -> None:
    import asyncio

    from cpstream.sources.decoders.listening import listen

    if not subscriptions:
        raise UserError("name what to listen to with --topic or -c, or give a --payload")
    # Without `$share`, which would take messages away from whoever else is in the group.
    filters = ["/".join(each.levels) for each in subscriptions]
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(listen(config, filters, show, count, duration))
