"""Converts OBO files and OBO Graphs JSON to OWL triples.

The meaning of an OBO file is its translation to OWL, which section 5 of "OBO Flat File Format 1.4
Syntax and Semantics" defines. Where the OWL API departs from that text, this package follows the
OWL API, because it writes the `.owl` file that is published beside each `.obo` file.
"""
