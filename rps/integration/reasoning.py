"""From goals to a model that holds their certain answers: select, fetch, plan, chase."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import TYPE_CHECKING

from rps.chase.fixpoint import chase
from rps.chase.lookup import groups, together
from rps.chase.model import Model
from rps.chase.shapes import Encoder
from rps.engine.facts import StoredFacts
from rps.errors import RpsError
from rps.formats.printing import show_rule
from rps.formats.tables import check_widths
from rps.integration.data import Data
from rps.logic.budget import Budget
from rps.logic.goals import Goals
from rps.logic.planning import SATURATION, Plan, plan_model, plan_query
from rps.logic.predicates import Helper
from rps.logic.relevance import applicable, relevant
from rps.logic.rules import (
    ANY_TRIPLE,
    LINK,
    Atom,
    Rule,
    blame,
    generic,
    renamed,
    vocabulary,
)
from rps.logic.strata import stratify
from rps.logic.top import with_top
from rps.logic.views import views_in
from rps.logic.walks import walk_paths
from rps.sources.traffic import traffic
from sparql.algebra import Dataset
from sparql.terms import SAME_AS, TYPE, Term, is_iri

if TYPE_CHECKING:
    from rps.fetching.supply import Peers
    from rps.sources.endpoint import Remote


@dataclass
class Run:
    """One use of a system's data, and what there is to say about it."""

    data: Data
    store: StoredFacts
    remotes: list[Remote]
    dataset: Dataset | None = None  # of FROM and FROM NAMED
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    plan: Plan = field(default_factory=lambda: Plan("chase", []))  # the last that was followed
    # If a limit stopped the chase, a rule whose nulls make more nulls.
    endless: Rule | None = None
    stop: str = ""  # and which limit that was
    aliases: dict[Term, Term] = field(default_factory=dict)
    peers: Peers | None = None
    asked: tuple[set[Rule], Goals] | None = None  # ahead of the chase
    keeps_triples: bool = False  # the store must get the triples under an answer
    delegated: list[Goals] = field(default_factory=list)  # what an endpoint has answered whole
    nulls: Iterator[int] = field(default_factory=lambda: count(1))  # names those of proofs

    def model(self) -> Model:
        """Of the stored facts alone."""
        return Model(self.store, self.dataset.default if self.dataset else None)

    def rules_for(self, goals: Goals) -> list[Rule]:
        """The goals' rules and the system's, with paths as rules."""
        rules = [*walk_paths(goals.rules, goals.paths), *self.data.theory.rules]
        check_widths(self.store.widths, rules)
        return with_top(rules) if self.data.theory.has_top else rules

    def respelled(self, rules: Sequence[Rule]) -> list[Rule]:
        return [renamed(rule, self.aliases) for rule in rules] if self.aliases else list(rules)

    def alias_rules(self) -> list[Rule]:
        return [Rule((), (Atom(SAME_AS, pair),)) for pair in self.aliases.items()]

    def connect(self) -> Peers:
        if self.peers is None:
            from rps.fetching.supply import Peers

            self.peers = Peers(self.store, self.remotes, self.data.options.allow_partial)
        return self.peers


def start(data: Data, dataset: Dataset | None = None) -> Run:
    store = data.store()
    run = Run(
        data,
        store,
        data.remotes_for(dataset),
        dataset,
        list(store.warnings),
        [*store.notes, *data.theory.notes, *data.notes],
    )
    store.replace_fetched([])
    data.limit = data.deadline()
    for remote in (*data.remotes, *run.remotes):
        remote.begin(data.limit, lambda text: data.progress(f"note: {text}"))
    if any(remote.peer.transforms for remote in run.remotes):
        from rps.integration.transforms import transform_endpoints

        run.remotes = transform_endpoints(data, store, run.remotes, run.warnings, run.notes)
    return run


def reason(run: Run, goals: Goals | None, *, selective: bool = True, fetch: bool = True) -> Model:
    """A model in which the goals have their certain answers; with no goals, the universal model."""

    def select(rules: list[Rule]) -> list[Rule]:
        rules = rules if goals is None else relevant(rules, [*goals.relations, LINK])
        if fetch and run.remotes:
            fetch_for(run, rules, goals, selective)
        return rules

    def plan(rules: list[Rule]) -> Plan:
        seconds = run.data.options.max_time
        return plan_query(rules, goals.relations, seconds) if goals else plan_model(rules, seconds)

    return build_model(
        run, run.rules_for(goals or Goals()), select, plan, fetch and bool(run.remotes)
    )


def build_model(
    run: Run,
    every: list[Rule],
    select: Callable[[list[Rule]], list[Rule]],
    plan: Callable[[list[Rule]], Plan],
    fetches: bool,
) -> Model:
    """Select rules, and fetch what they read; plan; chase.

    Which rules apply depends on which of their terms are the same, and the chase may find more that
    are. Then it starts again with those terms merged, which happens at most once for each term.
    """
    terms, warnings = vocabulary(every), list(run.warnings)
    model = None if fetches else run.model()
    run.aliases = model.aliases(terms) if model else {}
    while True:
        rules = select(run.respelled(every))
        model, run.warnings = model or run.model(), list(warnings)
        run.data.progress("planning")
        follow(run, model, plan(live_rules(run, rules, model)), rules)
        respelled = (
            fetches
            and bool(relevant(rules, [LINK]))
            and _learn_spellings(run.connect(), model, terms)
        )
        if (aliases := model.aliases(terms)) == run.aliases and not respelled:
            break
        run.aliases, model = aliases, None
    run.steps.append(f"{model.stored_size:,} facts read, {model.size:,} after {model.round} rounds")
    return model


