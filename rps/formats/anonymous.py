"""Gives repeatable labels to the blank nodes that a file leaves unlabelled, such as `[]`.

Oxigraph's parsers give such nodes random labels. Two processes that read the same file would then
order rows differently, and disagree on which row the user wants explained.

This module is for files that Oxigraph converts in bulk. For files that are read one statement at a
time, `rdf.read_quads` numbers the blank nodes.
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
    """Replace Oxigraph's random blank node labels by `_:-0`, `_:-1`, ... in order of appearance.

    `files` are the N-Triples that Oxigraph wrote for consecutive pieces of `source`. They are
    changed in place. Labels written in `source` itself are kept. They cannot clash with the new
    labels, since no RDF syntax lets a label start with "-". The new labels become valid later, when
    loading adds a prefix to every label.
    """
    if files := [file for file in files if next(_found(_NODE, file), None)]:
        written = {label: label for label in _found(_LABEL, source)}
        new_labels = (b"_:-%d" % number for number in count())
        for file in files:
            # An unlabelled node lies within one piece, so its label can then be forgotten.
            _relabel(file, defaultdict(new_labels.__next__, written))


def _found(pattern: re.Pattern[bytes], file: Path) -> Iterator[bytes]:
    """Yield the matches of a regular expression in a file. No match may cross a line break."""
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
