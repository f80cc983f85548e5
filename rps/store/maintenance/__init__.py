"""Updates a persisted model and its graph in place."""
