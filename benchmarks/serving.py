"""A warm, selective query on a materialised system, against `oxigraph serve`."""

import http.client
import json
import time
from statistics import median
from urllib.parse import quote, urlsplit

import rps
from benchmarks.materializing import MILLION
from benchmarks.measure import RPS, Row, require_equal
from casestudy import endpoints
from casestudy.careers import L4
from casestudy.generator import generate


def serving(folder):
    file = generate(folder, MILLION)
    with rps.System.load(file) as system:
        system.materialize(folder / "model.nt")
        learners = [
            row[0] for row in system.query(f"SELECT ?x {{ ?x a <{L4}Learner> }} LIMIT 1000")
        ]
    queries = [
        f"PREFIX : <{L4}> SELECT ?e ?start {{ <{x}> :learnerEpisode ?e . ?e :epStart ?start }}"
        for x in learners
    ]
    port = endpoints.free_port()
    with (
        endpoints.listening([RPS, "serve", "-s", file, "--materialize", "--port", str(port)], port),
        endpoints.oxigraph([folder / "model.nt"]) as (url, _),
    ):
        servers = [
            (http.client.HTTPConnection("127.0.0.1", n), path)
            for n, path in ((port, "/sparql"), (urlsplit(url).port, "/query"))
        ]
        runs = [[_ask(*server, query) for server in servers] for query in queries * 3][
            len(queries) :
        ]
    require_equal([ours[1] for ours, _ in runs], [theirs[1] for _, theirs in runs], "the endpoints")
    ours, theirs = (median(seconds for seconds, _ in own) for own in zip(*runs, strict=True))
    yield Row(
        "One learner's episodes over HTTP",
        ours,
        "Oxigraph",
        theirs,
        f"median of {len(runs):,} requests",
    )


def _ask(connection, path, query):
    start = time.perf_counter()
    connection.request(
        "GET", f"{path}?query={quote(query)}", headers={"Accept": "application/sparql-results+json"}
    )
    body = connection.getresponse().read()
    seconds = time.perf_counter() - start
    return seconds, sorted(
        json.dumps(row, sort_keys=True) for row in json.loads(body)["results"]["bindings"]
    )
