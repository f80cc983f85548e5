"""Writes an output file atomically, in the syntax that its extension names."""

import gzip
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, cast

import pyoxigraph as ox

from rps.errors import InputError, RpsError, choose
from rps.formats.rdf import write_draft
from rps.formats.text import suffix
from sparql.errors import SparqlError
from sparql.graph_syntaxes import rdf_xml, without_final_dots

FORMATS = {
    ".nt": None,
    ".nq": None,
    ".dlgp": None,
    ".parquet": None,
    ".ttl": ox.RdfFormat.TURTLE,
    ".trig": ox.RdfFormat.TRIG,
    ".rdf": ox.RdfFormat.RDF_XML,
    ".owl": ox.RdfFormat.RDF_XML,
    ".xml": ox.RdfFormat.RDF_XML,
    ".jsonld": ox.RdfFormat.JSON_LD,
}
WITH_GRAPHS = (".nq", ".trig", ".parquet")


def check_target(target: Path, folder: bool = False) -> None:
    """Raise InputError if `target` is unsuitable for output, so that a run fails before its work.

    With `folder`, the target must be new, or hold only the `part-` files of an earlier run.
    """
    if not target.resolve().parent.is_dir():
        raise InputError(f"{target}: its folder does not exist; create it first")
    if not folder:
        choose(f"{target}: no output format has the extension", suffix(target), FORMATS)
    if target.exists() and not folder and not target.is_file():
        raise InputError(f"{target}: this is not a regular file; name a file")
    is_ours = (
        folder and target.is_dir() and all(p.name.startswith("part-") for p in target.iterdir())
    )
    if folder and target.exists() and not is_ours:
        raise InputError(
            f"{target}: it holds more than the parts of an earlier run; name a new folder"
        )


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `target` when the block succeeds.

    If the block raises an error, the target stays as it was.
    """
    _uncache(real := target.resolve())
    try:
        with tempfile.TemporaryDirectory(
            prefix=".rps-", dir=real.parent, ignore_cleanup_errors=True
        ) as folder:
            draft = Path(folder, "draft")
            yield draft
            if real.exists():
                with suppress(OSError):  # some mounted disks have no permissions to set
                    shutil.copymode(real, draft)
            if real.is_dir():
                real.rename(Path(folder, "earlier"))
            os.replace(draft, real)
    except OSError as error:
        cause = error.strerror or error
        raise RpsError(
            f"{target}: cannot be written: {cause}. An earlier file of that name is untouched"
        ) from None


def convert(draft: Path, target: Path, prefixes: Mapping[str, str]) -> None:
    """Rewrite the N-Triples or N-Quads file `draft` in the format that `target`'s name asks for.

    The result, gzipped if the name ends in `.gz`, stays at `draft`. Formats that need no conversion
    are only compressed.
    """
    lines = draft.with_name("lines")
    if format := FORMATS[suffix(target)]:
        draft.rename(lines)
        quads = ox.parse(path=lines, format=ox.RdfFormat.N_QUADS, lenient=True)
        if format == ox.RdfFormat.RDF_XML:
            triples = ((str(s), str(p), str(o)) for s, p, o, _ in quads)
            try:
                _write(rdf_xml(triples, prefixes), draft)
            except SparqlError as error:
                raise RpsError(f"{target}: {error}") from None
        elif format == ox.RdfFormat.JSON_LD:
            write_draft(quads, draft, format)  # a prefix could be taken for an IRI's scheme
        else:
            write_draft(quads, turtle := draft.with_name("turtle"), format, dict(prefixes))
            with turtle.open(encoding="utf-8", newline="\n") as text:
                pieces = map("".join, iter(partial(text.readlines, 1 << 20), []))
                _write((without_final_dots(piece, prefixes) for piece in pieces), draft)
    if target.name.lower().endswith(".gz"):
        unpacked = draft.rename(draft.with_name("unpacked"))
        with (
            unpacked.open("rb") as plain,
            draft.open("wb") as file,
            gzip.GzipFile("", "wb", 3, file, 0) as packed,
        ):
            shutil.copyfileobj(plain, cast(IO[bytes], packed), 1 << 20)


def _uncache(file: Path) -> None:
    """Drop a file from the page cache, so that the file that replaces it can reuse that memory.

    This is for speed: in a virtual machine, writing to memory that has been idle may take several
    times as long.
    """
    if hasattr(os, "posix_fadvise") and os.path.isfile(file):
        with suppress(OSError), file.open("rb") as earlier:
            os.posix_fadvise(earlier.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _write(pieces: Iterable[str], file: Path) -> None:
    with file.open("w", encoding="utf-8", newline="") as out:
        out.writelines(pieces)
