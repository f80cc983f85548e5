"""Spark, with real executor processes, gives DuckDB's results; so does DuckDB in little memory."""

import importlib.util
import os
import shutil

import pytest

import rps
from benchmarks.graphs import equivalent
from casestudy.generator import generate
from tests.support import (
    CASES,
    expected_rows,
    require,
    rows,
    rps_command,
    scratch,
    third_party,
    write,
)

SPARK = rps.Options(engine="spark", master="local-cluster[2,1,2048]")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("engines")]  # one cluster for all


@pytest.fixture
def spark(monkeypatch):
    """On a few rows, compiling takes the JVMs far longer than running, so they compile little."""
    settings = (
        "codegen.wholeStage=false codegen.factoryMode=NO_CODEGEN shuffle.partitions=2"
        " adaptive.enabled=false"
    )
    monkeypatch.setenv(
        "PYSPARK_SUBMIT_ARGS",
        "".join(f"--conf spark.sql.{s} " for s in settings.split()) + "pyspark-shell",
    )
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
    require(shutil.which("java") and importlib.util.find_spec("pyspark"), "Java and PySpark")
    return SPARK


# Ontologies and paths reach an engine as plain rules, so a few of those cases stand for the rest.
OWN = [case for case in CASES if not case.name.startswith(("ontology", "federated"))]
OWN += [case for case in CASES if case not in OWN][4::8]
# The case study and `mapping-transitive-over-blanks` have their rules too.
OWN = [case for case in OWN if case.name not in ("mapping-films", "mapping-transitive")]


@pytest.mark.parametrize(
    "case", CASES if "RPS_EXAMPLES" in os.environ else OWN, ids=lambda case: case.name
)
def test_cases(case, spark):
    with rps.System.load(case / "rps.toml", spark) as system:
        assert sorted(rows(system.query(case / "query.rq", no_blanks=True))) == expected_rows(case)


def test_case_study(study, spark, tmp_path):
    expected = rps.System.load(study / "rps.toml").materialize(tmp_path / "duck.nt")
    assert rps.System.load(study / "rps.toml", spark).materialize(tmp_path / "spark.nt") == expected
    assert equivalent(tmp_path / "duck.nt", tmp_path / "spark.nt")


def test_tables_transforms_and_views(spark, tmp_path):
    table, transform, mappings = write(
        tmp_path,
        t_csv='id,note\n1,"a\tb ""é"""\n2,\n',
        t_rq="CONSTRUCT { ?p <a:id> ?n } { ?r <urn:rps:column:id> ?n BIND (IRI(?n) AS ?p) }"
        " CONSTRUCT { ?r <a:of> ?p } { ?r <urn:rps:column:id> ?n . ?p <a:id> ?n }",
        m_rq="CONSTRUCT { ?p <a:says> ?u } { ?p <a:id> [] OPTIONAL { [] <a:of> ?p ;"
        ' <urn:rps:column:note> ?t } BIND (COALESCE(UCASE(?t), "none") AS ?u) }',
    )
    peers = [rps.Peer("t", tables=table, transforms=transform)]
    with rps.System(peers, mappings=[mappings], options=spark) as system:
        found = rows(system.query("SELECT ?u { ?p <a:says> ?u }"))
    assert found == [(r'"A\tB \"É\""',), ('"none"',)]


def test_nonrecursive_datalog(spark):
    folder = third_party("stypes")
    tables = {
        name: (folder / f"lines/data/1.ttl-{name.upper()}.csv").read_bytes() for name in "abr"
    }
    with scratch() as own:
        given = {
            "peers": write(own, **{f"{n}_csv": text for n, text in tables.items()}),
            "rules": [folder / "ODBASE/ontology.dlp"],
        }
        with rps.System(**given) as duck, rps.System(**given, options=spark) as cluster:
            for query in (folder / f"ODBASE/q{number}.cq" for number in (15, 45)):
                assert rows(cluster.query(query, "rewrite")) == rows(duck.query(query)) != []


def test_executors_read_odd_lines_strictly_and_write_parts(spark, tmp_path):
    lines = f'<a:x> <a:p> "{"é" * 50_000}" <a:g> .\r\n# note\n_:b\t<a:p> "\\u0041"@EN .\n'
    good, bad = write(tmp_path, good_nq=lines, bad_nt=b'<a:x> <a:p> "a" .\n<a:x> <a:p> "\xff" .\n')
    for name, options in (("spark", spark), ("duck", None)):
        rps.System([good], options=options).materialize(tmp_path / name, parts=True)
    written = [
        sorted(
            line.partition(" ")[2]
            for f in (tmp_path / n).iterdir()
            for line in f.read_text().splitlines()
        )
        for n in ("spark", "duck")
    ]
    assert written[0] == written[1] != []
    with pytest.raises(rps.InputError, match=r"bad.nt:2: the text is not valid UTF-8"):
        rps.System([bad], options=spark).query("ASK {}")


def test_without_java_it_says_how_to_get_it(spark, tmp_path):
    given = "query", "--engine", "spark", "--data", write(tmp_path, a_nt=""), "ASK {}"
    done = rps_command(*given, env={"PATH": str(tmp_path)})
    assert (done.returncode, "needs Java 17" in done.stderr) == (2, True)


def test_a_memory_limit_changes_no_result_and_leaves_no_file(tmp_path):
    system = generate(tmp_path / "study", 2000)
    (spill := tmp_path / "spill").mkdir()
    for name, options in (
        ("free", None),
        ("bound", rps.Options(memory_limit="120MB", threads=1, spill=spill)),
    ):
        with rps.System.load(system, options) as loaded:
            loaded.materialize(tmp_path / f"{name}.nt")
    assert equivalent(tmp_path / "free.nt", tmp_path / "bound.nt")
    assert not os.listdir(spill)
