"""Compiles expressions to SQL. An error is NULL, so SQL's three-valued logic matches SPARQL's."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from rps.base.blank_labels import RANDOM
from rps.errors import InputError
from rps.evaluation import casts, foreign, literals, regexes, strings
from rps.evaluation.arithmetic import arithmetic, integer
from rps.evaluation.comparisons import NO_TRUTH, compare, same_term, truth
from rps.evaluation.constants import constant
from rps.evaluation.stage import Stage, chosen
from rps.evaluation.values import (
    ANY,
    BLANK_TAG,
    BLANKS,
    ERROR,
    IRI_TAG,
    LITERALS,
    NULLS,
    NUMBERS,
    STRING_TAG,
    STRINGS,
    TIMES,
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
from sparql.surprises import compares_a_tag, is_tag
from sparql.terms import (
    RDF,
    XSD,
    blank_label,
    hidden,
    is_literal,
    is_variable,
    literal,
    split_literal,
)

# Holds a new blank node for each solution, from which BNODE("x") derives its own label.
SOLUTION = hidden("solution")

_COMPARISONS = ("<", ">", "<=", ">=")
_KIND_TESTS = {"ISIRI": frozenset({Kind.IRI}), "ISBLANK": BLANKS, "ISLITERAL": LITERALS}
_KIND_TESTS |= {"ISNUMERIC": NUMBERS, "HASLANG": frozenset({Kind.LANG})}
_TESTS = {
    *("&&", "||", "!", "=", "!=", "IN", "NOT IN", "BOUND", "SAMETERM", "LANGMATCHES", "REGEX"),
    *(*_COMPARISONS, *_KIND_TESTS, *strings.SEARCHES),
}
_FOREIGN: dict[str, Kinds] = {
    **dict.fromkeys(["ABS", "CEIL", "FLOOR", "ROUND", "SECONDS"], NUMBERS),
    **dict.fromkeys(["YEAR", "MONTH", "DAY", "HOURS", "MINUTES"], frozenset({Kind.INTEGER})),
    **dict.fromkeys(["SUBSTR", "STRBEFORE", "STRAFTER", "STRLANG", "TZ"], STRINGS),
    **dict.fromkeys(["MD5", "SHA1", "SHA256", "SHA384", "SHA512"], STRINGS),
    "TIMEZONE": frozenset({Kind.TEMPORAL}),
    "ADJUST": TIMES,
}


def condition(stage: Stage, expression: Expression) -> str:
    """Return a SQL test for the expression's effective boolean value, which is NULL on an error."""
    if isinstance(expression, Call) and (test := _test(stage, expression)):
        return test
    return truth(value(stage, expression))


def value(stage: Stage, expression: Expression) -> Value:
    """Compile a SPARQL expression to SQL for the term that it gives in each row of `stage`.

    Intermediate results are added to `stage` as columns. Each EXISTS must have been replaced by a
    test of a column.
    """
    if isinstance(expression, str):
        if is_variable(expression):
            return stage.variable(expression)
        return constant(stage.work, expression)
    assert isinstance(expression, Call)
    name, args = expression.function, expression.args
    if test := _test(stage, expression):
        return boolean(stage.bind({"test": test})["test"])
    if name == "IF":
        test = stage.bind({"test": condition(stage, args[0])})["test"]
        choices = [(test, value(stage, args[1])), (negated(test), value(stage, args[2]))]
        return chosen(stage, choices)
    values = [value(stage, arg) for arg in args]
    if expression.is_extension:
        return _extension(stage, name, values)
    if name in _FOREIGN:
        return foreign.called(stage, name, values, _FOREIGN[name])
    if name == "REPLACE":
        return regexes.replaced(stage, expression, values)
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
    """Compile a boolean operator or function, such as `<` or REGEX, to a SQL condition.

    Return None for a function that is not compiled this way.
    """
    name, args = call.function, call.args
    if name not in _TESTS:
        return None
    if name in ("&&", "||", "!"):
        tests = [condition(stage, arg) for arg in args]
        return negated(tests[0]) if name == "!" else (both if name == "&&" else either)(*tests)
    if compares_a_tag(call, is_tag):  # tags are held in lower case
        args = tuple(arg if is_tag(arg) else _in_lower_case(arg) for arg in args)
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
    if name == "REGEX":
        return regexes.matches(stage, call, [first, *others])
    if name == "BOUND":
        return first.bound
    return (same_term if name == "SAMETERM" else strings.language_matches)(first, *others)


