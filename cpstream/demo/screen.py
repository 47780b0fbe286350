"""What the demo prints. Results go to standard output, and progress to standard error."""

import os
import shlex
import shutil
import sys
import time

from rich.console import Console
from rich.text import Text

from cpstream.base.text import printable
from cpstream.demo.line import SAMPLES_PER_SECOND, SENSORS

_STYLES = {
    "FAULT": "bold yellow",
    "ALARM": "bold red",
    "MISSED": "bold magenta",
    "FALSE ALARM": "bold magenta",
    "SPIKE": "bold cyan",
    "CLEARED": "bold green",
}


class Screen:
    def __init__(self) -> None:
        self._results = Console(soft_wrap=True)
        self._progress = Console(soft_wrap=True, stderr=True)

    def progress(self, text: str) -> None:
        self._progress.print(Text(text, "dim"))

    def introduce(
        self, page: str, broker: str, sensors: str, events: str, learned: list[str]
    ) -> None:
        self._results.print(
            Text.assemble(
                (
                    f"\nReady. cpstream is watching {len(SENSORS)} sensors of a bottling line.",
                    "bold",
                ),
                f"\nEach sends {SAMPLES_PER_SECOND} noisy readings a second. No limits are set."
                "\n\n  Page     ",
                (page, "bold cyan"),
                f"\n  Broker   {broker}\n  Sensors  {sensors}\n  Events   {events}\n\n"
                "A pump cycles and a hall works three shifts, in time lapse. Learned:\n",
                *(f"  {it}\n" for it in learned),
                "\nFaults follow, of which cpstream is told nothing. Times are UTC. Ctrl-C stops.",
            )
        )

    def say(self, seconds: float, label: str, text: str) -> None:
        self._results.print(
            Text.assemble(
                "\n" if label in ("FAULT", "REPAIR") else "",
                (time.strftime("%H:%M:%S ", time.gmtime(seconds)), "dim"),
                (f"{label:<7} ", _STYLES.get(label, "bold")),
                printable(text),
            )
        )

    def conclude(self, summary: str) -> None:
        self._results.print(
            Text.assemble(
                (f"\n{summary}\n", "bold"),
                f"To watch your own line: {_command()} run ",
                "--broker mqtt://HOST:1883 --topic 'plant/#'",
            )
        )


def _command() -> str:
    """After `make demo`, cpstream is not on the PATH."""
    if shutil.which("cpstream"):
        return "cpstream"
    as_module = os.path.basename(sys.argv[0]) == "__main__.py"
    return shlex.join([sys.executable, "-m", "cpstream"] if as_module else sys.argv[:1])
