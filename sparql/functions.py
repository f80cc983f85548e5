"""SPARQL's function library, which is Oxigraph's."""

from collections.abc import Sequence

import pyoxigraph as ox

from sparql.terms import Term


def evaluate(opening: str, rows: Sequence[str]) -> list[Term | None]:
    """The `?value` of each row of terms, or None for an error.

    `opening` is a query up to the rows of its VALUES, whose first variable is `?row`.
    """
    table = "".join([f"({number} {row})" for number, row in enumerate(rows)])
    values: list[Term | None] = [None] * len(rows)
    solutions = ox.Store().query(f"{opening} {{ {table} }} }}")
    assert isinstance(solutions, ox.QuerySolutions)
    for solution in solutions:
        if (value := solution[1]) is not None:
            values[int(solution[0].value)] = str(value)
    return values


def is_known(function: Term, arity: int) -> bool:
    """Whether a function's IRI names a cast, or another that Oxigraph has, as GeoSPARQL's."""
    call = f"{function}({', '.join(['?x'] * arity)})"
    try:
        ox.Store().query(f"ASK {{ VALUES ?x {{ 1 }} FILTER ({call}) }}")
    except (RuntimeError, SyntaxError):
        return False
    return True