def _in_lower_case(text: Expression) -> Expression:
    """Return a SPARQL expression that lower-cases `text` if it is a string, and else keeps it."""
    if isinstance(text, str) and is_literal(text):
        content, datatype, language = split_literal(text)
        return text if datatype else literal(content.lower(), language=language)
    return Call("COALESCE", (Call("LCASE", (text,)), text))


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
    """Return the SQL test that the operand is one of the `kinds` of term, such as an IRI.

    Where possible, the test is a range check on the term's id, which needs no dictionary lookup.
    """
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
    if not all(operand.kinds & TIMES for operand in values):
        return number
    times = [chosen(stage, [(operand.is_(TIMES), operand)]) for operand in values]
    time = foreign.on_oxigraph(stage, text, times, TIMES)
    return chosen(stage, [(number.bound, number), (time.bound, time)])


def _extension(stage: Stage, function: str, values: list[Value]) -> Value:
    """Compile a call of a function that is named by an IRI, such as the cast `xsd:integer(?x)`."""
    if not functions.is_known(function, len(values)):
        raise InputError(
            f"the function {function} is not known here; `rps rewrite` keeps it, for a store that"
            " has it"
        )
    if casts.is_cast(function):
        return casts.cast(stage, function, *values)
    return foreign.called(stage, function, values, ANY)


def _canonical(stage: Stage, iri: Value) -> Value:
    """Return SQL that replaces a computed IRI by its canonical form, if `--canonical` is set.

    Of all the IRIs that owl:sameAs links together, the canonical one is the one that sorts first.
    """
    if not (iri.kinds and stage.work.alias_use.canonical and stage.work.dictionary.has_groups):
        return iri
    members = (
        "SELECT t.text, r.text AS least FROM aliases s JOIN lexicon t ON t.id = s.id "
        f"JOIN lexicon r ON r.id = s.rep WHERE t.kind = {Kind.IRI}"
    )
    join = f"LEFT JOIN ({members}) m ON m.text = {iri.text}"
    return replace(iri, text=stage.bind({"text": f"coalesce(m.least, {iri.text})"}, join)["text"])


def _simple(kind: Kind, text: str, valid: str) -> Value:
    """Return the SQL value of an IRI, blank node or plain string (`kind`) with the given text.

    `text` and `valid` are SQL expressions. Where `valid` is false, the value is a SPARQL error.
    """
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
    """Compile STRDT(text, datatype) to SQL.

    It is not left to Oxigraph, which would change the literal's lexical form.
    """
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
    """Compile SQL that gives each row a new term: the prefix `start` plus a random UUID."""
    text = stage.bind({"text": f"'{start}' || uuid()"})["text"]
    return _simple(kind, text, "true")


def _blank(stage: Stage, label: Value | None = None) -> Value:
    """Compile BNODE. Within one solution, equal labels give the same blank node."""
    if label is None:
        return _fresh(stage, Kind.BLANK, blank_label(RANDOM))
    solution = stage.variable(SOLUTION)
    prefix = solution.text if solution.kinds else _blank(stage).text
    return _simple(Kind.BLANK, f"({prefix} || md5({label.text}))", label.is_(Kind.STRING))


def _random(stage: Stage) -> Value:
    real = stage.bind({"approx": "random()"})["approx"]
    return of_kind(Kind.DOUBLE, f"CAST({real} AS VARCHAR)", f"'{XSD}double'", approx=real)


_ON_TERMS: dict[str, Callable[..., Value]] = {
    "STR": lambda _, term: _simple(Kind.STRING, f"({term.text})", term.is_(ANY - BLANKS)),
    "ENCODE_FOR_URI": lambda _, term: _simple(
        Kind.STRING, f"url_encode({term.text})", term.is_(STRINGS)
    ),
    "IRI": lambda stage, text: _canonical(stage, casts.to_iri(stage, text)),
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
