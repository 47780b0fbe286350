"""The report's figures, on alarms whose times are known."""

import io
import sys

import numpy as np
import pytest
from ruamel.yaml import YAML

from cpstream.alarms.book import AlarmBook
from cpstream.alarms.finding import Finding, Place
from cpstream.cli.report import report as report_command
from cpstream.config.channels import Rules
from cpstream.config.idle import idle_settings
from cpstream.offline.replay import replay_values
from cpstream.status.logbook import Choice, Logbook, as_csv
from cpstream.status.report import report
from cpstream.web.client import Client
from tests.support.daemon import T0, levels

DAY = 86400


def entries(*alarms):
    """Each is a channel, when it is raised, the findings that follow a minute apart, its change."""
    book, logbook, steps = AlarmBook(), Logbook(), []
    for name, at, story, change in alarms:
        for step, what in enumerate(["changed", *story]):
            place = Place(at, T0 + at + 60 * step)
            facts = {"before": -1.0, "after": 3.0}
            steps += book.record(
                [Finding(what, name, change, place, place.time, "", "info", 1, **facts)]
            )
    for alarm in reversed(steps):
        logbook.add(alarm.latest, alarm.line)
    return list(logbook.entries.values())


def test_rates_floods_chatter_and_standing_alarms():
    sizes = {0: 10, 6: 11, 7: 5, 8: 4, 9: 8}
    burst = [
        (f"t{n}", 600 * at + n, ["returned"], "level") for at in sizes for n in range(sizes[at])
    ]
    others = [("old", 9000, ["chatter"], "level"), ("new", DAY + 9000, [], "level")]
    found = report(entries(*burst, *others), Choice(), Rules(), T0, T0 + 2 * DAY)
    assert {it["key"]: (it["value"], it["met"]) for it in found["figures"]} == {
        "rate": (40 / 288, True),
        "peak": (11, False),
        "flood_share": (2 / 288, True),
        "noisiest_share": (37 / 40, False),
        "chattering": (1, False),
        "standing": (1, True),
    }
    assert found["floods"] == [
        {"from": "2026-01-01T01:00:00Z", "to": "2026-01-01T01:20:00Z", "alarms": 16}
    ]
    assert [it["alarms"] for it in found["noisiest"]] == [5, 5, 5, 5, 4, 3, 3, 3, 2, 2]
    assert [it["channel"] for it in found["standing"]] == ["old"]


@pytest.mark.parametrize("change", ["level", "spread", "stale", "state", "routine", "cusum"])
def test_each_suggested_rule_is_valid_and_fits_its_tag(change):
    name = 'a: "b" #ü, [c]\xa0\x1b🔥'
    (noisy,) = report(entries((name, 0, ["returned"], change)), Choice(), Rules(), T0, T0)[
        "noisiest"
    ]
    rules = Rules.model_validate({"rules": YAML(typ="safe").load(noisy["rule"])})
    assert (rules.matching(name), list(idle_settings(rules))) == ((0,), [])


def test_the_suggested_rule_spares_the_alarms_it_was_made_from():
    values, logbook = np.array(levels(3, (20, 400), (26, 100), (20, 400), (14, 100))), Logbook()
    for event in replay_values(values, routine="off"):
        logbook.add(event, "")
    (noisy,) = report(list(logbook.entries.values()), Choice(), Rules(), 0, 0)["noisiest"]
    (rule,) = YAML(typ="safe").load(noisy["rule"])
    assert noisy["alarms"] == 2
    assert replay_values(values, routine="off", min_shift=rule["min_shift"]) == []


def test_a_name_that_is_a_formula_is_exported_as_text_and_a_number_as_a_number():
    row = as_csv(entries(("=1+1", 0, [], "level")), "Asia/Tokyo").splitlines()[1]
    assert row.startswith('"2026-01-01T09:00:00+09:00","","\'=1+1",')
    assert ",-1.0,3.0,\"'=1+1 " in row


@pytest.mark.parametrize("terminal", [True, False])
def test_the_printed_export_is_exact_in_a_file_and_harmless_on_a_terminal(monkeypatch, terminal):
    text = as_csv(entries(("a\x1b[2J", 0, [], "level")), "UTC")
    out = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="\r\n", write_through=True)  # Windows'.
    out.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(Client, "log_csv", lambda *_: text)
    report_command(as_csv=True)
    wanted = text[1:].replace("\x1b", "\\x1b") if terminal else text
    assert out.buffer.getvalue().decode() == wanted
