"""Reads SSSOM tables and their metadata block, even after a spreadsheet has saved them again."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from rps.errors import InputError
from rps.formats.correspondences import BROADER, EQUIVALENT, NARROWER, Reader
from rps.formats.text import read_text
from sparql.terms import OWL, RDFS, STANDARD_PREFIXES, Term, iri, iri_text

SKOS = "http://www.w3.org/2004/02/skos/core#"
BUILT_IN = STANDARD_PREFIXES | {
    "skos": SKOS,
    "semapv": "https://w3id.org/semapv/vocab/",
    "sssom": "https://w3id.org/sssom/",
}
_MEANINGS = {
    f"<{OWL}sameAs>": (EQUIVALENT, "instance"),
    f"<{OWL}equivalentClass>": (EQUIVALENT, "class"),
    f"<{OWL}equivalentProperty>": (EQUIVALENT, "property"),
    f"<{RDFS}subClassOf>": (NARROWER, "class"),
    f"<{RDFS}subPropertyOf>": (NARROWER, "property"),
    f"<{SKOS}exactMatch>": (EQUIVALENT, None),
    f"<{SKOS}broadMatch>": (NARROWER, None),
    f"<{SKOS}narrowMatch>": (BROADER, None),
}
_COLUMNS = ("subject_id", "predicate_id", "object_id")
_HEADER = re.compile(r"(?im)^(?![\s\"]*#).*?\b(?:subject[_ ]id|subject_label)\b.*$")


def is_sssom(text: str) -> bool:
    """Return whether the text has a line that looks like the header of an SSSOM table."""
    header = _HEADER.search(text) if "subject" in text.lower() else None  # the search is slow
    return (
        header is not None
        and "?" not in header[0]
        and re.search(r"(?i)(?:object|predicate)[_ ]id", header[0]) is not None
    )


def read_sssom(text: str, path: Path, reader: Reader) -> None:
    """Read an SSSOM table, and add its mappings and prefixes to `reader`.

    `is_sssom(text)` must be true.
    """
    header, theory = _HEADER.search(text), reader.theory
    assert header is not None
    delimiter = max("\t;,|", key=header[0].count)
    above = text[: header.start()]
    metadata = _metadata(above, delimiter, path)
    prefixes = BUILT_IN | _curie_map(metadata, path)
    types = dict(re.findall(r"(?m)^ ?((?:subject|object)_type): *[\"']?([\w ]*\w)", metadata))
    for line, row in _rows(text[header.start() :], above.count("\n"), delimiter, path):
        try:
            row = dict.fromkeys((*_COLUMNS, "confidence"), "") | row
            row |= {key: value for key, value in types.items() if not row.get(key)}
            _read_row(row, prefixes, f"correspondence at {path}:{line}", reader)
        except ValueError as error:
            raise InputError(f"{path}:{line}: {error}") from None
    theory.prefixes = {
        k: v for k, v in prefixes.items() if re.fullmatch(r"[A-Za-z]\w*", k)
    } | theory.prefixes


def _read_row(row: dict[str, str], prefixes: dict[str, str], origin: str, reader: Reader) -> None:
    """Add the mapping in one row of an SSSOM table to `reader`, or record why it is skipped."""
    reader.rows += 1
    origin += f" ({' '.join(row[column] for column in _COLUMNS)})"
    modifier = row.get("predicate_modifier", "")
    if modifier.lower() not in ("", "not"):
        raise ValueError(f"the predicate_modifier '{modifier}' is unknown; write Not, or nothing")
    of_literals = "literal" in row.get("subject_type", "") + row.get("object_type", "")
    if modifier or of_literals or "sssom:NoTermFound" in row.values():
        reader.skip(origin, "it is negated" if modifier else "one side is no entity")
        return
    subject, predicate, object = (_expand(row[column], column, prefixes) for column in _COLUMNS)
    relation, kind = _MEANINGS.get(predicate, ("", None))
    if (given := reader.reading(row["predicate_id"], iri_text(predicate))) is not None:
        relation = given
    if not relation:
        how = "has no reading, which --predicate gives" if given is None else "is ignored"
        reader.skip(origin, f"{row['predicate_id']} {how}")
    elif reader.is_confident(row["confidence"], origin):
        declared = row.get("subject_type", "").lower()
        meanings = {"class": "class", "property": "property", "individual": "instance"}
        for word, meant in meanings.items():
            kind = kind or (meant if declared.endswith(word) else None)
        reader.add_simple(subject, relation, object, kind, origin)


def _expand(curie: str, column: str, prefixes: dict[str, str]) -> Term:
    """Return the IRI for a cell that holds a CURIE (prefix:name) or a full IRI."""
    prefix, colon, local = curie.partition(":")
    if not colon:
        raise ValueError(f"the {column} '{curie}' is no CURIE; write prefix:name")
    if prefix not in prefixes and not local.startswith("//"):
        raise ValueError(
            f"the prefix '{prefix}' is not in the curie_map; add '#   {prefix}: <its IRI>' under it"
        )
    return iri(curie if local.startswith("//") else prefixes[prefix] + local)


def _rows(
    table: str, skipped: int, delimiter: str, path: Path
) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield the line number and the cells, by column name, of each row that holds data.

    `skipped` is the number of lines in the file before `table` starts.
    """
    reader = csv.reader(io.StringIO(table), delimiter=delimiter, strict=True, skipinitialspace=True)
    try:
        names = [name.strip().lower().replace(" ", "_") for name in next(reader)]
        for column in _COLUMNS:
            has_labels = column != "predicate_id" and column.replace("_id", "_label") in names
            if names.count(column) > 1 or not (column in names or has_labels):
                raise InputError(
                    f"{path}:{skipped + 1}: the table needs one column {column}; check the header"
                )
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells[len(names) :]):
                raise InputError(
                    f"{path}:{skipped + reader.line_num}: more cells than the header has; quote the"
                    " text"
                )
            if any(cells) and not cells[0].startswith("#"):
                yield (
                    skipped + reader.line_num,
                    dict.fromkeys(names, "") | dict(zip(names, cells, strict=False)),
                )
    except csv.Error as error:
        raise InputError(
            f"{path}:{skipped + reader.line_num}: not a valid table: {error}"
        ) from None


