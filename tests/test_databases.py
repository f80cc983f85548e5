"""Triples maps over PostgreSQL, MariaDB, SQLite and DuckDB."""

import json
import math
import socket
import sqlite3
from pathlib import Path
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rps
from rps.base.options import Options
from rps.engine.duck import DuckDB
from rps.sources.databases.database import SqlType
from rps.sources.databases.natural import natural_form
from sparql.terms import XSD, literal
from tests.databases import ALL, PASSWORD, SERVERS, on_server
from tests.support import rows, rps_command, write

PEOPLE = """CREATE TABLE team (id integer PRIMARY KEY, title varchar(20));
    CREATE TABLE person (id integer PRIMARY KEY, name varchar(40), team integer,
      FOREIGN KEY (team) REFERENCES team (id));
    INSERT INTO team VALUES (7, 'Red');
    INSERT INTO person VALUES (1, 'Zoë "Z", 50%', 7), (2, '', NULL), (3, NULL, 7);"""
NAMES = "SELECT ?s ?o { ?s <urn:v> ?o }"


def mapping(source, value="$(name)"):
    own = {"sources": [source], "s": "urn:$(id)", "po": [["urn:v", value]]}
    return write(Path(), m_yml=json.dumps({"mappings": {"people": own}}))


def answers(url, file, query=NAMES, **more):
    with rps.System([rps.Peer("db", rml=file, database=url, **more)]) as system:
        return sorted(rows(system.query(query)))


@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_null_gives_no_triple_and_text_stays_as_it_is(kind):
    url, expected = kind.create(PEOPLE), [("<urn:1>", r'"Zoë \"Z\", 50%"'), ("<urn:2>", '""')]
    assert answers(url, mapping({"table": "PERSON"})) == expected
    query = "SELECT id, name FROM person WHERE name LIKE '%' -- all of them\n;"
    assert answers(url, mapping({"query": query})) == expected
    assert answers(url, mapping({"table": "person"}, "urn:n:$(name)~iri"))[0][1] == (
        "<urn:n:Zoë%20%22Z%22%2C%2050%25>"
    )


@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_natural_forms(kind, request):
    dialect = request.node.callspec.id
    binary = {"postgresql": ("bytea", r"'\x0aff'"), "duckdb": ("blob", r"'\x0A\xFF'")}
    cases = [
        ("bigint", "-9007199254740993", "-9007199254740993", "integer"),
        ("decimal(10,3)", "1.50", "1.5", "decimal"),
        ("decimal(10,3)", "100", "100", "decimal"),
        ("double precision", "30", "3.0E1", "double"),
        ("double precision", "-0.000012345", "-1.2345E-5", "double"),
        ("boolean", "true", "true", "boolean"),
        ("date", "'2020-02-29'", "2020-02-29", "date"),
        ("time", "'01:02:00'", "01:02:00", "time"),
        ("timestamp(3)", "'2020-02-29 01:02:30.500'", "2020-02-29T01:02:30.5", "dateTime"),
        (*binary.get(dialect, ("blob", "X'0aff'")), "0AFF", "hexBinary"),
        ("text", "'a\r\n\tb'", "a\r\n\tb", "string"),
    ]
    if dialect in binary:
        cases.append(
            ("timestamptz", "'2020-01-01 01:00:00+01'", "2020-01-01T00:00:00Z", "dateTime")
        )
    columns = ", ".join(f"c{i} {case[0]}" for i, case in enumerate(cases))
    values = ", ".join(case[1] for case in cases)
    url = kind.create(f"CREATE TABLE t ({columns}); INSERT INTO t VALUES ({values})")
    found = dict(answers(url, (), "SELECT ?p ?o { ?s ?p ?o FILTER isLiteral(?o) }"))
    expected = {f"<rps:/db/t#c{i}>": literal(c[2], XSD + c[3]) for i, c in enumerate(cases)}
    assert found == expected


