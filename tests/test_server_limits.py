"""`rps serve` among slow clients, hung peers, proxies and other servers."""

import asyncio
import gzip
import http.client
import json
import os
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from types import SimpleNamespace
from urllib.parse import quote, unquote

import pytest
import rdflib

import rps
from casestudy import endpoints
from rps.server.backend import Order
from rps.server.pool import Pool
from rps.server.settings import Settings
from rps.server.watching import Watched
from tests import servers
from tests.servers import ask, fetch
from tests.support import write
from tests.test_server import table, workers

LONG = "x" * 1000
DIGITS = [f"VALUES ?{name} {{ 0 1 2 3 4 5 6 7 8 9 }}" for name in "abcdefg"]


def long_rows(digits):
    """Return a query with 10 ** digits rows of a kilobyte each."""
    return f'SELECT * {{ VALUES ?text {{ "{LONG}" }} {" ".join(DIGITS[:digits])} }}'


def begun(address, query, **headers):
    """Return a reply of which only the headers have been read, and its connection."""
    connection = http.client.HTTPConnection(address.removeprefix("http://"), timeout=60)
    connection.request(
        "GET", f"/sparql?query={quote(query)}", headers={"Accept": "text/csv", **headers}
    )
    return connection.getresponse(), connection


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    links = "<a:x> <http://www.w3.org/2002/07/owl#sameAs> <a:y> . <a:x> <a:p> <a:o> ."
    data = write(tmp_path_factory.mktemp("limits"), data_ttl=links)
    options = "--workers", "1", "--canonical", "--allow-host", "proxy.example"
    with servers.serving("--data", data, *options) as running:
        yield running


def test_a_paused_download_holds_no_worker_and_can_go_on(server):
    reply, connection = begun(server[0], long_rows(4).replace(LONG, LONG * 3))
    with closing(connection):
        assert table(ask(server[0] + "/sparql", "SELECT (1 AS ?n) {}"))
        assert reply.read().count(b"\n") == 10_001


def test_a_dropped_download_costs_no_worker(server):
    address, process = server
    before = workers(process)
    for part in begun(address, long_rows(6)):
        part.close()
    assert table(ask(address + "/sparql", "SELECT (1 AS ?n) {}"))
    assert workers(process) == before


@pytest.mark.parametrize("digits", [1, 4])
def test_gzip(server, digits):
    reply, connection = begun(server[0], long_rows(digits), **{"Accept-Encoding": "gzip"})
    with closing(connection):
        assert gzip.decompress(reply.read()).count(b"\n") == 10**digits + 1


def test_a_compressed_reply_in_chunks_is_read_from_a_peer(tmp_path):
    triples = "".join(f'<a:s{number}> <a:p> "{LONG}" .\n' for number in range(3000))
    with (
        servers.serving("--data", write(tmp_path, data_nt=triples), "--workers", "1") as (url, _),
        rps.System([f"{url}/sparql"]) as system,
    ):
        assert len(system.query("SELECT * { ?s <a:p> ?o }")) == 3000


def test_a_server_that_hides_made_nodes_can_be_a_peer(tmp_path):
    data, mappings = write(
        tmp_path,
        data_nt="".join(f"<a:s{number}> <a:p> <a:o> .\n" for number in range(20)),
        mappings_rq="CONSTRUCT { ?o <a:p> [] } WHERE { ?s <a:p> ?o }",
    )
    with (
        servers.serving("--data", data, "--mappings", mappings, "--workers", "1") as (url, _),
        rps.System([f"{url}/sparql"]) as system,
    ):
        assert len(system.query("SELECT * { ?s <a:p> ?o }", "chase")) == 20


@pytest.mark.parametrize(
    "media", ["application/rdf+xml", "application/ld+json", "application/n-triples"]
)
def test_the_description_comes_in_the_format_asked_for(server, media):
    url = server[0] + "/sparql"
    _, headers, text = fetch(url, headers={"Accept": media})
    assert headers["Content-Type"] == media
    assert rdflib.URIRef(url) in rdflib.Graph().parse(data=text, format=media).all_nodes()


def test_only_an_allowed_host_is_answered(server):
    names = "proxy.example", "other.example"
    assert [fetch(server[0] + "/health", headers={"Host": name})[0] for name in names] == [200, 400]


def test_canonical(server):
    assert table(ask(server[0] + "/sparql", "SELECT ?s { ?s <a:p> [] }")) == [("<a:x>",)]


@pytest.mark.parametrize("has_store", [False, True])
def test_a_hung_peer_is_named_and_the_others_are_heard(tmp_path, has_store):
    data = write(tmp_path, data_nt="<a:x> <a:p> <a:o> .")
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        hung = f"http://127.0.0.1:{deaf.getsockname()[1]}/sparql"
        options = "--allow-partial", "--timeout", "4", "--workers", "1"
        options += ("--store", tmp_path / "store") * has_store
        with servers.serving("--data", data, "--endpoint", hung, *options) as (address, _):
            alone = ask(address + "/sparql", "SELECT (1 + 1 AS ?x) {}")
            partial = ask(address + "/sparql", "SELECT ?s { ?s <a:p> ?o }")
    assert (len(table(alone)), alone[1]["X-RPS-Incomplete"]) == (1, None)
    assert table(partial) == [("<a:x>",)]
    assert "peer '" in unquote(partial[1]["X-RPS-Incomplete"])


