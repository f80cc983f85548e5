"""A cut reply is never taken as whole, and an ill-formed term costs only its own row."""

import json
import time

import pytest

import rps
from sparql.errors import EndpointError
from sparql.replies import is_unreadable, read_table
from tests import servers
from tests.support import rows, write

SIZE = 40
XML = """<sparql xmlns="http://www.w3.org/2005/sparql-results#"><head><variable name="o"/></head>
<results><result><binding name="o">@</binding></result>
<result><binding name="o"><literal>good &#233;</literal></binding></result></results></sparql>"""
JSON = """{"head": {"vars": ["o"]}, "results": {"bindings": [
{"o": @}, {"o": {"type": "literal", "value": "good \\u00e9"}}]}}"""
IRI = {"type": "uri", "value": "a:b"}
BAD_CELLS = [
    {"type": "uri", "value": "http://example.org/100%_wool"},
    {"type": "uri", "value": "http://example.org/a b"},
    {"type": "uri", "value": "relative"},
    {"type": "uri", "value": None},
    {"type": "uri"},
    {"type": "literal", "value": "a", "xml:lang": "en_US"},
    {"type": "literal", "value": "a", "xml:lang": "ar", "its:dir": "rtl"},
    {"type": "literal", "value": "a", "datatype": "no iri"},
    {"type": "literal", "value": "\ud800"},
    {"type": "triple", "value": {"subject": IRI, "predicate": IRI, "object": IRI}},
    {"type": "formula", "value": "a"},
    {"value": "a"},
    "a",
]
BAD_REPLIES = [
    *(JSON.encode().replace(b"@", json.dumps(cell).encode()) for cell in BAD_CELLS),
    JSON.encode().replace(b"@", b'{"type": "literal", "value": "caf\xe9"}'),
    JSON.encode().replace(b"@", b'{"type": "literal", "value": "\\x41"}'),
    *(
        XML.encode().replace(b"@", cell)
        for cell in (
            b"<uri>http://example.org/a b</uri>",
            b'<literal xml:lang="en_US">a</literal>',
            b'<literal datatype="no iri">a</literal>',
            b"<literal>&#1;</literal>",
            b"<literal>\x01</literal>",
            b"<literal>caf\xe9</literal>",
            b"<triple><subject><uri>a:b</uri></subject></triple>",
        )
    ),
]
PREFIX = "PREFIX : <a:> "


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write(
        tmp_path_factory.mktemp("replies"),
        remote_ttl=PREFIX
        + "".join(f":s{i} :slow :o{i} . :hub :slow :s{i} . " for i in range(SIZE)),
        local_ttl=PREFIX + "".join(f":s{i} a :Local . " for i in range(SIZE)),
    )


@pytest.fixture(scope="module")
def graph(oxigraphs, files):
    return oxigraphs[0].peer("far", files[:1]).graph


@pytest.mark.parametrize("body", BAD_REPLIES, ids=range(len(BAD_REPLIES)))
def test_an_ill_formed_term_spoils_no_other(body):
    (bad,), (good,) = read_table(body, "reply", "server").rows
    assert is_unreadable(bad)
    assert good == '"good é"'


def test_the_long_escape_of_turtle_is_read_in_json():
    body = JSON.encode().replace(b"@", b'{"type": "literal", "value": "\\U0001F600 \\\\U"}')
    assert read_table(body, "reply", "server").rows[0] == ('"😀 \\\\U"',)


def spoil(cell):
    if cell["value"] == "a:o7":
        cell["value"] = "a:100%_wool"


@pytest.mark.parametrize(
    ("query", "size"),
    [
        ("SELECT * { ?s :slow ?o }", 2 * SIZE - 1),
        ("SELECT * { ?s a :Local ; :slow ?o }", SIZE - 1),
        ("SELECT * { :hub :slow ?s . ?s :slow ?o }", SIZE - 1),
        ("SELECT DISTINCT ?o { ?s :slow ?o }", 2 * SIZE - 1),
        ("SELECT * { SERVICE <URL> { ?s :slow ?o } }", 2 * SIZE - 1),
        ("SELECT * { ?s :slow ?o } ORDER BY ?o LIMIT 50", 50),
    ],
)
def test_the_other_rows_come_with_a_warning(query, size, oxigraphs, graph, files):
    with servers.proxy(oxigraphs[0].url, servers.changing_cells(spoil)) as (url, _):
        peers = [rps.Peer("far", endpoint=url, graph=graph), files[1]]
        result = rps.System(peers).query(text := PREFIX + query.replace("URL", url))
        with pytest.raises(rps.RpsError, match="--strict"):
            rps.System(peers, options=rps.Options(strict=True)).query(text)
    assert (len(result), result.complete) == (size, False)
    (warning,) = result.warnings
    assert warning.startswith("peer 'far'")
    assert "an invalid IRI" in warning
    assert "100%_wool" in warning


