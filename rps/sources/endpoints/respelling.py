"""Matches the literals sent to an endpoint with their forms in its reply, such as 2.50 with 2.5."""

from collections.abc import Collection, Hashable, Iterator

from rps.sources.endpoints import virtuoso
from rps.sources.endpoints.keys import rows_for
from rps.sources.endpoints.store import RemoteStore
from rps.sources.literals import is_stable, likeness, meaning
from sparql.client import Select
from sparql.datatypes import DECIMAL, FLOATING, value_of
from sparql.terms import XSD, Row, Term, iri_text, split_literal


def respelled(
    store: RemoteStore, asked: Collection[Term], returned: Collection[Term]
) -> list[tuple[Term, Term]]:
    """Pair each typed literal sent to a triple store with the form in which it came back.

    For example, 2.50 in `asked` is paired with 2.5 in `returned`. Most pairs are found by equal
    value and datatype. But a store may also round a literal or change its datatype, so an extra
    query may ask how it writes the literals left over. Guessing from the reply would be unsafe:
    asked for `true`, Virtuoso also returns `1.0`.
    """
    by_meaning: dict[Hashable, list[Term]] = {}
    for term in returned:
        by_meaning.setdefault(meaning(term), []).append(term)
    forms = [(key, key) for key in asked]
    if store.is_virtuoso:
        forms += [(key, virtuoso.as_loaded(key)) for key in asked]
    paired = {key for key, form in forms if meaning(form) in by_meaning}
    if unpaired := [key for key in asked if key not in paired and _may_change(key)]:
        is_explained = by_meaning.keys() <= {meaning(form) for _, form in forms}
        similar = set[Hashable]().union(*map(likeness, returned))
        doubtful = [key for key in unpaired if not is_explained or likeness(key) & similar]
        forms += _echoed(store, doubtful)
    return [(key, term) for key, form in forms for term in by_meaning.get(meaning(form), ())]


def _may_change(key: Term) -> bool:
    """Return whether a triple store may change this literal's value or datatype, as by rounding."""
    datatype = (split_literal(key)[1] or "").removeprefix(XSD)
    is_temporal = datatype.lower().endswith(("date", "time", "stamp", "duration"))
    is_number = value_of(key).space in (DECIMAL, *FLOATING)
    return not is_stable(key) and (is_number or is_temporal or datatype.startswith("g"))


def _echoed(store: RemoteStore, keys: list[Term]) -> Iterator[tuple[Term, Term]]:
    """Ask the store how it writes each literal in `keys`; yield (sent, returned) pairs."""
    names = ("?number", "?key")

    def ask(values: str, test: str) -> list[Row]:
        if test:  # the store has refused these keys, so it holds no other form of them
            return []
        return store.select(Select(names, values), warn=lambda *_: None).project(names).rows

    numbered = [(f"<urn:key:{i}>", key) for i, key in enumerate(keys)]
    for number, form in rows_for(store, names, numbered, ask, warn=lambda *_: None):
        if number and form:
            yield keys[int(iri_text(number).rpartition(":")[2])], form
