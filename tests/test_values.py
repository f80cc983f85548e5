"""Values that the standards fix, where the references of `test_functions.py` fall short."""

import pytest

import rps
from sparql.terms import XSD, literal
from sparql.xpath import strings
from tests.support import rows, write

PREFIXES = f"PREFIX : <http://example.org/> PREFIX xsd: <{XSD}> "

# An expression, and after `=>` its value as a constant, or nothing for an error.
VALUES = r"""
REPLACE("Ann Lee", "(\\w+) (\\w+)", "$1_$2") => "Ann_Lee"
REPLACE("31/01", "(\\d+)/(\\d+)", "$2-$1T00") => "01-31T00"
REPLACE("ab", "(a)", "$10$2\\$\\\\") => "a0$\\b"
REPLACE("abcdefghijk", "(a)(b)(c)(d)(e)(f)(g)(h)(i)(j)", "$10$11$0") => "ja1abcdefghijk"
REPLACE("abcd", "(ab)|(a)", "[1=$1][2=$2]") => "[1=ab][2=]cd"
REPLACE("a.b"@en, ".", "$1\\", "q") => "a$1\\b"@en
REPLACE("a\\$", "\\\\", "/") => "a/$"
REPLACE("007", "^0*", "") => "7"
REPLACE("a  ", "\\s*$", "") => "a"
REPLACE("abc", "^(.*)$", "<$1>") => "<abc>"
REPLACE("a\nb\n", "^b$", "c", "m") => "a\nc\n"
REPLACE("abc", CONCAT("x", "*"), "-") =>
REPLACE("abc", "b", CONCAT("$", "x")) =>
REGEX("letter", "([a-z])\\1") => true
REGEX("Mum", "([md])[aeiou]\\1", "i") => true
REGEX("b", "^(a)?b\\1$") => true
REGEX("aa1", "^(a)\\11$") => true
REGEX("e", "[a-z-[aeiou]]") => false
REGEX("I", "[A-Z-[IO]]", "i") || REGEX("i", "[A-Z-[IO]]", "i") => false
REGEX("a", "\\p{Lu}", "i") => false
REGEX("a\n", "a$") || REGEX("a\rb", "a.b") || REGEX("\u00a0", "\\s") => false
REGEX("a\n", "\\n$", "m") || REGEX("a\n", "\\n^", "m") => false
REGEX("_", "\\w") => false
REGEX("+é٣", "^\\w+$") && REGEX("٣", "\\d") => true
REGEX("hello world", "hello\\ sworld", "x") && REGEX("a b", "a [ ] b", "x") => true
REGEX("a#b", "a#b$", "x") && !REGEX("a", "a#b", "x") => true
REGEX("a&b", "^[a&&b]+$") && REGEX("α", "\\p{IsGreek}") && REGEX("\u0378", "\\p{Cn}") => true
REGEX("a", "a{2000}") || REGEX("a", "\\w{900}") => false
REGEX("A/b c", "(?i)^a\\/\\x62\\b") && REGEX("α]", "\\p{Greek}]") => true
REGEX("a", CONCAT("(", "")) =>
REGEX(<http://example.org/>, "e") =>
SUBSTR("12345", 1.5, 2.6) => "234"
SUBSTR("12345", -42, xsd:double("INF")) => "12345"
SUBSTR("12345", xsd:double("-INF"), xsd:double("INF")) => ""
STR(CEIL(-0.5e0)) => "-0"
xsd:string(1e6) => "1.0E6"
xsd:string(-1.25e-7) => "-1.25E-7"
xsd:string(xsd:float("0.1")) => "0.1"
xsd:decimal(0.1e0) => 0.1
xsd:int(" 012 ") => "12"^^xsd:int
xsd:anyURI(" a:b ") => "a:b"^^xsd:anyURI
COALESCE(xsd:integer("1_000"), xsd:integer("١٢"), xsd:double("\u00a01"), xsd:decimal("1 2")) =>
!"x"^^xsd:integer && !0.0 && !(0 < xsd:double("NaN")) => true
xsd:double("NaN") / 0 => "NaN"^^xsd:double
CONTAINS("ENGLAND", LANG("a"@en)) => false
200000000000000000000 / 4 => "50000000000000000000"^^xsd:decimal
123456789012345678901 / 10 => 12345678901234567890.1
100000000000000000000000.5 - 100000000000000000000000 => 0.5
200000000000000000000 / 0 =>
"a" + "b" =>
IF(<http://example.org/>, 1, 2) =>
"""
INVALID = r"""
REGEX(?x, "(a") => '(' is not closed
REGEX(?x, "a)") => closes no group
REGEX(?x, "[a") => '[' is not closed
REGEX(?x, "[]") => class is empty
REGEX(?x, "[z-a]") => range from 'z'
REGEX(?x, "[[:alpha:]]") => within a class
REGEX(?x, "[a-z-[b]c]") => must end its class
REGEX(?x, "*a") => repeats nothing
REGEX(?x, "a++") => repeats nothing
REGEX(?x, "a{2,1}") => is no count
REGEX(?x, "(a{9999}){9999}") => counts are too large
REGEX(?x, "a(?=b)") => XPath has no '(?='
REGEX(?x, "\\1(a)") => names no group
REGEX(?x, "\\y") => no escape \y
REGEX(?x, "a\\") => ends in a backslash
REGEX(?x, "\\p{Nope}") => no Unicode category
REGEX(?x, "a", "g") => no flag 'g'
REPLACE(?x, "a*", "-") => matches the empty string
REPLACE(?x, "(a)", "${1}") => stray '$'
REPLACE(?x, "a", "\\n") => stray '\'
"""


