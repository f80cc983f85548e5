"""Readers of R2RML, RML, YARRRML and .obda, which all give the triples maps of `model.py`."""
