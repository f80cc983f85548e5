"""The peer system: the public face of everything else."""

from __future__ import annotations

import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from rps.api.arguments import as_files, as_peers, found_again, from_home, has_other_files
from rps.api.asking import open_stream, read_query
from rps.api.config import read_config
from rps.api.stream import Stream
from rps.base.options import FilePath, Options, Peer
from rps.engine.terms import Collision
from rps.errors import InputError, choose, public_errors
from rps.evaluation.display import Display
from rps.formats.correspondences import READINGS
from rps.formats.globs import Files
from rps.formats.output import check_target
from rps.formats.printing import to_dlgp
from rps.integration import reasoning
from rps.integration.data import Data
from rps.integration.reasoning import insist

if TYPE_CHECKING:
    import rdflib
    from rdflib.query import ResultRow
    from SPARQLWrapper import SPARQLWrapper

    from rps.api.result import Result
    from rps.checking.report import Report
    from rps.matching.aligning import Proposals
    from rps.pipeline.materialize import Summary
    from rps.pipeline.question import Question
    from rps.pipeline.rewrite import Rewriting
    from rps.proofs.proof import Proof
    from rps.store.keeper import Keeper

    PeerLike = Peer | FilePath | rdflib.Graph | SPARQLWrapper

T = TypeVar("T")


