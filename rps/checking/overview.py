"""Summarises a system for the query page: its peers, vocabularies and mappings."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain, product
from pathlib import Path
from typing import Any

from rps.engine import inventory
from rps.errors import PeerError
from rps.formats.text import read_text
from rps.integration.task import Task
from rps.logic.relevance import source_atoms
from rps.logic.rules import LINK, Atom, Relation, Rule, is_rdf
from sparql.terms import STANDARD_PREFIXES, iri_text, is_iri

_MOST_NAMES = 20_000  # the most classes, and the most properties, that the editor may complete


def overview(task: Task, examples: Sequence[Path]) -> dict[str, Any]:
    """Return the system's peers, vocabularies, mappings and example queries, ready for JSON.

    In "edges", a mapping leads from each peer that stores a class or property of the mapping's body
    to each other peer that stores a class or property of its head.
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
    held: dict[str, set[Relation]] = {}
    triples, live = inventory.sizes_by_peer(task.stored), task.declared.live
    for source in task.declared.sources:
        own = [i for i, one in enumerate(task.stored.inputs) if one.peer == source.name]
        held[source.name] = set(inventory.relations(task.stored, own)) if own else set()
    for connection in task.connections:
        with suppress(PeerError):
            sizes = connection.estimate(used)
            held[connection.name] = {relation for relation, size in sizes.items() if size}

    def holders(atoms: Sequence[Atom]) -> list[str]:
        """Return the names of the peers that store a class or property of these atoms."""
        return [peer for peer in held if any(atom.relation in held[peer] for atom in atoms)]

    ends = (product(holders(bodies[rule]), holders(rule.head)) for rule in mappings)
    edges = Counter((source, target) for source, target in chain(*ends) if source != target)
    rules, theory = task.theory.rules, task.theory
    names = {atom.relation for rule in rules for atom in (*rule.atoms, *rule.head)}
    names = set(filter(_is_named, names.union(theory.signature, *held.values())))
    return {
        "prefixes": task.declared.read_prefixes().shown,
        "classes": sorted(iri_text(name) for name, arity in names if arity == 1)[:_MOST_NAMES],
        "properties": sorted(iri_text(name) for name, arity in names if arity == 2)[:_MOST_NAMES],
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
    """Return whether a relation is a class or a property with an IRI."""
    return is_iri(name[0]) and name[1] in (1, 2)
