"""The peers, and which of them each mapping leads from and to."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, product
from pathlib import Path
from typing import Any

from rps.chase import lookup
from rps.errors import PeerError
from rps.formats.text import read_text
from rps.integration.reasoning import Run
from rps.logic.relevance import source_atoms
from rps.logic.rules import LINK, Atom, Relation, is_rdf


def overview(run: Run, examples: Sequence[Path]) -> dict[str, Any]:
    """A mapping leads from the peers that store a term of its body to those for its head."""
    mappings = [rule for rule in run.data.theory.rules if rule.mapping]
    bodies = {rule: source_atoms(rule, run.data.theory.rules) for rule in mappings}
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
    sizes, triples = lookup.source_sizes(run.store), Counter[str]()
    for number, source in enumerate(run.store.sources):
        triples[source.peer] += sizes.get(number, 0)
    for peer in run.data.peers:
        own = [
            number for number, source in enumerate(run.store.sources) if source.peer == peer.name
        ]
        held[peer.name] = set(lookup.relations(run.store, own)) if own else set()
    for remote in run.remotes:
        with suppress(PeerError):
            held[remote.peer.name] = {
                relation for relation, size in remote.sizes(used).items() if size
            }

    def holders(atoms: Sequence[Atom]) -> list[str]:
        return [peer for peer in held if any(atom.relation in held[peer] for atom in atoms)]

    ends = (product(holders(bodies[rule]), holders(rule.head)) for rule in mappings)
    edges = Counter((source, target) for source, target in chain(*ends) if source != target)
    return {
        "prefixes": run.data.theory.prefixes,
        "examples": [{"name": file.stem, "text": read_text(file)} for file in examples],
        "peers": [
            {
                "name": p.name,
                "triples": None if p.endpoint else triples[p.name],
                "links": LINK in held[p.name],
            }
            for p in run.data.peers
        ],
        "edges": [
            {"from": source, "to": target, "mappings": count}
            for (source, target), count in edges.items()
        ],
        "mappings": len(mappings),
    }
