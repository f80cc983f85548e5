"""Replaces existential rules by Datalog with the same consequences, but for their nulls."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from rps.logic.budget import Budget
from rps.logic.contexts import Context, Saturation, is_guarded, null
from rps.logic.predicates import Guard, Helper
from rps.logic.rules import (
    TRIPLE,
    Atom,
    Relation,
    Rule,
    as_triple,
    generic,
    single_headed,
    variables,
)
from rps.logic.splitting import split
from rps.logic.witnesses import tree_witnesses


@dataclass(frozen=True)
class Saturated:
    rules: list[Rule]
    # Unguarded rules that pass on or equate a null: through them, answers may be lost.
    inexact: list[Rule]
    on_mapping_nulls: set[Relation]  # the relations that hold of a null of a mapping


def saturate(
    rules: Sequence[Rule], goals: Collection[Relation], budget: Budget, *, keep_mappings: bool
) -> Saturated:
    """Eliminate the existential rules; with `keep_mappings`, not those of mappings.

    Always sound. Complete for guarded rules, which include ELHI and linear TGDs, together with any
    rule whose head cannot receive a null, which includes every mapping and the rules that define
    `goals`.
    """
    doomed = [rule for rule in rules if rule.existentials and not (keep_mappings and rule.mapping)]
    if not doomed:
        return Saturated(list(single_headed(rules)), [], set())
    saturation = Saturation(budget)
    eliminated = set(doomed)
    kept = [
        *single_headed(rule for rule in rules if rule not in eliminated),
        *_open_contexts(doomed, saturation),
    ]
    local = [
        rule
        for rule in kept
        if is_guarded(rule) and not rule.existentials and rule.head[0].relation not in goals
    ]
    for rule in (*local, *bridges(rules)):
        saturation.add_rule(rule)
    saturation.run()
    result, inexact, handled = list(local), [], set(local)
    for i, rule in enumerate(rule for rule in kept if rule not in handled):
        passed_on = set(variables(rule.head))
        answers = passed_on if rule.head[0].relation in goals else set()
        witnesses = tree_witnesses(rule, answers, Helper(f"witness{i}"), saturation, budget)
        if any(witness.interior & passed_on for witness in witnesses):
            inexact.append(rule)
        usable = [witness for witness in witnesses if not witness.interior & passed_on]
        result += split(rule, usable, Helper(f"part{i}"), budget) if usable else [rule]
    visible = {
        relation
        for relation, contexts in saturation.holders.items()
        if any(c.visible for c in contexts)
    }
    return Saturated([*result, *saturation.derived], [*inexact, *saturation.merges_nulls], visible)


def bridges(rules: Sequence[Rule]) -> Iterator[Rule]:
    """Rules that keep `TRIPLE` atoms in step with the others, in the directions needed."""
    read = dict.fromkeys(atom.relation for rule in rules for atom in rule.atoms)
    written = dict.fromkeys(atom.relation for rule in rules for atom in rule.head)
    for relations, needed, upward in ((written, read, True), (read, written, False)):
        if (TRIPLE, 3) not in needed:
            continue
        for atom in map(generic, relations):
            if atom.predicate != TRIPLE and (triple := as_triple(atom)):
                guards = [Atom(Guard.VISIBLE, (term,)) for term in atom.args]
                whole = Atom(TRIPLE, triple)
                yield Rule((atom, *guards), (whole,)) if upward else Rule((whole,), (atom,))


def _open_contexts(rules: Sequence[Rule], saturation: Saturation) -> Iterator[Rule]:
    """Give each distinct head a context, and yield the rules that say when it is triggered."""
    contexts: dict[tuple[tuple[Atom, ...], bool], Context] = {}
    for rule in rules:
        names = {variable: f"?{i}" for i, variable in enumerate(rule.frontier)}
        frontier = tuple(names.values())
        names |= {variable: null(i) for i, variable in enumerate(rule.existentials)}
        head = tuple(atom.under(names) for atom in rule.head)
        if (head, rule.mapping) not in contexts:
            context = Context(
                Atom(Helper(f"trigger{len(contexts)}"), frontier), rule.mapping, rule.origins
            )
            contexts[head, rule.mapping] = context
            saturation.add_context(context, head)
        trigger = Atom(contexts[head, rule.mapping].trigger.predicate, tuple(rule.frontier))
        yield Rule(rule.body, (trigger,), rule.origins, rule.mapping)
