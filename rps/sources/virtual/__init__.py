"""A database as a live source: its triples maps are unfolded into each query, which runs as SQL."""
