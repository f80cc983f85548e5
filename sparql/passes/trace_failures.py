"""Builds a pattern that finds the solutions in which an error in a BIND loses a value.

Some errors are not reported:

- An input of the BIND is unbound, as for an empty cell of a table.
- An IF raises the error on purpose, as in `IF(?ok, ?x, 1/0)`.
- A later COALESCE supplies another value.
- A FILTER drops the solution anyway, for another reason.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from sparql.algebra import (
    Call,
    Exists,
    Expression,
    Extend,
    Filter,
    Group,
    Minus,
    Pattern,
    Project,
    conjuncts,
    filtered,
    modifiers,
)
from sparql.passes.narrow import narrow
from sparql.terms import Term, hidden, is_variable
from sparql.trees import operands, read_by, strictly_read_by, with_operands

_TRUE, _FALSE = Call("&&", ()), Call("||", ())


@dataclass(frozen=True)
class Suspect:
    """A BIND that may fail, and the variables by which `trace_failures` reports its failures."""

    bind: Extend
    harmed: Term  # true in a solution where the BIND has failed and a needed variable is unbound
    inputs: tuple[Term, ...]  # the variables that its expression reads


def trace_failures(pattern: Pattern, needed: Collection[Term]) -> tuple[Project, list[Suspect]]:
    """Return a pattern that finds where an error in a BIND leaves a `needed` variable unbound.

    Also returns the BINDs that can fail in that way. The variables local to subqueries must already
    have unique names (see `rename_apart`).
    """
    tracer = _Tracer()
    traced, suspects = tracer.traced(modifiers(pattern).rest), list[Suspect]()
    for failed, bind in tracer.binds.items():
        fed = (name for name, marks in tracer.causes.items() if failed in marks)
        if lost := [name for name in fed if name in needed or name in tracer.tested]:
            inputs = tuple(sorted(read_by(bind.expression).intersection(bind.pattern.variables)))
            suspects.append(suspect := Suspect(bind, hidden(f"harmed{len(suspects)}"), inputs))
            traced = Extend(traced, suspect.harmed, Call("&&", (failed, _any(map(_lacks, lost)))))
    header = tuple(dict.fromkeys(name for one in suspects for name in (one.harmed, *one.inputs)))
    harmed = Filter(traced, _any(suspect.harmed for suspect in suspects))
    return Project(narrow(harmed, set(header), set()), header), suspects


class _Tracer:
    """A rewriter that adds, after each BIND, a variable that is true where the BIND has failed."""

    def __init__(self) -> None:
        self.binds: dict[Term, Extend] = {}  # the BIND of each mark
        self.causes: dict[Term, list[Term]] = {}  # for a variable, the marks of the BINDs it needs
        self.tested: set[Term] = set()  # the computed variables without which a FILTER fails

    def traced(self, node: Pattern) -> Pattern:
        if isinstance(node, Group):
            return node
        if isinstance(node, Minus):
            return replace(node, pattern=self.traced(node.pattern))
        node = with_operands(node, [self.traced(part) for part in operands(node)])
        if isinstance(node, Extend):
            return self._marked(node)
        if isinstance(node, Filter):
            return filtered(node.pattern, map(self._relaxed, conjuncts(node.condition)))
        return node.pattern if isinstance(node, Project) else node

    def _marked(self, bind: Extend) -> Pattern:
        causes = self.causes.setdefault(bind.variable, [])
        causes += [mark for name in read_by(bind.expression) for mark in self.causes.get(name, ())]
        if not (isinstance(bind.expression, Call) and bind.line):
            return bind
        self.binds[mark := hidden(f"failed{len(self.binds)}")] = bind
        causes.append(mark)
        is_excused = Call("||", (Call("BOUND", (bind.variable,)), _excuse(bind.expression)))
        return Extend(bind, mark, Call("!", (is_excused,)))

    def _relaxed(self, test: Expression) -> Expression:
        """Weaken the FILTER condition `test`, so that it keeps the rows in which a BIND failed.

        If `BIND(1 / ?n AS ?x)` fails, `FILTER(?x > 0)` would drop the row and hide the failure. The
        new condition also accepts a row where ?x is unbound because of that failure.
        """
        names = sorted(name for name in strictly_read_by(test) if self.causes.get(name))
        self.tested.update(names)
        failures = [Call("&&", (_lacks(n), _any(sorted(self.causes[n])))) for n in names]
        return _any([test, *failures]) if failures else test


def _excuse(expression: Expression) -> Expression:
    """Return a test for the rows in which an error in `expression` is expected, and not a failure.

    An error is expected if an input variable is unbound. It is also expected if an IF takes a
    branch with no variables, as in `IF(?ok, ?x, 1/0)`, since that error is deliberate.
    """
    if isinstance(expression, Exists):
        return _FALSE
    if isinstance(expression, str):
        return _lacks(expression) if is_variable(expression) else _FALSE
    if expression.function == "BOUND":
        return _FALSE
    if expression.function == "COALESCE":
        return Call("&&", tuple(map(_excuse, expression.args)))
    if expression.function != "IF":
        return _any(map(_excuse, expression.args))
    test, *branches = expression.args
    excuses = (_excuse(branch) if read_by(branch) else _TRUE for branch in branches)
    return Call("COALESCE", (Call("IF", (test, *excuses)), _excuse(test)))


def _lacks(variable: Term) -> Expression:
    return Call("!", (Call("BOUND", (variable,)),))


def _any(tests: Iterable[Expression]) -> Expression:
    return Call("||", tuple(test for test in tests if test != _FALSE))
