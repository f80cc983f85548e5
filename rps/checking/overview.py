"""Summarises a system for the query page: its peers, vocabularies and mappings."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain, product
from pathlib import Path
from typing import Any

from rps.engine import inventory
from rps.engine.inputs import TRANSFORMS
from rps.errors import PeerError
from rps.formats.text import read_text
from rps.integration.task import Task
from rps.logic.relevance import source_atoms
from rps.logic.rules import LINK, Atom, Relation, Rule, is_rdf
from sparql.terms import STANDARD_PREFIXES, TYPE, iri_text, is_iri

_MOST_NAMES = 20_000  # the most classes, and the most properties, that the editor may complete


def overview(task: Task, examples: Sequence[Path]) -> dict[str, Any]:
    """Return the system's peers, vocabularies, mappings and example queries, ready for JSON.

    The key "edges" counts the mappings from each peer to each other peer. A mapping leads from A to
    B if it reads a class or property that A stores, and writes one that B stores.
    """
    mappings = [rule for rule in task.theory.rules if rule.mapping]
    bodies = {rule: source_atoms(rule, task.theory.rules) for rule in mappings}
    used = sorted(
        {
            LINK,
            *(
                a.relation
                for rule in mappings
                for a in (*bodies[rule], *rule.head)
                if is_rdf(a.relation)
            ),
        }
    )
    held = _held(task, used)
    triples, live = inventory.sizes_by_peer(task.stored), task.declared.live

    def holders(atoms: Sequence[Atom]) -> list[str]:
        """Return the names of the peers that store a class or property of these atoms."""
        return [
            p.name for p in task.declared.sources if any(a.relation in held[p.name] for a in atoms)
        ]

    ends = (product(holders(bodies[rule]), holders(rule.head)) for rule in mappings)
    edges = Counter((source, target) for source, target in chain(*ends) if source != target)
    rules, theory = task.theory.rules, task.theory
    names = {atom.relation for rule in rules for atom in (*rule.atoms, *rule.head)}
    names = set(filter(_is_named, names.union(theory.signature, *held.values())))
    return {
        "prefixes": task.declared.read_prefixes().shown,
        "classes": sorted(iri_text(name) for name, arity in names if arity == 1)[:_MOST_NAMES],
        "properties": sorted(iri_text(name) for name, arity in names if arity == 2)[:_MOST_NAMES],
        "vocabulary": {peer: _listed(own) for peer, own in held.items() if own},
        "bridges": _bridges(rules),
        "examples": [{"name": file.stem, "text": read_text(file)} for file in examples],
        "peers": [
            {
                "name": p.name,
                "triples": None if p in live else triples[p.name],
                "links": LINK in held[p.name],
                "vocabularies": sorted(_namespaces(held[p.name])),
            }
            for p in task.declared.sources
        ],
        "edges": [
            {"from": source, "to": target, "mappings": count}
            for (source, target), count in edges.items()
        ],
        "mappings": len(mappings),
    }


def _held(task: Task, used: Sequence[Relation]) -> dict[str, dict[Relation, int | None]]:
    """Return the vocabulary of each peer, as {peer: {class or property: number of triples}}.

    The output of the transforms counts as one more peer. For a live peer the numbers are None, and
    the list may be partial: it has whichever of `used` the peer holds, and whatever occurs in a
    sample.
    """
    held: dict[str, dict[Relation, int | None]] = {}
    for peer in (*(source.name for source in task.declared.sources), TRANSFORMS):
        own = [i for i, one in enumerate(task.stored.inputs) if one.peer == peer]
        found = inventory.relations(task.stored, own) if own else {}
        held[peer] = {relation: size for relation, (size, _) in found.items()}
    for connection in task.connections:
        with suppress(PeerError):
            sizes = connection.estimate(used)
            held[connection.name] = {relation: None for relation, size in sizes.items() if size}
            held[connection.name] |= dict.fromkeys(connection.vocabulary(some=True))
    return held


def _listed(sizes: Mapping[Relation, int | None]) -> list[dict[str, Any]]:
    """Return the classes and then the properties as JSON objects with "iri", "kind" and "count".

    `sizes` has the counts. Within each kind the largest comes first, and a long list is cut short.
    """
    named = filter(_is_named, sizes.keys() - {(TYPE, 2)})
    names = sorted(named, key=lambda name: (name[1], -(sizes[name] or 0), name))
    return [
        {
            "iri": iri_text(name),
            "kind": "class" if arity == 1 else "property",
            "count": sizes[name, arity],
        }
        for name, arity in names[:_MOST_NAMES]
    ]


def _bridges(rules: Sequence[Rule]) -> list[dict[str, Any]]:
    """Count the mappings and axioms that lead from one namespace to another, for each pair."""
    reads: dict[tuple[str, ...], set[str]] = {}
    writes: dict[tuple[str, ...], set[str]] = {}
    for rule in rules:
        for found, atoms in ((reads, rule.atoms), (writes, rule.head)):
            found.setdefault(rule.origins, set()).update(_namespaces(a.relation for a in atoms))
    ends = Counter(chain(*(product(reads[origin], writes[origin]) for origin in reads)))
    return [{"from": a, "to": b, "rules": n} for (a, b), n in sorted(ends.items()) if a != b]


def _namespaces(names: Iterable[Relation]) -> set[str]:
    """Return the namespaces of these classes and properties, without standard ones such as rdf:."""
    found = (re.sub(r"[^/#:]*$", "", iri_text(name[0])) for name in names if _is_named(name))
    return set(found) - {*STANDARD_PREFIXES.values()}


def _is_named(name: Relation) -> bool:
    """Return whether a (predicate, arity) pair is a class or a property with an IRI."""
    return is_iri(name[0]) and name[1] in (1, 2)
