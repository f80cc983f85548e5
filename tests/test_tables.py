"""Tables as peers: however a spreadsheet saved one, its triples are those of the clean file."""

import gzip

import duckdb
import pyoxigraph as ox
import pytest

import rps
from tests.support import rows, write

P = "PREFIX : <http://example.org/> PREFIX col: <urn:rps:column:> "
P += "PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "
CLEAN = 'id,first name,note\n007,Zoë,"a, ""b""\nc"\n8,Al,\n'
SEMI = 'id;first name;note\n007;Zoë;"a, ""b""\nc"\n8;Al;\n'
CELLS = [
    ("<urn:rps:column:first%20name>", '"Al"'),
    ("<urn:rps:column:first%20name>", '"Zoë"'),
    ("<urn:rps:column:id>", '"007"'),
    ("<urn:rps:column:id>", '"8"'),
    ("<urn:rps:column:note>", r'"a, \"b\"\nc"'),
]
SAVED = {
    "clean": CLEAN,
    "semicolons": SEMI,
    "tabs": SEMI.replace(";", "\t"),
    "declared separator": "sep=;\n" + SEMI,
    "a space after each separator": SEMI.replace(";", "; "),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": SEMI.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": SEMI.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "no last line end": CLEAN.rstrip(),
    "empty rows": "\n,,\n" + CLEAN.replace("\n8", "\n,,\n\n  \n8") + ",,\n\n",
    "title": "Staff, as of May;;\n;;\n" + SEMI,
    "bare title": "Staff\n\n" + CLEAN,
    "padded names": CLEAN.replace("first name", '" first  name "'),
    "empty columns": CLEAN.replace(",note", ",note,,")
    .replace('c"', 'c",,')
    .replace("Al,", "Al,,,"),
}


def system(*tables, **parts):
    return rps.System([rps.Peer("t", tables=tables)], **parts)


def cells(*tables):
    return sorted(rows(system(*tables).query("SELECT ?p ?o { ?s ?p ?o }")))


@pytest.mark.parametrize("how", SAVED)
def test_as_a_spreadsheet_saves_it(how, tmp_path):
    assert cells(write(tmp_path, staff_csv=SAVED[how])) == CELLS


def test_parquet(tmp_path):
    select = "SELECT '007' AS id, 7 AS n, NULL AS none, TIMESTAMP '2020-01-02 03:04:05' AS \"at\""
    duckdb.sql(select).write_parquet(str(file := tmp_path / "a[1].parquet"))
    assert [text for _, text in cells(file)] == ['"2020-01-02T03:04:05"', '"007"', '"7"']


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n1,2,3\n", r"t\.csv:3: 3 cells, where the header has 2"),
        ("a,b\n1,2\n3\n", r"t\.csv:3: 1 cells"),
        ('a,b\n1,2\n3,"open\n4,5\n', r"t\.csv:3: not valid CSV"),
        ("a,b,a\n1,2,3\n", r"t\.csv:1: two columns are named 'a'"),
        ("\n\n", r"t\.csv:1: the table is empty"),
        ("a,b\né,".encode() + b"\xe9\n", r"t\.csv:2: the text is not valid UTF-8"),
        (b"PK\x03\x04....", "spreadsheet"),
        (b"PAR1 and no more", "Parquet file is damaged"),
    ],
)
def test_a_bad_table_is_named_with_its_line(content, message, tmp_path):
    with pytest.raises(rps.InputError, match=message):
        cells(write(tmp_path, t_csv=content))


@pytest.mark.parametrize("role", ["mappings", "transforms"])
def test_a_column_that_the_table_lacks(role, tmp_path):
    table, needs, may = write(
        tmp_path,
        t_csv=CLEAN,
        needs_rq=P + "CONSTRUCT { :a :name ?n } { ?row col:First_name ?n }",
        may_rq=P + "CONSTRUCT { :a :id ?id, ?n } { ?r col:id ?id OPTIONAL { ?r col:notes ?n } }",
    )
    for run in (lambda s: s.query("ASK {}"), lambda s: s.materialize(tmp_path / "out.nt")):
        with pytest.raises(rps.InputError, match=r"needs\.rq:1.*nearest is <.*:first%20name>"):
            run(system(table, **{role: [needs]}))
        assert "nearest is <urn:rps:column:note>" in run(system(table, **{role: [may]})).warnings[0]


