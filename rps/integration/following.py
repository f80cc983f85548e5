"""Derives facts by a `Plan`, which says which rules to run and within which limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from rps.base.log import Log
from rps.base.options import Options
from rps.base.remarks import Remark, Remarks, notes_of
from rps.chase.fixpoint import Between, chase
from rps.chase.lookup import together
from rps.chase.model import Model
from rps.chase.shapes import Encoder
from rps.engine import inventory
from rps.engine.facts import StoredFacts
from rps.logic.growth import cycles, multiplies
from rps.logic.places import Places
from rps.logic.planning import SATURATION, Plan
from rps.logic.rules import Atom, Relation, Rule, blame, renamed
from rps.logic.strata import stratify
from rps.logic.views import views_in
from sparql.terms import SAME_AS, Term


@dataclass(frozen=True)
class Selection:
    """The rules selected to answer a query, rewritten to use one IRI for each entity.

    Where owl:sameAs links several IRIs, one of them replaces the others in all the rules.
    """

    rules: list[Rule]
    every: list[Rule] = field(default_factory=list)  # all the rules, selected or not
    aliases: Mapping[Term, Term] = field(default_factory=dict)  # from alias to the name in use

    def renamed(self, rules: Sequence[Rule]) -> list[Rule]:
        """Return `rules` with each IRI replaced by the chosen one of its owl:sameAs aliases."""
        return [renamed(rule, self.aliases) for rule in rules] if self.aliases else list(rules)

    @property
    def places(self) -> Places:
        """Return an analysis of where a query may match a node that exists but has no name.

        An example of such a node is the parent in "every person has a parent".
        """
        return Places(self.rules, lambda _: self.aliases)

    @property
    def links(self) -> list[Rule]:
        """Return a rule that states `old owl:sameAs new` for each IRI that was replaced by another.

        The selected rules mention only the new IRIs, so they may no longer derive these triples.
        """
        return [Rule((), (Atom(SAME_AS, pair),)) for pair in self.aliases.items()]


@dataclass(frozen=True)
class Chased:
    """The result of applying rules to the data.

    `model` holds the stored and derived facts. `selection` has the rules, and `plan` says how they
    were run.
    """

    model: Model
    selection: Selection
    plan: Plan
    stop: str = ""  # the limit that stopped the chase, if any did
    remarks: Remarks = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        """Return notes for the user on the mappings, such as that a BIND failed on 12 rows."""
        return notes_of(remark for own in self.remarks.values() for remark in own)

    @property
    def endless(self) -> Rule | None:
        """Return a rule that invents nodes without end, if a limit stopped the run; else None."""
        return self.plan.endless if self.stop else None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return a warning if answers may be missing because a limit stopped the reasoning."""
        if not (self.endless and self.plan.in_the_way):
            return ()
        return (
            f"the chase was stopped {self.stop}, and answers may be missing, because these reach"
            " unnamed elements in a way that no finite method here"
            f" covers:{blame(self.plan.in_the_way)}\nthe cycle of unnamed elements runs"
            f" through:{blame([self.endless])}",
        )


def follow(
    model: Model,
    selection: Selection,
    plan: Plan,
    options: Options,
    log: Log,
    *,
    helpers_only: bool = False,
) -> Chased:
    """Run the rules of `plan` on the facts in `model`, and add the derived facts to `model`.

    If the result shows that the plan may have missed facts, continue with a more thorough plan.

    Set `helpers_only` if the facts of all classes and properties are derived already. Only the
    rules for predicates that `rps` invented (`Helper`) then need to run. This shortcut is taken
    only if the plan's method is `SATURATION`.
    """
    encoder, remarks = Encoder(model), dict[str, list[Remark]]()
    while True:
        rules = plan.rules
        if helpers_only and plan.method == SATURATION:
            rules = [rule for rule in rules if rule.head[0].is_helper]
        limit = options.max_depth if plan.endless else None
        log.step(f"{plan.method}: {len(rules):,} rules")
        views, completing = None, None
        if views_in(rules):
            from rps.integration.views import Views

            views = Views(model, rules, stratify(selection.rules))
        if plan.completion:
            from rps.integration.completing import CompletionRunner

            completing = CompletionRunner(model, plan.completion.program, options)
        between = Between(
            completing.extend if completing else None, views.extend if views else None
        )
        stop = chase(model, [*rules, *selection.links], limit, log.progress, between, encoder)
        remarks |= {str(name): own for name, own in views.remarks.items() if own} if views else {}
        better = plan.refined(together(model, plan.rivals))
        if completing and plan.completion and (why := completing.shortfall()):
            log.step(f"completion may have missed facts: {why}")
            better = plan.completion.otherwise()
        if better is None:
            plan = replace(plan, rivals=(), refined=lambda _: None)
            return Chased(model, selection, plan, stop, remarks)
        plan = better


def with_paths_on_demand(plan: Plan, stored: StoredFacts, goals: Sequence[Relation] = ()) -> Plan:
    """Return `plan` changed so that property paths in rule bodies are computed only as needed.

    For the body `?x a :Actor . ?x :knows+ ?y`, the new plan can follow `:knows+` from actors only,
    instead of from every node. Classes, properties and the relations in `goals` are still derived
    in full.
    """
    rules = plan.rules
    helpers = {rule.head[0].relation for rule in rules if rule.head[0].is_helper}
    if plan.completion or not _has_path(rules):
        return plan
    from rps.logic.demand import on_demand

    paths = {relation for relation in helpers if relation[1] == 2}.difference(goals)
    paths -= {atom.relation for rule in rules if rule.existentials for atom in rule.head}
    wanted = [atom.relation for rule in rules for atom in rule.head if atom.relation not in paths]
    return replace(plan, rules=on_demand(rules, [*wanted, *goals], sizes_of(stored)).rules)


def sizes_of(stored: StoredFacts) -> dict[Relation, int]:
    return {relation: size for relation, (size, _) in inventory.relations(stored).items()}


def _has_path(rules: Sequence[Rule]) -> bool:
    """Return whether some of the rules compute a recursive property path, such as `:knows+`.

    The sign is a recursive rule that derives a two-argument predicate invented by `rps` (`Helper`).
    """
    heads = ((rule, rule.head[0]) for rule in rules if rule.head[0].is_helper)
    steps = [rule for rule, head in heads if len(head.args) == 2 and multiplies(rule)]
    cycle = cycles(rules) if steps else {}
    return any(
        atom.is_helper and cycle[atom.relation] == cycle[rule.head[0].relation]
        for rule in steps
        for atom in rule.atoms
    )
