"""The functions of GREL, IDLab and Morph-KGC that a mapping may call, and their parameters.

The libraries have moved between namespaces, so a function is known by its local name. Most
parameters have two names: the legacy vocabulary's, and that of RML-FNML.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from rps.formats.rml.model import Call, Expression, Items, MappingError
from sparql.terms import local_name

_MORPH_KGC = "https://github.com/morph-kgc/morph-kgc/function/built-in.ttl#"
_LIBRARIES = (
    "http://users.ugent.be/~bjdmeest/function/grel.ttl#",
    "https://users.ugent.be/~bjdmeest/function/grel.ttl#",
    "http://example.com/grel/",
    "https://w3id.org/imec/idlab/function#",
    "http://example.com/idlab/function/",
    _MORPH_KGC,
)
_OUTPUTS = (
    *("stringOut", "stringOutput", "boolOut", "o_boolOut", "listOut"),
    *(
        f"{start}_{kind}"
        for start in ("o", "output")
        for kind in ("any", "array", "bool", "number")
    ),
)


@dataclass(frozen=True)
class Parameter:
    names: tuple[str, ...]
    is_optional: bool = False
    is_array: bool = False  # the parameter takes all values at once, and may be repeated


def _one(*names: str) -> Parameter:
    return Parameter(names)


_VALUE = _one("valueParameter", "valueParam", "str1")
_VALUE_2 = _one("valueParameter2", "valueParam2", "str2")
_STR, _OTHER = _one("str"), _one("otherStr")
_ANY = _one("p_any_e", "param_any_e")
_SEPARATOR = _one("p_string_sep", "param_string_sep")
_PART = _one("string_sub", "param_string_sub")
_FIND = _one("p_string_find", "param_find")
_REPLACEMENT = _one("p_string_replace", "param_replace")
_FROM = _one("param_int_i_from", "p_int_i_from")
_TO = Parameter(("param_int_i_opt_to", "p_int_i_opt_to"), is_optional=True)
_TEST = _one("bool_b", "param_b")
_ARRAY = Parameter(("p_array_a", "param_a"), is_array=True)
_TESTS = Parameter(("param_rep_b", "bool_array_b"), is_array=True)

SIGNATURES: dict[str, tuple[Parameter, ...]] = {
    "alwaysReturnsABC": (),
    "array_get": (_ARRAY, _FROM, _TO),
    "array_join": (_ARRAY, Parameter(_SEPARATOR.names, is_optional=True)),
    "array_length": (_ARRAY,),
    "array_slice": (_ARRAY, _FROM, _TO),
    "boolean_and": (_TESTS,),
    "boolean_not": (_TEST,),
    "boolean_or": (_TESTS,),
    "concat": (
        _one("str", "valueParameter1"),
        _one("otherStr", "valueParameter2"),
        Parameter(("delimiter", "p_string_sep"), is_optional=True),
    ),
    "controls_if": (
        _TEST,
        _one("any_true", "param_true"),
        Parameter(("any_false", "param_false"), is_optional=True),
    ),
    "decide": (_STR, _one("expectedStr"), _one("result")),
    "equal": (_VALUE, _VALUE_2),
    "escape": (_VALUE, _one("modeParameter", "modeParam")),
    "inRange": (
        _one("p_test", "test"),
        Parameter(("p_from", "from"), is_optional=True),
        Parameter(("p_to", "to"), is_optional=True),
    ),
    "isNull": (_STR,),
    "listContainsElement": (Parameter(("list",), is_array=True), _STR),
    "normalizeDate": (_one("strDate"), _one("pattern")),
    "normalizeDateTime": (_one("strDate"), _one("pattern")),
    "notEqual": (_VALUE, _VALUE_2),
    "other_coalesce": (Parameter(("p_any_rep_e", "param_any_rep_e"), is_array=True),),
    "slugify": (_STR,),
    "stringContainsOtherString": (_STR, _OTHER, _one("delimiter")),
    "string_chomp": (_VALUE, _SEPARATOR),
    "string_contains": (_VALUE, _PART),
    "string_endsWith": (_VALUE, _PART),
    "string_indexOf": (_VALUE, _PART),
    "string_length": (_VALUE,),
    "string_match": (_VALUE, _one("p_string_regex", "param_regex")),
    "string_md5": (_VALUE,),
    "string_replace": (_VALUE, _FIND, _REPLACEMENT),
    "string_replaceChars": (_VALUE, _FIND, _REPLACEMENT),
    "string_sha1": (_VALUE,),
    "string_split": (_VALUE, _SEPARATOR),
    "string_split_explode": (_VALUE, _SEPARATOR),
    "string_startsWith": (_VALUE, _PART),
    "string_substring": (_VALUE, _FROM, _TO),
    "string_toString": (_ANY,),
    "string_toTitlecase": (_VALUE,),
    "string_trim": (_VALUE,),
    "toLowerCase": (_VALUE,),
    "toUpperCase": (_VALUE,),
    "toUpperCaseURL": (_STR,),
    "trueCondition": (_one("strBoolean"), _STR),
}
_OLDER_NAMES = {"trim": "string_trim"}


def call(function: str, given: Sequence[tuple[str, Expression]]) -> Call:
    """Build the `Call` of the function with this IRI from the (parameter, value) pairs `given`.

    Raise MappingError for an unknown function or parameter.
    """
    name = _OLDER_NAMES.get(_short(function), _short(function))
    if name not in SIGNATURES or not function.startswith(_LIBRARIES):
        near = get_close_matches(name, SIGNATURES, 1, 0.8) if name not in SIGNATURES else []
        way_out = f"did you mean {near[0]}?" if near else "compute the value in a transform"
        raise MappingError(f"the function <{function}> is not supported; {way_out}")
    parameters = SIGNATURES[name]
    for parameter, _ in given:
        if not any(_short(parameter) in own.names for own in parameters):
            known = ", ".join(own.names[0] for own in parameters) or "none"
            raise MappingError(f"{name} has no parameter <{parameter}>; it takes {known}")
    arguments = (
        _argument(name, own, [value for key, value in given if _short(key) in own.names])
        for own in parameters
    )
    return Call(name, tuple(arguments))


def check_output(output: str) -> None:
    """Check the IRI that a mapping gives as `rml:return`, the output to take from a function.

    Raise MappingError if no known function has that output. Each function has only one.
    """
    if _short(output) not in _OUTPUTS:
        raise MappingError(f"no function returns <{output}>; leave rml:return out")


def _argument(function: str, parameter: Parameter, values: list[Expression]) -> Expression | None:
    if not values and not parameter.is_optional:
        raise MappingError(f"{function} needs the parameter {parameter.names[0]}; add it")
    if parameter.is_array:
        return Items(tuple(values))
    if len(values) > 1:
        raise MappingError(f"{function} is given {parameter.names[0]} twice; leave one out")
    return values[0] if values else None


def _short(iri: str) -> str:
    return local_name(f"<{iri}>").lstrip("_")
