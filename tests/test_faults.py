"""Each fault ends in a full answer, or in an error that names the peer."""

import base64
import gzip
import hashlib
import json
import re
import signal
import subprocess
import sys
import time
from functools import partial
from urllib.parse import parse_qs, urlencode, urlsplit

import pytest
from SPARQLWrapper import SPARQLWrapper

import rps
from casestudy import endpoints
from sparql.transport import Endpoint, Transport
from tests import servers
from tests.support import rows, rps_command, write

SIZE = 450
QUERY = "SELECT ?x ?y { ?x a <a:Local> ; <a:p> ?y }"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write(
        tmp_path_factory.mktemp("faults"),
        local_ttl="".join(f"<a:{i}> a <a:Local> .\n" for i in range(SIZE)),
        remote_nt="".join(f"<a:{i}> <a:p> <a:y{i}> .\n" for i in range(3 * SIZE)),
    )


@pytest.fixture(scope="module")
def real(files):
    with endpoints.oxigraph([files[1]]) as (url, _):
        yield url


def system_at(url, files, options=None, **given):
    return rps.System(
        [files[0], rps.Peer("flaky", endpoint=url, **{"timeout": 20} | given)], options=options
    )


def for_data(fault):
    """Probes pass, so that the fault hits mid-query."""
    return lambda request: b"COUNT" not in request.body and fault(request)


def drip(request):
    request.reply(200, Content_Length=1000)
    for _ in range(1000):
        request.wfile.write(b" ")
        time.sleep(0.2)


def silently_capped(request):
    document = json.loads(request.forward())
    del document["results"]["bindings"][60:]
    return request.reply(200, json.dumps(document).encode())


def redirect(status):
    return lambda request: "moved" not in request.path and request.reply(status, Location="/moved")


SURVIVED = {
    "429": lambda request: request.number == 2 and request.reply(429, Retry_After="1"),
    "500 twice": lambda request: request.number < 3 and request.reply(500),
    "dropped connection": lambda request: request.number == 2,
    "413": lambda request: len(request.body) > 1500 and request.reply(413),
    "GET only, with 414": lambda r: (
        r.reply(405) if r.command == "POST" else len(r.path) > 1500 and r.reply(414)
    ),
    "301": redirect(301),
    "307": redirect(307),
    "gzip": lambda request: request.reply(
        200, gzip.compress(request.forward()), Content_Encoding="gzip"
    ),
    "a row cap with no sign": silently_capped,
    "a row cap, and no OFFSET": lambda r: (
        r.reply(400) if b"OFFSET" in r.body else silently_capped(r)
    ),
}
FATAL = {
    "hang": (lambda request: time.sleep(5) or True, "no full reply within 2 s"),
    "drip": (drip, "no full reply within 2 s"),
    "500": (lambda request: request.reply(500, b"it broke"), "500: it broke"),
    "429 for an hour": (lambda request: request.reply(429, Retry_After="3600"), "429|pause"),
    "redirect loop": (
        lambda request: request.reply(302, Location="/sparql"),
        "redirects more than",
    ),
    "html": (lambda request: request.reply(200, b"<html><body>Sign in</body></html>"), "HTML page"),
    "appended error": (
        lambda request: request.reply(200, request.forward() + b"\nQuery timed out"),
        "cut off",
    ),
    "cut body": (
        lambda request: request.reply(200, request.forward()[:100], Content_Length=5000),
        "connection failed",
    ),
    "a redirect to a file": (lambda r: r.reply(302, Location="file:///x"), "no http or https URL"),
    "partial rows": (
        lambda request: request.reply(200, request.forward(), X_SQL_State="S1TAT"),
        "partial rows",
    ),
}


@pytest.mark.parametrize("name", SURVIVED)
def test_full_answer(name, real, files):
    with servers.proxy(real, SURVIVED[name]) as (url, _):
        result = system_at(url, files).query(QUERY)
    assert (len(result), result.complete) == (SIZE, True)


@pytest.mark.parametrize("name", FATAL)
def test_error_names_the_peer(name, real, files):
    fault, message = FATAL[name]
    with (
        servers.proxy(real, for_data(fault)) as (url, _),
        pytest.raises(rps.PeerError, match=f"peer 'flaky'.*({message})"),
    ):
        system_at(url, files, timeout=2).query(QUERY)


def test_a_server_killed_mid_query(files):
    def kill(request):
        process.kill()
        process.wait()
        return request.reply(307, Location=target)

    with (
        endpoints.oxigraph([files[1]]) as (target, process),
        servers.proxy(target, for_data(kill)) as (url, _),
        pytest.raises(rps.PeerError, match=r"peer 'flaky'.*connection failed"),
    ):
        system_at(url, files).query(QUERY)


