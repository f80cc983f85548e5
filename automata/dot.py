"""Automata as Graphviz drawings."""

from collections.abc import Callable, Iterable

from automata.nfa import Nfa, State
from automata.regex import Regex, S, is_empty_word


def to_dot(automata: Iterable[tuple[str, Nfa[S]]], label: Callable[[Regex[S]], str]) -> str:
    """Return one Graphviz drawing, with a titled box for each automaton."""
    lines = ["digraph nfa {", "  rankdir=LR;"]
    for i, (title, nfa) in enumerate(automata):
        states: list[State] = [
            nfa.start,
            *(state for move in nfa.transitions for state in (move[0], move[2])),
        ]
        name = {state: f"s{i}_{n}" for n, state in enumerate(dict.fromkeys(states))}
        lines += [
            f"  subgraph cluster_{i} {{",
            f"    label={quote(title)};",
            f"    start{i} [shape=point];",
        ]
        for state, node in name.items():
            lines.append(
                f"    {node} [label={quote(str(state))}, peripheries={1 + (state in nfa.finals)}];"
            )
        lines.append(f"    start{i} -> {name[nfa.start]};")
        for source, regex, target in nfa.transitions:
            text = "ε" if is_empty_word(regex) else label(regex)
            lines.append(f"    {name[source]} -> {name[target]} [label={quote(text)}];")
        lines.append("  }")
    return "\n".join([*lines, "}", ""])


def quote(text: str) -> str:
    """Return the text as a string of the DOT language."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'
