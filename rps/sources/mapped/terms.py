"""Compiles a *term map*, RML's template for one term of a triple, to SQL that gives N-Triples."""

from functools import partial

from rps.engine.tables import in_quotes
from rps.evaluation.values import quoted
from rps.formats.iris import IRI, LANGUAGE_TAG, SCHEME, is_safe_template
from rps.formats.rml.model import Constant, Escaping, Expression, Template, TermMap, TermType
from rps.sources.databases.database import LETTERS, SqlType
from rps.sources.databases.natural import DATATYPES, without_exponent
from rps.sources.mapped.calls import Calls
from rps.sources.mapped.expressions import value_of
from rps.sources.mapped.rows import SourceRows, Value, each
from sparql.terms import RDF, XSD, Term, literal

# A term that cannot be made is replaced by this mark, and what is wrong.
INVALID = "!"

_STRING = f"{XSD}string"
NO_EXPONENT = tuple(XSD + name for name in ("decimal", "integer", "int", "long", "gYear"))


def term_of(term: TermMap, rows: SourceRows, calls: Calls, blank_form: Term) -> Value:
    """Return SQL for the RDF term, or list of terms, that the term map `term` builds from a row.

    `calls` compiles function calls. `blank_form` is a blank node with `{}` for its label.
    """
    if constant := constant_term(term):
        return Value(quoted(constant))
    value = value_of(term.value, rows, calls)
    if term.kind is TermType.BLANK:
        before, _, after = blank_form.rpartition("{}")
        return each([value], lambda v: Value(f"{quoted(before)} || hex({v.text}) || '{after}'"))
    if term.kind is TermType.IRI:
        return each([value], lambda one: Value(_iri(one.text, term.value, term.base)))
    if term.language:
        return each([value, value_of(term.language, rows, calls)], _tagged)
    if isinstance(term.datatype, Constant):
        return each([value], partial(_typed, term.datatype.text))
    if term.datatype:
        return each([value, value_of(term.datatype, rows, calls)], partial(_mapped_type, term))
    return each([value], _natural)


def constant_term(term: TermMap) -> Term | None:
    """Return the IRI or literal that a term map gives for every row, or None if it may vary."""
    texts = [one.text for one in term.expressions if isinstance(one, Constant)]
    if term.kind is not TermType.LITERAL or len(texts) < len(term.expressions):
        return term.constant_iri
    return literal(texts[0], language=texts[1]) if term.language else literal(*texts)


def may_be_invalid(term: TermMap) -> bool:
    if term.kind is TermType.LITERAL:
        return not all(isinstance(one, Constant) for one in term.expressions[1:])
    return term.kind is TermType.IRI and not _is_always_valid(term.value)


def _is_always_valid(iri: Expression) -> bool:
    if not isinstance(iri, Template) or iri.escaping is Escaping.NONE:
        return isinstance(iri, Constant)
    return is_safe_template([part.text if isinstance(part, Constant) else "" for part in iri.parts])


def _iri(text: str, expression: Expression, base: str | None) -> str:
    if isinstance(expression, Template) and _is_always_valid(expression):
        return f"('<' || {text} || '>')"
    cases = [(text, "true")]
    if base:
        cases.append((f"{quoted(base)} || {text}", f"NOT regexp_matches({text}, '^{SCHEME}')"))
    whens = (
        f"WHEN {test} AND regexp_full_match({whole}, {quoted(IRI)}) THEN '<' || {whole} || '>'"
        for whole, test in cases
    )
    return f"CASE {' '.join(whens)} ELSE '{INVALID}the IRI <' || {text} || '>' END"


def _tagged(value: Value, language: Value) -> Value:
    is_valid = f"regexp_full_match({language.text}, '{LANGUAGE_TAG}')"
    tagged = f"{in_quotes(value.text)} || '@' || lower({language.text})"
    wrong = f"'{INVALID}the language tag \"' || {language.text} || '\"'"
    has_value = f"{value.sql} IS NOT NULL"
    return Value(f"CASE WHEN {is_valid} THEN {tagged} WHEN {has_value} THEN {wrong} END")


def _typed(datatype: str, value: Value) -> Value:
    text = value.text
    if datatype in NO_EXPONENT:
        text = plain_text(value)
    suffix = "" if datatype == _STRING else f" || {quoted(f'^^<{datatype}>')}"
    return Value(f"({in_quotes(text)}{suffix})")


def _mapped_type(term: TermMap, value: Value, datatype: Value) -> Value:
    """Return SQL for the literal `value^^datatype`, where the datatype also comes from the row."""
    iri, text = _iri(datatype.text, term.datatype or term.value, term.base), in_quotes(value.text)
    return Value(
        f"CASE WHEN {value.sql} IS NULL THEN NULL WHEN starts_with({iri}, '{INVALID}') THEN {iri}"
        f" WHEN {iri} = '<{RDF}langString>' THEN '{INVALID}the datatype rdf:langString'"
        f" WHEN {iri} = '<{_STRING}>' THEN {text} ELSE {text} || '^^' || {iri} END"
    )


def _natural(value: Value) -> Value:
    if value.type is not SqlType.MIXED:
        suffix = f" || '^^<{DATATYPES[value.type]}>'" if value.type in DATATYPES else ""
        return Value(f"({in_quotes(value.text)}{suffix})")
    whens = (f"WHEN '{LETTERS[kind]}' THEN '^^<{name}>'" for kind, name in DATATYPES.items())
    return Value(
        f"({in_quotes(value.text)} || CASE ({value.sql})[1] {' '.join(whens)} ELSE '' END)"
    )


def plain_text(value: Value) -> str:
    """Return SQL for a value's text, writing a double as `30.5` rather than `3.05E1`."""
    if value.type is SqlType.MIXED:
        is_double = f"({value.sql})[1] = '{LETTERS[SqlType.DOUBLE]}'"
        return f"CASE WHEN {is_double} THEN {without_exponent(value.text)} ELSE {value.text} END"
    return without_exponent(value.text) if value.type is SqlType.DOUBLE else value.text
