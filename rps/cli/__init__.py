"""The `rps` command."""

import atexit
import gc
import os
import signal
import sys
from types import FrameType

from rps import RpsError


def main() -> None:
    """Run the command.

    Every failure ends in a message and an exit status, and temporary files are removed.
    """
    # Rules and rows are millions of tuples with no cycle. Collect rarely, to scan them less often.
    gc.set_threshold(200_000)
    atexit.register(_skip_last_collections)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads slow NumPy's import
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")  # type: ignore[union-attr]
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _interrupt)
    try:
        import click

        from rps.cli.commands import app
    except KeyboardInterrupt:
        sys.exit(130)
    gc.freeze()
    try:
        # Click would expand `?x` and `$x` in a query on Windows. Globs are expanded later anyway.
        app(prog_name="rps", standalone_mode=False, windows_expand_args=False)
    except (click.Abort, KeyboardInterrupt):
        sys.exit(130)
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except RpsError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        # Discard standard output, or Python fails again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        print(f"error: the output cannot be written: {error.strerror}", file=sys.stderr)
        sys.exit(1)
    except MemoryError:
        sys.exit("error: out of memory; ask for less, or use `rps materialize --memory-limit`")


def _skip_last_collections() -> None:
    """Freeze the garbage collector, so that it does not rescan all rules and rows as Python exits.

    DuckDB 2.0.0 is an exception: it would report as leaked the objects that those scans free.
    """
    if getattr(sys.modules.get("duckdb"), "__version__", None) != "2.0.0":
        gc.freeze()


def _interrupt(number: int, _: FrameType | None) -> None:
    """Turn a signal into KeyboardInterrupt, and ignore repeats of the signal during clean-up."""
    signal.signal(number, signal.SIG_IGN)
    os.write(2, b"interrupted; no output file was changed\n")
    raise KeyboardInterrupt
