"""Runs `align`: reads a sample of each peer, and proposes mappings for each pair of peers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

from automata.graphs import components
from rps.base.options import FilePath
from rps.engine import inventory
from rps.engine.inputs import FACTS, ONTOLOGIES
from rps.errors import InputError, PeerError
from rps.formats import rdf
from rps.formats.output import replacing
from rps.formats.proposals import Proposal, write_sssom
from rps.integration.task import Task
from rps.matching.instances import by_instances, by_keys
from rps.matching.names import by_names
from rps.matching.published import EXACT, linksets, published
from rps.matching.repair import repaired
from rps.matching.schema import DEFINING, LABEL, Schema, read_schema
from rps.sources.source import Connection, Lookup
from sparql import html
from sparql.algebra import BGP
from sparql.terms import SAME_AS, TYPE, Term, Triple, is_iri, local_name

SAMPLE = 20_000  # the most triples that are read for each property and class of a peer


@dataclass(frozen=True)
class Proposals:
    """The mappings that `align` proposes. `str()` gives them as an SSSOM table."""

    rows: list[Proposal]
    prefixes: dict[str, str]
    linksets: list[str]  # a message for each VoID linkset that a peer describes
    warnings: tuple[str, ...]
    dropped: int = 0  # how many rows were dropped because they would leave a class no member

    def __str__(self) -> str:
        return write_sssom(self.rows, self.prefixes)

    def _repr_html_(self) -> str:
        header = "subject", "predicate", "object", "confidence", "why"
        rows = [
            (
                r.subject_label,
                local_name(r.predicate),
                r.object_label,
                f"{r.confidence:.2f}",
                r.comment,
            )
            for r in self.rows[:30]
        ]
        return html.table(header, rows, len(self.rows)) + html.messages(self.warnings)

    @property
    def summary(self) -> str:
        """Return a message that says how many mappings were proposed, and how many were dropped.

        It starts with the sets of links (VoID linksets) that the peers say they publish.
        """
        advice = "Review them, then list the file under 'mappings'."
        repair = [f"{self.dropped:,} were dropped, since they would leave a class no member."]
        proposed = f"{len(self.rows):,} mappings proposed, and none applied. {advice}"
        return "\n".join([*self.linksets, proposed, *repair * bool(self.dropped)])

    def save(self, path: FilePath) -> None:
        """Write the SSSOM table to a file, replacing any file at that path."""
        with replacing(Path(path)) as draft:
            draft.write_text(str(self), encoding="utf-8")


def align(task: Task, threshold: float) -> Proposals:
    """Return the proposed mappings between the task's peers whose confidence reaches `threshold`.

    Each pair of terms keeps only its most confident mapping. Mappings that would leave a class no
    possible member are dropped. Raise InputError if there is nothing to align.
    """
    schemas = list(_schemas(task))
    if len(schemas) < 2 and not any(linksets(schemas)):
        raise InputError(
            "there is nothing to align: give two peers or more, or two ontologies and no peer"
        )
    rows = list(published(schemas))
    for one, other in combinations(schemas, 2):
        task.log.progress(f"matching {one.peer} and {other.peer}")
        keyed = list(by_keys(one, other))
        links = [
            pair for schema in schemas for link in (SAME_AS, EXACT) for pair in schema.pairs(link)
        ]
        same = _spellings([*links, *((row.subject, row.object) for row in keyed)])
        linked = _spellings(links)
        rows += [
            row
            for row in keyed
            if linked.get(row.subject, row.subject) != linked.get(row.object, row.object)
        ]
        rows += [*by_names(one, other), *by_instances(one, other, same)]
    best: dict[frozenset[Term], Proposal] = {}
    for row in sorted(rows, key=lambda row: (-row.confidence, row.subject, row.object)):
        if row.confidence >= threshold:
            best.setdefault(frozenset((row.subject, row.object)), row)
    kept = repaired(task, schemas, list(best.values()))
    task.log.insist(task.options.strict)
    return Proposals(
        [_labelled(row, schemas) for row in kept],
        task.declared.read_prefixes().shown,
        list(linksets(schemas)),
        task.log.warnings,
        len(best) - len(kept),
    )


def _labelled(row: Proposal, schemas: list[Schema]) -> Proposal:
    """Add labels for the subject and object of the proposal `row`; by default their local names."""

    def label(term: Term) -> str:
        labels = (text for schema in schemas for text, _ in schema.labels(term))
        return next(labels, local_name(term))

    return replace(row, subject_label=label(row.subject), object_label=label(row.object))


def _schemas(task: Task) -> Iterator[Schema]:
    """Yield a `Schema`, the vocabulary and sampled triples, for each peer that has triples.

    The ontologies add what they say about the peers' terms. If there are no peers, each ontology
    gets a schema of its own instead.
    """
    triples, sampled = inventory.sample(task.stored, SAMPLE, DEFINING, LABEL)
    by_peer: dict[str, list[Triple]] = {}
    for number, source in enumerate(task.stored.inputs):
        name = (
            str(source) if source.peer == ONTOLOGIES and not task.declared.sources else source.peer
        )
        by_peer.setdefault(name, []).extend(triples.get(number, ()))
    descriptions = {peer.name: peer.void for peer in task.declared.parts.peers}
    for connection in task.connections:
        try:
            by_peer[connection.name], cut = _sample_of(connection, descriptions[connection.name])
            sampled |= cut
        except PeerError as error:
            if not task.options.allow_partial:
                raise
            task.log.warn(f"left out {error}")
    if sampled:
        task.log.warn(
            f"only {SAMPLE:,} triples of each property and class were read, so links may be missing"
        )
    background = by_peer.pop(ONTOLOGIES, [])
    yield from (
        read_schema(name, own, background)
        for name, own in by_peer.items()
        if own and name not in (ONTOLOGIES, FACTS)
    )


def _sample_of(connection: Connection, void: FilePath | None) -> tuple[list[Triple], bool]:
    """Fetch up to `SAMPLE` triples for each class and property of a live peer.

    Return the triples, and whether that limit was reached. The triples of the peer's VoID
    description, in the file `void`, are included.
    """
    triples: list[Triple] = []
    cut = False
    for name, arity in sorted(connection.vocabulary() - {(TYPE, 2)}):
        pattern = BGP((("?s", TYPE, name) if arity == 1 else ("?s", name, "?o"),))
        rows = connection.look_up(Lookup(pattern, ("?s", "?o"), limit=SAMPLE))
        triples += [(s, name, o) if o else (s, TYPE, name) for s, o in rows if s]
        cut |= len(rows) >= SAMPLE
    if void:
        with rdf.opened(Path(void)) as document:
            triples += rdf.read_graph(document)[0]
    return triples, cut


def _spellings(links: list[tuple[Term, Term]]) -> dict[Term, Term]:
    """Map each linked IRI to its canonical alias: the one that sorts first.

    For example, the links (b, c) and (c, a) map a, b and c to a.
    """
    edges: dict[Term, list[Term]] = {}
    named = (link for link in links if all(map(is_iri, link)))
    for one, other in (pair for link in named for pair in (link, link[::-1])):
        edges.setdefault(one, []).append(other)
    return {term: least for group in components(edges) for least in [min(group)] for term in group}
