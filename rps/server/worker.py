"""A worker process, which reads jobs from standard input and writes replies to standard output.

Messages are pickled, and each reply is preceded by its length. After each piece of a long reply,
the worker reads whether the client still wants the rest.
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
    """Run a worker: create a `System` from the arguments on standard input, and serve its jobs.

    Jobs come on standard input too, and the worker ends when that closes.
    """
    jobs, replies = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # send what libraries print to standard error, or it would corrupt the replies
    arguments, settings, server = pickle.load(jobs)
    threading.Thread(target=_watch, args=(settings.worker_memory, server), daemon=True).start()
    with System(**arguments) as system:
        backend = Backend(system, settings.canonical)
        while jobs.peek(1):
            with closing(backend.handle(pickle.load(jobs))) as pieces:
                for reply in pieces:
                    replies.write(len(data := pickle.dumps(reply)).to_bytes(8) + data)
                    replies.flush()
                    if not (reply.is_last or pickle.load(jobs)):
                        break


def _watch(megabytes: float, server: int) -> None:
    """End this process once it has used `megabytes` of memory, or once the server has ended."""
    while not is_orphan(server) and megabytes_taken() < megabytes:
        time.sleep(0.1)
    os._exit(OUT_OF_MEMORY)
