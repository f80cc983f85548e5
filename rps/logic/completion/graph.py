"""Works out which classes follow from the axioms for anything that has some given classes.

Each such set of given classes is a node of a graph, and the node collects the classes that follow.
If an axiom says that it has a p value of class C (`p some C`), the node gets a p edge to a child,
the node for C. Parents share their children, so the graph is finite. This is the calculus of ELK
(Kazakov, Krötzsch and Simančík, 2014), with the rules for inverses and "at most one" of Kazakov
(2009).

Classes pass freely from a child to its parents. But ranges, inverses and owl:allValuesFrom pass
classes from a parent to its child, and these may not hold for the child's other parents. So the
parent's edge is redirected to a *variant*: a copy of the child with the extra classes.
"""

from __future__ import annotations

from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, repeat
from typing import NamedTuple

from rps.errors import TooLarge
from rps.logic.budget import Budget
from rps.logic.completion.labels import Label, Labels
from rps.logic.completion.normal_form import ANYTHING, UNNAMED, Axioms, Class
from rps.logic.completion.roles import Role, inverse
from rps.logic.rules import THING

_CLASSES_PER_UNIT = 100  # a variant with many classes takes more memory, and so more of the budget


class SoleChild(NamedTuple):
    """An edge to a value that an axiom implies and that is unique, such as a person's mother.

    It is unique because the node where the edge starts may have at most one value of the property
    `role` in the class `filler`.
    """

    role: Role
    filler: Class
    label: Label
    given: frozenset[Class]


@dataclass(eq=False, slots=True)
class Node:
    """A node of the reasoner's graph. It stands for any individual that has some given classes.

    For example, the node for Mother collects in `classes` all that follows, such as Woman and
    Person. If an axiom says that every Mother owns some Car, the node has an `owns` edge to the
    node for Car, which is called its child.
    """

    pending: set[Class]  # the classes that it has, but whose consequences are not yet drawn
    classes: set[Class] = field(default_factory=set)
    # For each label, the children by the classes that `some` axioms give them.
    children: dict[Label, dict[frozenset[Class], Node]] = field(default_factory=dict)
    parents: dict[Label, list[Node]] = field(default_factory=dict)  # by the label from here to them
    sent: dict[Label, set[Class]] = field(default_factory=dict)  # what its neighbours get from it
    sole_children: set[SoleChild] = field(default_factory=set)
    is_queued: bool = False


class _Edge(NamedTuple):
    """An edge from a node to a value that axioms imply, as in "every Driver owns some Car".

    `given` has the classes that those axioms state for the value, here Car. `child` is the value's
    node.
    """

    label: Label
    given: frozenset[Class]
    child: Node


