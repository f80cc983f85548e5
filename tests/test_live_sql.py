"""The SQL that a live database is sent: each optimisation, and what is pushed down."""

import os
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import rps
from rps.sources.virtual import catalog
from tests.databases import ALL, InFiles
from tests.live import PREFIXES, asked, checked, obda, system_of
from tests.support import rps_command

SHOP = """
    CREATE TABLE team (id integer PRIMARY KEY, title varchar(20), city varchar(20));
    CREATE TABLE person (id integer PRIMARY KEY, name varchar(20), nick varchar(20), grade integer,
      pay decimal(8, 2), team integer, boss integer, FOREIGN KEY (team) REFERENCES team (id));
    CREATE TABLE visit (who integer, place varchar(20));
    CREATE TABLE shift (day varchar(9), part varchar(9), hours integer, note varchar(9),
      PRIMARY KEY (day, part));
    CREATE VIEW staff AS SELECT id, name, nick FROM person;
    INSERT INTO team VALUES (7, 'Red', 'Oslo'), (8, 'Blue', NULL);
    INSERT INTO person VALUES (1, 'Ann', 'A', 1, 10.5, 7, NULL), (2, 'ann ', NULL, 2, 20, 7, 1),
      (3, 'Bo', 'b', 2, 5, NULL, 2), (4, NULL, NULL, 3, NULL, 8, 2);
    INSERT INTO visit VALUES (1, 'a b/c'), (1, 'a b/c'), (2, 'Rome'), (9, 'rome');
    INSERT INTO shift VALUES ('mon', 'a-m', 4, 'x'), ('tue', 'pm', 5, 'y')"""
JOINED = "SELECT p.id, t.id AS team FROM person p JOIN team t ON p.team = t.id"
MAPS = [
    (
        "person",
        ":person/{id} a :Person ; :name {name} ; :nick {nick} ; :pay {pay} ; :grade {grade}",
    ),
    ("person", ":person/{id} :boss :person/{boss}"),
    ("SELECT * FROM person WHERE grade = 1", ":person/{id} a :Junior"),
    ("SELECT id FROM person WHERE grade = 2", ":person/{id} a :Senior"),
    (JOINED, ":person/{id} :team :team/{team}"),
    ("team", ":team/{id} a :Team ; :name {title} ; :city {city}"),
    ("visit", ":person/{who} :visited :place/{place}"),
    ("shift", ":shift/{day}-{part} :hours {hours} ; :note {note}"),
    ("staff", ":staff/{id} :called {name} ; :known {nick}"),
    ("SELECT id, lower(name) AS low FROM person", ":person/{id} :low {low}"),
]
AXIOMS = """:Junior rdfs:subClassOf :Graded , :Person . :Senior rdfs:subClassOf :Graded .
    :boss rdfs:subPropertyOf :above . :above a owl:TransitiveProperty ."""


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """On DuckDB, which enforces foreign keys and needs no server."""
    folder, home = tmp_path_factory.mktemp("shop"), Path.cwd()
    url = InFiles("duckdb", folder).create(SHOP)
    os.chdir(folder)
    system = system_of(url, *MAPS, axioms=AXIOMS)
    os.chdir(home)
    with system:
        yield system


def tables(sql):
    return sorted(re.findall(r"(?:FROM|JOIN) (\w+) AS", sql))


