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
    """Derive `goal` from the stored facts, and return the proof steps of its premises, or None.

    `goal` is an answer to a query, so its premises are the triples that the query matches. Facts of
    internal predicates are replaced by their own premises. `numbers` numbers the blank nodes that
    rules create.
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
        """Add what follows from this fact and earlier facts, by a rule or a sameAs link."""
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
        """Yield each extension of the binding under which all the atoms are processed facts."""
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
        """Add a step for each atom of the rule's head, if the binding passes the body's tests.

        A variable that occurs only in the head gets a blank node. The node is reused when the rule
        fires again with the same values for the variables that its body and head share.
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
        """Add a copy of the fact for each place where `term` can be replaced by its alias `other`.

        `link` is the sameAs triple between the two terms.
        """
        if isinstance(row.terms[0], Answer) and not self._copied_goals:
            return
        for i in (i for i, held in enumerate(row.terms) if held == term):
            terms = (*row.terms[:i], other, *row.terms[i + 1 :])
            fact = atom_of(Row(row.table, terms))
            self.add(Step(fact, SAME, "", (*self._shown([row]), self.steps[link])))

    def _shown(self, rows: list[Row]) -> tuple[Step, ...]:
        """Return the steps of these facts, with each hidden step replaced by its premises."""
        steps = [self.steps[row] for row in rows]
        return tuple(
            dict.fromkeys(
                s for step in steps for s in (step.premises if _is_hidden(step) else [step])
            )
        )


def _is_hidden(step: Step) -> bool:
    """Return whether a step derives an internal helper fact, which a proof does not show.

    A row of a view (a SPARQL pattern that rules read) is internal too. But it is passed in as
    STORED and is not hidden, so that the caller can replace it by its own proof.
    """
    return step.fact.is_helper and step.kind != STORED


def _key(row: Row) -> tuple[str, Term]:
    """Return a fact's (table, predicate): the key to look up the rules that read the fact."""
    return row.table, row.terms[row.table == TRIPLES]


def _passes(atom: Atom) -> bool:
    """Return whether a body atom, with its values filled in, lets its rule fire.

    A test, like a FILTER, must hold. A pattern with a variable predicate or class must not match an
    unnamed element.
    """
    if atom.predicate == TRIPLE:
        return Sort.UNNAMED not in map(_sort, atom.args)
    return not atom.is_guard or bool(decide(atom, _sort))


def _becomes(pair: tuple[Term, ...]) -> bool:
    """Return whether the link `a owl:sameAs b` copies the facts about a to b. `pair` is (a, b).

    It always does if neither term is a literal. Otherwise, a must be a blank node that a rule
    created.
    """
    return not any(map(is_literal, pair)) or _sort(pair[0]) in PASSES[Guard.NULL]


def _sort(term: Term) -> Sort:
    """Return the kind of a term, such as IRI, literal, made node or unnamed element."""
    if term.startswith(_MADE_NODE) and term.removeprefix(_MADE_NODE).isdigit():
        return Sort.MADE
    return Sort.UNNAMED if term.startswith(_RULE_NULL) else stored_sort(term)
