"""The mapping languages (R2RML, RML, YARRRML, .obda): their terms, joins, functions and errors."""

import json
import re
from pathlib import Path

import pyoxigraph as ox
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rps
from rps.formats.iris import IRI
from rps.formats.rml.reading import read_mapping
from sparql.terms import XSD, literal
from tests.rml import (
    NAMES,
    PEOPLE,
    PREFIXES,
    answers,
    ask,
    files,
    in_own_folder,  # noqa: F401 (an autouse fixture)
    yarrrml,
)
from tests.support import write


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
    for child, parent in (
        ({"table": "p"}, {"table": "q"}),
        ({"table": '"P"'}, {"table": '"p"'}),
        ({"table": '"P".t'}, {"table": '"p".t'}),
        ({"query": "-- don't\nSELECT 'a b' AS id"}, {"query": "-- don't\nSELECT 'a  b' AS id"}),
    ):
        with pytest.raises(rps.InputError, match="add a join condition"):
            with_parent(child, parent)


def test_a_literal_keeps_a_word_before_a_colon():
    files(p_csv=PEOPLE)
    assert answers(yarrrml(value="time: $(id)"))[0][1] == '"time: 1"'
    assert answers(yarrrml(value="time:$(id)"))[0][1] == '"time:1"'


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


def test_a_join_by_a_conjunction():
    files(p_csv="id,a,b\n1,x,y\n2,y,x\n3,y,z\n")
    tests = ("equal(str1 = $(a), str2 = $(b))", "equal(str1 = $(b), str2 = $(a))")
    both = [{"parameter": "grel:param_rep_b", "value": {"function": test}} for test in tests]
    join = {"mapping": "people", "condition": {"function": "grel:boolean_and", "parameters": both}}
    assert answers(yarrrml(value=join)) == [("<urn:1>", "<urn:2>"), ("<urn:2>", "<urn:1>")]
