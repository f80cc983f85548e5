"""A worker process: it reads jobs from standard input, and writes each reply after its length.

After each piece of a long reply, it reads whether the client still wants the rest.
"""

import os
import pickle
import threading
import time
from contextlib import closing

from rps import System
from rps.server.backend import Backend
from rps.server.processes import is_orphan, megabytes_taken

OUT_OF_MEMORY = 75  # the exit status


def main() -> None:
    """Build the system that the server sends, then run jobs until standard input closes."""
    jobs, replies = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not pass for a reply
    arguments, settings, server = pickle.load(jobs)
    threading.Thread(target=_watch, args=(settings.worker_memory, server), daemon=True).start()
    with System(**arguments) as system:
        backend = Backend(system, settings.canonical)
        while jobs.peek(1):
            with closing(backend.handle(*pickle.load(jobs))) as pieces:
                for reply in pieces:
                    replies.write(len(data := pickle.dumps(reply)).to_bytes(8) + data)
                    replies.flush()
                    if not (reply.is_last or pickle.load(jobs)):
                        break


def _watch(megabytes: float, server: int) -> None:
    """End the process when it outgrows its memory, or outlives the server."""
    while not is_orphan(server) and megabytes_taken() < megabytes:
        time.sleep(0.1)
    os._exit(OUT_OF_MEMORY)
