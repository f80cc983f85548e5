"""Rewrites rules to keep mappings from creating redundant blank nodes.

A mapping *fires* when it makes new nodes for the blank nodes of its template. It fires for a match
only if the graph does not yet have triples that fit the template for that match.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, islice, permutations, product

from rps.logic.predicates import Helper
from rps.logic.rules import Atom, Rule, variables
from sparql.terms import Term, is_variable

_ORDERS = 720  # the most orders of a head's atoms that `_canonical` tries


def shared_firings(rules: Iterable[Rule]) -> Iterator[Rule]:
    """Rewrite `rules` so that mappings with the same head share the blank nodes they create.

    `A → head` and `B → head` become `A → t`, `B → t` and `t → head`, with a new predicate `t`. So a
    match of both A and B creates the nodes only once. Heads that differ only in the names of their
    variables count as the same.
    """
    sharing: dict[tuple[Atom, ...], list[Rule]] = {}
    for rule in rules:
        if rule.makes_nodes:
            rule = _canonical(rule)
            sharing.setdefault(rule.head, []).append(rule)
        else:
            yield rule
    for number, (head, members) in enumerate(sharing.items()):
        if len(members) < 2:
            yield members[0]
            continue
        trigger = Atom(Helper(f"firing{number}"), tuple(members[0].frontier))
        yield from (replace(rule, head=(trigger,)) for rule in members)
        yield Rule((trigger,), head, members[0].origins, mapping=True)


def head_readers(rules: Sequence[Rule]) -> Iterator[Rule]:
    """Yield a copy of each mapping that creates blank nodes, with its head added to its body.

    Such a mapping first checks whether triples that fit its head already exist, so it needs those
    triples as input. The code that selects rules and fetches facts looks at rule bodies, and these
    copies make it include those triples. The copies derive nothing new.
    """
    for rule in rules:
        if rule.makes_nodes:
            apart = {name: name + "~held" for name in rule.existentials}
            yield replace(rule, body=(*rule.body, *(atom.under(apart) for atom in rule.head)))


def _canonical(rule: Rule) -> Rule:
    """Return the rule with its head sorted and its variables renamed, to compare heads."""
    nulls = set(rule.existentials)

    def outline(atom: Atom) -> Atom:
        return atom.under({name: "?n" if name in nulls else "?f" for name in variables([atom])})

    def names(head: Sequence[Atom]) -> dict[Term, Term]:
        return {v: f"?{'n' if v in nulls else 'f'}{i}" for i, v in enumerate(variables(head))}

    alike = [list(atoms) for _, atoms in groupby(sorted(rule.head, key=outline), key=outline)]
    choices = product(*(islice(permutations(atoms), _ORDERS) for atoms in alike))
    heads = ([atom for atoms in choice for atom in atoms] for choice in islice(choices, _ORDERS))
    least = min(heads, key=lambda head: [atom.under(names(head)) for atom in head])
    others = {term: term + "~" for atom in rule.body for term in atom.args if is_variable(term)}
    return replace(rule, head=tuple(least)).under(others | names(least))
