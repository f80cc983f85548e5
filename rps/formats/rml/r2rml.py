"""Reads the triples maps of R2RML, and of RML in its legacy and its current vocabulary."""

from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path

from rps.errors import InputError
from rps.formats.rml import functions, model
from rps.formats.rml.languages import CURRENT
from rps.formats.rml.logical_sources import logical_source
from rps.formats.rml.model import (
    IS_A,
    Constant,
    Escaping,
    Expression,
    Join,
    LogicalSource,
    MappingError,
    Reference,
    RowNumber,
    Statement,
    TermMap,
    TermType,
    TriplesMap,
    are_same,
)
from rps.formats.rml.nodes import MappingGraph, Node
from rps.formats.rml.terms import (
    NO_TARGETS,
    graphs_or_default,
    parse_template,
    provided,
    term_map,
)
from sparql.terms import Term, is_blank, is_literal, local_name, split_literal

SOURCE_KEYS = ("logicalTable", "logicalSource")

_VALUE_KEYS = ("constant", "column", "reference", "template", "functionExecution", "functionValue")
_TERM_KEYS = (
    *_VALUE_KEYS,
    *("termType", "inverseExpression", "condition", "return", "returnMap", "logicalTarget"),
)
_LITERAL_KEYS = ("datatype", "datatypeMap", "language", "languageMap")
_TERM_TYPES = {
    "IRI": (TermType.IRI, Escaping.IRI),
    "URI": (TermType.IRI, Escaping.URI),
    "UnsafeIRI": (TermType.IRI, Escaping.NONE),
    "UnsafeURI": (TermType.IRI, Escaping.NONE),
    "BlankNode": (TermType.BLANK, Escaping.NONE),
    "Literal": (TermType.LITERAL, Escaping.NONE),
}


def read_r2rml(graph: MappingGraph, bases: Mapping[Path, str | None]) -> model.Mapping:
    """Return the graph's triples maps. `bases` maps each file to the base IRI of its maps."""
    calls = {call.term for node in graph.nodes_with("functionValue") for call in _calls(node)}
    triples_maps, warnings = [], []
    for node in graph.nodes_with(*SOURCE_KEYS, "subjectMap", "predicateObjectMap"):
        if node.term not in calls and not node.all("functionValue"):
            name = _name(node)
            if not node.all(*SOURCE_KEYS):
                warnings.append(
                    f"{node.file}: triples map {name} has no logical source, and so gives nothing;"
                    " add one, or list the file that gives it one"
                )
                continue
            try:
                triples_maps.append(_Reader(node, bases).triples_map(name))
            except MappingError as error:
                raise InputError(f"{node.file}: triples map {name}: {error}") from None
            except RecursionError:
                raise InputError(
                    f"{node.file}: triples map {name}: a function is its own argument; remove it"
                ) from None
    notes = {f"{node.file}: {NO_TARGETS}" for node in graph.nodes_with("logicalTarget")}
    return model.Mapping(tuple(triples_maps), tuple(sorted(notes)), tuple(warnings))


