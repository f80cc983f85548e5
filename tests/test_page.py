"""The query page, in Chromium and Firefox."""

import re
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pyoxigraph as ox
import pytest
from playwright.sync_api import expect, sync_playwright

from tests import servers
from tests.support import require, write
from tests.test_server import ENDLESS

MARKUP = "<img src=x onerror='document.title=1'><b>bold</b>"
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(
    scope="module", params=["chromium", pytest.param("firefox-esr", marks=pytest.mark.slow)]
)
def browser(request, downloads):
    program = require(shutil.which(request.param), f"a browser (Debian: {request.param})")
    with sync_playwright() as playwright:
        expect.set_options(timeout=30_000)
        if request.param == "chromium":
            yield playwright.chromium.launch(executable_path=program, args=QUIET)
        else:
            yield playwright.firefox.launch(
                executable_path=program,
                channel="moz-firefox",
                downloads_path=downloads,
                firefox_user_prefs={"network.dns.disabled": True},
            )


@pytest.fixture(scope="module")
def address(study, tmp_path_factory):
    lines = (
        f'<a:x> <a:says> "{MARKUP}" .',
        f'<javascript:alert(1)> <http://www.w3.org/2000/01/rdf-schema#label> "{MARKUP}!" .',
        "<http://127.0.0.1:9/near> <a:cites> <javascript:alert(1)> .",
    )
    extra = write(tmp_path_factory.mktemp("page"), markup_nt="\n".join(lines))
    with servers.serving("-s", study / "rps.toml", "--data", extra) as (url, _):
        yield url


@pytest.fixture
def page(browser, address):
    page, problems = browser.new_page(), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on(
        "request", lambda request: request.url.startswith(address) or problems.append(request.url)
    )
    page.goto(address)
    expect(page.locator("#drawing .peer")).to_have_count(4)
    yield page
    page.close()
    assert not problems


@pytest.fixture
def downloaded(browser, downloads):
    """A function that chooses a format, and returns the name and the bytes of the file."""

    def in_chromium(page, extension):
        with page.expect_download() as download:
            page.get_by_label(f"Download {extension}").click()
        return download.value.suggested_filename, Path(download.value.path()).read_bytes()

    def in_firefox(page, extension):  # whose downloads Playwright does not report
        page.get_by_label(f"Download {extension}").click()
        for _ in range(300):
            page.wait_for_timeout(100)
            for file in downloads.glob(f"*.{extension}"):
                if content := file.read_bytes():
                    file.unlink()
                    return file.name, content
        pytest.fail("nothing was downloaded")

    return in_chromium if browser.browser_type.name == "chromium" else in_firefox


def run(page, query):
    editor = page.get_by_label("Query", exact=True)
    for keys in ("Control+a", "Delete"):  # `fill` takes many seconds to replace a long text
        editor.press(keys)
    editor.fill(query)
    page.keyboard.press("Control+Enter")


def test_from_example_to_proof_by_keyboard(page):
    page.get_by_label("Example queries").focus()
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#editor")).to_contain_text("li:Member")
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
    assert {"li:", "l4:"} <= set(page.locator(".vocabulary text").all_text_contents())
    expect(page.locator("#plan")).to_contain_text(re.compile("rules|earlier queries"))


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


def test_download(page, downloaded):
    run(page, "SELECT ?s { ?s <a:says> ?text }")
    assert downloaded(page, "csv")[1].split() == [b"s", b"a:x"]


def test_an_error_is_shown(page):
    run(page, "SELECT * {\n?s ex:p ?o }")
    expect(page.get_by_role("alert")).to_contain_text("query:2: unknown prefix 'ex:'")
    expect(page.locator("#editor .cm-lintRange-error")).to_have_text("ex:")


