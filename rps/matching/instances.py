"""Matches individuals by identifying values, and classes and properties by shared individuals."""

from collections import Counter
from collections.abc import Iterator, Mapping

from rps.formats.owl_syntax import owl
from rps.formats.proposals import Proposal
from rps.matching.names import one_to_one
from rps.matching.schema import ATTRIBUTE, RELATION, SUBCLASS, SUBPROPERTY, Schema
from sparql.terms import SAME_AS, TYPE, Term, is_iri, is_literal, local_name, split_literal

_ENOUGH = 3  # the fewest shared values or instances that support a proposal
_NEARLY_ALL = 0.95

# For each class its members, or for each property its (subject, object) pairs.
Extensions = dict[Term, set[tuple[Term, ...]]]


def by_keys(one: Schema, other: Schema) -> Iterator[Proposal]:
    """Propose owl:sameAs for each two individuals that share an identifying value, like an ISBN.

    A *key* is a property whose values tell individuals apart. Each key of one peer is compared with
    each key of the other. A pair of keys is used only if they share at least three values, and at
    least a fifth of the values of the smaller key.
    """
    theirs = _keys(other)
    for a, owners in _keys(one).items():
        for b, others in theirs.items():
            shared = sorted(owners.keys() & others.keys())
            if len(shared) >= max(_ENOUGH, min(len(owners), len(others)) / 5):
                why = (
                    f"the same value of {local_name(a)} and {local_name(b)}, which tell individuals"
                    " apart"
                )
                pairs = ((owners[value], others[value]) for value in shared)
                yield from (
                    Proposal(x, SAME_AS, y, 0.8, "InstanceBasedMatching", why)
                    for x, y in pairs
                    if x != y
                )


def by_instances(one: Schema, other: Schema, same: Mapping[Term, Term]) -> Iterator[Proposal]:
    """Propose equivalent classes, subclasses and the like for two peers, from shared instances.

    Properties are matched too. Only individuals that both peers describe are compared. `same` maps
    the aliases of an individual to one IRI.
    """
    described = [
        {same.get(s, s) for edges in side.edges.values() for s in edges if is_iri(s)}
        for side in (one, other)
    ]
    known = (described[0] & described[1]) - one.kinds.keys() - other.kinds.keys()
    for classes in (True, False):
        ours, theirs = (_extensions(side, known, same, classes) for side in (one, other))
        holders: dict[tuple[Term, ...], list[Term]] = {}
        for term in theirs.keys() - ours.keys():
            for member in theirs[term]:
                holders.setdefault(member, []).append(term)
        overlaps = Counter(
            (a, b) for a in ours.keys() - theirs.keys() for m in ours[a] for b in holders.get(m, ())
        )
        yield from _compared(overlaps, ours | theirs, classes)


def _compared(
    overlaps: Counter[tuple[Term, Term]], sizes: Extensions, classes: bool
) -> Iterator[Proposal]:
    """Propose mappings between classes (or else properties) from the instances that they share.

    `classes` says which of the two they are. `overlaps` counts the instances that each pair shares,
    and `sizes` has the set of instances of each. A pair that shares most of its instances is
    proposed as equivalent. A class with no equivalent is proposed as a subclass of the smallest
    class that has nearly all its instances, and likewise for a property.
    """
    equal: list[Proposal] = []
    narrower: dict[Term, Proposal] = {}
    by_size = sorted(overlaps, key=lambda pair: (len(sizes[pair[0]]) + len(sizes[pair[1]]), pair))
    for a, b in by_size:
        shared = overlaps[a, b]
        if shared < _ENOUGH:
            continue
        support, either = shared / (shared + 2), len(sizes[a]) + len(sizes[b]) - shared
        if shared >= 0.8 * either:
            word = "Class" if classes else "Property"
            why = f"they agree on {shared:,} of {either:,} shared instances"
            confidence = 0.89 * support * shared / either
            equal.append(
                Proposal(a, owl(f"equivalent{word}"), b, confidence, "InstanceBasedMatching", why)
            )
            continue
        for sub, sup in ((a, b), (b, a)):
            if shared >= _NEARLY_ALL * len(sizes[sub]):
                why = f"{shared:,} of its {len(sizes[sub]):,} shared instances are the other's too"
                predicate = SUBCLASS if classes else SUBPROPERTY
                narrower.setdefault(
                    sub, Proposal(sub, predicate, sup, 0.6 * support, "InstanceBasedMatching", why)
                )
    yield from (equal := one_to_one(equal))
    paired = {term for row in equal for term in (row.subject, row.object)}
    yield from (row for term, row in narrower.items() if term not in paired)


def _keys(schema: Schema) -> dict[Term, dict[str, Term]]:
    """Return {property: {value: individual}} for the properties whose values nearly all differ.

    Repeated values are left out. So are short values, which may agree by chance, as when two
    sources both count from 1. A value needs 4 characters, or 11 if it has no cased letter.
    """
    keys = {}
    for term in (term for term, kind in schema.kinds.items() if kind == ATTRIBUTE):
        pairs = {(_value(o), s) for s, o in schema.pairs(term) if is_iri(s) and is_literal(o)}
        uses = Counter(value for value, _ in pairs)
        if len(uses) >= _NEARLY_ALL * len(pairs):
            keys[term] = {
                v: s
                for v, s in pairs
                if uses[v] == 1 and len(v) >= (4 if v.lower() != v.upper() else 11)
            }
    return keys


def _extensions(
    schema: Schema, known: set[Term], same: Mapping[Term, Term], classes: bool
) -> Extensions:
    """Return the members of each class, or the (subject, object) pairs of each property.

    `classes` says which. Only the individuals in `known` count, after `same` has mapped their
    aliases to one IRI.
    """
    found: Extensions = {}
    properties = (term for term, kind in schema.kinds.items() if kind in (ATTRIBUTE, RELATION))
    for predicate in [TYPE] if classes else properties:
        for s, o in schema.pairs(predicate):
            if (subject := same.get(s, s)) not in known:
                continue
            if classes and o in schema.kinds:
                found.setdefault(o, set()).add((subject,))
            elif not classes and (is_literal(o) or same.get(o, o) in known):
                found.setdefault(predicate, set()).add(
                    (subject, _value(o) if is_literal(o) else same.get(o, o))
                )
    return found


def _value(literal: Term) -> str:
    """Return the literal's lexical form, with case and white space normalised."""
    return " ".join(split_literal(literal)[0].casefold().split())
