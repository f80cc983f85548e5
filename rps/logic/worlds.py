"""Runs a program on many small worlds at once, so that none sees another."""

from collections.abc import Iterator

from rps.logic.guards import equated
from rps.logic.predicates import Helper
from rps.logic.rules import TRIPLE, Atom, Rule, variables
from sparql.terms import Term, is_iri, is_variable

WITHIN = Helper("within")  # a term, and its world
COPY = Helper("copy")  # a world, an IRI of the rules, and the term that stands for it there
_WORLD = "?.world"


def constants_of(rule: Rule) -> list[Term]:
    atoms = (a for a in (*rule.body, *rule.head) if not a.is_guard and a.predicate != TRIPLE)
    return list(dict.fromkeys(term for atom in atoms for term in atom.args if is_iri(term)))


def in_one_world(rule: Rule) -> Rule:
    """Worlds share only literals. An atom with no argument gets its world as one."""
    names = {term: f"?.copy{i}" for i, term in enumerate(constants_of(rule))}
    atoms = [*rule.atoms, *rule.head]
    subjects = dict.fromkeys(a.args[0] for a in rule.atoms if a.args and is_variable(a.args[0]))
    is_star = len(subjects) == 1 or any(len(variables([a])) == len(variables(atoms)) for a in atoms)
    is_local = is_star and all(a.args for a in atoms) and not (equated(rule) and len(subjects) > 1)
    if is_local and not names and not rule.existentials:
        return rule

    def placed(atom: Atom) -> Atom:
        return atom.under(names) if atom.args else Atom(atom.predicate, (_WORLD,))

    body = [*map(placed, rule.body), *_whereabouts(subjects, names)]
    head = [*map(placed, rule.head), *(Atom(WITHIN, (z, _WORLD)) for z in rule.existentials)]
    if _WORLD not in variables(body):
        body.append(Atom(WITHIN, ("?.any", _WORLD)))
    return Rule(tuple(body), tuple(head), rule.origins)


def _whereabouts(subjects: dict[Term, None], copies: dict[Term, Term]) -> Iterator[Atom]:
    yield from (Atom(WITHIN, (name, _WORLD)) for name in subjects)
    yield from (Atom(COPY, (_WORLD, *pair)) for pair in copies.items())
