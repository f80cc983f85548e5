"""The operators that combine relations. An unbound variable is compatible with every term."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from rps.engine.layout import union_all
from rps.evaluation.relations import (
    COUNTS_ALIASES,
    NOTHING,
    WEIGHT,
    Aliasing,
    Column,
    Relation,
    listed,
)
from rps.evaluation.reshaping import computed, expand_aliases, product
from rps.evaluation.values import both, either
from rps.evaluation.workspace import Workspace
from sparql.terms import Term

Step = Callable[[Relation], Relation]


def shared(one: Relation, other: Relation) -> list[Term]:
    """Return the variables that both relations have."""
    return [name for name in one.columns if name in other.columns]


def join_size(one: Relation, other: Relation) -> float:
    """Estimate the number of rows in the join. Skewed data raises the estimate."""
    keys = [name for name in shared(one, other) if one.certain(name) and other.certain(name)]
    if not keys:
        return one.size * other.size
    return min(one.size * _fan(other, keys), other.size * _fan(one, keys))


def join(work: Workspace, one: Relation, other: Relation) -> Relation:
    """Return the SPARQL join of two relations."""
    if one.rows == [] or other.rows == []:
        return NOTHING
    if one.rows == [()] or other.rows == [()]:
        return other if one.rows == [()] else one
    one, other = _aligned(work, [one, other])
    if not _hashable(one, other):
        return _by_cases(work, one, other)
    if other.size > one.size:  # the hash table is built on the right
        one, other = other, one
    return _joined(one, other, outer=False)


def left_join(
    work: Workspace, left: Relation, right: Relation, test: Step | None = None
) -> Relation:
    """Return the rows of `left`, each extended by its compatible rows in `right` (OPTIONAL).

    `test` applies the OPTIONAL's FILTER, if any: it takes the joined rows, and returns those that
    pass.
    """
    if left.rows == [] or right.rows == []:
        return left
    left, right = _aligned(work, [left, right])
    if test is None and _hashable(left, right):
        return _joined(left, right, outer=True)
    key = work.variable()
    left = numbered(work, left, key)
    matches = join(work, left.only(left.columns), right)
    matches = test(matches) if test and matches.rows != [] else matches
    if matches.rows != []:
        left, matches = _aligned(work, [left, matches])
        left = _joined(left, matches, outer=True, keys=[key])
    return without(left, key)


def semi_join(
    work: Workspace,
    left: Relation,
    right: Relation,
    *,
    anti: bool,
    overlap: Collection[Term] | None = None,
) -> Relation:
    """Keep the rows of `left` that have a compatible row in `right`; with `anti`, the other rows.

    With `overlap`, as under MINUS, two rows match only if both bind some variable in `overlap`.
    """
    disjoint = overlap is not None and not _among(left, right, overlap)
    if left.rows == [] or right.rows == [] or disjoint:
        return left if anti else NOTHING
    left, right = _aligned(work, [left, right.only(left.columns)])
    keys = shared(left, right)
    if not _hashable(left, right, overlap):
        key = work.variable()
        left, right = _aligned(work, [numbered(work, left, key), right])
        matches = _by_cases(work, left.only([*keys, key]), right, overlap)
        return without(semi_join(work, left, matches.only([key]), anti=anti), key)
    on = _compatible(left, right, keys)
    result = left.selected(f"{'ANTI' if anti else 'SEMI'} JOIN ({right.sql}) b ON {on}")
    size = left.size if anti else min(left.size, join_size(left, right))
    return replace(result, size=size, depth=max(result.depth, right.depth + 1))


def without(relation: Relation, helper: Term) -> Relation:
    """Remove the variable `helper` from the relation's `columns`. Its SQL stays the same."""
    columns = {name: column for name, column in relation.columns.items() if name != helper}
    return replace(relation, columns=columns, unique=False)


def union(work: Workspace, relations: Sequence[Relation]) -> Relation:
    """Return the rows of all the relations, duplicates included."""
    parts = _aligned(work, [part for part in relations if part.rows != []])
    if len(parts) < 2:
        return parts[0] if parts else NOTHING
    columns = {}
    for name in dict.fromkeys(name for part in parts for name in part.columns):
        versions = [part.columns[name] for part in parts if name in part.columns]
        nullable = len(versions) < len(parts) or any(column.nullable for column in versions)
        columns[name] = replace(_wider(versions), nullable=nullable)
    result = Relation(
        "",
        columns,
        sum(part.size for part in parts),
        any(part.weighted for part in parts),
        any(part.counts_aliases for part in parts),
        depth=1 + max(part.depth for part in parts),
    )
    return replace(result, sql=union_all([_padded(part, result) for part in parts]))


