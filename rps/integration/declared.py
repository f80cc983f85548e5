"""Reads what the user has declared: data sources, mappings, ontologies, rules and transforms.

A transform is a query that converts a source's data once, as it is loaded. No data is read here.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from rps.base.options import Options, Peer
from rps.engine.inputs import ONTOLOGIES, TRANSFORMS, Content, Input
from rps.errors import InputError
from rps.formats.json_ld import Contexts, naming_all_missing
from rps.formats.mappings import Construct
from rps.formats.ontologies import CATALOG
from rps.formats.prefixes import Prefixes
from rps.formats.sssom import metadata_files
from rps.formats.theory import read_theory, read_transforms
from rps.logic.rules import Theory
from rps.logic.unique_names import with_unique_names
from rps.sources.files import version_of
from rps.sources.kinds import source_of
from rps.sources.source import Source

if TYPE_CHECKING:
    import rdflib

    from rps.integration.classifying import Hierarchy


@dataclass(frozen=True)
class Parts:
    """The peers and files that a system is made of."""

    peers: Sequence[Peer]
    mappings: Sequence[Path]
    ontologies: Sequence[Path | rdflib.Graph]
    rules: Sequence[Path]
    transforms: Sequence[Path]  # over all the peers that are loaded

    @property
    def transform_files(self) -> dict[str, list[Path]]:
        """Return the files of transforms (queries that convert data as it is loaded), by peer name.

        The transforms that apply to all loaded peers are under the key `TRANSFORMS`.
        """
        own = {peer.name: list(map(Path, peer.transforms)) for peer in self.peers}
        return own | {TRANSFORMS: list(self.transforms)}

    def theory_files(self) -> list[tuple[str, object]]:
        """Return (role, file) for each file of mappings, ontologies, rules or transform queries.

        The role is a label such as "mappings". Their catalog and metadata files are listed too. An
        ontology may be an rdflib graph in place of a file.
        """
        ontologies = [file for file in self.ontologies if isinstance(file, Path)]
        roles: dict[str, Sequence[object]] = {
            "mappings": self.mappings,
            "ontologies": self.ontologies,
            "rules": self.rules,
            **{f"transforms of {name}": own for name, own in self.transform_files.items()},
            "rml": [Path(file) for peer in self.peers for file in peer.rml],
            "catalogs": [file.with_name(CATALOG) for file in ontologies],
            "metadata": [found for file in self.mappings for found in metadata_files(file)],
        }
        return [(role, file) for role, files in roles.items() for file in files]


@dataclass(frozen=True, eq=False)
class Declared:
    """A system's peers, rules and options, as read from its files at one time, without data."""

    parts: Parts
    options: Options
    sources: tuple[Source, ...]  # one for each peer
    theory: Theory
    transforms: Mapping[str, Sequence[Construct]]  # by the name of their peer
    contexts: Contexts
    versions: tuple[Hashable, ...]  # of the files that the system was read from
    hierarchy: Callable[[], Hierarchy]  # classifies at the first call, then is cached

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        """Return the files, tables and graphs to load: the sources' data, and the ontologies.

        R2RML and RML inputs come last, because a blank node's label includes its input's position
        in this list. The labels then stay the same whether a mapped database is loaded or is
        queried live.
        """
        theory, inputs = self.theory, [one for source in self.sources for one in source.inputs]
        for file in (*self.parts.ontologies, *theory.imported):
            is_parsed = isinstance(file, Path) and str(file) in theory.without_graphs
            triples = theory.ontologies[str(file)] if is_parsed else None
            inputs.append(Input(ONTOLOGIES, file, contexts=self.contexts, triples=triples))
        return tuple(sorted(inputs, key=lambda one: one.kind is Content.MAPPED))

    @cached_property
    def live(self) -> tuple[Source, ...]:
        """Return the sources that are queried anew each time, and not loaded."""
        return tuple(source for source in self.sources if source.version() is None)

    @property
    def converts(self) -> bool:
        """Return whether the data needs an extra step after it is loaded.

        That step runs the transforms (queries that convert a source's data), and checks the table
        columns that mappings refer to.
        """
        return bool(self.sources and (self.theory.columns or any(self.transforms.values())))

    def is_current(self) -> bool:
        """Return whether the files that the system was read from are unchanged."""
        now = _versions(self.parts) + tuple(map(version_of, self.theory.imported))
        return now == self.versions and not self.contexts.changed()

    def data_versions(self) -> tuple[Hashable, ...]:
        """Return a value that changes when the data of a loaded source does."""
        return tuple(source.version() for source in self.sources)

    def files(self) -> list[tuple[str, Path]]:
        """Return every file that the system reads, except JSON-LD contexts, with its role."""
        sources = (("source", file) for one in self.inputs for file in one.files)
        every = (*self.parts.theory_files(), *sources)
        return [(role, file) for role, file in every if isinstance(file, Path)]

    def read_prefixes(self) -> Prefixes:
        graphs = [one.graph for one in self.inputs if one.graph is not None]
        files = dict.fromkeys(file for _, file in self.files())
        implied = partial(_implied_prefixes, self.theory)
        return Prefixes(self.theory.prefixes, [*files, *graphs], implied)


def declare(parts: Parts, options: Options) -> Declared:
    """Read the mappings, ontologies, rules and transforms listed in `parts`, but no data."""
    contexts = Contexts(
        options.contexts,
        reads_cache=options.fetch_contexts,
        fetches=options.fetch_contexts and not options.only_peers,
        refresh=options.refresh,
    )
    versions = _versions(parts)  # first, so that a change during the reading is seen
    sources = tuple(source_of(peer, options, contexts) for peer in parts.peers)
    if parts.transforms and not any(source.inputs for source in sources):
        raise InputError(
            f"{parts.transforms[0]}: this transform has no file or table to read; give one with"
            " --data or --table, or list it under 'transforms' of an endpoint's peer"
        )
    for peer in parts.peers:
        if not (peer.keep_cells or peer.transforms or parts.transforms):
            raise InputError(
                f"peer '{peer.name}': with keep_cells = false only a transform sees the cells, and"
                " there is none; add 'transforms', or remove that key"
            )
    files = [(file, None) for _, file in parts.theory_files()]
    data = [(one.content, one.base) for source in sources for one in source.inputs]
    with naming_all_missing([*files, *data], contexts):
        theory = read_theory(
            parts.mappings,
            parts.ontologies,
            parts.rules,
            options.min_confidence or 0,
            bool(options.keep_blanks),
            contexts,
            options.predicates,
        )
        transforms = {
            name: [construct for file in files for construct in read_transforms(file, contexts)]
            for name, files in parts.transform_files.items()
        }
    theory = with_unique_names(theory) if options.unique_names else theory
    versions += tuple(map(version_of, theory.imported))
    hierarchy = cache(partial(_classify, theory, options))
    return Declared(parts, options, sources, theory, transforms, contexts, versions, hierarchy)


def _versions(parts: Parts) -> tuple[Hashable, ...]:
    return tuple(version_of(file) for _, file in parts.theory_files())


def _implied_prefixes(theory: Theory) -> dict[str, str]:
    """Return prefixes such as `GO:`, for the OBO ids that the ontologies use."""
    from rps.formats.obo.names import obo_prefixes

    return obo_prefixes(set(chain.from_iterable(chain(*theory.ontologies.values()))))


def _classify(theory: Theory, options: Options) -> Hierarchy:
    from rps.integration.classifying import classify

    return classify(theory, options)
