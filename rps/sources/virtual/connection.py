"""Answers the requests that one API call makes to a live database."""

from collections.abc import Collection, Generator, Hashable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property, partial

from rps.base.garbage import no_collection
from rps.errors import InputError, NotRewritable, PeerError
from rps.formats.rml.model import MappingError, TermType
from rps.logic.rules import ANY_TRIPLE, Relation, as_triple, generic
from rps.sources.databases.database import SqlError, TextRows
from rps.sources.mapped.direct import direct_mapping
from rps.sources.mapped.source import MappedPeer
from rps.sources.source import COUNT_LIMIT, Contents, Lookup, MustLoad, loosely
from rps.sources.virtual.catalog import Catalog
from rps.sources.virtual.decoding import Decoder, InvalidIri
from rps.sources.virtual.index import Entry, Index
from rps.sources.virtual.lease import Lease
from rps.sources.virtual.sql import Unsupported
from rps.sources.virtual.statements import matches
from rps.sources.virtual.terms import Sort
from rps.sources.virtual.translating import Translation, readable_sql, translate
from sparql.algebra import (
    BGP,
    Aggregation,
    Distinct,
    Filter,
    Group,
    Pattern,
    Project,
    Slice,
    Values,
    conjuncts,
    filtered,
    join,
)
from sparql.terms import Row, Term, Triple, literal, split_literal

MOST_HELD = 200_000  # rows that one call may hold in memory; beyond that, the peer is loaded


