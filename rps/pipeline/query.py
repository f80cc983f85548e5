"""Answers one query."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial
from itertools import chain

from automata.regex import Repeat, Symbol
from rps.chase import decoding
from rps.chase.fixpoint import chase
from rps.evaluation.display import Display
from rps.evaluation.spellings import in_least_spellings, spellings_of
from rps.integration import graphs
from rps.integration.caveats import add_caveats
from rps.integration.graphs import Integrated
from rps.integration.labels import cut_before_labels
from rps.integration.reasoning import Run, reason
from rps.integration.services import Caller, call_services
from rps.logic.goals import Goal, Goals, needs_of
from rps.logic.rules import triple_atom
from rps.logic.unnamed import with_unnamed
from rps.pipeline.datasets import note_datasets, reads_graphs
from rps.pipeline.question import Question
from sparql.algebra import BGP, Extend, Join, Path, Pattern, Project, Query, Service, Values
from sparql.passes.join_patterns import join_patterns
from sparql.passes.push_bindings import push_bindings
from sparql.passes.push_context import push_context
from sparql.passes.push_filters import push_filters
from sparql.passes.push_limits import push_limits
from sparql.passes.rename_apart import rename_apart
from sparql.paths import PropertyPath, map_steps, step
from sparql.printer import print_query
from sparql.scope import Demand, demand_of, patterns_of, replace_patterns
from sparql.terms import SAME_AS, Row, Term, is_blank, is_iri, is_literal
from sparql.trees import mentioned, own_terms, walk

STRATEGIES = ("auto", "chase", "rewrite")
OPTIMISATIONS = (push_filters, push_limits, push_bindings)

Batches = Generator[list[Row], None, None]


def answer(run: Run, question: Question, strategy: str, display: Display) -> Batches:
    """The rows of a SELECT, the triples of a graph, or for a true ASK one empty row."""
    if question.rules is not None:
        return _conjunctive(run, question, strategy, display)
    if question.query.form == "DESCRIBE":
        return _description(run, question.query, strategy, display)
    return evaluate(run, question.query, strategy, display)


def evaluate(run: Run, query: Query, strategy: str, display: Display) -> Batches:
    """The pipeline to the certain answers (Dimartino, Definition 3.2)."""
    query = replace(query, pattern=join_patterns(rename_apart(query.pattern)))
    query = _with_services_called(run, query, strategy, display)
    if strategy == "rewrite" and (rows := _by_rewriting(run, query, display)) is not None:
        return rows
    if strategy == "auto" and run.remotes and not run.data.keeps_whole:
        return _federated(run, query, display)
    return _by_chase(run, query, _needs(run, query, display), strategy, display)


def _federated(run: Run, query: Query, display: Display) -> Batches:
    """So that the endpoints send little more than the result needs."""
    from rps.pipeline.delegating import delegated
    from rps.pipeline.direct import directly
    from rps.pipeline.limiting import may_link, narrowed, rows_wanted
    from rps.pipeline.staging import staged

    def solve(pattern: Pattern) -> list[Row]:
        part = replace(query, form="SELECT", pattern=pattern, template=())
        return _rows(_federated(run, part, replace(display, made_nodes=True, stored_blanks=True)))

    def in_stages(query: Query) -> Batches:
        each = spellings_of(query.pattern).each
        pattern = staged(query.pattern, solve, lambda name: name in each or not may_link(run))
        query = replace(query, pattern=pattern)
        needs = _needs(run, query, display)
        if (rows := directly(run, query, needs)) is None:
            return _by_chase(run, query, needs, "auto", display)
        _add_remarks(run, query, needs, has_links=False)
        return (batch for batch in [rows] if batch)

    if display.stored_blanks and not run.keeps_triples:
        query = replace(query, pattern=delegated(run, query))
    wanted = rows_wanted(query)
    for narrow in narrowed(run, query, wanted) if wanted else ():
        notes, is_graph = len(run.notes), query.form == "CONSTRUCT"
        rows = _rows(in_stages(replace(narrow, form="SELECT", template=()) if is_graph else narrow))
        if len(rows) == wanted:
            run.steps.append("a part of the data had enough rows")
            return in_stages(narrow) if is_graph else (batch for batch in [rows])
        del run.notes[notes:]
    return in_stages(query)


def _by_chase(run: Run, query: Query, needs: Goals, strategy: str, display: Display) -> Batches:
    from rps.evaluation.results import Evaluation

    integrated = graphs.integrate(
        run, needs, quads=reads_graphs(query), selective=strategy == "auto"
    )
    query = in_least_spellings(query, integrated.graph) if display.canonical else query
    pattern = _over(integrated, query)
    if not graphs.can_answer(integrated, _goals(pattern)):
        graphs.forget(run)
        return _by_chase(run, query, needs, strategy, display)
    run.notes += integrated.notes(needs)
    answers = graphs.answer_goals(run, integrated, _goals(pattern))
    _add_remarks(run, query, needs, integrated.graph.dictionary.has_groups)
    query = replace(query, pattern=_optimised(pattern))
    return Evaluation(integrated.graph, query, answers, display, run.notes).batches()


def _add_remarks(run: Run, query: Query, needs: Goals, has_links: bool) -> None:
    note_datasets(run, query, has_links)
    for asked in (needs, *run.delegated):
        add_caveats(run, asked)


def _optimised(pattern: Pattern) -> Pattern:
    for optimise in OPTIMISATIONS:
        pattern = optimise(pattern)
    return pattern


def _with_services_called(run: Run, query: Query, strategy: str, display: Display) -> Query:
    def solve(pattern: Pattern) -> list[Row]:
        return _rows(
            evaluate(
                run, replace(query, form="SELECT", pattern=pattern, template=()), strategy, display
            )
        )

    if not any(isinstance(node, Service) for node in walk(query.pattern)):
        return query
    nodes = list(walk(query.pattern))
    bound = {name for n in nodes if isinstance(n, BGP | Values | Service) for name in n.variables}
    bound.update(node.variable for node in nodes if isinstance(node, Extend))
    caller = Caller(run.data, run.warnings, frozenset(mentioned(query.pattern) - bound))
    pattern = cut_before_labels(query.pattern, caller.unbound, solve)
    return replace(query, pattern=call_services(caller, pattern, solve))


def _needs(run: Run, query: Query, display: Display) -> Goals:
    pattern = push_bindings(query.pattern)
    patterns = [bgp for bgp, _ in patterns_of(pattern, demand_of(query))]
    patterns = push_context(pattern) if run.remotes else patterns
    if display.canonical:  # an endpoint may know a lesser spelling of a constant
        terms = chain(*map(own_terms, walk(query.pattern)), *query.template)
        patterns.append(
            BGP((("?term", SAME_AS, "?same"),), bounds=(("?term", tuple(filter(is_iri, terms))),))
        )
    return needs_of(patterns)


def _over(integrated: Integrated, query: Query) -> Pattern:
    """The query's pattern, in terms of the graph and of goals."""

    def translated(bgp: BGP, demand: Demand) -> Pattern:
        bgp = _walking(integrated, bgp) if integrated.walked else bgp
        if demand.variables.issuperset(bgp.variables) or not integrated.unnamed:
            return bgp
        atoms = integrated.respelled([triple_atom(*triple) for triple in bgp.triples])
        return with_unnamed(bgp, demand, partial(integrated.unnamed.reaches, body=atoms))

    return replace_patterns(query.pattern, demand_of(query), translated)


