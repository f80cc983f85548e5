"""SPARQL endpoints as sources, and the quirks of the triple stores behind them."""
