"""Prints the queries of `sql.py` as SQL text in a database's dialect, with sqlglot."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from hashlib import sha256
from itertools import count
from typing import Any
from urllib.parse import quote

import sqlglot
from sqlglot import exp

from rps.sources.databases.database import Kind
from rps.sources.virtual.dialects import SqlDialect
from rps.sources.virtual.sql import (
    Call,
    Column,
    Const,
    Exists,
    Op,
    Rows,
    Scan,
    Select,
    Subquery,
    Table,
    Unsupported,
    Value,
    all_of,
    is_a,
    operands,
    scans_in,
)

Node = Any  # of sqlglot's tree

_DOUBLES = (Kind.DOUBLE, Kind.PLAIN_DOUBLE)
_NUMBERS = (Kind.INTEGER, Kind.DECIMAL, *_DOUBLES)
_ON_TEXTS = (
    Op.CONTAINS,
    Op.STARTS_WITH,
    Op.ENDS_WITH,
    Op.REPLACE,
    Op.HAS_SPECIAL,
    Op.HAS_SCHEME,
    Op.BEYOND_ASCII,
)
_WORDS: dict[Op | str, str] = {Op.LEXICAL: "text", Op.SUM: "sum", Op.SORTABLE: "order"}
_MOST_READS = 3_000  # tables in one statement; a database takes too long to plan more
_NEEDS_BRACKETS = (exp.Binary, exp.Predicate, exp.Not, exp.Neg)


def _no_encoding(text: Value) -> str:
    raise Unsupported("percent-encoding")


def print_selects(
    selects: Sequence[Select],
    dialect: SqlDialect,
    special_characters: Callable[[Value], str] = _no_encoding,
    *,
    names: Sequence[str] = (),
    pretty: bool = False,
) -> str:
    """Return the SQL for the UNION ALL of the selects, or raise Unsupported.

    `special_characters` returns the characters of a text that need percent-encoding. `names` are
    the names of the output columns.
    """
    printer = _Printer(dialect, special_characters)
    parts = [printer.select(one, names=names, in_union=len(selects) > 1) for one in selects]
    whole = _union(parts, distinct=False)
    for name, recursion in printer.recursions.items():
        whole = whole.with_(name, recursion, recursive=True, copy=False)
    text: str = whole.sql(dialect.name, pretty=pretty, copy=False)
    # A mapping's own query is sent as it is written.
    return re.sub(r"rps_[0-9a-f]{32}", lambda found: printer.queries.get(found[0], found[0]), text)


class _Printer:
    """A builder of the sqlglot tree for one statement."""

    def __init__(self, dialect: SqlDialect, special_characters: Callable[[Value], str]) -> None:
        self._dialect, self._special_characters = dialect, special_characters
        self._aliases: dict[Scan, str] = {}
        self._reads = count(1)
        self._names: dict[Scan | None, str] = {}  # of recursions, by the scan in their step
        self.recursions: dict[str, Node] = {}  # WITH clauses, each after the clauses that it reads
        self.queries: dict[str, str] = {}  # the mappings' own SQL, by its placeholder name

    def select(
        self,
        select: Select,
        *,
        names: Sequence[str] = (),
        in_union: bool,
        is_distinct: bool = False,
    ) -> Node:
        """Return the sqlglot node for a SELECT, with its values prepared for exact comparison.

        A collation might otherwise make DISTINCT or GROUP BY merge 'a' with 'A'. Pass `in_union` if
        the SELECT will go into a UNION, and `is_distinct` if its duplicates will be removed.
        `names` are the names of the output columns.
        """
        query = self._from(select.rows)
        compared = select.values if is_distinct else select.values[: select.groups]
        values = [
            self._exact(value)
            if value.kind is Kind.TEXT and (in_union or value in compared)
            else self._value(value)
            for value in select.values
        ]
        further = [
            self._exact(v) for v in compared if v.kind is not Kind.TEXT and self._is_loose(v)
        ]
        columns = [*values, *further] or [exp.Literal.string("1")]
        labels = [exp.to_identifier(name, quoted=True) for name in names]
        labels += [exp.to_identifier(f"c{i}") for i in range(len(labels), len(columns))]
        query.set(
            "expressions",
            [exp.Alias(this=c, alias=n) for c, n in zip(columns, labels, strict=True)],
        )
        if select.groups:
            places = [*range(select.groups), *range(len(values), len(columns))]
            query.set("group", exp.Group(expressions=[exp.Literal.number(i + 1) for i in places]))
        if select.order:
            keys = [
                exp.Ordered(this=self._value(value), desc=down or None, nulls_first=not down)
                for value, down in select.order
            ]
            query.set("order", exp.Order(expressions=keys))
        if select.length is not None or select.start:
            query.limit(min(2**62 if select.length is None else select.length, 2**62), copy=False)
        return query.offset(min(select.start, 2**62), copy=False) if select.start else query

    def _from(self, rows: Rows) -> Node:
        """Return a SELECT with only FROM and WHERE. Conditions that join tables go into ON."""
        query, waiting, joins = exp.Select(), list(rows.conditions), []
        reads = {one: scans_in(one) for one in waiting if not _has_exists(one)}
        placed, rest = list(rows.scans[:1]), list(rows.scans[1:])
        if rows.all_scans:
            one_row = exp.select("1").subquery("one", copy=False)
            query.set("from_", exp.From(this=self._scan(placed[0]) if placed else one_row))

        def links(scan: Scan) -> list[Value]:
            near = ((one, reads.get(one, set())) for one in waiting)
            return [
                one for one, own in near if scan in own and own - {scan} and own <= {*placed, scan}
            ]

        while rest:
            rest.remove(scan := next(filter(links, rest), rest[0]))
            on = links(scan)
            waiting, placed = [one for one in waiting if one not in on], [*placed, scan]
            joins.append(exp.Join(this=self._scan(scan), on=self._value(all_of(on))))
        for scan, condition in rows.optional:
            joins.append(exp.Join(this=self._scan(scan), on=self._value(condition), side="LEFT"))
        query.set("joins", joins)
        if waiting:
            query.set("where", exp.Where(this=self._value(all_of(waiting))))
        return query

    def _scan(self, scan: Scan) -> Node:
        if (reads := next(self._reads)) > _MOST_READS:
            raise Unsupported(f"a statement that reads over {reads - 1:,} tables")
        alias, source = exp.TableAlias(this=exp.to_identifier(self._alias(scan))), scan.source
        if scan in self._names:
            return exp.Table(this=exp.to_identifier(self._names[scan]), alias=alias)
        if isinstance(source, Subquery) and source.step:
            return exp.Table(this=exp.to_identifier(self._recursion(source)), alias=alias)
        if isinstance(source, Subquery):
            return exp.Subquery(this=self._subquery(source), alias=alias)
        if source.name:
            schema, name = (exp.to_identifier(part, quoted=True) for part in source.name)
            return exp.Table(this=name, db=schema, alias=alias)
        stand_in = f"rps_{sha256(source.sql.encode()).hexdigest()[:32]}"
        self.queries[stand_in] = source.sql
        return exp.Table(this=exp.to_identifier(stand_in), alias=alias)

    def _subquery(self, subquery: Subquery) -> Node:
        selects, is_distinct = (
            [*subquery.selects, *filter(None, [subquery.step])],
            subquery.is_distinct,
        )
        in_union = len(selects) > 1
        parts = [self.select(one, in_union=in_union, is_distinct=is_distinct) for one in selects]
        if not in_union:
            return parts[0].distinct(distinct=is_distinct, copy=False)
        return _union(parts, distinct=is_distinct)

    def _recursion(self, subquery: Subquery) -> str:
        """Add `subquery` to the statement's WITH RECURSIVE, unless it is there; return its name."""
        if subquery.found not in self._names:
            name = self._names[subquery.found] = f"rps_path{len(self._names) + 1}"
            self.recursions[name] = self._subquery(subquery)
        return self._names[subquery.found]

    def _alias(self, scan: Scan) -> str:
        return self._aliases.setdefault(scan, f"t{len(self._aliases) + 1}")

    def _value(self, value: Value) -> Node:
        match value:
            case Column(scan, name, _):
                return exp.column(
                    exp.to_identifier(name, isinstance(scan.source, Table)), self._alias(scan)
                )
            case Const():
                return self._constant(value)
            case Exists(rows):
                return exp.Exists(this=self._from(rows).select("1", copy=False))
            case Call(Op.AND, parts):
                return _connected(exp.And, [self._value(one) for one in parts], exp.true())
            case Call(Op.OR, parts):
                return _connected(exp.Or, self._alternatives(parts), exp.false())
            case Call(Op.NOT, (condition,)):
                return self._negation(condition)
            case Call(Op.NOT_NULL, (operand,)):
                return exp.Not(this=_is(self._value(operand), exp.null()))
            case Call(Op.EQUAL, (one, other)):
                return self._among(one, [other])
            case Call(Op.CHOICE, parts):
                pairs = zip(parts[::2], parts[1::2], strict=True)
                return exp.Case(
                    ifs=[exp.If(this=self._value(a), true=self._mixable(b)) for a, b in pairs]
                )
            case Call(Op.CONCAT, parts):
                texts = (
                    one if type(one) is Const else Call(Op.LEXICAL, (one,), Kind.TEXT)
                    for one in parts
                )
                nodes = (_operand(self._mixable(text)) for text in texts)
                return reduce(lambda a, b: exp.DPipe(this=a, expression=b), nodes)
            case Call(Op.ENCODED, (text,)):
                return self._value(self._encoded(text))
            case Call(Op.COUNT, ()):
                return exp.Count(this=exp.Star())
        assert isinstance(value, Call)
        is_exact = value.op in (*_ON_TEXTS, Op.COUNT_DISTINCT)
        args = [self._exact(arg) if is_exact else self._value(arg) for arg in value.args]
        return self._filled(value.op, value.args[0].kind if args else value.kind, args)

    def _filled(self, op: Op | str, kind: Kind, args: Sequence[Node]) -> Node:
        """Return the sqlglot node for `op` applied to `args`, as this database writes it."""
        template = self._dialect.template(op, kind) if isinstance(op, Op) else op
        if template is None:
            raise Unsupported(f"the {_WORDS.get(op, 'use')} of a value of the kind {kind.name}")
        if template == "_0":
            return args[0]
        filled = _parsed(template, self._dialect.name).copy()
        for place in list(filled.find_all(exp.Column)):
            if re.fullmatch("_[0-9]+", place.name):
                place.replace(_operand(args[int(place.name[1:])].copy()))
        return filled

    def _is_loose(self, value: Value) -> bool:
        """Return whether SQL's `=` may equate `value` with a value that is written differently.

        For example, a collation may ignore case.
        """
        is_exact = is_a(value, Op.CONCAT)  # its parts are already printed in their exact form
        return not is_exact and self._dialect.template(Op.EXACT, value.kind) != "_0"

    def _exact(self, value: Value) -> Node:
        """Return the sqlglot node for `value`, converted so that `=` compares its exact text."""
        node = self._value(value)
        return self._filled(Op.EXACT, value.kind, [node]) if self._is_loose(value) else node

    def _mixable(self, value: Value) -> Node:
        """Return the node for `value`, converted so that it cannot cause a clash of collations."""
        is_text = value.kind is Kind.TEXT and not isinstance(value, Const)
        return self._exact(value) if is_text else self._value(value)

    def _among(self, value: Value, others: Sequence[Value]) -> Node:
        """Return the sqlglot node for `value IN (others)`, or for `=` if there is just one other.

        If SQL's comparison may be too lenient, as when it ignores case, an exact test is added. The
        plain test stays so that the database can use an index.
        """

        def test(form: Callable[[Value], Node]) -> Node:
            own, listed = _operand(form(value)), [_operand(form(other)) for other in others]
            return exp.In(this=own, expressions=listed) if listed[1:] else own.eq(listed[0])

        is_loose = all(map(self._is_loose, (value, *others)))
        exact = self._mixable if value.kind is Kind.TEXT else self._exact
        tests = [test(self._value), *([test(exact)] if is_loose else [])]
        return _connected(exp.And, tests, exp.true())

    def _alternatives(self, conditions: Sequence[Value]) -> list[Node]:
        """Return the nodes for an OR's operands, merging `x = 1 OR x = 2` into `x IN (1, 2)`."""
        constants: dict[Value, list[Value]] = {}
        others = []
        for condition in conditions:
            match condition:
                case Call(Op.EQUAL, (value, Const() as constant)):
                    constants.setdefault(value, []).append(constant)
                case _:
                    others.append(self._value(condition))
        return [*(self._among(value, own) for value, own in constants.items()), *others]

    def _negation(self, condition: Value) -> Node:
        if is_a(condition, Op.NOT_NULL):
            return _is(self._value(*operands(condition, Op.NOT_NULL)), exp.null())
        if isinstance(condition, Exists):
            return exp.Not(this=self._value(condition))
        return exp.Not(this=exp.func("COALESCE", self._value(condition), exp.false(), copy=False))

    def _encoded(self, text: Value) -> Value:
        """Return the text percent-encoded, by a REPLACE for each special character that it has."""
        marks = sorted(self._special_characters(text), key=lambda mark: mark != "%")
        for mark in marks:
            text = Call(Op.REPLACE, (text, Const(mark), Const(quote(mark, safe=""))), Kind.TEXT)
        return text

    def _constant(self, constant: Const) -> Node:
        text, kind = constant
        sql_type = self._dialect.types.get(kind)
        if text is None:
            node: Node = exp.null()
        elif kind is Kind.BOOLEAN:
            return exp.true() if text == "true" else exp.false()
        elif kind is Kind.TEXT:
            return self._text(text)
        elif kind in _NUMBERS and not (sql_type and kind in _DOUBLES):
            return self._number(f"{text}E0" if kind in _DOUBLES and "E" not in text else text)
        else:
            node = self._text(
                text.removesuffix("Z") if kind is Kind.INSTANT and not sql_type else text
            )
        return (
            exp.Cast(this=node, to=_data_type(sql_type, self._dialect.name)) if sql_type else node
        )

    def _number(self, text: str) -> Node:
        if not (digits := self._dialect.exact_number(text)):
            raise Unsupported(f"the number {text}")
        return exp.Literal(this=digits, is_string=False)

    def _text(self, text: str) -> Node:
        if "\0" in text:
            raise Unsupported("a text with the character NUL")
        if re.search(self._dialect.needs_hex, text):
            return exp.Introducer(
                this="_utf8mb4", expression=exp.HexString(this=text.encode().hex())
            )
        return exp.Literal.string(text)


