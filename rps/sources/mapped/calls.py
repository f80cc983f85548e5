"""Compiles the function calls in RML mappings (the GREL and IDLab libraries) to SQL.

Most become plain SQL expressions. The others call back into Python, in `text_functions`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from rps.engine.duck import DuckDB
from rps.formats.rml.functions import SIGNATURES
from rps.sources.databases.database import SqlType
from rps.sources.mapped.rows import Value, each, never_empty
from rps.sources.mapped.text_functions import FUNCTIONS

_NO_VALUE = Value("CAST(NULL AS VARCHAR)")
_FROM, _TO = "TRY_CAST({1} AS INTEGER)", "TRY_CAST({2} AS INTEGER)"
_FILLED = "list_filter({0}, lambda item: item IS NOT NULL)"
_NUMBER = "TRY_CAST({0} AS DOUBLE)"

# In these, {0} stands for the text of the first argument, and so on. A missing value is NULL.
_TESTS = {
    "boolean_and": "len(list_filter({0}, lambda item: item IS DISTINCT FROM 'true')) = 0",
    "boolean_not": "{0} IS DISTINCT FROM 'true'",
    "boolean_or": "list_contains({0}, 'true')",
    # An empty cell is no value, and mappings test for one by comparing with "".
    "equal": "coalesce({0}, '') = coalesce({1}, '')",
    "notEqual": "coalesce({0}, '') <> coalesce({1}, '')",
    "inRange": (
        f"{_NUMBER} >= coalesce(TRY_CAST({{1}} AS DOUBLE), '-inf')"
        f" AND {_NUMBER} < coalesce(TRY_CAST({{2}} AS DOUBLE), 'inf')"
    ),
    "isNull": "{0} IS NULL",
    "listContainsElement": "list_contains({0}, {1})",
    "string_contains": "contains({0}, {1})",
    "string_endsWith": "ends_with({0}, {1})",
    "string_startsWith": "starts_with({0}, {1})",
}
_INTEGERS = {
    "array_length": f"len({_FILLED})",
    "string_indexOf": "strpos({0}, {1}) - 1",
    "string_length": "length({0})",
}
_TEXTS = {
    "alwaysReturnsABC": "'ABC'",
    "array_join": f"array_to_string(nullif({_FILLED}, []), coalesce({{1}}, ''))",
    "concat": "{0} || coalesce({2}, '') || {1}",
    "controls_if": "CASE WHEN {0} = 'true' THEN {1} ELSE {2} END",
    "decide": "CASE WHEN {0} = {1} THEN {2} END",
    "other_coalesce": f"{_FILLED}[1]",
    "string_chomp": (
        "left({0}, length({0}) - CASE WHEN ends_with({0}, {1}) THEN length({1}) ELSE 0 END)"
    ),
    "string_md5": "md5({0})",
    "string_sha1": "sha1({0})",
    "string_toString": "{0}",
    "string_trim": "trim({0}, ' ' || chr(9) || chr(10) || chr(11) || chr(12) || chr(13))",
}
_LISTS = {
    "array_get": f"{{0}}[{_FROM} + 1:coalesce({_TO}, {_FROM} + 1)]",
    "array_slice": f"{{0}}[{_FROM} + 1:coalesce({_TO}, -1)]",
}
_GIVE_LISTS = ("string_match", "string_split", "string_split_explode")  # of `FUNCTIONS`
# DuckDB is much faster than Python, but changes the case of some non-ASCII letters differently.
_FOR_ASCII = {"toLowerCase": "lower({0})", "toUpperCase": "upper({0})"}


@dataclass(frozen=True)
class Failure:
    """A summary of an RML function's failed calls: their count, and the first's row and cause."""

    count: int
    row: int
    cause: str


class Calls:
    """Compiles RML function calls to SQL, and records the failures of those that run in Python."""

    def __init__(self, engine: DuckDB) -> None:
        self._engine = engine
        self._name = f"mapping_function_{engine.scratch().stem}"
        self._failures: dict[str, Failure] = {}

    def value(self, function: str, arguments: Sequence[Value | None]) -> Value:
        """Return the SQL for a call of the RML `function` with these arguments.

        If an argument is a list where a single value is expected, the function is applied to each
        item, and the result is a list.
        """
        parameters = SIGNATURES[function]
        values = [
            Value(one.sql) if one and parameter.is_array else one or _NO_VALUE
            for one, parameter in zip(arguments, parameters, strict=True)
        ]
        return each(values, partial(self._single, function))

    def take_failures(self) -> dict[str, Failure]:
        """Return the recorded failures, by function, and clear the record."""
        failures, self._failures = self._failures, {}
        return failures

    def _single(self, function: str, *values: Value) -> Value:
        texts = [f"({value.text})" for value in values]
        if function == "trueCondition":
            return Value(f"CASE WHEN {texts[0]} = 'true' THEN {values[1].sql} END", values[1].type)
        if function in _TESTS:
            test = _TESTS[function].format(*texts)
            return Value(f"CAST(coalesce({test}, false) AS VARCHAR)", SqlType.BOOLEAN)
        if function in _INTEGERS:
            return Value(f"CAST({_INTEGERS[function].format(*texts)} AS VARCHAR)", SqlType.INTEGER)
        if function in _LISTS:
            return Value(never_empty(_LISTS[function].format(*texts)), is_list=True)
        if function in _TEXTS:
            return Value(f"({_TEXTS[function].format(*texts)})")
        self._engine.define(self._name, self._evaluate, lists=True)
        results = f"{self._name}('{function}', [{', '.join(texts)}, CAST(n AS VARCHAR)])"
        if function == "stringContainsOtherString":
            return Value(f"coalesce({results}[1], 'false')", SqlType.BOOLEAN)
        if function in _GIVE_LISTS:
            return Value(never_empty(results), is_list=True)
        if function in _FOR_ASCII:
            is_wide, plain = f"strlen({texts[0]}) > length({texts[0]})", _FOR_ASCII[function]
            return Value(f"CASE WHEN {is_wide} THEN {results}[1] ELSE {plain.format(*texts)} END")
        return Value(f"{results}[1]")

    def _evaluate(self, function: str, given: list[str | None]) -> list[str | None]:
        """Run an RML function in Python on one row, and return the list of its results.

        `given` has the arguments, followed by the row's number. If the function fails, record the
        failure and return [].
        """
        *arguments, row = given
        pairs = zip(arguments, SIGNATURES[function], strict=True)
        if any(one is None and not parameter.is_optional for one, parameter in pairs):
            return []
        try:
            result = FUNCTIONS[function](*arguments)
        except ValueError as error:
            own = Failure(0, int(row or 0), f"on '{arguments[0]}': {error}")
            first = self._failures.get(function, own)
            self._failures[function] = replace(first, count=first.count + 1)
            return []
        return result if isinstance(result, list) else [result]
