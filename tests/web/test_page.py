"""The page in headless Chromium."""

import re
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from cpstream.status.backend import Refused
from tests.web.browser import MARKUP, button, heights
from tests.web.staged import Staged, plant, serving


def test_a_channel_named_with_markup_stays_text_everywhere(page, live):
    name = f"plant/markup/{MARKUP}"
    alarm = live.alarm(name)
    live.daemon.request(f"/api/v1/alarms/{alarm['id']}/ack", {"by": MARKUP, "note": MARKUP})
    live.client.publish(f"{name}/bad", "{" + MARKUP)
    page.goto(live.daemon.url)
    for part in ("#incidents", "#channels", "#history", "#intake"):
        expect(page.locator(part)).to_contain_text(name)
    page.locator("#channels").get_by_role("link", name="plant/markup/").click()
    expect(page.locator("#name")).to_have_text(name)
    expect(page.locator("#past")).to_contain_text(f"by {MARKUP} · “{MARKUP}”")
    button(page, "Accept plant").click()
    expect(page.get_by_role("dialog")).to_contain_text(name)
    assert page.locator(":is(main, dialog) img").count() == 0


def test_the_channel_view_shows_why_it_alarmed(page, live):
    alarm = live.alarm("plant/why/temp")
    page.goto(f"{live.daemon.url}/#{urlencode({'channel': 'plant/why/temp'})}")
    standing = page.locator("#standing")
    expect(standing).to_contain_text(re.compile(r"Level rose from (19|20)\b.* to (29|30|31)\b"))
    expect(standing).to_contain_text("05:36:40")  # 400 s into 2026, in the browser's zone
    expect(standing).to_contain_text(f"against a threshold of {alarm['log_threshold']:.1f}")

    chart = page.locator("#chart > svg")
    expect(chart.locator(".segment").first).to_be_attached()

    def place(part, attribute):
        return float(chart.locator(part).first.get_attribute(attribute))

    start, end = place(".grid", "x1"), place(".grid", "x2")
    share = (place(".change", "x1") - start) / (end - start)
    assert share == pytest.approx(220 / 299, abs=0.01), "80 of the 300 samples follow the change"
    top, bottom = heights(chart.locator(".band"))
    assert place(".baseline", "y1") < top < place(".former", "y1") < bottom
    assert place(".decision", "cy") <= place(".threshold", "y1")


def test_an_alarm_is_acknowledged_shelved_and_accepted_by_keyboard(page, live):
    name = "plant/keys/temp"
    live.alarm(name)
    page.goto(live.daemon.url)
    expect(page.locator("#channels")).to_contain_text(name)
    page.keyboard.press("/")
    page.keyboard.type("keys")
    expect(page.locator("#channels tbody tr")).to_have_count(1)

    def tab_to(text):
        for _ in range(12):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.textContent") == text:
                return page.keyboard.press("Enter")
        pytest.fail(f"Tab does not reach {text}")

    tab_to(name)
    expect(page.locator("#standing")).to_contain_text("unacknowledged")
    tab_to("Acknowledge")
    expect(page.locator("#standing li")).to_be_focused()
    assert live.alarm_on(name)["state"] == "acknowledged"
    tab_to("Shelve")
    expect(page.get_by_role("dialog")).to_be_visible()
    tab_to("Shelve")
    expect(page.locator("#standing")).to_contain_text("shelved until")
    tab_to("Accept")
    expect(page.get_by_role("dialog")).to_be_visible()
    page.keyboard.type("new recipe\n")
    expect(page.locator("#past")).to_contain_text("“new recipe”")
    assert live.alarm_on(name) is None
    page.keyboard.press("Escape")
    expect(page.locator("#overview")).to_be_visible()


def test_an_incident_has_its_first_mover_on_top_and_is_acknowledged_at_once(page, live):
    live.alarm("plant/incident/effect", step_at=410)
    live.alarm("plant/incident/cause")
    page.goto(live.daemon.url)
    incident = page.locator("article", has_text="plant/incident")
    expect(incident.locator(".lead")).to_have_text(
        ["plant/incident/causeMoved first", "plant/incident/effect"]
    )
    button(incident, "Accept all").tap()
    button(page.get_by_role("dialog"), "Cancel").tap()
    button(incident, "Acknowledge all").tap()
    expect(incident.locator(".is-acknowledged")).to_have_count(2)
    assert live.alarm_on("plant/incident/effect")["state"] == "acknowledged"


