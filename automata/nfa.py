"""Nondeterministic finite automata whose transitions carry regular expressions."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Generic

from automata.graphs import reachable
from automata.regex import Alt, Regex, Repeat, S, Seq, Symbol, alt, nullable, repeat, seq

State = Hashable


@dataclass(frozen=True)
class Nfa(Generic[S]):
    """An automaton. A transition is a source state, the expression that it reads, and a target."""

    start: State
    finals: tuple[State, ...]
    transitions: tuple[tuple[State, Regex[S], State], ...]

    @cached_property
    def moves(self) -> Mapping[State, frozenset[tuple[Regex[S], State]]]:
        """Map the start, and each state that a transition leaves, to its (label, target) pairs."""
        moves: dict[State, set[tuple[Regex[S], State]]] = {self.start: set()}
        for source, label, target in self.transitions:
            moves.setdefault(source, set()).add((label, target))
        return {state: frozenset(pairs) for state, pairs in moves.items()}


def trim(nfa: Nfa[S]) -> Nfa[S]:
    """Return the automaton with only the states on a path from the start to a final state."""
    forward: dict[State, list[State]] = {}
    backward: dict[State, list[State]] = {}
    for source, _, target in nfa.transitions:
        forward.setdefault(source, []).append(target)
        backward.setdefault(target, []).append(source)
    useful = reachable([nfa.start], forward).keys() & reachable(nfa.finals, backward).keys()
    return Nfa(
        nfa.start,
        tuple(state for state in nfa.finals if state in useful),
        tuple(move for move in nfa.transitions if move[0] in useful and move[2] in useful),
    )


def from_regex(regex: Regex[S]) -> Nfa[S]:
    """Return an automaton for the expression, with one symbol on each transition.

    Its states are the expression's partial derivatives (Antimirov, 1996).
    """
    states = [regex]
    number = {regex: 0}
    transitions: dict[tuple[State, Regex[S], State], None] = {}
    for source, state in enumerate(states):
        for symbol, rest in _derivatives(state):
            target = number.setdefault(rest, len(states))
            if target == len(states):
                states.append(rest)
            transitions[source, symbol, target] = None
    finals = tuple(i for i, state in enumerate(states) if nullable(state))
    return Nfa(0, finals, tuple(transitions))


def _derivatives(regex: Regex[S]) -> Iterable[tuple[Symbol[S], Regex[S]]]:
    """Yield (symbol, remainder) for each way that a match of `regex` can begin.

    The remainder is an expression for the rest of the match: `ab|c` gives (a, b) and (c, empty).
    """
    if isinstance(regex, Symbol):
        yield regex, Seq(())
    elif isinstance(regex, Alt):
        for part in regex.parts:
            yield from _derivatives(part)
    elif isinstance(regex, Repeat):
        again = repeat(regex.body, optional=True, many=True) if regex.many else alt(Seq(()))
        yield from ((symbol, seq(rest, again)) for symbol, rest in _derivatives(regex.body))
    else:
        for i, part in enumerate(regex.parts):
            yield from (
                (symbol, seq(rest, *regex.parts[i + 1 :])) for symbol, rest in _derivatives(part)
            )
            if not nullable(part):
                break
