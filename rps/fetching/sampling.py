"""Finds some answers to a query quickly, by fetching only a few rows for each request."""

from collections.abc import Sequence
from contextlib import suppress

from rps.fetching.fetcher import Fetcher
from rps.fetching.gather import calls_for, fed_rules, steering
from rps.fetching.tabling import Tabling
from rps.logic.budget import Budget
from rps.logic.goals import Goals
from rps.logic.relaxing import WILDCARDS
from rps.logic.rules import LINK, Rule
from rps.logic.walks import walk_paths
from sparql.terms import Term

_STEPS = 300  # of the tabling, for each answer that is wanted


class _Enough(Exception):
    """Raised to stop the search, once it has enough answers or has taken too many steps."""


def sample(
    rules: Sequence[Rule], goals: Goals, fetcher: Fetcher, budget: Budget, size: int
) -> tuple[list[tuple[Term, ...]], bool]:
    """Quickly find about `size` likely answers, by fetching only a few rows for each request.

    Return the answers, and whether the sources may hold more than was seen. The query is first
    tried without reasoning. If that finds too few answers, the `rules` are applied. If there are
    still none, owl:sameAs links are followed too.
    """
    rules = fed_rules(rules, goals, fetcher)
    few = fetcher.sampling(size)
    found = _answers(walk_paths(goals.rules, goals.paths), goals, few, size, links=False)
    if len(found) < size and (program := steering(rules, goals, budget)) is not None:
        found = _answers(program, goals, few, size, links=False) or found
        if not found and fetcher.size(LINK):
            found = _answers(program, goals, few, size, links=True)
    return found, few.is_cut or len(found) > size


def _answers(
    program: Sequence[Rule], goals: Goals, fetcher: Fetcher, size: int, *, links: bool
) -> list[tuple[Term, ...]]:
    """Evaluate the rules `program` on fetched data, and return answers to the queries `goals`.

    Stop early once there are more than `size` answers, or when the work passes a limit that grows
    with `size`. With `links`, follow owl:sameAs links.
    """
    tabling, calls = Tabling(program, fetcher, links=links), calls_for(goals)

    def watch(steps: int) -> None:
        if steps > _STEPS * max(size, 10) or sum(len(tabling.found(c)) for c in calls) > size:
            fetcher.is_cut = True
            raise _Enough

    with suppress(_Enough):
        tabling.solve(calls, watch=watch)
    rows = (row for call in calls for row in tabling.found(call))
    return [row for row in rows if not any(term in WILDCARDS for term in row)]
