"""Where two heads each give a term its only neighbour of a kind, their nulls are one.

That null gets a context of its own, for both heads together. There are exponentially many sets of
heads, so a lazy merging takes only those that it sees fire for one term (Kazakov, 2009).
"""

from collections.abc import Iterable, Sequence
from functools import reduce

from rps.logic.contexts import Context, Saturation
from rps.logic.predicates import Helper
from rps.logic.rules import Atom, Rule, merged_origins


class Merging:
    """Opens a context for each set of heads whose nulls are one.

    With `lazy`, the caller says which heads fire together in the data.
    """

    def __init__(self, saturation: Saturation, *, lazy: bool) -> None:
        self._saturation, self._lazy = saturation, lazy
        self._met: set[frozenset[str]] = set()
        self._seen: dict[Context, int] = {}  # the version in which nothing new met
        self._joins: set[Rule] = set()  # two at a time, so that all have one shape
        self._merged: dict[frozenset[Context], Context] = {}
        self._members: dict[Context, frozenset[Context]] = {}
        self._made_by: dict[Context, set[str]] = {}  # the kinds of neighbour that led to each

    def run(self) -> None:
        """Saturate, and merge until no new heads meet."""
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
        """Merge the heads of these rivals, which are of one kind. Returns whether that is new."""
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
        at: dict[str, tuple[list[str], list[str]]] = {}
        for name in (name for name, _ in context.facts if name in self._saturation.rivals):
            for fact, ways in context.facts[name, 1].items():
                at.setdefault(fact.args[0], ([], []))[frozenset() not in ways].append(name)
        for sure, doubtful in at.values():
            self._at_one_term(sure, doubtful)

    def _at_one_term(self, sure: Sequence[str], doubtful: Sequence[str]) -> None:
        """Merge the rivals that hold of one term: the sure ones at once, the others one by one."""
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
        """Return the rivals whose heads do not follow from the head of another."""
        rivals, kept = self._saturation.rivals, list[str]()
        for name in sorted(set(names)):
            own = rivals[name].context
            if not any(_implies(rivals[other].context, own) for other in kept):
                kept = [other for other in kept if not _implies(own, rivals[other].context)]
                kept.append(name)
        return kept


def _implies(context: Context, other: Context) -> bool:
    facts = context.facts
    return context.visible >= other.visible and all(
        atom in context.head or frozenset() in facts.get(atom.relation, {}).get(atom, ())
        for atom in other.head
    )
