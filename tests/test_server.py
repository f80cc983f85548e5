"""`rps serve`, through the tools that people use."""

import http.client
import json
import random
import shutil
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote, unquote

import pyoxigraph as ox
import pytest
import rdflib
from hypothesis import given, note, settings
from rdflib.plugins.stores.sparqlstore import SPARQLStore
from SPARQLWrapper import JSON, POST, SPARQLWrapper

import rps
from tests import generators, servers
from tests.servers import ask, fetch
from tests.support import on_oxigraph, require, rows, scratch, write
from tests.test_queries import ANSWERS, DATA, MAPPINGS, P
from tests.test_random import WORLDS

FILMS = P + "SELECT DISTINCT ?f { ?f :starring [] }"
NUMBERS = " ".join(map(str, range(200)))
ENDLESS = (
    "ASK { "
    + " ".join(f"VALUES ?{v} {{ {NUMBERS} }}" for v in "abcde")
    + " FILTER (?a * ?b * ?c * ?d * ?e < 0) }"
)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    data, mappings = write(tmp_path_factory.mktemp("served"), data_ttl=DATA, m_rq=MAPPINGS)
    return "--data", data, "--mappings", mappings


@pytest.fixture(scope="module", params=["virtual", "materialised"])
def url(request, files):
    with servers.serving(*files, *["--materialize"] * (request.param != "virtual")) as (address, _):
        yield address + "/sparql"


def table(reply):
    status, _, text = reply
    assert status == 200, text
    return sorted(tuple(line.split("\t")) for line in text.split("\n")[1:-1])


def test_it_answers_as_the_library_does(url):
    for query, expected in ANSWERS.items():
        assert table(ask(url, P + query)) == expected, query
    assert table(ask(url, P + "SELECT (STR(?n) AS ?s) { ?f :r ?n FILTER (?n < 2) }")) == [('"01"',)]


def test_clients(url):
    wrapper = SPARQLWrapper(url, returnFormat=JSON)
    wrapper.setQuery(FILMS)
    assert len(wrapper.queryAndConvert()["results"]["bindings"]) == 2
    wrapper.setMethod(POST)
    assert len(wrapper.queryAndConvert()["results"]["bindings"]) == 2
    graph = rdflib.Graph(SPARQLStore(url))
    assert (len(graph.query(FILMS)), len(list(graph.subject_objects(rdflib.URIRef("a:r"))))) == (
        2,
        2,
    )
    direct = (
        "-H",
        "Content-Type: application/sparql-query",
        "-H",
        "Accept: text/csv",
        "--data-binary",
        FILMS,
    )
    curl = subprocess.run(
        [require(shutil.which("curl"), "curl"), "-sf", *direct, url], capture_output=True, text=True
    )
    assert sorted(curl.stdout.split()) == ["a:f", "a:g", "f"]
    assert len(on_oxigraph(ox.Store(), f"SELECT * {{ SERVICE <{url}> {{ ?f <a:r> ?n }} }}")) == 2


def test_one_server_is_a_peer_of_another(url, tmp_path):
    mappings = write(tmp_path, m_rq=P + "CONSTRUCT { ?f :score ?n } { ?f :r ?n }")
    with servers.serving("--endpoint", url, "--mappings", mappings, "--workers", "1") as (outer, _):
        assert table(ask(outer + "/sparql", P + "SELECT ?f { ?f :score ?n }")) == [
            ("<a:f>",),
            ("<a:g>",),
        ]
        assert (
            len(table(ask(outer + "/sparql", f"SELECT * {{ SERVICE <{url}> {{ ?f <a:r> ?n }} }}")))
            == 2
        )
        through = f"SELECT * {{ SERVICE <{url}> {{ SERVICE <{outer}/health> {{ ?s ?p ?o }} }} }}"
        assert ask(outer + "/sparql", through)[0] == 400


