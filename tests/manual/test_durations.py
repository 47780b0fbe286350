"""`--duration` of the commands that stop by themselves."""

from unittest import mock

import pytest
from typer.testing import CliRunner

from cpstream.cli.main import app

RUNNERS = {
    "demo": ("cpstream.demo.show.run_demo", 1),
    "inspect": ("cpstream.cli.inspect._listen", 4),
}


@pytest.mark.parametrize("command", RUNNERS)
@pytest.mark.parametrize(
    ("text", "seconds"), [("8h", 28800), ("500ms", 0.5), ("90", 90), (".5", 0.5), ("0", 0)]
)
def test_it_takes_a_unit_or_bare_seconds(command, text, seconds):
    runner, place = RUNNERS[command]
    with mock.patch(runner) as run, mock.patch("cpstream.runtime.logs.configure_logs"):
        assert CliRunner().invoke(app, [command, "--duration", text]).exit_code == 0
    assert run.call_args.args[place] == seconds


@pytest.mark.parametrize("command", RUNNERS)
@pytest.mark.parametrize("text", ["-1", "-1s", "soon"])
def test_anything_else_is_a_wrong_call(command, text):
    with mock.patch(RUNNERS[command][0]):
        done = CliRunner().invoke(app, [command, "--duration", text])
    assert done.exit_code == 2
    assert "like 90s" in done.output
