"""Splits the text of an OBO file into stanzas and clauses, without giving them a meaning."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from rps.errors import InputError

QUOTED = r'"(?:\\.|[^"\\])*+"'
XREF_LIST = rf"\[(?:\\.|{QUOTED}|[^]\\])*+\]"
_PAIR = rf"([^\s=,{{}}]++)\s*=\s*({QUOTED}|[^\s,{{}}]*+)"
_QUALIFIERS = rf"\{{\s*(?:{_PAIR}[\s,]*)*+\}}"
_END = r"\s*(?:!.*)?$"
_VALUE = rf'(?:[^\\"\[{{!]++|\\.?|{QUOTED}|{XREF_LIST}|["\[]|(?!{_QUALIFIERS}{_END})\{{)*+'
_CLAUSE = re.compile(rf"(?P<tag>[^\s:]+)\s*:(?P<value>{_VALUE})(?P<block>{_QUALIFIERS})?{_END}")
_STANZA = re.compile(rf"\[(\w+)\]{_END}")
_ESCAPES = {"n": "\n", "t": "\t", "W": " "}


class Clause(NamedTuple):
    """One line of an OBO file, such as `is_a: GO:0005575 {source="x"} ! a comment`."""

    line: int
    tag: str
    value: str  # as written, with its escapes and quotes
    qualifiers: tuple[tuple[str, str], ...] = ()

    def words(self, count: int) -> list[str]:
        """Return the ids in the value. Raise ValueError unless there are exactly `count` ids."""
        words = [unescape(word) for word in self.value.split()]
        if len(words) != count:
            raise ValueError(f"it should have {count} id{'s' * (count > 1)}, not {len(words)}")
        return words


@dataclass(frozen=True)
class Stanza:
    """One `[Term]`, `[Typedef]` or `[Instance]` section of an OBO file, with its clauses."""

    kind: str  # "Term", "Typedef" or "Instance"
    id: str
    clauses: list[Clause]

    def tagged(self, tag: str) -> list[Clause]:
        """Return the clauses that have this tag."""
        return [clause for clause in self.clauses if clause.tag == tag]

    def is_true(self, tag: str) -> bool:
        """Return whether the stanza has the clause `tag: true`."""
        return any(clause.value == "true" for clause in self.tagged(tag))


def parse(text: str, source: str) -> tuple[list[Clause], list[Stanza]]:
    """Return the header and the stanzas of an OBO file. Stanzas with the same id are merged.

    A line with no tag becomes a clause whose tag is empty. Raise InputError for a stanza that does
    not have exactly one id, since its clauses could then be about any term.
    """
    (_, _, header), *sections = _sections(text, source)
    stanzas: dict[tuple[str, str], Stanza] = {}
    for line, kind, clauses in sections:
        ids = [clause for clause in clauses if clause.tag == "id"]
        if not ids or not ids[0].value:
            raise InputError(f"{source}:{line}: this [{kind}] has no id; add a line 'id: ...'")
        if len(ids) > 1:
            raise InputError(
                f"{source}:{ids[1].line}: a second id in one stanza; put a line '[{kind}]' above it"
            )
        name = unescape(ids[0].value)
        stanzas.setdefault((kind, name), Stanza(kind, name, [])).clauses.extend(clauses)
    return header, list(stanzas.values())


def unescape(text: str) -> str:
    """Return the text with each backslash escape replaced by the character that it stands for."""
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), text)


def escape(id: str) -> str:
    """Escape the backslashes and white space in an id, so that it is one word in an OBO file."""
    return re.sub(r"\s", r"\\W", id.replace("\\", "\\\\"))


def unquote(text: str) -> str:
    """Return the text that a word or a quoted string stands for."""
    return unescape(text[1:-1] if re.fullmatch(QUOTED, text) else text)


def xrefs_in(bracketed: str) -> list[str]:
    """Return the ids in a list such as `[PMID:1, ISBN:2 "a book"]`."""
    items = re.findall(rf"(?:\\.|{QUOTED}|\{{(?:{QUOTED}|[^}}])*+\}}|[^,])+", bracketed[1:-1])
    return [id for id, _ in map(split_xref, items) if id]


def split_xref(text: str) -> tuple[str, str | None]:
    """Return the id of a cross-reference, which may hold spaces, and its description or None."""
    found = re.fullmatch(rf"((?:\\.|.)*?)\s*({QUOTED})?\s*(?:{_QUALIFIERS})?", text.strip())
    assert found  # the first group can take the whole text
    return unescape(found[1]), found[2] and unquote(found[2])


def _sections(text: str, source: str) -> Iterator[tuple[int, str, list[Clause]]]:
    """Yield (first line number, kind, clauses) for the header, and then for each stanza.

    The kind is "Term", "Typedef" or "Instance", or "" for the header.
    """
    start, kind, clauses = 1, "", list[Clause]()
    for number, line in enumerate(map(str.strip, re.split(r"\r*\n|\r", text)), 1):
        if opening := _STANZA.match(line):
            yield start, kind, clauses
            start, kind, clauses = number, opening[1], []
            if kind not in ("Term", "Typedef", "Instance"):
                raise InputError(
                    f"{source}:{number}: OBO has no stanza [{kind}]; write [Term], [Typedef] or"
                    " [Instance]"
                )
        elif line and not line.startswith("!"):
            clauses.append(_clause(number, line))
    yield start, kind, clauses


def _clause(number: int, line: str) -> Clause:
    if line.startswith("owl-axioms:"):  # OWL text, in which "!" and "{" have no special meaning
        return Clause(number, "owl-axioms", line.partition(":")[2].strip())
    if not (found := _CLAUSE.match(line)):
        return Clause(number, "", line)
    pairs = re.findall(_PAIR, found["block"] or "")
    qualifiers = tuple((name, unquote(value)) for name, value in pairs)
    return Clause(number, found["tag"], found["value"].strip(), qualifiers)