def follow(
    run: Run, model: Model, plan: Plan, rules: list[Rule], *, helpers_only: bool = False
) -> None:
    """Chase by the plan for those rules, and warn if a limit may have cost answers.

    With `helpers_only`, the model already has the other facts that a saturation gives.
    """
    encoder = Encoder(model)
    while True:
        own = plan.rules
        if helpers_only and plan.method == SATURATION:
            own = [rule for rule in own if rule.head[0].is_helper]
        limit = run.data.options.max_depth if plan.endless else None
        run.steps.append(
            f"{plan.method}: {len(own):,} rules, of the system's {len(run.data.theory.rules):,}"
        )
        arguments = model, [*own, *run.alias_rules()], limit, run.data.progress
        if views_in(own):
            from rps.integration.views import Views

            stop = chase(*arguments, Views(model, own, stratify(rules)).extend, encoder)
        else:
            stop = chase(*arguments, encoder=encoder)
        if (better := plan.refined(together(model, plan.rivals))) is None:
            break
        plan = better
    run.plan = replace(plan, rivals=(), refined=lambda _: None)
    run.endless, run.stop = (plan.endless, stop) if stop else (None, "")
    if run.endless and plan.in_the_way:
        run.warnings.append(
            f"the chase was stopped {stop}, and answers may be missing, because"
            " these reach unnamed elements in a way that no finite method here"
            f" covers:{blame(plan.in_the_way)}\nthe cycle of unnamed elements runs"
            f" through:{blame([run.endless])}"
        )


def finish(run: Run) -> None:
    """Add what the endpoints have to say."""
    run.warnings = list(dict.fromkeys([*run.warnings, *(run.peers.failures if run.peers else ())]))
    run.notes[:] = dict.fromkeys(run.notes)
    for remote in run.remotes:
        run.steps += traffic(remote.peer.name, remote.client.log)
        if remote.is_empty:
            run.notes.append(
                f"peer '{remote.peer.name}' has no triple in its default graph; name the graphs to"
                " read with its key 'graph'"
            )


def insist(warnings: list[str] | tuple[str, ...], strict: bool) -> None:
    if strict and warnings:
        raise RpsError(
            "the result may be incomplete, and --strict forbids that:\n" + "\n".join(warnings)
        )


def live_rules(run: Run, rules: list[Rule], model: Model) -> list[Rule]:
    """Without the axioms that the facts cannot set off, where planning would be spent on them."""
    if any(rule.implies_unnamed for rule in rules) and not run.aliases:
        held = model.holds(atom.relation for rule in rules for atom in rule.atoms)
        live = applicable(rules, held.__contains__)
        # Else a derived link could give a rule the facts that it lacks.
        if not relevant(live, [LINK]):
            return live
    return rules


def _learn_spellings(peers: Peers, model: Model, terms: set[Term]) -> bool:
    """Whether derived links gave the terms new spellings, under which peers may hold more."""
    known, terms = peers.spellings, {TYPE, SAME_AS, *terms}
    named = ([term for term in group if is_iri(term)] for group in groups(model, terms))
    peers.spellings = known | {term: group for group in named for term in terms.intersection(group)}
    return peers.spellings != known


def fetch_for(run: Run, rules: list[Rule], goals: Goals | None, selective: bool) -> None:
    asked, run.asked = run.asked, None
    is_done = selective and asked == (set(rules), goals)
    run.store.replace_fetched(
        run.connect().triples() if is_done else _ask(run, rules, goals, selective)
    )


def ask_ahead(run: Run, rules: list[Rule], goals: Goals) -> Sequence[Sequence[Term]]:
    """The triples that `fetch_for` would store. If it is called next, it asks for nothing."""
    run.asked = set(rules), goals
    return _ask(run, rules, goals, selective=True)


def _ask(
    run: Run, rules: list[Rule], goals: Goals | None, selective: bool
) -> Sequence[Sequence[Term]]:
    from rps.fetching.gather import gather

    run.data.progress("asking the endpoints")
    peers, options = run.connect(), run.data.options
    if goals is None:
        goals, selective = Goals([Atom(Helper("all"), ())]), False
        rules = [Rule((generic(ANY_TRIPLE),), (goals.heads[0],))]
    program = gather(
        rules, goals, peers, Budget(options.max_size, options.max_time), selective=selective
    )
    triples = peers.triples()
    how = (
        "whole predicates" if program is None else "from the query's constants outward, steered by:"
    )
    run.steps.append(f"fetched {len(triples):,} triples: {how}")
    run.steps += [f"  {show_rule(rule, run.data.theory.prefixes)}" for rule in (program or [])[:50]]
    run.steps += [f"joined at peer {group}" for group in peers.pushed_groups]
    return triples
