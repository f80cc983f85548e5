"""Parses OWL class and property expressions from RDF (OWL 2 Mapping to RDF Graphs, section 3)."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from itertools import chain

from rps.formats.labels import LABEL, label_of, with_label
from rps.logic.rules import THING
from sparql.datatypes import BOUNDS, LENGTHS, Range, datatype
from sparql.terms import (
    OWL,
    RDF,
    RDFS,
    TYPE,
    XSD,
    Term,
    Triple,
    iri_text,
    is_blank,
    is_iri,
    is_literal,
    local_name,
    split_literal,
)

MAX_NESTING = 64
_NO_VALUE = Range("or")
_TOPS = {THING, f"<{RDFS}Resource>", f"<{RDFS}Literal>"}
_DATATYPES = {f"<{RDF}{name}>" for name in ("PlainLiteral", "XMLLiteral", "langString", "HTML")}
_DATATYPES |= {f"<{OWL}real>", f"<{OWL}rational>"}
_RANGE_KINDS = {f"<{RDFS}Datatype>", f"<{OWL}DataRange>"}
_RANGE_MARKS = {f"<{OWL}onDatatype>", f"<{OWL}datatypeComplementOf>"}
_COUNTS = {
    "minCardinality": "min",
    "minQualifiedCardinality": "min",
    "maxCardinality": "max",
    "maxQualifiedCardinality": "max",
    "cardinality": "exactly",
    "qualifiedCardinality": "exactly",
}
TOP_PROPERTIES = f"<{OWL}topObjectProperty>", f"<{OWL}topDataProperty>"
CONSTRUCTORS = ("intersectionOf", "unionOf", "oneOf", "complementOf", "onProperty")


@cache
def owl(name: str) -> Term:
    """Return the IRI with this local name in the OWL namespace."""
    return f"<{OWL}{name}>"


DEFINING = {owl(name): name for name in CONSTRUCTORS}  # they make a node a class expression
# The properties that class expressions are written with.
STRUCTURE = {
    *DEFINING,
    *map(owl, (*_COUNTS, "someValuesFrom", "allValuesFrom", "hasValue", "hasSelf", "onClass")),
    *map(
        owl, ("onDataRange", "onDatatype", "withRestrictions", "datatypeComplementOf", "inverseOf")
    ),
    *(f"<{XSD}{name}>" for name in (*BOUNDS, *LENGTHS, "pattern")),
    f"<{RDF}first>",
    f"<{RDF}rest>",
}


class Malformed(Exception):
    """The error for triples that do not form a valid OWL expression."""


@dataclass(frozen=True, slots=True)
class Role:
    """A property, or the inverse of a property."""

    name: Term
    inverse: bool = False
    label: str = field(default="", compare=False)

    def __str__(self) -> str:
        return "inverse " * self.inverse + with_label(_shown(self.name), self.label)


@dataclass(frozen=True, slots=True)
class Expression:
    """An OWL class expression or data range.

    `kind` is the Manchester syntax keyword of the constructor, or "top", "class" or "datatype".
    """

    kind: str
    parts: tuple[Expression, ...] = ()
    terms: tuple[Term, ...] = ()
    role: Role = Role("")
    count: int = 0
    values: Range = _NO_VALUE  # the data range, if `kind` is "datatype"
    label: str = field(default="", compare=False)  # of a named class

    def __str__(self) -> str:
        if self.kind == "class":
            return with_label(_shown(self.terms[0]), self.label)
        parts = [f"({part})" if part.parts or part.role.name else str(part) for part in self.parts]
        terms = list(map(_shown, self.terms))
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


def _shown(term: Term) -> str:
    return local_name(term) if is_iri(term) else "[]" if is_blank(term) else term


class OwlGraph:
    """The triples of an ontology, indexed by subject, with methods that parse OWL expressions."""

    def __init__(self, triples: Iterable[Triple]) -> None:
        self._about: dict[Term, dict[Term, list[Term]]] = {}
        for subject, predicate, object in triples:
            self._about.setdefault(subject, {}).setdefault(predicate, []).append(object)
        self._budget = 0
        self._label = cache(lambda name: label_of(name, self.values(name, LABEL)))
        self._classes: dict[Term, Expression] = {}  # the named classes that have been parsed

    def values(self, node: Term, predicate: Term) -> list[Term]:
        """Return the objects of the triples with this subject and predicate."""
        return self._about.get(node, {}).get(predicate, [])

    def is_a(self, node: Term, kind: Term) -> bool:
        return kind in self.values(node, TYPE)

    def is_data_role(self, role: Role) -> bool | None:
        """Return True for a datatype property, and False for an object property.

        Return None if the property is declared as both kinds, or as neither.
        """
        data, object = (self.is_a(role.name, owl(f"{k}Property")) for k in ("Datatype", "Object"))
        return None if data == object else data

    def one(self, node: Term, predicate: Term) -> Term:
        """Return the node's only value for the predicate. Raise Malformed for none or several."""
        values = set(self.values(node, predicate))
        if len(values) != 1:
            raise Malformed(f"it needs one {local_name(predicate)} and has {len(values)}")
        return values.pop()

    def members(self, node: Term) -> list[Term]:
        """Return the members of an RDF list."""
        cells: dict[Term, Term] = {}
        while node != f"<{RDF}nil>":
            if node in cells:
                raise Malformed("a list runs in a circle")
            cells[node] = self.one(node, f"<{RDF}first>")
            node = self.one(node, f"<{RDF}rest>")
        return list(cells.values())

    def role(self, node: Term) -> Role:
        """Parse a property expression: an IRI, or a blank node with owl:inverseOf."""
        name = node if is_iri(node) else self.one(node, owl("inverseOf"))
        if not is_iri(name):
            raise Malformed("a property has no IRI")
        return Role(name, name != node, self._label(name))

    def expression(self, node: Term, depth: int = 0) -> Expression:
        """Parse the class expression or data range at a node. Raise Malformed if it is invalid."""
        self._budget = self._budget - 1 if depth else 100_000
        if node in self._classes:
            return self._classes[node]
        if depth > MAX_NESTING or self._budget < 0:
            raise Malformed(
                f"a class expression refers to itself, nests more than {MAX_NESTING} deep, or is"
                " too large"
            )
        if node in _TOPS:
            return TOP
        if node.startswith(XSD, 1) or node in _DATATYPES or self._is_data_range(node):
            values = self._range(node, depth)
            return Expression("datatype", terms=(node,) * is_iri(node), values=values)
        if not is_blank(node):
            named = Expression("class", terms=(node,), label=self._label(node))
            return self._classes.setdefault(node, named)
        about = self._about.get(node, {})
        constructors = [name for name in CONSTRUCTORS if owl(name) in about]
        if len(constructors) != 1:
            raise Malformed("a class with no IRI needs exactly one definition")
        return self.definition(node, constructors[0], depth + 1)

    def definition(self, node: Term, constructor: str, depth: int = 0) -> Expression:
        """Parse the OWL expression that `node` defines by the property owl:`constructor`.

        `constructor` is one of `CONSTRUCTORS`, such as "unionOf" or "onProperty".
        """
        value = self.one(node, owl(constructor))
        if constructor == "oneOf":
            terms = tuple(self.members(value))
            if terms and all(map(is_literal, terms)):
                return Expression("datatype", values=Range("one of", terms=terms))
            return Expression("one of", terms=terms)
        if constructor == "complementOf":
            return Expression("not", (self.expression(value, depth),))
        if constructor != "onProperty":
            parts = tuple(self.expression(member, depth) for member in self.members(value))
            kind = "or" if constructor == "unionOf" else "and"
            if parts and all(part.kind == "datatype" for part in parts):
                return Expression("datatype", values=Range(kind, parts=_ranges(parts)))
            return parts[0] if len(parts) == 1 else Expression(kind, parts)
        found = list(self._restrictions(node, self.role(value), depth))
        if not found:
            raise Malformed("a restriction restricts nothing")
        return found[0] if len(found) == 1 else Expression("and", tuple(found))

    def _restrictions(self, node: Term, role: Role, depth: int) -> Iterable[Expression]:
        """Yield each value or cardinality restriction that the node puts on the property."""
        about = self._about[node]
        for name, kind in (("someValuesFrom", "some"), ("allValuesFrom", "only")):
            for filler in about.get(owl(name), ()):
                yield Expression(kind, (self.expression(filler, depth),), role=role)
        for value in self.values(node, owl("hasValue")):
            yield Expression("value", terms=(value,), role=role)
        if self.values(node, owl("hasSelf")):
            yield Expression("Self", role=role)
        for name, kind in _COUNTS.items():
            for number in about.get(owl(name), ()):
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
        about = self._about.get(node, {})
        is_declared = not _RANGE_KINDS.isdisjoint(about.get(TYPE, ()))
        return is_declared or not _RANGE_MARKS.isdisjoint(about)

    def _range(self, node: Term, depth: int) -> Range:
        """Parse the data range at a node."""

        def inner(predicate: str) -> tuple[Range, ...]:
            return _ranges([self.expression(self.one(node, owl(predicate)), depth + 1)])

        if self.values(node, owl("onDatatype")):
            cells = (self.members(one) for one in self.values(node, owl("withRestrictions")))
            facets = tuple(facet for cell in chain(*cells) for facet in self._facets(cell))
            return _restricted(inner("onDatatype")[0], facets)
        if self.values(node, owl("datatypeComplementOf")):
            return Range("not", parts=inner("datatypeComplementOf"))
        for name in CONSTRUCTORS[:3]:
            if self.values(node, owl(name)):
                return _ranges([self.definition(node, name, depth + 1)])[0]
        if any(map(is_blank, self.values(node, owl("equivalentClass")))):
            return inner("equivalentClass")[0]
        return datatype(iri_text(node))

    def _facets(self, node: Term) -> Iterable[tuple[str, Term]]:
        """Yield the name and the value of each facet, such as xsd:minInclusive, that a node has."""
        for predicate, terms in self._about.get(node, {}).items():
            name = local_name(predicate)
            for term in terms if predicate != TYPE else ():
                if name not in (*BOUNDS, *LENGTHS, "pattern") or not is_literal(term):
                    raise Malformed(f"the facet {name} is none of OWL's bounds, lengths, pattern")
                if name == "pattern":
                    _check_pattern(split_literal(term)[0])
                yield name, term


