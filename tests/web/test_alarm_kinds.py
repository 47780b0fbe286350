"""Spikes, eased and returning alarms, and the band, in Chromium against a real daemon."""

import re

from playwright.sync_api import expect

from tests.web.browser import heights
from tests.web.test_first_week import feed, visit


def last_height(page):
    return float(page.locator("#chart > svg > .signal").first.get_attribute("d").rpartition(",")[2])


def test_a_spike_is_shown_counted_and_clears_by_itself(page, live):
    feed(live, name := "plant/spiking/temp", 0, (20, 1200), (60, 1), (20, 7))
    visit(page, live, name)
    standing = page.locator("#standing")
    expect(standing).to_contain_text(re.compile(r"Spiked to (5|6)\d.*, from about (19|20)"))
    expect(standing).to_contain_text("This alarm clears by itself")
    expect(standing).to_contain_text("Info")
    feed(live, name, 1208, (20, 50))
    expect(standing).to_have_text("No active alarm.")
    expect(page.locator("#facts")).to_contain_text(re.compile(r"Spikes so far1\D"))


def test_a_fault_that_has_eased_shows_its_present_size(page, live):
    decline = [(50 - at / 20, 1) for at in range(440)]
    feed(live, name := "plant/easing/temp", 0, (20, 1200), (50, 200), *decline, (28, 400))
    visit(page, live, name)
    expect(page.locator("#past")).to_contain_text("Eased")
    expect(page.locator("#standing")).to_contain_text(
        re.compile(r"Level rose .* to (2[7-9]|3[0-5])\b")
    )


def test_a_fault_that_keeps_returning_is_one_row_that_counts_its_returns(page, live):
    feed(live, name := "plant/returning/temp", 0, (20, 1200), *[(50, 40), (20, 160)] * 5, (50, 40))
    visit(page, live, name)
    expect(page.locator("#standing li")).to_have_count(1)
    expect(page.locator("#standing")).to_contain_text("has returned 5 times")


def test_a_tag_is_inside_its_band_while_normal_and_outside_it_in_alarm(page, live):
    feed(live, name := "plant/banded/temp", 0, (20, 1200))
    visit(page, live, name)
    expect(page.locator("#state")).to_have_text("Normal")
    top, bottom = heights(page.locator("#chart > svg > .band"))
    assert top < last_height(page) < bottom
    feed(live, name, 1200, (30, 400))
    expect(page.locator("#facts")).to_contain_text("1,600")
    expect(page.locator("#state")).to_have_text("Alarm")
    assert last_height(page) < heights(page.locator("#chart > svg > .band"))[0]


def test_the_band_is_open_on_the_side_that_is_not_watched(page, live):
    feed(live, name := "plant/rising/temp", 0, (20, 1200), (5, 100))
    visit(page, live, name)
    expect(page.locator("#state")).to_have_text("Normal")
    top, bottom = heights(page.locator("#chart > svg > .band"))
    assert top < last_height(page) < bottom
