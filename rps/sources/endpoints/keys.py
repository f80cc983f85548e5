"""Sends the values to join on (*keys*) to an endpoint, in VALUES clauses that it accepts."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import TypeAlias

from rps.sources.endpoints import virtuoso
from rps.sources.endpoints.store import RemoteStore, Warn
from sparql.client import without_escapes
from sparql.datatypes import DECIMAL, is_typed, value_of
from sparql.errors import EndpointError
from sparql.terms import XSD, Row, Term, is_blank, is_literal, literal, split_literal
from sparql.transport import TOO_LONG

Key: TypeAlias = Sequence[Term]
# Returns the rows for a VALUES clause and some FILTERs. Either text may be empty.
Ask: TypeAlias = Callable[[str, str], list[Row]]

_REFUSED = (400, 500)
_MOST_DIGITS = 30  # of a number that every store reads


def rows_for(
    store: RemoteStore, names: Sequence[Term], keys: Sequence[Key], ask: Ask, warn: Warn
) -> list[Row]:
    """Query an endpoint for each tuple of values in `keys`, in batches, and return all the rows.

    Each key has one value for each variable in `names`. `ask(values, filters)` runs the query with
    the text of a VALUES clause and of any FILTERs. A batch is made smaller if the endpoint refuses
    it.
    """
    rows: list[Row] = []
    done, keys, singly = 0, sorted(keys, key=_kinds), False
    while done < len(keys):
        size = 1 if singly and any(map(is_literal, keys[done])) else store.batch
        batch = list(next(groupby(keys[done : done + size], _kinds))[1])
        try:
            if any(map(_may_be_refused, batch[0])):
                rows += _rows_for_risky_keys(names, batch, ask, warn)
            else:
                rows += ask(values(names, batch), "")
            done += len(batch)
        except EndpointError as error:
            if len(batch) > 1 and _is_too_long(store, error):
                store.batch = len(batch) // 2
            elif virtuoso.MIXED_COLUMN in str(error) and not singly:
                singly = True
            else:
                raise
    return rows


def values(names: Sequence[Term], keys: Sequence[Key]) -> str:
    """Return a VALUES clause that Virtuoso reads as the other stores do.

    A plain string is listed with and without xsd:string, which Virtuoso tells apart. A lone literal
    is listed twice, or Virtuoso would return it as sent and not as stored. A literal with a
    language is listed once, since Virtuoso misses it if it is listed twice.
    """
    if any(is_blank(term) for key in keys for term in key):
        raise ValueError("a blank node's label means nothing to an endpoint")
    typed = [
        [f"{t}^^<{XSD}string>" if is_literal(t) and t[-1] == '"' else t for t in key]
        for key in keys
    ]
    rows = list(dict.fromkeys(without_escapes(" ".join(key)) for key in (*keys, *typed)))
    if len(rows) == 1 and any(is_literal(t) and not split_literal(t)[2] for t in keys[0]):
        rows *= 2
    listed = " ".join(f"({row})" for row in rows)
    return f"VALUES ({' '.join(names)}) {{ {listed} }}" if names else ""


def is_ill_typed(term: Term) -> bool:
    """Return whether `term` is a typed literal with an invalid text or an unsupported datatype."""
    return is_typed(term) and not value_of(term).space


def _rows_for_risky_keys(
    names: Sequence[Term], keys: Sequence[Key], ask: Ask, warn: Warn
) -> list[Row]:
    """Ask an endpoint for the rows in which the variables `names` have one of the values `keys`.

    `ask` sends the query. The values include literals that some stores refuse in VALUES. If this
    store does, search with `FILTER (STR(?x) IN (...))` instead. That may find more rows, and makes
    the store read the whole property.
    """
    try:
        return ask(values(names, keys), "")
    except EndpointError as error:
        if error.status not in _REFUSED:
            raise
    odd = [i for i, term in enumerate(keys[0]) if _may_be_refused(term)]
    if durations := [key[i] for key in keys for i in odd if _is_duration(key[i])]:
        warn("refuses some durations as keys, and a match of theirs may be missed", durations[0])
    tests = []
    for i in odd:
        texts = ", ".join(sorted({literal(split_literal(key[i])[0]) for key in keys}))
        tests.append(f"FILTER (isLiteral({names[i]}) && STR({names[i]}) IN ({texts}))")
    kept = [i for i in range(len(names)) if i not in odd]
    rest = values([names[i] for i in kept], [[key[i] for i in kept] for key in keys])
    return ask(rest, without_escapes(" ".join(tests)))


def _kinds(key: Key) -> list[tuple[str, bool]]:
    """Return (datatype, whether an endpoint may refuse it) for each term in a row of VALUES.

    Rows are sent in one batch only if they agree on this, since Virtuoso fails on a column of mixed
    datatypes.
    """
    return [
        ((split_literal(term)[1] or "text") if is_literal(term) else "", _may_be_refused(term))
        for term in key
    ]


def _may_be_refused(term: Term) -> bool:
    """Return whether a store may refuse a whole request because it holds this literal.

    Stores parse numbers, times, XML and geometries when they read the request.
    """
    if not is_typed(term):
        return False
    text, datatype, _ = split_literal(term)
    is_huge = value_of(term).space == DECIMAL and len(text) > _MOST_DIGITS
    is_foreign = not (datatype or "").startswith(XSD)
    return (
        is_ill_typed(term)
        or is_huge
        or is_foreign
        or _is_duration(term)
        or datatype == XSD + "time"
    )


def _is_duration(term: Term) -> bool:
    datatype = split_literal(term)[1] or ""
    return datatype.startswith(XSD) and datatype.lower().endswith("duration")


def _is_too_long(store: RemoteStore, error: EndpointError) -> bool:
    """Return whether the request may have been refused for its size. A long URL may get a 400."""
    by_get = store.client.transport.method == "GET"
    return error.status in TOO_LONG or (by_get and error.status == 400 and store.batch > 10)
