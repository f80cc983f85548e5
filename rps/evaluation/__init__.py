"""Evaluates SPARQL patterns as SQL over the integer ids of terms. Start at `compiler.Compiler`."""
