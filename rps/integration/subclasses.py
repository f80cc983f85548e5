"""Finds the named classes that lie below a class expression of a query."""

from collections.abc import Collection
from itertools import product
from math import prod

from rps.base.garbage import no_collection
from rps.base.log import Log
from rps.errors import InputError
from rps.formats.owl_classes import Normaliser
from rps.formats.owl_syntax import Expression
from rps.formats.query_classes import instance, subexpressions
from rps.integration.classifying import above
from rps.integration.declared import Declared
from rps.logic.predicates import Helper
from rps.logic.rules import NOTHING, THING, Relation, Rule, Theory
from rps.logic.terminology import signature, terminology
from sparql.algebra import Values
from sparql.terms import Term, is_variable


@no_collection()
def subclasses(subject: Term, expression: Expression, declared: Declared, log: Log) -> Values:
    """Return the solutions of `subject rdfs:subClassOf expression`.

    Each variable of the expression is tried with every class, or with every property.
    """
    theory, options = declared.theory, declared.options
    rules = terminology(theory)
    names = signature(theory, rules) | {(THING, 1)}
    ranges = _ranges(expression, names)
    if (size := prod(map(len, ranges.values()))) > options.max_size:
        raise InputError(
            f"the class expression stands for {size:,} classes, one for each value of"
            f" {' and '.join(ranges)}; write a name in the place of a variable, or raise --max-size"
        )
    cases = [dict(zip(ranges, values, strict=True)) for values in product(*ranges.values())]
    goals = {Helper(f"asked{number}"): case for number, case in enumerate(cases)}
    rules += defining({goal: instance(expression, case) for goal, case in goals.items()})
    classes = sorted(name for name in names if name[1] == 1)
    tested = classes if is_variable(subject) else [(subject, 1)]
    found = above(rules, theory, tested, [(goal, 1) for goal in goals], options, log)
    below = {name: goals.keys() & own for (name, _), own in found.items()}
    below |= {NOTHING: set(goals)} if is_variable(subject) or subject == NOTHING else {}
    header = tuple(dict.fromkeys(filter(is_variable, (subject, *ranges))))
    solutions = (
        {subject: name} | goals[goal]
        for name, own in below.items()
        for goal in own
        if goals[goal].get(subject, name) == name
    )
    return Values(header, tuple(sorted(tuple(own[name] for name in header) for own in solutions)))


def defining(classes: dict[Helper, Expression]) -> list[Rule]:
    """Return rules that put the members of each expression into its helper class."""
    normaliser = Normaliser(Theory(), lambda _: None, helpers="asking")
    normaliser.origin = "the class expression of the query"
    for name, expression in classes.items():
        normaliser.include(expression, Expression("class", terms=(name,)))
    return normaliser.theory.rules


def _ranges(expression: Expression, names: Collection[Relation]) -> dict[Term, list[Term]]:
    """Return the classes or the properties that each variable can stand for."""
    classes, properties = ([name for name, n in names if n == arity] for arity in (1, 2))
    ranges = {}
    for part in subexpressions(expression):
        if part.role.name and is_variable(part.role.name):
            ranges[part.role.name] = properties
        ranges |= dict.fromkeys(filter(is_variable, part.terms), classes)
    return ranges
