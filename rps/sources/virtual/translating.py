"""Translates a pattern into one SQL statement."""

from dataclasses import dataclass, replace
from functools import partial

from rps.base.blank_labels import start_for_triples_maps
from rps.sources.databases.database import Kind
from rps.sources.virtual.branches import Binding
from rps.sources.virtual.catalog import Catalog
from rps.sources.virtual.decoding import Decoder
from rps.sources.virtual.index import Index
from rps.sources.virtual.lease import Lease
from rps.sources.virtual.packing import pack
from rps.sources.virtual.printing import print_selects
from rps.sources.virtual.probes import is_unambiguous, special_characters
from rps.sources.virtual.simplifying import Simplifier
from rps.sources.virtual.sql import FALSE, Call, Const, Op, Rows, Select, Value, choice
from rps.sources.virtual.terms import Sort, SqlTerm, text_of
from rps.sources.virtual.texts import as_text, concat
from rps.sources.virtual.unfolding import Sequenced, Unfolder
from sparql.algebra import Pattern
from sparql.terms import variable_name


@dataclass(frozen=True)
class Translation:
    """The SQL for a pattern, and the decoder that turns its rows into solutions."""

    sql: str | None  # None if the triples maps show that there is no solution
    decoder: Decoder
    notes: tuple[str, ...]


def translate(pattern: Pattern, index: Index, lease: Lease) -> Translation:
    """Translate a SPARQL pattern to one SQL statement, with a decoder for its rows.

    `index` has the triples maps, and `lease` is the database connection. Raise Unsupported if the
    pattern cannot be translated.
    """
    found, notes = _unfolded(pattern, index, lease)
    if not found.branches:
        return Translation(None, Decoder((), ""), notes)
    packed = pack(found.branches, pattern.variables, ())
    selects = [replace(one, values=tuple(map(_sent, one.values))) for one in packed.selects]
    sql = print_selects(_sorted(selects, found), lease.dialect, partial(special_characters, lease))
    blank_start = start_for_triples_maps(lease.peer.name, is_live=True)
    return Translation(sql, Decoder(list(packed.layouts.values()), blank_start), notes)


def readable_sql(pattern: Pattern, index: Index, lease: Lease) -> str:
    """Return SQL for people to read, with one column for each variable, or raise Unsupported.

    A cell has an IRI's text, a literal's lexical form, or `_:` and a blank node's label.
    """
    found, notes = _unfolded(pattern, index, lease)
    lease.log.note(*notes)
    selects = [
        Select(
            branch.rows, tuple(_shown(branch.bindings.get(name, ())) for name in pattern.variables)
        )
        for branch in found.branches
    ]
    nothing = Select(Rows(conditions=(FALSE,)), (Const(None),) * len(pattern.variables))
    names = list(map(variable_name, pattern.variables))
    special = partial(special_characters, lease)
    selects = _sorted(selects, found) or [nothing]
    sql = print_selects(selects, lease.dialect, special, names=names, pretty=True)
    return lease.dialect.settings + sql


def _unfolded(pattern: Pattern, index: Index, lease: Lease) -> tuple[Sequenced, tuple[str, ...]]:
    """Translate a SPARQL pattern to a union of SQL SELECTs, by the triples maps in `index`.

    Return the SELECTs, and any notes for the user about the tables that they read.
    """
    simplifier, catalog = Simplifier(partial(is_unambiguous, lease)), Catalog(lease)
    return Unfolder(index, catalog, simplifier).sequence(pattern), tuple(catalog.notes)


def _sorted(selects: list[Select], found: Sequenced) -> list[Select]:
    return [
        replace(one, order=found.order, start=found.start, length=found.length) for one in selects
    ]


def _sent(value: Value) -> Value:
    """Return SQL that converts `value` to text, the form in which all results are fetched."""
    if isinstance(value, Const) or value.kind is Kind.TEXT:
        return as_text(value)
    return Call(Op.SENT, (value,), Kind.TEXT)


def _shown(binding: Binding) -> Value:
    """Return one SQL expression that shows a variable's value as text, for `readable_sql`."""

    def text(term: SqlTerm) -> Value:
        whole = concat([Const("_:" * (term.frame.sort is Sort.BLANK)), text_of(term)])
        # Not every database can write a double as XSD does, so it comes as the database writes it.
        return _sent(whole) if whole.kind in (Kind.DOUBLE, Kind.PLAIN_DOUBLE) else as_text(whole)

    return choice([(guard, text(term)) for guard, term in binding], Kind.TEXT)
