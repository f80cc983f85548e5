"""Finds the IRIs that a system has under both http and https, which RDF takes for two things.

The *twin* of an IRI is the same IRI under the other scheme.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress

from rps.engine import inventory
from rps.engine.inputs import ONTOLOGIES
from rps.errors import PeerError
from rps.integration.task import Task
from rps.logic.relevance import goal_for, relevant
from rps.logic.rules import ANY_TRIPLE, Relation, Rule, vocabulary
from rps.logic.views import read_atoms
from sparql.terms import Term, is_iri, twin

_MOST_NOTED = 3  # pairs that the note lists
_MOST_SEARCHED = 300  # terms that are looked up one by one; more take one statement
_MOST_PROBED = 20  # names that a live source is asked about
# schema.org is published under both schemes, so live sources are asked about its names.
_SCHEMA_ORG = ("<http://schema.org/", "<https://schema.org/")

ADVICE = "write one of the two everywhere, or link them with owl:sameAs or a mapping"


def missed_twins(
    task: Task, reads: Collection[Relation] = (ANY_TRIPLE,), constants: Collection[Term] = ()
) -> dict[Term, Term]:
    """Find IRIs that the task reads under http while the data uses https, or the other way round.

    Return a map from the IRI that is read to the variant that goes unmatched, such as
    `http://schema.org/name` to `https://schema.org/name`. `reads` has the query's classes and
    properties (by default, all), and `constants` has the other terms that it names.
    """
    memo, loaded = task.earlier.memo, task.loaded
    own = {*constants, *(name for name, _ in reads)}
    ruled, is_ruled_twice = memo.get(loaded, "twins in rules", None, lambda: _of_rules(task))
    if not (task.connections or is_ruled_twice or _may_have_twin(task, own, ruled)):
        return {}
    key = frozenset(reads), frozenset(constants)
    read, missed = memo.get(loaded, "twins", key, lambda: _in_loaded(task, reads, constants))
    return missed | dict(_in_live(task, read))


def twin_notes(missed: Mapping[Term, Term]) -> list[str]:
    """Return one note about the IRIs in `missed`, which occur under both http and https."""
    if not missed:
        return []
    (name, other), *rest = sorted(missed.items())
    more = f"; the same goes for {', '.join(name for name, _ in rest[:_MOST_NOTED])}" * bool(rest)
    more += f" and {len(rest) - _MOST_NOTED:,} more" * (len(rest) > _MOST_NOTED)
    return [f"{name} is read, but not {other}, which the system has too{more}; {ADVICE}"]


def _of_rules(task: Task) -> tuple[set[Term], bool]:
    """Return (the terms in the rules, whether one of them may occur under both http and https).

    The other variant of each IRI is looked for in the rules and in the loaded data.
    """
    ruled = vocabulary(task.theory.rules)
    return ruled, _may_have_twin(task, ruled, ruled)


def _may_have_twin(task: Task, terms: Iterable[Term], ruled: set[Term]) -> bool:
    """Return whether an http/https variant of one of `terms` may occur in the rules or loaded data.

    The variant of `http://a` is `https://a`, and vice versa. `ruled` has the terms of the rules.
    """
    twins = {other for other in map(twin, terms) if other}
    if not twins or not twins.isdisjoint(ruled):
        return bool(twins)
    if task.earlier.graphs and len(twins) <= _MOST_SEARCHED:  # which takes no SQL
        find = task.earlier.graphs[0].graph.dictionary.find
        return any(find(other) is not None for other in twins)
    return inventory.has_any(task.loaded.stored, twins)


def _in_loaded(
    task: Task, reads: Collection[Relation], constants: Collection[Term]
) -> tuple[set[Relation], dict[Term, Term]]:
    """Find IRIs that a query reads under http but the loaded data has under https, or vice versa.

    `reads` has the query's classes and properties, and `constants` its other terms. Return (the
    classes and properties that the query and its rules read, {IRI that is read: variant that is
    missed}).
    """
    stored, rules = task.loaded.stored, task.theory.rules
    read, named = _read_for(rules, reads)
    named |= {*constants}
    data = [number for number, one in enumerate(stored.inputs) if one.peer != ONTOLOGIES]
    held = set(inventory.relations(stored, data)) if data else set()
    written = {atom.relation for rule in rules for atom in rule.head}
    unread = [other for other in map(_twin_relation, read) if other and other not in read]
    found = {other[0] for other in unread if other in held}
    # The rules may be written for the twin, as those of an ontology under the other scheme are.
    derived = [other for other in unread if other in written and other not in held]
    unused = {
        relation for own in held - read for relation in (own, _twin_relation(own)) if relation
    }
    if derived and not unused.isdisjoint(_read_for(rules, derived)[0]):
        fed = (other for other in derived if unused & _read_for(rules, [other])[0])
        found.add(next(fed)[0])
    found |= inventory.at_an_end(stored, {t for t in map(twin, named) if t and t not in named})
    pairs = {twin(other) or "": other for other in found}
    linked = inventory.linked(stored, [*pairs, *found]) if pairs else set()
    return read, {name: other for name, other in pairs.items() if not {name, other} <= linked}


def _in_live(task: Task, read: set[Relation]) -> Iterator[tuple[Term, Term]]:
    """Yield the schema.org IRIs for which a live source uses https instead of http, or vice versa.

    `read` has the classes and properties that the query and its rules read. Each result is a pair
    (IRI in `read`, the source's variant). A variant that is itself in `read` is skipped.
    """
    twins = (_twin_relation(name) for name in sorted(read) if name[0].startswith(_SCHEMA_ORG))
    unread = [other for other in twins if other and other not in read]
    for connection in task.connections if unread else ():
        with suppress(PeerError):
            for (other, _), size in connection.estimate(unread[:_MOST_PROBED]).items():
                if size:
                    yield twin(other) or "", other


def _read_for(rules: list[Rule], goals: Collection[Relation]) -> tuple[set[Relation], set[Term]]:
    """Return the predicates and the constant IRIs on which the predicates `goals` depend.

    Both sets come from the bodies of the `rules` that help to derive `goals`. The first also
    includes `goals`. For example, `?x :bornIn :Paris` gives the predicate `:bornIn` and the
    constant `:Paris`.
    """
    atoms = [atom for rule in relevant(rules, goals) for atom in read_atoms(rule)]
    return {*goals, *map(goal_for, atoms)}, {t for atom in atoms for t in atom.args if is_iri(t)}


def _twin_relation(relation: Relation) -> Relation | None:
    other = twin(relation[0])
    return (other, relation[1]) if other else None
