"""`cpstream demo`."""

from typing import Annotated

import typer

from cpstream.cli.flags import seconds
from cpstream.cli.signals import require_signals


def demo(
    http: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="Where to serve. Default: 127.0.0.1:9464, or a free port."
        ),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(
            parser=seconds,
            metavar="TIME",
            help="Stop this long after being ready: 90s, 8h, or bare seconds.",
        ),
    ] = None,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="Use this broker, not an embedded one.")
    ] = None,
) -> None:
    """Watch a simulated production line, with injected faults."""
    require_signals()
    from cpstream.demo.show import run_demo

    run_demo(http, duration, broker)
