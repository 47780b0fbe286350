"""A new user's first week, walked in Chromium against a real daemon."""

import csv
import re
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from cpstream.cli.main import app
from cpstream.config.channels import Rules
from tests.support.daemon import T0, levels, send, stamped
from tests.web.browser import MARKUP, button
from tests.web.staged import Staged, plant, serving


def visit(page, live, name):
    page.goto(f"{live.daemon.url}/#{urlencode({'channel': name})}")


def feed(live, name, start, *stretches):
    values = levels(start, *stretches)
    send(live.client, name, values, start)
    live.daemon.wait_for_samples(name, start + len(values))


def test_a_message_on_a_phone_leads_to_its_alarm(page, live):
    live.alarm("plant/phone/temp")
    (message,) = live.daemon.wait_until(lambda: live.phone.taken, "a message")
    page.set_viewport_size({"width": 400, "height": 700})
    page.goto(re.search(r"http://\S+", message["message"])[0])
    expect(button(page, "Acknowledge plant.phone")).to_be_in_viewport()


def test_last_week_is_zoomed_panned_and_overlaid(page, live):
    for name in ("plant/week/flow", "plant/week/pressure"):
        for at, value in enumerate(levels(1, (5, 1008))):
            live.client.publish(name, stamped(600 * at, value))
        live.client.flush()
        live.daemon.wait_for_samples(name, 1008)
    visit(page, live, "plant/week/flow")
    trend = page.locator("#trend")
    expect(trend).to_contain_text(re.compile(r"1 Jan.* 05:30:00 to 8 Jan.* 05:20:00"))
    button(page, "Day").tap()
    expect(trend).to_contain_text(re.compile(r"7 Jan.* 05:20:00 to 8 Jan"))
    button(page, "Zoom in").tap()
    button(page, "Earlier").tap()
    expect(trend).to_contain_text(re.compile(r"7 Jan.* 11:20:00 to 7 Jan.* 23:20:00"))
    trend.drag_to(trend, source_position={"x": 80, "y": 99}, target_position={"x": 700, "y": 99})
    expect(trend).to_contain_text(re.compile(r"to 7 Jan[^:]* 1[12]:\d\d:\d\d"))
    page.get_by_label("Another tag").fill("week pressure")
    button(page, "Lay over").tap()
    expect(page.locator("#overlaid")).to_contain_text("plant/week/pressure, on its own scale")
    expect(trend.locator(".tone1 .signal")).to_have_attribute("d", re.compile(r"(L[^L]+){70}"))


def test_an_old_alarm_is_explained_by_the_noise_of_its_time(page, live):
    name = "plant/old/gas"
    quiet = [0.289 + it / 1000 for it in levels(1, (0, 300))]
    send(live.client, name, quiet + [100 * it for it in levels(2, (3.4, 800))])
    live.daemon.wait_for_samples(name, 1100)
    page.goto(f"{live.daemon.url}/#log")
    page.get_by_label("Text").fill(name)
    page.get_by_role("link", name=re.compile("rose from 0.289 to")).click()
    picture = page.locator(".picture").first
    expect(picture).to_contain_text(re.compile(r"by [2-4]\d\d,\d{3} times the noise of that time"))
    expect(picture.locator("svg.chart").first).to_contain_text(re.compile("level .* 05:35:0"))
    expect(picture.locator("path.band")).to_be_attached()


def test_a_routine_is_told_in_words_and_drawn_as_a_band(page, live):
    name = "plant/routine/pump"
    values = [40.0 * (at % 40 < 10) + it / 3 for at, it in enumerate(levels(2, (0, 2000)))]
    send(live.client, name, values)
    live.daemon.wait_for_samples(name, len(values))
    visit(page, live, name)
    expect(page.locator("#facts")).to_contain_text("On about 10 s, off about 30 s")
    expect(page.locator("#chart path.band")).to_be_attached()
    channel = live.daemon.get(f"/api/v1/channel?name={name}&samples=80")
    low, high = channel["trace"]["low"], channel["trace"]["high"]
    shown = list(zip(low, values[-80:], high, strict=True))
    assert all(a < it < b for a, it, b in shown)
    narrow = [it for a, it, b in shown if b - a < 20]  # It is wide just after a start or a stop.
    assert sum(it > 20 for it in narrow) >= 10
    assert sum(it < 20 for it in narrow) >= 40
    assert channel["state"] != "learning"


def test_a_line_is_silenced_for_maintenance_and_what_is_still_wrong_alarms(page, live):
    name = "plant/serviced/temp"
    feed(live, name, 0, (20, 300))
    visit(page, live, name)
    button(page, "Maintenance").tap()
    expect(page.get_by_label("Channels:")).to_have_value(name)
    page.get_by_label("Channels:").fill("plant/serviced/#")
    page.get_by_role("dialog").get_by_label("Note").fill(MARKUP)
    button(page, "Start").tap()
    expect(page.get_by_role("alert")).to_contain_text("In maintenance: plant/serviced/# until")
    expect(page.get_by_role("alert")).to_contain_text(MARKUP)
    feed(live, name, 300, (30, 100))
    expect(page.locator("#state")).to_have_text("Maintenance")
    assert live.alarm_on(name) is None
    button(page, "End now").tap()
    expect(page.get_by_role("alert")).not_to_contain_text("serviced")
    feed(live, name, 400, (30, 200))
    expect(page.locator("#standing")).to_contain_text("Level rose")