@pytest.mark.parametrize(
    ("query", "read", "has", "lacks"),
    [
        # Columns are compared, and no IRI is built.
        ("?n { <http://e/person/2> :name ?n }", ["person"], "t1.id = 2", "http"),
        (
            "* { VALUES ?p { <http://e/person/1> <http://e/person/3> } ?p :name ?n }",
            ["person"],
            "IN (1, 3)",
            "http",
        ),
        ("* { ?p :visited <http://e/place/a%20b%2Fc> }", ["visit"], "= 'a b/c'", "%"),
        ("* { <http://e/shift/mon-a-m> :hours ?h }", ["shift"], "part = 'a-m'", "||"),
        # Templates that cannot meet.
        ("* { ?t a :Team ; :name ?n }", ["team"], "", "UNION"),
        ("* { <http://e/team/7> ?p ?o }", ["team"] * 3, "", "DISTINCT"),
        # One scan for one key, which shows through a mapping's own queries.
        ("* { ?p a :Senior ; :name ?n ; :pay ?m }", ["person"], "grade = 2", "DISTINCT"),
        ("* { ?s :hours ?h ; :note ?n }", ["shift"], "", "DISTINCT"),
        ("* { ?p :low ?l }", ["person"][:0], "lower(name)", "DISTINCT"),
        # OPTIONAL.
        (
            "* { ?p a :Senior OPTIONAL { ?p :nick ?k } OPTIONAL { ?p :pay ?m FILTER (?m > 6) } }",
            ["person"],
            "",
            "JOIN",
        ),
        (
            "* { ?p :boss ?b OPTIONAL { ?b :nick ?k } OPTIONAL { ?b :pay ?m } }",
            ["person"] * 2,
            "LEFT JOIN",
            "DISTINCT",
        ),
        ("* { ?p :team ?t OPTIONAL { ?t :city ?c } }", ["person", "team"], "", "LEFT"),
        ("DISTINCT ?p { ?p a :Senior OPTIONAL { ?p :visited ?v } }", ["person"], "", "JOIN"),
        # A foreign key guarantees the team, and nothing guarantees the boss.
        ("* { ?p :team ?t . ?t a :Team }", ["person"], "", "JOIN"),
        ("* { ?p :boss ?b . ?b a :Senior }", ["person"] * 2, "JOIN", "DISTINCT"),
        # DISTINCT where no key proves it needless, and EXISTS in place of a join.
        ("* { ?p :visited ?v }", ["visit"], "DISTINCT", "JOIN"),
        ("DISTINCT ?p { ?p :pay ?m ; :visited ?v }", ["person", "visit"], "EXISTS", "DISTINCT"),
        # A hierarchy of classes.
        ("* { ?p a :Person }", ["person"], "", "grade"),
        ("* { ?p a :Graded }", ["person"], " OR ", "UNION"),
        # Operators.
        ("* { ?p a :Senior MINUS { ?p :visited ?v } }", ["person", "visit"], "NOT EXISTS", "LEFT"),
        (
            "?g (SUM(?m) AS ?s) { ?p :grade ?g ; :pay ?m } GROUP BY ?g HAVING (COUNT(*) > 1)",
            ["person"],
            "SUM(",
            "DISTINCT",
        ),
        (
            "?n { ?p a :Senior ; :name ?n } ORDER BY DESC(?n) LIMIT 1",
            ["person"],
            "LIMIT 1",
            "DISTINCT",
        ),
        (
            "* { ?p :above <http://e/person/1> }",
            ["person", "person", "rps_path1", "rps_path1"],
            "WITH RECURSIVE",
            "http",
        ),
    ],
)
def test_the_statement(shop, query, read, has, lacks):
    live = checked(shop, f"SELECT {query}")
    assert live.rows and live.is_whole
    assert (tables(live.sql), has in live.sql, lacks in live.sql) == (read, True, False), live.sql


@pytest.mark.parametrize(
    "where", ["<http://e/person/01> :name ?n", "<http://e/person/x> ?p ?o", "?t a :Team ; :pay ?m"]
)
def test_no_statement_is_sent_where_the_templates_rule_out_an_answer(shop, where):
    live = checked(shop, f"SELECT * {{ {where} }}")
    assert (live.rows, live.statements) == ([], [])


def test_a_recursion_starts_from_the_constant(shop):
    for where in (
        "<http://e/person/3> :boss+ ?b",
        "?p :name 'Bo' . ?p :boss* ?b",
        "?p :above ?b . ?p :name 'Bo'",
        "?p :name 'Bo' OPTIONAL { ?p :boss* ?b }",
        "?b :name 'Bo' FILTER EXISTS { ?b :boss+ ?c }",
    ):
        anchor = checked(shop, f"SELECT ?b {{ {where} }}").sql.partition("UNION")[0]
        assert "c0 = 3" in anchor or "'Bo'" in anchor


