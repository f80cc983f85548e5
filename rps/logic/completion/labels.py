"""Works out which classes a node gets from its neighbour, through the edge between them.

Suppose that every child of a Royal is an Heir (owl:allValuesFrom). Then `:a :child :b` makes :b an
Heir if :a is a Royal.

Such an axiom may be about a property chain, as `grandchild` is `child/child`. The class then
travels one edge at a time, and the nodes on the way get a marker class, `Walk`.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain

from automata.graphs import reachable
from rps.logic.completion.normal_form import ANYTHING, UNDECIDED, Axioms, Class
from rps.logic.completion.roles import Chain, Role, State, inverse

# Only chains that are no regular language come near these limits.
_DEEPEST_STACK, _MOST_STATES = 12, 10_000


@dataclass(eq=False, slots=True)
class Label:
    """The set of properties that link one node to another: the label on the edge between them.

    A triple in the opposite direction counts as an inverse property. A *role* is a property or an
    inverse property.
    """

    roles: frozenset[Role]  # with all their superroles
    is_counted: bool  # an "at most one" is about such edges, in either direction
    implied: set[Class]  # the classes that its source gains, as owl:Nothing for disjoint roles
    # Returns the classes that one class at the start of such an edge gives to its end.
    carry: Callable[[Class], Collection[Class]]

    def carried(self, classes: Iterable[Class]) -> set[Class]:
        """Return the classes that y gets across this edge from x to y, if x has `classes`.

        For example, if every p value of an A is a B, then a p edge returns {B} for {A}.
        """
        return set(chain.from_iterable(map(self.carry, classes)))


@dataclass(eq=False, slots=True)
class Walk:
    """A marker class for nodes partway along a property chain.

    `state` says how much of the chain has matched. The chain's last node gets the class `target`.
    """

    state: State
    target: Class


class Labels:
    """A cache of `Label` objects, each of which holds the properties that link two nodes.

    `senders` is the set of classes whose members may give a class to a neighbour, as through
    owl:allValuesFrom.
    """

    def __init__(self, axioms: Axioms) -> None:
        self.senders = set(axioms.only)
        self._axioms = axioms
        self._counted = {role for kinds in axioms.at_most.values() for role, _ in kinds}
        self._walks: dict[State, dict[Class, Walk]] = {}
        self._needs_no_walk = _ranges_that_need_no_walk(axioms)
        self._label = cache(self._new_label)
        self._begin = cache(lambda goal, edge: list(axioms.roles.begin(goal, edge)))
        self._go_on = cache(lambda state, edge: list(axioms.roles.go_on(state, edge)))
        self.of_role: Callable[[Role], Label] = cache(lambda role: self.of([role]))
        self.back: Callable[[Label], Label] = cache(lambda own: self.of(map(inverse, own.roles)))

    def of(self, roles: Iterable[Role]) -> Label:
        """Return the cached `Label` that holds `roles` and all their superproperties.

        A role is a property or its inverse. A label holds the roles that link one node to another.
        """
        return self._label(frozenset(chain.from_iterable(map(self._axioms.roles.above, roles))))

    def _new_label(self, roles: frozenset[Role]) -> Label:
        above, both_ways = self._axioms.roles.above, (roles, frozenset(map(inverse, roles)))
        together = self._axioms.together
        lowest = [r for r in roles if all(o in above(r) for o in roles if r in above(o))]
        goals = set(chain.from_iterable(map(self._axioms.roles.begun_by, lowest)))
        return Label(
            roles,
            is_counted=any(not self._counted.isdisjoint(own) for own in both_ways),
            implied={name for some, name in together if any(some <= own for own in both_ways)},
            carry=cache(partial(self._carry, lowest, goals)),
        )

    def _carry(self, edge: Collection[Role], goals: set[Role], name: Class) -> Collection[Class]:
        """Return the classes that y gets from an edge x → y, given that x has the class `name`.

        For example, take the axiom "every p value of an A is a B". If x is an A and the edge is p,
        y gets B. `edge` has the most specific properties (or inverses) from x to y. `goals` has the
        properties that the edge implies, alone or as the start of a property chain. Axioms about
        any other property are skipped.
        """
        if isinstance(name, Walk):
            states = (state for role in edge for state in self._go_on(name.state, role))
            return tuple({self._walk(state, name.target) for state in states})
        carried = set()
        for goal, target in (one for one in self._axioms.only.get(name, ()) if one[0] in goals):
            walks = name != ANYTHING or (goal, target) not in self._needs_no_walk
            states = (state for role in edge for state in self._begin(goal, role))
            carried |= {self._walk(state, target) for state in states if walks or not state}
        return tuple(carried)

    def _walk(self, state: State, target: Class) -> Class:
        """Return the class to give a node that has been reached by following a property chain.

        `state` says how much of the chain has matched. The node at the chain's end gets `target`. A
        node partway along gets a `Walk`, a marker class that remembers `state` and `target`. Give
        up and return `UNDECIDED` if the chains nest too deeply or have too many states.
        """
        if not state:
            return target
        if state not in self._walks and (state[_DEEPEST_STACK:] or len(self._walks) > _MOST_STATES):
            return UNDECIDED
        walks = self._walks.setdefault(state, {})
        if target not in walks:
            self.senders.add(walks.setdefault(target, Walk(state, target)))
        return walks[target]


def _ranges_that_need_no_walk(axioms: Axioms) -> set[tuple[Role, Class]]:
    """Return each (property, range) that can be applied without following property chains.

    Suppose that the chain `:parent/:brother` implies :uncle, and that :brother and :uncle both have
    the range :Man. The range of :brother already makes the chain's last node a :Man, so following
    the chain adds nothing. A pair is returned if this holds for every chain that implies the
    property. Most ranges qualify.
    """
    above, ranges = axioms.roles.above, axioms.only.get(ANYTHING, [])

    def at_end(role: Role, start: Iterable[Class]) -> Collection[Class]:
        limits = (limit for name in start for limit in axioms.only.get(name, ()))
        return reachable(
            [ANYTHING, *(to for goal, to in limits if goal in above(role))], axioms.supers
        )

    @cache
    def after(chain: Chain) -> Collection[Class]:
        return at_end(chain.second, at_end(chain.first, [ANYTHING]))

    return {
        (role, target)
        for role, target in ranges
        if all(target in after(one) for one in axioms.roles.chains if role in above(one.whole))
    }
