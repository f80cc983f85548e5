"""Unifies terms, and compares and minimises conjunctive queries.

A *conjunctive query* is a SELECT DISTINCT over triple patterns, here a rule with one head atom.
Query A *contains* query B if, on any data, every answer of B is an answer of A. The test is to find
a *homomorphism*: a substitution for A's variables that turns A's head into B's head, and each body
atom of A into a body atom of B (Chandra and Merlin, 1977).
"""

from collections.abc import Iterable, Sequence

from rps.logic.rules import Atom, Rule, variables
from sparql.terms import Term, is_variable


def unify(pairs: Iterable[tuple[Term, Term]]) -> dict[Term, Term] | None:
    """Return the most general substitution that makes each pair equal, or None if there is none.

    If a pair has two variables, the left one is replaced by the right one.

    >>> unify([("?x", "?y"), ("?z", "<a:b>")])
    {'?x': '?y', '?z': '<a:b>'}
    """
    bound: dict[Term, Term] = {}

    def resolve(term: Term) -> Term:
        while term in bound:
            term = bound[term]
        return term

    for left, right in pairs:
        left, right = resolve(left), resolve(right)
        if left == right:
            continue
        if is_variable(left):
            bound[left] = right
        elif is_variable(right):
            bound[right] = left
        else:
            return None
    return {variable: resolve(variable) for variable in bound}


def match(
    pattern: Sequence[Term], target: Sequence[Term], binding: dict[Term, Term]
) -> dict[Term, Term] | None:
    """Extend `binding` so that it maps the terms of `pattern` to those of `target`, in order.

    For example, `(?x, :a)` and `(:b, :a)` give `{?x: :b}`. Return a new dict, or None if they do
    not match.
    """
    extended = dict(binding)
    for term, image in zip(pattern, target, strict=True):
        if (extended.setdefault(term, image) if is_variable(term) else term) != image:
            return None
    return extended


def contains(general: Rule, special: Rule) -> bool:
    """Return whether every answer of `special` is also an answer of `general`, on any data."""
    binding = match(general.head[0].args, special.head[0].args, {})
    return binding is not None and _maps(list(general.body), special.body, binding)


def minimise(query: Rule) -> Rule:
    """Return the query without its redundant atoms (its *core*); the answers stay the same."""
    body = list(dict.fromkeys(query.body))
    fixed = {variable: variable for variable in variables(query.head)}
    for atom in reversed(body.copy()):
        rest = [other for other in body if other != atom]
        if any(other.predicate == atom.predicate for other in rest) and _maps(body, rest, fixed):
            body = rest
    return Rule(tuple(body), query.head, query.origins)


class MinimalUnion:
    """A union of queries that drops each query whose answers another member always includes.

    Members are indexed by predicate, because a query A can include the answers of B only if B uses
    every predicate of A.
    """

    def __init__(self) -> None:
        self.members: dict[Rule, frozenset[str]] = {}
        self._holders: dict[str, dict[Rule, None]] = {}
        self._by_rarest: dict[str | None, dict[Rule, None]] = {}

    def add(self, query: Rule) -> bool:
        """Add the query unless a member always has all its answers; return whether it was added.

        Members that the new query makes redundant are removed.
        """
        own = frozenset(atom.predicate for atom in query.body)
        listed = (member for name in (None, *own) for member in self._by_rarest.get(name, ()))
        if any(self.members[member] <= own and contains(member, query) for member in listed):
            return False
        rarest = min(own, key=lambda name: len(self._holders.get(name, ())), default=None)
        for member in list(self.members if rarest is None else self._holders.get(rarest, ())):
            if own <= self.members[member] and contains(query, member):
                self._remove(member)
        self.members[query] = own
        self._by_rarest.setdefault(rarest, {})[query] = None
        for name in own:
            self._holders.setdefault(name, {})[query] = None
        return True

    def _remove(self, member: Rule) -> None:
        self._by_rarest.get(None, {}).pop(member, None)
        for name in self.members.pop(member):
            del self._holders[name][member]
            self._by_rarest.get(name, {}).pop(member, None)


def drop_subsumed(queries: Iterable[Rule]) -> list[Rule]:
    """Minimise each query, and drop any query whose answers another query always includes."""
    union = MinimalUnion()
    for query in queries:
        union.add(minimise(query))
    return list(union.members)


def _maps(atoms: list[Atom], target: Sequence[Atom], binding: dict[Term, Term]) -> bool:
    """Return whether some extension of `binding` turns each of the atoms into an atom of `target`.

    The search tries the atom with the fewest candidates first.
    """
    if not atoms:
        return True
    best: list[dict[Term, Term]] | None = None
    chosen = atoms[0]
    for atom in atoms:
        images = [
            extended
            for predicate, args in target
            if predicate == atom.predicate and len(args) == len(atom.args)
            if (extended := match(atom.args, args, binding)) is not None
        ]
        if best is None or len(images) < len(best):
            best, chosen = images, atom
            if len(images) <= 1:
                break
    rest = [atom for atom in atoms if atom is not chosen]
    return any(_maps(rest, target, extended) for extended in best or ())