class System:
    """Peers, and the mappings, ontologies and rules between them.

    A peer is a `Peer`, a path, an rdflib graph, an endpoint's URL or a SPARQLWrapper; give a dict
    to name them.
    Wherever a query is taken, a string is its text and a path its file. Calls from several threads
    take turns.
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
        self._home: str | None = _working_folder()  # that the relative paths start from
        self._is_stale = False
        self._open(options)
        self._streaming = False
        self._turn = threading.RLock()

    @classmethod
    def load(cls, path: FilePath = "rps.toml", options: Options | None = None) -> Self:
        """The system that an `rps.toml` describes."""
        arguments, options = read_config(Path(path)), options or Options()
        for key in ("min_confidence", "store"):
            if (value := arguments.pop(key, None)) is not None and getattr(options, key) is None:
                options = replace(options, **{key: value})
        contexts, predicates = arguments.pop("contexts", {}), arguments.pop("predicates", {})
        options = replace(
            options,
            contexts={**contexts, **options.contexts},
            predicates={**predicates, **options.predicates},
        )
        for flag in ("keep_blanks", "classify"):
            if arguments.pop(flag, False):
                options = replace(options, **{flag: True})  # type: ignore[arg-type]
        return cls(**arguments, options=options)

    @property
    def prefixes(self) -> dict[str, str]:
        """Those that its files declare, which a query may use too."""
        return dict(self._data.prefixes.shown)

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
        """The certain answers.

        `strategy` is auto, chase or rewrite; only the last can raise NotRewritable.

        The two lists of IRIs replace the query's FROM and FROM NAMED. `initBindings` gives
        variables their values, and `initNs` prefixes their namespaces, as in rdflib.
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
        """The answers of `query`, to be read in a `with` block in bounded memory.

        Other calls wait for the block's end.
        """
        from rps.pipeline import query as answering

        choose("unknown strategy", strategy, answering.STRATEGIES)
        display = Display(canonical, self.options.keep_blanks, not no_blanks)

        def asked(data: Data) -> Question:
            question = read_query(data, query, initNs, initBindings)
            return question.reading(default_graphs, named_graphs)

        with self._streamed(asked, strategy, display, strict) as stream:
            yield stream

    def graph(self) -> rdflib.Graph:
        """The integrated graph as it is now, read-only, with the nodes that mappings make."""
        import rdflib

        from rps.api.rdflib_store import Snapshot

        asked = partial(read_query, query="SELECT ?s ?p ?o { ?s ?p ?o }")
        with self._streamed(asked, "auto", Display(made_nodes=True), False) as stream:
            graph = rdflib.Graph(Snapshot(stream))
        for name, namespace in stream.prefixes.items():
            graph.bind(name, namespace, replace=True)
        for warning in stream.warnings:
            warnings.warn(warning, stacklevel=2)
        return graph

    def read_files(self) -> None:
        """Load the peers' files, or bring the store up to date, now and not at the first use."""
        self._guarded(Data.store)

    def integrate(self) -> list[str]:
        """Build the whole integrated graph now, and answer later queries from it.

        Returns its warnings.

        Files are still read again when they change, and endpoints only then.
        """
        with self._turn:
            self._guarded(Data.keep_whole)
            with self.stream("ASK { ?s ?p ?o }") as stream:
                return stream.warnings

    def rewrite(
        self,
        query: str | os.PathLike[str],
        to: str = "sparql",
        *,
        prune: bool = True,
        dialect: str = "standard",
    ) -> Rewriting:
        """An exact rewriting in sparql, c2rpq, nfa, ucq, ndl, datalog or sql, or NotRewritable."""
        from rps.pipeline.rewrite import rewrite
        from rps.rewriting.targets import TARGETS

        choose("unknown target", to, TARGETS)
        choose("unknown dialect", dialect, ("standard", "virtuoso"))
        rewriting = self._guarded(
            lambda data: rewrite(data, read_query(data, query), to, prune=prune, dialect=dialect),
            stored=False,
        )
        insist(rewriting.warnings, self.options.strict)
        return rewriting

    def materialize(
        self,
        output: FilePath | rdflib.Graph,
        *,
        canonical: bool = False,
        parts: bool = False,
        derived_only: bool = False,
        graph_per_peer: bool = False,
    ) -> Summary:
        """Write the universal model to a file or a graph, or with `parts` to a folder."""
        from rps.pipeline import materialize as materializing

        target = Path(output) if isinstance(output, str | os.PathLike) else output
        if isinstance(target, Path):
            check_target(target, folder=parts)
            self._guarded(lambda _: None, stored=False)
            inputs = [source.content for source in self._data.sources] + [
                *self.rules,
                *self.mappings,
                *chain(*self._data.transform_files.values()),
            ]
            files = (file.resolve() for file in inputs if isinstance(file, Path))
            if any(target.resolve() in (file, file.parent) for file in files):
                raise InputError(
                    f"{target}: this is one of the system's inputs; name another output"
                )
        form = materializing.Form(canonical, parts, derived_only, graph_per_peer)
        return self._guarded(lambda data: materializing.materialize(data, target, form))

    def explain(
        self, what: str | os.PathLike[str], row: Mapping[str, str] | ResultRow | None = None
    ) -> Proof:
        """Why a triple such as `:a :p :b` holds, or a row of a query's result."""
        from rps.proofs import explaining
        from rps.proofs.proof import Proof

        given: Any = row or {}
        cells = given.asdict() if hasattr(given, "asdict") else given
        terms = {
            str(name): term.n3() if hasattr(term, "n3") else term or ""
            for name, term in cells.items()
        }

        def work(data: Data) -> Proof:
            question = read_query(
                data, explaining.as_query(what) if isinstance(what, str) else what
            )
            run = reasoning.start(data, question.query.dataset)
            steps = explaining.explain(run, question, terms)
            reasoning.finish(run)
            return Proof(
                steps, data.prefixes.shown | dict(question.query.prefixes), tuple(run.warnings)
            )

        return self._guarded(work)

    def check(self) -> Report:
        """What the system holds, what its rules allow, likely mistakes, and violations."""
        from rps.checking.findings import check

        return self._guarded(lambda data: check(reasoning.start(data)))

    def align(self, threshold: float = 0.5) -> Proposals:
        """Mappings to review, with at least that confidence. Nothing is applied."""
        from rps.matching.aligning import align

        return self._guarded(lambda data: align(reasoning.start(data), threshold), stored=False)

    def overview(self) -> dict[str, Any]:
        """What the query page shows: prefixes, examples, peers, and the mappings between them."""
        from rps.checking.overview import overview

        return self._guarded(lambda data: overview(reasoning.start(data), self.examples))

    def tgds(self) -> str:
        """The mappings, axioms and rules as tuple-generating dependencies, in DLGP."""
        theory = self._guarded(lambda data: data.theory, stored=False)
        return to_dlgp([*theory.rules, *theory.constraints], [], theory.prefixes)

    def on_progress(self, report: Callable[[str], None]) -> None:
        """Have `report` called with a short text whenever the work moves on."""
        self._data.progress = report

    def close(self) -> None:
        """Free the loaded data and its temporary files.

        The system stays usable, and loads them again.
        """
        with self._turn:
            self._data.close()
            if self._keeper:
                self._keeper.data.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _streamed(
        self, asked: Callable[[Data], Question], strategy: str, display: Display, strict: bool
    ) -> Iterator[Stream]:
        strict = strict or self.options.strict
        with self._turn:
            stream, batches = self._guarded(
                lambda data: open_stream(data, asked(data), strategy, display, strict)
            )
            with closing(batches):
                self._streaming = True
                try:
                    yield stream
                finally:
                    self._streaming = False

    def _open(self, options: Options) -> None:
        def data_of(peers: Sequence[Peer]) -> Data:
            return Data(peers, self.mappings, self.ontologies, self.rules, self.transforms, options)

        with public_errors():
            self._data = data_of(self.peers)
        self._keeper: Keeper | None = None
        if options.store:
            from rps.store import keeper

            self._keeper = keeper.Keeper(self._data, data_of)
        elif copied := [peer.name for peer in self.peers if peer.snapshot]:
            raise InputError(
                f"peer '{copied[0]}': a snapshot lies in a store; name one with --store"
            )

    def _find_files(self) -> None:
        """Again, if a pattern matches others now, or if the working directory has changed."""
        lists = self.mappings, self.ontologies, self.rules, self.examples, self.transforms
        has_moved = self._home is not None and self._home != _working_folder()
        given: list[Peer | Files] = [*lists, *self.peers]
        if not (has_moved or self._is_stale or any(map(has_other_files, given))):
            return
        home, earlier = Path(self._home or "") if has_moved else Path(), self._data
        peers, found = [found_again(p, home) for p in self.peers], [f.again(home) for f in lists]
        self.mappings, self.ontologies, self.rules, self.examples, self.transforms = found
        self.peers, self.options = peers, from_home(self.options, home)
        self._home = None if has_moved else self._home
        self.close()
        self._is_stale = True  # until the files have been read without an error
        self._open(replace(self.options, refresh=self.options.refresh and not self._keeper))
        self._data.progress, self._data.keeps_whole = earlier.progress, earlier.keeps_whole
        self._is_stale = False

    def _guarded(self, work: Callable[[Data], T], stored: bool = True) -> T:
        """With `stored`, the work is given the store's data, if there is a store."""
        with self._turn, public_errors():
            if self._streaming:
                raise InputError("a stream of this system is open; leave its `with` block first")
            self._find_files()
            self._data.refresh_theory()
            keeper = self._keeper if stored else None
            while True:
                try:
                    if keeper:
                        keeper.update()
                    return work(keeper.data if keeper else self._data)
                except Collision:
                    (keeper.data if keeper else self._data).resalt()


def _working_folder() -> str:
    try:
        return os.getcwd()
    except OSError:
        return ""
