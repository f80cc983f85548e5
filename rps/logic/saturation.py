"""Replaces rules that invent nodes by rules that invent none.

The new rules derive the same facts about the terms in the data, except that answers may be lost
through the rules listed in `Saturated.inexact`.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count

from rps.logic.at_most import Only, at_most_one
from rps.logic.bridges import bridges
from rps.logic.budget import Budget
from rps.logic.chains import Chains, is_walk, word_of
from rps.logic.contexts import Context, Saturation, is_guarded, null
from rps.logic.flow import made_nodes, unnamed_elements
from rps.logic.merging import Merging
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
    """The result of `saturate`: rules that replace those which invent nodes, and what they miss."""

    rules: list[Rule]
    # The rules through which answers may be lost: they pass a null to their head, or merge a null,
    # in a way that saturation cannot follow.
    inexact: list[Rule]
    on_mapping_nulls: set[Relation]  # the relations that can hold of a made node
    # The helper and the kind of each `Rival`. After a lazy saturation, the rules are incomplete
    # where several helpers of one kind hold of the same term. Pass such groups of helpers to
    # `refined`, which returns rules that cover them, or None if these rules already do.
    rivals: Sequence[tuple[str, str]] = ()
    refined: Callable[[Iterable[Sequence[str]], Budget], "Saturated | None"] = lambda *_: None


def saturate(
    rules: Sequence[Rule],
    goals: Collection[Relation],
    budget: Budget,
    *,
    keep_mappings: bool,
    lazy: bool = False,
) -> Saturated:
    """Replace rules that invent nodes by rules that derive the same facts about the data's terms.

    For example, "every person has a parent" invents a parent. Together with "whoever has a parent
    is a child", it gives "every person is a child", which invents nothing.

    `goals` are the relations whose facts are answers. With `keep_mappings`, mappings that create
    blank nodes stay. With `lazy`, two values that rules invent for one stored term are merged under
    an "at most one" rule only when the caller asks, through `Saturated.refined`.

    The result never gives a wrong answer. It gives every answer for guarded rules (one body atom
    has all the body's variables), which include the description logic ELHI and rules with one body
    atom (linear TGDs). That still holds together with functional properties, regular property
    chains, and any rule whose head cannot receive an invented node. Every mapping, and each rule
    that defines a goal, is of that last kind.

    In Dimartino's terms, the result derives the named part of the canonical model, and so *complete
    data* (Definitions 4.2, 4.3, 5.3 and 5.4).
    """
    doomed = [rule for rule in rules if rule.existentials and not (keep_mappings and rule.mapping)]
    if not doomed:
        return Saturated(list(single_headed(rules)), [], set())
    saturation, eliminated = Saturation(budget), set(doomed)
    kept = [
        *single_headed(rule for rule in rules if rule not in eliminated),
        *_open_contexts(doomed, saturation),
    ]
    chains = Chains(
        kept if _chains_apply(kept, rules, goals) else [], unnamed_elements(rules), budget
    )
    program = _Program(
        saturation, Merging(saturation, lazy=lazy), chains, goals, list(chains.rules)
    )
    for rule in _prepared(kept, goals, chains, program.inexact):
        program.add(rule)
    heads = [atom for context in saturation.contexts for atom in context.head]
    for rule in (*bridges(rules), *chains.local_rules(heads)):
        saturation.add_rule(rule)
    return program.saturated()


@dataclass
class _Program:
    """The rules that `saturate` does not eliminate, grouped by how it must process them."""

    saturation: Saturation
    merging: Merging
    chains: Chains
    goals: Collection[Relation]
    settled: list[Rule]  # the rules that go into the result unchanged
    unguarded: list[Rule] = field(default_factory=list)
    inexact: list[Rule] = field(default_factory=list)
    numbers: Iterator[int] = field(default_factory=count)

    def add(self, rule: Rule) -> None:
        """Pass the rule to `saturation` if it can handle the rule, or else add it to `unguarded`.

        `saturation` handles "at most one" rules. It also handles a guarded rule (one body atom has
        all the variables), unless the rule invents nodes or derives a query's answers. `saturated`
        later rewrites each `unguarded` rule whose body can partly match invented nodes.
        """
        if halves := at_most_one(rule, Only(f"only{len(self.settled)}")):
            self.settled += [rule, halves[0]]
            for half in halves:
                self.saturation.add_rule(half)
        elif is_guarded(rule) and not rule.existentials and rule.head[0].relation not in self.goals:
            self.settled.append(rule)
            self.saturation.add_rule(rule)
        else:
            self.unguarded.append(rule)

    def saturated(self) -> Saturated:
        """Return rules that derive facts about the data's terms without the help of invented nodes.

        The result has the `settled` rules unchanged, the rules that `saturation` has derived, and
        the `unguarded` rules, rewritten wherever their bodies could match invented nodes.
        """
        saturation, budget = self.saturation, self.saturation.budget
        self.merging.run()
        result, inexact = list(self.settled), list(self.inexact)
        for rule, i in zip(self.unguarded, self.numbers, strict=False):
            passed_on = set(variables(rule.head))
            answers = passed_on if rule.head[0].relation in self.goals else set()
            witnesses = tree_witnesses(rule, answers, Helper(f"witness{i}"), saturation, budget)
            if any(witness.interior & passed_on for witness in witnesses):
                inexact.append(rule)
            usable = [witness for witness in witnesses if not witness.interior & passed_on]
            result += split(rule, usable, Helper(f"part{i}"), budget) if usable else [rule]
        holders = saturation.holders.items()
        return Saturated(
            [*result, *self.chains.named_rules(saturation.derived)],
            [*inexact, *saturation.merges_nulls],
            {relation for relation, contexts in holders if any(c.visible for c in contexts)},
            [(name, rival.kind) for name, rival in saturation.rivals.items()],
            self._refined,
        )

    def _refined(self, groups: Iterable[Sequence[str]], budget: Budget) -> Saturated | None:
        """Merge invented nodes that must be equal, and return the rules that then result.

        Return None if no merge is new. Each of `groups` names rule heads (keys of
        `Saturation.rivals`) that invent the same node, such as a person's only mother.
        """
        self.saturation.budget = budget
        is_new = [self.merging.meet(group) for group in groups]
        return self.saturated() if any(is_new) else None


def _chains_apply(kept: Sequence[Rule], rules: Sequence[Rule], goals: Collection[Relation]) -> bool:
    """Return whether to use automata to follow property chains and paths through invented nodes.

    `rules` are the original rules, and `kept` is what remains once `saturate` has replaced those
    that invent nodes. The answer is no in two cases:

    - All chain and path rules in `kept` derive a query's answers (`goals`). `tree_witnesses`
      handles queries better.
    - A chain may reach a blank node that a mapping creates, but no rule in `kept` creates such
      nodes. That node's edges must really be derived, so that paths and variable predicates can
      match them.
    """
    long = [rule for rule in kept if is_walk(rule) or (rule.body[1:] and word_of(rule))]
    if all(rule.head[0].relation in goals for rule in long):
        return False
    if any(rule.makes_nodes for rule in kept) or not any(rule.makes_nodes for rule in rules):
        return True
    made = made_nodes(rules)
    return not any(made.reaches(name, r.body) for r in long for name in variables(r.body))


def _prepared(
    rules: Sequence[Rule], goals: Collection[Relation], chains: Chains, inexact: list[Rule]
) -> list[Rule]:
    """Rewrite rules to follow transitive properties and property chains one edge at a time.

    The rules that define the chains are left out, and helper rules are added. A rule that cannot be
    rewritten stays as it is, and may lose answers. It is appended to `inexact`, with the chain
    rules that it depends on.
    """
    result, long = [], set(chains.rules)
    for rule in (rule for rule in rules if rule not in long):
        answers = set(variables(rule.head)) if rule.head[0].relation in goals else set()
        rolled = chains.rolled_up(rule, answers)
        if rolled is None:
            inexact += [rule, *chains.behind(rule)]
        result.append(rolled or rule)
    return [*result, *dict.fromkeys(chains.helpers)]


def _open_contexts(rules: Sequence[Rule], saturation: Saturation) -> Iterator[Rule]:
    """Register the heads of `rules`, which invent nodes, and yield a replacement for each rule.

    `saturation` gets one `Context` for each distinct head, to track what follows from that head.
    `Person(x) → parent(x, y)` is replaced by `Person(x) → trigger(x)`. The helper `trigger` stands
    for the head, and its arguments are the variables that the body shares with the head.
    """
    contexts: dict[tuple[tuple[Atom, ...], bool], Context] = {}
    for rule in rules:
        names = {variable: f"?{i}" for i, variable in enumerate(rule.frontier)}
        names |= {variable: null(i) for i, variable in enumerate(rule.existentials)}
        head = tuple(atom.under(names) for atom in rule.head)
        if (key := (head, rule.mapping)) not in contexts:
            contexts[key] = saturation.open(head, len(rule.frontier), rule.mapping, rule.origins)
        trigger = Atom(contexts[key].trigger.predicate, tuple(rule.frontier))
        yield Rule(rule.body, (trigger,), rule.origins, rule.mapping)
