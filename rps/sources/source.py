"""`Source` and `Connection`: the two protocols that each kind of peer implements."""

from collections.abc import Collection, Generator, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from rps.base.log import Log
from rps.engine.inputs import Input
from rps.logic.rules import Relation
from sparql.algebra import Call, Expression, Pattern, Values
from sparql.terms import Row, Term, Triple

COUNT_LIMIT = 10_000  # an estimate counts no further, unless it is asked to
LOOSELY = "LOOSELY"  # no function of SPARQL; see `loosely`

# Relations, each with the positions at which it has a blank node.
Contents: TypeAlias = dict[Relation, set[int]]


class MustLoad(Exception):
    """A signal that a source cannot answer this query live, and must be loaded in bulk instead."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(f"peer '{name}' is loaded, since {cause}")
        self.name, self.cause = name, cause


class Source(Protocol):
    """A peer. Its data is either loaded in bulk from its `inputs`, or asked for live."""

    @property
    def name(self) -> str: ...

    @property
    def location(self) -> str:
        """Return where the data lies, for people to read. It holds no secret."""

    @property
    def identity(self) -> Hashable:
        """Return a key that identifies this source, and is the same in a later process."""

    @property
    def inputs(self) -> Sequence[Input]:
        """Return the files, tables and graphs to load in bulk. A live source has none."""

    def version(self) -> Hashable | None:
        """Return a value that changes when the data does; None for a live source."""

    def connect(
        self, log: Log, deadline: float, graphs: Sequence[str] | None = None
    ) -> "Connection | None":
        """Open a connection that serves one API call, such as a query.

        Its requests stop at `deadline`, a time on the monotonic clock. `graphs` are the IRIs in the
        query's FROM. Returns None if there is nothing to ask for: the source is loaded in bulk
        instead of being queried live, or has none of those graphs.
        """

    def close(self) -> None:
        """Close any connections kept open between queries. They reopen when needed."""


@dataclass(frozen=True)
class Lookup:
    """A request to a live source for the distinct values of `variables` in a small pattern.

    The pattern is made of triple patterns, joins, unions and simple filters. The reply may have
    more rows than SPARQL defines, since a store may match a literal by its value. The store may
    also change a literal's lexical form.
    """

    pattern: Pattern
    variables: tuple[Term, ...]
    keys: Values | None = None  # to be joined with the pattern; they hold no blank node
    limit: int | None = None  # asks for a sample: at most that many rows, and some if any exist
    expected: int | None = None  # the estimated number of rows, which `--explain` shows
    joins_blanks: bool = False  # a blank node must have the same label in all the rows
    counted: int | None = None  # the rows that a probe has counted; fewer are a sign of a cut


class Connection(Protocol):
    """A connection to a live source, such as an endpoint, for one API call, such as a query.

    A failure raises a PeerError that names the peer. The label of a blank node means nothing
    outside the reply that it came in.
    """

    @property
    def name(self) -> str: ...

    @property
    def service(self) -> str:
        """Return the IRI for a SERVICE clause that reads this source, or raise NotRewritable."""

    @property
    def graphs(self) -> Sequence[str]:
        """Return the named graphs that this connection reads instead of the default graph."""

    @property
    def warnings(self) -> Sequence[str]:
        """Return the warnings, from this connection, that rows were dropped or may be missing."""

    @property
    def prefers_pushdown(self) -> bool:
        """Return whether the source should evaluate as much of a query as it can.

        Otherwise it evaluates only the parts that reduce the number of rows to fetch.
        """

    def state(self) -> Hashable | None:
        """Return a cache key for query plans that rely on this source's size estimates.

        The estimates stay valid for any later connection that returns an equal key. Return None if
        the source cannot promise that, or if this connection has already read data.
        """

    def estimate(
        self, relations: Iterable[Relation], limit: int = COUNT_LIMIT
    ) -> dict[Relation, int]:
        """Estimate each class's or property's triples, up to `limit`. Zero means surely none."""

    def contents(self, relations: Iterable[Relation]) -> Contents:
        """Find which of `relations` have facts, and which of their arguments may be blank nodes.

        For example, `{knows: {1}}` says that `knows` has facts, and only its objects may be blank.
        """

    def size(self) -> int:
        """Count all the triples."""

    def vocabulary(self, *, some: bool = False) -> set[Relation]:
        """Return the classes and properties; with `some`, only as many as are cheap to find."""

    def literal_forms(self, predicates: Sequence[Term]) -> set[Term]:
        """Return the datatypes and languages of the objects of `predicates`, as empty literals.

        For example, `""@en` says that some object is in English.
        """

    def accepts(self, pattern: Pattern) -> bool:
        """Return whether the source can evaluate the pattern exactly as SPARQL does."""

    def select(self, pattern: Pattern) -> Values | None:
        """Evaluate a pattern that `accepts` allows. Returns None if the reply may be inexact."""

    def stream(self, pattern: Pattern) -> Generator[list[Row], None, None] | None:
        """Evaluate a whole query at the source, and yield the result in order, in batches of rows.

        `accepts(pattern)` must be true. A stream that has begun can still be read after `close`.
        Return None if the source cannot stream.
        """

    def as_sql(self, pattern: Pattern) -> str:
        """Return the source's own SQL for a whole query, or raise NotRewritable."""

    def can_join(self, triples: Sequence[Triple]) -> bool:
        """Return whether the source can join these triple patterns itself, missing no match."""

    def respelled(
        self, asked: Collection[Term], returned: Collection[Term]
    ) -> list[tuple[Term, Term]]:
        """Pair each typed literal in `asked` with its form in `returned`, such as 2.50 with 2.5."""

    def look_up(self, lookup: Lookup) -> list[Row]:
        """Send the request `lookup` to the source, and return all the rows that match."""

    def try_look_up(self, lookup: Lookup) -> list[Row] | None:
        """Send the request `lookup` and return its rows, or None if the source refuses it.

        Use this where there is a fallback, as for a property path that the source may not support.
        """

    def run_as_written(self, query: str) -> list[Row]:
        """Send a SELECT or ASK unchanged and return its rows, or raise NotRewritable.

        This is for trying a rewritten query on the store. So a failure raises the store's own
        EndpointError, and not a PeerError.
        """

    def report(self) -> None:
        """Add the requests that were sent, and any note about the source, to the call's log."""

    def close(self) -> None:
        """Release the connection when its API call ends, whether or not the call has failed."""


def loosely(test: Expression) -> Expression:
    """Mark a FILTER condition as approximate: a source may also return rows that fail it.

    Only sources with `prefers_pushdown` make use of this.
    """
    return Call(LOOSELY, (test,))


def with_match(connection: Connection, terms: Sequence[Term], pattern: Pattern) -> set[Term]:
    """Ask the source which of `terms` give `pattern` a match when put in place of ?t."""
    keys = Values(("?t",), tuple((term,) for term in terms))
    return {term for (term,) in connection.look_up(Lookup(pattern, keys.header, keys)) if term}
