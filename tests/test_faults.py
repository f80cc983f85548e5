"""Each fault ends in a full answer, or in an error that names the peer."""

import base64
import gzip
import json
import time

import pytest

import rps
from casestudy import endpoints
from tests import servers
from tests.support import rps_command, write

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
