"""Proves a derived fact: finds the stored facts that it needs, and the steps from those facts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from rps.engine.ids import is_made_label
from rps.errors import RpsError, TooLarge
from rps.fetching.gather import saturated_program, steer
from rps.fetching.index import Index
from rps.fetching.tabling import Call, Tabling
from rps.integration.following import Chased, Selection
from rps.integration.task import Task
from rps.logic.budget import Budget
from rps.logic.goals import Goals
from rps.logic.predicates import answer
from rps.logic.relevance import relevant
from rps.logic.rules import LINK, Atom, Rule, generic, vocabulary
from rps.logic.views import View, views_in
from rps.proofs.proof import STORED, Proof, Step
from rps.proofs.search import prove
from rps.proofs.views import facts_of, grounds
from sparql.terms import SAME_AS

TOO_LARGE = "the answer holds, but its proof is too large to find; raise --max-size or --max-time"
CHANGED = "the answer holds, but a peer changed or failed while its proof was looked for; try again"


def why(task: Task, chased: Chased, goals: Goals, fact: Atom, nulls: Iterator[int]) -> list[Step]:
    """Return the steps that prove `fact`, which is one answer to a query.

    `goals` is the query in the form of rules, and `chased` the result of the reasoning that found
    the answer. `nulls` numbers the blank nodes that rules create in the proof. Raises RpsError if
    the search passes a limit, or if the peers no longer give the facts that the proof needs.
    """
    model, selection = chased.model, chased.selection
    views = views_in(relevant(selection.renamed(task.rules_for(goals)), [fact.relation, LINK]))
    known = {view: facts_of(model, view) for view in views}

    def proved(goals: Goals, fact: Atom, barred: frozenset[Atom]) -> list[Step] | None:
        """Return a proof of the fact that goes down to stored triples, or None if there is none.

        The proof may use a row of a view (a mapping's WHERE with FILTER, BIND or the like), which
        is then proved in turn. The rows in `barred` are not used, so that no proof is circular.
        """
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
                return grafted(roots, below, {})
            barred |= {one for one, steps in below.items() if steps is None}

    def grounded(fact: Atom, barred: frozenset[Atom]) -> Iterator[list[Step]]:
        """Yield the proofs of `fact`, a row of a view, one for each solution that gives the row.

        A view is a part of a mapping's WHERE with FILTER, BIND or the like. A solution is skipped
        unless all the triples that it matches can be proved without the rows in `barred`.
        """
        for leaves in grounds(model, fact):
            proofs = [proved(*_asking(goals, leaf), barred) for leaf in leaves]
            if None not in proofs:
                yield [step for proof in proofs for step in proof or ()]

    if (found := proved(goals, fact, frozenset())) is None:
        raise RpsError(CHANGED)
    return found


def _asking(goals: Goals, leaf: Atom) -> tuple[Goals, Atom]:
    """Turn one match of a pattern into a query and its answer, so that the match can be proved.

    `leaf` is the match: an atom with the values of a basic graph pattern's variables. The query is
    `goals` with one more rule, which selects those variables. Variables bound to nodes that
    mappings made are not selected, since a proof gives those nodes other labels.
    """
    names = generic(leaf.relation).args
    named = {v: term for v, term in zip(names, leaf.args, strict=True) if not is_made_label(term)}
    head = Atom(answer(len(goals.heads)), tuple(named))
    rule = Rule((generic(leaf.relation),), (head,))
    return Goals([head], [*goals.rules, rule], goals.paths), head.under(named)


def grafted(
    steps: Sequence[Step], below: Mapping[Atom, list[Step] | None], done: dict[Step, Step]
) -> list[Step]:
    """Return a proof in which some steps are replaced by deeper proofs of the same facts.

    `below` maps a fact to the steps that replace its step, at any depth. `done` caches the steps
    that have been rebuilt, so that a shared step stays shared.
    """
    result = []
    for step in steps if below else ():
        if step.fact not in below and step not in done:
            done[step] = replace(step, premises=tuple(grafted(step.premises, below, done)))
        result += (below[step.fact] or []) if step.fact in below else [done[step]]
    return result if below else list(steps)


def _from_stored(
    task: Task, selection: Selection, goals: Goals, fact: Atom, nulls: Iterator[int]
) -> list[Step] | None:
    """Fetch the stored facts that `fact` follows from, and return its proof, or None.

    First fetch only the facts that one derivation needs. If that gives no proof, fetch all facts of
    the predicates that the rules mention. The rows of a view (a mapping's WHERE with FILTER, BIND
    or the like) are taken as given here, and the caller proves them.
    """
    options, peers = task.options, task.fetcher()
    budget = Budget(options.max_size, options.max_time)
    wanted = [fact.relation, LINK]
    rules = relevant(selection.renamed(every := task.rules_for(goals)), wanted)
    peers.probe([LINK, *(atom.relation for rule in rules for atom in rule.atoms)])
    used = {*rules}
    written = [
        rule
        for rule, renamed in zip(every, selection.renamed(every), strict=True)
        if renamed in used
    ]
    terms = vocabulary(written)
    calls = [
        Call(*fact),
        *(Call(SAME_AS, pair) for pair in selection.aliases.items() if terms.intersection(pair)),
    ]

    def attempt(program: Sequence[Rule], calls: list[Call], first: bool) -> list[Step] | None:
        """Try to prove `fact`: fetch the stored facts that it may need, and apply the rules.

        `calls` are the patterns to fetch matches for, and the rules in `program` say which stored
        facts can give those matches. With `first`, fetching stops as soon as each pattern has one
        match. Return None if no proof is found.
        """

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
        if found is None:  # fall back on all the facts that the rules can read
            read = {
                LINK,
                *(atom.relation for rule in rules for atom in rule.atoms if not atom.is_helper),
                *(view.atom.relation for view in views_in(rules)),
            }
            found = attempt([], [Call(name, (None,) * n) for name, n in sorted(read)], False)
    except TooLarge:
        raise RpsError(TOO_LARGE) from None
    return found
