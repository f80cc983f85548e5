"""A worker process: it reads jobs from standard input, and writes each reply after its length."""

import os
import pickle
import threading
import time
from contextlib import suppress

import psutil

from rps import System
from rps.server.backend import Backend

OUT_OF_MEMORY = 75  # the exit status


def main() -> None:
    """Build the system that the server sends, then run jobs until standard input closes."""
    jobs, replies = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not pass for a reply
    arguments, megabytes, server = pickle.load(jobs)
    threading.Thread(target=_watch, args=(megabytes, server), daemon=True).start()
    with System(**arguments) as system:
        backend = Backend(system)
        while jobs.peek(1):
            for reply in map(pickle.dumps, backend.handle(*pickle.load(jobs))):
                replies.write(len(reply).to_bytes(8) + reply)
                replies.flush()


def _watch(megabytes: float, server_id: int) -> None:
    """End the process when it outgrows its memory, or outlives the server."""
    with suppress(psutil.NoSuchProcess):
        own, server = psutil.Process(), psutil.Process(server_id)
        while server.is_running() and server.status() != psutil.STATUS_ZOMBIE:
            if own.memory_info().rss / 1e6 >= megabytes:
                break
            time.sleep(0.1)
    os._exit(OUT_OF_MEMORY)
