"""Every function and operator of SPARQL 1.1 section 17, against elementpath or else Jena.

Neither shares code with Oxigraph or DuckDB. Where a reference itself departs from the standard, the
arguments leave that case out, and `test_values.py` has the value that the standard gives.
"""

import json
import os
import random
import re
from decimal import Decimal, localcontext
from itertools import product
from struct import pack, unpack
from urllib.parse import urlencode

import elementpath
import pytest
from elementpath.xpath31 import XPath31Parser

import rps
from sparql.datatypes import INTEGERS as INTEGER_TYPES
from sparql.terms import XSD, literal, split_literal
from tests import arguments as given
from tests.arguments import (
    ANY,
    BOOLEANS,
    DOUBLES,
    INTEGERS,
    IRIS,
    LOCAL,
    LONG,
    MOMENTS_AS_TEXT,
    NUMBERS,
    NUMERALS,
    SMALL,
    TAGGED,
    TEXTS,
    ZONED,
)
from tests.servers import fetch

CASES = 12 * int(os.environ.get("RPS_EXAMPLES", 10))  # for each function
MOMENTS, STRINGS = [*ZONED, *LOCAL], [*TEXTS[:6], *TAGGED]
MODEST = [*SMALL, *given.SHORT_DECIMALS]
CASTABLE = [*NUMERALS, *NUMBERS, *LONG, *BOOLEANS, *ZONED[:1]]
TESTED = [*given.TRUTHS, *IRIS, *ZONED[:1], None]
LISTED = [*SMALL[:2], *given.DECIMALS[:1], *IRIS[:1], None]

ARITHMETIC = {"+": "+", "-": "-", "*": "*", "/": "div"}
COMPARISONS = {"=": "eq", "!=": "ne", "<": "lt", ">": "gt", "<=": "le", ">=": "ge"}
ROUNDINGS = {"ABS": "abs", "ROUND": "round", "CEIL": "ceiling", "FLOOR": "floor"}
ON_A_TEXT = {"STRLEN": "string-length", "UCASE": "upper-case", "LCASE": "lower-case"}
ON_A_TEXT |= {"ENCODE_FOR_URI": "encode-for-uri"}
ON_TWO_TEXTS = {"STRSTARTS": "starts-with", "STRENDS": "ends-with", "CONTAINS": "contains"}
ON_TWO_TEXTS |= {"STRBEFORE": "substring-before", "STRAFTER": "substring-after", "CONCAT": "concat"}
PARTS = ("year", "month", "day", "hours", "minutes", "seconds", "timezone")


def casts(names, terms):
    return [(f"xsd:{name}(?a)", f"xs:{name}($a)", terms) for name in names.split()]


# An expression in SPARQL, the same in XPath, and the choices for each argument.
IN_XPATH = [
    *(
        (f"?a {sign} ?b", f"$a {word} $b", *choices)
        for sign, word in ARITHMETIC.items()
        for choices in (
            (MODEST, MODEST),
            (INTEGERS, SMALL),
            ([term for term in NUMBERS if term not in given.FLOATS], DOUBLES),
        )
    ),
    *((f"?a {sign} ?b", f"$a {sign} $b", given.FLOATS, MODEST) for sign in "+-*"),
    *((f"{sign}?a", f"{sign}$a", [*INTEGERS, *given.DECIMALS, *DOUBLES]) for sign in "+-"),
    *(
        (f"?a {sign} ?b", f"$a {word} $b", terms, terms)
        for sign, word in COMPARISONS.items()
        for terms in (NUMBERS, LONG, TEXTS, BOOLEANS, ZONED, LOCAL)
    ),
    # Adding 0 drops the sign of a zero, which elementpath does not keep.
    *((f"{name}(?a) + 0", f"{word}($a) + 0", NUMBERS) for name, word in ROUNDINGS.items()),
    *((f"{name}(?a)", f"{word}($a)", LONG) for name, word in ROUNDINGS.items()),
    *((f"{name}(?a)", f"{word}($a)", TEXTS) for name, word in ON_A_TEXT.items()),
    *((f"{f}(?a, ?b)", f"{word}($a, $b)", TEXTS, TEXTS[:6]) for f, word in ON_TWO_TEXTS.items()),
    ("SUBSTR(?a, ?b)", "substring($a, $b)", TEXTS, SMALL),
    ("SUBSTR(?a, ?b, ?c)", "substring($a, $b, $c)", TEXTS, SMALL, SMALL),
    *((f"{part.upper()}(?a)", f"{part}-from-dateTime($a)", MOMENTS) for part in PARTS),
    *casts(" ".join(INTEGER_TYPES) + " decimal float double boolean", CASTABLE),
    *casts("string", [term for term in CASTABLE if not re.search("[0-9][eE]", term)]),
    *casts("dateTime date time gYear duration string", [*MOMENTS_AS_TEXT, *MOMENTS, *given.DATES]),
    *casts("dateTimeStamp", [*MOMENTS_AS_TEXT, *ZONED]),
    *casts("token normalizedString language", TEXTS),
]

