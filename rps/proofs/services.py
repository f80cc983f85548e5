"""The steps of a proof for a row that a SERVICE clause returned."""

from collections.abc import Iterator

from rps.base.log import Log
from rps.logic.rules import TRIPLE, Atom
from rps.proofs.proof import STORED, Step
from rps.proofs.rows import Match, filled
from sparql.algebra import BGP, Extend, Filter, Graph, Join, LeftJoin, Minus, Pattern, Service
from sparql.terms import Triple, is_variable
from sparql.trees import walk


def service_steps(match: Match, log: Log) -> Iterator[Step]:
    """Yield proof steps that show which triples the SERVICE clauses in `match` have matched.

    Each required triple pattern of a clause gives one step, with the solution's values filled in. A
    variable with no value is shown as `[]`. Patterns in a path, OPTIONAL, UNION or subquery are
    left out, and a note in `log` says so.
    """
    solution = match.solution
    for service in (one for one in match.patterns if isinstance(one, Service)):
        source = f"SERVICE {solution.get(service.endpoint, service.endpoint)}"
        may_have_failed = service.silent and solution.keys().isdisjoint(service.body.variables)
        required = [] if may_have_failed else list(_required(service.body))
        groups = [node for node in walk(service.body) if isinstance(node, BGP)]
        if len(required) < sum(len(group.triples) + len(group.paths) for group in groups):
            log.note(
                f"{source} gave a part of this row. The proof shows only the triples that each of"
                " its rows must match, and none from a path, OPTIONAL, UNION or subquery"
            )
        for triple in required:
            terms = filled(triple, solution)
            shown = tuple("[]" if is_variable(term) else term for term in terms)
            yield Step(Atom(TRIPLE, shown), STORED, source)


def _required(pattern: Pattern) -> Iterator[Triple]:
    """Yield the triple patterns that every solution of the pattern matches."""
    if isinstance(pattern, BGP):
        yield from pattern.triples
    elif isinstance(pattern, Join):
        for part in pattern.parts:
            yield from _required(part)
    elif isinstance(pattern, Extend | Filter | Graph | LeftJoin | Minus):
        yield from _required(pattern.pattern)