def test_what_the_database_cannot_do_exactly_is_finished_here(shop):
    tests = "FILTER (?m > 6 && REGEX(?n, '^a.n', 'i') && ?m / 4 > 3)"
    live = checked(shop, f"SELECT ?n {{ ?p :name ?n ; :pay ?m {tests} }}")
    assert live.rows == [('"ann "',)] and "6 < t1.pay" in live.sql and "a.n" not in live.sql
    live = checked(shop, "SELECT ?g (AVG(?m) AS ?a) { ?p :grade ?g ; :pay ?m } GROUP BY ?g")
    assert "SUM(" in live.sql and len(live.rows) == 2


@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_a_search_in_any_case_is_narrowed_in_the_database(kind):
    names = ["Kelvin", "\u212aelvin", "KELVIN", "Celsius", "Fahrenheit", "straße"]
    rows = ", ".join(f"({i}, '{name}')" for i, name in enumerate(names))
    url = kind.create(f"CREATE TABLE t (id int, v varchar(20)); INSERT INTO t VALUES {rows}")
    with system_of(url, ("t", ":{id} :name {v}")) as system:
        for test, sent, found in (
            ("REGEX(?n, '^kel+vin', 'i')", 4, 3),
            ("CONTAINS(LCASE(?n), 'kelvin')", 4, 3),
            ("STRENDS(UCASE(?n), 'SSE')", 2, 1),
            ("REGEX(?n, 'hr.n[a-z]')", 1, 1),
        ):
            live = checked(system, f"SELECT * {{ ?s :name ?n FILTER ({test}) }}")
            assert len(live.rows) == found and f"peer 'db': {sent} rows" in live.plan


def test_the_joins_below_and_beside_a_bind_stay_in_the_database(shop):
    amounts = "{ ?p :pay ?m BIND (?m * 2 AS ?x) } UNION { ?p :grade ?g BIND (?g / 2 AS ?x) }"
    nick = "OPTIONAL { ?p :nick ?k BIND (UCASE(?k) AS ?y) }"
    live = checked(shop, f"SELECT ?p ?x ?y {{ ?p a :Senior {amounts} {nick} FILTER (?x > 0) }}")
    assert len(live.rows) == 4 and len(live.statements) == 2
    assert all('"grade" = 2' in sql for sql in live.statements)


