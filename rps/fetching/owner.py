"""Finds the one live source that has all the triples that some patterns depend on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from rps.fetching.fetcher import Fetcher
from rps.fetching.gather import fed_rules, steer
from rps.fetching.session import Session
from rps.logic.goals import Goals
from rps.logic.relevance import ANY_CLASS, applicable, goal_for, relevant
from rps.logic.rules import ANY_TRIPLE, LINK, Atom, Relation, Rule, as_triple, is_rdf, vocabulary
from rps.sources.source import Lookup, with_match
from sparql.algebra import BGP, Join, Pattern, union
from sparql.terms import SAME_AS, TYPE, Term, Triple, is_iri, is_variable

_FEW_LINKS = 500  # of other peers, which are fetched to see if they touch a pattern
_FEW_FACTS = 200  # of the files, which can be written into a request
_FEW_PLACES = 200  # at which a linked term is looked for


@dataclass(frozen=True)
class Owner:
    """The one live source that has the triples that some patterns need.

    No sameAs link affects the patterns, so this source can answer them alone.
    """

    session: Session
    rules: list[Rule]  # the rules that derive the matches from the source's triples
    facts: list[Rule]  # the few triples of the files that are needed as well
    reads: list[Relation]


def owner_of(rules: Sequence[Rule], needs: Goals, fetcher: Fetcher) -> Owner | None:
    """Return the live source that can answer the query patterns `needs` alone, or None.

    It must be the only live source with relevant triples, and no sameAs link may affect the
    patterns. `rules` has both the rules that define the patterns and the system's rules.
    """
    possible = fed_rules(relevant(rules, [*needs.relations, LINK]), needs, fetcher)
    live = applicable(possible, lambda relation: fetcher.size(relation) > 0)
    if relevant(live, [LINK]):
        return None
    live = [rule for rule in relevant(live, needs.relations) if rule not in needs.rules]
    atoms = [*needs.atoms, *(atom for rule in live for atom in rule.atoms)]
    reads = sorted({(TYPE, 2) if goal_for(a) == ANY_CLASS else a.relation for a in atoms})
    fetcher.probe(reads)
    holders = [s for s in fetcher.sessions if any(map(s.sizes.get, reads))]
    facts = fetcher.local_facts(reads, _FEW_FACTS) if len(holders) == 1 else None
    if facts is None or not all(is_rdf(f.relation) and all(map(is_iri, f.args)) for f in facts):
        return None
    stated = [Rule((), (fact,)) for fact in facts]
    names = vocabulary([*possible, *stated, *needs.rules])
    if fetcher.size(LINK) and _is_touched(atoms, names, holders[0], fetcher):
        return None
    is_alive = holders[0] in fetcher.sessions
    return Owner(holders[0], live, stated, list(filter(is_rdf, reads))) if is_alive else None


def _is_touched(atoms: Sequence[Atom], names: set[Term], owner: Session, fetcher: Fetcher) -> bool:
    """Return whether a sameAs link may involve one of `names`, or a term that `atoms` match.

    The atoms are matched at the source `owner`. If checking would cost too much, return True.
    """
    elsewhere = fetcher.size(LINK) - owner.sizes[LINK]
    triples = [triple for atom in atoms if (triple := as_triple(atom))]
    places = dict.fromkeys(_around(t, name) for t in triples for name in filter(is_variable, t))
    reads_links = any(goal_for(atom) in (LINK, ANY_TRIPLE) for atom in atoms)
    if reads_links or elsewhere > _FEW_LINKS or len(places) > _FEW_PLACES:
        return True
    constants = sorted(filter(is_iri, {SAME_AS, TYPE, *names}))
    aliases = steer([], fetcher, lambda tabling: tabling.aliases_of(constants))
    if any(own[1:] for own in aliases.values()):
        return True
    linked = fetcher.linked_apart_from(owner) if elsewhere else []
    ask = partial(_has_linked, owner, union(places), linked)
    return bool(places) and any(found for _, found in fetcher.each([(owner, ask)]))


def _around(triple: Triple, name: Term) -> BGP:
    """Return `triple` as a pattern in which the variable `name` is renamed to ?t.

    Any other variable is named after its position. If `name` is ?x, `?x :p ?y` becomes `?t :p
    ?other2`.
    """
    s, p, o = (
        "?t" if term == name else f"?other{i}" if is_variable(term) else term
        for i, term in enumerate(triple)
    )
    return BGP(((s, p, o),))


def _has_linked(owner: Session, matched: Pattern, linked: list[Term]) -> bool:
    """Return whether the pattern `matched`, run at the source `owner`, binds ?t to a linked term.

    A term is linked if it is in the list `linked`, or if `owner` has a sameAs triple for it.
    """
    if with_match(owner.connection, linked, matched):
        return True
    ends = union([BGP((("?t", SAME_AS, "?link"),)), BGP((("?link", SAME_AS, "?t"),))])
    own_link = Lookup(Join((ends, matched)), ("?t",), limit=1)
    return bool(owner.sizes[LINK] and owner.connection.look_up(own_link))