def test_only_a_web_address_is_a_link_and_a_label_is_text(page):
    run(page, "SELECT * { ?s <a:cites> ?o }")
    expect(page.locator("td .label")).to_have_text(MARKUP + "!")
    links = page.locator("#results a").evaluate_all("links => links.map(link => link.href)")
    assert (links, page.locator("main img, main b").count()) == (["http://127.0.0.1:9/near"], 0)
    page.get_by_label("Labels").uncheck()
    expect(page.locator("td .label")).to_have_count(0)


@pytest.mark.parametrize(
    ("typed", "completed"),
    [
        ("?x a l4:Learn", "?x a l4:Learner"),
        ("?x li:hasCVItem/li:withR", "/li:withRole"),
        ("PREFIX tim", "PREFIX time: <http://www.w3.org/2006/time#>"),
    ],
)
def test_completion(page, typed, completed):
    page.get_by_label("Query", exact=True).fill("")
    page.keyboard.type(typed)
    expect(page.locator(".cm-tooltip li[aria-selected]")).to_contain_text(completed[-6:])
    page.wait_for_timeout(200)  # the editor ignores a key that comes with the list
    page.keyboard.press("Tab")
    expect(page.locator("#editor .cm-content")).to_contain_text(completed)


def test_a_large_result_is_paged_and_sorted_on_a_narrow_screen(page):
    page.set_viewport_size({"width": 360, "height": 700})
    digits = " ".join(f"VALUES ?{name} {{ 0 1 2 3 4 5 6 7 8 9 }}" for name in "abcde")
    run(page, f"SELECT (?a + 10 * ?b + 100 * ?c + 1000 * ?d + 10000 * ?e AS ?n) {{ {digits} }}")
    expect(page.locator("#status")).to_contain_text("100,000 rows in")
    cells = page.locator("td.number")
    for first in ("0", "99999"):
        page.get_by_role("button", name="?n").click()
        expect(cells.first).to_have_text(first)
    page.get_by_label("Next page").click()
    expect(cells.first).to_have_text("99949")
    assert cells.count() == 50
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_link_and_the_history_hold_a_query(page):
    for query in ('ASK { ?s ?p "a&b #c+é" }', "ASK {}"):
        link = page.url
        run(page, query)
        expect(page.locator("#status")).to_contain_text("1 row")
    page.get_by_label("Earlier queries").select_option(index=2)
    expect(page.locator("#editor")).to_contain_text('"a&b #c+é"')
    page.goto("about:blank")
    page.goto(link)
    expect(page.locator("#editor")).to_contain_text('"a&b #c+é"')


@pytest.mark.slow
def test_cancel_frees_the_worker(page):
    for _ in range(2):  # as many as there are workers
        run(page, ENDLESS)
        expect(page.locator("#rewriting")).to_contain_text("VALUES")
        sign = "status => getComputedStyle(status, '::before').animationName"
        assert page.locator("#status").evaluate(sign) == "turn"
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#status")).to_have_text("Cancelled")
        assert page.locator("#status").evaluate(sign) == "none"
    run(page, "ASK {}")
    expect(page.get_by_role("cell", name="true")).to_be_visible()


def test_sorting_is_that_of_order_by_and_downloads_keep_it(page, address, downloaded):
    terms = r"""UNDEF <a:b> <a:B> <a:b!> 10 9.5 -1e1 9007199254740993 9007199254740992
        true false "b" "B" "a10" "a9" "\uFF21" "\U0001F600" "<&\"\r\n,\t" "a"@en "x"^^<a:type>
        "2020-01-01T23:00:00-05:00"^^xsd:dateTime "2020-01-02T01:00:00Z"^^xsd:dateTime
        "2020-01-02+14:00"^^xsd:date "2020-01-01-12:00"^^xsd:date"""
    query = f"SELECT ?v ?one {{ VALUES ?v {{ {terms} }} BIND (1 AS ?one) }}"
    run(page, query)
    page.get_by_role("button", name="?v").click()
    for name in ("tsv", "json", "xml"):
        kind = ox.QueryResultsFormat.from_extension({"json": "srj", "xml": "srx"}.get(name, name))
        ordered = servers.ask(f"{address}/sparql", query + " ORDER BY ?v", kind.media_type)[2]
        ours = ox.parse_query_results(downloaded(page, name)[1], kind)
        assert list(ours) == list(ox.parse_query_results(ordered, kind)), name
    ordered = servers.ask(f"{address}/sparql", query + " ORDER BY ?v", "text/csv")[2]
    assert downloaded(page, "csv") == ("answers.csv", ordered.encode())


