"""`cpstream learn`."""

from typing import Annotated

import typer

from cpstream.cli import file_flags
from cpstream.cli.flags import ConfigFile, StateDir, given
from cpstream.cli.signals import require_signals
from cpstream.offline.files.options import FileOptions


@file_flags.with_file_options
def learn(
    file: file_flags.File,
    options: FileOptions,
    state_dir: StateDir = None,
    config: ConfigFile = None,
    prefix: Annotated[
        str,
        typer.Option(metavar="TEXT", help="Put before a column's name to make the channel's."),
    ] = "",
) -> None:
    """Learn each tag's routine from a historian's export, before the daemon starts."""
    require_signals()
    from cpstream.config.load import load_config

    settings = load_config(config, given(state=given(dir=state_dir and str(state_dir))))
    from cpstream.cli.learning import learn_file

    learn_file(file, options, settings.state.dir, settings, prefix, adopt=config is not None)
