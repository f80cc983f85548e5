"""Chooses the rules to apply to the data, so that the run ends and, if possible, misses nothing.

Applying rules until nothing new follows is the *chase*. An axiom such as "everyone has a parent"
makes it invent nodes, perhaps for ever. The remedies are tried in this order:

- Saturation: replace such axioms by rules that invent no nodes.
- The plain chase: apply the axioms as they are, if that is sure to end.
- XRewrite: rewrite the query so that it needs no rules.
- Completion: let a separate reasoner work out what the implied nodes mean for the data.
- The bounded chase: invent nodes only to a limited depth, with a warning.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from rps.base.garbage import no_collection
from rps.errors import TooLarge
from rps.logic.acyclicity import null_cycle
from rps.logic.bridges import bridges
from rps.logic.budget import Budget
from rps.logic.predicates import Helper
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, Atom, Relation, Rule, generic
from rps.logic.saturation import Saturated, saturate
from rps.logic.views import views_in
from rps.logic.walks import walk_transitive
from rps.logic.xrewrite import xrewrite

if TYPE_CHECKING:
    from rps.logic.completion.program import Program

SATURATION, XREWRITE = "saturation, tree witnesses and chase", "XRewrite"
COMPLETION = "completion and chase"
_BOTH = "saturation and bounded chase"

Groups: TypeAlias = Sequence[Sequence[str]]


class WhenToComplete(Enum):
    """When to use *completion*, a reasoner for nodes that axioms imply but the data lacks.

    "Everyone has a parent" implies such nodes. The usual method for them is saturation, which
    rewrites the axioms into rules that invent no nodes. The cost of saturation grows with the
    axioms, and the cost of completion grows with the data.
    """

    FIRST = auto()
    LATE = auto()
    NEVER = auto()


class CompletionStep(NamedTuple):
    """The step of a `Plan` that reasons about nodes that axioms imply but the data lacks.

    This reasoning (*completion*) runs between the rounds in which rules are applied to the data.
    `otherwise` returns a fallback plan, in case completion cannot find every fact.
    """

    program: "Program"  # it runs between the rounds of the chase
    otherwise: Callable[[], "Plan"]  # returns the plan to go on by, should completion fall short


@dataclass(frozen=True)
class Plan:
    """The rules to apply to the data, and the name of the method that chose them."""

    method: str
    rules: list[Rule]
    # A rule whose nulls lead to more nulls: the chase may not end, so it gets a depth limit.
    endless: Rule | None = None
    # The rules because of which that limit may lose facts about stored terms.
    in_the_way: list[Rule] = field(default_factory=list)
    # See `Saturated`. After the chase, `refined` returns a plan to go on by, if more is to do.
    rivals: Sequence[tuple[str, str]] = ()
    refined: Callable[[Groups], "Plan | None"] = lambda _: None
    completion: CompletionStep | None = None

    @property
    def is_partial(self) -> bool:
        """Return whether only the requested classes and properties are sure to be complete."""
        return self.method in (XREWRITE, COMPLETION)

    def also_finds(self, relation: Relation) -> bool:
        """Return whether the plan derives all facts of `relation`, even if not asked to."""
        if self.completion:
            return self.completion.program.is_sure_of(relation)
        return not self.is_partial


def plan_query(
    rules: Sequence[Rule],
    goals: Sequence[Relation],
    max_time: float,
    completion: WhenToComplete = WhenToComplete.LATE,
) -> Plan:
    """Plan how to derive all the answers to a query, which are the facts of the relations `goals`.

    Pass as `rules` every rule that can help to derive those facts or an owl:sameAs link.
    """
    if not any(rule.implies_unnamed for rule in rules):
        return Plan("chase", walk_transitive(rules, goals))

    def exact(saturated: Saturated) -> list[Rule]:
        needed = relevant(saturated.rules, [*goals, LINK, *_watched(saturated)])
        return walk_transitive(needed, goals)

    def by_unions() -> Plan | None:
        unions = [[rule for rule in rules if rule.head[0].relation == goal] for goal in goals]
        others = [rule for rule in rules if rule.head[0].relation not in goals]
        union = _rewritten(unions, others, max_time)
        return None if union is None else Plan(XREWRITE, union)

    return _Ways(rules, goals, [], max_time, exact, by_unions).best(completion)


def plan_graph(
    rules: Sequence[Rule],
    reads: Sequence[Relation],
    max_time: float,
    completion: WhenToComplete = WhenToComplete.LATE,
) -> Plan:
    """Plan how to derive the integrated graph: the data, and all that follows about its terms.

    Nodes that axioms only imply, such as everyone's unnamed parent, are left out. `reads` has the
    classes and properties that the caller needs. Some plans are complete only for these
    (`Plan.is_partial`).
    """
    if not any(rule.implies_unnamed for rule in rules):
        return Plan("chase", list(rules))

    def exact(saturated: Saturated) -> list[Rule]:
        own = [atom.relation for rule in rules for atom in rule.head]
        return relevant(saturated.rules, [*own, *_watched(saturated)])

    by_unions = partial(_by_unions, rules, reads, max_time)
    return _Ways(rules, [], reads, max_time, exact, by_unions).best(completion)


def plan_model(rules: Sequence[Rule], max_time: float) -> Plan:
    """Plan how to derive every fact, with an invented node for each thing that an axiom implies.

    An axiom such as "everyone has a parent" would invent nodes for ever, so the plan then limits
    their depth. Where possible, it adds rules (from `saturate`) that recover the facts about the
    data's own terms that this limit would lose.
    """
    cycle = null_cycle(rules)
    if cycle is None:
        return Plan("chase", list(rules))
    return _planned(lambda saturated: _bounded(rules, saturated, cycle[0]), rules, [], max_time)


@dataclass(frozen=True)
class _Ways:
    """A chooser among the methods of reasoning with axioms that imply nodes not in the data."""

    rules: Sequence[Rule]
    goals: Sequence[Relation]
    reads: Sequence[Relation]
    max_time: float
    exact: Callable[[Saturated], list[Rule]]  # picks the rules to chase from an exact saturation
    by_unions: Callable[[], Plan | None]

    def best(self, completion: WhenToComplete) -> Plan:
        """Return a plan that uses the first reasoning method that works for these rules.

        The module's docstring describes the methods, in the order in which they are tried. One of
        them is completion, a separate reasoner for nodes that axioms only imply. The argument
        `completion` says whether to try it `FIRST`, in its usual turn (`LATE`), or `NEVER`.
        """
        as_usual = partial(self.best, WhenToComplete.NEVER)
        if completion is WhenToComplete.FIRST and (plan := self._by_completion(as_usual)):
            return plan
        cycle = null_cycle(self.rules)

        def choose(saturated: Saturated | None) -> Plan:
            if saturated and not saturated.inexact:
                return Plan(SATURATION, self.exact(saturated))
            if cycle is None:
                return Plan("chase", list(self.rules))
            bounded = partial(_bounded, self.rules, saturated, cycle[0])
            plan = self.by_unions()
            if not plan and completion is WhenToComplete.LATE:
                plan = self._by_completion(bounded)
            return plan or bounded()

        seconds = self.max_time if cycle else min(self.max_time, 2)
        return _planned(choose, self.rules, self.goals, seconds)

    @no_collection()
    def _by_completion(self, otherwise: Callable[[], Plan]) -> Plan | None:
        from rps.logic.completion.program import divided

        found = divided(self.rules, self.goals, self.reads)
        return (
            Plan(COMPLETION, found[0], completion=CompletionStep(found[1], otherwise))
            if found
            else None
        )


def _planned(
    choose: Callable[[Saturated | None], Plan],
    rules: Sequence[Rule],
    goals: Sequence[Relation],
    seconds: float,
) -> Plan:
    """Run saturation on the rules, and return the plan that `choose` makes from its result.

    Saturation (`saturate`) replaces the axioms that invent nodes by rules that invent none.
    `choose` gets None if it takes more than `seconds`, or grows too large.
    """

    @no_collection()
    def attempt(work: Callable[[Budget], Saturated | None]) -> Plan | None:
        try:
            saturated = work(Budget(seconds=seconds))
        except TooLarge:
            return choose(None)
        if saturated is None:
            return None
        plan = choose(saturated)
        if plan.method not in (SATURATION, _BOTH):
            return plan
        return replace(
            plan,
            rivals=saturated.rivals,
            refined=lambda groups: attempt(partial(saturated.refined, groups)),
        )

    return attempt(partial(saturate, rules, goals, keep_mappings=True, lazy=True)) or choose(None)


def _watched(saturated: Saturated) -> list[Relation]:
    """Return the marker classes that reveal when two implied values must be the same node.

    Suppose that one axiom gives each A a tall mother, another gives each B a rich mother, and
    nobody has two mothers. Each axiom gets a class that marks the terms it applies to. A term with
    both marks has one mother who is both tall and rich, so the plan must derive the marks.
    """
    return [(name, 1) for name, _ in saturated.rivals]


def _by_unions(rules: Sequence[Rule], reads: Sequence[Relation], max_time: float) -> Plan | None:
    """Return a plan that finds the facts of each relation in `reads` by querying the stored data.

    For example, if every Actor is a Person, the Persons are found by `{ ?x a :Person } UNION { ?x a
    :Actor }`. Mappings that create blank nodes still run, with their conditions rewritten in the
    same way. Return None if the rewriting fails.
    """
    making = [rule for rule in rules if rule.makes_nodes]
    asked = {*reads, *(atom.relation for rule in making for atom in rule.head)}
    copies = [Rule((atom,), (atom,)) for atom in map(generic, sorted(asked))]
    bodies = [
        replace(r, head=(Atom(Helper(f"body{i}"), tuple(r.frontier)),))
        for i, r in enumerate(making)
    ]
    others = [rule for rule in rules if not rule.makes_nodes]
    union = _rewritten([[query] for query in (*copies, *bodies)], others, max_time)
    if union is None:
        return None
    heads = [replace(rule, body=body.head) for rule, body in zip(making, bodies, strict=True)]
    return Plan(XREWRITE, [*union, *heads])


def _rewritten(
    unions: Sequence[list[Rule]], rules: Sequence[Rule], seconds: float
) -> list[Rule] | None:
    """Fold `rules` into the queries, so that these need no reasoning to find their answers.

    Each query is written as a rule, and each item of `unions` is a UNION of queries. Return all the
    rewritten queries in one list. Return None if `rules` can derive owl:sameAs, if a rule or query
    has more than joins (a `View`), or if the rewriting grows too large or takes too long.
    """
    every = [*rules, *(query for queries in unions for query in queries)]
    if relevant(rules, [LINK]) or views_in(every):
        return None
    with suppress(TooLarge):
        budget, steps = Budget(20_000, min(seconds, 3)), [*rules, *bridges(every)]
        return [query for queries in unions for query in xrewrite(queries, steps, budget, 8)]
    return None


def _bounded(rules: Sequence[Rule], saturated: Saturated | None, endless: Rule) -> Plan:
    """Return a plan that cuts off chains of invented nodes, such as a parent's parent's parent.

    `endless` is a rule that might otherwise extend such a chain for ever. `saturated`, if given,
    has extra rules to run. They derive facts about the data's own terms without inventing nodes, so
    that the cut loses less.
    """
    if saturated is None:
        return Plan("bounded chase", list(rules), endless, [endless])
    existential = [rule for rule in rules if rule.implies_unnamed]
    return Plan(
        _BOTH,
        [*saturated.rules, *existential, *(r for r in saturated.inexact if r.head)],
        endless,
        saturated.inexact,
    )
