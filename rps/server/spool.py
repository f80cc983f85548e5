"""Holds a reply between the worker that writes it and the client that reads it."""

import asyncio
import os
import pickle
import tempfile
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import IO

from rps.server.backend import Reply


class Spool:
    """A queue of a reply's pieces, kept on disk so that no worker waits for a slow client."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._opened = folder, ExitStack()
        self._pieces: asyncio.Queue[Reply | int] = asyncio.Queue()  # an int is a file offset

    def put(self, reply: Reply) -> None:
        """Add a piece of the reply to the queue: in memory if it is the last, else on disk.

        So a reply of one piece needs no file.
        """
        if reply.is_last:
            self._pieces.put_nowait(reply)
        else:
            place = self._file.seek(0, os.SEEK_END)
            pickle.dump(reply, self._file)
            self._pieces.put_nowait(place)

    async def get(self) -> Reply:
        """Wait for the next piece, and return it."""
        piece = await self._pieces.get()
        if isinstance(piece, Reply):
            return piece
        self._file.seek(piece)
        reply: Reply = pickle.load(self._file)
        return reply

    def close(self) -> None:
        self._opened.close()

    @cached_property
    def _file(self) -> IO[bytes]:
        return self._opened.enter_context(tempfile.TemporaryFile(dir=self._folder))
