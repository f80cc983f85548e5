"""SPARQL endpoints on loopback, served by Oxigraph."""

import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs

import pyoxigraph as ox

from rps import RpsError


@contextmanager
def oxigraph(files: Sequence[Path] = ()) -> Iterator[tuple[str, subprocess.Popen[bytes]]]:
    """Serve the files with Oxigraph during the block, and yield the URL and the process."""
    command = shutil.which("oxigraph", path=Path(sys.executable).parent) or shutil.which("oxigraph")
    if command is None:
        raise ModuleNotFoundError(name="oxigraph")
    with tempfile.TemporaryDirectory() as store:
        for file in files:
            subprocess.run(
                [command, "load", "--location", store, "--file", file],
                check=True,
                capture_output=True,
            )
        if files:
            subprocess.run(
                [command, "optimize", "--location", store], check=True, capture_output=True
            )
        port = free_port()
        with listening(
            [command, "serve", *["--location", store] * bool(files), "--bind", f"127.0.0.1:{port}"],
            port,
        ) as p:
            yield f"http://127.0.0.1:{port}/query", p


@contextmanager
def in_process(file: Path) -> Iterator[str]:
    """Serve a Turtle file from a thread, with nothing to install, and yield the endpoint's URL."""
    store = ox.Store()
    store.load(path=file, format=ox.RdfFormat.TURTLE)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            result = store.query(form["query"][0])
            assert not isinstance(result, ox.QueryTriples)
            body = result.serialize(format=ox.QueryResultsFormat.JSON) or b""
            self.send_response(200)
            self.send_header("Content-Type", ox.QueryResultsFormat.JSON.media_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """Keep the demo's output free of a line for each request."""

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/sparql"
        finally:
            server.shutdown()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def listening(
    command: Sequence[str | Path], port: int, folder: Path | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """Start a server, wait until it accepts connections, and stop it after the block."""
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdout=log, stderr=log, cwd=folder) as process,
    ):
        try:
            deadline = time.monotonic() + 120
            while not _accepts(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise RpsError(
                        f"{command[0]} did not start: {log.read().decode(errors='replace')[-2000:]}"
                    )
                time.sleep(0.02)
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(10)
            process.kill()


def _accepts(port: int) -> bool:
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False
