"""Logins, proxies, certificates, redirects and methods work as they do in curl."""

import base64
import hashlib
import re
import shutil
import subprocess
from dataclasses import replace

import pytest

import rps
from casestudy import endpoints
from tests import servers
from tests.support import require, rows, write

QUERY, ANSWER = "SELECT ?o { <a:s> <a:p> ?o }", [("<a:o>",)]
NAME, PASSWORD = "ann", "p@ss#1é"
BASIC = "Basic " + base64.b64encode(f"{NAME}:{PASSWORD}".encode()).decode()
LOGIN = {"username_env": "NAME", "password_env": "PASSWORD"}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write(tmp_path_factory.mktemp("transport"), d_nt="<a:s> <a:p> <a:o> .\n")


@pytest.fixture(scope="module")
def real(data):
    with endpoints.oxigraph([data]) as (url, _):
        yield url


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("NAME", NAME)
    monkeypatch.setenv("PASSWORD", PASSWORD)


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """A file with a self-signed certificate for loopback, and its key."""
    file = tmp_path_factory.mktemp("tls") / "own.pem"
    command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    command += " -addext subjectAltName=IP:127.0.0.1 -keyout -"
    openssl = require(shutil.which("openssl"), "openssl")
    file.write_bytes(subprocess.check_output([openssl, *command.split()], stderr=subprocess.PIPE))
    return file


def ask(url, **keys):
    return rows(rps.System([rps.Peer("far", endpoint=url, **keys)]).query(QUERY))


def digest_login(algorithm="MD5", protection="auth", others="", nonce=lambda request: "n1"):
    """A fault that lets only the right Digest pass (RFC 7616, section 3.4)."""
    function = algorithm.lower().removesuffix("-sess").replace("sha-", "sha").replace("-", "_")

    def digest(*parts):
        return hashlib.new(function, ":".join(parts).encode()).hexdigest()

    def fault(request):
        given = dict(re.findall(r'(\w+)="?([^",]*)', request.headers.get("Authorization", "")))
        own, client = given.get("nonce", ""), given.get("cnonce", "")
        secret = digest(NAME, "a, b", PASSWORD)
        secret = digest(secret, own, client) if algorithm.endswith("-sess") else secret
        body = [digest(request.body.decode())] * (given.get("qop") == "auth-int")
        counters = (given.get("nc", ""), client, given.get("qop", "")) if protection else ()
        right = digest(secret, own, *counters, digest(request.command, request.path, *body))
        is_right = given.get("response") == right and given.get("opaque") == "o"
        if is_right and own == nonce(request):
            return False
        challenge = f'{others}Digest realm="a, b", nonce="{nonce(request)}", opaque="o"'
        challenge += f", algorithm={algorithm}, stale={is_right}"
        challenge += f', qop="{protection}"' * bool(protection)
        return request.reply(401, WWW_Authenticate=challenge)

    return fault


DIGESTS = {
    "SHA-256": digest_login("SHA-256"),
    "SHA-512-256": digest_login("SHA-512-256", "auth-int, auth"),
    "a session key": digest_login("SHA-256-sess"),
    "a signed body": digest_login(protection="auth-int"),
    "no qop": digest_login(protection=""),
    "the strongest": digest_login("SHA-256", others='Basic realm="x", Digest nonce="weak", '),
    "a nonce that goes stale": digest_login(nonce=lambda request: f"n{request.number // 3}"),
}


@pytest.mark.parametrize("name", DIGESTS)
def test_digest(name, real):
    with servers.proxy(real, DIGESTS[name]) as (url, _):
        assert ask(url, **LOGIN) == ask(f"{url}?a=b", method="GET", **LOGIN) == ANSWER


def test_digest_after_a_redirect(real):
    def fault(request):
        is_old = request.path == "/sparql"
        return request.reply(308, Location="/new") if is_old else DIGESTS["SHA-256"](request)

    with servers.proxy(real, fault) as (url, _):
        assert ask(url, digest=True, **LOGIN) == ANSWER


def test_a_wrong_password_is_not_tried_again_and_again(real, monkeypatch):
    monkeypatch.setenv("PASSWORD", "wrong")
    with (
        servers.proxy(real, DIGESTS["SHA-256"]) as (url, seen),
        pytest.raises(rps.PeerError, match="401: check its credentials"),
    ):
        ask(url, **LOGIN)
    assert len(seen) == 2


