"""Finds a proof by applying rules to a few facts, breadth first so that the proof is shallow."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain

from rps.engine.layout import TRIPLES, Row, atom_of, row_of
from rps.fetching.index import Index
from rps.logic.budget import Budget
from rps.logic.guards import PASSES, Sort, decide, stored_sort
from rps.logic.homomorphism import match
from rps.logic.predicates import Answer, Guard
from rps.logic.rules import TRIPLE, Atom, Rule
from rps.proofs.proof import RULE, SAME, STORED, Step
from sparql.terms import SAME_AS, Term, is_literal, is_variable

_MADE_NODE, _RULE_NULL = "_:m", "_:r"


def prove(
    goal: Atom,
    stored: Sequence[Step],
    rules: Sequence[Rule],
    budget: Budget,
    numbers: Iterator[int],
) -> list[Step] | None:
    """Prove one answer of a query by applying `rules` to the `stored` facts; None if that fails.

    `goal` is the answer, as a fact. The result has a proof for each triple that the query matches
    to give that answer. The proofs leave out intermediate results that `rps` derives for its own
    use. `numbers` supplies the numbers for the labels of new blank nodes.
    """
    search = _Search(rules, budget, numbers)
    for step in stored:
        search.add(step)
    while search.agenda and row_of(goal) not in search.steps:
        search.process(search.agenda.popleft())
    return list(search.steps[row_of(goal)].premises) if row_of(goal) in search.steps else None


class _Search:
    """The state of a proof search: each fact found so far, with the step that first gave it.

    `agenda` holds the facts to which the rules have not been applied yet.
    """

    def __init__(self, rules: Sequence[Rule], budget: Budget, numbers: Iterator[int]) -> None:
        # Prove an answer from triples about the very alias that was asked for. So sameAs links are
        # not applied to answers, unless a rule has a constant in an answer.
        self._copied_goals = any(
            isinstance(a.predicate, Answer) and not all(map(is_variable, a.args))
            for rule in rules
            for a in rule.head
        )
        self._numbers = numbers
        self.steps: dict[Row, Step] = {}
        self.agenda: deque[Row] = deque()
        self._budget = budget
        self._done: dict[str, Index] = {}
        self._holding: dict[Term, list[Row]] = {}
        self._links: dict[Term, list[tuple[Term, Row]]] = {}
        self._nulls: dict[object, Term] = {}
        self._readers: dict[tuple[str, Term | None], list[tuple[Rule, Atom]]] = {}
        for rule in rules:
            for atom in rule.atoms:
                table, name = _key(row_of(atom))
                self._readers.setdefault((table, None if is_variable(name) else name), []).append(
                    (rule, atom)
                )
            if not rule.atoms:
                self._fire(rule, {})

    def add(self, step: Step) -> None:
        """Record a step and put its fact on the agenda, unless the fact is known already."""
        if (row := row_of(step.fact)) not in self.steps:
            self.steps[row] = step
            self.agenda.append(row)

    def process(self, row: Row) -> None:
        """Apply the rules and the sameAs links to the new fact `row`, and queue what follows."""
        self._budget.check(len(self.steps))
        self._done.setdefault(row.table, Index()).add([row.terms])
        readers = (self._readers.get(key, ()) for key in (_key(row), (row.table, None)))
        for rule, atom in chain(*readers):
            if (binding := match(row_of(atom).terms, row.terms, {})) is not None:
                others = [other for other in rule.atoms if other is not atom]
                for whole in self._matches(others, binding):
                    self._fire(rule, whole)
        for term in dict.fromkeys(row.terms):
            self._holding.setdefault(term, []).append(row)
            for other, link in self._links.get(term, ()):
                self._substitute(row, term, other, link)
        if _key(row) == (TRIPLES, SAME_AS):
            for term, other in filter(_becomes, (row.terms[::2], row.terms[::-2])):
                self._links.setdefault(term, []).append((other, row))
                for holder in self._holding[term]:
                    self._substitute(holder, term, other, row)

    def _matches(self, atoms: list[Atom], binding: dict[Term, Term]) -> Iterator[dict[Term, Term]]:
        """Yield each way to extend `binding` so that all `atoms` match facts found earlier.

        Facts that still wait on the agenda are not matched.
        """
        if not atoms:
            yield binding
            return
        self._budget.check()
        options = []
        for table, terms in (row_of(atom.under(binding)) for atom in atoms):
            found = self._done.setdefault(table, Index()).matching(
                [None if is_variable(t) else t for t in terms]
            )
            options.append((terms, found))
        best = min(range(len(atoms)), key=lambda i: len(options[i][1]))
        for fact in options[best][1]:
            if (extended := match(options[best][0], fact, binding)) is not None:
                yield from self._matches(atoms[:best] + atoms[best + 1 :], extended)

    def _fire(self, rule: Rule, binding: dict[Term, Term]) -> None:
        """Apply a rule to one match of its body, and record a proof step for each conclusion.

        Do nothing if `binding` fails a test in the body. A variable that occurs only in the head
        gets a new blank node. That node is reused if the rule fires again with the same values for
        the variables that its body and head share.
        """
        body = [atom.under(binding) for atom in rule.body]
        if not all(map(_passes, body)):
            return
        frontier = tuple(binding[name] for name in rule.frontier)
        for name in rule.existentials:
            if (rule, frontier, name) not in self._nulls:
                self._nulls[rule, frontier, name] = (
                    f"{_MADE_NODE if rule.mapping else _RULE_NULL}{next(self._numbers)}"
                )
            binding = binding | {name: self._nulls[rule, frontier, name]}
        premises = self._shown([row_of(atom) for atom in body if not atom.is_guard])
        for atom in rule.head:
            self.add(Step(atom.under(binding), RULE, "".join(rule.origins[:1]), premises))

    def _substitute(self, row: Row, term: Term, other: Term, link: Row) -> None:
        """Apply `term owl:sameAs other` to the fact `row`: derive the fact with `other` for `term`.

        Each occurrence of `term` gives its own derived fact. `link` is the sameAs triple, which
        becomes a premise.
        """
        if isinstance(row.terms[0], Answer) and not self._copied_goals:
            return
        for i in (i for i, held in enumerate(row.terms) if held == term):
            terms = (*row.terms[:i], other, *row.terms[i + 1 :])
            fact = atom_of(Row(row.table, terms))
            self.add(Step(fact, SAME, "", (*self._shown([row]), self.steps[link])))

    def _shown(self, rows: list[Row]) -> tuple[Step, ...]:
        """Return the proof steps to display for these facts.

        If a fact is only an intermediate result that `rps` derives for its own use, the steps for
        its premises are returned in its place.
        """
        steps = [self.steps[row] for row in rows]
        return tuple(
            dict.fromkeys(
                s for step in steps for s in (step.premises if _is_hidden(step) else [step])
            )
        )


def _is_hidden(step: Step) -> bool:
    """Return whether to leave a step out of a proof, as it only derives an intermediate result.

    Such a result has a predicate that `rps` adds for its own use (`Helper`). A step of kind STORED
    is kept even then, since it is a placeholder that the caller will replace by a proof.
    """
    return step.fact.is_helper and step.kind != STORED


def _key(row: Row) -> tuple[str, Term]:
    """Return a fact's table and its property or class, under which matching rules are indexed."""
    return row.table, row.terms[row.table == TRIPLES]


