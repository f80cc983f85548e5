"""Peers whose graph is what triples maps give, over files or a database. Start at `running.py`."""
