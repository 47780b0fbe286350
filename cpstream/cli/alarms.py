"""`cpstream alarms`."""

import json
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cpstream.cli.remote import TOKEN_NOTE, Address, By, ConfigFile, columns, connect, login

if TYPE_CHECKING:
    from cpstream.web.client import Client

alarms = typer.Typer(
    help="List a running daemon's alarms, and act on them.",
    epilog=TOKEN_NOTE,
    no_args_is_help=True,
    rich_markup_mode=None,
)

Ids = Annotated[list[str], typer.Argument(metavar="ID", help="As `alarms list` shows them.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object for each alarm.")]
Note = Annotated[str | None, typer.Option(metavar="TEXT", help="Kept in the alarm's history.")]


@alarms.command("list")
def list_alarms(http: Address = None, config: ConfigFile = None, as_json: AsJson = False) -> None:
    """Show the active alarms. The newest incident comes first, with its first mover on top."""
    from cpstream.base.text import printable

    client = connect(http, config)
    status = client.status()
    if cause := status["unready"]:
        warning = f"cpstream: the daemon is not ready, so alarms may be missing: {cause}"
        print(printable(warning), file=sys.stderr)
    for window in status.get("maintenance", ()):
        if window["state"] == "active":
            note = f"cpstream: {window['match']} is in maintenance until {window['ends_at']}"
            print(printable(note), file=sys.stderr)
    active = client.alarms()
    if as_json:
        for alarm in active:
            print(json.dumps(alarm))
    else:
        print(_table(active) if active else "No active alarms.")


@alarms.command()
def shelve(
    ids: Ids,
    duration: Annotated[str, typer.Option("--duration", metavar="TIME", help="Like 30m or 8h.")],
    by: By = None,
    note: Note = None,
    http: Address = None,
    config: ConfigFile = None,
    as_json: AsJson = False,
) -> None:
    """Set alarms aside for a time."""
    _act(connect(http, config), "shelve", ids, as_json, by=by, note=note, duration=duration)


def _offer(action: str, text: str) -> None:
    @alarms.command(action, help=text)
    def command(
        ids: Ids,
        by: By = None,
        note: Note = None,
        http: Address = None,
        config: ConfigFile = None,
        as_json: AsJson = False,
    ) -> None:
        _act(connect(http, config), action, ids, as_json, by=by, note=note)


_offer("unshelve", "Bring shelved alarms back.")
_offer("ack", "Acknowledge alarms. They stay active.")
_offer("accept", "Take the new state as normal, which clears the alarms.")
_offer("dismiss", "Call alarms false. They clear, and faults of like size and length raise none.")
_offer("undismiss", "Take dismissals back. What they still hold back is raised.")


def _act(
    client: "Client", action: str, ids: list[str], as_json: bool, **details: str | None
) -> None:
    """An alarm that has cleared meanwhile does not hold back the others."""
    from cpstream.base.errors import UserError
    from cpstream.base.text import printable
    from cpstream.web.client import Inapplicable

    details["by"] = details["by"] or login()
    failures = []
    for alarm_id in dict.fromkeys(ids):
        try:
            alarm = client.command(action, alarm_id, details)
        except Inapplicable as error:
            failures.append(str(error))
            continue
        until = f" until {alarm['shelved_until']}" if alarm["state"] == "shelved" else ""
        done = f"{alarm_id} is {alarm['state']}{until}: {alarm['channel']} ({alarm['change']})"
        print(json.dumps(alarm) if as_json else printable(done))
    if failures:
        raise UserError(printable("; ".join(failures)))


def _table(active: list[dict[str, Any]]) -> str:
    """Incidents stand apart."""

    rows = [("ID", "STATE", "SEVERITY", "SINCE (UTC)", "ALARM")]
    for alarm in active:
        since = (alarm["began_at"] or "-")[:19]
        rows.append((alarm["id"], alarm["state"], alarm["severity"], since, alarm["message"]))
    lines = columns(rows)
    for at in range(1, len(active)):
        if active[at]["incident"] != active[at - 1]["incident"]:
            lines[at] += "\n"
    return "\n".join(lines)
