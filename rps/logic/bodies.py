"""Translates the WHERE clause of a mapping into the bodies of rules.

Triple patterns become atoms, and each branch of a UNION or row of VALUES gives a body of its own. A
property path becomes a helper predicate with its own rules. What needs more, such as FILTER or
OPTIONAL, becomes a *view*: a SPARQL pattern that a body reads like a predicate.
"""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import NamedTuple

from automata.regex import Symbol
from rps.errors import InputError
from rps.logic.budget import Budget
from rps.logic.factoring import factors_of
from rps.logic.goals import Goal, goals_of
from rps.logic.homomorphism import unify
from rps.logic.places import Places
from rps.logic.predicates import Guard, Helper, Walked, is_helper
from rps.logic.rules import Atom, Rule, Substitution, renamed, triple_atom, variables
from rps.logic.unnamed import with_unnamed
from rps.logic.views import Definition, View, digest
from rps.logic.walks import split_empty, walk_paths
from rps.logic.wide import LONG
from sparql.algebra import (
    BGP,
    UNIT,
    Distinct,
    Extend,
    Join,
    Pattern,
    Project,
    Query,
    Union,
    Values,
)
from sparql.passes.join_patterns import join_patterns
from sparql.passes.push_bindings import push_bindings
from sparql.passes.split_paths import split_paths
from sparql.paths import map_steps
from sparql.scope import Demand, replace_patterns
from sparql.terms import TYPE, Term, is_variable
from sparql.trees import bottom_up, walk

MOST_CASES = 100_000
_MANY = 100


class Body(NamedTuple):
    """One rule body made from a SPARQL pattern.

    `atoms` has its conditions. `terms` maps each variable that was replaced in them to its
    replacement. For example, a VALUES row that sets ?x to `:a` gives `{?x: :a}`.
    """

    atoms: tuple[Atom, ...]
    terms: Substitution  # for example, the constant that a row of VALUES gives a variable


class _Case(NamedTuple):
    """One way to match a pattern: a basic graph pattern, and pairs of terms that must be equal."""

    bgp: BGP = UNIT
    equal: tuple[tuple[Term, Term], ...] = ()


