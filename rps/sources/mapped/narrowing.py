"""Leaves out the statements of triples maps that can give no wanted triple."""

from dataclasses import replace

from rps.formats.rml.model import Statement, TriplesMap
from rps.logic.rules import Relation
from rps.logic.wanted import Wanted
from sparql.terms import TYPE

Numbered = list[tuple[int, TriplesMap]]  # triples maps, each after the number of its input


def narrowed(maps: Numbered, wanted: Wanted) -> tuple[Numbered, set[Relation]]:
    """Return the maps with only their wanted statements, and the relations that the others name."""
    kept, unread = [], set[Relation | None]()
    for number, one in maps:
        verdicts = {own: _is_wanted(own, wanted) for own in one.statements}
        kept.append((number, replace(one, statements=tuple(filter(verdicts.get, verdicts)))))
        unread |= {_relation(own) for own, is_wanted in verdicts.items() if not is_wanted}
    return kept, {relation for relation in unread if relation}


def _is_wanted(statement: Statement, wanted: Wanted) -> bool:
    predicate, object = statement.predicate, statement.object
    if wanted.is_all:
        return True
    if relation := _relation(statement):
        return wanted.has(relation)
    has_class = predicate.may_give(TYPE) and any(map(object.may_give, wanted.classes))
    return has_class or any(map(predicate.may_give, wanted.properties))


def _relation(statement: Statement) -> Relation | None:
    """Return the class or property of a statement's triples, unless the rows decide it."""
    predicate, object = statement.predicate.constant_iri, statement.object.constant_iri
    if predicate == TYPE:
        return (object, 1) if object else None
    return (predicate, 2) if predicate else None
