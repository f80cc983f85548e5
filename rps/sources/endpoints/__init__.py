"""SPARQL endpoints as sources, and all that is special to one store."""
