"""Builds a peer's triples from files or a database, by RML or R2RML. Start at `running.py`."""
