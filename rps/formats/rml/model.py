"""The data model of triples maps, which the readers of all the mapping languages produce.

A term stays a template with its columns. Nothing here is SQL, and nothing has been looked up in a
source.
"""

import os
import re
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import TypeAlias

from sparql.terms import RDF, Term

_NAME_PART = re.compile(r'"(?:[^"]|"")*"|`[^`]*`|[^."`]+')
_QUOTED_OR_LAYOUT = re.compile(r"""('[^']*'|"[^"]*"|`[^`]*`)|(?:\s|--.*|/\*[\s\S]*?\*/)+""")

DEFAULT_GRAPHS = ("http://www.w3.org/ns/r2rml#defaultGraph", "http://w3id.org/rml/defaultGraph")


class MappingError(Exception):
    """An error in a triples map. The code that catches the error adds the map's name."""


@dataclass(frozen=True)
class Constant:
    text: str


@dataclass(frozen=True)
class Reference:
    """A column's name, or a JSONPath or XPath expression."""

    name: str


class Escaping(Enum):
    """Which characters of a value a template percent-encodes."""

    NONE = auto()
    IRI = auto()  # all but letters, digits, `-._~` and most characters beyond ASCII
    URI = auto()  # as for IRI, and also every character beyond ASCII


@dataclass(frozen=True)
class Template:
    parts: tuple[Constant | Reference, ...]
    escaping: Escaping


@dataclass(frozen=True)
class Call:
    """A function call in a mapping. `function` is one of those in `functions.SIGNATURES`.

    An argument that was omitted is None.
    """

    function: str
    arguments: tuple["Expression | None", ...]


@dataclass(frozen=True)
class Items:
    """An array argument of a mapping's function: the values of several expressions, in order."""

    items: tuple["Expression", ...]


@dataclass(frozen=True)
class RowNumber:
    """An expression for the current row's number, used to make one blank node for each row.

    `owner` labels the part of the mapping that uses it, so that different parts get different
    nodes.
    """

    owner: str


Expression: TypeAlias = Constant | Reference | Template | Call | Items | RowNumber


class TermType(Enum):
    IRI = auto()
    BLANK = auto()
    LITERAL = auto()


@dataclass(frozen=True)
class TermMap:
    """A recipe that makes a term from a row.

    A literal with no `datatype` or `language` gets the natural datatype of its value.
    """

    value: Expression
    kind: TermType
    datatype: Expression | None = None
    language: Expression | None = None
    base: str | None = None  # the base that is put before a relative IRI

    @property
    def expressions(self) -> list[Expression]:
        return [one for one in (self.value, self.datatype, self.language) if one]

    @property
    def constant_iri(self) -> Term | None:
        """Return the IRI if this term map is a constant IRI, the same for every row; else None."""
        if self.kind is TermType.IRI and isinstance(self.value, Constant):
            return f"<{self.value.text}>"
        return None

    def may_give(self, iri: Term) -> bool:
        """Return whether some row might give the IRI. False means that no row can.

        For example, the template `http://a.org/{id}` cannot give `http://b.org/1`.
        """
        if self.kind is not TermType.IRI or self.constant_iri:
            return self.constant_iri == iri
        first = self.value.parts[0] if isinstance(self.value, Template) else None
        if isinstance(first, Constant) and "://" in first.text:
            return iri.startswith(first.text, 1)
        return True


IS_A = TermMap(Constant(f"{RDF}type"), TermType.IRI)


@dataclass(frozen=True)
class SqlTable:
    """A table or view of the peer's database, by its name as the mapping writes it."""

    name: str

    def __str__(self) -> str:
        return f"table {self.name}"


@dataclass(frozen=True)
class SqlQuery:
    text: str

    def __str__(self) -> str:
        words = " ".join(self.text.split())
        return f"the query `{words if len(words) <= 80 else words[:79] + '…'}`"


class Formulation(Enum):
    """How a mapping selects data from a file: by column name, by JSONPath or by XPath."""

    TABLE = auto()
    JSON = auto()
    XML = auto()


