"""Writes language tags in the case (upper or lower) in which a store holds them.

This project holds tags in lower case. Jena 4 and QLever keep a tag's case, and match only that
case.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import product

from rps.sources.endpoints.store import RemoteStore
from sparql.algebra import BGP, Distinct, Path, Pattern, Project, Union, Values, union
from sparql.client import Select
from sparql.terms import Term, Triple, is_iri, is_literal, is_variable, split_literal
from sparql.trees import bottom_up, walk

_SAMPLE = 10_000  # triples of a property in which its tags are looked for


class Tags:
    """A cache of how one triple store writes its language tags: `en-gb` or `en-GB`, for example.

    The tags are sampled once for each property, and kept for one API call.
    """

    def __init__(self, store: RemoteStore) -> None:
        self._store = store
        self._seen: dict[Term, set[str]] = {}

    def cases(self, term: Term, predicates: Collection[Term]) -> list[Term]:
        """Return the variants of a tagged literal to search for, such as `"a"@en-gb`, `"a"@en-GB`.

        The tag is written in lower case, in the conventional case, and in each case found in a
        sample of the objects of `predicates`. If case does not matter, return just `term`.
        """
        if not is_tagged(term) or not self._store.habits().keeps_tag_case:
            return [term]
        text, _, tag = term.rpartition("@")
        return sorted({term, f"{text}@{conventional(tag)}", *self._sampled(term, predicates)})

    def are_mixed(self, predicates: Collection[Term]) -> bool:
        """Return whether the store writes one language tag in two ways, such as en-gb and en-GB.

        Only a sample of the objects of `predicates` is checked.
        """
        if not predicates or not self._store.habits().keeps_tag_case:
            return False
        stored = self._stored(predicates)
        return len({tag.lower() for tag in stored}) < len(stored)

    def in_stored_cases(self, pattern: Pattern) -> Pattern:
        """Rewrite `pattern` so that its language tags match the store's, in upper or lower case.

        For example, `"a"@en-gb` may have to be sought as `"a"@en-GB`. This applies to the literals
        in triple patterns, paths and VALUES.
        """
        predicates = predicates_of(pattern)

        def in_values(term: Term | None) -> Sequence[Term | None]:
            """Return the spellings of a VALUES term, such as `"a"@en-GB` for `"a"@en-gb`.

            Only the language tags seen in a sample of the store's data are used, since a guessed
            spelling could add a row to VALUES. If none was seen, return just `term`.
            """
            return (term and self._sampled(term, predicates)) or (term,)

        def spread(node: Pattern) -> Pattern:
            if isinstance(node, Values):
                cells = (map(in_values, row) for row in node.rows)
                return replace(node, rows=tuple(row for own in cells for row in product(*own)))
            if not isinstance(node, BGP):
                return node
            choices = ([(s, p, own) for own in self.cases(o, [p])] for s, p, o in node.triples)
            ends = ([(s, p, own) for own in self.cases(o, ["?p"])] for s, p, o in node.paths)
            every = union(
                replace(node, triples=triples, paths=tuple(Path(*path) for path in paths))
                for triples, paths in product(product(*choices), product(*ends))
            )
            # Some stores keep a tag's case, but match it in any: each branch would give the row.
            return Distinct(Project(every, node.variables)) if isinstance(every, Union) else every

        return bottom_up(pattern, spread)

    def _sampled(self, term: Term, predicates: Collection[Term]) -> list[Term]:
        """Return the literal `term` with its language tag in each letter case that the store uses.

        For example, `"a"@en-gb` may give `"a"@en-GB`. Only a sample of the objects of `predicates`
        is checked, so the list may be empty.
        """
        if not is_tagged(term) or not self._store.habits().keeps_tag_case:
            return []
        text, _, tag = term.rpartition("@")
        return sorted(f"{text}@{own}" for own in self._stored(predicates) if own.lower() == tag)

    def _stored(self, predicates: Iterable[Term]) -> set[str]:
        """Return the language tags, in their stored case, of sampled objects of `predicates`.

        A variable in `predicates` means any predicate.
        """
        verbs = {verb if is_iri(verb) else "?p" for verb in predicates}
        for verb in sorted(verbs - self._seen.keys()):
            sample = f"{{ SELECT ?o {{ ?s {verb} ?o }} LIMIT {_SAMPLE} }}"
            query = Select(["?tag"], f"{sample} FILTER isLiteral(?o) BIND (LANG(?o) AS ?tag)")
            tags = (tag for (tag,) in self._store.client.select(query).project(("?tag",)).rows)
            self._seen[verb] = {split_literal(tag)[0] for tag in tags if tag and is_literal(tag)}
        return set().union(*(self._seen[verb] for verb in verbs))


def is_tagged(term: Term) -> bool:
    return is_literal(term) and split_literal(term)[2] is not None


def conventional(tag: str) -> str:
    """Return a lower-case tag in the case that RFC 5646 recommends (section 2.1.1).

    >>> conventional("zh-hant-tw-x-ab")
    'zh-Hant-TW-x-ab'
    """
    first, *rest = tag.split("-")
    parts, is_extension = [first], len(first) == 1
    for part in rest:
        is_extension |= len(part) == 1
        cases = {} if is_extension else {2: part.upper(), 4: part.capitalize()}
        parts.append(cases.get(len(part), part))
    return "-".join(parts)


def triples_of(pattern: Pattern) -> list[Triple]:
    """Return all the triple patterns in a pattern."""
    return [triple for node in walk(pattern) if isinstance(node, BGP) for triple in node.triples]


def predicates_of(pattern: Pattern) -> set[Term]:
    return {predicate for _, predicate, _ in triples_of(pattern)}


def comparing_literals(pattern: Pattern, compared: Collection[Term] = ()) -> set[Term]:
    """Return the predicates whose objects may be literals that `pattern` has to compare.

    An object is compared if it is a variable that is also another triple's object, or is listed in
    `compared`. For example, `?a :name ?n . ?b :label ?n` gives :name and :label.
    """
    found = set()
    triples = triples_of(pattern)
    uses = Counter(object for _, _, object in set(triples))
    for bgp in (node for node in walk(pattern) if isinstance(node, BGP)):
        nodes = {term for triple in bgp.triples for term in triple[:2]}
        for _, predicate, object in bgp.triples:
            is_compared = uses[object] > 1 or object in compared
            if is_variable(object) and object not in nodes and is_compared:
                found.add(predicate)
    return found
