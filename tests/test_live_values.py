"""Values on which a database's own comparison, order or text departs from SPARQL's."""

import pytest

from tests.databases import ALL, on_server
from tests.live import asked, checked, system_of

# For each dialect, types with their values as SQL.
COLUMNS = {
    "postgresql": {
        "float8": ["'NaN'", "'-0'", "0", "'Infinity'", "1e300", "0.1"],
        "real": ["0.1", "1e10"],
        "numeric": ["'NaN'", "1.50", "1.5", "100", "'Infinity'"],
        "date": ["'infinity'", "'0044-03-15 BC'", "'2020-01-02'", "'10000-01-01'"],
        "timestamptz": ["'2020-01-02 10:00:00.50+02'", "'2020-01-02 08:00:00.5Z'", "'-infinity'"],
        "time": ["'24:00:00'", "'10:00:00.250'"],
        "char(3)": ["'a'", "'a  '", "'A'"],
        "uuid": ["'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'"],
        "bytea": ["'\\x0aff'", "''"],
        "inet": ["'10.0.0.1'"],
        "json": ["'{\"a\": 1}'"],
        "int[]": ["'{1,2}'"],
        "interval": ["'1 day'", "'24 hours'"],
        "text COLLATE loose": ["'a'", "'A'", "'B'"],
    },
    "mysql": {
        "float": ["0.1", "1e10"],
        "int(4) zerofill": ["5", "0"],
        "tinyint(1)": ["0", "1", "7"],
        "bit(1)": ["0", "1"],
        "bigint unsigned": ["18446744073709551615", "1"],
        "year": ["2005", "1999"],
        "date": ["'0000-00-00'", "'2020-01-02'"],
        "timestamp(3) NULL": ["'2020-01-02 10:00:00.500'"],
        "time": ["'100:00:00'", "'10:00:00'"],
        "enum('b', 'a')": ["'b'", "'a'"],
        "varchar(9) CHARACTER SET latin1": ["'é'", "'E'", "'e '"],
        "varbinary(4)": ["x'0aff'"],
        "text": ["concat(repeat('a', 2000), 'b')", "concat(repeat('a', 2000), 'A')", "'a\\\\'"],
    },
    "duckdb": {
        "double": ["'nan'", "'-0.0'", "0", "'inf'", "0.1"],
        "float": ["0.1"],
        "decimal(4, 3)": ["0.125", "0"],
        "decimal(38, 2)": ["1.25", "3"],
        "hugeint": ["170141183460469231731687", "1"],
        "date": ["'infinity'", "'2020-01-02'"],
        "timestamp_ms": ["'2020-01-02 10:00:00.5'"],
        "timestamptz": ["'2020-01-02 10:00:00+02'"],
        "uuid": ["'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'"],
        "enum('b', 'a')": ["'b'", "'a'"],
        "int[]": ["[1, 2]"],
        "varchar COLLATE nocase": ["'a'", "'A'", "'B'"],
    },
    "sqlite": {
        "": ["1", "'1'", "1.0", "x'31'", "'a'"],
        "integer": ["1", "'a'", "1.5", "9223372036854775807"],
        "real": ["0.1", "1e300", "0.1 + 0.2", "4683293019784106 / 1e10"],
        "decimal(8, 2)": ["1.5", "2", "'n/a'"],
        "boolean": ["1", "0", "2"],
        "date": ["'2020-01-02'", "'soon'"],
        "datetime": [
            "'2020-01-02 10:00:00.500'",
            "'2020-01-02T10:00:00.5'",
            "'2020-01-02T10:00:00.000Z'",
        ],
        "text COLLATE rtrim": ["'a'", "'a '"],
    },
}
LOOSE = (
    "CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false);"
)
QUERIES = [
    "SELECT DISTINCT ?v {{ ?s {p} ?v }}",
    "SELECT ?s ?t {{ ?s {p} ?v . ?t {p} ?v }}",
    "SELECT ?s {{ ?s {p} ?v FILTER (?v > 0.5 || ?v >= 'B' || ?v > '2000-01-01'^^xsd:date) }}",
    "SELECT ?s ?t {{ ?s {p} ?v . ?t {p} ?w FILTER (!(?v < ?w)) }}",
]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_each_type(kind):
    columns, script, maps = COLUMNS[kind.dialect], LOOSE * (kind.dialect == "postgresql"), []
    for i, (sql_type, values) in enumerate(columns.items()):
        rows = ", ".join(f"({n}, {value})" for n, value in enumerate([*values, "NULL"]))
        script += f"CREATE TABLE t{i} (id int, v {sql_type}); INSERT INTO t{i} VALUES {rows};"
        maps.append((f"t{i}", f":{{id}} :p{i} {{v}}"))
    with system_of(kind.create(script), *maps) as system:
        for i in range(len(columns)):
            for query in QUERIES:
                checked(system, query.format(p=f":p{i}"))
            for (value,) in asked(system, f"SELECT DISTINCT ?v {{ ?s :p{i} ?v }}").rows:
                found = asked(system, query := f"SELECT ?s {{ ?s :p{i} {value} }}").rows
                assert sorted(found) == sorted(asked(system, query, "chase").rows) != []


