"""Runs the server until it is interrupted."""

import asyncio
import ipaddress
import os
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
from starlette.middleware.trustedhost import TrustedHostMiddleware

from rps import InputError, RpsError, System
from rps.server.pool import Pool
from rps.server.responses import INCOMPLETE, NOTES
from rps.server.routes import routes
from rps.server.settings import Settings


def serve(system: System, settings: Settings) -> None:
    """Listen on the configured address, and answer requests until a signal stops the server."""
    if min(settings.workers, settings.timeout, settings.worker_memory) <= 0 or settings.queue < 0:
        raise InputError(
            "--workers, --timeout and --worker-memory are positive, and --queue is not negative"
        )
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
    if system.options.store:
        system.read_files()  # update the store once, for all workers
        system.close()
    with listener, tempfile.TemporaryDirectory(prefix="rps-", dir=system.options.spill) as folder:
        _run(_serve(Pool(system, settings, Path(folder).resolve()), settings, listener))


def _run(work: Coroutine[None, None, None]) -> None:
    """Run a coroutine on uvloop, or where that is not installed, as on Windows, on asyncio."""
    try:
        import uvloop
    except ImportError:
        asyncio.run(work)
    else:
        uvloop.run(work)


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Shut down on a signal. Unlike uvicorn, do not raise the signal again afterwards."""
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self.handle_exit)
        yield


async def _serve(pool: Pool, settings: Settings, listener: socket.socket) -> None:
    address, port = listener.getsockname()[:2]
    host = f"[{address}]" if ":" in address else address
    middleware = []
    # Check the Host header, or any web page could reach a local server by DNS rebinding.
    if ipaddress.ip_address(address).is_loopback:
        middleware.append(
            Middleware(TrustedHostMiddleware, allowed_hosts=["localhost", host, settings.host])
        )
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
