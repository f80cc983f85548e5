"""Triples maps over files: the languages, the sources, the functions, and what goes wrong."""

import gzip
import json
import re
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pandas
import polars
import pyoxigraph as ox
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rps
from rps.formats.iris import IRI
from rps.formats.rml.reading import read_mapping
from sparql.terms import XSD, literal
from tests.support import rows, rps_command, write

PREFIXES = """@prefix rr: <http://www.w3.org/ns/r2rml#> . @prefix : <urn:x:> .
    @prefix rml: <http://semweb.mmlab.be/ns/rml#> . @prefix new: <http://w3id.org/rml/> .
"""
PEOPLE = "id,name\n1,Ann\n2,Bo\n"
NAMES = [("<urn:1>", '"Ann"'), ("<urn:2>", '"Bo"')]
VALUES = "SELECT ?s ?o { ?s <urn:v> ?o }"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files(**contents):
    return write(Path(), **contents)


def yarrrml(source=("p.csv~csv",), value="$(name)", subject="urn:$(id)", **more):
    own = {"sources": [source], "s": subject, "po": [{"p": "urn:v", "o": value}], **more}
    return files(m_yml=json.dumps({"mappings": {"people": own}}))


def ask(mapping, query=VALUES, options=None, **peer):
    with rps.System([rps.Peer("p", rml=mapping, **peer)], options=options) as system:
        return system.query(query)


def answers(*arguments, **more):
    return sorted(rows(ask(*arguments, **more)))


def test_all_languages_give_the_same_triples_map():
    def r2rml(v, table):
        return f"""{PREFIXES} :m {table} ;
            {v}:subjectMap [ {v}:template "urn:x:{{id}}" ; {v}:class :C ] ;
            {v}:predicateObjectMap [ {v}:predicate :p ;
            {v}:objectMap [ {v}:template "a {{n}}" ; {v}:language "en" ] ] ."""

    written = files(
        a_ttl=r2rml("rr", 'rr:logicalTable [ rr:sqlQuery "SELECT 1" ]'),
        b_ttl=r2rml("rr", 'rml:logicalSource [ rml:source :db ; rml:query "SELECT 1" ]'),
        c_ttl=r2rml(
            "new",
            "new:logicalSource [ new:referenceFormulation new:SQL2008Query ;"
            ' new:iterator "SELECT 1" ]',
        ),
        d_yml="""prefixes: {x: "urn:x:"}\nmappings:\n m:\n  sources: [{query: SELECT 1}]
  s: x:$(id)\n  po: [[a, x:C], [x:p, a $(n), en~lang]]""",
        e_obda="""[PrefixDeclaration]\n:\turn:x:\n\n[MappingDeclaration] @collection [[
mappingId\tm\ntarget\t\t:{id} a :C ;\n  :p "a {n}"@en .\nsource\t\tSELECT 1\n]]""",
    )
    maps = [read_mapping([file]).triples_maps for file in written]
    assert len({(one.name, one.source, one.statements) for (one,) in maps}) == 1


def test_the_terms_of_an_obda_target(sqlite):
    url = sqlite.create("CREATE TABLE t (id, url, l); INSERT INTO t VALUES (1, 'urn:a/b', 'en')")
    target = """GRAPH :g/{id} { :s/{id} :p {id}, "{id}", {id}^^xsd:int, <{url}>, :u/{url}, 2.5,
        true, "a\\"b"@{l}, _:n{id} }"""
    text = "[PrefixDeclaration]\n: urn:\n[MappingDeclaration] @collection [[\n; a comment\n"
    file = files(m_obda=f"{text}mappingId m\ntarget {target}\nsource SELECT *\n FROM t\n]]\n")
    query = "SELECT ?o { GRAPH <urn:g/1> { ?s ?p ?o FILTER (!isBlank(?o)) } }"
    typed = [("1", "integer"), ("1", "int"), ("2.5", "decimal"), ("true", "boolean")]
    expected = ['"1"', "<urn:a/b>", "<urn:u/urn%3Aa%2Fb>", r'"a\"b"@en']
    expected += [literal(text, XSD + name) for text, name in typed]
    assert answers(file, query, database=url) == sorted((term,) for term in expected)


JSON = json.dumps({"all": [{"id": 1, "name": "Ann"}, {"id": 2, "name": "Bo"}, {"id": 3}]})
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


