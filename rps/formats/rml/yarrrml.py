"""Parses YARRRML, a YAML syntax for RML mappings, into triples maps."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from rps.errors import InputError
from rps.formats.rml import functions
from rps.formats.rml.model import (
    IS_A,
    Call,
    Escaping,
    Expression,
    Join,
    LogicalSource,
    Mapping,
    MappingError,
    RowNumber,
    Statement,
    TermMap,
    TermType,
    TriplesMap,
    are_same,
)
from rps.formats.rml.terms import NO_TARGETS, graphs_or_default, provided, term_map
from rps.formats.rml.yaml_tree import read_yaml
from rps.formats.rml.yarrrml_keys import keyed, listed, sources_of, text
from rps.formats.rml.yarrrml_text import (
    PREDEFINED,
    expanded,
    parse_value,
    split_call,
    unknown_prefix,
)

_DOCUMENT_KEYS = (
    *("mappings", "prefixes", "sources", "external", "base"),
    *("targets", "authors", "authentications"),
)
_MAPPING_KEYS = ("sources", "subjects", "predicateobjects", "graphs", "conditions", "targets")
_PAIR_KEYS = (
    *("predicates", "objects", "inversepredicates", "graphs", "conditions"),
    *("datatype", "language", "targets"),
)
_TERM_KEYS = (
    *("value", "function", "parameters", "type", "datatype", "language"),
    *("conditions", "targets"),
)
_TERM_TYPES = {
    "iri": TermType.IRI,
    "literal": TermType.LITERAL,
    **dict.fromkeys(("blank", "blanknode"), TermType.BLANK),
}
_TYPE_MARK = re.compile(rf"~({'|'.join(_TERM_TYPES)})\Z")


@dataclass(frozen=True)
class _Entry:
    """One named mapping under the key `mappings` of a YARRRML file, as unparsed YAML."""

    file: Path
    name: str
    keys: Any


def read_yarrrml(files: Sequence[Path], base: str | None) -> Mapping:
    """Read files as one document, so that each may use the others' mappings and sources."""
    documents = {file: _document(file) for file in files}
    entries = [
        _Entry(file, name, keys)
        for file, document in documents.items()
        for name, keys in document["mappings"].items()
        if keys
    ]
    readers = {file: _Reader(file, documents, entries, base) for file in files}
    triples_maps: list[TriplesMap] = []
    for entry in entries:
        try:
            triples_maps += readers[entry.file].triples_maps(entry)
        except MappingError as error:
            raise InputError(f"{entry.file}: triples map {entry.name}: {error}") from None
    notes = [f"{file}: {NO_TARGETS}" for file in files if documents[file].get("targets")]
    notes += [
        f"{file}: an object such as '{value}' is a literal in YARRRML, though Morph-KGC makes it"
        " an IRI; end it with ~iri, or give it the datatype xsd:string"
        for file, reader in readers.items()
        for value in reader.iri_like_literals[:1]
    ]
    warnings = (warning for reader in readers.values() for warning in reader.warnings)
    return Mapping(tuple(triples_maps), tuple(notes), tuple(dict.fromkeys(warnings)))


def _document(file: Path) -> dict[str, Any]:
    try:
        document = keyed(read_yaml(file), "a YARRRML document", *_DOCUMENT_KEYS)
        for key in ("mappings", "prefixes", "sources", "external"):
            document[key] = document.get(key) or {}
            if not isinstance(document[key], dict):
                raise MappingError(f"'{key}' takes names, each followed by a colon")
        document["base"] = text(document.get("base", ""), "'base'")
        for key in ("prefixes", "external"):
            document[key] = {name: text(own, f"'{name}'") for name, own in document[key].items()}
    except MappingError as error:
        raise InputError(f"{file}: {error}") from None
    return document