@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_text_and_iris_are_sorted_by_code_point(kind):
    texts = ["a", "B", "a b", "a-b", "a%", "é", "z", "\U0001f600", "\uff21", "a ", "\ue000"]
    rows = ", ".join(f"({i}, '{text}')" for i, text in enumerate(texts))
    url = kind.create(f"CREATE TABLE t (id int, v varchar(9)); INSERT INTO t VALUES {rows}")
    with system_of(url, ("t", ":{v} :p {v} ; :q :{id}")) as system:
        for name in ("?s", "?v", "?i"):
            live = checked(system, query := f"SELECT {name} {{ ?s :p ?v ; :q ?i }} ORDER BY {name}")
            assert live.is_whole and live.rows == asked(system, query, "chase").rows


@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_a_constant_stays_text(kind):
    url = kind.create("CREATE TABLE t (id int, v varchar(40)); INSERT INTO t VALUES (1, 'a')")
    with system_of(url, ("t", ":{id} :p {v} ; :q :{v}")) as system:
        for text in ("' OR ''='", "\\\\' OR 1=1 -- ", "%s %(a)s ? :a $1 {0} _0", "\\n", "%", "_"):
            assert not checked(system, f'ASK {{ ?s :p "{text}" }}').rows
            assert not checked(system, f'ASK {{ ?s :p ?v FILTER CONTAINS(?v, "{text}") }}').rows
        assert not checked(system, "ASK { ?s :q <http://e/%27%20OR%20%27%27%3D%27> }").rows
        assert not asked(system, 'ASK { ?s :p "a\\u0000" }').rows


@pytest.mark.parametrize("kind", [on_server("mariadb")], indirect=True)
def test_mariadb_does_not_cut_a_long_recursion(kind):
    url = kind.create("CREATE TABLE t (id int PRIMARY KEY) SELECT seq AS id FROM seq_1_to_1500")
    with system_of(url, ("SELECT id, id + 1 AS next FROM t", ":{id} :p :{next}")) as system:
        live = asked(system, "SELECT ?x { :1 :p+ ?x }")
        assert live.is_whole and len(live.rows) == 1500


@pytest.mark.parametrize("kind", [on_server("postgresql")], indirect=True)
def test_postgresql_s_constraints_count_only_where_they_hold(kind):
    url = kind.create(
        """CREATE TABLE a (id int PRIMARY KEY, v int, w int); CREATE TABLE child () INHERITS (a);
        INSERT INTO a VALUES (1, 1, 1); INSERT INTO child VALUES (1, 2, 2);
        CREATE TABLE b (id int, v int, w int); CREATE UNIQUE INDEX ON b (id) WHERE v = 1;
        CREATE UNIQUE INDEX ON b (v) INCLUDE (id); INSERT INTO b VALUES (5, 1, 1), (5, 2, 9);
        CREATE TABLE c (id int PRIMARY KEY); INSERT INTO c VALUES (1);
        ALTER TABLE b ADD FOREIGN KEY (w) REFERENCES c NOT VALID"""
    )
    maps = [*((name, ":{id} :v {v} ; :w :{w}") for name in "ab"), ("c", ":{id} a :C")]
    with system_of(url, *maps) as system:
        assert len(checked(system, "SELECT * { ?s :v ?v ; :w ?w }").rows) == 8
        assert len(checked(system, "SELECT * { :5 :w ?w . ?w a :C }").rows) == 1