@pytest.mark.slow
def test_a_hung_peer_is_named_to_a_query_that_has_waited_for_a_worker():
    with socket.create_server(("127.0.0.1", 0)) as deaf, ThreadPoolExecutor(1) as other:
        hung = f"http://127.0.0.1:{deaf.getsockname()[1]}/sparql"
        options = "--endpoint", hung, "--timeout", "8", "--workers", "1"
        with servers.serving(*options) as (address, _):
            asking = partial(ask, address + "/sparql", "SELECT ?s { ?s <a:p> ?o }")
            first = other.submit(asking)
            time.sleep(4.5)
            replies = asking(), first.result()
    assert [(status, "peer '" in text) for status, _, text in replies] == [(502, True)] * 2


@pytest.mark.slow
def test_servers_in_a_ring_refuse_the_loop(tmp_path):
    data = write(tmp_path, data_nt="<a:x> <a:p> <a:o> .")
    ports = [endpoints.free_port() for _ in range(3)]
    urls = [f"http://127.0.0.1:{port}/sparql" for port in ports]
    with ExitStack() as running:
        for port, peer in zip(ports, [*urls[1:], urls[0]], strict=True):
            options = "--port", str(port), "--workers", "1", "--data", data, "--endpoint", peer
            command = [sys.executable, "-m", "rps", "serve", *options]
            running.enter_context(endpoints.listening(command, port))
        status, _, text = ask(urls[0], "SELECT * { ?s <a:p> ?o }")
    assert (status, "HTTP status 508" in text) == (502, True), text


def test_an_edit_to_the_system_file_takes_effect_and_a_broken_one_is_reported(tmp_path):
    write(tmp_path, a_nt="<a:a> <a:p> <a:o> .", b_nt="<a:b> <a:p> <a:o> .")
    (file := tmp_path / "rps.toml").write_text('peers.one.files = ["a.nt"]')
    with servers.serving("-s", file, "--workers", "1") as (address, _):

        def after(text):
            file.write_text(text)
            return ask(address + "/sparql", "SELECT ?s { ?s <a:p> ?o }")

        assert table(after('peers.one.files = ["b.nt"]')) == [("<a:b>",)]
        for broken, named in (
            ("peers.one.files = [", "rps.toml"),
            ('peers.one.files = ["c.nt"]', "c.nt"),
        ):
            status, _, text = after(broken)
            assert (status, named in text) == (500, True), text
        assert table(after('peers.one.files = ["a.nt"]')) == [("<a:a>",)]


@pytest.mark.slow
def test_a_hung_service_is_named_under_materialize(tmp_path, oxigraphs):
    peer = oxigraphs[0].peer("far", [write(tmp_path, data_nt="<a:x> <a:p> <a:o> .")])

    def hanging(request):
        if "a:slow" in request.query:
            time.sleep(5)
        return request.reply(200, request.forward())

    with servers.proxy(peer.endpoint, hanging) as (url, _):
        options = "--endpoint", url, "--materialize", "--timeout", "3", "--workers", "1"
        with servers.serving(*options) as (address, _):
            query = f"ASK {{ SERVICE <{url}> {{ ?s <a:slow> ?o }} }}"
            status, _, text = ask(address + "/sparql", query)
    assert (status, "peer '" in text) == (502, True), text


def test_a_rewriting_waits_for_a_hung_peer_only_as_long_as_its_client_prefers():
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        hung = f"http://127.0.0.1:{deaf.getsockname()[1]}/sparql"
        with servers.serving("--endpoint", hung, "--timeout", "600", "--workers", "1") as (url, _):
            headers = {"Content-Type": "application/sparql-query", "Prefer": "wait=1"}
            status, _, text = fetch(url + "/api/rewrite", b"ASK { ?s <a:p> ?o }", headers)
    assert (status, "when the time was up" in text) == (502, True), text


def test_a_row_with_a_blank_node_is_proved_by_the_worker_that_gave_it(tmp_path):
    data, transform = write(
        tmp_path, data_ttl="<a:x> <a:n> 1, 2 .", t_rq="CONSTRUCT { [] <a:p> ?o } { ?s <a:n> ?o }"
    )
    query = "SELECT ?s { ?s <a:p> ?o } ORDER BY ?o"
    given = "--data", data, "--transform", transform
    with servers.serving(*given) as (url, _), ThreadPoolExecutor(2) as clients:
        asking = clients.submit(ask, url + "/sparql", query)
        clients.submit(ask, url + "/api/rewrite", query).result()
        body = json.dumps({"query": query, "row": {"s": asking.result()[2].split()[-1]}})
        _, headers, proof = fetch(url + "/api/explain", body.encode())
    assert json.loads(proof)["steps"][0]["triple"][2].startswith('"2"')
    assert headers["X-RPS-Incomplete"] is None


def test_a_pool_that_is_stopped_while_a_worker_starts_leaves_no_process(tmp_path):
    ourselves = SimpleNamespace(pid=os.getpid())
    before, file = workers(ourselves), write(tmp_path, rps_toml="")
    (folder := tmp_path / "scratch").mkdir()

    async def cancel_and_stop():
        pool = Pool(Watched(partial(rps.System.load, file), file), Settings(workers=1), folder)
        await pool.start()
        first = workers(ourselves)
        file.write_text("# an edit, after which the next job needs a new worker")
        job = asyncio.create_task(pool.run(Order("describe"), lambda _: True))
        while not workers(ourselves) - first:
            await asyncio.sleep(0.01)
        job.cancel()
        await asyncio.wait([job])
        await pool.stop()
        return job.cancelled()

    assert asyncio.run(cancel_and_stop())
    assert workers(ourselves) <= before
    assert not list(folder.iterdir())
