"""Translates SHACL targets, paths, constraints and node expressions into SPARQL algebra."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations, count

from automata.regex import Alt, Repeat, Seq, Symbol
from rps.formats.lexical import well_formed
from sparql.algebra import (
    BGP,
    Call,
    Distinct,
    Exists,
    Expression,
    Path,
    Pattern,
    Project,
    Values,
    conjuncts,
    filtered,
    join,
    union,
)
from sparql.paths import PropertyPath, step, turned
from sparql.terms import (
    OWL,
    RDF,
    RDFS,
    TYPE,
    Term,
    Triple,
    hidden,
    is_blank,
    is_literal,
    local_name,
    split_literal,
)

SH = "http://www.w3.org/ns/shacl#"
THIS = "?this"

_MOST_COUNTED, _DEEPEST = 6, 30
_SUBCLASSES = Repeat(step(f"<{RDFS}subClassOf>"), True, True)
_REPEATS = {
    "zeroOrMorePath": (True, True),
    "oneOrMorePath": (False, True),
    "zeroOrOnePath": (True, False),
}
_BOUNDS = {"minInclusive": ">=", "minExclusive": ">", "maxInclusive": "<=", "maxExclusive": "<"}
_KINDS = {"IRI": "ISIRI", "BlankNode": "ISBLANK", "Literal": "ISLITERAL"}
_IDLE = {
    *("path", "name", "description", "message", "severity", "order", "group", "defaultValue"),
    *("flags", "rule", "prefixes", "deactivated", "target", "targetClass", "targetNode"),
    *("targetSubjectsOf", "targetObjectsOf", "qualifiedMinCount", "qualifiedMaxCount"),
}


class Unreadable(Exception):
    """The error for a part of a SHACL rule that cannot be translated into a SPARQL pattern."""


def sh(name: str) -> Term:
    """Return the IRI with this local name in the SHACL namespace."""
    return f"<{SH}{name}>"


class Shapes:
    """A shapes graph, with methods that translate its parts into patterns and FILTER tests."""

    def __init__(self, triples: Sequence[Triple]) -> None:
        self._about: dict[Term, dict[Term, list[Term]]] = {}
        for subject, predicate, object in triples:
            self._about.setdefault(subject, {}).setdefault(predicate, []).append(object)
        self._numbers = count()
        self._depth = 0

    def values(self, node: Term, predicate: Term) -> list[Term]:
        """Return the objects of the triples with this subject and predicate."""
        return self._about.get(node, {}).get(predicate, [])

    def one(self, node: Term, name: str) -> Term | None:
        """Return the node's value for sh:`name`, or None. Raise Unreadable if it has several."""
        found = self.values(node, sh(name))
        if len(found) > 1:
            raise Unreadable(f"it has several values of sh:{name}")
        return found[0] if found else None

    def text(self, node: Term, name: str) -> str | None:
        """Return the lexical form or the IRI text of the node's value for sh:`name`, or None."""
        term = self.one(node, name)
        return term and (split_literal(term)[0] if is_literal(term) else term[1:-1])

    def is_off(self, node: Term) -> bool:
        """Return whether a shape or a rule is marked sh:deactivated."""
        return self.text(node, "deactivated") in ("true", "1")

    def variable(self) -> Term:
        """Return a new variable that cannot clash with a variable of the user's."""
        return hidden(f"shape{next(self._numbers)}")

    def classes(self, shape: Term) -> list[Term]:
        """Return the classes that a shape targets, including the shape itself if it is a class."""
        is_class = not {f"<{RDFS}Class>", f"<{OWL}Class>"}.isdisjoint(self.values(shape, TYPE))
        return [
            *self.values(shape, sh("targetClass")),
            *[shape] * (is_class and not is_blank(shape)),
        ]

    def other_targets(self, shape: Term) -> list[Pattern]:
        """Return patterns that bind `?this` to a SHACL shape's targets, apart from class targets.

        These come from sh:targetNode, sh:targetSubjectsOf and sh:targetObjectsOf.
        """
        nodes = [(self._constant(node),) for node in self.values(shape, sh("targetNode"))]
        targets: list[Pattern] = [Values((THIS,), tuple(nodes))] if nodes else []
        for name, way in (("targetSubjectsOf", 1), ("targetObjectsOf", -1)):
            for verb in self.values(shape, sh(name)):
                subject, object = (THIS, self.variable())[::way]
                targets.append(BGP(((subject, verb, object),)))
        return targets

    def instance_of(self, node: Term, kind: Term) -> BGP:
        """Return the pattern `node rdf:type/rdfs:subClassOf* kind`."""
        own = self.variable()
        return BGP(((node, TYPE, own),), (Path(own, _SUBCLASSES, kind),))

    def conforming(self, pattern: Pattern, node: Term, shapes: Sequence[Term]) -> Pattern:
        """Return the pattern, restricted to the solutions where `node` conforms to all the shapes.

        The shapes become FILTER tests, except that a plain `EXISTS { triples }` becomes a join. A
        rule can match a join directly, whereas a FILTER must be evaluated in a separate query.
        """
        tests = [test for shape in shapes for test in conjuncts(self._conforms(node, shape))]
        joined = [
            t for t in tests if isinstance(t, Exists) and type(t.pattern) is BGP and not t.negated
        ]
        parts = [pattern, *(test.pattern for test in joined)]
        return filtered(join(parts), [test for test in tests if test not in joined])

    def nodes(self, expression: Term) -> tuple[Term, list[Pattern]]:
        """Translate a SHACL node expression to (a term for its values, patterns that bind it)."""
        if not is_blank(expression):
            return THIS if expression == sh("this") else expression, []
        with self._deeper():
            start, parts = self.nodes(self.one(expression, "nodes") or sh("this"))
        if path := self.one(expression, "path"):
            end = self.variable()
            return end, [*parts, self._along(start, path, end)]
        if parts and (shape := self.one(expression, "filterShape")):
            return start, [self.conforming(join(parts), start, [shape])]
        raise Unreadable("a node expression is read only if it is a term, or a path with filters")

    def _conforms(self, node: Term, shape: Term) -> Expression:
        """Return an expression that tests whether the node conforms to the shape."""
        if self.is_off(shape):
            return Call("&&", ())
        own = self._about.get(shape, {})
        names = {p[len(SH) + 1 : -1]: values for p, values in own.items() if p.startswith(SH, 1)}
        given = [(name, value) for name in names if name not in _IDLE for value in names[name]]
        with self._deeper():
            if path := self.one(shape, "path"):
                tests = [t for pair in given for t in self._on_values(node, path, shape, *pair)]
            else:
                tests = [self._on_node(node, shape, *pair) for pair in given]
        return Call("&&", tuple(tests))

    def _on_values(
        self, node: Term, path: Term, shape: Term, name: str, value: Term
    ) -> Iterator[Expression]:
        """Yield the FILTER tests for one constraint of `shape`, such as `sh:minCount 2`.

        `name` is its local name ("minCount") and `value` its argument (2). It applies to the
        values that `path` reaches from `node`.
        """
        if name == "hasValue":
            yield Exists(self._along(node, path, self._constant(value)))
        elif name in ("minCount", "maxCount"):
            yield from self._counted(node, path, name == "minCount", value, [])
        elif name == "qualifiedValueShape":
            for bound in ("qualifiedMinCount", "qualifiedMaxCount"):
                if number := self.one(shape, bound):
                    yield from self._counted(node, path, "Min" in bound, number, [value])
        else:
            each = self.variable()
            holds = Call("COALESCE", (self._on_node(each, shape, name, value), Call("||", ())))
            yield Exists(filtered(self._along(node, path, each), [Call("!", (holds,))]), True)

    def _counted(
        self, node: Term, path: Term, at_least: bool, number: Term, shapes: list[Term]
    ) -> Iterator[Expression]:
        """Yield a test that the path leads to at least, or at most, `number` different values.

        Only the values that conform to all the `shapes` count.
        """
        text = split_literal(number)[0] if is_literal(number) else ""
        if not text.isdecimal() or int(text) > _MOST_COUNTED:
            raise Unreadable(f"a count is read only up to {_MOST_COUNTED}")
        names = [self.variable() for _ in range(int(text) + (not at_least))]
        each = [self.conforming(self._along(node, path, name), name, shapes) for name in names]
        apart = [Call("!", (Call("SAMETERM", pair),)) for pair in combinations(names, 2)]
        if names:
            yield Exists(filtered(join(each), apart), negated=not at_least)

    def _on_node(self, node: Term, shape: Term, name: str, value: Term) -> Expression:
        """Return a test that the node satisfies the constraint sh:`name` with this value."""
        match name:
            case "class":
                return Exists(self.instance_of(node, self._constant(value)))
            case "node" | "property":
                return self._conforms(node, value)
            case "not":
                holds = Call("COALESCE", (self._conforms(node, value), Call("||", ())))
                return Call("!", (holds,))
            case "and" | "or":
                tests = tuple(self._conforms(node, member) for member in self._members(value))
                return Call("&&" if name == "and" else "||", tests)
            case "hasValue" | "in":
                terms = map(self._constant, self._members(value) if name == "in" else [value])
                return Call("||", tuple(Call("SAMETERM", (node, term)) for term in terms))
            case "datatype":
                is_typed_so = Call("=", (Call("DATATYPE", (node,)), self._constant(value)))
                return Call("&&", (is_typed_so, *well_formed(node, value)))
            case "nodeKind" if _KINDS.keys() >= {*(kinds := local_name(value).split("Or"))}:
                return Call("||", tuple(Call(_KINDS[kind], (node,)) for kind in kinds))
            case "pattern":
                return Call(
                    "REGEX", (Call("STR", (node,)), value, self.one(shape, "flags") or '""')
                )
            case "minLength" | "maxLength":
                length = Call("STRLEN", (Call("STR", (node,)),))
                return Call(">=" if name == "minLength" else "<=", (length, self._constant(value)))
        if name not in _BOUNDS:
            raise Unreadable(f"sh:{name} is not read in a condition")
        return Call(_BOUNDS[name], (node, self._constant(value)))

    def _along(self, start: Term, written: Term, end: Term) -> BGP:
        """Return a pattern that connects `start` to `end` by the SHACL path `written`."""
        triples, paths = [], []
        whole = self._path(written)
        parts = whole.parts if isinstance(whole, Seq) else (whole,)
        stops = [start, *(self.variable() for _ in parts[1:]), end]
        for one, part, other in zip(stops, parts, stops[1:], strict=False):
            if isinstance(part, Symbol):
                subject, object = (other, one) if part.value.backward else (one, other)
                triples.append((subject, part.value.predicate, object))
            else:
                paths.append(Path(one, part, other))
        return BGP(tuple(triples), tuple(paths))

    def _path(self, node: Term) -> PropertyPath:
        if not is_blank(node):
            return step(node)
        with self._deeper():
            if self.values(node, f"<{RDF}first>"):
                return Seq(tuple(map(self._path, self._members(node))))
            if inner := self.one(node, "inversePath"):
                return turned(self._path(inner))
            if choices := self.one(node, "alternativePath"):
                return Alt(tuple(map(self._path, self._members(choices))))
            for name, (optional, many) in _REPEATS.items():
                if inner := self.one(node, name):
                    return Repeat(self._path(inner), optional, many)
        raise Unreadable("a path is malformed")

    def _members(self, node: Term) -> list[Term]:
        """Return the members of an RDF list."""
        members: list[Term] = []
        while node != f"<{RDF}nil>":
            first, rest = (self.values(node, f"<{RDF}{name}>") for name in ("first", "rest"))
            if len(first) != 1 or len(rest) != 1 or len(members) > len(self._about):
                raise Unreadable("a list is malformed")
            members += first
            (node,) = rest
        return members

    def _constant(self, term: Term) -> Term:
        """Return the term unchanged. Raise Unreadable if the term is a blank node."""
        if is_blank(term):
            raise Unreadable("it names a blank node of the shapes")
        return term

    @contextmanager
    def _deeper(self) -> Iterator[None]:
        """Count one level of nesting during the block. Raise Unreadable if there are too many."""
        self._depth += 1
        try:
            if self._depth > _DEEPEST:
                raise Unreadable("a shape or a path refers to itself")
            yield
        finally:
            self._depth -= 1


def focus_nodes(targets: Sequence[Pattern]) -> Pattern:
    """Return a pattern that binds `?this` once to each node that any of the targets selects."""
    return Distinct(Project(union(targets), (THIS,)))
