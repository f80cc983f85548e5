"""Translates a CONSTRUCT query into the rules of a mapping.

CONSTRUCT skips a template triple that has an unbound variable, but a rule always derives its whole
head. So one query may need several rules. For example, if ?email comes from an OPTIONAL, the
triples with ?email get a rule of their own, in which that OPTIONAL must match.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from math import prod

from rps.errors import InputError
from rps.logic.bodies import Bodies
from rps.logic.guards import frontier_guard, settled
from rps.logic.predicates import Guard
from rps.logic.rules import Atom, Rule, renamed, triple_atom
from rps.logic.strata import TRANSFORM
from rps.logic.views import View
from sparql.algebra import (
    BGP,
    Call,
    Exists,
    Expression,
    Extend,
    Filter,
    Graph,
    Group,
    Join,
    LeftJoin,
    Minus,
    Pattern,
    Project,
    Query,
    Service,
    Union,
    Values,
    conjuncts,
    filtered,
    join,
    modifiers,
)
from sparql.passes.narrow import narrow
from sparql.passes.rename_apart import rename_apart
from sparql.terms import SAME_AS, TYPE, Term, Triple, blank_label, hidden, is_blank, is_variable
from sparql.trees import expressions, is_volatile, read_by, subexpressions, walk

MOST_BRANCHES = 1000
MOST_OPTIONAL = 8  # variables that may be unbound, in the triples of a template's blank nodes
UNBOUND = "<urn:rps:builtin:unbound>"


def mapping_rules(query: Query, origin: str, bodies: Bodies) -> Iterator[Rule]:
    """Yield the rules for a CONSTRUCT query. Raise InputError if it cannot be a mapping.

    Rules for the intermediate predicates that they read are added to `bodies.helpers`.
    """
    if obstacle := next(_obstacles(query), None):
        raise InputError(f"{origin}: {obstacle}; remove it, or {TRANSFORM}")
    where = _without_idle_test(modifiers(rename_apart(query.pattern)).rest, query.template)
    for branch in _branches(where, origin):
        mapping = _Mapping(query, branch, origin, bodies)
        yield from filter(None, map(settled, mapping.rules()))


class _Mapping:
    """A CONSTRUCT template with one UNION branch of its WHERE clause."""

    def __init__(self, query: Query, where: Pattern, origin: str, bodies: Bodies) -> None:
        self._query, self._where, self._origin, self._bodies = query, where, origin, bodies
        self._certain = _certain(where)
        self._template = [t for t in query.template if _variables([t]) <= {*where.variables}]

    def rules(self) -> Iterator[Rule]:
        """Yield the rules that derive the CONSTRUCT template's triples from the WHERE pattern.

        CONSTRUCT skips a triple that has an unbound variable. So triples that use different
        optional variables get separate rules.
        """
        groups: dict[frozenset[Term], list[Triple]] = {}
        makes_nodes = any(map(_has_blank, self._template))
        for triple in self._template:
            optional = frozenset() if _has_blank(triple) else self._optional([triple])
            groups.setdefault(optional, []).append(triple)
        for optional, head in groups.items():
            bound = _variables([t for t in self._template if self._optional([t]) <= optional])
            if makes_nodes and not optional and self._optional(head):
                yield from self._by_cases(head, bound)
            else:
                yield from self._rules(narrow(self._where, bound, bound), bound, [(head, {})])

    def _optional(self, triples: Sequence[Triple]) -> frozenset[Term]:
        """Return the variables of the triples that a solution may leave unbound."""
        return frozenset(_variables(triples) - self._certain)

    def _by_cases(self, head: list[Triple], bound: set[Term]) -> Iterator[Rule]:
        """Yield rules for template triples, `head`, that have blank nodes and optional variables.

        The triples of one solution must share their new blank nodes, so one rule must derive them
        all. Each combination of bound and unbound variables therefore gets its own rules: two
        optional variables give four cases. The variables in `bound` are required in every case.
        """
        optional = sorted(self._optional(head))
        if len(optional) > MOST_OPTIONAL:
            raise InputError(
                f"{self._origin}: more than {MOST_OPTIONAL} variables that may be unbound stand"
                f" beside the template's blank nodes; mint IRIs for those, or {TRANSFORM}"
            )
        pattern = narrow(self._where, bound.union(optional), bound)
        cells = {name: hidden(f"cell{i}") for i, name in enumerate(optional)}
        for name, cell in cells.items():
            pattern = Extend(pattern, cell, Call("COALESCE", (name, UNBOUND)))
        cases = []
        for present in product((True, False), repeat=len(optional)):
            absent = [
                name for name, is_there in zip(optional, present, strict=True) if not is_there
            ]
            triples = [t for t in head if _variables([t]).isdisjoint(absent)]
            renaming = [(cells.get(s, s), cells.get(p, p), cells.get(o, o)) for s, p, o in triples]
            cases.append((renaming, {cells[name]: name not in absent for name in optional}))
        yield from self._rules(pattern, bound.union(cells.values()), cases)

    def _rules(
        self,
        pattern: Pattern,
        header: set[Term],
        cases: Sequence[tuple[list[Triple], dict[Term, bool]]],
    ) -> Iterator[Rule]:
        """Yield the rules that derive template triples from the solutions of `pattern`.

        `header` has the variables to select from the pattern. Each of `cases` pairs some triples
        with the condition for deriving them. For example, the condition `{?a: True, ?b: False}`
        says that ?a has a value and ?b has the placeholder `UNBOUND`.
        """
        key = _as_key(pattern, self._template)
        pattern, apart = key or (pattern, [])
        select = Query("SELECT", Project(pattern, tuple(sorted(header))), base=self._query.base)
        for atoms, terms in self._bodies.of(select, self._origin, factored=key is not None):
            for triples, cells in (case for case in cases if case[0]):
                head = tuple(triple_atom(*map(_existential, triple)) for triple in triples)
                filled = [Atom(Guard.DIFFERENT, (c, UNBOUND)) for c in cells if cells[c]]
                rule = Rule(
                    (*atoms, *filled, *apart), tuple(dict.fromkeys(head)), (self._origin,), True
                )
                frontier = dict.fromkeys((*rule.frontier, *select.pattern.variables))
                rule = replace(rule, body=(*rule.body, *map(frontier_guard, frontier)))
                rule = rule.under({**terms, **{c: UNBOUND for c in cells if not cells[c]}})
                for choice in _vocabularies(pattern, triples, atoms):
                    yield renamed(rule.under(choice), {})


def _vocabularies(
    pattern: Pattern, head: Sequence[Triple], body: Sequence[Atom]
) -> Iterator[dict[Term, Term]]:
    """Yield each way to fill in the variables that `head` uses as predicates or classes.

    For the head `?s ?p ?o` and the pattern `VALUES ?p { :a :b }`, yield {?p: :a} and {?p: :b}.

    A variable is filled in only if VALUES and BIND list all its values, and part of `body` is
    evaluated as SPARQL (a `View`). If no variable qualifies, or there are too many combinations,
    yield just {}.
    """
    names = {object if verb == TYPE else verb for _, verb, object in head}
    is_viewed = any(isinstance(atom.predicate, View) for atom in body)
    listed = {n: _listed(pattern, n) for n in sorted(names) if is_viewed and is_variable(n)}
    choices = {name: terms for name, terms in listed.items() if terms is not None}
    if prod(map(len, choices.values())) > 100 * MOST_BRANCHES:
        choices = {}
    for terms in product(*choices.values()):
        yield dict(zip(choices, terms, strict=True))


def _listed(pattern: Pattern, name: Term) -> list[Term] | None:
    """Return the constants that VALUES and BIND give a variable, or None if it may have others."""
    found: list[Term | None] = []
    for node in walk(pattern):
        if isinstance(node, Values) and name in node.header:
            found += filter(None, (row[node.header.index(name)] for row in node.rows))
        elif isinstance(node, Extend) and node.variable == name:
            found += _constants(node.expression)
        elif isinstance(node, BGP | Group) and name in node.variables:
            return None
    return None if None in found else list(dict.fromkeys(filter(None, found)))


def _constants(expression: Expression) -> Iterator[Term | None]:
    """Yield the possible results of an expression: each a constant, or None if it is not known.

    For example, `IF(?c, :a, ?x)` yields :a and None.
    """
    if isinstance(expression, Call) and expression.function in ("IF", "COALESCE"):
        for choice in expression.args[expression.function == "IF" :]:
            yield from _constants(choice)
    else:
        yield expression if isinstance(expression, str) and not is_variable(expression) else None


def _certain(node: Pattern) -> frozenset[Term]:
    """Return the variables that every solution of the pattern binds.

    These include ?y in `BIND(constant AS ?y)`, and in `BIND(?x AS ?y)` if ?x is always bound.
    """
    if isinstance(node, Extend) and isinstance(term := node.expression, str):
        below = _certain(node.pattern)
        return below | {node.variable} if term in below or not is_variable(term) else below
    if isinstance(node, Join):
        return frozenset().union(*map(_certain, node.parts))
    if isinstance(node, Extend | Filter | LeftJoin | Minus):
        return _certain(node.pattern)
    return node.certain


def _branches(node: Pattern, origin: str) -> list[Pattern]:
    """Multiply out the pattern's UNIONs, and return one pattern for each choice of branches."""
    if isinstance(node, Union):
        return [branch for part in node.parts for branch in _branches(part, origin)]
    if isinstance(node, Extend | Filter | LeftJoin | Minus):
        return [replace(node, pattern=branch) for branch in _branches(node.pattern, origin)]
    if not isinstance(node, Join):
        return [node]
    factors = [_branches(part, origin) for part in node.parts]
    if prod(map(len, factors)) > MOST_BRANCHES:
        raise InputError(
            f"{origin}: its UNIONs multiply to more than {MOST_BRANCHES:,} cases; split it, or"
            f" {TRANSFORM}"
        )
    return [join(choice) for choice in product(*factors)]


