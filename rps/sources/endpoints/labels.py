"""Calls Wikibase's label service, `SERVICE wikibase:label`, which binds ?xLabel for a variable ?x.

A query may also choose the variable itself, by writing `?x rdfs:label ?name` inside the SERVICE.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

from sparql.algebra import (
    BGP,
    Call,
    Distinct,
    Join,
    LeftJoin,
    Pattern,
    Project,
    Service,
    Values,
    join,
    modifiers,
)
from sparql.results import Table
from sparql.terms import Row, Term, hidden, is_blank, is_variable
from sparql.trees import read_by, walk

_LABELS = "<http://wikiba.se/ontology#label>"
_SUFFIXES = "Label", "AltLabel", "Description"
_BATCH = 200


def labelling(pattern: Pattern) -> tuple[Pattern, Service] | None:
    """Split a join into (the remaining pattern, its `SERVICE wikibase:label` clause).

    Return None unless `pattern` is a join with such a clause.
    """
    for part in pattern.parts if isinstance(pattern, Join) else ():
        if isinstance(part, Service) and part.endpoint == _LABELS:
            assert isinstance(pattern, Join)
            return join(other for other in pattern.parts if other is not part), part
    return None


def labelled(
    pattern: Pattern,
    service: Service,
    unbound: Collection[Term],
    solve: Callable[[Pattern], list[Row]],
    send: Callable[[Service], Values],
) -> Pattern:
    """Fetch Wikibase's labels for the rows of `pattern`, and return it with the labels joined in.

    `service` is the label service's clause. `unbound` has the variables, such as ?xLabel, that
    nothing else binds. `solve` evaluates a pattern, and `send` has the peer evaluate a SERVICE.
    """
    result = pattern
    for name, added, clause in _asked(pattern, service, unbound):
        found = solve(Distinct(Project(pattern, (name,))))
        keys = [(term,) for (term,) in found if term and not is_blank(term)]
        rows: list[Row] = []
        for start in range(0, len(keys), _BATCH):
            given = Values((name,), tuple(keys[start : start + _BATCH]))
            table = send(replace(service, body=Project(Join((given, clause)), (name, *added))))
            rows += Table(table.header, list(table.rows)).project((name, *added)).rows
        copy = hidden(f"labelled{name}")
        labels = Values((copy, *added), tuple(rows))
        result = LeftJoin(result, labels, Call("SAMETERM", (name, copy)))
    return result


def cut_before_labels(
    pattern: Pattern, unbound: Collection[Term], solve: Callable[[Pattern], list[Row]]
) -> Pattern:
    """Apply a LIMIT before Wikibase's label service, so that fewer rows need labels.

    The pattern stays unchanged if its ORDER BY reads a label. `unbound` has the variables, such as
    ?xLabel, that only the service can bind. `solve` evaluates a pattern.
    """
    top = modifiers(pattern)
    if not (top.slice and top.project and (found := labelling(top.rest))) or top.unique:
        return pattern
    rest, service = found
    conditions = top.order.conditions if top.order else ()
    keys = {name for key, _ in conditions for name in read_by(key)}
    if not keys <= set(rest.variables):
        return pattern
    kept = {*top.project.header, *keys, *(name for name, _, _ in _asked(rest, service, unbound))}
    header = tuple(name for name in rest.variables if name in kept)

    def in_order(part: Pattern) -> Pattern:
        return replace(top.order, pattern=part) if top.order else part

    rows = solve(replace(top.slice, pattern=Project(in_order(rest), header)))
    return replace(top.project, pattern=in_order(Join((Values(header, tuple(rows)), service))))


def _asked(
    pattern: Pattern, service: Service, unbound: Collection[Term]
) -> Iterator[tuple[Term, list[Term], Service]]:
    """Yield `(?x, [?xLabel, ...], clause)` for each variable ?x of `pattern` that needs labels.

    `clause` is the part of the label `service` that concerns ?x. The label variables are the ones
    that `clause` names. If it names none, they are whichever of ?xLabel, ?xAltLabel and
    ?xDescription are in `unbound`.
    """
    triples = [t for node in walk(service.body) if isinstance(node, BGP) for t in node.triples]
    settings = tuple(triple for triple in triples if not is_variable(triple[0]))
    for name in pattern.variables:
        own = tuple(triple for triple in triples if triple[0] == name)
        implied = [name + word for word in _SUFFIXES if name + word in unbound]
        if added := [triple[2] for triple in own] or implied:
            yield name, added, replace(service, body=BGP((*settings, *own)))
