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
    """Yield the conditions that make a rule match nodes of a single world, the variable `?.world`.

    A world is one of many small data sets that are reasoned about together, in the same tables.
    Each variable in `subjects` must be a node of that world. Worlds share no IRIs, so each has a
    private copy of any IRI that rules name: `copies` maps such an IRI to the variable that gets its
    copy.
    """
    yield from (Atom(WITHIN, (name, _WORLD)) for name in subjects)
    yield from (Atom(COPY, (_WORLD, *pair)) for pair in copies.items())
