"""Writes the solutions of a pattern, or the triples of a CONSTRUCT, to files of terms."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from rps.base.log import Log
from rps.base.remarks import notes_of
from rps.engine.duck import copy_lines, copy_rows, parquet_rows
from rps.engine.layout import union_all
from rps.evaluation.aliases import AliasUse, alias_use_of
from rps.evaluation.compiler import Compiler
from rps.evaluation.correlation import Context
from rps.evaluation.failures import Failures, traced_solutions
from rps.evaluation.graph import Graph
from rps.evaluation.relations import listed
from rps.evaluation.rows import is_one_scan
from rps.evaluation.stage import Stage
from rps.evaluation.templates import with_fresh_nodes
from rps.evaluation.values import both, quoted, written
from rps.evaluation.workspace import Workspace
from rps.formats.expectations import case_notes, function_warnings
from rps.logic.goals import Goal
from sparql.algebra import Extend, Pattern, Project, Query, modifiers
from sparql.passes.trace_failures import trace_failures
from sparql.scope import Demand, demand_of
from sparql.terms import Term, Triple, is_variable
from sparql.trees import expressions, is_volatile, walk


class Written(NamedTuple):
    """A file of N-Triples that a CONSTRUCT wrote, with `size` lines.

    `triples` lists the triple patterns of the template that produced these lines.
    """

    file: Path
    size: int
    triples: Sequence[Triple]


def write_solutions(
    graph: Graph, pattern: Pattern, answers: Mapping[Goal, str], base: str, target: Path, log: Log
) -> int:
    """Write each solution of `pattern` that binds every variable to `target`; return how many.

    Each line has the terms and a final `.`, separated by tabs. Of several IRIs that owl:sameAs
    links, only one is written. Some subpatterns may already have been answered by applying rules:
    `answers` maps each of them to the SQL that reads its rows.
    """
    alias_use = AliasUse(canonical=True)
    if graph.dictionary.has_groups:
        alias_use = alias_use_of(Project(pattern, ()))
    with closing(Workspace(graph, alias_use, base, log)) as work:
        demand = Demand(frozenset(pattern.variables))
        relation = Compiler(work, answers).compile(pattern, demand, Context())
        stage = Stage(work, replace(relation, order=()))
        line = " || chr(9) || ".join(
            [*(written(stage.variable(v)) for v in pattern.variables), "'.'"]
        )
        bound = both(*(stage.variable(name).bound for name in pattern.variables))
        return _write(work, f"SELECT {line} FROM ({stage.source(line).sql}) WHERE {bound}", target)


def write_graph(graph: Graph, query: Query, origin: str, log: Log) -> Iterator[Written]:
    """Run a CONSTRUCT, and yield files of N-Triples that together hold each triple once.

    Each predicate of the template gets a file, unless some predicate is a variable.
    """
    log.warn(*function_warnings(query))
    log.note(*case_notes(query))
    with closing(Workspace(graph, AliasUse(canonical=True), query.base, log)) as work:
        work.recomputes = _is_scan(query)
        solutions = _Solutions(work, query, file := graph.database.scratch())
        log.note(*_failure_notes(graph, query, origin, solutions.lacking()))
        log.note(*_misplaced_notes(query, origin, solutions))
        apart = not any(is_variable(verb) for _, verb, _ in query.template)
        groups: dict[Term | None, list[Triple]] = {}
        for triple in dict.fromkeys(query.template):
            groups.setdefault(triple[1] if apart else None, []).append(triple)
        for triples in groups.values():
            target = graph.database.scratch()
            yield Written(target, _write(work, solutions.lines(triples), target), triples)
        file.unlink()


class _Solutions:
    """A CONSTRUCT's solutions in a file, with a column for each variable and blank node."""

    def __init__(self, work: Workspace, query: Query, file: Path) -> None:
        relation = Compiler(work, {}).compile(query.pattern, demand_of(query), Context())
        relation, names = with_fresh_nodes(work, relation, query.template)
        stage = Stage(work, work.kept(relation) if names else relation)
        names |= {name: name for name in query.pattern.variables}
        self._work = work
        self._columns = {term: f"c{i}" for i, term in enumerate(names)}
        terms = listed({self._columns[t]: written(stage.variable(v)) for t, v in names.items()})
        work.cursor.rows(copy_rows(f"SELECT {terms} FROM ({stage.source(terms).sql})", file))
        self._rows = parquet_rows(file)
        self._is_key: dict[str, bool] = {}

    def lines(self, triples: Sequence[Triple]) -> str:
        """Return a SELECT of the N-Triples lines that the template's `triples` give.

        Each line comes once, and lines that are not valid RDF are left out.
        """
        selects = []
        for triple in triples:
            s, p, o = (self._columns.get(term) or quoted(term) for term in triple)
            valid = f"ascii({s}) <> 34 AND ascii({p}) = 60 AND {o} IS NOT NULL"
            selects.append(f"SELECT {s} AS s, {p} AS p, {o} AS o FROM {self._rows} WHERE {valid}")
        word = "" if len(triples) == 1 and self._has_key(triples[0][0]) else "DISTINCT"
        rows = f"SELECT {word} * FROM ({union_all(selects)})"
        return f"SELECT concat(s, ' ', p, ' ', o, ' .') FROM ({rows})"

    def lacking(self) -> set[Term]:
        """Return the variables that some solution leaves unbound."""
        tests = ", ".join(["0", *(f"count({c}) < count(*)" for c in self._columns.values())])
        ((_, *lacks),) = self._work.cursor.rows(f"SELECT {tests} FROM {self._rows} GROUP BY ()")
        return {term for term, is_lacking in zip(self._columns, lacks, strict=True) if is_lacking}

    def misplaced(self, term: Term, is_predicate: bool) -> tuple[int, Term | None]:
        """Count the solutions in which the value of `term` is not allowed as a subject.

        With `is_predicate`, check it as a predicate instead. A subject must not be a literal, and a
        predicate must be an IRI. Return the count, and one invalid value as an example.
        """
        if not (column := self._columns.get(term)):
            return 0, None
        test = f"ascii({column}) <> 60" if is_predicate else f"ascii({column}) = 34"
        select = f"SELECT count(*), min({column}) FROM {self._rows} WHERE {test}"
        ((count, sample),) = self._work.cursor.rows(select)
        return count, sample

    def _has_key(self, term: Term) -> bool:
        """Return whether `term`, from a CONSTRUCT template, has another value in each solution.

        If so, a template triple that contains this `term` produces no duplicates. Solutions that
        leave it unbound are ignored. For a constant, return False.
        """
        column = self._columns.get(term)
        if column and column not in self._is_key:
            test = f"SELECT count({column}) = count(DISTINCT hash({column})) FROM {self._rows}"
            self._is_key[column] = self._work.cursor.rows(f"{test} WHERE {column} IS NOT NULL")[0][
                0
            ]
        return bool(column and self._is_key[column])