def test_an_inverse_predicate_and_blank_nodes_that_two_maps_share():
    files(p_csv="id,boss\n1,2\n2,\n")
    join = {"mapping": "a", "condition": {"function": "equal(str1 = $(boss), str2 = $(id))"}}
    first = {"po": [{"p": "urn:under", "i": "urn:over", "o": join}, ["urn:id", "$(id)"]]}
    mapping = files(m_yml=json.dumps({"m": {"a": {"sources": [["p.csv~csv"]], **first}}}))
    query = "SELECT ?a ?b { ?x <urn:over> ?y ; <urn:id> ?a . ?y <urn:under> ?x ; <urn:id> ?b }"
    assert answers(mapping, query) == [('"2"', '"1"')]
    skolemized = answers(mapping, "SELECT DISTINCT ?s { ?s ?p ?o }", skolemize=True)
    assert [term[:18] for (term,) in skolemized] == ["<urn:rps:skolem:p:"] * 2


CALLS = {
    "grel:toUpperCase(valueParameter = $(wide))": ["STRASSE É"],
    "grel:toLowerCase(valueParameter = $(text))": ["a-b,c"],
    "grel:string_toTitlecase(valueParameter = $(wide))": ["Straße É"],
    "grel:string_trim(valueParameter = ' a ')": ["a"],
    "grel:string_split(valueParameter = $(text), p_string_sep = '[-,]')": ["A", "b", "c"],
    "grel:string_replace(valueParameter = $(text), p_string_find = '/(.)-(.)/',"
    " p_string_replace = $2$1)": ["bA,c"],
    "grel:string_replaceChars(valueParameter = abc, p_string_find = ab, p_string_replace = xy)": [
        "xyc"
    ],
    "grel:string_match(valueParameter = $(text), p_string_regex = '/(.)-.*/')": ["A"],
    "grel:string_substring(valueParameter = $(text), p_int_i_from = 2, p_int_i_opt_to = -2)": ["b"],
    "grel:string_chomp(valueParameter = $(text), p_string_sep = ',c')": ["A-b"],
    "grel:string_indexOf(valueParameter = $(text), string_sub = b)": ["2"],
    "grel:string_length(valueParameter = $(wide))": ["8"],
    "grel:string_contains(valueParameter = $(text), string_sub = b)": ["true"],
    "grel:string_startsWith(valueParameter = $(text), string_sub = b)": ["false"],
    "grel:string_endsWith(valueParameter = $(text), string_sub = c)": ["true"],
    "grel:string_md5(valueParameter = a)": ["0cc175b9c0f1b6a831c399e269772661"],
    "grel:string_sha1(valueParameter = a)": ["86f7e437faa5a7fce15d1ddcb9eaeaea377667b8"],
    "grel:string_toString(p_any_e = $(id))": ["1"],
    "grel:escape(valueParameter = $(wide), modeParameter = url)": ["stra%C3%9Fe%20%C3%A9"],
    "grel:escape(valueParameter = <é>, modeParameter = html)": ["&lt;&eacute;&gt;"],
    "grel:array_join(p_array_a = a, p_array_a = $(none), p_array_a = b, p_string_sep = +)": ["a+b"],
    "grel:array_get(p_array_a = a, p_array_a = b, p_int_i_from = 1)": ["b"],
    "grel:array_slice(p_array_a = a, p_array_a = b, p_array_a = c, p_int_i_from = 1)": ["b", "c"],
    "grel:array_length(p_array_a = a, p_array_a = $(none))": ["1"],
    "grel:other_coalesce(p_any_rep_e = $(none), p_any_rep_e = b)": ["b"],
    "grel:controls_if(bool_b = $(none), any_true = a, any_false = b)": ["b"],
    "grel:boolean_and(param_rep_b = true, param_rep_b = $(none))": ["false"],
    "grel:boolean_or(param_rep_b = true, param_rep_b = $(none))": ["true"],
    "grel:boolean_not(bool_b = false)": ["true"],
    "grel:toUpperCase(valueParameter = $(none))": [],
    "idlab-fn:isNull(str = $(none))": ["true"],
    "idlab-fn:notEqual(valueParameter = $(none), valueParameter2 = '')": ["false"],
    "idlab-fn:concat(str = a, otherStr = $(id), delimiter = _)": ["a_1"],
    "idlab-fn:decide(str = $(id), expectedStr = 1, result = yes)": ["yes"],
    "idlab-fn:inRange(p_test = $(id), p_from = 1, p_to = 2)": ["true"],
    "idlab-fn:listContainsElement(list = a, list = 1, str = $(id))": ["true"],
    "idlab-fn:stringContainsOtherString(str = $(text), otherStr = c, delimiter = ',')": ["true"],
    "idlab-fn:slugify(str = 'Café au lait!')": ["cafe-au-lait"],
    "idlab-fn:normalizeDate(strDate = 3/4/2020, pattern = d/M/yyyy)": ["2020-04-03"],
    "idlab-fn:normalizeDate(strDate = 3-Apr-75, pattern = d-MMM-yy)": ["2075-04-03"],
    "morph-kgc:concat(valueParameter1 = a, valueParameter2 = $(id), p_string_sep = _)": ["a_1"],
    "morph-kgc:string_split_explode(valueParameter = a||b, p_string_sep = ||)": ["a", "b"],
    "idlab-fn:normalizeDateTime(strDate = 2020T13, pattern = yyyy'T'HH)": ["2020-01-01T13:00:00"],
}


