"""Works out, for `rps init`, which tables (such as CSV files) each transform is meant to read."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from rps.base.options import Options
from rps.base.table_file import TableFile
from rps.engine.duck import DuckDB
from rps.errors import InputError
from rps.formats.sheets import ROW_TABLE, column_iri, columns_named, is_column, is_of_rows
from rps.formats.theory import read_transforms
from rps.sources.tables import read_names
from sparql.algebra import BGP
from sparql.terms import Term, is_variable
from sparql.trees import walk

Columns = frozenset[Term]


@dataclass(frozen=True)
class Conversion:
    """Tables and the transforms that convert them, which together make one peer."""

    tables: tuple[TableFile, ...]
    transforms: tuple[Path, ...]


@dataclass(frozen=True)
class Pairing:
    """An assignment of tables (such as CSV files) to the transforms that convert them to RDF.

    A transform is a file of CONSTRUCT queries. Each of the `conversions` groups some tables with
    their transforms. Any other transform runs over all files and tables.
    """

    conversions: list[Conversion]
    converted: set[TableFile]  # the tables that some transform is written for
    notes: list[str]


@dataclass(frozen=True)
class _Reads:
    """The table columns that a transform's queries read, and whether they read anything else."""

    rows: list[Columns]  # for each row variable, the columns read, with ROW_TABLE if read
    required: Columns  # the columns that every match needs
    reads_more: bool  # the transform reads something besides tables and its own output


def pair_transforms(tables: Sequence[TableFile], transforms: Sequence[Path]) -> Pairing:
    """Decide which of the `tables` each transform file converts, by the columns that it reads.

    If several tables have those columns, prefer the table that is named like the transform's file.
    """
    reads = {file: found for file in transforms if (found := _reads(file)).rows}
    columns = _columns(tables) if reads and tables[1:] else dict.fromkeys(tables, Columns())
    fitting = {
        file: [_fitting(row, own.required, columns) for row in own.rows]
        for file, own in reads.items()
    }
    # A table that clearly belongs to one transform is unlikely to be meant for another.
    claims = {
        file: {only[0] for fits in own if len(only := _named_like(file, fits) or fits) == 1}
        for file, own in fitting.items()
    }
    conversions, converted, notes = [], set[TableFile](), list[str]()
    for file, own in reads.items():
        claimed = {table for other in claims if other != file for table in claims[other]}
        pairs = list(zip(own.rows, fitting[file], strict=True))
        meant = [fits if ROW_TABLE in row else _meant(file, fits, claimed) for row, fits in pairs]
        chosen = tuple(table for table in tables if any(table in some for some in meant))
        converted.update(chosen)
        is_own = bool(chosen) and all(meant) and not own.reads_more
        conversions += [Conversion(chosen, (file,))] * is_own
        for (row, fits), likeliest in zip(pairs, meant, strict=True):
            if tables[1:] and ROW_TABLE not in row:  # else the transform tells the tables apart
                notes += _doubts(file, fits, likeliest, chosen if is_own else tables)
        if chosen and (named := _named_like(file, tables)) and {*named}.isdisjoint(chosen):
            notes.append(
                f"{file}: it was given {_listed(chosen)}, since {_listed(named)} lacks a column"
                " that it reads; check the 'tables' of its peer"
            )
    return Pairing(_merged(conversions, fitting), converted, list(dict.fromkeys(notes)))


def _reads(file: Path) -> _Reads:
    rows, required, verbs, written = list[Columns](), set[Term](), set[Term](), set[Term]()
    for query, _, _ in read_transforms(file):
        patterns = [node for node in walk(query.pattern) if isinstance(node, BGP)]
        by_row: dict[Term, set[Term]] = {}
        for subject, verb, _ in (triple for pattern in patterns for triple in pattern.triples):
            verbs.update([verb] * (verb not in written))
            if (is_column(verb) or verb == ROW_TABLE) and verb not in written:
                by_row.setdefault(subject, set()).add(verb)
        verbs.update("?path" for pattern in patterns if pattern.paths)
        rows += (frozenset(row) for row in by_row.values() if row != {ROW_TABLE})
        required.update(column for column, is_needed in columns_named(query) if is_needed)
        written.update(verb for _, verb, _ in query.template if not is_variable(verb))
    required.discard(ROW_TABLE)
    reads_more = not all(map(is_of_rows, verbs))
    return _Reads(list(dict.fromkeys(rows)), frozenset(required), reads_more)


