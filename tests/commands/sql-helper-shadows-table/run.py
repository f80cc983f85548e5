import sys

import duckdb

duckdb.sql(
    "CREATE TABLE staff(c0 TEXT); CREATE TABLE staff_1(c0 TEXT); "
    "CREATE TABLE boss(c0 TEXT); CREATE TABLE knows(c0 TEXT, c1 TEXT)"
)
duckdb.sql("INSERT INTO boss VALUES ('a'), ('b'); INSERT INTO knows VALUES ('a', 'b')")
print(duckdb.sql(sys.stdin.read()).fetchall())
