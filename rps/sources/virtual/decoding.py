"""Builds RDF terms from the rows of text that the database returns, one column at a time."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from rps.formats.iris import IRI, is_safe_template
from rps.sources.databases.database import TextRows
from rps.sources.databases.lexical import CONVERTERS
from rps.sources.virtual.packing import Form, Layout
from rps.sources.virtual.terms import SPECIAL, Sort, encoded
from sparql.terms import Row, Term, iri_text, literal, plain_iris

_MAY_BE_ESCAPED = re.compile('["\\\\\x00-\x1f\x7f\ufffe\uffff]')


class InvalidIri(Exception):
    """Raised when a row gives an invalid IRI. The message is the text of that IRI."""


class Decoder:
    """A converter from the rows of one SQL statement to solutions.

    `layouts` has the columns of each variable. Each blank node's label begins with `blank_start`.
    """

    def __init__(self, layouts: Sequence[Layout], blank_start: str) -> None:
        self._variables = [
            (layout, [_Maker(form, blank_start) for form in layout.forms]) for layout in layouts
        ]

    def solutions(self, rows: TextRows) -> list[Row]:
        columns = list(zip(*rows, strict=True))
        terms = [_variable(columns, *variable) for variable in self._variables]
        return list(zip(*terms, strict=True)) if terms else [()] * len(rows)


class _Maker:
    """A builder of terms, as N-Triples text, from one template such as `<http://ex.org/{id}>`."""

    def __init__(self, form: Form, blank_start: str) -> None:
        self._sort, separators, datatype, language = form.frame
        self._changed = {Sort.IRI: SPECIAL, Sort.LITERAL: _MAY_BE_ESCAPED}.get(self._sort)
        self._converters: list[Callable[[str], str] | None] = []  # for each value
        constants = [""]
        for separator, (start, kind, end) in zip(("", *separators), form.pieces, strict=True):
            constants[-1] += separator + self._written(start)
            if kind:
                self._converters.append(CONVERTERS.get(kind))
                constants.append(self._written(end))
        is_safe = self._sort is Sort.IRI and is_safe_template(constants)
        self._may_be_invalid = form.frame.is_iri and not is_safe
        if self._sort is Sort.LITERAL:
            before, after = '"', literal("", datatype, language)[1:]
        else:
            before, after = ("<", ">") if form.frame.is_iri else (blank_start, "")
        constants[0] = before + constants[0]
        constants[-1] += after
        self._constants = constants

    def terms(self, values: Sequence[Sequence[str]]) -> list[Term]:
        """Fill in the term's template for each row, and return the resulting terms.

        `values` has a column of texts for each placeholder. For `<http://ex.org/{id}>`, the column
        ["1", "2"] gives two IRIs. A template with no placeholder gives its one constant term.
        """
        first, *others = self._constants
        terms = [first]
        for i, (convert, own, after) in enumerate(
            zip(self._converters, values, others, strict=True)
        ):
            texts = self._all_written(list(map(convert, own)) if convert else own)
            if i:
                terms = [f"{term}{text}{after}" for term, text in zip(terms, texts, strict=True)]
            else:
                terms = [f"{first}{text}{after}" for text in texts]
        if self._may_be_invalid:
            _check_iris(list(map(iri_text, terms)))
        return terms

    def _all_written(self, texts: Sequence[str]) -> Sequence[str]:
        if self._changed and not self._changed.search("".join(texts)):
            return texts
        return list(map(self._written, texts))

    def _written(self, text: str) -> str:
        """Return `text` escaped for use inside the IRI, literal or blank node label being built."""
        match self._sort:
            case Sort.IRI:
                return encoded(text)
            case Sort.LITERAL:
                return literal(text)[1:-1]
            case Sort.BLANK:
                return text.encode().hex().upper()
        return text


def _variable(
    columns: Sequence[Sequence[Any]], layout: Layout, makers: list[_Maker]
) -> list[Term | None]:
    """Build one variable's RDF term for each row of a SQL result, or None where it is unbound.

    `columns` is the whole result, and `layout` says which columns belong to the variable. `makers`
    has a builder for each template that the variable's terms may follow.
    """
    own = columns[layout.first : layout.first + layout.width]
    if not own:
        return [*makers[0].terms([])] * len(columns[0])
    if len(own) == 1 and not layout.is_tagged:
        return _of_one_value(own[0], makers[0])
    keys = list(zip(*own, strict=True))
    by_number: dict[str | None, list[Sequence[str]]] = {}
    for key in set(keys):
        number = key[0] if layout.is_tagged or key[0] is None else "0"
        by_number.setdefault(number, []).append(key)
    terms: dict[Sequence[str], Term] = {}
    for (form, number), maker in zip(layout.forms.items(), makers, strict=True):
        if its_keys := by_number.get(str(number)):
            places = (place - layout.first for place in layout.places(form))
            made = maker.terms([[key[place] for key in its_keys] for place in places])
            terms.update(zip(its_keys, made, strict=True))
    return list(map(terms.get, keys))


def _of_one_value(column: Sequence[Any], maker: _Maker) -> list[Term | None]:
    """Return the term for each row, for a variable that has a single column."""
    different = set(column)
    if None not in different and len(different) > len(column) // 2:
        return [*maker.terms([column])]  # with few repeats, this is quicker than a lookup table
    values = list(different - {None})
    return list(map(dict(zip(values, maker.terms([values]), strict=True)).get, column))


def _check_iris(texts: Sequence[str]) -> None:
    for text in () if plain_iris(texts) else texts:
        if not re.fullmatch(IRI, text):
            raise InvalidIri(text)
