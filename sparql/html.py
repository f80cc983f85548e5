"""Builds HTML for display in notebooks, escaping all text."""

from collections.abc import Iterable, Sequence
from html import escape

_CELL = ' style="text-align:left"'


def element(tag: str, text: str, attributes: str = "") -> str:
    """Return an HTML element with escaped text.

    Each dollar sign gets its own span, or a notebook would typeset `$...$` as a formula.
    """
    return f"<{tag}{attributes}>{escape(text).replace('$', '<span>$</span>')}</{tag}>"


def table(header: Sequence[str], rows: Sequence[Sequence[str]], total: int) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(element(tag, cell, _CELL) for cell in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    count = f"{total:,} row{'s' * (total != 1)}"
    count += f", of which {len(rows)} are shown" * (total > len(rows))
    head = f"<thead>{line('th', header)}</thead>"
    return f"<table>{head}<tbody>{body}</tbody></table>{element('p', count)}"


def messages(warnings: Iterable[str], notes: Iterable[str] = ()) -> str:
    said = [*(("Warning", text) for text in warnings), *(("Note", text) for text in notes)]
    style = ' style="white-space:pre-wrap"'
    return "".join(f"<p{style}><b>{kind}:</b> {element('span', text)}</p>" for kind, text in said)
