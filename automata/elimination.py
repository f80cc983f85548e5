"""Converts an automaton to regular expressions."""

import heapq
from collections.abc import Callable

from automata.nfa import Nfa, State, trim
from automata.regex import Alt, Regex, S, Seq, alt, seq, star

_START = -1


def eliminate(
    nfa: Nfa[S], watch: Callable[[Regex[S]], object] = lambda _: None
) -> dict[State, Regex[S]]:
    """Return, for each final state that can be reached, an expression for the words that reach it.

    States are eliminated one by one (Brzozowski and McCluskey, 1963), starting with the state that
    the fewest pairs of transitions pass through. The result can be exponential in size, so `watch`
    is called with each expression built, and may raise to stop the work.
    """
    nfa = trim(nfa)
    number: dict[State, int] = {nfa.start: 0}
    out: dict[int, dict[int, Regex[S]]] = {}
    into: dict[int, dict[int, None]] = {}

    def connect(source: int, label: Regex[S], target: int) -> None:
        row = out.setdefault(source, {})
        row[target] = alt(row[target], label) if target in row else label
        into.setdefault(target, {})[source] = None
        watch(row[target])

    def cost(state: int) -> int:
        return len(into.get(state, {}).keys() - {state}) * len(out.get(state, {}).keys() - {state})

    connect(_START, Seq(()), 0)
    for source, label, target in nfa.transitions:
        connect(
            number.setdefault(source, len(number)), label, number.setdefault(target, len(number))
        )
    for i, final in enumerate(nfa.finals):
        connect(number[final], Seq(()), -2 - i)
    queue = sorted((cost(state), -state) for state in number.values())
    while queue:
        known, negated = heapq.heappop(queue)
        if cost(state := -negated) > known:
            heapq.heappush(queue, (cost(state), negated))
            continue
        leaving = out.pop(state, {})
        loop = star(leaving.pop(state, Alt(())))
        for target in leaving:
            del into[target][state]
        for before in into.pop(state):
            if before != state:
                arriving = out[before].pop(state)
                for target, label in leaving.items():
                    connect(before, seq(arriving, loop, label), target)
    return {nfa.finals[-2 - target]: label for target, label in out[_START].items()}
