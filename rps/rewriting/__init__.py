"""Query rewriting into SPARQL, unions of conjunctive queries, Datalog and SQL."""
