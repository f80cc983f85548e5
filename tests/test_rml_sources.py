"""The sources of triples maps: file formats, iterators, redirects, URLs and their errors."""

import gzip
import json
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pandas
import polars
import pytest

import rps
from tests.rml import (
    JSON,
    NAMES,
    PEOPLE,
    VALUES,
    answers,
    ask,
    files,
    in_own_folder,  # noqa: F401 (an autouse fixture)
    yarrrml,
)
from tests.support import rows, write

LINES = '{"id": 1, "name": "Ann"}\r\n\n{"id": 2, "name": "Bo"}'
XML = '<all xmlns="urn:d"><p id="1"><name>Ann</name></p><p id="2"><name><i>B</i>o</name></p></all>'
TWICE_NAMED = XML.replace("<all ", '<all xmlns:d="urn:d" ')
ENVELOPED = f'<e:body xmlns:e="urn:e" xmlns="urn:outer">{XML}</e:body>'


@pytest.mark.parametrize(
    ("name", "content", "iterator", "subject", "value"),
    [
        ("p.tsv", PEOPLE.replace(",", "\t"), "", "id", "name"),
        ("p.csv.gz", gzip.compress(PEOPLE.encode(), mtime=0), "", "id", "name"),
        ("p.json", JSON, "$.all[*]", "id", "name"),
        ("p.json", JSON.encode("utf-16"), "$.all", "$.id", "$['name']"),
        ("p.json", JSON, "$..[?(@.id < 3)]", "id", "name"),
        ("p.jsonl", LINES, "$", "id", "name"),
        ("p.json", LINES, "$.[*]", "id", "name"),
        ("p.xml", XML, "/all/p", "@id", "name"),
        ("p.xml", XML, "//p[exists(name)]", "number(@id)", "if (name) then name else ()"),
        ("p.xml", XML, "all/p", "@id", "name"),
        ("p.xml", XML, "//name", "parent::p@id", "."),
        ("p.xml", TWICE_NAMED, "/all/d:p", "attribute::id", "child::name"),
        ("p.xml", ENVELOPED, "/e:body/all/p[@id * 1 > 0 and name]", "@id", "name"),
        ("p.xml", ENVELOPED, "//p", "@id cast as xs:integer", "for $n in name return $n"),
    ],
    ids=range(14),
)
def test_kinds_of_files(name, content, iterator, subject, value):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    assert answers(yarrrml([name, iterator], f"$({value})", f"urn:$({subject})")) == NAMES


def test_spreadsheets_archives_and_frames_stand_in_for_a_source():
    frame = pandas.DataFrame({"id": [1, 2], "name": ["Ann", "Bo"]})
    frame.to_excel("p.xlsx", sheet_name="all", index=False)
    frame.to_parquet("p.parquet")
    with zipfile.ZipFile("p.zip", "w") as archive:
        archive.writestr("inner/p.csv", PEOPLE)
    files(p_txt="1;Ann\n2;Bo\n")
    for source in [
        *("p.parquet", "p.zip", frame, polars.from_pandas(frame)),
        {"file": "p.xlsx", "sheet": "all"},
        {"file": "p.txt", "separator": ";", "columns": ["id", "name"]},
    ]:
        assert answers(yarrrml(), sources={"p.csv": source}) == NAMES


def test_sources_redirects_a_folder_or_a_table_and_refuses_a_name_of_neither():
    Path("here").mkdir()
    write(Path("here"), p_csv=PEOPLE)
    assert answers(yarrrml({"table": '"P"'}), sources={"P": "here/p.csv"}) == NAMES
    mapping = yarrrml(["/mnt/data/p.csv~csv"])
    files(rps_toml='[peers.p]\nrml = "m.yml"\nsources = { "/mnt/data" = "here" }')
    with rps.System.load(Path("rps.toml").resolve()) as system:
        assert sorted(rows(system.query(VALUES))) == NAMES
    with pytest.raises(rps.InputError, match=r"did you mean '/mnt/data/p.csv'"):
        ask(mapping, sources={"/mnt/data/q.csv": "here/p.csv"})
    with pytest.raises(
        rps.InputError, match=r"m.yml: triples map people: .*no such file.*--source"
    ):
        ask(mapping)


