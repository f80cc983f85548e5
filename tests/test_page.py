"""The query page, in Chromium."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests import servers
from tests.support import require, write

MARKUP = "<img src=x onerror='document.title=1'><b>bold</b>"
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture(scope="module")
def browser():
    chromium = require(shutil.which("chromium"), "Chromium")
    with sync_playwright() as playwright:
        expect.set_options(timeout=30_000)
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture(scope="module")
def address(study, tmp_path_factory):
    extra = write(tmp_path_factory.mktemp("page"), markup_nt=f'<a:x> <a:says> "{MARKUP}" .\n')
    with servers.serving("-s", study / "rps.toml", "--data", extra) as (url, _):
        yield url


@pytest.fixture
def page(browser, address):
    page, problems = browser.new_page(), []
    page.on("pageerror", problems.append)
    page.on(
        "request", lambda request: request.url.startswith(address) or problems.append(request.url)
    )
    page.goto(address)
    expect(page.locator("#drawing rect")).to_have_count(4)
    yield page
    page.close()
    assert not problems


def run(page, query):
    page.get_by_label("Query", exact=True).fill(query)
    page.keyboard.press("Control+Enter")


def test_from_example_to_proof_by_keyboard(page):
    page.get_by_label("Example queries").focus()
    page.keyboard.press("ArrowDown")
    assert "li:Member" in page.locator("#query").input_value()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#status")).to_contain_text("rows")
    expect(page.locator("#rewriting")).to_contain_text("l4:Learner")
    page.get_by_label("Download xml").focus()
    while page.evaluate("document.activeElement.textContent") != "Why?":
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#proof")).to_contain_text("stored by")
    expect(page.locator("#proof")).to_contain_text("mappings.rq:")
    assert "from linkedin to l4all" in page.locator("#drawing").get_attribute("aria-label")


def test_a_note_stays_until_the_next_query(page):
    run(page, "SELECT * { ?s <a:says> ?text } OFFSET 1")
    expect(page.locator("#notes")).to_contain_text("add ORDER BY")
    run(page, "ASK {}")
    expect(page.locator("#notes")).to_be_hidden()


@pytest.mark.parametrize("form", ["SELECT *", "CONSTRUCT"])
def test_a_literal_that_holds_html_is_shown_as_text(page, form):
    run(page, form + " WHERE { ?s <a:says> ?text }")
    page.get_by_role("cell", name=MARKUP).click()
    expect(page.locator("#proof")).to_contain_text(MARKUP)
    assert page.locator("main img, main b").count() == 0
    assert page.title() == "RDF peer system"


def test_download(page):
    run(page, "SELECT ?s { ?s <a:says> ?text }")
    with page.expect_download() as download:
        page.get_by_label("Download csv").click()
    assert Path(download.value.path()).read_text().split() == ["s", "a:x"]


def test_an_error_is_shown(page):
    run(page, "SELECT * {\n?s ex:p ?o }")
    expect(page.get_by_role("alert")).to_contain_text("query:2: unknown prefix 'ex:'")
