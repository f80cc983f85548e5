"""A table to RDF, file to file, beside the same CONSTRUCT on Oxigraph and maplib, and Morph-KGC.

`python -m benchmarks.converting TOOL TABLE OUTPUT` is the process that is timed for a peer.
"""

import random
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import RPS, Row, race, require_equal, write_lines

EX, XSD, COLUMN = "http://example.org/", "http://www.w3.org/2001/XMLSchema#", "urn:rps:column:"
COLUMNS = ("id", "name", "email", "city", "unit", "age", "salary", "hired", "active", "note")
CASTS = {"age": "integer", "salary": "decimal", "hired": "date", "active": "boolean"}
QUERY = f"""PREFIX : <{EX}> PREFIX col: <{COLUMN}> PREFIX xsd: <{XSD}>
CONSTRUCT {{
  ?person a :Person ; :name ?name ; :email ?email ; :city ?place ; :unit ?team ; :age ?years ;
    :salary ?pay ; :hired ?day ; :active ?flag ; :note ?note
}} WHERE {{
  ?row {" ; ".join(f"col:{name} ?{name}" for name in COLUMNS[:-1])} .
  OPTIONAL {{ ?row col:note ?note }}
  BIND (IRI(CONCAT("{EX}person/", ?id)) AS ?person)
  BIND (IRI(CONCAT("{EX}city/", ENCODE_FOR_URI(?city))) AS ?place)
  BIND (IRI(CONCAT("{EX}unit/", ?unit)) AS ?team)
  BIND (xsd:integer(?age) AS ?years) BIND (xsd:decimal(?salary) AS ?pay)
  BIND (xsd:date(?hired) AS ?day) BIND (xsd:boolean(?active) AS ?flag)
}}"""


def converting(folder):
    query, output = write_lines(folder / "convert.rq", [QUERY]), folder / "ours.nt"

    def ours(table):
        return [RPS, "materialize", "--table", table, "--transform", query, "-o", output]

    table, morph = staff_table(folder / "staff.csv", 1_000_000), morph_kgc(folder)
    peers = {
        name: [sys.executable, "-m", "benchmarks.converting", name, table, folder / f"{name}.nt"]
        for name in ("Oxigraph", "maplib")
    }
    peers["Morph-KGC"] = [morph, "-m", "morph_kgc", _rml(folder, table, folder / "Morph-KGC.nt")]
    for name, command in peers.items():
        own, theirs = race(ours(table), command)
        require_equal(_digest(output), _digest(folder / f"{name}.nt"), name)
        peaks = f"peak {own.megabytes:,.0f} MB against {theirs.megabytes:,.0f} MB"
        yield Row("A table of 1 M rows and ten columns", own.seconds, name, theirs.seconds, peaks)
    (large,) = race(ours(staff_table(folder / "large.csv", 10_000_000)), runs=1)
    peak = f"peak {large.megabytes:,.0f} MB"
    yield Row("The same with 10 M rows", large.seconds, "ours at 1 M", own.seconds, peak)


def staff_table(file, size):
    rng = random.Random(1)

    def row(i):
        day = f"{rng.randint(1990, 2025)}-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"
        return (
            f'{i:08},"Name {rng.randrange(size)}, Zoë",user{i}@example.org'
            f",City {rng.randrange(5000)},u{rng.randrange(200)},{rng.randint(18, 70)}"
            f",{rng.randrange(10**5)}.{rng.randint(1, 9)},{day}"
            f",{rng.choice(['true', 'false'])},{rng.choice(['', f'note {i}'])}"
        )

    with file.open("w") as out:
        out.write(",".join(COLUMNS) + "\n")
        out.writelines(row(i) + "\n" for i in range(size))
    return file


def _digest(file):
    """Of the triples that the conversion gives, in any order and with any spacing."""
    with file.open() as lines:
        own = (line.rstrip(" .\n") for line in lines if line.startswith("<"))
        return sum(hash(line.replace(f"^^<{XSD}string>", "")) for line in own)


