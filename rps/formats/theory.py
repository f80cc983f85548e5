"""Reads all the mapping, ontology and rule files of a system."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rps.base.garbage import no_collection
from rps.errors import InputError
from rps.formats import rdf
from rps.formats.constructs import add_constructs
from rps.formats.correspondences import MOST_RULES_A_ROW, Reader, RuleCounter
from rps.formats.json_ld import Contexts
from rps.formats.limits import MAX_RULES, check_rule_count, count_mappings, count_rules
from rps.formats.mappings import Construct, check_template, is_sparql, read_constructs
from rps.formats.ontologies import read_ontologies
from rps.formats.owl import read_axioms
from rps.formats.rml.languages import language_of
from rps.formats.rule_files import RuleFile, parse_rules
from rps.formats.shacl import other_language, read_shacl
from rps.formats.sssom import is_sssom, read_sssom
from rps.formats.text import as_utf8, read_text, scratch_file
from rps.formats.xml import check_xml
from rps.logic.crossing import with_blanks_crossing
from rps.logic.rules import Theory, variables
from rps.logic.strata import stratify

if TYPE_CHECKING:
    import rdflib

_RULES_IN_RDF = r"w3\.org/ns/(?:shacl|r2rml)#|mmlab\.be/ns/rml#|w3id\.org/rml/|spinrdf\.org/spin#"


@no_collection()
def read_theory(
    mappings: Sequence[Path],
    ontologies: Sequence[Path | rdflib.Graph],
    rules: Sequence[Path],
    threshold: float,
    keep_blanks: bool = False,
    contexts: Contexts | None = None,
    predicates: Mapping[str, str] | None = None,
) -> Theory:
    """Read mapping, ontology and rule files into one `Theory`, which holds all their rules.

    `threshold` is the lowest confidence of a correspondence that is used. With `keep_blanks`,
    mappings also copy blank nodes. Raise InputError if there are too many rules, or if the rules
    are not stratified, as when a rule negates what follows from it.
    """
    theory, constructs = Theory(), list[Construct]()
    _check_stated_rules(mappings, rules, threshold, predicates or {})
    theory.ontologies = read_ontologies(ontologies, theory, contexts)
    read_axioms(theory.ontologies, theory)
    for name, triples in theory.ontologies.items():
        constructs += read_shacl(triples, name, theory.prefixes, theory.unused)
        theory.unused += [f"{name}: {why}" for why in [other_language(triples)] if why]
    for path in mappings:
        before, reader = _size(theory), Reader(theory, threshold, predicates or {})
        constructs += (own := _read_mapping_file(path, reader, contexts))
        gives_none = not own and _size(theory) == before
        if gives_none or reader.left_out:
            said = f"{path}{' gives no rule' * gives_none}{reader.summary()}"
            theory.notes.append(f"{said}; `rps check --all` lists what is left out")
        check_rule_count(len(theory.rules) + len(constructs), path)
    for path in rules:
        file = parse_rules(read_text(path), str(path))
        add_rule_file(file, str(path), theory)
        theory.skipped += [f"{query.origins[0]}: a query is no rule" for _, query in file.queries]
        check_rule_count(len(theory.rules) + len(constructs), path)
    add_constructs(constructs, theory)
    shacl = {construct.origin for construct in constructs if construct.order}
    if keep_blanks or shacl:
        theory.rules = with_blanks_crossing(
            theory.rules, lambda rule: rule.mapping and (keep_blanks or rule.origins[0] in shacl)
        )
    theory.rules = list(dict.fromkeys(theory.rules))
    theory.constraints = list(dict.fromkeys(theory.constraints))
    theory.unused = list(dict.fromkeys(theory.unused))
    theory.skipped = list(dict.fromkeys(theory.skipped))
    theory.ignored = list(dict.fromkeys(theory.ignored))
    stratify(theory.rules)
    return theory


def read_transforms(path: Path, contexts: Contexts | None = None) -> list[Construct]:
    """Return the CONSTRUCT queries of a transform file, or its SHACL rules sorted by sh:order."""
    if is_sparql(text := read_text(path)):
        if constructs := read_constructs(path, "transform")[0]:
            return constructs
        raise InputError(f"{path}:1: it holds no query; write CONSTRUCT {{ ... }} WHERE {{ ... }}")
    unused: list[str] = []
    constructs = _read_rules_in_rdf(path, text, unused, contexts)
    if unused:
        raise InputError(unused[0])
    return constructs


def add_rule_file(file: RuleFile, source: str, theory: Theory) -> None:
    """Add the rules, constraints, facts and prefixes of a parsed rule file to the theory."""
    for rule in file.rules:
        if rule.body or variables(rule.head):
            (theory.rules if rule.head else theory.constraints).append(rule)
        else:
            theory.facts += [(source, atom) for atom in rule.head]
    theory.prefixes = file.prefixes | theory.prefixes
    theory.has_top |= file.has_top


def _read_mapping_file(path: Path, reader: Reader, contexts: Contexts | None) -> list[Construct]:
    """Read a mapping file in any format, and return its CONSTRUCT queries and SHACL rules.

    The caller translates those later, once all other rules are known. An SSSOM or alignment file
    needs no such wait: its rules go straight into `reader.theory`, and the result is empty.
    """
    text, theory = read_text(path), reader.theory
    is_alignment = "Alignment" in text or not re.search(_RULES_IN_RDF, text)
    if text.lstrip().startswith("<") and is_alignment:
        from rps.formats.alignment import read_alignment

        with scratch_file() as scratch:
            content = as_utf8(path, scratch)
            check_xml(content, str(path))
            read_alignment(content, path, reader)
    elif is_sssom(text):
        read_sssom(text, path, reader)
    elif is_sparql(text):
        constructs, prefixes = read_constructs(path, "mapping")
        theory.prefixes = prefixes | theory.prefixes
        for construct in constructs:
            theory.notes += check_template(construct.query)
        return constructs
    else:
        return _read_rules_in_rdf(path, text, theory.unused, contexts)
    return []


def _read_rules_in_rdf(
    path: Path, text: str, unused: list[str], contexts: Contexts | None
) -> list[Construct]:
    """Return the SHACL rules of an RDF file, and add a message to `unused` for each part left out.

    Raise InputError if the file is in another mapping language, or has no active sh:rule.
    """
    if language := language_of(text):
        raise InputError(
            f"{path}:1: these are triples maps in {language}; give them with --rml, or under a"
            " peer's 'rml'"
        )
    if not re.search(_RULES_IN_RDF, text):
        raise InputError(
            f"{path}:1: this is Turtle or DLGP, not mappings; list it under 'ontologies' or 'rules'"
        )
    with rdf.opened(path, contexts=contexts) as document:
        triples, prefixes = rdf.read_graph(document)
    unused += document.warnings
    if why := other_language(triples):
        raise InputError(f"{path}:1: {why}")
    before = len(unused)
    constructs = read_shacl(triples, str(path), prefixes, unused)
    if not constructs and len(unused) == before:
        raise InputError(
            f"{path}:1: it has no sh:rule in force, and shapes alone derive nothing; if it holds"
            " axioms, list it under 'ontologies'"
        )
    return constructs


def _size(theory: Theory) -> tuple[int, ...]:
    return len(theory.rules), len(theory.facts), len(theory.unused)


def _count_sssom_rules(text: str, path: Path, counter: RuleCounter) -> int:
    """Count the rules of an SSSOM table with `counter`, and return the counter's total.

    A table that is too short to exceed `MAX_RULES` is not read, and adds nothing.
    """
    if MOST_RULES_A_ROW * text.count("\n") > MAX_RULES:
        read_sssom(text, path, counter)
    return counter.rules


def _check_stated_rules(
    mappings: Sequence[Path], rules: Sequence[Path], threshold: float, predicates: Mapping[str, str]
) -> None:
    """Raise InputError if the mapping and rule files have too many rules.

    The count is a quick one, made before the files are parsed in full.
    """
    total = 0
    for path in filter(Path.is_file, mappings):  # a pipe can be read only once
        text = read_text(path)
        if is_sssom(text):
            total += _count_sssom_rules(text, path, RuleCounter(Theory(), threshold, predicates))
        elif is_sparql(text):
            total += count_mappings(text)
        check_rule_count(total, path)
    for path in filter(Path.is_file, rules):
        total += count_rules(read_text(path))
        check_rule_count(total, path)