@pytest.mark.parametrize("snapshot", [False, True])
def test_a_graph_that_is_kept_keeps_the_warning(snapshot, oxigraphs, graph, tmp_path):
    options = rps.Options(store=tmp_path / "store" if snapshot else None)
    with servers.proxy(oxigraphs[0].url, servers.changing_cells(spoil)) as (url, _):
        peer = rps.Peer("far", endpoint=url, graph=graph, snapshot=snapshot)
        for _ in range(1 + snapshot):
            with rps.System([peer], options=options) as system:
                assert system.integrate()
                assert "100%_wool" in system.query("SELECT * { ?s <a:slow> ?o }").warnings[0]


def times_out(kept, seconds):
    """As a store that ends its reply normally, with the rows that it has found when time is up."""

    def cut(found, request):
        if "slow" in request.query and "COUNT" not in request.query and len(found) > kept:
            time.sleep(seconds)
            del found[kept:]

    return servers.changing_rows(cut)


@pytest.mark.parametrize(
    "query",
    [
        "SELECT * { ?s :slow ?o }",
        "SELECT * { :hub :slow ?o }",
        "SELECT * { ?s a :Local ; :slow ?o }",
        "SELECT * { :hub :slow ?s . ?s :slow ?o }",
        "SELECT DISTINCT ?o { ?s :slow ?o }",
        "SELECT * { ?s :slow ?o } ORDER BY ?s ?o LIMIT 9",
        "SELECT * { SERVICE <URL> { :hub :slow ?o } }",
        "ASK { :hub :slow ?o }",
    ],
)
def test_a_reply_that_a_time_out_has_cut(query, oxigraphs, graph, files, monkeypatch):
    monkeypatch.setattr("sparql.client.SLOW", 0.02)
    expected = rows(rps.System(files).query(PREFIX + query.replace("SERVICE <URL>", "")))

    def answer(kept):
        with servers.proxy(oxigraphs[0].url, times_out(kept, 0.02)) as (url, _):
            system = rps.System([rps.Peer("far", endpoint=url, graph=graph), files[1]])
            return rows(system.query(PREFIX + query.replace("URL", url)))

    assert sorted(answer(kept=6)) == sorted(expected)
    with pytest.raises(rps.PeerError, match=r"peer 'far'.*time-out of its own"):
        answer(kept=0)


def test_a_quick_reply_is_held_against_the_probe(oxigraphs, graph):
    for fault, requests in ((lambda _: False, 2), (times_out(8, 0), 12)):
        with servers.proxy(oxigraphs[0].url, fault) as (url, seen):
            system = rps.System([rps.Peer("far", endpoint=url, graph=graph)])
            assert len(system.query("SELECT * { ?s <a:slow> ?o }")) == 2 * SIZE
        assert len(seen) == requests


def test_a_time_out_is_not_met_again_for_each_of_many_pages(oxigraphs, graph):
    with servers.proxy(oxigraphs[0].url, times_out(1, 1)) as (url, seen):
        system = rps.System([rps.Peer("far", endpoint=url, graph=graph)])
        with pytest.raises(rps.PeerError, match="sent 1 rows and counts 40"):
            system.query("SELECT * { <a:hub> <a:slow> ?o }")
    assert len(seen) == 3


def test_an_excerpt_of_a_cut_reply_holds_no_part_of_a_secret():
    body = b'{"head": "' + b"x" * 50 + b"very-secret" + b"y" * 155
    with pytest.raises(EndpointError) as raised:
        read_table(body, "reply", "server", lambda text: text.replace("very-secret", "***"))
    assert "***y" in str(raised.value)