class DatabaseConnection:
    """A connection that answers SPARQL patterns by running SQL on a live database.

    It implements the protocol `Connection`, which documents the public methods.
    """

    graphs: Sequence[str] = ()
    warnings: Sequence[str] = ()
    prefers_pushdown = True

    def __init__(self, owner: MappedPeer, index: Index | None, lease: Lease) -> None:
        self.name = owner.peer.name
        self._owner, self._declared_index, self._lease = owner, index, lease
        self._held, self._has_read_data = 0, False
        self._readers = 1  # the call itself, and a stream that may outlive it

    @property
    def service(self) -> str:
        raise NotRewritable(f"peer '{self.name}' is a database, which SERVICE cannot reach")

    def state(self) -> Hashable | None:
        """Return a cache key for query plans, or None once this connection has read any data.

        Before any data is read, size estimates depend only on the R2RML or RML mapping. So the key
        is that mapping's `Index`.
        """
        return None if self._has_read_data else self._index

    def estimate(
        self, relations: Iterable[Relation], limit: int = COUNT_LIMIT
    ) -> dict[Relation, int]:
        """Estimate how many triples each class or property has, up to `limit`.

        The estimate is 0 if the R2RML or RML mapping cannot produce such a triple. Otherwise no SQL
        is run, and the guess is `limit` or `COUNT_LIMIT`, whichever is lower. The exception is a
        `limit` above `COUNT_LIMIT`, for which the database counts the triples where it can.
        """
        sizes = {one: min(limit, COUNT_LIMIT) if self._entries(one) else 0 for one in relations}
        for relation in sizes if limit > COUNT_LIMIT else ():
            facts = Slice(BGP(tuple(filter(None, [as_triple(generic(relation))]))), 0, limit)
            if sizes[relation] and self.accepts(_counted(facts)):
                sizes[relation] = max(self._count(facts), 1)
        return sizes

    def contents(self, relations: Iterable[Relation]) -> Contents:
        def blanks(relation: Relation, entries: list[Entry]) -> set[int]:
            ends = {0: "subject", 2 if relation == ANY_TRIPLE else 1: "object"}
            terms = ((i, getattr(one.statement, end)) for one in entries for i, end in ends.items())
            return {i for i, term in terms if term.kind is TermType.BLANK and i < relation[1]}

        found = {relation: self._entries(relation) for relation in relations}
        return {relation: blanks(relation, own) for relation, own in found.items() if own}

    def size(self) -> int:
        return self._count(BGP((("?s", "?p", "?o"),)))

    def vocabulary(self, *, some: bool = False) -> set[Relation]:
        return self._index.relations

    def literal_forms(self, predicates: Sequence[Term]) -> set[Term]:
        self._has_read_data = True
        triples = [("?s", verb, "?o") for verb in predicates]
        with self._or_load():
            found = [
                branch.bindings["?o"][0].term.frame
                for triple in triples
                for entry in self._index.matching(triple, {})
                for branch in matches(entry, triple, Catalog(self._lease))
            ]
        return {
            literal("", one.datatype, one.language) for one in found if one.sort is Sort.LITERAL
        }

    def accepts(self, pattern: Pattern) -> bool:
        with self._or_load():
            return not isinstance(self._translated(pattern), str)

    def select(self, pattern: Pattern) -> Values:
        return Values(pattern.variables, tuple(self._rows(pattern)))

    def stream(self, pattern: Pattern) -> Generator[list[Row], None, None]:
        self._readers += 1
        has_begun = False
        try:
            with closing(self._batches(pattern)) as batches:
                for batch in batches:
                    has_begun = True
                    yield batch
        except MustLoad as refusal:
            if has_begun:
                raise PeerError(f"peer '{self.name}': {refusal.cause}") from None
            raise
        finally:
            self.close()

    def as_sql(self, pattern: Pattern) -> str:
        try:
            return readable_sql(pattern, self._index, self._lease)
        except Unsupported as what:
            raise NotRewritable(
                f"no SQL of this database is exact for {what}; use `rps query`"
            ) from None
        except (MappingError, SqlError) as error:
            raise InputError(f"peer '{self.name}': {error}; `rps check` tells more") from None

    def can_join(self, triples: Sequence[Triple]) -> bool:
        return len(triples) < 2 or self.accepts(BGP(tuple(triples)))

    def respelled(
        self, asked: Collection[Term], returned: Collection[Term]
    ) -> list[tuple[Term, Term]]:
        return [(term, term) for term in asked if term in returned]

    def look_up(self, lookup: Lookup) -> list[Row]:
        self._has_read_data, pattern = True, lookup.pattern
        if isinstance(pattern, Filter):
            pattern = filtered(pattern.pattern, map(loosely, conjuncts(pattern.condition)))
        return self._rows(_as_pattern(replace(lookup, pattern=pattern)))

    def try_look_up(self, lookup: Lookup) -> list[Row] | None:
        self._has_read_data = True
        return self._rows(pattern) if self.accepts(pattern := _as_pattern(lookup)) else None

    def run_as_written(self, query: str) -> list[Row]:
        raise NotRewritable(f"peer '{self.name}' is a database, which runs no SPARQL")

    def report(self) -> None:
        """Do nothing, since each statement is logged when it ends."""

    def close(self) -> None:
        self._readers -= 1
        if not self._readers:
            self._lease.close()

    @cached_property
    def _index(self) -> Index:
        def direct() -> Index:
            base, location = self._owner.direct_base, str(self._owner.address)
            return Index(self._lease.ask(lambda own: list(direct_mapping(own, base, location))))

        with self._or_load():
            return self._declared_index or self._lease.remembered("index", None, direct)

    def _entries(self, relation: Relation) -> list[Entry]:
        triple = as_triple(generic(relation))
        return self._index.matching(triple, {}) if triple else []

    def _translated(self, pattern: Pattern) -> Translation | str:
        """Return the pattern's SQL translation (cached), or the name of an unsupported feature."""

        def attempt() -> Translation | str:
            try:
                return translate(pattern, self._index, self._lease)
            except Unsupported as what:
                return str(what)

        return self._lease.remembered("statements", pattern, attempt, most=200)

    def _count(self, pattern: Pattern) -> int:
        ((number,),) = self._rows(_counted(pattern))
        return int(split_literal(number or "")[0])

    def _rows(self, pattern: Pattern) -> list[Row]:
        """Return all the pattern's solutions. Raise MustLoad if this call has fetched too many."""
        rows: list[Row] = []
        with self._lease.lock, closing(self._batches(pattern)) as batches:
            for batch in batches:
                rows += batch
                self._held += len(batch)
                if self._held > MOST_HELD:
                    raise MustLoad(
                        self.name, f"the query needs over {MOST_HELD:,} of its rows here"
                    )
        return rows

    def _batches(self, pattern: Pattern) -> Generator[list[Row], None, None]:
        with self._or_load():
            if isinstance(statement := self._translated(pattern), str):
                raise Unsupported(statement)
            self._lease.log.note(*statement.notes)
            if statement.sql:
                with closing(self._lease.batches(statement.sql)) as batches:
                    yield from iter(partial(_next_solutions, batches, statement.decoder), [])

    @contextmanager
    def _or_load(self) -> Iterator[None]:
        """Turn failures in the `with` block into MustLoad, which asks to copy the database.

        The query then starts again on a local copy of the triples. That route supports more
        features, and reports errors in full.
        """
        try:
            yield
        except Unsupported as what:
            raise MustLoad(self.name, f"it has no exact SQL for {what}") from None
        except SqlError as error:
            raise MustLoad(self.name, f"the database refuses a statement: {error}") from None
        except InvalidIri as text:
            way_out = "`rps check` names its triples map, and --skip-invalid leaves it out"
            raise MustLoad(self.name, f"a row gives the invalid IRI <{text}>; {way_out}") from None
        except MappingError as error:
            raise MustLoad(self.name, str(error)) from None


def _next_solutions(batches: Iterator[TextRows], decoder: Decoder) -> list[Row]:
    """Decode the next batch of SQL rows into SPARQL solutions; return [] if no batch is left."""
    with no_collection():
        rows = next(batches, None)
        return decoder.solutions(rows) if rows else []


def _counted(pattern: Pattern) -> Pattern:
    return Group(pattern, (), (Aggregation("?n", "COUNT", (), star=True),))


def _as_pattern(lookup: Lookup) -> Pattern:
    keyed = join([*filter(None, [lookup.keys]), lookup.pattern])
    rows = Distinct(Project(keyed, lookup.variables))
    return rows if lookup.limit is None else Slice(rows, 0, lookup.limit)