def _passes(atom: Atom) -> bool:
    """Return whether a match of a rule is allowed by one of its conditions, with values filled in.

    If `atom` is a test, such as "?x is a literal", the test must be true. If it is a pattern with a
    variable predicate or class, such as `?s ?p ?o`, it must not contain a node that is only implied
    to exist (`Sort.UNNAMED`). Any other pattern allows the match.
    """
    if atom.predicate == TRIPLE:
        return Sort.UNNAMED not in map(_sort, atom.args)
    return not atom.is_guard or bool(decide(atom, _sort))


def _becomes(pair: tuple[Term, ...]) -> bool:
    """Return whether, for `pair` = (a, b), the link `a owl:sameAs b` lets b replace a in facts.

    It does if neither term is a literal, or if a is a blank node that a rule created.
    """
    return not any(map(is_literal, pair)) or _sort(pair[0]) in PASSES[Guard.NULL]


def _sort(term: Term) -> Sort:
    """Return the kind of a term, telling blank nodes that rules created from those in the data.

    A created node is `MADE` if a mapping created it, and `UNNAMED` if an axiom or another rule did.
    """
    if term.startswith(_MADE_NODE) and term.removeprefix(_MADE_NODE).isdigit():
        return Sort.MADE
    return Sort.UNNAMED if term.startswith(_RULE_NULL) else stored_sort(term)