def cases(text):
    return [[part.strip() for part in line.split(" =>")] for line in text.strip().splitlines()]


@pytest.fixture(scope="module")
def system():
    with rps.System([]) as opened:
        yield opened


@pytest.mark.parametrize(("expression", "expected"), cases(VALUES))
def test_values(system, expression, expected):
    query = f"SELECT ({expression} AS ?ours) ({expected or '?none'} AS ?right) {{}}"
    ((ours, right),) = rows(system.query(PREFIXES + query))
    assert ours == right


@pytest.mark.parametrize(("call", "cause"), cases(INVALID))
def test_an_invalid_constant_is_an_error_with_its_place(system, call, cause):
    with pytest.raises(rps.InputError, match=r"^query:2: RE\w+ cannot use") as raised:
        system.query(f"SELECT * {{ ?s ?p ?x\nFILTER {call} }}")
    assert cause in str(raised.value)


def test_an_invalid_constant_in_a_mapping_names_its_file(tmp_path):
    text = "CONSTRUCT { ?s <a:q> ?y }\nWHERE { ?s <a:p> ?x\nBIND (REPLACE(?x, '(', '') AS ?y) }"
    with pytest.raises(rps.InputError, match=r"m\.rq:3: REPLACE cannot"):
        rps.System([], mappings=[write(tmp_path, m_rq=text)]).query("ASK {}")


def test_another_store_may_have_its_own_patterns(system):
    query = "SELECT * { SERVICE <http://127.0.0.1:9/> { ?s ?p ?o FILTER REGEX(?o, 'a(?=b)') } }"
    assert "(?=b)" in str(system.rewrite(query))


def test_a_pattern_that_backtracks_without_end_is_stopped(system, monkeypatch):
    monkeypatch.setattr(strings, "_SECONDS", 0.05)
    with pytest.raises(rps.InputError, match="took over"):
        system.query(rf"ASK {{ FILTER REGEX('{'a' * 80}!', '^(a|aa)+\\1$') }}")


def test_a_sum_never_skips_a_long_number(system):
    result = system.query(f"SELECT (SUM(?x) AS ?sum) {{ VALUES ?x {{ 1.5 {10**23} }} }}")
    assert rows(result) == [("",)]
    assert "over 20 digits" in result.notes[0]


@pytest.fixture
def labels(tmp_path):
    return write(tmp_path, d_ttl='<a:paint> <a:is> "colour"@en-GB . <a:dye> <a:is> "Farbe"@de .')


@pytest.mark.parametrize(
    "test",
    [
        'FILTER (LANG(?l) = "en-GB")',
        'FILTER ("en-GB" = STR(LANG(?l)))',
        'FILTER (LANG(?l) IN ("fr", "en-GB"))',
        'FILTER (LANG(?l) != "DE")',
        'FILTER sameTerm(LANG(?l), "en-GB")',
        'FILTER STRENDS(LANG(?l), "-GB")',
        'VALUES ?tag { "en-GB" 1 } FILTER (LANG(?l) = ?tag)',
    ],
)
def test_a_comparison_with_a_language_tag_ignores_case(labels, test):
    with rps.System([labels]) as system:
        result = system.query(f"SELECT ?s {{ ?s <a:is> ?l {test} }}")
        assert (rows(result), list(result.notes)) == ([("<a:paint>",)], [])


@pytest.mark.parametrize(
    "test",
    [
        'BIND (LANG(?l) AS ?tag) FILTER (?tag = "en-GB")',
        'BIND (LANG(?l) AS ?tag) VALUES ?tag { "en-GB" }',
        'FILTER REGEX(LANG(?l), "^en-GB")',
    ],
)
def test_other_tests_for_capitals_in_a_tag_get_a_note(labels, tmp_path, test):
    mapping = write(tmp_path, m_rq=f"CONSTRUCT {{ ?s a <a:C> }} WHERE {{ ?s <a:is> ?l {test} }}")
    with rps.System([labels]) as plain, rps.System([labels], mappings=[mapping]) as mapped:
        assert "lower case" in plain.query(f"SELECT ?s {{ ?s <a:is> ?l {test} }}").notes[0]
        assert "lower case" in mapped.query("SELECT ?s { ?s a <a:C> }").notes[0]
        assert not plain.query(f"SELECT ?s {{ ?s <a:is> ?l {test.replace('GB', 'gb')} }}").notes


@pytest.mark.parametrize("role", ["query", "mappings", "transforms"])
def test_a_property_function_is_named_under_optional(labels, tmp_path, role):
    where = f"{{ ?s <a:is> ?l OPTIONAL {{ ?word apf:strSplit (?l {literal(' ')}) }} }}"
    prefix = "PREFIX apf: <http://jena.apache.org/ARQ/property#>"
    text = f"{prefix} CONSTRUCT {{ ?s <a:has> ?l, ?word }} {where}"
    files = {} if role == "query" else {role: [write(tmp_path, m_rq=text)]}
    with rps.System([labels], **files) as system:
        result = system.query("SELECT * { ?s <a:has> ?o }" if files else text)
    assert len(result) == 2
    assert "apf:strSplit is a property function" in result.warnings[0]


def test_an_unknown_predicate_that_takes_a_list_is_named_under_optional(labels):
    with rps.System([labels]) as system:
        result = system.query("SELECT * { ?s <a:is> ?l OPTIONAL { ?word <a:split> (?l ' ') } }")
    assert any("<a:split>; if it is a property function" in note for note in result.notes)
