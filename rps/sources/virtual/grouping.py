"""Translates GROUP BY with COUNT, SUM, MIN and MAX into SQL (SPARQL 1.1 section 18.5.1)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from rps.sources.databases.database import Kind
from rps.sources.virtual.branches import Binding, Branch, Case, always, guarded, is_bound
from rps.sources.virtual.literals import NUMBER, typed
from rps.sources.virtual.packing import gathered, pack
from rps.sources.virtual.sql import (
    FALSE,
    TRUE,
    Call,
    Const,
    Op,
    Rows,
    Subquery,
    Unsupported,
    Value,
    choice,
    equal,
    negated,
    not_null,
)
from rps.sources.virtual.terms import Frame, Sort, SqlTerm, text_of
from rps.sources.virtual.texts import as_text
from sparql.algebra import Aggregation
from sparql.datatypes import DECIMAL
from sparql.terms import XSD, Term

_INTEGER = Frame(Sort.LITERAL, datatype=f"{XSD}integer")
_ZERO, _ONE = Const("0", Kind.INTEGER), Const("1", Kind.INTEGER)


def grouped(
    branches: Sequence[Branch], keys: Sequence[Term], aggregations: Mapping[Term, Aggregation]
) -> Branch:
    """Translate GROUP BY `keys` into a SQL SELECT with one row per group.

    `branches` are SELECTs whose union has the solutions to group. `aggregations` maps a variable of
    these solutions to the aggregate to compute over it, such as SUM.
    """
    compared = [*keys, *(name for name, one in aggregations.items() if one.distinct)]
    source = gathered(branches, compared) if branches else Branch(Rows(conditions=(FALSE,)), {})
    results = {
        one.variable: _aggregated(one, source.bindings.get(name, ()))
        for name, one in aggregations.items()
    }
    packed = pack([Branch(source.rows, {**source.bindings, **results})], [*keys, *results], keys)
    width = sum(packed.layouts[name].width for name in keys)
    select = replace(packed.selects[0], groups=width)
    return packed.read(Subquery((select,), packed.constraints(keys)))


def _aggregated(aggregation: Aggregation, operand: Binding) -> Binding:
    function = aggregation.function
    if function == "COUNT" and not aggregation.distinct:
        return always(SqlTerm(_INTEGER, (_count(TRUE if aggregation.star else is_bound(operand)),)))
    if function == "COUNT" and not (operand or aggregation.star):
        return always(SqlTerm(_INTEGER, (_count(FALSE),)))
    if len(operand) != 1 or aggregation.star:
        raise Unsupported(f"{function} over terms of several forms, or of none")
    ((guard, term),) = operand
    if function == "COUNT":
        return always(SqlTerm(_INTEGER, (_count_distinct(guard, term),)))
    if function in ("MIN", "MAX") and guard == TRUE:
        return _extreme(Op[function], term)
    if function == "SUM" and guard == TRUE and not aggregation.distinct:
        return _sum(term)
    raise Unsupported(f"this use of {function}")


def _count(condition: Value) -> Value:
    counted = () if condition == TRUE else (choice([(condition, _ONE)], Kind.INTEGER),)
    return Call(Op.COUNT, counted, Kind.INTEGER)


def _count_distinct(guard: Value, term: SqlTerm) -> Value:
    values = term.values or [_ONE]
    value = text_of(term) if values[1:] else values[0]
    return Call(Op.COUNT_DISTINCT, (choice([(guard, value)], value.kind),), Kind.INTEGER)


def _extreme(op: Op, term: SqlTerm) -> Binding:
    """Translate MIN or MAX over `term` to SQL. The result is unbound if there are no rows."""
    own = typed(term)
    if term.frame.is_iri:
        frame, value = Frame(Sort.WHOLE_IRI), as_text(text_of(term))
    elif own and term.values and own.value.kind is not Kind.BOOLEAN:
        frame, value = term.frame, own.value
    else:
        raise Unsupported(f"{op.name} of these terms")
    extreme = Call(op, (Call(Op.SORTABLE, (value,), value.kind),), value.kind)
    return (Case(not_null(extreme), SqlTerm(frame, (extreme,))),)


def _sum(term: SqlTerm) -> Binding:
    """Return the result of SUM over `term`, which must be an integer or a decimal.

    Doubles raise Unsupported, since their sum would depend on the order of the rows.
    """
    own = typed(term)
    if not (own and own.space == NUMBER and term.values) or own.is_double:
        raise Unsupported("SUM of these terms")
    total = Call(Op.SUM, (own.value,), own.value.kind)
    frame = term.frame if term.frame.datatype == DECIMAL else _INTEGER
    cases = (
        Case(not_null(total), SqlTerm(frame, (total,))),
        Case(negated(not_null(total)), SqlTerm(_INTEGER, (Const("0"),))),
    )
    are_valid = TRUE if own.is_valid == TRUE else equal(_count(negated(own.is_valid)), _ZERO)
    return guarded(cases, are_valid)
