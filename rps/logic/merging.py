"""Merges the nodes that different rules invent, where an "at most one" rule makes them the same.

Say that one head gives a term a mother who is a Doctor, and another head gives it a mother who is a
Pilot. If `mother` is functional, one invented node is both. That node gets a `Context` of its own,
which holds what follows from the two heads together. Contexts that can merge in this way are
*rivals*.

There are exponentially many sets of rivals. So *lazy* merging waits, and merges a set only once all
its rivals are seen to apply to the same term (Kazakov, 2009).
"""

from collections.abc import Iterable, Sequence
from functools import reduce

from rps.logic.contexts import Context, Saturation
from rps.logic.predicates import Helper
from rps.logic.rules import Atom, Rule, merged_origins


class Merging:
    """A reasoning step that merges invented nodes which an "at most one" rule makes equal.

    For example, two rule heads each say that x has some mother, and x can have only one. Such heads
    are `Rival`s. Each set of rivals gets one `Context` for their joint consequences.

    Without `lazy`, rivals are merged in advance, in case they apply to the same term in the data.
    With `lazy`, the caller reports the rivals that really do, by calling `meet`.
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
        """Merge the nodes that several rule heads invent for one single-valued property.

        For example, "has a mother who is a Doctor" and "has a mother who is Rich" describe one
        mother, who is both. `rivals` names the heads, by keys of `Saturation.rivals`. They must all
        fall under the same "at most one" rule. Return whether this merge is new.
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
        """Merge duplicate values of the nodes that one rule head (`context`) invents.

        For example, if two axioms each give such a node a mother, and it can have only one, the two
        mothers are merged.
        """
        at: dict[str, tuple[list[str], list[str]]] = {}
        for name in (name for name, _ in context.facts if name in self._saturation.rivals):
            for fact, ways in context.facts[name, 1].items():
                at.setdefault(fact.args[0], ([], []))[frozenset() not in ways].append(name)
        for sure, doubtful in at.values():
            self._at_one_term(sure, doubtful)

    def _at_one_term(self, sure: Sequence[str], doubtful: Sequence[str]) -> None:
        """Merge the values that several rule heads invent for one term, if it can have only one.

        The heads are given as keys of `Saturation.rivals`. Those in `sure` always apply, and are
        merged all at once. Those in `doubtful` may or may not apply, so they are merged in pairs.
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
        """Return `names` without the redundant ones.

        Each name is a key of `Saturation.rivals`, and stands for a rule head. All these heads
        invent the same unique value. A head is redundant if another implies it, as "has a mother
        who is a Doctor" implies "has a mother".
        """
        rivals, kept = self._saturation.rivals, list[str]()
        for name in sorted(set(names)):
            own = rivals[name].context
            if not any(_implies(rivals[other].context, own) for other in kept):
                kept = [other for other in kept if not _implies(own, rivals[other].context)]
                kept.append(name)
        return kept


def _implies(context: Context, other: Context) -> bool:
    """Return whether the rule head `context` makes the rule head `other` redundant.

    Both heads invent a node. For example, "has a mother who is a Doctor" implies "has a mother". An
    axiom's head never replaces a mapping's head, since paths can match the blank node that a
    mapping makes, but not the unnamed element that an axiom implies.
    """
    facts = context.facts
    return context.visible >= other.visible and all(
        atom in context.head or frozenset() in facts.get(atom.relation, {}).get(atom, ())
        for atom in other.head
    )
