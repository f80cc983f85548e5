"""The part of the integrated graph that queries have needed, kept from one to the next."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

from rps.chase.decoding import facts_of
from rps.chase.model import Model
from rps.chase.trace import Trace
from rps.engine.layout import TRIPLES
from rps.evaluation.graph import Graph
from rps.evaluation.index import OBJECT, SUBJECT
from rps.evaluation.values import BLANKS
from rps.integration.held_back import held_back, held_back_notes
from rps.integration.reasoning import Run, build_model, fetch_for, follow, live_rules, reason
from rps.logic.firing import head_readers
from rps.logic.flow import Flow, unnamed_elements
from rps.logic.goals import Goal, Goals, goals_of, needs_of
from rps.logic.planning import XREWRITE, Plan, plan_graph, plan_query
from rps.logic.predicates import Helper
from rps.logic.relevance import ANY_CLASS, goal_for, relevant
from rps.logic.rules import (
    ANY_TRIPLE,
    LINK,
    THING,
    Atom,
    Relation,
    Rule,
    generic,
    renamed,
    vocabulary,
)
from rps.logic.walks import anchored_uses, closed_by, walk_paths
from sparql.algebra import BGP, Dataset
from sparql.terms import SAME_AS, TYPE, Term

_READER = Atom(Helper("read"), ())
_MOST_GOALS = 200  # whose answers are kept


@dataclass
class Integrated:
    graph: Graph
    model: Model
    dataset: Dataset | None
    theory: list[Rule]  # all the system's rules, in one spelling
    rules: list[Rule]  # those whose consequences it holds
    live: list[Rule]  # those of them that the data can set off
    reads: dict[Relation, Atom]  # what it is known to be whole for
    plan: Plan
    walked: set[Term]  # the transitive properties whose closure it lacks; `p+` stands in for each
    warnings: list[str]
    held: list[Rule]  # the mappings that a peer's blank node would have crossed
    aliases_in_rules: dict[Term, Term]  # which gave the theory its one spelling
    answers: dict[Goal, tuple[str, list[str]]] = field(default_factory=dict)  # and their warnings
    trace: Trace | None = None
    trace_tables: list[str] = field(default_factory=list)

    @cached_property
    def unnamed(self) -> Flow:
        return unnamed_elements(self.live)

    def notes(self, needs: Goals) -> list[str]:
        if not self.held:
            return []
        wanted = [*map(goal_for, self.respelled(needs.atoms)), LINK]
        used = set(relevant(self.live, wanted))
        return held_back_notes([rule for rule in self.held if rule in used])

    def aliases(self, terms: Iterable[Term]) -> dict[Term, Term]:
        """For each term that is the same as one of the rules, how those spell it."""
        if not self._spellings:
            return {}
        entities = {term: self.graph.dictionary.entity(term) for term in terms}
        found = {term: self._spellings.get(entity, term) for term, entity in entities.items()}
        return {term: spelling for term, spelling in found.items() if spelling != term}

    def respelled(self, atoms: Sequence[Atom]) -> tuple[Atom, ...]:
        rule = Rule(tuple(atoms), ())
        return renamed(rule, self.aliases(vocabulary([rule]))).body

    @cached_property
    def _spellings(self) -> dict[int | None, Term]:
        dictionary = self.graph.dictionary
        terms = [*vocabulary(self.theory), SAME_AS, TYPE] if dictionary.has_groups else []
        entities = {dictionary.entity(term): term for term in terms}
        return {
            id: term for id, term in entities.items() if id is not None and dictionary.sizes[id] > 1
        }


def integrate(run: Run, needs: Goals, *, quads: bool, selective: bool = True) -> Integrated:
    """A graph with every triple that the needs could match; with `quads`, the named graphs."""
    data, known = run.data, run.data.integrated
    reads = {goal_for(atom): atom for atom in needs.atoms}
    fits = known and known.dataset == run.dataset and known.graph.has_quads >= quads
    if known and fits and _covers(known, reads, data.keeps_whole):
        run.steps.append(f"the graph of earlier queries: {known.graph.size:,} triples")
        run.warnings += known.warnings
        return known
    forget(run)
    atoms = needs.atoms
    if data.keeps_whole:
        atoms, quads = [*atoms, generic(ANY_TRIPLE)], quads or bool(known and known.graph.has_quads)
    elif known and known.dataset == run.dataset and not known.plan.endless:
        earlier = [atom for relation, atom in known.reads.items() if relation != (THING, 1)]
        atoms, quads = [*atoms, *earlier], quads or known.graph.has_quads
    before = list(run.warnings)
    made = _build(run, needs, atoms, quads, selective, walk=True)
    if made.warnings and len(atoms) > len(needs.atoms) and not data.keeps_whole:
        made.graph.close()  # the warnings may be about what only earlier queries read
        run.warnings = before
        made = _build(run, needs, needs.atoms, quads, selective, walk=True)
    if not run.remotes or data.keeps_whole:
        data.integrated = made
    return made


def whole(run: Run) -> Integrated:
    """With every triple, and the named graphs."""
    return integrate(run, _everything(), quads=True)


def reopened(run: Run, graph: Graph, model: Model) -> Integrated:
    """As `whole` gave it, but for what only its chase could tell."""
    needs = _everything()
    builder = _Builder(run, needs, selective=False, walk=False)
    rules = builder.select(run.respelled(_rules_reading(run, needs, needs.atoms)))
    live, reads = live_rules(run, rules, model), {ANY_TRIPLE: generic(ANY_TRIPLE)}
    return Integrated(
        graph, model, None, builder.theory, rules, live, reads, run.plan, set(), [], [], run.aliases
    )


def replanned(run: Run, known: Integrated) -> tuple[Plan, dict[Term, bool]]:
    """The plan that gave a reopened graph, and what it walks."""
    needs = _everything()
    builder = _Builder(run, needs, selective=False, walk=bool(known.walked))
    builder.select(run.respelled(_rules_reading(run, needs, needs.atoms)))
    return builder.plan(known.live), builder.walked


def universal_model(run: Run) -> Integrated | None:
    """The whole graph that is at hand, if a plain chase of all rules gave its model."""
    known = run.data.integrated
    if not (known and run.data.keeps_whole and known.model.is_current and not known.dataset):
        return None
    is_plain = not (known.walked or any(rule.implies_unnamed for rule in known.theory))
    is_all = set(known.rules) == set(known.theory) and (THING, 1) not in known.reads
    return known if is_plain and is_all and not (run.remotes or run.data.theory.has_top) else None


def _everything() -> Goals:
    return needs_of([BGP((("?s", "?p", "?o"),))])


def _rules_reading(run: Run, needs: Goals, atoms: list[Atom]) -> list[Rule]:
    readers = [Rule((atom,), (_READER,)) for atom in dict.fromkeys(atoms)]
    return run.rules_for(replace(needs, rules=[*needs.rules, *readers]))


def forget(run: Run) -> None:
    """Before another graph takes the tables."""
    if run.data.integrated:
        run.data.integrated.graph.close()
    run.data.integrated = None


def can_answer(integrated: Integrated, goals: Sequence[Goal]) -> bool:
    """It takes the model, whose tables another task may have taken since."""
    room = len(integrated.answers) <= _MOST_GOALS and integrated.model.is_current
    return room or all(goal in integrated.answers for goal in goals)


def answer_goals(run: Run, integrated: Integrated, goals: Sequence[Goal]) -> dict[Goal, str]:
    """A SELECT of the certain answers of each goal, in the graph's ids."""
    if new := [goal for goal in dict.fromkeys(goals) if goal not in integrated.answers]:
        _derive(run, integrated, new)
    run.warnings += [warning for goal in goals for warning in integrated.answers[goal][1]]
    return {goal: integrated.answers[goal][0] for goal in goals}


