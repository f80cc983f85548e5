"""Translates SHACL rules (SHACL Advanced Features, section 8) into CONSTRUCT queries."""

from collections.abc import Iterator, Sequence

from rps.formats.mappings import Construct, unknown_functions
from rps.formats.prebinding import prebound
from rps.formats.rml.languages import VOCABULARIES
from rps.formats.shapes import THIS, Shapes, Unreadable, focus_nodes, sh
from sparql.algebra import (
    Pattern,
    Project,
    Query,
    Values,
    join,
)
from sparql.errors import SparqlError
from sparql.parser import parse_constructs, parse_query
from sparql.terms import (
    BASE,
    OWL,
    STANDARD_PREFIXES,
    Row,
    Term,
    Triple,
    is_blank,
    is_variable,
    local_name,
)

_MANY = 20  # if more rules than this only state a constant, they are merged into a VALUES table
_OTHER_TARGETS = ("target", "targetNode", "targetSubjectsOf", "targetObjectsOf", "deactivated")
_OTHER_LANGUAGES = {
    tuple(f"<{namespace}" for namespace in VOCABULARIES): (
        "these are triples maps in R2RML or RML; give them with --rml, or under a peer's 'rml'"
    ),
    ("<http://spinrdf.org/spin#rule>",): (
        "SPIN is not read; put each rule's CONSTRUCT in a mappings file"
    ),
}


def other_language(triples: Sequence[Triple]) -> str | None:
    """Return an error message if a supposed SHACL file uses R2RML, RML or SPIN, and else None."""
    predicates = {predicate for _, predicate, _ in triples}
    for marks, message in _OTHER_LANGUAGES.items():
        if any(predicate.startswith(marks) for predicate in predicates):
            return message
    return None


def read_shacl(
    triples: Sequence[Triple], source: str, prefixes: dict[str, str], unused: list[str]
) -> list[Construct]:
    """Return the SHACL rules in the triples as CONSTRUCT queries, sorted by sh:order.

    For each rule that cannot be translated, add a message to `unused`.
    """
    attached = [(shape, rule) for shape, predicate, rule in triples if predicate == sh("rule")]
    if not attached:
        return []
    reader, found = _Reader(Shapes(triples), prefixes), []
    plain: dict[tuple[float, float], list[Row]] = {}
    stated = {pair: reader.stated(*pair) for pair in attached}
    as_table = sum(map(bool, stated.values())) > _MANY
    seen: dict[Term, int] = {}
    for shape, rule in attached:
        name = "a blank shape" if is_blank(shape) else local_name(shape)
        seen[name] = number = seen.get(name, 0) + 1
        origin = f"SHACL rule in {source}: {name}" + f", rule {number}" * (number > 1)
        try:
            order = reader.order(shape), reader.order(rule)
            if as_table and stated[shape, rule]:
                plain.setdefault(order, []).extend(stated[shape, rule])
            else:
                found += [Construct(query, origin, order) for query in reader.queries(shape, rule)]
        except (Unreadable, SparqlError) as reason:
            unused.append(f"{origin}: {reason}; write the rule as a CONSTRUCT of SPARQL 1.1")
    origin = f"SHACL rules in {source} that give the members of a class a value"
    found += [Construct(reader.table(rows), origin, order) for order, rows in plain.items()]
    return sorted(found, key=lambda construct: construct.order or ())


