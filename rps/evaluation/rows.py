"""Matches patterns directly on tabular data, such as a CSV file, without making its triples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

from rps.engine.layout import union_all
from rps.engine.tables import Table
from rps.evaluation.relations import NOTHING, Aliasing, Column, Relation, listed
from rps.evaluation.values import BLANK_TAG, SCALE, STRING_TAG, Kind, both, case, quoted
from rps.evaluation.workspace import Workspace
from rps.formats.sheets import ROW_NUMBER, ROW_PROPERTIES, is_column
from sparql.algebra import BGP, Extend, Filter, Graph, Join, LeftJoin, Pattern, join
from sparql.terms import XSD, Term, blank_label, is_literal, is_variable, split_literal
from sparql.trees import bottom_up, mentioned, walk

Cells = tuple[tuple[Term, Term], ...]  # a column, and the variable or constant in it

_TAGS = {Kind.BLANK: BLANK_TAG, Kind.STRING: STRING_TAG, Kind.INTEGER: quoted(f"{XSD}integer")}


@dataclass(frozen=True)
class Rows(Pattern):
    """A pattern that is matched directly on the rows of `tables`, such as CSV files.

    It is the equivalent of `?row :name ?n ; :age 42`, where the properties are columns. `node` is
    the subject, `?row`. `cells` has the pairs (column, variable or constant). `optional` has one
    more list of such pairs for each OPTIONAL block, which binds its variables only if all its pairs
    match.
    """

    tables: tuple[Table, ...]
    node: Term
    cells: Cells
    optional: tuple[Cells, ...] = ()

    @cached_property
    def variables(self) -> tuple[Term, ...]:
        terms = (term for cells in (self.cells, *self.optional) for _, term in cells)
        return tuple(dict.fromkeys([self.node, *filter(is_variable, terms)]))

    @cached_property
    def certain(self) -> frozenset[Term]:
        return frozenset([self.node, *(term for _, term in self.cells if is_variable(term))])


def on_tables(pattern: Pattern, tables: Sequence[Table]) -> Pattern | None:
    """Rewrite `pattern` to read the rows of `tables` directly, instead of their triples.

    For example, `?row :name ?n ; :age ?a` becomes one `Rows` pattern that reads two columns. The
    queried graph must consist of these tables alone. Return None if the pattern needs more than
    that, as a property path or a variable predicate does. Also return None unless every table
    represents its rows by blank nodes.
    """
    for node in walk(pattern):
        triples = node.triples if isinstance(node, BGP) else ()
        if isinstance(node, Graph) or (isinstance(node, BGP) and node.paths):
            return None
        if not all(is_variable(subject) and _is_readable(verb) for subject, verb, _ in triples):
            return None
        numbers = {object for _, verb, object in triples if verb == ROW_NUMBER}
        if numbers & {object for _, verb, object in triples if verb != ROW_NUMBER}:
            return None
        if {subject for subject, _, _ in triples} & {object for _, _, object in triples}:
            return None

    def changed(node: Pattern) -> Pattern:
        if isinstance(node, BGP):
            stars: dict[Term, Cells] = {}
            for subject, predicate, object in node.triples:
                stars[subject] = (*stars.get(subject, ()), (predicate, object))
            return join(Rows(tuple(tables), name, cells) for name, cells in stars.items())
        if isinstance(node, LeftJoin) and isinstance(node.right, Rows) and node.condition is None:
            right = node.right
            if _has_one_match(right) and (merged := _with_optional(node.pattern, right)):
                return merged
        return node

    return bottom_up(pattern, changed) if all(t.has_blank_rows for t in tables) else None


def _is_readable(verb: Term) -> bool:
    return is_column(verb) or verb in ROW_PROPERTIES


def _has_one_match(rows: Rows) -> bool:
    """Return whether each table row gives at most one solution of `rows`, with nothing optional.

    A row can give several solutions if a cell is split into several values, as "a; b" may be.
    """
    return not (rows.optional or _is_split(rows))


def _is_split(rows: Rows) -> bool:
    return any(table.values(column) for table in rows.tables for column, _ in rows.cells)


def is_one_scan(pattern: Pattern) -> bool:
    """Return whether the pattern just reads table rows once (`Rows`), plus any BINDs and FILTERs.

    The solutions of such a pattern are cheaper to compute again than to store.
    """
    nodes = list(walk(pattern))
    return all(isinstance(node, Extend | Filter) for node in nodes[:-1]) and (
        isinstance(nodes[-1], Rows)
    )


def scan(work: Workspace, rows: Rows) -> Relation:
    """Compile the pattern `rows` to a SELECT of its solutions, read directly from its tables."""
    needed = {column for column, _ in rows.cells if is_column(column)}
    tables = [table for table in rows.tables if needed.issubset(table.columns)]
    if not tables:
        return NOTHING
    columns, every_cell = {}, [*rows.cells, *chain.from_iterable(rows.optional)]
    kind_of = {term: Kind.INTEGER for column, term in every_cell if column == ROW_NUMBER}
    kind_of[rows.node] = Kind.BLANK
    for name in rows.variables:
        kinds = frozenset({kind_of.get(name, Kind.STRING)})
        fan = 1 if name == rows.node and not _is_split(rows) else 2
        nullable = name not in rows.certain
        columns[name] = Column(work.name(name), kinds, nullable, True, Aliasing.EACH, fan=fan)
    sql = union_all([_select(table, rows, columns) for table in tables])
    return Relation(sql, columns, sum(table.size for table in tables), unique=True)


def _select(table: Table, rows: Rows, columns: dict[Term, Column]) -> str:
    test, texts = _matched(table, rows.cells)
    for cells in rows.optional:
        filled, optional_texts = _matched(table, cells)
        texts |= {
            name: case([(filled, text)], "CAST(NULL AS VARCHAR)")
            for name, text in optional_texts.items()
        }
    texts[rows.node] = f"{quoted(blank_label(table.node).format(''))} || n"
    outputs = {}
    for name, text in texts.items():
        column = columns[name]
        bound = f"{text} IS NOT NULL" if column.nullable else "true"
        (kind,) = column.kinds
        outputs[f"{column.name}_kind"] = f"CAST({case([(bound, str(kind))])} AS TINYINT)"
        outputs |= {f"{column.name}_text": text, f"{column.name}_tag": case([(bound, _TAGS[kind])])}
        if kind is Kind.INTEGER:
            whole = f"CAST({case([(bound, 'n')])} AS HUGEINT)"
            outputs[f"{column.name}_whole"] = whole
            outputs[f"{column.name}_exact"] = f"{whole} * {SCALE}"
            outputs[f"{column.name}_approx"] = f"CAST({whole} AS DOUBLE)"
    source = table.rows
    for i, (verb, _) in enumerate(rows.cells):
        if values := table.values(verb):
            source = f"(SELECT *, unnest({values}) AS v{i} FROM {source})"
    return f"SELECT {listed(outputs)} FROM {source} WHERE {test}"


def _matched(table: Table, cells: Cells) -> tuple[str, dict[Term, str]]:
    """Return the SQL test that a table row matches `cells`, and SQL for each variable's text.

    `cells` pairs each column with the variable or constant that it must match.
    """
    tests, texts = [], dict[Term, str]()
    for i, (column, term) in enumerate(cells):
        cell = f"v{i}" if table.values(column) else _text(table, column)
        datatype = f"{XSD}integer" if column == ROW_NUMBER else None
        if is_variable(term):
            other = texts.setdefault(term, cell)
            tests.append(f"{cell} IS NOT NULL" if other == cell else f"{cell} = {other}")
        elif is_literal(term) and (parts := split_literal(term))[1:] == (datatype, None):
            tests.append(f"{cell} = {quoted(parts[0])}")
        else:
            tests.append("false")
    return both(*tests), texts


def _text(table: Table, column: Term) -> str:
    """Return SQL for the text that a row of `table` has in `column`, or NULL if there is none.

    `column` may also be one of two built-in properties: the row's number, or the table's name.
    """
    if column in ROW_PROPERTIES:
        return "CAST(n AS VARCHAR)" if column == ROW_NUMBER else quoted(table.name)
    return f"c{table.columns.index(column)}" if column in table.columns else "NULL::VARCHAR"


def _with_optional(left: Pattern, right: Rows) -> Pattern | None:
    """Rewrite `left OPTIONAL { right }` without a join, or return None if that is not possible.

    For example, in `?row :name ?n OPTIONAL { ?row :age ?a }` both sides read the same table row,
    which has one value in each column. So a single scan can read :name, and :age as an optional
    column. `left` must contain a scan (`Rows`) with the same subject variable as `right`.
    """
    new = {*right.variables} - {right.node}
    if not new.isdisjoint(mentioned(left)):
        return None
    if isinstance(left, Rows):
        fits = left.node == right.node
        return replace(left, optional=(*left.optional, right.cells)) if fits else None
    if isinstance(left, Extend | Filter | LeftJoin):
        inner = _with_optional(left.pattern, right)
        return inner and replace(left, pattern=inner)
    parts = left.parts if isinstance(left, Join) else ()
    for i, part in enumerate(parts):
        if inner := _with_optional(part, right):
            return Join((*parts[:i], inner, *parts[i + 1 :]))
    return None
