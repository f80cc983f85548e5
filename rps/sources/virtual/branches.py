"""Represents the solutions of a pattern as *branches*: SELECTs that UNION ALL would combine.

A branch has rows, and a *binding* for each variable. A binding is a list of *cases*, since the
variable's term may be built differently from row to row. A case's *guard* is the SQL condition
under which that case applies.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product as combinations
from typing import NamedTuple, TypeAlias

from rps.sources.virtual.sql import (
    FALSE,
    TRUE,
    Call,
    Change,
    Const,
    Exists,
    Op,
    Rows,
    Value,
    all_of,
    any_of,
    negated,
    product,
    renaming,
    rows_substituted,
    substituted,
    where,
    with_new_scans,
)
from rps.sources.virtual.terms import SqlTerm, same_term
from sparql.terms import Term


class Case(NamedTuple):
    """One way to build a variable's term, for the rows where the SQL condition `guard` holds.

    In those rows, no SQL value that the term is built from is NULL.
    """

    guard: Value
    term: SqlTerm


# In each row at most one case holds. If none does, the variable is unbound.
Binding: TypeAlias = tuple[Case, ...]


class Exhaustive(tuple[Case, ...]):
    """The alternative ways to build a variable's term from a SQL row, of which one always applies.

    This type marks the variable as bound in every row, which the conditions of the alternatives
    would not show.
    """


@dataclass(frozen=True)
class Branch:
    """One SELECT: its rows, and how each row binds the variables. Each row gives one solution."""

    rows: Rows
    bindings: Mapping[Term, Binding]

    @property
    def is_empty(self) -> bool:
        return FALSE in self.rows.conditions

    @property
    def is_narrowed(self) -> bool:
        """Return whether this SELECT is likely to give few rows.

        That is assumed if its WHERE equates something with a constant, or if it reads no table.
        """
        return not self.rows.scans or any(map(_equals_a_constant, self.rows.conditions))

    def certain(self, name: Term) -> SqlTerm | None:
        """Return the `SqlTerm` that gives the value of the variable `name` in every row.

        Return None if the variable may be unbound, or if different rows need different expressions,
        such as two IRI templates.
        """
        cases = self.bindings.get(name, ())
        return cases[0].term if cases and cases[0].guard == TRUE else None

    def outputs(self) -> Iterator[Value]:
        """Yield the SQL expressions that must be selected to turn a row into a solution.

        These are the parts of each variable's term, and the conditions that say which term applies
        to the row.
        """
        for cases in self.bindings.values():
            for guard, term in cases:
                yield guard
                yield from term.values

    def where(self, *conditions: Value) -> "Branch":
        return Branch(where(self.rows, *conditions), self.bindings)

    def with_rows(self, rows: Rows) -> "Branch":
        return Branch(rows, self.bindings)

    def with_new_scans(self) -> "Branch":
        rows = with_new_scans(self.rows)
        return self.with_rows(rows).substituted(renaming(self.rows, rows))

    def projected(self, names: Collection[Term]) -> "Branch":
        return Branch(self.rows, {k: cases for k, cases in self.bindings.items() if k in names})

    def substituted(self, change: Change) -> "Branch":
        def changed(cases: Binding) -> Binding:
            return type(cases)(
                Case(substituted(g, change), t.substituted(change)) for g, t in cases
            )

        bindings = {name: changed(cases) for name, cases in self.bindings.items()}
        return Branch(rows_substituted(self.rows, change), bindings)


UNIT = Branch(Rows(), {})  # one solution that binds nothing


def always(term: SqlTerm) -> Binding:
    """Return the `Binding` of a variable that has `term` in every row."""
    return (Case(TRUE, term),)


def guarded(binding: Binding, condition: Value) -> Binding:
    """Return `binding` changed so that its variable is unbound wherever `condition` fails."""
    cases = (Case(all_of([condition, guard]), term) for guard, term in binding)
    return tuple(case for case in cases if case.guard != FALSE)


def is_bound(binding: Binding) -> Value:
    """Return the SQL condition that the variable with this binding is bound."""
    return TRUE if isinstance(binding, Exhaustive) else any_of(guard for guard, _ in binding)


def are_same(one: Binding, other: Binding) -> Value:
    """Return the condition that two variables are bound, and to the same term."""
    return any_of(all_of([g, h, same_term(a, b)]) for g, a in one for h, b in other)


def are_compatible(one: Branch, other: Branch) -> Value:
    """Return the condition that two solutions agree on each variable that both of them bind."""
    conditions = []
    for name, cases in one.bindings.items():
        if others := other.bindings.get(name):
            unbound = (negated(is_bound(cases)), negated(is_bound(others)))
            conditions.append(any_of([*unbound, are_same(cases, others)]))
    return all_of(conditions)


def merged(one: Mapping[Term, Binding], other: Mapping[Term, Binding]) -> dict[Term, Binding]:
    """Return the combined bindings of two compatible solutions."""
    both = dict(one)
    for name, cases in other.items():
        own = both.get(name, ())
        if certain := [side for side in (own, cases) if is_bound(side) == TRUE]:
            both[name] = min(certain, key=len)
        else:
            both[name] = own + guarded(cases, negated(is_bound(own)))
    return both


def by_cases(branch: Branch, names: Sequence[Term]) -> list[Branch]:
    """Split a SELECT so that, in each part, each variable in `names` has a single expression.

    For example, if ?x comes from one IRI template in some rows and from another in the rest, the
    result is two SELECTs. The variables must be bound in every row.
    """
    split = []
    for cases in combinations(*(branch.bindings[name] for name in names)):
        own = {name: always(case.term) for name, case in zip(names, cases, strict=True)}
        split.append(Branch(branch.rows, {**branch.bindings, **own}).where(*(g for g, _ in cases)))
    return [one for one in split if not one.is_empty]


def paired(one: Branch, other: Branch) -> Branch | None:
    """Join two SELECTs on their shared variables; return None if they can never agree."""
    if (condition := are_compatible(one, other)) == FALSE:
        return None
    rows = where(product(one.rows, other.rows), condition)
    return Branch(rows, merged(one.bindings, other.bindings))


def _equals_a_constant(condition: Value) -> bool:
    match condition:
        case Exists(rows):
            return any(map(_equals_a_constant, rows.conditions))
        case Call(Op.AND | Op.OR, parts):
            return any(map(_equals_a_constant, parts))
        case Call(Op.EQUAL | Op.SAME_VALUE, sides):
            return any(isinstance(side, Const) for side in sides)
    return False