TEXTS = [
    *("007", "+5", "-0", "2.50", "-0.0", ".5", "5.", "1e3", "0.000001"),
    *("true", "0", "TRUE", "2020-02-29", "2021-02-29", "0001-01-01", "2020-01-01Z"),
    *("2020-01-01T23:59:59", "2020-01-01T24:00:00Z", "2020-01-01T01:02:03Z", "a b/ü~*'%41"),
    *("x\x7f\x1f\t\\\uffff", "a#b#c", "%zz", "../up", "http://x.org/a?b#c", "'); --"),
]
CALLS = [
    f"xsd:{name}(?t)"
    for name in ["string", "integer", "decimal", "double", "boolean", "date", "dateTime"]
]
CALLS += ["IRI(?t)", 'IRI(CONCAT("http://example.org/", ?t))', "ENCODE_FOR_URI(?t)", "?t"]


@pytest.mark.parametrize("way", ["straight", "stored"])
def test_casts_and_iris_are_those_of_oxigraph(way, tmp_path):
    template = " ".join(f"?s :v{i} ?v{i} ." for i in range(len(CALLS)))
    binds = " ".join(f"BIND ({call} AS ?v{i})" for i, call in enumerate(CALLS))
    text = f"""BASE <http://example.org/base/> {P}
        CONSTRUCT {{ {template} ?s a :Row . :all :has ?v1 }}
        {{ ?row col:n ?n OPTIONAL {{ ?row col:t ?t }} BIND (IRI(?n) AS ?s) {binds} }}"""
    lines = "".join(f'{n},"{text}"\n' for n, text in enumerate([*TEXTS, ""]))
    table, query = write(tmp_path, t_csv="n,t\n" + lines, c_rq=text)
    system(table).materialize(output := tmp_path / "out.nt")
    (store := ox.Store()).load(path=output)
    expected = sorted({f"{triple} ." for triple in store.query(text)})
    others = [write(tmp_path, other_ttl="")] * (way == "stored")
    peers = [rps.Peer("t", tables=table), *others]
    rps.System(peers, transforms=[query, query]).materialize(output)
    assert sorted(line for line in output.read_text().split("\n") if line[:1] == "<") == expected


def test_joins_between_tables_and_a_mapping_that_mints(tmp_path):
    staff, units, query = write(
        tmp_path,
        staff_csv="id,unit\n1,a\n2,a\n3,b\n",
        units_tsv='unit\tfloor\na\t5" up\n',
        c_rq=P + "CONSTRUCT { ?p :on ?floor } { [ col:id ?id ; col:unit ?u ] . [ col:unit ?u ;"
        ' col:floor ?floor ] BIND (IRI(CONCAT("http://example.org/p", ?id)) AS ?p) }',
    )
    expected = [(f"<http://example.org/p{i}>", r'"5\" up"') for i in (1, 2)]
    for role in ("mappings", "transforms"):
        result = system(staff, units, **{role: [query]}).query(P + "SELECT * { ?p :on ?floor }")
        assert (rows(result), result.notes) == (expected, [])


@pytest.mark.parametrize("skolemize", [False, True])
def test_small_tables_read_together_give_what_each_gives_alone(skolemize, tmp_path, monkeypatch):
    texts = [*SAVED.values(), "a,b,c\n", *(f"n{i},x,y\n{i},1,\n{i},2,z\n" for i in range(5))]
    files = [write(tmp_path, **{f"t{i}_csv": text}) for i, text in enumerate(texts)]

    def triples():
        system = rps.System([rps.Peer("all", tables=files, skolemize=skolemize)])
        system.materialize(tmp_path / "out.nt")
        written = sorted((tmp_path / "out.nt").read_text().splitlines())
        return sorted(rows(system.query("SELECT * { ?s ?p ?o }"))), written

    together = triples()
    monkeypatch.setattr("rps.sources.tables._SMALL", 0)
    assert together == triples() and len(together[0]) == len(SAVED) * len(CELLS) + 25


def test_a_bad_row_among_small_tables_is_named(tmp_path):
    texts = {f"t{i}_csv": "a,b\n1,2\n" + "1,2,3\n" * (i == 5) for i in range(9)}
    with pytest.raises(rps.InputError, match=r"t5.csv:3: 3 cells"):
        rps.System([rps.Peer("all", tables=write(tmp_path, **texts))]).read_files()