class Bodies:
    """A translator from SPARQL patterns to rule bodies.

    A body may read a helper predicate, such as one that stands for a property path. The rules that
    derive these predicates are collected in `helpers`.
    """

    def __init__(self, places: Places) -> None:
        self.helpers: list[Rule] = []
        self._places = places
        self._known: dict[Goal, list[Body]] = {}

    def of(self, query: Query, origin: str, *, factored: bool = False) -> Iterator[Body]:
        """Translate a SELECT into rule bodies, which together match the rows of its result.

        Rows with an unbound column are left out. `origin` names the mapping in messages.

        A pattern that needs more than atoms, such as one with a FILTER, stays a SPARQL subquery
        (`View`) that the body reads like a predicate. With `factored`, or if the SELECT has many
        columns, as little as possible stays in subqueries: the triple patterns become ordinary
        atoms.
        """
        assert isinstance(query.pattern, Project)
        header, pattern = query.pattern.header, join_patterns(query.pattern.pattern)
        if not all(map(_is_plain, walk(pattern))):
            factors = factors_of(pattern, header) if factored or len(header) > LONG else None
            triples, computations = factors or (UNIT, [Project(pattern, header)])
            parts = [triple_atom(*triple) for triple in triples.triples]
            for part in computations:
                parts.append(self._view(replace(query, pattern=Distinct(part)), origin).atom)
            yield Body(tuple(parts), {})
            return
        cases = _cases(pattern, origin)
        for bgp, equal in cases:
            read = {*header, *(term for pair in equal for term in pair)}
            if bgp.paths and (goal := _goal(bgp, read)) not in self._known and len(cases) > _MANY:
                self._known[goal] = [self._as_one_atom(goal, origin)]
            if {*header} <= {*bgp.variables, *(name for name, _ in equal)}:
                for atoms, terms in self.conjunctions(bgp, read, origin):
                    if (unifier := unify([*terms.items(), *equal])) is not None:
                        yield Body(tuple(atom.under(unifier) for atom in atoms), unifier)

    def conjunctions(self, bgp: BGP, read: Container[Term], origin: str) -> list[Body]:
        """Translate a basic graph pattern into rule bodies.

        There is one body, or several if a property path may have length 0. `read` has the variables
        that the rest of the mapping uses. The other variables may also match a node that the data
        lacks but an axiom implies, like the mother in "every person has a mother".
        """
        if not bgp.paths:
            return [Body(tuple(triple_atom(*triple) for triple in bgp.triples), {})]
        if (goal := _goal(bgp, read)) not in self._known:
            self._known[goal] = list(self._with_paths(goal, origin))
        return self._known[goal]

    def _as_one_atom(self, goal: Goal, origin: str) -> Body:
        """Define a predicate for the answers of the pattern `goal`; return a body that reads it.

        This keeps a join with a long VALUES table small: each row repeats one atom, instead of all
        the rules for the pattern.
        """
        head = Atom(Helper(f"pattern_{digest(goal)}"), goal.answers)
        cases = self._with_paths(goal, origin)
        self._add([Rule(atoms, (head.under(terms),)) for atoms, terms in cases], origin)
        return Body((head,), {})

    def _with_paths(self, goal: Goal, origin: str) -> Iterator[Body]:
        """Yield the rule bodies for a pattern with paths, and add the paths' rules to `helpers`."""
        goals = goals_of([goal], self._places)
        paths, (head,), scope = goals.paths, goals.heads, digest(goal)
        rules = [case for rule in goals.rules for case in split_empty(rule, paths, Budget())]
        used = {atom.predicate for rule in rules for atom in rule.atoms}
        own = (rule.head[0].predicate for rule in rules if rule.head[0].predicate != head.predicate)
        names: dict[Term, Term] = {
            name: (Walked if isinstance(name, Walked) else Helper)(f"{name[1:]}_{scope}")
            for name in own
        }
        for name in sorted(used.intersection(paths)):
            path = map_steps(
                paths[name],
                lambda s: Symbol(replace(s, predicate=names.get(s.predicate, s.predicate))),
            )
            walked = names[name] = Helper(f"path_{digest(path)}")
            reader = Rule((Atom(walked, ("?from", "?to")),), ())
            self._add(walk_paths([reader], {walked: path})[1:], origin)
        for rule in (renamed(rule, names) for rule in rules):
            if rule.head[0].predicate == head.predicate:
                yield Body(rule.body, dict(zip(head.args, rule.head[0].args, strict=True)))
            else:
                self._add([rule], origin)

    def _view(self, query: Query, origin: str) -> View:
        """Return a `View`: a predicate whose facts are the solutions of the SELECT `query`.

        The rules that answer its basic graph patterns are added to `helpers`.
        """
        header = query.pattern.variables
        bounded = push_bindings(query.pattern)
        pattern = replace_patterns(bounded, Demand(frozenset(header)), self._in_goals)
        goals = dict.fromkeys(node for node in walk(pattern) if isinstance(node, Goal))
        leaves: dict[BGP, Atom] = {goal: self._leaf(goal, origin) for goal in goals}
        return View(Definition(header, pattern, leaves, query.base, origin, query))

    def _in_goals(self, bgp: BGP, demand: Demand) -> Pattern:
        """Wrap a basic graph pattern in `Goal` nodes, which are subqueries that rules answer.

        `demand` says which variables the enclosing pattern uses, and whether duplicate rows matter.
        A `Goal` returns distinct rows. So where duplicates matter, it also outputs the unused
        variables, which keep those rows apart.
        """

        def goal(part: BGP, answers: Sequence[Term]) -> Pattern:
            if not (part.triples or part.paths):
                return UNIT
            return Goal(part.triples, part.paths, _vocabulary(part, bgp), answers=tuple(answers))

        def counted(part: BGP) -> Pattern:
            split = split_paths(part)
            return bottom_up(split, lambda p: goal(p, p.variables) if isinstance(p, BGP) else p)

        if not demand.duplicates:
            return goal(bgp, [name for name in bgp.variables if name in demand.variables])
        return with_unnamed(bgp, demand, self._places, counted)

    def _leaf(self, goal: Goal, origin: str) -> Atom:
        """Add rules that derive the answers of the pattern `goal`, and return their head atom."""
        head = Atom(Helper(f"leaf_{digest(goal)}"), goal.answers)
        tables = [Values((name,), tuple((term,) for term in terms)) for name, terms in goal.bounds]
        pattern = Project(Join((BGP(goal.triples, goal.paths), *tables)), goal.answers)
        for atoms, terms in self.of(Query("SELECT", pattern), origin):
            self._add([leaf_rule(atoms, head.under(terms))], origin)
        return head

    def _add(self, rules: Sequence[Rule], origin: str) -> None:
        self.helpers += [renamed(replace(rule, origins=(origin,)), {}) for rule in rules]


