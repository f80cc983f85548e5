"""Between atoms with a variable predicate or class, and the others."""

from collections.abc import Iterator, Sequence

from rps.logic.predicates import Guard
from rps.logic.rules import TRIPLE, Atom, Rule, as_triple, generic


def bridges(rules: Sequence[Rule]) -> Iterator[Rule]:
    """Rules that keep `TRIPLE` atoms in step with the others, in the directions needed."""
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
