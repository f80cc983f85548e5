"""Parses a large Turtle file in pieces, in parallel.

Each cut between pieces is a guess at the end of a statement. The guess was right if the piece
before the cut parses, and ends with the base and the prefixes that the next piece was given. The
parser holds Python's global interpreter lock, so each piece gets its own process.
"""

import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

from rps.formats.rdf import Document

SMALLEST, LARGEST = 3 << 20, 64 << 20  # the size of a piece, in bytes
_END = re.compile(rb"\.[ \t]*\r?\n(?=\s*[<_\w:\[])")


def in_pieces(document: Document, target: Path, threads: int | None) -> list[Path]:
    """Split a Turtle file at statement ends, and convert the pieces to N-Triples in parallel.

    Return the new files, which lie beside `target`. Return an empty list if the caller must parse
    the file whole instead: it is small, there is only one core, or a piece does not parse alone.
    """
    size, cores = document.content.stat().st_size, threads or os.cpu_count() or 1
    if (count := min(size // SMALLEST, cores * (1 + size // LARGEST // cores))) < 2 or cores < 2:
        return []
    with document.parser() as parser:
        next(parser, None)
        setting = [parser.base_iri, parser.prefixes]
    cuts = sorted(
        {0, size, *(_cut(document.content, i * size // count) or 0 for i in range(1, count))}
    )
    files = [target.with_suffix(f".{i}.nt") for i in range(len(cuts) - 1)]

    def parse(span: tuple[int, int], file: Path) -> bool:
        job = [
            str(document.content),
            *span,
            *(setting if span[0] else (document.base, {})),
            str(file),
        ]
        command = sys.executable, "-P", Path(__file__).with_name("turtle_piece.py")
        done = subprocess.run(command, input=json.dumps(job).encode(), capture_output=True)
        return not done.returncode and (span[1] == size or json.loads(done.stdout) == setting)

    if not files[1:] or not sys.executable:
        return []
    pool = ThreadPoolExecutor(cores)
    try:
        if all(pool.map(parse, pairwise(cuts), files)):
            return files
    finally:
        pool.shutdown(cancel_futures=True)
    for file in files:
        file.unlink(missing_ok=True)
    return []


def _cut(file: Path, near: int) -> int | None:
    """Return the offset of a likely end of a statement soon after `near`, or None."""
    with file.open("rb") as stream:
        stream.seek(near)
        found = _END.search(stream.read(1 << 20))
    return near + found.end() if found else None
