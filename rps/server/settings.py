"""The server's settings and limits."""

from dataclasses import dataclass

MAX_BODY = 1_000_000  # the most bytes that a request's body may have


@dataclass(frozen=True)
class Settings:
    """The options of `rps serve`."""

    host: str = "127.0.0.1"
    port: int = 8000
    materialize: bool = False
    cors: tuple[str, ...] = ()  # the origins whose pages may read answers
    timeout: float = 60.0  # seconds that one query may take, waiting included
    workers: int = 2  # queries that run at once, each in a process
    queue: int = 64  # queries that may wait for a worker
    worker_memory: int = 4000  # megabytes
    canonical: bool = False
    allow_host: tuple[str, ...] = ()  # more Host names that a server on loopback accepts
