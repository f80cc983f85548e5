"""Gives the same labels at every reading to blank nodes that a file leaves unlabelled, as `[]`.

Oxigraph's parsers label such a node with a random number. Two processes that read one file would
then disagree on its label, and so on the order of rows and on the row that a proof is asked for.

This module serves the files that Oxigraph converts in bulk. Files that are read one statement at a
time have their blank nodes numbered by `rdf.read_quads`.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path

# A random number of 128 bits, in hexadecimal with no leading zeros.
_RANDOM = rb"[0-9a-f]{20,32}"
_LABEL = re.compile(rb"_:" + _RANDOM)
# Such a label as the subject or object of a line of N-Triples, and so not within a literal.
_NODE = re.compile(rb"(?m)(_:(?:(?<=^_:)%s(?= )|(?<= _:)%s(?= \.$)))" % (_RANDOM, _RANDOM))
_BATCH = 1 << 20  # bytes


def number_anonymous(files: Sequence[Path], source: Path) -> None:
    """Replace the parser's random labels by `_:-0`, `_:-1` and so on, in order of appearance.

    `files` are the N-Triples that Oxigraph wrote for consecutive pieces of `source`, and are
    changed in place. Labels that `source` itself writes stay. None of them can equal a new label,
    since no RDF syntax lets a label start with "-". The loader's prefix makes the new labels valid.
    """
    if files := [file for file in files if next(_found(_NODE, file), None)]:
        written = {label: label for label in _found(_LABEL, source)}
        new_labels = (b"_:-%d" % number for number in count())
        for file in files:
            # An unlabelled node lies within one piece, so its label can then be forgotten.
            _relabel(file, defaultdict(new_labels.__next__, written))


def _found(pattern: re.Pattern[bytes], file: Path) -> Iterator[bytes]:
    """Yield the matches of a pattern that spans no line, reading the file in batches."""
    for batch in _batches(file):
        yield from pattern.findall(batch)


def _relabel(file: Path, labels: Mapping[bytes, bytes]) -> None:
    """Rewrite a file of N-Triples, with `labels[old]` for each label that looks random."""
    draft = file.with_name(f"numbered-{file.name}")
    with draft.open("wb") as out:
        for batch in _batches(file):
            parts = _NODE.split(batch)  # the labels are at the odd places
            parts[1::2] = [labels[old] for old in parts[1::2]]
            out.write(b"".join(parts))
    draft.replace(file)


def _batches(file: Path) -> Iterator[bytes]:
    """Yield a file's content in whole lines, about a megabyte at a time."""
    with file.open("rb") as stream:
        while batch := stream.read(_BATCH):
            yield batch + stream.readline()
