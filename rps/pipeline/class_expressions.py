"""Makes a query's OWL class expressions match by meaning, under `--classify`.

In `?x a [ owl:onProperty :p ; owl:someValuesFrom :C ]`, the expression becomes `?x :p ?y . ?y a
:C`, an ordinary pattern that later passes can rewrite or evaluate. In `?c rdfs:subClassOf [ … ]`,
it becomes a VALUES block of its subclasses.
"""

from dataclasses import replace
from itertools import count
from typing import TypeAlias

from automata.regex import repeat
from rps.base.log import Log
from rps.formats.axioms import SUB_CLASS
from rps.formats.owl_syntax import DEFINING, Expression
from rps.formats.positive_classes import positive_part
from rps.formats.query_classes import Mention, mentions, subexpressions
from rps.integration.declared import Declared
from rps.logic.rules import THING
from rps.pipeline.question import Question
from sparql.algebra import (
    BGP,
    Call,
    Distinct,
    Filter,
    Group,
    Join,
    Path,
    Pattern,
    Project,
    Query,
    Values,
    join,
    union,
)
from sparql.datatypes import is_typed
from sparql.paths import step
from sparql.scope import Demand, demand_of, patterns_of, replace_patterns
from sparql.terms import SAME_AS, TYPE, XSD, Term, hidden, is_literal, is_variable, split_literal
from sparql.trees import expressions, operands, own_terms, read_by, walk

_Bounds: TypeAlias = dict[Term, set[Term]]

_NEEDS_CLASSIFY = (
    "a class expression in a query matches only the triples that state it; with --classify it means"
    " that class"
)
_OUT_OF_PLACE = (
    "this class expression matches only the triples that state it; to ask what is entailed, write"
    " it by itself in [ ], right after `a` or rdfs:subClassOf"
)


def with_class_expressions(question: Question, declared: Declared) -> Question:
    """Replace each OWL class expression in the query by a pattern for what it means.

    The returned question also has the resulting warnings and notes. Without `--classify`, the query
    stays the same and only gets a note.
    """
    query = question.query
    if not declared.options.classify:
        found = any(any(mentions(bgp)) for bgp, _ in patterns_of(query.pattern, Demand()))
        return replace(question, notes=(_NEEDS_CLASSIFY,) * found)
    replacing = _Replacing(query, declared, log := Log())
    pattern = replace_patterns(query.pattern, demand_of(query), replacing.replaced)
    return replace(
        question,
        query=replace(query, pattern=pattern),
        subclasses=tuple(replacing.subclasses),
        warnings=log.warnings,
        notes=log.notes,
    )