def test_functions():
    files(p_csv='id,text,wide,none\n1,"A-b,c",straße é,\n')
    pairs = [{"p": f"urn:{i}", "o": {"function": call}} for i, call in enumerate(CALLS)]
    found = {call: [] for call in CALLS}
    for predicate, value in ask(yarrrml(po=pairs), "SELECT ?p ?o { ?s ?p ?o } ORDER BY ?o"):
        found[list(CALLS)[int(predicate[4:])]].append(str(value))
    assert found == CALLS


def test_a_condition_keeps_a_row_from_being_judged():
    files(p_csv="id,name\n1,urn:a\n2,not an IRI\n")
    condition = {"function": "idlab-fn:equal(valueParameter = $(id), valueParameter2 = 1)"}
    assert answers(yarrrml(value="$(name)~iri", condition=condition)) == [("<urn:1>", "<urn:a>")]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("$(name)~iri", r"row 2 of p.csv gives the IRI <a\|b>, which is not valid"),
        ({"value": "x", "language": "$(tag)"}, 'row 2 of p.csv gives the language tag "e_n"'),
        (
            {"function": "idlab-fn:normalizeDate(strDate = $(day), pattern = yyyy)"},
            "in row 2 of p.csv, normalizeDate fails on 'soon'",
        ),
    ],
)
def test_an_invalid_term_is_an_error_or_a_counted_warning(value, cause):
    files(p_csv="id,name,tag,day\n1,urn:a,en,2020\n2,a|b,e_n,soon\n3,a b,-,soon\n")
    with pytest.raises(rps.InputError, match=f"m.yml: triples map people: {cause}.*--skip-invalid"):
        ask(yarrrml(value=value))
    result = ask(yarrrml(value=value), options=rps.Options(skip_invalid=True))
    assert len(result) == 1 and re.search(f"{cause}.*affected: 2", result.warnings[0])


PIECES = ["http:", "a:", "//", "/", "?", "#", "%41", "%", "é", "\ue000", "\x85", "@", ":", "80"]


@given(st.lists(st.lists(st.sampled_from([*PIECES, "[::1]", "[1]", "|", "x.y"])), min_size=200))
def test_the_grammar_of_iris_is_oxigraph_s(candidates):
    for text in (f"a:{''.join(pieces)}" for pieces in candidates):
        try:
            is_valid = bool(ox.NamedNode(text))
        except ValueError:
            is_valid = False
        assert bool(re.fullmatch(IRI, text)) == is_valid, text


def triples_map(rest):
    source = 'rml:logicalSource [ rml:source "p.csv" ] ; rr:subject :s'
    return f"{PREFIXES} :m {source} ; rr:predicateObjectMap [ rr:predicate :p ; {rest} ] ."


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.ttl", triples_map("rr:objectMap [ new:gather () ]"), "property gather of a term map"),
        ("m.ttl", triples_map('rr:objectMap [ rr:colum "a" ]'), "did you mean column"),
        ("m.ttl", triples_map("rr:objectMap [ rr:parentTriplesMap :n ]"), "parent n is no triples"),
        ("m.ttl", triples_map('rr:objectMap [ rr:column "nam" ]'), "the nearest is 'name'"),
        ("m.ttl", f"{PREFIXES} :a :b :c .", "holds no triples map"),
        ("m.yml", "mappings:\n  a: {s: x}\n  a: {s: y}", "m.yml:3: the key 'a' stands twice"),
        ("m.yml", "mappings:\n  a: {subjcts: x}", "triples map a: .*did you mean 'subjects'"),
        ("m.yml", "a: " + "[" * 200, "nests more than"),
        (
            "m.yml",
            "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)),
            "aliases expand",
        ),
        ("m.obda", "[MappingDeclaration] @collection [[\nmappingId a\ntarget <a:s>", "cut short"),
        (
            "m.obda",
            "[MappingDeclaration] @collection [[\nmappingId a\ntarget x:s a x:C\nsource x\n]]",
            "m.obda:2: triples map a: the prefix 'x:' is not declared",
        ),
        ("m.ttl", triples_map("rr:objectMap [ new:quotedTriplesMap :m ]"), "RDF-star"),
        ("m.yml", "a:\n  - p: x\n  \xa0 o: y", "m.yml:3: .*no-break space"),
    ],
    ids=range(13),
)
def test_what_is_wrong_in_a_mapping_is_named(name, text, message):
    files(p_csv=PEOPLE)
    Path(name).write_text(text)
    with pytest.raises(rps.InputError, match=message):
        ask(name, "ASK { ?s ?p ?o }")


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


