"""Builds the proofs that `rps explain` shows: why a triple or a row of a result holds."""
