"""Defines `System`, the class through which users query, rewrite and materialise their data."""

from __future__ import annotations

import math
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from rps.api.arguments import as_files, as_peers, found_again, from_home, has_other_files
from rps.api.caches import Caches
from rps.api.calls import Calls, relayed
from rps.api.config import read_config
from rps.api.stream import Origin, Stream
from rps.base.log import Log
from rps.base.options import FilePath, Options, Peer
from rps.base.relay import Relay
from rps.errors import InputError, choose, public_errors
from rps.evaluation.display import Display
from rps.formats.correspondences import READINGS
from rps.formats.globs import Files
from rps.formats.printing import to_dlgp
from rps.integration.declared import Declared, Parts, declare

if TYPE_CHECKING:
    import rdflib
    from rdflib.query import ResultRow
    from SPARQLWrapper import SPARQLWrapper

    from rps.api.result import Result
    from rps.checking.report import Report
    from rps.integration.loaded import Loaded
    from rps.matching.aligning import Proposals
    from rps.pipeline.materialize import Summary
    from rps.pipeline.question import Question
    from rps.pipeline.rewrite import Rewriting
    from rps.proofs.proof import Proof

    PeerLike = Peer | FilePath | rdflib.Graph | SPARQLWrapper

T = TypeVar("T")