def test_check_lists_every_wrong_column_and_the_idle_maps_and_explain_names_the_map():
    files(p_csv=PEOPLE, none_csv="id,name\n")
    text = "mappings:\n" + "".join(
        f"  {name}: {{sources: [[{name}.csv~csv]], s: 'urn:$(id)', po: [[urn:v, $(name)]]}}\n"
        for name in ("p", "none")
    )
    with rps.System([rps.Peer("staff", rml=files(m_yml=text))]) as system:
        assert system.check().idle == ["m.yml: triples map none, over none.csv"]
        proof = str(system.explain("<urn:1> <urn:v> 'Ann'"))
        assert "staff (m.yml: triples map p, over p.csv)" in proof
        files(m_yml=text.replace("$(name)", "$(title)"))
        with pytest.raises(rps.InputError, match=r"(?s)map none: .*'title'.*map p: .*'title'"):
            system.check()


def test_a_store_notices_a_changed_source_or_mapping():
    files(p_csv=PEOPLE)
    mapping, options = yarrrml(graph="urn:g"), rps.Options(store="kept")
    in_graph = "SELECT ?s ?o { GRAPH <urn:g> { ?s <urn:v> ?o } }"
    assert answers(mapping, in_graph, options) == answers(mapping, options=options) == NAMES
    files(p_csv=f"{PEOPLE}3,Cy\n")
    assert len(answers(mapping, in_graph, options)) == 3
    assert answers(yarrrml(value="$(id)"), options=options)[0] == ("<urn:1>", '"1"')


def test_links_and_axioms_work_on_mapped_triples_in_their_graphs():
    files(p_csv=PEOPLE)
    pairs = [["urn:v", "$(name)"], ["owl:sameAs", "urn:alias$(id)~iri"]]
    ontology = files(o_ttl="<urn:v> <http://www.w3.org/2000/01/rdf-schema#domain> <urn:C> .")
    peer = rps.Peer("p", rml=yarrrml(po=pairs, graph="urn:g$(id)"))
    with rps.System([peer], ontologies=[ontology]) as system:
        assert len(system.query("SELECT * { ?s a <urn:C> }")) == 4
        system.materialize("out.nq")
    lines = Path("out.nq").read_text().splitlines()
    assert {'<urn:1> <urn:v> "Ann" <urn:g1> .', '<urn:alias1> <urn:v> "Ann" .'} <= set(lines)
    assert '<urn:1> <urn:v> "Ann" .' not in lines


def test_init_finds_mappings_their_sources_and_databases(sqlite):
    Path(sqlite.create("CREATE TABLE t (id); INSERT INTO t VALUES (5)")[10:]).rename("shop.db")
    files(p_json=JSON)
    yarrrml(["/elsewhere/p.json~jsonpath", "$.all[*]"])
    said = rps_command("init", ".").stderr
    assert "p.json: a source of m.yml" in said and "shop.db: a sqlite database" in said
    with rps.System.load() as system:
        assert sorted(rows(system.query(VALUES))) == NAMES
        assert system.query("ASK { [] <shop/t#id> 5 }").askAnswer


def test_blank_nodes_of_mapping_files_with_one_name_differ():
    for name in "ab":
        Path(name).mkdir()
        text = "mappings: {m: {sources: [[p.csv~csv]], po: [[urn:v, $(name)]]}}"
        write(Path(name), p_csv=f"name\n{name}\n", m_yml=text)
    assert len(answers(["a/m.yml", "b/m.yml"], "SELECT DISTINCT ?s { ?s ?p ?o }")) == 2


