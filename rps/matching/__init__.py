"""Proposes mappings between peers, from the links they publish, their names and their data.

The modules of this package share these words. A peer's *terms* are its classes, properties and SKOS
concepts. A *name* is a label or an IRI's local name, as a tuple of normalised words. A *row* is one
proposed mapping, with a confidence from 0 to 1. A term's *partner* is the term of the other peer
that it has been matched with.
"""
