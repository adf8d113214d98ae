"""The weekly report and the history, in Chromium."""

import json
from pathlib import Path
from urllib.parse import urldefrag
from urllib.request import url2pathname

import pytest

from tests.reports.browser import open_browser

pytestmark = pytest.mark.slow

PAGES = {"report": "reports/*/report.html", "history": "reports/index.html"}
SHOWN = "[...document.querySelectorAll('.chart span')].filter(each => each.offsetWidth).map(each => each.innerText)"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with open_browser(tmp_path_factory.mktemp("chromium")) as opened:
        yield opened


@pytest.fixture(params=PAGES)
def url(request, trained):
    return next(trained.glob(PAGES[request.param])).as_uri()


@pytest.mark.parametrize("width", [1_200, 390])
def test_a_page_fits_the_screen_and_asks_for_nothing(browser, url, width):
    browser.open(url, width)

    assert browser.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth") == 0
    assert {each["request"]["url"] for each in browser.heard("Network.requestWillBeSent")} - {"data:,"} == {url}
    assert browser.heard("Log.entryAdded") == []


def test_every_link_leads_somewhere(browser, url):
    browser.open(url)
    links = browser.evaluate("[...document.links].map(each => each.href)")

    assert len(links) >= 2
    for page, anchor in map(urldefrag, links):
        target = Path(url2pathname(page.removeprefix("file://"))).read_text()
        assert not anchor or f'id="{anchor}"' in target


def test_every_chart_answers_the_pointer(browser, url):
    browser.open(url)
    charts = browser.evaluate("document.querySelectorAll('.chart').length")

    assert charts >= 4
    for chart in range(charts):
        browser.point_at(f"[...document.querySelectorAll('.chart')[{chart}].querySelectorAll('i')].at(-1)")
        [shown] = browser.evaluate(SHOWN)
        assert any(map(str.isdigit, shown))


def test_pointing_at_a_weeks_dot_gives_that_weeks_profit(browser, trained):
    week = json.loads((trained / "reports" / "index.json").read_text())["weeks"][2]
    browser.open((trained / PAGES["history"]).as_uri())

    browser.point_at("document.querySelector('.chart').querySelectorAll('g[clip-path] > use')[2]")

    [shown] = browser.evaluate(SHOWN)
    assert shown.startswith(f"Week of {week['week']}\nEarned so far: {week['profit']:,.0f}\n")


def test_the_four_answers_are_on_the_first_screen(browser, trained):
    browser.open(next(trained.glob(PAGES["report"])).as_uri(), 1_200, 800)

    assert browser.evaluate("document.querySelector('header').getBoundingClientRect().bottom") < 800