def metadata_files(path: Path) -> list[Path]:
    """Return the paths at which a table's separate metadata file may be.

    For `a.sssom.tsv.gz` these are `a.sssom.yml` and `a.yml`, and the same names with `.yaml`.
    """
    stem = Path(path.name.removesuffix(".gz")).stem
    names = dict.fromkeys((stem, stem.removesuffix(".sssom")))
    return [path.with_name(name + end) for name in names for end in (".yml", ".yaml")]


def _metadata(above: str, delimiter: str, path: Path) -> str:
    """Return the YAML metadata from the comments above the table, or else from a file beside it.

    The quotes and empty cells that a spreadsheet adds to the comments are removed.
    """
    lines = []
    for line in above.split("\n"):
        line = line.strip().rstrip(delimiter + " ")
        line = line[1:].replace('""', '"').removesuffix('"') if line.startswith('"#') else line
        lines.append(line[1:] if line.startswith("#") else "")
    beside = metadata_files(path)
    if any(lines):
        return "\n".join(lines)
    return next((read_text(file) for file in beside if file.is_file()), "")


def _curie_map(metadata: str, path: Path) -> dict[str, str]:
    """Return the prefixes that the metadata declares under `curie_map`."""
    import yaml

    block = re.search(r"(?m)^( *)curie_map:.*(?:\n(?:\1 .*)?$)*", metadata)
    if not block:
        return {}
    line = metadata.count("\n", 0, block.start()) + 1
    try:
        found = yaml.load(block[0], yaml.BaseLoader)["curie_map"] or {}
    except (yaml.YAMLError, RecursionError, TypeError, KeyError):
        found = None
    if not isinstance(found, dict) or not all(isinstance(value, str) for value in found.values()):
        raise InputError(
            f"{path}:{line}: the curie_map is not valid YAML; write one 'prefix: IRI' a line,"
            " indented"
        )
    return found
