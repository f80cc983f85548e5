"""Explains one answer: finds the few stored facts under it, and proves it from those alone."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import count

from rps.chase import decoding
from rps.engine.ids import is_made_label
from rps.engine.inputs import CLASSIFIED
from rps.errors import InputError, RpsError, TooLarge, choose
from rps.evaluation.display import Display
from rps.fetching.gather import saturated_program, steer
from rps.fetching.index import Index
from rps.fetching.tabling import Call, Tabling
from rps.formats.query_classes import instance
from rps.integration.caveats import add_caveats
from rps.integration.following import Chased, Selection
from rps.integration.reasoning import reason
from rps.integration.task import Task
from rps.logic.budget import Budget
from rps.logic.goals import Goal, Goals, goals_of
from rps.logic.predicates import answer
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, Atom, Rule, generic, vocabulary
from rps.logic.views import View, views_in
from rps.pipeline.datasets import reads_graphs
from rps.pipeline.planning import selecting
from rps.pipeline.query import evaluate
from rps.pipeline.question import Question
from rps.pipeline.staging import stage
from rps.proofs.hierarchy import HierarchyProver
from rps.proofs.proof import STORED, Proof, Step
from rps.proofs.search import prove
from rps.proofs.views import facts_of, grounds
from sparql.algebra import Call as Test
from sparql.algebra import (
    Distinct,
    Extend,
    Group,
    Minus,
    Pattern,
    Project,
    filtered,
    modifiers,
)
from sparql.passes.join_patterns import join_patterns
from sparql.passes.rename_apart import rename_apart
from sparql.scope import Demand, patterns_of
from sparql.terms import BASE, SAME_AS, STANDARD_PREFIXES, Term, is_blank
from sparql.trees import mentioned, operands, walk
from sparql.triples import TripleReader

_NOT_ENTAILED = "this is not entailed, so it has no proof; `rps check` shows likely mistakes"
_TOO_LARGE = "the answer holds, but its proof is too large to find; raise --max-size or --max-time"


def as_query(text: str) -> str:
    """Triples such as `:a :p :b` become an ASK. A query stays as it is."""
    keyword = r"(?:prefix|base|select|ask|construct|describe)[\s{*?]"
    is_query = re.match(rf"(?i)(?:\s|#.*)*+(?:{keyword}|@|\?\s*[(:]|[\w-]+\()", text)
    return text if is_query else f"ASK {{ {text}\n}}"


def explain(
    task: Task, question: Question, row: Mapping[str, str], known: Mapping[str, str]
) -> list[Step]:
    """The proof of the first solution that agrees with `row`.

    Blank nodes in it stand for anything. `known` are the prefixes of the system.
    """
    query, wanted = question.query, {}
    prefixes = STANDARD_PREFIXES | dict(known) | dict(query.prefixes)
    for name, text in row.items():
        variable = choose(
            "the query has no variable", "?" + name.lstrip("?$"), sorted(mentioned(query.pattern))
        )
        if text and not is_blank(text):
            wanted[variable] = _term(text, prefixes)
    if reads_graphs(query):
        raise InputError("GRAPH reads triples as they are stored, so there is nothing to explain")
    goals = question.goals()
    if question.rules is None:
        goals, wanted = _matched(task, question, wanted)
    chased, steps = reason(task, goals, fetch=question.rules is not None), None
    if question.rules is not None:
        add_caveats(task, goals, chased)
    nulls = count(1)
    for head in goals.heads:
        for values in decoding.answers(chased.model, head, canonical=False).rows:
            pairs = zip(head.args, values, strict=True)
            if all(wanted.get(name, term) == term for name, term in pairs):
                steps = [
                    *(steps or ()),
                    *why(task, chased, goals, Atom(head.predicate, tuple(map(str, values))), nulls),
                ]
                break
    if steps is None and question.rules is not None:
        raise RpsError(_NOT_ENTAILED)
    if not task.options.classify:
        return steps or []
    try:
        return _with_hierarchy_proved(task, question, steps or [], wanted, nulls)
    except TooLarge:
        raise RpsError(_TOO_LARGE) from None


def _with_hierarchy_proved(
    task: Task,
    question: Question,
    steps: list[Step],
    solution: Mapping[Term, Term],
    nulls: Iterator[int],
) -> list[Step]:
    """Return the steps with a proof of each thing that --classify has added to the solution."""
    prover = HierarchyProver(task.theory, task.options, nulls)
    facts = {step.fact for step in Proof(steps, {}).steps if step.source == CLASSIFIED}
    steps = _grafted(steps, {fact: [prover.of_triple(fact)] for fact in sorted(facts)}, {})
    for mention in question.subclasses:
        name = solution.get(mention.subject, mention.subject)
        if all(variable in solution for variable in mention.variables):
            step = prover.of_expression(name, instance(mention.expression, solution))
            steps += [step] if step else []
    return steps


def _matched(
    task: Task, question: Question, wanted: dict[Term, Term]
) -> tuple[Goals, dict[Term, Term]]:
    """A solution of the WHERE clause, and goals for the patterns whose variables it binds."""
    query = question.query
    top = modifiers(join_patterns(rename_apart(query.pattern)))
    where = next(
        (n.pattern for n in walk(top.rest, stop=(Project,)) if isinstance(n, Group)), top.rest
    )
    header = tuple(
        name for name in where.variables if name in wanted or name in query.pattern.variables
    )
    fixed = [
        Test("SAMETERM", (name, term))
        for name, term in wanted.items()
        if name in header and name not in _computed(where)
    ]
    patterns = [
        (bgp, asked)
        for bgp, asked in patterns_of(where, Demand(frozenset(header)))
        if bgp in _positive(where)
    ]
    shared = {name for _, asked in patterns for name in asked.variables}
    shared.update(name for mention in question.subclasses for name in mention.variables)
    header = tuple(name for name in where.variables if name in shared or name in header)
    pattern = Distinct(Project(filtered(where, fixed), header))
    # Nothing is pushed down, since the proof needs the triples under the row.
    rows = evaluate(
        task, selecting(query, pattern), Display(made_nodes=True), passes=[stage]
    ).batches
    with closing(rows):
        first = next(rows, None)
    if first is None:
        raise RpsError(_NOT_ENTAILED)
    solution = {name: term for name, term in zip(header, first[0], strict=True) if term}
    goals = []
    for bgp, asked in patterns:
        names = [name for name in bgp.variables if name in asked.variables]
        if all(name in solution for name in names):
            answers = tuple(name for name in names if not is_made_label(solution[name]))
            goals.append(Goal(bgp.triples, bgp.paths, answers=answers))
    return goals_of(goals), solution


def _computed(pattern: Pattern) -> set[Term]:
    """A client may have spelled their values otherwise."""
    return {
        node.variable
        for node in walk(pattern)
        if isinstance(node, Extend) and not isinstance(node.expression, str)
    }


def _positive(pattern: Pattern) -> list[Pattern]:
    """What a solution matches, and not what it is only tested against."""
    parts = operands(pattern)[:1] if isinstance(pattern, Minus) else operands(pattern)
    return [pattern, *(inner for part in parts for inner in _positive(part))]


def why(task: Task, chased: Chased, goals: Goals, fact: Atom, nulls: Iterator[int]) -> list[Step]:
    """The proof of a goal's fact, which `reason` has just derived in that model.

    `nulls` numbers the nodes that the proof makes.
    """
    model, selection = chased.model, chased.selection
    views = views_in(relevant(selection.renamed(task.rules_for(goals)), [fact.relation, LINK]))
    known = {view: facts_of(model, view) for view in views}

    def proved(goals: Goals, fact: Atom, barred: frozenset[Atom]) -> list[Step] | None:
        """With none of the barred facts of views, so that no fact rests on itself."""
        while True:
            task.fetcher().given = {
                view: Index(row for row in rows if Atom(view, row) not in barred)
                for view, rows in known.items()
            }
            if (roots := _from_stored(task, selection, goals, fact, nulls)) is None:
                return None
            given = {s.fact for s in Proof(roots, {}).steps if isinstance(s.fact.predicate, View)}
            below = {one: next(grounded(one, barred | {one}), None) for one in sorted(given)}
            if None not in below.values():
                return _grafted(roots, below, {})
            barred |= {one for one, steps in below.items() if steps is None}

    def grounded(fact: Atom, barred: frozenset[Atom]) -> Iterator[list[Step]]:
        for leaves in grounds(model, fact):
            proofs = [proved(*_asking(goals, leaf), barred) for leaf in leaves]
            if None not in proofs:
                yield [step for proof in proofs for step in proof or ()]

    if (found := proved(goals, fact, frozenset())) is None:
        raise RpsError(
            "the answer holds, but a peer changed or failed while its proof was looked for; try"
            " again"
        )
    return found


def _asking(goals: Goals, leaf: Atom) -> tuple[Goals, Atom]:
    """Goals for a fact of a leaf. A proof has its own names for made nodes."""
    names = generic(leaf.relation).args
    named = {v: term for v, term in zip(names, leaf.args, strict=True) if not is_made_label(term)}
    head = Atom(answer(len(goals.heads)), tuple(named))
    rule = Rule((generic(leaf.relation),), (head,))
    return Goals([head], [*goals.rules, rule], goals.paths), head.under(named)


def _grafted(
    steps: Sequence[Step], below: Mapping[Atom, list[Step] | None], done: dict[Step, Step]
) -> list[Step]:
    """With the grounds of each view's fact in its place."""
    result = []
    for step in steps if below else ():
        if step.fact not in below and step not in done:
            done[step] = replace(step, premises=tuple(_grafted(step.premises, below, done)))
        result += (below[step.fact] or []) if step.fact in below else [done[step]]
    return result if below else list(steps)


