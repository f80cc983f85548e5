"""Finds out how a triple store treats literals, by sending it a query of constant expressions."""

from dataclasses import dataclass

from sparql.client import Client, Select
from sparql.errors import EndpointError
from sparql.terms import XSD, split_literal

_TRIALS = {
    "?integer": "1",
    "?double": "1.50e0",
    "?tags": 'IF(LANG("a"@en-GB) = LANG("a"@en-gb), "alike", "apart")',
    "?order": 'IF("B" < "a", "code point", "alphabet")',
    "?cases": 'CONCAT(LCASE("\u0130\u00c9"), UCASE("\u00df"))',
}


@dataclass(frozen=True)
class Habits:
    """The quirks of a triple store in handling literals. The defaults are cautious guesses."""

    calls_integers_int: bool = False  # it labels every integer xsd:int, as QLever does
    calls_doubles_decimal: bool = False  # it labels doubles and floats xsd:decimal, likewise
    repeats_keys: bool = True  # a match binds the key as it was sent, and not the stored form
    keeps_tag_case: bool = True  # "a"@en-GB may not match "a"@en-gb
    sorts_by_code_point: bool = False
    maps_all_cases: bool = False  # LCASE and UCASE follow Unicode's full mappings


def ask_habits(client: Client) -> Habits:
    """Test the store's quirks with one request. Return cautious defaults if it is refused."""
    columns = [f"({expression} AS {name})" for name, expression in _TRIALS.items()]
    try:
        table = client.select(Select(columns, "", distinct=False, estimate=1, counted=1))
    except EndpointError as error:
        if error.status not in (400, 500):
            raise
        return Habits()
    if len(rows := table.project(tuple(_TRIALS)).rows) != 1:
        return Habits()
    integer, double, tags, order, cases = (split_literal(term or '""') for term in rows[0])
    return Habits(
        calls_integers_int=integer[1] == XSD + "int",
        calls_doubles_decimal=double[1] == XSD + "decimal",
        repeats_keys=double[0] == "1.50e0",
        keeps_tag_case=tags[0] != "alike",
        sorts_by_code_point=order[0] == "code point",
        maps_all_cases=cases[0] == "i\u0307\u00e9SS",
    )
