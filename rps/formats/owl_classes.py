"""Class inclusions as rules in normal form.

A nested expression gets a helper class, so that every rule from ELHI is guarded. Of an inclusion
that is not Horn, the Horn part is kept and the rest is reported.
"""

from collections.abc import Callable
from itertools import count

from rps.formats.owl_syntax import TOP, Expression, Role
from rps.logic.predicates import Guard, Helper
from rps.logic.rules import NOTHING, THING, Atom, Rule, Theory, triple_atom
from sparql.terms import SAME_AS, Term, is_blank, is_iri

X, Y, Z = "?x", "?y", "?z"
NO_LITERAL_REASONING = "it only constrains literal values, which are not checked"


def edge(role: Role, subject: Term, object: Term) -> Atom:
    if role.inverse:
        subject, object = object, subject
    return triple_atom(subject, role.name, object)


def same(one: Term, other: Term) -> tuple[list[Atom], Atom]:
    """The guards and the head of a rule that equates two things."""
    return [
        Atom(Guard.DIFFERENT, (one, other)),
        Atom(Guard.NODE, (one,)),
        Atom(Guard.NODE, (other,)),
    ], Atom(SAME_AS, (one, other))


class Normaliser:
    def __init__(self, theory: Theory, is_data_role: Callable[[Role], bool]) -> None:
        self.theory = theory
        self.origin = ""  # the axiom being read
        self._is_data_role = is_data_role
        self._numbers = count()
        self._below: dict[Expression, str] = {}  # helpers that hold wherever their expression does
        self._concluded: dict[Expression, str] = {}

    def include(self, sub: Expression, sup: Expression) -> None:
        for body in self.bodies(sub):
            self.imply(body, sup)

    def rule(self, body: list[Atom], *head: Atom) -> None:
        rule = Rule(tuple(dict.fromkeys(body)), head, (self.origin,))
        (self.theory.rules if head else self.theory.constraints).append(rule)

    def unused(self, why: str) -> None:
        self.theory.unused.append(f"{self.origin}: {why}")

    def skipped(self, why: str) -> None:
        self.theory.skipped.append(f"{self.origin}: {why}")

    def helper(self) -> str:
        return Helper(f"class{next(self._numbers)}")

    def bodies(self, expression: Expression) -> list[list[Atom]]:
        """Conjunctions about ?x, each of which makes it an instance."""
        kind, role = expression.kind, expression.role
        if kind == "or":
            return [body for part in expression.parts for body in self.bodies(part)]
        if kind == "some" or (kind == "min" and expression.count == 1):
            return [[edge(role, X, Y), *self.tests(expression.parts[0], Y)]]
        if kind in ("top", "class", "and") or (kind == "min" and not expression.count):
            return [self.tests(expression, X) if kind != "min" else []]
        if kind == "Self" or (kind == "value" and not is_blank(expression.terms[0])):
            return [[edge(role, X, (*expression.terms, X)[0])]]
        if kind == "one of" and not any(map(is_blank, expression.terms)):
            name = self.helper()
            for member in expression.terms:
                self.rule([], Atom(name, (member,)))
            return [[Atom(name, (X,))]]
        self.unused(f"'{expression}' as a condition is not Horn")
        return [[Atom(self._stated(expression), (X,))]]

    def _stated(self, expression: Expression) -> str:
        """A helper that holds wherever an axiom concludes this very expression."""
        return self._concluded.get(expression) or self._concluded.setdefault(
            expression, self.helper()
        )

    def drop_idle_helpers(self) -> None:
        theory = self.theory
        while True:
            read = {
                atom.predicate
                for rule in (*theory.rules, *theory.constraints)
                for atom in rule.body
            }
            written = {atom.predicate for rule in theory.rules for atom in rule.head}
            kept = [
                rule
                for rule in theory.rules
                if any(not atom.is_helper or atom.predicate in read for atom in rule.head)
                and all(not atom.is_helper or atom.predicate in written for atom in rule.body)
            ]
            if len(kept) == len(theory.rules):
                return
            theory.rules = kept

    def tests(self, expression: Expression, variable: Term) -> list[Atom]:
        """Class atoms that together make the variable an instance."""
        if expression.kind in ("top", "class"):
            return [Atom(name, (variable,)) for name in expression.terms]
        if expression.kind == "and":
            return [atom for part in expression.parts for atom in self.tests(part, variable)]
        if expression not in self._below:
            name = self._below[expression] = self.helper()
            for body in self.bodies(expression):
                self.rule(body or [Atom(THING, (X,))], Atom(name, (X,)))
        return [Atom(self._below[expression], (variable,))]

    def imply(self, body: list[Atom], expression: Expression, subject: Term = X) -> None:
        """Rules that make the subject an instance wherever the body holds."""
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
        elif kind == "Self" or (kind == "value" and not is_blank(expression.terms[0])):
            self.rule(whole, edge(role, subject, (*expression.terms, subject)[0]))
        elif kind == "datatype":
            self.skipped(NO_LITERAL_REASONING)
        elif kind == "only":
            self.imply([*self._about_x(body, subject), edge(role, X, Y)], parts[0], Y)
        elif kind == "max":
            self._at_most(self._about_x(body, subject), expression)
        elif kind in ("not", "or"):
            self._disjunction(
                self._about_x(body, subject), parts if kind == "or" else (expression,)
            )
        elif kind == "one of" and len(expression.terms) == 1 and is_iri(expression.terms[0]):
            guards, head = same(subject, expression.terms[0])
            self.rule([*whole, *guards], head)
        elif kind not in ("top", "min"):
            self.unused(f"'{expression}' as a conclusion is not Horn")

    def _about_x(self, body: list[Atom], subject: Term) -> list[Atom]:
        """The body as class atoms on ?x, which frees the other variables."""
        if subject == X and all(atom.args == (X,) for atom in body):
            return body
        name = self.helper()
        self.rule(body, Atom(name, (subject,)))
        return [Atom(name, (X,))]

    def _filler(self, expression: Expression) -> list[Atom]:
        if expression.kind in ("top", "datatype"):
            return []
        if expression.kind == "class":
            return [Atom(expression.terms[0], (Z,))]
        if expression.kind == "and":
            return [atom for part in expression.parts for atom in self._filler(part)]
        name = self.helper()
        self.imply([Atom(name, (X,))], expression)
        return [Atom(name, (Z,))]

    def _at_most(self, body: list[Atom], expression: Expression) -> None:
        role, filler = expression.role, expression.parts[0]
        if filler.kind == "datatype" or (expression.count and self._is_data_role(role)):
            self.skipped(NO_LITERAL_REASONING)
        elif expression.count > 1:
            self.unused(f"'{expression}' as a conclusion is not Horn")
        elif expression.count == 0:
            self.rule([*body, edge(role, X, Y), *self.tests(filler, Y)])
        else:
            guards, head = same(Y, Z)
            both = [
                atom for name in (Y, Z) for atom in (edge(role, X, name), *self.tests(filler, name))
            ]
            self.rule([*body, *both, *guards], head)

    def _disjunction(self, body: list[Atom], parts: tuple[Expression, ...]) -> None:
        """Negated disjuncts move to the body; one positive disjunct may remain."""
        positive = [part for part in parts if part.kind != "not" and part.terms != (NOTHING,)]
        if TOP in positive:
            return
        if len(positive) > 1:
            self.unused(f"'{Expression('or', parts)}' as a conclusion is not Horn")
            return
        body = [
            *body,
            *(
                atom
                for part in parts
                if part.kind == "not"
                for atom in self.tests(part.parts[0], X)
            ),
        ]
        if positive:
            self.imply(body, positive[0])
        else:
            self.rule(body or [Atom(THING, (X,))])
