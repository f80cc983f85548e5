"""A query's way from its text to its answer or its rewriting. Start at `answering.answer`."""
