"""Hands a part of a query to the one endpoint that can answer it, where the answer is smaller."""

from collections.abc import Iterator, Sequence

from rps.fetching.owner import owner_of
from rps.integration.reasoning import Run
from rps.logic.goals import needs_of
from rps.sources.endpoint import Remote
from sparql.algebra import (
    BGP,
    Distinct,
    Filter,
    Graph,
    Group,
    Minus,
    OrderCondition,
    Pattern,
    Project,
    Query,
    Slice,
    Values,
    modifiers,
    with_rest,
)
from sparql.client import NO_COUNT, without_escapes
from sparql.errors import EndpointError
from sparql.portable import is_portable
from sparql.printer import Printer
from sparql.terms import is_blank, is_literal, is_variable
from sparql.trees import (
    bottom_up,
    operands,
    tested_patterns,
    walk,
    with_operands,
)

_SIMPLE = BGP | Project | Distinct
_Order = Sequence[OrderCondition]


def delegated(run: Run, query: Query) -> Pattern:
    """With VALUES in the place of each such part. Only what all stores answer alike is sent."""
    if query.form == "ASK":
        whole = Slice(query.pattern, 0, 1)
        return _answered(run, whole, is_alone=True) or query.pattern
    return _from_the_top(run, query.pattern, is_alone=True)


def _from_the_top(run: Run, node: Pattern, is_alone: bool) -> Pattern:
    """Beside other patterns, a part is better narrowed by them, unless it is small by itself."""
    is_small = isinstance(node, Slice) or (isinstance(node, Group) and not node.keys)
    if (is_small or is_alone) and _reduces(node) and (rows := _answered(run, node, is_alone)):
        return rows
    if isinstance(node, Slice) and (ranked := _ranked(run, node, is_alone)):
        return ranked
    if isinstance(node, Graph):
        return node
    is_alone &= not (operands(node)[1:] or tested_patterns(node) or _is_met_by_a_sample(node))
    return with_operands(node, [_from_the_top(run, part, is_alone) for part in operands(node)])


def _is_met_by_a_sample(node: Pattern) -> bool:
    is_cut = isinstance(node, Slice) and node.length is not None and not modifiers(node).order
    return is_cut and not any(isinstance(part, Group) for part in walk(node))


def _ranked(run: Run, node: Slice, is_alone: bool) -> Pattern | None:
    """ORDER BY with a LIMIT, over the first rows alone."""
    top = modifiers(node)
    if node.length is None or not top.order:
        return None
    keys = [key for key, _ in top.order.conditions]
    # Virtuoso drops duplicates if it sorts a projection.
    names = tuple(name for name in top.rest.variables if name in node.variables or not top.unique)
    if not all(key in names for key in keys):
        return None
    part = Distinct(Project(top.rest, names)) if top.unique else Project(top.rest, names)
    rows = _answered(run, Slice(part, 0, node.start + node.length), is_alone, top.order.conditions)
    return rows and with_rest(node, rows)


def _reduces(node: Pattern) -> bool:
    if isinstance(node, Slice):
        return node.length is not None
    if isinstance(node, Distinct):
        return len(node.variables) < len(modifiers(node).rest.variables)
    return isinstance(node, Group | Minus | Filter) or bool(tested_patterns(node))


def _answered(run: Run, node: Pattern, is_alone: bool, order: _Order = ()) -> Values | None:
    patterns = [part for part in walk(node) if isinstance(part, BGP)]
    if not any(bgp.triples for bgp in patterns) or not _is_standard(node):
        return None
    peers, needs = run.connect(), needs_of(patterns)
    session = owner_of(run.rules_for(needs), needs, peers)
    if session is None or (session.remote.client.is_virtuoso and not _suits_virtuoso(node)):
        return None
    found = peers.each([(session, lambda: _rows(session.remote, node, order))])
    if not found or (rows := found[0][1]) is None:
        return None
    if session.remote.client.is_virtuoso and _may_be_merged(node, rows):
        return None
    if not is_alone and any(is_blank(term) for row in rows.rows for term in row if term):
        return None
    run.delegated.append(needs)
    run.steps.append(f"answered whole by peer {session.remote.peer.name}: {type(node).__name__}")
    return rows


