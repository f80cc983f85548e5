"""Hides the blank nodes that mappings create (*made nodes*) from a query's result."""

from dataclasses import dataclass, replace

from rps.evaluation.joins import semi_join
from rps.evaluation.relations import Column, Relation, listed
from rps.evaluation.reshaping import collapsed, ranked
from rps.evaluation.values import Kind, both, case, either, negated
from rps.evaluation.workspace import Workspace
from sparql.algebra import Unary
from sparql.terms import Term

MADE_NOTE = "blank nodes that mappings made were held back from {}; --keep-blanks shows them"


@dataclass(frozen=True)
class Hidden(Unary):
    """An algebra operator that hides the blank nodes that mappings create from a pattern's result.

    A solution with such a node is dropped. But if the node's variable is in the set `optional`, the
    solution stays and the variable becomes unbound.
    """

    optional: frozenset[Term] = frozenset()
    made: bool = True  # if false, made nodes are shown
    stored: bool = False  # also drop the solutions with a blank node of a peer


def hide(work: Workspace, relation: Relation, hidden: Hidden) -> Relation:
    """Drop the rows, or empty the cells, that hold a blank node which `hidden` says to hide.

    Also prepare a note, which is shown if blank nodes that mappings created were left out.
    """
    columns = relation.columns
    if hidden.stored:
        blank = either(*(holds(work, column, Kind.BLANK) for column in columns.values()))
        relation = relation.where(negated(blank))
    made = {name: holds(work, column, Kind.MADE) for name, column in columns.items()}
    made = {name: test for name, test in made.items() if hidden.made and test != "false"}
    if not made:
        return relation
    note = MADE_NOTE.format(" ".join(made))
    work.possible_notes[note] = relation.where(either(*made.values())).sql
    dropped = either(*(test for name, test in made.items() if name not in hidden.optional))
    emptied = {name: test for name, test in made.items() if name in hidden.optional}
    relation = relation.where(negated(dropped))
    return _with_empty_cells(work, relation, emptied) if emptied else relation


def holds(work: Workspace, column: Column, kind: Kind) -> str:
    """Return a SQL condition that is true where `column` holds a blank node of the given `kind`.

    `Kind.MADE` selects the blank nodes that mappings create, and `Kind.BLANK` those in a source's
    data. Blank nodes that the query itself creates pass neither test. The condition is never NULL.
    """
    if kind not in column.kinds:
        return "false"
    made, blanks = work.dictionary.made, work.dictionary.blanks
    if column.computed:
        test = f"{column.name}_kind = {kind} AND NOT starts_with({column.name}_text, 'u')"
    elif kind is Kind.MADE:
        test = f"{column.name} < {made.stop}"
    else:
        test = f"{column.name} BETWEEN {made.stop} AND {blanks.stop - 1}"
    if not (column.computed or work.dictionary.in_order(frozenset({kind}))):
        added = f"SELECT id FROM lexicon WHERE id >= {work.dictionary.ordered} AND kind = {kind}"
        test += f" OR {column.name} IN ({added})"
    return f"coalesce({test}, false)" if column.nullable else f"({test})"


def _with_empty_cells(work: Workspace, relation: Relation, made: dict[Term, str]) -> Relation:
    """Make the cells that hold a mapping's blank node unbound, and drop rows that become redundant.

    `made` has, for each variable, the SQL test for such a node. Rows that become equal are merged.
    A row with an emptied cell is dropped if another row says the same or more: for example, (:a,
    empty) is dropped if there is a row (:a, :b).
    """
    relation = work.kept(ranked(relation))
    intact = relation.where(negated(either(*made.values())))
    emptied, given = relation.where(either(*made.values())), dict[str, str]()
    for name, test in made.items():
        column = relation.columns[name]
        emptied = emptied.with_column(name, replace(column, nullable=True))
        given |= {part: case([(negated(test), part)]) for part in column.physical}
    emptied = work.kept(
        collapsed(replace(emptied.selected(given=given), unique=False), duplicates=False)
    )
    bound = {name: f"{c.identity[0]} IS NOT NULL" for name, c in emptied.columns.items()}
    parts = [intact]
    shapes = f"SELECT DISTINCT {', '.join(bound.values())} FROM ({emptied.sql})"
    for shape in work.cursor.rows(shapes):
        tests = zip(bound.values(), shape, strict=True)
        fits = both(*(test if is_bound else negated(test) for test, is_bound in tests))
        bound_variables = [name for name, is_bound in zip(bound, shape, strict=True) if is_bound]
        rows = emptied.where(fits)
        for others in (intact, emptied.where(negated(fits))):
            rows = semi_join(
                work,
                _certain(rows, bound_variables),
                _certain(others.only(bound_variables), bound_variables),
                anti=True,
            )
        parts.append(rows)
    result = replace(emptied, weighted=relation.weighted, size=relation.size, unique=False)
    selects = []
    for part in parts:
        outputs = {name: name if name in part.physical else "1" for name in result.physical}
        selects.append(f"SELECT {listed(outputs)} FROM ({part.sql})")
    return replace(result, sql=" UNION ALL ".join(selects))


def _certain(relation: Relation, variables: list[Term]) -> Relation:
    """Mark `variables` as always bound, even though some rows may leave them unbound.

    A join then compares them with plain `=`, so an unbound variable matches nothing. In a normal
    SPARQL join, it would match everything.
    """
    for name in variables if relation.columns else ():
        relation = relation.with_column(name, replace(relation.columns[name], nullable=False))
    return relation
