"""Translates ORDER BY, where the database can sort as SPARQL does (section 15.1)."""

from rps.sources.databases.database import Kind
from rps.sources.virtual.branches import Binding
from rps.sources.virtual.literals import as_double, typed
from rps.sources.virtual.sql import Call, Const, Op, Unsupported, Value, choice
from rps.sources.virtual.terms import Sort, text_of
from rps.sources.virtual.texts import as_text

_RANKS = {Sort.BLANK: 1, Sort.IRI: 2, Sort.WHOLE_IRI: 2, Sort.LITERAL: 3}


def sort_values(binding: Binding) -> list[Value]:
    """Return the SQL sort keys for ORDER BY on a variable, most significant first.

    The caller must sort NULLs first, as SPARQL does with unbound values.
    """
    by_rank: dict[int, Binding] = {}
    for case in binding:
        rank = _RANKS[case.term.frame.sort]
        by_rank[rank] = (*by_rank.get(rank, ()), case)
    ranks = ((g, Const(str(_RANKS[term.frame.sort]), Kind.INTEGER)) for g, term in binding)
    values = [choice(ranks, Kind.INTEGER)] if len(by_rank) > 1 else []
    values += [_of_one_rank(cases) for cases in by_rank.values()]
    return [Call(Op.SORTABLE, (one,), one.kind) for one in values if not isinstance(one, Const)]


def _of_one_rank(cases: Binding) -> Value:
    """Return one SQL sort key for a variable, given `cases`, the ways to build its term.

    The terms must be all blank nodes, all IRIs, or all literals.
    """
    if cases[0].term.frame.sort is not Sort.LITERAL:
        return choice([(guard, as_text(text_of(term))) for guard, term in cases], Kind.TEXT)
    literals = [(guard, own) for guard, term in cases if (own := typed(term))]
    if len(literals) < len(cases) or len({own.space for _, own in literals}) > 1:
        raise Unsupported("ORDER BY on these literals")
    if len(literals) > 1 and any(own.is_double for _, own in literals):
        return choice([(guard, as_double(own.value)) for guard, own in literals], Kind.DOUBLE)
    kinds = {own.value.kind for _, own in literals}
    kind = Kind.DECIMAL if len(kinds) > 1 else kinds.pop()
    return choice([(guard, own.value) for guard, own in literals], kind)
