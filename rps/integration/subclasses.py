"""Finds the named classes that lie below a class expression of a query."""

from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import product
from math import prod
from typing import TypeAlias

from rps.base.log import Log
from rps.errors import InputError
from rps.formats.owl_classes import Normaliser
from rps.formats.owl_syntax import Expression
from rps.formats.query_classes import instance, subexpressions
from rps.integration.caveats import unused_axioms
from rps.integration.classifying import above
from rps.integration.declared import Declared
from rps.logic.predicates import Helper
from rps.logic.rules import NOTHING, THING, Relation, Rule, Theory
from rps.logic.terminology import signature, terminology, within_reach
from sparql.algebra import Values
from sparql.terms import Term, is_iri, is_variable, shorten

_Case: TypeAlias = dict[Term, Term]  # a value for each variable of the expression
_Ranges: TypeAlias = dict[Term, list[Term]]  # the values to try for each variable


def subclasses(
    subject: Term,
    expression: Expression,
    bounds: Mapping[Term, set[Term]],
    declared: Declared,
    log: Log,
) -> Values:
    """Return the solutions of `subject rdfs:subClassOf expression`.

    A variable in the expression is tried with every class, or with every property. If the query
    limits a variable to certain values, `bounds` has those values, and no others are tried.
    """
    theory, options = declared.theory, declared.options
    rules = terminology(theory)
    names = signature(theory, rules) | {(THING, 1)}
    log.warn(*unused_axioms(declared, [], sorted(names)))
    log.note(*_unknown(expression, names, theory))
    is_open = is_variable(subject) or subject == NOTHING
    ranges = _ranges(expression, names, bounds)
    if ranges and not is_open:
        ranges = _ranges(expression, names & within_reach(rules, theory, [(subject, 1)]), bounds)
    if (size := prod(map(len, ranges.values()))) > options.max_size:
        raise InputError(
            f"the class expression stands for {size:,} classes, one for each value of"
            f" {' and '.join(ranges)}; write a name in the place of a variable, or list its values"
            " with VALUES"
        )
    tested = sorted(n for n in names if n[1] == 1) if is_variable(subject) else [(subject, 1)]

    def below(cases: list[_Case]) -> list[tuple[Term, _Case]]:
        """Return the subclasses of the class expression, as (subclass, assignment) pairs.

        `cases` lists the assignments to try. Each gives a value to every variable of the
        expression.
        """
        goals = {Helper(f"asked{number}"): case for number, case in enumerate(cases)}
        asking = defining({goal: instance(expression, case) for goal, case in goals.items()})
        found = above([*rules, *asking], theory, tested, [(g, 1) for g in goals], options, log)
        return [(name, goals[g]) for (name, _), own in found.items() for g in goals.keys() & own]

    pairs = [pair for cases in _batches(expression, ranges, below) for pair in below(cases)]
    if is_open:
        pairs += ((NOTHING, case) for case in _cases(ranges))
    header = tuple(dict.fromkeys(filter(is_variable, (subject, *ranges))))
    solutions = ({subject: name} | case for name, case in pairs if case.get(subject, name) == name)
    return Values(header, tuple(sorted({tuple(own[n] for n in header) for own in solutions})))


def _batches(
    expression: Expression,
    ranges: _Ranges,
    below: Callable[[list[_Case]], list[tuple[Term, _Case]]],
) -> Iterator[list[_Case]]:
    """Yield the values to try for the expression's variables, in batches to test at once.

    For `?p some ?c`, each property ?p is first tested with owl:Thing as ?c, by calling `below`. If
    that finds no subclass, no other ?c would. Each remaining ?p gets a batch with all values of ?c.
    If only classes vary, or only properties, there is a single batch.
    """
    roles = {part.role.name for part in subexpressions(expression)} & ranges.keys()
    if not roles or roles == ranges.keys():
        yield _cases(ranges)
        return
    widest = _cases({name: own if name in roles else [THING] for name, own in ranges.items()})
    passed = [case for _, case in below(widest)]
    for case in (case for case in widest if case in passed):
        yield _cases(ranges | {name: [case[name]] for name in roles})


def _cases(ranges: _Ranges) -> list[_Case]:
    return [dict(zip(ranges, values, strict=True)) for values in product(*ranges.values())]


def defining(classes: dict[Helper, Expression]) -> list[Rule]:
    """Return rules that give names to OWL class expressions.

    `classes` maps each name to its expression. The rules make every instance of the expression an
    instance of that name.
    """
    normaliser = Normaliser(Theory(), lambda _: None, helpers="asking")
    normaliser.origin = "the class expression of the query"
    for name, expression in classes.items():
        normaliser.include(expression, Expression("class", terms=(name,)))
    return normaliser.theory.rules


def _unknown(expression: Expression, names: set[Relation], theory: Theory) -> Iterator[str]:
    """Yield a note for each class or property of the expression that no ontology has."""
    for part in subexpressions(expression):
        kind, name = (
            ("class", (part.terms[0], 1))
            if part.kind == "class"
            else ("property", (part.role.name, 2))
        )
        if name[0] and is_iri(name[0]) and name not in names and name[0] != NOTHING:
            yield f"no ontology has the {kind} {shorten(name[0], theory.prefixes)}"


def _ranges(
    expression: Expression, names: Collection[Relation], bounds: Mapping[Term, set[Term]]
) -> _Ranges:
    """Return the values to try for each variable of an OWL class expression.

    A variable in the place of a class gets all the classes in `names`, and likewise for a property.
    If the variable is in `bounds`, it gets only the values allowed there.
    """
    classes, properties = ([name for name, n in names if n == arity] for arity in (1, 2))
    ranges = {}
    for part in subexpressions(expression):
        if part.role.name and is_variable(part.role.name):
            ranges[part.role.name] = properties
        ranges |= dict.fromkeys(filter(is_variable, part.terms), classes)
    return {
        variable: [name for name in own if variable not in bounds or name in bounds[variable]]
        for variable, own in ranges.items()
    }
