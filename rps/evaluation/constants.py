"""Compiles the constants of a query to SQL: single terms, and VALUES blocks."""

import json
import re
from dataclasses import replace

from rps.evaluation import literals
from rps.evaluation.relations import NOTHING, Aliasing, Column, Relation, inline, listed
from rps.evaluation.values import (
    ANY,
    FIELDS,
    IRI_TAG,
    NULLS,
    SCALE,
    STRING_TAG,
    Kind,
    Value,
    fields_of,
    of_kind,
    quoted,
)
from rps.evaluation.workspace import Workspace
from sparql.algebra import Values
from sparql.terms import XSD, Term, iri_text, is_iri, is_literal, split_literal

_SMALL = re.compile(r"[+-]?[0-9]{1,15}")
_REMEMBERED = 10_000


def constant(work: Workspace, term: Term) -> Value:
    """Return a constant term as SQL expressions, with its id if the graph holds the term."""
    id = work.dictionary.find(term)
    return replace(_read(work, term), id=None if id is None else str(id))


def table(work: Workspace, values: Values) -> Relation:
    """Return the rows of a VALUES block as a SQL SELECT.

    A variable becomes a column of ids if all its values are in the graph's dictionary. Otherwise it
    becomes several columns, for the terms' text, datatype and so on.
    """
    if not values.rows:
        return NOTHING
    terms = {term for row in values.rows for term in row if term}
    ids = {None: None} | {term: work.dictionary.find(term) for term in terms}
    cells = dict(zip(values.header, zip(*values.rows, strict=True), strict=True))
    absent = {term for term in terms if ids[term] is None}
    uncoded = {
        name: column_terms
        for name, column_terms in cells.items()
        if not absent.isdisjoint(column_terms)
    }
    coded = {
        name: [ids[term] for term in column_terms]
        for name, column_terms in cells.items()
        if name not in uncoded
    }
    columns = {
        name: work.column(name, column_terms, entities=False)
        for name, column_terms in coded.items()
    }
    columns = {name: replace(c, fan=len(values.rows) / c.distinct) for name, c in columns.items()}
    rows = list(zip(*coded.values(), strict=True)) if coded else [()] * len(values.rows)
    relation = Relation(inline(columns, rows), columns, len(rows))
    if not uncoded:
        return relation if values.header else replace(relation, rows=rows)
    sql = f"{relation.sql}, " if coded else "SELECT "
    texts = {
        f"{work.name(name)}_term": _unnested(column_terms) for name, column_terms in uncoded.items()
    }
    sql += listed(texts)
    for name, column_terms in uncoded.items():
        guessed = {_evident_kind(term) for term in column_terms if term}
        kinds = ANY if None in guessed else frozenset(filter(None, guessed))
        among = work.column(name, [ids[term] for term in column_terms], entities=False).among
        column = Column(
            work.name(name), kinds, None in column_terms, True, Aliasing.EACH, among=among, fan=2
        )
        typed = literals.classified(
            literals.split(f"SELECT *, {column.name}_term AS term FROM ({sql})"), kinds
        )
        renamed = ", ".join(f"{field} AS {column.name}_{field}" for field in fields_of(kinds))
        sql = f"SELECT * EXCLUDE (term, {', '.join(fields_of(kinds))}), {renamed} FROM ({typed})"
        columns[name] = column
    return work.kept(Relation(sql, columns))


def _unnested(terms: tuple[Term | None, ...]) -> str:
    return f"unnest(from_json({quoted(json.dumps(terms, ensure_ascii=False))}, '[\"VARCHAR\"]'))"


def _evident_kind(term: Term) -> Kind | None:
    """Return whether a term is an IRI, a blank node, a plain string or a language-tagged string.

    The result is a `Kind`. It is None for a typed literal, whose kind depends on whether its text
    is valid for its datatype.
    """
    if not is_literal(term):
        return Kind.IRI if is_iri(term) else Kind.BLANK
    _, datatype, language = split_literal(term)
    return None if datatype else Kind.LANG if language else Kind.STRING


def _read(work: Workspace, term: Term) -> Value:
    """Return SQL expressions for the parts of an IRI or literal: text, datatype, number and so on.

    The term's id is not looked up. Parsing a typed literal usually takes a SQL query, so the result
    is cached.
    """
    if is_iri(term):
        return of_kind(Kind.IRI, quoted(iri_text(term)), IRI_TAG)
    text, datatype, language = split_literal(term)
    if not datatype:
        tag = quoted(f"@{language}") if language else STRING_TAG
        return of_kind(Kind.LANG if language else Kind.STRING, quoted(text), tag)
    if datatype == XSD + "integer" and _SMALL.fullmatch(text):
        whole = f"CAST({int(text)} AS HUGEINT)"
        numbers = {"whole": whole, "exact": f"({whole} * {SCALE})", "approx": f"({int(text)}e0)"}
        return of_kind(Kind.INTEGER, quoted(text), quoted(datatype), **numbers)
    known = work.graph.constants
    if len(known) > _REMEMBERED:
        known.clear()
    if term not in known:
        typed = literals.classified(f"SELECT {quoted(text)} AS text, {quoted(datatype)} AS tag")
        ((kind, *found),) = work.cursor.rows(f"SELECT kind, whole, exact, approx FROM ({typed})")
        numbers = {
            field: NULLS[field].replace("NULL", "NULL" if number is None else f"'{number}'")
            for field, number in zip(FIELDS[3:], found, strict=True)
        }
        known[term] = of_kind(Kind(kind), quoted(text), quoted(datatype), **numbers)
    return known[term]
