"""The grammar of expressions (SPARQL 1.1 section 19.8, rules 110 to 128)."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from sparql.algebra import Aggregation, Call, Exists, Expression, Pattern
from sparql.terms import Term, split_literal
from sparql.triples import LITERAL_START, TripleReader

AGGREGATES = ("COUNT", "SUM", "MIN", "MAX", "AVG", "SAMPLE", "GROUP_CONCAT")
PRECEDENCE = {
    "||": 1,
    "&&": 2,
    **dict.fromkeys(("=", "!=", "<", ">", "<=", ">=", "IN", "NOT IN"), 3),
    **dict.fromkeys("+-", 4),
    **dict.fromkeys("*/", 5),
}
_COMPARISON = PRECEDENCE["="]
_BY_ARITY = {
    (0, 0): "RAND NOW UUID STRUUID",
    (0, 1): "BNODE",
    (0, None): "CONCAT COALESCE",
    (1, 1): "STR LANG DATATYPE BOUND IRI URI ABS CEIL FLOOR ROUND STRLEN UCASE LCASE YEAR MONTH "
    "DAY HOURS MINUTES SECONDS TIMEZONE TZ MD5 SHA1 SHA256 SHA384 SHA512 ENCODE_FOR_URI ISIRI "
    "ISURI ISBLANK ISLITERAL ISNUMERIC",
    (2, 2): "LANGMATCHES CONTAINS STRSTARTS STRENDS STRBEFORE STRAFTER STRLANG STRDT SAMETERM",
    (2, 3): "REGEX SUBSTR",
    (3, 3): "IF",
    (3, 4): "REPLACE",
}
_ARITIES = {name: arity for arity, names in _BY_ARITY.items() for name in names.split()}
_ARITIES |= {"ADJUST": (2, 2), "HASLANG": (1, 1)}  # beyond SPARQL 1.1
_SYNONYMS = {"URI": "IRI", "ISURI": "ISIRI"}


class ExpressionReader(TripleReader, ABC):
    _aggregations: list[Aggregation] | None = None  # None where no aggregate may stand
    services = 0  # the depth of SERVICE clauses, whose stores may have another regex dialect

    @abstractmethod
    def group(self) -> Pattern: ...

    @contextmanager
    def collecting(self, aggregations: list[Aggregation] | None) -> Iterator[None]:
        """Collect the aggregates parsed during the `with` block in the list `aggregations`.

        In the parsed expression, a variable replaces each aggregate, such as `COUNT(?x)`. If
        `aggregations` is None, an aggregate is an error.
        """
        outer, self._aggregations = self._aggregations, aggregations
        yield
        self._aggregations = outer

    def expression(self, level: int = 1) -> Expression:
        left, compared = self._unary(), False
        while PRECEDENCE.get(operator := self._operator(), 0) >= level:
            own = PRECEDENCE[operator]
            if own == _COMPARISON and compared:
                raise self.error("comparisons do not chain; join them with &&")
            compared = own == _COMPARISON
            if self.at("number"):  # its sign is the operator
                self.drop_sign()
            else:
                self.position += len(operator.split())
            if operator in ("IN", "NOT IN"):
                left = Call(operator, (left, *self._arguments()))
                continue
            args = [left, self.expression(own + 1)]
            while own < _COMPARISON and self.take(operator):
                args.append(self.expression(own + 1))
            left = Call(operator, tuple(args))
        return left

    def at_constraint(self) -> bool:
        named = self.at(*_ARITIES, *AGGREGATES, "EXISTS", "NOT")
        return named or self.at("(") or (self.at("iri", "prefixed") and self.peek(1).key == "(")

    def constraint(self) -> Expression:
        """Parse a constraint, as after FILTER: a parenthesised expression or a function call."""
        if not self.at_constraint() and self.peek().kind != "word":
            raise self.unexpected("an expression in brackets, or a function call")
        return self._primary()

    def _operator(self) -> str:
        token = self.peek()
        if token.kind == "number":
            return token.text[0]
        if token.kind == "iri":
            raise self.unexpected("an operator (put spaces around '<' and '>')")
        return "NOT IN" if token.key == "NOT" and self.peek(1).key == "IN" else token.key

    def _unary(self) -> Expression:
        if not self.at("!", "+", "-"):
            return self._primary()
        with self.nested():
            return Call(self.next().key, (self._unary(),))

    def _primary(self) -> Expression:
        if self.take("("):
            with self.nested():
                inner = self.expression()
            self.expect(")")
            return inner
        if self.at("variable"):
            return self.variable()
        if self.at(*LITERAL_START):
            return self.literal()
        if self.at("iri", "prefixed"):
            name = self.iri()
            distinct = self.at("(") and self.peek(1).key == "DISTINCT"
            return Call(name, self._arguments(distinct), distinct) if self.at("(") else name
        if self.at("NOT", "EXISTS"):
            negated = self.take("NOT")
            self.expect("EXISTS", "EXISTS")
            with self.collecting(None):
                return Exists(self.group(), negated)
        return self._aggregate() if self.at(*AGGREGATES) else self._built_in()

    def _built_in(self) -> Expression:
        token = self.peek()
        if token.kind == "word" and token.key not in _ARITIES and self.peek(1).key == "(":
            near = get_close_matches(token.key, [*_ARITIES, *AGGREGATES], 1)
            advice = f"did you mean {near[0]}?" if near else "name an extension function by its IRI"
            raise self.error(f"SPARQL has no function {token.text}; {advice}")
        if token.key not in _ARITIES:
            raise self.unexpected("an expression")
        self.next()
        if token.key == "BOUND" and self.peek(1).kind != "variable":
            raise self.error("BOUND takes a variable", token)
        args, (least, most) = self._arguments(), _ARITIES[token.key]
        if len(args) < least or (most is not None and len(args) > most):
            wanted = least if least == most else f"{least} or {most}"
            raise self.error(
                f"the arguments of {token.key} number {wanted}, not {len(args)}", token
            )
        call = Call(_SYNONYMS.get(token.key, token.key), args)
        if call.function in ("REGEX", "REPLACE") and not self.services:
            from sparql.xpath.checking import regex_problem

            if problem := regex_problem(call):
                raise self.error(problem, token)
        return call

    def _arguments(self, distinct: bool = False) -> tuple[Expression, ...]:
        self.expect("(")
        self.position += distinct
        args: list[Expression] = []
        with self.nested():
            while (not args and not self.at(")")) or self.take(","):
                args.append(self.expression())
        self.expect(")", "',' or ')'")
        return tuple(args)

    def _aggregate(self) -> Term:
        found, function = self._aggregations, self.peek().key
        if found is None:
            raise self.error(
                f"{function} belongs in SELECT, HAVING or ORDER BY, in no other aggregate"
            )
        self.next()
        self.expect("(")
        distinct = self.take("DISTINCT")
        star = function == "COUNT" and self.take("*")
        with self.nested(), self.collecting(None):
            operands = () if star else (self.expression(),)
        separator = " "
        if function == "GROUP_CONCAT" and self.take(";"):
            self.expect("SEPARATOR", "SEPARATOR")
            self.expect("=")
            if not self.at("string"):
                raise self.unexpected("a string")
            separator = split_literal(self.literal())[0]
        self.expect(")")
        found.append(Aggregation(self.hidden(), function, operands, distinct, star, separator))
        return found[-1].variable