def test_what_is_incomplete_says_so_and_so_does_a_stopped_server(browser, tmp_path, downloaded):
    text = "<a:o> <http://www.w3.org/2002/07/owl#imports> <a:missing> . <a:x> a <a:C> ."
    given = "--ontology", write(tmp_path, o_ttl=text), "--allow-partial", "--workers", "1"
    with closing(browser.new_page()) as page:
        with servers.serving(*given) as (url, _):
            page.goto(url)
            run(page, "CONSTRUCT WHERE { ?s a <a:C> }")
            assert downloaded(page, "nt")[0] == "answers-incomplete.nt"
            run(page, "SELECT * { ?s a <a:C> }")
            expect(page.locator("#partial")).to_contain_text("is never fetched")
            expect(page.get_by_role("cell", name="a:x")).to_be_visible()
        assert downloaded(page, "tsv") == ("answers-incomplete.tsv", b"?s\n<a:x>\n")
        run(page, "ASK {}")
        expect(page.get_by_role("alert")).to_contain_text("The server does not answer")


def test_a_draft_survives_a_reload_and_back_gives_the_query_before(page):
    editor = page.locator("#editor .cm-content")
    for number in (1, 2):
        run(page, f"SELECT ({number} AS ?n) {{}}")
        expect(page.locator("td.number")).to_have_text(str(number))
    page.keyboard.type(" # draft")
    page.reload()
    expect(editor).to_have_text("SELECT (2 AS ?n) {} # draft")
    page.go_back()
    expect(editor).to_have_text("SELECT (1 AS ?n) {}")
    page.go_forward()
    expect(editor).to_contain_text("# draft")


def test_a_link_opened_in_the_same_tab_clears_the_answers(page, address):
    run(page, "SELECT (1 AS ?n) {}")
    expect(page.locator("td.number")).to_have_count(1)
    page.goto(f"{address}/#query=ASK+%7B%7D")
    expect(page.locator("#editor .cm-content")).to_have_text("ASK {}")
    expect(page.locator("td.number, #downloads button")).to_have_count(0)


def test_the_page_says_how_to_complete(page):
    expect(page.get_by_text("Ctrl+Space lists the names")).to_be_visible()


def test_enter_never_takes_a_completion(page):
    page.get_by_label("Query", exact=True).fill("")
    page.keyboard.type("?directorName ?director")
    expect(page.locator(".cm-tooltip li[aria-selected]")).to_be_visible()
    page.wait_for_timeout(200)  # the editor ignores a key that comes with the list
    page.keyboard.press("Enter")
    expect(page.locator("#editor .cm-line")).to_have_text(["?directorName ?director", ""])


def test_the_word_in_error_is_underlined_and_not_an_earlier_one(page):
    run(page, 'SELECT ?f { ?f <a:p> "😀" ?f <a:q> ?n }')
    expect(page.get_by_role("alert")).to_contain_text("found '?f' at column 26")
    text_before = """(mark) => {
        const range = new Range();
        range.setStart(mark.closest(".cm-line"), 0);
        range.setEndBefore(mark);
        return range.toString();
    }"""
    before = page.locator("#editor .cm-lintRange-error").evaluate(text_before)
    assert before == 'SELECT ?f { ?f <a:p> "😀" '


def test_a_constructed_triple_is_proved_by_what_it_was_made_from(page):
    run(page, "CONSTRUCT { ?o <a:citedBy> ?s } { ?s <a:cites> ?o }")
    page.get_by_role("button", name="Why?").click()
    expect(page.locator("#proof")).to_contain_text("<a:cites>")


