"""Brings the records of a JSON or XML file into the engine."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

from rps.engine.duck import DuckDB, copy_rows, quoted_path
from rps.formats.rml.model import MappingError
from rps.sources.databases.database import SqlType
from rps.sources.databases.natural import natural_form
from rps.sources.mapped.rows import Value, each, never_empty

Record = list[list[str]]  # the values of each reference


def load_records(
    engine: DuckDB, records: Iterable[Record], references: Sequence[str], kind: SqlType
) -> tuple[Path, int, dict[str, Value], list[str]]:
    """Return the file of the rows, their number, its columns, and the references with no value.

    A column is a list only if some record has several values for it.
    """
    text, file = engine.scratch(), engine.scratch()
    longest, most = 0, [0] * len(references)
    with text.open("wb") as out:
        for number, record in enumerate(records, 1):
            try:
                line = json.dumps({"n": number, "v": record}, ensure_ascii=False).encode()
            except UnicodeEncodeError:
                raise MappingError(f"record {number} has half a surrogate pair; mend it") from None
            longest, most = (
                max(longest, out.write(line + b"\n")),
                [*map(max, most, map(len, record))],
            )
    outputs, values = ["n"], {}
    for i, (reference, count) in enumerate(zip(references, most, strict=True)):
        given = Value(
            never_empty(f"v[{i + 1}]") if count > 1 else f"v[{i + 1}][1]", kind, count > 1
        )
        natural = each([given], lambda one: Value(natural_form(one.sql, kind), kind))
        outputs.append(f"{natural.sql} AS c{i}")
        values[reference] = Value(f"c{i}", kind, given.is_list)
    rows = (
        f"read_json({quoted_path(text)}, format = 'newline_delimited', hive_partitioning = false,"
        f" columns = {{'n': 'BIGINT', 'v': 'VARCHAR[][]'}},"
        f" maximum_object_size = {longest + (1 << 20)})"
    )
    size = engine.rows(copy_rows(f"SELECT {', '.join(outputs)} FROM {rows}", file))[0][0]
    text.unlink()
    return (
        file,
        size,
        values,
        [name for name, count in zip(references, most, strict=True) if not count],
    )
