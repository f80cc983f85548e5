"""Parses the text of a SPARQL 1.1 query to its algebra (sections 18.2.4 and 18.2.5)."""

import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

from sparql.algebra import (
    UNIT,
    Aggregation,
    Call,
    Dataset,
    Distinct,
    Exists,
    Expression,
    Extend,
    Group,
    OrderBy,
    OrderCondition,
    Pattern,
    Project,
    Query,
    Reduced,
    Service,
    Slice,
    filtered,
    join,
)
from sparql.errors import SparqlError
from sparql.lexer import Token
from sparql.pattern_reader import PatternReader
from sparql.terms import BASE, Term, Triple, is_hidden, is_variable
from sparql.trees import expressions, map_leaves, operands, subexpressions

MAX_QUERY_CHARACTERS = 2_000_000
MAX_HEIGHT = 1000  # of the tree: each OPTIONAL, MINUS, BIND and `+` works on all before it

_UPDATES = ("INSERT", "DELETE", "LOAD", "CLEAR", "DROP", "CREATE", "ADD", "MOVE", "COPY", "WITH")
_FRAMES_A_LEVEL = 12
_MOST_ROWS = 1 << 61


def parse_query(
    text: str,
    source: str = "query",
    base: str = BASE,
    namespaces: Callable[[str], Collection[str]] = lambda _: (),
    bindings: Mapping[Term, Term] | None = None,
) -> Query:
    """Parse a query, or raise SparqlError with the line.

    `namespaces` returns the possible namespaces of an undeclared prefix. `bindings` fixes the
    values of variables throughout the query.

    >>> parse_query("SELECT ?x { ?x <a:p> 'y' }").pattern.pattern.triples
    (('?x', '<a:p>', '"y"'),)
    """
    if len(text) > MAX_QUERY_CHARACTERS:
        limit = f"{MAX_QUERY_CHARACTERS:,} characters"
        raise SparqlError(f"{source}: the query has more than {limit}; split it")
    parser = _Parser(text, source, base)
    parser.namespaces, parser.bindings = namespaces, bindings or {}
    return _parsed(parser, lambda parser: [parser.query()])[0]


def parse_constructs(
    text: str, source: str, base: str, prefixes: Mapping[str, str] | None = None
) -> tuple[list[Query], dict[str, str]]:
    """Parse CONSTRUCT queries that follow each other, and return them with their prefixes.

    An INSERT is read as a CONSTRUCT. The `source` of each query ends with its line number.
    """
    parser = _Parser(text, source, base)
    parser.prefixes.update(prefixes or {})
    return _parsed(parser, _Parser.constructs), parser.prefixes


def _parsed(parser: "_Parser", read: Callable[["_Parser"], list[Query]]) -> list[Query]:
    if len(parser.tokens) > 100:  # every pass recurses on the tree
        sys.setrecursionlimit(max(sys.getrecursionlimit(), _FRAMES_A_LEVEL * MAX_HEIGHT))
    try:
        queries = read(parser)
        if len(parser.tokens) < MAX_HEIGHT or all(
            _height(q.pattern) <= MAX_HEIGHT for q in queries
        ):
            return queries
    except RecursionError:
        pass
    cause = f"more than {MAX_HEIGHT:,} operators work on one another"
    raise SparqlError(f"{parser.source}: {cause}; split it")


@dataclass
class _Select:
    """The SELECT clause of a query or subquery, with the aggregates that the query uses."""

    start: Token
    unique: type[Distinct | Reduced] | None = None
    items: dict[Term, Expression | None] | None = field(default_factory=dict)  # None for `*`
    aggregations: list[Aggregation] = field(default_factory=list)


