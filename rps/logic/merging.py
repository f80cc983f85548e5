"""Merges the nodes that different rules invent, where an "at most one" rule makes them the same.

Say that one rule gives Ann some mother who is a Doctor, and another gives her some mother who is a
Pilot. If everyone has at most one mother, she is both a Doctor and a Pilot. The conclusions (heads)
of such rules are called *rivals*. The merged node gets its own `Context`: a record of the facts
that follow about it.

There are exponentially many sets of rivals. So *lazy* merging waits, and merges a set only once all
its rules are seen to apply to the same individual (Kazakov, 2009).
"""

from collections.abc import Iterable, Sequence
from functools import reduce

from rps.logic.contexts import Context, Saturation
from rps.logic.predicates import Helper
from rps.logic.rules import Atom, Rule, merged_origins


class Merging:
    """A reasoning step that merges invented nodes which an "at most one" rule makes equal.

    For example, two rules each conclude that x has some mother, and x can have only one. What
    either rule says about the mother then holds of the same node.

    With `lazy`, the caller calls `meet` when it sees such rules apply to the same individual in the
    data. Otherwise their nodes are merged in advance, in case that happens.
    """

    def __init__(self, saturation: Saturation, *, lazy: bool) -> None:
        self._saturation, self._lazy = saturation, lazy
        self._met: set[frozenset[str]] = set()  # the sets of rivals that have been merged
        self._seen: dict[Context, int] = {}  # each context's version when it last gave no new merge
        # The rules that trigger merged contexts. Each joins two atoms, so that all have one shape.
        self._joins: set[Rule] = set()
        self._merged: dict[frozenset[Context], Context] = {}
        self._members: dict[Context, frozenset[Context]] = {}
        # For each merged context, the kinds of the rivals that were merged into it.
        self._made_by: dict[Context, set[str]] = {}

    def run(self) -> None:
        """Derive facts and merge invented nodes in turns, until no merge and no rule is new."""
        saturation = self._saturation
        while True:
            saturation.run()
            size, known = len(self._met), len(saturation.derived)
            if not self._lazy:
                self._at_one_term([], list(saturation.rivals))
            for context in list(saturation.contexts) if saturation.rivals else ():
                if self._seen.get(context) != (version := context.version):
                    before = len(self._met)
                    self._within(context)
                    self._seen[context] = version if len(self._met) == before else -1
            if (size, known) == (len(self._met), len(saturation.derived)):
                return

    def meet(self, rivals: Iterable[str]) -> bool:
        """Merge the nodes that several rules invent for a property that can have only one value.

        For example, "has a mother who is a Doctor" and "has a mother who is Rich" describe one
        mother, who is both. `rivals` lists these rule conclusions by their keys in
        `Saturation.rivals`. The same "at most one" rule must cover them all. Return whether the
        merge is new.
        """
        saturation, names = self._saturation, self._strongest(rivals)
        if len(names) < 2 or frozenset(names) in self._met:
            return False
        self._met.add(frozenset(names))
        contexts = [saturation.rivals[name].context for name in names]
        origins = reduce(merged_origins, (context.origins for context in contexts))
        kind = saturation.rivals[names[0]].kind
        members = frozenset(one for part in contexts for one in self._members.get(part, [part]))
        if members not in self._merged:
            saturation.run()
            head = (atom for context in contexts for atom in context.head)
            visible = any(context.visible for context in contexts)
            self._merged[members] = saturation.open(head, 1, visible, origins, contexts)
        merged = self._merged[members]
        self._members[merged] = members
        self._made_by.setdefault(merged, set()).add(kind)
        body = Atom(names[0], merged.trigger.args)
        for i, name in enumerate(names[1:], 2):
            both = Atom(Helper(" and ".join(names[:i])), body.args) if names[i:] else merged.trigger
            if (rule := Rule((body, Atom(name, body.args)), (both,), origins)) not in self._joins:
                self._joins.add(rule)
                saturation.derive(rule)
            body = both
        saturation.budget.check(len(self._met) * (10 if self._lazy else 100))
        return True

    def _within(self, context: Context) -> None:
        """Enforce the "at most one" rules on the nodes that one rule's conclusion invents.

        `context` has the facts about those nodes. For example, if two axioms each give such a node
        a mother, and it can have only one, the two mothers are merged.
        """
        at: dict[str, tuple[list[str], list[str]]] = {}
        for name in (name for name, _ in context.facts if name in self._saturation.rivals):
            for fact, ways in context.facts[name, 1].items():
                at.setdefault(fact.args[0], ([], []))[frozenset() not in ways].append(name)
        for sure, doubtful in at.values():
            self._at_one_term(sure, doubtful)

    def _at_one_term(self, sure: Sequence[str], doubtful: Sequence[str]) -> None:
        """Merge the values that several rules invent for one individual that can have only one.

        For example, two rules each give the same person some mother. Both lists name the rules'
        conclusions by their keys in `Saturation.rivals`. Those in `sure` always hold of the
        individual, and are merged all at once. Those in `doubtful` hold only for some data, and are
        merged in pairs.
        """
        rivals = self._saturation.rivals
        kinds: dict[str, tuple[list[str], list[str]]] = {}
        for i, names in enumerate((sure, doubtful)):
            for name in names:
                kinds.setdefault(rivals[name].kind, ([], []))[i].append(name)
        for kind, (all_at_once, others) in kinds.items():
            if len(all_at_once) + len(others) < 2 or self.meet(all_at_once):
                continue
            single = [name for name in others if self._made_by.get(rivals[name].context) != {kind}]
            for name in (*self._strongest(all_at_once), *others):
                for other in single:
                    self.meet((name, other))

    def _strongest(self, names: Iterable[str]) -> list[str]:
        """Return the rule conclusions in `names`, without those that another of them implies.

        For example, "has a mother" is dropped in favour of "has a mother who is a Doctor". The
        names are keys of `Saturation.rivals`, and all must describe the same invented node.
        """
        rivals, kept = self._saturation.rivals, list[str]()
        for name in sorted(set(names)):
            own = rivals[name].context
            if not any(_implies(rivals[other].context, own) for other in kept):
                kept = [other for other in kept if not _implies(own, rivals[other].context)]
                kept.append(name)
        return kept


def _implies(context: Context, other: Context) -> bool:
    """Return whether the rule conclusion `context` makes the conclusion `other` redundant.

    Both invent a node. For example, "has a mother who is a Doctor" makes "has a mother" redundant.

    An axiom never makes a mapping redundant. A mapping invents a blank node that property paths can
    match, whereas an axiom only says that some node exists.
    """
    facts = context.facts
    return context.visible >= other.visible and all(
        atom in context.head or frozenset() in facts.get(atom.relation, {}).get(atom, ())
        for atom in other.head
    )
