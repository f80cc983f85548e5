"""Evaluates rules backwards from a query, caching subqueries and asking for facts in batches.

It starts from the query's constants and follows joins, recursion and sameAs links outward, so it
asks only for facts that an answer may rest on. This is query-subquery evaluation (Vieille, 1986).
"""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple, Protocol, TypeAlias

from rps.logic.equality import SAME, AsWritten, aliasing_rule, reaching_rules, under_any_alias
from rps.logic.guards import decide, is_frontier_guard
from rps.logic.predicates import Guard, Twin
from rps.logic.relaxing import ANY_LITERAL, ANY_TERM, WILDCARDS, Mint
from rps.logic.rules import TRIPLE, Atom, Relation, Rule, as_triple, generic, variables
from rps.logic.views import View
from sparql import algebra
from sparql.terms import Term, is_iri, is_variable

Binding: TypeAlias = dict[Term, Term]
# A position, and a filter that a literal there must pass.
Tests: TypeAlias = tuple[tuple[int, algebra.Call], ...]

_STEPS_A_CALL, _STEPS_A_FACT = 4, 3  # roughly what each costs, in steps


class Stored(Twin):
    """A predicate for the facts as the peers hold them, before any rule or link applies."""


class Call(NamedTuple):
    """A request for facts: a predicate, its known arguments, and filters for the others."""

    predicate: str
    pattern: tuple[Term | None, ...]
    tests: Tests = ()


class Supply(Protocol):
    """A provider of stored facts to the top-down evaluator, `Tabling`."""

    def size(self, relation: Relation) -> float:
        """Return about how many stored facts the relation has."""

    def grouped(self, atoms: list[Atom]) -> list[Atom]:
        """Combine connected atoms that only one peer can match into a single atom.

        That peer then does their join in one request. The other atoms are returned unchanged.
        """

    def forms(self, predicates: Iterable[Term]) -> set[Term]:
        """Return sample literals that show which datatypes and languages the `predicates` use.

        There is one sample for each datatype or language among the stored objects.
        """

    def fetch(self, calls: Sequence[Call]) -> Mapping[Call, Sequence[tuple[Term, ...]]]:
        """Return the stored facts that match each call."""


# A linked list of the answers used.
Proof: TypeAlias = "tuple[tuple[Call, tuple[Term, ...]], Proof] | None"


@dataclass
class _Table:
    """The answers to one `Call` so far, and the partly matched rules that wait for more."""

    answers: dict[tuple[Term, ...], Proof] = field(default_factory=dict)
    waiting: list["_State"] = field(default_factory=list)


class _State(NamedTuple):
    """A partly matched rule: the `Call` that it answers, and the body atoms still to match."""

    call: Call
    head: tuple[Term, ...]
    rest: tuple[Atom, ...]
    binding: Binding
    tests: Mapping[Term, tuple[algebra.Call, ...]]
    proof: Proof