class _Parser(PatternReader):
    def query(self) -> Query:
        self.prologue()
        if self.at(*_UPDATES):
            raise self.error("this is an update; a peer system is read-only and takes queries")
        if not self.at("SELECT", "ASK", "CONSTRUCT", "DESCRIBE"):
            raise self.unexpected("SELECT, ASK, CONSTRUCT or DESCRIBE")
        query = self._query()
        if not self.at("end"):
            raise self.unexpected("the end of the query")
        return query

    def constructs(self) -> list[Query]:
        queries = []
        self.prologue()
        while not self.at("end"):
            place, self.labels = f"{self.source}:{self.line(self.peek())}", set()
            if not self.at("CONSTRUCT", *_UPDATES):
                raise self.unexpected("CONSTRUCT { ... } WHERE { ... }")
            query = self._query() if self.at("CONSTRUCT") else self._insert()
            queries.append(replace(query, source=place))
            self.take(";")
            self.prologue()
        return queries

    def _insert(self) -> Query:
        """Read an INSERT as a CONSTRUCT. Triples for a named graph go to the default graph."""
        graph = self.iri() if self.take("WITH") else None
        select = _Select(self.peek())
        if not self.take("INSERT"):
            raise self.error("data is only ever added to; write CONSTRUCT, or INSERT alone")
        is_data = self.take("DATA")
        template = self._template(graphs=True)
        dataset = self._dataset("USING")
        if graph and not dataset:
            dataset = Dataset((graph,))
        where = UNIT if is_data else self.expect("WHERE", "WHERE") and self.group()
        select.items = dict.fromkeys(t for triple in template for t in triple if is_variable(t))
        return Query("CONSTRUCT", self._modified(where, select), template, (), dataset, self.base)

    def _query(self) -> Query:
        form = self.peek().key
        select = self._select() if form == "SELECT" else _Select(self.next())
        described = self._described(select) if form == "DESCRIBE" else ()
        short = form == "CONSTRUCT" and not self.at("{")
        template = self._template() if form == "CONSTRUCT" and not short else ()
        dataset = self._dataset()
        if short:
            start = self.expect("WHERE", "a template or WHERE")
            bound = self.bound_here(whole=True)
            template = self._template()
            where: Pattern = join([*bound, self.basic(list(template), start)])
        else:
            absent = not self.take("WHERE") and form == "DESCRIBE" and not self.at("{")
            self.is_outermost = True
            where = join(self.bound_here(whole=True)) if absent else self.group()
        if template:
            select.items = dict.fromkeys(t for triple in template for t in triple if is_variable(t))
        pattern = self._modified(where, select)
        return Query(
            form, pattern, template, described, dataset, self.base, self.prefixes, self.source
        )

    def subquery(self) -> Pattern:
        select = self._select()
        self.take("WHERE")
        return self._modified(self.group(), select)

    def _select(self) -> _Select:
        select = _Select(self.next())
        if self.at("DISTINCT", "REDUCED"):
            select.unique = Distinct if self.next().key == "DISTINCT" else Reduced
        if self.take("*"):
            return replace(select, items=None)
        items: dict[Term, Expression | None] = {}
        while not items or self.at("variable", "("):
            if self.at("variable"):
                items.setdefault(self.variable(), None)
                continue
            self.expect("(", "a variable or '*'")
            with self.collecting(select.aggregations):
                expression = self.expression()
            self.expect("AS", "AS")
            if (variable := self.variable()) in items:
                raise self.error(f"{variable} is selected twice; give one of them another name")
            items[variable] = expression
            self.expect(")")
        return replace(select, items=items)

    def _described(self, select: _Select) -> tuple[Term, ...]:
        if self.take("*"):
            select.items = None
            return ()
        terms: list[Term] = []
        while not terms or self.at("variable", "iri", "prefixed"):
            terms.append(self.variable() if self.at("variable") else self.iri())
        select.items = dict.fromkeys(filter(is_variable, terms))
        return tuple(term for term in terms if not is_variable(term))

    def _template(self, *, graphs: bool = False) -> tuple[Triple, ...]:
        start = self.expect("{")
        triples = []
        for subject, verb, object in self.triples():
            if not isinstance(verb, str):
                raise self.error(
                    "a template holds no property path; write one triple a step", start
                )
            triples.append((subject, verb, object))
        while graphs and self.take("GRAPH"):
            self._name()
            triples += self._template()
            self.take(".")
            triples += [(s, p, o) for s, p, o in self.triples() if isinstance(p, str)]
        self.expect("}", "a triple or '}'")
        return tuple(triples)

    def _dataset(self, keyword: str = "FROM") -> Dataset | None:
        default: list[Term] = []
        named: list[Term] = []
        while self.take(keyword):
            (named if self.take("NAMED") else default).append(self.iri())
        return Dataset(tuple(default), tuple(named)) if default or named else None

    def _modified(self, where: Pattern, select: _Select) -> Pattern:
        pattern, keys = self._keys(where)
        with self.collecting(select.aggregations):
            having: list[Expression] = []
            if self.take("HAVING"):
                while not having or self.at_constraint():
                    having.append(self.constraint())
            order = self._order()
        start, length = self._range()
        values = self.values() if self.take("VALUES") else UNIT
        if keys or select.aggregations:
            grouping = _Grouping(self, select, keys, {*pattern.variables} - {*values.variables})
            having = [grouping.sampled(condition) for condition in having]
            order = [OrderCondition(grouping.sampled(key), down) for key, down in order]
            pattern = grouping.group(pattern)
        pattern = join([filtered(pattern, having), values])
        for variable, expression in (select.items or {}).items():
            if expression is not None and variable in pattern.variables:
                raise self.error(f"{variable} is bound already; give it a new name", select.start)
            if expression is not None:
                pattern = Extend(pattern, variable, expression, self.line(select.start))
        header = self.visible(pattern) if select.items is None else tuple(select.items)
        pattern = Project(OrderBy(pattern, tuple(order)) if order else pattern, header)
        pattern = select.unique(pattern) if select.unique else pattern
        return Slice(pattern, start, length) if start or length is not None else pattern

    def visible(self, pattern: Pattern) -> tuple[Term, ...]:
        """Return the variables that `*` stands for, in the order of the text."""
        names = (name for name in pattern.variables if not is_hidden(name))
        return tuple(sorted(names, key=self.seen.__getitem__))

    def _keys(self, pattern: Pattern) -> tuple[Pattern, tuple[Term, ...]]:
        if not self.take("GROUP"):
            return pattern, ()
        self.expect("BY", "BY")
        keys: list[Term] = []
        while not keys or self.at("variable") or self.at_constraint():
            name = None
            if self.take("("):
                key = self.expression()
                name = self.variable() if self.take("AS") else None
                self.expect(")")
            else:
                key = self.variable() if self.at("variable") else self.constraint()
            if isinstance(key, str) and is_variable(key) and name in (None, key):
                keys.append(key)
                continue
            if name in pattern.variables:
                raise self.error(f"{name} is bound already; give the key a new name")
            keys.append(name or self.hidden())
            pattern = Extend(pattern, keys[-1], key)
        return pattern, tuple(dict.fromkeys(keys))

    def _order(self) -> list[OrderCondition]:
        if not self.take("ORDER"):
            return []
        self.expect("BY", "BY")
        order: list[OrderCondition] = []
        while not order or self.at("variable", "ASC", "DESC") or self.at_constraint():
            direction = self.next().key if self.at("ASC", "DESC") else None
            if direction and not self.at("("):
                raise self.unexpected("'('")
            key = self.variable() if self.at("variable") else self.constraint()
            order.append(OrderCondition(key, direction == "DESC"))
        return order

    def _range(self) -> tuple[int, int | None]:
        given: dict[str, int] = {}
        while self.at("LIMIT", "OFFSET") and self.peek().key not in given:
            word = self.next().key
            if not (self.at("number") and self.peek().text.isdigit()):
                raise self.unexpected("a whole number")
            given[word] = min(int(self.next().text.lstrip("0")[:20] or 0), _MOST_ROWS)
        return given.get("OFFSET", 0), given.get("LIMIT")


