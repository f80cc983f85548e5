"""Reads all the mapping, ontology and rule files of a system."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rps.errors import InputError
from rps.formats.alignment import read_alignment
from rps.formats.mappings import read_mappings
from rps.formats.owl import read_ontologies
from rps.formats.rule_files import RuleFile, parse_rules
from rps.formats.sssom import is_sssom, read_sssom
from rps.formats.text import as_utf8, read_text
from rps.formats.xml import check_xml
from rps.logic.rules import Theory, variables

if TYPE_CHECKING:
    import rdflib

MAX_RULES = 1_000_000


def read_theory(
    mappings: Sequence[Path],
    ontologies: Sequence[Path | rdflib.Graph],
    rules: Sequence[Path],
    threshold: float,
) -> Theory:
    theory = Theory()
    read_ontologies(ontologies, theory)
    for path in (*mappings, *rules):
        if path in mappings:
            _read_mapping_file(path, threshold, theory)
        else:
            file = parse_rules(read_text(path), str(path))
            add_rule_file(file, str(path), theory)
            theory.skipped += [
                f"{query.origins[0]}: a query is no rule" for _, query in file.queries
            ]
        if len(theory.rules) > MAX_RULES:
            raise InputError(
                f"{path}: the system has more than {MAX_RULES:,} rules; leave some files out"
            )
    theory.rules = list(dict.fromkeys(theory.rules))
    theory.constraints = list(dict.fromkeys(theory.constraints))
    theory.unused = list(dict.fromkeys(theory.unused))
    theory.skipped = list(dict.fromkeys(theory.skipped))
    return theory


def add_rule_file(file: RuleFile, source: str, theory: Theory) -> None:
    for rule in file.rules:
        if rule.body or variables(rule.head):
            (theory.rules if rule.head else theory.constraints).append(rule)
        else:
            theory.facts += [(source, atom) for atom in rule.head]
    theory.prefixes = file.prefixes | theory.prefixes
    theory.has_top |= file.has_top


def _read_mapping_file(path: Path, threshold: float, theory: Theory) -> None:
    text = read_text(path)
    if text.lstrip().startswith("<"):
        with tempfile.TemporaryDirectory(prefix="rps-") as folder:
            content = as_utf8(path, Path(folder, "content"))
            check_xml(content, str(path))
            read_alignment(content, path, threshold, theory)
    elif is_sssom(text):
        read_sssom(text, path, threshold, theory)
    elif re.match(r"(?:\s|#.*)*+@(?:prefix|base)", text):
        raise InputError(
            f"{path}:1: this is Turtle or DLGP, not mappings; list it under 'ontologies' or 'rules'"
        )
    else:
        read_mappings(text, str(path), path.resolve().as_uri(), theory)