@lru_cache(1 << 10)
def _parsed(template: str, dialect: str) -> Node:
    return sqlglot.parse_one(f"SELECT {template}", read=dialect).expressions[0]


def _data_type(name: str, dialect: str) -> Node:
    return _parsed(f"CAST(NULL AS {name})", dialect).to.copy()


def _has_exists(value: Value) -> bool:
    return isinstance(value, Exists) or (
        isinstance(value, Call) and any(map(_has_exists, value.args))
    )


def _operand(node: Node) -> Node:
    return exp.Paren(this=node) if isinstance(node, _NEEDS_BRACKETS) else node


def _is(node: Node, what: Node) -> Node:
    return exp.Is(this=_operand(node), expression=what)


def _connected(connector: type[exp.And | exp.Or], parts: Sequence[Node], neutral: Node) -> Node:
    """Return the AND or the OR of the parts, without the parts that equal `neutral`."""

    def operand(part: Node) -> Node:
        is_other = isinstance(part, exp.Connector) and not isinstance(part, connector)
        return exp.Paren(this=part) if is_other else part

    kept = [part for part in parts if not (isinstance(part, exp.Boolean) and part == neutral)]
    if len(kept) < 2:
        return kept[0] if kept else neutral
    return reduce(lambda a, b: connector(this=a, expression=b), map(operand, kept))


def _union(parts: Sequence[Node], *, distinct: bool) -> Node:
    return reduce(lambda a, b: exp.Union(this=a, expression=b, distinct=distinct), parts)