class _Reader:
    """A translator of the mappings in one YARRRML file into triples maps.

    The file may use the prefixes, sources and mappings of the other files that are read with it. If
    a name is declared in both, this file's declaration wins.
    """

    def __init__(
        self,
        file: Path,
        documents: dict[Path, dict[str, Any]],
        entries: list[_Entry],
        base: str | None,
    ) -> None:
        def merged(key: str) -> dict[str, Any]:
            every = (*documents.values(), documents[file])
            return {name: value for own in every for name, value in own[key].items()}

        self._file, self._documents, self._entries = file, documents, entries
        self._given_base, self._base = base, base or documents[file]["base"] or None
        self._declared = merged("prefixes")
        self._prefixes = PREDEFINED | self._declared
        self._sources, self._external = merged("sources"), merged("external")
        by_preference = sorted(entries, key=lambda entry: entry.file == file)
        self._named = {entry.name: entry for entry in by_preference}
        self.warnings: list[str] = []
        self.iri_like_literals: list[str] = []

    def triples_maps(self, entry: _Entry) -> Iterator[TriplesMap]:
        """Yield a triples map for each source of a mapping, and for each inverse predicate."""
        keys = keyed(entry.keys, "a mapping", *_MAPPING_KEYS)
        graphs = [self._term(one, TermType.IRI) for one in listed(keys.get("graphs"))]
        for source, subjects in self.subjects(entry):
            statements: dict[LogicalSource, list[Statement]] = {source: []}
            for number, given in enumerate(listed(keys.get("predicateobjects"))):
                owner = f"{entry.file.resolve()} {entry.name} {source} {number}"
                for read, statement in self._statements(source, subjects, graphs, given, owner):
                    statements.setdefault(read, []).append(statement)
            for read, own in statements.items():
                yield TriplesMap(str(entry.file), entry.name, read, tuple(dict.fromkeys(own)))

    def subjects(self, entry: _Entry) -> Iterator[tuple[LogicalSource, list[TermMap]]]:
        """Yield (data source, subject templates) for each source of one YARRRML mapping."""
        keys = keyed(entry.keys, "a mapping", *_MAPPING_KEYS)
        for source in sources_of(keys.get("sources"), self._sources, entry.file.parent):
            given = listed(keys.get("subjects") or {"type": "blank"})
            owner = f"{entry.file.resolve()} {entry.name} {source}"
            subjects = [self._term(one, TermType.IRI, owner) for one in given]
            if any(subject.kind is TermType.LITERAL for subject in subjects):
                raise MappingError("a subject cannot be a literal; make it an IRI or a blank node")
            yield source, [self._provided(keys.get("conditions"), one) for one in subjects]

    def _statements(
        self,
        source: LogicalSource,
        subjects: list[TermMap],
        graphs: list[TermMap],
        given: Any,
        owner: str,
    ) -> Iterator[tuple[LogicalSource, Statement]]:
        """Yield a triple template for each combination of subject, predicate, object and graph.

        `given` is one item of a mapping's `po`, YARRRML's list of predicates and objects. Each
        template is paired with the source whose rows give its subject. `owner` is a unique label
        for the item, which keeps its blank nodes distinct from those of other items.
        """
        pair = keyed(_long_pair(given), "an entry of 'po'", *_PAIR_KEYS)
        predicates = [self._predicate(one) for one in listed(pair.get("predicates"))]
        inverses = [self._predicate(one) for one in listed(pair.get("inversepredicates"))]
        if not predicates or not listed(pair.get("objects")):
            raise MappingError("an entry of 'po' lacks its predicate or its object; add it")
        own_graphs = [self._term(one, TermType.IRI) for one in listed(pair.get("graphs"))]
        objects = list(self._objects(source, pair, IS_A in predicates, owner))
        targets = graphs_or_default([*graphs, *own_graphs])
        for subject, (object, join), graph in product(subjects, objects, targets):
            if join:
                subject = self._provided(pair.get("conditions"), subject)
            else:
                object = self._provided(pair.get("conditions"), object)
            for predicate in predicates:
                yield source, Statement(subject, predicate, object, graph, join)
            for predicate in inverses:
                yield _inverse(source, Statement(subject, predicate, object, graph, join))

    def _predicate(self, given: Any) -> TermMap:
        return IS_A if given == "a" else self._term(given, TermType.IRI)

    def _objects(
        self, source: LogicalSource, pair: dict[str, Any], is_class: bool, owner: str
    ) -> Iterator[tuple[TermMap, Join | None]]:
        shared = {key: pair[key] for key in ("datatype", "language") if key in pair}
        for number, given in enumerate(listed(pair["objects"])):
            if isinstance(given, dict) and "mapping" in given:
                yield from self._referenced(source, given)
                continue
            if isinstance(given, list) and 1 <= len(given) <= 2:
                given = {"value": given[0], **_datatype_or_language(given[1:])}
            given = shared | (given if isinstance(given, dict) else {"value": given})
            kind = TermType.IRI if is_class else TermType.LITERAL
            term = self._term(given, kind, f"{owner} {number}")
            if term.kind is TermType.LITERAL and self._looks_like_iri(given):
                self.iri_like_literals.append(given["value"])
            yield term, None

    def _looks_like_iri(self, keys: dict[str, Any]) -> bool:
        """Return whether an object is written as an IRI, with nothing that makes it a literal."""
        value = keys.get("value")
        if len(keys) > 1 or not isinstance(value, str) or _TYPE_MARK.search(value):
            return False
        return expanded(value, self._prefixes).startswith(("http://", "https://"))

    def _referenced(
        self, source: LogicalSource, given: dict[str, Any]
    ) -> Iterator[tuple[TermMap, Join | None]]:
        """Resolve a YARRRML object that refers to other mappings, as in `{mapping: person}`.

        Yield (term map, join) for each subject of those mappings. The join is None if the subject
        comes from the same row of `source`.
        """
        keys = keyed(given, "an object", "mapping", "conditions", "type", "targets")
        conditions = tuple(map(self._equality, _conjuncts(listed(keys.get("conditions")))))
        for name in listed(keys["mapping"]):
            if not (parent := self._named.get(text(name, "'mapping'"))):
                raise MappingError(f"no mapping is named '{name}'; list the file that defines it")
            reader = self
            if parent.file != self._file:
                reader = _Reader(parent.file, self._documents, self._entries, self._given_base)
            for rows, subjects in reader.subjects(parent):
                is_same_row = not conditions and are_same(rows, source)
                join = None if is_same_row else Join(rows, conditions)
                yield from ((subject, join) for subject in subjects)

    def _equality(self, given: Any) -> tuple[Expression, Expression]:
        """Parse a YARRRML join condition, and return the two values that it requires to be equal.

        The first value comes from this mapping's row, and the second from the row of the joined
        mapping.
        """
        function, parameters = _function(given)
        sides = sorted(parameters, key=_reads_parent)
        if not function.endswith("equal") or [*map(_reads_parent, sides)] != [False, True]:
            raise MappingError(
                f"a join by the function {function} with these parameters is not supported; use"
                " `equal`, with str1 from this mapping and str2 from the other"
            )
        return self._argument(sides[0]), self._argument(sides[1])

    def _term(self, given: Any, default: TermType, owner: str = "") -> TermMap:
        keys = keyed(given if isinstance(given, dict) else {"value": given}, "a term", *_TERM_KEYS)
        kind = _term_type(keys, default)
        if kind is TermType.BLANK and not keys.keys() & {"value", "function"}:
            term = TermMap(RowNumber(owner), kind)
        else:
            datatype, language = (keys.get(key) for key in ("datatype", "language"))
            if isinstance(language, dict):
                language = keyed(language, "a language", "value", "targets").get("value")
            term = term_map(
                self._value(keys, kind),
                kind,
                self._base,
                self._value({"value": datatype}, TermType.IRI) if datatype else None,
                self._value({"value": language}, TermType.LITERAL) if language else None,
            )
        return self._provided(keys.get("conditions"), term)

    def _provided(self, conditions: Any, term: TermMap) -> TermMap:
        for condition in listed(conditions):
            term = provided(self._call(condition), term)
        return term

    def _value(self, keys: dict[str, Any], kind: TermType) -> Expression:
        if "function" in keys:
            return self._call({key: keys[key] for key in ("function", "parameters") if key in keys})
        if isinstance(keys.get("value"), dict):
            return self._call(keys["value"])
        value = _TYPE_MARK.sub("", text(keys.get("value"), "a value"))
        if kind is TermType.IRI and (prefix := unknown_prefix(value, self._prefixes)):
            self.warnings.append(
                f"{self._file}: the prefix '{prefix}' is not declared, so its IRIs stay as they"
                " are written; add it under 'prefixes'"
            )
        if kind is TermType.IRI and "$(" not in value:  # no IRI has braces, so they are R2RML's
            value = re.sub(r"\{([^{}]+)\}", r"$(\1)", value)
        escaping = Escaping.IRI if kind is TermType.IRI else Escaping.NONE
        prefixes = self._prefixes if kind is TermType.IRI else self._declared
        return parse_value(expanded(value, prefixes), escaping, self._external)

    def _call(self, given: Any) -> Call:
        function, parameters = _function(given)
        name = "idlab-fn:equal" if function == "equal" else function
        arguments = [(own["parameter"], self._argument(own)) for own in parameters]
        return functions.call(expanded(name, self._prefixes), arguments)

    def _argument(self, parameter: dict[str, Any]) -> Expression:
        return self._value(parameter, _term_type(parameter, TermType.LITERAL))


