"""The SELECTs that compute expressions over a relation.

Each intermediate value gets columns of its own, so the SQL grows with the expression and no faster.
"""

from collections.abc import Mapping
from dataclasses import replace

from rps.evaluation.relations import Aliasing, Column, Relation, listed
from rps.evaluation.reshaping import lookup_join
from rps.evaluation.values import ERROR, FIELDS, NULLS, Kinds, Value, case, stored
from rps.evaluation.workspace import Workspace
from sparql.terms import Term

_MOST_LAYERS = 30


class Stage:
    """The variables that its expressions read must have no spelling pending."""

    def __init__(self, work: Workspace, relation: Relation) -> None:
        self.work = work
        self.relation = relation = work.shallow(relation)
        self._source = relation.sql
        self._lookups: dict[str, Column] = {}  # by the prefix of their fields
        self._joined: set[str] = set()
        self._prefixes: dict[Term, str] = {}
        self._layers: list[tuple[str, str]] = []  # each has more columns, and perhaps a join

    def variable(self, variable: Term) -> Value:
        column = self.relation.columns.get(variable)
        if column is None:
            return ERROR
        if column.computed:
            return stored(f"{column.name}_", column.kinds, certain=not column.nullable)
        if variable not in self._prefixes:
            self._prefixes[variable] = self.work.fresh("term") + "_"
            self._lookups[self._prefixes[variable]] = column
        prefix = self._prefixes[variable]
        return stored(prefix, column.kinds, certain=not column.nullable, id=column.name)

    def looked_up(self, id: str, kinds: Kinds) -> Value:
        """The value of an id that is computed from the relation's own columns."""
        prefix = self.work.fresh("term") + "_"
        self._lookups[prefix] = Column(f"({id})", kinds, nullable=True)
        return stored(prefix, kinds, id=f"({id})")

    def bind(self, outputs: Mapping[str, str], join: str = "") -> dict[str, str]:
        """Give each expression a column, and return the names of those."""
        prefix = self.work.fresh("e")
        self._layers.append((listed({f"{prefix}_{k}": sql for k, sql in outputs.items()}), join))
        if len(self._layers) > _MOST_LAYERS:
            self.keep()
        return {key: f"{prefix}_{key}" for key in outputs}

    def bind_value(self, value: Value) -> Value:
        names = self.bind(value.fields() | ({"id": value.id} if value.id else {}))
        return Value(value.kinds, **names, certain=value.certain)

    def keep(self) -> str:
        """Compute the rows so far, and return a SELECT of them."""
        if self.work.recomputes and len(self._layers) <= _MOST_LAYERS:
            return self._select(" ".join(self._lookups))
        self._source, _ = self.work.table(self._select(" ".join(self._lookups)))
        self._joined.update(self._lookups)
        self._layers = []
        return self._source

    def source(self, reader: str) -> Relation:
        """The relation, with a SELECT that also has what the SQL in `reader` reads."""
        depth = self.relation.depth + len(self._layers) + 1
        return replace(self.relation, sql=self._select(reader), rows=None, depth=depth)

    def filtered(self, test: str, share: float) -> Relation:
        return self.source(test).where(test, share) if test != "true" else self.relation

    def extended(self, values: Mapping[Term, Value]) -> Relation:
        columns, given = dict(self.relation.columns), dict[str, str]()
        for variable, value in values.items():
            columns[variable], outputs = self.column(variable, value)
            given |= outputs
        return replace(self.source(" ".join(given.values())), columns=columns).selected(given=given)

    def column(self, variable: Term, value: Value) -> tuple[Column, dict[str, str]]:
        """The column that holds a value, and the SQL for it."""
        work, name = self.work, self.work.name(variable)
        column = Column(name, value.kinds, not value.certain, fan=2)
        if value.id or not value.kinds:
            linked = work.dictionary.has_groups and not work.alias_use.canonical
            linked = linked and bool(value.kinds & work.dictionary.member_kinds)
            column = replace(column, aliasing=Aliasing.EACH if linked else Aliasing.ONE)
            if value.id and value.id.isdigit():
                column = replace(work.column(variable, [int(value.id)], entities=False), fan=2)
            return column, {name: f"CAST({value.id or 'NULL'} AS INTEGER)"}
        fields = value.fields().items()
        given = {f"{name}_{f}": case([(value.bound, sql)], NULLS[f]) for f, sql in fields}
        return replace(column, computed=True, aliasing=Aliasing.EACH), given

    def _select(self, reader: str) -> str:
        text = " ".join([reader, *(part for layer in self._layers for part in layer)])
        waiting = [prefix for prefix in self._lookups if prefix not in self._joined]
        sql = self._source
        if used := [prefix for prefix in waiting if prefix in text]:
            outputs = listed({p + field: f"{p}.{field}" for p in used for field in FIELDS})
            joins = " ".join(lookup_join(self._lookups[prefix], prefix) for prefix in used)
            sql = f"SELECT a.*, {outputs} FROM ({sql}) a {joins}"
        for outputs, join in self._layers:
            sql = f"SELECT a.*, {outputs} FROM ({sql}) a {join}"
        return sql