def _without_idle_test(where: Pattern, template: Sequence[Triple]) -> Pattern:
    """Return WHERE without any FILTER NOT EXISTS that only skips triples which already exist.

    Deriving such triples again changes nothing, so the result is the same.
    """

    def is_idle(test: Expression) -> bool:
        if not (isinstance(test, Exists) and test.negated and isinstance(test.pattern, BGP)):
            return False
        return {*template} <= {*test.pattern.triples} and _variables(template) <= where.certain

    if not isinstance(where, Filter):
        return where
    return filtered(where.pattern, [t for t in conjuncts(where.condition) if not is_idle(t)])


def _as_key(where: Pattern, template: Sequence[Triple]) -> tuple[Pattern, list[Atom]] | None:
    """Move `FILTER(?a != ?b)` out of the WHERE of a mapping that only derives `?a sameAs ?b`.

    Return the remaining pattern, and the tests to put in the rule's body instead. The mapping can
    then run without listing all pairs. The new tests also reject two IRIs that are already known to
    be the same, which loses nothing.

    Return None if the mapping has another form, or if another FILTER condition uses several
    variables.
    """
    if not (isinstance(where, Filter) and isinstance(where.pattern, BGP) and len(template) == 1):
        return None
    one, verb, other = template[0]
    subjects = {subject for subject, _, _ in where.pattern.triples}
    # `!=` compares two literals by value, so one end must be a node.
    if verb != SAME_AS or not {one, other} <= where.certain or subjects.isdisjoint((one, other)):
        return None
    pairs = (one, other), (other, one)
    apart = [Call("!=", pair) for pair in pairs]
    apart += [Call("!", (Call("SAMETERM", pair),)) for pair in pairs]
    tests = conjuncts(where.condition)
    others = [test for test in tests if test not in apart]
    if any(len(read_by(test)) > 1 for test in others):
        return None
    guards = [] if others == tests else [Atom(Guard.DIFFERENT, (one, other))]
    return filtered(where.pattern, others), guards


def _obstacles(query: Query) -> Iterator[str]:
    """Yield a message for each feature of the query that a mapping cannot have."""
    if query.dataset:
        yield "a mapping reads the integrated graph, so it takes no FROM"
    if modifiers(query.pattern).slice:
        yield "a mapping applies to every match, so it takes no LIMIT or OFFSET"
    for node in walk(query.pattern):
        if isinstance(node, Graph | Service):
            word = type(node).__name__.upper()
            yield f"a mapping reads the integrated graph, so it takes no {word}"
        for part in (p for own in expressions(node) for p in subexpressions(own)):
            call = replace(part, args=()) if isinstance(part, Call) else None
            if call and (is_volatile(call) or call.function == "NOW"):
                yield f"{call.function}() has another value each time, so it states no lasting fact"


def _variables(triples: Sequence[Triple]) -> set[Term]:
    return {term for triple in triples for term in triple if is_variable(term)}


def _has_blank(triple: Triple) -> bool:
    return any(map(is_blank, triple))


def _existential(term: Term) -> Term:
    """Return a variable in place of a template's blank node, and any other term unchanged."""
    return hidden(f"new{blank_label(term)}") if is_blank(term) else term
