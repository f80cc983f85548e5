"""Operators on one set of rows: dropping variables, merging or repeating rows, and decoding ids."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from math import prod

from rps.evaluation.relations import COUNTS_ALIASES, WEIGHT, Aliasing, Column, Relation, inline
from rps.evaluation.values import either, fields_of
from rps.evaluation.workspace import FEW, Workspace
from sparql.terms import Term

_RANK = "place"
_GROUPS = "(SELECT rep, n FROM aliases WHERE id = rep)"


def expand_aliases(
    work: Workspace, relation: Relation, variables: Iterable[Term] | None = None
) -> Relation:
    """Repeat each row once for every owl:sameAs alias of the values of `variables` (default: all).

    If :a and :b are the same, a row that holds one id for both becomes a row with :a and a row with
    :b.
    """
    for variable in relation.pending(variables):
        column = relation.columns[variable]
        kinds = column.kinds | work.dictionary.member_kinds
        new = relation.with_column(
            variable, replace(column, aliasing=Aliasing.EACH, kinds=kinds, span=None, sized=False)
        )
        given = {column.name: f"coalesce(s.id, a.{column.name})"}
        if variable in work.alias_use.counted:
            given[COUNTS_ALIASES] = _counts_aliases(relation, "s.n")
            new = replace(new, counts_aliases=True)
        relation = new.selected(f"LEFT JOIN aliases s ON s.rep = a.{column.name}", given)
    return relation


def narrowed(
    work: Workspace, relation: Relation, wanted: Collection[Term], duplicates: bool
) -> Relation:
    """Project the relation onto the `wanted` variables.

    With `duplicates`, the number of solutions is preserved. For example, if a dropped variable held
    one id for an entity with three owl:sameAs aliases, the row now counts as three solutions.
    """
    dropped = [name for name in relation.columns if name not in wanted]
    if not dropped:
        return relation
    columns = {name: column for name, column in relation.columns.items() if name in wanted}
    pending = relation.pending(dropped) if duplicates else []
    result = replace(relation, columns=columns, unique=False, rows=None)
    counted = work.alias_use.counted.intersection(pending)
    if relation.rows is not None and not counted:
        rows = _narrowed_rows(work, relation, wanted, pending)
        if rows is not None:
            return replace(result, sql=inline(columns, rows), rows=rows)
    if not pending:
        return result
    sizes, joins = {}, []
    for i, name in enumerate(pending):
        column = relation.columns[name]
        sizes[name] = f"a.{column.group_size}" if column.sized else f"s{i}.n"
        if not column.sized:
            joins.append(f"LEFT JOIN {_GROUPS} s{i} ON s{i}.rep = a.{column.name}")
    factors = [f"a.{WEIGHT}"] * relation.weighted + [f"coalesce({n}, 1)" for n in sizes.values()]
    noted = [sizes[name] for name in pending if name in counted]
    is_small = not relation.weighted and len(factors) < 3  # two INTEGERs multiply within a BIGINT
    given = {WEIGHT: product(factors, is_small), COUNTS_ALIASES: _counts_aliases(relation, *noted)}
    result = replace(result, weighted=True, counts_aliases=relation.counts_aliases or bool(noted))
    return result.selected(" ".join(joins), given)


def product(weights: list[str], is_small: bool = False) -> str:
    """Return SQL that multiplies duplicate counts: as BIGINT if `is_small`, else as HUGEINT."""
    first, *others = weights
    wide = "BIGINT" if is_small else "HUGEINT"
    return " * ".join([f"CAST({first} AS {wide})", *others]) if others else first


def collapsed(relation: Relation, duplicates: bool) -> Relation:
    """Merge equal rows into one. If `duplicates` matter, a column counts the merged solutions.

    In an ordered relation, the merged row takes the place of the first of the equal rows.
    """
    if relation.unique and (duplicates or not relation.weighted):
        return relation
    relation = ranked(relation.without_group_sizes())
    given = {
        WEIGHT: f"sum({WEIGHT})" if relation.weighted else "count(*)",
        COUNTS_ALIASES: f"bool_or({COUNTS_ALIASES})",
        _RANK: f"min({_RANK})",
    }
    size = relation.distinct_size
    columns = {
        name: replace(column, fan=min(column.fan, _combinations(relation, name)))
        for name, column in relation.columns.items()
    }
    result = replace(relation, columns=columns, size=size, weighted=duplicates, unique=True)
    keys = [f"a.{name}" for column in columns.values() for name in column.physical]
    if not keys and not result.physical:
        return result.selected("LIMIT 1")
    return result.selected(f"GROUP BY {', '.join(keys)}" if keys else "HAVING count(*) > 0", given)


def ranked(relation: Relation) -> Relation:
    """Replace the relation's sort keys by one column that holds each row's rank."""
    if relation.order in ((), ((_RANK, False),)):
        return relation
    rank = f"row_number() OVER ({relation.order_by})"
    return replace(relation, order=((_RANK, False),)).selected(given={_RANK: rank})


def unweighted(work: Workspace, relation: Relation, most: int | None = None) -> Relation:
    """Expand the relation so that it has one row for each solution.

    A row can stand for several solutions in two ways: it has a duplicate count, or it holds one id
    for several IRIs that are owl:sameAs each other. Both are expanded. `most` caps the duplicate
    count.
    """
    relation = expand_aliases(work, relation)
    if not relation.weighted:
        return relation
    copies = f"a.{WEIGHT}" if most is None else f"least(a.{WEIGHT}, {most})"
    columns = {name: replace(c, fan=max(c.fan, 2)) for name, c in relation.columns.items()}
    result = replace(relation, columns=columns, weighted=False, unique=False)
    return result.selected(f", range(CAST({copies} AS BIGINT))")


def computed(relation: Relation, variables: Iterable[Term]) -> Relation:
    """Replace the integer ids of `variables` by their terms, in columns for text, datatype etc.

    The results of expressions have that form too, so the two can then be compared. Call
    `expand_aliases` on the variables first.
    """
    for variable in variables:
        column = relation.columns[variable]
        if not column.computed:
            new = replace(column, computed=True, sized=False, aliasing=Aliasing.EACH, span=None)
            given = {f"{column.name}_{field}": f"t.{field}" for field in fields_of(column.kinds)}
            lookup = lookup_join(column, "t")
            relation = relation.with_column(variable, new).selected(lookup, given)
    return relation


def lookup_join(column: Column, table: str) -> str:
    """Return a JOIN clause that finds the terms for a column of ids, under the name `table`.

    Only the terms between the column's least and greatest id are read.
    """
    low, high = column.span or (0, 2**31 - 1)
    part = (
        f"(SELECT * FROM lexicon WHERE id BETWEEN {low} AND {high})" if column.span else "lexicon"
    )
    return f"{'LEFT ' * column.nullable}JOIN {part} {table} ON {table}.id = {column.name}"


def entities(relation: Relation, variable: Term) -> str:
    """Return a SELECT of the distinct entities that `variable` is bound to, in the column `id`.

    All the owl:sameAs aliases of an entity give the same id.
    """
    name = relation.columns[variable].name
    if relation.columns[variable].aliasing is not Aliasing.EACH:
        return f"SELECT DISTINCT {name} AS id FROM ({relation.sql})"
    source = f"({relation.sql}) a LEFT JOIN aliases s ON s.id = a.{name}"
    return f"SELECT DISTINCT coalesce(s.rep, a.{name}) AS id FROM {source}"


def _counts_aliases(relation: Relation, *sizes: str) -> str:
    """Return SQL for a flag that marks the rows in which owl:sameAs may inflate a count.

    An entity with two IRIs is counted twice, and aggregates read the flag to tell the user so. Each
    of `sizes` is SQL for a value's number of IRIs, or NULL if it has no owl:sameAs. A row is
    flagged if any size is not NULL, or if `relation` has flagged it already.
    """
    return either(
        *[f"a.{COUNTS_ALIASES}"] * relation.counts_aliases, *(f"{n} IS NOT NULL" for n in sizes)
    )


def _combinations(relation: Relation, excluded: Term) -> float:
    """Estimate how many combinations of values the variables other than `excluded` have."""
    others = (column for name, column in relation.columns.items() if name != excluded)
    return max(prod(min(column.distinct, relation.size) for column in others), 1)


def _narrowed_rows(
    work: Workspace, relation: Relation, wanted: Collection[Term], pending: list[Term]
) -> list[tuple[int, ...]] | None:
    """Project `relation.rows`, which are held in Python, onto the `wanted` variables.

    `pending` lists the dropped variables that hold one id for several owl:sameAs aliases. If such
    an id stands for three IRIs, its row is repeated three times, to preserve the number of
    solutions. Return None if a row would need too many copies.
    """
    names, sizes = list(relation.columns), work.dictionary.sizes
    kept = [i for i, name in enumerate(names) if name in wanted]
    places = [names.index(name) for name in pending]
    rows: list[tuple[int, ...]] = []
    for row in relation.rows or ():
        copies = prod([int(sizes[row[i]]) for i in places])
        if copies > FEW:
            return None
        rows += [tuple([row[i] for i in kept])] * copies
    return rows
