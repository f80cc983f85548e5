"""Guesses a file's role from its content: data, mappings, an ontology and so on."""

import json
import re
from collections.abc import Sequence
from enum import StrEnum
from itertools import islice
from pathlib import Path

from rps.errors import InputError, public_errors
from rps.formats import rdf
from rps.formats.axioms import STATING
from rps.formats.json_ld import MissingContexts
from rps.formats.limits import check_rule_count, count_rules
from rps.formats.mappings import is_sparql
from rps.formats.owl_syntax import owl
from rps.formats.rule_files import looks_like_rules, parse_rules
from rps.formats.sheets import COLUMN, COMPOUND_FILE, PARQUET, ROW, SPREADSHEET_SUFFIXES, ZIP
from rps.formats.sssom import is_sssom
from rps.formats.text import first_bytes, read_start, read_text, suffix
from rps.formats.theory import read_theory, read_transforms
from sparql.parser import parse_query
from sparql.terms import TYPE

_SAMPLE = 20_000  # triples
_SHACL_RULE = "<http://www.w3.org/ns/shacl#rule>"


class Role(StrEnum):
    """What a file is for. Each value is the key in `rps.toml` under which such a file goes."""

    DATA = "files"
    TABLE = "tables"
    MAPPINGS = "mappings"
    ONTOLOGY = "ontologies"
    RULES = "rules"
    TRANSFORM = "transforms"
    EXAMPLE = "examples"
    CONTEXT = "contexts"


def role_of(path: Path) -> tuple[Role, str]:
    """Guess what a file is for; return that role and a description, such as "a Parquet table".

    Raise InputError if the file fits no role.
    """
    if first_bytes(path) == PARQUET:
        return Role.TABLE, "a Parquet table"
    if suffix(path) in SPREADSHEET_SUFFIXES:
        sheets = sheets_of(path)
        return Role.TABLE, "a spreadsheet" + f" with {len(sheets)} sheets" * bool(sheets[1:])
    if suffix(path) == ".obo":  # the OBO reader tolerates stray bytes; `read_start` does not
        return _of_rdf(path, "")
    text, ending = read_start(path).replace("\r", "\n"), suffix(path)
    if is_sssom(text[:100_000]) and ending in (".tsv", ".csv", ".txt", ".sssom"):
        return Role.MAPPINGS, "an SSSOM table"
    if ending in (".csv", ".tsv"):
        return Role.TABLE, "a table with a header"
    if re.search(r"<(?:\w+:)?Alignment[\s>]", text) and text.lstrip().startswith("<"):
        return Role.MAPPINGS, "an alignment"
    if ending in (".dlgp", ".dlp", ".cq") or (ending == ".txt" and looks_like_rules(text)):
        check_rule_count(count_rules(whole := read_text(path)), path)
        has_rules = parse_rules(whole, str(path)).rules
        return (Role.RULES, "rules") if has_rules else (Role.EXAMPLE, "a query")
    has_keyword = re.search(r"(?i)\b(?:construct|insert|select|ask|describe)\b", text)
    if ending in (".rq", ".ru", ".sparql") or (
        ending == ".txt" and has_keyword and is_sparql(text)
    ):
        with public_errors():
            return _of_sparql(path, text)
    return _of_rdf(path, text)


def sheets_of(path: Path) -> Sequence[str | None]:
    """Return the names of a workbook's non-empty sheets, or [None] if it has fewer than two.

    A file that is not a workbook also gives [None].
    """
    if first_bytes(path) not in (ZIP, COMPOUND_FILE):
        return [None]
    from rps.formats.workbooks.reading import filled_sheets

    names = filled_sheets(path)
    return names if names[1:] else [None]


def _of_sparql(path: Path, text: str) -> tuple[Role, str]:
    """Return the role of a SPARQL file that starts with `text`."""
    bare = re.sub(r'<[^<>\s]*>|"(?:[^"\\\n]|\\.)*"|#.*', " ", text)
    first = re.search(r"(?i)(?<![\w:?$-])(construct|insert|select|ask|describe)\b(?!:)", bare)
    if not first or first[1].lower() not in ("construct", "insert"):
        parse_query(read_text(path), str(path), namespaces=lambda name: [f"urn:{name}:"])
        return Role.EXAMPLE, "a query"
    read_transforms(path)
    if COLUMN in text or ROW in text:
        return Role.TRANSFORM, "a query that converts a table"
    if first[1].lower() == "construct":
        try:
            read_theory([path], [], [], 0)
        except InputError:
            return Role.TRANSFORM, "CONSTRUCT queries that can only run once, as a store runs them"
        return Role.MAPPINGS, "CONSTRUCT queries"
    return Role.TRANSFORM, "an update"


def _of_rdf(path: Path, text: str) -> tuple[Role, str]:
    """Return the role of an RDF file that starts with `text`, judged by its first triples."""
    if re.match(r'\s*\{\s*"@context"', text) and _is_context(path):
        return Role.CONTEXT, "a JSON-LD context"
    try:
        with rdf.opened(path) as document:
            triples = list(islice(rdf.read_quads(document), _SAMPLE))
    except MissingContexts:
        return Role.DATA, "JSON-LD"
    if document.warnings and not triples:
        raise InputError(document.warnings[0])
    kinds = [(o, 1) if p == TYPE else (p, 2) for _, p, o, _ in triples]
    axioms = sum(kind in STATING or kind == (owl("disjointWith"), 2) for kind in kinds)
    if axioms and (len(triples) < _SAMPLE or axioms > _SAMPLE // 100):
        return Role.ONTOLOGY, "an ontology, whose triples count as data too"
    if any(p == _SHACL_RULE for _, p, _, _ in triples):
        return Role.MAPPINGS, "SHACL rules"
    return Role.DATA, "RDF data" + "; list it under 'ontologies' to apply its axioms" * bool(axioms)


def _is_context(path: Path) -> bool:
    """Return whether a file is JSON with nothing but a JSON-LD context."""
    try:
        return list(json.loads(read_text(path))) == ["@context"]
    except (ValueError, RecursionError):
        return False
