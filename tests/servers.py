"""Real servers on loopback, and a proxy that injects faults."""

import json
import math
import shutil
import ssl
import subprocess
import sys
import tempfile
import threading
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, quote, urlencode
from uuid import uuid4
from zipfile import ZipFile

import pyoxigraph as ox

import rps
from casestudy import endpoints
from sparql.terms import XSD
from tests.support import require, scratch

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
_JENA_JARS = """
    jena-arq jena-base jena-core jena-iri jena-tdb2 jena-dboe-base jena-dboe-index
    jena-dboe-storage jena-dboe-trans-data jena-dboe-transaction commons-codec commons-compress
    commons-csv commons-io commons-lang3 dexx.collection gson guava httpclient httpcore
    jackson-annotations jackson-core jackson-databind jakarta.json-api jcl-over-slf4j jsonld-java
    protobuf slf4j-api slf4j-nop thrift titanium-json-ld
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
        headers = {"Content-Type": "application/n-triples"}
        status, _, said = fetch(target, _as_ntriples(files), headers)
        assert status in (201, 204), said
        return rps.Peer(name, endpoint=self.url, graph=graph, **options)


class Jena:
    """Jena parses the Turtle itself, so that language tags keep their case."""

    def __init__(self, url):
        self.url = url

    def peer(self, name, files, graph=None, **options):
        graph = graph or uuid4().urn
        target = f"{self.url.removesuffix('query')}store?graph={quote(graph)}"
        for file in files:
            turtle = f"@base <{file.as_uri()}> .\n".encode() + file.read_bytes()
            status, _, said = fetch(target, turtle)
            assert status == 204, said
        return rps.Peer(name, endpoint=self.url, graph=graph, **options)


class Behind:
    """A store that is reached through a proxy."""

    def __init__(self, url, store):
        self.url, self._store = url, store

    def peer(self, *arguments, **options):
        return replace(self._store.peer(*arguments, **options), endpoint=self.url)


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
def jena():
    jars = Path("/usr/share/java")
    is_installed = (jars / "jena-tdb2.jar").exists() and shutil.which("javac")
    require(is_installed, "Jena (Debian: libapache-jena-java and default-jdk-headless)")
    port, source = endpoints.free_port(), Path(__file__).with_name("JenaServer.java")
    with scratch() as folder, ZipFile(jars / "jena-core.jar") as core:
        # Debian has moved the classes of Xerces to the top, and left their messages behind.
        core.extractall(folder, [name for name in core.namelist() if name.endswith(".properties")])
        libraries = (f"{jars / name}.jar" for name in _JENA_JARS.split())
        path = ":".join([str(folder / "org/apache/jena/ext"), *libraries])
        quick_start = "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Xmx512m"
        with endpoints.listening(["java", *quick_start, "-cp", path, source, str(port)], port):
            yield Jena(f"http://127.0.0.1:{port}/query")


@contextmanager
def like_qlever(oxigraph):
    """Oxigraph with QLever's way of writing numbers. Debian has no QLever."""

    def respell(cell):
        datatype = cell.get("datatype", "").removeprefix(XSD)
        with suppress(ValueError):
            if datatype == "integer":
                cell.update(value=str(int(cell["value"])), datatype=XSD + "int")
            elif datatype in ("double", "float", "decimal"):
                number = float(cell["value"])
                if math.isfinite(number):
                    digits = f"{number:.1f}" if number.is_integer() else f"{number:.13g}"
                    cell.update(value=digits, datatype=XSD + "decimal")

    with proxy(oxigraph.url, changing_cells(respell)) as (url, _):
        yield Behind(url, oxigraph)


def changing_rows(change):
    """A fault that calls `change(rows, request)` on the rows of each reply."""

    def fault(request):
        document = json.loads(request.forward())
        change(document["results"]["bindings"], request)
        return request.reply(200, json.dumps(document).encode())

    return fault


def changing_cells(change):
    return changing_rows(lambda rows, _: [change(cell) for row in rows for cell in row.values()])


@contextmanager
def serving(*arguments):
    """`rps serve`: its address and its process."""
    port = endpoints.free_port()
    with endpoints.listening(
        [sys.executable, "-m", "rps", "serve", "--port", str(port), *arguments], port
    ) as process:
        yield f"http://127.0.0.1:{port}", process


@contextmanager
def proxy(target, fault=lambda request: False, certificate=None):
    """Forwards to an endpoint, unless `fault(request)` has answered.

    Gives its URL and the requests that it saw. With a certificate's file, it speaks https.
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

        @property
        def query(self):
            form = f"{self.path.partition('?')[2]}&{self.body.decode()}"
            return parse_qs(form).get("query", [""])[0]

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
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http{'s' * bool(certificate)}://127.0.0.1:{server.server_port}/sparql", seen
        finally:
            server.shutdown()


def ask(url, query, accept="text/tab-separated-values"):
    return fetch(url, urlencode({"query": query}).encode(), {"Accept": accept})
