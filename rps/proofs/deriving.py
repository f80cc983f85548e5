"""Builds the proof of a derived fact: the stored facts and rule applications that lead to it."""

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

    `goals` is the query, written as rules. `chased` holds the facts that were derived to answer it.
    `nulls` supplies numbers for the blank nodes that rules create in the proof. Raise RpsError if
    the search exceeds a limit, or if a data source has changed or failed meanwhile.
    """
    model, selection = chased.model, chased.selection
    views = views_in(relevant(selection.renamed(task.rules_for(goals)), [fact.relation, LINK]))
    known = {view: facts_of(model, view) for view in views}

    def proved(goals: Goals, fact: Atom, barred: frozenset[Atom]) -> list[Step] | None:
        """Return a proof of `fact` whose leaves are all stored triples, or None if there is none.

        `fact` answers the query `goals`. The search first takes the results of a mapping's FILTER,
        BIND or subquery as given, and then proves each result that it has used. The results in
        `barred` must not be used, which prevents circular proofs.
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
        """Yield proofs of `fact`, a precomputed row of a mapping's WHERE with FILTER or the like.

        Each solution that gives the row yields one proof, made of the proofs of the triples that it
        matched. The solution is skipped if one of those triples has no proof that avoids the rows
        in `barred`.
        """
        for leaves in grounds(model, fact):
            proofs = [proved(*_asking(goals, leaf), barred) for leaf in leaves]
            if None not in proofs:
                yield [step for proof in proofs for step in proof or ()]

    if (found := proved(goals, fact, frozenset())) is None:
        raise RpsError(CHANGED)
    return found


def _asking(goals: Goals, leaf: Atom) -> tuple[Goals, Atom]:
    """Return a query and one of its answers, such that proving the answer proves `leaf`.

    `leaf` is one match of a basic graph pattern: an atom that holds the values of its variables.
    The new query selects those variables, using the rules of `goals`. A variable is left out if its
    value is a blank node that a mapping created, since that node has another label in the proof.
    """
    names = generic(leaf.relation).args
    named = {v: term for v, term in zip(names, leaf.args, strict=True) if not is_made_label(term)}
    head = Atom(answer(len(goals.heads)), tuple(named))
    rule = Rule((generic(leaf.relation),), (head,))
    return Goals([head], [*goals.rules, rule], goals.paths), head.under(named)


def grafted(
    steps: Sequence[Step], below: Mapping[Atom, list[Step] | None], done: dict[Step, Step]
) -> list[Step]:
    """Return the proof `steps` with the facts in `below` expanded into their own proofs.

    Wherever a step states such a fact, it is replaced by the steps `below[fact]`. `done` maps each
    old step to its rebuilt copy, so that a step that is used twice is rebuilt once.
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

    First fetch just enough facts to derive it in one way. If that fails, fetch all the facts that
    the rules can read. The proof may rest on precomputed rows of a mapping's WHERE that has a
    FILTER, BIND or the like. The caller must prove those rows.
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
        """Fetch the stored facts behind the patterns `calls`, and prove `fact` from them.

        `program` has the rules by which a pattern is traced back to stored facts. With `first`, one
        match for each pattern is enough. Return None if no proof is found.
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
