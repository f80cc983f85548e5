"""Calls Oxigraph or Python for the functions that SQL cannot compute, once per distinct input."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from rps.evaluation import literals
from rps.evaluation.stage import Stage
from rps.evaluation.values import (
    BLANKS,
    ERROR,
    NULLS,
    Kinds,
    Value,
    case,
    fields_of,
    quoted,
    written,
)
from sparql.functions import by_oxigraph, by_xpath, xpath_functions
from sparql.terms import Term

_BATCH = 5000


def called(
    stage: Stage, function: str, args: Sequence[Value], kinds: Kinds, unless: str = "false"
) -> Value:
    """Compute a SPARQL function outside SQL, in batches, for all rows of `stage`.

    `kinds` has the kinds of term that it may return. The value is an error where an argument is a
    blank node, and in the rows that pass the SQL test `unless`, which are skipped.
    """
    if function not in xpath_functions():
        return on_oxigraph(stage, f"{function}({_arguments(len(args), ', ')})", args, kinds, unless)
    stage.work.graph.database.define("xpath_each", by_xpath, lists=True)
    return _in_bulk(stage, f"xpath_each({quoted(function)}, keys)", args, kinds, unless)


def on_oxigraph(
    stage: Stage, expression: str, args: Sequence[Value], kinds: Kinds, unless: str = "false"
) -> Value:
    """Have Oxigraph evaluate a SPARQL `expression` for all rows of `stage`, in batches.

    In the expression, `?a0`, `?a1`, ... stand for `args`. `kinds` has the kinds of term that it may
    give. Rows that pass the SQL test `unless`, or have a blank node as an argument, get an error.
    """
    stage.work.graph.database.define("oxigraph_each", by_oxigraph, lists=True)
    query = _query(expression, len(args), stage.work.base)
    return _in_bulk(stage, f"oxigraph_each({query}, keys)", args, kinds, unless)


def one_by_one(stage: Stage, expression: str, terms: Sequence[str]) -> str:
    """Return SQL that calls Oxigraph row by row, and gives the resulting term in N-Triples.

    `terms` has the SQL for each argument, also in N-Triples. This is slow: use it only in a branch
    that few rows take.
    """
    stage.work.graph.database.define("oxigraph", _evaluate_row, lists=False)
    return f"oxigraph({_query(expression, len(terms), stage.work.base)}, {_row(terms)})"


def _in_bulk(stage: Stage, call: str, args: Sequence[Value], kinds: Kinds, unless: str) -> Value:
    """Compile a call to a function that runs outside SQL, once for each distinct tuple of `args`.

    The tuples are sent in batches. `call` is SQL that takes one batch, as the list of strings
    `keys`, and gives the list of resulting terms. `kinds` says what those terms may be, such as
    IRIs or strings.

    Rows that pass the SQL test `unless` skip the call, and their value is a SPARQL error.
    """
    work = stage.work
    terms = [case([(value.is_(BLANKS), "NULL")], written(value)) for value in args]
    key = stage.bind({"key": case([(unless, NULLS["text"])], _row(terms))})["key"]
    distinct = f"SELECT DISTINCT {key} AS key FROM ({stage.keep()}) WHERE {key} IS NOT NULL"
    numbered = f"SELECT key, row_number() OVER () // {_BATCH} AS batch FROM ({distinct})"
    batches = f"SELECT list(key) AS keys FROM ({numbered}) GROUP BY batch"
    results = f"SELECT unnest(keys) AS key, unnest({call}) AS term FROM ({batches})"
    found, size = work.table(results)
    if not size:
        return ERROR
    table, _ = work.table(literals.classified(literals.split(found), kinds))
    outputs = {field: f"f.{field}" for field in fields_of(kinds)}
    names = stage.bind(outputs, f"LEFT JOIN ({table}) f ON f.key = a.{key}")
    return replace(Value(**names), kinds=kinds)  # type: ignore[arg-type]


@lru_cache(100_000)
def _evaluate_row(query: str, row: str | None) -> Term | None:
    return by_oxigraph(query, [row])[0] if row else None


def _row(terms: Sequence[str]) -> str:
    return " || chr(10) || ".join(terms) or "''"


def _arguments(arity: int, separator: str) -> str:
    return separator.join(f"?a{number}" for number in range(arity))


def _query(expression: str, arity: int, base: str) -> str:
    """Return, as a SQL string, the start of a SPARQL query that evaluates `expression`.

    The text ends where the VALUES rows with the arguments are to be appended.
    """
    header = _arguments(arity, " ")
    return quoted(f"BASE <{base}> SELECT ?row ({expression} AS ?value) {{ VALUES (?row {header})")
