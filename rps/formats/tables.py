"""Reads relations in ChaseBench's form: a CSV file with no header, and one fact in each row."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from rps.errors import InputError
from rps.formats.text import read_start, read_text
from rps.logic.rules import Atom, Rule, blame
from sparql.terms import BASE, Term, literal

_PLAIN = r'[^\s,"\\\x00-\x1f\x7f\x{FFFE}\x{FFFF}][^,"\\\x00-\x1f\x7f\x{FFFE}\x{FFFF}]*'
# A pattern for a cell that needs no escape in CSV or N-Triples, so that an engine can read it.
PLAIN_CELL = f'{_PLAIN}|"{_PLAIN}"'


def bare_name(name: str) -> Term:
    """Return the IRI for a name that has no namespace: `knows` gives `<rps:/knows>`."""
    return f"<{BASE}{quote(name, safe='')}>"


def predicate_of(path: Path) -> Term:
    """Return the predicate of a file's facts, which is its name without the extension."""
    return bare_name(Path(path.name.removesuffix(".gz")).stem)


def width_of(path: Path) -> int:
    """Return the number of values in a file's first row, or 0 if it has no row."""
    with suppress(csv.Error):
        rows = csv.reader(io.StringIO(read_start(path), newline=None))
        return next((len(row) for row in rows if any(cell.strip() for cell in row)), 0)
    return 0


def check_widths(widths: Mapping[Path, int], rules: Iterable[Rule]) -> None:
    """Raise InputError if a CSV file and the rules disagree on a predicate's number of arguments.

    `widths` has each file's number of columns, which is the number of arguments of its facts. One
    stray separator can change that number, and no rule would then match the file's facts.
    """
    used = {atom.relation: rule for rule in rules for atom in rule.atoms} if widths else {}
    arities = dict(used.keys())
    for path, width in widths.items():
        predicate = predicate_of(path)
        if width and predicate in arities and (predicate, width) not in used:
            raise InputError(
                f"{path}:1: a row has {width} values, but this reads {arities[predicate]}; make"
                " them agree:" + blame([used[predicate, arities[predicate]]])
            )


def read_csv(path: Path) -> Iterator[Atom]:
    """Yield a fact for each row. The file's name is the predicate, and every value is a string."""
    predicate, text = predicate_of(path), read_text(path)
    if text[:4].lower() == "sep=":
        raise InputError(
            f"{path}:1: a 'sep=' line is not taken; save the file with commas and without that line"
        )
    reader = csv.reader(io.StringIO(text), strict=True)
    width = 0
    try:
        for row in reader:
            if not any(cell.strip() for cell in row):
                continue
            if (
                not width
                and len(row) == 1
                and all(_other_separator(line) for line in text.splitlines()[:100] if line)
            ):
                raise InputError(
                    f"{path}:1: the values seem split by ';', '|' or tabs; use commas, or quote"
                    " each value"
                )
            width = width or len(row)
            if len(row) != width:
                raise InputError(
                    f"{path}:{reader.line_num}: {len(row)} values, where earlier rows have {width}"
                )
            yield Atom(predicate, tuple(map(literal, row)))
    except csv.Error as error:
        raise InputError(f"{path}:{reader.line_num}: not valid CSV: {error}") from None


def _other_separator(line: str) -> bool:
    """Return whether a line seems to be split by something other than commas."""
    return not line.startswith('"') and any(mark in line for mark in ";|\t")
