"""Compiles expressions to SQL. An error is NULL, so SQL's three-valued logic matches SPARQL's."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from rps.errors import InputError
from rps.evaluation import foreign, literals, strings
from rps.evaluation.arithmetic import arithmetic, integer
from rps.evaluation.comparisons import NO_TRUTH, compare, same_term, truth
from rps.evaluation.constants import constant
from rps.evaluation.shortcuts import SHORTCUTS, shortcut
from rps.evaluation.stage import Stage
from rps.evaluation.values import (
    ANY,
    BLANK_TAG,
    BLANKS,
    DATES,
    ERROR,
    FIELDS,
    IRI_TAG,
    LITERALS,
    NULLS,
    NUMBERS,
    STRING_TAG,
    STRINGS,
    Kind,
    Kinds,
    Value,
    boolean,
    both,
    case,
    either,
    fields_of,
    negated,
    of_kind,
)
from sparql import functions
from sparql.algebra import Call, Expression
from sparql.printer import print_expression
from sparql.terms import RDF, XSD, hidden, is_iri, is_literal, is_variable, literal

# Holds a new blank node for each solution, from which BNODE("x") derives its own label.
SOLUTION = hidden("solution")

_COMPARISONS = ("<", ">", "<=", ">=")
_KIND_TESTS = {"ISIRI": frozenset({Kind.IRI}), "ISBLANK": BLANKS, "ISLITERAL": LITERALS}
_KIND_TESTS |= {"ISNUMERIC": NUMBERS, "HASLANG": frozenset({Kind.LANG})}
_TIMES = DATES | {Kind.TEMPORAL}
_TESTS = {
    *("&&", "||", "!", "=", "!=", "IN", "NOT IN", "BOUND", "SAMETERM", "LANGMATCHES"),
    *(*_COMPARISONS, *_KIND_TESTS, *strings.SEARCHES),
}
_FOREIGN: dict[str, Kinds] = {
    **dict.fromkeys(["ABS", "CEIL", "FLOOR", "ROUND", "SECONDS"], NUMBERS),
    **dict.fromkeys(["YEAR", "MONTH", "DAY", "HOURS", "MINUTES"], frozenset({Kind.INTEGER})),
    **dict.fromkeys(["SUBSTR", "REPLACE", "STRBEFORE", "STRAFTER", "STRLANG", "TZ"], STRINGS),
    **dict.fromkeys(["MD5", "SHA1", "SHA256", "SHA384", "SHA512"], STRINGS),
    "TIMEZONE": frozenset({Kind.TEMPORAL}),
    "ADJUST": _TIMES,
    "REGEX": frozenset({Kind.BOOLEAN}),
    "IRI": frozenset({Kind.IRI}),
}


def condition(stage: Stage, expression: Expression) -> str:
    """Return a SQL test for the expression's effective boolean value, which is NULL on an error."""
    if isinstance(expression, Call) and (test := _test(stage, expression)):
        return test
    return truth(value(stage, expression))


def value(stage: Stage, expression: Expression) -> Value:
    """Compile an expression to a value, adding to the stage the columns that the value needs.

    Each EXISTS must have been replaced by a test of a column.
    """
    if isinstance(expression, str):
        if is_variable(expression):
            return stage.variable(expression)
        return constant(stage.work, expression)
    assert isinstance(expression, Call)
    name, args = expression.function, expression.args
    if test := _test(stage, expression):
        return boolean(stage.bind({"test": test})["test"])
    if _is_foreign(expression):
        return _foreign(stage, expression)
    if name == "IF":
        test = stage.bind({"test": condition(stage, args[0])})["test"]
        choices = [(test, value(stage, args[1])), (negated(test), value(stage, args[2]))]
        return chosen(stage, choices)
    values = [value(stage, arg) for arg in args]
    if name in ("*", "/"):
        return arithmetic(stage, name, *values)
    if name in ("+", "-"):
        return _additive(stage, name, values)
    if name == "COALESCE":
        return chosen(stage, [(operand.bound, operand) for operand in values])
    if name == "CONCAT":
        return strings.concatenated(stage, values)
    if name in ("LCASE", "UCASE"):
        return strings.recased(stage, name, *values)
    return _ON_TERMS[name](stage, *values)


