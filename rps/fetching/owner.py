"""Whether the integrated graph is, for some patterns, just what one endpoint stores."""

from collections.abc import Sequence
from functools import partial

from rps.fetching.gather import live_rules, steer
from rps.fetching.session import Session
from rps.fetching.supply import Peers
from rps.logic.goals import Goals
from rps.logic.relevance import ANY_CLASS, goal_for, relevant
from rps.logic.rules import ANY_TRIPLE, LINK, Atom, Rule, as_triple
from sparql.terms import SAME_AS, TYPE, Term, is_iri, is_variable

_FEW_LINKS = 500  # of other peers, which are fetched to see if they touch a pattern


def owner_of(rules: Sequence[Rule], needs: Goals, peers: Peers) -> Session | None:
    """No rule adds to the patterns, no other peer matches them, and no link touches them."""
    live = live_rules(relevant(rules, [*needs.relations, LINK]), needs, peers)
    if any(rule.head[0].relation not in needs.relations for rule in live):
        return None
    read = {(TYPE, 2) if goal_for(atom) == ANY_CLASS else atom.relation for atom in needs.atoms}
    peers.probe(read)
    holders = [s for s in peers.sessions if any(s.sizes.get(relation) for relation in read)]
    if len(holders) != 1 or any(map(peers.in_files, read)):
        return None
    is_linked = peers.size(LINK) and _is_touched(needs.atoms, holders[0], peers)
    return None if is_linked or holders[0] not in peers.sessions else holders[0]


def _is_touched(atoms: Sequence[Atom], owner: Session, peers: Peers) -> bool:
    elsewhere = peers.size(LINK) - owner.sizes[LINK]
    if elsewhere > _FEW_LINKS or any(goal_for(atom) in (LINK, ANY_TRIPLE) for atom in atoms):
        return True
    triples = [triple for atom in atoms if (triple := as_triple(atom))]
    constants = sorted({SAME_AS, *(term for triple in triples for term in triple if is_iri(term))})
    spellings = steer([], peers, lambda tabling: tabling.spellings(constants))
    if any(own[1:] for own in spellings.values()):
        return True
    places = [
        " ".join("?t" if term == name else _plain(term, i) for i, term in enumerate(triple))
        for triple in triples
        for name in filter(is_variable, triple)
    ]
    matched = " UNION ".join(f"{{ {place} }}" for place in dict.fromkeys(places))
    linked = peers.linked_apart_from(owner) if elsewhere else []
    asked = peers.each([(owner, partial(_has_linked, owner, matched, linked))]) if places else []
    return any(found for _, found in asked)


def _plain(term: Term, position: int) -> Term:
    return f"?other{position}" if is_variable(term) else term


def _has_linked(owner: Session, matched: str, linked: list[Term]) -> bool:
    remote = owner.remote
    if remote.matching(linked, matched):
        return True
    ends = f"{{ ?t {SAME_AS} ?link }} UNION {{ ?link {SAME_AS} ?t }}"
    with remote.named():
        own = owner.sizes[LINK] and remote.client.select(["?t"], f"{ends} {matched}", most=1).rows
    return bool(own)
