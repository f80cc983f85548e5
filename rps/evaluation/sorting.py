"""ORDER BY, LIMIT and OFFSET."""

from collections.abc import Sequence
from dataclasses import replace

from rps.evaluation import workspace
from rps.evaluation.expressions import value
from rps.evaluation.relations import NOTHING, Relation
from rps.evaluation.reshaping import unweighted
from rps.evaluation.stage import Stage
from rps.evaluation.values import BY_VALUE, sort_keys
from rps.evaluation.workspace import Workspace
from sparql.algebra import Expression, Slice
from sparql.terms import Term

_WORTH_CUTTING = 20_000  # rows


def ordered(stage: Stage, keys: Sequence[Expression], descending: Sequence[bool]) -> Relation:
    """Add the sort keys of ORDER BY as columns. The rows are sorted later, where order matters."""
    given, order = {}, []
    for i, (key, down) in enumerate(zip(keys, descending, strict=True)):
        key_value = value(stage, key)
        ties_matter = (
            bool(keys[i + 1 :] and key_value.kinds & BY_VALUE) and stage.work.graph.has_ties
        )
        by_id = not ties_matter and stage.work.dictionary.in_order(key_value.kinds)
        for sql in (
            [key_value.id] if key_value.id and by_id else sort_keys(key_value, break_ties=False)
        ):
            given[name := stage.work.fresh("o")] = sql
            order.append((name, down))
    return replace(stage.source(" ".join(given.values())), order=tuple(order)).selected(given=given)


def sliced(work: Workspace, relation: Relation, slice: Slice, keys: Sequence[Term]) -> Relation:
    """Apply OFFSET and LIMIT, separately for each combination of values of `keys`.

    A LIMIT that the optimiser added (`slice.hint`) is skipped where it would save little.
    """
    if relation.rows == [] or slice.length == 0:
        return NOTHING
    if slice.hint and (keys or relation.size < _WORTH_CUTTING):
        return relation
    end = None if slice.length is None else slice.start + slice.length
    if not slice.hint:
        relation = unweighted(work, relation, end)
    if keys:
        partition = ", ".join(name for key in keys for name in relation.columns[key].identity)
        place = f"row_number() OVER (PARTITION BY {partition}{relation.order_by})"
        return relation.selected(f"QUALIFY {place} BETWEEN {slice.start + 1} AND {end or 2**62}")
    relation = relation.selected(relation.order_by + limit(slice.start, slice.length))
    relation = replace(relation, size=min(relation.size, slice.length or relation.size))
    return (
        _with_known_ids(work, relation)
        if (slice.length or workspace.FEW) < workspace.FEW
        else relation
    )


def limit(start: int, length: int | None) -> str:
    """Return the SQL clauses LIMIT and OFFSET, or an empty string if neither is needed."""
    return f" LIMIT {length}" * (length is not None) + f" OFFSET {start}" * bool(start)


def _with_known_ids(work: Workspace, relation: Relation) -> Relation:
    """Evaluate a small relation now, and return it with a record of the term ids in its columns.

    A later join can then look up just these ids.
    """
    relation = work.kept(relation)
    coded = {name: column for name, column in relation.columns.items() if not column.computed}
    if not coded or not relation.size:
        return relation
    rows = work.cursor.rows(
        f"SELECT {', '.join(c.name for c in coded.values())} FROM ({relation.sql})"
    )
    for (name, column), ids in zip(coded.items(), zip(*rows, strict=True), strict=True):
        if column.kinds:
            seen = work.column(name, ids, entities=True)
            relation = relation.with_column(name, replace(column, among=seen.among, span=seen.span))
    return relation
