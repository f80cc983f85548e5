"""Input and output. Results go to standard output; progress and warnings go to standard error."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rps import InputError, System


def emit(text: str) -> None:
    sys.stdout.write(text)
    sys.stdout.flush()


def show_table(rows: list[list[str]]) -> None:
    """The first row is the header."""
    widths = [min(max(map(len, column)), 80) for column in zip(*rows, strict=True)]
    lines = [rows[0], ["─" * width for width in widths], *rows[1:]]
    emit("".join("  ".join(map(str.ljust, line, widths)).rstrip() + "\n" for line in lines))
    print(f"{len(rows) - 1:,} row{'s' * (len(rows) != 2)}", file=sys.stderr)


def query_argument(given: str) -> str | Path:
    """A file, `-` for standard input, or the text itself."""
    if given == "-":
        data = sys.stdin.buffer.read()
        try:
            return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8")
        except UnicodeError:
            raise InputError("standard input is not valid UTF-8; save the query as UTF-8") from None
    is_text = any(mark in given for mark in ("{", ":-", "<-", "\n")) or given.lstrip().upper().startswith(
        ("DESCRIBE ", "PREFIX ", "SELECT ")
    )
    return given if is_text and not os.path.isfile(given) else Path(given)


@contextmanager
def progress(system: System) -> Iterator[None]:
    """A progress bar on a terminal, and nothing elsewhere."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None)
        system.on_progress(lambda text: bar.update(task, description=text))
        yield


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
