"""Rewriting and querying, whole process."""

import csv
import random
import shutil

from benchmarks import nemo
from benchmarks.measure import BASELINE, RPS, Row, data, race, require_equal, write_lines
from rps.formats.rule_files import parse_rules
from rps.logic.predicates import answer

PREFIXES = (
    "PREFIX : <a:> PREFIX owl: <http://www.w3.org/2002/07/owl#> PREFIX rdfs:"
    " <http://www.w3.org/2000/01/rdf-schema#> "
)


def rewriting(folder):
    ten = write_lines(folder / "ten.nt", (f"<a:{i}> <a:p> <a:{i + 1}> ." for i in range(10)))
    mapping = write_lines(folder / "m.rq", ["CONSTRUCT { ?x <a:q> ?y } WHERE { ?x <a:p> ?y }"])
    ours, base = race(
        [RPS, "query", "--data", ten, "--mappings", mapping, "SELECT * { ?x <a:q> ?y }"],
        BASELINE,
        runs=9,
    )
    require_equal(len(ours.output.splitlines()), 12, "ten triples")
    yield Row("A query on ten triples", ours.seconds, "start-up baseline", base.seconds)
    with data("rewriting/expected-ucq-sizes.tsv").open() as table:
        sizes = {
            (name, query): size for name, query, size in list(csv.reader(table, delimiter="\t"))[1:]
        }
    yield _slowest("sparql", [*sizes, *(("P5", f"Q{i}") for i in range(1, 6))], {})
    yield _slowest("ucq", list(sizes), sizes)
    yield _growth("Rewriting under a TBox of 50,000 classes", lambda n: _tbox(folder, n), 50_000)
    yield _growth("`--to ucq` on a hierarchy of 20,000 classes", lambda n: _wide(folder, n), 20_000)
    yield _growth(
        "Reachability along a chain of 100,000 edges", lambda n: _chain(folder, n), 100_000
    )
    yield from _nonrecursive_datalog(folder)


def _slowest(target, queries, sizes):
    rows = []
    for name, query in queries:
        own = data(f"rewriting/{name}")
        file = own / f"{query}.{'txt' if name == 'P5' else 'rq'}"
        ours, base = race(
            [RPS, "rewrite", "--ontology", own / f"{name}.owl", "--to", target, file], BASELINE
        )
        if sizes:
            require_equal(ours.output.count("\n?"), int(sizes[name, query]), f"{name} {query}")
        workload = f"The slowest of {len(queries)} REQUIEM queries, `--to {target}`"
        rows.append(
            Row(workload, ours.seconds, "start-up baseline", base.seconds, f"{name} {query}")
        )
    return max(rows, key=lambda row: row.ours / row.theirs)


def _growth(workload, make, size):
    (large, check), (small, _) = make(size), make(size // 10)
    ours, tenth = race(large, small)
    require_equal(check(ours.output), True, workload)
    return Row(workload, ours.seconds, "ours at a tenth of the size", tenth.seconds)


def _tbox(folder, size):
    """A random class tree. One in 10 has an existential on the right, one in 50 on the left."""
    rng, lines = random.Random(0), [PREFIXES]
    for i in range(1, size):
        lines.append(f":C{i} rdfs:subClassOf :C{rng.randrange(i)} .")
        restriction = (
            f"[ owl:onProperty :r{i % 7} ; owl:someValuesFrom :C{rng.randrange(size // 2, size)} ]"
        )
        lines += [f":C{i} rdfs:subClassOf {restriction} ."] * (i % 10 == 0)
        lines += [f"{restriction} rdfs:subClassOf :D{i} . :D{i} rdfs:subClassOf :Top ."] * (
            i % 50 == 0
        )
    file = write_lines(folder / f"tbox{size}.ttl", [*lines, ":C0 rdfs:subClassOf :Top ."])
    command = [RPS, "rewrite", "--ontology", file, PREFIXES + "SELECT ?x { ?x a :Top }"]
    return command, lambda text: set(text.split()).issuperset(f":C{i}" for i in range(size))


def _wide(folder, size):
    axioms = (f":C{i} rdfs:subClassOf :C{i // 10} ." for i in range(1, size))
    file = write_lines(folder / f"wide{size}.ttl", [PREFIXES, *axioms])
    query = PREFIXES + "SELECT ?x { ?x a :C0 }"
    command = [RPS, "rewrite", "--to", "ucq", "--ontology", file, query]
    return command, lambda text: text.count("\n?") == size


def _chain(folder, size):
    edges = write_lines(
        folder / f"chain{size}.nt", (f"<a:{i}> <a:p> <a:{i + 1}> ." for i in range(size))
    )
    axioms = f"[ owl:onProperty :p ; owl:someValuesFrom :A ] rdfs:subClassOf :A . <a:{size}> a :A ."
    tbox = write_lines(folder / f"chain{size}.ttl", [PREFIXES, axioms])
    command = [
        RPS,
        "query",
        "--data",
        edges,
        "--ontology",
        tbox,
        "--format",
        "tsv",
        "SELECT ?x { ?x a <a:A> }",
    ]
    return command, lambda text: text.count("\n") == size + 2


def _nonrecursive_datalog(folder):
    """On the paper's set 1, and two like its sets 6 and 4 with 1% of the nodes in each class."""
    rng = random.Random(0)
    for nodes, degree in ((40_000, 125), (20_000, 50)):
        edges = (
            f"{node},{other}" for node in range(nodes) for other in rng.sample(range(nodes), degree)
        )
        tables = [
            write_lines(folder / f"{name}.csv", rng.sample(range(nodes), nodes // 100))
            for name in "ab"
        ]
        tables.append(write_lines(folder / "r.csv", edges))
        yield from _against_nemo(f"{nodes * degree // 10**6} M facts", tables, folder)
    for file in tables:
        shutil.copy(data(f"stypes/lines/data/1.ttl-{file.stem.upper()}.csv"), file)
    yield from _against_nemo("61,000 facts", tables, folder)


def _against_nemo(size, tables, folder):
    for name in ("q15", "q22", "q45"):
        given = "--rules", data("stypes/ODBASE/ontology.dlp"), data(f"stypes/ODBASE/{name}.cq")
        (rewritten,) = race([RPS, "rewrite", "--to", "ndl", *given], runs=1)
        parsed = parse_rules(rewritten.output, name)
        program = nemo.Program([*parsed.rules, *(query for _, query in parsed.queries)])
        goal = program.name((answer(), 2))
        text = (
            program.over_tables(tables) + f'@export {goal} :- csv {{ resource = "answers.csv" }} .'
        )
        files = [word for table in tables for word in ("--data", table)]
        ours, theirs = race(
            [
                RPS,
                "query",
                *files,
                "--format",
                "csv",
                write_lines(folder / "ndl.dlgp", [rewritten.output]),
            ],
            nemo.command(folder / "program.rls", text, goal),
        )
        answers = (folder / "answers.csv").read_text().replace('"', "").split()
        require_equal(sorted(ours.output.split()[1:]), sorted(answers), name)
        note = f"answers: {len(answers):,}"
        yield Row(
            f"{name.upper()} as nonrecursive Datalog on {size}",
            ours.seconds,
            "Nemo",
            theirs.seconds,
            note,
        )
