"""Writes the triples that triples maps produce to a file: as RDF, or as rows to be loaded."""

import shutil
from collections.abc import Hashable, Sequence
from pathlib import Path

from rps.base.log import Log
from rps.engine.duck import DuckDB
from rps.engine.layout import union_all
from rps.formats.rml.model import Statement
from rps.sources.mapped.triples import Triples
from sparql.terms import TYPE

_TOGETHER = 200  # SELECTs in one statement, if none of them holds rows in memory


def write_graph(
    engine: DuckDB, triples: Sequence[Triples], target: Path, log: Log, *, with_graphs: bool
) -> int:
    """Write each distinct triple or quad, as N-Triples or N-Quads, and return their number.

    Only triples that could be equal are held in memory together.
    """
    terms = "s, p, o, g" if with_graphs else "s, p, o"
    line = f"concat_ws(' ', {terms}, '.')"
    return _write(
        engine, [_lines(own, terms, line) for own in overlapping_groups(triples)], target, log
    )


def write_rows(
    engine: DuckDB, triples: Sequence[Triples], target: Path, log: Log, *, as_quads: bool = False
) -> int:
    """Run the SELECTs `triples`, write their rows to `target` as TSV, and return the line count.

    The columns are subject, predicate, object and the number of the input that the triple comes
    from. A triple gets one line for each graph that it is in. With `as_quads`, only triples in
    named graphs are written, and the graph comes before the number.
    """
    terms, test = ("s, p, o, g", " WHERE g IS NOT NULL") if as_quads else ("s, p, o", "")
    lines = (
        _lines([one], "s, p, o, g", f"concat_ws(chr(9), {terms}, {one.input})") for one in triples
    )
    return _write(engine, [(select + test, streams) for select, streams in lines], target, log)


def _lines(group: Sequence[Triples], terms: str, line: str) -> tuple[str, bool]:
    """Return (SQL, streams), where the SQL selects one line for each distinct triple in `group`.

    `streams` is true if the SQL needs no DISTINCT and no join, and so holds no rows in memory.
    `line` is the SQL expression for a line's text, and `terms` lists the columns that identify a
    triple.
    """
    first, rows = group[0], union_all([one.select for one in group])
    if first.is_distinct and not group[1:]:
        return f"SELECT {line} FROM ({rows})", not first.statement.join
    return f"SELECT {line} FROM (SELECT DISTINCT {terms} FROM ({rows}))", False


def _write(engine: DuckDB, selects: Sequence[tuple[str, bool]], target: Path, log: Log) -> int:
    streaming = [select for select, streams in selects if streams]
    steps = [union_all(streaming[i : i + _TOGETHER]) for i in range(0, len(streaming), _TOGETHER)]
    steps += [select for select, streams in selects if not streams]
    size = engine.write(steps[0] if steps else "SELECT '' WHERE false", target)
    with target.open("ab") as out:
        for select in steps[1:]:
            log.progress(f"mapping: {size:,} triples")
            size += engine.write(select, part := engine.scratch())
            with part.open("rb") as lines:
                shutil.copyfileobj(lines, out, 1 << 20)
            part.unlink()
    return size


def overlapping_groups(triples: Sequence[Triples]) -> list[list[Triples]]:
    """Partition the SELECTs in `triples` so that different groups never produce the same triple.

    Duplicates can then be removed from each group separately.
    """
    statements = [one.statement for one in triples]
    any_predicate = {one.predicate for one in statements if not one.predicate.constant_iri}
    typing = (one for one in statements if one.predicate.constant_iri == TYPE)
    any_class = {one.object for one in typing if not one.object.constant_iri}

    def group(statement: Statement) -> Hashable:
        predicate, object = statement.predicate.constant_iri, statement.object.constant_iri
        if not predicate or any(one.may_give(predicate) for one in any_predicate):
            return None
        if predicate == TYPE and object and not any(one.may_give(object) for one in any_class):
            return predicate, object
        return predicate

    groups: dict[Hashable, list[Triples]] = {}
    for one in triples:
        groups.setdefault(group(one.statement), []).append(one)
    return list(groups.values())
