"""Writes the solutions of a pattern, or the triples of a CONSTRUCT, to files of terms."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from rps.chase.duck import copy_lines
from rps.evaluation import templates
from rps.evaluation.compiler import Compiler
from rps.evaluation.correlation import Context
from rps.evaluation.graph import Graph
from rps.evaluation.hiding import Hidden
from rps.evaluation.relations import Relation
from rps.evaluation.rows import is_one_scan
from rps.evaluation.spellings import Spellings, spellings_of
from rps.evaluation.stage import Stage
from rps.evaluation.values import written
from rps.evaluation.workspace import Workspace
from rps.logic.goals import Goal
from sparql.algebra import Pattern, Project, Query, modifiers
from sparql.scope import Demand, demand_of
from sparql.terms import Term
from sparql.trees import expressions, is_volatile, walk


def write_solutions(
    graph: Graph, pattern: Pattern, answers: Mapping[Goal, str], base: str, target: Path
) -> int:
    """A line of terms between tabs for each solution that binds all, and a last cell `.`.

    One spelling stands for each entity.
    """
    spellings = Spellings(canonical=True)
    if graph.dictionary.has_groups:
        spellings = spellings_of(Project(pattern, ()))
    with closing(Workspace(graph, spellings, base, [])) as work:
        demand = Demand(frozenset(pattern.variables))
        relation = Compiler(work, answers).compile(pattern, demand, Context())
        return _write(work, relation, pattern.variables, "chr(9)", target)


def write_graph(graph: Graph, query: Query, notes: list[str]) -> Iterator[tuple[Path, int]]:
    """Files of N-Triples, and their sizes, that together hold each triple once."""
    with closing(Workspace(graph, Spellings(canonical=True), query.base, notes)) as work:
        top = modifiers(query.pattern)
        own = (expression for node in walk(top.rest) for expression in expressions(node))
        work.recomputes = not top.slice and is_one_scan(top.rest) and not any(map(is_volatile, own))
        solutions = Compiler(work, {}).compile(query.pattern, demand_of(query), Context())
        shown = Hidden(query.pattern, made=False)
        for part in templates.instances(work, solutions, query.template, shown):
            file = graph.database.scratch()
            yield file, _write(work, part, templates.HEADER, "' '", file)


def _write(
    work: Workspace, relation: Relation, header: Sequence[Term], separator: str, target: Path
) -> int:
    stage = Stage(work, replace(relation, order=()))
    line = f" || {separator} || ".join([*(written(stage.variable(name)) for name in header), "'.'"])
    select = f"SELECT {line} AS line FROM ({stage.source(line).sql})"
    copy = copy_lines(f"SELECT line FROM ({select}) WHERE line IS NOT NULL", target)
    return int(work.cursor.rows(copy)[0][0])
