"""Builds the SELECTs that compute expressions over a relation.

Each intermediate value gets columns of its own, so the SQL grows linearly with the expression.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from rps.evaluation.relations import Aliasing, Column, Relation, listed
from rps.evaluation.reshaping import lookup_join
from rps.evaluation.values import ERROR, FIELDS, NULLS, Kinds, Value, case, stored
from rps.evaluation.workspace import Workspace
from sparql.terms import Term

_MOST_LAYERS = 30


class Stage:
    """A builder of the SQL that computes SPARQL expressions for each row of a relation.

    Each intermediate result adds a *layer*: one more SELECT around the relation, with new columns.

    An expression must see each IRI of an entity (owl:sameAs) in a row of its own. So first call
    `expand_aliases` on the relation, for every variable that the expressions read.
    """

    def __init__(self, work: Workspace, relation: Relation) -> None:
        self.work = work
        self.relation = relation = work.shallow(relation)
        self._source = relation.sql
        self._lookups: dict[str, Column] = {}  # columns of ids to decode, by their fields' prefix
        self._joined: set[str] = set()
        self._prefixes: dict[Term, str] = {}
        self._layers: list[tuple[str, str]] = []  # the new columns of each layer, and its join

    def variable(self, variable: Term) -> Value:
        """Return the value of a variable, or ERROR if the relation lacks the variable."""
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
        """Decode a term's id into a `Value`: SQL for the term's text, datatype and so on.

        `id` is a SQL expression, and is looked up in the dictionary. `kinds` are the kinds of term,
        such as IRI or integer, that it may refer to.
        """
        prefix = self.work.fresh("term") + "_"
        self._lookups[prefix] = Column(f"({id})", kinds, nullable=True)
        return stored(prefix, kinds, id=f"({id})")

    def bind(self, outputs: Mapping[str, str], join: str = "") -> dict[str, str]:
        """Add a column for each SQL expression, and return the columns' names under the same keys.

        `join` is a JOIN clause whose tables the expressions may read.
        """
        prefix = self.work.fresh("e")
        self._layers.append((listed({f"{prefix}_{k}": sql for k, sql in outputs.items()}), join))
        if len(self._layers) > _MOST_LAYERS:
            self.keep()
        return {key: f"{prefix}_{key}" for key in outputs}

    def bind_value(self, value: Value) -> Value:
        """Compute `value` into new columns, so that using it twice does not repeat its SQL."""
        names = self.bind(value.fields() | ({"id": value.id} if value.id else {}))
        return Value(value.kinds, **names, certain=value.certain)

    def keep(self) -> str:
        """Store the relation and its added columns in a temporary table; return a SELECT of it.

        If computing the rows again is cheaper than storing them (`work.recomputes`), just return
        the SELECT that computes them, unless it is nested too deeply.
        """
        if self.work.recomputes and len(self._layers) <= _MOST_LAYERS:
            return self._select(" ".join(self._lookups))
        self._source, _ = self.work.table(self._select(" ".join(self._lookups)))
        self._joined.update(self._lookups)
        self._layers = []
        return self._source

    def source(self, reader: str) -> Relation:
        """Return the relation with the columns added so far, for use in a FROM clause.

        `reader` is the SQL that will select from it. Terms are stored as ids, and looking one up
        costs a join. That join is added only if `reader` or an added column needs the term itself.
        """
        depth = self.relation.depth + len(self._layers) + 1
        return replace(self.relation, sql=self._select(reader), rows=None, depth=depth)

    def filtered(self, test: str, share: float) -> Relation:
        """Return the rows that pass a SQL test. `share` estimates the fraction that pass."""
        return self.source(test).where(test, share) if test != "true" else self.relation

    def extended(self, values: Mapping[Term, Value]) -> Relation:
        """Return the relation with each variable in `values` bound to its value, as by BIND."""
        columns, given = dict(self.relation.columns), dict[str, str]()
        for variable, value in values.items():
            columns[variable], outputs = self.column(variable, value)
            given |= outputs
        return replace(self.source(" ".join(given.values())), columns=columns).selected(given=given)

    def column(self, variable: Term, value: Value) -> tuple[Column, dict[str, str]]:
        """Describe how to store `value` as the binding of `variable` in a relation.

        Return the variable's `Column`, and {SQL column name: SQL expression} to select. A term with
        an id takes one SQL column. A computed term takes several, for its text, datatype and so on.
        """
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


def chosen(stage: Stage, candidates: Sequence[tuple[str, Value]]) -> Value:
    """Build a SQL CASE that picks the value of the first (SQL test, value) pair whose test holds.

    In a row where no test holds, the result is a SPARQL error.
    """
    choices = [(test, choice) for test, choice in candidates if test != "false"]
    kinds = frozenset(kind for _, choice in choices for kind in choice.kinds)
    if not kinds:
        return ERROR
    certain = all(choice.certain or test == choice.bound for test, choice in choices)
    certain = certain and any(test == "true" for test, _ in choices)
    fields = {f: case([(t, getattr(choice, f)) for t, choice in choices], NULLS[f]) for f in FIELDS}
    id = None
    if all(choice.id or not choice.kinds for _, choice in choices):
        id = case([(test, choice.id or "NULL") for test, choice in choices])
    return stage.bind_value(Value(kinds, **fields, id=id, certain=certain))
