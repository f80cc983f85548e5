"""Applies the unique name assumption: no axiom can make two terms of the data the same.

Suppose :mother is functional. If the data gives someone two mothers with different IRIs, it is
inconsistent. But a mother that a rule invented (a *null*) may still be merged with another term.
"""

from collections.abc import Sequence
from dataclasses import replace

from rps.logic.flow import Flow, nulls
from rps.logic.guards import equated, identifies
from rps.logic.predicates import Guard
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, Atom, Gap, Relation, Rule, Theory, variables


def with_unique_names(theory: Theory) -> Theory:
    """Return a copy of the theory in which axioms never merge two different terms of the data.

    This is the unique name assumption. If a functional property has the values :a and :b for one
    subject, that violates a constraint instead of implying `:a owl:sameAs :b`. An explicit
    owl:sameAs or a mapping can still equate them.
    """
    rules, constraints = list[Rule](), list(theory.constraints)
    for rule in theory.rules:
        if equated(rule) and not identifies(rule):
            rule, constraint = without_links(rule)
            constraints.append(constraint)
        rules.append(rule)
    flow = nulls(rules)
    moot = [gap for gap in theory.gaps if _only_links(gap, flow)]
    gaps = [gap for gap in theory.gaps if gap not in moot]
    settled = {gap.text for gap in moot} - {gap.text for gap in gaps}
    return replace(
        theory,
        rules=rules,
        constraints=constraints,
        gaps=gaps,
        unused=[text for text in theory.unused if text not in settled],
        skipped=[*theory.skipped, *sorted(settled)],
    )


def without_links(rule: Rule) -> tuple[Rule, Rule]:
    """Split a rule that equates two terms into a weaker rule and a constraint.

    The weaker rule merges the terms only if at least one is a node that some rule invented. The
    constraint is violated if they are two different IRIs or blank nodes of the data.
    """
    pair = equated(rule)
    body = tuple(atom for atom in rule.body if atom != Atom(Guard.EQUATED, pair))
    stored = (Atom(guard, (term,)) for term in pair for guard in (Guard.NODE, Guard.STORED))
    return (
        replace(rule, body=(*body, Atom(Guard.IDENTIFIED, pair))),
        Rule((*body, Atom(Guard.DIFFERENT, pair), *stored), (), rule.origins),
    )


def linking(rules: Sequence[Rule]) -> list[Rule]:
    """Return the rules that can help to derive owl:sameAs between two terms of the source data."""
    return relevant([rule for rule in rules if not identifies(rule)], [LINK])


def needed_rules(rules: Sequence[Rule], goals: Sequence[Relation]) -> list[Rule]:
    """Return the rules that can help to derive facts of the predicates `goals`, or of owl:sameAs.

    Some rules invent nodes, as "everyone has a mother" does. Some others only merge an invented
    node with another term. Such a merging rule is kept only if it can match a node that one of the
    returned rules invents.
    """
    if not (waiting := [rule for rule in rules if identifies(rule)]):
        return relevant(rules, [*goals, LINK])
    others = [rule for rule in rules if not identifies(rule)]
    full, used = [rule for rule in others if not rule.existentials], list[Rule]()
    while True:
        needed = relevant([*others, *used], [*goals, LINK])
        flow = nulls([*full, *(rule for rule in needed if rule.existentials)])
        due = [rule for rule in waiting if _meets_null(rule, flow)]
        if not due:
            kept = set(needed)
            return [rule for rule in rules if rule in kept]
        used, waiting = used + due, [rule for rule in waiting if rule not in due]


def _meets_null(rule: Rule, flow: Flow) -> bool:
    """Return whether a rule that equates two terms may apply to a node that some rule invented.

    `flow` says in which positions of which predicates invented nodes can occur.
    """
    edges = [atom for atom in rule.atoms if len(atom.args) > 1] or rule.atoms
    return any(flow.reaches(name, [atom]) for atom in edges for name in equated(rule))


def _only_links(gap: Gap, flow: Flow) -> bool:
    """Return whether an axiom with "or" can do nothing but equate terms of the source data.

    An example is "at most two parents": of any three parents, some two are the same. `gap`
    describes the axiom. Each of its alternatives must be an owl:sameAs, and its condition must
    never match a node that a rule invented. `flow` says where such nodes can occur.
    """
    return gap.merges and not any(flow.reaches(name, gap.body) for name in variables(gap.body))
