"""Tracks what a pattern will be joined with, so that SELECTs which cannot join are never built."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from automata.regex import nullable
from rps.sources.virtual.branches import Branch
from rps.sources.virtual.index import Starts
from rps.sources.virtual.terms import start_of
from sparql.algebra import BGP, Distinct, Extend, Filter, Join, LeftJoin, Pattern, Project, Union
from sparql.terms import Term


class Around(NamedTuple):
    """The solutions of one neighbouring pattern, with which a pattern will be joined."""

    branches: Sequence[Branch]
    bound: frozenset[Term]  # the variables that all these solutions bind
    nodes: frozenset[Term]  # the bound variables whose terms are subjects or objects in the graph


@dataclass(frozen=True)
class Context:
    """What is known about the patterns that a pattern will be joined with, used to prune its SQL.

    The pattern may omit solutions that could not join with them. `around` has those patterns,
    already translated. `starts` maps a variable to the prefixes that its term may begin with, such
    as `http://ex.org/person/`.
    """

    starts: Starts = field(default_factory=dict)
    around: tuple[Around, ...] = ()

    def beside(self, branches: Sequence[Branch], pattern: Pattern) -> "Context":
        """Return a copy of this context that also knows of a join with `pattern`.

        `branches` are the SQL SELECTs that `pattern` was translated to.
        """
        names = [k for k in pattern.certain if all(k in one.bindings for one in branches)]
        nodes = frozenset(name for name in names if is_node(name, pattern))
        starts = {
            name: {start_of(case.term) for one in branches for case in one.bindings[name]}
            for name in names
        }
        return Context(
            {**self.starts, **starts}, (Around(branches, frozenset(names), nodes), *self.around)
        )

    def seeing(self, names: Collection[Term]) -> "Context":
        """Return the context for a subquery that selects only the variables `names`."""
        starts = {name: own for name, own in self.starts.items() if name in names}
        around = (Around(b, bound & {*names}, nodes & {*names}) for b, bound, nodes in self.around)
        return Context(starts, tuple(around))


def is_node(name: Term, pattern: Pattern) -> bool:
    """Return whether a pattern binds the variable only to subjects and objects of triples."""
    match pattern:
        case BGP(triples, paths):
            ends = ((one.subject, one.object) for one in paths if not nullable(one.path))
            return any(name in pair for pair in (*(triple[::2] for triple in triples), *ends))
        case Union(parts):
            return all(is_node(name, part) for part in parts)
        case Join(parts):
            return any(is_node(name, part) for part in parts) or _stays_at_a_node(name, parts)
        case Distinct(inner) | Project(inner) | Filter(inner) | Extend(inner) | LeftJoin(inner):
            return name in pattern.variables and is_node(name, inner)
    return False


def _stays_at_a_node(name: Term, parts: Sequence[Pattern]) -> bool:
    """Return whether a path in the join `parts` binds `name` only to subjects and objects.

    A path of length 0 can match a term that is in no triple. That cannot happen if an earlier part
    binds one end of the path to a subject or object, as for `?name` in `?x :p ?y . ?y :q* ?name`.
    """
    for i, part in enumerate(parts):
        is_path = isinstance(part, BGP) and len(part.paths) == 1 and name in part.variables
        if is_path and any(is_node(end, Join(tuple(parts[:i]))) for end in part.variables):
            return True
    return False
