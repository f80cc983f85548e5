"""Virtuoso 7.2: how it changes literals, and which patterns it can be trusted to evaluate."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace

from rps.sources.endpoints.habits import Habits
from sparql.algebra import BGP, Distinct, Group, Pattern, Project, Slice, Union
from sparql.client import Select
from sparql.datatypes import BOOLEAN, DECIMAL, FLOATING, value_of
from sparql.results import Table
from sparql.terms import XSD, Row, Term, Triple, is_literal, is_variable, literal, split_literal
from sparql.transport import Reply
from sparql.trees import walk

HABITS = Habits(repeats_keys=False, keeps_tag_case=False)
MIXED_COLUMN = "SR066"  # its error on several numbers as keys, where it has dates or IRIs too
MOST_SORTED = 10_000  # rows
_SAFE = BGP | Project | Distinct | Union
_ROUNDED = tuple(f"^^<{datatype}>" for datatype in FLOATING)
_TRUTHS = {"1": "true", "0": "false"}


def has_sent(reply: Reply) -> bool:
    """Return whether a reply comes from Virtuoso, by its Server header or how its body starts."""
    is_named = "Virtuoso" in reply.headers.get("Server", "")
    return is_named or reply.body.startswith((b'\n{ "head": { "link": []', b"Virtuoso "))


def standard_form(term: Term) -> Term:
    """Convert a typed literal from Virtuoso's nonstandard spelling to that of XML Schema.

    The boolean `1` becomes `true`, and the year `-044` becomes `-0044`.
    """
    text, datatype, _ = split_literal(term)
    if datatype == BOOLEAN:
        return literal(_TRUTHS.get(text, text), datatype)
    if datatype in (XSD + "date", XSD + "dateTime", XSD + "gYear"):
        return literal(re.sub(r"^-(?=[0-9]{3}(?![0-9]))", "-0", text), datatype)
    return term


def as_loaded(key: Term) -> Term:
    """Return the literal `key` as Virtuoso may store it: a large integer becomes a decimal."""
    text, datatype, _ = split_literal(key)
    number = value_of(key).content
    is_large = datatype == XSD + "integer" and isinstance(number, int) and abs(number) >= 2**31 - 1
    return literal(text, DECIMAL) if is_large else key


def with_all_digits(query: Select, table: Table, select: Callable[[Select], Table]) -> Table:
    """Return `table`, Virtuoso's result for `query`, with floats and doubles at full precision.

    Virtuoso rounds them to six digits. If the table has any, `select` is called to run the query
    again, this time also asking for STR() of those columns.
    """
    rounded = [
        i
        for i in range(len(table.variables))
        if any((row[i] or "").endswith(_ROUNDED) for row in table.rows)
    ]
    if not rounded:
        return table
    texts = {f"?rps_digits{i}": table.variables[i] for i in rounded}
    binds = " ".join(f"BIND (STR({name}) AS {text})" for text, name in texts.items())
    columns = (*table.variables, *texts)
    whole = select(replace(query, variables=columns, pattern=f"{{ {query.pattern} }} {binds}"))
    rows = [_with_digits(row, rounded) for row in whole.project(columns).rows]
    return Table(table.variables, rows)


def _with_digits(row: Row, rounded: list[int]) -> Row:
    """Return the row with the full digits of the floats and doubles that Virtuoso rounded.

    `rounded` lists the indexes of their columns. The row ends with one extra cell for each
    such column, holding STR() of its value. The result omits these extra cells.
    """
    cells, texts = list(row[: -len(rounded)]), row[-len(rounded) :]
    for i, text in zip(rounded, texts, strict=True):
        if (term := row[i]) and text and term.endswith(_ROUNDED):
            digits, datatype = split_literal(text)[0], split_literal(term)[1]
            cells[i] = literal(_shortest(digits) if datatype == XSD + "float" else digits, datatype)
    return tuple(cells)


def _shortest(digits: str) -> str:
    """Return the shortest form of a float that was written with the digits of a double.

    >>> _shortest("1.100000023841858")
    '1.1'
    """
    import numpy

    return str(numpy.float32(digits)) if digits[-1].isdigit() else digits


def overlooks_a_repeat(triples: Collection[Triple]) -> bool:
    """Return whether any triple pattern repeats a term, as `?x :p ?x` does.

    In a join, Virtuoso may fail to check that the two positions are equal.
    """
    return any(len({*triple}) < 3 for triple in triples)


def evaluates(node: Pattern) -> bool:
    """Return whether Virtuoso can be trusted to evaluate the pattern `node` correctly.

    The pattern must use only simple operators, and never compare literals. Virtuoso matches, joins
    and groups literals by value, and has many faults in other operators.
    """
    top, compared = node.pattern if isinstance(node, Slice) else node, set[str]()
    if isinstance(node, Group):
        if any(each.function != "COUNT" for each in node.aggregations):
            return False
        distinct = (each for each in node.aggregations if each.distinct)
        top, compared = node.pattern, {str(each.operands[0]) for each in distinct}
    parts = list(walk(top))
    if not all(isinstance(part, _SAFE) for part in parts):
        return False
    if any(set(part.variables) != part.certain for part in parts if isinstance(part, Union)):
        return False
    inner = parts if isinstance(node, Group) else [part for part in parts if part is not top]
    compared.update(name for part in inner if isinstance(part, Distinct) for name in part.variables)
    return all(_compares_nodes(part, compared) for part in parts if isinstance(part, BGP))


def _compares_nodes(bgp: BGP, compared: set[str]) -> bool:
    """Return whether matching `bgp` compares only IRIs and blank nodes, and never literals.

    Constants and join variables are compared, and so are the variables in `compared`.
    """
    objects = [triple[2] for triple in bgp.triples]
    joined = {term for term in objects if objects.count(term) > 1 and is_variable(term)}
    nodes = {term for triple in bgp.triples for term in triple[:2]}
    is_safe = not overlooks_a_repeat(bgp.triples) and not any(map(is_literal, objects))
    return is_safe and joined | compared.intersection(bgp.variables) <= nodes
