"""Limits on work that can grow exponentially."""

import time

from rps.errors import TooLarge

MAX_SIZE = 200_000
MAX_SECONDS = 60.0


class Budget:
    """A limit on size and time for reasoning that may blow up. Its clock starts on creation."""

    def __init__(self, size: int = MAX_SIZE, seconds: float = MAX_SECONDS) -> None:
        self.size = size
        self.seconds = seconds
        self._deadline = time.monotonic() + seconds

    def check(self, size: int = 0) -> None:
        """Raise TooLarge if time is up, or if `size`, a number of atoms, is over the limit."""
        if size > self.size:
            raise TooLarge(
                f"the rewriting grows past {self.size:,} atoms; raise --max-size, or use `rps"
                " query`"
            )
        if time.monotonic() > self._deadline:
            raise TooLarge(
                f"the rewriting takes more than {self.seconds:g} s; raise --max-time, or use `rps"
                " query`"
            )
