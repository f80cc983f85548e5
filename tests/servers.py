"""Real servers on loopback, and a proxy that injects faults."""

import shutil
import subprocess
import sys
import tempfile
import threading
import urllib.error
import urllib.request
from contextlib import contextmanager
from copy import copy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, urlencode
from uuid import uuid4

import pyoxigraph as ox

import rps
from casestudy import endpoints
from tests.support import require

ROW_CAP = 100
_VIRTUOSO = """[Database]
DatabaseFile = db
TransactionFile = trx
[Parameters]
ServerPort = 127.0.0.1:{sql}
DisableUnixSocket = 1
DirsAllowed = .
NumberOfBuffers = 10000
[HTTPServer]
ServerPort = 127.0.0.1:{http}
ServerThreads = 10
[SPARQL]
ResultSetMaxRows = {cap}
"""


def fetch(url, data=None, headers=None, method=None):
    """The status, the headers and the text of a reply."""
    try:
        with urllib.request.urlopen(
            urllib.request.Request(url, data, headers or {}, method=method), timeout=90
        ) as reply:
            return reply.status, reply.headers, reply.read().decode()
    except urllib.error.HTTPError as reply:
        return reply.code, reply.headers, reply.read().decode()


def _as_ntriples(files):
    parsed = (
        quad
        for file in files
        for quad in ox.parse(path=file, base_iri=file.as_uri(), rename_blank_nodes=True)
    )
    return ox.serialize(parsed, format=ox.RdfFormat.N_TRIPLES)


class Oxigraph:
    """Each peer is a named graph of its own, so that one server does for many tests."""

    def __init__(self, url):
        self.url = url

    def peer(self, name, files, graph=None, **options):
        graph = graph or uuid4().urn
        target = f"{self.url.removesuffix('query')}store?graph={quote(graph)}&no_transaction"
        status, _, _ = fetch(target, _as_ntriples(files), {"Content-Type": "application/n-triples"})
        assert status in (201, 204)
        return rps.Peer(name, endpoint=self.url, graph=graph, **options)


class Virtuoso:
    def __init__(self, url, sql, folder):
        self.url, self._sql, self._folder = url, sql, folder

    def peer(self, name, files, graph=None, **options):
        graph = graph or uuid4().urn
        (self._folder / "data.nt").write_bytes(_as_ntriples(files))
        text = "file_to_string_output('data.nt')"  # too much for one transaction, in a benchmark
        load = f"exec=log_enable(2); DB.DBA.TTLP({text}, '', '{graph}');"
        done = subprocess.run(
            ["isql-vt", f"127.0.0.1:{self._sql}", "dba", "dba", load],
            capture_output=True,
            text=True,
        )
        assert "Done." in done.stdout and "Error" not in done.stderr, done.stderr
        return rps.Peer(name, endpoint=self.url, graph=graph, **options)


@contextmanager
def virtuoso(cap=ROW_CAP):
    command = require(shutil.which("virtuoso-t"), "Virtuoso (Debian: virtuoso-opensource-7-bin)")
    sql, http = endpoints.free_port(), endpoints.free_port()
    with tempfile.TemporaryDirectory() as name:
        Path(name, "virtuoso.ini").write_text(_VIRTUOSO.format(sql=sql, http=http, cap=cap))
        with endpoints.listening([command, "-f", "-c", "virtuoso.ini"], sql, Path(name)):
            yield Virtuoso(f"http://127.0.0.1:{http}/sparql", sql, Path(name))


@contextmanager
def serving(*arguments):
    """`rps serve`: its address and its process."""
    port = endpoints.free_port()
    with endpoints.listening(
        [sys.executable, "-m", "rps", "serve", "--port", str(port), *arguments], port
    ) as process:
        yield f"http://127.0.0.1:{port}", process


@contextmanager
def proxy(target, fault=lambda request: False):
    """Forwards to an endpoint, unless `fault(request)` has answered.

    Gives its URL and the requests that it saw.
    """
    seen = []

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def do_POST(self):
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            seen.append(copy(self))  # a connection has one handler for all its requests
            self.number = len(seen)
            try:
                self.has_replied = False
                if not fault(self):
                    self.reply(200, self.forward())
                self.close_connection |= not self.has_replied
            except OSError:
                self.close_connection = True

        do_GET = do_POST

        def forward(self):
            url = target + "?" * ("?" in self.path) + self.path.partition("?")[2]
            return fetch(url, self.body or None, {"Accept": self.headers["Accept"]})[2].encode()

        def reply(self, status, body=b"", **headers):
            self.has_replied = True
            self.send_response(status)
            for name, value in {"Content_Length": len(body), **headers}.items():
                self.send_header(name.replace("_", "-"), value)
            self.end_headers()
            self.wfile.write(body)
            self.close_connection |= "Content_Length" in headers
            return True

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/sparql", seen
        finally:
            server.shutdown()


def ask(url, query, accept="text/tab-separated-values"):
    return fetch(url, urlencode({"query": query}).encode(), {"Accept": accept})
