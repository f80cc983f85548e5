"""Simplifies a query by dropping the union branches and join parts that change no answer."""

from collections.abc import Hashable
from dataclasses import replace

from automata.regex import Alt, nullable
from rps.logic.homomorphism import MinimalUnion, contains
from rps.logic.predicates import Helper
from rps.logic.rules import Atom, Rule
from sparql.c2rpq import (
    Edge,
    Formula,
    Join,
    Subquery,
    Test,
    Union,
    join,
    needed_by,
    union,
    variables,
)
from sparql.paths import inverse, last_steps, shortest
from sparql.terms import Term, is_variable

_MOST = 60  # a join with more parts than this is not minimised


def drop_contained(formula: Formula, needed: set[Term]) -> Formula:
    """Remove the union branches and join parts that change no answer for the `needed` variables.

    Each join is read as a conjunctive query whose predicates are its paths and its unions, and
    containment is tested by homomorphism (Chandra and Merlin, 1977).
    """
    return _Queries().reduced(formula, needed)


class _Queries:
    """A simplifier that finds the redundant parts of a query's joins and unions.

    To compare two parts, it treats each property path or nested union as a single predicate. Both
    parts are then plain joins (conjunctive queries), which can be tested for containment.
    """

    def __init__(self) -> None:
        self._names: dict[Hashable, str] = {}

    def reduced(self, formula: Formula, needed: set[Term]) -> Formula:
        """Return the query pattern without the parts that change no answer for `needed`.

        The innermost parts are simplified first.
        """
        if isinstance(formula, Union):
            whole = union(self.reduced(part, needed) for part in formula.parts)
            return self._widest(whole, needed) if isinstance(whole, Union) else whole
        if isinstance(formula, Edge):
            return _shortened(formula, needed)
        if not isinstance(formula, Join):
            return formula
        pairs = zip(formula.parts, needed_by(formula, needed), strict=True)
        tests = [test for test in formula.tests if not _always_holds(test, formula)]
        whole = join([self.reduced(*pair) for pair in pairs], formula.binds, tests)
        return self._core(whole, needed) if isinstance(whole, Join) else whole

    def _widest(self, formula: Union, needed: set[Term]) -> Formula:
        """Return the union without the branches whose answers another branch gives too."""
        kept, head = MinimalUnion(), (Atom("", tuple(sorted(needed & variables(formula)))),)
        queries = {Rule(self._atoms(part, needed), head): part for part in formula.parts[::-1]}
        for query in reversed(queries):
            kept.add(query)
        wide = [part for part in formula.parts if isinstance(part, Edge)]
        parts = (queries[query] for query in kept.members)
        return union(part for part in parts if not any(_narrows(part, w, needed) for w in wide))

    def _core(self, formula: Join, needed: set[Term]) -> Formula:
        """Return the join without the parts that its other parts imply."""
        for part in reversed(formula.parts) if len(formula.parts) <= _MOST else ():
            i = formula.parts.index(part)
            rest = replace(formula, parts=formula.parts[:i] + formula.parts[i + 1 :])
            shared = variables(part) & needed_by(formula, needed)[i]
            if not shared <= set().union(*map(variables, rest.parts)):
                continue
            head = (Atom("", tuple(sorted(shared))),)
            others = Rule(self._atoms(rest, needed | shared), head)
            ways = [part, *part.parts] if isinstance(part, Union) else [part]
            if any(contains(Rule(self._atoms(way, shared), head), others) for way in ways):
                formula = rest
        return join(formula.parts, formula.binds, formula.tests)

    def _atoms(self, formula: Formula, needed: set[Term]) -> tuple[Atom, ...]:
        if isinstance(formula, Join):
            pairs = zip(formula.parts, needed_by(formula, needed), strict=True)
            return (
                *(atom for pair in pairs for atom in self._atoms(*pair)),
                *(self._atom("=", pair) for pair in formula.binds),
                *(self._atom((test.kind, test.via), test.terms) for test in formula.tests),
            )
        if isinstance(formula, Edge):
            parts = formula.subject, formula.verb, formula.object
            shape = tuple(None if isinstance(part, str) else part for part in parts)
            return (self._atom(shape, tuple(part for part in parts if isinstance(part, str))),)
        if isinstance(formula, Subquery):
            return (self._atom(formula.name, formula.terms),)
        assert isinstance(formula, Union)
        branches = [self._atoms(part, needed) for part in formula.parts]
        terms = (term for atoms in branches for atom in atoms for term in atom.args)
        free = tuple(dict.fromkeys(term for term in terms if term in needed))
        return (self._atom(tuple(_numbered(atoms, free) for atoms in branches), free),)

    def _atom(self, shape: Hashable, terms: tuple[Term, ...]) -> Atom:
        if shape not in self._names:
            self._names[shape] = Helper(f"shape{len(self._names)}")
        return Atom(self._names[shape], terms)


def _shortened(edge: Edge, needed: set[Term]) -> Edge:
    """Shorten the path of a triple pattern at each end whose variable is not `needed`.

    For example, `?x p+ ?y` becomes `?x p ?y` if nothing else uses ?y.
    """
    if isinstance(edge.verb, str) or edge.subject == edge.object:
        return edge
    start, end = (
        isinstance(term, str) and is_variable(term) and term not in needed
        for term in (edge.subject, edge.object)
    )
    return replace(edge, verb=shortest(edge.verb, start, end))


def _always_holds(test: Test, formula: Formula) -> bool:
    """Return whether the filter `test` is sure to pass on every match of the pattern `formula`.

    Only one case is recognised: `test` requires a term to be a non-literal, and `formula` always
    matches that term to the subject of a triple.
    """
    if test.kind != "node":
        return False
    if isinstance(formula, Join | Union):
        quantifier = any if isinstance(formula, Join) else all
        return quantifier(_always_holds(test, part) for part in formula.parts)
    if not isinstance(formula, Edge) or isinstance(formula.verb, str) or nullable(formula.verb):
        return False
    ways = (formula.object, formula.verb), (formula.subject, inverse(formula.verb))
    return any(
        end == test.terms[0] and all(one.backward for one in last_steps(path)) for end, path in ways
    )


def _numbered(atoms: tuple[Atom, ...], first: tuple[Term, ...]) -> tuple[Atom, ...]:
    terms = dict.fromkeys([*first, *(t for atom in atoms for t in atom.args if is_variable(t))])
    names = {term: f"?{i}" for i, term in enumerate(terms)}
    return tuple(atom.under(names) for atom in atoms)


def _narrows(branch: Formula, wide: Edge, needed: set[Term]) -> bool:
    """Return whether the join `branch` includes a special case of the triple pattern `wide`.

    A union with `wide` then does not need `branch`. For example, `?x p ?y` is a special case of
    `?x p|q ?y`. Only the variables in `needed` must keep their values.
    """

    def within(own: object, other: object) -> bool:
        if isinstance(other, str) and is_variable(other) and other not in needed:
            return wide.subject != wide.object and other != wide.verb
        return _choices(own) <= _choices(other)

    edges = branch.parts if isinstance(branch, Join) else ()
    return any(
        _choices(edge.verb) <= _choices(wide.verb)
        and within(edge.subject, wide.subject)
        and within(edge.object, wide.object)
        for edge in edges
        if isinstance(edge, Edge)
    )


def _choices(part: object) -> set[object]:
    return set(part.parts if isinstance(part, Alt) else part if isinstance(part, tuple) else [part])