class Tabling:
    """A Datalog evaluator that works backwards from a query, fetching only the facts it needs.

    It caches the answers to each subquery (`Call`), so recursive rules terminate. With `links`, it
    follows owl:sameAs. Mappings normally copy only IRIs and literals; with `lenient`, they may copy
    blank nodes too.
    """

    def __init__(
        self, rules: Sequence[Rule], supply: Supply, *, links: bool, lenient: bool = False
    ) -> None:
        self.known_aliases: dict[Term, list[Term]] = {}
        self._lenient = lenient
        self._rules: dict[Relation, list[Rule]] = {}
        for rule in rules:
            self._rules.setdefault(rule.head[0].relation, []).append(rule)
        self._supply = supply
        self._links = links
        self._tables: dict[Call, _Table] = {}
        self._plans: dict[tuple[Relation, tuple[bool, ...]], list[Rule]] = {}
        self._agenda: deque[_State] = deque()
        self._asked: list[Call] = []
        self._sizes: dict[Relation, float] = {}

    def solve(
        self,
        calls: Sequence[Call],
        *,
        first: bool = False,
        watch: Callable[[int], None] = lambda _: None,
    ) -> list[list[tuple[Term, ...]]]:
        """Return the answers of each call. With `first`, stop as soon as each call has an answer.

        `watch` is a callback that lets the caller limit the work. It is called often, with the
        number of steps that are done or sure to come. It can stop the evaluation by raising an
        exception.
        """
        tables, steps = [self._table(call) for call in calls], 0
        while self._agenda or self._asked:
            if first and all(table.answers for table in tables):
                break
            while self._agenda:
                watch((steps := steps + 1) + len(self._agenda))
                self._advance(self._agenda.popleft())
            asked, self._asked = self._asked, []
            watch(steps := steps + _STEPS_A_CALL * len(asked))
            supplied = self._supply.fetch(asked) if asked else {}
            watch(steps + _STEPS_A_FACT * sum(map(len, supplied.values())))
            for call, rows in supplied.items():
                for row in rows:
                    self._answer(call, row, None)
        return [list(table.answers) for table in tables]

    def found(self, call: Call) -> Collection[tuple[Term, ...]]:
        """Return the answers of a call so far."""
        return self._table(call).answers

    def aliases_of(self, terms: Sequence[Term]) -> dict[Term, list[Term]]:
        """Return the owl:sameAs aliases of each term, the term itself included."""
        found = self.solve([Call(SAME, (term, None)) for term in terms])
        return {term: [row[1] for row in rows] for term, rows in zip(terms, found, strict=True)}

    def support(self, call: Call, answer: tuple[Term, ...]) -> Iterator[Atom]:
        """Yield the stored facts used by the first proof that was found for `answer` to `call`."""
        queue, seen = [(call, answer)], {(call, answer)}
        for call, answer in queue:
            if isinstance(call.predicate, Stored):
                yield Atom(call.predicate.of, answer)
            proof = self._tables[call].answers[answer]
            while proof:
                used, proof = proof
                if used not in seen:
                    seen.add(used)
                    queue.append(used)

    def _table(self, call: Call) -> _Table:
        """Return the record of a call's answers. If the call is new, schedule the work for it."""
        if call not in self._tables:
            self._tables[call] = _Table()
            if isinstance(call.predicate, Stored):
                self._asked.append(call)
                return self._tables[call]
            if isinstance(call.predicate, Mint):
                self._tables[call].answers = dict.fromkeys(self._minted(call.predicate, call))
                return self._tables[call]
            bound = tuple(term is not None for term in call.pattern)
            for rule in self._plan((call.predicate, len(call.pattern)), bound):
                head = rule.head[0].args
                if (binding := _bind(head, call.pattern, {})) is not None:
                    tests: dict[Term, tuple[algebra.Call, ...]] = {}
                    for position, test in call.tests:
                        tests[head[position]] = (*tests.get(head[position], ()), test)
                    self._agenda.append(_State(call, head, rule.body, binding, tests, None))
        return self._tables[call]

    def _minted(self, mint: Mint, call: Call) -> Iterator[tuple[Term, Term]]:
        """Yield the (IRI, value) pairs of an IRI template that match the request `call`.

        With the template `http://ex.org/{id}`, the value "7" gives `<http://ex.org/7>`, and that
        IRI gives "7". If the pairs cannot be listed, as when neither is known, yield one pair of
        wildcards (`ANY_TERM`).
        """
        (name, value), template = call.pattern, mint.template
        if value is not None:
            yield from ((minted, value) for minted in [template.minted(value)] if minted)
        elif name is None or (mint.origins is None and template.text_of(name) is not None):
            yield ANY_TERM, ANY_TERM
        elif mint.origins and (text := template.text_of(name)) is not None:
            verbs = (self.known_aliases.get(p, [p]) for p in mint.origins.predicates)
            forms = self._supply.forms(chain(*verbs)) | mint.origins.constants
            yield from ((name, own) for own in template.values(text, forms))

    def _passes(self, guard: Atom) -> bool:
        """Return whether a built-in test in a rule's body holds, or may hold.

        It may hold if an argument is a wildcard, which stands for a term that is not known.
        """
        if guard.predicate is not Guard.NODE and any(term in WILDCARDS for term in guard.args):
            return True
        return (self._lenient and is_frontier_guard(guard)) or bool(decide(guard))

    def _advance(self, state: _State) -> None:
        """Advance the evaluation of a partly matched rule by one body atom.

        First check any built-in tests that come next, and stop if one fails. Then request the facts
        for the next atom or, if the whole body has matched, record the head as an answer.
        """
        while state.rest and state.rest[0].is_guard:
            if not self._passes(state.rest[0].under(state.binding)):
                return
            state = state._replace(rest=state.rest[1:])
        if not state.rest:
            self._answer(
                state.call,
                tuple([state.binding.get(term, term) for term in state.head]),
                state.proof,
            )
            return
        call = _next_call(state)
        table = self._table(call)
        table.waiting.append(state)
        for answer in list(table.answers):
            self._resume(state, call, answer)

    def _answer(self, call: Call, answer: tuple[Term, ...], proof: Proof) -> None:
        """Record an answer to `call`. If it is new, resume the rules that wait for the call."""
        table = self._tables[call]
        if answer not in table.answers:
            table.answers[answer] = proof
            for state in table.waiting:
                self._resume(state, call, answer)

    def _resume(self, state: _State, call: Call, answer: tuple[Term, ...]) -> None:
        """Queue a partly matched rule to go on, if `answer` matches its next atom."""
        if (binding := _bind(state.rest[0].args, answer, state.binding)) is not None:
            self._agenda.append(
                _State(
                    state.call,
                    state.head,
                    state.rest[1:],
                    binding,
                    state.tests,
                    ((call, answer), state.proof),
                )
            )

    def _plan(self, relation: Relation, bound: tuple[bool, ...]) -> list[Rule]:
        """Return the rules for `relation`, with each body in the order of evaluation; cached.

        `bound[i]` says whether argument i has a value before the rules run.
        """
        if (relation, bound) not in self._plans:
            self._plans[relation, bound] = list(self._rules_for(relation, bound))
        return self._plans[relation, bound]

    def _rules_for(self, relation: Relation, bound: tuple[bool, ...]) -> Iterator[Rule]:
        """Yield the rules that derive `relation`, including those that follow sameAs links.

        `bound[i]` says whether argument i has a value beforehand, which decides each body's order.
        """
        head = generic(relation)
        own = Atom(AsWritten.original(head.predicate), head.args)
        rules = self._rules.get(own.relation, [])
        is_given = not own.is_helper or (isinstance(own.predicate, View) and not rules)
        has_aliases = (
            isinstance(own.predicate, View)
            or is_given
            or any(_has_constant(rule.head[0]) for rule in rules)
        )
        if own.predicate == SAME:
            yield from reaching_rules()
        elif self._links and own == head and has_aliases:
            yield aliasing_rule(head, bound)
        else:
            if is_given:
                yield Rule(self._stored(own), (head,))
            for rule in rules:
                known = {
                    term for term, given in zip(rule.head[0].args, bound, strict=True) if given
                }
                yield Rule(self._ordered(rule, known), rule.head)

    def _stored(self, atom: Atom) -> tuple[Atom, ...]:
        """Return a rule body that matches `atom` in the stored facts, under any sameAs alias."""
        triple = as_triple(atom)
        if triple is None:
            return (Atom(Stored(atom.predicate), atom.args),)
        stored = Atom(Stored(TRIPLE), triple)
        return under_any_alias(stored) if self._links else (stored,)

    def _ordered(self, rule: Rule, known: set[Term]) -> tuple[Atom, ...]:
        """Return a rule's body in evaluation order, given that `known` variables have values."""
        atoms = rule.atoms
        if not self._links:
            plain = [
                atom for atom in atoms if atom.relation not in self._rules and not atom.is_helper
            ]
            atoms = [*(atom for atom in atoms if atom not in plain), *self._supply.grouped(plain)]
        guards, order = rule.guards, []
        while atoms or guards:
            ready = [guard for guard in guards if known.issuperset(variables([guard]))]
            guards = [guard for guard in guards if guard not in ready]
            order += ready
            if atoms:
                order.append(min(atoms, key=lambda atom: self._cost(atom, known)))
                atoms.remove(order[-1])
                known = known | set(order[-1].args)
        return tuple(order)

    def _cost(self, atom: Atom, known: set[Term]) -> tuple[int, float]:
        """Return a sort key for choosing the next atom to match; `known` variables have values.

        Fully bound atoms come first, then those with a bound subject, then a bound object. Ties go
        to the smallest relation.
        """
        given = [not is_variable(term) or term in known for term in atom.args]
        if isinstance(atom.predicate, Mint):
            return -1 if any(given) else 4, 0
        anchored = any(
            given[::2] if atom.predicate == TRIPLE and not is_iri(atom.args[2]) else given
        )
        rank = 0 if all(given) else 1 if given[0] else 2 if anchored else 3
        return rank, self._size(atom.relation)

    def _size(self, relation: Relation) -> float:
        """Estimate how many facts `relation` has, both stored and derived by rules.

        Each rule adds the size of its smallest body atom. An atom with a constant has size 1.
        """
        if relation not in self._sizes:
            self._sizes[relation] = 0
            total = self._supply.size(relation)
            for rule in self._rules.get(relation, ()) if len(self._sizes) < 200 else ():
                total += min(
                    (1 if _has_constant(a) else self._size(a.relation) for a in rule.atoms),
                    default=1,
                )
            self._sizes[relation] = total
        return self._sizes[relation]


