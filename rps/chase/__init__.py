"""The chase, in SQL over integer-encoded terms."""
