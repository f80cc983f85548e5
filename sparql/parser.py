"""Finds the patterns of a query. Oxigraph checks the rest of the grammar and later evaluates it."""

import re
from dataclasses import replace

from sparql import oxigraph
from sparql.errors import SparqlError
from sparql.scope import Place, Select, Uses, kept_variables
from sparql.syntax import Pattern, Query, ServiceCall, Span
from sparql.terms import BASE, Term, is_blank, is_variable
from sparql.triples import LITERAL_START, TERM_START, TripleReader

MAX_QUERY_CHARACTERS = 2_000_000

_UPDATES = ("INSERT", "DELETE", "LOAD", "CLEAR", "DROP", "CREATE", "ADD", "MOVE", "COPY", "WITH")
_COUNTING = ("COUNT", "SUM", "AVG", "GROUP_CONCAT")
_READ_THE_TERM = ("BOUND", "STR", "LANG", "DATATYPE", "ISLITERAL", "COUNT", "SAMPLE", "GROUP_CONCAT", "SAMETERM")
_CHOOSING = ("MIN", "MAX", "IF", "COALESCE")
_PORTABLE_TEST = re.compile(  # tests that every store decides alike
    r"\( \?_ (?:[<>] (?:= )?|= )[+-]?[0-9]{1,9} \)"
    r"|(?:\( )?(?:STRSTARTS|STRENDS|CONTAINS) \( \?_ , \"[\w .,:-]*\" \)(?: \))?",
    re.ASCII,
)


def parse_query(text: str, source: str = "query", base: str = BASE) -> Query:
    """Parse a SPARQL 1.1 query, or raise SparqlError with the line.

    >>> parse_query("SELECT ?x { ?x <p> ?y }").patterns[0].kept
    ('?x',)
    """
    if len(text) > MAX_QUERY_CHARACTERS:
        raise SparqlError(f"{source}: the query has more than {MAX_QUERY_CHARACTERS:,} characters; split it")
    parser = _Parser(text, source, base)
    query = parser.read()
    if not query.bare:
        oxigraph.validate(query.edited(parser.disarmed), source, base)
    return query


