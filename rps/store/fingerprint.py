"""A key for everything that the integrated graph is computed from."""

import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pyoxigraph as ox

from rps.engine.library import duckdb
from rps.formats.text import stamp_of
from rps.integration.data import ONTOLOGIES, Data

_READ_WHOLE = 1 << 20  # bytes, up to which a file is known by its content and not by its times


@dataclass(frozen=True)
class Fingerprint:
    theory: str  # all but the peers' files
    places: list[str]  # what each source is
    versions: list[str]  # and what it holds

    @property
    def key(self) -> str:
        return _digest(self)


def fingerprint(data: Data) -> Fingerprint:
    options, files = data.options, data.files()
    versions = {file: _digest(_version(file)) for file in {file for _, file in files}}
    sources = [(source, Path(str(source))) for source in data.sources]
    theory = [(role, file) for role, file in files if role != "source"]
    theory += [(source.peer, file) for source, file in sources if source.peer == ONTOLOGIES]
    inputs = (
        (_code(), duckdb.__version__, ox.__version__),
        (options.skip_invalid, options.min_confidence or 0, options.keep_blanks, options.classify),
        (sorted(options.predicates.items()), options.fetch_contexts),
        sorted((url, str(file.resolve())) for url, file in data.contexts.copies.items()),
        [peer.name for peer in data.peers if peer.endpoint],
        [(role, file.name, str(file.resolve()), versions[file]) for role, file in theory],
    )
    places = [
        _digest((s.peer, s.skolem, s.base, s.kind.name, file.name, str(file.resolve())))
        for s, file in sources
    ]
    return Fingerprint(_digest(inputs), places, [versions[file] for _, file in sources])


def _digest(content: object) -> str:
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:32]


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
