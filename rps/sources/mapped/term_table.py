"""Computes the RDF terms that RML term maps build from a source's rows, into a Parquet file.

Each term is computed once, however many triples use it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from rps.engine.duck import DuckDB, copy_rows, parquet_rows
from rps.formats.rml.model import Expression, TermMap
from rps.sources.databases.database import SqlType
from rps.sources.mapped.calls import Calls
from rps.sources.mapped.expressions import value_of
from rps.sources.mapped.rows import SourceRows, Value, each
from rps.sources.mapped.terms import (
    INVALID,
    constant_term,
    may_be_invalid,
    plain_text,
    term_of,
)
from sparql.terms import Term

Computed = TermMap | Expression  # a term, or a value that a join compares


@dataclass(frozen=True)
class TermTable:
    """A Parquet file with the RDF terms and join keys that were computed from a source's rows.

    The column `n` has the number of the source row.
    """

    file: Path
    values: Mapping[Computed, Value]
    keys: frozenset[TermMap]  # the subjects that no two rows share
    invalid: frozenset[TermMap]  # the term maps that give an invalid term for some row

    def select(self, named: Mapping[str, Computed]) -> str:
        """Return a SELECT of the row number `n`, and of each value in `named` under its name.

        Values that are lists give a row for each combination of items. A row that lacks one of the
        values is left out.
        """
        outputs = "".join(f", {self.values[one].sql} AS {name}" for name, one in named.items())
        select = f"SELECT n{outputs} FROM {parquet_rows(self.file)}"
        for name in (name for name, one in named.items() if self.values[one].is_list):
            select = f"SELECT * REPLACE (unnest({name}) AS {name}) FROM ({select})"
        return f"SELECT * FROM ({select}) WHERE {' AND '.join(f'{n} IS NOT NULL' for n in named)}"


def compiled(computed: Computed, rows: SourceRows, calls: Calls, blank_form: Term) -> Value:
    """Return SQL that computes an RDF term, or a join key, from each of `rows`.

    `calls` compiles function calls. `blank_form` is a blank node with `{}` for its label.
    """
    if isinstance(computed, TermMap):
        return term_of(computed, rows, calls, blank_form)
    return each([value_of(computed, rows, calls)], _comparable)


def write_terms(
    engine: DuckDB, rows: SourceRows, values: Mapping[Computed, Value], subjects: set[TermMap]
) -> TermTable:
    """Compute RDF terms and join keys from all `rows` in one scan, and save them as Parquet.

    `values` has the SQL for each term or key. The result also tells which RML term maps give an
    invalid term for some row, and which of the subject maps `subjects` give each row a different
    term.
    """
    varying = [one for one in values if not (isinstance(one, TermMap) and constant_term(one))]
    columns = {one: replace(values[one], sql=f"t{i}") for i, one in enumerate(varying)}
    outputs = "".join(f", {values[one].sql} AS {column.sql}" for one, column in columns.items())
    file = engine.scratch()
    engine.rows(copy_rows(f"SELECT n{outputs} FROM {parquet_rows(rows.file)}", file))
    terms = {one: column for one, column in columns.items() if isinstance(one, TermMap)}

    def passing(tests: Mapping[TermMap, str]) -> frozenset[TermMap]:
        select = f"SELECT {', '.join(tests.values())} FROM {parquet_rows(file)}"
        results = engine.rows(select)[0] if tests else ()
        return frozenset(one for one, passes in zip(tests, results, strict=True) if passes)

    keys = {one: _is_key(column) for one, column in terms.items() if one in subjects}
    invalid = {one: _has_invalid(column) for one, column in terms.items() if may_be_invalid(one)}
    return TermTable(file, {**values, **columns}, passing(keys), passing(invalid))


def _is_key(column: Value) -> str:
    distinct = f"count(DISTINCT CASE WHEN {column.sql} IS NOT NULL THEN hash({column.sql}) END)"
    return f"count({column.sql}) = {distinct}"


def _has_invalid(column: Value) -> str:
    test = each([column], lambda one: Value(f"starts_with({one.sql}, '{INVALID}')"))
    return f"bool_or(list_bool_or({test.sql}))" if test.is_list else f"bool_or({test.sql})"


def _comparable(value: Value) -> Value:
    """Return SQL for the text by which a join compares `value`.

    Equal numbers get the same text, and a CHAR(n) value loses its padding.
    """
    is_padded = value.type is SqlType.PADDED
    return Value(f"rtrim({value.sql}, ' ')" if is_padded else plain_text(value))
