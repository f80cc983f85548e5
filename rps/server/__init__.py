"""`rps serve`: one SPARQL endpoint for a whole system, and a web page for writing queries."""
