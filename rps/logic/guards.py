"""Defines which terms pass each *guard*: a built-in test in a rule's body, like a FILTER.

Rule evaluation, query rewriting, federation and proofs all use these definitions. Two terms recur:

- The *frontier guard* passes only IRIs and literals. A mapping applies it to each variable that
  it copies from its body to its head.
- A *null* is a node that a rule invents: a mapping creates it, or an axiom implies that it exists.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from enum import Flag, auto
from functools import cache

from rps.logic.predicates import Guard
from rps.logic.rules import Atom, Rule
from sparql.datatypes import holds, is_typed, range_of, value_of
from sparql.terms import SAME_AS, Term, is_blank, is_literal, is_variable


class Sort(Flag):
    """A kind of term, such as IRI, literal or blank node. Kinds combine into sets with `|`."""

    IRI = auto()
    LITERAL = auto()
    BLANK = auto()  # a blank node in a source's data
    MADE = auto()  # a node that a mapping made
    UNNAMED = auto()  # an element that is only implied, by an axiom or rule


_FRONTIER = Sort.IRI | Sort.LITERAL  # what a mapping may copy (Dimartino, section 3.3)

PASSES: dict[str, Sort] = {
    Guard.NAMED: _FRONTIER,
    Guard.NOT_NAMED: ~_FRONTIER,
    Guard.STORED: _FRONTIER | Sort.BLANK,
    Guard.VISIBLE: ~Sort.UNNAMED,
    Guard.NODE: ~Sort.LITERAL,
    Guard.BLANK_NODE: Sort.BLANK,
    Guard.NULL: Sort.MADE | Sort.UNNAMED,
    Guard.LITERAL: Sort.LITERAL,
}
# These guards test values. A term of a sort that is not listed here fails them.
ON_VALUES: dict[str, Sort] = {
    Guard.CLASH: _FRONTIER,
    Guard.IN_RANGE: Sort.LITERAL,
    Guard.TYPED: Sort.LITERAL,
    Guard.TWINS: Sort.LITERAL,
}
_EQUATING = (Guard.EQUATED, Guard.IDENTIFIED)
# Once these guards hold, they stay true when terms are merged. Any other guard may become false.
LASTING = frozenset({Guard.NAMED, Guard.STORED, Guard.VISIBLE, Guard.NODE, Guard.LITERAL})


def stored_sort(term: Term) -> Sort:
    """Return whether a term from the data is an IRI, a literal or a blank node, as a `Sort`."""
    return Sort.BLANK if is_blank(term) else Sort.LITERAL if is_literal(term) else Sort.IRI


@cache
def stopping(sort: Sort) -> set[str]:
    """Return the built-in tests (`Guard`) that reject every term of the kind `sort`."""
    return {guard for guard, passed in (PASSES | ON_VALUES).items() if not sort & passed}


def frontier_guard(variable: Term) -> Atom:
    """Return the test atom that lets the variable match only IRIs and literals."""
    return Atom(Guard.NAMED, (variable,))


def is_frontier_guard(atom: Atom) -> bool:
    return atom.predicate is Guard.NAMED


def binds_names_only(rule: Rule, variable: Term) -> bool:
    """Return whether the rule lets the variable match only IRIs and literals."""
    return frontier_guard(variable) in rule.body


def mapping_rule(body: Iterable[Atom], head: Iterable[Atom], origin: str) -> Rule:
    """Build the rule `body → head` for a mapping, so that it copies only IRIs and literals.

    Each variable that body and head share gets a test that rejects all other terms, such as blank
    nodes. See Dimartino, Definition 3.1.
    """
    rule = Rule(tuple(dict.fromkeys(body)), tuple(dict.fromkeys(head)), (origin,), mapping=True)
    return replace(rule, body=(*rule.body, *map(frontier_guard, rule.frontier)))


def blocked_bodies(rule: Rule) -> Iterator[tuple[Term, tuple[Atom, ...]]]:
    """Yield rule bodies that find the matches that a mapping skips because of a blank node.

    A mapping copies only IRIs and literals. For each variable that it copies, yield `(variable,
    body)`. That body is the mapping's own, with its "IRI or literal" tests replaced by one test:
    that the variable is a blank node from a source's data.
    """
    rest = [atom for atom in rule.body if not is_frontier_guard(atom)]
    for guard in filter(is_frontier_guard, rule.guards):
        yield guard.args[0], (*rest, Atom(Guard.BLANK_NODE, guard.args))


def decide(guard: Atom, sort_of: Callable[[Term], Sort] = stored_sort) -> bool | None:
    """Return whether a built-in test (`Guard`) holds, or None if that depends on a variable."""
    first, *others = guard.args
    if guard.predicate in (Guard.DIFFERENT, Guard.CLASH, *_EQUATING) and first in others:
        return False
    if any(map(is_variable, guard.args)):
        return None
    if guard.predicate in PASSES:
        return sort_of(first) in PASSES[guard.predicate]
    if guard.predicate in _EQUATING:
        sorts = set(map(sort_of, guard.args))
        links = guard.predicate is Guard.EQUATED and Sort.LITERAL not in sorts
        return links or any(sort in PASSES[Guard.NULL] for sort in sorts)
    if guard.predicate in ON_VALUES:
        fits = all(sort_of(term) in ON_VALUES[guard.predicate] for term in guard.args)
        return fits and _by_value(guard.predicate, first, *others)
    return first not in others


def _by_value(guard: str, first: Term, second: Term = "") -> bool:
    """Return whether the terms pass a test that looks at literals' values (see `ON_VALUES`)."""
    if guard is Guard.TYPED:
        return is_typed(first)
    if guard is Guard.IN_RANGE:
        return holds(range_of(second), first)
    if guard is Guard.TWINS:
        return first != second and value_of(first) == value_of(second)
    if is_literal(first) and is_literal(second):
        return value_of(first) != value_of(second)
    return is_literal(first) or is_literal(second)


