"""Applies the unique name assumption: no axiom can make two stored terms the same.

An axiom such as a functional property may still merge a *null*, a value that a rule invented, with
another term. Where it would merge two stored terms, the data is inconsistent.
"""

from collections.abc import Sequence
from dataclasses import replace

from rps.logic.flow import Flow, nulls
from rps.logic.guards import equated, identifies
from rps.logic.predicates import Guard
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, Atom, Gap, Relation, Rule, Theory, variables


def with_unique_names(theory: Theory) -> Theory:
    """Apply the unique name assumption: return a theory whose axioms never merge stored terms.

    Where an axiom, such as a functional property, would merge two stored terms, a constraint is
    violated instead. Only owl:sameAs or a mapping can still equate them.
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
    """Split a rule that equates two terms, so that it never makes two stored nodes the same.

    Return a rule that applies if either term was invented by a rule, and a constraint that is
    violated if both are stored nodes and differ.
    """
    pair = equated(rule)
    body = tuple(atom for atom in rule.body if atom != Atom(Guard.EQUATED, pair))
    stored = (Atom(guard, (term,)) for term in pair for guard in (Guard.NODE, Guard.STORED))
    return (
        replace(rule, body=(*body, Atom(Guard.IDENTIFIED, pair))),
        Rule((*body, Atom(Guard.DIFFERENT, pair), *stored), (), rule.origins),
    )


def linking(rules: Sequence[Rule]) -> list[Rule]:
    """Return the rules that can take part in deriving owl:sameAs between two stored terms."""
    return relevant([rule for rule in rules if not identifies(rule)], [LINK])


def needed_rules(rules: Sequence[Rule], goals: Sequence[Relation]) -> list[Rule]:
    """Return the rules that can help to derive facts of the relations `goals`, or of owl:sameAs.

    A rule that only merges invented nodes is left out, unless it can match a node that the needed
    rules invent.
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
    """Return whether either of the terms that the rule makes equal may be an invented node."""
    edges = [atom for atom in rule.atoms if len(atom.args) > 1] or rule.atoms
    return any(flow.reaches(name, [atom]) for atom in edges for name in equated(rule))


def _only_links(gap: Gap, flow: Flow) -> bool:
    """Return whether all that an untranslated "or" axiom (`gap`) could do is merge stored terms.

    That is so if each alternative is an owl:sameAs, and the axiom's condition can match no invented
    node. `flow` says where invented nodes can occur.
    """
    return gap.merges and not any(flow.reaches(name, gap.body) for name in variables(gap.body))
