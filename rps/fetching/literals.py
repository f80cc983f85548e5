"""Tracks the literals that an endpoint respells, that is, returns in another lexical form.

Asked for 2.50, Oxigraph returns 2.5. "Store" here means the endpoint's triple store.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping

from rps.sources.literals import is_stable, likeness
from sparql.datatypes import is_typed
from sparql.terms import Term


class Respellings:
    """A record of how one endpoint rewrites typed literals: asked for 2.50, it may return 2.5.

    A returned literal is given the lexical form that was asked for, so that it matches the constant
    or the fact that the request came from.
    """

    def __init__(self) -> None:
        self.written: set[Term] = set()  # forms that must keep matching, such as the query's
        self.returned: set[Term] = set()
        self._asked: dict[Term, set[Term]] = {}  # by the store's form
        self._own: dict[Term, Term] = {}  # the store's form, by the form that was asked for
        self._by_likeness: dict[Hashable, set[Term]] = {}
        self._unsorted: set[Term] = set()  # returned, and not yet in `_by_likeness`

    def __bool__(self) -> bool:
        return bool(self._asked)

    @property
    def taken(self) -> set[Term]:
        """Return the literals that replace the endpoint's own spellings of the same values.

        If a request for 2.50 returned 2.5, the set has 2.50.
        """
        return {form for term, forms in self._asked.items() for form in forms if form != term}

    def learn(self, returned: Iterable[Term], pairs: Iterable[tuple[Term, Term]] = ()) -> None:
        """Record the objects `returned` in one reply, and how the endpoint rewrote literals.

        `pairs` has (literal as requested, literal as returned), such as (2.50, 2.5).
        """
        found = set(filter(is_typed, set(returned)))
        for key, term in pairs:
            is_foreign = key in self.written or key not in self.returned
            if is_foreign and (key == term or key not in found):
                self._asked.setdefault(term, set()).add(key)
                self._own[key] = term
        self._unsorted |= found - self.returned
        self.returned |= found

    def exchange(self, replacements: Mapping[Term, Collection[Term]]) -> None:
        """Change the spellings that replace the endpoint's own spellings of literals.

        Say the endpoint's 2.5 is now read as 2.50. After `exchange({2.50: [2.500]})`, it is read as
        2.500.
        """
        for term, forms in self._asked.items():
            for old in (forms - {term}) & replacements.keys():
                forms.remove(old)
                forms.update(replacements[old])
                self._own |= dict.fromkeys(replacements[old], term)

    def lookalikes(self, term: Term | None) -> set[Term]:
        """Return the endpoint's literals that might be `term` written another way.

        The set is empty if the endpoint's form of `term` is already known.
        """
        if not term or not is_typed(term) or term in self._own or term in self.returned:
            return set()
        while self._unsorted:
            other = self._unsorted.pop()
            for key in likeness(other):
                self._by_likeness.setdefault(key, set()).add(other)
        alike = set[Term]().union(*(self._by_likeness.get(key, ()) for key in likeness(term)))
        return {other for other in alike if not (is_stable(other) and is_stable(term))}

    def own(self, term: Term) -> Term:
        """Return `term` as the endpoint writes it, such as 2.5 for 2.50; unchanged if not known."""
        return self._own.get(term, term)

    def asked(self, term: Term) -> Collection[Term]:
        """Return the forms in which a literal from the endpoint was requested, or else `(term,)`.

        If a request for 2.50 returned 2.5, then 2.5 gives `{2.50}`.
        """
        if term not in self._asked:
            return (term,)
        return self._asked[term] | self.written.intersection([term])
