"""Formats the timestamps in messages to the user.

The web page for queries recognises this format, and shows how long ago each time was.
"""

from datetime import UTC, datetime


def now() -> str:
    """Return the present moment, such as `2026-01-31 08:15:00 UTC`."""
    return datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
