"""The hierarchy of properties, and automata that follow property chains one edge at a time.

A property chain axiom says that several edges in a row imply another edge. For example, `regulates`
followed by `partOf` implies `regulates`. A *role* is a property or its inverse, and a *walk* is a
sequence of edges.

The automata recognise the walks that imply a given role. They use left-corner parsing (bottom-up
from the first edge), and make a state only when a walk reaches it.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

from automata.graphs import reachable
from rps.logic.predicates import Helper


class Role(NamedTuple):
    """A property, or its inverse."""

    predicate: str
    backward: bool = False


class Chain(NamedTuple):
    """The axiom that an edge of `first` and then an edge of `second` make an edge of `whole`."""

    first: Role
    second: Role
    whole: Role


class Progress(NamedTuple):
    """A record of how far the edges followed so far go towards implying the property `goal`."""

    goal: Role
    is_whole: bool  # the walk so far is an edge of the goal
    chains: frozenset[Chain]  # those that the walk so far can be the first half of


# A stack: the last entry is for the second half of a chain that the entry before it has begun.
# The empty stack is the state of a walk that has arrived.
State: TypeAlias = tuple[Progress, ...]


def inverse(role: Role) -> Role:
    return Role(role.predicate, not role.backward)


class Roles:
    """The subproperty and property chain axioms, indexed for following chains edge by edge.

    Each axiom pairs a list of `Role`s (properties or inverses) with the role that the list implies.
    `([parent, brother], uncle)` is a chain, and `([mother], parent)` is a subproperty axiom.
    """

    def __init__(self, axioms: Iterable[tuple[Sequence[Role], Role]]) -> None:
        self._supers: dict[Role, list[Role]] = {}
        self.chains: list[Chain] = []
        self._starts: dict[Role, list[Role]] = {}  # the roles that an edge of each may begin with
        for word, whole in axioms:
            self._add(word, whole)
        self._composed = reachable((chain.whole for chain in self.chains), self._supers)
        self.above = cache(self._above)
        self._beginnings = cache(lambda goal: reachable([goal], self._starts))
        begun: dict[Role, list[Role]] = {}
        for whole, firsts in self._starts.items():
            for first in firsts:
                begun.setdefault(first, []).append(whole)
        # Returns the roles that a walk may make up, if it starts with an edge of this role.
        self.begun_by = cache(lambda edge: reachable([edge], begun))
        self._chains_within = cache(self._chains_below)
        self._progress = cache(self._progress_of)
        self._is_associative = cache(self._can_regroup)

    def is_simple(self, role: Role) -> bool:
        """Return whether no property chain implies `role`, a property or its inverse."""
        return role not in self._composed

    def begin(self, goal: Role, edge: Role, outer: State = ()) -> Iterator[State]:
        """Follow the first `edge` of a path that may imply `goal`; yield each resulting state.

        A state records the property chains that are partly matched so far. For example, a `parent`
        edge starts the chain "`parent` then `brother` implies `uncle`". If this path is the second
        half of another chain, `outer` is the state to return to afterwards.
        """
        if edge in self._beginnings(goal):
            yield from _unwound((*outer, self._progress(edge, goal)))

    def go_on(self, state: State, edge: Role) -> Iterator[State]:
        """Advance the automaton that recognises property chains by one `edge`; yield its states.

        For the axiom "parent, then brother, implies uncle", the state after a `parent` edge waits
        for a `brother` edge. A state is a stack of such unfinished chains. It is empty once all are
        finished, as after `brother`, and the path then implies `uncle`.
        """
        outer, goal = state[:-1], state[-1].goal
        for chain in state[-1].chains:
            after = self._progress(chain.whole, goal)
            if self._is_associative(chain):
                if chain.second in self.above(edge):
                    yield from _unwound((*outer, after))
            elif after.is_whole and after == self._progress(chain.second, chain.second):
                # The chain is `P o R ⊑ R`. Whatever may follow it also extends its second half as
                # an edge of R, so that half can take the place of this entry on the stack.
                yield from self.begin(chain.second, edge, outer)
            else:
                yield from self.begin(chain.second, edge, (*outer, after))

    def may_turn(self, goal: Role, down: Collection[Role], loops: Collection[Role]) -> bool:
        """Return whether a property chain for `goal` may visit an implied node and come back.

        If everyone has a parent, a chain may go from Ann to her implied parent, and back along the
        same edge. `down` has the properties of that edge, read from Ann. `loops` has the properties
        that may link the implied node to itself, which the chain may follow before it returns.
        """
        back = {*map(inverse, down)}
        onward = back.union(*map(self.above, loops))
        return any(
            not back.isdisjoint(self._beginnings(inverse(chain.first)))
            and not onward.isdisjoint(self._beginnings(chain.second))
            for chain in self._chains_within(goal)
        )

    def _chains_below(self, goal: Role) -> list[Chain]:
        """Return the property chains that can help to imply an edge of `goal`."""
        parts = {role: list(own) for role, own in self._starts.items()}
        for chain in self.chains:
            parts[chain.whole].append(chain.second)
        below = reachable([goal], parts)
        return [chain for chain in self.chains if chain.whole in below]

    def _add(self, word: Sequence[Role], whole: Role) -> None:
        """Record that the properties `word`, in a row, imply `whole`, and likewise for inverses.

        A long chain is cut into chains of two.
        """
        *start, last = word
        if not start:
            for lower, upper in ((last, whole), (inverse(last), inverse(whole))):
                self._supers.setdefault(lower, []).append(upper)
                self._starts.setdefault(upper, []).append(lower)
            return
        first = Role(Helper(f"chain {start}")) if start[1:] else start[0]
        if start[1:]:
            self._add(start, first)
        for chain in (Chain(first, last, whole), Chain(*map(inverse, (last, first, whole)))):
            self.chains.append(chain)
            self._starts.setdefault(chain.whole, []).append(chain.first)

    def _above(self, role: Role) -> frozenset[Role]:
        """Return `role`, a property or inverse, with all its superproperties."""
        return frozenset(reachable([role], self._supers))

    def _progress_of(self, role: Role, goal: Role) -> Progress:
        """Return how far a single edge of `role` goes towards implying the property `goal`.

        The result says whether the edge implies `goal` by itself, and which property chains it can
        start on the way to `goal`.
        """
        above, useful = self.above(role), self._beginnings(goal)
        chains = (c for c in self.chains if c.first in above and c.whole in useful)
        equivalents = (other for other in self.above(goal) if goal in self.above(other))
        return Progress(min(equivalents), goal in above, frozenset(chains))

    def _can_regroup(self, chain: Chain) -> bool:
        """Return whether it is enough to match the second half of `chain` by single edges.

        Say `chain` is "p then q", and q is itself implied by a chain "a then b". The path p, a, b
        would normally need a nested match for a, b. That is needless if the axioms give the same
        conclusion from left to right: p with a, and then the result with b. A transitive property
        is an example (Kazakov, 2010).
        """
        return all(
            any(
                chain.whole in self.above(whole)
                for start in self._compositions(chain.first, inner.first)
                for whole in self._compositions(start, inner.second)
            )
            for inner in self.chains
            if chain.second in self.above(inner.whole)
        )

    def _compositions(self, first: Role, second: Role) -> list[Role]:
        """Return the properties that chain axioms infer from a `first` edge, then a `second` edge.

        For example, `parent` and `brother` give `uncle`. So do their subproperties, as in `mother`
        and `brother`.
        """
        firsts, seconds = self.above(first), self.above(second)
        return [c.whole for c in self.chains if c.first in firsts and c.second in seconds]


def _unwound(state: State) -> Iterator[State]:
    """Close the finished chains in `state` one by one, and yield each state that can go on.

    `state` is a stack of nested, partly matched property chains, with the innermost on top. A
    finished chain may either take more edges or be popped, so both choices are yielded. If every
    chain is finished, the empty stack comes last.
    """
    while state:
        if state[-1].chains:
            yield state
        if not state[-1].is_whole:
            return
        state = state[:-1]
    yield state
