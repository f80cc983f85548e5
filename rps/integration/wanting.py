"""Decides which classes and properties a query needs loaded from tables and RML mappings."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from rps.engine import inventory
from rps.engine.facts import StoredFacts
from rps.engine.inputs import Content
from rps.formats.axioms import HIERARCHY, STATING
from rps.integration.declared import Declared
from rps.logic.goals import Goals
from rps.logic.predicates import Helper
from rps.logic.relevance import goal_for, relevant
from rps.logic.rules import ANY_TRIPLE, LINK, THING, Atom, Relation, Rule, Theory, generic, is_rdf
from rps.logic.top import with_top
from rps.logic.views import read_atoms, views_in
from rps.logic.wanted import ALL, Rest, Wanted
from sparql.terms import SAME_AS, TYPE, Term, twin

_READ = Atom(Helper("read"), ())


def can_narrow(declared: Declared) -> bool:
    """Return whether tables and RML mappings may be loaded in part, skipping unneeded triples.

    There must be at least one table or RML mapping. It must also be known before loading which
    classes and properties are equivalent. That rules out a source that is queried live, such as an
    endpoint. It also rules out an equivalence that does not say whether it relates classes,
    properties or instances.
    """
    theory = declared.theory
    has_parts = any(one.kind in (Content.TABLE, Content.MAPPED) for one in declared.inputs)
    return has_parts and not (declared.live or theory.untyped)


def wanted_for(declared: Declared, reads: Iterable[Relation]) -> Wanted:
    """Return the classes and properties whose triples must be loaded to answer a query.

    `reads` has the classes and properties in the query. The result adds those that the rules and
    the warnings need. It can be too small if owl:sameAs gives a class or property a second IRI, so
    call `partial_load_is_safe` after loading.
    """
    theory = declared.theory
    goals = [*reads, LINK, *STATING]
    reader = Rule(tuple(generic(goal) for goal in goals if goal == (THING, 1)), (_READ,))
    rules = with_top([*theory.rules, reader]) if theory.has_top else theory.rules
    atoms = _atoms(relevant(rules, goals, counting=True))
    if theory.gaps:  # whether an unused axiom bears on the query depends on all the other axioms
        atoms += _atoms([*theory.rules, *theory.constraints, *theory.idle])
        atoms += [atom for gap in theory.gaps for atom in (*gap.body, *gap.options)]
        atoms += [atom for gap in theory.gaps for met in gap.met for atom in met]
    relations = {*goals, *map(goal_for, atoms)}
    # A note tells if the data has a name under https that is asked for under http, or the reverse.
    twins = {(other, arity) for name, arity in relations if (other := twin(name))}
    wanted = Wanted.of(relations | twins)
    return wanted if _link_inputs(rules, wanted) is not None else ALL


def reads_hierarchy(theory: Theory, needs: Goals) -> bool:
    """Return whether a query or its rules read a hierarchy property, such as rdfs:subClassOf."""
    atoms = [*needs.atoms, *(atom for rule in needs.rules for atom in read_atoms(rule))]
    goals = [*map(goal_for, atoms), *needs.steps]
    read = {*goals, *map(goal_for, _atoms(relevant(theory.rules, [*goals, LINK], counting=True)))}
    return ANY_TRIPLE in read or any((name, 2) in read for name in HIERARCHY)


def wanted_for_output(declared: Declared, rest: Rest) -> Wanted:
    """Return the classes and properties that must be loaded to write out the whole graph.

    Triples that no rule reads or derives can go straight from their source to the output, in the
    format `rest` (N-Triples or N-Quads). If that shortcut may be unsafe, as when a rule derives
    owl:sameAs, return `ALL`.
    """
    rules = declared.theory.rules
    if not can_narrow(declared) or relevant(rules, [LINK]) or _transforms_link(declared):
        return ALL
    wanted = wanted_for(declared, [goal_for(atom) for rule in rules for atom in rule.head])
    return wanted if wanted.is_all else replace(wanted, rest=rest)


def partial_load_is_safe(declared: Declared, stored: StoredFacts) -> bool:
    """Return whether `stored`, which may hold only some classes and properties, is enough.

    If the remaining triples were skipped, it is enough unless owl:sameAs may give a loaded class or
    property a second IRI. If they go straight to the output instead, two things must hold: the data
    has no owl:sameAs, and no class or property occurs both in them and in `stored`.
    """
    if stored.wanted.is_all:
        return True
    if stored.wanted.rest is Rest.SKIPPED:
        return not _may_be_aliased(declared, stored)
    loaded = Wanted.of(inventory.named_relations(stored))
    return not loaded.has(LINK) and not any(one.holds.overlaps(loaded) for one in stored.spooled)


def _transforms_link(declared: Declared) -> bool:
    queries = (construct.query for own in declared.transforms.values() for construct in own)
    return any(verb == SAME_AS for query in queries for _, verb, _ in query.template)


def _may_be_aliased(declared: Declared, stored: StoredFacts) -> bool:
    """Return whether owl:sameAs may give one of the loaded classes or properties a second IRI.

    For example, if only :p was loaded and the data says `:p owl:sameAs :q`, the skipped triples of
    :q are needed too. The test looks for a loaded class or property in any triple that can lead to
    an owl:sameAs.
    """
    wanted = stored.wanted
    if (inputs := _link_inputs(declared.theory.rules, wanted)) is None:
        return True

    def among(column: str, terms: Iterable[Term]) -> str:
        listed = list(terms)
        ids = stored.ids(listed)
        return f"{column} IN ({', '.join(['-1', *(str(ids[term]) for term in listed)])})"

    names = {TYPE, *wanted.classes, *wanted.properties}
    in_pair = f"{among('c1', inputs.properties)} AND ({among('c0', names)} OR {among('c2', names)})"
    in_class = f"{among('c1', [TYPE])} AND {among('c2', inputs.classes)} AND {among('c0', names)}"
    return bool(
        stored.engine.rows(f"SELECT 1 FROM stored_triple WHERE {in_pair} OR {in_class} LIMIT 1")
    )


def _link_inputs(rules: Sequence[Rule], wanted: Wanted) -> Wanted | None:
    """Return the classes and properties whose triples can lead to an owl:sameAs under `rules`.

    The caller searches those triples to see if a class or property in `wanted` may get a second
    IRI. Return None if such a search is unreliable, as when a rule itself has one of the `wanted`
    IRIs as a subject or object.
    """
    linking = relevant(rules, [LINK])
    atoms = _atoms(linking)
    inputs = Wanted.of([LINK, *map(goal_for, atoms)])
    names = {TYPE, *wanted.classes, *wanted.properties}
    has_name = any(not names.isdisjoint(atom.args) for atom in atoms)
    reads_others = any(not (is_rdf(atom.relation) or atom.is_helper) for atom in atoms)
    return None if inputs.is_all or has_name or reads_others or views_in(linking) else inputs


def _atoms(rules: Sequence[Rule]) -> list[Atom]:
    return [atom for rule in rules for atom in (*read_atoms(rule), *rule.head)]
