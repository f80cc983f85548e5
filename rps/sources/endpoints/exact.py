"""Has an endpoint evaluate a whole piece of algebra, where every store gives the same rows."""

from collections.abc import Iterator

from sparql.algebra import (
    BGP,
    Distinct,
    Group,
    Minus,
    OrderBy,
    OrderCondition,
    Pattern,
    Project,
    Slice,
    Union,
    Values,
)
from sparql.client import NO_COUNT, Client, without_escapes
from sparql.errors import EndpointError
from sparql.portable import is_portable
from sparql.printer import Printer
from sparql.terms import is_literal, is_variable
from sparql.trees import bottom_up, operands, walk

_SAFE_ON_VIRTUOSO = BGP | Project | Distinct | Union
_MOST_SORTED_BY_VIRTUOSO = 10_000  # rows


def accepts(client: Client, pattern: Pattern) -> bool:
    """Return whether the endpoint evaluates the pattern as SPARQL does.

    A count of all rows is accepted only by itself, so that a reply with no row is seen to be wrong.
    """
    node, _ = _without_order(pattern)
    inner = (part for part in walk(node) if isinstance(part, Group) and part is not node)
    is_standard = all(group.keys for group in inner) and is_portable(node)
    return is_standard and (not client.is_virtuoso or _suits_virtuoso(node))


def select(client: Client, pattern: Pattern) -> Values | None:
    """Return the rows of an accepted pattern, or None if the reply may not be exact."""
    node, order = _without_order(pattern)
    rows = _rows(client, node, order)
    if rows and client.is_virtuoso and (not _suits_virtuoso(node) or _may_be_merged(node, rows)):
        return None
    return rows


def _without_order(pattern: Pattern) -> tuple[Pattern, tuple[OrderCondition, ...]]:
    """Take out an ORDER BY that stands right below a LIMIT."""
    if isinstance(pattern, Slice) and isinstance(order := pattern.pattern, OrderBy):
        return Slice(order.pattern, pattern.start, pattern.length), order.conditions
    return pattern, ()


def _rows(client: Client, node: Pattern, order: tuple[OrderCondition, ...]) -> Values | None:
    sent = _without_repeats(node.pattern if isinstance(node, Slice) else node)
    sent = Project(sent, sent.variables) if isinstance(sent, Group) else sent
    printer = Printer([sent, Project(sent, node.variables)], {}, {})
    text = without_escapes("\n".join(printer.group(sent)))
    names = tuple(map(printer.term, node.variables))
    if isinstance(node, Slice) and node.length is not None:
        keys = [(printer.expression(key), "DESC" if down else "ASC") for key, down in order]
        if client.is_virtuoso and keys and not _sorts_numbers(client, text, keys, node.length):
            return None
        by = " ".join(f"{way}({key})" for key, way in keys)
        table = client.first(names, f"{{ {text} }}", node.start + node.length, by)
        if table is None:
            return None
        return Values(node.variables, tuple(table.project(names).rows[node.start :]))
    rows = client.select(names, f"{{ {text} }}", distinct=False).project(names).rows
    if isinstance(node, Group) and not node.keys:
        counts = [i for i, each in enumerate(node.aggregations) if each.function == "COUNT"]
        if len(rows) != 1 or not all(rows[0][i] for i in counts):
            raise EndpointError(NO_COUNT)
    return Values(node.variables, tuple(rows))


def _without_repeats(node: Pattern) -> Pattern:
    """Put DISTINCT on each pattern whose matches count.

    A store whose default graph merges others may give a triple once for each of them.
    """
    counted = {id(bgp) for bgp in _counted(node) if bgp.variables}
    return bottom_up(
        node, lambda part: Distinct(Project(part, part.variables)) if id(part) in counted else part
    )


def _counted(node: Pattern) -> Iterator[BGP]:
    """Yield the basic graph patterns of which each match gives a row of its own."""
    if isinstance(node, BGP):
        yield node
    elif not (isinstance(node, Distinct) and _has_no_counts(node)):
        for part in operands(node)[: 1 if isinstance(node, Minus) else None]:
            yield from _counted(part)


def _has_no_counts(node: Pattern) -> bool:
    return not any(isinstance(part, Group | Slice) for part in walk(node))


def _sorts_numbers(client: Client, text: str, keys: list[tuple[str, str]], length: int) -> bool:
    """Return whether Virtuoso sorts these rows right. It does so only for numbers."""
    if length > _MOST_SORTED_BY_VIRTUOSO:
        return False
    others = " || ".join(f"!isNumeric({key})" for key, _ in keys)
    return not client.select([keys[0][0]], f"{{ {text} }} FILTER ({others})", most=1).rows


def _may_be_merged(node: Pattern, rows: Values) -> bool:
    """Return whether DISTINCT or GROUP BY met literals, of which Virtuoso merges equal values."""
    top = node.pattern if isinstance(node, Slice) else node
    names = top.keys if isinstance(top, Group) else top.variables * isinstance(top, Distinct)
    return any(is_literal(term) for row in rows.rows for term in row[: len(names)] if term)


def _suits_virtuoso(node: Pattern) -> bool:
    """Return whether the pattern has only simple operators, and compares no literals.

    Virtuoso matches, joins and groups literals by value, and has many faults in other operators.
    """
    top, compared = node.pattern if isinstance(node, Slice) else node, set[str]()
    if isinstance(node, Group):
        if any(each.function != "COUNT" for each in node.aggregations):
            return False
        distinct = (each for each in node.aggregations if each.distinct)
        top, compared = node.pattern, {str(each.operands[0]) for each in distinct}
    parts = list(walk(top))
    if not all(isinstance(part, _SAFE_ON_VIRTUOSO) for part in parts):
        return False
    if any(set(part.variables) != part.certain for part in parts if isinstance(part, Union)):
        return False
    inner = parts if isinstance(node, Group) else [part for part in parts if part is not top]
    compared.update(name for part in inner if isinstance(part, Distinct) for name in part.variables)
    return all(_compares_nodes(part, compared) for part in parts if isinstance(part, BGP))


def _compares_nodes(bgp: BGP, compared: set[str]) -> bool:
    """Return whether no literal is compared: as a constant, in a join, or as one of `compared`."""
    objects = [triple[2] for triple in bgp.triples]
    joined = {term for term in objects if objects.count(term) > 1 and is_variable(term)}
    nodes = {term for triple in bgp.triples for term in triple[:2]}
    has_loop = any(len({*triple}) < 3 for triple in bgp.triples)
    is_safe = not has_loop and not any(map(is_literal, objects))
    return is_safe and joined | compared.intersection(bgp.variables) <= nodes
