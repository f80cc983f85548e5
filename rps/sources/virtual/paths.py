"""Translates the paths `*`, `+` and `?`, starting from the end that the query restricts most."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import product

from automata.regex import Repeat, is_nothing, nonempty, nullable
from rps.sources.virtual.branches import Binding, Branch, always, are_same
from rps.sources.virtual.closure import END, START, closure
from rps.sources.virtual.context import Around
from rps.sources.virtual.sql import (
    TRUE,
    Rows,
    Unsupported,
    Value,
    any_of,
    exists,
    where,
)
from rps.sources.virtual.terms import constant
from sparql.algebra import BGP, Path, Pattern
from sparql.paths import turned
from sparql.terms import Term, is_variable

Test = Callable[[Binding], Value]


def repeated(
    path: Path,
    around: Sequence[Around],
    solve: Callable[[Pattern, Collection[Term]], list[Branch]],
    test_on: Callable[[Term], Test | None],
) -> list[Branch]:
    """Translate a `*`, `+` or `?` path into SQL SELECTs of its matches, which may have duplicates.

    - `around` has the patterns that the path is joined with. Matches that cannot join with them
      may be left out.
    - `solve(pattern, variables)` translates one step of the path to SQL.
    - `test_on(variable)` returns the test that FILTERs and VALUES put on a variable, or None.
    """
    subject, regex, object = path
    assert isinstance(regex, Repeat)
    step = nonempty(regex.body)
    rank, may_start = _start_test(subject, around, test_on)
    if (other := _start_test(object, around, test_on))[0] > rank:
        subject, step, object, may_start = object, turned(step), subject, other[1]
    found = [] if is_nothing(step) else solve(BGP(paths=(Path(START, step, END),)), (START, END))
    if found and regex.many:
        found = [closure(found, may_start)]
    if nullable(regex):
        found += _staying(subject, object, around)
    placed = (_placed(branch, subject, object) for branch in found)
    return [branch for branch in placed if not branch.is_empty]


def _start_test(
    end: Term, around: Sequence[Around], test_on: Callable[[Term], Test | None]
) -> tuple[int, Test]:
    """Return (score, test): how good a starting point `end` is for a path, and how to restrict it.

    The score runs from 0 for an unrestricted variable to 3 for a constant. The test builds the SQL
    condition that a starting term must meet. For a variable, it comes from a FILTER or VALUES
    (`test_on`), or from a pattern that the path is joined with (`around`).
    """
    if not is_variable(end):
        return 3, lambda binding: are_same(binding, always(constant(end)))
    choices: list[tuple[int, Test]] = [(0, lambda _: TRUE)]
    choices += [(2, test)] if (test := test_on(end)) else []
    for branches, bound, _ in around:
        if end in bound:
            is_narrow = all(one.is_narrowed for one in branches)
            choices.append((2 if is_narrow else 1, partial(_is_among, branches, end)))
    return max(choices, key=lambda choice: choice[0])


def _is_among(branches: Sequence[Branch], name: Term, binding: Binding) -> Value:
    """Return a SQL test that the term `binding` is one of the values of the variable `name`.

    The values come from the SELECTs in `branches`.
    """
    copies = (one.projected([name]).with_new_scans() for one in branches)
    return any_of(exists(where(one.rows, are_same(binding, one.bindings[name]))) for one in copies)


def _staying(subject: Term, object: Term, around: Sequence[Around]) -> list[Branch]:
    """Return the matches of a path of length 0, which leads from a term to itself."""
    for end in (subject, object):
        if not is_variable(end):
            return [Branch(Rows(), dict.fromkeys((START, END), always(constant(end))))]
    for (branches, _, nodes), end in product(around, (subject, object)):
        if end in nodes:
            copies = (one.with_new_scans() for one in branches)
            return [
                Branch(one.rows, dict.fromkeys((START, END), one.bindings[end])) for one in copies
            ]
    raise Unsupported("a path `*` or `?` with neither end bound by a triple pattern")


def _placed(branch: Branch, subject: Term, object: Term) -> Branch:
    """Turn a SELECT of the variables START and END into the matches for `subject` and `object`.

    For `?x p+ :a`, START is renamed to ?x, and END must equal `:a`. For `?x p+ ?x`, END must equal
    START.
    """
    bindings: dict[Term, Binding] = {}
    for end, own in ((subject, branch.bindings[START]), (object, branch.bindings[END])):
        if is_variable(end) and end not in bindings:
            bindings[end] = own
        else:
            branch = branch.where(are_same(own, bindings.get(end) or always(constant(end))))
    return Branch(branch.rows, bindings)
