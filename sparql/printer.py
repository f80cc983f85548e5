"""Prints the algebra as SPARQL 1.1. Parsing the text gives a tree with the same solutions."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count

from sparql.algebra import (
    BGP,
    Aggregation,
    Call,
    Distinct,
    Exists,
    Expression,
    Extend,
    Filter,
    Graph,
    Group,
    Join,
    LeftJoin,
    Minus,
    Pattern,
    Peeler,
    Project,
    Query,
    Service,
    Union,
    Values,
    conjuncts,
    modifiers,
)
from sparql.expression_reader import PRECEDENCE
from sparql.paths import show_path
from sparql.terms import (
    BASE,
    TYPE,
    XSD,
    Term,
    is_blank,
    is_hidden,
    is_iri,
    is_variable,
    literal,
    shorten,
    split_literal,
)
from sparql.trees import expressions, own_terms, subexpressions, walk

_PREFIX = re.compile(r"(?!(?:sql|bif)$)(?:[A-Za-z][A-Za-z0-9_]*)?")  # Virtuoso reserves those two
_NAMESPACE = re.compile(r"[a-z]+://[^/]+/.*(?<=[/#_])|urn:.+:")  # a whole IRI by itself
_BARE = {
    XSD + "integer": re.compile(r"-?[0-9]+"),
    XSD + "decimal": re.compile(r"-?[0-9]+\.[0-9]+"),
    XSD + "boolean": re.compile(r"true|false"),
}
_USUAL_CASE = "isIRI isBlank isLiteral isNumeric sameTerm langMatches"
_SPELLINGS = {name.upper(): name for name in _USUAL_CASE.split()}
_WIDTH = 100
_ATOMIC = max(PRECEDENCE.values()) + 1


def print_query(
    query: Query, spare_prefixes: Mapping[str, str] | None = None, comments: Sequence[str] = ()
) -> str:
    """Return a query as SPARQL text, with `comments` at the top.

    IRIs are shortened with the query's own prefixes, and with any of `spare_prefixes` that fit.
    """
    printer = Printer([query.pattern], query.prefixes, spare_prefixes or {}, query.template)
    body = printer.query(query)
    lines = [f"# {line}" for comment in comments for line in comment.splitlines()]
    if query.base != BASE and _resolves_iris(query.pattern):
        lines.append(f"BASE <{query.base}>")
    lines += [f"PREFIX {name}: <{namespace}>" for name, namespace in printer.declared.items()]
    return "\n".join([*lines, *body, ""])


class Printer:
    def __init__(
        self,
        roots: Sequence[Pattern],
        prefixes: Mapping[str, str],
        spare: Mapping[str, str],
        template: Iterable[Sequence[Term]] = (),
    ) -> None:
        self.declared = dict(prefixes)
        self._prefixes = prefixes
        self._spare = {
            name: namespace
            for name, namespace in spare.items()
            if name not in prefixes and _PREFIX.fullmatch(name) and _NAMESPACE.fullmatch(namespace)
        }
        nodes = [node for root in roots for node in _everything(root)]
        self._uses = Counter(t for node in nodes for t in {*own_terms(node)} if is_variable(t))
        self._uses.update(term for triple in template for term in triple)
        self._fresh = (f"?v{i}" for i in count(1) if f"?v{i}" not in self._uses)
        self._blanks = (f"_:b{i}" for i in count(1))
        self._names: dict[Term, str] = {}

    def query(self, query: Query) -> list[str]:
        opening: list[str] | None = None
        if query.form == "CONSTRUCT":
            labels = {t: next(self._blanks) for t in _template_blanks(query)}
            self._names.update(labels)
            opening = _block("CONSTRUCT {", [self._triple(*t) for t in query.template], "}")
        elif query.form != "SELECT":
            named = (*query.described, *query.pattern.variables)
            nothing = ["*"] * (query.form == "DESCRIBE")
            opening = [" ".join([query.form, *([*map(self.term, named)] or nothing)])]
        default, named = query.dataset or ((), ())
        dataset = [f"FROM {self.term(graph)}" for graph in default]
        dataset += [f"FROM NAMED {self.term(graph)}" for graph in named]
        return self._select(query.pattern, opening, dataset)

    def term(self, term: Term) -> str:
        if term in self._names:
            return self._names[term]
        if is_variable(term):
            return self._names.setdefault(term, next(self._fresh)) if is_hidden(term) else term
        value, datatype, _ = (None, None, None) if is_iri(term) else split_literal(term)
        if value and datatype in _BARE and _BARE[datatype].fullmatch(value):
            return value
        short = shorten(term, self._prefixes)
        if is_iri(short) and not is_iri(short := shorten(term, self._spare)):
            prefix = short.partition(":")[0]
            self.declared[prefix] = self._spare[prefix]
        return short

    def expression(self, expression: Expression, level: int = 0) -> str:
        if isinstance(expression, str):
            return self.term(expression)
        if isinstance(expression, Exists):
            opening = "NOT " * expression.negated + "EXISTS {"
            return "\n".join(_block(opening, self.group(expression.pattern), "}"))
        name, args = expression.function, expression.args
        if name in ("!", "+", "-") and len(args) == 1:
            operand = self.expression(args[0], _ATOMIC + 1)
            text, own = name + (f"({operand})" if name != "!" else operand), _ATOMIC
        elif name in ("IN", "NOT IN"):
            own = PRECEDENCE[name]
            text = f"{self.expression(args[0], own + 1)} {name} ({self._list(args[1:])})"
        elif name in PRECEDENCE:
            own = PRECEDENCE[name]  # a chain gets brackets: stores differ on how `a - b - c` groups
            text = f" {name} ".join([self.expression(arg, own + 1) for arg in args])
        else:
            name = self.term(name) if is_iri(name) else _SPELLINGS.get(name, name)
            return f"{name}({'DISTINCT ' * expression.distinct}{self._list(args)})"
        return f"({text})" if own < level else text

    def _list(self, args: Sequence[Expression]) -> str:
        return ", ".join([self.expression(arg) for arg in args])

    def _select(
        self, pattern: Pattern, opening: list[str] | None = None, dataset: Sequence[str] = ()
    ) -> list[str]:
        top = modifiers(pattern)
        header = top.project.header if top.project else top.rest.variables
        computed, having, group, values = _clauses(top.rest, header if opening is None else ())
        where = group.pattern if group else computed[0].pattern if computed else top.rest
        after = self._grouping(group, having) if group else []
        if group and any(each.star and each.distinct for each in group.aggregations):
            counted = next(a.operands for a in group.aggregations if a.star and a.distinct)
            where = Project(where, tuple(dict.fromkeys([*map(str, counted), *group.keys])))
        body = self.group(where)
        if opening is None:
            bound = {extend.variable: extend.expression for extend in computed}
            items = [self._item(name, bound, group) for name in header]
            word = (
                "DISTINCT " if isinstance(top.unique, Distinct) else "REDUCED " * bool(top.unique)
            )
            opening = [f"SELECT {word}{' '.join(items) or self._nothing(where)}"]
        if top.order:
            keys = [(self._inlined(key, group), down) for key, down in top.order.conditions]
            after.append(f"ORDER BY {' '.join(_ordered(*key) for key in keys)}")
        if top.slice:
            after += [f"LIMIT {top.slice.length}"] * (top.slice.length is not None)
            after += [f"OFFSET {top.slice.start}"] * bool(top.slice.start)
        after += self._values(values) if values else []
        *before, last = [*opening, *dataset]
        return [*before, f"{last} WHERE {{", *_indented(body), "}", *after]

    def _nothing(self, where: Pattern) -> str:
        """Return what follows SELECT when no variable is selected: `*`, or an unused variable."""
        shown = (self.term(name) for name in where.variables)
        return next(self._fresh) if any(map(is_variable, shown)) else "*"

    def _item(self, name: Term, bound: Mapping[Term, Expression], group: Group | None) -> str:
        aggregated = any(each.variable == name for each in group.aggregations) if group else False
        if name not in bound and not aggregated:
            return self.term(name)
        return f"({self._inlined(bound.get(name, name), group)} AS {self.term(name)})"

    def _inlined(self, expression: Expression, group: Group | None) -> str:
        """Return an expression's text, with `COUNT(...)` etc. in place of aggregates' variables."""
        usual = self._names
        texts = {a.variable: self._aggregate(a) for a in group.aggregations} if group else {}
        self._names = usual | texts
        text = self.expression(expression)
        usual.update({name: new for name, new in self._names.items() if name not in texts})
        self._names = usual
        return text

    def _aggregate(self, each: Aggregation) -> str:
        operand = "*" if each.star else self.expression(each.operands[0])
        separator = f"; SEPARATOR = {literal(each.separator)}" * (each.separator != " ")
        return f"{each.function}({'DISTINCT ' * each.distinct}{operand}{separator})"

    def _grouping(self, group: Group, having: Filter | None) -> list[str]:
        lines = [f"GROUP BY {' '.join(map(self.term, group.keys))}"] * bool(group.keys)
        return lines + ([f"HAVING ({self._inlined(having.condition, group)})"] if having else [])

    def group(self, pattern: Pattern) -> list[str]:
        """Return the lines that stand between the braces of a group."""
        if isinstance(pattern, Filter):
            inner = pattern.pattern
            lines = self.group(inner) if isinstance(inner, Filter) else self._elements(inner)
            return lines + self._filters(pattern.condition)
        return self._select(pattern) if _is_select(pattern) else self._elements(pattern)

    def _filters(self, condition: Expression | None) -> list[str]:
        lines = []
        for part in conjuncts(condition):
            text = self.expression(part)
            lines += (f"FILTER {text}" if isinstance(part, Exists) else f"FILTER ({text})").split(
                "\n"
            )
        return lines

    def _elements(self, pattern: Pattern) -> list[str]:
        """Return the pattern as SPARQL lines that can begin a `{ }` group.

        More patterns can be appended to the lines, and are then joined with this pattern.
        """
        match pattern:
            case BGP():
                return self._basic(pattern)
            case Join():
                first, *others = pattern.parts
                return self._elements(first) + [x for part in others for x in self._joined(part)]
            case LeftJoin():
                plain = pattern.condition is None and not isinstance(pattern.right, Filter)
                right = self.group(pattern.right) if plain else self._elements(pattern.right)
                optional = _block("OPTIONAL {", right + self._filters(pattern.condition), "}")
                return self._elements(pattern.pattern) + optional
            case Minus():
                left = self._elements(pattern.pattern)
                return left + _block("MINUS {", self.group(pattern.right), "}")
            case Extend():
                left = self._elements(pattern.pattern)
                bind = (
                    f"BIND ({self.expression(pattern.expression)} AS {self.term(pattern.variable)})"
                )
                return left + bind.split("\n")
        return self._joined(pattern)

    def _joined(self, pattern: Pattern) -> list[str]:
        """Return the pattern as SPARQL lines that can be appended to a group as a join operand.

        Braces are added where needed, so that an OPTIONAL or FILTER in the pattern does not apply
        to the group's earlier lines.
        """
        match pattern:
            case BGP():
                return self._basic(pattern)
            case Values():
                return self._values(pattern)
            case Union():
                blocks = [self.group(part) for part in pattern.parts]
                openings = ["{", *["UNION {"] * (len(blocks) - 1)]
                return [x for o, b in zip(openings, blocks, strict=True) for x in _block(o, b, "}")]
            case Graph():
                opening = f"GRAPH {self.term(pattern.name)} {{"
                return _block(opening, self.group(pattern.pattern), "}")
            case Service():
                opening = f"SERVICE {'SILENT ' * pattern.silent}{pattern.endpoint} {{"
                return _block(opening, self.group(pattern.body), "}")
        if _is_select(pattern):
            first, *middle, last = self._select(pattern)
            return [f"{{ {first}", *middle, f"{last} }}"]
        return _block("{", self.group(pattern), "}")

    def _basic(self, bgp: BGP) -> list[str]:
        verbs = {verb for _, verb, _ in bgp.triples}
        for name in bgp.variables:
            if is_hidden(name) and self._uses[name] == 1 and name not in verbs:
                self._names.setdefault(name, next(self._blanks))
        lines = [self._triple(*triple) for triple in bgp.triples]
        for subject, path, object in bgp.paths:
            lines.append(f"{self.term(subject)} {show_path(path, self.term)} {self.term(object)} .")
        return lines

    def _triple(self, subject: Term, predicate: Term, object: Term) -> str:
        verb = "a" if predicate == TYPE else self.term(predicate)
        return f"{self.term(subject)} {verb} {self.term(object)} ."

    def _values(self, values: Values) -> list[str]:
        if not values.header and not values.rows:
            return ["{ FILTER (1 = 0) }"]  # more stores accept this than an empty VALUES
        form = "{}" if len(values.header) == 1 else "({})"
        rows = [
            form.format(" ".join([self.term(term) if term else "UNDEF" for term in row]))
            for row in values.rows
        ]
        header = form.format(" ".join(map(self.term, values.header)))
        return _block(f"VALUES {header} {{", list(_filled(rows)), "}")


def _clauses(
    pattern: Pattern, header: Sequence[Term]
) -> tuple[list[Extend], Filter | None, Group | None, Values | None]:
    """Split a pattern into its SELECT expressions, HAVING, GROUP BY and final VALUES."""
    top, computed, unused = Peeler(pattern), list[Extend](), list(header)
    while isinstance(top.rest, Extend) and top.rest.variable in unused:
        unused = unused[: unused.index(top.rest.variable)]
        computed.insert(0, top.rest)
        top.take(Extend)
    values = None
    if isinstance(top.rest, Join) and len(top.rest.parts) == 2:
        first, second = top.rest.parts
        if isinstance(second, Values):
            top, values = Peeler(first), second
    having, group = top.take(Filter), top.take(Group)
    return (computed, having, group, values) if group else (computed, None, None, None)


def _is_select(pattern: Pattern) -> bool:
    return isinstance(pattern, Group) or modifiers(pattern).rest is not pattern


def _everything(root: Pattern) -> Iterator[Pattern]:
    for node in walk(root):
        if isinstance(node, Service):
            yield from _everything(node.body)
        else:
            yield node


def _resolves_iris(root: Pattern) -> bool:
    own = (expression for node in _everything(root) for expression in expressions(node))
    return any(isinstance(p, Call) and p.function == "IRI" for e in own for p in subexpressions(e))


def _template_blanks(query: Query) -> list[Term]:
    terms = dict.fromkeys(term for triple in query.template for term in triple)
    return [term for term in terms if is_blank(term)]


def _ordered(key: str, descending: bool) -> str:
    if descending:
        return f"DESC({key})"
    return key if re.fullmatch(r"\?\w+", key) else f"ASC({key})"


def _filled(words: Iterable[str]) -> Iterator[str]:
    line = ""
    for word in words:
        if line and len(line) + len(word) >= _WIDTH:
            yield line
            line = ""
        line += f" {word}" if line else word
    if line:
        yield line


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _block(opening: str, body: list[str], closing: str) -> list[str]:
    if len(body) < 2 and len("".join(body)) < _WIDTH:
        return [" ".join([opening, *(line.removesuffix(" .") for line in body), closing])]
    return [opening, *_indented(body), closing]
