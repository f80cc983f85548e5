"""Translates subclass axioms between OWL class expressions into simple rules.

Each nested expression is named by a generated class, called a helper. For the description logic
ELHI, this makes every rule *guarded*: one atom of its body contains all the body's variables.

No rule can conclude an "or", as in "every Parent is a Mother or a Father". That part of an axiom is
reported as unused, and the rest is translated. Where possible, the unused part is recorded as a
`Gap`, to tell later which answers may be missing.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations, count, permutations

from rps.formats.owl_syntax import TOP, TOP_PROPERTIES, Expression, Malformed, Role
from rps.logic.consequences import Consequences
from rps.logic.gaps import contradictable, idle_rules
from rps.logic.guards import equating
from rps.logic.predicates import Guard, Helper
from rps.logic.rules import NOTHING, THING, Atom, Gap, Rule, Theory, triple_atom, variables
from rps.logic.unique_names import without_links
from sparql.datatypes import Range, includes, is_typed
from sparql.terms import OWL, SAME_AS, Term, is_blank, is_iri

X, Y, Z = "?x", "?y", "?z"
NO_LITERAL_REASONING = "it only constrains literal values, which are not checked"
_BOTTOM_PROPERTIES = f"<{OWL}bottomObjectProperty>", f"<{OWL}bottomDataProperty>"


def edge(role: Role, subject: Term, object: Term) -> Atom:
    """Return the atom that relates `subject` to `object` by a property, which may be inverse."""
    if role.inverse:
        subject, object = object, subject
    return triple_atom(subject, role.name, object)


class Normaliser:
    """A translator of OWL class expressions into rules and constraints, which it adds to a theory.

    An "or" that no rule can express is recorded as a `Gap`, to tell which answers may be missing.
    Set `origin`, the axiom's description, before each axiom, and call `finish` after the last.
    """

    def __init__(
        self, theory: Theory, is_data_role: Callable[[Role], bool | None], helpers: str = "class"
    ) -> None:
        self.theory = theory
        self._helpers = helpers  # the prefix of the names of helper classes
        self.origin = ""  # the axiom being read
        self._is_data_role = is_data_role  # gives None if the declarations do not tell
        self._numbers = count()
        self._below: dict[Expression, str] = {}  # helpers that hold wherever their expression does
        self._concluded: dict[Expression, str] = {}
        # For the helper of each condition that is not Horn: the message that reports the
        # condition as unused, and the helper for the condition's negation.
        self._doubted: dict[str, tuple[str, str]] = {}
        self._outer: str | None = None  # the message of the gap whose options are being read
        self._ranges: dict[Range, str] = {}  # for each data range, a helper for the nulls in it
        self._unions: dict[Gap, str] = {}  # the gaps of unions, each with its axiom
        self._minimums: dict[Gap, Atom] = {}  # each minimum above one, with the edge it counts
        self._by_value: dict[Role, str] = {}

    def include(self, sub: Expression, sup: Expression) -> None:
        """Add the rules which say that every instance of `sub` is an instance of `sup`."""
        for body in self.bodies(sub):
            self.imply(body, sup)

    def rule(self, body: list[Atom], *head: Atom) -> None:
        """Add a rule for the current axiom, or a constraint if there is no head."""
        rule = Rule(tuple(dict.fromkeys(body)), head, (self.origin,))
        _check_ranges(rule)
        (self.theory.rules if head else self.theory.constraints).append(rule)
        if any(atom.predicate in TOP_PROPERTIES for atom in body):
            self.unused("the top property as a condition is not read")
        for name in (atom.predicate for atom in head if atom.predicate in _BOTTOM_PROPERTIES):
            self.rule([Atom(name, (X, Y))])

    def equate(self, body: list[Atom], one: Term, other: Term, role: Role | None = None) -> None:
        """Add rules that make the terms `one` and `other` owl:sameAs wherever `body` matches.

        If `role` is given, both terms are values of that property, as for a functional property.
        Since the values may be literals, a constraint is added to report two that differ. For a
        datatype property, whose values are all literals, no owl:sameAs link is derived.
        """
        rule, clash = equating(body, one, other, self.origin)
        _check_ranges(rule)
        is_data = self._is_data_role(role) if role and not role.inverse else False
        self.theory.constraints += [clash] * (is_data is not False)
        if is_data:
            rule, constraint = without_links(rule)
            self.theory.constraints.append(constraint)
        self.theory.rules.append(rule)

    def by_value(self, role: Role, subject: Term, object: Term) -> Atom:
        """Return an atom for the triple `subject role object` that compares literals by value.

        For example, if the data has `:a :p "1"^^xsd:integer`, the atom also matches `:a` with
        `"01"^^xsd:integer`, provided that this form occurs as an object of `:p` too. For an object
        property or an inverse, the result is the ordinary atom.
        """
        if role.inverse or self._is_data_role(role) is False:
            return edge(role, subject, object)
        if role not in self._by_value:
            name = self._by_value[role] = self.helper()
            typed = [Atom(Guard.TYPED, (term,)) for term in (Y, Z)]
            twins = [edge(role, X, Y), edge(role, "?other", Z), *typed, Atom(Guard.TWINS, (Y, Z))]
            self.rule([edge(role, X, Y)], Atom(name, (X, Y)))
            self.rule(twins, Atom(name, (X, Z)))
        return Atom(self._by_value[role], (subject, object))

    def unused(self, why: str) -> str:
        """Record a warning that part of the current axiom is ignored, so answers may be missing.

        `why` is the reason. Return the warning's text.
        """
        text = self._outer or f"{self.origin}: {why}"
        self.theory.unused.append(text)
        return text

    def skipped(self, why: str) -> None:
        """Record that part of the current axiom is ignored, where ignoring it loses no answers."""
        self.theory.skipped.append(f"{self.origin}: {why}")

    def helper(self) -> str:
        """Return a new internal predicate, to name a part of an expression."""
        return Helper(f"{self._helpers}{next(self._numbers)}")

    def bodies(self, expression: Expression) -> list[list[Atom]]:
        """Return alternative rule bodies, each of which makes ?x an instance of a class expression.

        For example, `A or (p some B)` gives the two bodies `A(?x)` and `p(?x, ?y), B(?y)`.

        For some expressions, such as `p only C`, no rule can find all instances, so the axiom is
        reported as partly unused. The returned body then matches only the terms that an axiom
        explicitly puts in that expression, as `A SubClassOf p only C` does for the instances of A.
        """
        kind, role = expression.kind, expression.role
        if kind == "or":
            return [body for part in expression.parts for body in self.bodies(part)]
        if kind == "some" or (kind == "min" and expression.count == 1):
            filler = expression.parts[0]
            if filler.kind == "datatype":
                return [[edge(role, X, Y), test.under({X: Y})] for (test,) in self.bodies(filler)]
            return [[edge(role, X, Y), *self.tests(filler, Y)]]
        if kind in ("top", "class", "and") or (kind == "min" and not expression.count):
            return [self.tests(expression, X) if kind != "min" else []]
        if kind == "datatype":
            tested = Atom(Guard.IN_RANGE, (X, expression.values.term))
            return [[tested], [Atom(self._in_range(expression.values), (X,))]]
        if kind == "value" and is_typed(expression.terms[0]):
            values = Range("one of", terms=expression.terms)
            return [[edge(role, X, Y), Atom(Guard.IN_RANGE, (Y, values.term))]]
        if kind == "Self" or (kind == "value" and not is_blank(expression.terms[0])):
            return [[edge(role, X, (*expression.terms, X)[0])]]
        if kind == "one of" and not any(map(is_blank, expression.terms)):
            name = self.helper()
            for member in expression.terms:
                self.rule([], Atom(name, (member,)))
            return [[Atom(name, (X,))]]
        text, name = (
            self.unused(f"no rule can find the members of '{expression}'"),
            self._stated(expression),
        )
        if name not in self._doubted:
            self._doubted[name] = text, ""
            self._doubted[name] = text, self._option(_negated(expression), text)
        return [[Atom(name, (X,))]]

    def _in_range(self, values: Range) -> str:
        """Return the generated class that marks an unknown value as lying in a data range.

        Such a value comes from an axiom like `age some xsd:integer`, which gives no literal.
        """
        return self._ranges.get(values) or self._ranges.setdefault(values, self.helper())

    def _option(self, expression: Expression, text: str) -> str:
        """Return a new class that stands for `expression` as one alternative of an "or".

        The added rules say what follows for a member of the class. No rule derives members, since
        rules cannot choose between alternatives. `text` is the warning to give if part of
        `expression` is unsupported.
        """
        name, outer, self._outer = self.helper(), self._outer, text
        self.imply([Atom(name, (X,))], expression)
        self._outer = outer
        return name

    def _gap(self, body: list[Atom], whole: Expression, options: Sequence[Expression]) -> None:
        """Record an "or" that rules cannot express, to warn later of answers that may be missing.

        The record (a `Gap`) says that each ?x matching `body` is in at least one of the classes
        `options`. `whole` is the full "or" expression, which is reported as unused.
        """
        text = self.unused(f"'{whole}' leaves a choice, which no rule can make")
        atoms = tuple(Atom(self._option(option, text), (X,)) for option in options)
        met = tuple(tuple(self.tests(option, X)) for option in options if _is_condition(option))
        self.theory.gaps.append(gap := Gap(text, tuple(body or [Atom(THING, (X,))]), atoms, met))
        self._unions[gap] = self.origin

    def _merging_gap(self, body: list[Atom], whole: Expression) -> None:
        """Record, as a `Gap`, that `whole` may make individuals the same wherever `body` holds.

        For example, `p max 2` with three values means that two of the values are the same. No rule
        can choose which two, so `whole` is reported as unused.
        """
        text = self.unused(f"'{whole}' leaves a choice, which no rule can make")
        met = (tuple(self.tests(whole, X)),) if _is_condition(whole) else ()
        self.theory.gaps.append(Gap(text, tuple(body), (Atom(SAME_AS, (X, X)),), met))

    def _stated(self, expression: Expression) -> str:
        """Return the generated class that holds the terms which axioms declare to be `expression`.

        For example, `A SubClassOf p only C` puts each instance of A in the class for `p only C`.
        """
        return self._concluded.get(expression) or self._concluded.setdefault(
            expression, self.helper()
        )

    def finish(self) -> None:
        """Add the rules that depend on the whole ontology. Call this after the last axiom.

        - If one data range includes another, values of the narrower range are put in the wider.
        - If A and B are both subclasses of C, whatever must be `A or B` is made a C.

        Also record which rules may miss matches, because a condition such as `p only C` cannot be
        fully tested. Rules that cannot affect any answer move to `theory.idle`, where they are used
        only for warnings.
        """
        theory, self.origin = self.theory, "axiom of the datatypes"
        for (wider, one), (narrower, other) in permutations(self._ranges.items(), 2):
            if includes(wider, narrower):
                self.rule([Atom(other, (X,))], Atom(one, (X,)))
        self._add_shared_classes()
        every = [*theory.rules, *theory.constraints]
        for rule in every if self._doubted else ():
            theory.gaps += self._gaps_of_conditions(rule)
        theory.minimums = contradictable(self._minimums, theory)
        if idle := idle_rules(every):
            theory.idle += [rule for rule in every if rule in idle]
            theory.rules = [rule for rule in theory.rules if rule not in idle]
            theory.constraints = [rule for rule in theory.constraints if rule not in idle]

    def _add_shared_classes(self) -> None:
        """Add rules for what follows in every case: if A and B each imply C, so does `A or B`."""
        theory, follows = self.theory, Consequences(self.theory.rules if self._unions else ())
        for i, gap in enumerate(theory.gaps):
            if gap in self._unions:
                given = follows.classes(gap.body, X)
                shared = set.intersection(*(follows.classes([one], X) for one in gap.options))
                theory.gaps[i] = replace(gap, sure=frozenset(shared))
                self.origin = self._unions[gap]
                for name in sorted(shared - given):
                    self.rule(list(gap.body), Atom(name, (X,)))

    def _gaps_of_conditions(self, rule: Rule) -> Iterator[Gap]:
        """Yield a `Gap`, a record of possibly missing answers, for each untestable part of `rule`.

        A condition such as `p only C` cannot be tested on the data, so the rule may miss matches.
        Its `Gap` lists two cases: the condition is true, or it is false.
        """
        rest = [atom for atom in rule.body if atom.predicate not in self._doubted]
        for atom in (atom for atom in rule.body if atom.predicate in self._doubted):
            text, opposite = self._doubted[atom.predicate]
            things = [Atom(THING, (v,)) for v in variables(rule.body) if v not in variables(rest)]
            met = ((atom,), rule.head) if rule.head else ((atom,),)
            yield Gap(text, (*rest, *things), (atom, Atom(opposite, atom.args)), met)

    def tests(self, expression: Expression, variable: Term) -> list[Atom]:
        """Return body atoms that test whether `variable` is in an OWL class expression.

        For example, `A and B` gives `[A(?x), B(?x)]`. A part such as `p some C` gets a helper
        class, whose rules are added to the theory.
        """
        if expression.kind in ("top", "class"):
            return [Atom(name, (variable,)) for name in expression.terms]
        if expression.kind == "and":
            return [atom for part in expression.parts for atom in self.tests(part, variable)]
        if expression.kind == "datatype":
            return [Atom(Guard.IN_RANGE, (variable, expression.values.term))]
        if expression not in self._below:
            self._below[expression] = self._union_of(self.bodies(expression))
        return [Atom(self._below[expression], (variable,))]

    def _union_of(self, bodies: list[list[Atom]]) -> str:
        """Return a generated class whose members are the values of ?x that match any of `bodies`.

        The rules that define the class are added to the theory.
        """
        atoms = [atom for body in bodies for atom in body]
        if len(bodies) == len(atoms) == 1 and atoms[0].predicate in self._doubted:
            return atoms[0].predicate  # so a gap arises only where a rule reads this helper
        name = self.helper()
        for body in bodies:
            self.rule(body or [Atom(THING, (X,))], Atom(name, (X,)))
        return name

    def imply(self, body: list[Atom], expression: Expression, subject: Term = X) -> None:
        """Add rules that make `subject` an instance of the expression wherever the body holds."""
        kind, role, parts = expression.kind, expression.role, expression.parts
        whole = body or [Atom(THING, (subject,))]
        if kind in ("only", "max", "exactly", "not") or (kind == "min" and expression.count > 1):
            self.rule(whole, Atom(self._stated(expression), (subject,)))
        if kind == "class":
            self.rule(whole, Atom(expression.terms[0], (subject,)))
        elif kind == "and":
            for part in parts:
                self.imply(body, part, subject)
        elif kind == "exactly":
            for bound in ("min", "max"):
                self.imply(
                    body, Expression(bound, parts, role=role, count=expression.count), subject
                )
        elif kind == "some" or (kind == "min" and expression.count):
            self.rule(whole, edge(role, subject, Z), *self._filler(parts[0]))
            if expression.count > 1:
                text = f"{self.origin}: '{expression}' is used as 'min 1'"
                stated = Atom(self._stated(expression), (X,))
                self._minimums[Gap(text, (stated,), (Atom(SAME_AS, (X, X)),))] = edge(role, X, Y)
        elif kind == "Self" or (kind == "value" and not is_blank(expression.terms[0])):
            self.rule(whole, edge(role, subject, (*expression.terms, subject)[0]))
        elif kind == "datatype":
            self.skipped(NO_LITERAL_REASONING)
            inside = Atom(self._in_range(expression.values), (subject,))
            self.rule([*whole, Atom(Guard.NULL, (subject,))], inside)
        elif kind == "only":
            self.imply([*self._about_x(body, subject), edge(role, X, Y)], parts[0], Y)
        elif kind == "max":
            self._at_most(self._about_x(body, subject), expression)
        elif kind in ("not", "or"):
            self._disjunction(
                self._about_x(body, subject), parts if kind == "or" else (expression,)
            )
        elif kind == "one of" and len(expression.terms) == 1 and is_iri(expression.terms[0]):
            self.equate(whole, subject, expression.terms[0])
        elif kind == "one of" and not expression.terms:
            self.rule(whole)
        elif kind == "one of":
            self._merging_gap(self._about_x(whole, subject), expression)
        elif kind not in ("top", "min"):
            self.unused(f"'{expression}' leaves a choice, which no rule can make")

    def _about_x(self, body: list[Atom], subject: Term) -> list[Atom]:
        """Return a rule body that uses only ?x, and matches what `subject` matches in `body`.

        For example, the body `p(?x, ?y)` with the subject ?y becomes `H(?x)`, where the new class H
        gets the rule `H(?y) :- p(?x, ?y)`. This frees the other variable names for the caller.
        """
        if subject == X and all(atom.args == (X,) for atom in body):
            return body
        name = self.helper()
        self.rule(body, Atom(name, (subject,)))
        return [Atom(name, (X,))]

    def _filler(self, expression: Expression) -> list[Atom]:
        """Translate the C in a conclusion `p some C` into atoms for the rule's head.

        `expression` is C, and the atoms say that ?z, the implied value of p, is an instance of it.
        """
        if expression.kind == "top":
            return []
        if expression.kind == "datatype":
            return [Atom(self._in_range(expression.values), (Z,))]
        if expression.kind == "class":
            return [Atom(expression.terms[0], (Z,))]
        if expression.kind == "and":
            return [atom for part in expression.parts for atom in self._filler(part)]
        name = self.helper()
        self.imply([Atom(name, (X,))], expression)
        return [Atom(name, (Z,))]

    def _at_most(self, body: list[Atom], expression: Expression) -> None:
        """Translate the axiom "if `body` holds, ?x has at most n values of a property".

        Rules can express n = 0 and n = 1. A larger n would need a choice of which values are equal,
        so the axiom is only recorded, for use in warnings.
        """
        role, filler, most = expression.role, expression.parts[0], expression.count
        names = [Y, Z, "?third"][: most + 1]
        fillers = [a for name in names for a in (edge(role, X, name), *self.tests(filler, name))]
        if most == 0:
            self.rule([*body, *fillers])
        elif most == 1:
            self.equate([*body, *fillers], Y, Z, role)
        elif filler.kind == "datatype" or self._is_data_role(role):
            self.skipped(NO_LITERAL_REASONING)
        else:
            apart = [Atom(Guard.DIFFERENT, pair) for pair in combinations(names, 2)]
            self._merging_gap([*body, *fillers, *apart], expression)

    def _disjunction(self, body: list[Atom], parts: tuple[Expression, ...]) -> None:
        """Translate the conclusion that ?x is an instance of at least one of the parts.

        Negated parts move to the body. If more than one other part remains, no rule can choose
        among them, and a `Gap` records that answers may be missing.
        """
        positive = [part for part in parts if part.kind != "not" and part.terms != (NOTHING,)]
        if TOP in positive:
            return
        negated = (part.parts[0] for part in parts if part.kind == "not")
        body = [*body, *(atom for part in negated for atom in self.tests(part, X))]
        if len(positive) > 1:
            self._gap(body, Expression("or", parts), positive)
        elif positive:
            self.imply(body, positive[0])
        else:
            self.rule(body or [Atom(THING, (X,))])


def _is_condition(expression: Expression) -> bool:
    """Return whether a rule's body can test for membership in the OWL class expression.

    It can for `A or (p some B)`, but not for `p only B` or `p min 2`.
    """
    if expression.kind in ("and", "or", "some", "min"):
        return expression.count < 2 and all(map(_is_condition, expression.parts))
    plain = ("top", "class", "datatype", "Self", "value", "one of")
    return expression.kind in plain and not any(map(is_blank, expression.terms))


def _negated(expression: Expression) -> Expression:
    """Return the complement of a `not`, `only` or cardinality expression, else owl:Thing.

    For example, `p only C` gives `p some (not C)`, and `p max 2` gives `p min 3`.
    """
    kind, parts, most = expression.kind, expression.parts, expression.count
    if kind == "only" and parts[0].kind == "datatype":
        outside = Expression("datatype", values=Range("not", parts=(parts[0].values,)))
        return replace(expression, kind="some", parts=(outside,))
    if kind == "only":
        return replace(expression, kind="some", parts=(Expression("not", parts),))
    more = replace(expression, kind="min", count=most + 1)
    fewer = replace(expression, kind="max", count=most - 1)
    either = Expression("or", (more, fewer)) if most else more
    return {"not": (*parts, TOP)[0], "max": more, "min": fewer, "exactly": either}.get(kind, TOP)


def _check_ranges(rule: Rule) -> None:
    """Raise Malformed if a rule tests the datatype of a variable that no body atom binds."""
    tests = [atom for atom in rule.body if atom.predicate is Guard.IN_RANGE]
    if tests and not {*variables(tests)} <= {*variables(rule.atoms)}:
        raise Malformed("a datatype stands where a class should")
