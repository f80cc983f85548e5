"""Answers a query over endpoints alone without the engine, where few triples came from them."""

from collections.abc import Iterator, Sequence
from typing import cast

from rps.integration.reasoning import Run, ask_ahead
from rps.logic.goals import Goals
from rps.logic.guards import is_frontier_guard
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, Atom, Rule, as_triple, is_rdf
from sparql.algebra import BGP, Query, Slice
from sparql.small_graph import SmallGraph, Unfit, suits
from sparql.terms import SAME_AS, Row, Triple, hidden, is_iri, is_variable, variable_name

_MOST_ROUNDS = 12  # each of which does the work of all before it again


def directly(run: Run, query: Query, needs: Goals) -> list[Row] | None:
    """The rows, or None if it takes the engine. What was fetched is then not fetched again.

    With no blank node, no link and no rule that makes a node, the integrated graph is the least
    fixpoint of the rules, and a query gives just what a plain store gives on it.
    """
    is_remote = run.remotes and not (run.store.has_own or run.data.keeps_whole or run.keeps_triples)
    if not (is_remote and query.form in ("SELECT", "ASK") and suits(query.pattern)):
        return None
    steering = relevant(run.rules_for(needs), [*needs.relations, LINK])
    asking = set(needs.rules)
    rules = [rule for rule in steering if rule not in asking]
    if not all(map(_is_plain, rules)):
        return None
    try:
        graph = SmallGraph(cast(list[Triple], ask_ahead(run, steering, needs)))
        _chase(graph, rules)
        if SAME_AS in graph.terms:
            return None
        rows = graph.solutions(Slice(query.pattern, 0, 1) if query.form == "ASK" else query.pattern)
    except Unfit:
        return None
    run.steps.append(f"{len(graph.triples):,} triples after {len(rules):,} rules, held in memory")
    run.asked = None
    if query.form == "ASK":
        return [()] * len(rows)
    return sorted(rows, key=lambda row: [term or "" for term in row])


def _is_plain(rule: Rule) -> bool:
    is_about_triples = all(is_rdf(atom.relation) for atom in (*rule.atoms, *rule.head))
    return is_about_triples and not rule.existentials and all(map(is_frontier_guard, rule.guards))


def _chase(graph: SmallGraph, rules: list[Rule]) -> None:
    for _ in range(_MOST_ROUNDS):
        if not graph.add({triple for rule in rules for triple in _derived(graph, rule)}):
            return
    raise Unfit


def _derived(graph: SmallGraph, rule: Rule) -> Iterator[Triple]:
    body, head = BGP(_triples(rule.atoms)), _triples(rule.head)
    constants = (term for triple in body.triples for term in triple if is_iri(term))
    for row in graph.solutions(body) if graph.terms.issuperset(constants) else ():
        get = cast(dict[str, str], dict(zip(body.variables, row, strict=True))).get
        yield from [(get(s, s), get(p, p), get(o, o)) for s, p, o in head]


def _triples(atoms: Sequence[Atom]) -> tuple[Triple, ...]:
    """With hidden variables, since a rule's own may have names that SPARQL forbids."""
    terms = [term for atom in atoms for term in atom.args]
    names = {term: hidden(variable_name(term)) for term in filter(is_variable, terms)}
    return tuple(filter(None, (as_triple(atom.under(names)) for atom in atoms)))
