"""Builds the SELECT for a *statement*: the part of a triples map that gives one triple a row."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from rps.formats.rml.model import DEFAULT_GRAPHS, LogicalSource, Statement, TermMap
from rps.sources.mapped.term_table import Computed, TermTable
from rps.sources.mapped.terms import INVALID

Tables = Mapping[LogicalSource, TermTable]


@dataclass(frozen=True)
class Triples:
    """The triples from one part of a triples map, as a SELECT of the terms s, p, o and g.

    With no graph, g is NULL.
    """

    statement: Statement
    input: int  # the number of the input that it belongs to
    select: str
    is_distinct: bool  # no triple stands twice in it


def sides(
    source: LogicalSource, statement: Statement
) -> list[tuple[LogicalSource, dict[str, Computed]]]:
    """Return the tables that `statement` reads, each with the columns to compute from its rows.

    `statement` is the part of an RML triples map that gives one triple per row. The columns map a
    name to an expression: s, p, o and g are the triple's terms and graph, and k0, k1, ... are join
    keys.

    Without a join, all columns come from `source`. With a join, the parent table comes second and
    supplies o, and both tables have the join keys.
    """
    own: dict[str, Computed] = {"s": statement.subject, "p": statement.predicate}
    own |= {"g": statement.graph} if statement.graph else {}
    if not (join := statement.join):
        return [(source, own | {"o": statement.object})]
    parent: dict[str, Computed] = {"o": statement.object}
    for i, (of_child, of_parent) in enumerate(join.conditions):
        own[f"k{i}"], parent[f"k{i}"] = of_child, of_parent
    return [(source, own), (join.source, parent)]


def triples_of(source: LogicalSource, statement: Statement, number: int, tables: Tables) -> Triples:
    """Return a SELECT of the valid triples that one part of a triples map builds from `source`.

    `statement` is that part. `tables` has the RDF terms already computed from each source's rows.
    `number` identifies the input that these triples belong to, and is stored in the result.
    """
    parts = [(tables[own], named) for own, named in sides(source, statement)]
    selects = [_valid(table, named) for table, named in parts]
    defaults = ", ".join(f"'<{name}>'" for name in DEFAULT_GRAPHS)
    graph = f"CASE WHEN g NOT IN ({defaults}) THEN g END" if statement.graph else "NULL::VARCHAR"
    if statement.join:
        # Many rows may have one subject and one key, and would each be paired with each parent.
        child, parent = (f"(SELECT DISTINCT * EXCLUDE (n) FROM ({one}))" for one in selects)
        keys = " AND ".join(f"c.k{i} = d.k{i}" for i in range(len(statement.join.conditions)))
        rows = f"{child} c JOIN {parent} d ON {keys or 'true'}"
    else:
        rows = f"({selects[0]})"
    # No triple repeats if no two rows share a subject, and no term or key has several values.
    is_distinct = statement.subject in tables[source].keys and _are_single(*parts[0])
    return Triples(statement, number, f"SELECT s, p, o, {graph} AS g FROM {rows}", is_distinct)


def invalid_rows(
    source: LogicalSource, statement: Statement, tables: Tables
) -> Iterator[tuple[LogicalSource, str]]:
    """Yield SQL queries for the rows from which a part of a triples map builds an invalid term.

    `statement` is that part. Each query is paired with the source that it reads, and selects the
    row's number `n` and the invalid `term`.
    """
    for own, named in sides(source, statement):
        for name in _doubtful(tables[own], named):
            rows = tables[own].select(named)
            yield own, f"SELECT n, {name}[2:] AS term FROM ({rows}) WHERE {_is_invalid(name)}"


def _valid(table: TermTable, named: Mapping[str, Computed]) -> str:
    tests = "".join(f" AND NOT {_is_invalid(name)}" for name in _doubtful(table, named))
    return table.select(named) + tests


def _doubtful(table: TermTable, named: Mapping[str, Computed]) -> list[str]:
    return [
        name for name, one in named.items() if isinstance(one, TermMap) and one in table.invalid
    ]


def _is_invalid(name: str) -> str:
    return f"starts_with({name}, '{INVALID}')"


def _are_single(table: TermTable, named: Mapping[str, Computed]) -> bool:
    return not any(table.values[one].is_list for one in named.values())
