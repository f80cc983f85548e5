"""Loads the records of a JSON or XML file into DuckDB as rows."""

import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from rps.engine.duck import DuckDB, copy_rows, quoted_path
from rps.formats.rml.model import MappingError
from rps.sources.databases.database import SqlType
from rps.sources.databases.natural import natural_form
from rps.sources.mapped.rows import SourceRows, Value, each, never_empty

Reader = Callable[[Any], list[str]]  # gives a reference's values in a record


def load_records(
    engine: DuckDB,
    records: Iterable[Any],
    references: Sequence[str],
    reader_for: Callable[[str], Reader],
    kind: SqlType,
) -> SourceRows:
    """Turn JSON or XML `records` into rows, with a column for each path in `references`.

    `reader_for(path)` returns a reader: a function from a record to its values at that path. A
    MappingError from `reader_for` or from the reader fails only that path. The values have the
    type `kind`. A column is a list only if some record has several values.
    """
    readers, failures = dict[str, Reader](), dict[str, str]()
    for reference in references:
        try:
            readers[reference] = reader_for(reference)
        except MappingError as error:
            failures[reference] = str(error)
    text, file = engine.scratch(), engine.scratch()
    longest, counts = _write(records, readers, text, failures)
    outputs, values = ["n"], {}
    for i, (reference, count) in enumerate(zip(readers, counts, strict=True)):
        listed = f"v[{i + 1}]"
        given = Value(never_empty(listed), kind, True) if count > 1 else Value(f"{listed}[1]", kind)
        natural = each([given], lambda one: Value(natural_form(one.sql, kind), kind))
        outputs.append(f"{natural.sql} AS c{i}")
        values[reference] = Value(f"c{i}", kind, given.is_list)
    rows = (
        f"read_json({quoted_path(text)}, format = 'newline_delimited', hive_partitioning = false,"
        " columns = {'n': 'BIGINT', 'v': 'VARCHAR[][]'},"
        f" maximum_object_size = {longest + (1 << 20)})"
    )
    size = engine.rows(copy_rows(f"SELECT {', '.join(outputs)} FROM {rows}", file))[0][0]
    text.unlink()
    unmatched = (name for name, count in zip(readers, counts, strict=True) if not count)
    return SourceRows(file, size, values, failures, dict.fromkeys(unmatched))


def _write(
    records: Iterable[Any], readers: dict[str, Reader], target: Path, failures: dict[str, str]
) -> tuple[int, list[int]]:
    """Extract the values of each record, and write them to `target` as one line of JSON.

    `readers` maps each path to a function that returns a record's values at that path. The first
    error for each path is added to `failures`. Returns the length of the longest line and, for each
    path, the most values found in one record.
    """
    longest, counts = 0, [0] * len(readers)
    with target.open("wb") as out:
        for number, record in enumerate(records, 1):
            cells = []
            for reference, read in readers.items():
                try:
                    cells.append([] if reference in failures else read(record))
                except MappingError as error:
                    failures[reference] = f"in record {number:,} of {error}"
                    cells.append([])
            try:
                line = json.dumps({"n": number, "v": cells}, ensure_ascii=False).encode()
            except UnicodeEncodeError:
                raise MappingError(f"record {number} has half a surrogate pair; mend it") from None
            longest = max(longest, out.write(line + b"\n"))
            counts = [*map(max, counts, map(len, cells))]
    return longest, counts
