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
    """A pattern, already translated to SQL, that the current pattern will be joined with."""

    branches: Sequence[Branch]
    bound: frozenset[Term]  # the variables that all these solutions bind
    nodes: frozenset[Term]  # the bound variables whose terms are subjects or objects in the graph


@dataclass(frozen=True)
class Context:
    """The patterns that the current pattern will be joined with, used to shrink its SQL.

    The SQL may omit solutions that cannot join with those patterns. `around` has their
    translations. `starts` has the possible prefixes of each variable's value. If ?x must start with
    `http://ex.org/person/`, a table that gives `http://ex.org/city/{id}` for ?x is skipped.
    """

    starts: Starts = field(default_factory=dict)
    around: tuple[Around, ...] = ()

    def beside(self, branches: Sequence[Branch], pattern: Pattern) -> "Context":
        """Return a copy of this context with `pattern` added to the patterns to be joined with.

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
        """Return a copy that keeps only what is known about the variables `names`.

        This is for use inside a subquery, which shares only its selected variables with the rest of
        the query.
        """
        starts = {name: own for name, own in self.starts.items() if name in names}
        around = (Around(b, bound & {*names}, nodes & {*names}) for b, bound, nodes in self.around)
        return Context(starts, tuple(around))


def is_node(name: Term, pattern: Pattern) -> bool:
    """Return whether every value of the variable `name` is a subject or object in the graph.

    This holds for ?x in the pattern `?x :p ?y`. It may fail in `VALUES ?x { :a }`, where :a need
    not occur in any triple.
    """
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
    """Return whether a property path in the join `parts` binds `name` only to nodes of the graph.

    A node is a subject or object of some triple. A path of length 0 can also match other terms,
    unless an earlier part ties one of its ends to a node. So the result is True for ?name in `?x :p
    ?y . ?y :q* ?name`.
    """
    for i, part in enumerate(parts):
        is_path = isinstance(part, BGP) and len(part.paths) == 1 and name in part.variables
        if is_path and any(is_node(end, Join(tuple(parts[:i]))) for end in part.variables):
            return True
    return False