def _columns(tables: Sequence[TableFile]) -> dict[TableFile, Columns]:
    columns = dict.fromkeys(tables, Columns())
    with closing(DuckDB(Options())) as database:
        for table in tables:
            with suppress(InputError):  # loading the table will say why
                columns[table] = frozenset(map(column_iri, read_names(database, table)))
    return columns


def _fitting(
    row: Columns, required: Columns, columns: Mapping[TableFile, Columns]
) -> list[TableFile]:
    """Return the tables that have the right columns for one row variable of a CONSTRUCT query.

    `row` has the columns that the query reads through that variable. `columns` maps each table to
    its columns. A table fits if it has at least one column of `row`, and lacks none of them that is
    `required`. If there is only one table, it always fits.
    """
    if len(columns) == 1:
        return list(columns)
    return [table for table, own in columns.items() if row & own and row & required <= own]


def _meant(file: Path, fits: list[TableFile], claimed: set[TableFile]) -> list[TableFile]:
    """Choose, among the tables in `fits`, those that the transform in `file` likely reads.

    Prefer tables named like the file, and then tables that no other transform has `claimed`.
    """
    return _named_like(file, fits) or [table for table in fits if table not in claimed] or fits


def _named_like(file: Path, tables: Sequence[TableFile]) -> list[TableFile]:
    """Return the tables named like the transform's file, preferring tables in the same folder.

    If no name has the same words, accept a name with a subset or a superset of the words.
    """

    def words(name: str) -> set[str]:
        return {word.removesuffix("s") for word in re.findall(r"[^\W_]+", name.lower())}

    own = words(file.name.partition(".")[0])
    names = {t: words(t.sheet or Path(t.file).name.partition(".")[0]) for t in tables}
    same = [table for table, name in names.items() if name == own]
    beside = [table for table in same if Path(table.file).parent == file.parent]
    return beside or same or [t for t, name in names.items() if name and (name < own or own < name)]


def _doubts(
    file: Path, fits: list[TableFile], chosen: list[TableFile], seen: Sequence[TableFile]
) -> Iterator[str]:
    """Yield a note for the user if it is unclear which table the transform in `file` should read.

    This checks one row variable of the transform's CONSTRUCT query. The tables in `fits` have the
    columns that it reads, and `chosen` are the likeliest of these. `seen` has the tables that the
    transform will run over.
    """
    matched = [table for table in fits if table in seen]
    if not fits:
        yield f"{file}: no table has all the columns that it reads of a row; compare the names"
    elif matched[1:] and not (matched == chosen == _named_like(file, fits)):
        yield (
            f"{file}: cannot tell which of the tables {_listed(matched)} it is for, so it reads the"
            f" rows of each; give its peer only the right table, or test {ROW_TABLE} in it"
        )
    elif fits[1:] and not _named_like(file, fits):
        others = [table for table in fits if table not in chosen]
        yield (
            f"{file}: it was given {_listed(chosen)}, but its columns are also in"
            f" {_listed(others)}; check the 'tables' of its peer"
        )


def _listed(tables: Sequence[TableFile]) -> str:
    return ", ".join(map(str, tables[:5])) + f" and {len(tables) - 5:,} more" * bool(tables[5:])


def _merged(
    conversions: Sequence[Conversion], fitting: Mapping[Path, Sequence[list[TableFile]]]
) -> list[Conversion]:
    """Merge the `conversions` that share a table, so that they become one peer.

    A conversion is some tables and the transforms (CONSTRUCT queries) that read them. After a
    merge, each transform sees all the tables. So a merge is skipped if a transform would then match
    rows in a table that is not meant for it. `fitting` maps each transform to the tables whose rows
    it can match.
    """

    def is_harmless(added: Sequence[TableFile], to: Conversion) -> bool:
        matched = {table for file in to.transforms for fits in fitting[file] for table in fits}
        return not matched.intersection(added).difference(to.tables)

    merged: list[Conversion] = []
    for new in conversions:
        for old in list(merged):
            shares = not set(old.tables).isdisjoint(new.tables)
            if shares and is_harmless(old.tables, new) and is_harmless(new.tables, old):
                merged.remove(old)
                tables = tuple(dict.fromkeys(old.tables + new.tables))
                in_order = (file for file in fitting if file in old.transforms + new.transforms)
                new = Conversion(tables, tuple(in_order))
        merged.append(new)
    return merged
