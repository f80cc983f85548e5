"""Rules, and the reasoning about them that needs no data."""
