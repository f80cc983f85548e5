"""Writes a random query twice: for rps, and for a plain store that holds the integrated graph.

The second text makes that store follow the specification, and the departures in the manual.
"""

import re
from dataclasses import dataclass
from itertools import count

from tests.reference import TYPE
from tests.typed_worlds import XSD
from tests.worlds import EX

PREFIXES = f"PREFIX : <{EX}> PREFIX xsd: <{XSD}>\n"


@dataclass
class Query:
    text: str  # with «...» around each triple pattern
    header: list
    distinct: bool
    optional: set  # the variables that only an OPTIONAL binds
    spelled: set  # those that give a row for each spelling
    order: str = ""
    limit: str = ""

    def head(self):
        return f"SELECT {'DISTINCT ' * self.distinct}{' '.join(self.header)}"

    def body(self):
        return re.sub("«(.*?)»", lambda m: re.sub(r"\?_\d+", "[]", m[1]) + " .", self.text)

    def ours(self, form=None):
        return f"{PREFIXES}{form or self.head()} {{ {self.body()} }} {self.order} {self.limit}"

    def plain(self, form=None):
        """Return the text for a plain store.

        It has no DISTINCT and no LIMIT, which apply only after made nodes are hidden.
        """
        numbers = count()

        def triple(subject, verb, object, counted):
            if re.fullmatch(r":\w/\^?:\w", verb):
                middle, (first, second) = f"?_m{next(numbers)}", verb.split("/")
                return triple(subject, first, middle, counted) + triple(
                    middle, second, object, counted
                )
            if re.fullmatch(r":\w\|\^?:\w", verb):
                branches = (triple(subject, part, object, counted) for part in verb.split("|"))
                return f"{{ {' UNION '.join(branches)} }}"
            names = [t for t in (subject, verb, object) if t[0] == "?" and t not in self.spelled]
            tests = "".join(f" FILTER (:least({name}))" for name in names if not counted)
            if verb[0] == "!":  # between known ends, Oxigraph gives one row for all predicates
                excluded = verb.replace("(a", f"({TYPE}").replace("|", ", ")[1:]
                verb = f"?_v{next(numbers)}"
                tests += f" FILTER ({verb} NOT IN {excluded})"
            return f"{{ {subject} {verb} {object}{tests} }}"

        body = re.sub(
            "«(.*?)»", lambda m: triple(*m[1].strip().split(" ", 2), m[1][0] == " "), self.text
        )
        body = _with_nested_optionals_apart(_graph_by_graph(body))
        return f"{PREFIXES}{form or 'SELECT ' + ' '.join(self.header)} {{ {body} }} {self.order}"


def _graph_by_graph(text):
    """Replace each `GRAPH ?g` by a UNION over the named graphs.

    Oxigraph binds GRAPH's variable in the triple patterns, and not around all the rest.
    """
    while (start := text.rfind("GRAPH ?g {")) >= 0:
        opening, end = _braces(text, start)
        body = text[opening : end + 1]
        cases = (f"{{ GRAPH {name} {body} VALUES ?g {{ {name} }} }}" for name in (":g0", ":g1"))
        text = f"{text[:start]}{' UNION '.join(cases)}{text[end + 1 :]}"
    return text


def _with_nested_optionals_apart(text):
    """Put a MINUS that removes nothing after each OPTIONAL that holds another.

    Otherwise Oxigraph may pass the values of a later pattern into the inner OPTIONAL.
    """
    for start in reversed([match.start() for match in re.finditer("OPTIONAL", text)]):
        opening, end = _braces(text, start)
        if "OPTIONAL" in text[opening:end]:
            text = f"{text[: end + 1]} MINUS {{ :absent :absent :absent }}{text[end + 1 :]}"
    return text


def _braces(text, start):
    """Return the places of the first opening brace from `start` on, and of its closing brace."""
    end = opening = text.index("{", start)
    while text.count("{", opening, end + 1) > text.count("}", opening, end + 1):
        end = text.index("}", end + 1)
    return opening, end
