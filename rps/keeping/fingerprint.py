"""A key for everything that the integrated graph is computed from."""

import hashlib
from functools import cache
from pathlib import Path

import duckdb
import pyoxigraph as ox

from rps.formats.text import stamp_of
from rps.integration.data import Data

_READ_WHOLE = 1 << 20  # bytes, up to which a file is known by its content and not by its times


def fingerprint(data: Data) -> str:
    options = data.options
    inputs = (
        (_code(), duckdb.__version__, ox.__version__),
        (options.skip_invalid, options.min_confidence or 0, options.keep_blanks, options.classify),
        sorted(options.predicates.items()),
        sorted((url, str(file.resolve())) for url, file in data.contexts.copies.items()),
        [(peer.name, bool(peer.endpoint)) for peer in data.peers],
        [(source.peer, source.skolem, source.base, source.kind.name) for source in data.sources],
        [(role, file.name, str(file.resolve()), _version(file)) for role, file in data.files()],
    )
    return hashlib.sha256(ascii(inputs).encode()).hexdigest()[:32]


def _version(file: Path) -> object:
    try:
        if file.is_file() and file.stat().st_size <= _READ_WHOLE:
            return hashlib.sha256(file.read_bytes()).hexdigest()
    except OSError:
        return None  # reading it will say why
    return stamp_of(file)


@cache
def _code() -> str:
    """Another release may derive other triples, or lay them out in another way."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in ("automata", "rps", "sparql"):
        for file in sorted((root / package).rglob("*.py"), key=str):
            digest.update(file.read_bytes())
    return digest.hexdigest()
