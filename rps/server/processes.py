"""Watches and kills worker processes, with POSIX calls or, on Windows, with psutil."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from asyncio.subprocess import Process

# The options that give a new process its own group, which the terminal's Ctrl-C does not reach.
OWN_GROUP: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}


def kill_with_children(process: Process) -> None:
    """Kill a process that was started with `OWN_GROUP`, and the processes that it has started."""
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    elif process.returncode is None:
        with suppress(ImportError):
            _kill_children(process.pid)
        with suppress(ProcessLookupError):
            process.kill()


def _kill_children(parent: int) -> None:
    import psutil

    with suppress(psutil.Error):
        for child in psutil.Process(parent).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()


def megabytes_taken() -> float:
    """Return this process's peak memory use in megabytes, or on Windows its current use."""
    try:
        import resource
    except ImportError:
        import psutil

        return float(psutil.Process().memory_info().rss / 1e6)
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def is_orphan(server: int) -> bool:
    """Return whether the server with that process id, which started this process, has ended."""
    if sys.platform == "win32":  # there, getppid() still returns the id of a dead parent
        import psutil

        return not psutil.pid_exists(server)
    return os.getppid() != server
