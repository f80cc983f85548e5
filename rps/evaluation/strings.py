"""The string functions that SQL computes (SPARQL 1.1 section 17.4.3)."""

from collections.abc import Sequence

from rps.evaluation import foreign
from rps.evaluation.comparisons import NO_TRUTH
from rps.evaluation.stage import Stage
from rps.evaluation.values import (
    ERROR,
    STRING_TAG,
    STRINGS,
    Kind,
    Value,
    both,
    case,
    either,
    written,
)

SEARCHES = {"STRSTARTS": "starts_with", "STRENDS": "ends_with", "CONTAINS": "contains"}


def search(function: str, text: Value, part: Value) -> str:
    """Return the SQL test for STRSTARTS, STRENDS or CONTAINS; NULL for incompatible arguments."""
    same_language = both(text.is_(Kind.LANG), part.is_(Kind.LANG), f"{text.tag} = {part.tag}")
    compatible = either(both(text.is_(STRINGS), part.is_(Kind.STRING)), same_language)
    return case([(compatible, f"{SEARCHES[function]}({text.text}, {part.text})")], NO_TRUTH)


def language_matches(language: Value, wanted: Value) -> str:
    """Return the SQL test for LANGMATCHES."""
    tag, range = f"lower({language.text})", f"lower({wanted.text})"
    test = f"if({range} = '*', {tag} <> '', starts_with({tag} || '-', {range} || '-'))"
    return case([(both(language.is_(Kind.STRING), wanted.is_(Kind.STRING)), test)], NO_TRUTH)


def recased(stage: Stage, function: str, value: Value) -> Value:
    """Compile LCASE or UCASE.

    Text beyond ASCII goes to Oxigraph, since DuckDB departs from Unicode: it leaves ß as one
    letter.
    """
    if not value.kinds & STRINGS:
        return ERROR
    asked = foreign.one_by_one(stage, f"STR({function}(?a0))", [written(value)])
    plain = f"{'lower' if function == 'LCASE' else 'upper'}({value.text})"
    text = f"if(strlen({value.text}) = length({value.text}), {plain}, {asked} ->> '$')"
    return with_text(stage, value, text)


def with_text(stage: Stage, value: Value, text: str) -> Value:
    """Return the string `value` with the SQL `text` as its text, keeping its language tag.

    The result is an error where `value` is no string.
    """
    if not value.kinds & STRINGS:
        return ERROR
    valid = value.is_(STRINGS)
    kind, certain = case([(valid, value.kind)]), valid == "true"
    result = Value(value.kinds & STRINGS, kind, case([(valid, text)]), value.tag, certain=certain)
    return stage.bind_value(result)


def concatenated(stage: Stage, parts: Sequence[Value]) -> Value:
    """Compile CONCAT. The result has a language tag only if all parts have that same tag."""
    valid = both(*(part.is_(STRINGS) for part in parts))
    if valid == "false":
        return ERROR
    tags = (both(part.is_(Kind.LANG), f"{part.tag} = {parts[0].tag}") for part in parts)
    one_language = both(*tags) if parts else "false"
    kind = case([(both(valid, one_language), str(Kind.LANG)), (valid, str(Kind.STRING))])
    text = f"concat({', '.join(part.text for part in parts)})" if parts else "''"
    tag = case([(one_language, parts[0].tag if parts else "")], STRING_TAG)
    kinds = frozenset({Kind.STRING}) if one_language == "false" else STRINGS
    return stage.bind_value(Value(kinds, kind, text, tag, certain=valid == "true"))