def _test(stage: Stage, call: Call) -> str | None:
    """Return the SQL for a call with a boolean result, or None if the call has no such SQL."""
    name, args = call.function, call.args
    if name == "REGEX" and (pattern := strings.portable_regex(args[1:])):
        return strings.regex(value(stage, args[0]), *pattern)
    if name not in _TESTS:
        return None
    if name in ("&&", "||", "!"):
        tests = [condition(stage, arg) for arg in args]
        return negated(tests[0]) if name == "!" else (both if name == "&&" else either)(*tests)
    if name in ("IN", "NOT IN", "=", "!="):
        found = _among(stage, value(stage, args[0]), args[1:])
        return found if name in ("IN", "=") else negated(found)
    first, *others = [value(stage, arg) for arg in args]
    if name in _COMPARISONS:
        return compare(stage, name, first, *others)
    if name in _KIND_TESTS:
        return case([(first.bound, _has_kind(stage, first, _KIND_TESTS[name]))], NO_TRUTH)
    if name in strings.SEARCHES:
        return strings.search(name, first, *others)
    if name == "BOUND":
        return first.bound
    return (same_term if name == "SAMETERM" else strings.language_matches)(first, *others)


def _among(stage: Stage, operand: Value, args: Sequence[Expression]) -> str:
    """Return the SQL test that the operand equals any of the arguments.

    Constants that can be compared by id share one IN list, however many there are.
    """
    by_id = {Kind.IRI} if Kind.OTHER in operand.kinds else {Kind.IRI, *STRINGS}
    ids, tests = [], []
    for arg in args:
        other = value(stage, arg)
        if operand.id and other.kinds <= by_id and isinstance(arg, str) and not is_variable(arg):
            ids.append(other.id or "-1")
        else:
            tests.append(compare(stage, "=", operand, other))
    return either(*[f"{operand.id} IN ({', '.join(dict.fromkeys(ids))})"] * bool(ids), *tests)


def _has_kind(stage: Stage, operand: Value, kinds: Kinds) -> str:
    """Return the SQL test that the operand has one of the kinds, from its id alone if possible."""
    test, iris = operand.is_(kinds), stage.work.dictionary.iris
    if not operand.id or kinds < LITERALS or test in ("false", operand.bound):
        return test
    if not stage.work.dictionary.in_order(operand.kinds):
        return test
    if kinds in (BLANKS, LITERALS):
        return (
            f"({operand.id} < {iris.start})"
            if kinds == BLANKS
            else f"({operand.id} >= {iris.stop})"
        )
    return f"({operand.id} >= {iris.start} AND {operand.id} < {iris.stop})"


def _additive(stage: Stage, sign: str, values: list[Value]) -> Value:
    """Compile unary or binary `+` or `-`: on numbers and, as most stores allow, on time values."""
    if len(values) == 1:
        factor = constant(stage.work, literal(sign + "1", XSD + "integer"))
        number, text = arithmetic(stage, "*", factor, *values), f"{sign}?a0"
    else:
        # Oxigraph may swap the operands of `+`, and then cannot add a date to a duration.
        text = "?a0 - ?a1" if sign == "-" else "COALESCE(?a0 - -(?a1), ?a1 - -(?a0))"
        number = arithmetic(stage, sign, *values)
    if not all(operand.kinds & _TIMES for operand in values):
        return number
    times = [chosen(stage, [(operand.is_(_TIMES), operand)]) for operand in values]
    time = foreign.in_bulk(stage, text, times, _TIMES)
    return chosen(stage, [(number.bound, number), (time.bound, time)])


def chosen(stage: Stage, candidates: Sequence[tuple[str, Value]]) -> Value:
    """Return the value of the first (test, value) pair whose test holds, or else an error."""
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


def _is_foreign(call: Expression) -> bool:
    """Return whether the expression calls a function that is left to Oxigraph."""
    if not isinstance(call, Call):
        return False
    if call.function == "REGEX":
        return strings.portable_regex(call.args[1:]) is None
    return call.function in _FOREIGN or call.is_extension


def _foreign(stage: Stage, call: Call) -> Value:
    """Compile a call that Oxigraph evaluates.

    Nested calls of such functions go to Oxigraph as one expression. SQL computes their other
    operands.
    """
    args: list[Value] = []
    kinds = _FOREIGN.get(call.function, ANY)

    def outline(part: Expression) -> Expression:
        if isinstance(part, Call) and _is_foreign(part):
            if part.is_extension and not functions.is_known(part.function, len(part.args)):
                raise InputError(
                    f"the function {part.function} is not known here; `rps rewrite` keeps it, for a"
                    " store that has it"
                )
            return replace(part, args=tuple([outline(arg) for arg in part.args]))
        if isinstance(part, str) and (is_iri(part) or is_literal(part)):
            return part
        args.append(value(stage, part))
        return foreign.argument(len(args) - 1)

    if call.function in SHORTCUTS and len(call.args) == 1 and not _is_foreign(call.args[0]):
        given = value(stage, call.args[0])
        covered, quick = shortcut(stage, call.function, given)
        text = print_expression(replace(call, args=(foreign.argument(0),)))
        others = foreign.in_bulk(stage, text, [given], kinds, unless=covered)
        result = chosen(stage, [(covered, quick), (others.bound, others)])
    else:
        result = foreign.in_bulk(stage, print_expression(outline(call)), args, kinds)
    return _canonical(stage, result) if call.function == "IRI" else result


