"""Published mappings: GTFS, Ontop's tutorial, six other projects, and YARRRML's own cases."""

import csv
import hashlib
import re
import sqlite3
from contextlib import closing

import pyoxigraph as ox
import pytest

import rps
from rps.formats.rml.reading import read_mapping
from tests.support import third_party

pytestmark = pytest.mark.slow

GTFS_SIZE = 395_953
GTFS_DIGEST = "24fcd34805d2e7431d99dc7300272b35f29fd0a0dbbdf2f0ff2349a124be92d5"


def materialised(peer, folder, **options):
    with rps.System([peer], options=rps.Options(**options)) as system:
        system.materialize(folder / "out.nt")
    return sorted((folder / "out.nt").read_bytes().splitlines(keepends=True))


@pytest.mark.parametrize("mapping", ["gtfs-csv.rml.ttl", "gtfs-csv.yml"])
def test_gtfs_from_files(mapping, tmp_path):
    gtfs = third_party("rml/gtfs")
    peer = rps.Peer("gtfs", rml=gtfs / "mappings" / mapping, sources={"/data": gtfs / "data"})
    assert hashlib.sha256(b"".join(materialised(peer, tmp_path))).hexdigest() == GTFS_DIGEST


@pytest.mark.xdist_group("postgresql")
def test_gtfs_from_postgresql(postgresql, tmp_path):
    gtfs = third_party("rml/gtfs")
    url = postgresql.load(gtfs / "postgresql.sql", gtfs / "data")
    peer = rps.Peer("gtfs", rml=gtfs / "mappings/gtfs-rdb.r2rml.ttl", database=url)
    assert len(set(lines := materialised(peer, tmp_path))) == len(lines) == GTFS_SIZE


@pytest.mark.xdist_group("postgresql")
def test_ontop_s_tutorial_gives_what_ontop_gave(postgresql, tmp_path):
    folder = third_party("rml/ontop-university/session1")
    url = postgresql.create((folder / "dataset-no-ssn.sql").read_text())
    # Ontop has added a declaration for each name.
    parsed = ox.parse(path=folder / "university-triples.ttl")
    theirs = sorted(f"{quad} .\n".encode() for quad in parsed if "/owl#" not in str(quad.object))
    for name in ("university-complete-mapping.ttl", "university-complete.obda"):
        lines = materialised(rps.Peer("u", rml=folder / name, database=url), tmp_path)
        # The .obda file puts the individuals into the vocabulary's namespace.
        assert sorted(line.replace(b"voc#uni", b"uni") for line in lines) == theirs


def acme_peer(tmp_path):
    folder = third_party("rml/real/acme-insurance/data")
    with closing(sqlite3.connect(tmp_path / "acme.db")) as database, database:
        for file in folder.glob("*.csv"):
            names, *cells = csv.reader(file.read_text(encoding="utf-8-sig").splitlines())
            names = [name if name not in names[:i] else f"{name}2" for i, name in enumerate(names)]
            database.execute(f"CREATE TABLE {file.stem} ({', '.join(map(repr, names))})")
            marks = ", ".join(["nullif(?, '')"] * len(names))
            database.executemany(f"INSERT INTO {file.stem} VALUES ({marks})", filter(None, cells))
    return rps.Peer("acme", rml=next(folder.glob("*.r2rml")), database=tmp_path / "acme.db")


def test_acme_insurance_over_sqlite(tmp_path):
    peer = acme_peer(tmp_path)
    query = "PREFIX : <http://data.world/schema/insurance/> SELECT * { ?c a :Claim ; :against ?d }"
    with rps.System([peer]) as system:
        assert len(system.query(query)) == 2
        assert system.check().peers[0].triples > 100


def test_rare_diseases_from_its_example(tmp_path):
    folder = third_party("rml/real/rare-disease-cde")
    sources = {"/mnt/data": folder / "CSV_docs/exemplar_data"}
    peer = rps.Peer("cde", rml=folder / "YARRRML/CDE_yarrrml.yaml", sources=sources)
    assert len(materialised(peer, tmp_path)) > 500
    # The template is no YAML until its |||placeholders||| are filled in.
    with pytest.raises(rps.InputError, match="not valid YAML"):
        read_mapping([folder / "YARRRML/CDE_yarrrml_template.yaml"])