def test_allow_partial_gives_the_rest_and_says_so(real, files):
    with servers.proxy(real, lambda request: request.reply(404)) as (url, _):
        given = (
            "query",
            "--data",
            files[0],
            "--endpoint",
            url,
            "--format",
            "csv",
            "SELECT ?x { ?x a <a:Local> }",
        )
        failed, partial = rps_command(*given), rps_command(*given, "--allow-partial")
        assert not system_at(url, files, rps.Options(allow_partial=True)).query(QUERY).complete
    assert (failed.returncode, failed.stdout) == (1, "")
    assert (partial.returncode, len(partial.stdout.split())) == (0, SIZE + 1)
    assert "warning: left out peer" in partial.stderr


def test_credentials_reach_their_own_origin_alone(real, files, monkeypatch):
    monkeypatch.setenv("NAME", "me")
    monkeypatch.setenv("SECRET", "s3cret")
    with (
        servers.proxy(real) as (other, there),
        servers.proxy(real, lambda r: r.reply(307, Location=other)) as (url, here),
    ):
        assert (
            len(system_at(url, files, username_env="NAME", password_env="SECRET").query(QUERY))
            == SIZE
        )
    assert {request.headers["Authorization"] for request in here} == {
        "Basic " + base64.b64encode(b"me:s3cret").decode()
    }
    assert {request.headers["Authorization"] for request in there} == {None}


def test_credentials_are_never_printed(real, files, monkeypatch):
    monkeypatch.setenv("SECRET", "s3cret")
    with servers.proxy(
        real, lambda request: request.reply(400, request.headers["Authorization"].encode())
    ) as (url, _):
        with pytest.raises(rps.PeerError, match=r"Bearer \*\*\*"):
            system_at(url, files, token_env="SECRET").query(QUERY)
        with pytest.raises(rps.InputError, match="UNSET is not set"):
            system_at(url, files, token_env="UNSET").query(QUERY)


def test_a_count_with_no_row_is_no_zero(real):
    def gives_up(request):
        document = json.loads(request.forward())
        if b"LIMIT" not in request.body:
            del document["results"]["bindings"][0 if b"COUNT" in request.body else 20 :]
        return request.reply(200, json.dumps(document).encode())

    with servers.proxy(real, gives_up) as (url, _):
        for asked in ("(COUNT(*) AS ?n)", "?x"):
            with pytest.raises(rps.PeerError, match="COUNT with no number"):
                rps.System([url]).query(f"SELECT {asked} {{ ?x <a:p> ?y }}")


def test_a_pause_that_is_asked_for_is_no_time_out(real, files):
    said = []
    with servers.proxy(real, lambda r: r.number == 2 and r.reply(429, Retry_After="2")) as (url, _):
        system = system_at(url, files, timeout=1.5)
        system.on_progress(said.append)
        assert len(system.query(QUERY)) == SIZE
    assert "note: peer 'flaky' asks for a pause of 2 s" in said


def test_requests_share_connections_and_have_the_graphs_in_their_body(oxigraphs, files):
    graph = oxigraphs[0].peer("p", files[1:]).graph
    with servers.proxy(oxigraphs[0].url) as (url, seen):
        result = system_at(url, files, graph=graph, user_agent="mine/1.0").query(QUERY)
    assert len(result) == SIZE
    assert {(request.path, request.headers["User-Agent"]) for request in seen} == {
        ("/sparql", "mine/1.0")
    }
    assert len({request.client_address for request in seen}) < len(seen)
    assert re.search(r"\d+ rows \(estimate [\d,]+\) in [\d.]+ s: SELECT", result.plan)


@pytest.mark.parametrize("method", ["POST", "GET"])
def test_a_request_keeps_its_query_and_the_parameters_of_the_url(method, real):
    def only_that_method(request):
        return request.reply(200 if request.command == method else 405)

    query = 'prefix a: <http://example.org/address#> ASK { ?x a:b "é & ü + 1" }'
    with servers.proxy(real, only_that_method) as (url, seen):
        endpoint = Endpoint(f"{url}?key=a%26b&default-graph-uri=a:g", graphs=("a:h",))
        assert Transport(endpoint).exchange(query, 1, time.monotonic() + 20).status == 200
    own, form = {"key": ["a&b"]}, {"default-graph-uri": ["a:g", "a:h"], "query": [query]}
    sent = parse_qs(urlsplit(seen[-1].path).query), parse_qs(seen[-1].body.decode())
    assert sent == ((own, form) if method == "POST" else (own | form, {}))


