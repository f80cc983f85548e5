"""Oxigraph on our rewritings, beside Oxigraph on the materialised graph."""

import rps
from benchmarks.measure import data, require_equal
from benchmarks.querying import PATIENCE, Apart, on_oxigraph
from casestudy.generator import generate


def running(folder):
    yield (
        "| Query | Rows | Rewriting, characters | Its time, ms | On the materialised graph, ms |\n"
        "|---|--:|--:|--:|--:|"
    )
    files = data("lubm/lubm-1-0.nt.gz"), data("lubm/univ-bench.owl")
    with rps.System(files[:1], ontologies=files[1:]) as system:
        queries = {f"LUBM Q{n}": data(f"lubm/queries/q{n}.rq") for n in range(1, 15)}
        yield from _rows(system, files, queries, folder)
    with rps.System.load(generate(folder / "study", 1000)) as system:
        files = [*(file for peer in system.peers for file in peer.files), *system.ontologies]
        queries = {f"Case study, {file.name}": file for file in system.examples}
        yield from _rows(system, files, queries, folder)


def _rows(system, files, queries, folder):
    system.materialize(folder / "model.nt")
    rps.System(files).materialize(folder / "stored.nt")
    stored, whole = (Apart(on_oxigraph, folder / name) for name in ("stored.nt", "model.nt"))
    for name, file in queries.items():
        text = str(system.rewrite(file))
        (seconds, rows), ours = whole.ask(file.read_text()), stored.ask(text)
        if ours:
            require_equal(set(ours[1]), set(rows), name)
        time = f"{1000 * ours[0]:,.1f}" if ours else f"over {PATIENCE} s"
        yield f"| {name} | {len(rows):,} | {len(text):,} | {time} | {1000 * seconds:,.1f} |"
    stored.stop()
    whole.stop()