def test_content_negotiation(url):
    def media(query, accept):
        status, headers, _ = ask(url, query, accept)
        return headers.get_content_type() if status == 200 else status

    graph = P + "CONSTRUCT WHERE { ?f :r ?n }"
    assert media(FILMS, "*/*") == "application/sparql-results+json"
    assert (
        media(FILMS, "text/csv;q=0.2, application/sparql-results+xml")
        == "application/sparql-results+xml"
    )
    assert (media(graph, "*/*"), media(graph, "application/ld+json")) == (
        "text/turtle",
        "application/ld+json",
    )
    assert media(FILMS, "image/png") == 406


def test_description_and_health(url):
    assert (
        rdflib.URIRef(url) in rdflib.Graph().parse(data=fetch(url)[2], format="turtle").all_nodes()
    )
    assert json.loads(fetch(url.replace("sparql", "health"))[2]) == {"status": "ok"}


def test_refusals(url, files):
    with servers.proxy("") as (other, seen):
        for query in (
            f"SELECT * {{ SERVICE SILENT <{other}> {{ ?s ?p ?o }} }}",
            f"SELECT * {{ VALUES ?e {{ <{other}> }} SERVICE ?e {{ ?s ?p ?o }} }}",
            f"LOAD <{other}>",
            str(files[3]),
        ):
            assert ask(url, query)[0] == 400, query
        for graph in (other, files[1].as_uri()):
            reply = ask(url, f"SELECT * FROM <{graph}> {{ ?s ?p ?o }}")
            assert (table(reply), "never fetches" in unquote(reply[1]["X-RPS-Notes"])) == ([], True)
    assert not seen
    assert fetch(f"{url}?query={quote(FILMS)}&default-graph-uri=a%20g")[0] == 400
    assert fetch(url, b"CLEAR ALL", {"Content-Type": "application/sparql-update"})[0] == 415
    assert fetch(url, b"#" * 1_000_001, {"Content-Type": "application/sparql-query"})[0] == 413
    assert fetch(url, method="PUT")[0] == 405
    assert fetch(url, headers={"Host": "another.example"})[0] == 400
    assert (
        "Access-Control-Allow-Origin"
        not in fetch(url, headers={"Origin": "http://another.example"})[1]
    )


def test_an_incomplete_answer_is_marked_and_cors_is_an_option(tmp_path):
    ontology = write(tmp_path, o_ttl="<a:o> <http://www.w3.org/2002/07/owl#imports> <a:é> .")
    with servers.serving(
        "--ontology", ontology, "--cors", "http://page.example", "--workers", "1"
    ) as (address, _):
        headers = fetch(
            f"{address}/sparql?query=ASK%7B[]a[]%7D", headers={"Origin": "http://page.example"}
        )[1]
        with pytest.raises(rps.PeerError, match="marks its own answer as incomplete"):
            rps.System([address + "/sparql"]).query("ASK { ?s ?p ?o }")
    assert "<a:é> is never fetched" in unquote(headers["X-RPS-Incomplete"])
    assert headers["Access-Control-Allow-Origin"] == "http://page.example"


def workers(process):
    return {
        int(pid)
        for file in Path(f"/proc/{process.pid}/task").glob("*/children")
        for pid in file.read_text().split()
    }


def test_a_query_that_times_out_stops_and_a_full_queue_refuses(files, tmp_path):
    limits = "--timeout", "6", "--workers", "1", "--queue", "1", "--spill", tmp_path
    with servers.serving(*files, *limits) as (address, process), ThreadPoolExecutor(3) as pool:
        (first,) = workers(process)
        replies = pool.map(lambda _: ask(address + "/sparql", ENDLESS)[::2], range(3))
        statuses, texts = zip(*sorted(replies), strict=True)
        assert statuses == (503, 504, 504)
        assert "all workers were busy" in texts[1]
        assert "stopped after 6 s" in texts[2]
        assert len(table(ask(address + "/sparql", FILMS))) == 2
        (last,) = workers(process)
        assert last != first
    assert process.returncode == 0
    assert not Path(f"/proc/{last}").exists()
    assert not list(tmp_path.iterdir())


