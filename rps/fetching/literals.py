"""A store may respell a literal: asked for 2.50, Oxigraph returns 2.5."""

from collections.abc import Hashable, Iterable

from sparql.datatypes import INTEGERS, value_of
from sparql.terms import XSD, Term, is_literal, local_name, split_literal


def is_typed(term: Term | None) -> bool:
    return term is not None and term[-1] == ">" and is_literal(term)


def meaning(term: Term) -> Hashable:
    """Return a value that is the same for two literals that a store may take for one."""
    datatype = split_literal(term)[1] or ""
    is_whole = datatype.startswith(XSD) and local_name(f"<{datatype}>") in INTEGERS
    return is_whole or datatype, value_of(term)


class Respellings:
    """The literals that one store returned, under the lexical forms that it was asked for."""

    def __init__(self) -> None:
        self.written: set[Term] = set()  # in the query or the rules
        self._returned: set[Term] = set()
        self._asked: dict[Term, set[Term]] = {}  # by the store's lexical form
        self._own: dict[Term, Term] = {}  # the reverse
        self._by_meaning: dict[Hashable, set[Term]] = {}
        self._unsorted: set[Term] = set()

    def __bool__(self) -> bool:
        return bool(self._asked)

    def learn(self, asked: Iterable[Term | None], returned: Iterable[Term]) -> None:
        """Take note of the objects that one request asked for, and of those that it returned."""
        found = set(filter(is_typed, set(returned)))
        keys: dict[Hashable, list[Term]] = {}
        for key in asked:
            if key and is_typed(key) and (key in self.written or key not in self._returned):
                keys.setdefault(meaning(key), []).append(key)
        for term in found if keys else ():
            for key in keys.get(meaning(term), ()):
                if key == term or key not in found:
                    self._asked.setdefault(term, set()).add(key)
                    self._own[key] = term
        self._unsorted |= found - self._returned
        self._returned |= found

    def is_in_doubt(self, term: Term | None) -> bool:
        """Return whether only the store can say if a literal that it returned is this literal."""
        if not term or not is_typed(term) or term in self._own:
            return False
        while self._unsorted:
            other = self._unsorted.pop()
            self._by_meaning.setdefault(meaning(other), set()).add(other)
        return term not in self._returned and meaning(term) in self._by_meaning

    def own(self, term: Term) -> Term:
        return self._own.get(term, term)

    def asked(self, term: Term) -> Iterable[Term]:
        if term not in self._asked:
            return (term,)
        return self._asked[term] | self.written.intersection([term])
