"""Has an endpoint evaluate a whole pattern, if it can be trusted to give SPARQL's exact rows."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

from rps.sources.endpoints import virtuoso
from rps.sources.endpoints.store import RemoteStore, Warn
from rps.sources.endpoints.tags import Tags, comparing_literals, is_tagged, triples_of
from sparql.algebra import (
    BGP,
    Call,
    Distinct,
    Extend,
    Group,
    Minus,
    OrderBy,
    OrderCondition,
    Pattern,
    Project,
    Slice,
    Values,
)
from sparql.client import NO_COUNT, Select, without_escapes
from sparql.datatypes import DECIMAL, FLOATING, value_of
from sparql.errors import CutShort, EndpointError
from sparql.portable import CASE_MAPPINGS, is_portable, portable_pattern
from sparql.printer import Printer
from sparql.terms import Row, Term, is_literal, literal, split_literal
from sparql.transport import TOO_LONG
from sparql.trees import bottom_up, expressions, operands, subexpressions, walk

_DECIMAL_PLACES = 18  # of an average that is computed here


def accepts(store: RemoteStore, pattern: Pattern) -> bool:
    """Return whether the endpoint can be trusted with the pattern. This makes no request.

    An aggregate without GROUP BY must give one row, but a store may give none. That fault can be
    detected only if the aggregate is the outermost operator, so it is accepted only there.
    """
    node, _ = _without_order(pattern)
    inner = (part for part in walk(node) if isinstance(part, Group) and part is not node)
    is_standard = all(group.keys for group in inner) and is_portable(node)
    return is_standard and (not store.is_virtuoso or virtuoso.evaluates(node))


def select(store: RemoteStore, tags: Tags, pattern: Pattern, warn: Warn) -> Values | None:
    """Have the endpoint evaluate a pattern that `accepts` allows, and return the rows.

    Return None if the endpoint refuses the query, or if its rows may be inexact.
    """
    node, order = _without_order(pattern)
    if not _suits_habits(store, tags, node):
        return None
    try:
        rows = _rows(store, node, order, warn)
    except EndpointError as error:
        is_refused = isinstance(error, CutShort) or error.status in (400, *TOO_LONG)
        # Its first reply may only now have shown that the store is Virtuoso.
        if is_refused or not accepts(store, pattern):
            return None
        raise
    if rows is None or not accepts(store, pattern) or _is_grouped_wrongly(store, tags, node, rows):
        return None
    return Values(node.variables, tuple(_with_plain_sums(node, rows)))


def _without_order(pattern: Pattern) -> tuple[Pattern, tuple[OrderCondition, ...]]:
    """Return the pattern without the ORDER BY below its LIMIT, and that ORDER BY's keys."""
    if isinstance(pattern, Slice) and isinstance(order := pattern.pattern, OrderBy):
        return Slice(order.pattern, pattern.start, pattern.length), order.conditions
    return pattern, ()


def _suits_habits(store: RemoteStore, tags: Tags, node: Pattern) -> bool:
    """Return whether the endpoint can be trusted with letter case when it evaluates `node`.

    It cannot if the pattern uses UCASE or LCASE and the endpoint's versions depart from Unicode, or
    if the result may depend on whether a language tag is stored as `en-gb` or `en-GB`.
    """
    nodes = list(walk(node))
    parts = (part for each in nodes for e in expressions(each) for part in subexpressions(e))
    maps_case = any(isinstance(part, Call) and part.function in CASE_MAPPINGS for part in parts)
    if maps_case and not store.habits().maps_all_cases:
        return False
    if any(len(tags.cases(o, [p])) > 1 for _, p, o in triples_of(node)):
        return False
    aggregations = (a for group in nodes if isinstance(group, Group) for a in group.aggregations)
    counted_once = {str(each.operands[0]) for each in aggregations if each.distinct}
    return not tags.are_mixed(comparing_literals(node, counted_once))


def _rows(
    store: RemoteStore, node: Pattern, order: tuple[OrderCondition, ...], warn: Warn
) -> list[Row] | None:
    """Fetch the rows of the pattern `node` from an endpoint; return None if they may be wrong.

    A LIMIT can select the wrong rows if the endpoint sorts differently from SPARQL, or if a row is
    dropped for an ill-formed term. `order` has the ORDER BY keys that go with the LIMIT.

    The LIMIT is put on the outermost query, since Virtuoso may overlook it in a subquery.
    """
    sent = _without_repeats(portable_pattern(node.pattern if isinstance(node, Slice) else node))
    sent = Project(sent, sent.variables) if isinstance(sent, Group) else sent
    printer = Printer([sent, Project(sent, node.variables)], {}, {})
    text = without_escapes("\n".join(printer.group(sent)))
    names = tuple(map(printer.term, node.variables))
    query = Select(names, f"{{ {text} }}", distinct=False)
    if isinstance(node, Slice) and node.length is not None:
        keys = [(printer.expression(key), "DESC" if down else "ASC") for key, down in order]
        by = " ".join(f"{way}({key})" for key, way in keys)
        query = replace(query, limit=node.start + node.length, order=by)
        if keys and not _sorts_alike(store, query, [key for key, _ in keys]):
            return None
        rows = _rows_if_all_readable(store, query)
        return rows and rows[node.start :]
    if not isinstance(node, Group) or node.keys:
        return store.select(query, warn).project(names).rows
    rows = _rows_if_all_readable(store, replace(query, counted=1))
    counts = [i for i, each in enumerate(node.aggregations) if each.function == "COUNT"]
    if rows is not None and (len(rows) != 1 or not all(rows[0][i] for i in counts)):
        raise EndpointError(NO_COUNT)
    return rows