def _from_stored(
    task: Task, selection: Selection, goals: Goals, fact: Atom, nulls: Iterator[int]
) -> list[Step] | None:
    options, peers = task.options, task.fetcher()
    budget = Budget(options.max_size, options.max_time)
    wanted = [fact.relation, LINK]
    rules = relevant(selection.renamed(every := task.rules_for(goals)), wanted)
    peers.probe([LINK, *(atom.relation for rule in rules for atom in rule.atoms)])
    used = {*rules}
    written = [
        rule
        for rule, respelled in zip(every, selection.renamed(every), strict=True)
        if respelled in used
    ]
    terms = vocabulary(written)
    calls = [
        Call(*fact),
        *(Call(SAME_AS, pair) for pair in selection.aliases.items() if terms.intersection(pair)),
    ]

    def attempt(program: Sequence[Rule], calls: list[Call], first: bool) -> list[Step] | None:
        def support(tabling: Tabling) -> list[Atom]:
            answers = zip(calls, tabling.solve(calls, first=first), strict=True)
            return [
                atom
                for call, rows in answers
                for row in rows
                for atom in tabling.support(call, row)
            ]

        used = steer(program, peers, support)
        facts = peers.with_owners(atom for atom in used if not atom.is_helper)
        facts |= dict.fromkeys((atom for atom in used if atom.is_helper), "")
        return prove(
            fact,
            [Step(atom, STORED, peer) for atom, peer in facts.items()],
            written,
            budget,
            nulls,
        )

    try:
        program = saturated_program(rules, Goals([fact]), budget)
        found = None if program is None else attempt(program, calls, first=True)
        if found is None:  # with no program to steer by, from all that the rules read
            read = {
                LINK,
                *(atom.relation for rule in rules for atom in rule.atoms if not atom.is_helper),
                *(view.atom.relation for view in views_in(rules)),
            }
            found = attempt([], [Call(name, (None,) * n) for name, n in sorted(read)], False)
    except TooLarge:
        raise RpsError(_TOO_LARGE) from None
    return found


def _term(text: str, prefixes: dict[str, str]) -> Term:
    reader = TripleReader(text, f"the term {text}", BASE)
    reader.prefixes = prefixes
    term = reader.literal() if reader.at("string", "number", "TRUE", "FALSE") else reader.iri()
    if not reader.at("end"):
        raise reader.unexpected("one term")
    return term
