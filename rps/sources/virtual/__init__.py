"""Answers queries from a live database, by translating them to SQL through its triples maps.

A *triples map* (R2RML) says how the rows of a table become triples, and each of its *statements*
gives one triple for each row. To *unfold* a triple pattern is to replace it by the tables of the
statements that can match it. The result is a list of *branches*, each of which is one SELECT. A
*scan* is one use of a table in a FROM clause. Start reading at `translating.py`.
"""
