import json
from collections import Counter
from datetime import datetime
from unittest import mock

import numpy as np
import pytest

from benchmarks.scorecard.equipment import pump
from cpstream.cli.replaying import replay_file
from cpstream.config.channels import Rules
from cpstream.offline.files.options import FileOptions
from cpstream.offline.replay import replay_values
from tests.support.daemon import T0, cpstream, levels
from tests.support.data import public_data


def told(*arguments):
    done = cpstream("replay", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "oven.csv"
    rows = zip(levels(1, (180, 300), (188, 100)), levels(2, (5, 400)), strict=True)
    lines = [f"{T0 + at},{hot},{steady}\n" for at, (hot, steady) in enumerate(rows)]
    path.write_text("time,[bold]$hot^$,steady\n" + "".join(lines))
    return path


def test_the_table_shows_names_as_they_are_and_the_plot_is_drawn(table):
    plot = table.with_suffix(".svg")
    done = cpstream("replay", table, "--plot", plot)
    assert "[bold]$hot^$ rose from 1" in done.stdout
    assert done.stdout.endswith("800 samples on 2 channels: 1 alarm (1 level) in 1 incident.\n")
    assert all(text in plot.read_text() for text in ("$hot^$", "baseline", "level alarm"))


def test_what_was_learned_is_said_and_drawn_as_it_stood_at_the_time(tmp_path, capsys):
    values, path = pump(np.random.default_rng(3), None).values, tmp_path / "pump.csv"
    path.write_text("amps\n" + "\n".join(map(str, values)))
    plot = tmp_path / "pump.svg"
    with mock.patch("matplotlib.axes.Axes.fill_between") as band:
        replay_file(str(path), FileOptions(), Rules(), as_json=False, plot=plot, report=None)
    assert "Learned of amps: on about " in capsys.readouterr().out
    assert "amps: on about " in plot.read_text()
    _, low, high = band.call_args.args
    inside = (low <= values) & (values <= high)
    assert inside[-500:].mean() > 0.9
    running = values > 10
    settled = np.convolve(running, np.ones(20))[: len(values)] % 20 == 0  # No start or stop nearby.
    assert (settled & running)[-500:].sum() > 50
    assert np.max((high - low)[-500:][settled[-500:]]) < np.median(values[running]) / 2
    assert not inside[:200][values[:200] > 10][:3].any()  # Its first start was not expected.


@pytest.mark.parametrize(
    ("zone", "header", "suffix", "flag", "hour"),
    [
        (None, "time", "", None, "12"),
        ("Europe/Paris", "time", "", None, "12"),
        ("Europe/Paris", "time", "", "UTC", "13"),
        ("Europe/Paris", "time", "Z", None, "13"),
        ("Europe/Paris", "time (UTC-05:00)", "", None, "18"),
    ],
)
def test_the_configs_zone_is_shown_and_is_the_files_unless_another_is_stated(
    tmp_path, capsys, zone, header, suffix, flag, hour
):
    path, values = tmp_path / "oven.csv", enumerate(levels(1, (180, 300), (188, 100)))
    rows = (f"2026-01-01 12:{at // 60:02}:{at % 60:02}{suffix},{it}\n" for at, it in values)
    path.write_text(f"{header},temp\n" + "".join(rows))
    rules = Rules(timezone=zone) if zone else Rules()
    replay_file(
        str(path), FileOptions(time_zone=flag), rules, as_json=False, plot=None, report=None
    )
    heading, raised, *_ = capsys.readouterr().out.splitlines()
    assert raised[heading.index(f"Time ({zone or 'UTC'})") :].startswith(f"2026-01-01 {hour}:05:")
    assert raised[heading.index("Event") :].startswith("raised")
    assert f"at 2026-01-01 {hour}:05:00 {'CET' if zone else 'UTC'}" in raised


def test_json_has_the_place_and_time_of_the_change(table):
    raised = told(table)[0]
    assert (raised["changed_index"], raised["changed_at"]) == (300, "2026-01-01T00:05:00Z")


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--kind", "lvl"], "kind"),
        (["--false-alarm-every", "often"], "often"),
        (["--column", "stedy"], "steady"),
        (["--plot", "out.doc"], "out.doc"),
    ],
)
def test_a_wrong_call_exits_with_2_and_names_the_cause(table, flags, named):
    done = cpstream("replay", table, *flags)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert named in done.stderr


def test_empty_cells_keep_their_row_numbers():
    values = np.array(levels(3, (0, 600), (8, 100)))
    values[1::3] = np.nan
    raised = replay_values(values)[0]
    assert (raised.changed_index, raised.changed_at) == (600, None)


def test_a_long_gap_in_a_file_is_a_silence():
    values = np.array(levels(4, (0, 400)))
    values[200:300] = np.nan
    assert [(it.event, it.change, it.detected_index) for it in replay_values(values)] == [
        ("raised", "stale", 199),
        ("cleared", "stale", 300),
    ]


def test_a_gap_in_all_of_a_wide_file_is_no_sensors_silence_but_one_columns_is(tmp_path):
    values = np.array(levels(5, (0, 3000))).reshape(500, 6).astype(str)
    values[300:, 0] = ""
    rows = [f"{T0 + at + 600 * (at >= 200)},{','.join(row)}\n" for at, row in enumerate(values)]
    (path := tmp_path / "wide.csv").write_text("time,a,b,c,d,e,f\n" + "".join(rows))
    assert [(it["channel"], it["change"], it["changed_index"]) for it in told(path)] == [
        ("a", "stale", 299)
    ]


def test_the_fall_in_coal_mine_disasters_is_placed_around_1890():
    flags = ["--column", "count", "--kind", "count", "--false-alarm-every", 1000]
    fall = told(public_data("coal_yearly.csv"), *flags)[0]
    assert fall["direction"] == "down"
    assert 1885 <= datetime.fromisoformat(fall["changed_at"]).year <= 1900


def test_a_plant_wide_fault_reads_as_one_incident():
    raised = [it for it in told(public_data("tep/fault_01.csv")) if it["event"] == "raised"]
    incidents = Counter(it["incident"] for it in raised if it["detected_index"] >= 660)
    assert incidents.most_common(1)[0][1] >= max(20, 0.9 * incidents.total())