ON_ANY_TERM = "isIRI isBlank isLiteral isNumeric STR LANG DATATYPE STRLEN UCASE ABS YEAR MD5"
WITHOUT_ARGUMENTS = (
    "RAND() >= 0 && RAND() < 1; NOW() = NOW(); DATATYPE(NOW()); STRLEN(STR(UUID()));"
    " STRLEN(STRUUID()); BNODE() = BNODE()"
)
# An expression, and the choices for each argument. None leaves the argument unbound.
IN_JENA = [
    *((f"{name}(?a)", ANY) for name in ON_ANY_TERM.split()),
    ("!?a", TESTED),
    *((f"?a {sign} ?b", TESTED, TESTED) for sign in ("&&", "||")),
    *((f"?a {sign} ?b", ANY, ANY) for sign in ("=", "!=", "*")),
    ("?a < ?b", ANY, given.WELL_TYPED),
    ("sameTerm(?a, ?b)", ANY, ANY),
    ("BOUND(?a)", TESTED),
    ("IF(?a, ?b, ?c)", [*given.TRUTHS, None], [*TAGGED, None], [*BOOLEANS, None]),
    ("COALESCE(?a + 1, ?b)", ANY, [*TAGGED, None]),
    *((f"?a {word} (?b, ?c)", LISTED, LISTED, LISTED) for word in ("IN", "NOT IN")),
    ("IRI(?a)", [*IRIS, *given.plain("urn:a|b|../c#d||urn:a b"), *TAGGED[:1], *BOOLEANS]),
    ("isBlank(BNODE(?a))", ANY),
    ("STRDT(?a, ?b)", [*NUMERALS[:5], *TAGGED[:2], *IRIS], ["<urn:t>", f"<{XSD}int>", '"urn:t"']),
    ("STRLANG(?a, ?b)", [*STRINGS, *IRIS], [*given.plain("en|de-ch|"), *TAGGED[:1]]),
    ("langMatches(?a, ?b)", given.TAGS, [*given.TAGS, '"*"']),
    *((f"{name}(?a, ?b)", STRINGS, STRINGS) for name in ON_TWO_TEXTS),
    *((f"{name}(?a)", STRINGS) for name in ON_A_TEXT),
    *((text, STRINGS) for text in ("SUBSTR(?a, 2)", "REPLACE(?a, 'a', 'c')", "REGEX(?a, 'b')")),
    *((f"{name}(?a)", TEXTS) for name in ("MD5", "SHA1", "SHA256", "SHA384", "SHA512")),
    ("TZ(?a)", [term for term in MOMENTS if "+00:00" not in term]),
    *((f"xsd:{name}(?a)", [*IRIS, *TAGGED[:1]]) for name in ("string", "integer")),
    *((text, [None]) for text in WITHOUT_ARGUMENTS.split("; ")),
]


@pytest.fixture(scope="module")
def system():
    with rps.System([]) as opened:
        yield opened


def drawn(expression, choices):
    every = list(product(*choices))
    return random.Random(expression).sample(every, min(CASES, len(every)))


def over(expression, rows):
    """A query for the expression's value on each row, in their order."""
    names = " ".join(f"?{name}" for name in "abcd"[: len(rows[0])])
    table = " ".join(f"({i} {' '.join(t or 'UNDEF' for t in row)})" for i, row in enumerate(rows))
    return (
        f"BASE <http://example.org/x/y> PREFIX xsd: <{XSD}> SELECT ?i ?v"
        f" {{ VALUES (?i {names}) {{ {table} }} BIND (({expression}) AS ?v) }} ORDER BY ?i"
    )


def values_in(reply):
    cells = (row.get("v") for row in json.loads(reply)["results"]["bindings"])
    return [
        cell
        and comparable(cell["value"], cell.get("datatype") or cell.get("xml:lang") or cell["type"])
        for cell in cells
    ]


