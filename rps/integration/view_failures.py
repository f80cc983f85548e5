"""Finds the BINDs that fail in the WHERE clauses of mappings."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

from rps.base.log import Log
from rps.base.remarks import Remark
from rps.evaluation.aggregates import ALIASES_NOTE
from rps.evaluation.failures import Failures, traced_solutions
from rps.evaluation.graph import Graph
from rps.logic.batches import Batch, batches_of
from rps.logic.goals import Goal
from rps.logic.mappings import UNBOUND
from rps.logic.views import View
from sparql.algebra import Extend
from sparql.passes.trace_failures import trace_failures
from sparql.terms import Term
from sparql.trees import read_by, subexpressions, walk


class Tracing:
    """A search for BINDs that raise an error in the WHERE clauses of mappings.

    `views` are the parts of these clauses that are evaluated as SPARQL. For each view with a BIND
    that may fail, a second query is built over the same triple patterns. Its solutions are the
    failures.
    """

    def __init__(self, views: Iterable[View], size_of: Callable[[View], int]) -> None:
        self._traced: dict[View, tuple[View, Failures]] = {}
        for view in views:
            definition = view.definition
            pattern, suspects = trace_failures(definition.pattern, _needed(view))
            if suspects:
                tracer = View(replace(definition, header=pattern.header, pattern=pattern))
                self._traced[tracer] = view, Failures(pattern.header, suspects, definition.origin)
        self.batches = batches_of(self._traced, size_of)

    def remarks(
        self, graph: Graph, answers_of: Callable[[Batch], Mapping[Goal, str]]
    ) -> Iterator[tuple[View, Remark]]:
        """Find the BINDs that raise an error, and yield (view, message for the user) for each.

        A view is the part of a mapping's WHERE clause that has the BIND. `graph` supplies the
        terms. `answers_of` supplies the data: given a group of views, it returns SQL for the
        matches of each of their basic graph patterns.
        """
        for batch in self.batches:
            by_tag = dict(zip(batch.tags, batch.views, strict=False))
            base = batch.views[0].definition.base
            for row in traced_solutions(graph, batch.pattern, answers_of(batch), base):
                _, failures = self._traced[by_tag[str(row[-1])] if by_tag else batch.views[0]]
                failures.add(row[:-1] if by_tag else row)
        for view, failures in self._traced.values():
            yield from ((view, remark) for remark in failures.remarks())


def as_remarks(log: Log, batch: Batch) -> list[Remark]:
    """Convert the notes that were logged while evaluating mappings into messages for the user.

    `batch` has the WHERE patterns that were evaluated. If there is only one pattern, each message
    names its mapping. The note on how aggregates count owl:sameAs aliases (`ALIASES_NOTE`) is
    dropped, since no option changes that for a mapping.
    """
    place = "" if batch.tags else f"in the {batch.views[0].definition.origin}, "
    return [Remark(note, 0, place + note) for note in log.notes if note != ALIASES_NOTE]


def _needed(view: View) -> set[Term]:
    """Return the variables whose BIND is worth reporting to the user if it raises an error.

    `view` is a part of a mapping's WHERE clause. Its output variables count. So do the variables
    that the mapping's template uses but that may be unbound; these appear in `view` as
    `COALESCE(?v, UNBOUND)`.
    """
    needed = set(view.definition.header)
    for node in walk(view.definition.pattern):
        if isinstance(node, Extend) and UNBOUND in subexpressions(node.expression):
            needed |= read_by(node.expression)
    return needed
