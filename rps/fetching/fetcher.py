"""Looks up stored facts by pattern, in the loaded files and all live sources at once."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from itertools import chain, product
from typing import TypeVar

from rps.base.log import Log
from rps.engine.facts import StoredFacts
from rps.engine.inventory import literal_forms, relations, stored_rows, typed_objects
from rps.engine.layout import TRIPLES, atom_of, row_of
from rps.errors import PeerError
from rps.fetching.index import Fact, Index, bound_places
from rps.fetching.session import Request, Session, TriplePattern, conditions, relation_of
from rps.fetching.tabling import Call, Stored
from rps.logic.rules import (
    TRIPLE,
    Atom,
    Relation,
    as_triple,
    generic,
    is_rdf,
    triple_atom,
    variables,
)
from rps.sources.literals import STABLE
from rps.sources.source import COUNT_LIMIT, Connection, Lookup
from sparql.algebra import BGP, Values, filtered
from sparql.parallel import side_by_side
from sparql.terms import SAME_AS, TYPE, Term, Triple, is_blank, is_iri, is_variable

T = TypeVar("T")
_PARALLEL = 4  # requests to one source at a time


class Fetcher:
    """A reader of stored facts from all peers, which keeps replies so as to ask nothing twice.

    `allow_partial` says what happens when a source fails. True leaves the source out, with a
    warning. False raises an error that suggests `--allow-partial`. None raises the error as it is,
    for work that needs every source.
    """

    def __init__(
        self,
        stored: StoredFacts,
        connections: Sequence[Connection],
        log: Log,
        allow_partial: bool | None,
    ) -> None:
        self.sessions = [Session(connection, log) for connection in connections]
        self._log = log
        self.failures: list[str] = []  # a warning for each source that was left out
        # The aliases of the rules' terms, as far as a chase has found them.
        self.aliases: dict[Term, list[Term]] = {}
        self.given: dict[str, Index] = {}  # facts of views, for a proof
        self._forms: dict[frozenset[Term], set[Term]] = {}
        self._stored = stored
        self._allow_partial = allow_partial
        self._groups: dict[str, tuple[Session, list[Triple], list[Term]]] = {}
        self._joined: dict[Call, list[Fact]] = {}
        self._ungroupable: set[tuple[Triple, ...]] = set()
        self._regroup = False
        self._row_limit: int | None = None
        self.is_cut = False  # a sample has left rows out

    @property
    def warnings(self) -> list[str]:
        """Return the warnings that say why the fetched triples may be incomplete."""
        return [*self.failures, *(said for s in self.sessions for said in s.connection.warnings)]

    def warn(self, warning: str) -> None:
        self._log.warn(warning)

    @cached_property
    def _local(self) -> dict[Relation, int]:
        """Return the number of loaded facts of each relation that has any."""
        return {relation: count for relation, (count, _) in relations(self._stored).items()}

    def sampling(self, most: int) -> "Fetcher":
        """Return a fetcher for a sample, whose requests each bring at most `most` rows."""
        few = copy(self)
        few._local, few._log = self._local, self._log.apart()
        few.sessions = [Session(session.connection, few._log, most) for session in self.sessions]
        for session, other in zip(few.sessions, self.sessions, strict=True):
            session.sizes = other.sizes
        few._groups, few._joined, few._row_limit, few.failures = {}, {}, most, []
        return few

    def learn_aliases(self, aliases: Mapping[Term, list[Term]]) -> bool:
        """Record the owl:sameAs aliases that rules have derived; return whether any is new."""
        known, self.aliases = self.aliases, {**self.aliases, **aliases}
        return self.aliases != known

    def local_facts(self, wanted: Iterable[Relation], most: int) -> list[Atom] | None:
        """Return the loaded facts of the relations, or None if there are more than `most`."""
        held = [relation for relation in wanted if relation in self._local]
        if sum(self._local[relation] for relation in held) > most or not all(map(is_rdf, held)):
            return None
        patterns = (as_triple(generic(relation)) or () for relation in held)
        calls = [
            Call(Stored(TRIPLE), tuple(None if is_variable(term) else term for term in pattern))
            for pattern in patterns
        ]
        rows = chain.from_iterable(self._from_files(calls).values())
        return sorted({triple_atom(*row) for row in rows})

    def local_literals(self, predicates: Collection[Term | None]) -> set[Term]:
        """Return the literals in loaded files that an endpoint might respell, as 2.5 for 2.50.

        Search only the objects of `predicates`, in which None stands for every property.
        """
        properties = (name for name, arity in self._local if arity == 2)
        held = [name for name in properties if name in predicates or None in predicates]
        return typed_objects(self._stored, held, but=STABLE) if held else set()

    def local_objects(self, predicates: Iterable[Term | None], terms: Iterable[Term]) -> set[Term]:
        """Return the `terms` that occur in the loaded files as an object of any of `predicates`."""
        calls = [Call(Stored(TRIPLE), (None, p, o)) for p, o in product(predicates, terms)]
        return {row[2] for rows in self._from_files(calls).values() for row in rows}

    def linked_apart_from(self, owner: Session) -> list[Term]:
        """Return the IRIs in the sameAs links of all peers except `owner`."""
        call = Call(Stored(TRIPLE), (None, SAME_AS, None))
        others = [session for session in self.sessions if session is not owner]
        self._perform(
            [(session, request) for session in others for request in session.requests([call])]
        )
        links = [*self._from_files([call])[call], *(r for s in others for r in s.matching(call[1]))]
        return sorted({term for link in links for term in link[::2] if is_iri(term)})

    def probe(self, wanted: Iterable[Relation]) -> None:
        """Ask each live source how many facts the relations have, unless that is known."""
        listed = sorted({relation for relation in wanted if is_rdf(relation)})
        listed += [(TYPE, 2)] * any(arity == 1 for _, arity in listed)
        unsure = (session for session in self.sessions if not session.sizes.keys() >= {*listed})
        probes = [(session, partial(session.connection.estimate, listed)) for session in unsure]
        for session, sizes in self.each(probes):
            session.sizes |= sizes

    def size(self, relation: Relation) -> float:
        """Return about how many facts all peers have of a relation. Call `probe` first."""
        if relation[0] in self._groups:
            return min(
                self.size(triple_atom(*triple).relation) for triple in self._groups[relation[0]][1]
            )
        return self._local.get(relation, 0) + sum(
            session.sizes.get(relation, 0) for session in self.sessions
        )

    def grouped(self, atoms: list[Atom]) -> list[Atom]:
        """Merge atoms that one source can join by itself into a single atom, to save requests.

        Atoms are merged if they share variables and only that source has triples for them. These
        are the "exclusive groups" of FedX. Other atoms are returned unchanged.
        """
        groups: list[tuple[Session | None, list[Atom]]] = []
        for atom in atoms:
            holders = [session for session in self.sessions if session.sizes.get(atom.relation)]
            is_exclusive = len(holders) == 1 and atom.relation not in self._local
            owner = holders[0] if is_exclusive and self._can_join(holders[0], [atom]) else None
            near = [
                g for g in groups if owner and g[0] is owner and {*variables(g[1])} & {*atom.args}
            ]
            groups = [group for group in groups if group not in near]
            groups.append((owner, [*(other for _, members in near for other in members), atom]))
        result = []
        for owner, members in groups:
            triples = [triple for atom in members if (triple := as_triple(atom))]
            is_group = len(members) > 1 and tuple(triples) not in self._ungroupable
            if not (owner and is_group and self._can_join(owner, members)):
                result += members
                continue
            terms = list(dict.fromkeys(term for atom in members for term in atom.args))
            name = Stored(f"{owner.connection.name}: {' . '.join(map(' '.join, triples))}")
            self._groups[name] = owner, triples, terms
            result.append(Atom(name, tuple(terms)))
        return result

    def forms(self, predicates: Iterable[Term]) -> set[Term]:
        """Return one sample literal per datatype and language among the objects of `predicates`."""
        names = frozenset(filter(is_iri, predicates))
        if names not in self._forms:
            held = [(s, partial(s.connection.literal_forms, sorted(names))) for s in self.sessions]
            self._forms[names] = literal_forms(self._stored, names).union(
                *(forms for _, forms in self.each(held))
            )
        return self._forms[names]

    def fetch(self, calls: Sequence[Call]) -> dict[Call, list[Fact]]:
        """Return the facts of all peers that match each call's pattern."""
        single = [call for call in calls if call.predicate == Stored(TRIPLE)]
        requests = self._tasks(single, self.sessions)
        batches: dict[object, list[Call]] = {}
        for call in calls:
            if call.predicate in self._groups and call not in self._joined:
                batches.setdefault(
                    (call.predicate, bound_places(call.pattern), call.tests), []
                ).append(call)
        requests += [
            (self._groups[batch[0].predicate][0], partial(self._join, batch))
            for batch in batches.values()
        ]
        self._perform(requests)
        found = self._from_files([call for call in calls if call.predicate not in self._groups])
        for call in single:
            found[call] += [
                row for session in self.sessions for row in session.matching(call.pattern)
            ]
        found |= {c: self._joined_rows(c) for c in calls if c.predicate in self._groups}
        if self._row_limit:
            self.is_cut |= any(len(rows) >= self._row_limit for rows in found.values())
            self.is_cut |= any(session.is_cut for session in self.sessions)
            return {call: rows[: self._row_limit] for call, rows in found.items()}
        return found

    def fetch_remote(self, patterns: Sequence[TriplePattern], only: Session | None = None) -> bool:
        """Fetch the triples that match the patterns, from all live sources or `only` one.

        Returns whether that took a request.
        """
        calls = [Call(Stored(TRIPLE), pattern) for pattern in patterns]
        requests = self._tasks(calls, [only] if only else self.sessions)
        self._perform(requests)
        return bool(requests)

    def lacks_at_most(self, patterns: Sequence[TriplePattern], triples: int) -> bool:
        """Return whether fetching the patterns whole would download at most `triples` triples."""
        for limit in sorted({COUNT_LIMIT, max(COUNT_LIMIT, 4 ** (triples.bit_length() // 2 + 1))}):
            counts = self.each([(s, partial(s.lacking, patterns, limit)) for s in self.sessions])
            if sum(count for _, count in counts) > triples:
                return False
        return True

    def must_restart(self) -> bool:
        """Fetch any blank nodes still needed, and return whether the query must be run again.

        An endpoint's blank node labels are valid in one reply only. So if more triples with blank
        nodes are needed, they are refetched together, and the query must restart with the new
        labels. It must also restart if a join that was sent to a source gave an unusable reply.
        """
        renewed = self.each([(session, session.renew_blanks) for session in self.sessions])
        regroup, self._regroup = self._regroup, False
        return regroup or any(changed for _, changed in renewed)

    def triples(self) -> list[Fact]:
        """Return all the triples that were fetched."""
        return list(chain.from_iterable(session.triples() for session in self.sessions))

    def with_owners(self, supplied: Iterable[Atom]) -> dict[Atom, str]:
        """Map each fact that `fetch` gave to the name of a peer that holds the fact.

        A row that a source made by joining several patterns is split into its triples first.
        """
        rows = []
        for atom in supplied:
            _, triples, names = self._groups.get(Stored(atom.predicate), (None, [], []))
            binding = dict(zip(names, atom.args, strict=False))
            rows += [row_of(Atom(TRIPLE, triple).under(binding)) for triple in triples] or [
                row_of(atom)
            ]
        owners = {}
        for table in {row.table for row in rows}:
            keys = [row.terms for row in rows if row.table == table]
            stored = stored_rows(self._stored, table, range(len(keys[0])), keys)
            for source, terms in reversed(stored):
                owners[table, terms] = self._stored.inputs[source].origin
        for session in self.sessions:
            held = [row for row in rows if row.table == TRIPLES and session.matching(row.terms)]
            owners |= dict.fromkeys(held, session.connection.name)
        return {atom_of(row): owners[row] for row in rows if row in owners}

    @property
    def pushed_groups(self) -> list[str]:
        """Return the groups of triple patterns that a source has joined, for `--explain`."""
        return sorted({Stored.original(call.predicate) for call in self._joined})

    def _can_join(self, session: Session, atoms: list[Atom]) -> bool:
        """Return whether the source can match these atoms in one lookup."""
        triples = [triple for atom in atoms if (triple := as_triple(atom))]
        if len(atoms) == 1:  # one atom takes no request
            return session.connection.can_join(triples)
        verdicts = self.each([(session, partial(session.connection.can_join, triples))])
        return any(verdict for _, verdict in verdicts)

    def _tasks(
        self, calls: Sequence[Call], sessions: Sequence[Session]
    ) -> list[tuple[Session, Request]]:
        """Return the requests to send to live sources for the triple patterns in `calls`.

        Each request is paired with the session of its source. A source is first asked to count any
        property whose size is unknown.
        """
        unsure = [session for session in sessions if session.must_probe(calls)]
        self.each([(session, partial(session.probe, calls)) for session in unsure])
        live = [session for session in sessions if session in self.sessions]
        return [(session, request) for session in live for request in session.requests(calls)]

    def _perform(self, requests: list[tuple[Session, Request]]) -> None:
        """Run the requests in parallel, and then store their replies one after another."""
        live = [(session, request) for session, request in requests if session in self.sessions]
        for _, keep in self.each(live):
            keep()

    def each(self, requests: Sequence[tuple[Session, Callable[[], T]]]) -> list[tuple[Session, T]]:
        """Run the requests in parallel, and return each result with its session.

        A peer that fails ends the query, or with `allow_partial` is left out.
        """
        if not requests:
            return []
        results = []
        with side_by_side(
            [request for _, request in requests], _PARALLEL * len(self.sessions)
        ) as futures:
            for (session, _), future in zip(requests, futures, strict=True):
                try:
                    if session in self.sessions:
                        results.append((session, future.result()))
                except PeerError as error:
                    if self._allow_partial is None:
                        raise
                    if not self._allow_partial:
                        raise PeerError(
                            f"{error}. To go on without this peer, use --allow-partial"
                        ) from None
                    self.failures.append(f"left out {error}")
                    self._log.warn(self.failures[-1])
                    self.sessions.remove(session)
        return results

    def _join(self, calls: list[Call]) -> Callable[[], None]:
        """Have a source join several triple patterns, and return a function that caches the reply.

        All `calls` are lookups of the same patterns, which `grouped` has merged. Each call gives
        values for some of the variables, and these values are sent as VALUES.
        """
        session, triples, terms = self._groups[calls[0].predicate]
        names = {term: f"?v{i}" for i, term in enumerate(terms) if is_variable(term)}
        keyed = [i for i in bound_places(calls[0].pattern) if terms[i] in names]
        columns = tuple(names.values())
        bgp = BGP(tuple((names.get(s, s), names.get(p, p), names.get(o, o)) for s, p, o in triples))
        pattern = filtered(bgp, conditions([names.get(t, t) for t in terms], calls[0].tests))
        keys = [tuple(call.pattern[i] or "" for i in keyed) for call in calls]
        sent = tuple(key for key in keys if not any(map(is_blank, key)))
        header = tuple(names[terms[i]] for i in keyed)
        lookup = Lookup(pattern, columns, Values(header, sent), self._row_limit)
        rows = session.connection.look_up(lookup)

        def keep() -> None:
            self.is_cut |= len(rows) >= (self._row_limit or math.inf)
            places = [columns.index(names[terms[i]]) for i in keyed]
            is_respelled = not {tuple(row[i] for i in places) for row in rows} <= set(keys)
            has_blanks = any(is_blank(term or "_") for row in (*rows, *keys) for term in row)
            if (is_respelled or has_blanks) and not self._row_limit:
                self._ungroupable.add(tuple(triples))
                self._regroup = True
                return
            index, matched = Index(), list[Fact]()
            for row in rows:
                binding = {term: value or "" for term, value in zip(names, row, strict=True)}
                index.add([tuple(binding.get(term, term) for term in terms)])
                matched += [tuple(binding.get(t, t) for t in triple) for triple in triples]
            session.add(matched)
            self._joined.update({call: index.matching(call.pattern) for call in calls})

        return keep

    def _joined_rows(self, call: Call) -> list[Fact]:
        """Return the cached rows that match `call`, from a join that a source has evaluated.

        Literals keep the form in which they were requested (2.50), even if the source wrote 2.5.
        """
        rows, respellings = self._joined.get(call, []), self._groups[call.predicate][0].respellings
        if not respellings:
            return rows
        return [own for row in rows for own in product(*map(respellings.asked, row))]

    def _from_files(self, calls: list[Call]) -> dict[Call, list[Fact]]:
        """Return the facts of the loaded files that match each call's pattern."""
        found: dict[Call, list[Fact]] = {call: [] for call in calls}
        batches: dict[tuple[str, tuple[int, ...]], dict[Call, tuple[Term | None, ...]]] = {}
        for call in calls:
            name = Stored.original(call.predicate)
            if name == TRIPLE:
                table, pattern, relation = TRIPLES, call.pattern, relation_of(call.pattern)
            else:
                relation = name, len(call.pattern)
                table, pattern = f"rel{len(call.pattern)}", (name, *call.pattern)
            if name in self.given:
                found[call] = list(self.given[name].matching(call.pattern))
            elif relation in self._local:
                batches.setdefault((table, bound_places(pattern)), {})[call] = pattern
        for (table, places), patterns in batches.items():
            keys = {tuple(pattern[i] or "" for i in places) for pattern in patterns.values()}
            index = Index(row for _, row in stored_rows(self._stored, table, places, keys))
            for call, pattern in patterns.items():
                found[call] = [
                    row if table == TRIPLES else row[1:] for row in index.matching(pattern)
                ]
        return found
