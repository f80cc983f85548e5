"""Simplifies the SPARQL patterns inside rules (`View`) to plain joins, to tell what data to fetch.

For example, `?x :age ?n FILTER(?n > 17)` becomes `?x :age ?n`. The simpler rules find every
solution and maybe more, so running them reads all the data that the pattern depends on.

A computed value, as from BIND, is replaced by a placeholder for "any term" (`WILDCARDS`). The
exception is an IRI that is built from one value (`minting.py`).
"""

from collections.abc import Iterator, Sequence
from typing import Self

from rps.logic.guards import Sort, stopping
from rps.logic.minting import Origins, Template, origins, templates
from rps.logic.predicates import Guard, Helper, part_of
from rps.logic.rules import Atom, Rule, variables
from rps.logic.views import View, digest, may_be_node, spine, views_in
from sparql.algebra import BGP, Group, LeftJoin, Minus, Pattern, Project, Slice, Unary
from sparql.terms import Term
from sparql.trees import operands, tested_patterns

ANY_TERM, ANY_LITERAL = WILDCARDS = "<*>", '"*'


class Mint(Helper):
    """A predicate that relates an IRI to the value from which `template` builds that IRI.

    For example, with the template `http://ex.org/{id}`, it relates `<http://ex.org/7>` to "7".
    """

    template: Template
    origins: Origins | None

    def __new__(cls, template: Template, origins: Origins | None) -> Self:
        mint = super().__new__(cls, f"mint_{digest((template, origins))}")
        mint.template, mint.origins = template, origins
        return mint


def relaxed(rules: Sequence[Rule]) -> tuple[list[Rule], list[Rule]] | None:
    """Simplify each SPARQL pattern (`View`) in `rules` to plain rules that miss no solution.

    Return two lists of rules. The first list matches the patterns' triples, and the second turns
    those matches into solutions. Only the first goes with the other rules to `saturate`, which
    rewrites rules so that they invent no nodes.

    Return None if a pattern may bind a blank node that a mapping creates, since `saturate` cannot
    follow such a node through a SPARQL pattern.
    """
    makes_nodes = any(rule.makes_nodes for rule in rules)
    if makes_nodes and any(map(passes_made_nodes, rules)):
        return None
    below, above = [], []
    for view in views_in(rules):
        definition, minted = view.definition, templates(view)
        nodes = [node for node in spine(definition.pattern) if node in definition.leaves]
        matched = [definition.leaves[node] for node in nodes if isinstance(node, BGP)]
        minted = {name: minted[name] for name in definition.header if name in minted}
        wanted = {*definition.header, *(template.variable for template in minted.values())}
        known = Atom(part_of(view, "known"), tuple(v for v in variables(matched) if v in wanted))
        body = (*matched, *(Atom(Guard.STORED, (name,)) for name in known.args if makes_nodes))
        below.append(Rule(body, (known,)))
        for node, shared in _leaves(definition.pattern, set(variables(matched))):
            if (leaf := definition.leaves.get(node)) and not any(node is own for own in nodes):
                apart = {name: f"{name}~" for name in leaf.args if name not in shared}
                below.append(Rule((*body, leaf.under(apart)), (known,)))
        mints = [
            Atom(Mint(template, origins(view, template.variable, rules)), (name, template.variable))
            for name, template in minted.items()
        ]
        unknown = (name for name in definition.header if name not in (*known.args, *minted))
        wild = {name: ANY_TERM if may_be_node(view, name) else ANY_LITERAL for name in unknown}
        above.append(Rule((known, *mints), (view.atom.under(wild),)))
    return below, above


def passes_made_nodes(rule: Rule) -> bool:
    """Return whether a view in the rule's body may match a blank node that a mapping has made.

    A view is a SPARQL pattern with FILTER, BIND or the like. The answer is False only if the rule
    has a condition that excludes such nodes for every variable of its views.
    """
    stopped = {guard.args[0] for guard in rule.guards if guard.predicate in stopping(Sort.MADE)}
    return not stopped.issuperset(variables(a for a in rule.body if isinstance(a.predicate, View)))


def _leaves(node: Pattern, shared: set[Term]) -> Iterator[tuple[BGP, set[Term]]]:
    """Yield each basic graph pattern under `node`, with the variables that can narrow its matches.

    In `?x :p ?y OPTIONAL { ?y :q ?z }`, the second pattern comes with ?y: its matches matter only
    for the values of ?y that the first pattern finds. `shared` has the candidates, which are the
    variables of the whole query's non-optional patterns.
    """
    if isinstance(node, BGP):
        yield node, shared
        return
    if isinstance(node, Project | Group | Slice):
        shared = set() if isinstance(node, Slice) else shared.intersection(node.variables)
    beside = shared & node.pattern.certain if isinstance(node, Unary) else shared
    for i, part in enumerate(operands(node)):
        yield from _leaves(part, beside if i and isinstance(node, LeftJoin | Minus) else shared)
    for part in tested_patterns(node):
        yield from _leaves(part, beside)
