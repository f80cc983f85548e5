"""`rps serve`: one SPARQL endpoint for a whole system, and a page to ask it from."""
