"""Matches classes, and then properties, by names, labels and places in the schemas."""

from collections.abc import Iterator

from rps.formats.owl_syntax import owl
from rps.formats.sssom import Proposal
from rps.matching.schema import CLASS, DOMAIN, RANGE, Schema
from rps.matching.words import Name, alike, initials, words
from sparql.terms import Term, local_name

_COMMON = 300  # a word in more names than this picks no candidates

Names = dict[Term, list[Name]]


def by_names(one: Schema, other: Schema) -> list[Proposal]:
    """Each term gets at most one partner."""
    sides = _Side(one), _Side(other)
    candidates = list(_candidates(*sides))
    classes = one_to_one([_classes(a, b, *sides) for a, b in candidates if one.kinds[a] == CLASS])
    partner = {row.subject: row.object for row in classes}
    return classes + one_to_one(
        [_properties(a, b, *sides, partner) for a, b in candidates if one.kinds[a] != CLASS]
    )


def one_to_one(rows: list[Proposal]) -> list[Proposal]:
    taken: set[Term] = set()
    kept = []
    for row in sorted(rows, key=lambda row: (-row.confidence, row.subject, row.object)):
        if row.confidence and taken.isdisjoint((row.subject, row.object)):
            taken.update((row.subject, row.object))
            kept.append(row)
    return kept


class _Side:
    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.names: Names = {}
        for term in schema.kinds:
            texts = local_name(term), *schema.labels(term)
            self.names[term] = [name for name in dict.fromkeys(map(words, texts)) if name]
        self.by_head: dict[str, set[Term]] = {}
        for term, names in self.names.items():
            for name in names if schema.kinds[term] == CLASS else ():
                self.by_head.setdefault(name[-1], set()).add(term)

    def said_of(self, terms: list[Term] | set[Term]) -> set[str]:
        return {word for term in terms for name in self.names[term] for word in name}

    def tops(self, term: Term, head: str) -> bool:
        """Whether every other class that ends in the word lies below this one."""
        return all(
            other == term or term in self.schema.ancestors(other) for other in self.by_head[head]
        )


def _candidates(one: _Side, other: _Side) -> Iterator[tuple[Term, Term]]:
    def keys(side: _Side, term: Term) -> set[tuple[str, str]]:
        found = {
            k
            for name in side.names[term]
            for k in ("".join(name), *(w[:4] for w in name), *initials(name[:8]))
        }
        return {(side.schema.kinds[term], key) for key in found}

    index: dict[tuple[str, str], list[Term]] = {}
    for term in other.names.keys() - one.names.keys():
        for key in keys(other, term):
            index.setdefault(key, []).append(term)
    for term in one.names.keys() - other.names.keys():
        found = (index.get(key, []) for key in keys(one, term))
        yield from (
            (term, partner)
            for partner in {t for terms in found if len(terms) <= _COMMON for t in terms}
        )


def _classes(a: Term, b: Term, one: _Side, other: _Side) -> Proposal:
    scores = [alike(x, y) for x in one.names[a] for y in other.names[b]]
    for (short, side), (long, far) in (((a, one), (b, other)), ((b, other), (a, one))):
        for brief in side.names[short]:
            for full in (name for name in far.names[long] if set(brief) < set(name)):
                if set(full) - set(brief) <= side.said_of(side.schema.ancestors(short)):
                    scores.append((0.65, "the same words, with those of a superclass"))
                elif brief[-1] == full[-1] and far.tops(long, full[-1]):
                    scores.append(
                        (
                            0.5,
                            (
                                "one name qualifies the other, and is its peer's widest kind of"
                                f" {full[-1]}"
                            ),
                        )
                    )
    return _proposal(a, owl("equivalentClass"), b, *max(scores, default=(0, "")))


def _properties(a: Term, b: Term, one: _Side, other: _Side, partner: dict[Term, Term]) -> Proposal:
    """Domains and ranges that correspond let names differ by their words; others count against."""
    verdicts, context = [], set[str]()
    for end in (DOMAIN, RANGE):
        here, there = one.schema.bound(a, end), other.schema.bound(b, end)
        context |= one.said_of(here) | other.said_of(there)
        if here and there:
            above = {partner.get(c) for own in here for c in (own, *one.schema.ancestors(own))}
            below = {c for own in there for c in other.schema.ancestors(own)} & {
                partner.get(own) for own in here
            }
            verdicts.append(bool(above & there or below))
    scores = [alike(x, y) for x in one.names[a] for y in other.names[b]]
    if verdicts and all(verdicts):
        for x, y in ((x, y) for x in one.names[a] for y in other.names[b]):
            own, others = (tuple(word for word in name if word not in context) for name in (x, y))
            if alike(own, others)[0]:
                scores.append(
                    (0.6, "the same words beside those of the domain and range, which correspond")
                )
    confidence, why = max(scores, default=(0, ""))
    if verdicts and not any(verdicts):
        confidence, why = confidence * 0.6, f"{why}, but the domain or range does not correspond"
    return _proposal(a, owl("equivalentProperty"), b, confidence, why)


def _proposal(a: Term, predicate: Term, b: Term, confidence: float, why: str) -> Proposal:
    method = "LexicalMatching" if confidence >= 0.9 else "CompositeMatching"
    return Proposal(a, predicate, b, confidence, method, why)
