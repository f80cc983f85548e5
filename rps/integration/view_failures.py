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
        """Run the search on `graph`, and yield (view, message) for each BIND that fails.

        `answers_of` takes a batch of views, and returns SQL for the answers of each of its basic
        graph patterns.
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
    """Return the notes in `log` as `Remark`s, which are messages about mappings.

    The notes come from evaluating the mappings' WHERE patterns in `batch`. If the batch has a
    single pattern, each message names its mapping. `ALIASES_NOTE`, about counting owl:sameAs
    aliases, is left out, since no option changes that for a mapping.
    """
    place = "" if batch.tags else f"in the {batch.views[0].definition.origin}, "
    return [Remark(note, 0, place + note) for note in log.notes if note != ALIASES_NOTE]


def _needed(view: View) -> set[Term]:
    """Return the variables of `view` for which a failed BIND is worth reporting.

    These are the view's output variables, and the optional variables of a mapping's template. The
    latter are recognised by `COALESCE(?v, UNBOUND)`, which gives them a placeholder value.
    """
    needed = set(view.definition.header)
    for node in walk(view.definition.pattern):
        if isinstance(node, Extend) and UNBOUND in subexpressions(node.expression):
            needed |= read_by(node.expression)
    return needed
