"""Reports a column that a mapping or a transform names, but no table has."""

from collections.abc import Callable, Sequence
from difflib import get_close_matches

from rps.engine.inputs import TRANSFORMS
from rps.engine.tables import Table
from rps.errors import InputError
from rps.formats.sheets import ROW_PROPERTIES, column_name, columns_named, is_column
from rps.integration.declared import Declared
from sparql.terms import Term


def check_columns(
    declared: Declared, tables: Sequence[Table | None], stored: Callable[[], set[Term]]
) -> list[str]:
    """Check that the tables have the columns that mappings and transform queries read.

    A missing column raises InputError if a query requires it. If the query can match without it, as
    under OPTIONAL, it only adds a warning to the returned list.

    `tables` is parallel to `declared.inputs`, with None for an input that is not a table. `stored`
    returns the predicates in the loaded data, since an RDF file may supply a column's property too.
    """
    named = [(TRANSFORMS, *entry) for entry in declared.theory.columns]
    written = {atom.predicate for rule in declared.theory.rules for atom in rule.head}
    for peer, constructs in declared.transforms.items():
        for query, origin, _ in constructs:
            named += [(peer, name, origin, needed) for name, needed in columns_named(query)]
            written.update(verb for _, verb, _ in query.template)
    for name, origin, _ in declared.theory.columns:
        if name not in written:
            _refuse_hidden(declared, tables, name, origin)
    warnings = []
    for peer, name, origin, needed in named:
        pairs = zip(tables, declared.inputs, strict=False)
        own = [table for table, source in pairs if table and peer in (source.peer, TRANSFORMS)]
        columns = [column for table in own for column in table.columns]
        if own and name in ROW_PROPERTIES:
            continue
        if name in columns or name in written or (declared.live and not own):
            continue
        if len(own) < len(declared.inputs) and name in stored():
            continue
        if not is_column(name):
            known = " and ".join(ROW_PROPERTIES)
            raise InputError(f"{origin}: no row has {name}; the rows of a table have {known}")
        problem = (
            f"{origin}: no table has the column '{column_name(name)}'; {_advice(name, columns)}"
        )
        if needed:
            raise InputError(problem)
        warnings.append(problem)
    return warnings


def _refuse_hidden(
    declared: Declared, tables: Sequence[Table | None], name: Term, origin: str
) -> None:
    """Raise InputError if a mapping reads a property of table rows that is hidden from mappings.

    The hidden properties give a row's number, its table, and the columns of a source with
    `keep_cells = false`. Only transforms can read them: the queries that convert a source's data as
    it is loaded.
    """
    if name in ROW_PROPERTIES:
        raise InputError(f"{origin}: only a transform sees {name}; list it as one")
    pairs = zip(tables, declared.inputs, strict=False)
    holders = [(table, one.peer) for table, one in pairs if table and name in table.columns]
    hiding = [peer for table, peer in holders if not table.keep_cells]
    if hiding and len(hiding) == len(holders):
        raise InputError(
            f"{origin}: peer '{hiding[0]}' has keep_cells = false, so only transforms see its"
            f" column '{column_name(name)}'; remove that key, or list the file under 'transforms'"
        )


def _advice(name: Term, columns: list[Term]) -> str:
    if not columns:
        return "give a file with a header as --table, or under 'tables'"
    by_name = {column_name(column).lower(): column for column in columns}
    (near,) = get_close_matches(column_name(name).lower(), by_name, 1, 0)
    others = ", ".join(f"'{column_name(column)}'" for column in list(dict.fromkeys(columns))[:20])
    return f"the nearest is {by_name[near]}. The columns are {others}"
