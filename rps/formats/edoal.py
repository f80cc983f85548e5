"""Translates EDOAL class and property expressions into a rule's conditions or conclusion.

EDOAL is the language for complex correspondences in ontology alignment files.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count, product
from math import prod

from rps.logic.bodies import leaf_rule
from rps.logic.predicates import Helper
from rps.logic.rules import Atom, Rule, triple_atom, variables
from rps.logic.views import digest
from sparql.terms import TYPE, XSD, Term, iri, literal

MAX_CASES = 1000


@dataclass
class Element:
    """An XML element, without namespace prefixes on its tag and attributes."""

    tag: str
    attributes: dict[str, str]
    line: int
    base: str
    children: list[Element] = field(default_factory=list)
    text: str = ""

    def find(self, *tags: str) -> Element | None:
        """Return the first child with any of these tags, or None."""
        return next((child for child in self.children if child.tag in tags), None)

    def need(self, *tags: str) -> Element:
        """Return the first child with any of these tags. Raise ValueError if there is none."""
        if found := self.find(*tags):
            return found
        raise ValueError(f"<{self.tag}> has no <{tags[0]}>")

    @property
    def inner(self) -> Element:
        """Return the first child of this element, or the element itself if it has no children.

        In RDF/XML, this is the value of a property, whether nested or given by rdf:resource.
        """
        return self.children[0] if self.children else self

    @property
    def name(self) -> Term | None:
        """Return the IRI in the element's rdf:about or rdf:resource attribute, or None."""
        written = self.attributes.get("about") or self.attributes.get("resource")
        return iri(written.strip(), self.base) if written else None


class NotHorn(Exception):
    """Raised for an EDOAL expression that a rule cannot express, such as "or" in a rule's head."""


Cases = list[list[Atom]]  # a union of conjunctions


