"""Defines *views*: SPARQL patterns whose solutions a rule can read like the facts of a predicate.

A rule's body can only express joins. So FILTER, BIND, OPTIONAL, MINUS and aggregates go into a
view, which the query evaluator runs. The basic graph patterns inside a view are called its
*leaves*. Each leaf is matched by ordinary rules, so a view sees derived triples as well as stored
ones.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Self

from rps.logic.predicates import Helper
from rps.logic.rules import Atom, Rule
from sparql.algebra import (
    BGP,
    Call,
    Exists,
    Expression,
    Extend,
    Filter,
    Group,
    Join,
    LeftJoin,
    Minus,
    Pattern,
    Project,
    Query,
    Slice,
    Unary,
    Values,
    conjuncts,
)
from sparql.terms import Term, is_literal, is_variable
from sparql.trees import operands, own_terms, tested_patterns, walk


@dataclass(frozen=True)
class Definition:
    """The definition of a `View`: a SPARQL pattern that rules read like a predicate.

    `header` lists the variables that are the predicate's arguments. `leaves` maps each basic graph
    pattern in `pattern` to the atom that holds its answers.
    """

    header: tuple[Term, ...]  # the columns; every fact binds all of them
    pattern: Pattern  # its basic graph patterns are the keys of `leaves`
    leaves: Mapping[BGP, Atom]
    base: str
    origin: str
    query: Query | None  # the view as plain SPARQL; None if it reads atoms that are not triples

    @cached_property
    def negated(self) -> set[Atom]:
        """Return an atom for each basic graph pattern where a new match may remove a solution.

        The pattern on the right of a MINUS is an example. The atoms are taken from `leaves`.
        """
        return {self.leaves[leaf] for leaf in _negated(self.pattern) if leaf in self.leaves}

    @cached_property
    def computes(self) -> bool:
        """Return whether a solution may hold a newly computed term, as from BIND or COUNT."""
        computed: set[Term] = set()
        for node in reversed(list(walk(self.pattern))):
            if isinstance(node, Extend) and _is_new(node.expression, computed):
                computed.add(node.variable)
            elif isinstance(node, Group):
                computed.update(each.variable for each in node.aggregations)
        return not computed.isdisjoint(self.header)


class View(Helper):
    """A predicate whose facts are the solutions of a SPARQL pattern. No rule has it in its head."""

    definition: Definition

    def __new__(cls, definition: Definition) -> Self:
        own = definition.header, definition.pattern, definition.base, definition.origin
        view = super().__new__(cls, f"view_{digest(own)}")
        view.definition = definition
        return view

    @property
    def atom(self) -> Atom:
        return Atom(self, self.definition.header)

    @property
    def leaves(self) -> list[Atom]:
        return list(self.definition.leaves.values())


def digest(content: object) -> str:
    """Return a short hash of the content's `repr`, so that equal content gets the same name."""
    return sha256(repr(content).encode()).hexdigest()[:12]


def views_in(rules: Iterable[Rule]) -> list[View]:
    names = (atom.predicate for rule in rules for atom in rule.body)
    return list(dict.fromkeys(name for name in names if isinstance(name, View)))


def read_atoms(rule: Rule) -> list[Atom]:
    """Return the atoms whose facts the rule reads, which leaves out its built-in tests.

    If the body has an embedded SPARQL pattern (a `View`), the atoms that this pattern reads are
    returned in its place.
    """
    return [
        read
        for atom in rule.atoms
        for read in (atom.predicate.leaves if isinstance(atom.predicate, View) else [atom])
    ]


def carriers(view: View) -> Iterator[Rule]:
    """Yield rules that say which input values may end up in which columns of the pattern `view`.

    For example, `?x :p ?y FILTER(?y > 1)` gives one rule that copies ?x to the column ?x, and one
    for ?y. With a BIND or an aggregate, any value is assumed to reach any column. The rules serve
    only for analysis, such as where blank nodes can appear. They do not compute the solutions.
    """
    header = view.definition.header
    copies = any(isinstance(node, Extend | Group) for node in walk(view.definition.pattern))
    for leaf in view.leaves:
        for name in leaf.args:
            places = (name if copies or own == name else '""' for own in header)
            yield Rule((leaf,), (Atom(view, tuple(places)),))


def spine(node: Pattern) -> Iterator[Pattern]:
    """Yield, from the top down, the nodes of a pattern that every solution must match.

    That leaves out the branches of a UNION, the right side of OPTIONAL and MINUS, and whatever is
    under a LIMIT or an aggregate without GROUP BY.
    """
    yield node
    if isinstance(node, Join):
        yield from (inner for part in node.parts for inner in spine(part))
    elif isinstance(node, Unary) and not isinstance(node, Slice) and getattr(node, "keys", True):
        yield from spine(node.pattern)


def is_passed_on(view: View, name: Term) -> bool:
    """Return whether the SPARQL pattern `view` outputs the variable `name` without examining it.

    A FILTER or BIND that mentions the variable examines it, and so may any LIMIT. If nothing does,
    the pattern treats all the IRIs of one entity (owl:sameAs aliases) alike.
    """
    nodes = list(walk(view.definition.pattern))
    others = (node for node in nodes if not isinstance(node, BGP | Project))
    is_read = any(name in own_terms(node) for node in others)
    return not is_read and not any(isinstance(node, Slice) for node in nodes)


def may_be_node(view: View, name: Term, outer: tuple[Term, ...] = ()) -> bool:
    """Return whether the SPARQL pattern `view` may bind variable `name` to an IRI or blank node.

    `outer` has the variables that are already being checked, which stops the recursion.
    """

    def gives_node(expression: Expression) -> bool:
        if isinstance(expression, Call) and expression.function in ("IF", "COALESCE"):
            return any(map(gives_node, expression.args[expression.function == "IF" :]))
        if isinstance(expression, Call):
            return expression.function in ("IRI", "DATATYPE")
        if isinstance(expression, str) and is_variable(expression):
            return expression not in outer and may_be_node(view, expression, (*outer, name))
        return isinstance(expression, str) and not is_literal(expression)

    for node in walk(view.definition.pattern):
        if isinstance(node, BGP | Values) and name in node.variables:
            return True
        if isinstance(node, Extend) and node.variable == name and gives_node(node.expression):
            return True
        for each in node.aggregations if isinstance(node, Group) else ():
            if each.variable == name and each.function in ("MIN", "MAX", "SAMPLE"):
                return True
    return False


def _negated(node: Pattern) -> Iterator[BGP]:
    """Yield the basic graph patterns under `node` for which a new match may remove a solution."""
    against = tested_patterns(node)
    if isinstance(node, Filter):
        tests = (part for part in conjuncts(node.condition) if isinstance(part, Exists))
        for required in (test.pattern for test in tests if not test.negated):
            against.remove(required)
            yield from _negated(required)
    if isinstance(node, LeftJoin | Minus):
        against.append(node.right)
    elif isinstance(node, Group | Slice):
        against.append(node.pattern)
    yield from (leaf for part in against for leaf in walk(part) if isinstance(leaf, BGP))
    for part in operands(node):
        yield from _negated(part)


def _is_new(expression: Expression, computed: set[Term]) -> bool:
    """Return whether the expression's value may be newly computed, rather than taken from the data.

    `?a + 1` is new. `COALESCE(?a, ?b)` is new only if ?a or ?b is in `computed`, the variables
    known to hold computed values.
    """
    if isinstance(expression, Call) and expression.function in ("IF", "COALESCE"):
        choices = expression.args[expression.function == "IF" :]
        return any(_is_new(choice, computed) for choice in choices)
    return expression in computed or isinstance(expression, Call)
