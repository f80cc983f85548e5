"""Rewrites rules so that they can run on many small, separate data sets (*worlds*) at once.

Worlds share only literals. Each world has its own copy of every individual that the rules name.
"""

from collections.abc import Iterator

from rps.logic.guards import equated
from rps.logic.predicates import Helper
from rps.logic.rules import TRIPLE, Atom, Rule, variables
from sparql.terms import Term, is_iri, is_variable

WITHIN = Helper("within")  # within(term, world): the term belongs to the world
COPY = Helper("copy")  # copy(world, IRI, term): the term stands for the IRI in that world
_WORLD = "?.world"


def constants_of(rule: Rule) -> list[Term]:
    """Return the IRIs that the rule uses as arguments, such as `:Paris` in `?x :bornIn :Paris`.

    Built-in tests, and patterns with a variable predicate or class, are skipped.
    """
    atoms = (a for a in (*rule.body, *rule.head) if not a.is_guard and a.predicate != TRIPLE)
    return list(dict.fromkeys(term for atom in atoms for term in atom.args if is_iri(term)))


def in_one_world(rule: Rule) -> Rule:
    """Rewrite a rule so that it can run on many data sets at once without mixing their facts.

    Each data set is called a *world*, and has its own copy of every IRI that the rule uses as an
    argument. The new rule uses these copies, and records the world of each node that it creates. An
    atom without arguments gets the world as its argument. A rule that is already safe is returned
    unchanged.
    """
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
    """Yield rule conditions that keep a match within one of several separate data sets.

    All the variables in `subjects` must match nodes of that data set. Each data set has its own
    copy of an IRI: for each `{IRI: variable}` in `copies`, a condition binds the variable to that
    copy.
    """
    yield from (Atom(WITHIN, (name, _WORLD)) for name in subjects)
    yield from (Atom(COPY, (_WORLD, *pair)) for pair in copies.items())