def test_a_parent_with_no_join_condition():
    def with_parent(child, parent):
        maps = {"b": {"sources": [parent], "s": "urn:b$(id)"}}
        maps["a"] = {"sources": [child], "s": "urn:$(id)", "po": [["urn:v", {"mapping": "b"}]]}
        return ask(files(m_yml=json.dumps({"mappings": maps})))

    files(p_csv=PEOPLE, q_csv=PEOPLE)
    assert len(with_parent(["p.csv"], ["./p.csv"])) == 2
    product = with_parent(["p.csv"], ["q.csv"])
    assert len(product) == 4 and "paired with every row of q.csv" in product.notes[0]
    with pytest.raises(rps.InputError, match="add a join condition"):
        with_parent({"table": "p"}, {"table": "q"})


def test_a_literal_keeps_a_word_before_a_colon():
    files(p_csv=PEOPLE)
    assert answers(yarrrml(value="time: $(id)"))[0][1] == '"time: 1"'
    assert answers(yarrrml(value="time:$(id)"))[0][1] == '"time:1"'


def test_an_iterator_that_matches_nothing_gets_a_note():
    files(p_json=JSON)
    assert "matches nothing in p.json, $.al[*]" in ask(yarrrml(["p.json", "$.al[*]"])).notes[0]


def test_a_source_s_login_is_not_shown():
    files(p_csv=PEOPLE)
    url = "http://ann:hidden@example.org/p.csv?key=hidden"
    assert "hidden" not in ask(yarrrml([url]), sources={url: "p.csv"}).plan


def test_a_function_reads_only_the_rows_of_its_triples_map():
    def calling(source):
        grel = "http://users.ugent.be/~bjdmeest/function/grel.ttl#"
        call = f"""rml:logicalSource [ rml:source "{source}" ] ; rr:predicateObjectMap
            [ rr:predicate <urn:fno#executes> ; rr:object <{grel}toUpperCase> ] ,
            [ rr:predicate <{grel}valueParameter> ; rr:objectMap [ rml:reference "name" ] ]"""
        value = f"<http://semweb.mmlab.be/ns/fnml#functionValue> [ {call} ]"
        return ask(files(m_ttl=triples_map(f"rr:objectMap [ {value} ]")), "SELECT * { ?s ?p ?o }")

    files(p_csv=PEOPLE, q_csv=PEOPLE)
    assert len(calling("./p.csv")) == 2
    with pytest.raises(rps.InputError, match=r"a logical source of its own, q\.csv"):
        calling("q.csv")


def test_the_base_of_a_yarrrml_document():
    files(p_csv=PEOPLE)
    own = {"sources": [["p.csv"]], "s": "$(id)", "po": [["urn:v", "$(name)"]]}
    mapping = files(m_yml=json.dumps({"base": "urn:", "mappings": {"people": own}}))
    assert answers(mapping) == NAMES
    assert answers(mapping, base="urn:given:")[0][0] == "<urn:given:1>"


def test_the_marks_of_term_types_in_yarrrml():
    files(p_csv=PEOPLE)
    assert answers(yarrrml(value="$(name)~literal")) == NAMES
    assert answers(yarrrml(value="$(name)~blanknode"))[0][1].startswith("_:")
    assert answers(yarrrml(value="~$(id)"))[0][1] == '"~1"'


def test_a_literal_that_looks_like_an_iri_gets_a_note():
    files(p_csv=PEOPLE)
    assert "'http://e/$(id)' is a literal" in ask(yarrrml(value="http://e/$(id)")).notes[0]
    for value in ("http://e/$(id)~iri", "http://e/$(id)~literal", [["http://e/", "xsd:string"]]):
        assert not ask(yarrrml(value=value)).notes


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


def test_a_join_by_a_conjunction():
    files(p_csv="id,a,b\n1,x,y\n2,y,x\n3,y,z\n")
    tests = ("equal(str1 = $(a), str2 = $(b))", "equal(str1 = $(b), str2 = $(a))")
    both = [{"parameter": "grel:param_rep_b", "value": {"function": test}} for test in tests]
    join = {"mapping": "people", "condition": {"function": "grel:boolean_and", "parameters": both}}
    assert answers(yarrrml(value=join)) == [("<urn:1>", "<urn:2>"), ("<urn:2>", "<urn:1>")]