@dataclass
class _Grouping:
    """The translation of GROUP BY and aggregates (section 18.2.4.1)."""

    parser: _Parser
    select: _Select
    keys: tuple[Term, ...]
    below: set[Term]  # the variables that the grouping puts out of scope

    def sampled(self, expression: Expression) -> Expression:
        """Replace each ungrouped variable of a HAVING or ORDER BY expression by its SAMPLE."""

        def leaf(part: Term | Exists) -> Expression:
            kept = part in self.keys or part in (self.select.items or ())
            if kept or not isinstance(part, str) or part not in self.below:
                return part
            self.select.aggregations.append(Aggregation(self.parser.hidden(), "SAMPLE", (part,)))
            return self.select.aggregations[-1].variable

        return map_leaves(expression, leaf)

    def group(self, pattern: Pattern) -> Group:
        self._check_projection()
        aggregations = [
            replace(each, operands=self.parser.visible(pattern))
            if each.star and each.distinct
            else each
            for each in self.select.aggregations
        ]
        return Group(pattern, self.keys, tuple(aggregations))

    def _check_projection(self) -> None:
        select, known = self.select, set(self.keys)
        if select.items is None and select.start.key == "SELECT":
            raise self.parser.error("SELECT * cannot be grouped; name the variables", select.start)
        for variable, expression in (select.items or {}).items():
            for part in subexpressions(variable if expression is None else expression):
                loose = isinstance(part, str) and is_variable(part) and not is_hidden(part)
                if loose and part not in known and select.start.key == "SELECT":
                    advice = f"add it to GROUP BY, or select SAMPLE({part})"
                    cause = f"{part} is neither grouped nor aggregated; {advice}"
                    raise self.parser.error(cause, select.start)
            known.add(variable)


def _height(root: Pattern) -> int:
    level: list[Pattern | Expression] = [root]
    height = 0
    while level:
        height += 1
        level = [child for node in level for child in _below(node)]
    return height


def _below(node: Pattern | Expression) -> list[Pattern | Expression]:
    if isinstance(node, Service):
        return [node.body]
    if isinstance(node, Pattern):
        return [*operands(node), *expressions(node)]
    if isinstance(node, Call):
        return list(node.args)
    return [node.pattern] if isinstance(node, Exists) else []