def _next_call(state: _State) -> Call:
    """Return the request for facts (`Call`) that a partly matched rule needs for its next atom.

    The request has the arguments whose values are known so far, and any FILTER tests on the other
    arguments.
    """
    predicate, args = state.rest[0]
    pattern = tuple([state.binding.get(term) if is_variable(term) else term for term in args])
    if predicate != SAME and (ANY_TERM in pattern or ANY_LITERAL in pattern):
        pattern = tuple([None if term in WILDCARDS else term for term in pattern])
    tested = (i for i, term in enumerate(args) if pattern[i] is None and predicate != SAME)
    if not state.tests:
        return Call(predicate, pattern)
    tests = tuple((i, test) for i in tested for test in state.tests.get(args[i].rstrip("'"), ()))
    return Call(predicate, pattern, tests)


def _bind(terms: Sequence[Term], values: Sequence[Term | None], binding: Binding) -> Binding | None:
    """Return the binding extended so that the terms match the values, or None if they cannot."""
    extended = dict(binding)
    for term, value in zip(terms, values, strict=True):
        if value is None:
            continue
        known = extended.setdefault(term, value) if is_variable(term) else term
        if known != value and value not in WILDCARDS:
            if known not in WILDCARDS:
                return None
            extended.update({term: value} if is_variable(term) else {})
    return extended


def _has_constant(atom: Atom) -> bool:
    return not all(map(is_variable, atom.args))
