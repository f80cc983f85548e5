"""Reads a query in any supported language: SPARQL, DLGP, or the arrow syntax of `.cq` files."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from rps.errors import InputError, choose
from rps.formats.printing import HELPER
from rps.formats.query_classes import Mention
from rps.formats.rule_files import looks_like_rules, parse_rules
from rps.formats.text import read_text
from rps.logic.goals import Goal, Goals
from rps.logic.predicates import Helper, answer
from rps.logic.rules import Atom, Rule, renamed, variables
from rps.logic.views import View, views_in
from sparql.algebra import Dataset, Distinct, Graph, Pattern, Project, Query, Slice
from sparql.parser import MAX_QUERY_CHARACTERS, parse_query
from sparql.passes.join_patterns import join_patterns
from sparql.passes.rename_apart import rename_apart
from sparql.terms import BASE, Term, iri, iri_text, is_iri, local_name
from sparql.trees import mentioned, walk


@dataclass(frozen=True)
class Question:
    """A parsed query in SPARQL, or a conjunctive query with the rules that define it."""

    query: Query  # for a conjunctive query, a wrapper around one goal that `rules` define
    rules: tuple[Rule, ...] | None = None
    # Under --classify: the patterns `?c rdfs:subClassOf [ … ]` that the query now has as VALUES.
    subclasses: tuple[Mention, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def goal(self) -> Goal:
        return Goal(answers=self.query.pattern.variables)

    @cached_property
    def names_graphs(self) -> bool:
        """Return whether the query has FROM or GRAPH."""
        return bool(self.query.dataset) or any(type(p) is Graph for p in walk(self.query.pattern))

    def reading(self, default_graphs: Sequence[str], named_graphs: Sequence[str]) -> "Question":
        """Return the question with these graphs as its FROM and FROM NAMED, if any are given."""
        if not default_graphs and not named_graphs:
            return self
        dataset = Dataset(tuple(map(_graph, default_graphs)), tuple(map(_graph, named_graphs)))
        return replace(self, query=replace(self.query, dataset=dataset))

    def goals(self) -> Goals:
        """Return a conjunctive query as `Goals`: its rules, and the atom for its answers."""
        return Goals([Atom(answer(), self.goal.answers)], list(self.rules or ()))


def read_question(
    given: str | os.PathLike[str],
    known: Callable[[], Iterable[Term]],
    namespaces: Callable[[str], Collection[str]] = lambda _: (),
    bindings: Mapping[Term, Term] | None = None,
) -> Question:
    """Parse a query, given as its text (a string) or as its file (a path).

    `FILE#LABEL` picks one of a file's labelled queries. `bindings` gives values to variables of a
    SPARQL query, and `namespaces` returns the possible namespaces of an undeclared prefix.

    `known` returns the system's predicates. In a conjunctive query, a bare name such as `knows`
    that is not among them means the predicate with that local name, such as `foaf:knows`.
    """
    text, source, base, label = given, "query", BASE, None
    if not isinstance(text, str):
        path = Path(given)
        if not path.exists() and "#" in path.name:
            name, _, label = path.name.rpartition("#")
            path = path.with_name(name)
        text, source, base = read_text(path), str(path), path.resolve().as_uri()
    if re.search("[\ud800-\udfff]", text):
        raise InputError(f"{source}: the text is not valid Unicode; pass it as UTF-8")
    text = text.lstrip("\ufeff")
    if len(text) > MAX_QUERY_CHARACTERS or not looks_like_rules(text):
        query = parse_query(text, source, base, namespaces, bindings)
        for name in bindings or ():
            choose("the query has no variable", name, sorted(mentioned(query.pattern)))
        return Question(query)
    if bindings:
        raise InputError("initBindings is for SPARQL; write the constant into the query")
    file = parse_rules(text, source)
    labels = list(dict.fromkeys(name for name, _ in file.queries))
    if label is not None:
        labels = [choose(f"{source}: no query has the label", label, labels)]
    if not labels or len(labels) > 1:
        way_out = (
            f"pick one, as in {source}#{labels[0]}" if labels else "write one as ?(X) :- p(X)."
        )
        raise InputError(f"{source}:1: it holds {len(labels) or 'no'} queries; {way_out}")
    queries = [query for name, query in file.queries if name == labels[0]]
    if len({len(query.head[0].args) for query in queries}) > 1:
        raise InputError(
            f"{queries[0].origins[0]}: the queries of a union differ in their number of answers;"
            " align them"
        )
    rules = [*queries, *(rule for rule in file.rules if rule.head)]
    return Question(
        _frame(queries[0].head[0], file.prefixes, source), tuple(_resolved(rules, known, source))
    )


def normalised(query: Query) -> Query:
    """Return an equivalent query in the form that the later steps expect.

    A subquery's local variables get names that occur nowhere else, and the triples of each group
    become one basic graph pattern.
    """
    return replace(query, pattern=join_patterns(rename_apart(query.pattern)))


def rows_asked(query: Query) -> Pattern:
    """Return the pattern that gives the query's result rows.

    For ASK, that pattern gives one empty row if the answer is true, and no row if it is false.
    """
    return Slice(Project(query.pattern, ()), 0, 1) if query.form == "ASK" else query.pattern


def _graph(name: str) -> Term:
    try:
        return iri(name if ":" in name else " ")
    except ValueError:
        raise InputError(f"'{name}' cannot name a graph; give an absolute IRI") from None


def _frame(head: Atom, prefixes: dict[str, str], source: str) -> Query:
    names = head.args
    if len(variables([head])) < len(names):
        names = tuple(f"?X{i}" for i in range(len(names)))
    pattern = Project(Goal(answers=tuple(names)), tuple(names))
    form = "SELECT" if names else "ASK"
    return Query(form, Distinct(pattern) if names else pattern, prefixes=prefixes, source=source)


def _resolved(rules: list[Rule], known: Callable[[], Iterable[Term]], source: str) -> list[Rule]:
    predicates = {atom.predicate for rule in rules for atom in (*rule.atoms, *rule.head)}
    defined = {atom.predicate for rule in rules for atom in rule.head}
    bare = {term for term in predicates - defined if term.startswith(BASE, 1)}
    names = set(filter(is_iri, known())) if bare else set()
    # The helpers of a printed rewriting are no classes or properties, so no variable ranges over
    # them.
    meant: dict[Term, Term] = {
        term: Helper(f"given_{iri_text(term).removeprefix(HELPER)}")
        for term in predicates
        if term.startswith(HELPER, 1)
    }
    for term in sorted(bare - names):
        candidates = sorted(name for name in names if local_name(name) == local_name(term))
        if len(candidates) > 1:
            raise InputError(
                f"{source}: '{local_name(term)}' could be {' or '.join(candidates)}; write the IRI"
            )
        meant.update(zip([term], candidates, strict=False))
    for view in views_in(rules) if bare.intersection(meant) else ():
        meant[view] = View(replace(view.definition, query=None))  # its query has the old names
    return [renamed(rule, meant) for rule in rules]
