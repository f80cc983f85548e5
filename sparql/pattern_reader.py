"""The grammar of group graph patterns, translated as SPARQL 1.1 section 18.2.2 says."""

from abc import abstractmethod
from collections.abc import Mapping

from automata.regex import Seq, Symbol
from sparql.algebra import (
    BGP,
    UNIT,
    Expression,
    Extend,
    Graph,
    LeftJoin,
    Minus,
    Path,
    Pattern,
    Service,
    Values,
    conjunction,
    filtered,
    join,
    union,
)
from sparql.expression_reader import ExpressionReader
from sparql.lexer import Token
from sparql.paths import PropertyPath
from sparql.terms import Row, Term, Triple, is_blank
from sparql.triples import LITERAL_START, TERM_START, TriplePattern


class PatternReader(ExpressionReader):
    def __init__(self, text: str, source: str, base: str) -> None:
        super().__init__(text, source, base)
        self.labels: set[Term] = set()  # the blank node labels of the patterns read so far
        self.bindings: Mapping[Term, Term] = {}  # values that the caller gives to variables
        self.is_outermost = False  # the next group is the query's WHERE clause

    @abstractmethod
    def subquery(self) -> Pattern: ...

    def group(self) -> Pattern:
        return filtered(*self._group())

    def values(self) -> Values:
        """Read a VALUES block, from after its keyword."""
        single = self.at("variable")
        header = [self.variable()] if single else []
        if not single:
            self.expect("(", "a variable or '('")
            while not self.take(")"):
                header.append(self.variable())
        if len(set(header)) < len(header):
            raise self.error("VALUES names a variable twice; remove one")
        self.expect("{")
        rows: list[Row] = []
        while not self.take("}"):
            rows.append((self._cell(),) if single else self._row(len(header)))
        return Values(tuple(header), tuple(rows))

    def bound_here(self, whole: bool) -> list[Pattern]:
        """Return a one-row VALUES for each variable in this `{ }` group that the caller has preset.

        The preset values are in `self.bindings`, and come from outside the query's text. Variables
        are looked for from the current token to the end of the group. With `whole`, they are looked
        for in the whole query.
        """
        if not self.bindings:
            return []
        names, depth = set(), 1
        for token in self.tokens if whole else self.tokens[self.tokens.index(self.peek()) :]:
            names.update(["?" + token.text[1:]] * (token.kind == "variable"))
            if not (depth := depth + (token.key == "{") - (token.key == "}")):
                break
        own = sorted(names.intersection(self.bindings))
        return [Values((name,), ((self.bindings[name],),)) for name in own]

    def basic(self, written: list[TriplePattern], start: Token) -> BGP:
        """Build a BGP. Blank nodes become variables, and paths with `/` and `^` become triples.

        `written` has the triple patterns as parsed. An error is reported at the token `start`.
        """
        ends = [end for subject, _, object in written for end in (subject, object)]
        names = {end: self.hidden() for end in dict.fromkeys(filter(is_blank, ends))}
        for label in self.labels.intersection(names):
            raise self.error(f"{label} stands in two basic graph patterns; use a variable", start)
        self.labels.update(names)
        triples: list[Triple] = []
        paths: list[Path] = []

        def add(subject: Term, verb: Term | PropertyPath, object: Term) -> None:
            if isinstance(verb, str):
                triples.append((subject, verb, object))
            elif isinstance(verb, Symbol) and verb.value.excluded is None:
                first, second = (object, subject) if verb.value.backward else (subject, object)
                triples.append((first, verb.value.predicate, second))
            elif isinstance(verb, Seq):
                stops = [subject, *(self.hidden() for _ in verb.parts[1:]), object]
                for i, part in enumerate(verb.parts):
                    add(stops[i], part, stops[i + 1])
            else:
                paths.append(Path(subject, verb, object))

        for subject, verb, object in written:
            add(names.get(subject, subject), verb, names.get(object, object))
        return BGP(tuple(triples), tuple(paths))

    def _group(self) -> tuple[Pattern, list[Expression]]:
        """Read a group, and return its pattern and its own filters separately."""
        self.expect("{")
        with self.nested():
            found = (self.subquery(), []) if self.at("SELECT") else self._elements()
        self.expect("}")
        return found

    def _elements(self) -> tuple[Pattern, list[Expression]]:
        parts: list[Pattern] = self.bound_here(self.is_outermost)
        self.is_outermost = False
        filters: list[Expression] = []
        written: list[TriplePattern] = []
        while True:
            start = self.peek()
            while self.at(*TERM_START, "FILTER"):
                if self.take("FILTER"):
                    filters.append(self.constraint())
                    self.take(".")
                else:
                    written += self.triples()
            parts.append(self.basic(written, start) if written else UNIT)
            written = []
            if self.at("}"):
                return join(parts), filters
            if self.at("OPTIONAL", "MINUS", "BIND"):
                parts = [self._applied_to(join(parts))]
            else:
                parts.append(self._operand())
            self.take(".")

    def _applied_to(self, left: Pattern) -> Pattern:
        if self.take("OPTIONAL"):
            right, filters = self._group()
            return LeftJoin(left, right, conjunction(filters))
        if self.take("MINUS"):
            return Minus(left, self.group())
        line = self.line(self.next())
        self.expect("(")
        expression = self.expression()
        self.expect("AS", "AS")
        if (variable := self.variable()) in left.variables:
            raise self.error(f"{variable} is bound before its BIND; give it a new name")
        self.expect(")")
        return Extend(left, variable, expression, line)

    def _operand(self) -> Pattern:
        if self.take("VALUES"):
            return self.values()
        if self.take("GRAPH"):
            name = self._name()
            return Graph(self.group(), name)
        if self.take("SERVICE"):
            silent = self.take("SILENT")
            self.services += 1
            service = Service(self._name(), self.group(), silent)
            self.services -= 1
            return service
        if not self.at("{"):
            raise self.unexpected("a triple pattern, an operator or '}'")
        branches = [self.group()]
        while self.take("UNION"):
            branches.append(self.group())
        return union(branches)

    def _name(self) -> Term:
        return self.variable() if self.at("variable") else self.iri()

    def _row(self, width: int) -> Row:
        start, cells = self.expect("("), []
        while not self.take(")"):
            cells.append(self._cell())
        if len(cells) != width:
            raise self.error(
                f"VALUES has {width} variables, and this row {len(cells)} terms", start
            )
        return tuple(cells)

    def _cell(self) -> Term | None:
        if self.take("UNDEF"):
            return None
        if not self.at("iri", "prefixed", *LITERAL_START):
            raise self.unexpected("an IRI, a literal or UNDEF")
        return self.literal() if self.at(*LITERAL_START) else self.iri()
