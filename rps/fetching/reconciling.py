"""Lets literals join across sources even if an endpoint changes how they are written.

Say a file has 2.50, and an endpoint returns the same number as 2.5. If the join starts from the
file, the endpoint is asked for 2.50, and `Respellings` matches the reply to it. This module handles
joins that start from the endpoint: on seeing 2.5, it asks the endpoint whether it has 2.50.
"""

from collections.abc import Collection, Hashable, Sequence
from itertools import permutations
from typing import NamedTuple, TypeAlias

from rps.fetching.fetcher import Fetcher
from rps.fetching.session import Session, TriplePattern, relation_of
from rps.logic.rules import Atom, Rule, as_triple
from rps.logic.views import views_in
from rps.sources.literals import is_fraction, is_stable
from rps.sources.source import COUNT_LIMIT
from sparql.datatypes import is_typed
from sparql.terms import Term, is_blank, is_variable

Predicates: TypeAlias = Sequence[Term | None]  # None stands for every property

_ANY_PROPERTY = "?p"


class Meeting(NamedTuple):
    """A group of properties whose values may be compared with each other or with constants.

    For example, `?a :price ?v . ?b :cost ?v` puts :price and :cost in one group. So do rules that
    copy the values of both into the same argument of a predicate.
    """

    predicates: Predicates
    constants: set[Term]  # only typed literals
    is_join: bool  # a rule compares the terms at two of the group's positions


class _Use(NamedTuple):
    """A variable or constant, with the number (`scope`) of the rule or query that it occurs in."""

    scope: int
    term: Term


def reconcile(rules: Sequence[Rule], apart: Sequence[Rule], fetcher: Fetcher) -> bool:
    """Make equal literals join even if a live source writes them differently (2.5 for 2.50).

    Find the literals that the rules compare with each source's values, and ask the source whether
    it has them. The lexical forms in rules and files are preferred, since the user wrote them.
    Return whether the fetched triples may have changed.

    `apart` has more rules to inspect: the query's patterns, each written as a rule. A variable that
    occurs in two of these patterns counts as a join.
    """
    if not any(session.respellings.returned for session in fetcher.sessions):
        return False
    has_changed = False
    for predicates, constants, is_join in _meetings(rules, apart):
        holders = [s for s in fetcher.sessions if any(_size(s, p) for p in predicates)]
        if not any(session.respellings.returned for session in holders):
            continue
        written = constants | fetcher.local_literals(predicates) if is_join else constants
        for session in holders:
            if is_join and any(map(is_fraction, _objects(session, predicates))):
                has_changed |= _fetch_small(predicates, session, fetcher)
            has_changed |= _ask_about(written, predicates, session, fetcher)
        for session, other in permutations(holders if is_join else (), 2):
            forms = _objects(other, predicates)
            if not all(map(is_stable, forms)):
                has_changed |= _fetch_small(predicates, session, fetcher)
                _warn_of_large(predicates, session, other, fetcher)
            has_changed |= _ask_about(forms, predicates, session, fetcher, unless=written)
            has_changed |= _copy_form_changes(session, other, predicates, fetcher)
    return has_changed


def _ask_about(
    forms: set[Term],
    predicates: Predicates,
    session: Session,
    fetcher: Fetcher,
    unless: Collection[Term] = (),
) -> bool:
    """Ask a source about the literals in `forms` that it may have returned in another form.

    Say `forms` has 2.50, and the source has returned 2.5 as an object of one of the `predicates`.
    Then ask it for the same triple with 2.50. Skip that request if 2.5 is already known to stand
    for a literal in `unless`. Return whether a request was sent.
    """
    respellings, doubtful = session.respellings, set()
    patterns: dict[TriplePattern, None] = {}
    for form in sorted(forms):
        for own in respellings.lookalikes(form):
            witness = next((t for p in predicates for t in session.matching((None, p, own))), None)
            if witness and not any(known in unless for known in respellings.asked(own)):
                subject, predicate, _ = witness
                patterns[None if is_blank(subject) else subject, predicate, form] = None
                doubtful.add(own)
    # Where the store's form is written too, it must go on matching.
    respellings.written |= (doubtful & forms) | fetcher.local_objects(predicates, doubtful)
    return fetcher.fetch_remote(list(patterns), only=session)


def _fetch_small(predicates: Predicates, session: Session, fetcher: Fetcher) -> bool:
    """Fetch in full each of the `predicates` that has few triples at the source `session`.

    This is safer than looking up literals one by one, which can miss matches. An endpoint that
    stores 2.50 may find nothing for 2.5, or may not find a number that it rounded in its own reply.
    Return whether a request was sent.
    """
    small = [(None, p, None) for p in predicates if 0 < _size(session, p) < COUNT_LIMIT]
    return fetcher.fetch_remote(small, only=session)


