"""Evaluates SPARQL's functions on terms, a batch of rows at a time.

A row is one string with the terms of the arguments, a term on each line. Oxigraph evaluates the
functions, except where it departs from XPath; `sparql.xpath` implements those functions.
"""

from collections.abc import Callable, Sequence
from functools import cache

import pyoxigraph as ox

from sparql.terms import XSD, Term


def by_oxigraph(opening: str, rows: Sequence[str]) -> list[Term | None]:
    """Evaluate an expression on each row with Oxigraph; return the values, None for an error.

    `opening` is the start of a query, such as `SELECT ?row (STRLEN(?a) AS ?value) { VALUES (?row
    ?a)`. Each of `rows` has the argument terms for one row of that VALUES block. This function
    numbers the rows in `?row`, and completes the query.
    """
    table = "".join([f"({number} {row})" for number, row in enumerate(rows)])
    values: list[Term | None] = [None] * len(rows)
    solutions = ox.Store().query(f"{opening} {{ {table} }} }}")
    assert isinstance(solutions, ox.QuerySolutions)
    for solution in solutions:
        if (value := solution[1]) is not None:
            values[int(solution[0].value)] = str(value)
    return values


def by_xpath(function: str, rows: Sequence[str]) -> list[Term | None]:
    """Return the value of one of `xpath_functions` on each row, or None for an error."""
    apply = xpath_functions()[function]

    def value(row: str) -> Term | None:
        try:
            return apply(*row.split("\n"))
        except ValueError:
            return None

    return [value(row) for row in rows]


@cache
def xpath_functions() -> dict[str, Callable[..., Term]]:
    """Return the functions that are not left to Oxigraph, by their keyword or IRI."""
    from sparql.xpath import casts, numbers, strings

    return {
        "REGEX": strings.matches,
        "REPLACE": strings.replaced,
        "SUBSTR": strings.substring,
        "ABS": numbers.absolute,
        "CEIL": numbers.ceiling,
        "FLOOR": numbers.floor,
        "ROUND": numbers.rounded,
        **{f"<{XSD}{name}>": cast for name, cast in casts.CASTS.items()},
    }


def is_known(function: Term, arity: int) -> bool:
    """Return whether an IRI names a cast, or another function of Oxigraph, such as GeoSPARQL's."""
    if function in xpath_functions() or function == f"<{XSD}dateTimeStamp>":
        return arity == 1
    call = f"{function}({', '.join(['?x'] * arity)})"
    try:
        ox.Store().query(f"ASK {{ VALUES ?x {{ 1 }} FILTER ({call}) }}")
    except (RuntimeError, SyntaxError):
        return False
    return True
