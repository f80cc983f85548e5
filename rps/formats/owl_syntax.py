"""OWL's class expressions and roles in RDF (OWL 2 Mapping to RDF Graphs, section 3)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from rps.logic.rules import THING
from sparql.terms import (
    OWL,
    RDF,
    RDFS,
    TYPE,
    XSD,
    Term,
    Triple,
    is_blank,
    is_iri,
    is_literal,
    local_name,
    split_literal,
)

MAX_NESTING = 64
_TOPS = {THING, f"<{RDFS}Resource>", f"<{RDFS}Literal>"}
_DATATYPES = {f"<{RDF}{name}>" for name in ("PlainLiteral", "XMLLiteral", "langString", "HTML")}
_COUNTS = {
    "minCardinality": "min",
    "minQualifiedCardinality": "min",
    "maxCardinality": "max",
    "maxQualifiedCardinality": "max",
    "cardinality": "exactly",
    "qualifiedCardinality": "exactly",
}
CONSTRUCTORS = ("intersectionOf", "unionOf", "oneOf", "complementOf", "onProperty")


def owl(name: str) -> Term:
    return f"<{OWL}{name}>"


class Malformed(Exception):
    """The triples do not make an OWL expression."""


@dataclass(frozen=True, slots=True)
class Role:
    name: Term
    inverse: bool = False

    def __str__(self) -> str:
        return f"inverse {local_name(self.name)}" if self.inverse else local_name(self.name)


@dataclass(frozen=True, slots=True)
class Expression:
    """`kind` is Manchester syntax's word for the constructor, or one of top, class and datatype."""

    kind: str
    parts: tuple[Expression, ...] = ()
    terms: tuple[Term, ...] = ()
    role: Role = Role("")
    count: int = 0

    def __str__(self) -> str:
        parts = [f"({part})" if part.parts or part.role.name else str(part) for part in self.parts]
        terms = [local_name(term) if is_iri(term) else term for term in self.terms]
        if self.kind in ("and", "or"):
            return f" {self.kind} ".join(parts)
        if self.role.name:
            count = [str(self.count)] * (self.kind in _COUNTS.values())
            return " ".join([str(self.role), self.kind, *count, *parts, *terms])
        return {
            "top": "Thing",
            "not": f"not {''.join(parts)}",
            "one of": f"{{{', '.join(terms)}}}",
        }.get(self.kind, "".join(terms) or "a data range")


TOP = Expression("top")


class OwlGraph:
    def __init__(self, triples: Iterable[Triple]) -> None:
        self._about: dict[Term, dict[Term, list[Term]]] = {}
        for subject, predicate, object in triples:
            self._about.setdefault(subject, {}).setdefault(predicate, []).append(object)
        self._budget = 0

    def values(self, node: Term, predicate: Term) -> list[Term]:
        return self._about.get(node, {}).get(predicate, [])

    def is_a(self, node: Term, kind: Term) -> bool:
        return kind in self.values(node, TYPE)

    def one(self, node: Term, predicate: Term) -> Term:
        values = set(self.values(node, predicate))
        if len(values) != 1:
            raise Malformed(f"it needs one {local_name(predicate)} and has {len(values)}")
        return values.pop()

    def members(self, node: Term) -> list[Term]:
        cells: dict[Term, Term] = {}
        while node != f"<{RDF}nil>":
            if node in cells:
                raise Malformed("a list runs in a circle")
            cells[node] = self.one(node, f"<{RDF}first>")
            node = self.one(node, f"<{RDF}rest>")
        return list(cells.values())

    def role(self, node: Term) -> Role:
        name = node if is_iri(node) else self.one(node, owl("inverseOf"))
        if not is_iri(name):
            raise Malformed("a property has no IRI")
        return Role(name, name != node)

    def expression(self, node: Term, depth: int = 0) -> Expression:
        self._budget = self._budget - 1 if depth else 100_000
        if depth > MAX_NESTING or self._budget < 0:
            raise Malformed(
                f"a class expression refers to itself, nests more than {MAX_NESTING} deep, or is"
                " too large"
            )
        if node in _TOPS:
            return TOP
        if node.startswith(XSD, 1) or node in _DATATYPES or self._is_data_range(node):
            return Expression("datatype", terms=(node,) * is_iri(node))
        if not is_blank(node):
            return Expression("class", terms=(node,))
        constructors = [name for name in CONSTRUCTORS if self.values(node, owl(name))]
        if len(constructors) != 1:
            raise Malformed("a class with no IRI needs exactly one definition")
        return self.definition(node, constructors[0], depth + 1)

    def definition(self, node: Term, constructor: str, depth: int = 0) -> Expression:
        value = self.one(node, owl(constructor))
        if constructor == "oneOf":
            return Expression("one of", terms=tuple(self.members(value)))
        if constructor == "complementOf":
            return Expression("not", (self.expression(value, depth),))
        if constructor != "onProperty":
            parts = tuple(self.expression(member, depth) for member in self.members(value))
            kind = "or" if constructor == "unionOf" else "and"
            return parts[0] if len(parts) == 1 else Expression(kind, parts)
        found = list(self._restrictions(node, self.role(value), depth))
        if not found:
            raise Malformed("a restriction restricts nothing")
        return found[0] if len(found) == 1 else Expression("and", tuple(found))

    def _restrictions(self, node: Term, role: Role, depth: int) -> Iterable[Expression]:
        for name, kind in (("someValuesFrom", "some"), ("allValuesFrom", "only")):
            for filler in self.values(node, owl(name)):
                yield Expression(kind, (self.expression(filler, depth),), role=role)
        for value in self.values(node, owl("hasValue")):
            yield Expression("value", terms=(value,), role=role)
        if self.values(node, owl("hasSelf")):
            yield Expression("Self", role=role)
        for name, kind in _COUNTS.items():
            for number in self.values(node, owl(name)):
                digits = split_literal(number)[0].strip() if is_literal(number) else ""
                if not (digits.isdecimal() and len(digits) < 10):
                    raise Malformed(f"{name} is not a number")
                fillers = [
                    *self.values(node, owl("onClass")),
                    *self.values(node, owl("onDataRange")),
                    THING,
                ]
                yield Expression(
                    kind, (self.expression(fillers[0], depth),), role=role, count=int(digits)
                )

    def _is_data_range(self, node: Term) -> bool:
        declared = self.is_a(node, f"<{RDFS}Datatype>") or self.is_a(node, owl("DataRange"))
        return declared or bool(self.values(node, owl("onDatatype")))
