"""Skips the parts of triples maps that give no triple of a wanted class or property.

A *statement* is the part of a triples map that gives one triple for each row.
"""

from dataclasses import replace

from rps.formats.rml.model import Statement, TriplesMap
from rps.logic.relevance import ANY_CLASS
from rps.logic.rules import ANY_TRIPLE, Relation
from rps.logic.wanted import Wanted
from sparql.terms import TYPE

Numbered = list[tuple[int, TriplesMap]]  # triples maps, each after the number of its input


def narrowed(maps: Numbered, wanted: Wanted) -> tuple[Numbered, set[Relation]]:
    """Trim RML triples maps to the parts that may produce a `wanted` class or property.

    Return the trimmed maps, and the classes and properties of the parts that were removed.
    """
    kept, unread = [], set[Relation]()
    for number, one in maps:
        verdicts = {own: is_wanted(own, wanted) for own in one.statements}
        kept.append((number, replace(one, statements=tuple(filter(verdicts.get, verdicts)))))
        unread |= {relation_of(own) for own, is_kept in verdicts.items() if not is_kept}
    return kept, unread


def is_wanted(statement: Statement, wanted: Wanted) -> bool:
    """Return whether `statement`, part of a triples map, may give a `wanted` class or property."""
    predicate, object = statement.predicate, statement.object
    if wanted.is_all:
        return True
    if (relation := relation_of(statement)) not in (ANY_TRIPLE, ANY_CLASS):
        return wanted.has(relation)
    has_class = predicate.may_give(TYPE) and any(map(object.may_give, wanted.classes))
    return has_class or any(map(predicate.may_give, wanted.properties))


def relation_of(statement: Statement) -> Relation:
    """Return the class or property of the triples that one template of a triples map produces.

    Return the wildcard ANY_CLASS or ANY_TRIPLE if the class or the property varies by row.
    """
    predicate, object = statement.predicate.constant_iri, statement.object.constant_iri
    if predicate == TYPE:
        return (object, 1) if object else ANY_CLASS
    return (predicate, 2) if predicate else ANY_TRIPLE
