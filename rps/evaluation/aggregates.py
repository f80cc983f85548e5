"""GROUP BY and aggregates in SQL (SPARQL 1.1 section 18.5.1).

A row may have a *weight*: the number of equal solutions that it stands for.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod

from rps.evaluation.arithmetic import arithmetic, integer, number
from rps.evaluation.expressions import value
from rps.evaluation.relations import COUNTS_ALIASES, WEIGHT, Relation, listed
from rps.evaluation.stage import Stage, chosen
from rps.evaluation.values import (
    ERROR,
    EXACT,
    NULLS,
    NUMBERS,
    STRING_TAG,
    STRINGS,
    Kind,
    Value,
    both,
    case,
    either,
    negated,
    of_kind,
    quoted,
    sort_keys,
)
from sparql.algebra import Aggregation
from sparql.terms import XSD, Term, literal

ALIASES_NOTE = (
    "an aggregate counted an entity once for each of its sameAs aliases, as any store would; "
    "--canonical counts it once"
)
_UNBOUND_NOTES = {
    "SUM": "SUM is unbound where one of its values is unbound or no number; use FILTER or COALESCE",
    "AVG": "AVG is unbound where one of its values is unbound or no number; use FILTER or COALESCE",
    "MIN": "MIN is unbound where one of its values is; use FILTER (BOUND(...)) or COALESCE",
    "MAX": "MAX is unbound where one of its values is; use FILTER (BOUND(...)) or COALESCE",
    "GROUP_CONCAT": (
        "GROUP_CONCAT is unbound where one of its values is unbound or no string; "
        "use STR or COALESCE"
    ),
}
_TOO_LONG_NOTE = (
    "{} of decimals is unbound where a value has over 20 digits before the point; use xsd:double"
)

Finish = Callable[[Stage], Value]  # makes the value of an aggregate from the grouped row


def aggregate(rows: Stage, keys: Sequence[Term], aggregations: Sequence[Aggregation]) -> Relation:
    """Group `rows` by `keys`, and bind each aggregation's variable to its result.

    With no key there is one group, even if there are no rows. A row of weight 0 stands for no
    solution: it makes its group exist, but adds nothing to an aggregate.
    """
    grouping = _Grouping(rows, keys)
    finishes = {each.variable: grouping.add(each) for each in aggregations}
    only_counts = not keys and all(each.function == "COUNT" for each in aggregations)
    relation, totals = grouping.counted() if only_counts else (grouping.grouped(), None)
    stage = Stage(rows.work, relation)
    result = stage.extended({variable: finish(stage) for variable, finish in finishes.items()})
    if totals is not None:
        terms = (literal(str(total), XSD + "integer") for total in totals)
        rows.work.known_counts[result.sql] = dict(zip(finishes, terms, strict=True))
    return result


class _Grouping:
    """One GROUP BY under construction: its keys, and the SQL aggregates added so far."""

    def __init__(self, stage: Stage, keys: Sequence[Term]) -> None:
        self._stage = stage
        self._relation = relation = stage.relation.without_group_sizes()
        self._keyed = bool(keys)
        self._columns = {key: relation.columns[key] for key in keys if key in relation.columns}
        self._weight = WEIGHT if relation.weighted else "1"
        self._outputs: dict[str, str] = {}
        self._notes: dict[str, str] = {}  # each note, by the column that says if it applies
        if relation.counts_aliases:
            self._notes[self._output(f"bool_or({COUNTS_ALIASES})")] = ALIASES_NOTE

    def add(self, aggregation: Aggregation) -> Finish:
        """Add the SQL aggregates that compute one SPARQL aggregate.

        Return a function that builds the aggregate's `Value` from the grouped rows.
        """
        operands = [value(self._stage, operand) for operand in aggregation.operands]
        function = aggregation.function
        if function == "COUNT":
            total = self._count(aggregation, operands)
            return lambda _: integer(total)
        (operand,) = operands
        if function in ("MIN", "MAX", "SAMPLE"):
            return self._extreme(function, operand)
        weight = self._first_of(operands) if aggregation.distinct else self._weight
        if function == "GROUP_CONCAT":
            return self._concatenation(operand, weight, aggregation.separator)
        return self._sum(function, operand, weight)

    def counted(self) -> tuple[Relation, list[int]]:
        """Run a query that has only COUNTs and no GROUP BY. Return (one-row relation, the counts).

        A query that outputs only these counts then needs no more SQL.
        """
        outputs, work = listed(self._outputs), self._stage.work
        (row,) = work.cursor.rows(f"SELECT {outputs} FROM ({self._stage.source(outputs).sql})")
        found = dict(zip(self._outputs, row, strict=False))
        work.log.note(*(note for name, note in self._notes.items() if found[name]))
        totals = {name: total for name, total in found.items() if name not in self._notes}
        known = listed({name: f"CAST({total} AS HUGEINT)" for name, total in totals.items()})
        return Relation(f"SELECT {known}", unique=True), list(totals.values())

    def grouped(self) -> Relation:
        """Build the GROUP BY query, and return it as a relation with one row for each group.

        Some outcomes call for a message to the user, such as a SUM that fails on a string. If any
        is possible, run the query now, and log the messages that apply.
        """
        work = self._stage.work
        keys = [name for column in self._columns.values() for name in column.physical]
        if not (keys or self._outputs):
            self._output("count(*)")  # without an aggregate, SQL would not make one group
        outputs = listed({name: name for name in keys} | self._outputs)
        source = self._stage.source(outputs)
        groups = f"GROUP BY {', '.join(keys)}" if keys else "HAVING count(*) > 0" * self._keyed
        sql = f"SELECT {outputs} FROM ({source.sql}) {groups}"
        size = min(source.size, prod(min(c.distinct, source.size) for c in self._columns.values()))
        if self._notes:
            sql, size = work.table(sql)
            applies = ", ".join(f"bool_or({name})" for name in self._notes)
            (found,) = work.cursor.rows(f"SELECT {applies} FROM ({sql})")
            work.log.note(
                *(note for note, on in zip(self._notes.values(), found, strict=True) if on)
            )
        alone = len(self._columns) == 1
        columns = {k: replace(c, fan=1) if alone else c for k, c in self._columns.items()}
        return Relation(
            sql, columns, size, unique=True, depth=0 if self._notes else source.depth + 1
        )

    def _output(self, sql: str) -> str:
        """Add a SQL aggregate to the outputs, and return the name of its column."""
        self._outputs[name := self._stage.work.fresh("g")] = sql
        return name

    def _total(self, weight: str, test: str = "true") -> str:
        """Add an output column that counts the solutions that pass `test`, and return its name.

        `weight` is SQL for the number of solutions that a row stands for.
        """
        only = f" FILTER (WHERE {test})" * (test != "true")
        return self._output(
            f"count(*){only}" if weight == "1" else f"coalesce(sum({weight}){only}, 0)"
        )

    def _count(self, aggregation: Aggregation, operands: list[Value]) -> str:
        bound = "true" if aggregation.star else operands[0].bound
        if not aggregation.distinct:
            return self._total(self._weight, bound)
        parts = [part for operand in operands for part in _identity(operand)]
        key = (
            parts[0] if len(parts) == 1 and not aggregation.star else f"row(0, {', '.join(parts)})"
        )
        return self._output(
            f"count(DISTINCT {key}) FILTER (WHERE {both(bound, self._is_real_row)})"
        )

    @property
    def _is_real_row(self) -> str:
        """Return the SQL test that a row is a solution, and no placeholder for an empty group."""
        return f"{WEIGHT} > 0" if self._relation.weighted else "true"

    def _first_of(self, operands: list[Value]) -> str:
        """Add a column that marks the rows that an aggregate with DISTINCT counts; return its name.

        Among the rows of a group with equal `operands`, the first gets 1 and the rest get 0. For
        example, the values a, b, a get 1, 1, 0. The aggregate uses the column as the row's weight.
        """
        parts = [name for column in self._columns.values() for name in column.identity]
        parts += [part for operand in operands for part in _identity(operand)]
        first = (
            f"row_number() OVER (PARTITION BY {', '.join([*parts, self._is_real_row])}"
            f" {self._relation.order_by}) = 1"
        )
        return self._stage.bind({"first": f"CAST({both(first, self._is_real_row)} AS INTEGER)"})[
            "first"
        ]

    def _fails(self, function: str, valid: str) -> str:
        """Return a SQL test for whether the aggregate `function` is an error for a group.

        It is an error if any solution in the group fails the SQL test `valid`, as a string does for
        SUM. A note to the user is registered for that case.
        """
        if valid == "true":
            return "false"
        name = self._output(f"coalesce(bool_or({both(negated(valid), self._is_real_row)}), false)")
        self._notes[name] = _UNBOUND_NOTES[function]
        return name

    def _extreme(self, function: str, operand: Value) -> Finish:
        """Add the SQL aggregates for MIN, MAX or SAMPLE; return a function that builds the result.

        SAMPLE is computed as MAX. The blank nodes that mappings create sort below all other terms,
        so SAMPLE picks such a node only if the group has nothing else.
        """
        fails = "false" if function == "SAMPLE" else self._fails(function, operand.bound)
        pick, kinds = "min" if function == "MIN" else "max", operand.kinds
        if not kinds:
            return lambda _: ERROR
        if operand.id and self._stage.work.dictionary.in_order(kinds):
            id = self._output(f"{pick}({operand.id}) FILTER (WHERE {self._is_real_row})")
            return lambda stage: stage.looked_up(case([(fails, "NULL")], id), kinds)
        keys = sort_keys(operand, break_ties=True)
        order = f"row({', '.join(f'{key} IS NOT NULL, {key}' for key in keys)})"
        only = f"FILTER (WHERE {both(operand.bound, self._is_real_row)})"
        fields = operand.fields().items()
        names = {f: self._output(f"arg_{pick}_null({sql}, {order}) {only}") for f, sql in fields}
        names["kind"] = case([(fails, NULLS["kind"])], names["kind"])
        return lambda _: Value(kinds, **names, id=None, certain=False)

    def _concatenation(self, operand: Value, weight: str, separator: str) -> Finish:
        fails = self._fails("GROUP_CONCAT", operand.is_(STRINGS))
        between, text = quoted(separator), operand.text
        if weight != "1":
            copies = f"repeat({between} || {text}, CAST({weight} AS BIGINT))"
            text = f"substr({copies}, {len(separator) + 1})"
        order = self._relation.order_by or f" ORDER BY {operand.text}"
        joined = f"string_agg({text}, {between}{order}) FILTER (WHERE {weight} > 0)"
        name = self._output(f"coalesce({joined}, '')")
        return lambda _: of_kind(Kind.STRING, name, STRING_TAG, negated(fails))

    def _sum(self, function: str, operand: Value, weight: str) -> Finish:
        fails = self._fails(function, operand.is_(NUMBERS))
        kinds = operand.kinds & NUMBERS | {Kind.INTEGER}
        widest = f"max({operand.kind}) FILTER (WHERE {weight} > 0)"
        kind = str(Kind.INTEGER)
        if len(kinds) > 1:
            kind = self._output(f"coalesce({widest}, {Kind.INTEGER})")
        needed = {
            "whole": True,
            "exact": Kind.DECIMAL in kinds,
            "approx": bool(kinds & {Kind.FLOAT, Kind.DOUBLE}),
        }
        sums = dict(NULLS)
        for field in (field for field, used in needed.items() if used):
            term = getattr(operand, field) + f" * {weight}" * (weight != "1")
            counts = both(operand.is_(NUMBERS), f"{weight} > 0" if weight != "1" else "true")
            sums[field] = self._output(f"coalesce(sum({term}) FILTER (WHERE {counts}), 0)")
        if needed["exact"]:
            is_long = both(operand.is_(EXACT), f"{operand.exact} IS NULL", self._is_real_row)
            too_long = self._output(
                f"coalesce(bool_or({is_long}) AND {widest} = {Kind.DECIMAL}, false)"
            )
            self._notes[too_long] = _TOO_LONG_NOTE.format(function)
            fails = either(fails, too_long)
        count = self._total(weight) if function == "AVG" else None

        def finish(stage: Stage) -> Value:
            result_kind = case([(fails, "NULL")], kind)
            total = number(stage, kinds, result_kind, sums["whole"], sums["exact"], sums["approx"])
            if count is None:
                return total
            mean = arithmetic(stage, "/", total, integer(count))
            return chosen(stage, [(f"{count} = 0", integer("0")), ("true", mean)])

        return finish


def _identity(operand: Value) -> list[str]:
    """Return SQL expressions that together identify a term: its id, or else its text and tag.

    Two rows have the same term exactly when they agree on these, as DISTINCT needs to know.
    """
    if operand.id:
        return [operand.id]
    return [case([(operand.bound, part)], NULLS["text"]) for part in (operand.text, operand.tag)]
