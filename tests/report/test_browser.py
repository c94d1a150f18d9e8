"""The report and the status page in headless Chromium."""

import io
import re
import time
from contextlib import ExitStack

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from pypdf import PdfReader

from shm_agent.agent.overview import overview
from shm_agent.agent.verification import verified
from shm_agent.report.server import status_server
from shm_agent.report.write import write_report
from shm_agent.settings import load_settings
from shm_agent.settings.sections import WebSettings
from tests.report.sites import MARKUP, MARKUP_ID
from tests.servers import HOST, find_binary, free_port

FLAGS = "gpu quic background-networking component-update sync"
PHONE, DESKTOP = 375, 1280


@pytest.fixture(scope="module")
def browser():
    binary = find_binary("chromium", "chromium")
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in FLAGS.split())]
        yield playwright.chromium.launch(executable_path=binary, args=flags)


@pytest.fixture
def page(browser):
    """Fails the test on a dialog, a script error or anything that the security policy had to block."""
    page = browser.new_page(viewport={"width": DESKTOP, "height": 800})
    page.urls, trouble = [], []
    page.on("request", lambda request: page.urls.append(request.url))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda line: "ERR_CONNECTION" in line.text or trouble.append(line.text))
    yield page
    page.close()
    assert not trouble


@pytest.fixture(scope="module")
def report_url(site_config):
    write_report(load_settings(site_config), path := site_config.with_name("browser.html"), examine=verified)
    return path.as_uri()


@pytest.fixture
def live(site_config):
    """The page's `url`, the `statuses` that it shows, and `close` to stop its server."""
    settings = load_settings(site_config).model_copy(update={"web": WebSettings(port=free_port())})
    with ExitStack() as live:
        live.url = f"http://{HOST}:{settings.web.port}/"
        live.statuses = {status["id"]: status for status in overview(settings)["members"]}
        live.statuses["tired"]["notes"].append(MARKUP)

        def health():
            return {"ok": True, "time": time.time(), "problems": []}

        def readings(member):
            return live.readings.get(member, (np.empty(0), np.empty(0)))

        live.readings = {}
        live.enter_context(status_server(settings, site_config, lambda: live.statuses, health, readings))
        yield live


def check_is_sound(page):
    text = page.inner_text("body")
    assert MARKUP_ID in text
    assert text.count(MARKUP) >= 1
    assert page.locator("img, #planted, main script").count() == 0
    verdicts = [" ".join(badge.split()) for badge in page.locator(".ranking .badge").all_inner_texts()]
    assert list(dict.fromkeys(verdicts)) == ["✕ Replace", "? Insufficient data", "! Inspect", "✓ Reuse"]
    assert page.evaluate("getComputedStyle(document.querySelector('.tiles')).display") == "grid"
    for width in (320, PHONE, 830, DESKTOP):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_report_stands_alone(page, report_url):
    page.goto(report_url)
    check_is_sound(page)
    assert page.urls == [report_url]
    assert page.locator(".audit q").inner_text() == MARKUP
    page.set_viewport_size({"width": PHONE, "height": 800})
    page.click(".ranking a >> text=patchy")
    expect(page.locator("h3", has_text="patchy")).to_be_in_viewport()
    waveform = page.locator("#member-2 .wide")
    trace, band = (waveform.locator(name).bounding_box() for name in (".trace", ".fault"))
    assert trace["x"] < band["x"] < band["x"] + band["width"] < trace["x"] + trace["width"] <= PHONE


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_the_report_prints_a_member_to_a_page_and_its_evidence_whole(page, report_url, paper):
    page.goto(report_url)
    sheets = [sheet.extract_text() for sheet in PdfReader(io.BytesIO(page.pdf(format=paper))).pages]
    evidence = [text for text in sheets if "EVIDENCE FOR" in text]
    assert [(text.count("Earthquakes"), text.count("was not watching:")) for text in evidence] == [(1, 1)] * 6
    sheets = [text for text in sheets if not re.match(r"[\d/\s]*EVIDENCE FOR", text)]
    *opening, closing = sheets[:-7] + sheets[-1:]
    assert "most urgent" in opening[0]
    assert len(opening) <= 2
    assert [(text.count("Data."), text.count("cannot see")) for text in sheets[-7:-1]] == [(1, 1)] * 6
    assert "Signature" in closing


def test_the_page_refreshes_and_says_when_it_cannot(page, live):
    page.clock.install()
    page.goto(live.url)
    check_is_sound(page)
    live.statuses["sound"] |= {"damage": 0.777, "verdict": "replace"}
    page.clock.run_for(2000)
    expect(page.locator(".ranking tbody tr").first).to_contain_text("0.777")
    check_is_sound(page)
    expect(page.locator("#stale")).to_be_hidden()
    live.close()
    page.clock.run_for(10_000)
    expect(page.locator("#stale")).to_be_visible()
    assert set(page.urls) == {live.url}


def test_the_picture_fits_a_phone_and_leads_to_each_member(page, tower_config):
    write_report(load_settings(tower_config), path := tower_config.with_name("browser.html"))
    page.set_viewport_size({"width": PHONE, "height": 800})
    page.goto(path.as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE

    def drawn(name):
        return page.locator(".building a").filter(has_text=re.compile(rf"^\s*{name}:"))

    left, right, above, beside = (
        drawn(n).bounding_box() for n in ("1A-left", "1A-right", "2A-left", "1B-left")
    )
    assert left["x"] < right["x"] < beside["x"]
    assert above["y"] < left["y"]
    assert min(left["width"], left["height"]) >= 24
    for name, details in (("1A-left", "section:target h3"), ("6B-left", "tr:target th")):
        drawn(name).click()
        expect(page.locator(details)).to_have_text(name)
        expect(page.locator(details)).to_be_in_viewport()


def test_an_installer_sees_a_sensor_move(page, live):
    page.clock.install()
    page.goto(live.url)
    row = page.locator("tr", has_text="tired")
    expect(row).to_contain_text("No reading has come")
    live.readings["tired"] = time.time() - np.arange(600)[::-1] / 10, np.r_[np.zeros(590), np.full(10, 2.5)]
    page.clock.run_for(2000)
    expect(row).to_contain_text("+2.50 mm")
    assert row.locator(".minute path").bounding_box()["height"] > 30
    expect(row).not_to_contain_text("ago")
    live.readings["tired"] = live.readings["tired"][0] - 600, live.readings["tired"][1]
    page.clock.run_for(2000)
    expect(row).to_contain_text("10 min ago")


def test_the_page_links_to_the_report(page, live):
    page.goto(live.url)
    page.click("text=Open the report", timeout=120_000)
    page.wait_for_selector("#signature")
    check_is_sound(page)
    assert set(page.urls) == {live.url, f"{live.url}report"}
