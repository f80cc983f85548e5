"""Builds a graph with all the triples of the classes and properties that a query reads."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from rps.chase import tracing
from rps.chase.model import Model, NoRoom
from rps.engine.facts import StoredFacts
from rps.engine.layout import TRIPLES
from rps.evaluation.graph import Graph
from rps.evaluation.index import OBJECT, SUBJECT
from rps.evaluation.values import BLANKS
from rps.integration.following import Chased, Selection, follow, with_paths_on_demand
from rps.integration.held_back import held_back
from rps.integration.integrated import Chosen, Integrated
from rps.integration.reasoning import (
    build_model,
    completion_for,
    fetch_all,
    fetch_for,
    room_for,
    triggerable_rules,
)
from rps.integration.task import Task
from rps.logic.firing import head_readers
from rps.logic.goals import Goals, needs_of, unnamed_matches
from rps.logic.planning import Plan, plan_graph
from rps.logic.predicates import Helper
from rps.logic.relevance import ANY_CLASS, goal_for, relevant
from rps.logic.rules import ANY_TRIPLE, LINK, THING, Atom, Relation, Rule, generic
from rps.logic.walks import anchored_uses, closed_by, walk_paths
from sparql.algebra import BGP
from sparql.terms import Term

_READER = Atom(Helper("read"), ())  # the head of a reader, a rule that marks an atom as read
_TOP = THING, 1


def at_hand(task: Task, needs: Goals, *, quads: bool) -> Integrated | None:
    """Return a graph from an earlier query with every triple that `needs` can match, or None.

    With `quads`, the graph must also have the named graphs.
    """
    reads = {goal_for(atom): atom for atom in needs.atoms}
    for known in task.earlier.graphs:
        fits = known.dataset == task.dataset and known.graph.has_quads >= quads
        judge = partial(_warnings_if_covered, known, reads, bool(task.declared.live))
        warnings = task.earlier.memo.get(known, "covers", frozenset(reads), judge) if fits else None
        if warnings is not None:
            task.log.step(f"the graph of earlier queries: {known.graph.size:,} triples")
            task.log.warn(*warnings)
            return known
    return None


def affordable_graph(task: Task, needs: Goals, *, quads: bool) -> Integrated | None:
    """Build a graph with every triple that `needs` can match, or return None if too costly.

    The cost is too high if a join in some rule's body grows too large. With `quads`, the graph
    includes the named graphs.
    """
    too_large = task.earlier.memo.topic(task.loaded, "too large") if not task.connections else {}
    key = task.dataset, frozenset(map(goal_for, needs.atoms))
    if key not in too_large:
        try:
            return build_graph(task, needs, quads=quads, is_bounded=True)
        except NoRoom:
            too_large[key] = True
    task.log.step("given up: the rules derive too much to be followed for all values")
    return None


def build_graph(
    task: Task, needs: Goals, *, quads: bool, selective: bool = True, is_bounded: bool = False
) -> Integrated:
    """Build a graph with every stored or derived triple that the patterns in `needs` can match.

    The graph also has the triples that earlier queries read. With `quads`, it includes the named
    graphs. Without `selective`, live sources are asked for all triples of each predicate, not just
    the ones that the query needs. With `is_bounded`, a rule's join that grows too large raises
    `NoRoom`.
    """
    known = next((one for one in task.earlier.graphs if one.dataset == task.dataset), None)
    quads |= bool(known and known.graph.has_quads)
    must_be_whole = task.earlier.wants_whole and bool(task.declared.live)  # to fetch only once
    more = [generic(ANY_TRIPLE)] if task.earlier.wants_whole else []
    if known and not must_be_whole:
        read = [atom for relation, atom in known.reads.items() if relation != _TOP]
        more = [] if known.stopped or known.chosen.plan.endless else [*more, *read]
    builder = GraphBuilder(task, needs, selective=selective, is_bounded=is_bounded)
    built = builder.build([*needs.atoms, *more], quads)
    if (
        built.stopped
        and more
        and not must_be_whole
        and ANY_TRIPLE not in map(goal_for, needs.atoms)
    ):
        built = builder.build(needs.atoms, quads)  # the warning may be about the other relations
    task.log.warn(*built.warnings)
    return built


def everything() -> Goals:
    """Return the requirements of the query `?s ?p ?o`: every triple must be derived."""
    return needs_of([BGP((("?s", "?p", "?o"),))])


def stored_graph(task: Task, *, quads: bool) -> Graph:
    """Return a graph of just the stored and fetched triples, with no rule or link applied."""
    stored = task.with_fetched()
    engine, source = stored.engine.aside(), stored.default_graph(task.default_graphs)
    engine.create("plain_triple", f"SELECT DISTINCT c0, c1, c2 FROM {source}")
    return Graph(engine, "plain_triple", None, named_graphs(task) if quads else None)


def named_graphs(task: Task) -> str:
    """Return SQL for a table of the quads in the named graphs that the query's GRAPH can read."""
    return task.stored.quads(task.dataset.named if task.dataset else None)


