"""Finds the table of a database that a mapping means."""

from rps.formats.rml.model import MappingError, SqlQuery, SqlTable, name_parts
from rps.sources.databases.database import Database, TableName
from rps.sources.mapped.rows import find_name, nearest

_OF_THE_SYSTEM = ("pg_catalog", "information_schema", "performance_schema", "mysql")


class TableNames:
    """The names of a database's tables and views."""

    def __init__(self, database: Database) -> None:
        self._default_schemas = database.default_schemas()
        self._by_schema: dict[str, list[str]] = {}
        for schema, name in database.tables():
            self._by_schema.setdefault(schema, []).append(name)

    def find(self, written: str) -> tuple[TableName, tuple[str, ...]]:
        """Look up the table that a mapping names as `written`; return it with notes for the user.

        If the stated schema does not exist, the default schemas are searched, and a note says so.
        Raise MappingError if there is no such table.
        """
        *qualifiers, last = name_parts(written) or [""]
        schema = find_name(qualifiers[-1], list(self._by_schema)) if qualifiers else None
        for own in [schema] if schema else self._default_schemas:
            if name := find_name(last, self._by_schema.get(own, [])):
                is_guess = qualifiers and not schema
                note = f"the database has no schema {''.join(qualifiers[-1:])}, so '{own}' is read"
                return TableName(own, name), (note,) if is_guess else ()
        raise MappingError(f"the database has no {SqlTable(written)}{self.nearest(last)}")

    def nearest(self, written: str) -> str:
        """Return a hint for an error message, suggesting a table for the unknown name `written`.

        For example, `persn` may give "; the nearest table is 'person'".
        """
        names = [
            name if schema in self._default_schemas else f"{schema}.{name}"
            for schema, own in self._by_schema.items()
            for name in own
            if schema not in _OF_THE_SYSTEM
        ]
        near = nearest(written, names)
        return f"; the nearest table is '{near}'" if near else "; it holds no table at all"


def relation_for(query: SqlQuery) -> str:
    """Wrap a mapping's SQL query in parentheses, so that it can be used as a subquery in FROM."""
    return f"(\n{query.text.strip().rstrip(';')}\n)"