def _failure_notes(graph: Graph, query: Query, origin: str, lacking: set[Term]) -> list[str]:
    """Return a note for each BIND whose error makes a CONSTRUCT leave triples out.

    `lacking` has the variables that some solution leaves unbound.
    """
    pattern, suspects = trace_failures(query.pattern, lacking)
    failures = Failures(pattern.header, suspects, origin)
    for row in traced_solutions(graph, pattern, {}, query.base) if suspects else ():
        failures.add(row)
    return notes_of(failures.remarks())


def _misplaced_notes(query: Query, origin: str, solutions: _Solutions) -> Iterator[str]:
    """Yield a note for each BIND whose value makes a CONSTRUCT's triples invalid RDF.

    An example is a string used as a subject. Such triples are left out of the output.
    """
    computed = {node.variable for node in walk(query.pattern) if isinstance(node, Extend)}
    for i, place in enumerate(("subject", "predicate")):
        for name in sorted(computed.intersection(triple[i] for triple in query.template)):
            count, sample = solutions.misplaced(name, is_predicate=bool(i))
            if count:
                yield (
                    f"in the {origin}, {name} cannot be a {place} in {count:,} of the solutions, as"
                    f" where it is {sample}, and those triples are left out; apply IRI() to it"
                )


def _is_scan(query: Query) -> bool:
    top = modifiers(query.pattern)
    own = (expression for node in walk(top.rest) for expression in expressions(node))
    return not top.slice and is_one_scan(top.rest) and not any(map(is_volatile, own))


def _write(work: Workspace, lines: str, target: Path) -> int:
    return int(work.cursor.rows(copy_lines(lines, target))[0][0])