def _rows_if_all_readable(store: RemoteStore, query: Select) -> list[Row] | None:
    """Return the rows of a query, or None if a row had to be dropped for an ill-formed term.

    Under a LIMIT, another row would have to take the place of the dropped row.
    """
    lost: list[str] = []
    table = store.select(query, warn=lambda _, term: lost.append(term))
    return None if lost else table.project(tuple(query.variables)).rows


def _without_repeats(node: Pattern) -> Pattern:
    """Put DISTINCT on each basic graph pattern whose number of matches affects the result.

    A store whose default graph merges other graphs may give a triple once for each graph.
    """
    counted = {id(bgp) for bgp in _counted(node) if bgp.variables}
    return bottom_up(
        node, lambda part: Distinct(Project(part, part.variables)) if id(part) in counted else part
    )


def _counted(node: Pattern) -> Iterator[BGP]:
    """Yield the basic graph patterns whose duplicate matches would show in the result."""
    if isinstance(node, BGP):
        yield node
    elif not (isinstance(node, Distinct) and _has_no_counts(node)):
        for part in operands(node)[: 1 if isinstance(node, Minus) else None]:
            yield from _counted(part)


def _has_no_counts(node: Pattern) -> bool:
    return not any(isinstance(part, Group | Slice) for part in walk(node))


def _sorts_alike(store: RemoteStore, query: Select, keys: list[str]) -> bool:
    """Return whether the store sorts the query's rows as SPARQL does.

    Virtuoso, and a store that sorts text by an alphabet, are trusted only with numbers.
    """
    if store.habits().sorts_by_code_point:
        return True
    if store.is_virtuoso and (query.limit or 0) > virtuoso.MOST_SORTED:
        return False
    others = " || ".join(f"!isNumeric({key})" for key in keys)
    witness = Select(keys[:1], f"{query.pattern} FILTER ({others})", limit=1)
    return not store.client.select(witness).rows


def _is_grouped_wrongly(store: RemoteStore, tags: Tags, node: Pattern, rows: list[Row]) -> bool:
    """Return whether the store may have grouped `rows` wrongly in `node`'s DISTINCT or GROUP BY.

    Virtuoso merges equal values, and some stores tell two cases of a language tag apart.
    """
    top = node.pattern if isinstance(node, Slice) else node
    names = top.keys if isinstance(top, Group) else top.variables * isinstance(top, Distinct)
    literals = {term for row in rows for term in row[: len(names)] if term and is_literal(term)}
    if store.is_virtuoso:
        return bool(literals)
    return any(map(is_tagged, literals)) and tags.are_mixed(comparing_literals(node, names))


def _with_plain_sums(node: Pattern, rows: list[Row]) -> list[Row]:
    """Return the rows with each SUM and AVG in the lexical form that our engine gives."""
    aggregations = [a for part in walk(node) if isinstance(part, Group) for a in part.aggregations]
    computed = {each.variable for each in aggregations if each.function in ("SUM", "AVG")}
    if not computed:
        return rows
    renamings = (part for part in walk(node) if isinstance(part, Extend))
    computed |= {part.variable for part in renamings if part.expression in computed}
    return [
        tuple(
            _plain_number(term) if term and name in computed else term
            for name, term in zip(node.variables, row, strict=True)
        )
        for row in rows
    ]


def _plain_number(term: Term) -> Term:
    """Return a decimal or a double with no exponent and no zeros at its end.

    >>> _plain_number(literal("3.50e1", FLOATING[1]))[:4]
    '"35"'
    """
    if not is_literal(term):
        return term
    text, datatype, _ = split_literal(term)
    is_finite = value_of(term).space and text[-1].isdigit()
    if datatype not in (DECIMAL, *FLOATING) or not is_finite:
        return term
    whole, _, fraction = f"{Decimal(text):f}".partition(".")
    fraction = fraction[: _DECIMAL_PLACES if datatype == DECIMAL else None].rstrip("0")
    return literal(f"{whole}.{fraction}" if fraction else whole, datatype)
