"""Standard input and pipes can be read once, and a source is read several times."""

import atexit
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from rps.errors import InputError


def is_pipe(path: Path) -> bool:
    """A descriptor counts as one, since another process has another file under its name."""
    is_descriptor = re.fullmatch(r"-|/dev/stdin|/(?:dev|proc/self)/fd/\d+", str(path))
    return bool(is_descriptor) or (os.path.exists(path) and path.is_fifo())


def copy_of(pipe: Path) -> Path:
    """A file with all its content, which lasts as long as the process."""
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
    if os.getpid() == owner:  # and not a forked child
        shutil.rmtree(folder, ignore_errors=True)
