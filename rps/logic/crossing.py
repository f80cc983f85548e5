"""Lets mappings copy blank nodes. By default they copy only IRIs and literals."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from rps.logic.acyclicity import null_cycles
from rps.logic.flow import unnamed_elements
from rps.logic.guards import Sort, is_frontier_guard
from rps.logic.predicates import Guard
from rps.logic.rules import Atom, Rule
from rps.logic.views import carriers, views_in


def with_blanks_crossing(rules: Sequence[Rule], is_chosen: Callable[[Rule], bool]) -> list[Rule]:
    """Return the rules, with each mapping that passes `is_chosen` allowed to copy blank nodes.

    By default a mapping copies only IRIs and literals. A chosen mapping also copies blank nodes,
    both from the sources and those that mappings create. The exception is a mapping that could be
    triggered again by the nodes that it creates. It would never stop, so it copies only terms from
    the sources.
    """
    opened = [_guarded(rule, Guard.VISIBLE) if is_chosen(rule) else rule for rule in rules]
    through_views = [rule for view in views_in(rules) for rule in carriers(view)]
    endless = {rule for rule, _ in null_cycles([*opened, *through_views], Sort.MADE)}
    unnamed = unnamed_elements(rules)
    result = []
    for rule, open_rule in zip(rules, opened, strict=True):
        if open_rule in endless:
            result.append(_guarded(rule, Guard.STORED))
        elif is_chosen(rule):
            guarded = (guard for guard in rule.guards if is_frontier_guard(guard))
            idle = {guard for guard in guarded if not unnamed.reaches(guard.args[0], rule.atoms)}
            body = tuple(atom for atom in rule.body if atom not in idle)
            result.append(_guarded(replace(rule, body=body), Guard.VISIBLE))
        else:
            result.append(rule)
    return result


def _guarded(rule: Rule, guard: Guard) -> Rule:
    """Return a mapping's rule, changed to copy the terms that pass the test `guard`.

    By default, the rule's body tests that each copied variable is an IRI or a literal. `guard`
    replaces those tests.
    """
    body = (Atom(guard, atom.args) if is_frontier_guard(atom) else atom for atom in rule.body)
    return replace(rule, body=tuple(dict.fromkeys(body)))