def test_the_login_of_virtuoso(virtuoso, tmp_path, monkeypatch):
    lines = "".join(f"<a:{i}> <a:p> <a:o> .\n" for i in range(5 * servers.ROW_CAP))
    peer = virtuoso.peer("far", [write(tmp_path, d_nt=lines)], **LOGIN)
    peer = replace(peer, endpoint=f"{peer.endpoint}-auth")
    monkeypatch.setenv("NAME", "dba")
    with pytest.raises(rps.PeerError, match="check its credentials"):
        rps.System([peer]).query(QUERY)
    monkeypatch.setenv("PASSWORD", "dba")
    for keys in ({}, {"digest": True}, {"method": "GET"}):
        result = rps.System([replace(peer, **keys)]).query("SELECT * { ?s <a:p> ?o }")
        assert len(result) == 5 * servers.ROW_CAP


@pytest.mark.parametrize("variable", ["http_proxy", "all_proxy"])
def test_the_login_of_a_proxy(variable, real, monkeypatch):
    def asks_for_a_login(request):
        if (given := request.headers["Proxy-Authorization"]) != BASIC:
            return request.reply(407, given.encode())
        with monkeypatch.context() as direct:
            direct.setenv("no_proxy", "127.0.0.1")
            return request.reply(200, request.forward())

    with servers.proxy(real, asks_for_a_login) as (url, seen):
        address = url.removeprefix("http://").removesuffix("/sparql")
        monkeypatch.setenv(variable, f"http://ann:p%40ss%231%C3%A9@{address}")
        assert ask(real) == ANSWER
        assert seen[0].path == real
        for scheme, problem in (("http", "proxy refuses the login"), ("socks5", "no http or")):
            monkeypatch.setenv(variable, f"{scheme}://ann:s3cret@{address}")
            with pytest.raises(rps.PeerError, match=problem) as error:
                ask(real)
            assert "s3cret" not in str(error.value)


@pytest.mark.parametrize("variable", ["REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE"])
def test_an_authority_of_ones_own(variable, real, certificate, monkeypatch):
    with servers.proxy(real, certificate=certificate) as (url, _):
        with pytest.raises(rps.PeerError, match=r"not trusted.*REQUESTS_CA_BUNDLE"):
            ask(url)
        monkeypatch.setenv(variable, str(certificate))
        assert ask(url) == ANSWER
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", "no-such.pem")
        with pytest.raises(rps.PeerError, match=r"no-such\.pem, which does not exist"):
            ask(url)


@pytest.mark.parametrize("status", [301, 303, 308])
def test_credentials_follow_from_http_to_https_and_not_back(status, real, certificate, monkeypatch):
    def moved_to(url):
        return lambda request: request.reply(status, Location=url)

    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    for first, second, header in ((None, certificate, BASIC), (certificate, None, None)):
        with (
            servers.proxy(real, certificate=second) as (target, there),
            servers.proxy(real, moved_to(target), first) as (url, _),
        ):
            assert ask(url, **LOGIN) == ANSWER
        assert {request.headers["Authorization"] for request in there} == {header}


def test_a_303_to_the_results(real):
    results = {}

    def see_other(request):
        if request.command == "GET":
            assert not request.body
            return request.reply(200, results[request.path])
        results[f"/results/{request.number}"] = request.forward()
        return request.reply(303, Location=f"/results/{request.number}")

    with servers.proxy(real, see_other) as (url, _):
        assert ask(url) == ANSWER


@pytest.mark.parametrize("status", [400, 403, 404, 405, 501])
def test_a_cache_that_refuses_post(status, real):
    with servers.proxy(real, lambda r: r.command == "POST" and r.reply(status)) as (url, seen):
        assert ask(url) == ANSWER
        assert [request.command for request in seen] == ["POST", "GET", "GET"]
        with pytest.raises(rps.PeerError, match=f"status {status}"):
            ask(url, method="POST")


def test_the_key_that_asks_for_get(real, tmp_path):
    with servers.proxy(real) as (url, seen):
        text = f'[peers.far]\nendpoint = "{url}"\nmethod = "get"\n'
        assert rows(rps.System.load(write(tmp_path, rps_toml=text)).query(QUERY)) == ANSWER
    assert {request.command for request in seen} == {"GET"}
    with pytest.raises(rps.InputError, match=r"""rps.toml:1: peer 'far': 'method' is "GET" or"""):
        rps.System.load(write(tmp_path, rps_toml=text.replace("get", "put")))
