"""Streams the rows of a result.

This is the only step that turns ids into terms, and that repeats a row for each of its duplicates.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, product, repeat
from typing import Any

from rps.evaluation.relations import WEIGHT, Aliasing, Relation
from rps.evaluation.reshaping import expand_aliases
from rps.evaluation.sorting import limit
from rps.evaluation.values import stored, written
from rps.evaluation.workspace import Workspace
from sparql.terms import Row, Term

BATCH = 10_000  # rows
_WORTH_A_JOIN = 2000  # above this many rows, SQL expands aliases faster than Python does

Raw = tuple[Any, ...]  # ids, the text of computed terms, and last the row's weight if it has one


def batches(
    work: Workspace,
    relation: Relation,
    header: Sequence[Term],
    start: int = 0,
    length: int | None = None,
) -> Iterator[list[Row]]:
    """Yield the rows of `relation` as RDF terms, in batches that are never empty.

    `header` lists the variables to output, in order. `start` and `length` are the OFFSET and the
    LIMIT.
    """
    if length is None and relation.size > _WORTH_A_JOIN:
        relation = expand_aliases(work, relation)
    columns = [relation.columns.get(name) for name in header]
    pending = [i for i, c in enumerate(columns) if c and c.aliasing is Aliasing.PENDING]
    end = None if length is None else start + length
    if relation.rows is None and not (pending or relation.weighted):
        raw = _fetched(work, relation, header, limit(start, length))
    else:
        rows: Iterator[Raw] = chain.from_iterable(
            _expanded(work, batch, pending, relation.weighted)
            for batch in _fetched(work, relation, header, limit(0, end))
        )
        rows = islice(rows, start, end)
        raw = iter(lambda: list(islice(rows, BATCH)), [])
    decode = work.dictionary.terms.__getitem__
    for batch in raw:
        cells = zip(columns, zip(*batch, strict=True), strict=False)
        decoded = [
            cell_column if c and c.computed else map(decode, cell_column)
            for c, cell_column in cells
        ]
        yield list(zip(*decoded, strict=True)) if header else [()] * len(batch)


def _fetched(
    work: Workspace, relation: Relation, header: Sequence[Term], cut: str
) -> Iterator[list[Raw]]:
    """Return the relation's rows in batches, with ids that are not yet turned into terms.

    `cut` is the SQL for LIMIT and OFFSET. It is ignored if the rows are known without running SQL.
    """
    unbound = len(work.dictionary)
    if relation.rows is not None:
        places = {name: i for i, name in enumerate(relation.columns)}
        picks = [places.get(name, -1) for name in header]
        return iter([[tuple([(*row, unbound)[i] for i in picks]) for row in relation.rows]])
    if not cut and (known := work.known_counts.get(relation.sql)):
        return iter([[tuple([known.get(name, unbound) for name in header])]])
    outputs = []
    for column in map(relation.columns.get, header):
        if column is None:
            outputs.append(str(unbound))
        elif column.computed:
            outputs.append(written(stored(f"{column.name}_", column.kinds)))
        else:
            outputs.append(
                f"coalesce({column.name}, {unbound})" if column.nullable else column.name
            )
    outputs += [f"CAST(least({WEIGHT}, {2**62}) AS BIGINT)"] * relation.weighted
    select = f"SELECT {', '.join(outputs) or 1} FROM ({relation.sql}){relation.order_by}{cut}"
    return work.cursor.batches(select, BATCH)


def _expanded(
    work: Workspace, batch: list[Raw], pending: list[int], weighted: bool
) -> Iterable[Raw]:
    """Return the rows of `batch`, with copies added for owl:sameAs aliases and for duplicates.

    In the columns at the indexes `pending`, an id stands for all IRIs of an entity, and each
    combination of IRIs gets its own row. If `weighted`, a row's last cell says how many times to
    repeat it.
    """
    sizes = work.dictionary.sizes.data
    linked = [i for i in pending if any(sizes[row[i]] > 1 for row in batch)]
    if linked:
        rows: Iterable[Raw] = _with_each_alias(work, batch, linked)
    else:
        rows = batch
    return chain.from_iterable(repeat(row, row[-1]) for row in rows) if weighted else rows


def _with_each_alias(work: Workspace, batch: list[Raw], linked: list[int]) -> Iterator[Raw]:
    """Yield each row once for every combination of aliases of its ids at the indexes `linked`."""
    sizes, aliases = work.dictionary.sizes.data, work.dictionary.aliases
    for row in batch:
        for i in linked:
            if sizes[row[i]] > 1:
                yield from product(*[aliases(c) if j in linked else [c] for j, c in enumerate(row)])
                break
        else:
            yield row