def settled(rule: Rule) -> Rule | None:
    """Return the rule without the built-in tests that always pass, or None if one never passes."""
    verdicts = {guard: decide(guard) for guard in rule.guards}
    if False in verdicts.values():
        return None
    if True not in verdicts.values():
        return rule
    return replace(rule, body=tuple(atom for atom in rule.body if not verdicts.get(atom)))


def on_stored_terms(rules: Iterable[Rule]) -> list[Rule]:
    """Simplify the rules for use on a graph whose terms all come from the sources' data.

    Such a graph has no node that a mapping created or an axiom implied. Tests that exclude those
    nodes are removed, and rules that require them are dropped.
    """

    def plain(atom: Atom) -> list[Atom]:
        if atom.predicate is Guard.EQUATED:
            return [Atom(Guard.DIFFERENT, atom.args), *(Atom(Guard.NODE, (t,)) for t in atom.args)]
        return [] if atom.predicate in (Guard.VISIBLE, Guard.STORED) else [atom]

    return [
        replace(rule, body=tuple([new for atom in rule.body for new in plain(atom)]))
        for rule in rules
        if not any(atom.predicate in (Guard.NULL, Guard.IDENTIFIED) for atom in rule.body)
    ]


def equating(body: Iterable[Atom], one: Term, other: Term, origin: str) -> tuple[Rule, Rule]:
    """Return a rule and a constraint which say that two terms are equal where the body matches.

    The rule derives owl:sameAs. The constraint is violated where the terms cannot be equal, as with
    two different numbers. Together they are an equality-generating dependency.
    """
    body, pair = tuple(dict.fromkeys(body)), (one, other)
    return (
        Rule((*body, Atom(Guard.EQUATED, pair)), (Atom(SAME_AS, pair),), (origin,)),
        Rule((*body, Atom(Guard.CLASH, pair)), (), (origin,)),
    )


def is_equating(atom: Atom) -> bool:
    """Return whether the atom is the built-in condition that marks a rule as merging two terms.

    For example, the rule for a functional property has this condition on the two values.
    """
    return atom.predicate in _EQUATING


def equated(rule: Rule) -> tuple[Term, ...]:
    """Return the two terms that the rule makes equal, or () if it is not an equality rule."""
    return next((atom.args for atom in rule.body if is_equating(atom)), ())


def identifies(rule: Rule) -> bool:
    """Return whether the rule equates two terms only when a rule invented at least one of them.

    An invented term is a node that a mapping creates or that an axiom implies. This kind of rule
    replaces the invented term by the other term, instead of adding an owl:sameAs triple.
    """
    return any(atom.predicate is Guard.IDENTIFIED for atom in rule.body)
