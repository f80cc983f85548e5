"""Oxigraph on our rewritings, beside Oxigraph on the materialised graph."""

import random
from statistics import geometric_mean

import rps
from benchmarks.measure import data, require_equal
from benchmarks.querying import PATIENCE, Apart, on_oxigraph
from benchmarks.vocabularies import as_lines, vocabulary
from casestudy.generator import generate

FACTS, THINGS = 6000, 3000
PREFIXES = """PREFIX sosa: <http://www.w3.org/ns/sosa/> PREFIX ssn: <http://www.w3.org/ns/ssn/>
PREFIX time: <http://www.w3.org/2006/time#> PREFIX crm: <http://erlangen-crm.org/current/>
"""
# By ontology and name: the selected variables, and the pattern.
PATTERNS = {
    "SSN": {
        "sensors": ("?x", "?x a sosa:Sensor"),
        "systems on platforms": ("?x ?p", "?x a ssn:System . ?p sosa:hosts ?x"),
        "what was observed": ("?o ?f", "?o a sosa:Observation ; sosa:hasFeatureOfInterest ?f"),
    },
    "Time": {
        "temporal entities": ("?x", "?x a time:TemporalEntity"),
        "before": ("?x ?y", "?x time:before ?y"),
        "intervals before anything": ("?x", "?x a time:Interval ; time:before []"),
    },
    "Erlangen CRM": {
        "actors": ("?x", "?x a crm:E39_Actor"),
        "who took part": ("?e ?x", "?e crm:P11_had_participant ?x . ?x a crm:E21_Person"),
        "places within places": ("?x ?y", "?x crm:P89_falls_within ?y"),
    },
}


def running(folder):
    yield (
        "| Query | Rows | Rewriting, characters | Its time, ms | On the materialised graph, ms |"
        " Ratio |\n|---|--:|--:|--:|--:|--:|"
    )
    ratios = []
    for system, files, queries in workloads(folder):
        with system:
            for row, ratio in _rows(system, files, queries, folder):
                ratios.append(ratio)
                yield f"{row} {ratio:.1f}× |"
    yield f"| **Geometric mean** | | | | | **{geometric_mean(ratios):.1f}×** |"


def workloads(folder):
    """Yield each system with its files, and its queries by name."""
    files = data("lubm/lubm-1-0.nt.gz"), data("lubm/univ-bench.owl")
    queries = {f"LUBM Q{n}": data(f"lubm/queries/q{n}.rq").read_text() for n in range(1, 15)}
    yield rps.System(files[:1], ontologies=files[1:]), files, queries
    system = rps.System.load(generate(folder / "study", 1000))
    files = [*(file for peer in system.peers for file in peer.files), *system.ontologies]
    yield system, files, {f"Case study, {file.name}": file.read_text() for file in system.examples}
    for name, patterns in PATTERNS.items():
        own, file = vocabulary(name), folder / f"{name}.nt"
        file.write_text(as_lines(own.facts(random.Random(0), FACTS, THINGS)))
        system = rps.System([file], ontologies=own.files, options=rps.Options(unique_names=True))
        queries = {f"{name}, {title}": _of_names(*query) for title, query in patterns.items()}
        yield system, [file, *own.files], queries


def _of_names(selected, pattern):
    """Return a query that leaves out the blank nodes that `materialize` writes for the unnamed."""
    tests = " && ".join(f"isIRI({name})" for name in selected.split())
    return f"{PREFIXES}SELECT DISTINCT {selected} {{ {pattern} FILTER ({tests}) }}"


def _rows(system, files, queries, folder):
    """Yield each query's row of the table, and the rewriting's time over the query's."""
    system.materialize(folder / "model.nt")
    rps.System(files).materialize(folder / "stored.nt")
    stored, whole = (Apart(on_oxigraph, folder / name) for name in ("stored.nt", "model.nt"))
    for name, query in queries.items():
        text = str(system.rewrite(query))
        (seconds, rows), ours = whole.ask(query), stored.ask(text)
        if ours:
            require_equal(set(ours[1]), set(rows), name)
        time = f"{1000 * ours[0]:,.1f}" if ours else f"over {PATIENCE} s"
        row = f"| {name} | {len(rows):,} | {len(text):,} | {time} | {1000 * seconds:,.1f} |"
        yield row, (ours[0] if ours else PATIENCE) / seconds
    stored.stop()
    whole.stop()
