"""Translates SPARQL expressions into SQL over the rows of one SELECT, or raises Unsupported."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import product

from rps.sources.databases.database import Kind
from rps.sources.virtual.branches import Binding, Case, always, guarded, is_bound
from rps.sources.virtual.comparisons import compared
from rps.sources.virtual.literals import NUMBER, family_of, typed
from rps.sources.virtual.sql import (
    FALSE,
    TRUE,
    Call,
    Const,
    Op,
    Unsupported,
    Value,
    all_of,
    any_of,
    negated,
)
from rps.sources.virtual.terms import Frame, Sort, SqlTerm, constant, same_term, text_of
from rps.sources.virtual.texts import as_text, concat, same_text
from sparql import algebra
from sparql.algebra import Expression, Pattern
from sparql.datatypes import BOOLEAN, LANG_STRING, STRING
from sparql.terms import Term, is_variable, literal

ONE_OF = "ONE OF"  # an internal function: a variable has one of the terms of a VALUES list

_STRING = Frame(Sort.LITERAL)
_SEARCHES = {"CONTAINS": Op.CONTAINS, "STRSTARTS": Op.STARTS_WITH, "STRENDS": Op.ENDS_WITH}
_PLAIN_REGEX = re.compile(r"(\^?)([^\\|.?*+(){}\[\]^$]*)(\$?)")
_TURNED = {">": "<", ">=": "<="}
_KINDS: dict[str, Callable[[Frame], bool]] = {
    "ISIRI": lambda frame: frame.is_iri,
    "ISBLANK": lambda frame: frame.sort is Sort.BLANK,
    "ISLITERAL": lambda frame: frame.sort is Sort.LITERAL,
}
_TESTS = (
    *("&&", "||", "!", "=", "!=", "<", "<=", "IN", "NOT IN", "BOUND", "SAMETERM"),
    *("REGEX", "LANGMATCHES", *_TURNED, *_KINDS, *_SEARCHES),
)


class Expressions:
    """A translator of SPARQL expressions into SQL, over the rows of one SELECT.

    `bindings` says how each variable's term is built from a row. `exists` returns the SQL condition
    that a pattern has a match.
    """

    def __init__(
        self, bindings: Mapping[Term, Binding], exists: Callable[[Pattern], Value]
    ) -> None:
        self._bindings, self._exists = bindings, exists

    def has_outcome(self, expression: Expression, outcome: bool = True) -> Value:
        """Return the condition that the expression's effective boolean value is `outcome`.

        Where the expression is an error, the condition holds for neither outcome.
        """
        match expression:
            case algebra.Exists(pattern, is_negated):
                return _if(self._exists(pattern), outcome != is_negated)
            case algebra.Call("!", (operand,)):
                return self.has_outcome(operand, not outcome)
            case algebra.Call("&&" | "||" as operator, args):
                connect = all_of if (operator == "&&") == outcome else any_of
                return connect([self.has_outcome(arg, outcome) for arg in args])
            case algebra.Call("!=" | "NOT IN" as operator, args):
                positive = algebra.Call("=" if operator == "!=" else "IN", args)
                return self.has_outcome(positive, not outcome)
            case algebra.Call("IN", (operand, *choices)):
                equalities = tuple(algebra.Call("=", (operand, one)) for one in choices)
                return self.has_outcome(algebra.Call("||", equalities), outcome)
            case algebra.Call("BOUND", (name,)):
                return _if(is_bound(self.value(name)), outcome)
            case algebra.Call(function, (name, *listed)) if function == ONE_OF and outcome:
                terms = dict.fromkeys(constant(str(term)) for term in listed)
                return any_of(all_of([g, _is_among(own, terms)]) for g, own in self.value(name))
            case algebra.Call(function, args) if function in _TESTS:
                cases = self._combinations(args)
                return any_of([all_of([g, _test(function, own, outcome)]) for g, own in cases])
        cases = self._combinations((expression,))
        return any_of([all_of([guard, _truth(term, outcome)]) for guard, (term,) in cases])

    def value(self, expression: Expression) -> Binding:
        """Translate a SPARQL expression into SQL that builds its result from a row.

        The result is a `Binding`: a list of (SQL condition, term) alternatives. In a row where the
        expression is an error, no condition holds, as for an unbound variable.
        """
        if isinstance(expression, str):
            if is_variable(expression):
                return self._bindings.get(expression, ())
            return always(constant(expression))
        if isinstance(expression, algebra.Exists) or expression.function in _TESTS:
            truths = (constant(literal(text, BOOLEAN)) for text in ("true", "false"))
            return self._by_outcome(expression, *map(always, truths))
        if expression.function == "IF":
            return self._by_outcome(expression.args[0], *map(self.value, expression.args[1:]))
        if expression.function == "COALESCE":
            first: Binding = ()
            for arg in expression.args:
                first += guarded(self.value(arg), negated(is_bound(first)))
            return first
        if expression.function not in ("STR", "LANG", "DATATYPE", "CONCAT"):
            raise Unsupported(f"the function {expression.function}")
        cases = self._combinations(expression.args)
        results = ((guard, _applied(expression.function, terms)) for guard, terms in cases)
        return tuple(Case(guard, term) for guard, term in results if term)

    def _by_outcome(self, test: Expression, if_true: Binding, if_false: Binding) -> Binding:
        true, false = (self.has_outcome(test, outcome) for outcome in (True, False))
        return guarded(if_true, true) + guarded(if_false, false)

    def _combinations(self, args: tuple[Expression, ...]) -> Iterator[tuple[Value, list[SqlTerm]]]:
        """Yield (SQL condition, terms) for each combination of cases of the arguments `args`.

        An argument may have several cases: `IF(c, a, b)` is `a` in some rows and `b` in others.
        Each result picks one term for each argument, and its condition selects the rows where that
        choice applies.
        """
        for cases in product(*map(self.value, args)):
            if (guard := all_of(case.guard for case in cases)) != FALSE:
                yield guard, [case.term for case in cases]


def _is_among(term: SqlTerm, constants: Collection[SqlTerm]) -> Value:
    if term in constants:
        return TRUE
    if term.frame.sort is Sort.IRI and not term.values:
        return FALSE
    return any_of(same_term(term, other) for other in constants)


def _if(condition: Value, outcome: bool) -> Value:
    return condition if outcome else negated(condition)


def _test(function: str, terms: list[SqlTerm], outcome: bool) -> Value:
    """Translate a boolean SPARQL function call, such as REGEX, to a condition in SQL.

    The condition holds for the rows on which `function`, applied to `terms`, returns `outcome`.
    """
    if function in _KINDS:
        return _if(TRUE if _KINDS[function](terms[0].frame) else FALSE, outcome)
    if function == "SAMETERM":
        return _if(same_term(*terms), outcome)
    if function in ("=", "<", "<="):
        return compared(function, terms[0], terms[1], outcome)
    if function in _TURNED:
        return compared(_TURNED[function], terms[1], terms[0], outcome)
    if not all(map(_is_text, terms)):
        return FALSE
    text, sought, *flags = terms
    if function in _SEARCHES:
        if sought.frame not in (_STRING, text.frame):
            return FALSE
        return _if(_search(_SEARCHES[function], text.pieces[0], sought.pieces[0]), outcome)
    pattern = sought.pieces[0]
    if flags or sought.frame != _STRING or not isinstance(pattern, Const):
        raise Unsupported(f"{function} with flags, or with a pattern from the data")
    match = _matches_regex if function == "REGEX" else _matches_language
    return _if(match(text, pattern.text or ""), outcome)


def _is_text(term: SqlTerm) -> bool:
    """Return whether a term is a string, with or without a language."""
    name = term.frame.datatype
    if name and family_of(term.frame) != NUMBER and not re.search("(?i)date|time|boolean", name):
        raise Unsupported(f"a test of text on the datatype {name}")
    return term.frame.sort is Sort.LITERAL and not name


def _search(op: Op, text: Value, sought: Value) -> Value:
    return Call(op, (as_text(text), as_text(sought)))


def _matches_regex(term: SqlTerm, pattern: str) -> Value:
    """Return the condition for REGEX, if the pattern is plain text with optional `^` and `$`.

    Any other pattern raises Unsupported, since no database has XPath's syntax.
    """
    if not (found := _PLAIN_REGEX.fullmatch(pattern)):
        raise Unsupported("a regular expression that is more than plain text")
    at_start, sought, at_end = found.groups()
    if at_start and at_end:
        return same_text(term.pieces[0], Const(sought))
    op = Op.STARTS_WITH if at_start else Op.ENDS_WITH if at_end else Op.CONTAINS
    return _search(op, term.pieces[0], Const(sought))


def _matches_language(term: SqlTerm, wanted: str) -> Value:
    tag = term.pieces[0]
    if not isinstance(tag, Const) or term.frame != _STRING:
        raise Unsupported("LANGMATCHES on a column")
    own = (tag.text or "").lower()
    is_match = bool(own) if wanted == "*" else f"{own}-".startswith(f"{wanted.lower()}-")
    return TRUE if is_match else FALSE


def _truth(term: SqlTerm, outcome: bool) -> Value:
    """Return the condition that a term's effective boolean value is the outcome."""
    if term.frame.sort is not Sort.LITERAL:
        return FALSE
    if not term.frame.datatype:
        return _if(same_text(term.pieces[0], Const("")), not outcome)
    if (own := typed(term)) and own.value.kind is Kind.BOOLEAN:
        return same_text(own.value, Const("true" if outcome else "false"))
    raise Unsupported("the effective boolean value of this literal")


def _applied(function: str, terms: list[SqlTerm]) -> SqlTerm | None:
    """Return the result of STR, LANG, DATATYPE or CONCAT, or None for an error."""
    if function == "CONCAT":
        if not all(map(_is_text, terms)):
            return None
        frames = {term.frame for term in terms}
        frame = frames.pop() if len(frames) == 1 else _STRING
        return SqlTerm(frame, (concat(term.pieces[0] for term in terms),))
    ((frame, _),) = terms
    if function == "STR":
        return None if frame.sort is Sort.BLANK else SqlTerm(_STRING, (text_of(terms[0]),))
    if frame.sort is not Sort.LITERAL:
        return None
    if function == "LANG":
        return constant(literal(frame.language or ""))
    return constant(f"<{frame.datatype or (LANG_STRING if frame.language else STRING)}>")
