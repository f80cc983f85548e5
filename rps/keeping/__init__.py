"""The store: the integrated graph, kept in a folder between runs."""