def test_each_value_of_an_array_gives_a_term_and_joins():
    files(p_json='[{"id": 1, "a": ["x", "y"], "b": [1.50, 2], "t": [3, 4]}, {"id": 3}, {"id": 4}]')
    source = ["p.json~jsonpath", "$[*]"]
    assert [o for _, o in answers(yarrrml(source, "$(a)-$(b[*])"))] == [
        *('"x-1.50"', '"x-2"', '"y-1.50"', '"y-2"')
    ]
    join = {"mapping": "people", "condition": {"function": "equal(str1 = $(t), str2 = $(id))"}}
    assert answers(yarrrml(source, join)) == [("<urn:1>", "<urn:3>"), ("<urn:1>", "<urn:4>")]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("p.json", '[{"id": 1},\n {"id": ]', r"p.json:2: not valid JSON"),
        ("p.json", '[{"id": 1, "name": {"a": 1}}]', "in record 1 of p.json, 'name' is an object"),
        ("p.json", '[{"id": 1, "nme": "A"}]', "has 'name'; the nearest is 'nme'"),
        ("p.xml", '<!DOCTYPE a [<!ENTITY e SYSTEM "p.csv">]><a>&e;</a>', "is external"),
        ("p.xml", f'<!DOCTYPE a [<!ENTITY e "{"x" * 9000}"><!ENTITY f "&e;&e;">]><a/>', "expands"),
    ],
    ids=range(5),
)
def test_what_is_wrong_in_a_source_is_named(name, content, message):
    Path(name).write_text(content)
    with pytest.raises(rps.InputError, match=f"m.yml: triples map people: .*{message}"):
        ask(yarrrml([name]), "ASK { ?s ?p ?o }")


def test_xpath_reads_no_other_file():
    files(p_xml="<a id='1'/>", secret_txt="hidden")
    read = f"$(unparsed-text('{Path('secret.txt').resolve().as_uri()}'))"
    with pytest.raises(rps.InputError, match="unparsed-text"):
        ask(yarrrml(["p.xml"], read, "urn:$(@id)"))


def test_a_url_is_fetched_only_if_the_user_asks():
    files(p_csv=PEOPLE)
    seen = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            seen.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=partial(server.serve_forever, 0.01), daemon=True).start()
        mapping = yarrrml([f"http://127.0.0.1:{server.server_port}/p.csv~csv"])
        with pytest.raises(rps.InputError, match="--fetch-sources"):
            ask(mapping)
        assert not seen
        assert answers(mapping, options=rps.Options(fetch_sources=True)) == NAMES
        server.shutdown()


def test_an_iterator_that_matches_nothing_gets_a_note():
    files(p_json=JSON)
    assert "matches nothing in p.json, $.al[*]" in ask(yarrrml(["p.json", "$.al[*]"])).notes[0]


def test_a_source_s_login_is_not_shown():
    files(p_csv=PEOPLE)
    url = "http://ann:hidden@example.org/p.csv?key=hidden"
    assert "hidden" not in ask(yarrrml([url]), sources={url: "p.csv"}).plan


@pytest.mark.parametrize(
    ("iterator", "value"),
    [
        ("$.my-list[*]", "names.0"),
        ("$.my-list[*]", '"given name"'),
        ("$..my-list[*]", "years.2026"),
        ("$.my-list[?(@.dc:type == 'a.b-c' && @.id > 0.5)]", "$..@value"),
    ],
)
def test_the_looser_jsonpath_of_other_engines(iterator, value):
    records = [
        {"id": id, "names": [name, "x"], "given name": name, "years": [{"2026": name}]}
        | {"dc:type": "a.b-c", "label": {"@value": name}}
        for id, name in ((1, "Ann"), (2, "Bo"))
    ]
    files(p_json=json.dumps({"my-list": records}))
    assert answers(yarrrml(["p.json", iterator], f"$({value})")) == NAMES


@pytest.mark.parametrize("value", ["_PATH[1]", "^^.title"])
def test_an_addition_to_jsonpath_is_refused(value):
    files(p_json=JSON)
    with pytest.raises(rps.InputError, match="another engine's addition"):
        ask(yarrrml(["p.json", "$.all[*]"], f"$({value})"))


def test_an_iterator_at_the_wrong_depth_gets_a_note():
    files(p_json=JSON)
    (note,) = ask(yarrrml(["p.json", "$"]), "SELECT * { ?s ?p ?o }").notes
    assert "it gives nothing, since no record of p.json, $ has" in note
