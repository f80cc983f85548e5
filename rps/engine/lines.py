"""Splits lines of N-Triples into terms in SQL, and tells which terms need no full RDF parser."""

from collections.abc import Collection

from rps.base.blank_labels import OF_INPUT
from rps.engine.engine import Engine, starts
from sparql.terms import RDF, XSD

# Terms that are valid and canonical beyond doubt.
_CHAR = r"(?:[A-Za-z0-9._~!$&'()*+,;=:@/?\x{A1}-\x{D7FF}-]|%[0-9A-Fa-f]{2})"
_AUTHORITY = r"//[A-Za-z0-9._-]*(?::[0-9]+)?"
PLAIN_IRI = rf"[a-z][a-z0-9+.-]*:(?:{_AUTHORITY}(?:/{_CHAR}*)?|[a-z0-9]{_CHAR}*)(?:#{_CHAR}*)?"
_IRI = f"<{PLAIN_IRI}>"
_LABEL = "[A-Za-z0-9_][A-Za-z0-9_-]*"
_STRING = r'"(?:[^"\\\x00-\x1f\x7f\x{FFFE}\x{FFFF}]|\\["\\nrt])*"'
_LITERAL = rf"{_STRING}(?:@[a-z]{{2,3}}(?:-[a-z]{{2}})?|\^\^{_IRI})?"
_NODE = f"(?:{_IRI}|_:{_LABEL})"
_QUAD = rf"{_NODE} {_IRI} (?:{_NODE}|{_LITERAL}) {_NODE} \."
_TERM = f"{_IRI}|{OF_INPUT}[0-9]+_{_LABEL}|{_LITERAL}"
_SPECIAL_TYPES = (f"{XSD}string", f"{RDF}langString", f"{RDF}dirLangString")
# Enough of a line to tell its first five words, which spares splitting a long literal.
_START = (
    "CASE WHEN bit_length(line) > 2400 AND left(line, 200) LIKE '% % % % %' THEN left(line, 200)"
    " ELSE line END"
)


def without_graphs(engine: Engine, lines: str, quads: Collection[int]) -> str:
    """Return SQL that turns N-Quads lines into N-Triples lines by cutting off the graph name.

    `lines` is a SQL query with the columns `line` (the text) and `f` (the number of the file or
    other input that it came from). A line is changed only if its `f` is in `quads` and it is
    clearly a valid quad.
    """
    is_quad = f"f IN ({', '.join(map(str, quads))}) AND {engine.matches('line', _QUAD)}"
    triple = f"CASE WHEN {is_quad} THEN regexp_replace(line, ' [^ ]+ [.]$', ' .') ELSE line END"
    return f"SELECT f, {triple} AS line FROM ({lines}) q"


def split(engine: Engine, lines: str, *, relabel: bool = True, check: bool = False) -> str:
    """Return SQL that splits N-Triples lines into subject c0, predicate c1 and object c2.

    `lines` is a SQL query with two columns, which the result keeps: `line` is the text, and `f`
    numbers the file or other input that the line came from. With `relabel`, `f` is added to each
    blank node's label, so that different inputs share no blank node.

    With `check`, a line that is not shaped like a triple gets '' as its c0. The three terms
    themselves still need to be validated.
    """
    names = ("s", "p", "o", "dot", "more")
    words = ", ".join(f"{engine.item('words', i)} AS {name}" for i, name in enumerate(names))
    start = "length(s) + length(p) + 3"
    rest = f"substr(line, {start}, length(line) - ({start}) - 1)"

    def own(term: str) -> str:
        label = f"concat('{OF_INPUT}', f, '_', substr({term}, 3))"
        return f"WHEN {starts(term, '_:')} THEN {label} ELSE {term}" if relabel else f"ELSE {term}"

    fits = "true"
    if check:
        marks = f"s >= '<' AND {starts('p', '<')} AND line LIKE '% .'"
        fits = f"dot IS NOT NULL AND {engine.is_text('line')} AND {marks}"
    return (
        f"SELECT CASE WHEN NOT ({fits}) THEN '' {own('s')} END AS c0, p AS c1,"
        f" CASE WHEN more IS NOT NULL THEN {rest} {own('o')} END AS c2, f, line"
        f" FROM (SELECT f, line, {words} FROM (SELECT f, line,"
        f" {engine.split(_START, 'chr(32)')} AS words FROM ({lines}) a) b) c"
    )


def is_plain(engine: Engine, term: str) -> str:
    """Return the SQL test that a term is clearly valid and canonical, and so needs no parser."""
    special = " OR ".join(f"{term} LIKE '%^^<{datatype}>'" for datatype in _SPECIAL_TYPES)
    return f"({engine.matches(term, _TERM)} AND NOT ({special}))"
