"""Proposes matches between the terms of two vocabularies, by their names and their hierarchies.

Classes and SKOS concepts are matched first, and then properties.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import product

from rps.formats.owl_syntax import owl
from rps.formats.proposals import Proposal
from rps.formats.sssom import SKOS
from rps.matching.lexicon import Lexicon
from rps.matching.schema import CLASS, CONCEPT, DOMAIN, RANGE, Schema
from rps.matching.thesaurus import Thesaurus
from rps.matching.words import Name, alike, initials
from sparql.terms import Term

_COMMON = 150  # a name or search key that more terms than this share is ignored
_CANDIDATES = 12  # the most candidate partners that are scored for one term
_ENOUGH = 0.75  # the overlap of words that earns a confidence of a half
# _NEARNESS is added to the overlap if two partners lie within _STEPS levels above the two terms.
_NEARNESS, _STEPS = 0.15, 3
Pair = tuple[Term, Term]
Verdict = tuple[float, str]  # a confidence, and the reason for it


def by_names(one: Schema, other: Schema) -> list[Proposal]:
    """Return proposed equivalences between the terms of two peers whose names are alike.

    Classes with equal names are paired first, and help to match the other classes. The matched
    classes then help to match properties. Each term gets at most one partner.
    """
    sides = Lexicon(one), Lexicon(other)
    anchors = one_to_one([_of_classes(sides, pair, own) for pair, own in _equally_named(*sides)])
    matcher = _Matcher(*sides, {row.subject: row.object for row in anchors})
    pairs = list(matcher.candidates())
    rest = [(a, b) for a, b in pairs if sides[0].sorts[a] == CLASS]
    classes = one_to_one([_of_classes(sides, pair, matcher.of_classes(*pair)) for pair in rest])
    matcher.partner |= {row.subject: row.object for row in classes if row.confidence >= 0.5}
    properties = [
        _proposal(a, owl("equivalentProperty"), b, matcher.of_properties(a, b))
        for a, b in pairs
        if sides[0].sorts[a] != CLASS
    ]
    return [*anchors, *classes, *one_to_one(properties)]


def one_to_one(rows: list[Proposal]) -> list[Proposal]:
    """Keep at most one proposal for each term, most confident first, and none of confidence 0."""
    taken: set[Term] = set()
    kept = []
    for row in sorted(rows, key=lambda row: (-row.confidence, row.subject, row.object)):
        if row.confidence and taken.isdisjoint((row.subject, row.object)):
            taken.update((row.subject, row.object))
            kept.append(row)
    return kept


def _equally_named(one: Lexicon, other: Lexicon) -> Iterator[tuple[Pair, Verdict]]:
    """Yield the pairs of classes, one from each vocabulary, that share a name.

    Each pair comes with a confidence and a reason. To break ties, the confidence is slightly higher
    if the names of the two classes' direct superclasses have words in common.
    """
    index: dict[str, dict[Term, float]] = {}
    for term in other.names.keys() - one.names.keys():
        for name, weight in other.names[term].items() if other.sorts[term] == CLASS else ():
            holders = index.setdefault("".join(name), {})
            holders[term] = max(weight, holders.get(term, 0))
    for a in one.names.keys() - other.names.keys():
        for name, weight in one.names[a].items() if one.sorts[a] == CLASS else ():
            holders = index.get("".join(name), {})
            for b in holders if len(holders) <= _COMMON else ():
                here, there = one.said_of(one.above(a, 1)), other.said_of(other.above(b, 1))
                tie = len(here & there) / max(len(here | there), 1) / 250
                why = "the same words" if weight == holders[b] == 1 else "a synonym's words"
                yield (a, b), (0.9 * weight * holders[b] + tie, why)


class _Matcher:
    """A scorer that rates how likely a class or property of one peer is to match one of another.

    It handles the terms that are left after those with equal names have been matched. `partner`
    maps each matched term of the first peer to its match in the second.
    """

    def __init__(self, one: Lexicon, other: Lexicon, partner: dict[Term, Term]) -> None:
        self._one, self._other, self.partner = one, other, partner
        taken = set(partner.values())
        joined = ([*own, *other.names.get(partner.get(a, ""), ())] for a, own in one.names.items())
        rest = (names for b, names in other.names.items() if b not in taken)
        self._words = Thesaurus([*joined, *rest])
        self._open = (
            sorted(one.names.keys() - other.names.keys() - partner.keys()),
            sorted(other.names.keys() - one.names.keys() - taken),
        )
        sides = zip((one, other), self._open, strict=True)
        self._words.learn(*([name for t in own for name in side.names[t]] for side, own in sides))

    def candidates(self) -> Iterator[Pair]:
        """Yield the pairs worth scoring: each unmatched term with a few similar terms.

        The two terms of a pair come from different vocabularies. They are similar if their names
        share words, word prefixes or initials, or if their superclasses have been matched. A rare
        shared feature counts for more than a common one.
        """
        index: dict[tuple[str, str], list[Term]] = {}
        for b in self._open[1]:
            near = self._other.above(b, 1)
            for key in _keys(self._other.names[b], {}) | near:
                index.setdefault((self._other.sorts[b], key), []).append(b)
        for a in self._open[0]:
            near = {self.partner[c] for c in self._one.above(a, 2) if c in self.partner}
            votes = Counter[Term]()
            for key in sorted(_keys(self._one.names[a], self._words.equivalents) | near):
                if len(holders := index.get((self._one.sorts[a], key), [])) <= _COMMON:
                    votes.update(dict.fromkeys(holders, _COMMON // (len(holders) + 5)))
            yield from ((a, b) for b, _ in votes.most_common(_CANDIDATES))

    def of_classes(self, a: Term, b: Term) -> Verdict:
        """Return the confidence that two classes are the same, and why, from their names."""
        one, other = self._one, self._other
        given = one.said_of(one.above(a, 2)), other.said_of(other.above(b, 2))
        above = map(self.partner.get, one.above(a, _STEPS))
        is_near = not other.above(b, _STEPS).isdisjoint(above)
        nearly = "nearly the same words" + ", in the same part of the hierarchy" * is_near
        verdicts = [(0.0, "")]
        for (x, ours), (y, theirs) in product(one.names[a].items(), other.names[b].items()):
            qualified = self._qualified(a, x, b, y), self._qualified(b, y, a, x)
            confidence, why = max(alike(x, y), *qualified)
            verdicts.append((confidence * ours * theirs, why))
            if (overlap := self._words.overlap(x, y, given) * (ours * theirs) ** 0.5) > 0.3:
                margin = overlap + _NEARNESS * is_near - _ENOUGH
                verdicts.append((min(0.5 + 0.7 * margin, 0.85), nearly))
        return max(verdicts)

    def _qualified(self, short: Term, brief: Name, long: Term, full: Name) -> Verdict:
        """Score a match between class names like "paper" and "conference paper".

        The class `short` has the name `brief` ("paper"). The class `long`, from the other
        vocabulary, has the name `full` ("conference paper"). Return (confidence, reason). The
        confidence is 0 unless the extra word adds no meaning, which is so in two cases:

        - A superclass of `short` has "conference" in its name.
        - In its own vocabulary, `long` is a superclass of every other "... paper" class.
        """
        side, far = (self._one, self._other)[:: 1 if short in self._one.names else -1]
        if set(brief) < set(full):
            if set(full) - set(brief) <= side.said_of(side.above(short, _STEPS)):
                return 0.65, "the same words, with those of a superclass"
            if brief[-1] == full[-1] and far.tops(long, full[-1]):
                widest = f"is its peer's widest kind of {full[-1]}"
                return 0.5, f"one name qualifies the other, and {widest}"
        return 0, ""

    def of_properties(self, a: Term, b: Term) -> Verdict:
        """Return the confidence that two properties are the same, and the reason.

        The score comes from their names. If their domains and ranges match, words that repeat those
        classes' names may be ignored: "paper title" then matches "title" on the domain Paper. The
        score is lowered if the domains or ranges are known, and neither match.
        """
        one, other, partner = self._one, self._other, self.partner
        verdicts, context = [], set[str]()
        for end in (DOMAIN, RANGE):
            here, there = one.schema.bound(a, end), other.schema.bound(b, end)
            context |= one.said_of(here) | other.said_of(there)
            if here and there:
                above = {partner.get(c) for own in here for c in (own, *one.schema.ancestors(own))}
                wider = {c for own in there for c in other.schema.ancestors(own)}
                verdicts.append(bool(above & there or wider & set(map(partner.get, here))))
        scores = [(0.0, "")]
        for x, y in product(one.names[a], other.names[b]):
            scores.append(alike(x, y))
            own, others = (tuple(word for word in name if word not in context) for name in (x, y))
            if verdicts and all(verdicts) and alike(own, others)[0]:
                why = "the same words beside those of the domain and range, which correspond"
                scores.append((0.6, why))
        confidence, why = max(scores)
        if verdicts and not any(verdicts):
            return confidence * 0.6, f"{why}, but the domain or range does not correspond"
        return confidence, why


def _keys(names: Iterable[Name], equivalents: Mapping[str, set[str]]) -> set[str]:
    """Return the search keys of some names, by which to find terms with similar names.

    The keys are each whole name, its words and their equivalents, the first four letters of those
    words, and the name's initials.
    """
    keys = set()
    for name in names:
        said = {*name, *(other for word in name for other in equivalents.get(word, ()))}
        keys |= {"".join(name), *said, *(word[:4] for word in said), *initials(name[:5])}
    return keys


def _of_classes(sides: tuple[Lexicon, Lexicon], pair: Pair, verdict: Verdict) -> Proposal:
    """Return the proposal that the two terms in `pair`, one from each of `sides`, are equivalent.

    It uses skos:exactMatch if either term is a skos:Concept, and owl:equivalentClass otherwise.
    `verdict` is the confidence and the reason.
    """
    kinds = {side.schema.kinds[term] for side, term in zip(sides, pair, strict=True)}
    predicate = f"<{SKOS}exactMatch>" if CONCEPT in kinds else owl("equivalentClass")
    return _proposal(pair[0], predicate, pair[1], verdict)


def _proposal(a: Term, predicate: Term, b: Term, verdict: Verdict) -> Proposal:
    confidence, why = verdict
    is_plain = why in ("the same words", "a synonym's words")
    method = "LexicalMatching" if is_plain else "CompositeMatching"
    return Proposal(a, predicate, b, confidence, method, why)
