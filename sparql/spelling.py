"""Keeps literals as written inside Oxigraph, which would turn "01"^^xsd:int into "1"^^xsd:integer.

Such a literal goes in under a datatype that Oxigraph does not know. Expressions read it through `value`.
"""

import re
from collections import ChainMap
from collections.abc import Callable, Iterable, MutableMapping
from typing import Any

import pyoxigraph as ox

from sparql import oxigraph
from sparql.results import Answer, Table
from sparql.terms import XSD, OxTerm, Term, to_oxigraph

FUNCTION = "urn:rps:function:"
_SEAL = "urn:rps:as-written:"
_TYPED = re.compile(rf'"\^\^<{re.escape(XSD)}\w+>$')
_SAFE = re.compile(rf'"(?:0|-?[1-9][0-9]{{0,17}})"\^\^<{re.escape(XSD)}integer>')


class Spellings:
    def __init__(self, known: "Spellings | None" = None) -> None:
        """It starts from what is `known`, and leaves that as it is."""
        self._sealed: MutableMapping[Term, Term] = ChainMap({}, known._sealed) if known is not None else {}
        # By normal form; None where there are several.
        self._written: MutableMapping[Term, Term | None] = ChainMap({}, known._written) if known is not None else {}
        self._any_sealed: bool = bool(known)

    def __bool__(self) -> bool:
        return self._any_sealed

    def learn(self, terms: Iterable[Term | None]) -> None:
        """Find out which of these terms Oxigraph would rewrite, by passing them through it."""
        typed = [t for t in set(terms) if t and t[0] == '"' and t not in self._sealed and _TYPED.search(t)]
        normal = {term: term for term in typed if _SAFE.fullmatch(term)}
        if doubtful := [term for term in typed if term not in normal]:
            store = ox.Store()
            oxigraph.load(store, ((f"<a:{i}>", "<a:>", term) for i, term in enumerate(doubtful)))
            normal |= {doubtful[int(str(quad.subject)[3:-1])]: str(quad.object) for quad in store}
        for term, form in normal.items():
            self._sealed[term] = term if form == term else seal(term)
            self._any_sealed |= form != term
            self._written[form] = None if form in self._written else term

    def protect(self, term: Term) -> Term:
        return self._sealed.get(term, term)

    @property
    def functions(self) -> dict[str, Callable[[Any], OxTerm | None]]:
        return {FUNCTION + "value": _value, FUNCTION + "datatype": _datatype, FUNCTION + "written": self._as_written}

    def _as_written(self, term: OxTerm) -> OxTerm:
        written = self._written.get(str(term))
        return term if written is None else to_oxigraph(self.protect(written))


def seal(term: Term) -> Term:
    """Hide the XSD datatype of a literal; any other term stays as it is."""
    found = _TYPED.search(term) if term[0] == '"' else None
    return f"{term[: found.start() + 4]}{_SEAL}{term[found.start() + 4 :]}" if found else term


def unseal(term: Term) -> Term:
    if term[0] != '"' or term[-1] != ">":
        return term
    quoted, _, datatype = term.rpartition("^^<")
    return f"{quoted}^^<{datatype.removeprefix(_SEAL)}"


def unseal_answer(answer: Answer) -> Answer:
    if isinstance(answer, Table):
        return Table(answer.variables, [tuple([term and unseal(term) for term in row]) for row in answer.rows])
    return answer if isinstance(answer, bool) else [(s, p, unseal(o)) for s, p, o in answer]


def _value(term: OxTerm) -> OxTerm:
    if isinstance(term, ox.Literal) and term.datatype.value.startswith(_SEAL):
        return ox.Literal(term.value, datatype=_datatype(term))
    return term


def _datatype(term: OxTerm) -> ox.NamedNode | None:
    return ox.NamedNode(term.datatype.value.removeprefix(_SEAL)) if isinstance(term, ox.Literal) else None
