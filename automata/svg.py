"""An automaton as SVG: its states in a column, with arcs down on the right and up on the left."""

from collections.abc import Callable
from html import escape

from automata.nfa import Nfa, State
from automata.regex import Regex, S, is_empty_word

_ROW, _LETTER = 64, 7.5  # pixels
_STYLE = 'font-family="monospace" font-size="12" fill="currentColor" dominant-baseline="middle"'
_LINE = 'fill="none" stroke="currentColor"'


def to_svg(title: str, nfa: Nfa[S], label: Callable[[Regex[S]], str]) -> str:
    """Return an SVG drawing of the automaton. `label` gives the text for a transition."""
    ends = (state for source, _, target in nfa.transitions for state in (source, target))
    rows = {state: _ROW * i + 50 for i, state in enumerate(dict.fromkeys([nfa.start, *ends]))}
    arcs: dict[tuple[State, State], list[str]] = {}
    for source, regex, target in nfa.transitions:
        arcs.setdefault((source, target), []).append("ε" if is_empty_word(regex) else label(regex))
    half = max(len(str(state)) for state in rows) * _LETTER / 2 + 14
    parts, left, right = [_arrow(f"M0 4 V{50 - 16}", 0, 50 - 16, 90)], -half, half
    for (source, target), labels in arcs.items():
        start, end, text = rows[source], rows[target], " | ".join(labels)
        side = 1 if end > start else -1
        start, end = start + 6 * side, end - 6 * side
        x, far = side * half, side * (half + 36 + abs(end - start) / 2)
        parts.append(
            _arrow(f"M{x} {start} C{far} {start} {far} {end} {x} {end}", x, end, 90 + 90 * side)
        )
        beside, anchor = (x + 3 * far) / 4 + 5 * side, "start" if side > 0 else "end"
        parts.append(_text(beside, (start + end) / 2, text, anchor))
        reach = beside + side * len(text) * _LETTER
        left, right = min(left, reach), max(right, reach)
    for state, y in rows.items():
        for inset in (0, 3) if state in nfa.finals else (0,):
            box = f'x="{inset - half}" y="{y - 15 + inset}" width="{2 * (half - inset)}"'
            parts.append(f'<rect {box} height="{30 - 2 * inset}" rx="12" {_LINE}/>')
        parts.append(_text(0, y, str(state), "middle"))
    width, height = right - left + 20, max(rows.values()) + 24
    frame = f'width="{width}" height="{height}" viewBox="{left - 10} 0 {width} {height}"'
    content = f"<title>{escape(title)}</title>{''.join(parts)}"
    return f'<svg xmlns="http://www.w3.org/2000/svg" role="img" {frame}>{content}</svg>'


def _arrow(path: str, x: float, y: float, degrees: int) -> str:
    head = f'd="M-7 -4 L0 0 L-7 4" transform="translate({x} {y}) rotate({degrees})"'
    return f'<path d="{path}" {_LINE}/><path {head} {_LINE}/>'


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" {_STYLE}>{escape(text)}</text>'
