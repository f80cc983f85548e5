"""Says which SQL table holds a fact, and builds small pieces of SQL on those tables.

RDF triples are in `triple`. Other facts with N arguments are in `relN`, with the predicate in c0.
"""

from collections.abc import Collection
from typing import NamedTuple, TypeAlias

from rps.logic.rules import TRIPLE, Atom, as_triple
from sparql.terms import Term

TRIPLES = "triple"

# What facts are counted by: a table, a predicate and a class. None stands for any.
Key: TypeAlias = tuple[str, int | None, int | None]


class Row(NamedTuple):
    """A fact or a rule's condition, laid out as a SQL row: a table name, and a term per column."""

    table: str
    terms: tuple[Term, ...]


def row_of(atom: Atom) -> Row:
    triple = as_triple(atom)
    if triple:
        return Row(TRIPLES, triple)
    return Row(f"rel{len(atom.args)}", (atom.predicate, *atom.args))


def atom_of(row: Row) -> Atom:
    return Atom(TRIPLE, row.terms) if row.table == TRIPLES else Atom(row.terms[0], row.terms[1:])


def columns(table: str) -> list[str]:
    return [f"c{i}" for i in range(3 if table == TRIPLES else int(table[3:]) + 1)]


def verb(table: str) -> str:
    """Return the column that holds a table's predicates."""
    return "c1" if table == TRIPLES else "c0"


def under(table: str, predicates: Collection[int | None]) -> str:
    """Return a SQL condition that a row of `table` has one of the predicate ids `predicates`.

    It is meant only to speed up a scan. It is just `true` if there are over 50 ids, or if one is
    None, which means any predicate.
    """
    if None in predicates or len(predicates) > 50:
        return "true"
    return f"{verb(table)} IN ({', '.join(map(str, predicates))})"


def mentioning(table: str, ids: str) -> str:
    """Return a test for the facts that mention any id that the SELECT `ids` gives."""
    return f"({' OR '.join(f'{name} IN ({ids})' for name in columns(table))})"


def represented(table: str, rows: str, moves: str = "same") -> str:
    """Return a SELECT of `rows` in which ids linked by owl:sameAs are replaced by one common id.

    `rows` has the columns of `table`. `moves` names the table of replacements: each `id` in it is
    replaced by the `rep` beside it.
    """
    names = columns(table)
    outputs = ", ".join(f"coalesce(s{name}.rep, x.{name}) AS {name}" for name in names)
    joins = " ".join(f"LEFT JOIN {moves} s{name} ON s{name}.id = x.{name}" for name in names)
    return f"SELECT {outputs} FROM {rows} x {joins}"


def union_all(selects: list[str]) -> str:
    """Return the union of SELECTs as a balanced tree, since parsers recurse on its depth."""
    if len(selects) <= 8:
        return " UNION ALL ".join(selects)
    half = len(selects) // 2
    return f"({union_all(selects[:half])}) UNION ALL ({union_all(selects[half:])})"


def empty(table: str, last: str) -> str:
    """Return a SELECT of no rows, with the table's columns and an integer column named `last`."""
    ids = ", ".join(f"CAST(0 AS BIGINT) AS {column}" for column in columns(table))
    return f"SELECT {ids}, 0 AS {last} WHERE false"
