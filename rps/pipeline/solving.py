"""The last step of answering a query: derive the triples that it needs, and evaluate it on them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from automata.regex import Repeat, Symbol
from rps.evaluation.aliases import in_least_aliases
from rps.evaluation.display import Display
from rps.evaluation.graph import Graph
from rps.evaluation.results import Evaluation
from rps.integration import graphs
from rps.integration.caveats import add_caveats
from rps.integration.goal_answers import answer_goals
from rps.integration.held_back import held_back_notes
from rps.integration.integrated import Integrated
from rps.integration.reasoning import stored_model
from rps.integration.task import Task
from rps.logic.goals import Goal, Goals
from rps.logic.matches import is_anchored
from rps.logic.relevance import goal_for, relevant
from rps.logic.rules import LINK
from rps.logic.unnamed import with_unnamed
from rps.logic.unnamed_joins import beside_variable_predicates, join_on_unnamed, left_out_matches
from rps.pipeline.datasets import note_datasets, reads_graphs
from rps.pipeline.needs import relations_needed, triples_needed
from rps.pipeline.planning import Answer, Batches, Solved
from sparql.algebra import BGP, Path, Pattern, Project, Query
from sparql.passes.push_bindings import push_bindings
from sparql.passes.push_filters import push_filters
from sparql.passes.push_limits import push_limits
from sparql.paths import PropertyPath, map_steps, step
from sparql.scope import Demand, demand_of, replace_patterns
from sparql.terms import Term, is_hidden
from sparql.trees import walk

OPTIMISATIONS = (push_filters, push_limits, push_bindings)
LARGE = 50_000  # from this many stored facts, one selective query is not worth a full chase


def by_chase(task: Task, query: Query, display: Display) -> Answer:
    """Derive all triples of the classes and properties that the query reads, and answer it."""
    needs, quads = relations_needed(query, display), reads_graphs(query)
    known = graphs.at_hand(task, needs, quads=quads)
    graph = known or graphs.build_graph(task, needs, quads=quads, selective=False)
    return on_graph(task, query, display, needs, graph)


def by_chase_if_cheap(task: Task, query: Query, display: Display) -> Answer | None:
    """Answer the query by deriving all triples of its predicates, or return None if too costly.

    The cost is acceptable if an earlier query has already derived the triples, or if deriving them
    is judged to be worthwhile.
    """
    if task.earlier.wants_whole:
        return by_chase(task, query, display)
    needs, quads = relations_needed(query, display), reads_graphs(query)
    graph = graphs.at_hand(task, needs, quads=quads)
    if not (graph or task.connections or _is_first_and_selective(task, query, display)):
        graph = graphs.affordable_graph(task, needs, quads=quads)
    return on_graph(task, query, display, needs, graph) if graph else None


def by_chase_on_demand(task: Task, query: Query, display: Display, needs: Goals) -> Answer | None:
    """Answer the query by deriving triples only for the values that it asks about.

    Return None if that could miss answers, or would save nothing.
    """
    from rps.integration.partial import partial_graph

    if not (part := partial_graph(task, query, needs, quads=reads_graphs(query))):
        return None
    task.log.note(*held_back_notes(part.held), *part.chased.notes)
    note_datasets(task, query, part.graph.dictionary.has_groups)
    add_caveats(task, needs, part.chased)
    query = replace(query, pattern=part.pattern)
    query = in_least_aliases(query, part.graph) if display.canonical else query
    return Answer(evaluated(task, query, display, part.graph, part.answers))


def on_graph(
    task: Task, query: Query, display: Display, needs: Goals, integrated: Integrated
) -> Answer:
    """Evaluate the query on the integrated graph, and log the notes and warnings that apply.

    That graph must hold every triple that the query's patterns, `needs`, can match.
    """
    graph = integrated.graph
    task.log.note(*_notes_on_rules(task, integrated, needs))
    note_datasets(task, query, graph.dictionary.has_groups)
    add_caveats(task, needs, integrated)
    query = in_least_aliases(query, graph) if display.canonical else query
    task.log.note(*_notes_on_unnamed(task, query, integrated))
    pattern, warnings = join_on_unnamed(query.pattern, demand_of(query), integrated.places)
    task.log.warn(*warnings)
    pattern = replace_patterns(pattern, demand_of(query), partial(_translated, integrated))
    batches = _with_goals(task, replace(query, pattern=pattern), display, integrated)
    return Answer(batches, integrated if integrated.is_lasting else None)


def of_solved(task: Task, query: Query) -> Answer:
    """Return the `Answer` for a query whose rows were already found while it was being simplified.

    The query's pattern must be `Solved`, a VALUES table of those rows.
    """
    assert isinstance(query.pattern, Solved)
    note_datasets(task, query, has_links=False)
    return Answer.of(list(query.pattern.rows))


def evaluated(
    task: Task, query: Query, display: Display, graph: Graph, answers: Mapping[Goal, str]
) -> Batches:
    """Optimise the query, and evaluate it on `graph`.

    Some subpatterns (`Goal`) may have been answered beforehand by applying rules. `answers` maps
    each of them to a SQL SELECT of its rows.
    """
    pattern = query.pattern
    for optimise in OPTIMISATIONS:
        pattern = optimise(pattern)
    return Evaluation(graph, replace(query, pattern=pattern), answers, display, task.log).batches()


def _with_goals(task: Task, query: Query, display: Display, integrated: Integrated) -> Batches:
    """Answer the query's `Goal` patterns with rules, and then evaluate the query on the graph.

    A `Goal` is a basic graph pattern that the graph alone cannot answer: it may match individuals
    that an axiom implies but no triple names.
    """
    goals = (node for node in walk(query.pattern) if isinstance(node, Goal))
    selects = {goal: own.select for goal, own in answer_goals(task, integrated, goals).items()}
    return evaluated(task, query, display, integrated.graph, selects)


def _notes_on_unnamed(task: Task, query: Query, integrated: Integrated) -> list[str]:
    """Return a note for each variable that misses some matches because they have no name.

    An axiom such as "every person has a mother" implies individuals that no triple names. They are
    left out where the predicate is a variable, or where an expression, an aggregate, MINUS or a
    subquery reads them.
    """
    notes = [
        f"{_shown(name)} may also match elements that an axiom implies but does not name. They are"
        " left out, because a triple with a variable predicate sees none; name the predicate"
        for name in beside_variable_predicates(query, integrated.places)
    ]
    for name, lost in left_out_matches(query, integrated.places):
        asked = Query("ASK", Project(lost, ()))
        if list(_with_goals(task.apart(), asked, Display(made_nodes=True), integrated)):
            notes.append(
                f"{name} also matches elements that an axiom implies but does not name. They are"
                f" left out, because an expression, an aggregate, MINUS or a subquery reads {name}"
            )
    return notes


def _shown(variable: Term) -> str:
    return "a blank node of the query" if is_hidden(variable) else variable


def _is_first_and_selective(task: Task, query: Query, display: Display) -> bool:
    """Return whether this is the first query, the data is large, and constants narrow the query.

    For such a query, as for `:alice :knows ?x`, deriving all triples is not worth the time. Return
    False if the query needs a rule that implies unnamed individuals, such as "every person has a
    mother", since the work of preparing that rule might be done twice.
    """
    if task.earlier.has_queried or not is_anchored(needs := triples_needed(query, display)):
        return False
    rules = relevant(task.theory.rules, [*map(goal_for, needs.atoms), LINK], counting=True)
    needs_saturation = any(rule.implies_unnamed for rule in rules)  # which might be done twice
    return not needs_saturation and stored_model(task, task.stored).size >= LARGE


def _notes_on_rules(task: Task, integrated: Integrated, needs: Goals) -> list[str]:
    if not (integrated.held or integrated.remarks):
        return []
    wanted = frozenset([*map(goal_for, integrated.renamed_atoms(needs.atoms)), LINK])

    def notes() -> list[str]:
        return integrated.notes_on(relevant(integrated.chosen.live, wanted))

    return task.earlier.memo.get(integrated, "notes", wanted, notes)


def _translated(integrated: Integrated, bgp: BGP, demand: Demand) -> Pattern:
    """Rewrite `bgp` so that it also finds the implied matches that the graph does not hold.

    There are two kinds. A transitive property that was not computed in advance becomes the path
    `p+`. A pattern that may match an unnamed individual, as implied by "every person has a mother",
    is marked to be answered by rules.
    """
    if isinstance(bgp, Goal):
        return bgp
    bgp = _walking(integrated, bgp) if integrated.chosen.walked else bgp
    return with_unnamed(bgp, demand, integrated.places)


def _walking(integrated: Integrated, bgp: BGP) -> BGP:
    """Replace `:p` by the path `:p+` for each transitive property that is left to query time.

    The graph lacks the triples that transitivity implies for these properties, so the path finds
    them.
    """

    def is_walked(predicate: Term) -> bool:
        return integrated.aliases([predicate]).get(predicate, predicate) in integrated.chosen.walked

    def closed(path: PropertyPath) -> PropertyPath:
        return map_steps(
            path, lambda s: Repeat(Symbol(s), False, True) if is_walked(s.predicate) else Symbol(s)
        )

    paths = [*bgp.paths, *(Path(s, step(p), o) for s, p, o in bgp.triples if is_walked(p))]
    triples = tuple(triple for triple in bgp.triples if not is_walked(triple[1]))
    return BGP(triples, tuple(Path(s, closed(path), o) for s, path, o in paths))