class _Reader:
    """A translator from the SHACL rules of one shapes graph to CONSTRUCT queries."""

    def __init__(self, shapes: Shapes, prefixes: dict[str, str]) -> None:
        self._shapes = shapes
        self._prefixes = STANDARD_PREFIXES | prefixes

    def order(self, node: Term) -> float:
        """Return the sh:order of a shape or a rule, which is 0 by default."""
        try:
            return float(self._shapes.text(node, "order") or 0)
        except ValueError:
            raise Unreadable("its sh:order is no number") from None

    def stated(self, shape: Term, rule: Term) -> list[Row]:
        """Return (class, predicate, object) rows for a SHACL rule that only sets a constant value.

        For example, the rule `$this :legs 4` on a shape that targets :Dog gives (:Dog, :legs, 4).
        There is one row for each target class. Any other rule, such as one with a condition, gives
        no rows.
        """
        shapes = self._shapes
        terms = [shapes.values(rule, sh(name)) for name in ("subject", "predicate", "object")]
        more = [shapes.values(rule, sh(name)) for name in ("condition", "deactivated")]
        more += [shapes.values(shape, sh(name)) for name in _OTHER_TARGETS]
        if any(more) or any(len(own) != 1 for own in terms) or terms[0] != [sh("this")]:
            return []
        (verb,), (object,) = terms[1:]
        if any(is_blank(term) or term == sh("this") for term in (verb, object)):
            return []
        return [(kind, verb, object) for kind in shapes.classes(shape)]

    def table(self, rows: list[Row]) -> Query:
        """Merge rules that give a class's instances a fixed value into one CONSTRUCT query.

        Each row (C, p, o) stands for one rule, which gives `?x p o` for each ?x in class C.
        """
        values = Values(("?class", "?verb", "?value"), tuple(rows))
        where = join([values, self._shapes.instance_of(THIS, "?class")])
        return _construct((THIS, "?verb", "?value"), where)

    def queries(self, shape: Term, rule: Term) -> Iterator[Query]:
        """Yield the CONSTRUCT queries for one rule of a shape; none if either is deactivated."""
        shapes = self._shapes
        if shapes.is_off(shape) or shapes.is_off(rule):
            return
        if not self._targets(shape):
            raise Unreadable("its shape has no target")

        def focus() -> Pattern:
            conditions = shapes.values(rule, sh("condition"))
            return focus_nodes(
                [shapes.conforming(t, THIS, conditions) for t in self._targets(shape)]
            )

        if text := shapes.text(rule, "construct"):
            queries, _ = parse_constructs(text, "line", BASE, self._declared(rule))
            for query in queries:
                for function in unknown_functions(query):
                    raise Unreadable(f"the function {function} is not known here")
                yield prebound(query, focus, shapes.variable)
            return
        written = [shapes.one(rule, name) for name in ("subject", "predicate", "object")]
        if not all(written):
            raise Unreadable("it is neither a sh:TripleRule nor a sh:SPARQLRule")
        (s, p, o), parts = zip(*(shapes.nodes(term or "") for term in written), strict=True)
        yield _construct((s, p, o), join([focus(), *(part for own in parts for part in own)]))

    def _targets(self, shape: Term) -> list[Pattern]:
        """Return a pattern for each target of the shape, which binds `?this` to the focus nodes."""
        shapes = self._shapes
        targets: list[Pattern] = [shapes.instance_of(THIS, kind) for kind in shapes.classes(shape)]
        for target in shapes.values(shape, sh("target")):
            if not (text := shapes.text(target, "select")):
                raise Unreadable("a sh:target is read only with sh:select")
            declared = self._declared(target).items()
            prologue = "".join(
                f"PREFIX {name}: <{iri}> " for name, iri in declared if name.isalnum() or not name
            )
            targets.append(Project(parse_query(prologue + text, "line").pattern, (THIS,)))
        return [*targets, *shapes.other_targets(shape)]

    def _declared(self, node: Term) -> dict[str, str]:
        """Return the prefixes for the SPARQL text of a rule or a target.

        The file's own prefixes apply unless sh:declare overrides them, as other engines allow.
        """
        shapes, found = self._shapes, dict(self._prefixes)
        holders = list(shapes.values(node, sh("prefixes")))
        for holder in holders:
            holders += [o for o in shapes.values(holder, f"<{OWL}imports>") if o not in holders]
            for each in shapes.values(holder, sh("declare")):
                found[shapes.text(each, "prefix") or ""] = shapes.text(each, "namespace") or ""
        return found


def _construct(triple: Triple, where: Pattern) -> Query:
    header = tuple(dict.fromkeys(filter(is_variable, triple)))
    return Query("CONSTRUCT", Project(where, header), (triple,))
