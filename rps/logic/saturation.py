"""Replaces existential rules by Datalog with the same consequences, but for their nulls."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from rps.logic.at_most import Only, at_most_one
from rps.logic.bridges import bridges
from rps.logic.budget import Budget
from rps.logic.chains import Chains, word_of
from rps.logic.contexts import Context, Saturation, is_guarded, null
from rps.logic.flow import made_nodes, unnamed_elements
from rps.logic.predicates import Helper
from rps.logic.rules import (
    Atom,
    Relation,
    Rule,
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
    chains = Chains(kept if _chains_apply(rules, doomed) else [], unnamed_elements(rules), budget)
    result, inexact, unguarded = [*chains.rules], list[Rule](), list[Rule]()
    for rule in _prepared(kept, goals, chains, inexact):
        if halves := at_most_one(rule, Only(f"only{len(result)}")):
            result += [rule, halves[0]]
            local: Sequence[Rule] = halves
        elif is_guarded(rule) and not rule.existentials and rule.head[0].relation not in goals:
            result.append(rule)
            local = (rule,)
        else:
            unguarded.append(rule)
            continue
        for own in local:
            saturation.add_rule(own)
    for rule in (*bridges(rules), *chains.local_rules()):
        saturation.add_rule(rule)
    saturation.run()
    for i, rule in enumerate(unguarded):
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
    result += chains.with_detours(saturation.derived)
    return Saturated(result, [*inexact, *saturation.merges_nulls], visible)


def _chains_apply(rules: Sequence[Rule], doomed: Sequence[Rule]) -> bool:
    """Paths and variable predicates see made nodes, so no automaton stands in for their edges."""
    if not any(rule.mapping for rule in doomed):
        return True
    made = made_nodes(rules)
    long = (rule for rule in rules if rule.body[1:] and word_of(rule))
    return not any(made.reaches(name, r.body) for r in long for name in variables(r.body))


def _prepared(
    rules: Sequence[Rule], goals: Collection[Relation], chains: Chains, inexact: list[Rule]
) -> list[Rule]:
    """With automata in the place of chains. A rule that none can serve also joins `inexact`."""
    result, long = [], set(chains.rules)
    for rule in (rule for rule in rules if rule not in long):
        answers = set(variables(rule.head)) if rule.head[0].relation in goals else set()
        rolled = chains.rolled_up(rule, answers)
        if rolled is None:
            inexact += [rule, *chains.behind(rule)]
        result.append(rolled or rule)
    return [*result, *dict.fromkeys(chains.helpers)]


def _open_contexts(rules: Sequence[Rule], saturation: Saturation) -> Iterator[Rule]:
    """Give each distinct head a context, and yield the rules that say when it is triggered."""
    contexts: dict[tuple[tuple[Atom, ...], bool], Context] = {}
    for rule in rules:
        names = {variable: f"?{i}" for i, variable in enumerate(rule.frontier)}
        frontier = tuple(names.values())
        names |= {variable: null(i) for i, variable in enumerate(rule.existentials)}
        head = tuple(atom.under(names) for atom in rule.head)
        if (head, rule.mapping) not in contexts:
            trigger = Atom(Helper(f"trigger{len(contexts)}"), frontier)
            context = Context(trigger, rule.mapping, rule.origins, head)
            contexts[head, rule.mapping] = context
            saturation.add_context(context)
        trigger = Atom(contexts[head, rule.mapping].trigger.predicate, tuple(rule.frontier))
        yield Rule(rule.body, (trigger,), rule.origins, rule.mapping)
