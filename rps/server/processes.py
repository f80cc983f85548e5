"""Starts and kills a worker together with its own child processes, on POSIX and on Windows."""

import os
import signal
import subprocess
from asyncio.subprocess import Process
from contextlib import suppress
from typing import Any

import psutil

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
        with suppress(psutil.Error, ProcessLookupError):
            for child in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.Error):
                    child.kill()
            process.kill()
