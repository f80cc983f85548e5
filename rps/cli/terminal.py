"""Input and output.

Results go to standard output; progress, notes and warnings go to standard error.
"""

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from operator import call
from pathlib import Path
from unicodedata import combining, east_asian_width

from rps import InputError, System

_NUMBER = re.compile(r"[+-]?\d*\.?\d*")


def emit(text: str) -> None:
    """Write text to standard output, and flush at once."""
    sys.stdout.write(text)
    sys.stdout.flush()


def show_table(header: list[str], batches: Iterator[list[list[str]]]) -> None:
    """Print the rows as an aligned table, and their number on standard error.

    The first batch decides the columns' widths, and which columns are right-aligned as numbers.
    """
    first, total = next(batches, []), 0
    columns = list(zip(header, *first, strict=True))
    widths = [min(max(map(_width, column)), 80) for column in columns]
    pads = [
        _right if any(cells) and all(map(_NUMBER.fullmatch, cells)) else _left
        for _, *cells in columns
    ]
    for rows in chain([[header, ["─" * width for width in widths]], first], batches):
        emit("".join("  ".join(map(call, pads, row, widths)).rstrip() + "\n" for row in rows))
        total += len(rows)
    print(f"{total - 2:,} row{'s' * (total != 3)}", file=sys.stderr)


def _left(text: str, width: int) -> str:
    return text + " " * (width - _width(text))


def _right(text: str, width: int) -> str:
    return text.rjust(width)


def _width(text: str) -> int:
    """Return how many terminal columns the text takes."""
    if text.isascii():
        return len(text)
    return sum(0 if combining(c) else 1 + (east_asian_width(c) in "WF") for c in text)


def query_argument(given: str) -> str | Path:
    """Turn a QUERY argument into the query's text or its file's path. `-` reads standard input."""
    if given == "-":
        data = sys.stdin.buffer.read()
        try:
            return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8")
        except UnicodeError:
            raise InputError("standard input is not valid UTF-8; save the query as UTF-8") from None
    has_keyword = given.lstrip().upper().startswith(("DESCRIBE ", "PREFIX ", "SELECT "))
    is_text = has_keyword or any(mark in given for mark in ("{", ":-", "<-", "\n"))
    return given if is_text and not os.path.isfile(given) else Path(given)


@contextmanager
def progress(system: System) -> Iterator[None]:
    """Show the system's progress as a bar, if standard error is a terminal.

    A message that starts with `note: ` is urgent: it is printed at once, terminal or not.
    """

    def reporting(show: Callable[[str], None]) -> Callable[[str], None]:
        return lambda text: print(text, file=sys.stderr) if text[:6] == "note: " else show(text)

    if not sys.stderr.isatty():
        system.on_progress(reporting(lambda _: None))
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None)
        system.on_progress(reporting(lambda text: bar.update(task, description=text)))
        yield


def note(notes: Iterable[str]) -> None:
    for text in notes:
        print(f"note: {text}", file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