def test_the_rewriting_can_be_copied(page):
    run(page, "SELECT * { ?s <a:cites> ?o }")
    page.locator("#copy").click()
    expect(page.locator("#copy")).to_have_text("Copied")
    editor = page.get_by_label("Query", exact=True)
    editor.fill("")
    editor.press("Control+v")
    expect(editor).to_contain_text("<a:cites>")


def test_on_a_narrow_screen_the_why_column_covers_no_cell(page):
    page.set_viewport_size({"width": 360, "height": 700})
    run(page, f"SELECT ({'1234567890' * 5} AS ?n) {{}}")
    expect(page.locator("td.number")).to_be_visible()
    number, why = (cell.bounding_box() for cell in page.locator("tbody td").all())
    assert number["x"] + number["width"] <= why["x"] + 1


def test_the_vocabulary_is_current_and_has_what_transforms_give(browser, tmp_path):
    data, transform = write(
        tmp_path,
        data_nt="<a:x> <a:old> <a:y> .",
        t_rq="CONSTRUCT { ?s a <a:Made> } WHERE { ?s ?p ?o }",
    )
    given = "--data", data, "--transform", transform, "--workers", "1"
    with servers.serving(*given) as (url, _), closing(browser.new_page()) as page:
        page.goto(url)
        expect(page.locator("#drawing .peer")).to_have_count(1)
        Path(data).write_text("<a:x> <a:new> <a:y> .\n<a:z> <a:new> <a:y> .")
        page.get_by_text("Classes and properties").click()
        expect(page.locator("#names li")).to_have_text(["<a:new>property, 2", "<a:Made>class, 2"])
        page.get_by_label("Find a class or property").fill("made")
        page.locator("#names button").click()
        expect(page.locator("#status")).to_contain_text("2 rows")


def test_the_sql_that_a_database_was_sent_is_shown(browser, tmp_path):
    with closing(sqlite3.connect(tmp_path / "shop.db")) as database:
        database.executescript(
            "CREATE TABLE item (id INTEGER PRIMARY KEY, name TEXT);"
            " INSERT INTO item VALUES (1, 'pen')"
        )
    given = "--database", f"sqlite:///{tmp_path}/shop.db", "--base", "a:", "--workers", "1"
    with servers.serving(*given) as (url, _), closing(browser.new_page()) as page:
        page.goto(url)
        run(page, "SELECT ?name { ?item <a:item#name> ?name }")
        expect(page.get_by_role("cell", name="pen")).to_be_visible()
        expect(page.locator("#sql pre").last).to_contain_text('FROM "main"."item"')
        run(page, "ASK {}")
        expect(page.locator("#sql")).to_be_hidden()


def test_a_copy_of_an_endpoint_shows_its_age(browser, address):
    given = "--endpoint", f"{address}/sparql", "--materialize", "--workers", "1"
    with servers.serving(*given) as (url, _), closing(browser.new_page()) as page:
        page.goto(url)
        later = (datetime.now(UTC) + timedelta(hours=3, minutes=1)).timestamp()
        page.evaluate("seconds => { Date.now = () => 1000 * seconds; }", later)
        run(page, "ASK { ?s <a:cites> ?o }")
        expect(page.locator("#notes")).to_contain_text("UTC (3 hours ago)")


def test_a_peer_that_was_added_meanwhile_shows_when_the_window_gets_the_focus(browser, tmp_path):
    one = 'peers.one.files = ["a.nt"]\n'
    file, _ = write(tmp_path, rps_toml=one, a_nt="<a:a> <a:p> <a:o> .")
    given = "-s", file, "--workers", "1"
    with servers.serving(*given) as (url, _), closing(browser.new_page()) as page:
        page.goto(url)
        expect(page.locator("#drawing .peer")).to_have_count(1)
        file.write_text(one + one.replace("one", "two"))
        page.evaluate("window.dispatchEvent(new Event('focus'))")
        expect(page.locator("#drawing .peer")).to_have_count(2)
