"""Headless Chromium. Any script error or request to another host fails a test."""

import re
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.waiting import require_program

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>\"'&amp;"


@pytest.fixture(scope="module")
def context():
    chromium = require_program("chromium")
    expect.set_options(timeout=60_000)
    quiet = ["--disable-background-networking", "--disable-gpu", "--no-proxy-server"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        tablet = {"width": 768, "height": 1024}
        yield browser.new_context(viewport=tablet, has_touch=True, timezone_id="Asia/Kolkata")
        browser.close()


@pytest.fixture
def page(context):
    page = context.new_page()
    faults, hosts = [], set()
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on(
        "console",
        lambda it: (
            it.type == "error" and "Failed to load" not in it.text and faults.append(it.text)
        ),
    )
    page.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
    yield page
    page.close()
    assert (faults, hosts) == ([], {"127.0.0.1"})


def button(within, name):
    return within.get_by_role("button", name=re.compile(f"^{name}"))


def heights(path):
    """The top and the bottom of an SVG path, where y grows downwards."""
    ys = [float(it) for it in re.findall(r",(-?[\d.]+)", path.get_attribute("d"))]
    return min(ys), max(ys)
