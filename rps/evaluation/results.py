"""Evaluates a whole query on a graph."""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace
from itertools import chain

from rps.base.log import Log
from rps.evaluation import templates
from rps.evaluation.aliases import AliasUse, alias_use_of
from rps.evaluation.compiler import Compiler
from rps.evaluation.correlation import Context
from rps.evaluation.display import Display
from rps.evaluation.graph import Graph
from rps.evaluation.hiding import Hidden
from rps.evaluation.output import BATCH, batches
from rps.evaluation.workspace import Workspace
from rps.logic.goals import Goal
from sparql.algebra import BGP, Distinct, OrderBy, Pattern, Project, Query, modifiers
from sparql.passes.split_paths import split_paths
from sparql.scope import Demand, demand_of, optional_variables
from sparql.terms import Row
from sparql.trees import bottom_up, is_volatile, read_by


class Evaluation:
    """One run of a query on a graph. The query must hold no SERVICE.

    The result is the rows of a SELECT, the triples of a CONSTRUCT, or one empty row for a true ASK.
    Notes are added to the log, some only after the last row.
    """

    def __init__(
        self,
        graph: Graph,
        query: Query,
        answers: Mapping[Goal, str],
        display: Display,
        log: Log,
    ) -> None:
        alias_use = AliasUse(canonical=True)
        if graph.dictionary.has_groups and not display.canonical:
            # A negated set tests its predicate, which must therefore range over each alias.
            split = bottom_up(query.pattern, lambda p: split_paths(p) if type(p) is BGP else p)
            query = replace(query, pattern=split)
            alias_use = alias_use_of(query.pattern)
        self._work = Workspace(graph, alias_use, query.base, log)
        self._compiler = Compiler(self._work, answers)
        self._query = query
        self._hiding = Hidden(
            query.pattern, made=not display.made_nodes, stored=not display.stored_blanks
        )

    def batches(self) -> Generator[list[Row], None, None]:
        """Run the query and yield its rows in batches, then drop its temporary tables.

        A result that fits in one batch and has no order of its own is sorted.
        """
        work = self._work
        try:
            found, is_ordered = self._triples() if self._query.template else self._solutions()
            slice = modifiers(self._query.pattern).slice
            if is_ordered or slice is None:  # so that a reply's header can hold the notes
                self._add_notes_that_apply()
            first: list[Row] = []
            while len(first) < BATCH and (batch := next(found, None)):
                first += batch
            if len(first) < BATCH and not is_ordered:
                first.sort(key=lambda row: [term or "" for term in row])
            total = 0
            for batch in filter(None, chain([first], found)):
                total += len(batch)
                yield batch
            if slice is None or slice.length != total or self._query.template:
                self._add_notes_that_apply()
        finally:
            work.close()

    def _add_notes_that_apply(self) -> None:
        """Log each note for the user whose condition holds, and clear the pending notes.

        A pending note comes with a SELECT, and applies if that SELECT returns a row.
        """
        work = self._work
        for note, select in work.possible_notes.items():
            if work.cursor.rows(f"SELECT 1 FROM ({select}) LIMIT 1"):
                work.log.note(note)
        work.possible_notes.clear()

    def _solutions(self) -> tuple[Iterator[list[Row]], bool]:
        """Return the result's rows in batches, and whether they are ordered.

        This is for a query with no CONSTRUCT template, such as a SELECT or an ASK.
        """
        query, top = self._query, modifiers(self._query.pattern)
        header = query.pattern.variables
        start, length = (top.slice.start, top.slice.length) if top.slice else (0, None)
        if query.form != "SELECT":
            length = 0 if length == 0 or query.form == "CONSTRUCT" else 1
        pattern: Pattern = Project(top.order or top.rest, header)
        keys = [key for key, _ in top.order.conditions] if top.order else []
        sorts_last = top.unique and all(
            read_by(k) <= {*header} and not is_volatile(k) for k in keys
        )
        pattern = Project(top.rest, header) if sorts_last else pattern
        pattern = replace(self._hiding, pattern=pattern, optional=optional_variables(pattern))
        pattern = Distinct(pattern) if top.unique else pattern
        pattern = OrderBy(pattern, top.order.conditions) if sorts_last and top.order else pattern
        demand = Demand(frozenset(header), query.form == "SELECT" or start > 0)
        relation = self._compiler.compile(pattern, demand, Context())
        return batches(self._work, relation, header, start, length), bool(relation.order)

    def _triples(self) -> tuple[Iterator[list[Row]], bool]:
        """Return the triples of a CONSTRUCT in batches, and False, meaning "unordered"."""
        work, query = self._work, self._query
        solutions = self._compiler.compile(query.pattern, demand_of(query), Context())
        parts = templates.instances(work, solutions, query.template, self._hiding)
        return chain.from_iterable(batches(work, part, templates.HEADER) for part in parts), False