def test_a_decimal_with_no_digit_before_its_point(duckdb, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url = duckdb.create("CREATE TABLE t (v decimal(3, 3)); INSERT INTO t VALUES (0), (-0.25)")
    with system_of(url, ("t", ":a :p {v}")) as system:
        found = asked(system, "SELECT (STR(?v) AS ?t) { :a :p ?v } ORDER BY ?v")
    assert found.rows == [('"-0.25"',), ('"0"',)]


@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_a_negation_tells_texts_apart_that_the_collation_does_not(kind):
    url = kind.create(
        """CREATE TABLE t (v varchar(9)); INSERT INTO t VALUES ('a'), ('A'), ('a '), ('á');
        CREATE TABLE u (v varchar(9), w varchar(9)); INSERT INTO u VALUES ('A', 'x')"""
    )
    with system_of(url, ("t", ":{v} a :T"), ("u", ":{v} a :U . :{w} a :U")) as system:
        assert len(checked(system, "SELECT * { ?x a :T MINUS { ?x a :U } }").rows) == 3


def test_duckdb_rounds_no_decimal_in_a_union(duckdb, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url = duckdb.create(
        """CREATE TABLE t (a decimal(38, 0), b decimal(10, 4));
        INSERT INTO t VALUES (3, 1.2501), (4, 1.2502)"""
    )
    with system_of(url, ("t", ":s :p {a} , {b}")) as system:
        assert len(checked(system, "SELECT ?v { :s :p ?v } ORDER BY ?v").rows) == 4
        assert checked(system, "SELECT (SUM(?v) AS ?sum) { :s :p ?v }").is_whole


@pytest.mark.parametrize(
    ("source", "test"),
    [
        ("SELECT n AS v FROM t UNION ALL SELECT s FROM t", "?v = 7"),
        ("SELECT s AS v FROM t UNION ALL SELECT n FROM t", "?v = 7"),
        ("SELECT s AS v FROM t WHERE 0 UNION ALL SELECT n FROM t", "sameTerm(?v, 7)"),
        ("SELECT n AS v FROM t WHERE 0 UNION ALL SELECT s FROM t", "?v = '07'"),
        ("SELECT 'a' || char(0) || 'b c' AS v", "STRENDS(?v, 'c')"),
    ],
)
def test_sqlite_s_computed_columns(source, test, sqlite, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url = sqlite.create("CREATE TABLE t (n integer, s text); INSERT INTO t VALUES (7, '07')")
    with system_of(url, (source, ":s :p {v}")) as system:
        assert len(asked(system, f"SELECT * {{ :s :p ?v FILTER ({test}) }}").rows) == 1


@pytest.mark.parametrize("kind", [on_server("postgresql")], indirect=True)
def test_a_foreign_key_counts_only_if_its_values_are_written_alike(kind):
    url = kind.create(
        """CREATE TABLE p (id char(5) PRIMARY KEY); CREATE TABLE c (p char(3) REFERENCES p);
        INSERT INTO p VALUES ('ab'); INSERT INTO c VALUES ('ab')"""
    )
    with system_of(url, ("p", ":{id} a :P"), ("c", ":c :p :{p}")) as system:
        assert not checked(system, "SELECT * { ?c :p ?p . ?p a :P }").rows


@pytest.mark.parametrize("kind", ALL, indirect=True)
def test_a_source_query_groups_by_its_own_collation(kind):
    loose = {"sqlite": "COLLATE nocase", "duckdb": "COLLATE nocase"}.get(kind.dialect, "")
    url = kind.create(
        f"CREATE TABLE t (v varchar(9) {loose}); INSERT INTO t VALUES ('Oslo'), ('oslo'), ('OSLO')"
    )
    with system_of(url, ("SELECT v, count(*) AS n FROM t GROUP BY v", ":{v} :p {n}")) as system:
        assert sum(
            len(checked(system, f"SELECT * {{ :{v} :p ?n }}").rows)
            for v in ("Oslo", "oslo", "OSLO")
        )
