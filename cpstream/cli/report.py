"""`cpstream report`."""

import json
import sys
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from cpstream.base.errors import UserError
from cpstream.base.text import plural, printable
from cpstream.cli.flags import given
from cpstream.cli.remote import Address, ConfigFile, columns, connect


def report(
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="Like 2026-01-31. Default: all that is kept."),
    ] = None,
    stop: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Default: now.")] = None,
    line: Annotated[str | None, typer.Option(metavar="NAME", help="Only this line.")] = None,
    severity: Annotated[
        str | None, typer.Option(metavar="info|warning|critical", help="Only this severity.")
    ] = None,
    text: Annotated[
        str | None, typer.Option(metavar="WORDS", help="Only alarms that hold these words.")
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the alarms themselves.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
    http: Address = None,
    config: ConfigFile = None,
) -> None:
    """Tell how a running daemon's alarms behave, and which tags are noisy."""
    if as_csv and as_json:
        raise UserError("give --csv or --json, not both")
    client = connect(http, config)
    choice = given(line=line, severity=severity, q=text, to=stop, **{"from": start})
    if as_csv:
        _print_csv(client.log_csv(choice))
    elif as_json:
        print(json.dumps(client.report(choice)))
    else:
        print("\n".join(_lines(client.report(choice))))


def _print_csv(text: str) -> None:
    """To a file as bytes, since Windows would turn each CR LF into two line ends."""
    if sys.stdout.isatty():
        rows = text.removeprefix("\ufeff").removesuffix("\r\n").split("\r\n")
        print("\n".join(map(printable, rows)))
    else:
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()


def _lines(found: dict[str, Any]) -> Iterator[str]:
    from cpstream.alarms.messages import local_time

    def when(time: str) -> str:
        return local_time(time, found["timezone"])

    yield f"{plural(found['alarms'], 'alarm')} from {when(found['from'])} to {when(found['to'])}\n"
    figures = [
        (it["name"], it["text"], it["target"], "" if it["met"] else "over")
        for it in found["figures"]
    ]
    yield from columns([("", "HERE", "GUIDELINE", ""), *figures])
    sections = {
        "Floods": [
            (plural(it["alarms"], "alarm"), f"{when(it['from'])} to {when(it['to'])}")
            for it in found["floods"]
        ],
        "Noisiest tags": [
            (plural(it["alarms"], "alarm"), f"{it['channel']} (mostly {it['change']})")
            for it in found["noisiest"]
        ],
        "Chattering": [(plural(it["alarms"], "time"), it["channel"]) for it in found["chattering"]],
        "Standing": [(it["id"], it["message"]) for it in found["standing"]],
    }
    for title, rows in sections.items():
        yield f"\n{title}{'' if rows else ': none'}"
        yield from (f"  {row}" for row in columns(rows))
    if found["noisiest"]:
        yield "\nTo quieten a tag whose alarms were of no use, paste its line into the config:"
        yield "rules:"
        yield from (f"  {printable(it['rule'])}" for it in found["noisiest"])
