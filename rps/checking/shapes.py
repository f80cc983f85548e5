"""Finds the files with SHACL constraints, which `rps check` does not validate."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from rps.engine import inventory
from rps.engine.layout import TRIPLES
from rps.formats import rdf
from rps.formats.mappings import is_sparql
from rps.formats.shapes import SH, sh
from rps.formats.sssom import is_sssom
from rps.formats.text import read_text
from rps.integration.task import Task
from sparql.terms import OWL, RDFS, TYPE, Triple, is_blank

# The SHACL parameters whose value is a shape, then all the parameters that state a constraint.
_NESTING = ("property", "node", "not", "qualifiedValueShape")
_CONSTRAINING = {
    *map(sh, (*_NESTING, "and", "or", "xone", "class", "datatype", "nodeKind", "in", "hasValue")),
    *map(sh, ("minCount", "maxCount", "minLength", "maxLength", "pattern", "languageIn")),
    *map(sh, ("minInclusive", "minExclusive", "maxInclusive", "maxExclusive", "uniqueLang")),
    *map(sh, ("equals", "disjoint", "lessThan", "lessThanOrEquals", "closed")),
    *map(sh, ("sparql", "expression", "js")),
}
_USING = {*map(sh, (*_NESTING, "condition", "filterShape"))}
_TARGETING = {*(sh(f"target{kind}") for kind in ("", "Class", "Node", "SubjectsOf", "ObjectsOf"))}
_CLASSES = (f"<{RDFS}Class>", f"<{OWL}Class>")


def with_constraints(task: Task) -> list[str]:
    """Return the names of the files and graphs that have SHACL constraints."""
    files = (*_loaded(task), *_read_for_rules(task))
    return list(dict.fromkeys(name for name, triples in files if _constrains(triples)))


def _constrains(triples: Iterable[Triple]) -> bool:
    """Return whether the triples have a SHACL constraint that is meant to validate data.

    A shape that only serves as the condition of a SHACL rule does not count.
    """
    constraining, targeting, used = set(), set(), set()
    for subject, verb, object in triples:
        if verb in _CONSTRAINING:
            constraining.add(subject)
        if verb in _USING:
            used.add(object)
        if verb in _TARGETING or (verb == TYPE and object in _CLASSES):
            targeting.add(subject)
    # A named shape that nothing here uses may get its target from another file.
    return any(s in targeting or not (is_blank(s) or s in used) for s in constraining)


def _loaded(task: Task) -> Iterator[tuple[str, list[Triple]]]:
    """Yield each data file and ontology that uses SHACL, with the triples that make its shapes."""
    stored = task.loaded.stored
    verbs = [[verb] for verb in sorted(_CONSTRAINING | _USING | _TARGETING)]
    if rows := inventory.stored_rows(stored, TRIPLES, [1], verbs):
        rows += inventory.stored_rows(stored, TRIPLES, [1, 2], [[TYPE, name] for name in _CLASSES])
    by_input: dict[int, list[Triple]] = {}
    for number, (subject, verb, object) in rows:
        by_input.setdefault(number, []).append((subject, verb, object))
    return ((str(stored.inputs[number]), triples) for number, triples in by_input.items())


def _read_for_rules(task: Task) -> Iterator[tuple[str, list[Triple]]]:
    """Yield each file of mappings or transforms that uses SHACL, with its triples."""
    parts = task.declared.parts
    transforms = (file for files in parts.transform_files.values() for file in files)
    for path in filter(_has_shapes, dict.fromkeys((*parts.mappings, *transforms))):
        with rdf.opened(path, contexts=task.declared.contexts) as document:
            yield str(path), rdf.read_graph(document)[0]


def _has_shapes(path: Path) -> bool:
    """Return whether a file mentions the SHACL namespace, and is not SPARQL, SSSOM or Alignment."""
    text = read_text(path)
    is_alignment = text.lstrip().startswith("<") and "Alignment" in text
    return SH in text and not (is_alignment or is_sssom(text) or is_sparql(text))
