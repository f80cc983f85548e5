"""Hashes all that the saved graph is computed from, to tell when it is out of date."""

import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import duckdb
import pyoxigraph as ox

from rps.engine.inputs import ONTOLOGIES, Input, Recipe
from rps.formats.text import stamp_of
from rps.integration.declared import Declared

_READ_WHOLE = 1 << 20  # bytes, up to which a file is known by its content and not by its times


@dataclass(frozen=True)
class Fingerprint:
    """Hashes of the files and options that a saved graph is computed from."""

    theory: str  # the code, the options and all files but the peers' data
    places: list[str]  # what each input is
    versions: list[str]  # what each input holds

    @property
    def key(self) -> str:
        return _digest(self)


def fingerprint(declared: Declared) -> Fingerprint:
    options, files = declared.options, declared.files()
    versions = {file: _digest(_version(file)) for file in {file for _, file in files}}
    theory = [(role, file) for role, file in files if role != "source"]
    theory += [(s.peer, file) for s in declared.inputs if s.peer == ONTOLOGIES for file in s.files]
    inputs = (
        (_code(), duckdb.__version__, ox.__version__),
        (options.skip_invalid, options.min_confidence or 0, options.keep_blanks, options.classify),
        (sorted(options.predicates.items()), options.fetch_contexts, options.unique_names),
        sorted((url, str(file.resolve())) for url, file in declared.contexts.copies.items()),
        [source.name for source in declared.live],
        [(role, file.name, str(file.resolve()), versions[file]) for role, file in theory],
    )
    held = [_digest([versions[file] for file in one.files]) for one in declared.inputs]
    return Fingerprint(_digest(inputs), list(map(_place, declared.inputs)), held)


def _place(one: Input) -> str:
    """Return a hash that identifies an input by its peer, paths and settings, not its content."""
    recipe = one.content.key if isinstance(one.content, Recipe) else None
    files = [(file.name, str(file.resolve())) for file in one.files]
    return _digest((one.peer, one.skolem, one.base, one.kind.name, recipe, files))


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
    """Return a digest of the source code. Another release may derive other triples."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in ("automata", "rps", "sparql"):
        for file in sorted((root / package).rglob("*.py"), key=str):
            digest.update(file.read_bytes())
    return digest.hexdigest()
