"""Parses a large Turtle file in pieces, side by side.

A cut is a guess. It was right if the piece before it parses, and ends with the base and the
prefixes that the next one was given. The parser holds Python's lock, so each piece gets a process.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

from rps.formats.rdf import Document

SMALLEST, LARGEST = 3 << 20, 64 << 20  # bytes of a piece
_END = re.compile(rb"\.[ \t]*\r?\n(?=\s*[<_\w:\[])")


def in_pieces(document: Document, target: Path, threads: int | None) -> bool:
    """Write its N-Triples, and return True; or leave it to one parser, which also tells errors."""
    size, cores = document.content.stat().st_size, threads or os.cpu_count() or 1
    if (count := min(size // SMALLEST, cores * (1 + size // LARGEST // cores))) < 2 or cores < 2:
        return False
    with document.parser() as parser:
        next(parser, None)
        setting = [parser.base_iri, parser.prefixes]
    cuts = sorted(
        {0, size, *(_cut(document.content, i * size // count) or 0 for i in range(1, count))}
    )
    files = [target, *(target.with_suffix(f".{i}") for i in range(len(cuts) - 2))]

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
        return False
    pool = ThreadPoolExecutor(cores)
    try:
        is_right = all(pool.map(parse, pairwise(cuts), files))
    finally:
        pool.shutdown(cancel_futures=True)
    with target.open("ab") as out:
        for file in files[1:]:
            if is_right:
                with file.open("rb") as piece:
                    shutil.copyfileobj(piece, out, 1 << 20)
            file.unlink(missing_ok=True)
    return is_right


def _cut(file: Path, near: int) -> int | None:
    with file.open("rb") as stream:
        stream.seek(near)
        found = _END.search(stream.read(1 << 20))
    return near + found.end() if found else None