def _rows(remote: Remote, node: Pattern, order: _Order) -> Values | None:
    """A store whose default graph merges others may give a triple once for each of them."""

    def as_set(part: Pattern) -> Pattern:
        return Distinct(Project(part, part.variables)) if id(part) in counted else part

    counted = {id(bgp) for bgp in _counted(node) if bgp.variables}
    sent = bottom_up(node.pattern if isinstance(node, Slice) else node, as_set)
    sent = Project(sent, sent.variables) if isinstance(sent, Group) else sent
    printer = Printer([sent, Project(sent, node.variables)], {}, {})
    text = without_escapes("\n".join(printer.group(sent)))
    names = tuple(map(printer.term, node.variables))
    with remote.named():
        if isinstance(node, Slice) and node.length is not None:
            keys = [(printer.expression(key), "DESC" if down else "ASC") for key, down in order]
            if remote.client.is_virtuoso and not _sorts_numbers(remote, text, keys, node.length):
                return None
            by = " ".join(f"{way}({key})" for key, way in keys)
            table = remote.client.first(names, f"{{ {text} }}", node.start + node.length, by)
            rows = table.project(names).rows[node.start :] if table else []
            return Values(node.variables, tuple(rows)) if table else None
        rows = remote.client.select(names, f"{{ {text} }}", distinct=False).project(names).rows
        if isinstance(node, Group) and not node.keys:
            counts = [i for i, each in enumerate(node.aggregations) if each.function == "COUNT"]
            if len(rows) != 1 or not all(rows[0][i] for i in counts):
                raise EndpointError(NO_COUNT)
    return Values(node.variables, tuple(rows))


def _sorts_numbers(remote: Remote, text: str, keys: list[tuple[str, str]], length: int) -> bool:
    """Virtuoso has an order of its own for other terms, and sorts no more than 10,000 rows."""
    if not keys:
        return True
    others = " || ".join(f"!isNumeric({key})" for key, _ in keys)
    pattern = f"{{ {text} }} FILTER ({others})"
    return length <= 10_000 and not remote.client.select([keys[0][0]], pattern, most=1).rows


def _counted(node: Pattern) -> Iterator[BGP]:
    if isinstance(node, BGP):
        yield node
    for part in operands(node)[: 1 if isinstance(node, Minus) else None]:
        yield from _counted(part)


def _is_standard(node: Pattern) -> bool:
    """A count of all rows is sent by itself, so that a reply with no row is seen to be wrong."""
    inner = (part for part in walk(node) if isinstance(part, Group) and part is not node)
    return all(group.keys for group in inner) and is_portable(node)


def _may_be_merged(node: Pattern, rows: Values) -> bool:
    """Virtuoso takes literals of one value for one, in DISTINCT and GROUP BY."""
    top = node.pattern if isinstance(node, Slice) else node
    names = top.keys if isinstance(top, Group) else top.variables * isinstance(top, Distinct)
    return any(is_literal(term) for row in rows.rows for term in row[: len(names)] if term)


def _suits_virtuoso(node: Pattern) -> bool:
    """It matches, joins and groups literals by value, and has many faults in other operators."""
    top, compared = node.pattern if isinstance(node, Slice) else node, set[str]()
    if isinstance(node, Group):
        if any(each.function != "COUNT" for each in node.aggregations):
            return False
        distinct = (each for each in node.aggregations if each.distinct)
        top, compared = node.pattern, {str(each.operands[0]) for each in distinct}
    parts = list(walk(top))
    if not all(isinstance(part, _SIMPLE) for part in parts):
        return False
    inner = parts if isinstance(node, Group) else [part for part in parts if part is not top]
    compared.update(name for part in inner if isinstance(part, Distinct) for name in part.variables)
    triples = [triple for part in parts if isinstance(part, BGP) for triple in part.triples]
    objects = [triple[2] for triple in triples]
    compared.update(term for term in objects if objects.count(term) > 1 and is_variable(term))
    nodes = {term for triple in triples for term in triple[:2]}
    has_loop = any(len({*triple}) < 3 for triple in triples)
    return compared <= nodes and not has_loop and not any(map(is_literal, objects))