@dataclass(frozen=True)
class FileRows:
    """The rows of a table file, or the matches of an iterator in a JSON or XML file."""

    path: str  # as the mapping writes it; it may be a URL
    folder: Path  # where a relative path starts
    formulation: Formulation | None = None  # None leaves it to the file's extension
    iterator: str | None = None
    namespaces: tuple[tuple[str, str], ...] = ()  # the prefixes of XPath expressions
    nulls: tuple[str, ...] = ("",)  # the texts that mean a missing value
    # As RML-Core has it, JSON's numbers and booleans are typed, and an array is no value.
    follows_rml_core: bool = False
    settings: tuple[tuple[str, str], ...] = ()  # table settings, such as the separator

    def __str__(self) -> str:
        has_iterator = self.iterator and self.formulation is not Formulation.TABLE
        return f"{self.name}, {self.iterator}" if has_iterator else self.name

    @property
    def name(self) -> str:
        """Return the file's path or URL for messages, without any login or query string."""
        return without_secrets(self.path)


LogicalSource: TypeAlias = SqlTable | SqlQuery | FileRows


@dataclass(frozen=True)
class Join:
    """A join of a triples map's rows (the child) with the rows of `source` (the parent).

    Each condition is a pair (child expression, parent expression), whose values must be equal.
    """

    source: LogicalSource
    conditions: tuple[tuple[Expression, Expression], ...]


@dataclass(frozen=True)
class Statement:
    """A template that makes a triple from each row of a source: one part of a triples map.

    With `join`, the object is made from the matching rows of another source (the parent).
    """

    subject: TermMap
    predicate: TermMap
    object: TermMap
    graph: TermMap | None = None  # None for the default graph
    join: Join | None = None


@dataclass(frozen=True)
class TriplesMap:
    file: str  # the mapping file, for messages
    name: str
    source: LogicalSource
    statements: tuple[Statement, ...]

    def __str__(self) -> str:
        return f"{self.file}: triples map {self.name}"

    @cached_property
    def sources(self) -> list[LogicalSource]:
        """Return the triples map's logical source, and the sources of the parents that it joins."""
        parents = (one.join.source for one in self.statements if one.join)
        return list(dict.fromkeys([self.source, *parents]))


@dataclass(frozen=True)
class Mapping:
    """The triples maps of some mapping files, with the messages from reading the files."""

    triples_maps: tuple[TriplesMap, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def name_parts(written: str) -> list[str]:
    """Split a table's name, such as `shop."Item"`, at its dots. The parts keep their quotes."""
    return _NAME_PART.findall(written.strip())


def are_same(one: LogicalSource, other: LogicalSource) -> bool:
    """Return whether two logical sources are the same table, query or file, however it is spelled.

    This ignores `./` in a path, and comments and extra white space in SQL. In a table's name it
    ignores case, except between two quoted names: `"P"` and `"p"` differ.
    """
    match one, other:
        case SqlTable(), SqlTable():
            parts = zip_longest(name_parts(one.name), name_parts(other.name), fillvalue="")
            return all(_is_same_name(*pair) for pair in parts)
        case SqlQuery(), SqlQuery():
            return _without_layout(one.text) == _without_layout(other.text)
        case FileRows(), FileRows():
            first, second = (replace(own, path=os.path.normpath(own.path)) for own in (one, other))
            return first == second
    return False


def _is_same_name(one: str, other: str) -> bool:
    """Return whether two SQL identifiers agree. Case matters only if both are in quotes."""
    first, second = one.strip('"`'), other.strip('"`')
    are_quoted = first != one and second != other
    return first == second if are_quoted else first.lower() == second.lower()


def _without_layout(sql: str) -> str:
    """Return SQL with one space for each run of white space and comments outside quotes."""
    return _QUOTED_OR_LAYOUT.sub(lambda found: found[1] or " ", sql).strip("; ")


def without_secrets(location: str) -> str:
    """Return a URL without its login and its query. A path stays as it is."""
    return re.sub(r"(?<=//)[^/]*@|[?#;].*", "", location) if "://" in location else location


def references_in(whole: TermMap | Expression) -> list[str]:
    return [part.name for part in parts_of(whole) if isinstance(part, Reference)]


def functions_in(whole: TermMap | Expression) -> list[str]:
    return [part.function for part in parts_of(whole) if isinstance(part, Call)]


def parts_of(whole: TermMap | Expression | None) -> list[Expression]:
    """Return all the expressions within a term map or an expression, itself included."""
    match whole:
        case TermMap():
            return [found for part in whole.expressions for found in parts_of(part)]
        case Template(parts) | Call(_, parts) | Items(parts):
            return [whole, *(found for part in parts for found in parts_of(part))]
    return [whole] if whole else []