class System:
    """Peers, and the mappings, ontologies and rules between them.

    A peer is a `Peer`, a path, an rdflib graph, an endpoint's URL or a SPARQLWrapper; pass a dict
    to name the peers. A method that takes a query reads a string as the query's text, and a path
    object as its file. Calls from several threads take turns, and a forked process loads the data
    again.
    """

    def __init__(
        self,
        peers: Iterable[PeerLike] | Mapping[str, PeerLike | list[FilePath]] = (),
        *,
        mappings: Iterable[FilePath] = (),
        ontologies: Iterable[FilePath | rdflib.Graph] = (),
        rules: Iterable[FilePath] = (),
        examples: Iterable[FilePath] = (),
        transforms: Iterable[FilePath] = (),
        options: Options | None = None,
    ) -> None:
        self.options = options = options or Options()
        choose("unknown engine", options.engine, ("duckdb", "spark"))
        if not 0 <= (options.min_confidence or 0) <= 1:
            raise InputError("min_confidence is a number from 0 to 1")
        for name, reading in options.predicates.items():
            choose(f"the predicate {name} cannot be read as", reading, READINGS)
        self.peers = as_peers(peers)
        self.mappings, self.ontologies = as_files(mappings), as_files(ontologies)
        self.rules = as_files(rules)
        self.examples, self.transforms = as_files(examples), as_files(transforms)
        self._home: str | None = _working_folder()  # where the relative paths start
        self._is_stale = False
        with public_errors():
            self._calls = Calls(Caches(declare(self._parts(), options)))

    @classmethod
    def load(cls, path: FilePath = "rps.toml", options: Options | None = None) -> Self:
        """Return the system that an `rps.toml` describes."""
        return cls(**read_config(Path(path), options or Options()))

    @property
    def prefixes(self) -> dict[str, str]:
        """Return the prefixes that the system's files declare, which a query may use too."""
        return dict(self._caches.prefixes().shown)

    def query(
        self,
        query: str | os.PathLike[str],
        strategy: str = "auto",
        *,
        canonical: bool = False,
        no_blanks: bool = False,
        strict: bool = False,
        default_graphs: Sequence[str] = (),
        named_graphs: Sequence[str] = (),
        initBindings: Mapping[str, object] | None = None,
        initNs: Mapping[str, object] | None = None,
    ) -> Result:
        """Answer a query from the peers' data and all that the mappings, links and axioms imply.

        `strategy` says how the answers are found:

        - "auto" derives and fetches only what the query needs.
        - "chase" derives all the triples of each class and property that the query depends on.
        - "rewrite" rewrites the query to run on the stored data alone, or raises NotRewritable. It
          acts as "chase" where the rewritten query would not give the same rows.

        `canonical` shows just one of the IRIs that owl:sameAs links. `no_blanks` hides the peers'
        own blank nodes, and `strict` turns a warning into an error.

        `default_graphs` and `named_graphs` list IRIs that replace the query's FROM and FROM NAMED.
        As in rdflib, `initBindings` maps variables to values, and `initNs` prefixes to namespaces.
        """
        from rps.api.result import Result

        with self.stream(
            query,
            strategy,
            canonical=canonical,
            no_blanks=no_blanks,
            strict=strict,
            default_graphs=default_graphs,
            named_graphs=named_graphs,
            initBindings=initBindings,
            initNs=initNs,
        ) as stream:
            return Result(stream)

    @contextmanager
    def stream(
        self,
        query: str | os.PathLike[str],
        strategy: str = "auto",
        *,
        canonical: bool = False,
        no_blanks: bool = False,
        strict: bool = False,
        default_graphs: Sequence[str] = (),
        named_graphs: Sequence[str] = (),
        initBindings: Mapping[str, object] | None = None,
        initNs: Mapping[str, object] | None = None,
    ) -> Iterator[Stream]:
        """Answer a query as `query()` does, but give the rows a batch at a time, to save memory.

        Read the rows inside a `with` block. Other threads' calls wait until the block ends.
        """
        from rps.pipeline.query import STRATEGIES

        choose("unknown strategy", strategy, STRATEGIES)
        display = Display(canonical, self.options.keep_blanks, not no_blanks)

        def asked(log: Log) -> Question:
            question = self._calls.read(query, log, initNs, initBindings)
            return question.reading(default_graphs, named_graphs)

        with self._calls.streamed(self._find_files, asked, strategy, display, strict) as stream:
            yield stream

    @staticmethod
    def relaying(seconds: float = math.inf, via: str = "") -> AbstractContextManager[None]:
        """Return a context manager in which a server can run one client's calls under a deadline.

        Requests to endpoints and databases stop `seconds` from now, with an error that names the
        slow peer. Requests to endpoints send `via` as the HTTP header Via, so that servers that
        query each other in a loop can notice it.
        """
        return relayed(Relay(via, time.monotonic() + seconds))

    def graph(self) -> rdflib.Graph:
        """Return a read-only copy of the integrated graph, with the nodes that mappings make."""
        import rdflib

        from rps.api.rdflib_store import Snapshot

        asked = partial(self._calls.read, "SELECT ?s ?p ?o { ?s ?p ?o }")
        with self._calls.streamed(
            self._find_files, asked, "auto", Display(made_nodes=True), False
        ) as stream:
            graph = rdflib.Graph(Snapshot(stream))
        for name, namespace in stream.prefixes.items():
            graph.bind(name, namespace, replace=True)
        for warning in stream.warnings:
            warnings.warn(warning, stacklevel=2)
        return graph

    def read_files(self) -> None:
        """Load the peers' files now, so that the first query does not wait for them.

        With a store, update the store from the files that have changed.
        """
        self._call(lambda log: self._caches.loaded(log, self._caches.asking_live()))

    def integrate(self) -> list[str]:
        """Build the whole integrated graph now, for all later queries, and return its warnings.

        Later queries do not ask endpoints and database servers again, until a file changes and the
        graph is rebuilt.
        """

        def asked(log: Log) -> Question:
            self._caches.want_whole()
            return self._calls.read("ASK { ?s ?p ?o }", log)

        with self._calls.streamed(self._find_files, asked, "auto", Display(), False) as stream:
            return stream.warnings

    def rewrite(
        self,
        query: str | os.PathLike[str],
        to: str = "sparql",
        *,
        prune: bool = True,
        dialect: str = "standard",
        same_as: bool = False,
    ) -> Rewriting:
        """Rewrite a query so that it gives the same answers on the stored data, with no reasoner.

        `to` is the language: sparql, c2rpq, nfa, ucq, ndl, datalog or sql. `prune` drops the parts
        that no peer can match. `dialect` is standard or virtuoso. With `same_as`, the rewriting
        follows the sameAs links of whatever triple store runs it. Raises NotRewritable if the query
        has no exact rewriting.
        """
        from rps.pipeline.native import in_own_sql
        from rps.pipeline.rewrite import rewrite
        from rps.rewriting.targets import TARGETS

        choose("unknown target", to, TARGETS)
        choose("unknown dialect", dialect, ("standard", "virtuoso"))

        def work(log: Log) -> Rewriting:
            question, start = (
                self._calls.read(query, log),
                partial(self._caches.start, log, from_store=False),
            )
            if to == "sql" and (alone := self._caches.with_only_source_live()):
                with start(None, variant=alone) as task:
                    return in_own_sql(task, question)
            return rewrite(
                self._caches.declared,
                start,
                question,
                to,
                prune=prune,
                same_as=same_as,
                dialect=dialect,
                log=log,
            )

        return self._call(work)

    def materialize(
        self,
        output: FilePath | rdflib.Graph,
        *,
        canonical: bool = False,
        parts: bool = False,
        derived_only: bool = False,
        graph_per_peer: bool = False,
    ) -> Summary:
        """Write the integrated graph, stored and derived triples alike, to a file or rdflib graph.

        `canonical` writes one alias of each entity, and `derived_only` leaves out stored triples.
        `graph_per_peer` writes a named graph for each peer, and one for the rest. With `parts`,
        `output` is a folder that gets several files.
        """
        from rps.pipeline.materialize import Form, materialize

        def work(log: Log) -> Summary:
            target = (
                Path(output) if isinstance(output, str | os.PathLike) else partial(fill, output)
            )
            form, start = Form(canonical, parts, derived_only, graph_per_peer), self._caches.start
            return materialize(self._caches.declared, partial(start, log), target, form, log)

        def fill(graph: rdflib.Graph, loaded: Loaded, lines: Path) -> None:
            from rps.api import nodes

            nodes.fill(graph, Origin.of(loaded, self._calls.identity), lines)

        return self._call(work)

    def explain(
        self,
        what: str | os.PathLike[str],
        row: Mapping[str, object] | ResultRow | tuple[object, ...] | None = None,
        *,
        canonical: bool = False,
    ) -> Proof:
        """Return a proof of a triple or a result row: the stored triples and rules behind it.

        `what` is either a triple such as `:a :p :b`, or a query. For a query, `row` is a row or
        triple of its result, or a dict from some of its variables to their values. A value is an
        rdflib term, its text in SPARQL, or "" for unbound. Pass `canonical` if the row came from a
        query with `canonical`.
        """
        from rps.api.asking import cells_of
        from rps.proofs import explaining
        from rps.proofs.proof import Proof

        def work(log: Log) -> Proof:
            asked, blanks = explaining.as_query(what) if isinstance(what, str) else (what, {})
            question, known = self._calls.read(asked, log), self._caches.prefixes().for_proofs()
            with self._caches.start(log, question.query.dataset) as task:
                cells = cells_of(row or {}, Origin.of(task.loaded, self._calls.identity))
                steps = explaining.explain(task, question, cells | blanks, known, canonical)
            prefixes = known | dict(question.query.prefixes)
            return Proof.labelled(steps, prefixes, task.theory, log.warnings, log.notes)

        return self._call(work)

    def check(self) -> Report:
        """Report what the system holds, what its rules allow, likely mistakes, and violations."""
        from rps.checking.findings import check

        def work(log: Log) -> Report:
            with self._caches.start(log, allow_partial=True) as task:
                return check(task)

        return self._call(work)

    def align(self, threshold: float = 0.5) -> Proposals:
        """Propose mappings with a confidence of at least `threshold`. No mapping is applied."""
        from rps.matching.aligning import align

        def work(log: Log) -> Proposals:
            with self._caches.start(log, from_store=False) as task:
                return align(task, threshold=threshold)

        return self._call(work)

    def overview(self) -> dict[str, Any]:
        """Return what the query page shows: prefixes, examples, peers, and their mappings."""
        from rps.checking.overview import overview

        def work(log: Log, variant: Declared) -> dict[str, Any]:
            with self._caches.start(log, variant=variant) as task:
                return overview(task, self.examples)

        return self._call(lambda log: self._calls.live_if_possible(log, work))

    def tgds(self) -> str:
        """Return all mappings, axioms and rules as the text of one rule file, in DLGP syntax."""
        theory = self._call(lambda _: self._caches.declared.theory)
        return to_dlgp([*theory.rules, *theory.constraints], [], theory.prefixes)

    def on_progress(self, report: Callable[[str], None]) -> None:
        """Set the function that receives short progress messages during later calls."""
        self._calls.progress = report

    def close(self) -> None:
        """Free the loaded data and its temporary files. A later call loads the data again."""
        self._calls.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _caches(self) -> Caches:
        return self._calls.caches

    def _call(self, work: Callable[[Log], T]) -> T:
        return self._calls.run(self._find_files, work)

    def _parts(self) -> Parts:
        return Parts(self.peers, self.mappings, self.ontologies, self.rules, self.transforms)

    def _find_files(self) -> None:
        """Find the files again, if a glob's matches or the working folder have changed."""
        lists = self.mappings, self.ontologies, self.rules, self.examples, self.transforms
        has_moved = self._home is not None and self._home != _working_folder()
        given: list[Peer | Files] = [*lists, *self.peers]
        if not (has_moved or self._is_stale or any(map(has_other_files, given))):
            return
        home = Path(self._home or "") if has_moved else Path()
        peers, found = [found_again(p, home) for p in self.peers], [f.again(home) for f in lists]
        self.mappings, self.ontologies, self.rules, self.examples, self.transforms = found
        self.peers, self.options = peers, from_home(self.options, home)
        self._home = None if has_moved else self._home
        self._is_stale = True  # until the files have been read without an error
        self._calls.caches = self._caches.for_other_files(self._parts(), self.options)
        self._is_stale = False


def _working_folder() -> str:
    try:
        return os.getcwd()
    except OSError:
        return ""