class Translator:
    """A translator of EDOAL expressions into a rule's conditions or, with `head`, its conclusion.

    Parts that a rule cannot express are left out, and `lost` has a message for each. For example,
    the condition `A or not B` becomes just `A`, and so does the conclusion `A and not B`.
    """

    def __init__(self, *, head: bool) -> None:
        self.lost: list[str] = []
        self.helpers: list[Rule] = []  # the rules that define transitive closures
        self._head = head
        self._names = (f"?{'new' if head else 'any'}{i}" for i in count())

    def cases(self, element: Element, ends: tuple[Term, ...]) -> Cases:
        """Translate an EDOAL expression to a list of alternatives, each a list of triple patterns.

        `ends` has the terms to describe: one for a class, and two for a relation. With `ends`
        (?x,), `A or B` gives the alternatives `?x a A` and `?x a B`.

        An expression that no rule can express is recorded in `lost`. As a rule's condition it then
        matches nothing, and as a conclusion it states nothing.
        """
        try:
            return self._cases(element, ends)
        except NotHorn as reason:
            self.lost.append(
                f"{reason} cannot stand in a mapping's {'head' if self._head else 'body'}"
            )
            return [[]] if self._head else []

    def _cases(self, element: Element, ends: tuple[Term, ...]) -> Cases:
        if element.tag.endswith("Restriction"):
            return self._restriction(element, ends)
        operator = element.find(
            "and", "or", "not", "inverse", "compose", "symmetric", "transitive", "reflexive"
        )
        if operator is None:
            if element.name is None:
                raise ValueError(f"<{element.tag}> has neither an IRI nor a definition")
            return [
                [
                    triple_atom(
                        ends[0],
                        *((TYPE, element.name) if len(ends) == 1 else (element.name, ends[1])),
                    )
                ]
            ]
        parts = operator.children
        if operator.tag == "and" or (operator.tag == "or" and len(parts) == 1):
            return _conjoin(self.cases(part, ends) for part in _filled(operator))
        if operator.tag == "inverse" and len(ends) == 2:
            return self.cases(operator.inner, ends[::-1])
        if operator.tag == "compose" and len(ends) == 2:
            stops = [ends[0], *(next(self._names) for _ in parts[1:]), ends[1]]
            return _conjoin(
                self.cases(part, (stops[i], stops[i + 1]))
                for i, part in enumerate(_filled(operator))
            )
        if operator.tag == "or" and not self._head:
            return [case for part in parts for case in self.cases(part, ends)]
        if operator.tag == "symmetric" and not self._head:
            return self.cases(operator.inner, ends) + self.cases(operator.inner, ends[::-1])
        if operator.tag == "transitive" and len(ends) == 2 and not self._head:
            return [[Atom(self._closure(operator.inner), ends)]]
        raise NotHorn(f"'{operator.tag}'")

    def _closure(self, element: Element) -> Helper:
        """Add the rules for a relation's transitive closure, and return the closure's predicate."""
        steps = self.cases(element, ("?from", "?to"))
        if not all({"?from", "?to"} <= {*variables(body)} for body in steps):
            raise NotHorn("the closure of a relation that is restricted at one end only")
        step, closure = (Helper(f"{word}_{digest(steps)}") for word in ("step", "path"))
        ends, longer = (
            ("?from", "?to"),
            (Atom(closure, ("?from", "?via")), Atom(step, ("?via", "?to"))),
        )
        self.helpers += [leaf_rule(body, Atom(step, ends)) for body in steps]
        self.helpers += [
            Rule(body, (Atom(closure, ends),)) for body in ((Atom(step, ends),), longer)
        ]
        return closure

    def _restriction(self, element: Element, ends: tuple[Term, ...]) -> Cases:
        tag = element.tag
        if tag in (
            "RelationDomainRestriction",
            "PropertyDomainRestriction",
            "RelationCoDomainRestriction",
        ):
            return self.cases(
                element.need("class").inner, ends[-1:] if "CoDomain" in tag else ends[:1]
            )
        if (
            not tag.startswith("Attribute")
            or tag == "AttributeTypeRestriction"
            or element.find("all")
        ):
            raise NotHorn("a restriction to 'all' values" if element.find("all") else tag)
        attribute, other = element.need("onAttribute").inner, next(self._names)
        if tag == "AttributeDomainRestriction":
            filler = element.need("class", "exists").inner
            return _conjoin([self.cases(attribute, (ends[0], other)), self.cases(filler, (other,))])
        comparator = (element.need("comparator").name or "")[:-1].rpartition("#")[2]
        value = element.need("value")
        if tag == "AttributeValueRestriction":
            if comparator != "equals":
                raise NotHorn(f"a value {comparator} another")
            return self.cases(attribute, (ends[0], _value(value)))
        number = int(value.inner.attributes.get("string", value.text))
        at_least_one = (comparator == "greater-than" and number >= 0) or (
            comparator == "equals" and number > 0
        )
        if (comparator, number) == ("greater-than", 0) or (self._head and at_least_one):
            if comparator == "equals":
                self.lost.append("an upper bound on a count cannot stand in a mapping's head")
            return self.cases(attribute, (ends[0], other))
        raise NotHorn(f"a count {comparator} {number}")


def _filled(operator: Element) -> list[Element]:
    """Return the operands of an operator. Raise ValueError if there are none."""
    if not operator.children:
        raise ValueError(f"<{operator.tag}> is empty")
    return operator.children


def _value(value: Element) -> Term:
    """Return the IRI or literal in a <value> element. Raise NotHorn for a computed value."""
    node = value.inner
    if node is not value and node.tag not in ("Literal", "Instance"):
        raise NotHorn("a computed value")
    datatype = node.attributes.get("type") or node.attributes.get("datatype")
    datatype = datatype and datatype.replace("xsd:", XSD)
    return node.name or literal(
        node.attributes.get("string", node.text), datatype, node.attributes.get("lang")
    )


def _conjoin(parts: Iterator[Cases] | list[Cases]) -> Cases:
    """Multiply out an "and" of "or"s of atoms: (a or b) and c gives (a and c) or (b and c)."""
    factors = list(parts)
    if prod(map(len, factors)) > MAX_CASES:
        raise NotHorn(f"a union of more than {MAX_CASES:,} cases")
    return [[atom for case in choice for atom in case] for choice in product(*factors)]
