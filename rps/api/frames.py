"""Converts rows to an Arrow table. Arrow's functions parse each distinct term only once."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import itemgetter

import pyarrow as pa
import pyarrow.compute as pc

from sparql.datatypes import FLOATING, INTEGERS
from sparql.terms import XSD, Row, Term, unescape

_INTEGERS = {XSD + name for name in INTEGERS}
_NUMBERS = {*_INTEGERS, *FLOATING, XSD + "decimal"}
_MOMENTS = {XSD + "dateTime", XSD + "dateTimeStamp"}


def to_arrow(names: Sequence[str], rows: Sequence[Row], blank: Callable[[Term], str]) -> pa.Table:
    """Return the rows as a table. `blank` gives the text of a blank node."""
    columns = []
    for i in range(len(names)):
        coded = pa.array(list(map(itemgetter(i), rows)), pa.large_string()).dictionary_encode()
        columns.append(_values(coded.dictionary, blank).take(coded.indices))
    return pa.table(columns, names=list(names))


def _values(terms: pa.Array, blank: Callable[[Term], str]) -> pa.Array:
    is_literal = pc.starts_with(terms, '"')
    texts = pc.utf8_slice_codeunits(terms, 1, -1)
    if pc.any(is_literal).as_py():
        literals = pc.utf8_slice_codeunits(terms.filter(is_literal), 1)
        halves = pc.split_pattern(literals, '"', max_splits=1, reverse=True)
        forms, tags = (pc.list_element(halves, i) for i in range(2))
        if len(forms) == len(terms):
            with suppress(pa.ArrowInvalid):  # if a value does not fit, the column stays text
                if (
                    typed := _typed(forms, {tag[3:-1] for tag in tags.unique().to_pylist()})
                ) is not None:
                    return typed
        forms = _mapped(forms, pc.match_substring(forms, "\\"), forms, unescape)
        texts = pc.replace_with_mask(texts, is_literal, forms)
    return _mapped(texts, pc.starts_with(terms, "_"), terms, blank)


def _typed(forms: pa.Array, datatypes: set[str]) -> pa.Array | None:
    if datatypes <= _NUMBERS:
        unsigned = pc.utf8_ltrim(forms, "+")
        return unsigned.cast(pa.int64() if datatypes <= _INTEGERS else pa.float64())
    if datatypes <= _MOMENTS:
        is_zoned = pc.any(pc.match_substring_regex(forms, r"(Z|[+-]\d\d:\d\d)$")).as_py()
        return forms.cast(pa.timestamp("us", "UTC" if is_zoned else None))
    if datatypes == {XSD + "date"}:
        return pc.replace_substring_regex(forms, r"(Z|[+-]\d\d:\d\d)$", "").cast(pa.date32())
    return forms.cast(pa.bool_()) if datatypes == {XSD + "boolean"} else None


def _mapped(
    texts: pa.Array, mask: pa.Array, given: pa.Array, make: Callable[[str], str]
) -> pa.Array:
    """Return `texts`, with `make(given[i])` at each position `i` where the mask is true."""
    if not pc.any(mask).as_py():
        return texts
    made = pa.array(list(map(make, given.filter(mask).to_pylist())), texts.type)
    return pc.replace_with_mask(texts, mask, made)
