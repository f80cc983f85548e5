"""Chooses the rules to apply to the data, so that the run ends and, if possible, misses nothing.

Applying rules until nothing new follows is the *chase*. Axioms that imply unnamed elements, as in
"everyone has a parent", can make it go on for ever. The ways round that, in order:

1. Saturation replaces them by rules that imply none.
2. If it fails, the chase takes them as they are, provided that it ends.
3. XRewrite rewrites the query so that it needs no rule.
4. Completion reasons about the unnamed elements below each term of the data.
5. The chase stops at a depth, with a warning.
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
    """When to try *completion*, which reasons about the unnamed elements of each stored term.

    The usual method is saturation, which rewrites the axioms into rules that invent no nodes. The
    cost of saturation grows with the axioms, and the cost of completion grows with the data.
    """

    FIRST = auto()
    LATE = auto()
    NEVER = auto()


class CompletionStep(NamedTuple):
    """The reasoning about unnamed elements (*completion*) that a `Plan` runs between chase rounds.

    Unnamed elements are things that axioms imply but do not name. `otherwise` returns a fallback
    plan, in case completion cannot find every fact.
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
        """Return whether the plan may miss facts of relations that it was not asked to derive."""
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
    """Plan how to derive all facts of the relations `goals`, which hold a query's answers.

    `rules` are those that these relations and owl:sameAs depend on.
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
    """Plan how to derive every fact, except those about nodes that axioms only imply.

    Some plans (see `Plan.is_partial`) may find only the facts of the relations in `reads`.
    """
    if not any(rule.implies_unnamed for rule in rules):
        return Plan("chase", list(rules))

    def exact(saturated: Saturated) -> list[Rule]:
        own = [atom.relation for rule in rules for atom in rule.head]
        return relevant(saturated.rules, [*own, *_watched(saturated)])

    by_unions = partial(_by_unions, rules, reads, max_time)
    return _Ways(rules, [], reads, max_time, exact, by_unions).best(completion)


def plan_model(rules: Sequence[Rule], max_time: float) -> Plan:
    """Plan how to derive every fact, including those about nodes that axioms only imply.

    If rules invent such nodes endlessly, limit the depth, and add rules (from `saturate`) that
    still derive the facts about stored terms.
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
        """Return a plan by the first method that copes with the axioms that invent nodes.

        The methods are listed at the top of this module: saturation, the plain chase, XRewrite,
        completion, and a chase with a depth limit. The argument `completion` says whether to try
        completion first (`FIRST`), in that order (`LATE`), or not at all (`NEVER`).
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
    """Return the classes that the chase must derive to notice when implied values must be merged.

    Each class marks the terms for which an axiom implies a value of a single-valued property, such
    as a mother. A term in two of these classes may have been given two mothers, which are really
    one.
    """
    return [(name, 1) for name, _ in saturated.rivals]


def _by_unions(rules: Sequence[Rule], reads: Sequence[Relation], max_time: float) -> Plan | None:
    """Return a plan that answers by unions of queries on the stored data, without the rules.

    There is one union for each relation in `reads`, and one for the body of each mapping that
    creates blank nodes; those mappings still run. Return None if the rewriting fails.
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
    """Rewrite queries so that they find the same answers on the stored data, without `rules`.

    Each item of `unions` is a union of queries, each written as a rule. The results come in one
    list. Return None if the rules derive owl:sameAs or read a SPARQL pattern (`View`), or if the
    rewriting (`xrewrite`) grows too large or takes too long.
    """
    every = [*rules, *(query for queries in unions for query in queries)]
    if relevant(rules, [LINK]) or views_in(every):
        return None
    with suppress(TooLarge):
        budget, steps = Budget(20_000, min(seconds, 3)), [*rules, *bridges(every)]
        return [query for queries in unions for query in xrewrite(queries, steps, budget, 8)]
    return None


def _bounded(rules: Sequence[Rule], saturated: Saturated | None, endless: Rule) -> Plan:
    """Return a plan that limits how deeply invented nodes nest.

    `endless` is a rule that might otherwise invent nodes for ever. The `saturated` rules, if given,
    are run too: they derive facts about stored terms without inventing nodes.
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