def walks_over_blanks(graph: Graph, walked: Mapping[Term, bool]) -> bool:
    """Return whether any property that a mapping makes transitive links a blank node in `graph`.

    A query normally follows the path `p+` instead of running such a mapping. With blank nodes that
    could give extra answers, since the path passes through them and the mapping skips them.

    `walked` has the properties that are read as `p+`. The value is True where a mapping makes the
    property transitive.
    """
    return any(_touches_blanks(graph, name) for name, by_mapping in walked.items() if by_mapping)


class GraphBuilder:
    """A builder of the graph that a query reads: it selects rules, plans their run, applies them.

    The steps are public so that the code that updates a saved graph can call them separately.
    """

    def __init__(
        self,
        task: Task,
        needs: Goals,
        *,
        selective: bool = True,
        is_bounded: bool = False,
        traced: bool = False,
    ) -> None:
        self._task, self._needs = task, needs
        self._selective, self._is_bounded, self._traced = selective, is_bounded, traced
        self._asking = {rule.head[0].relation for rule in walk_paths(needs.rules, needs.paths)}

    def build(self, atoms: Sequence[Atom], quads: bool, walk: bool = True) -> Integrated:
        """Build a graph with every stored or derived triple that `atoms` can match.

        With `quads`, it includes the named graphs. With `walk`, the closure of a transitive
        property may be left out, and the query must then follow the path `p+`.
        """
        task, choices = self._task, list[Chosen]()

        def chase(model: Model, selection: Selection) -> Chased:
            choices.append(chosen := self.choose(selection, model, walk))
            if self._is_bounded:
                model = model.extended(room_for(model, chosen.plan.rules))
            return follow(model, selection, chosen.plan, task.options, task.log)

        traced = partial(Model, graphs=task.default_graphs, traced=True) if self._traced else None
        every = self.rules_reading(atoms)
        chased = build_model(task, every, self.select, self._fetch, chase, traced)
        model, chosen = chased.model, replace(choices[-1], plan=chased.plan)
        task.log.step(
            f"selected {len(chosen.rules):,} rules, of the system's {len(task.theory.rules):,}"
        )
        if model.trace:
            tracing.close(model.trace, model)
        held = held_back(model.extended(), chosen.live)
        model.forget_helpers()
        task.log.progress("sorting")
        links = "same" if model.has_groups else None
        graph = Graph(model.engine, TRIPLES, links, named_graphs(task) if quads else None)
        if walks_over_blanks(graph, chosen.walked):
            return self.build(atoms, quads, walk=False)
        failures = task.fetcher().warnings if task.connections else []
        return Integrated(
            graph,
            model,
            chosen,
            reads={goal_for(atom): atom for atom in atoms},
            dataset=task.dataset,
            stopped=chased.warnings,
            failures=tuple(failures),
            held=held,
            remarks=chased.remarks,
            is_lasting=task.earlier.wants_whole or not task.declared.live,
        )

    def rules_reading(self, atoms: Sequence[Atom]) -> list[Rule]:
        """Return the system's and the query's rules, plus one dummy rule for each of `atoms`.

        `atoms` are the triple patterns that the graph must answer. Each dummy rule has one of them
        as its body, so that later steps see the pattern as needed and derive its triples.
        """
        readers = [Rule((atom,), (_READER,)) for atom in dict.fromkeys(atoms)]
        return self._task.rules_for(replace(self._needs, rules=[*self._needs.rules, *readers]))

    def select(self, every: list[Rule]) -> list[Rule]:
        """Return the system's rules that can affect the query's triple patterns or owl:sameAs.

        `every` is the result of `rules_reading`: all rules, plus a dummy rule for each pattern.
        """
        wanted = [goal_for(rule.body[0]) for rule in _readers(every)]
        return relevant(self._theory(every), [*wanted, LINK], counting=True)

    def choose(self, selection: Selection, model: Model, walk: bool) -> Chosen:
        """Return the selected rules with a plan for running them on the facts in `model`.

        With `walk`, skip a rule that makes a property `p` transitive if only the query needs its
        results. The query must then follow the path `p+` in place of `p`.
        """
        chosen, readers = self.unplanned(selection, model), _readers(selection.every)
        closing = _only_read_by(readers, chosen.live) if walk else []
        rules = [rule for rule in chosen.live if rule not in closing]
        walked = {
            name: bool(rule.guards) for rule in closing for name, _ in closed_by(rule, chosen.live)
        }
        reads = [rule.body[0].relation for rule in readers]
        plan = plan_graph(rules, reads, self._task.options.max_time, completion_for(rules, model))
        return replace(chosen, walked=walked, plan=with_paths_on_demand(plan, model.stored))

    def unplanned(self, selection: Selection, model: Model) -> Chosen:
        """Return the selected rules with an empty execution plan, for callers that run no rules.

        This skips the planning that `choose` does, which can be slow.
        """
        theory, live = self._theory(selection.every), triggerable_rules(selection, model)
        return Chosen(selection.aliases, theory, selection.rules, live, {}, Plan("chase", []))

    def _theory(self, every: list[Rule]) -> list[Rule]:
        own = {*self._asking, _READER.relation}
        return [rule for rule in every if rule.head[0].relation not in own]

    def _fetch(self, selection: Selection) -> StoredFacts:
        if self._task.earlier.wants_whole:
            return fetch_all(self._task)
        return fetch_needs(self._task, selection, self._needs, self._selective)


