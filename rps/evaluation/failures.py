"""Reports errors in the BINDs of a mapping or transform, which cause triples to be left out."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

from rps.base.log import Log
from rps.base.remarks import Remark
from rps.evaluation.display import Display
from rps.evaluation.graph import Graph
from rps.evaluation.results import Evaluation
from rps.logic.goals import Goal
from sparql.algebra import Pattern, Query
from sparql.passes.push_filters import push_filters
from sparql.passes.trace_failures import Suspect
from sparql.terms import STANDARD_PREFIXES, XSD, Row, Term, is_blank, is_hidden, literal, shorten

_TRUE = literal("true", XSD + "boolean")
_MOST_SHOWN = 80  # characters of a sample value


def traced_solutions(
    graph: Graph, pattern: Pattern, answers: Mapping[Goal, str], base: str
) -> Iterator[Row]:
    """Run a diagnostic pattern on `graph`, and yield the rows in which a BIND has failed.

    `pattern` comes from `trace_failures`. It finds the solutions in which an error in a BIND leaves
    a needed variable unbound. Rows with blank nodes are included.
    """
    query = Query("SELECT", push_filters(pattern), base=base)
    display = Display(canonical=True, made_nodes=True, stored_blanks=True)
    return chain.from_iterable(Evaluation(graph, query, answers, display, Log()).batches())


class Failures:
    """A tally of how often each BIND of a query fails, with one example of its inputs."""

    def __init__(self, header: Sequence[Term], suspects: Sequence[Suspect], origin: str) -> None:
        self._header, self._suspects, self._origin = header, suspects, origin
        self._counts = [0] * len(suspects)
        self._samples: dict[int, str] = {}

    def add(self, row: Row) -> None:
        terms = dict(zip(self._header, row, strict=True))
        for number, suspect in enumerate(self._suspects):
            if terms[suspect.harmed] == _TRUE:
                self._counts[number] += 1
                shown = (_shown(name, term) for name in suspect.inputs if (term := terms[name]))
                sample = " and ".join(shown)
                self._samples[number] = min(sample, self._samples.get(number, sample))

    def remarks(self) -> Iterator[Remark]:
        for number, sample in self._samples.items():
            bind, count = self._suspects[number].bind, self._counts[number]
            name = "" if is_hidden(bind.variable) else f" of {bind.variable}"
            subject = f"in the {self._origin}, the BIND{name} on line {bind.line}"
            times = "once" if count == 1 else f"{count:,} times"
            example = f", {'' if count == 1 else 'as '}where {sample}" if sample else ""
            yield Remark(
                subject,
                count,
                f"{subject} fails {times}{example}, and the triples that need its value are left"
                " out; cast or clean such values first, or give a default with COALESCE",
            )


def _shown(variable: Term, term: Term) -> str:
    text = "a blank node" if is_blank(term) else shorten(term, STANDARD_PREFIXES)
    text = text if len(text) <= _MOST_SHOWN else text[:_MOST_SHOWN] + "…"
    return f"{'a value' if is_hidden(variable) else variable} is {text}"
