"""The published test suites of R2RML, the Direct Mapping, both RMLs and RML's modules."""

import csv
import re

import pyoxigraph as ox
import pytest

import rps
from tests.support import third_party

pytestmark = pytest.mark.slow

BASE = "http://example.com/base/"
MANIFEST = """PREFIX t: <http://purl.org/NET/rdb2rdf-test#>
    SELECT ?case ?script ?mapping ?output { ?case t:mappingDocument ?mapping ;
    t:database/t:sqlScriptFile ?script OPTIONAL { ?case t:output ?output } }"""


def graph_of(**arguments):
    dataset = ox.Dataset(ox.parse(lenient=True, **arguments))
    dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return sorted(map(str, dataset))


def passes(peer, expected, folder, **options):
    """Return whether the peer gives the graph in the file `expected`; with none, an error."""
    output = folder / "out.nq"
    try:
        with rps.System([peer], options=rps.Options(**options)) as system:
            system.materialize(output)
    except rps.InputError as error:
        print(error) if expected else None
        return expected is None
    if expected:
        syntax = ox.RdfFormat.TURTLE if expected.suffix == ".ttl" else ox.RdfFormat.N_QUADS
        ours, theirs = graph_of(path=output), graph_of(path=expected, format=syntax)
        print(*(expected, {*ours} - {*theirs}, {*theirs} - {*ours}) * (ours != theirs))
        return ours == theirs and len(ours) == output.read_text().count("\n")
    return False


def check(results, total, exceptions):
    """Each case passes, except for exactly those that have a reason."""
    assert len(results) == total
    assert sorted(name for name, passed in results.items() if not passed) == sorted(exceptions)


