"""Finds out whether axioms with "or", such as "every A is a B or a C", could add a superclass.

The reasoner (`graph.py`) leaves those axioms out. This module builds an example member of A, and
picks one alternative of each "or". If the example has no contradiction and is not a D, then D is no
superclass of A. A few examples usually rule out every class that the reasoner did not find.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain

from rps.logic.budget import Budget
from rps.logic.completion.graph import Graph, Node
from rps.logic.completion.normal_form import UNDECIDED, Class, normal_form
from rps.logic.predicates import Helper
from rps.logic.rules import NOTHING, THING, Atom, Gap, Rule, Theory
from sparql.terms import Term

_MOST_MODELS = 4


def open_gaps(
    rules: Sequence[Rule],
    theory: Theory,
    members: Mapping[Term, Node],
    wanted: set[Term],
    budget: Budget,
) -> list[Gap]:
    """Return the "or" axioms that the reasoner ignored and that could give a class a superclass.

    If there are any, the computed class hierarchy may be incomplete. Only superclasses in `wanted`
    count. `members` has the reasoner's result: for each class, a `Node` with the superclasses that
    `rules` derive.
    """
    members = {name: node for name, node in members.items() if NOTHING not in node.classes}
    gaps = theory.class_gaps()
    nodes = _descendants(members.values()) if gaps else []
    unknown = {atom.predicate for rule in theory.idle for atom in rule.head if atom.is_helper}
    matches = {gap: _with_classes(gap, nodes, unknown) for gap in gaps}
    reached = [gap for gap in gaps if matches[gap]]
    if not reached or any(gap.merges for gap in reached):
        return reached
    choices, affected = _Choices(gaps), _ancestors(set(chain.from_iterable(matches.values())))
    axioms = normal_form([*rules, *theory.idle, *choices.rules])
    # For each class, what no model has ruled out yet.
    possible = {name: wanted for name, node in members.items() if node in affected}
    for option in range(min(_MOST_MODELS, max(len(gap.options) for gap in reached))):
        graph = Graph(axioms, budget)
        for name, node in choices.model(graph, possible, option).items():
            if node.classes.isdisjoint((NOTHING, UNDECIDED)) and not graph.is_stopped:
                possible[name] = possible[name] & node.classes
        possible = {n: own for n, own in possible.items() if not own <= members[n].classes}
        if not possible:
            return []
    return reached


class _Choices:
    """A builder of example members of classes, which picks an alternative for each "or" axiom.

    To track where a choice is still needed, it gives each axiom two artificial classes. The
    attribute `rules` puts a node in `due` if the axiom applies to it, and also in `met` if the node
    already satisfies the axiom.
    """

    def __init__(self, gaps: Sequence[Gap]) -> None:
        self.rules: list[Rule] = []
        self._gaps: dict[Class, tuple[Gap, Class]] = {}  # by the first mark, with the second
        for number, gap in enumerate(gaps):
            args = gap.options[0].args[:1]
            due, met = (Atom(Helper(f"{mark} {number}"), args) for mark in ("due", "met"))
            self._gaps[due.predicate] = gap, met.predicate
            # Neighbours are not counted, so a choice is due wherever `max 2` is said.
            body = [atom for atom in gap.body if not gap.merges or atom.args == args]
            self.rules.append(Rule((*body, Atom(THING, args)), (due,)))
            ways = [way for way in gap.met if all(atom.args == args for atom in way)]
            self.rules += [Rule((due, *way), (met,)) for way in ways]

    def model(self, graph: Graph, names: Iterable[Term], option: int) -> dict[Term, Node]:
        """Build an example member of each class in `names`, and return the members by class.

        Wherever an axiom such as "every A is a B or a C" applies, the alternative at index `option`
        is chosen: B for 0, C for 1, B again for 2. The members are added to `graph` as nodes.
        """
        members = {name: graph.node([name]) for name in names}
        while True:
            graph.refine()
            waiting = [node for node in _descendants(members.values()) if any(self._due(node))]
            if not waiting or graph.is_stopped:
                return members
            for node in waiting:
                if due := next(self._due(node), None):
                    gap, met = due
                    chosen = gap.options[option % len(gap.options)].predicate
                    graph.assume(node, {UNDECIDED if gap.merges else chosen, met})

    def _due(self, node: Node) -> Iterator[tuple[Gap, Class]]:
        """Yield each "or" axiom that applies to the node and still needs an alternative chosen.

        For example, "a Parent is a Mother or a Father" needs a choice for a node that is only a
        Parent. Each item is (axiom, flag). The flag is an artificial class, which the caller adds
        to the node to record that the choice is made.
        """
        marks = sorted(self._gaps.keys() & node.classes, key=str)
        return (self._gaps[mark] for mark in marks if self._gaps[mark][1] not in node.classes)


def _with_classes(gap: Gap, nodes: Iterable[Node], unknown: set[str]) -> list[Node]:
    """Return the `nodes` that have all the classes which the "or" axiom `gap` requires.

    For "every A is a B or a C", these are the nodes with the class A. The classes in `unknown` are
    assumed to hold for every node, since their members were never computed.
    """
    first = gap.body[0].args[:1] if gap.body else ()
    classes = {atom.predicate for atom in gap.body if atom.args == first and not atom.is_guard}
    classes -= unknown
    return [node for node in nodes if classes <= node.classes]


def _descendants(nodes: Collection[Node]) -> list[Node]:
    """Return `nodes` and every node that can be reached from them in the reasoner's graph.

    For example, "every Mother owns some Car" gives an edge from the node for Mother to that for
    Car.
    """
    found, seen = list(nodes), set(nodes)
    for node in found:
        children = (child for own in node.children.values() for child in own.values())
        new = [child for child in dict.fromkeys(children) if child not in seen]
        found += new
        seen.update(new)
    return found


def _ancestors(nodes: Collection[Node]) -> set[Node]:
    """Return `nodes` and every node from which one of them can be reached in the reasoner's graph.

    For example, "every Mother owns some Car" gives an edge from the node for Mother to that for
    Car.
    """
    found, queue = set(nodes), list(nodes)
    for node in queue:
        new = set(chain.from_iterable(node.parents.values())) - found
        found |= new
        queue += new
    return found