def _walking(integrated: Integrated, bgp: BGP) -> BGP:
    def is_walked(predicate: Term) -> bool:
        return integrated.aliases([predicate]).get(predicate, predicate) in integrated.walked

    def closed(path: PropertyPath) -> PropertyPath:
        return map_steps(
            path, lambda s: Repeat(Symbol(s), False, True) if is_walked(s.predicate) else Symbol(s)
        )

    paths = [*bgp.paths, *(Path(s, step(p), o) for s, p, o in bgp.triples if is_walked(p))]
    triples = tuple(triple for triple in bgp.triples if not is_walked(triple[1]))
    return BGP(triples, tuple(Path(s, closed(path), o) for s, path, o in paths))


def _goals(pattern: Pattern) -> list[Goal]:
    return [node for node in walk(pattern) if isinstance(node, Goal)]


def _by_rewriting(run: Run, query: Query, display: Display) -> Batches | None:
    """The rewriting, on the stored triples. None where it would not have each duplicate."""
    from rps.evaluation.results import Evaluation
    from rps.pipeline.made_nodes import LosesSolutions
    from rps.pipeline.patterns import Setting, rewrite_patterns, with_pattern
    from rps.pipeline.surveying import survey

    needs = _needs(run, query, display)
    if run.remotes:
        reason(run, needs)
    profile = survey(run, needs, prune=True, endpoints=False)
    try:
        rewritten = rewrite_patterns(
            Setting(run.data, profile), query, demand_of(query), display.made_nodes
        )
    except LosesSolutions as refusal:
        run.steps.append(f"no rewriting: {refusal}")
        return None
    if (display.canonical and rewritten.follows_links) or rewritten.notes:
        run.steps.append(
            "no rewriting: it could not tell which rows stand for made nodes or spellings"
        )
        return None
    query = with_pattern(query, rewritten)
    run.steps.append(f"rewriting:\n{print_query(query)}")
    note_datasets(run, query, rewritten.follows_links)
    add_caveats(run, needs)
    run.warnings += rewritten.warnings
    query = replace(query, pattern=_optimised(query.pattern))
    return Evaluation(
        graphs.stored_graph(run, quads=reads_graphs(query)), query, {}, display, run.notes
    ).batches()


