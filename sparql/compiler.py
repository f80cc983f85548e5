"""Prints formulas as SPARQL 1.1, in the place of the patterns that they rewrite."""

import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from itertools import count

from sparql.c2rpq import Edge, Formula, Join, Service, Test, Union
from sparql.paths import show_path
from sparql.syntax import Pattern, Query, Span
from sparql.terms import Term, is_iri, is_variable, shorten

_PREFIX = re.compile(r"(?!(?:sql|bif)$)(?:[A-Za-z][A-Za-z0-9_]*)?")  # Virtuoso reserves those two
_NAMESPACE = re.compile(r"[a-z]+://[^/]+/.*(?<=[/#_])|urn:.+:")  # a whole IRI by itself


def compile_query(
    query: Query,
    formulas: Sequence[Formula],
    prefixes: Mapping[str, str],
    notes: Sequence[str] = (),
    graphs: Sequence[str] = (),
) -> str:
    """The query with each pattern replaced by its formula. `prefixes` are declared where its own do not reach."""
    spare = {
        name: namespace
        for name, namespace in prefixes.items()
        if name not in query.prefixes and _PREFIX.fullmatch(name) and _NAMESPACE.fullmatch(namespace)
    }
    declared: set[str] = set()

    def name(term: Term) -> str:
        short = shorten(term, query.prefixes)
        if is_iri(short) and not is_iri(short := shorten(term, spare)):
            declared.add(short.partition(":")[0])
        return short

    printer = Printer(name, query.variables)
    edits = [*query.repairs, (Span(query.where, query.where), "".join(f"FROM <{graph}> " for graph in graphs))]
    for pattern, formula in zip(query.patterns, formulas, strict=True):
        line = query.text[query.text.rfind("\n", 0, pattern.spans[0].start) + 1 : pattern.spans[0].start]
        margin = re.sub(r"\S.*", "", line)
        lines = printer.replacement(query, pattern, formula)
        if line.strip():
            text = "\n" + textwrap.indent("\n".join(lines), margin + "  ") + "\n" + margin
        else:
            text = ("\n" + margin).join(lines)
        edits += pattern.replaced_by(text)
    comments = "".join(f"# {line}\n" for note in notes for line in note.splitlines())
    prologue = "".join(f"PREFIX {prefix}: <{spare[prefix]}>\n" for prefix in sorted(declared))
    text = comments + prologue + f"BASE <{query.given_base}>\n" * query.has_relative_iris + query.edited(edits)
    return text.rstrip() + "\n"


class Printer:
    def __init__(self, name: Callable[[Term], str], reserved: Sequence[Term]) -> None:
        self._name = name
        self._fresh = (f"?v{i}" for i in count(1) if f"?v{i}" not in reserved)
        self._names = {variable: variable for variable in reserved}

    def replacement(self, query: Query, pattern: Pattern, formula: Formula) -> list[str]:
        """Lines that yield each answer once, unless the query around them removes duplicates itself."""
        self._names = {variable: variable for variable in pattern.variables}
        if query.bare and (query.form == "ASK" or (query.distinct and query.projection is not None)):
            return self.group(formula)
        if not pattern.kept:
            self._names = {}  # under EXISTS, a name could meet a variable of the same name outside
            return _block("{ FILTER EXISTS {", self.group(formula), "} }")
        return _block(f"{{ SELECT DISTINCT {' '.join(pattern.kept)} WHERE {{", self.group(formula), "} }")

    def group(self, formula: Formula) -> list[str]:
        if isinstance(formula, Edge):
            return self._edge(formula)
        if isinstance(formula, Service):
            body = self.group(formula.body)
            return body if formula.url is None else _block(f"SERVICE <{formula.url}> {{", body, "}")
        if isinstance(formula, Union):
            lines: list[str] = []
            for part in formula.parts:
                lines += _block("UNION {" if lines else "{", self.group(part), "}")
            return lines or ["FILTER (1 = 0)"]
        lines = []
        for part in formula.parts:
            inner = self.group(part)
            scoped = isinstance(part.body if isinstance(part, Service) and part.url is None else part, Join)
            lines += _block("{", inner, "}") if scoped else inner
        lines += [
            f"VALUES {self._term(name)} {{ {self._term(value)} }}"
            for name, value in formula.binds
            if not is_variable(value)
        ]
        copies = [
            f"BIND ({self._term(value)} AS {self._term(name)})" for name, value in formula.binds if is_variable(value)
        ]
        lines += copies + [f"FILTER ({self._test(test)})" for test in formula.tests]
        # Outside a subquery, rdflib lets BIND overwrite what the patterns before the group have bound.
        return _block("{ SELECT DISTINCT * WHERE {", lines, "} }") if copies else lines

    def _term(self, term: Term) -> str:
        if not is_variable(term):
            return self._name(term)
        if term not in self._names:
            self._names[term] = next(self._fresh)
        return self._names[term]

    def _edge(self, edge: Edge) -> list[str]:
        verb = self._term(edge.verb) if isinstance(edge.verb, str) else show_path(edge.verb, self._name)
        start = f"{self._term(edge.subject)} {verb}"
        if isinstance(edge.object, str):
            return [f"{start} {self._term(edge.object)} ."]
        variable = next(self._fresh)
        rows = textwrap.wrap(
            " ".join(map(self._name, edge.object)), 100, break_long_words=False, break_on_hyphens=False
        )
        return [*_block(f"VALUES {variable} {{", rows, "}"), f"{start} {variable} ."]

    def _test(self, test: Test) -> str:
        first, *others = map(self._term, test.terms)
        if test.kind == "different":
            return " && ".join(f"!sameTerm({first}, {other})" for other in others) or "true"
        if test.kind == "node":
            return f"!isLiteral({first})"
        if test.via is None:
            return f"!isBlank({first})"
        other = next(self._fresh)
        linked = f"{first} {show_path(test.via, self._name)} {other}"
        return f"!isBlank({first}) || EXISTS {{ {linked} FILTER (isIRI({other})) }}"


def _block(opening: str, body: list[str], closing: str) -> list[str]:
    if len(body) == 1 and len(body[0]) < 100:
        return [f"{opening} {body[0].removesuffix(' .')} {closing}"]
    return [opening, *(f"  {line}" for line in body), closing]