def _canonical(stage: Stage, iri: Value) -> Value:
    """Replace a computed IRI by its entity's least alias, if the query is canonical."""
    if not (iri.kinds and stage.work.alias_use.canonical and stage.work.dictionary.has_groups):
        return iri
    members = (
        "SELECT t.text, r.text AS least FROM spelling s JOIN lexicon t ON t.id = s.id "
        f"JOIN lexicon r ON r.id = s.rep WHERE t.kind = {Kind.IRI}"
    )
    join = f"LEFT JOIN ({members}) m ON m.text = {iri.text}"
    return replace(iri, text=stage.bind({"text": f"coalesce(m.least, {iri.text})"}, join)["text"])


def _simple(kind: Kind, text: str, valid: str) -> Value:
    """Return an IRI, a blank node or a plain string where `valid` holds, and an error elsewhere."""
    tag = {Kind.IRI: IRI_TAG, Kind.BLANK: BLANK_TAG, Kind.STRING: STRING_TAG}[kind]
    return ERROR if valid == "false" else of_kind(kind, text, tag, valid)


def _language(_: Stage, operand: Value) -> Value:
    tag = case([(operand.is_(Kind.LANG), f"substr({operand.tag}, 2)")], "''")
    return _simple(Kind.STRING, f"({tag})", operand.is_(LITERALS))


def _datatype(_: Stage, operand: Value) -> Value:
    tag = case([(operand.is_(Kind.LANG), f"'{RDF}langString'")], operand.tag)
    return _simple(Kind.IRI, f"({tag})", operand.is_(LITERALS))


def _length(_: Stage, operand: Value) -> Value:
    return (
        integer(f"length({operand.text})", operand.is_(STRINGS))
        if operand.kinds & STRINGS
        else ERROR
    )


def _typed(stage: Stage, text: Value, datatype: Value) -> Value:
    """Compile STRDT in SQL, since Oxigraph would change the lexical form."""
    valid = both(
        text.is_(Kind.STRING), datatype.is_(Kind.IRI), f"{datatype.text} <> '{RDF}langString'"
    )
    parts = {
        "text": case([(valid, text.text)], NULLS["text"]),
        "tag": case([(valid, datatype.text)], NULLS["tag"]),
    }
    columns = stage.bind(parts)
    distinct = (
        f"SELECT DISTINCT {columns['text']} AS text, {columns['tag']} AS tag FROM ({stage.keep()})"
    )
    join = (
        f"LEFT JOIN ({literals.classified(distinct)}) f ON f.text = {columns['text']} AND f.tag ="
        f" {columns['tag']}"
    )
    names = stage.bind({field: f"f.{field}" for field in fields_of(ANY)}, join)
    return replace(Value(**names), kinds=LITERALS)  # type: ignore[arg-type]


def _fresh(stage: Stage, kind: Kind, start: str) -> Value:
    """Return a new term for each row, whose text is `start` and then a random UUID."""
    text = stage.bind({"text": f"'{start}' || uuid()"})["text"]
    return _simple(kind, text, "true")


def _blank(stage: Stage, label: Value | None = None) -> Value:
    """Compile BNODE. Within one solution, equal labels give the same blank node."""
    if label is None:
        return _fresh(stage, Kind.BLANK, "u")
    solution = stage.variable(SOLUTION)
    prefix = solution.text if solution.kinds else _fresh(stage, Kind.BLANK, "u").text
    return _simple(Kind.BLANK, f"({prefix} || md5({label.text}))", label.is_(Kind.STRING))


def _random(stage: Stage) -> Value:
    real = stage.bind({"approx": "random()"})["approx"]
    return of_kind(Kind.DOUBLE, f"CAST({real} AS VARCHAR)", f"'{XSD}double'", approx=real)


_ON_TERMS: dict[str, Callable[..., Value]] = {
    "STR": lambda _, term: _simple(Kind.STRING, f"({term.text})", term.is_(ANY - BLANKS)),
    "ENCODE_FOR_URI": lambda _, term: _simple(
        Kind.STRING, f"url_encode({term.text})", term.is_(STRINGS)
    ),
    "LANG": _language,
    "DATATYPE": _datatype,
    "STRLEN": _length,
    "STRDT": _typed,
    "BNODE": _blank,
    "RAND": _random,
    "UUID": lambda stage: _fresh(stage, Kind.IRI, "urn:uuid:"),
    "STRUUID": lambda stage: _fresh(stage, Kind.STRING, ""),
    "NOW": lambda stage: constant(stage.work, literal(stage.work.now, XSD + "dateTime")),
}