class _Reader:
    """The reader of one triples map."""

    def __init__(self, node: Node, bases: Mapping[Path, str | None]) -> None:
        self._node, self._bases = node, bases
        self._base = node.text_of("baseIRI") or bases[node.file]

    def triples_map(self, name: str) -> TriplesMap:
        node = self._node
        node.allow(
            "a triples map", *SOURCE_KEYS, "subject", "subjectMap", "predicateObjectMap", "baseIRI"
        )
        source, subject = self.source(), self.subject()
        subject_map = node.optional("subjectMap")
        graphs = self._graphs(subject_map) if subject_map else []
        classes = map(self._constant, subject_map.all("class") if subject_map else ())
        statements = [
            Statement(subject, IS_A, kind, graph)
            for kind, graph in product(classes, graphs_or_default(graphs))
        ]
        for pair in node.all("predicateObjectMap"):
            statements += self._statements(subject, graphs, pair)
        return TriplesMap(str(node.file), name, source, tuple(dict.fromkeys(statements)))

    def source(self) -> LogicalSource:
        return logical_source(self._node.one(*SOURCE_KEYS))

    def subject(self) -> TermMap:
        self._node.one("subjectMap", "subject")
        (subject,) = self._terms(self._node, "subject", "class", "graph", "graphMap")
        if subject.kind is TermType.LITERAL:
            raise MappingError("a subject cannot be a literal; make it an IRI or a blank node")
        return subject

    def _statements(self, subject: TermMap, graphs: list[TermMap], pair: Node) -> list[Statement]:
        places = ("predicate", "object", "graph")
        pair.allow("a predicate-object map", *places, *(f"{place}Map" for place in places))
        predicates, objects = self._terms(pair, "predicate"), list(self._objects(pair))
        if not predicates or not objects:
            raise MappingError("a predicate-object map lacks its predicate or its object; add it")
        if any(predicate.kind is not TermType.IRI for predicate in predicates):
            raise MappingError("a predicate must be an IRI; change its term type")
        targets = graphs_or_default([*graphs, *self._graphs(pair)])
        return [
            Statement(subject, predicate, object, graph, join)
            for predicate, (object, join), graph in product(predicates, objects, targets)
        ]

    def _graphs(self, node: Node) -> list[TermMap]:
        graphs = self._terms(node, "graph")
        if any(graph.kind is TermType.LITERAL for graph in graphs):
            raise MappingError("a graph cannot be named by a literal; make it an IRI")
        return graphs

    def _objects(self, pair: Node) -> Iterator[tuple[TermMap, Join | None]]:
        yield from ((self._constant(node), None) for node in pair.all("object"))
        for node in pair.all("objectMap"):
            if node.all("parentTriplesMap"):
                yield self._referenced(node)
            else:
                yield self._term(node, _default_of_object(node), *_LITERAL_KEYS), None

    def _referenced(self, node: Node) -> tuple[TermMap, Join | None]:
        """Read an object map with a `parentTriplesMap`; return (parent's subject map, join).

        The join is None if the parent's subject is made from the same row.
        """
        keys = ("parentTriplesMap", "joinCondition", "termType", "logicalTarget")
        node.allow("a referencing object map", *keys)
        parent = node.one("parentTriplesMap")
        if not parent.all(*SOURCE_KEYS):
            raise MappingError(
                f"its parent {_name(parent)} is no triples map; list the file that defines it"
            )
        try:
            reader = _Reader(parent, self._bases)
            source, subject = reader.source(), reader.subject()
        except MappingError as error:
            raise MappingError(f"in its parent {_name(parent)}, {error}") from None
        conditions = tuple(map(self._join_condition, _conjuncts(node.all("joinCondition"))))
        is_same_row = not conditions and are_same(source, self.source())
        return subject, None if is_same_row else Join(source, conditions)

    def _join_condition(self, node: Node) -> tuple[Expression, Expression]:
        if node.all("functionValue"):
            return self._equality(node.one("functionValue"))
        node.allow("a join condition", "child", "childMap", "parent", "parentMap")

        def side(key: str) -> Expression:
            found = node.one(key, f"{key}Map")
            return Reference(found.text) if node.all(key) else self._text(found)

        return side("child"), side("parent")

    def _equality(self, execution: Node) -> tuple[Expression, Expression]:
        """Read a join condition that calls `equal`, and return (child value, parent value).

        The parent's value is the argument with `parentTermMap`. Raise MappingError for any other
        call.
        """
        function, given = _legacy_call(execution)
        sides = sorted((node for _, node in given), key=_reads_parent)
        if local_name(f"<{function}>") != "equal" or [*map(_reads_parent, sides)] != [False, True]:
            raise MappingError(
                f"a join by the function <{function}> is not supported; join on equal values"
            )
        return self._text(sides[0]), self._text(sides[1])

    def _terms(self, node: Node, place: str, *more_keys: str) -> list[TermMap]:
        """Return the term maps that `node` has for one `place` of a statement, such as "graph".

        For "graph", these are the constants under `rr:graph` and the maps under `rr:graphMap`.
        `more_keys` are further properties that the maps are allowed to have.
        """
        maps = (self._term(own, "IRI", *more_keys) for own in node.all(f"{place}Map"))
        return [*map(self._constant, node.all(place)), *maps]

    def _term(self, node: Node, default_type: str, *more_keys: str) -> TermMap:
        node.allow("a term map", *_TERM_KEYS, *SOURCE_KEYS, *more_keys)
        for execution in _calls(node):
            self._refuse_other_source(execution)
        stated, constant = node.optional("termType"), node.optional("constant")
        if stated and local_name(stated.term) not in _TERM_TYPES:
            raise MappingError(f"{stated.term} is no term type; use IRI, BlankNode or Literal")
        kind, escaping = _TERM_TYPES[local_name(stated.term) if stated else default_type]
        datatype = self._part(node, "datatype", Escaping.IRI)
        language = self._part(node, "language", Escaping.NONE)
        if (
            constant
            and not (datatype or language)
            and _stands_as_written(constant.term, kind, stated)
        ):
            node.one(*_VALUE_KEYS)
            term = self._constant(constant)
        elif constant and stated and stated.term == f"<{CURRENT}BlankNode>":
            raise MappingError("a constant cannot be a blank node; use a template")
        elif kind is TermType.BLANK and not node.all(*_VALUE_KEYS):
            term = TermMap(self._row_number(node), kind)
        else:
            term = term_map(self._value(node, escaping), kind, self._base, datatype, language)
        for condition in node.all("condition"):
            term = provided(self._text(condition), term)
        return term

    def _row_number(self, node: Node) -> RowNumber:
        return RowNumber(f"{node.file.resolve()} {_name(self._node)} {self.source()} {node.term}")

    def _constant(self, node: Node) -> TermMap:
        if not is_literal(node.term):
            return term_map(Constant(node.text), TermType.IRI, self._base)
        text, datatype, language = split_literal(node.term)
        parts = (Constant(part) if part else None for part in (datatype, language))
        return term_map(Constant(text), TermType.LITERAL, None, *parts)

    def _part(self, node: Node, key: str, escaping: Escaping) -> Expression | None:
        """Return a literal's datatype or language, or None if `node` states none.

        `key` is "datatype" or "language". For example, with "language", `node` may state a constant
        under `language`, or an expression under `languageMap`.
        """
        if not (found := node.optional(key, f"{key}Map")):
            return None
        return Constant(found.text) if node.all(key) else self._value(found, escaping)

    def _text(self, node: Node, default_type: str = "Literal") -> Expression:
        """Read a term map that is a function's argument or a condition, and return its expression.

        The expression gives a plain value and not an RDF term. The map's term type, or else
        `default_type`, still decides how a template is escaped. A blank-node map with no value
        gives the row number.
        """
        if parent := node.optional("parentTermMap"):
            return self._text(parent)
        if node.all("parentTriplesMap"):
            raise MappingError("a parent triples map as a function's argument is not supported")
        if is_literal(node.term) or not node.graph.properties.get(node.term):
            return Constant(node.text)
        stated = node.optional("termType")
        name = local_name(stated.term) if stated else default_type
        if name == "BlankNode" and not node.all(*_VALUE_KEYS):
            return self._row_number(node)
        return self._value(node, _TERM_TYPES.get(name, _TERM_TYPES["Literal"])[1])

    def _value(self, node: Node, escaping: Escaping) -> Expression:
        found = node.one(*_VALUE_KEYS)
        if node.all("constant"):
            return Constant(found.text)
        if node.all("template"):
            return parse_template(found.text, escaping)
        if node.all("functionValue"):
            function, given = _legacy_call(found)
            return functions.call(function, [(key, self._text(own, "IRI")) for key, own in given])
        if node.all("functionExecution"):
            if node.all("return", "returnMap"):
                functions.check_output(_named(node, "return"))
            inputs = [
                (_named(own, "parameter"), self._text(own.one("inputValue", "inputValueMap")))
                for own in found.all("input")
            ]
            return functions.call(_named(found, "function"), inputs)
        return Reference(found.text)

    def _refuse_other_source(self, execution: Node) -> None:
        """Raise MappingError if a function's logical source differs from its triples map's."""
        own = execution.optional(*SOURCE_KEYS)
        if own and not are_same(other := logical_source(own), self.source()):
            raise MappingError(
                f"a function with a logical source of its own, {other}, is not supported; remove"
                " that source, or join it as a parent triples map"
            )


