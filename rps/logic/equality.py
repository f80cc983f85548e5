"""Expresses owl:sameAs as ordinary rules, for evaluators that cannot merge equal terms.

An *alias* is one of the IRIs that owl:sameAs links.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from rps.logic.predicates import Guard, Helper, Twin
from rps.logic.rules import LINK, TRIPLE, Atom, Rule, as_triple, generic, triple_atom
from sparql.terms import SAME_AS, TYPE, Term, is_iri, is_variable

SAME = Helper("same")  # holds of two aliases of one entity


class AsWritten(Twin):
    """A predicate that has only original facts, and none of their copies for owl:sameAs aliases.

    If `p(a, b)` is copied to `p(a2, b)` for an alias a2, `AsWritten(p)` has only the first fact.
    """


def forward_rules(rules: Iterable[Rule], aliases: Mapping[Term, list[Term]]) -> Iterator[Rule]:
    """Yield rules that copy each fact about an entity to the entity's owl:sameAs aliases.

    For example, `p(a, c)` and `a owl:sameAs b` give `p(b, c)`. Every relation that occurs in
    `rules` is covered. `aliases` maps a class or property to its other IRIs.
    """
    yield Rule(_link(SAME_AS, "?x", "?y"), (_same("?x", "?y"),))
    yield Rule((_same("?x", "?y"),), (_same("?y", "?x"),))
    touched = (atom.relation for rule in rules for atom in (*rule.head, *rule.atoms))
    for atom in map(generic, dict.fromkeys([LINK, (SAME, 2), *touched])):
        for name in atom.args:
            yield Rule((atom, _same(name, "?y")), (atom.under({name: "?y"}),))
        yield from (Rule((other,), (atom,)) for other in _synonyms(atom, aliases))


def reaching_rules() -> Iterator[Rule]:
    """Yield rules that derive `SAME(x, y)` if a chain of owl:sameAs links connects x to y.

    Links count in both directions. The rules must be evaluated on demand, for a given x, because
    the base case `SAME(x, x)` has no body to bind x.
    """
    yield Rule((), (_same("?0", "?0"),))
    for ends in (("?y", "?1"), ("?1", "?y")):
        link, *nodes = _link(AsWritten(SAME_AS), *ends)
        left, reached = nodes if ends[0] == "?y" else nodes[::-1]
        yield Rule((_same("?0", "?y"), left, link, reached), (_same("?0", "?1"),))


def aliasing_rule(head: Atom, bound: Sequence[bool]) -> Rule:
    """Return a rule that extends the predicate of `head` to the owl:sameAs aliases of its facts.

    For `p(x, y)`, the rule is `p(x, y) :- SAME(x, a), p0(a, b), SAME(b, y)`, where p0 holds the
    original facts of p (`AsWritten`). `bound[i]` says whether argument i is known before the rule
    runs. The SAME atoms of known arguments come first, as for x here, and the others come last.
    """
    inner = Atom(AsWritten(head.predicate), tuple(f"{name}'" for name in head.args))
    places = list(zip(head.args, inner.args, bound, strict=True))
    before = [_same(name, other) for name, other, given in places if given]
    after = [_same(other, name) for name, other, given in places if not given]
    return Rule((*before, inner, *after), (head,))


def under_any_alias(atom: Atom) -> tuple[Atom, ...]:
    """Return a body that matches the atom with any owl:sameAs alias in place of each constant."""
    constants = (term for term in atom.args if not is_variable(term))
    names = {term: f"?alias{i}" for i, term in enumerate(constants)}
    return (*(_same(*pair) for pair in names.items()), atom.under(names))


def _same(one: Term, other: Term) -> Atom:
    return Atom(SAME, (one, other))


def _link(predicate: str, one: Term, other: Term) -> tuple[Atom, ...]:
    """Return a body that matches `predicate(one, other)` only if neither end is a literal."""
    return Atom(predicate, (one, other)), Atom(Guard.NODE, (one,)), Atom(Guard.NODE, (other,))


def _synonyms(atom: Atom, aliases: Mapping[Term, list[Term]]) -> list[Atom]:
    """Return copies of the atom with each owl:sameAs alias of its class or property."""
    triple = as_triple(atom)
    if triple is None or atom.predicate == TRIPLE:
        return []
    subject, verb, object = triple
    verbs = filter(is_iri, aliases.get(verb, [verb]))
    objects = aliases.get(object, [object]) if verb == TYPE else [object]
    others = (triple_atom(subject, verb, object) for verb in verbs for object in objects)
    return [other for other in others if other != atom]
