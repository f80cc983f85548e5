"""Reads files in the Alignment format, with simple correspondences or EDOAL expressions.

A file is parsed as plain XML, since published files are often not valid RDF.
"""

from dataclasses import replace
from pathlib import Path
from xml.parsers import expat

from rps.errors import InputError
from rps.formats.correspondences import (
    BROADER,
    EQUIVALENT,
    NARROWER,
    Reader,
    directions,
)
from rps.formats.edoal import Element, Translator
from rps.logic.guards import mapping_rule
from rps.logic.rules import Theory, variables
from sparql.terms import iri, iri_text, local_name

_RELATIONS = {
    **dict.fromkeys(("=", "equivalence", "equivrelation"), EQUIVALENT),
    **dict.fromkeys(("<", "<=", "subsumed", "subsumedby", "subsumedrelation"), NARROWER),
    **dict.fromkeys((">", ">=", "subsumes", "subsumerelation"), BROADER),
    **dict.fromkeys(("%", "><", "incompatrelation", "disjoint", "?"), ""),
}
_KINDS = {"Class": "class", "Relation": "property", "Property": "property", "Instance": "instance"}
_MAX_DEPTH = 100


def read_alignment(content: Path, path: Path, reader: Reader) -> None:
    """Add the correspondences of an Alignment file to the reader's theory.

    `content` is a UTF-8 version of the file that has passed `check_xml`. `path` names the file in
    messages, and is the base of relative IRIs.
    """
    elements = _parse(content, path)
    if not any(element.tag == "Alignment" for element in elements):
        raise InputError(
            f"{path}:1: this XML holds no <Alignment>; if it is an ontology, list it under"
            " 'ontologies'"
        )
    for cell in elements:
        if cell.tag == "Cell" or (cell.find("entity1") and cell.tag != "Transformation"):
            try:
                _read_cell(cell, f"correspondence at {path}:{cell.line}", reader)
            except ValueError as error:
                raise InputError(f"{path}:{cell.line}: {error}; mend or remove this cell") from None


def _read_cell(cell: Element, origin: str, reader: Reader) -> None:
    """Add the rules or facts of one <Cell> to the theory, or record why the cell is left out."""
    theory = reader.theory
    reader.rows += 1
    first, second = cell.need("entity1").inner, cell.need("entity2").inner
    names = (local_name(entity.name) if entity.name else "..." for entity in (first, second))
    origin += f" ({', '.join(names)})"
    written = _field(cell, "relation") or "="
    if (relation := reader.reading(written)) is None:
        relation = _RELATIONS.get(written.rpartition(".")[2].lower())
    if not reader.is_confident(_field(cell, "measure"), origin):
        return
    if cell.find("transformation", "linkkey"):
        theory.unused.append(f"{origin}: transformations and link keys are not read")
    elif relation is None:
        theory.unused.append(
            f"{origin}: the relation '{written}' is unknown; say what it means with --predicate"
        )
    elif not relation:
        reader.skip(origin, f"the relation '{written}' is neither equivalence nor subsumption")
    elif first.name and second.name and not first.children and not second.children:
        kinds = {_KINDS.get(first.tag), _KINDS.get(second.tag)} - {None}
        if len(kinds) > 1:
            theory.unused.append(f"{origin}: it relates entities of different kinds")
        else:
            reader.add_simple(first.name, relation, second.name, next(iter(kinds), None), origin)
    elif _arity(first) != _arity(second):
        theory.unused.append(f"{origin}: it relates entities of different kinds")
    else:
        for forward in directions(relation):
            _include(*((first, second) if forward else (second, first)), origin, theory, forward)


def _include(source: Element, target: Element, origin: str, theory: Theory, forward: bool) -> None:
    """Add the mapping rules which say that every instance of `source` is an instance of `target`.

    The rules are added to `theory`, and what no rule can express is recorded in `theory.unused`.
    `forward` says whether `source` is the correspondence's first entity, for those messages only.
    """
    ends = ("?x", "?y")[: _arity(source)]
    left, right = Translator(head=False), Translator(head=True)
    (head,) = right.cases(target, ends)
    for body in left.cases(source, ends):
        if not set(variables(head)).intersection(ends) <= set(variables(body)):
            left.lost.append(
                "a relation restricted at one end only cannot stand in a mapping's body"
            )
        elif head:
            theory.rules.append(mapping_rule(body, head, origin))
    theory.rules += [replace(rule, origins=(origin,)) for rule in left.helpers]
    for reason in dict.fromkeys(left.lost + right.lost):
        theory.unused.append(f"{origin}, from entity {'1 to 2' if forward else '2 to 1'}: {reason}")


def _arity(entity: Element) -> int:
    """Return 2 for a relation or a property, 0 for an instance, and 1 for a class."""
    if entity.tag.startswith(("Relation", "Property")):
        return 2
    return 0 if entity.tag == "Instance" else 1


def _field(cell: Element, name: str) -> str:
    """Return the text of the cell's child element or attribute with this name, or "" if absent."""
    found = cell.find(name)
    return (found.text if found else cell.attributes.get(name, "")).strip()


def _parse(content: Path, path: Path) -> list[Element]:
    """Return all the elements of an XML file in document order, without namespace prefixes."""
    parser = expat.ParserCreate()
    stack = [Element("", {}, 0, path.resolve().as_uri())]
    elements = []

    def enter(tag: str, attributes: dict[str, str]) -> None:
        line = parser.CurrentLineNumber
        if len(stack) > _MAX_DEPTH:
            raise InputError(
                f"{path}:{line}: elements nest more than {_MAX_DEPTH} deep; flatten the expression"
            )
        try:
            base = stack[-1].base
            if "xml:base" in attributes:
                base = iri_text(iri(attributes["xml:base"], base))
        except ValueError as error:
            raise InputError(f"{path}:{line}: xml:base is not an IRI: {error}") from None
        plain = {
            key.rpartition(":")[2]: value
            for key, value in attributes.items()
            if not key.startswith("xmlns")
        }
        element = Element(tag.rpartition(":")[2], plain, line, base)
        stack[-1].children.append(element)
        stack.append(element)
        elements.append(element)

    def text(data: str) -> None:
        stack[-1].text += data

    parser.StartElementHandler, parser.CharacterDataHandler = enter, text
    parser.EndElementHandler = lambda _: stack.pop()
    parser.Parse(content.read_bytes(), True)
    return elements