def _warn_of_large(
    predicates: Predicates, session: Session, other: Session, fetcher: Fetcher
) -> None:
    """Warn that a join on numbers or times may miss rows if two sources write them differently.

    The warning is given for each of the `predicates` that is too large to fetch in full from
    `session`.
    """
    for predicate in predicates:
        if _size(session, predicate) >= COUNT_LIMIT and not session.has_all(predicate):
            fetcher.warn(
                f"peers '{other.connection.name}' and '{session.connection.name}' are joined on"
                f" numbers or times of {predicate or 'any property'}, and a value that they write"
                " differently may be missed; compare the two variables in a FILTER instead"
            )


def _copy_form_changes(
    session: Session, other: Session, predicates: Predicates, fetcher: Fetcher
) -> bool:
    """Rewrite literals from the source `session` again if `other` has changed how it writes them.

    Say a number from `session` was rewritten as 2.5 so that it joins with the source `other`. If
    `other`'s 2.5 has since been rewritten as 2.50, `session` must follow. Otherwise the two sources
    could swap lexical forms and still not match. Return whether any literal was affected.
    """
    own, theirs = session.respellings, other.respellings
    given_up = {form for form in own.taken if form not in theirs.asked(form)}
    written = (given_up & own.written) | fetcher.local_objects(predicates, given_up)
    theirs.written |= written
    own.exchange({form: theirs.asked(form) for form in given_up - written})
    return bool(given_up)


def _objects(session: Session, predicates: Predicates) -> set[Term]:
    """Return the typed literals that a session has fetched as objects of the predicates."""
    if not session.respellings.returned:
        return set()
    return {o for p in predicates for _, _, o in session.matching((None, p, None)) if is_typed(o)}


def _size(session: Session, predicate: Term | None) -> int:
    return session.sizes.get(relation_of((None, predicate, None)), 0)


def _meetings(rules: Sequence[Rule], apart: Sequence[Rule]) -> list[Meeting]:
    """Group the properties whose objects the rules may compare with each other or with a constant.

    For example, `?a :price ?v . ?b :cost ?v` puts :price and :cost in one group. Each of `rules`
    has its own variables. The rules in `apart` are the patterns of one query, so a variable joins
    across all of them.
    """
    bodies = [(rule.atoms, rule.head) for rule in rules]
    bodies += [(view.leaves, (view.atom,)) for view in views_in(rules)]
    scopes = [*enumerate(bodies, 1), *((0, (rule.atoms, rule.head)) for rule in apart)]
    edges: dict[Hashable, set[Hashable]] = {}  # between each use and the places where it stands
    readers: dict[Hashable, set[Atom]] = {}  # the body atoms in which each use stands
    for scope, (body, head) in scopes:
        subjects = {triple[0] for atom in body if (triple := as_triple(atom))}
        for atom in (*body, *head):
            for term, place in _places(atom):
                if is_typed(term) or (is_variable(term) and term not in subjects):
                    edges.setdefault(place, set()).add(use := _Use(scope, term))
                    edges.setdefault(use, set()).add(place)
                    if is_variable(term) and atom in body:
                        readers.setdefault(use, set()).add(atom)
    joined = {use for use, atoms in readers.items() if len(atoms) > 1}
    meetings = []
    while edges:
        nodes = _take_component(edges)
        names = sorted(node for node in nodes if isinstance(node, str))
        predicates: Predicates = [None] if _ANY_PROPERTY in names else names
        constants = {node.term for node in nodes if isinstance(node, _Use) and is_typed(node.term)}
        if predicates and (constants or nodes & joined):
            meetings.append(Meeting(predicates, constants, bool(nodes & joined)))
    return meetings


def _places(atom: Atom) -> list[tuple[Term, Hashable]]:
    """Return each argument of the atom that could be a literal, with a key for where it occurs.

    In a triple pattern, only the object can be a literal, and its key is the property: `?x :age ?y`
    gives `[(?y, :age)]`. In any other atom every argument can, and its key is (relation, argument
    index).
    """
    if triple := as_triple(atom):
        return [(triple[2], _ANY_PROPERTY if is_variable(triple[1]) else triple[1])]
    return [(term, (atom.relation, i)) for i, term in enumerate(atom.args)]


def _take_component(edges: dict[Hashable, set[Hashable]]) -> set[Hashable]:
    """Remove one connected component from a graph, and return its nodes."""
    start, neighbours = edges.popitem()
    nodes, waiting = {start}, list(neighbours)
    while waiting:
        nodes.add(node := waiting.pop())
        waiting += edges.pop(node, ())
    return nodes
