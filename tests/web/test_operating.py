"""Maintenance, dismissals, history and the report, by the commands and routes of a real daemon."""

import csv
import io
import json

import pytest
from typer.testing import CliRunner

from cpstream.alarms.events import time_seconds
from cpstream.cli.main import app
from cpstream.web.requests import read_start
from tests.support.daemon import T0, Daemon, levels, send
from tests.web.calls import call


def run(daemon, *arguments):
    done = CliRunner().invoke(app, [*arguments, "--http", daemon.address], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def test_maintenance_a_dismissal_and_a_picture_outlast_a_kill(live, tmp_path):
    def feed(name, start, *stretches):
        values = levels(start, *stretches)
        send(live.client, f"killed/{name}", values, start)
        daemon.wait_for_samples(f"killed/{name}", start + len(values))

    def alarmed():
        return [it["channel"] for it in daemon.alarms()]

    config = {"subscriptions": [{"topic": "killed/#"}], "defaults": {"changes": ["level"]}}
    flags = ["--site-false-alarm-every", "10d"]
    with Daemon(tmp_path, live.broker, config, flags=flags) as daemon:
        feed("oven", 0, (20, 300))
        feed("press", 0, (20, 300), (30, 80))
        (false,) = daemon.wait_until(daemon.alarms, "an alarm")
        assert "is cleared" in run(daemon, "alarms", "dismiss", false["id"])
        assert "covers 1 channel" in run(
            daemon, "maintenance", "start", "*/oven", "--duration", "8h"
        )
        feed("oven", 300, (90, 100))
        daemon.kill()
        daemon.start()
        feed("oven", 400, (30, 100))
        feed("press", 380, (20, 200), (30, 80))
        assert alarmed() == []
        assert daemon.channels()["killed/oven"]["state"] == "maintenance"
        assert "*/oven" in run(daemon, "maintenance", "list")
        assert "*/oven is in maintenance" in run(daemon, "alarms", "list")
        assert daemon.get("/api/v1/status")["false_alarms_a_day"] == pytest.approx(0.1, rel=0.1)
        (picture,) = daemon.get(f"/api/v1/alarms/{false['id']}")["pictures"]
        assert picture["values"][300 - picture["first_index"]] > 25 > picture["high"][-1]

        run(daemon, "maintenance", "end", "*/oven")
        feed("oven", 500, (30, 200))
        daemon.wait_until(alarmed, "an alarm on what is still wrong")
        assert daemon.alarms()[0]["before"] == pytest.approx(20, abs=0.3)
        run(daemon, "alarms", "undismiss", false["id"])
        assert sorted(alarmed()) == ["killed/oven", "killed/press"]


def test_maintenance_begins_and_ends_by_itself(live):
    def state():
        return live.daemon.channels()["plant/planned/a"]["state"]

    send(live.client, "plant/planned/a", [1.0])
    live.daemon.wait_for_samples("plant/planned/a", 1)
    soon = str(time_seconds(live.daemon.get("/api/v1/status")["time"]) + 1)
    flags = ["--duration", "2s", "--at", soon, "--json"]
    assert json.loads(run(live.daemon, "maintenance", "start", "plant/planned/#", *flags))["id"]
    live.daemon.wait_until(lambda: state() == "maintenance", "its start")
    live.daemon.wait_until(lambda: state() != "maintenance", "its end")
    assert "plant/planned" not in run(live.daemon, "maintenance", "list")


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ({"match": "a"}, 400, "duration"),
        ({"match": "a", "duration": "2y"}, 400, "a year at most"),
        ({"match": "a", "duration": "1h", "at": "soon"}, 400, "at must be a time"),
        ({"match": "a", "duration": "1h", "at": "2001-01-01"}, 409, "would have ended"),
    ],
)
def test_wrong_maintenance_is_refused_with_the_cause(live, body, status, cause):
    reply = call(live.address, "/api/v1/maintenance", "POST", body)
    assert (reply.status, cause in reply.json["error"]) == (status, True)


def test_a_time_of_day_is_not_taken_for_a_future_one_when_looking_back(live):
    reply = call(live.address, "/api/v1/report?from=06:00")
    assert reply.status == 400
    assert "from must be a time such as 2026-01-31T14:00" in reply.json["error"]


def test_maintenance_at_a_time_of_day_begins_at_the_next_such_time():
    def hours(text):
        return (read_start("at", text, "Asia/Tokyo", T0) - T0) / 3600

    assert [hours(it) for it in ("9:00", " 22:00", "06:00", "2026-01-01T10:00")] == [0, 13, 21, 1]


def test_history_reaches_past_the_raw_samples_and_keeps_the_extremes(live):
    values = [float(at % 2) for at in range(1500)]
    values[100] = 50.0
    send(live.client, "plant/past/a", values)
    live.daemon.wait_for_samples("plant/past/a", 1500)

    def points(query):
        return live.daemon.get(f"/api/v1/history?channel=plant/past/a&{query}")["points"]

    whole = points("from=&to=&points=30")
    times = [time_seconds(it["time"]) for it in whole]
    assert (len(whole), times[0], times) == (30, T0, sorted(times))
    assert [it["max"] for it in whole if it["max"] > 1] == [50]
    assert whole[-1] | {"time": 0} == {
        "time": 0,
        "mean": pytest.approx(0.5, abs=0.03),
        "min": 0,
        "max": 1,
    }
    fine = points("from=2026-01-01T01:20:00+01:00&to=2026-01-01T00:20:03Z")
    assert [it["mean"] for it in fine] == values[1200:1204]
    assert call(live.address, "/api/v1/history?channel=none").status == 404


def test_the_report_and_the_export_take_a_filter_and_keep_a_formula_as_text(live):
    alarm = live.alarm("plant/export/temp")
    call(live.address, f"/api/v1/alarms/{alarm['id']}/ack", "POST", {"by": "=1+1", "note": "@x"})
    text = run(live.daemon, "report", "--line", "plant/export")
    assert '- {match: "plant/export/temp", min_shift: 1' in text
    (row,) = csv.DictReader(io.StringIO(run(live.daemon, "report", "--csv", "--text", "EXPORT/")))
    assert (row["by"], row["note"], row["state"]) == ("'=1+1", "'@x", "acknowledged")
    for flags in (["--severity", "critical"], ["--to", "2025-12-31"], ["--from", "2026-01-02"]):
        assert (
            json.loads(run(live.daemon, "report", "--json", "--text", "export", *flags))["alarms"]
            == 0
        )