def leaf_rule(body: Sequence[Atom], head: Atom) -> Rule:
    """Return the rule `body → head`, which answers one basic graph pattern of a subquery.

    Tests are added that keep the head free of unnamed elements: things that an axiom says exist,
    but that no triple names. As in any query, the body's other variables may still match them.
    """
    assert is_helper(head.predicate)
    seen = (Atom(Guard.VISIBLE, (name,)) for name in variables([head]))
    return Rule(tuple(dict.fromkeys((*body, *seen))), (head,))


def _goal(bgp: BGP, read: Container[Term]) -> Goal:
    return Goal(bgp.triples, bgp.paths, answers=tuple(v for v in bgp.variables if v in read))


def _vocabulary(part: BGP, whole: BGP) -> tuple[tuple[Term, tuple[Term, ...]], ...]:
    """Return the possible values of the variables that `part` uses as a predicate or class.

    The result has (variable, values) pairs. They are taken from the `bounds` of `whole`, the
    pattern that contains `part`, and a variable with no entry there is left out. Return () if the
    values have too many combinations.
    """
    names = {object if verb == TYPE else verb for _, verb, object in part.triples}
    bounds = tuple(pair for pair in whole.bounds if pair[0] in names)
    return bounds if prod(len(terms) for _, terms in bounds) <= MOST_CASES else ()


def _is_plain(node: Pattern) -> bool:
    """Return whether the top operator of `node` can be translated to plain rule bodies.

    Basic graph patterns, joins, UNION, VALUES and simple BINDs can. FILTER, for example, cannot.
    """
    if isinstance(node, Extend) and isinstance(term := node.expression, str):
        return not is_variable(term) or term in node.pattern.certain
    return isinstance(node, BGP | Values | Join | Union)


def _cases(node: Pattern, origin: str) -> list[_Case]:
    """Expand the UNIONs and VALUES of a pattern into a list of alternatives that have neither.

    For example, `{A} UNION {B}` joined with a VALUES of three rows gives six alternatives. Raise
    InputError, which names `origin`, if there are too many.
    """
    match node:
        case BGP():
            return [_Case(node)]
        case Values():
            rows = (zip(node.header, row, strict=True) for row in node.rows)
            return [_Case(equal=tuple((v, term) for v, term in row if term)) for row in rows]
        case Extend(variable=name, expression=str(term)):
            return [_Case(bgp, (*eq, (name, term))) for bgp, eq in _cases(node.pattern, origin)]
        case Union():
            return [case for part in node.parts for case in _cases(part, origin)]
    assert isinstance(node, Join)
    factors = [_cases(part, origin) for part in node.parts]
    if prod(map(len, factors)) > MOST_CASES:
        raise InputError(
            f"{origin}: its UNIONs and VALUES multiply to more than {MOST_CASES:,} cases; split it,"
            " or run it as a transform (--transform)"
        )
    return [_joined(choice) for choice in product(*factors)]


def _joined(cases: Sequence[_Case]) -> _Case:
    triples = tuple(triple for case in cases for triple in case.bgp.triples)
    paths = tuple(path for case in cases for path in case.bgp.paths)
    return _Case(BGP(triples, paths), tuple(pair for case in cases for pair in case.equal))
