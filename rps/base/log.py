"""The warnings, notes and steps that one call reports to its caller."""

from collections.abc import Callable

from rps.base.relay import DIRECT, Relay
from rps.errors import RpsError


class Log:
    """The messages that one API call collects for its caller. Entries are never removed.

    - A *warning* says that the result may be incomplete or wrong.
    - A *note* says that the result is right, but may surprise.
    - A *step* is a line of `--explain`.

    `progress` shows a short text to a waiting user. When a server makes the call, `relay` holds the
    deadline and the HTTP Via header for its requests to other sources.
    """

    def __init__(
        self, progress: Callable[[str], None] = lambda _: None, relay: Relay = DIRECT
    ) -> None:
        self.progress, self.relay = progress, relay
        self._warnings: list[str] = []
        self._notes: list[str] = []
        self._steps: list[str] = []

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._warnings))

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._notes))

    @property
    def steps(self) -> tuple[str, ...]:
        return tuple(self._steps)

    def warn(self, *warnings: str) -> None:
        self._warnings += warnings

    def note(self, *notes: str) -> None:
        self._notes += notes

    def step(self, *steps: str) -> None:
        self._steps += steps

    def announce(self, note: str) -> None:
        """Show a note at once, since it cannot wait for the result."""
        self.progress(f"note: {note}")

    def apart(self) -> "Log":
        """Return an empty log with the same `progress` and `relay`, for work that may be undone."""
        return Log(self.progress, self.relay)

    def include(self, other: "Log") -> None:
        """Add all the entries of another log."""
        self.warn(*other.warnings)
        self.note(*other.notes)
        self.step(*other.steps)

    def insist(self, strict: bool) -> None:
        """Enforce `--strict`: if `strict` is set and there is a warning, raise an error."""
        if strict and self._warnings:
            raise RpsError(
                "the result may be incomplete, and --strict forbids that:\n"
                + "\n".join(f"warning: {warning}" for warning in self.warnings)
            )
