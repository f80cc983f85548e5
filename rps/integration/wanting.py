"""Decides which classes and properties of tables and triples maps a query needs loaded."""

from collections.abc import Iterable, Sequence

from rps.engine.facts import StoredFacts
from rps.engine.inputs import Content
from rps.formats.axioms import STATING
from rps.integration.declared import Declared
from rps.logic.relevance import goal_for, relevant
from rps.logic.rules import LINK, Atom, Relation, Rule, is_rdf
from rps.logic.views import read_atoms, views_in
from rps.logic.wanted import ALL, Wanted
from sparql.terms import TYPE, Term


def can_narrow(declared: Declared) -> bool:
    """Return whether the system has inputs that can be loaded in part, and may leave some out.

    A live source or a correspondence of no stated kind may link any two terms, and every stored
    term is an owl:Thing.
    """
    theory = declared.theory
    has_parts = any(one.kind in (Content.TABLE, Content.MAPPED) for one in declared.inputs)
    return has_parts and not (declared.live or theory.untyped or theory.has_top)


def wanted_for(declared: Declared, reads: Iterable[Relation]) -> Wanted:
    """Return all that the answers and warnings of a query may rest on, given what it reads itself.

    That holds unless a link gives a class or property an alias, which `may_be_aliased` tests.
    """
    theory = declared.theory
    goals = [*reads, LINK, *STATING]
    rules = relevant(theory.rules, goals, counting=True)
    atoms = _atoms(rules)
    if theory.gaps:  # whether an unused axiom bears on the query depends on all the other axioms
        atoms += _atoms([*theory.rules, *theory.constraints, *theory.idle])
        atoms += [atom for gap in theory.gaps for atom in (*gap.body, *gap.options)]
        atoms += [atom for gap in theory.gaps for met in gap.met for atom in met]
    wanted = Wanted.of([*goals, *map(goal_for, atoms)])
    return wanted if _link_inputs(theory.rules, wanted) is not None else ALL


def may_be_aliased(declared: Declared, stored: StoredFacts) -> bool:
    """Return whether a link may give a wanted class or property an alias, which was not loaded.

    It can only if it stands as a subject or an object in a triple that links are made of.
    """
    wanted = stored.wanted
    if wanted.is_all:
        return False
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
    """Return the relations that links are made of; None if a link may get a term from elsewhere."""
    linking = relevant(rules, [LINK])
    atoms = _atoms(linking)
    inputs = Wanted.of([LINK, *map(goal_for, atoms)])
    names = {TYPE, *wanted.classes, *wanted.properties}
    has_name = any(not names.isdisjoint(atom.args) for atom in atoms)
    reads_others = any(not (is_rdf(atom.relation) or atom.is_helper) for atom in atoms)
    return None if inputs.is_all or has_name or reads_others or views_in(linking) else inputs


def _atoms(rules: Sequence[Rule]) -> list[Atom]:
    return [atom for rule in rules for atom in (*read_atoms(rule), *rule.head)]
