"""What each guard lets pass. The chase, the rewritings, federation and proofs all read it here."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from enum import Flag, auto

from rps.logic.predicates import Guard
from rps.logic.rules import Atom, Rule
from sparql.terms import Term, is_blank, is_literal, is_variable


class Sort(Flag):
    IRI = auto()
    LITERAL = auto()
    BLANK = auto()  # a peer's own
    MADE = auto()  # by a mapping
    UNNAMED = auto()  # implied by an axiom or rule


_FRONTIER = Sort.IRI | Sort.LITERAL  # what crosses a mapping (Dimartino, section 3.3)

PASSES: dict[str, Sort] = {
    Guard.NAMED: _FRONTIER,
    Guard.NOT_NAMED: ~_FRONTIER,
    Guard.STORED: _FRONTIER | Sort.BLANK,
    Guard.VISIBLE: ~Sort.UNNAMED,
    Guard.NODE: ~Sort.LITERAL,
    Guard.BLANK_NODE: Sort.BLANK,
}


def stored_sort(term: Term) -> Sort:
    return Sort.BLANK if is_blank(term) else Sort.LITERAL if is_literal(term) else Sort.IRI


def stopping(sort: Sort) -> set[str]:
    """The guards that no term of the sort passes."""
    return {guard for guard, passed in PASSES.items() if not sort & passed}


def frontier_guard(variable: Term) -> Atom:
    return Atom(Guard.NAMED, (variable,))


def is_frontier_guard(atom: Atom) -> bool:
    return atom.predicate is Guard.NAMED


def binds_names_only(rule: Rule, variable: Term) -> bool:
    return frontier_guard(variable) in rule.body


def mapping_rule(body: Iterable[Atom], head: Iterable[Atom], origin: str) -> Rule:
    """The TGD of a graph mapping."""
    rule = Rule(tuple(dict.fromkeys(body)), tuple(dict.fromkeys(head)), (origin,), mapping=True)
    return replace(rule, body=(*rule.body, *map(frontier_guard, rule.frontier)))


def blocked_bodies(rule: Rule) -> Iterator[tuple[Term, tuple[Atom, ...]]]:
    """For each guarded variable, a body whose matches have a peer's blank node there."""
    rest = [atom for atom in rule.body if not is_frontier_guard(atom)]
    for guard in filter(is_frontier_guard, rule.guards):
        yield guard.args[0], (*rest, Atom(Guard.BLANK_NODE, guard.args))


def decide(guard: Atom, sort_of: Callable[[Term], Sort] = stored_sort) -> bool | None:
    """Whether a guard holds; None while that depends on a variable."""
    first, *others = guard.args
    if guard.predicate is Guard.DIFFERENT and first in others:
        return False
    if any(map(is_variable, guard.args)):
        return None
    if guard.predicate in PASSES:
        return sort_of(first) in PASSES[guard.predicate]
    return first not in others


def settled(rule: Rule) -> Rule | None:
    """The rule without the guards that always hold; None if one never does."""
    verdicts = {guard: decide(guard) for guard in rule.guards}
    if False in verdicts.values():
        return None
    if True not in verdicts.values():
        return rule
    return replace(rule, body=tuple(atom for atom in rule.body if not verdicts.get(atom)))


def on_stored_terms(rule: Rule) -> Rule:
    """The rule for a graph with no null."""
    idle = (Guard.VISIBLE, Guard.STORED)
    return replace(rule, body=tuple(atom for atom in rule.body if atom.predicate not in idle))
