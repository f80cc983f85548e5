"""Sends a `Lookup`, a request for a small pattern, as SPARQL that works alike in every store."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from rps.sources.endpoints.keys import Key, is_ill_typed, rows_for
from rps.sources.endpoints.store import RemoteStore, Warn
from rps.sources.endpoints.tags import Tags, predicates_of, triples_of
from rps.sources.literals import is_stable
from rps.sources.source import Lookup
from sparql.algebra import BGP, Call, Filter, Join, Pattern, Project, Values
from sparql.client import Select, without_escapes
from sparql.datatypes import is_typed
from sparql.errors import EndpointError
from sparql.printer import Printer
from sparql.terms import Row, Term


def rows_of(store: RemoteStore, tags: Tags, lookup: Lookup, attempts: int, warn: Warn) -> list[Row]:
    """Run `lookup`, a request for a small pattern, at a SPARQL endpoint, and return its rows.

    Each request is tried at most `attempts` times. `tags` knows how the endpoint capitalises its
    language tags, such as `en-gb` or `en-GB`.
    """
    names, keys = lookup.variables, lookup.keys or Values((), ((),))
    pattern = tags.in_stored_cases(lookup.pattern)
    query = Select(
        names,
        "",
        limit=lookup.limit,
        is_sample=True,
        joinable=lookup.joins_blanks,
        attempts=attempts,
        estimate=lookup.expected,
        counted=lookup.counted,
    )
    # The keys, by the columns in which the store would echo the key instead of the stored form.
    by_repeated: dict[tuple[Term, ...], list[Key]] = {}
    predicates = predicates_of(pattern)
    for row in keys.rows:
        cells = [term or "" for term in row]
        pairs = zip(keys.header, cells, strict=True)
        repeated = tuple(name for name, term in pairs if _is_repeated(store, term))
        cases = product(*(tags.cases(term, predicates) for term in cells))
        by_repeated.setdefault(repeated, []).extend(cases)
    rows = []
    for repeated, given in by_repeated.items():
        header, sent = _with_stored_forms(keys.header, pattern, repeated)
        rows += _rows(store, query, sent, header, given, warn)
    certain = [i for i, name in enumerate(names) if name in pattern.certain]
    if not all(row[i] for i in certain for row in rows):
        raise EndpointError("it left a variable of a triple pattern unbound")
    return rows


def _is_repeated(store: RemoteStore, key: Term) -> bool:
    """Return whether a lookup by the literal `key` may hide how the endpoint stores that literal.

    Some stores match literals by value, and reply with the form that was sent. Asked for `1.50e0`,
    they answer `1.50e0` even if they hold `1.5e0`.
    """
    may_differ = is_typed(key) and not is_stable(key) and not is_ill_typed(key)
    return may_differ and store.habits().repeats_keys


def _with_stored_forms(
    header: Sequence[Term], pattern: Pattern, repeated: Sequence[Term]
) -> tuple[list[Term], Pattern]:
    """Rewrite a pattern so that an endpoint replies with its own lexical forms of literals.

    Some stores match a literal from VALUES by value, and then echo the form that was sent. `header`
    lists the variables of VALUES, and `repeated` lists the ones that may be echoed. If ?o may be
    echoed, VALUES binds ?key instead, and `?s :p ?o` becomes `?s :p ?key . ?s :p ?o FILTER (?o =
    ?key)`. Return the new header and pattern.
    """
    renamed = {}
    for subject, predicate, name in triples_of(pattern):
        if name in repeated and name not in renamed:
            key = renamed[name] = f"{name}_rps_key"
            is_equal = Call("||", (Call("=", (name, key)), Call("SAMETERM", (name, key))))
            pattern = Filter(Join((BGP(((subject, predicate, key),)), pattern)), is_equal)
    return [renamed.get(name, name) for name in header], pattern


def _rows(
    store: RemoteStore,
    query: Select,
    pattern: Pattern,
    header: list[Term],
    keys: list[Key],
    warn: Warn,
) -> list[Row]:
    """Run `query` with `pattern` as its WHERE, joined with `VALUES header { keys }`."""
    names = tuple(query.variables)
    printer = Printer([pattern, Project(pattern, names)], {}, {})
    text = without_escapes(" ".join(map(str.strip, printer.group(pattern))))
    one_match_is_enough = list(names) == header and set(names) < set(pattern.variables)

    def ask(values: str, test: str) -> list[Row]:
        body = f"FILTER EXISTS {{ {text} }}" if one_match_is_enough and not test else text
        where = " ".join(filter(None, (values, body, test)))
        return store.select(replace(query, pattern=where), warn).project(names).rows

    return rows_for(store, header, keys, ask, warn)
