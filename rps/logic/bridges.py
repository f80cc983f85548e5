"""Connects patterns like `?s ?p ?o` and `?s a ?class` with patterns like `?s :knows ?o`.

In rules, each class and property is a predicate of its own, as in `knows(?s, ?o)`. A pattern with a
variable property or class uses the general predicate `TRIPLE(?s, ?p, ?o)` instead. This module
makes the rules that copy facts between the two forms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from rps.logic.predicates import Guard
from rps.logic.relevance import ANY_CLASS, goal_for
from rps.logic.rules import (
    ANY_TRIPLE,
    TRIPLE,
    Atom,
    Relation,
    Rule,
    as_triple,
    generic,
    is_rdf,
    triple_atom,
)
from sparql.terms import TYPE


def for_each_class(rules: Sequence[Rule], steps: Sequence[Relation]) -> list[Rule]:
    """Replace each rule that derives `?x a ?class` by copies with a fixed class for `?class`.

    There is one copy for each class in the body of any rule. A rule that invents nodes stays as it
    is. Nothing changes if any class at all may be needed: that is, if a rule's body has a variable
    class or property, or if rdf:type is among `steps`, the properties in property paths.
    """
    read = dict.fromkeys(atom.relation for rule in rules for atom in rule.atoms)
    if ANY_TRIPLE in read or (TYPE, 2) in (*read, *steps):
        return list(rules)
    classes, result = [name for name, n in filter(is_rdf, read) if n == 1], list[Rule]()
    for rule in rules:
        if len(rule.head) == 1 and goal_for(rule.head[0]) == ANY_CLASS and not rule.existentials:
            cases = (rule.under({rule.head[0].args[2]: name}) for name in classes)
            result += [replace(case, head=(triple_atom(*case.head[0].args),)) for case in cases]
        else:
            result.append(rule)
    return result


def bridges(rules: Sequence[Rule]) -> Iterator[Rule]:
    """Yield rules that copy facts between the forms `knows(?x, ?y)` and `TRIPLE(?x, knows, ?y)`.

    `TRIPLE` is the predicate for patterns with a variable property or class. Facts are copied into
    it only if one of `rules` reads it, and out of it only if one of `rules` derives it.
    """
    read = dict.fromkeys(atom.relation for rule in rules for atom in rule.atoms)
    written = dict.fromkeys(atom.relation for rule in rules for atom in rule.head)
    for relations, needed, upward in ((written, read, True), (read, written, False)):
        if (TRIPLE, 3) not in needed:
            continue
        for atom in map(generic, relations):
            if atom.predicate != TRIPLE and (triple := as_triple(atom)):
                guards = [Atom(Guard.VISIBLE, (term,)) for term in atom.args]
                whole = Atom(TRIPLE, triple)
                yield Rule((atom, *guards), (whole,)) if upward else Rule((whole,), (atom,))
