"""Finds the predicate arguments in which a kind of term, such as a literal, can end up.

Such an argument, like the object of a property, is called a *position*. For the nodes that rules
invent, these are the *affected positions* of Calì et al.
"""

from collections.abc import Callable, Collection, Iterable, Sequence

from rps.logic.acyclicity import Position, positions
from rps.logic.guards import Sort, stopping
from rps.logic.rules import ANY_TRIPLE, LINK, TRIPLE, Atom, Relation, Rule, is_rdf, variables
from sparql.terms import Term, is_literal


class Flow:
    """A static analysis of where some kind of term, say a literal, can end up when rules run.

    It finds *positions*: predicate arguments, such as the object of `:name`. If literals occur
    there, and a rule copies `:name` to `:label`, they also reach the object of `:label`. The
    analysis may find too many positions.

    The terms start at the positions in `starts`, and at those for which `stored` returns true.
    `stops` lists predicates that reject these terms, such as the test "is not a literal".
    """

    def __init__(
        self,
        rules: Sequence[Rule],
        starts: Iterable[Position],
        stops: Collection[str],
        stored: Callable[[Position], bool] = lambda _: False,
    ) -> None:
        self._stops, self._stored = stops, stored
        self._reached: set[Position] = set()
        # Has False once the subject of some triple is reached, and True once an object is.
        self._in_triples: set[bool] = set()
        readers: dict[object, list[Rule]] = {}
        for rule in rules:
            for atom in rule.atoms:
                readers.setdefault(atom.relation, []).append(rule)
        for position in starts:
            self._add(position)
        queue = list(rules)
        for rule in queue:
            passed = [name for name in variables(rule.head) if self.reaches(name, rule.body)]
            reached = {place for name in passed for place in positions(name, rule.head)}
            for position in reached - self._reached:
                known = len(self._in_triples)
                self._add(position)
                queue += rules if position[0] == ANY_TRIPLE else readers.get(position[0], ())
                queue += readers.get(ANY_TRIPLE, ()) if len(self._in_triples) > known else ()

    def __bool__(self) -> bool:
        return bool(self._reached)

    @property
    def relations(self) -> list[Relation]:
        """Return the relations whose derived facts may hold the tracked terms, such as literals."""
        return sorted({relation for relation, _ in self._reached})

    def reaches(self, variable: Term, body: Sequence[Atom]) -> bool:
        """Return whether a rule's `body` may bind `variable` to a tracked term, such as a literal.

        That needs every argument in which the variable occurs to be able to hold such a term.
        """
        own = [atom for atom in body if variable in atom.args]
        if any(atom.predicate in self._stops for atom in own):
            return False
        places = list(positions(variable, [atom for atom in own if not atom.is_guard]))
        return bool(places) and all(map(self.at, places))

    def at(self, position: Position) -> bool:
        """Return whether the tracked terms, such as literals, may reach this predicate argument."""
        relation, i = position
        if position in self._reached or self._stored(position):
            return True
        if relation == ANY_TRIPLE:
            return i != 1 and bool(i) in self._in_triples
        return is_rdf(relation) and (ANY_TRIPLE, 2 * i) in self._reached

    def _add(self, position: Position) -> None:
        self._reached.add(position)
        if is_rdf(position[0]):
            self._in_triples.add(bool(position[1]))


def unnamed_elements(rules: Sequence[Rule]) -> Flow:
    """Work out where the nodes that axioms imply, but no triple names, can end up.

    If everyone has a parent, such a node can be the object of `:parent`. Patterns with a variable
    predicate or class, such as `?s ?p ?o`, never match these nodes.
    """
    axioms = [rule for rule in rules if not rule.mapping]
    return Flow(rules, _invented(axioms), {*stopping(Sort.UNNAMED), TRIPLE})


def made_nodes(rules: Sequence[Rule]) -> Flow:
    """Work out which predicate arguments can hold a blank node that a mapping creates.

    An owl:sameAs link could merge such a node with a node that an axiom implies. If a link is
    possible, the result covers both kinds of node, as `nulls` does.
    """
    flow = Flow(rules, _invented(rule for rule in rules if rule.mapping), stopping(Sort.MADE))
    linked = flow.at((LINK, 0)) or flow.at((LINK, 1))
    return nulls(rules) if linked else flow


def nulls(rules: Sequence[Rule]) -> Flow:
    """Work out where the nodes that rules invent can end up, such as in the object of `:parent`.

    This covers both the blank nodes that mappings create and the elements that axioms imply.
    """
    return Flow(rules, _invented(rules), stopping(Sort.MADE))


def literals(rules: Sequence[Rule], stored: Callable[[Position], bool]) -> Flow:
    """Return the predicate arguments in which a literal from a rule or the data can end up.

    `stored` says in which arguments the data has literals.
    """
    heads = (atom for rule in rules for atom in rule.head)
    written = [(a.relation, i) for a in heads for i, term in enumerate(a.args) if is_literal(term)]
    return Flow(rules, written, stopping(Sort.LITERAL), stored)


def _invented(rules: Iterable[Rule]) -> list[Position]:
    """Return the predicate arguments in which the rules' heads put newly invented nodes."""
    return [p for rule in rules for name in rule.existentials for p in positions(name, rule.head)]