@given(st.lists(st.floats(), min_size=50, max_size=50))
def test_a_double_has_its_shortest_scientific_form(numbers):
    engine = DuckDB(Options())
    listed = ", ".join(f"'{number!r}'" for number in numbers)
    ((texts,),) = engine.rows(f"SELECT [{natural_form('x', SqlType.DOUBLE)} FOR x IN [{listed}]]")
    engine.close()
    for number, text in zip(numbers, texts, strict=True):
        if math.isfinite(number):
            mantissa = text.partition("E")[0].lstrip("-")
            assert repr(float(text)) == repr(number) and mantissa[1] == "."
            assert (mantissa[0] != "0" or not number) and (mantissa[-1] != "0" or not mantissa[3:])
        else:
            assert text == {"inf": "INF", "-inf": "-INF", "nan": "NaN"}[repr(number)]


def test_each_value_of_sqlite_has_its_own_type(sqlite):
    url = sqlite.create("CREATE TABLE t (v date); INSERT INTO t VALUES (1), (0.1), ('soon')")
    assert answers(url, (), "SELECT ?o { ?s <db/t#v> ?o }") == sorted(
        [(literal("1", f"{XSD}integer"),), (literal("1.0E-1", f"{XSD}double"),), ('"soon"',)]
    )


@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_the_direct_mapping_follows_foreign_keys(kind):
    query = "SELECT ?p { ?p <urn:b:person#ref-team> [ <urn:b:team#title> 'Red' ] }"
    found = answers(kind.create(PEOPLE), (), query, base="urn:b:")
    assert found == [("<urn:b:person/id=1>",), ("<urn:b:person/id=3>",)]


@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_names_stay_text(kind, request):
    name = "a\"b`c'd; %s --"
    quoted = (
        f"`{name.replace('`', '``')}`" if "maria" in request.node.name else '"a""b`c\'d; %s --"'
    )
    url = kind.create(f"CREATE TABLE {quoted} ({quoted} integer); INSERT INTO {quoted} VALUES (4)")
    assert answers(url, (), "SELECT ?o { ?s ?p ?o FILTER isLiteral(?o) }") == [
        (literal("4", f"{XSD}integer"),)
    ]


@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_errors_name_the_triples_map_and_the_nearest_name(kind):
    url = kind.create(PEOPLE)
    for source, value, message in [
        ({"table": "persons"}, "$(name)", "no table persons; the nearest table is 'person'"),
        ({"table": "person"}, "$(nmae)", "no column 'nmae'; the nearest is 'name'"),
        ({"query": "SELECT * FROM persn"}, "$(name)", "refuses the query .*person"),
        ({"query": "SELECT id, name, name FROM person"}, "$(name)", "two columns|Duplicate"),
    ]:
        with pytest.raises(rps.InputError, match=rf"^m\.yml: triples map people: .*({message})"):
            answers(url, mapping(source, value))


@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_a_mapping_cannot_write(kind):
    url = kind.create(PEOPLE)
    for query in [
        "DELETE FROM person RETURNING id, name",
        "WITH d AS (DELETE FROM person RETURNING *) SELECT * FROM d",
        "SELECT 1) q; COMMIT; DELETE FROM person; SELECT * FROM (SELECT 1 AS id, 2 AS name",
    ]:
        with pytest.raises(rps.InputError, match="the database refuses"):
            answers(url, mapping({"query": query}))
    assert len(answers(url, mapping({"table": "person"}))) == 2


@pytest.mark.parametrize("kind", SERVERS, indirect=True)
def test_the_transaction_is_read_only(kind, request):
    url = kind.create("CREATE SEQUENCE s")
    call = "nextval(s)" if "maria" in request.node.name else "nextval('s')"
    with pytest.raises(rps.InputError, match=r"(?i)read.only"):
        answers(url, mapping({"query": f"SELECT 1 AS id, {call} AS name"}))