def numbered(
    work: Workspace, relation: Relation, key: Term, by: Sequence[Term] | None = None
) -> Relation:
    """Return the relation with a new variable `key` that numbers its rows.

    With `by`, rows that agree on those variables share a number. The result is stored in a table,
    so the numbers are the same at every read.
    """
    names = [name for variable in by or () for name in relation.columns[variable].identity]
    number = f"dense_rank() OVER (ORDER BY {', '.join(names)})" if names else "row_number() OVER ()"
    column = Column(work.name(key), frozenset(), distinct=max(relation.size, 1), fan=2 if by else 1)
    relation = expand_aliases(work, relation, by)
    return work.kept(relation.with_column(key, column).selected(given={column.name: number}))


def _fan(relation: Relation, keys: list[Term]) -> float:
    """Estimate how many rows share one combination of values for the keys."""
    if relation.unique and len(keys) == len(relation.columns):
        return 1
    return min(relation.columns[name].fan for name in keys)


def _aligned(work: Workspace, relations: Sequence[Relation]) -> list[Relation]:
    """Make all the relations represent each variable in the same way, so SQL can compare it.

    A variable's column holds either term ids or values computed in SQL. If any relation has values,
    the others convert their ids. Likewise, IRIs linked by owl:sameAs either share one row or have a
    row each. If any relation has a row for each, the others are expanded to match.
    """
    columns = [pair for relation in relations for pair in relation.columns.items()]
    values = {name for name, column in columns if column.computed}
    expanded = values | {name for name, column in columns if column.aliasing is Aliasing.EACH}
    result = []
    for relation in relations:
        relation = expand_aliases(work, work.shallow(relation), sorted(expanded))
        result.append(computed(relation, [name for name in relation.columns if name in values]))
    return result


def _among(one: Relation, other: Relation, variables: Collection[Term] | None) -> list[Term]:
    """Return the shared variables, limited to `variables` if these are given."""
    return [name for name in shared(one, other) if variables is None or name in variables]


def _hashable(one: Relation, other: Relation, overlap: Collection[Term] | None = None) -> bool:
    """Return whether a plain SQL equi-join can join the two relations.

    That needs a shared variable that is bound in every row of both relations, or else no shared
    variable at all. If `overlap` is given, shared variables outside `overlap` are ignored.
    """
    names = _among(one, other, overlap)
    return not names or any(one.certain(name) and other.certain(name) for name in names)


def _by_cases(
    work: Workspace, one: Relation, other: Relation, overlap: Collection[Term] | None = None
) -> Relation:
    """Join two relations that share a variable which may be unbound.

    The rows that bind the variable and those that do not are joined separately, so that SQL can use
    hash joins.
    """
    name = _among(one, other, overlap)[0]
    if one.certain(name):
        one, other = other, one
    column, one, other = one.columns[name], work.kept(one), work.kept(other)
    bound = one.with_column(name, replace(column, nullable=False))
    parts = (bound, "IS NOT NULL"), (without(one, name), "IS NULL")
    cases = []
    for part in (work.kept(rows.where(f"{column.identity[0]} {test}")) for rows, test in parts):
        if part.size and not _hashable(part, other, overlap):
            cases.append(_by_cases(work, part, other, overlap))
        elif part.size and (overlap is None or _among(part, other, overlap)):
            cases.append(_joined(part, other, outer=False))
    return union(work, cases)


def _compatible(one: Relation, other: Relation, keys: Sequence[Term]) -> str:
    """Return the SQL test that rows of the tables `a` and `b` are compatible on the keys."""
    tests = []
    for name in keys:
        identity = one.columns[name].identity
        sides = (("a", one), ("b", other))
        unbound = [f"{t}.{identity[0]} IS NULL" for t, side in sides if not side.certain(name)]
        tests.append(either(both(*(f"a.{part} = b.{part}" for part in identity)), *unbound))
    return both(*tests)


