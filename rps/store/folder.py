"""Manages the store's folder, where each saved result appears atomically and never changes.

FORMAT               marks the folder as a store, and gives its format version
state-KEY-TIME/      a result, computed from the inputs whose fingerprint is KEY
.snapshots/NAME.nt   a copy of an endpoint's triples
lock, draft/         the writer's lock, and the files that it is still writing
"""

import os
import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rps.errors import InputError, RpsError

VERSION = 1
_MARK = "rdf-peer-system store, version "


class Folder:
    """The folder (`--store`) in which loaded and derived triples are saved between runs."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.snapshots = self.path / ".snapshots"

    def claim(self) -> None:
        """Set up the folder if it is absent or empty; otherwise check its `FORMAT` file.

        Raise InputError if it holds unrelated files, or if a newer release wrote it.
        """
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path}: this is a file; name a folder for the store")
        names, mark = os.listdir(self.path) if self.path.exists() else [], self.path / "FORMAT"
        said = mark.read_bytes()[:100].decode(errors="replace") if "FORMAT" in names else ""
        if found := re.fullmatch(rf"{_MARK}(\d+)\s*", said):
            if int(found[1]) > VERSION:
                raise InputError(
                    f"{self.path}: a newer release wrote this store, in version {found[1]}, and"
                    f" this one reads up to {VERSION}; upgrade, or name another folder"
                )
            return
        if said or set(names) - {"FORMAT"}:
            raise InputError(
                f"{self.path}: this folder is no store, and is not empty; name a new one"
            )
        with self._writing():
            self.path.mkdir(parents=True, exist_ok=True)
            # Not truncated, since another process may be writing the same.
            with open(os.open(mark, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as out:
                out.write(f"{_MARK}{VERSION}\n".encode())
            _flush(mark)

    def find(self, key: str) -> Path | None:
        """Return the subfolder with the result saved for the inputs' fingerprint `key`, or None."""
        return max(self.path.glob(f"state-{key}-*"), default=None)

    def latest(self) -> Path | None:
        return max(self.path.glob("state-*"), key=lambda state: state.name[-20:], default=None)

    @contextmanager
    def locked(self, progress: Callable[[str], None]) -> Iterator[None]:
        """Hold the lock that admits one writer at a time. A process that dies frees it."""
        from filelock import FileLock, Timeout

        lock = FileLock(self.path / "lock")
        with self._writing():
            try:
                lock.acquire(blocking=False)
            except Timeout:
                progress("waiting for another process, which updates the store")
                lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def put_state(self, key: str, write: Callable[[Path], None]) -> None:
        """Save a new result under `key`, by calling `write` on a draft folder and renaming that.

        It replaces all earlier results. Their readers keep their open files.
        """
        with self._draft() as draft:
            write(draft)
            earlier = list(self.path.glob("state-*"))
            self._put(draft, self.path / f"state-{key}-{time.time_ns():020}")
            for state in earlier:
                with suppress(OSError):  # where open files cannot be moved, the next writer tries
                    state.rename(draft)
                    shutil.rmtree(draft)

    def put_snapshot(self, file: Path, write: Callable[[Path], None]) -> None:
        with self._draft() as draft:
            write(draft / file.name)
            self.snapshots.mkdir(exist_ok=True)
            self._put(draft / file.name, file)

    def _put(self, draft: Path, target: Path) -> None:
        for file in draft.iterdir() if draft.is_dir() else ():
            if file.stat().st_nlink == 1:  # a hard link to an earlier state is flushed already
                _flush(file)
        _flush(draft)
        os.replace(draft, target)
        _flush(target.parent)

    @contextmanager
    def _draft(self) -> Iterator[Path]:
        shutil.rmtree(draft := self.path / "draft", ignore_errors=True)
        try:
            with self._writing():
                draft.mkdir()
                yield draft
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RpsError) as error:
            cause = getattr(error, "strerror", None) or error
            raise RpsError(
                f"{self.path}: the store cannot be written: {cause}. It stays as it was; make"
                " room, or name another folder with --store"
            ) from None


def _flush(path: Path) -> None:
    if os.name == "posix":
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