def _conjunctive(run: Run, question: Question, strategy: str, display: Display) -> Batches:
    """A query of DLGP has a set of answers, which are the facts of its goal."""
    goals, model = question.goals(), None
    if strategy == "rewrite":
        from rps.pipeline.patterns import rewriter
        from rps.pipeline.surveying import survey

        if run.remotes:
            reason(run, goals)
        profile = survey(run, goals, prune=True, endpoints=False)
        own = rewriter(run.data, goals, profile, [])
        profile.has_links |= bool(profile.links and profile.links.pairs)
        rules = own.datalog() if profile.has_links else own.ndl()
        run.warnings += own.warnings
        run.steps.append(
            f"{'' if profile.has_links else 'nonrecursive '}Datalog: {len(rules):,} clauses"
        )
        chase(model := run.model(), rules, None, run.data.progress)
    model = model or reason(run, goals, selective=strategy == "auto")
    rows = decoding.answers(model, goals.heads[0], display.canonical).rows
    add_caveats(run, goals)
    shown = [
        row
        for row in rows
        if display.stored_blanks or not any(is_blank(term or "?") for term in row)
    ]
    return (batch for batch in [shown] if batch)


def _description(run: Run, query: Query, strategy: str, display: Display) -> Batches:
    """The entailed triples that have one of the resources as their subject."""
    header, resources = query.pattern.variables, set(query.described)
    for name in header:
        column = replace(query, form="SELECT", pattern=Project(query.pattern, (name,)))
        resources.update(
            term for (term,) in _rows(evaluate(run, column, strategy, display)) if term
        )
    subjects = sorted(term for term in resources if not is_literal(term))
    if run.remotes and any(map(is_blank, subjects)):
        run.warnings.append(
            "DESCRIBE leaves out the blank nodes of endpoints, which cannot be asked about"
        )
    triple = ("?subject", "?predicate", "?object")
    about = Join((Values(triple[:1], tuple((term,) for term in subjects)), BGP((triple,))))
    return evaluate(
        run,
        replace(query, form="CONSTRUCT", pattern=Project(about, triple), template=(triple,)),
        strategy,
        display,
    )


def _rows(batches: Batches) -> list[Row]:
    return list(chain.from_iterable(batches))