def test_an_alarm_is_noted_dismissed_and_taken_back_beside_its_rules(page, live):
    live.alarm(name := "plant/false/temp")
    visit(page, live, name)
    expect(page.locator("#rules")).to_contain_text("plant/false/#min_shift: 2%")
    button(page, "Add a note and acknowledge").tap()
    page.keyboard.type("looking\n")
    expect(page.locator("#past")).to_contain_text("“looking”")
    button(page, "Dismiss plant").tap()
    page.keyboard.type("only a door\n")
    expect(page.locator("#rules")).to_contain_text("“only a door”. Covers a rise of the level to")
    said = re.search(
        r"between (\S+) and (\S+) that lasts up to (\S+) minutes",
        page.locator("#rules").inner_text(),
    )
    assert list(map(float, said.groups())) == pytest.approx([21, 35, 160 / 60], rel=0.1)
    expect(page.locator("#standing")).to_have_text("No active alarm.")
    button(page.locator("#rules"), "Undo").tap()
    expect(page.locator("#standing")).to_contain_text("Level rose")


def test_the_overview_tells_what_the_settings_allow_and_which_rule_fits_nothing(page, live):
    live.alarm("plant/typo/temp")
    page.goto(live.daemon.url)
    settings = page.locator("#settings")
    expect(settings).to_contain_text(re.compile(r"settings allow one false alarm in [\d.]+ days?,"))
    expect(settings).to_contain_text(
        "plant/Typo/# fits no channel so far. The nearest is plant/typo"
    )


def test_the_report_is_filtered_and_its_alarms_exported(page, live):
    live.alarm("plant/noisy/temp")
    live.alarm("plant/calm/temp")
    page.goto(live.daemon.url)
    page.get_by_role("link", name="Report").tap()
    page.get_by_label("Line").select_option("plant/noisy")
    findings = page.locator("#findings")
    expect(findings.locator(".paste")).to_have_text([re.compile('"plant/noisy/temp", min_shift')])
    expect(findings).to_contain_text("Most in ten minutes1at most 10")
    with page.expect_download() as download:
        button(page, "Export CSV").tap()
    rows = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert [it["channel"] for it in rows] == ["plant/noisy/temp"]
    page.get_by_label("From", exact=True).fill("2026-01-02")
    expect(findings.locator("h2").first).to_contain_text("0 alarms")


@pytest.mark.parametrize("timed", [True, False])
def test_a_replay_is_judged_from_one_page_that_needs_nothing_else(page, tmp_path, timed):
    pump = [40.0 * (at % 40 < 10) + it / 3 for at, it in enumerate(levels(2, (0, 1200)))]
    rows = zip(range(T0, T0 + 72_000, 60), levels(1, (20, 1000), (30, 200)), pump, strict=True)
    with (tmp_path / "a.csv").open("w") as file:
        table = [("time", MARKUP, "pump"), *rows] if timed else [("a",), *([it[1]] for it in rows)]
        csv.writer(file).writerows(table)
    arguments = ["replay", str(tmp_path / "a.csv"), "--report", str(tmp_path / "out.html")]
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    text = (tmp_path / "out.html").read_text()
    page.route("**/*", lambda route: route.fulfill(content_type="text/html", body=text))
    page.set_viewport_size({"width": 400, "height": 800})
    page.goto("http://127.0.0.1/out.html")
    incident = page.locator("details", has_text=re.compile(r"rose from \S+ to (29|30|31)\b"))
    expect(incident.locator(".signal")).to_be_visible()
    told = [f"{MARKUP} rose", "pump: on about 10 min", "Time in flood"] if timed else ["row 1000"]
    for each in told:
        expect(page.locator("body")).to_contain_text(each)
    assert page.locator("img, script, link").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_a_phone_has_the_search_on_its_first_screen_and_times_in_the_sites_zone(page):
    names = plant(200)
    backend = Staged(names, names[::2])
    backend.counts.rules = Rules(timezone="Pacific/Chatham")
    page.set_viewport_size({"width": 400, "height": 700})
    with serving(backend) as address:
        page.goto(f"http://{address}")
        expect(page.locator("#intake")).to_contain_text("Times are in Pacific/Chatham")
        assert page.locator("#search").bounding_box()["y"] < 300
        page.locator("#search").fill("00199")
        expect(page.locator("#channels a")).to_have_text([names[-1]])
        expect(page.locator("#channels a")).to_be_in_viewport()
        for view, part in (("", "#incidents li"), ("log", ".log"), ("report", ".paste")):
            page.goto(f"http://{address}/#{view}")
            expect(page.locator(part).first).to_be_visible()
            assert page.evaluate("document.documentElement.scrollWidth") <= 400
