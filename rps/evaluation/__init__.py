"""Evaluates the algebra as SQL over ids. Start at `compiler.Compiler`."""
