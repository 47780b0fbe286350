import json
import subprocess
import sys
from pathlib import Path

import pytest

from cpstream.base.errors import UserError
from cpstream.cli import inspect as command
from tests.decoders.harness import ISO, MS, metric, sparkplug
from tests.support.brokers import Client, Mosquitto
from tests.support.waiting import free_port

COMMAND = [sys.executable, "-m", "cpstream", "inspect"]


def inspect(*arguments, stdin=""):
    return subprocess.run([*COMMAND, *arguments], input=stdin, capture_output=True, text=True)


def test_it_shows_values_clocks_kinds_and_reasons_by_the_config(tmp_path):
    config = tmp_path / "plant.yaml"
    config.write_text(
        "subscriptions: [{topic: 'rig/#', scale: 2}]\n"
        "rules: [{match: '*/parts', kind: counter}, {match: '*/fan', ignore: true}]\n"
    )
    body = {"parts": {"value": 4, "ts": MS}, "door": True, "flow": None, "fan": -70, "ts": 5}
    done = inspect(
        "-c", config, "--topic", "rig/a", "--file", "-", "--json", stdin=json.dumps(body)
    )
    report = json.loads(done.stdout)
    assert (report["decoder"], report["subscription"]) == ("json", "rig/#")
    parts, door = report["samples"]
    assert parts == {
        "channel": "rig/a/parts",
        "value": 8,
        "time": f"{ISO}Z",
        "clock": "source",
        "kind": "counter",
        "on_change": False,
        "unit": None,
    }
    assert (door["clock"], door["kind"]) == ("arrival", "discrete")
    skipped = {each["source"]: each["reason"] for each in report["skipped"]}
    assert skipped == {"rig/a/flow": "no_value", "rig/a/fan": "ignored"}
    assert [each["reason"] for each in report["notices"]] == ["implausible_time"]


def test_a_binary_message_is_shown_with_its_control_characters_escaped():
    body = sparkplug(0, metric(name="[red]\x1b[2Jx", type=9, float=1.5), metric(alias=3, int=1))
    done = inspect("--topic", "spBv1.0/g/NDATA/n", "--hex", body.hex())
    assert "g/n/[red]\\x1b[2Jx  1.5  level, on change" in done.stdout
    assert "alias 3  unknown_alias: " in done.stdout


@pytest.fixture
def in_process(monkeypatch):
    monkeypatch.setattr("cpstream.runtime.logs.configure_logs", lambda level: None)
    return command.inspect


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({}, "name what to listen to"),
        ({"payload": "1"}, "--topic"),
        ({"topics": ["a"], "hexadecimal": "0g"}, "hexadecimal"),
        ({"topics": ["a"], "file": Path("no such file")}, "cannot read"),
        ({"topics": ["a"], "payload": "1", "count": 1}, "one of"),
        ({"topics": ["a"], "payload": "1", "decoder": "kepwear"}, "'kepware'"),
        ({"topics": ["a/#/b"]}, "last level"),
    ],
)
def test_a_wrong_call_is_refused_with_its_cause(in_process, flags, cause):
    with pytest.raises(UserError, match=cause):
        in_process(**flags)


def test_a_topic_that_the_config_does_not_cover_is_pointed_out(in_process, tmp_path, capsys):
    (tmp_path / "plant.yaml").write_text("subscriptions: [{topic: rig/+}]")
    in_process(config=tmp_path / "plant.yaml", topics=["yard/a"], payload="1")
    assert "unsubscribed" in capsys.readouterr().out


def test_a_broker_that_is_not_there_gives_exit_two_and_one_line():
    done = inspect("--topic", "a", "--broker", f"mqtt://127.0.0.1:{free_port()}")
    assert (done.returncode, done.stdout) == (2, "")
    [line] = done.stderr.splitlines()
    assert "cannot listen" in line


def test_live_it_publishes_nothing_stores_nothing_and_leaves_no_session(tmp_path):
    folder = tmp_path / "work"
    folder.mkdir()
    (folder / "plant.yaml").write_text("subscriptions: [{topic: '$share/g/#', rebirth: true}]\n")
    with Mosquitto(tmp_path, "log_type all") as broker, Client(broker) as plant:
        plant.publish("rig/old", "1", retain=True)
        plant.flush()
        call = [*COMMAND, "-c", "plant.yaml", "--broker", broker.url, "--count", "3", "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen([*call, "--duration", "60"], cwd=folder, **pipes) as process:
            assert process.stderr.readline() == "listening to #\n"
            plant.publish("spBv1.0/g/NDATA/n", sparkplug(7, metric(alias=1, int=1)))
            for value in "234":
                plant.publish("rig/new", value)
            reports = [json.loads(line) for line in process.stdout]
        assert process.returncode == 0
        quiet = inspect("--broker", broker.url, "--topic", "none", "--duration", "0.1")
        assert (quiet.returncode, quiet.stdout) == (0, "")
    assert [report["retained"] for report in reports] == [True, False, False]
    assert [[read["value"] for read in report["samples"]] for report in reports] == [[1], [], [2]]
    assert [path.name for path in folder.iterdir()] == ["plant.yaml"]
    assert "Received PUBLISH from test-" in broker.log.read_text()
    assert "Received PUBLISH from cpstream" not in broker.log.read_text()
    assert b"cpstreaminspect" not in (broker.log.parent / "mosquitto.db").read_bytes()


def test_a_table_is_read_in_the_configs_zone_as_replay_would(tmp_path):
    config = tmp_path / "plant.yaml"
    config.write_text("timezone: Europe/Paris")
    table = "time,temp\n2026-01-01 12:00,1.5\n2026-01-01 12:01,2.5\n"
    assert "Europe/Paris, unless stated" in inspect("-c", config, "--file", "-", stdin=table).stdout