class Graph:
    """A reasoner that derives, from some classes of an individual, all its other classes.

    The results are collected in `Node` objects, and always follow from the axioms. They are
    complete after `refine`, unless `is_stopped` says that the budget ran out.
    """

    def __init__(self, axioms: Axioms, budget: Budget) -> None:
        self.nodes: dict[frozenset[Class], Node] = {}
        self.is_stopped = False
        self._axioms, self._labels, self._budget = axioms, Labels(axioms), budget
        self._agenda: deque[Node] = deque()  # the nodes to visit; the last is taken first
        self._unrefined = OrderedDict[Node, None]()  # whose children may lack what they are sent
        self._size = 0  # the variants and merged edges, of which there can be exponentially many

    def node(self, classes: Iterable[Class]) -> Node:
        """Return the shared node that stands for any individual with all these `classes`.

        The node collects the classes that follow from them. Some may be missing until `refine` is
        called.
        """
        self._agenda.append(node := self._node(frozenset(classes)))
        self._run()
        return node

    def assume(self, node: Node, classes: set[Class]) -> None:
        """Add `classes` to the node, and derive what follows.

        Classes that a parent imposes on its children, as by a range, are left for `refine`.
        """
        self._tell(node, classes)
        self._run()

    def individual(self) -> Node:
        """Return a new node that represents one individual of the data, with no classes known yet.

        Unlike the result of `node`, it is never shared, so the caller may add any class to it.
        """
        self._wake(node := Node({ANYTHING}))
        return node

    def connect(self, one: Node, role: Role, other: Node) -> None:
        """Add the edge `role(one, other)`. The next `assume` or `refine` derives what follows."""
        label = self._labels.of_role(role)
        self._listen(other, label, one)
        self._listen(one, self._labels.back(label), other)

    def refine(self) -> None:
        """Propagate classes from parent nodes to their children, until done or out of budget.

        For example, if the range of p is C, each child reached by a p edge becomes a C. Other
        parents may share that child, so it is not changed: the edge is redirected to a node with
        the extra classes.
        """
        self._run()
        while self._unrefined and self._has_room():
            node, _ = self._unrefined.popitem(last=False)
            for label, children in node.children.items():
                sent = node.sent[label]
                for given, child in children.items():
                    if not sent <= child.classes:
                        self._attach(node, label, given, self._variant(given, child, sent))
            self._run()

    def _has_room(self) -> bool:
        try:
            self._budget.check(self._size)
        except TooLarge:
            self.is_stopped = True
        return not self.is_stopped

    def _node(self, given: frozenset[Class]) -> Node:
        if given not in self.nodes:
            self.nodes[given] = Node({ANYTHING, THING, *UNNAMED, *given})
        return self.nodes[given]

    def _variant(self, given: frozenset[Class], child: Node, sent: set[Class]) -> Node:
        """Return a version of the node `child` that also has the classes `sent`.

        A parent imposes those classes, for example through a property's range. Other parents share
        `child`, so it is copied and not changed. Copies are cached by their classes. `given` has
        the classes that `child` was created for, such as Car in "every Driver owns some Car".
        """
        key = given.union(sent - self.nodes[given].classes)
        if key not in self.nodes:
            self._size += 1 + len(child.classes) // _CLASSES_PER_UNIT
            variant = self.nodes[key] = Node(sent | child.pending, set(child.classes))
            for label, children in child.children.items():
                variant.children[label] = dict(children)
                variant.sent[label] = set(child.sent[label])
                for below in children.values():
                    below.parents[self._labels.back(label)].append(variant)
            self._loop(variant, variant.classes)
            self._wake(variant)
        return self.nodes[key]

    def _tell(self, node: Node, classes: set[Class]) -> None:
        if not classes <= node.classes:
            node.pending |= classes
            self._wake(node)

    def _wake(self, node: Node) -> None:
        if not node.is_queued:
            node.is_queued = True
            self._agenda.appendleft(node)

    def _run(self) -> None:
        while self._agenda:
            node = self._agenda.pop()
            node.is_queued = False
            self._visit(node)

    def _visit(self, node: Node) -> None:
        """Add the node's `pending` classes, and derive what follows for it and its neighbours."""
        some, new = self._axioms.some, self._close(node)
        if new:
            self._send(node, new)
            self._loop(node, new)
            edges = (some[name] for name in some.keys() & new)
            self._link(node, ((self._labels.of_role(role), given) for role, given in edges))
        if self._axioms.at_most and self._has_room():
            self._count(node, has_grown=bool(new))

    def _close(self, node: Node) -> set[Class]:
        """Add the node's `pending` classes and all their superclasses; return the new classes.

        Intersections count too: if whatever is both an A and a B is a C, a node with both gets C.
        """
        supers, pairs, classes = self._axioms.supers, self._axioms.pairs, node.classes
        added, new, node.pending = set[Class](), node.pending - classes, set()
        while new:
            classes |= new
            added |= new
            implied = set(chain.from_iterable(map(supers.get, new, repeat(()))))
            for name in pairs.keys() & new:
                partners = pairs[name]
                implied.update(map(partners.__getitem__, partners.keys() & classes))
            new = implied - classes
        return added

    def _send(self, node: Node, new: set[Class]) -> None:
        """Give the node's parents the classes that follow from the node's `new` classes.

        Suppose that whatever has a p edge to a B is an A. When the node becomes a B, each parent
        with a p edge to the node becomes an A.
        """
        senders = new & self._labels.senders
        for label, sent in node.sent.items():
            if more := label.carried(senders) - sent:
                sent |= more
                for parent in node.parents.get(label, ()):
                    self._tell(parent, more)
        if rising := new & self._axioms.rising:
            for parent in chain.from_iterable(node.parents.values()):
                self._tell(parent, rising)

    def _loop(self, node: Node, classes: set[Class]) -> None:
        """Add a p edge from the node to itself wherever one of `classes` implies `p some Self`.

        That is OWL's owl:hasSelf restriction, as in "every Narcissist loves themselves".
        """
        loops = self._axioms.loops
        for name in loops.keys() & classes:
            self._listen(node, self._labels.of([loops[name], inverse(loops[name])]), node)

    def _link(self, node: Node, edges: Iterable[tuple[Label, frozenset[Class]]]) -> None:
        """Give the node a child for each (edge label, child's classes) in `edges`.

        New children are queued to be processed before the node.
        """
        unvisited = []
        for label, given in edges:
            self._attach(node, label, given, child := self._node(given))
            self._tell(node, label.implied)
            if not child.classes:
                unvisited.append(child)
        if unvisited:
            node.is_queued = True
            self._agenda += [node, *unvisited]
        if any(self._sent(node, label) for label in node.children):
            self._unrefined[node] = None

    def _attach(self, node: Node, label: Label, given: frozenset[Class], child: Node) -> None:
        self._sent(node, label)
        node.children.setdefault(label, {})[given] = child
        self._listen(node, self._labels.back(label), child)
        if label.is_counted:
            self._wake(node)

    def _listen(self, parent: Node, label: Label, child: Node) -> None:
        """Make classes propagate from the node `child` to the node `parent`, now and later.

        For example, suppose that whoever owns a Car is a Driver. If `parent` owns `child`, it
        becomes a Driver as soon as `child` is a Car. `label` has the properties that lead from
        `child` to `parent`, here the inverse of `owns`.
        """
        child.parents.setdefault(label, []).append(parent)
        self._tell(parent, self._sent(child, label))
        self._tell(parent, self._axioms.rising & child.classes)

    def _sent(self, node: Node, label: Label) -> set[Class]:
        """Return the classes that a neighbour must have if `node` has an edge `label` to it.

        For example, if the node is in the class `p only C`, its neighbour across a p edge is a C.
        """
        if label not in node.sent:
            node.sent[label] = label.carried(node.classes & self._labels.senders)
        return node.sent[label]

    def _count(self, node: Node, has_grown: bool) -> None:
        """Apply the "at most one" axioms: merge the node's implied values that must be the same.

        For example, a tall mother and a rich mother become one mother who is both. This may allow
        merges in the nodes that point to this one. Those are queued if its unique values
        (`sole_children`) changed, or if it has gained classes (`has_grown`).
        """
        if any(self._merge_into_parent(node, edge) for edge in _counted_edges(node)):
            self._wake_counting_parents(node)
            return
        before, node.sole_children = node.sole_children, set()
        for role, filler in self._limits(node):
            edges = _counted_edges(node)
            same = [e for e in edges if role in e.label.roles and filler in e.child.classes]
            if same[1:]:
                roles = chain.from_iterable(edge.label.roles for edge in same)
                given = frozenset(chain.from_iterable(edge.given for edge in same))
                self._replace(node, same, self._labels.of(roles), given)
                break
            node.sole_children.update(
                SoleChild(role, filler, edge.label, edge.given) for edge in same
            )
        if has_grown or node.sole_children != before:
            self._wake_counting_parents(node)

    def _wake_counting_parents(self, node: Node) -> None:
        counting = (parents for label, parents in node.parents.items() if label.is_counted)
        for parent in chain.from_iterable(counting):
            self._wake(parent)

    def _merge_into_parent(self, node: Node, edge: _Edge) -> bool:
        """Merge into `node` a node two edges away, if an "at most one" axiom makes them equal.

        For example, `edge` leads from a woman to her son, and an axiom gives the son a mother. He
        has at most one mother, so she is that woman. Return whether `edge` was replaced.
        """
        for sole in edge.child.sole_children:
            if inverse(sole.role) in edge.label.roles and sole.filler in node.classes:
                self._tell(node, set(sole.given))
                roles = edge.label.roles | self._labels.back(sole.label).roles
                if roles != edge.label.roles:
                    self._replace(node, [edge], self._labels.of(roles), edge.given)
                    return True
        return False

    def _limits(self, node: Node) -> list[tuple[Role, Class]]:
        """Return (p, C) for each restriction on the node to at most one p value of class C.

        A restriction is included only if axioms also imply a p value for the node.
        """
        roles = {role for label in node.children if label.is_counted for role in label.roles}
        at_most = self._axioms.at_most
        names = at_most.keys() & node.classes if roles else ()
        return [kind for name in names for kind in at_most[name] if kind[0] in roles]

    def _replace(self, node: Node, old: list[_Edge], label: Label, given: frozenset[Class]) -> None:
        """Replace the `old` edges by one edge with `label`, to a child with the classes `given`."""
        self._size += given not in self.nodes
        for edge in old:
            del node.children[edge.label][edge.given]
        self._link(node, [(label, given)])


def _counted_edges(node: Node) -> Iterator[_Edge]:
    for label, children in node.children.items():
        if label.is_counted:
            yield from (_Edge(label, given, child) for given, child in children.items())
