"""A program that converts a piece of a Turtle file to N-Triples, and imports nothing from `rps`.

The program reads its job as JSON from standard input, and prints the base and the prefixes that are
in force at the end of the piece.
"""

import io
import json
import sys
from typing import IO, Any

import pyoxigraph as ox

_BUFFER = 1 << 20


class Piece(io.RawIOBase):
    """A stream of the bytes `head`, followed by the next `size` bytes of a file."""

    def __init__(self, head: bytes, file: IO[bytes], size: int) -> None:
        self._head, self._file, self._left = io.BytesIO(head), file, size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not (read := self._head.read(len(buffer))):
            read = self._file.read(min(len(buffer), self._left))
            self._left -= len(read)
        buffer[: len(read)] = read
        return len(read)


if __name__ == "__main__":
    path, start, end, base, prefixes, target = json.load(sys.stdin)
    head = "".join(f"PREFIX {name}: <{namespace}>\n" for name, namespace in prefixes.items())
    # Given a path to write to, Oxigraph would wait for the disk.
    with open(path, "rb") as file, open(target, "wb", _BUFFER) as out:
        file.seek(start)
        text = io.BufferedReader(Piece(head.encode(), file, end - start), _BUFFER)
        parser = ox.parse(text, ox.RdfFormat.TURTLE, base_iri=base)
        ox.serialize(parser, out, ox.RdfFormat.N_TRIPLES)
    json.dump([parser.base_iri, parser.prefixes], sys.stdout)
