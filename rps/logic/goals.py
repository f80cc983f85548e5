"""From the patterns of a query to rules, one goal predicate for each."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count

from automata.regex import Alt, Seq, Symbol, nonempty, nullable, substitute, symbols
from rps.logic.rules import OUTSIDE, TRIPLE, VISIBLE, Atom, Relation, Rule, triple_atom
from sparql.paths import Path, Step, step
from sparql.syntax import Pattern
from sparql.terms import TYPE, Term, is_blank, is_variable


@dataclass
class Goals:
    """Conjunctive queries, as rules."""

    heads: list[Atom] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    paths: dict[str, Path] = field(default_factory=dict)  # binary helpers that stand for a path
    filters: dict[str, dict[int, list[str]]] = field(default_factory=dict)  # hints: by goal and column, tests to pass

    @property
    def relations(self) -> list[Relation]:
        return [head.relation for head in self.heads]

    @property
    def steps(self) -> list[Relation]:
        """The relations that the paths walk."""
        return [(edge.predicate, 2) for path in self.paths.values() for edge in symbols(path)]

    def projected(self, answers: tuple[Term, ...] | None) -> "Goals":
        """A single goal with its columns in the order of a SELECT clause."""
        (head,) = self.heads
        wanted = Atom(head.predicate, tuple(name for name in answers or head.args if name in head.args))
        rules = [Rule(rule.body, (wanted,)) if rule.head == (head,) else rule for rule in self.rules]
        return replace(self, heads=[wanted], rules=rules)


def goals_of(patterns: Sequence[Pattern], *, use_values: bool = True) -> Goals:
    """With `use_values`, a goal is cut down to the terms that the query's VALUES clauses will join it with."""
    translation = _Translation()
    for i, pattern in enumerate(patterns):
        translation.add(Atom(f"#goal{i}", pattern.kept), pattern, use_values)
    return translation.goals


class _Translation:
    def __init__(self) -> None:
        self.goals = Goals()
        self._numbers = count()

    def add(self, head: Atom, pattern: Pattern, use_values: bool) -> None:
        def term(written: Term) -> Term:
            return f"?.{written[2:]}" if is_blank(written) else written

        body, paths = [], []
        for subject, verb, object in pattern.triples:
            if isinstance(verb, str):
                body.append(triple_atom(term(subject), verb, term(object)))
            else:
                paths.append((term(subject), verb, term(object)))
        for variable, terms in pattern.values.items() if use_values else ():
            body.append(Atom(self._helper("values"), (variable,)))
            self.goals.rules += [Rule((), (Atom(body[-1].predicate, (value,)),)) for value in terms]
        body = self._joined(paths, body)
        self.goals.heads.append(head)
        self.goals.rules.append(Rule(tuple(dict.fromkeys(body)), (head,)))
        self.goals.filters[head.predicate] = {
            i: pattern.filters[name] for i, name in enumerate(head.args) if name in pattern.filters
        }

    def _helper(self, kind: str) -> str:
        return f"#{kind}{next(self._numbers)}"

    def _joined(self, paths: list[tuple[Term, Path, Term]], body: list[Atom]) -> list[Atom]:
        for subject, path, object in sorted(paths, key=lambda triple: nullable(triple[1])):
            if not nullable(path):
                body = body + self._atoms(subject, path, object)
            elif any(_binds_node(atom, end) for atom in body for end in (subject, object) if is_variable(end)):
                body = [*body, self._walked(subject, path, object)]
            else:
                body = [*body, self._anchored(subject, path, object)]
            body += [Atom(VISIBLE, (end,)) for end in (subject, object) if is_variable(end)]
        return body

    def _anchored(self, subject: Term, path: Path, object: Term) -> Atom:
        """A path that may be empty, with no other atom to bind an end: it stays at a constant, or at any node."""
        edge = Atom(self._helper("maybe"), (subject, object))
        end = next((end for end in edge.args if not is_variable(end)), "?.node")
        stay = (Atom(edge.predicate, (end, end)),)
        if is_variable(end):
            self.goals.rules += [Rule((Atom(TRIPLE, args),), stay) for args in ((end, "?p", "?o"), ("?s", "?p", end))]
        else:
            self.goals.rules.append(Rule((), stay))
        self.goals.rules.append(Rule(tuple(self._joined([(subject, nonempty(path), object)], [])), (edge,)))
        return edge

    def _walked(self, subject: Term, path: Path, object: Term) -> Atom:
        atom = Atom(self._helper("path"), (subject, object))
        self.goals.paths[atom.predicate] = substitute(path, self._plain_step)
        return atom

    def _atoms(self, subject: Term, path: Path, object: Term) -> list[Atom]:
        if isinstance(path, Symbol):
            edge = path.value
            subject, object = (object, subject) if edge.backward else (subject, object)
            if edge.excluded is None:
                return [triple_atom(subject, edge.predicate, object)]
            name = f"?.step{next(self._numbers)}"
            return [Atom(TRIPLE, (subject, name, object)), Atom(OUTSIDE, (name, *edge.excluded))]
        if isinstance(path, Seq):
            stops = [subject, *(f"?.stop{next(self._numbers)}" for _ in path.parts[1:]), object]
            return self._joined([(stops[i], part, stops[i + 1]) for i, part in enumerate(path.parts)], [])
        if isinstance(path, Alt):
            head = Atom(self._helper("either"), (subject, object))
            for part in path.parts:
                self.goals.rules.append(Rule(tuple(self._joined([(subject, part, object)], [])), (head,)))
            return [head]
        return [self._walked(subject, path, object)]

    def _plain_step(self, edge: Step) -> Path:
        """A step along a binary predicate. rdf:type and negated sets are none, and get a helper."""
        if edge.excluded is None and edge.predicate != TYPE:
            return Symbol(edge)
        head = Atom(self._helper("step"), ("?from", "?to"))
        self.goals.rules.append(Rule(tuple(self._atoms("?from", Symbol(edge), "?to")), (head,)))
        return step(head.predicate)


def _binds_node(atom: Atom, variable: Term) -> bool:
    """Whether the atom makes the variable a subject or an object of the graph."""
    ends = atom.args[::2] if atom.predicate == TRIPLE else atom.args
    return variable in ends and not atom.is_guard and not atom.predicate.startswith("#values")
