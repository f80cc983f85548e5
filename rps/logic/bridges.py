"""Lets atoms with a variable property or class match facts with a named one, and vice versa.

`?s ?p ?o` and `?s a ?class` are atoms of the predicate `TRIPLE`, while `?s :knows ?o` is an atom of
`:knows`. Without the rules made here, neither kind would match the facts of the other.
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
    """Replace each rule that derives `?x a ?class` by one copy for each class that rules read.

    Rules that invent nodes are left unchanged. So are all rules if some body can match any class,
    or if rdf:type is in `steps`, the relations that property paths follow.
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
    """Yield rules that copy facts between the predicate `TRIPLE` and named classes and properties.

    For example, `knows(?x, ?y) → TRIPLE(?x, knows, ?y)` is yielded only if one of `rules` reads
    `TRIPLE`. The reverse rule is yielded only if one of `rules` derives `TRIPLE`.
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
