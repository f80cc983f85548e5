"""Prints as TSV what plain Oxigraph, on the named files, gives for the query on standard input."""

import sys

import pyoxigraph as ox

from tests.support import plain_store

if __name__ == "__main__":
    result = plain_store(sys.argv[1:]).query(sys.stdin.read())
    sys.stdout.buffer.write(result.serialize(format=ox.QueryResultsFormat.TSV))
