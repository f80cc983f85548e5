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
    """A set of rules, rewritten so that they need not invent nodes.

    For example, "every person has a parent" invents a parent. `saturate` replaces such a rule by
    rules for its consequences. `rules` is the new set, and `inexact` lists the rules that it could
    not fully handle, so that answers may be missing.
    """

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

    `goals` are the predicates that hold a query's answers. With `keep_mappings`, mappings that
    create blank nodes are kept as they are. Two rules may each invent, say, a mother for a person
    who can have only one. With `lazy`, the two mothers are merged only on request, by
    `Saturated.refined`.

    The result never gives a wrong answer. It gives every answer for any mix of:

    - guarded rules, in which one body atom has all the body's variables. These include the
      description logic ELHI, and rules with one body atom (linear TGDs);
    - functional properties and regular property chains;
    - rules whose head cannot receive an invented node, such as all mappings and the rules that
      derive `goals`.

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
    """The working state of `saturate`, which replaces the rules that invent nodes.

    It sorts rules into two lists. The `settled` rules go into the result unchanged. The `unguarded`
    rules may need rewriting first, to cover the matches that would have used an invented node.
    """

    saturation: Saturation
    merging: Merging
    chains: Chains
    goals: Collection[Relation]
    settled: list[Rule]  # the rules that go into the result unchanged
    unguarded: list[Rule] = field(default_factory=list)
    inexact: list[Rule] = field(default_factory=list)
    numbers: Iterator[int] = field(default_factory=count)

    def add(self, rule: Rule) -> None:
        """Give the rule to the reasoner (`saturation`) if possible, or else list it in `unguarded`.

        The reasoner takes two kinds of rule:

        - An "at most one" rule, such as that of a functional property.
        - A rule in which one body atom has all the variables. Such a rule must neither invent nodes
          nor derive a query's answers.

        The `unguarded` rules are rewritten later, by `saturated`.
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
        """Run the reasoner, and return the final rules, which need no invented nodes.

        An invented node is one that a rule only says exists, as in "every person has a parent". The
        result has the `settled` rules as they are, and the new rules that the reasoner derived. It
        also has the `unguarded` rules, rewritten to cover the matches that would have used an
        invented node.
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
        """Merge invented nodes that must be equal, and return the updated rules.

        For example, two rules may each say that a person has some mother, while a person can have
        only one. Each of `groups` names the conclusions of such rules, by their keys in
        `Saturation.rivals`. Return None if all these merges were already made.
        """
        self.saturation.budget = budget
        is_new = [self.merging.meet(group) for group in groups]
        return self.saturated() if any(is_new) else None


def _chains_apply(kept: Sequence[Rule], rules: Sequence[Rule], goals: Collection[Relation]) -> bool:
    """Return whether to use automata to follow property chains and paths through invented nodes.

    An invented node is one that a rule says exists, as in "every person has a parent". `rules` are
    the original rules. `kept` are the rules after `saturate` has replaced those that invent nodes.
    Return False in two cases:

    - Every chain or path rule in `kept` derives a query's answers (`goals`). `tree_witnesses`
      handles queries better.
    - The mappings that create blank nodes were replaced too, and a chain may reach such a node.
      Automata would not derive that node's edges, which paths and patterns like `?s ?p ?o` need.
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
    """Yield, for each of the node-inventing `rules`, a rule that only records where it applies.

    For example, "every person has some parent" becomes "every person is a `trigger`". The new
    predicate `trigger` stands for the conclusion "has some parent". Its arguments are the variables
    that the rule's body and conclusion share.

    Each distinct conclusion is registered with the reasoner `saturation` as a `Context`, which
    tracks what follows from it.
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
