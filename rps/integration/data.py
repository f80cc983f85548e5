"""The peers of a system at run time: the loaded files, and the endpoints."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from rps.api.arguments import as_files
from rps.base.options import Options, Peer, Unset
from rps.engine.engine import Engine
from rps.engine.facts import StoredFacts
from rps.engine.inventory import relations, stating
from rps.engine.terms import Collision
from rps.errors import InputError, RpsError
from rps.formats.axioms import STATING
from rps.formats.json_ld import Contexts
from rps.formats.ontologies import CATALOG
from rps.formats.prefixes import Prefixes
from rps.formats.sheets import TABLE_SUFFIXES
from rps.formats.sssom import metadata_files
from rps.formats.text import stamp_of, suffix
from rps.formats.theory import read_theory, read_transforms
from rps.integration.individuals import instance_links
from rps.logic.rules import Atom, Gap, Relation
from rps.sources.staging import Content, Input, skolem_prefix
from sparql.algebra import Dataset
from sparql.terms import Term, blank_label, iri_text, is_blank

if TYPE_CHECKING:
    import rdflib

    from rps.integration.graphs import Integrated
    from rps.sources.endpoint import Remote

# As peers, which their triples and facts count as.
ONTOLOGIES, FACTS, TRANSFORMS = "(ontologies)", "(rules and alignments)", "(transforms)"
_CLASSIFY = "--classify"


class Data:
    def __init__(
        self,
        peers: Sequence[Peer],
        mappings: Sequence[Path],
        ontologies: Sequence[Path | rdflib.Graph],
        rules: Sequence[Path],
        transforms: Sequence[Path],
        options: Options,
    ) -> None:
        self.peers = peers
        self.options = options
        # The graph that the last queries were answered from.
        self.integrated: Integrated | None = None
        # The warnings and notes for tasks that read these relations.
        self.caveats: dict[frozenset[Relation], tuple[list[str], list[str]]] = {}
        self.open_gaps: dict[Gap, bool] = {}
        self._holds_axioms: bool | None = None
        self.limit = math.inf  # when the requests of this task stop, on the monotonic clock
        self.keeps_whole = False  # that graph is to hold everything, the endpoints' triples too
        self._theory_files = mappings, ontologies, rules
        own = {peer.name: as_files(peer.transforms) for peer in peers}
        self.transform_files: dict[str, Sequence[Path]] = own | {TRANSFORMS: transforms}
        self.copied: set[str] = set()  # the endpoints that a transform has had read whole
        if transforms and all(peer.endpoint for peer in peers):
            raise InputError(
                f"{transforms[0]}: this transform has no file or table to read; give one with"
                " --data or --table, or list it under 'transforms' of an endpoint's peer"
            )
        self.notes: list[str] = []  # about how old it is
        self._store: StoredFacts | None = None
        self._prefixes: Prefixes | None = None
        self.identity = os.urandom(8).hex()
        self._theory_stamp: object = None
        self._imported: list[Path] = []
        self.progress: Callable[[str], None] = lambda _: None
        self.contexts = Contexts(
            options.contexts,
            reads_cache=options.fetch_contexts,
            fetches=options.fetch_contexts and not options.only_peers,
            refresh=options.refresh,
        )
        self.sources: list[Input] = []
        for peer in peers:
            given = [(file, _kind(file)) for file in as_files(peer.files)]
            given += [(file, Content.TABLE) for file in as_files(peer.tables)]
            for number, (file, kind) in enumerate(given):
                skolem = skolem_prefix(peer.name, number) if peer.skolemize else None
                self.sources.append(Input(peer.name, file, skolem, peer.base, kind, self.contexts))
        self.refresh_theory()
        self._stamp: list[object] | None = None
        self._salt = 0

    @cached_property
    def remotes(self) -> list[Remote]:
        if not any(peer.endpoint for peer in self.peers):
            return []
        from rps.sources.endpoint import Remote

        return [Remote(peer, self.options.refresh) for peer in self.peers if peer.endpoint]

    @property
    def prefixes(self) -> Prefixes:
        if self._prefixes is None:
            graphs = [s.content for s in self.sources if not isinstance(s.content, Path | list)]
            files = dict.fromkeys(file for _, file in self.files())
            self._prefixes = Prefixes(self.theory.prefixes, [*files, *graphs])
        return self._prefixes

    def remotes_for(self, dataset: Dataset | None) -> list[Remote]:
        """FROM chooses among an endpoint's graphs, or among those that its peer names."""
        if dataset is None:
            return self.remotes
        wanted = list(map(iri_text, dataset.default))
        chosen = [(r, [g for g in wanted if g in (r.peer.graphs or wanted)]) for r in self.remotes]
        return [remote.reading(graphs) for remote, graphs in chosen if graphs]

    def refresh_theory(self) -> None:
        """Read the mappings, ontologies, rules and transforms again if one changed."""
        ontologies, options = self._theory_files[1], self.options
        stamp = [_stamp(file) for _, file in self._given()]
        if [*stamp, *map(_stamp, self._imported)] != self._theory_stamp or self.contexts.changed():
            self.close()
            self.contexts.used.clear()
            self.theory = read_theory(
                *self._theory_files,
                options.min_confidence or 0,
                bool(options.keep_blanks),
                self.contexts,
                options.predicates,
            )
            self.transforms = {
                name: [construct for file in files for construct in read_transforms(file)]
                for name, files in self.transform_files.items()
            }
            if options.classify:
                self._classify()
            self.use_links([])
            self._imported = self.theory.imported
            self._theory_stamp = [*stamp, *map(_stamp, self._imported)]
            self.sources = [source for source in self.sources if source.peer != ONTOLOGIES]
            self.sources += [
                Input(ONTOLOGIES, one, contexts=self.contexts)
                for one in (*ontologies, *self._imported)
            ]

    def files(self) -> list[tuple[str, Path]]:
        """All that it reads but JSON-LD contexts, each with its role."""
        sources = (("source", source.content) for source in self.sources)
        return [(role, f) for role, f in (*self._given(), *sources) if isinstance(f, Path)]

    def stamp(self) -> object:
        """It changes when a file does."""
        return [_stamp(file) for _, file in self.files()], self.contexts.changed()

    def deadline(self) -> float:
        """For the requests of a task that starts now, on the monotonic clock."""
        seconds = self.options.max_time
        return math.inf if isinstance(seconds, Unset) else time.monotonic() + seconds

    @property
    def versions(self) -> list[object]:
        """Of the files that are loaded."""
        return [stamp for stamp in self._stamp or () if isinstance(stamp, list)]

    @property
    def is_loaded(self) -> bool:
        return self._store is not None

    def adopt(self, store: StoredFacts, holds_axioms: bool | None = None) -> None:
        """Take it for the files as they are now."""
        self._store, self._holds_axioms = store, holds_axioms
        self._stamp = [_stamp(source.content) for source in self.sources]

    def store(self) -> StoredFacts:
        """The files as they are now.

        They are read again only if they changed; a graph, every time.
        """
        stamp = [_stamp(source.content) for source in self.sources]
        if self._store is None or stamp != self._stamp:
            self.close()
            self._store, self._stamp = self.read(self.add_facts), stamp
        return self._store

    def keep_whole(self) -> None:
        """Have the next query build the whole graph, unless a store holds it."""
        if not (self.integrated and self.integrated.graph.is_kept):
            self.keeps_whole, self.integrated = True, None

    def resalt(self) -> None:
        """After a collision of hashes, start again with other ones."""
        self.close()
        self._salt += 1
        if self._salt > 3:
            raise RpsError(
                "the terms collide under four hash functions, which should not happen; please"
                " report it"
            )

    def give_up_engine(self, is_wanted: Callable[[Engine], bool]) -> Engine | None:
        """As `close`, but the engine stays open if it is wanted, and is returned."""
        engine = self._store.engine if self._store and is_wanted(self._store.engine) else None
        if engine:
            self._store = None
        self.close()
        return engine

    def close(self) -> None:
        if self._store:
            self._store.engine.close()
        self._store = self.integrated = self._holds_axioms = self._prefixes = None
        self.caveats, self.open_gaps = {}, {}

    def data_files(self) -> list[int]:
        """The sources that are neither facts of rules nor also given as ontologies."""
        sources = self._store.sources if self._store else []
        listed = [source.content for source in sources if source.peer == ONTOLOGIES]
        return [
            number
            for number, source in enumerate(sources)
            if not isinstance(source.content, list) and not any(source.content is o for o in listed)
        ]

    def holds_axioms(self, sources: Sequence[int]) -> bool:
        """Whether the data files, which are those sources, have a triple that looks like one."""
        if self._holds_axioms is None and self._store and sources:
            self._holds_axioms = bool(stating(self._store, sources, STATING, None))
        return bool(self._holds_axioms)

    def _given(self) -> list[tuple[str, object]]:
        roles = zip(("mappings", "ontologies", "rules"), self._theory_files, strict=True)
        transforms = ((f"transforms of {name}", own) for name, own in self.transform_files.items())
        ontologies = (file for file in self._theory_files[1] if isinstance(file, Path))
        catalogs = "catalogs", [file.with_name(CATALOG) for file in ontologies]
        metadata = "metadata", [f for file in self._theory_files[0] for f in metadata_files(file)]
        every = *roles, *transforms, catalogs, metadata
        return [(role, file) for role, own in every for file in own]

    def _classify(self) -> None:
        from rps.integration.classifying import classify
        from rps.integration.reasoning import Run

        self.progress("classifying")
        with closing(_engine(replace(self.options, engine="duckdb"))) as engine:
            run = Run(self, StoredFacts(engine, []), [])
            self.theory.facts += [(_CLASSIFY, fact) for fact in classify(run, self.theory)]
        self.theory.unused += [f"--classify: {warning}" for warning in run.warnings]

    def use_links(self, links: list[tuple[str, Atom]]) -> None:
        """Those correspondences of no stated kind count as sameAs links."""
        self.instance_links = [link for _, link in links]
        self.facts = [*self.theory.facts, *links]  # stated in files that no store reads

    def add_facts(self, store: StoredFacts) -> None:
        ontologies = {i for i, source in enumerate(store.sources) if source.peer == ONTOLOGIES}
        remotes = self.remotes if self.theory.untyped else []
        self.use_links(instance_links(self.theory, store, ontologies, remotes))
        scopes = {place: i for i, place in enumerate(dict.fromkeys(p for p, _ in self.facts))}
        stated = [(place, fact) for place, fact in self.facts if place != _CLASSIFY]
        store.add(FACTS, [_scoped(fact, scopes[place]) for place, fact in stated])
        if entailed := [fact for place, fact in self.facts if place == _CLASSIFY]:
            store.add(FACTS, entailed, Content.ENTAILED)

    def read(self, finish: Callable[[StoredFacts], None] = lambda _: None) -> StoredFacts:
        """A new store of the files, and of what their transforms give."""
        self.progress("reading the peers")
        while True:
            engine = _engine(self.options)
            engine.salt = self._salt
            try:
                finish(store := self.read_into(engine))
                return store
            except Collision:
                engine.close()
                self.resalt()
            except BaseException:
                engine.close()
                raise

    def read_into(self, engine: Engine) -> StoredFacts:
        store = StoredFacts(engine, list(self.sources), self.options.skip_invalid)
        if self.converts:
            self._transform(store)
        return store

    @property
    def converts(self) -> bool:
        return bool(self.peers and (self.theory.columns or any(self.transforms.values())))

    def _transform(self, store: StoredFacts) -> None:
        from rps.integration.columns import check_columns
        from rps.integration.transforms import transform_files

        tables = [store.sheets.get(number) for number in range(len(self.sources))]
        store.warnings += check_columns(
            self, tables, lambda: {name for name, _ in relations(store)}
        )
        transform_files(self, store)


def _kind(file: object) -> Content:
    return (
        Content.TABLE
        if isinstance(file, Path) and suffix(file) in TABLE_SUFFIXES
        else Content.FACTS
    )


def _engine(options: Options) -> Engine:
    if options.engine == "spark":
        from rps.engine.spark import Spark

        return Spark(options)
    from rps.engine.duck import DuckDB

    return DuckDB(options)


def _stamp(content: object) -> object:
    return stamp_of(content) if isinstance(content, Path) else object()


def _scoped(fact: Atom, scope: int) -> Atom:
    def own(term: Term) -> Term:
        return f"_:fd{scope}_{blank_label(term)}" if is_blank(term) else term

    return Atom(fact.predicate, tuple(map(own, fact.args)))