def _function(given: Any) -> tuple[str, list[dict[str, Any]]]:
    """Parse a YARRRML function call into (function name, parameters).

    Each parameter becomes a dict such as `{"parameter": name, "value": value}`, even if it was
    written inline or as a list.
    """
    keys = keyed(given, "a function", "function", "parameters", "type", "datatype")
    function, inline = split_call(text(keys.get("function"), "'function'"))
    parameters = []
    for own in (*inline, *listed(keys.get("parameters"))):
        if isinstance(own, list) and 2 <= len(own) <= 3:
            own = dict(zip(("parameter", "value", "from"), own, strict=False))
        own = keyed(own, "a parameter", "parameter", "value", "from", "type", "datatype")
        parameters.append(own | {"parameter": text(own.get("parameter"), "'parameter'")})
    return function, parameters


def _conjuncts(conditions: list[Any]) -> Iterator[Any]:
    """Yield the conditions of a join, flattening each `boolean_and` call into its arguments."""
    for condition in conditions:
        if isinstance(condition, dict):  # it may repeat the name of the parent
            condition = {key: value for key, value in condition.items() if key != "mapping"}
        function, parameters = _function(condition)
        if function.endswith("boolean_and") and parameters:
            yield from _conjuncts([parameter.get("value") for parameter in parameters])
        else:
            yield condition