class _Replacing:
    """A translator from the OWL class expressions of one query to ordinary patterns."""

    def __init__(self, query: Query, declared: Declared, log: Log) -> None:
        self.subclasses: list[Mention] = []  # the mentions that were replaced by VALUES
        self._declared, self._log = declared, log
        self._variables = (hidden(f"class{number}") for number in count())
        operators = list(walk(query.pattern))
        self._has_groups = any(isinstance(operator, Group) for operator in operators)
        # The variables that are output or read by an expression, and so match no unnamed element.
        self._named = {n for op in operators if isinstance(op, Project) for n in op.header}
        self._named.update(*(read_by(one) for op in operators for one in expressions(op)))
        self._joins = [operator for operator in operators if isinstance(operator, Join)]

    def replaced(self, pattern: BGP, demand: Demand) -> Pattern:
        """Return `pattern` with each class expression replaced by a pattern for its matches."""
        faults: list[str] = []
        found = list(mentions(pattern, faults.append))
        self._log.warn(
            *(f"a class expression matches only as it is stated: {why}" for why in faults)
        )
        rest = _without(pattern, found)
        if {term for one in found for term, _, _ in one.description} & {*own_terms(rest)}:
            rest, found = pattern, []  # the query asks for more about the expression's own nodes
        if (
            self._declared.theory.stated
            and not faults
            and any(p in DEFINING for _, p, _ in rest.triples)
        ):
            self._log.note(_OUT_OF_PLACE)
        meanings = [self._meaning(one, demand, self._bounds(pattern)) for one in found]
        return join([rest, *meanings]) if found else pattern

    def _bounds(self, pattern: BGP) -> _Bounds:
        """Return the allowed values of each variable, from the VALUES joined with `pattern`."""
        own = (one for one in self._joins if any(part is pattern for part in operands(one)))
        blocks = (part for one in own for part in operands(one) if isinstance(part, Values))
        return {
            name: set(filter(None, column))
            for block in blocks
            for name, *column in zip(block.header, *block.rows, strict=True)
            if all(column)
        }

    def _meaning(self, mention: Mention, demand: Demand, bounds: _Bounds) -> Pattern:
        """Translate `?x a [ … ]` or `?x rdfs:subClassOf [ … ]` into a pattern for its answers.

        `mention` is that triple pattern, and `[ … ]` is an OWL class expression. `bounds` has the
        values to which the query's VALUES blocks limit variables. If the expression is not fully
        supported, warn, and also match its triples as written.
        """
        subject, is_class = mention.subject, mention.predicate == SUB_CLASS
        part = positive_part(mention.expression, self._declared.theory, may_vary=not is_class)
        ways = [self._entailed(mention._replace(expression=part), bounds)] if part else []
        values = (term for one in subexpressions(mention.expression) for term in one.terms)
        if part != mention.expression or (is_class and any(map(is_literal, values))):
            ways.append(
                BGP(((subject, mention.predicate, mention.node), *sorted(mention.description)))
            )
            self._log.warn(
                f"answers may be missing for the class expression '{mention.expression}';"
                " --classify is complete for intersections, unions and owl:someValuesFrom of"
                " classes, for owl:hasSelf, and for owl:hasValue and owl:oneOf of IRIs"
            )
        elif is_class:
            return ways[0]
        may_be_unnamed = is_variable(subject) and not (self._has_groups or subject in self._named)
        if may_be_unnamed or not demand.duplicates:
            return union(ways)
        # Give each member once, even if it matches in several ways.
        return Distinct(Project(union(ways), tuple(dict.fromkeys(mention.variables))))

    def _entailed(self, mention: Mention, bounds: _Bounds) -> Pattern:
        if mention.predicate != SUB_CLASS:
            return self._members(mention.subject, mention.expression)
        from rps.integration.subclasses import subclasses

        self.subclasses.append(mention)
        return subclasses(mention.subject, mention.expression, bounds, self._declared, self._log)

    def _members(self, term: Term, expression: Expression, is_inner: bool = False) -> Pattern:
        """Return a pattern that matches if `term` is a member of the OWL class `expression`.

        For example, `p some C` gives `term p ?new . ?new a C`. `is_inner` says that the expression
        is nested in such a restriction, as C is here.
        """
        kind, parts, names = expression.kind, expression.parts, expression.terms
        if kind == "or":
            return union(self._members(term, part, is_inner) for part in parts)
        if kind == "and" and parts:
            return join(self._members(term, part, is_inner) for part in parts)
        if kind == "one of":
            return _one_of(term, names)
        if kind == "class" and is_inner and is_variable(names[0]):
            self._warn_of_unnamed(names[0])
        if kind in ("top", "class", "and"):
            return BGP(((term, TYPE, (*names, THING)[0]),))
        is_by_value = kind == "value" and is_typed(names[0])
        other = next(self._variables) if parts or is_by_value else (*names, term)[0]
        role = expression.role
        if is_variable(role.name) and parts:
            self._warn_of_unnamed(role.name)
        edge = BGP(((other, role.name, term) if role.inverse else (term, role.name, other),))
        if is_by_value:
            return Filter(edge, _has_value(other, names[0]))
        fillers = [part for part in parts if part.kind != "top"]
        return join([edge, *(self._members(other, part, is_inner=True) for part in fillers)])

    def _warn_of_unnamed(self, variable: Term) -> None:
        if any(rule.implies_unnamed for rule in self._declared.theory.rules):
            self._log.warn(
                f"after `a`, {variable} is tried only on values that the data names, so answers may"
                " be missing; write a name in its place"
            )


def _without(pattern: BGP, found: list[Mention]) -> BGP:
    """Return `pattern` without the triples that use or describe the class expressions `found`."""
    taken = {(one.subject, one.predicate, one.node) for one in found}
    taken.update(*(one.description for one in found))
    return BGP(
        tuple(triple for triple in pattern.triples if triple not in taken),
        tuple(p for p in pattern.paths if (p.subject, SUB_CLASS, p.object) not in taken),
    )


def _has_value(variable: Term, constant: Term) -> Call:
    """Return a FILTER test that `variable` has the same value as the literal `constant`, in OWL.

    Unlike with SPARQL's `=`, a float or a double equals no number of another datatype.
    """
    floating = tuple(f"<{XSD}{name}>" for name in ("float", "double"))
    own, datatype = f"<{split_literal(constant)[1]}>", Call("DATATYPE", (variable,))
    kind = Call("=", (datatype, own)) if own in floating else Call("NOT IN", (datatype, *floating))
    return Call("&&", (Call("=", (variable, constant)), kind))


def _one_of(term: Term, members: tuple[Term, ...]) -> Pattern:
    """Return a pattern that matches if `term` is one of `members`, or is owl:sameAs one."""
    same = repeat(step(SAME_AS), optional=True, many=False)
    return union(BGP((), (Path(member, same, term),)) for member in members)
