"""Reads Ontop's `.obda`: SQL queries, each with a target in Turtle that has `{columns}` in it.

The section `[SourceDeclaration]` is skipped, since SQL always runs in the peer's database.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from rps.errors import InputError
from rps.formats.rml import model
from rps.formats.rml.model import (
    IS_A,
    Constant,
    Escaping,
    Expression,
    MappingError,
    Reference,
    RowNumber,
    SqlQuery,
    Statement,
    Template,
    TermMap,
    TermType,
    TriplesMap,
    references_in,
)
from rps.formats.rml.terms import parse_template, term_map
from rps.formats.text import read_text
from sparql.terms import STANDARD_PREFIXES, XSD, unescape

_COLUMN = r"\{[^{}\s][^{}]*\}"
_LOCAL = rf"(?:{_COLUMN}|\\.|[^\s{{}}<>\"^@\[\]()\\])"
_TOKEN = re.compile(
    rf"""(?x) \s* (?:
      (?P<iri> <[^<>]*> )
    | (?P<string> "(?:[^"\\]|\\.)*" )
    | (?P<language> @ (?: {_COLUMN} | [A-Za-z0-9-]+ ) )
    | (?P<name> [\w.-]* : {_LOCAL}* (?<! [.;,] ) )
    | (?P<column> {_COLUMN} )
    | (?P<number> [+-]? [0-9]+ (?: \.[0-9]+ )? (?: [eE][+-]?[0-9]+ )? )
    | (?P<mark> \^\^ | \[\s*\] | \w+ | \S )
    )"""
)
_NAME = r'(?:\w+|"[^"]+"|`[^`]+`)'  # in SQL
_FIELD = re.compile(r"\s*(mappingId|target|source)(?:\s+(.*))?$")
_LITERAL, _BLANK, _STRING = TermType.LITERAL, TermType.BLANK, Constant(f"{XSD}string")
_CANONICAL = "<https://w3id.org/obda/vocabulary#isCanonicalIRIOf>"


def read_obda(path: Path, base: str | None) -> model.Mapping:
    text = read_text(path)
    prefixes, triples_maps = STANDARD_PREFIXES | _prefixes(text), []
    for line, fields in _entries(path, text):
        name = fields["mappingId"].strip()
        try:
            for missing in sorted({"target", "source"} - fields.keys()):
                raise MappingError(f"it has no {missing}; add a line that starts with that word")
            statements = _Target(
                fields["target"], prefixes, base, f"{path.resolve()} {line}"
            ).read()
        except MappingError as error:
            raise InputError(f"{path}:{line}: triples map {name}: {error}") from None
        source = SqlQuery(_with_qualified_columns(fields["source"].strip(), statements))
        triples_maps.append(TriplesMap(f"{path}:{line}", name, source, tuple(statements)))
    return model.Mapping(tuple(triples_maps))


def _with_qualified_columns(query: str, statements: list[Statement]) -> str:
    """Expand the `SELECT *` of an SQL query if the triple templates use names such as `{t.id}`.

    Each name becomes a column: `t.id AS "t.id"`.
    """
    terms = (
        term for one in statements for term in (one.subject, one.predicate, one.object, one.graph)
    )
    names = dict.fromkeys(name for term in filter(None, terms) for name in references_in(term))
    tables = [found[1] for name in names if (found := re.fullmatch(rf"({_NAME})\.{_NAME}", name))]
    are_plain = all(re.fullmatch(rf"{_NAME}(\.{_NAME})?", name) for name in names)
    start = re.match(r"(?i)SELECT\s+(?:DISTINCT\s+)?(\*)\s+FROM\s", query)
    if not (start and are_plain and any(table in query for table in tables)):
        return query
    columns = ", ".join(f'{name} AS "{name.replace(chr(34), chr(34) * 2)}"' for name in names)
    return query[: start.start(1)] + columns + query[start.end(1) :]


def _prefixes(text: str) -> dict[str, str]:
    """Return the prefixes of the section `[PrefixDeclaration]`."""
    section = re.search(r"(?ms)^\s*\[PrefixDeclaration\](.*?)(?=^\s*\[|\Z)", text)
    return dict(re.findall(r"(?m)^\s*([\w.-]*):\s+<?([^\s<>]+)", section[1] if section else ""))


def _entries(path: Path, text: str) -> list[tuple[int, dict[str, str]]]:
    """Return each mapping's first line and its fields. A field may go on over several lines."""
    entries: list[tuple[int, dict[str, str]]] = []
    is_inside, key = False, None
    for number, line in enumerate(text.split("\n"), 1):
        found = _FIELD.match(line)
        if line.lstrip().startswith("[MappingDeclaration]") or line.strip() == "]]":
            is_inside, key = line.strip() != "]]", None
        elif not is_inside or line.lstrip().startswith(";") or not line.strip():
            continue
        elif found and found[1] == "mappingId":
            entries.append((number, {(key := found[1]): found[2] or ""}))
        elif found and key and found[1] not in entries[-1][1]:
            entries[-1][1][key := found[1]] = found[2] or ""
        elif key in ("target", "source"):
            entries[-1][1][key] += f"\n{line}"
        else:
            raise InputError(f"{path}:{number}: a mapping starts with mappingId, and then target")
    if is_inside:
        raise InputError(f"{path}: the mappings do not end with ]]; the file may be cut short")
    return entries