def metadata(suite):
    with (suite / "metadata.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def r2rml_cases():
    suite, store = third_party("rml/r2rml-tests"), ox.Store()
    store.load(path=suite / "manifest.ttl", base_iri=BASE)
    for case, script, mapping, output in store.query(MANIFEST):
        folder = suite / case.value.rpartition("#")[2]
        expected = folder / output.value if output else None
        yield folder.name, suite / "databases" / script.value, folder / mapping.value, expected


NO_SUCH_COLUMN = "it expects an empty graph from a query or a reference with a missing column"
FOLDED = "an unquoted name is matched whatever its case, since mappings for Morph-KGC rely on that"


@pytest.mark.xdist_group("postgresql")
def test_r2rml_on_postgresql(postgresql, tmp_path):
    results, urls = {}, {}
    for name, script, mapping, expected in r2rml_cases():
        script = script.with_name("d016-postgresql.sql") if script.stem == "d016" else script
        urls[script] = urls.get(script) or postgresql.create(script.read_text())
        peer = rps.Peer("p", rml=mapping, database=urls[script], base=BASE)
        results[name] = passes(peer, expected, tmp_path)
    check(results, 62, {"R2RMLTC0002f": FOLDED})


@pytest.mark.xdist_group("mariadb")
def test_r2rml_on_mariadb(mariadb, tmp_path):
    results, urls, mode = {}, {}, "ANSI,PAD_CHAR_TO_FULL_LENGTH"
    for name, script, mapping, expected in r2rml_cases():
        ansi = f"SET sql_mode = '{mode}'; SET foreign_key_checks = 0; {script.read_text()}"
        urls[script] = urls.get(script) or f"{mariadb.create(ansi)}?sql_mode={mode}"
        peer = rps.Peer("p", rml=mapping, database=urls[script], base=BASE)
        results[name] = passes(peer, expected, tmp_path)
    check(results, 62, {"R2RMLTC0002f": FOLDED})


@pytest.mark.xdist_group("postgresql")
def test_the_direct_mapping(postgresql, tmp_path):
    results = {}
    for expected in sorted(third_party("rml/direct-mapping-tests").glob("D*/directGraph.ttl")):
        folder = expected.parent
        script = (folder / "create.sql").read_text()
        script = re.sub(
            r"(?i)(VAR)?BINARY\(\d+\)", "BYTEA", re.sub(r"X'(\w+)'", r"'\\x\1'", script)
        )
        peer = rps.Peer("p", database=postgresql.create(script, "postgres"), base=BASE)
        results[folder.name] = passes(peer, expected, tmp_path)
    check(results, 25, {"D026": "its expected graph is an empty file"})


def legacy_results(kinds, folder, server=None):
    suite, results = third_party("rml/rml-legacy-tests"), {}
    valid = {row["RML id"] for row in metadata(suite) if row["error expected?"] == "false"}
    for case in sorted(suite.iterdir()):
        if case.name.endswith(kinds):
            script = (case / "resource.sql").read_text() if server else None
            url = server and server.create(script, "test" if "MySQL" in kinds else "postgres")
            peer = rps.Peer("p", rml=case / "mapping.ttl", database=url)
            # The list calls 0007h valid, but its purpose says that it is an error.
            fails = case.name not in valid or "0007h" in case.name
            # These two expect that a row with an invalid IRI is left out.
            skips = "0019b" in case.name or "0020b" in case.name
            expected = None if fails else case / "output.nq"
            results[case.name[5:]] = passes(peer, expected, folder, skip_invalid=skips)
    return results


def test_legacy_rml_on_files(tmp_path):
    check(legacy_results(("CSV", "JSON", "XML"), tmp_path), 118, {})


@pytest.mark.xdist_group("postgresql")
def test_legacy_rml_on_postgresql(postgresql, tmp_path):
    check(
        legacy_results(("PostgreSQL",), tmp_path, postgresql),
        60,
        {
            "0002f-PostgreSQL": FOLDED,
            "0002i-PostgreSQL": NO_SUCH_COLUMN,
            "0002j-PostgreSQL": NO_SUCH_COLUMN,
            "0015a-PostgreSQL": "its query quotes a name that its script lets PostgreSQL fold",
            "0016e-PostgreSQL": "its script doubles a backslash, and so stores other bytes",
        },
    )


@pytest.mark.xdist_group("mariadb")
def test_legacy_rml_on_mariadb(mariadb, tmp_path):
    check(
        legacy_results(("MySQL",), tmp_path, mariadb),
        60,
        {
            "0002f-MySQL": FOLDED,
            "0002i-MySQL": NO_SUCH_COLUMN,
            "0002j-MySQL": NO_SUCH_COLUMN,
            "0015a-MySQL": "its query needs the sql_mode ANSI_QUOTES of the connection",
            "0018a-MySQL": "MariaDB pads CHAR(n) only under the sql_mode PAD_CHAR_TO_FULL_LENGTH",
        },
    )


def current_results(name, folder, start="RML"):
    suite, results = third_party(f"rml/{name}"), {}
    for row in metadata(suite):
        if (case := suite / row["ID"]).name.startswith(start):
            peer = rps.Peer("p", rml=case / "mapping.ttl", base=row.get("base_iri"))
            expected = None if row["error"] == "true" else next(case.glob("*.nq"))
            with pytest.MonkeyPatch.context() as patch:
                patch.chdir(case)
                results[case.name] = passes(peer, expected, folder)
    return results


def test_rml_core(tmp_path):
    check(
        current_results("rml-core-tests", tmp_path),
        76,
        {"RMLTC0027b-JSON": "it expects IRIs with spaces, which are no RDF"},
    )


def test_rml_fnml(tmp_path):
    check(current_results("rml-fnml-tests", tmp_path), 20, {})


def test_the_sources_of_rml_io(tmp_path):
    check(
        current_results("rml-io-tests", tmp_path, "RMLSTC"),
        32,
        {
            "RMLSTC0003": "a SPARQL query as a source is refused",
            "RMLSTC0006a": "it needs a database, and comes with none",
            "RMLSTC0009a": "the list expects an error for a quoted header, which is valid CSV",
        },
    )