def _reads_parent(parameter: dict[str, Any]) -> bool:
    if "from" in parameter:
        return parameter["from"] in ("o", "object")
    return bool(parameter["parameter"].endswith("2"))


def _long_pair(given: Any) -> Any:
    """Convert the short form `[predicate, object, datatype]` to a dict; keep any other form."""
    if not isinstance(given, list) or not 2 <= len(given) <= 3:
        return given
    return {"predicates": given[0], "objects": given[1], **_datatype_or_language(given[2:])}


def _datatype_or_language(given: list[Any]) -> dict[str, str]:
    marks = [text(mark, "a datatype or a language") for mark in given]
    return {
        "language" if mark.endswith("~lang") else "datatype": mark.removesuffix("~lang")
        for mark in marks
    }


def _term_type(keys: dict[str, Any], default: TermType) -> TermType:
    value = keys.get("value")
    if isinstance(value, str) and (marked := _TYPE_MARK.search(value)):
        return _TERM_TYPES[marked[1]]
    if "type" in keys and text(keys["type"], "'type'").lower() not in _TERM_TYPES:
        raise MappingError(f"'{keys['type']}' is no type of term; use iri, blank or literal")
    return _TERM_TYPES[keys["type"].lower()] if "type" in keys else default


def _inverse(source: LogicalSource, statement: Statement) -> tuple[LogicalSource, Statement]:
    """Swap the subject and object of a triple template, for YARRRML's inverse predicates.

    Return (source of rows, new template). The source is `source`, unless the old object came from a
    join. Then it is the joined source, and the join is reversed.
    """
    subject, predicate, object = statement.subject, statement.predicate, statement.object
    if object.kind is TermType.LITERAL:
        raise MappingError("an inverse predicate needs an object that is no literal; add ~iri")
    if not (join := statement.join):
        return source, Statement(object, predicate, subject, statement.graph)
    if not all(term is None or term.constant_iri for term in (predicate, statement.graph)):
        raise MappingError("the inverse of a join needs a constant predicate and graph")
    back = Join(source, tuple((parent, child) for child, parent in join.conditions))
    return join.source, Statement(object, predicate, subject, statement.graph, back)