def test_a_template_that_two_rows_share_is_not_taken_for_a_key(sqlite, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with system_of(url := sqlite.create(SHOP), *MAPS) as system:
        query = "SELECT * { ?s :hours ?h ; :note ?n }"
        assert len(checked(system, query).rows) == 2
        sqlite.run(url, "INSERT INTO shift VALUES ('mon-a', 'm', 6, 'z')")
        assert len(checked(system, query).rows) == 5


def test_the_keys_of_a_view_can_be_declared(sqlite, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url, query = sqlite.create(SHOP), "SELECT * { ?s :called ?n ; :known ?k }"
    for keys, read in ([], ["staff", "staff"]), (["STAFF(id)"], ["staff"]):
        with system_of(url, *MAPS, keys=keys) as system:
            assert tables(checked(system, query).sql) == read
    for key, said in (
        ("staf(id)", "the nearest table is 'staff'"),
        ("staff(di)", "has no column 'di'"),
        ("staff", r"write it as view\(column"),
    ):
        with pytest.raises(rps.InputError, match=said), system_of(url, *MAPS, keys=key) as system:
            asked(system, query)


def test_planning_does_not_look_at_the_triples_maps_of_other_things(sqlite, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    create = (
        "CREATE TABLE t{0} (id integer PRIMARY KEY, name text); INSERT INTO t{0} VALUES (1, 'a');"
    )
    url = sqlite.create(f"BEGIN; {''.join(map(create.format, range(1200)))} COMMIT")
    maps = [(f"t{i}", f":t{i}/{{id}} a :C{i} ; :name {{name}}") for i in range(1200)]
    axioms = "".join(f":C{i} rdfs:subClassOf :D{i // 3} . " for i in range(1200))
    read, original = set(), catalog.Catalog.read
    monkeypatch.setattr(catalog.Catalog, "read", lambda *a: read.add(a[1]) or original(*a))
    with system_of(url, *maps, axioms=axioms) as system:
        live = asked(system, "SELECT * { ?x :name ?n ; a :D5 OPTIONAL { ?x :name ?m } }")
    assert live.is_whole and len(live.rows) == len(read) == 3


@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_the_printed_sql_runs_unchanged(kind):
    query = """SELECT ?p ?place ?nick (COUNT(*) AS ?n) { ?p :visited ?place ; :above* ?top
        OPTIONAL { ?p :nick ?nick } ?p a :Person } GROUP BY ?p ?place ?nick ORDER BY ?place"""
    with system_of(url := kind.create(SHOP), *MAPS, axioms=AXIOMS) as system:
        sql = str(system.rewrite(PREFIXES + query, "sql"))
        with pytest.raises(rps.NotRewritable, match=r"regular expression.*use `rps query`"):
            system.rewrite(PREFIXES + "ASK { ?p :name ?n FILTER REGEX(?n, 'a+') }", "sql")
        nothing = str(system.rewrite(PREFIXES + "SELECT ?x { ?x :unknown 1 }", "sql"))
    assert kind.rows(url, sql) == [
        ("http://e/person/2", "http://e/place/Rome", None, "2"),
        ("http://e/person/1", "http://e/place/a%20b%2Fc", "A", "1"),
    ]
    assert kind.rows(url, nothing) == []


def test_the_command_explains_and_rewrites(sqlite, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = ["--rml", obda(*MAPS), "--database", url := sqlite.create(SHOP)]
    query = "SELECT ?name { ?t a :Team ; :name ?name } ORDER BY ?name"
    done = rps_command("query", *given, "--explain", "--format", "csv", PREFIXES + query)
    assert done.stdout.split() == ["name", "Blue", "Red"]
    assert re.search(r"2 rows in [\d.]+ ms: SELECT .*\"title\"", done.stderr)
    with closing(sqlite3.connect(url.partition(":///")[2])) as client:
        cursor = client.execute(
            rps_command("rewrite", *given, "--to", "sql", PREFIXES + query).stdout
        )
        assert (cursor.description[0][0], cursor.fetchall()) == ("name", [("Blue",), ("Red",)])


def test_a_path_takes_no_step_from_a_literal(sqlite, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    axioms = ":nameOf owl:inverseOf :name . :leads owl:inverseOf :boss ."
    with system_of(sqlite.create(SHOP), *MAPS, axioms=axioms) as system:
        assert not checked(system, "SELECT * { ?n :nameOf+ ?p }").rows
        assert checked(system, "SELECT * { ?b :leads+ ?p }").is_whole
        with pytest.raises(rps.NotRewritable, match="a literal as its subject"):
            system.rewrite(PREFIXES + "SELECT * { ?n :nameOf+ ?p }")


def test_a_number_outside_its_datatype_is_not_compared(sqlite, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url = sqlite.create("CREATE TABLE t (n int); INSERT INTO t VALUES (-1), (1), (5)")
    with system_of(url, ("t", ":a :p {n}^^xsd:positiveInteger")) as system:
        for test in ("?n < 3", "!(?n > 3)"):
            live = checked(system, f"SELECT * {{ :a :p ?n FILTER ({test}) }}")
            assert live.is_whole and len(live.rows) == 1


def test_an_empty_path_from_a_constant_gives_no_node_of_the_graph(shop):
    assert not checked(shop, "SELECT * { :absent :boss* ?x . ?x :team* ?y }").rows


def test_sql_is_printed_whatever_the_options_or_refused_plainly(sqlite, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url, query = sqlite.create(SHOP), PREFIXES + "SELECT * { ?t :city ?c }"
    for options in (rps.Options(skip_invalid=True), rps.Options(store=tmp_path / "store")):
        with system_of(url, *MAPS, options=options) as system:
            assert len(sqlite.rows(url, str(system.rewrite(query, "sql")))) == 1
    refused = pytest.raises(rps.NotRewritable, match="no column 'typo'")
    with system_of(url, *MAPS, ("team", ":team/{id} owl:sameAs :x/{typo}")) as system, refused:
        system.rewrite(query, "sql")
