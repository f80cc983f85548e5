"""From the patterns of a query to rules, one goal predicate for each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count

from automata.regex import Alt, Seq, Symbol, nonempty, nullable, substitute, symbols
from rps.logic.predicates import Guard, Helper, Listed, answer
from rps.logic.rules import TRIPLE, Atom, Relation, Rule, generic, is_rdf, triple_atom
from sparql.algebra import BGP, Call
from sparql.paths import PropertyPath, Step, step
from sparql.portable import portable
from sparql.terms import TYPE, Term, is_literal, is_variable


@dataclass
class Goals:
    """Conjunctive queries, as rules."""

    heads: list[Atom] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    # Binary helpers that stand for a path.
    paths: dict[str, PropertyPath] = field(default_factory=dict)
    # hints: by goal and column, tests to pass
    filters: dict[str, dict[int, list[Call]]] = field(default_factory=dict)

    @property
    def relations(self) -> list[Relation]:
        return [head.relation for head in self.heads]

    @property
    def steps(self) -> list[Relation]:
        """The relations that the paths walk."""
        return [(edge.predicate, 2) for path in self.paths.values() for edge in symbols(path)]

    @property
    def atoms(self) -> list[Atom]:
        """The triple patterns that they read, the steps of their paths included."""
        atoms = [*(atom for rule in self.rules for atom in rule.atoms), *map(generic, self.steps)]
        return [atom for atom in atoms if is_rdf(atom.relation)]


@dataclass(frozen=True)
class Goal(BGP):
    """The certain answers of a pattern, as a set. Its other variables may match any null."""

    answers: tuple[Term, ...] = ()

    @cached_property
    def variables(self) -> tuple[Term, ...]:
        return self.answers


def goals_of(
    patterns: Sequence[Goal], *, literal: Callable[[Term, list[Atom]], bool] | None = None
) -> Goals:
    """A pattern's bounds cut its goal down. `literal` says if a subject could be bound to one."""
    translation = _Translation(literal or (lambda *_: False))
    for i, pattern in enumerate(patterns):
        translation.add(Atom(answer(i), pattern.answers), pattern)
    return translation.goals


def needs_of(patterns: Sequence[BGP]) -> Goals:
    """Goals whose proofs use every fact that a solution of one of the patterns uses."""
    tested = [
        tuple(dict.fromkeys(v for v, test in bgp.tests if portable(test))) for bgp in patterns
    ]
    pairs = zip(patterns, tested, strict=True)
    return goals_of([Goal(p.triples, p.paths, p.bounds, p.tests, answers) for p, answers in pairs])


class _Translation:
    def __init__(self, literal: Callable[[Term, list[Atom]], bool]) -> None:
        self.goals = Goals()
        self._numbers = count()
        self._literal = literal

    def add(self, head: Atom, pattern: BGP) -> None:
        body = self._guarded([triple_atom(*triple) for triple in pattern.triples])
        for variable, terms in pattern.bounds:
            body.append(Atom(Listed(f"values{next(self._numbers)}"), (variable,)))
            self.goals.rules += [Rule((), (Atom(body[-1].predicate, (value,)),)) for value in terms]
        body = self._joined(
            [(s, substitute(path, Symbol), o) for s, path, o in pattern.paths], body
        )
        self.goals.heads.append(head)
        self.goals.rules.append(Rule(tuple(dict.fromkeys(body)), (head,)))
        tests = self.goals.filters[head.predicate] = {}
        for name, test in pattern.tests:
            if name in head.args and (sent := portable(test)):
                tests.setdefault(head.args.index(name), []).append(sent)

    def _guarded(self, atoms: list[Atom]) -> list[Atom]:
        """A derived fact with a literal subject is no triple, so no triple pattern matches it."""
        subjects = dict.fromkeys(atom.args[0] for atom in atoms)
        doubtful = [
            s for s in subjects if is_literal(s) or (is_variable(s) and self._literal(s, atoms))
        ]
        return [*atoms, *(Atom(Guard.NODE, (subject,)) for subject in doubtful)]

    def _helper(self, kind: str) -> str:
        return Helper(f"{kind}{next(self._numbers)}")

    def _joined(self, paths: list[tuple[Term, PropertyPath, Term]], body: list[Atom]) -> list[Atom]:
        for subject, path, object in sorted(paths, key=lambda triple: nullable(triple[1])):
            if not nullable(path):
                body = body + self._atoms(subject, path, object)
            elif any(_binds_node(body, end) for end in (subject, object)):
                body = [*body, self._walked(subject, path, object)]
            else:
                body = [*body, self._anchored(subject, path, object)]
            body += [Atom(Guard.VISIBLE, (end,)) for end in (subject, object) if is_variable(end)]
        return body

    def _anchored(self, subject: Term, path: PropertyPath, object: Term) -> Atom:
        """A path that may be empty, whose ends nothing binds, stays at a constant or any node."""
        edge = Atom(self._helper("maybe"), (subject, object))
        end = next((end for end in edge.args if not is_variable(end)), "?.node")
        stay = (Atom(edge.predicate, (end, end)),)
        if is_variable(end):
            self.goals.rules += [
                Rule((Atom(TRIPLE, args),), stay) for args in ((end, "?p", "?o"), ("?s", "?p", end))
            ]
        else:
            self.goals.rules.append(Rule((), stay))
        self.goals.rules.append(
            Rule(tuple(self._joined([(subject, nonempty(path), object)], [])), (edge,))
        )
        return edge

    def _walked(self, subject: Term, path: PropertyPath, object: Term) -> Atom:
        atom = Atom(self._helper("path"), (subject, object))
        self.goals.paths[atom.predicate] = substitute(path, self._plain_step)
        return atom

    def _atoms(self, subject: Term, path: PropertyPath, object: Term) -> list[Atom]:
        if isinstance(path, Symbol):
            edge = path.value
            subject, object = (object, subject) if edge.backward else (subject, object)
            if edge.excluded is None:
                return self._guarded([triple_atom(subject, edge.predicate, object)])
            name = f"?.step{next(self._numbers)}"
            return [
                *self._guarded([Atom(TRIPLE, (subject, name, object))]),
                Atom(Guard.OUTSIDE, (name, *edge.excluded)),
            ]
        if isinstance(path, Seq):
            stops = [subject, *(f"?.stop{next(self._numbers)}" for _ in path.parts[1:]), object]
            return self._joined(
                [(stops[i], part, stops[i + 1]) for i, part in enumerate(path.parts)], []
            )
        if isinstance(path, Alt):
            head = Atom(self._helper("either"), (subject, object))
            for part in path.parts:
                self.goals.rules.append(
                    Rule(tuple(self._joined([(subject, part, object)], [])), (head,))
                )
            return [head]
        return [self._walked(subject, path, object)]

    def _plain_step(self, edge: Step) -> PropertyPath:
        """A step along a binary predicate. rdf:type and negated sets are none, and get a helper."""
        if edge.excluded is None and edge.predicate != TYPE:
            return Symbol(edge)
        head = Atom(self._helper("step"), ("?from", "?to"))
        self.goals.rules.append(Rule(tuple(self._atoms("?from", Symbol(edge), "?to")), (head,)))
        return step(head.predicate)


def _binds_node(body: list[Atom], term: Term) -> bool:
    """Whether the term is a variable that some atom makes a subject or an object of the graph."""
    atoms = (a for a in body if not a.is_guard and not isinstance(a.predicate, Listed))
    ends = (atom.args[::2] if atom.predicate == TRIPLE else atom.args for atom in atoms)
    return is_variable(term) and term in chain(*ends)
