"""The rows that a triples map reads, as the engine holds them, and SQL for values from them."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

from rps.formats.rml.model import MappingError
from rps.sources.databases.database import SqlType


@dataclass(frozen=True)
class Value:
    """SQL for the value of an RML expression in a table row, as text; NULL if there is no value.

    With `is_list`, the SQL gives a list of such values. The list is never empty and never NULL.
    """

    sql: str
    type: SqlType = SqlType.STRING
    is_list: bool = False

    @property
    def text(self) -> str:
        """Return SQL for the plain text of a value that is not a list.

        In a column of mixed types, each value starts with a letter for its type, which is removed.
        """
        return f"({self.sql})[2:]" if self.type is SqlType.MIXED else self.sql


@dataclass(frozen=True)
class SourceRows:
    """The rows that a triples map reads, in a Parquet file.

    It has each row's number `n`, and a column for each *reference*: a column name or path that the
    mapping uses.
    """

    file: Path
    size: int
    values: Mapping[str, Value]  # by reference
    missing: Mapping[str, str]  # for each other reference, what is wrong with it
    # The references that no record of a JSON or XML file has, each with a name much like it.
    unmatched: Mapping[str, str | None]
    notes: tuple[str, ...] = ()

    def value(self, reference: str) -> Value:
        if reference in self.missing:
            raise MappingError(self.missing[reference])
        return self.values[reference]


def each(values: Sequence[Value], apply: Callable[..., Value]) -> Value:
    """Return SQL for `apply(*values)`, where some of the values may be lists.

    The result is then a list too, with an item for each combination of their items.
    """
    place = next((i for i, value in enumerate(values) if value.is_list), None)
    if place is None:
        return apply(*values)
    listed, name = values[place], f"item{place}"
    item = replace(listed, sql=name, is_list=False)
    inner = each([*values[:place], item, *values[place + 1 :]], apply)
    mapped = f"list_transform({listed.sql}, lambda {name}: {inner.sql})"
    return replace(inner, sql=f"flatten({mapped})" if inner.is_list else mapped, is_list=True)


def never_empty(items: str) -> str:
    """Return SQL for the list `items`, or for `[NULL]` if that list is empty or NULL."""
    return f"coalesce(nullif({items}, []), [NULL])"


def find_name(written: str, names: Sequence[str]) -> str | None:
    """Return the column or table name in `names` that `written` refers to, or None.

    `written` is a name as given in a mapping. As in SQL, case is ignored unless it is quoted.
    """
    if quoted := re.fullmatch(r'"((?:[^"]|"")*)"|`(.*)`', written):
        plain = quoted[2] or quoted[1].replace('""', '"')
        return next((name for name in (plain, written) if name in names), None)
    alike = [name for name in names if name.lower() == written.lower()]
    exact = next((name for name in (written, written.lower()) if name in alike), None)
    return exact or (alike[0] if len(alike) == 1 else None)


def nearest(written: str, names: Iterable[str], cutoff: float = 0) -> str | None:
    by_lower = {name.lower(): name for name in names}
    found = get_close_matches(written.strip('"`').lower(), by_lower, 1, cutoff)
    return by_lower[found[0]] if found else None


def no_column(where: object, written: str, names: Sequence[str]) -> str:
    """Return the error message that the table `where` has no column called `written`.

    The message lists the actual columns, `names`, and suggests the nearest.
    """
    listed = ", ".join(f"'{name}'" for name in names[:20]) + ", …" * (len(names) > 20)
    return (
        f"{where} has no column '{written}'; the nearest is '{nearest(written, names)}'."
        f" The columns are {listed}"
    )