def _joined(
    one: Relation, other: Relation, *, outer: bool, keys: list[Term] | None = None
) -> Relation:
    """Join two relations in one SQL join, on `keys` or else on all shared variables.

    With `outer`, it is a LEFT JOIN. Call `_aligned` on the relations first, so that both represent
    each shared variable in the same way.
    """
    size = join_size(one, other)
    size = max(size, one.size) if outer else size
    common = shared(one, other)
    on = [name for name in keys or common if one.certain(name) and other.certain(name)]
    growth = [_fan(side, on) if on else max(side.size, 2) for side in (other, one)]
    columns, given = {}, dict[str, str]()
    for name in {**one.columns, **other.columns}:
        left, right = one.columns.get(name), other.columns.get(name)
        if left and right and (left.nullable and (outer or right.nullable)):
            column = replace(_wider([left, right]), nullable=True)
            reads = {p: (left.read(p, "a."), right.read(p, "b.")) for p in column.physical}
            given |= {p: f"coalesce({a}, {b})" for p, (a, b) in reads.items()}
        elif left and not (right and left.nullable):
            column = _narrower(left, right) if right and not (outer or right.nullable) else left
            column = replace(column, fan=column.fan * growth[0])
        else:
            assert right
            column = replace(right, nullable=right.nullable or outer, fan=right.fan * growth[1])
            given |= {physical: f"b.{physical}" for physical in column.physical}
        columns[name] = column
    weights = [f"a.{WEIGHT}"] * one.weighted + [f"coalesce(b.{WEIGHT}, 1)"] * other.weighted
    marks = [f"a.{COUNTS_ALIASES}"] * one.counts_aliases + [
        f"b.{COUNTS_ALIASES}"
    ] * other.counts_aliases
    given |= {WEIGHT: product(weights or ["1"]), COUNTS_ALIASES: either(*marks)}
    unique = one.unique and other.unique and len(on) == len(common)
    order, depth = one.order if outer else (), max(one.depth, other.depth)
    result = Relation(
        one.sql, columns, size, bool(weights), bool(marks), order, unique, None, depth
    )
    condition = _compatible(one, other, keys or common)
    return result.selected(f"{'LEFT ' * outer}JOIN ({other.sql}) b ON {condition}", given)


def _narrower(one: Column, other: Column) -> Column:
    """Describe the column that results from an inner join on the columns `one` and `other`.

    It has only values that both have, so its kinds of term, id range and distinct count may shrink.
    """
    if one.computed:
        return one
    spans = [column.span for column in (one, other) if column.span]
    alone = Aliasing.ONE in (one.aliasing, other.aliasing)
    return replace(
        one,
        kinds=one.kinds & other.kinds,
        aliasing=Aliasing.ONE if alone else one.aliasing,
        span=(max(low for low, _ in spans), min(high for _, high in spans)) if spans else None,
        among=other.among if one.among is None else one.among,
        distinct=min(one.distinct, other.distinct),
    )


def _wider(columns: list[Column]) -> Column:
    """Return the description of a column that may hold the terms of any of `columns`."""
    spans = [column.span for column in columns if column.span]
    few = [column.among for column in columns if column.among is not None]
    span = (min(low for low, _ in spans), max(high for _, high in spans)) if spans else None
    return replace(
        columns[0],
        kinds=frozenset(kind for column in columns for kind in column.kinds),
        aliasing=max((column.aliasing for column in columns), key=lambda form: form.value),
        span=span if len(spans) == len(columns) else None,
        among=few[0].union(*few) if len(few) == len(columns) else None,
        distinct=sum(column.distinct for column in columns),
        fan=max(column.fan for column in columns) + 0.5,
        sized=all(column.sized for column in columns),
    )


def _padded(part: Relation, whole: Relation) -> str:
    """Return a SELECT of `part` with all the columns of the union `whole`, padded with NULL."""
    outputs: dict[str, str] = {}
    for name, column in whole.columns.items():
        present = part.columns.get(name, Column("", frozenset()))
        outputs |= {physical: present.read(physical, "a.") for physical in column.physical}
    if whole.weighted:
        outputs[WEIGHT] = f"a.{WEIGHT}" if part.weighted else "1"
    if whole.counts_aliases:
        outputs[COUNTS_ALIASES] = f"a.{COUNTS_ALIASES}" if part.counts_aliases else "false"
    return f"SELECT {listed(outputs)} FROM ({part.sql}) a"