def test_a_query_that_takes_too_much_memory_stops(files):
    with servers.serving(*files, "--worker-memory", "300", "--workers", "1") as (address, _):
        product = " ".join(f"?s{i} ?p{i} ?o{i} ." for i in range(16))
        status, _, text = ask(address + "/sparql", f"SELECT * {{ {product} }}")
        assert (status, "more than 300 MB" in text) == (500, True)
        assert len(table(ask(address + "/sparql", FILMS))) == 2


@pytest.mark.slow
def test_load(files):
    """32 clients for 20 seconds, with slow and malformed queries among the good ones."""

    def client(seed):
        rng, answered = random.Random(seed), 0
        while time.monotonic() < end:
            if seed == 0:
                assert ask(address + "/sparql", ENDLESS)[0] == 504
                time.sleep(4)
            elif (roll := rng.random()) < 0.1:
                assert (
                    ask(address + "/sparql", FILMS[: rng.randrange(len(P), len(FILMS))])[0] == 400
                )
            elif roll < 0.15:
                with socket.create_connection(
                    ("127.0.0.1", int(address.rpartition(":")[2]))
                ) as half:
                    half.sendall(
                        b"POST /sparql HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\nque"
                    )
            else:
                query = rng.choice([*ANSWERS])
                assert table(ask(address + "/sparql", P + query)) == ANSWERS[query]
                answered += 1
            time.sleep(0.1)
        return answered

    def megabytes():
        pages = [
            int(Path(f"/proc/{pid}/statm").read_text().split()[1])
            for pid in (process.pid, *workers(process))
        ]
        return pages[0] / 256, max(pages[1:]) / 256

    with (
        servers.serving(*files, "--timeout", "3") as (address, process),
        ThreadPoolExecutor(32) as pool,
    ):
        end = time.monotonic() + 20
        counts = pool.map(client, range(32))
        time.sleep(8)
        early = megabytes()
        assert all(list(counts)[1:])
        assert all(late < before + 50 for before, late in zip(early, megabytes(), strict=True))
        assert process.poll() is None


@pytest.mark.parametrize("kind", ["mappings", "elhi", "mixed"])
@settings(max_examples=settings.default.max_examples * 3 // 4)
@given(generators.randoms)
def test_the_whole_graph_gives_the_same_answers(kind, rng):
    note(world := WORLDS[kind](rng))
    with scratch() as folder, world.system(folder, max_depth=3) as system:
        assert system.integrate() == []
        result = system.query(world.sparql())
        assert "earlier queries" in result.plan
        world.check(rows(result))


def test_a_large_result_streams_with_its_notes_and_a_failure_cuts_it_off(files):
    many = f"VALUES ?a {{ {NUMBERS} }} VALUES ?b {{ {NUMBERS} }}"
    with servers.serving(*files, "--workers", "1", "--timeout", "5") as (address, _):

        def reply(query, *accepted):
            connection = http.client.HTTPConnection(address.removeprefix("http://"))
            connection.putrequest("GET", "/sparql?query=" + quote(P + query))
            for media in accepted:
                connection.putheader("Accept", media)
            connection.endheaders()
            return connection.getresponse()

        odd = 'text/html;p="a,text/csv", image/png'
        whole = reply(
            f"SELECT * {{ {many} OPTIONAL {{ :g :starring ?made }} }}",
            odd,
            "application/json",
        )
        assert whole.headers["Transfer-Encoding"] == "chunked"
        assert "--keep-blanks" in whole.headers["X-RPS-Notes"]
        assert len(json.load(whole)["results"]["bindings"]) == 40_000
        old = ["curl", "-sI0", f"{address}/sparql?query={quote(f'SELECT * {{ {many} }}')}"]
        assert b"content-length" in subprocess.run(old, capture_output=True).stdout
        endless = reply(f"SELECT * {{ {many} {many.replace('?', '?c')} }}", "text/csv")
        assert (endless.status, endless.readline()) == (200, b"a,b,ca,cb\r\n")
        with pytest.raises(http.client.IncompleteRead):
            while endless.read(1 << 20):
                pass
        assert reply("ASK {}", "text/csv").read() == b"true\n"