@pytest.mark.parametrize("kind", ["duckdb"], indirect=True)
def test_a_query_in_duckdb_reads_no_other_file(kind):
    write(Path(), other_csv="id,name\n1,a\n")
    with pytest.raises(rps.InputError, match="disabled"):
        answers(kind.create(PEOPLE), mapping({"query": "SELECT * FROM 'other.csv'"}))


@pytest.mark.parametrize("kind", ["sqlite"], indirect=True)
def test_an_address_in_a_mapping_is_never_contacted(kind):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        access = f"jdbc:mysql://127.0.0.1:{listener.getsockname()[1]}/other"
        file = mapping({"access": access, "type": "mysql", "query": "SELECT * FROM person"})
        assert len(answers(kind.create(PEOPLE), file)) == 2
        with pytest.raises(rps.InputError, match="has no database; give one with --database"):
            answers(None, file)
        with pytest.raises(BlockingIOError):
            listener.accept()


@pytest.mark.parametrize("kind", SERVERS, indirect=True)
def test_no_password_is_shown_or_stored(kind, monkeypatch):
    scheme, _, rest = kind.create(PEOPLE).replace("://", " ").replace("@", " ").split()
    url, file = f"{scheme}://reader:s3cret%2Fpass%40word@{rest}", mapping({"table": "person"})
    monkeypatch.setenv("DB_PASSWORD", PASSWORD)
    assert len(answers(f"{scheme}://reader@{rest}", file, password_env="DB_PASSWORD")) == 2
    shown = []
    for snapshot in (False, True):
        peer = rps.Peer("db", rml=file, database=url, snapshot=snapshot)
        with rps.System([peer], options=rps.Options(store="kept" * snapshot)) as system:
            result, proof = system.query(NAMES), system.explain("<urn:2> <urn:v> ''")
            shown += [peer, result.plan, result.notes, proof, system.check().json()]
            shown.append(system.overview())
    for wrong in (url.replace("word", "x"), url.replace("%2F", "/"), url.replace(scheme, "odbc")):
        with pytest.raises(rps.RpsError) as refusal:
            answers(wrong, file)
        shown.append(refusal.value)
    shown += [rps_command("init", url, file).stderr, Path("rps.toml").read_text()]
    shown += [path.read_bytes() for path in Path("kept").rglob("*") if path.is_file()]
    assert "s3cret" not in repr(list(map(str, shown)))
    assert "\npassword_env" in Path("rps.toml").read_text()


@pytest.mark.parametrize("kind", SERVERS, indirect=True)
def test_a_server_is_read_in_each_call_unless_it_has_a_snapshot(kind):
    url, file = kind.create(PEOPLE), mapping({"table": "person"})

    def stored(**options):
        peer = rps.Peer("db", rml=file, database=url, snapshot=True)
        with rps.System([peer], options=rps.Options(store="kept", **options)) as system:
            result = system.query(NAMES)
        assert "is read from its snapshot" in result.notes[0]
        return len(result)

    with rps.System([peer := rps.Peer("db", rml=file, database=url)]) as system:
        assert len(system.query(NAMES)) == stored() == 2
        kind.run(url, "INSERT INTO person VALUES (4, 'Di', NULL)")
        assert (len(system.query(NAMES)), stored(), stored(refresh=True)) == (3, 2, 3)
    mapping({"table": "team"}, "$(title)")
    assert stored() == 1
    with pytest.raises(rps.InputError, match=r"cannot tell when a database server.*snapshot"):
        rps.System([peer], options=rps.Options(store="kept"))


@pytest.mark.parametrize("kind", ["sqlite", "duckdb"], indirect=True)
def test_a_store_notices_a_change_to_a_database_file(kind):
    url, file = kind.create(PEOPLE), mapping({"table": "person"})
    peer = rps.Peer("db", rml=file, database=url)
    with rps.System([peer], options=rps.Options(store="kept")) as system:
        assert len(system.query(NAMES)) == 2
        kind.run(url, "INSERT INTO person VALUES (4, 'Di', NULL)")
        assert len(system.query(NAMES)) == 3