def _check_pattern(text: str) -> None:
    """Raise Malformed unless an XML Schema pattern means the same in Python and in SPARQL."""
    try:
        re.compile("(" if re.search(r"-\[|(?<![\\\[])\^|(?<!\\)\$", text) else text)
    except re.error:
        raise Malformed(f"the pattern {text} is not read; write it with plain classes") from None


def _ranges(expressions: Iterable[Expression]) -> tuple[Range, ...]:
    """Return the expressions as data ranges. An IRI counts as a datatype even if undeclared."""

    def values(expression: Expression) -> Range:
        if expression.kind == "class":
            return datatype(iri_text(expression.terms[0]))
        if expression.kind in ("and", "or"):
            return Range(expression.kind, parts=_ranges(expression.parts))
        return Range("not", parts=(_NO_VALUE,)) if expression == TOP else expression.values

    return tuple(map(values, expressions))


def _restricted(base: Range, facets: tuple[tuple[str, Term], ...]) -> Range:
    """Return the data range `base`, restricted by the facets."""
    if base.kind == "space":
        return base._replace(facets=(*base.facets, *facets))
    if base.kind not in ("and", "or"):
        raise Malformed("facets restrict a datatype, and not a list or a complement")
    return base._replace(parts=tuple(_restricted(part, facets) for part in base.parts))
