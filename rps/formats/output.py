"""Puts an output file in place whole, in the syntax that its extension names."""

import gzip
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

import pyoxigraph as ox

from rps.errors import InputError, RpsError, choose
from rps.formats.text import suffix
from rps.formats.xml import check_xml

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
    """Fail before the work, not after it."""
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
    """A path to write to.

    If the block ends well, it takes the target's place; else the target stays as it was.
    """
    real = target.resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=".rps-", dir=real.parent) as folder:
            draft = Path(folder, "draft")
            yield draft
            if real.exists():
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
    """Turn the lines in `draft` into the syntax and compression that `target` asks for."""
    lines = draft.with_name("lines")
    if format := FORMATS[suffix(target)]:
        draft.rename(lines)
        triples = ox.parse(path=lines, format=ox.RdfFormat.N_QUADS, lenient=True)
        with draft.open("wb") as out:
            ox.serialize(triples, out, format, prefixes=dict(prefixes))
        if format == ox.RdfFormat.RDF_XML:
            try:
                check_xml(draft, target.name)
            except InputError:
                raise RpsError(
                    f"{target}: RDF/XML cannot carry a term of this graph; write .nt or .ttl"
                ) from None
    if target.name.lower().endswith(".gz"):
        os.replace(draft, lines)
        with (
            lines.open("rb") as plain,
            draft.open("wb") as file,
            gzip.GzipFile("", "wb", 3, file, 0) as packed,
        ):
            shutil.copyfileobj(plain, cast(IO[bytes], packed), 1 << 20)