@contextmanager
def model_for(run: Run, goals: Goals) -> Iterator[Model]:
    """One with the goals' answers: that of the last query, where its rules are enough.

    Matches of their variables to unnamed elements may be missing.
    """
    if not (known := graph_at_hand(run, goals)):
        yield reason(run, goals)
        return
    run.warnings += known.warnings
    rules = relevant([*_respelled(known, goals.rules), *known.plan.rules], goals.relations)
    if not any(rule.implies_unnamed for rule in rules):  # the model has what the others give
        rules = relevant([r for r in rules if any(a.is_helper for a in r.head)], goals.relations)
    with extended(run, known.model, Plan("chase", rules, known.plan.endless)) as model:
        yield model


@contextmanager
def extended(run: Run, model: Model, plan: Plan) -> Iterator[Model]:
    """With the helpers of the plan's rules. After the block it has no helper."""
    try:
        follow(run, model, plan, plan.rules)
        yield model
    finally:
        model.forget_helpers()


def graph_at_hand(run: Run, goals: Goals) -> Integrated | None:
    known = run.data.integrated
    if not (known and known.model.is_current and known.dataset == run.dataset):
        return None
    own = _respelled(known, goals.rules)
    reads = [goal_for(atom) for rule in own for atom in rule.atoms]
    has_plan = known.plan.rules or not known.live  # a store keeps no saturated rules
    is_whole = has_plan and not known.walked and known.plan.method != XREWRITE
    has_top = (THING, 1) not in reads or any(r.head[0].predicate == THING for r in known.rules)
    has_rules = set(relevant(known.theory, reads)) <= set(known.rules)
    return known if is_whole and has_top and has_rules else None


