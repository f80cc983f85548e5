"""Loads files of lines into `stored_triple`, which is empty, as the dictionary is."""

from collections.abc import Container, Iterable, Sequence

from rps.engine import lines
from rps.engine.engine import Engine, UnreadableLines, starts
from rps.engine.layout import TRIPLES, columns
from rps.engine.terms import add_rows
from rps.errors import InputError
from rps.formats.rdf import rdf_12
from rps.formats.text import stamp_of
from rps.sources.staging import Input, Staged
from sparql.terms import RDF


def load_lines(engine: Engine, staged: Staged, sources: Sequence[Input]) -> None:
    """Raises UnreadableLines if an unchecked file needs the strict parser."""
    if staged.unchecked:
        _add_unchecked(engine, staged)
    if staged.canonical:
        rows = lines.split(engine, engine.lines(staged.canonical))
        _add(engine, rows, first=not staged.unchecked)
        for file in staged.canonical:
            file.unlink()
    if staged.unchecked or staged.canonical:
        _refuse_newer(engine, sources)


def _add_unchecked(engine: Engine, staged: Staged) -> None:
    """Each distinct term is checked. The strict parser reads the lines with a doubtful one."""
    files = staged.unchecked
    stamps = [*map(stamp_of, files)]

    def rows(numbers: Container[int]) -> str:
        given = engine.lines({f: n for f, n in files.items() if n in numbers})
        given = lines.without_graphs(engine, given, staged.quads) if staged.quads else given
        return lines.split(engine, given, check=True)

    def is_odd(ids: Iterable[str]) -> str:
        return " OR ".join(f"{id} IN (SELECT id FROM odd)" for id in ids)

    _add(engine, rows({*files.values()}), first=True)
    if engine.create("odd", f"SELECT id FROM terms WHERE NOT {lines.is_plain(engine, 'term')}"):
        names = columns(TRIPLES)
        holders = engine.rows(f"SELECT DISTINCT f FROM stored_triple WHERE {is_odd(names)}")
        engine.create("terms", "SELECT * FROM terms ANTI JOIN odd USING (id)")
        engine.delete("stored_triple", is_odd(names))
        again = f"SELECT f, line FROM ({rows({number for (number,) in holders})}) r"
        engine.create("raw", f"{again} WHERE {is_odd(map(engine.encode, names))}")
        if stamps != [*map(stamp_of, files)]:
            raise UnreadableLines  # the strict parser reads them once
        parsed = engine.strictly_parsed("SELECT * FROM raw", staged.quads)
        _add(engine, lines.split(engine, parsed))
    engine.drop("raw", "odd")


def _refuse_newer(engine: Engine, sources: Sequence[Input]) -> None:
    """Terms of RDF 1.2, and the literals that only an rdflib graph can hold."""
    is_directed = starts("term", '"') + " AND (term LIKE '%--ltr' OR term LIKE '%--rtl')"
    is_newer = f"{starts('term', '<<')} OR {is_directed}"
    is_untagged = f"term LIKE '%^^<{RDF}langString>'"
    odd = f"SELECT id, {is_newer} AS newer FROM terms WHERE {is_newer} OR {is_untagged}"
    if not engine.rows(f"{odd} LIMIT 1"):
        return
    holder = f"SELECT f, newer FROM stored_triple JOIN ({odd}) o ON id = c2 LIMIT 1"
    for number, newer in engine.rows(holder):
        source = str(sources[number])
        untagged = f"{source}: a literal of type rdf:langString has no language; give it one"
        raise rdf_12(source) if newer else InputError(untagged)


def _add(engine: Engine, rows: str, first: bool = False) -> None:
    add_rows(engine, rows, columns(TRIPLES), "stored_triple", first=first)
