"""Combines similar SPARQL patterns from rule bodies, so that they run as one query.

Such a pattern is called a *view*. Views can be combined if they differ only in their basic graph
patterns (*leaves*), their variable names and the constants in their expressions. An example is `?x
:age ?n FILTER(?n > 17)` with `?y :size ?m FILTER(?m > 5)`.

In the combined pattern, an extra variable (the *tag*) says which view each solution belongs to.
Every leaf binds the tag, so no operator mixes the solutions of two views. A constant that differs,
like 17 and 5, becomes a variable that a VALUES table binds for each tag.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from rps.logic.goals import Goal
from rps.logic.rules import Atom
from rps.logic.views import View
from sparql.algebra import (
    BGP,
    UNIT,
    Call,
    Distinct,
    Exists,
    Expression,
    Extend,
    Filter,
    Group,
    Join,
    LeftJoin,
    Minus,
    Pattern,
    Project,
    Union,
    Values,
    join,
)
from sparql.terms import Term, hidden, is_variable, literal
from sparql.trees import bottom_up, map_expressions, map_own_terms, own_terms, walk

TAG = hidden("tag")
_MOST_CONSTANTS = 24  # a view with more constants is quicker if they stay in its expressions
_FEW_FACTS = 200  # up to this many facts, a regular expression may be compiled for each fact


@dataclass(frozen=True)
class Batch:
    """One SPARQL pattern that does the work of several similar patterns from rule bodies.

    `views` are the original patterns. If there are several, each solution has an extra variable,
    `TAG`, that says which of them it belongs to.
    """

    views: tuple[View, ...]
    pattern: Pattern
    leaves: dict[Goal, list[Atom]]  # what each leaf of the pattern stands for in each view

    @property
    def tags(self) -> list[Term]:
        """Return the value of the variable `TAG` that marks the rows of each pattern in `views`.

        A batch of one pattern needs no tags, and gives [].
        """
        return _tags(len(self.views)) if len(self.views) > 1 else []


class _Outline(NamedTuple):
    """A SPARQL pattern with placeholders for its variables, basic graph patterns and constants.

    Patterns that differ only in those details get an equal `pattern`, and can run as one query.
    `leaves` and `constants` map the placeholders back to the basic graph patterns and the
    constants.
    """

    pattern: Pattern
    leaves: dict[Goal, Atom]
    constants: dict[Term, Term]


def batches_of(views: Iterable[View], size_of: Callable[[View], int]) -> list[Batch]:
    """Group the SPARQL patterns from rule bodies (`views`), so that each group runs as one query.

    Patterns can share a group if they differ only in their triple patterns, variable names and
    constants. `size_of` returns how many facts a pattern reads.
    """
    batches = []
    shapes: dict[tuple[Pattern, str], dict[View, _Outline]] = {}
    for view in views:
        if all(map(_keeps_tags_apart, walk(view.definition.pattern))):
            outline = _outline(view, is_small=size_of(view) <= _FEW_FACTS)
            shapes.setdefault((outline.pattern, view.definition.base), {})[view] = outline
        else:
            batches.append(alone(view))
    for members in shapes.values():
        batches.append(_together(members) if len(members) > 1 else alone(*members))
    return batches


def alone(view: View) -> Batch:
    """Return a batch of one, which evaluates `view` (the SPARQL pattern of a rule) unchanged."""
    leaves = view.definition.leaves.items()
    own = {goal: [leaf] for goal, leaf in leaves if isinstance(goal, Goal)}
    return Batch((view,), view.definition.pattern, own)


def _keeps_tags_apart(node: Pattern) -> bool:
    """Return whether an operator is safe when several similar patterns are evaluated as one.

    Each row then has a tag that says which pattern it belongs to, and rows with different tags must
    not affect each other. A join is safe; a LIMIT is not.
    """
    if isinstance(node, Minus):  # it removes nothing where the sides share no variable
        return not node.pattern.certain.isdisjoint(node.right.certain)
    if isinstance(node, Group):  # without keys it has a solution even for no input
        return bool(node.keys)
    if isinstance(node, BGP):
        return isinstance(node, Goal) or node == UNIT
    return isinstance(node, Values | Join | Union | LeftJoin | Filter | Extend | Project | Distinct)


def _outline(view: View, *, is_small: bool) -> _Outline:
    """Return the pattern of `view` with its details replaced by numbered placeholders.

    Patterns that give equal results can run as one query. The details are the variables, the basic
    graph patterns and, where that saves time, the constants.

    Regular expressions are replaced only if `is_small` (the pattern reads few facts), because a
    variable one may be compiled again for each fact.
    """
    names: dict[Term, Term] = {}
    leaves: dict[Goal, Atom] = {}
    constants: dict[Term, Term] = {}
    terms = (term for node in walk(view.definition.pattern) for term in _expression_terms(node))
    has_few_constants = sum(not is_variable(term) for term in terms) <= _MOST_CONSTANTS

    def name(term: Term) -> Term:
        return names.setdefault(term, f"?v{len(names)}") if is_variable(term) else term

    def without_constants(part: Expression) -> Expression:
        if isinstance(part, Call):
            last = 1 if part.function in ("REGEX", "REPLACE") and not is_small else len(part.args)
            return replace(
                part, args=(*map(without_constants, part.args[:last]), *part.args[last:])
            )
        if isinstance(part, Exists) or is_variable(part):
            return part
        constants[parameter := f"?k{len(constants)}"] = part
        return parameter

    def numbered(node: Pattern) -> Pattern:
        if isinstance(node, Goal):
            goal = _tagged_leaf(len(leaves), [name(answer) for answer in node.answers])
            leaves[goal] = view.definition.leaves[node]
            return goal
        node = map_own_terms(node, name)
        return map_expressions(node, without_constants) if has_few_constants else node

    return _Outline(bottom_up(view.definition.pattern, numbered), leaves, constants)


def _expression_terms(node: Pattern) -> list[Term]:
    return [] if isinstance(node, BGP | Values) else own_terms(node)


def _tagged_leaf(number: int, answers: Sequence[Term]) -> Goal:
    """Return a placeholder for the `number`th basic graph pattern of a combined query.

    A combined query evaluates several similar patterns at once. The placeholder binds the variables
    `answers` and also `TAG`, which says which pattern a row belongs to. Its triples are dummies
    that only mention these variables.
    """
    names = (*answers, TAG)
    return Goal(tuple((name, f"<urn:rps:leaf:{number}>", name) for name in names), answers=names)


def _together(members: dict[View, _Outline]) -> Batch:
    """Combine SPARQL patterns of the same shape (`members`) into one that evaluates them all.

    Each row gets a `TAG` that says which pattern it belongs to. Constants that differ between the
    patterns come from a VALUES table.
    """
    outlines, tags = list(members.values()), _tags(len(members))
    first = outlines[0]
    columns = {name: [own.constants[name] for own in outlines] for name in first.constants}
    shared = {name: column[0] for name, column in columns.items() if len({*column}) == 1}

    def table(parameters: Sequence[Term]) -> Values:
        rows = zip(tags, *(columns[name] for name in parameters), strict=True)
        return Values((TAG, *parameters), tuple(rows))

    def tagged(node: Pattern) -> Pattern:
        if isinstance(node, Goal):
            return node
        if isinstance(node, BGP | Values):
            return join([node, table([])])
        node = map_own_terms(node, lambda term: shared.get(term, term))
        if parameters := [term for term in own_terms(node) if term in columns]:
            assert isinstance(node, Extend | Filter | LeftJoin | Group)
            node = replace(node, pattern=join([node.pattern, table(parameters)]))
        if isinstance(node, Project):
            return replace(node, header=(*node.header, TAG))
        return replace(node, keys=(*node.keys, TAG)) if isinstance(node, Group) else node

    leaves = {goal: [own.leaves[goal] for own in outlines] for goal in first.leaves}
    return Batch(tuple(members), bottom_up(first.pattern, tagged), leaves)


def _tags(count: int) -> list[Term]:
    return [literal(str(number)) for number in range(count)]