def test_extra_headers_are_credentials(real, files, monkeypatch):
    monkeypatch.setenv("KEY", "s3cret")
    with (
        servers.proxy(real, lambda r: r.reply(400, b"no s3cret")) as (other, there),
        servers.proxy(real, lambda r: r.reply(307, Location=other)) as (url, here),
        pytest.raises(rps.PeerError, match=r"no \*\*\*"),
    ):
        system_at(url, files, headers_env={"X-Api-Key": "KEY"}).query(QUERY)
    assert [request.headers["X-Api-Key"] for request in (here[0], there[0])] == ["s3cret", None]


def demands_a_digest(request):
    def md5(*parts):
        return hashlib.md5(":".join(parts).encode()).hexdigest()

    given = dict(re.findall(r'(\w+)="?([^",]*)', request.headers.get("Authorization", "")))
    middle = "n1", given.get("nc", ""), given.get("cnonce", ""), "auth"
    right = md5(md5("me", "data", "s3cret"), *middle, md5("POST", request.path))
    challenge = 'Digest realm="data", nonce="n1", qop="auth", algorithm=MD5'
    return given.get("response") != right and request.reply(401, WWW_Authenticate=challenge)


def test_digest_credentials_and_a_configured_wrapper(real, files, monkeypatch):
    monkeypatch.setenv("NAME", "me")
    monkeypatch.setenv("SECRET", "s3cret")
    with servers.proxy(real, demands_a_digest) as (url, seen):
        login = {"username_env": "NAME", "password_env": "SECRET", "digest": True}
        assert len(system_at(url, files, **login).query(QUERY)) == SIZE
        wrapper = SPARQLWrapper(url, agent="theirs/2")
        wrapper.setHTTPAuth("DIGEST")
        wrapper.setCredentials("me", "s3cret")
        wrapper.addCustomHttpHeader("X-Team", "data")
        assert len(rps.System([files[0], wrapper]).query(QUERY)) == SIZE
    assert (seen[-1].headers["User-Agent"], seen[-1].headers["X-Team"]) == ("theirs/2", "data")
    assert not any("Basic" in request.headers.get("Authorization", "") for request in seen)


def test_a_time_limit_that_is_set_stops_the_requests(real, files):
    with (
        servers.proxy(real, for_data(drip)) as (url, _),
        pytest.raises(rps.PeerError, match="raise --max-time"),
    ):
        system_at(url, files, rps.Options(max_time=1), timeout=600).query(QUERY)


def test_an_interrupt_stops_the_requests(real):
    def interrupt(request):
        process.send_signal(signal.SIGINT)
        return drip(request)

    with servers.proxy(real, for_data(interrupt)) as (url, seen):
        command = [sys.executable, "-m", "rps", "query", "--endpoint", url, "SELECT * { ?s ?p ?o }"]
        heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, preexec_fn=heed) as process:
            assert process.wait(50) == 130
    assert len(seen) == 2


def test_a_very_large_download_is_announced(real, monkeypatch):
    monkeypatch.setattr("rps.fetching.session._VERY_LARGE", 1000)
    system, said = rps.System([real]), []
    system.on_progress(said.append)
    system.query("SELECT * { ?x <a:p> ?y }")
    assert any("?s <a:p> ?o, which over 1,000 triples match" in text for text in said)


def test_an_empty_default_graph_earns_a_note(oxigraphs, real):
    assert "key 'graph'" in rps.System([oxigraphs[0].url]).query("ASK { ?x <a:q> ?y }").notes[0]
    (note,) = rps.System([real]).query("ASK { ?x <a:q> ?y }").notes
    assert note == "no peer, mapping or ontology has the property <a:q>"


def test_a_service_that_only_the_peer_understands_goes_to_it(real):
    def labels(request):
        if b"SERVICE" not in request.body:
            return False
        query = parse_qs(request.body.decode())["query"][0]
        assert "#language>" in query
        plain = re.sub(r"(?s)SERVICE <[^>]*> \{.*?\}", "BIND (STR(?y) AS ?yLabel)", query)
        request.body = urlencode({"query": plain}).encode()
        return False

    query = """PREFIX wikibase: <http://wikiba.se/ontology#> PREFIX bd: <http://www.bigdata.com/rdf#>
        SELECT ?x ?yLabel { VALUES ?x { <a:1> <a:none> } OPTIONAL { ?x <a:p> ?y }
        SERVICE wikibase:label { bd:serviceParam wikibase:language "en" } }"""
    with servers.proxy(real, labels) as (url, _):
        assert rows(rps.System([url]).query(query)) == [("<a:1>", '"a:y1"'), ("<a:none>", "")]
        some = rps.System([url]).query(re.sub("VALUES.*", "?x <a:p> ?y", query) + " LIMIT 2")
    assert [label.replace("y", "") for _, label in rows(some)] == [f'"{x}"' for x, _ in some]
    assert len(some) == 2
    assert "1,350" not in some.plan