def _legacy_call(execution: Node) -> tuple[str, list[tuple[str, Node]]]:
    """Return the function of a `fnml:functionValue`, and its parameters with their values."""
    given = [
        (_named(pair, "predicate"), value)
        for pair in execution.all("predicateObjectMap")
        for value in pair.all("object", "objectMap")
    ]
    called = [value for key, value in given if key.endswith("#executes")]
    if len(called) != 1:
        raise MappingError("a function value needs exactly one fno:executes")
    function = (called[0].optional("constant", "template") or called[0]).text
    return function, [(key, value) for key, value in given if not key.endswith("#executes")]


def _calls(node: Node) -> list[Node]:
    return node.all("functionValue")


def _conjuncts(conditions: list[Node]) -> Iterator[Node]:
    """Yield the conditions of a join, replacing each `boolean_and` by its arguments."""
    for condition in conditions:
        call = condition.optional("functionValue")
        function, given = _legacy_call(call) if call else ("", [])
        if function.endswith("boolean_and") and given:
            yield from _conjuncts([argument for _, argument in given])
        else:
            yield condition


def _reads_parent(node: Node) -> bool:
    arguments = (value for call in _calls(node) for _, value in _legacy_call(call)[1])
    return bool(node.all("parentTermMap")) or any(map(_reads_parent, arguments))


def _named(node: Node, key: str) -> str:
    """Return the IRI that `node` states for `key`, in either of RML's two notations.

    For the key "function", these are `rml:function :f` and `rml:functionMap [ rml:constant :f ]`.
    """
    found = node.one(key, f"{key}Map")
    return found.text if node.all(key) else found.one("constant").text


def _default_of_object(node: Node) -> str:
    """Return the term type of an object map that states none (R2RML, section 7.4)."""
    return "IRI" if node.all("template") and not node.all(*_LITERAL_KEYS) else "Literal"


def _stands_as_written(constant: Term, kind: TermType, stated: Node | None) -> bool:
    """Return whether a term map's constant can be used without converting it to another term type.

    A literal can if the required term type, `kind`, is literal. An IRI or blank node can if the map
    has no rr:termType (`stated` is None). Conversion is needed because YARRRML's parser writes IRIs
    as strings.
    """
    return kind is TermType.LITERAL if is_literal(constant) else not stated


def _name(node: Node) -> str:
    label = node.all("<http://www.w3.org/2000/01/rdf-schema#label>")
    if is_blank(node.term):
        return f"'{label[0].text}'" if label else "with no name"
    return local_name(node.term)