class _Parser(TripleReader):
    def __init__(self, text: str, source: str, base: str) -> None:
        super().__init__(text, source, base)
        self.query = Query(text, source, base)
        self.disarmed: list[tuple[Span, str]] = []  # SERVICE as GRAPH, so that checking the text calls nobody
        self._uses: Uses = {}
        self._placed: list[tuple[Pattern, Place]] = []
        self._operators = 0

    def read(self) -> Query:
        query, top = self.query, Select(None)
        self.prologue()
        query.prefixes, query.base = self.prefixes, self.base
        if self.at(*_UPDATES):
            raise self.error("this is an update; a peer system is read-only and takes queries")
        if not self.at("SELECT", "ASK", "CONSTRUCT", "DESCRIBE"):
            raise self.unexpected("SELECT, ASK, CONSTRUCT or DESCRIBE")
        query.form = self.peek().key
        self._query(Place(top))
        if not self.at("end"):
            raise self.unexpected("the end of the query")
        for pattern, place in self._placed:
            pattern.kept = kept_variables(pattern, place, self._uses)
        query.variables, query.distinct = tuple(self._uses), top.distinct
        query.has_relative_iris = any(token.kind == "iri" and ":" not in token.text for token in self.tokens)
        query.projection = None if top.star else tuple(top.projected)
        query.bare = query.form in ("SELECT", "ASK") and len(self._placed) == 1 and not self._operators
        return query

    def _query(self, place: Place) -> None:
        first = self.next()
        if first.key == "SELECT":
            self._projection(place)
        elif first.key == "DESCRIBE":
            place.select.star = self.take("*")
            while self.at("variable", "iri", "prefixed"):
                place.select.projected.append(self._use(place) if self.at("variable") else self.iri())
            self.query.describe_clause = Span(first.start, self.last_end)
            self.query.has_where = self.at("WHERE", "{", "FROM")
        elif first.key == "CONSTRUCT" and self.at("{"):
            self._terms(place)
        elif first.key == "CONSTRUCT":
            place.select.star = True
        if self.at("FROM"):
            raise self.error("FROM is not taken: the dataset is the peers. Declare that source as a peer")
        if place.select.parent is None:
            self.query.where = self.peek().start
        if self.query.has_where:
            self.take("WHERE")
            start = self.peek().start
            self._group(place)
            self.query.body = Span(start, self.last_end)  # the outermost ends last
            if first.key == "CONSTRUCT" and place.select.star:
                template = self.text[start : self.last_end]
                self.query.repairs.append((Span(first.end, first.end), f" {template}"))
        self._modifiers(place)

    def _projection(self, place: Place) -> None:
        select = place.select
        select.distinct = self.take("DISTINCT")
        if not select.distinct:
            self.take("REDUCED")
        select.star = self.take("*")
        while not select.star and self.at("variable", "("):
            if self.at("variable"):
                select.projected.append(self._use(place))
            else:
                self._brackets(place)
                select.projected.append("?" + self.tokens[self.position - 2].text[1:])
                self.query.computed += select.projected[-1:] * (select.parent is None)
        if not (select.star or select.projected):
            raise self.unexpected("a variable or '*'")
        if len(set(select.projected)) < len(select.projected):
            raise self.error("a variable is selected twice; remove one")

    def _modifiers(self, place: Place) -> None:
        grouping = False
        while not self.at("}", "end"):
            self._operators += 1
            if self.at("GROUP", "HAVING", "ORDER"):
                grouping = self.next().key == "GROUP"
            elif self.take("VALUES"):
                self._values(place)
            elif grouping and self.at("variable"):
                self._use(place)
            else:
                self._operand(place, "")

    def _group(self, place: Place) -> None:
        self.expect("{")
        with self.nested():
            if self.at("SELECT"):
                self._operators += 1
                self._query(replace(place, select=Select(place.select), hidden=False))
            else:
                self._elements(place)
        self.expect("}")

    def _elements(self, place: Place) -> None:
        start = self.last_end
        own: list[Pattern] = []
        pattern: Pattern | None = None
        values: dict[Term, list[Term]] = {}
        filters: dict[Term, list[str]] = {}
        while not self.at("}"):
            if self.at(*TERM_START):
                if pattern is None:
                    own.append(pattern := self._new_pattern(place))
                self._extend(pattern, place)
                continue
            self._operators += 1
            if self.take("FILTER"):
                self._filter(place, filters)
            elif self.take("VALUES"):
                values.update(self._values(place))
                pattern = None
            else:
                self._operator(place, start)
                pattern = None
            self.take(".")
        for pattern in own:
            pattern.values = {name: values[name] for name in pattern.variables if name in values}
            pattern.filters = {name: filters[name] for name in pattern.variables if name in filters}

    def _new_pattern(self, place: Place) -> Pattern:
        pattern = Pattern([], in_exists=place.in_exists)
        self._placed.append((pattern, place))
        (self.query.graph_patterns if place.in_graph else self.query.patterns).append(pattern)
        return pattern

    def _extend(self, pattern: Pattern, place: Place) -> None:
        first = self.position
        pattern.triples += self.triples()
        pattern.spans.append(Span(self.tokens[first].start, self.last_end))
        for token in self.tokens[first : self.position]:
            if token.kind == "variable":
                self._uses.setdefault("?" + token.text[1:], []).append((place, pattern))

    def _operator(self, place: Place, group_start: int) -> None:
        if self.take("OPTIONAL"):
            self._group(place)
        elif self.take("MINUS"):
            self._group(replace(place, hidden=True))
        elif self.take("BIND"):
            self._brackets(place)
        elif self.at("GRAPH"):
            self._graph(place)
        elif self.at("SERVICE"):
            self._service(place, group_start)
        elif self.at("{"):
            union, branch = self.position, 0
            while not branch or self.take("UNION"):
                self._group(replace(place, branches=(*place.branches, (union, branch))))
                branch += 1
        else:
            raise self.unexpected("a triple pattern, an operator or '}'")

    def _graph(self, place: Place) -> None:
        self.query.uses_graph = True
        start, name = self.next().start, self._name(place)
        body, operators = self.peek().start, self._operators
        self._group(replace(place, in_graph=True))
        if is_variable(name) and self._operators > operators:
            self.query.graph_loops.append((Span(start, self.last_end), name, Span(body, self.last_end)))

    def _service(self, place: Place, group_start: int) -> None:
        first = self.position
        start = self.next().start
        silent = self.take("SILENT")
        endpoint = self._name(place)
        body = self.peek().start
        self._terms(place, constants=False)
        if place.in_graph:
            raise self.error("SERVICE under GRAPH is not taken; move it out of the GRAPH clause", self.tokens[first])
        call = ServiceCall(
            Span(start, self.last_end), endpoint, silent, Span(body, self.last_end), Span(group_start, start)
        )
        self.query.services.append(call)
        for token in self.tokens[first : self.position]:
            if token.key in ("SERVICE", "SILENT"):
                self.disarmed.append((Span(token.start, token.end), "GRAPH" if token.key == "SERVICE" else ""))

    def _name(self, place: Place) -> Term:
        return self._use(place) if self.at("variable") else self.iri()

    def _use(self, place: Place) -> Term:
        variable = self.variable()
        self._uses.setdefault(variable, []).append((place, None))
        return variable

    def _constant(self) -> Term:
        start = self.peek().start
        term = self.literal()
        self.query.constants.append((Span(start, self.last_end), term))
        return term

    def _terms(self, place: Place, constants: bool = True, opening: str = "{") -> list[Term]:
        """A bracketed stretch that matches no data here: a template, a VALUES block, the body of a SERVICE."""
        self.expect(opening)
        found = []
        with self.nested():
            while not self.take({"{": "}", "(": ")"}[opening]):
                if self.at("{", "("):
                    found += self._terms(place, constants, self.peek().key)
                elif self.at("variable", "iri", "prefixed"):
                    found.append(self._name(place))
                elif constants and self.at(*LITERAL_START):
                    found.append(self._constant())
                else:
                    found.append("_" + self.next().key)
        return found

    def _values(self, place: Place) -> dict[Term, list[Term]]:
        names = [self._use(place)] if self.at("variable") else self._terms(place, opening="(")
        cells = self._terms(place)
        columns = {name: cells[i :: len(names)] for i, name in enumerate(names)}
        return {name: terms for name, terms in columns.items() if not any(is_blank(t) or is_variable(t) for t in terms)}

    def _filter(self, place: Place, filters: dict[Term, list[str]]) -> None:
        first = self.position
        if not self.at("(", "NOT", "EXISTS"):
            self._operand(place, "")
        if self.at("NOT", "EXISTS"):
            self.take("NOT")
            self._operand(place, "")
        else:
            self._brackets(place)
        tokens = self.tokens[first : self.position]
        names = ["?" + token.text[1:] for token in tokens if token.kind == "variable"]
        test = " ".join("?_" if t.kind == "variable" else t.key if t.kind == "word" else t.text for t in tokens)
        if len(names) == 1 and _PORTABLE_TEST.fullmatch(test):
            filters.setdefault(names[0], []).append(test.replace("< =", "<=").replace("> =", ">="))

    def _brackets(self, place: Place) -> None:
        self._operators += 1
        name = self.tokens[self.position - 1]
        function = name.key
        self.expect("(")
        first = self.peek()
        if function in _COUNTING and (first.key != "DISTINCT" or self.peek(1).key == "*"):
            place.select.counts = True
        with self.nested():
            while not self.take(")"):
                if self.at("AS") and first.key in _CHOOSING:
                    self.query.choices.append(Span(first.start, self.last_end))
                self._operand(place, function)
        if function == "GROUP_CONCAT":
            self.query.concatenations.append(Span(name.start, self.last_end))

    def _operand(self, place: Place, function: str) -> None:
        """One token of an expression, or a bracketed part, noting how it uses terms."""
        before, token = self.tokens[self.position - 1].key, self.peek()
        if token.key == "(":
            self._brackets(place)
        elif self.take("EXISTS"):
            self._group(replace(place, hidden=True, in_exists=True))
        elif self.at("iri", "prefixed") and "&&" not in token.text:
            self.iri()
        elif self.at("variable", *LITERAL_START):
            term = self._use(place) if token.kind == "variable" else self.literal()
            span, after = Span(token.start, self.last_end), self.peek().key
            alone = before in ("(", ",", "DISTINCT") and after in (")", ",", ";", "AS")
            as_term = before == "AS" or (alone and (after == "AS" or function in _READ_THE_TERM))
            if is_variable(term) and not as_term:
                self.query.operands.append(span)
            elif as_term and not is_variable(term):
                self.query.constants.append((span, term))
        elif self.at("{", "}", ")", "SERVICE") or token.kind == "iri":
            raise self.unexpected("an expression (put spaces around '<' and '>')")
        elif self.next().key == "DATATYPE":
            self.query.datatype_calls.append(Span(token.start, token.end))