def test_ted_runs_but_for_its_calls_of_a_web_service(tmp_path):
    folder, notice = third_party("rml/real/ted-procurement"), tmp_path / "source.xml"
    notice.write_text(
        """<TED_EXPORT xmlns="urn:ted" xmlns:n2016="urn:a" xmlns:n2021="urn:b" DOC_ID="1-2020">
        <CODED_DATA_SECTION><NOTICE_DATA><NO_DOC_OJS>2020/S 1</NO_DOC_OJS></NOTICE_DATA>
        </CODED_DATA_SECTION>
        <FORM_SECTION><F03_2014 LG="EN"><CONTRACTING_BODY><ADDRESS_CONTRACTING_BODY>
        <OFFICIALNAME>Town hall</OFFICIALNAME><COUNTRY VALUE="BE"/></ADDRESS_CONTRACTING_BODY>
        </CONTRACTING_BODY></F03_2014></FORM_SECTION></TED_EXPORT>"""
    )
    sources = {"data/source.xml": notice, "transformation": folder}
    peer = rps.Peer("ted", rml=folder / "mappings/*.ttl", sources=sources)
    with pytest.raises(rps.InputError, match=r"triples map \w+: XPath's unparsed-text.*refused"):
        materialised(peer, tmp_path)
    for file in folder.glob("mappings/*.ttl"):
        # The service gives a digest of its URL. One expression also has a stray character.
        text = (
            file.read_text().replace("unparsed-text(", "encode-for-uri(").replace("|else", "else")
        )
        (tmp_path / file.name).write_text(text)
    peer = rps.Peer("ted", rml=tmp_path / "*.ttl", sources=sources)
    assert any(b'"Town hall"@en' in line for line in materialised(peer, tmp_path))


def test_omero_is_read_whole():
    file = third_party("rml/real/omero/omero-ontop-mappings.obda")
    count = len(re.findall(r"(?m)^mappingId", file.read_text()))
    assert len(read_mapping([file]).triples_maps) == count > 50


def statements(file):
    """Return what a file's triples maps say, without the names that a converter makes up."""
    made_up = r"RowNumber\(.*?\)|, base=[^)]*|, iterator='\$'|, iterator=None"
    try:
        maps = read_mapping([file], "urn:base:").triples_maps
    except rps.InputError:
        return None
    return {re.sub(made_up, "", repr((one.source, own))) for one in maps for own in one.statements}


def test_yarrrml_says_what_the_rml_of_its_reference_parser_does():
    suite, outcomes = third_party("rml/yarrrml-tests"), {}
    for file in sorted(suite.rglob("mapping.y*ml")):
        # For a dynamic target, that parser adds triples maps that describe the target.
        if (rml := file.with_name("mapping.rml.ttl")).exists() and "dynamic" not in str(file):
            outcomes[str(file.parent.relative_to(suite))] = statements(file), statements(rml)
    differing = [name for name, (ours, theirs) in outcomes.items() if ours != theirs]
    # The first names a source that it does not define, and the second is not valid YAML.
    assert differing == ["example5/rml", "example8/rml"]
    # The others have functions of their own, no source, or a Web of Things as their source.
    assert sum(bool(ours) for ours, _ in outcomes.values()) > 0.7 * len(outcomes) > 50


@pytest.mark.parametrize(
    ("yarrrml", "rml", "difference"),
    [
        ("cohd/cohd-concepts.yarrr.yml", "cohd/cohd-concepts.rml.ttl", None),
        # Its RML lacks a line that the YARRRML has.
        ("cohd/cohd-associations.yarrr.yml", "cohd/cohd-associations.rml.ttl", "ns#Statement"),
        ("ppds-and-tec/PPDSTC/mapping.yml", "ppds-and-tec/PPDSTC/mapping.ttl", None),
        # Its RML declares the prefix schema: twice.
        ("ppds-and-tec/TEC/mapping.yml", "ppds-and-tec/TEC/mapping.ttl", "://schema.org/"),
    ],
)
def test_a_project_s_yarrrml_says_what_its_rml_does(yarrrml, rml, difference):
    folder = third_party("rml/real")
    ours, theirs = statements(folder / yarrrml), statements(folder / rml)
    assert len(ours) > 10
    assert all(difference and difference in one for one in ours ^ theirs)