def stored_graph(run: Run, *, quads: bool) -> Graph:
    """The stored triples as a plain store holds them, with no rule and no link applied."""
    forget(run)
    source = run.store.default_graph(run.dataset.default if run.dataset else None)
    run.store.engine.create("plain_triple", f"SELECT DISTINCT c0, c1, c2 FROM {source}")
    return Graph(run.store.engine, "plain_triple", None, _named_graphs(run) if quads else None)


def _named_graphs(run: Run) -> str:
    return run.store.quads(run.dataset.named if run.dataset else None)


def _covers(known: Integrated, reads: dict[Relation, Atom], keeps_whole: bool) -> bool:
    top, sees_all = (THING, 1), ANY_TRIPLE in reads or ANY_CLASS in reads
    if (top in reads) != (top in known.reads) and (top in reads or sees_all):
        return False
    is_whole = ANY_TRIPLE in known.reads and (keeps_whole or not known.warnings)
    if is_whole or reads.keys() <= known.reads.keys():
        return True
    if known.plan.method == XREWRITE or (known.walked and sees_all):
        return False
    wanted = [*map(goal_for, known.respelled(list(reads.values()))), LINK]
    needed, held = set(relevant(known.theory, wanted, counting=True)), set(known.rules)
    if needed == held or (needed <= held and not known.warnings):
        known.reads |= reads
        return True
    return False


def _build(
    run: Run, needs: Goals, atoms: list[Atom], quads: bool, selective: bool, walk: bool
) -> Integrated:
    builder, before = _Builder(run, needs, selective, walk), list(run.warnings)
    every = _rules_reading(run, needs, atoms)
    model = build_model(run, every, builder.select, builder.plan, bool(run.remotes))
    trace, model.trace = model.trace, None
    traced = trace.close(model) if trace else []
    held = held_back(model, builder.live)
    model.forget_helpers()
    run.data.progress("sorting")
    graph = Graph(
        model.engine,
        TRIPLES,
        "same" if model.has_groups else None,
        _named_graphs(run) if quads else None,
    )
    if walks_over_blanks(graph, builder.walked):
        graph.close()
        run.warnings = before
        return _build(run, needs, atoms, quads, selective, walk=False)
    reads = {goal_for(atom): atom for atom in atoms}
    own = [*run.warnings[len(before) :], *(run.peers.failures if run.peers else ())]
    return Integrated(
        graph,
        model,
        run.dataset,
        builder.theory,
        builder.rules,
        builder.live,
        reads,
        run.plan,
        set(builder.walked),
        own,
        held,
        run.aliases,
        trace=trace,
        trace_tables=traced,
    )


