"""Unification, and the containment, equivalence and minimisation of conjunctive queries.

A query is a rule with one head atom. Containment is tested by homomorphism (Chandra and Merlin,
1977).
"""

from collections.abc import Iterable, Sequence
from functools import partial

from rps.logic.rules import Atom, Rule, variables
from sparql.terms import Term, is_variable


def unify(pairs: Iterable[tuple[Term, Term]]) -> dict[Term, Term] | None:
    """The most general unifier. Of two variables, the one on the right remains."""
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
    """Extend the binding so that it takes `pattern` to `target`."""
    extended = dict(binding)
    for term, image in zip(pattern, target, strict=True):
        if (extended.setdefault(term, image) if is_variable(term) else term) != image:
            return None
    return extended


def contains(general: Rule, special: Rule) -> bool:
    """Whether every answer of `special` is one of `general`, on any data."""
    binding = match(general.head[0].args, special.head[0].args, {})
    return binding is not None and _maps(list(general.body), special.body, binding)


def equivalent(one: Rule, other: Rule) -> bool:
    return contains(one, other) and contains(other, one)


def minimise(query: Rule) -> Rule:
    """The core: an equivalent query with the fewest atoms."""
    body = list(dict.fromkeys(query.body))
    fixed = {variable: variable for variable in variables(query.head)}
    for atom in reversed(body.copy()):
        rest = [other for other in body if other != atom]
        if any(other.predicate == atom.predicate for other in rest) and _maps(body, rest, fixed):
            body = rest
    return Rule(tuple(body), query.head, query.origins)


class MinimalUnion:
    """A union of queries in which none contains another."""

    def __init__(self) -> None:
        self._bits: dict[str, int] = {}
        self.members: dict[Rule, int] = {}  # each with the set of its predicates, as bits

    def add(self, query: Rule) -> bool:
        """Take the query in, unless a member contains it."""
        mask = 0
        for atom in query.body:
            mask |= self._bits.setdefault(atom.predicate, 1 << len(self._bits))
        lacking = ~mask
        smaller = (member for member, bits in self.members.items() if not bits & lacking)
        if any(contains(member, query) for member in smaller):
            return False
        larger = [member for member, bits in self.members.items() if bits & mask == mask]
        for member in filter(partial(contains, query), larger):
            del self.members[member]
        self.members[query] = mask
        return True


def drop_subsumed(queries: Iterable[Rule]) -> list[Rule]:
    """Remove each query that another one contains; the answers stay the same."""
    union = MinimalUnion()
    for query in queries:
        union.add(minimise(query))
    return list(union.members)


def _maps(atoms: list[Atom], target: Sequence[Atom], binding: dict[Term, Term]) -> bool:
    """Backtracking search that takes the atom with the fewest images first."""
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
