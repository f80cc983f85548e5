"""sameAs as ordinary rules, for an evaluator that does not merge groups as the chase does."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from rps.logic.predicates import Guard, Helper, Twin
from rps.logic.rules import LINK, TRIPLE, Atom, Rule, as_triple, generic, triple_atom
from sparql.terms import SAME_AS, TYPE, Term, is_iri, is_variable

SAME = Helper("same")  # holds of two spellings of one entity


class AsSpelled(Twin):
    """The facts before they are copied to other spellings."""


def forward_rules(rules: Iterable[Rule], spellings: Mapping[Term, list[Term]]) -> Iterator[Rule]:
    """Copy every fact that the rules touch to every spelling. `spellings` is for the predicates."""
    yield Rule(_link(SAME_AS, "?x", "?y"), (_same("?x", "?y"),))
    yield Rule((_same("?x", "?y"),), (_same("?y", "?x"),))
    touched = (atom.relation for rule in rules for atom in (*rule.head, *rule.atoms))
    for atom in map(generic, dict.fromkeys([LINK, (SAME, 2), *touched])):
        for name in atom.args:
            yield Rule((atom, _same(name, "?y")), (atom.under({name: "?y"}),))
        yield from (Rule((other,), (atom,)) for other in _synonyms(atom, spellings))


def reaching_rules() -> Iterator[Rule]:
    """Define SAME by walking the links outward from its first argument."""
    yield Rule((), (_same("?0", "?0"),))
    for ends in (("?y", "?1"), ("?1", "?y")):
        link, *nodes = _link(AsSpelled(SAME_AS), *ends)
        left, reached = nodes if ends[0] == "?y" else nodes[::-1]
        yield Rule((_same("?0", "?y"), left, link, reached), (_same("?0", "?1"),))


def respelling_rule(head: Atom, bound: Sequence[bool]) -> Rule:
    """Answer a call in every spelling: respell what is given, ask, and respell what was found."""
    inner = Atom(AsSpelled(head.predicate), tuple(f"{name}'" for name in head.args))
    places = list(zip(head.args, inner.args, bound, strict=True))
    before = [_same(name, other) for name, other, given in places if given]
    after = [_same(other, name) for name, other, given in places if not given]
    return Rule((*before, inner, *after), (head,))


def in_any_spelling(atom: Atom) -> tuple[Atom, ...]:
    """A body that matches the atom under every spelling of its constants."""
    constants = (term for term in atom.args if not is_variable(term))
    names = {term: f"?spelling{i}" for i, term in enumerate(constants)}
    return (*(_same(*pair) for pair in names.items()), atom.under(names))


def _same(one: Term, other: Term) -> Atom:
    return Atom(SAME, (one, other))


def _link(predicate: str, one: Term, other: Term) -> tuple[Atom, ...]:
    """A sameAs triple with a literal is no link."""
    return Atom(predicate, (one, other)), Atom(Guard.NODE, (one,)), Atom(Guard.NODE, (other,))


def _synonyms(atom: Atom, spellings: Mapping[Term, list[Term]]) -> list[Atom]:
    triple = as_triple(atom)
    if triple is None or atom.predicate == TRIPLE:
        return []
    subject, verb, object = triple
    verbs = filter(is_iri, spellings.get(verb, [verb]))
    objects = spellings.get(object, [object]) if verb == TYPE else [object]
    others = (triple_atom(subject, verb, object) for verb in verbs for object in objects)
    return [other for other in others if other != atom]
