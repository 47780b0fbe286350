"""`cpstream maintenance`."""

import json
import sys
from typing import Annotated, Any

import typer

from cpstream.base.errors import UserError
from cpstream.base.text import plural, printable
from cpstream.cli.remote import TOKEN_NOTE, Address, By, ConfigFile, columns, connect, login

maintenance = typer.Typer(
    help="Stop watching some of a running daemon's channels for a time.",
    epilog=TOKEN_NOTE,
    no_args_is_help=True,
    rich_markup_mode=None,
)

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object for each window.")]
Note = Annotated[str | None, typer.Option(metavar="TEXT", help="Why.")]


@maintenance.command()
def start(
    pattern: Annotated[str, typer.Argument(help="Channel names, as in a rule: 'plant/oven/#'.")],
    duration: Annotated[str, typer.Option("--duration", metavar="TIME", help="Like 30m or 8h.")],
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="22:00 or 2026-01-31T22:00, in `timezone`. Default: now."
        ),
    ] = None,
    by: By = None,
    note: Note = None,
    http: Address = None,
    config: ConfigFile = None,
    as_json: AsJson = False,
) -> None:
    """Raise, send and learn nothing on these channels until the time is up."""
    client = connect(http, config)
    asked = {"match": pattern, "duration": duration, "at": at, "by": by or login(), "note": note}
    window = client.start_maintenance(asked)
    print(json.dumps(window) if as_json else _table([window], client.maintenance()["timezone"]))
    if window["channels"] == 0:
        hint = f"; the nearest is {window['nearest']!r}" if window["nearest"] else ""
        print(f"cpstream: warning: {pattern!r} fits no channel so far{hint}", file=sys.stderr)
    elif window["channels"] and not as_json:
        print(f"It covers {plural(window['channels'], 'channel')}.")


@maintenance.command("list")
def list_windows(http: Address = None, config: ConfigFile = None, as_json: AsJson = False) -> None:
    """Show the maintenance that is under way or planned."""
    answer = connect(http, config).maintenance()
    windows = answer["maintenance"]
    if as_json:
        for window in windows:
            print(json.dumps(window))
    else:
        print(_table(windows, answer["timezone"]) if windows else "No maintenance.")


@maintenance.command()
def end(
    which: Annotated[str, typer.Argument(metavar="ID|PATTERN", help="As `list` shows it.")],
    by: By = None,
    note: Note = None,
    http: Address = None,
    config: ConfigFile = None,
    as_json: AsJson = False,
) -> None:
    """End maintenance early, or call it off. A pattern ends what is under way before any plan."""
    client = connect(http, config)
    named = [it for it in client.maintenance()["maintenance"] if which in (it["id"], it["match"])]
    if not named:
        raise UserError(f"no maintenance has the id or pattern {which!r}")
    for window in [it for it in named if it["state"] == "active"] or named:
        ended = client.end_maintenance(window["id"], {"by": by or login(), "note": note})
        print(json.dumps(ended) if as_json else printable(f"Ended: {ended['match']}"))


def _table(windows: list[dict[str, Any]], zone: str) -> str:
    from cpstream.alarms.messages import local_time

    rows = [("ID", "STATE", "FROM", "UNTIL", "PATTERN", "BY", "NOTE")]
    for it in windows:
        start, stop = local_time(it["starts_at"], zone), local_time(it["ends_at"], zone)
        who = it["by"] or "-", it["note"] or ""
        rows.append((it["id"], it["state"], start, stop, it["match"], *who))
    return "\n".join(columns(rows))
