"""Copies standard input and pipes to temporary files.

A pipe can be read only once, but a source is read several times.
"""

import atexit
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from rps.errors import InputError


def is_pipe(path: Path) -> bool:
    """Return whether the path is standard input, a named pipe or a file descriptor.

    A descriptor such as /dev/fd/3 counts as a pipe, since that path names a different file in
    another process.
    """
    is_descriptor = re.fullmatch(r"-|/dev/stdin|/(?:dev|proc/self)/fd/\d+", str(path))
    return bool(is_descriptor) or (os.path.exists(path) and path.is_fifo())


def copy_of(pipe: Path) -> Path:
    """Copy a pipe's content to a file that lasts until the process exits, and return the path."""
    folder = tempfile.mkdtemp(prefix="rps-pipe-")
    atexit.register(_remove, folder, os.getpid())
    is_input = str(pipe) in ("-", "/dev/stdin")
    copy = Path(folder, "stdin" if is_input else pipe.name)
    try:
        source = sys.stdin.fileno() if is_input else pipe
        with open(source, "rb", closefd=not is_input) as stream, copy.open("wb") as out:
            shutil.copyfileobj(stream, out)
    except OSError as error:
        raise InputError(f"{pipe}: cannot be read: {error.strerror or error}") from None
    return copy


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must not remove its parent's folder
        shutil.rmtree(folder, ignore_errors=True)