def test_ten_thousand_channels_and_a_flood_make_a_small_page_that_fits_a_tablet(page):
    names = [*plant(10_000), "plant/line9/" + "long" * 120]
    with serving(Staged(names, names[9000:])) as address:
        page.goto(f"http://{address}")
        expect(page.locator("#states")).to_contain_text("All 10,001")
        button(page, "Show all 1,001").tap()
        expect(page.locator("#incidents li")).to_have_count(50)
        assert page.locator("*").count() < 2000
        button(page.locator("#channels"), "Next").tap()
        expect(page.locator("#channels a").first).to_have_text(names[25])
        page.locator("#search").fill("longlong")
        expect(page.locator("#channels a")).to_have_text([names[-1]])
        assert page.evaluate("document.documentElement.scrollWidth") <= 768
        assert button(page, "Acknowledge all").bounding_box()["height"] >= 44


def test_losing_the_daemon_is_marked_and_finding_it_again_needs_no_reload(page):
    backend = Staged(["a"], ["a"])
    with serving(backend) as address:
        page.goto(f"http://{address}")
        expect(page).to_have_title("(1) cpstream")
    expect(page.get_by_role("alert")).to_contain_text("No contact with the daemon. What you see is")
    expect(page).to_have_title("NOT LIVE · cpstream")
    expect(button(page, "Acknowledge")).to_be_hidden()
    backend.counts.broker_error = "the broker refused the login"
    with serving(backend, address):
        expect(page.get_by_role("alert")).to_have_text(
            "No data is coming in. The broker refused the login"
        )
        expect(button(page, "Acknowledge")).to_be_visible()
        backend.counts.refused["mqtt"] = Refused(2, "<b>a", "not authorized")
        backend.counts.drops.add("outbox_full", "store", "past state.max_size", 7)
        for words in ("2 kept, and tried again. <b>a: not authorized", "could be sent. 7 so far"):
            expect(page.get_by_role("alert")).to_contain_text(words)


def test_the_empty_page_says_how_to_get_data_in_but_not_while_starting(page):
    backend = Staged()
    backend.awaited = "recovering the store"
    with serving(backend) as address:
        page.goto(f"http://{address}")
        expect(page.locator("#incidents")).to_have_text("Not known yet.")
        expect(page.get_by_text("mosquitto_pub")).to_be_hidden()
        backend.awaited = None
        expect(page.get_by_text("mosquitto_pub")).to_be_visible()


@pytest.mark.parametrize("protect_reads", [False, True])
def test_the_token_is_asked_for_when_it_is_needed_and_until_it_is_right(page, protect_reads):
    backend = Staged(["a"], ["a"])
    with serving(backend, token="sesame", protect_reads=protect_reads) as address:
        page.goto(f"http://{address}")
        if not protect_reads:
            button(page, "Acknowledge").tap()
        field = page.get_by_label("Token", exact=True)
        field.fill("barley")
        field.press("Enter")
        expect(page.get_by_role("dialog")).to_contain_text("That token was refused")
        field.fill("sesame")
        field.press("Enter")
        if protect_reads:
            button(page, "Acknowledge").tap()
        expect(page.locator(".is-acknowledged")).to_have_count(1)


def test_a_page_of_another_origin_cannot_act(page):
    backend = Staged(["a"])
    alarm = backend.alarm("a")
    with serving(backend) as address, serving(Staged()) as other:
        own_page = f"http://{other}/form"
        page.route(own_page, lambda route: route.fulfill(content_type="text/html", body="<body>"))
        page.goto(own_page)
        target = f"http://{address}/api/v1/alarms/{alarm}/ack"
        page.set_content(f'<form method="post" action="{target}"><button>Go</button></form>')
        button(page, "Go").click()
        expect(page.locator("body")).to_contain_text("a page from another origin cannot")
    assert not backend.book.active[alarm].acknowledged