class _Target:
    """The parser of the `target` of an .obda mapping: Turtle with `{column}` placeholders."""

    def __init__(
        self, text: str, prefixes: Mapping[str, str], base: str | None, owner: str
    ) -> None:
        found = _TOKEN.finditer(text)
        tokens = [(str(one.lastgroup), one[str(one.lastgroup)]) for one in found]
        self._tokens = [("end", "the end"), *reversed(tokens)]
        self._prefixes, self._base, self._owner = prefixes, base, owner

    def read(self) -> list[Statement]:
        statements: list[Statement] = []
        while self._tokens[1:]:
            if self._accept("GRAPH"):
                graph = self._resource()
                self._expect("{")
                while not self._accept("}"):
                    statements += self._triples(graph)
            else:
                statements += self._triples(None)
        return list(dict.fromkeys(statements))

    def _triples(self, graph: TermMap | None) -> Iterator[Statement]:
        subject = self._resource()
        while True:
            predicate = IS_A if self._accept("a") else self._resource()
            if predicate.constant_iri == _CANONICAL:
                raise MappingError(
                    "obda:isCanonicalIRIOf is not supported; write owl:sameAs, and ask with"
                    " --canonical"
                )
            yield Statement(subject, predicate, self._object(), graph)
            while self._accept(","):
                yield Statement(subject, predicate, self._object(), graph)
            if not self._accept(";") or self._tokens[-1][1] in (".", "}"):
                break
        if self._tokens[-1][0] != "end" and self._tokens[-1][1] != "}":
            self._expect(".")

    def _object(self) -> TermMap:
        kind, text = self._tokens[-1]
        if kind not in ("string", "column", "number") and text.lower() not in ("true", "false"):
            return self._resource()
        self._tokens.pop()
        if kind not in ("string", "column"):
            datatype = Constant(XSD + _datatype_of(text))
            return TermMap(Constant(text.lower() if kind == "mark" else text), _LITERAL, datatype)
        value = _value(_unquoted(text) if kind == "string" else text, Escaping.NONE)
        if self._accept("^^"):
            stated = self._resource().value
            is_untyped = stated == Constant("http://www.w3.org/2000/01/rdf-schema#Literal")
            return term_map(value, _LITERAL, self._base, _STRING if is_untyped else stated)
        if self._tokens[-1][0] == "language":
            language = _value(self._tokens.pop()[1][1:], Escaping.NONE)
            return term_map(value, _LITERAL, self._base, language=language)
        if isinstance(value, Constant):
            return TermMap(value, _LITERAL)
        return TermMap(value, _LITERAL, _STRING if kind == "string" else None)

    def _resource(self) -> TermMap:
        kind, text = self._tokens.pop()
        if kind == "iri":
            return term_map(_value(text[1:-1], Escaping.IRI), TermType.IRI, self._base)
        if kind == "mark" and text.startswith("[") and text.endswith("]"):
            return TermMap(RowNumber(f"{self._owner} {len(self._tokens)}"), TermType.BLANK)
        if kind != "name":
            raise MappingError(f"its target has {text} where an IRI is expected")
        prefix, _, local = text.partition(":")
        local = re.sub(r"\\([^{}\\])", r"\1", local)
        if prefix == "_":
            label = parse_template(local, Escaping.NONE)
            is_fixed = isinstance(label, Constant)
            return TermMap(RowNumber(f"{self._owner} {local}") if is_fixed else label, _BLANK)
        if prefix not in self._prefixes:
            raise MappingError(f"the prefix '{prefix}:' is not declared; add it at the top")
        value = parse_template(self._prefixes[prefix] + local, Escaping.IRI)
        return term_map(value, TermType.IRI, self._base)

    def _accept(self, mark: str) -> bool:
        if is_next := self._tokens[-1] == ("mark", mark):
            self._tokens.pop()
        return is_next

    def _expect(self, mark: str) -> None:
        if not self._accept(mark):
            raise MappingError(f"its target has {self._tokens[-1][1]} where {mark} is expected")


def _value(text: str, escaping: Escaping) -> Expression:
    """Parse a template such as `http://a.org/{id}` into an expression.

    A lone `{column}` becomes a plain column reference, whose value is not percent-encoded.
    """
    value = parse_template(text, escaping)
    is_column = isinstance(value, Template) and len(value.parts) == 1
    return Reference(text[1:-1]) if is_column else value


def _unquoted(string: str) -> str:
    """Strip the quotes from a string and decode its backslash escapes.

    Escaped braces and backslashes stay escaped, since the string is later parsed as a template.
    """
    try:
        return re.sub(r"(?s)\\[{}\\]|(\\u.{4}|\\U.{8}|\\.)", _unescaped, string[1:-1])
    except ValueError as error:
        raise MappingError(f"in {string}, {error}") from None


def _unescaped(found: re.Match[str]) -> str:
    return unescape(found[1]) if found[1] else found[0]


def _datatype_of(constant: str) -> str:
    if constant.isalpha():
        return "boolean"
    return "double" if "e" in constant.lower() else "decimal" if "." in constant else "integer"