def fetch_needs(task: Task, selection: Selection, needs: Goals, selective: bool) -> StoredFacts:
    """Fetch from endpoints and databases the triples that the query (`needs`) and its rules read.

    Also fetch the triples that match a mapping's CONSTRUCT template, since the mapping makes a new
    node only if the data has no such match. If `selective` is false, fetch all the triples of each
    predicate involved.
    """
    deep = selection.renamed(unnamed_matches(needs, selection.places))
    rules = [*selection.every, *deep, *head_readers(selection.rules)]
    return fetch_for(task, relevant(rules, [*needs.relations, LINK]), needs, selective)


def _readers(every: list[Rule]) -> list[Rule]:
    return [rule for rule in every if rule.head == (_READER,)]


def _only_read_by(readers: list[Rule], live: list[Rule]) -> list[Rule]:
    """Return the rules in `live` that make a property transitive for the query's use alone.

    Such a rule can be skipped if the query follows the path `p+` in place of `p`. `live` has the
    rules that the data can trigger. `readers` stands for the query: it has one dummy rule for each
    triple pattern, with that pattern as its body.
    """
    if any(rule.implies_unnamed for rule in live):
        return []
    link = generic(LINK)
    reading = [*live, *readers, *head_readers(live), Rule((link,), (link, link))]
    return [rule for rule in live if anchored_uses(rule, reading, [_READER.relation]) is not None]


def _warnings_if_covered(
    known: Integrated, reads: dict[Relation, Atom], is_live: bool
) -> tuple[str, ...] | None:
    """Return the warnings to give if a new query reuses the graph `known`, or None if it cannot.

    `reads` has the classes and properties that the query reads, and the graph must have all their
    triples. A graph whose reasoning stopped at a limit is also refused if a new graph, built for
    `reads` alone, might be complete. `is_live` is true if the system queries some endpoint or
    database directly.
    """
    chosen, sees_all = known.chosen, ANY_TRIPLE in reads or ANY_CLASS in reads
    if (_TOP in reads) != (_TOP in known.reads) and (_TOP in reads or sees_all):
        return None
    is_read = known.is_whole or reads.keys() <= known.reads.keys()
    if is_read and not known.stopped:
        return known.failures
    is_found = all(map(chosen.plan.also_finds, reads.keys() - known.reads.keys()))
    if not is_read and (not is_found or (chosen.walked and sees_all)):
        return None
    wanted = [*map(goal_for, known.renamed_atoms(reads.values())), LINK]
    needed, held = set(relevant(chosen.theory, wanted, counting=True)), set(chosen.rules)
    if not (is_read or needed <= held):
        return None
    if not any(rule.implies_unnamed for rule in needed):  # a limit stops no other rule
        return known.failures
    return known.warnings if needed >= held or is_live or not known.stopped else None


def _touches_blanks(graph: Graph, predicate: Term) -> bool:
    if (id := graph.dictionary.entity(predicate)) is None:
        return False
    triples = graph.index.by(id, SUBJECT)
    return any(triples.statistics(triples.rows, end).kinds & BLANKS for end in (SUBJECT, OBJECT))