class _Builder:
    """Selects and plans for `build_model`, and remembers what it chose."""

    def __init__(self, run: Run, needs: Goals, selective: bool, walk: bool) -> None:
        self._run, self._needs, self._selective, self._walk = run, needs, selective, walk
        self._asking = {rule.head[0].relation for rule in walk_paths(needs.rules, needs.paths)}
        self.theory: list[Rule] = []
        self.rules: list[Rule] = []
        self.live: list[Rule] = []
        self.walked: dict[Term, bool] = {}  # and whether a mapping makes it transitive
        self._readers: list[Rule] = []

    def select(self, every: list[Rule]) -> list[Rule]:
        run = self._run
        self._readers = [rule for rule in every if rule.head == (_READER,)]
        self.theory = [
            r for r in every if r.head != (_READER,) and r.head[0].relation not in self._asking
        ]
        wanted = [*(goal_for(rule.body[0]) for rule in self._readers), LINK]
        self.rules = relevant(self.theory, wanted, counting=True)
        if run.remotes:
            steering = relevant([*every, *head_readers(self.rules)], [*self._needs.relations, LINK])
            fetch_for(run, steering, None if run.data.keeps_whole else self._needs, self._selective)
        return self.rules

    def plan(self, live: list[Rule]) -> Plan:
        self.live, self.walked = live, {}
        rules = list(live)
        if self._walk and not any(rule.implies_unnamed for rule in live):
            reading = [
                *live,
                *self._readers,
                *head_readers(live),
                Rule((generic(LINK),), (generic(LINK),) * 2),
            ]
            for rule in live:
                if anchored_uses(rule, reading, [_READER.relation]) is not None:
                    rules.remove(rule)
                    self.walked |= {name: bool(rule.guards) for name, _ in closed_by(rule, live)}
        reads = [rule.body[0].relation for rule in self._readers]
        return plan_graph(rules, reads, self._run.data.options.max_time)


def walks_over_blanks(graph: Graph, walked: Mapping[Term, bool]) -> bool:
    """Then `p+` is not the closure that a mapping gives, since no blank node crosses that."""
    return any(_touches_blanks(graph, name) for name, by_mapping in walked.items() if by_mapping)


def _touches_blanks(graph: Graph, predicate: Term) -> bool:
    if (id := graph.dictionary.entity(predicate)) is None:
        return False
    triples = graph.index.by(id, SUBJECT)
    return any(triples.statistics(triples.rows, end).kinds & BLANKS for end in (SUBJECT, OBJECT))


def _respelled(integrated: Integrated, rules: list[Rule]) -> list[Rule]:
    aliases = integrated.aliases(vocabulary(rules))
    return [renamed(rule, aliases) for rule in rules]


def _derive(run: Run, integrated: Integrated, patterns: list[Goal]) -> None:
    model, graph = integrated.model, integrated.graph
    goals = goals_of(patterns, literal=lambda *_: True)
    rules = relevant([*_respelled(integrated, goals.rules), *integrated.live], goals.relations)
    plan = plan_query(rules, goals.relations, run.data.options.max_time)
    apart = replace(run, warnings=[], aliases={})
    follow(apart, model, plan, rules, helpers_only=integrated.plan.method != XREWRITE)
    for pattern, head in zip(patterns, goals.heads, strict=True):
        select = graph.answers(facts_of(model, head), len(head.args))
        integrated.answers[pattern] = select, apart.warnings
    model.forget_helpers()
