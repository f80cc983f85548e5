"""Translates a triple pattern into SQL for one *statement* of a triples map.

A statement is the part of a triples map that gives one triple for each row.
"""

from collections.abc import Iterator, Mapping
from itertools import product as combinations

from rps.formats.rml.model import (
    Constant,
    Escaping,
    Expression,
    LogicalSource,
    Reference,
    Template,
    TermMap,
    TermType,
    references_in,
)
from rps.sources.databases.database import Kind, SqlType
from rps.sources.databases.natural import DATATYPES
from rps.sources.mapped.terms import NO_EXPONENT, constant_term
from rps.sources.virtual.branches import Branch, always
from rps.sources.virtual.catalog import Catalog, Cell
from rps.sources.virtual.index import Entry, absolute_start
from rps.sources.virtual.sql import (
    Call,
    Const,
    Op,
    Rows,
    Unsupported,
    Value,
    choice,
    negated,
    product,
    where,
)
from rps.sources.virtual.terms import (
    Frame,
    Sort,
    SqlTerm,
    constant,
    from_template,
    same_term,
    text_of,
)
from rps.sources.virtual.texts import as_text, concat, same_text
from sparql.datatypes import STRING
from sparql.terms import Term, Triple, is_variable

Cells = Mapping[str, Cell]  # by reference


def matches(entry: Entry, triple: Triple, catalog: Catalog) -> Iterator[Branch]:
    """Yield SQL SELECTs for the matches of the pattern `triple` among the triples of `entry`.

    `entry` is the part of an R2RML triples map that gives one triple for each row of a table.
    """
    if entry.may_skip:
        raise Unsupported("IRIs that may be invalid, under --skip-invalid")
    for rows, terms in _triples(entry, catalog):
        bindings: dict[Term, SqlTerm] = {}
        conditions = []
        for wanted, term in zip(triple, terms, strict=True):
            if not is_variable(wanted):
                conditions.append(same_term(term, constant(wanted)))
            elif (earlier := bindings.setdefault(wanted, term)) is not term:
                conditions.append(same_term(earlier, term))
        branch = Branch(where(rows, *conditions), {k: always(t) for k, t in bindings.items()})
        yield from [] if branch.is_empty else [branch]


def _triples(entry: Entry, catalog: Catalog) -> Iterator[tuple[Rows, list[SqlTerm]]]:
    """Yield SQL for the triples of `entry`, as (FROM and WHERE, [subject, predicate, object]).

    `entry` is the part of an R2RML triples map that gives one triple for each row of a table. If
    its columns can hold values of several types, there is one pair for each combination of types.
    """
    own, join = entry.statement, entry.statement.join
    read = [own.subject, own.predicate, *filter(None, [own.graph])]
    if not join:
        for rows, cells in _sides(entry.source, [*read, own.object], catalog):
            yield rows, [_term(term, cells) for term in (own.subject, own.predicate, own.object)]
        return
    children = _sides(entry.source, [*read, *(child for child, _ in join.conditions)], catalog)
    parents = _sides(join.source, [own.object, *(parent for _, parent in join.conditions)], catalog)
    for (rows, cells), (their_rows, theirs) in combinations(children, parents):
        links = (
            same_text(_joined(child, cells), _joined(parent, theirs))
            for child, parent in join.conditions
        )
        terms = [_term(own.subject, cells), _term(own.predicate, cells), _term(own.object, theirs)]
        yield where(product(rows, their_rows), *links), terms


def _sides(
    source: LogicalSource, read: list[TermMap | Expression], catalog: Catalog
) -> Iterator[tuple[Rows, Cells]]:
    """Yield the SQL for reading some columns of the table or query `source`, as `(rows, cells)`.

    The columns are those that the R2RML term maps and join keys in `read` mention. `rows` is a FROM
    and WHERE that skips rows with a NULL in any of them. `cells` maps each column's name to its
    SQL. If a column can hold values of several types, there is one pair for each combination of
    types.
    """
    references = list(dict.fromkeys(name for one in read for name in references_in(one)))
    rows, choices = catalog.read(source, references)
    for cells in combinations(*choices):
        yield where(rows, *(cell.test for cell in cells)), dict(zip(references, cells, strict=True))


def _term(term: TermMap, cells: Cells) -> SqlTerm:
    if fixed := constant_term(term):
        return constant(fixed)
    if term.kind is TermType.IRI:
        return _iri(term, cells)
    text = concat(_parts(term.value, cells))
    if term.kind is TermType.BLANK:
        return SqlTerm(Frame(Sort.BLANK), (text,))
    match term.language, term.datatype:
        case Constant(tag), _:
            return SqlTerm(Frame(Sort.LITERAL, language=tag.lower()), (text,))
        case None, Constant(name):
            text = _without_exponent(term.value, text) if name in NO_EXPONENT else text
            return SqlTerm(Frame(Sort.LITERAL, datatype=None if name == STRING else name), (text,))
        case None, None:
            own = cells[term.value.name].type if isinstance(term.value, Reference) else None
            return SqlTerm(
                Frame(Sort.LITERAL, datatype=DATATYPES.get(own or SqlType.STRING)), (text,)
            )
    raise Unsupported("a datatype or a language that comes from a column")


def _iri(term: TermMap, cells: Cells) -> SqlTerm:
    parts = _parts(term.value, cells)
    escaping = term.value.escaping if isinstance(term.value, Template) else Escaping.NONE
    if escaping is Escaping.URI:
        raise Unsupported("a template for URIs")
    if escaping is Escaping.NONE:
        iri: SqlTerm | None = SqlTerm(Frame(Sort.WHOLE_IRI), (concat(parts),))
    else:
        iri = from_template(parts)
    if not iri:
        raise Unsupported("a template with a needless or wrong percent sign")
    if not term.base or absolute_start(term.value):
        return iri
    # An encoded value has no colon, so with none in the constants every IRI is relative.
    has_colon = any(isinstance(part, Const) and ":" in (part.text or "") for part in parts)
    relative = from_template([Const(term.base), *parts])
    if relative and escaping is Escaping.IRI and not has_colon:
        return relative
    text = as_text(text_of(iri))
    is_absolute = Call(Op.HAS_SCHEME, (text,))
    cases = [(is_absolute, text), (negated(is_absolute), concat([Const(term.base), text]))]
    return SqlTerm(Frame(Sort.WHOLE_IRI), (choice(cases, Kind.TEXT),))


def _parts(expression: Expression, cells: Cells) -> list[Value]:
    match expression:
        case Constant(text):
            return [Const(text)]
        case Reference(name):
            return [cells[name].value]
        case Template(parts):
            return [value for part in parts for value in _parts(part, cells)]
    raise Unsupported("a function, or a blank node for each row")


def _joined(expression: Expression, cells: Cells) -> Value:
    """Return SQL for one side of an R2RML join condition, in the form in which it is compared.

    A CHAR(n) column loses its padding, and a double is written without an exponent. `cells` maps
    each column's name to its SQL.
    """
    text = concat(_parts(expression, cells))
    if text.kind is Kind.PADDED and isinstance(expression, Reference):
        return Call(Op.TRIMMED, (text,), Kind.TEXT)
    return _without_exponent(expression, text)


def _without_exponent(expression: Expression, text: Value) -> Value:
    is_double = isinstance(expression, Reference) and text.kind is Kind.DOUBLE
    return Call("_0", (text,), Kind.PLAIN_DOUBLE) if is_double else text