def morph_kgc(folder):
    """In an environment of its own, since it needs older versions of our libraries."""
    subprocess.run([sys.executable, "-m", "venv", folder / "morph"], check=True)
    subprocess.run(
        [folder / "morph/bin/pip", "install", "--quiet", "morph-kgc[postgresql]"], check=True
    )
    return folder / "morph/bin/python"


def _rml(folder, table, output):
    objects = {name: f'rml:reference "{name}"' for name in COLUMNS[1:]}
    objects |= {name: f'rr:template "{EX}{name}/{{{name}}}"' for name in ("city", "unit")}
    objects |= {n: f'rml:reference "{n}" ; rr:datatype <{XSD}{kind}>' for n, kind in CASTS.items()}
    lines = [
        "@prefix rr: <http://www.w3.org/ns/r2rml#> .",
        "@prefix rml: <http://semweb.mmlab.be/ns/rml#> .",
        f'<{EX}map> a rr:TriplesMap ; rml:logicalSource [ rml:source "{table}" ;',
        "rml:referenceFormulation <http://semweb.mmlab.be/ns/ql#CSV> ] ;",
        f'rr:subjectMap [ rr:template "{EX}person/{{id}}" ; rr:class <{EX}Person> ]',
        *(
            f"; rr:predicateObjectMap [ rr:predicate <{EX}{name}> ; rr:objectMap [ {how} ] ]"
            for name, how in objects.items()
        ),
        ".",
    ]
    mapping = write_lines(folder / "staff.rml.ttl", lines)
    settings = ["[CONFIGURATION]", f"output_file={output}", "[staff]", f"mappings={mapping}"]
    return write_lines(folder / "morph.ini", settings)


def _cells(table):
    """The table's triples, by the fastest way at hand."""
    import polars as pl

    frame = pl.read_csv(table, infer_schema=False).with_row_index("row")
    node = pl.format("urn:row:{}", "row").alias("subject")
    return {name: frame.select(node, object=name).drop_nulls() for name in COLUMNS}


def _oxigraph(table, output):
    import polars as pl
    import pyoxigraph as ox

    store = ox.Store()
    for name, frame in _cells(table).items():
        lines = frame.select(pl.format(f'<{{}}> <{COLUMN}{name}> "{{}}" .', "subject", "object"))
        text = lines.write_csv(include_header=False, quote_style="never")
        store.bulk_load(text, ox.RdfFormat.N_TRIPLES, lenient=True)
    store.query(QUERY).serialize(output, ox.RdfFormat.N_TRIPLES)


def _maplib(table, output):
    """By a template over the data frame, which is its own way to convert."""
    import maplib
    import polars as pl

    frame = pl.read_csv(table, infer_schema=False).with_columns(
        id=f"{EX}person/" + pl.col("id"),
        city=f"{EX}city/" + pl.col("city").str.replace_all(" ", "%20"),
        unit=f"{EX}unit/" + pl.col("unit"),
    )
    kinds = dict.fromkeys(("id", "city", "unit"), "<http://ns.ottr.xyz/0.4/IRI>")
    kinds |= {name: f"<{XSD}{kind}>" for name, kind in CASTS.items()}
    frame = frame.with_columns(
        pl.col("age").cast(pl.Int64),
        pl.col("salary").cast(pl.Decimal(38, 12)),
        pl.col("hired").str.to_date(),
        pl.col("active") == "true",
    )
    head = ", ".join(f"{'? ' * (n == 'note')}{kinds.get(n, '')} ?{n}" for n in COLUMNS)
    body = [f"ottr:Triple(?id, <{EX}{name}>, ?{name})" for name in COLUMNS[1:]]
    body.append(f"ottr:Triple(?id, rdf:type, <{EX}Person>)")
    model = maplib.Model()
    model.add_template(f"<{EX}T> [{head}] :: {{ {', '.join(body)} }} .")
    model.map(f"{EX}T", frame)
    model.write(output, format="ntriples")


if __name__ == "__main__":
    {"Oxigraph": _oxigraph, "maplib": _maplib}[sys.argv[1]](Path(sys.argv[2]), sys.argv[3])