@pytest.mark.parametrize("scheme", ["postgresql", "mysql"])
def test_a_database_that_is_down(scheme, tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        peers = {
            "down": f"{scheme}://ann@127.0.0.1:{unused.getsockname()[1]}/shop",
            "up": write(tmp_path, d_nt="<urn:1> <urn:v> <urn:2> .\n"),
        }
        with rps.System(peers) as system:
            report = system.check()
            assert [bool(peer.error) for peer in report.peers] == [True, False] and not report.ok
            with pytest.raises(rps.PeerError, match=r"peer 'down'.*refused.*--allow-partial"):
                system.query(NAMES)
        with rps.System(peers, options=rps.Options(allow_partial=True)) as system:
            result = system.query(NAMES)
            assert len(result) == 1 and "peer 'down'" in result.warnings[0]


@pytest.mark.parametrize("kind", [on_server("postgresql")], indirect=True)
def test_a_connection_that_is_lost_amid_the_rows_is_an_error(kind):
    query = """SELECT i AS id, CASE WHEN i = 5000 THEN pg_terminate_backend(pg_backend_pid())
        ELSE true END AS name FROM generate_series(1, 100000) i"""
    with pytest.raises(rps.PeerError, match="peer 'db'"):
        answers(kind.create(""), mapping({"query": query}))


@pytest.mark.parametrize("kind", [on_server("postgresql")], indirect=True)
def test_a_join_compares_numbers_by_value_and_ignores_padding(kind):
    url = kind.create(
        """CREATE TABLE a (id integer, n integer, c char(4)); INSERT INTO a VALUES (1, 30, 'x');
        CREATE TABLE b (id integer, n float, c text); INSERT INTO b VALUES (2, 30, 'x');"""
    )
    same = [{"function": f"equal(str1 = $({c}), str2 = $({c}))"} for c in "nc"]
    pair = {"p": "urn:v", "o": {"mapping": "b", "condition": same}}
    maps = {name: {"sources": [{"table": name}], "s": "urn:$(id)"} for name in "ab"}
    maps["a"]["po"] = [pair]
    file = write(Path(), m_yml=json.dumps({"mappings": maps}))
    assert answers(url, file) == [("<urn:1>", "<urn:2>")]


@pytest.mark.parametrize("kind", [on_server("mariadb")], indirect=True)
def test_zerofill_and_the_zero_date(kind):
    url = kind.create(
        "CREATE TABLE t (n int(4) ZEROFILL, d date); INSERT INTO t VALUES (7, '0000-00-00')"
    )
    found = answers(url, (), "SELECT ?o { ?s ?p ?o FILTER isLiteral(?o) }")
    assert found == [(literal("7", f"{XSD}integer"),)]


def test_sqlite_loses_no_digit_and_no_row_whose_key_is_null(sqlite):
    url = sqlite.create(
        """CREATE TABLE p (a); CREATE TABLE t (k text PRIMARY KEY, v decimal REFERENCES p);
        INSERT INTO t VALUES (NULL, 1234567890123.4565), ('a', 0.00001)"""
    )
    expected = [(literal(text, f"{XSD}decimal"),) for text in ("0.00001", "1234567890123.4565")]
    assert answers(url, (), "SELECT ?o { ?s <db/t#v> ?o }") == expected


@pytest.mark.parametrize("kind", ["sqlite"], indirect=True)
def test_a_database_that_has_failed_is_read_again(kind):
    url = kind.create(PEOPLE)
    peer = rps.Peer("db", rml=mapping({"table": "person"}), database=url)
    with pytest.MonkeyPatch.context() as patch, rps.System([peer]) as system:
        patch.setattr(sqlite3, "connect", Mock(side_effect=sqlite3.OperationalError("locked")))
        assert not system.check().ok
        with pytest.raises(rps.PeerError, match="locked"):
            rps.System([peer], options=rps.Options(store="kept", allow_partial=True)).query(NAMES)
        patch.undo()
        assert len(system.query(NAMES)) == 2
