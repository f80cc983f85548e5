"""The inputs and results of the passes: the steps that simplify a query before it is evaluated."""

from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeAlias

from rps.evaluation.display import Display
from rps.integration.integrated import Integrated
from rps.integration.task import Task
from sparql.algebra import Pattern, Query, Values
from sparql.terms import Row

Batches: TypeAlias = Generator[list[Row], None, None]


@dataclass(frozen=True)
class Answer:
    """The rows of a query, which are computed as they are read."""

    batches: Batches
    graph: Integrated | None = None  # the rows' graph, if later queries can reuse it
    plan: Hashable | None = None  # equal in two answers if the plan was reused

    @classmethod
    def of(cls, rows: list[Row]) -> "Answer":
        return cls(batch for batch in [rows] if batch)

    def rows(self) -> list[Row]:
        return list(chain.from_iterable(self.batches))


@dataclass(frozen=True)
class Solved(Values):
    """The final rows of a SELECT or ASK that was answered early, while it was being simplified.

    They replace the query's pattern, as a VALUES table.
    """


@dataclass(frozen=True)
class Planning:
    """The context that is given to each step that simplifies a query.

    It has the current operation's data, connections and log (`task`), the output options, and
    functions that evaluate a query.
    """

    task: Task
    display: Display
    evaluate: Callable[[Task, Query, Display], Answer]  # the whole pipeline, for a subquery
    finish: Callable[[Task, Query, Display], Answer]  # the pipeline from the next pass on

    def solutions(self, query: Query, part: Pattern) -> list[Row]:
        """Evaluate `part` of `query`, and return its rows, including those with blank nodes."""
        display = replace(self.display, made_nodes=True, stored_blanks=True)
        return self.evaluate(self.task, selecting(query, part), display).rows()


# A pass returns a query with the same result.
Pass: TypeAlias = Callable[[Planning, Query], Query]


def selecting(query: Query, pattern: Pattern) -> Query:
    """Return a copy of `query` as a SELECT of `pattern`, keeping its FROM clauses and base IRI."""
    return replace(query, form="SELECT", pattern=pattern, template=())
