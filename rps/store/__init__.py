"""The store: a folder that saves the loaded and derived triples between runs."""
