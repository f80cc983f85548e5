"""Formats the timestamps in notes. The query page finds each timestamp and adds its age."""

from datetime import UTC, datetime


def now() -> str:
    """Return the present moment, such as `2026-01-31 08:15:00 UTC`."""
    return datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
