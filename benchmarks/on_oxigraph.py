"""`python on_oxigraph.py QUERY DATA [MAPPINGS]` prints Oxigraph's answer as CSV.

DATA is a file or an endpoint's URL. MAPPINGS has prefixes and then one CONSTRUCT on each line;
each is run once, and its triples are added, before the query.
"""

import sys
from pathlib import Path


def on_file(query, data, mappings=None):
    import pyoxigraph as ox

    store = ox.Store()
    store.bulk_load(path=data)
    lines = Path(mappings).read_text().splitlines() if mappings else []
    prefixes = " ".join(line for line in lines if line.startswith("PREFIX"))
    for line in lines:
        if line.startswith("CONSTRUCT"):
            store.extend([ox.Quad(*triple) for triple in store.query(f"{prefixes} {line}")])
    return store.query(query).serialize(format=ox.QueryResultsFormat.CSV)


def on_endpoint(query, url):
    from urllib.request import Request, urlopen

    headers = {"Content-Type": "application/sparql-query", "Accept": "text/csv"}
    with urlopen(Request(url, query.encode(), headers)) as reply:
        return reply.read()


if __name__ == "__main__":
    answer = on_endpoint if sys.argv[2].startswith("http://") else on_file
    sys.stdout.buffer.write(answer(*sys.argv[1:]))