def comparable(text, kind):
    """The value of a lexical form. A decimal is cut to 15 digits after the point."""
    name = kind.removeprefix(XSD)
    try:
        if name in ("float", "double"):
            real = float(text)
            return name, repr(unpack("f", pack("f", real))[0] if name == "float" else real)
        if name in ("decimal", *INTEGER_TYPES):
            with localcontext(prec=400):
                return "exact", round(Decimal(text), 15)
    except (ValueError, ArithmeticError):
        return name, text
    if name == "boolean":
        return name, {"1": "true", "0": "false"}.get(text, text)
    is_string = name in ("literal", "string", "token", "normalizedString", "language")
    return "string" if is_string else name, text


def by_elementpath(expression, row):
    def constant(term):
        text, datatype, _ = split_literal(term)
        return f"xs:{(datatype or 'string').removeprefix(XSD)}($text)", text

    def evaluate(text, /, **variables):
        return elementpath.select(
            None, text, item=0, parser=XPath31Parser, variables=variables, xsd_version="1.1"
        )

    variables = {
        name: evaluate(text, text=value)
        for name, (text, value) in zip("abcd", map(constant, row), strict=False)
    }
    try:
        with localcontext(prec=400):
            value = evaluate(expression, **variables)
    except (elementpath.ElementPathError, ArithmeticError, ValueError):
        return None
    if value == []:
        return None
    kinds = {bool: "boolean", int: "integer", Decimal: "decimal", float: "double", str: "string"}
    kind = kinds.get(type(value)) or type(value).name
    return comparable(str(value).lower() if kind == "boolean" else str(value), kind)


def differences(rows, ours, theirs):
    return [case for case in zip(rows, ours, theirs, strict=True) if case[1] != case[2]]


@pytest.mark.parametrize("case", IN_XPATH, ids=lambda case: case[0])
def test_as_in_xpath(system, case):
    expression, in_xpath, *choices = case
    rows = drawn(expression, choices)
    ours = values_in(system.query(over(expression, rows)).write("json"))
    assert any(ours)
    assert not differences(rows, ours, [by_elementpath(in_xpath, row) for row in rows])


@pytest.mark.slow
@pytest.mark.xdist_group("jena")
@pytest.mark.parametrize("case", IN_JENA, ids=lambda case: case[0])
def test_as_in_jena(system, jena, case):
    expression, *choices = case
    query = over(expression, rows := drawn(expression, choices))
    accept = {"Accept": "application/sparql-results+json"}
    status, _, reply = fetch(jena.url, urlencode({"query": query}).encode(), accept)
    assert status == 200, reply
    assert not differences(rows, values_in(system.query(query).write("json")), values_in(reply))


@pytest.mark.parametrize("function", ["REGEX", "REPLACE"])
def test_random_regular_expressions_as_in_xpath(system, function):
    """Each pattern is tried as a variable and as a constant, which another engine may run."""
    rng, matched = random.Random(function), 0
    for _ in range(CASES // 40):
        cases = [regex_case(rng, function) for _ in range(20)]
        texts = [literal(given.subject(rng)) for _ in range(12)]
        rows = [(text, *case) for case in cases for text in texts]
        names = ", ".join(f"?{name}" for name in "abcd"[: len(rows[0])])
        in_xpath = f"{'matches' if function == 'REGEX' else 'replace'}({names.replace('?', '$')})"
        theirs = [by_elementpath(in_xpath, row) for row in rows]
        as_variables = values_in(system.query(over(f"{function}({names})", rows)).write("json"))
        queries = (
            over(f"{function}(?a, {', '.join(case)})", [(t,) for t in texts]) for case in cases
        )
        as_constants = [
            v for query in queries for v in values_in(system.query(query).write("json"))
        ]
        assert not differences(rows, as_variables, theirs)
        assert not differences(rows, as_constants, theirs)
        unmatched = ({("boolean", "false"), ("string", split_literal(row[0])[0])} for row in rows)
        matched += sum(value not in own for value, own in zip(theirs, unmatched, strict=True))
    assert matched > CASES / 2


def regex_case(rng, function):
    """The arguments after the text. For REPLACE, the pattern does not match the empty string."""
    pattern = literal(given.regular_expression(rng))
    flags = literal(rng.choice(["", "", "s", "i", "" if pattern.endswith('$"') else "m"]))
    if function == "REGEX":
        return pattern, flags
    if by_elementpath("matches('', $a, $b)", (pattern, flags)) != ("boolean", "false"):
        return regex_case(rng, function)
    return pattern, literal(rng.choice(["", "-", "$1_", "[$1]x", "$1$1T", "\\$"])), flags
