"""GTFS-Madrid from its RML mapping, beside Morph-KGC; and a table with and without reasoning."""

import csv
import re

from benchmarks.converting import EX, QUERY, morph_kgc, staff_table
from benchmarks.measure import RPS, Row, data, race, require_equal, write_lines
from tests import databases

_IDS = re.compile(r"(?<!direction)_id$|^parent_station$|^feed_publisher_name$")
_UNLIKE = re.compile(r'(\.0+)?"(\^\^<[^>]*#integer>)?')


def mapping(folder):
    """The times are processor seconds, since Morph-KGC may use several processes."""
    gtfs, morph = data("rml/gtfs"), morph_kgc(folder)
    text = (gtfs / "mappings/gtfs-csv.rml.ttl").read_text()
    for copies, name in ((1, "GTFS, CSV"), (10, "Ten copies, under `--memory-limit 1GB`")):
        tables = copied(gtfs / "data", folder / f"gtfs{copies}", copies)
        file = write_lines(tables / "mapping.ttl", [text.replace('"/data/', f'"{tables}/')])
        yield _beside_morph_kgc(name, morph, file, ["--memory-limit", "1GB"] * (copies > 1), [])
    with databases.postgresql() as server:
        url = server.load(gtfs / "postgresql.sql", gtfs / "data")
        text = (gtfs / "mappings/gtfs-rdb.r2rml.ttl").read_text()
        # Morph-KGC quotes every name, so they must be written as PostgreSQL has folded them.
        text = re.sub(r'(?<=tableName )"\w+"', lambda name: name[0].lower(), text)
        file, setting = write_lines(folder / "rdb.ttl", [text]), url.replace(":", "+psycopg:", 1)
        yield _beside_morph_kgc(
            "GTFS, PostgreSQL", morph, file, ["--database", url], [f"db_url={setting}"]
        )
    yield from _with_reasoning(folder)


def _beside_morph_kgc(name, morph, file, options, settings):
    ours, theirs = file.with_name("ours.nt"), file.with_name("theirs.nt")

    def command(processes):
        lines = ["[CONFIGURATION]", f"output_file={theirs}", f"number_of_processes={processes}"]
        lines += ["[gtfs]", f"mappings={file}", *settings]
        return [morph, "-m", "morph_kgc", write_lines(file.with_name(f"{processes}.ini"), lines)]

    own, *others = race(
        [RPS, "materialize", "--rml", file, *options, "-o", ours], *map(command, (1, 2))
    )
    require_equal(_digest(ours), _digest(theirs), name)
    best, soonest = min(others, key=lambda one: one.processor), min(one.seconds for one in others)
    note = (
        f"{own.seconds:.1f} s against {soonest:.1f} s on the clock;"
        f" peak {own.megabytes:,.0f} MB against {best.megabytes:,.0f} MB"
    )
    size = _digest(ours)[0]
    return Row(f"{name}: {size:,} triples", own.processor, "Morph-KGC", best.processor, note)


def _digest(file):
    """Of the lines in any order. Morph-KGC writes the DECIMAL `716` as `716.0`, and leaves an
    INTEGER without its datatype."""
    with file.open() as lines:
        hashes = [hash(_UNLIKE.sub('"', line.rstrip(" .\n"))) for line in lines]
    return len(hashes), sum(hashes)


def copied(source, target, copies):
    """Write the tables that many times over. Each copy has identifiers of its own."""
    target.mkdir()
    for file in source.glob("*.csv"):
        names, *rows = csv.reader(file.read_text().splitlines())
        with (target / file.name).open("w", newline="") as out:
            csv.writer(out).writerow(names)
            for copy in range(copies):
                marks = [f"c{copy}" if copy and _IDS.search(name) else "" for name in names]
                renamed = ([c and m + c for m, c in zip(marks, row, strict=True)] for row in rows)
                csv.writer(out).writerows(renamed)
    return target


def _with_reasoning(folder):
    table, query = staff_table(folder / "staff.csv", 200_000), write_lines(folder / "t.rq", [QUERY])
    axioms = [f"<{EX}Person> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <{EX}Agent> ."]
    rules = [f"CONSTRUCT {{ ?x <{EX}label> ?n }} WHERE {{ ?x <{EX}name> ?n }}"]
    ontology = ["--ontology", write_lines(folder / "o.ttl", axioms)]
    given, output = ["--table", table, "--transform", query], ["-o", folder / "staff.nt"]
    commands = {
        "an ontology": ["materialize", *given, *ontology, *output],
        "a mapping": [
            "materialize",
            *given,
            "--mappings",
            write_lines(folder / "m.rq", rules),
            *output,
        ],
        "an ontology and a query": [
            *("query", *given, *ontology),
            "SELECT ?c (COUNT(*) AS ?n) { [] a :Agent ; :city ?c } GROUP BY ?c",
        ],
    }
    alone, *others = race(
        *([RPS, *own] for own in (["materialize", *given, *output], *commands.values()))
    )
    for name, own in zip(commands, others, strict=True):
        note = f"peak {own.megabytes:,.0f} MB against {alone.megabytes:,.0f} MB"
        workload = f"A table of 200,000 rows with {name}"
        yield Row(workload, own.processor, "ours, converting it alone", alone.processor, note)
