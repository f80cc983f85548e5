"""Runs the server until it is interrupted."""

import asyncio
import ipaddress
import os
import re
import signal
import socket
import sys
import tempfile
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.middleware.trustedhost import TrustedHostMiddleware

from rps import InputError, RpsError
from rps.server.pool import Pool
from rps.server.responses import INCOMPLETE, NOTES
from rps.server.routes import routes
from rps.server.settings import Settings
from rps.server.watching import Watched


def serve(watched: Watched, settings: Settings) -> None:
    """Listen on the configured address, and answer requests until a signal stops the server."""
    if min(settings.workers, settings.timeout, settings.worker_memory) <= 0 or settings.queue < 0:
        raise InputError(
            "--workers, --timeout and --worker-memory are positive, and --queue is not negative"
        )
    for name in settings.allow_host:
        if not re.fullmatch(r"(\*\.)?[a-z0-9._-]+", name):
            raise InputError(f"--allow-host {name}: give a host's name in lower case, with no port")
    try:
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        listener = socket.socket(family)
        if os.name == "posix":  # on Windows this would let two servers share the port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((settings.host, settings.port))
    except (OSError, OverflowError) as error:
        raise RpsError(
            f"cannot listen on {settings.host}:{settings.port}: {error}; name another --port"
        ) from None
    system = watched.current()
    if system.options.store:
        system.read_files()  # update the store once, for all workers
        system.close()
    with listener, tempfile.TemporaryDirectory(prefix="rps-", dir=system.options.spill) as folder:
        _run(_serve(Pool(watched, settings, Path(folder).resolve()), settings, listener))


def _run(work: Coroutine[None, None, None]) -> None:
    """Run a coroutine on uvloop, or on asyncio if uvloop is not installed (as on Windows)."""
    try:
        import uvloop
    except ImportError:
        asyncio.run(work)
    else:
        uvloop.run(work)


class _Server(uvicorn.Server):
    """A uvicorn server that returns normally when a signal stops it."""

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Shut down on a signal. Unlike uvicorn, do not raise the signal again afterwards."""
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self.handle_exit)
        yield


async def _serve(pool: Pool, settings: Settings, listener: socket.socket) -> None:
    """Start the workers, serve HTTP on the socket until a signal comes, then stop the workers."""
    address, port = listener.getsockname()[:2]
    host = f"[{address}]" if ":" in address else address
    middleware = [Middleware(GZipMiddleware, minimum_size=1000, compresslevel=1)]
    # Check the Host header, or any web page could reach a local server by DNS rebinding.
    if ipaddress.ip_address(address).is_loopback:
        names = ["localhost", host, settings.host, *settings.allow_host]
        middleware.append(Middleware(TrustedHostMiddleware, allowed_hosts=names))
    if settings.cors:
        allowed = {
            "allow_origins": settings.cors,
            "allow_methods": ("GET", "POST"),
            "expose_headers": (INCOMPLETE, NOTES),
        }
        middleware.append(Middleware(CORSMiddleware, **allowed))  # type: ignore[arg-type]
    app = Starlette(routes=routes(pool), middleware=middleware)
    config = uvicorn.Config(
        app,
        lifespan="off",
        log_level="error",
        access_log=False,
        proxy_headers=False,
        timeout_graceful_shutdown=2,
    )
    try:
        for warning in await pool.start():
            print(f"warning: {warning}", file=sys.stderr)
        listener.listen()
        print(
            f"SPARQL at http://{host}:{port}/sparql, and a query page at http://{host}:{port}/",
            file=sys.stderr,
        )
        await _Server(config).serve([listener])
    finally:
        await pool.stop()
