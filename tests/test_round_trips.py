"""What we write is read back equal, and what we read is what other parsers read."""

import gzip
import json
import os
import tarfile

import pyoxigraph as ox
import pytest
import rdflib
from hypothesis import given
from hypothesis import strategies as st

import rps
from tests.support import rows, rps_command, scratch, third_party, write

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
ALL = "CONSTRUCT WHERE { ?s ?p ?o }"
names = st.text("ab1.-_é/#:%~&'(", max_size=4).map(lambda end: end.replace("%", "%20"))
iris = st.builds("{}{}".format, st.sampled_from(["http://e.org/", "e:"]), names).filter(
    lambda iri: iri.count("#") < 2 and "e://" not in iri
)
texts = st.text("a \t\r\n\"'\\<>&]é\u0085\u2028\U0001f600.:", max_size=6)
nodes = iris.map(ox.NamedNode) | st.sampled_from([ox.BlankNode("b.1"), ox.BlankNode("2")])
literals = (
    texts.map(ox.Literal)
    | texts.map(lambda text: ox.Literal(text, language="en-gb"))
    | st.builds(lambda text, iri: ox.Literal(text, datatype=ox.NamedNode(iri)), texts, iris)
)
verbs = (iris.map("{}p".format) | st.just(f"{RDF}type")).map(ox.NamedNode)
graphs = st.lists(st.builds(ox.Quad, nodes, verbs, nodes | literals), min_size=10, max_size=30)


def canonical(quads):
    dataset = ox.Dataset(ox.Quad(*quad.triple) for quad in quads)
    dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return set(dataset)


def of_rdflib(graph):
    def term(node):
        if isinstance(node, rdflib.Literal):
            datatype = node.datatype and ox.NamedNode(node.datatype)
            return ox.Literal(str(node), language=node.language, datatype=datatype)
        return ox.BlankNode(node) if isinstance(node, rdflib.BNode) else ox.NamedNode(node)

    return canonical(ox.Quad(*map(term, triple)) for triple in graph)


def ours(file, **options):
    with rps.System([file], options=rps.Options(**options)) as system:
        return canonical(ox.parse(system.query(ALL).write("nt"), ox.RdfFormat.N_TRIPLES))


@pytest.mark.parametrize(("end", "format"), [("ttl", "turtle"), ("rdf", "xml"), ("jsonld", "json")])
@given(graphs)
def test_random_terms_are_read_back(end, format, quads):
    with scratch() as folder:
        ox.serialize(quads, data := folder / "in.nt")
        prefixes = write(folder, m_rq="PREFIX : <http://e.org/> PREFIX e: <e:a>")
        with rps.System([data], mappings=[prefixes]) as system:
            system.materialize(written := folder / f"written.{end}")
            (asked := folder / f"asked.{end}").write_bytes(system.query(ALL).write(format).encode())
        for file in (written, asked):
            assert canonical(ox.parse(path=file)) == canonical(quads)
            assert ours(file) == canonical(quads)
            assert of_rdflib(rdflib.Graph().parse(file)) == canonical(quads)


@pytest.mark.parametrize(
    ("triple", "cause"),
    [
        ("<a:s> <http://e.org/12> <a:o>", "property <http://e.org/12>"),
        (f"<a:s> <{RDF}li> <a:o>", "#li>"),
        (r'<a:s> <a:p> "x\u0001"', "U\\+0001"),
    ],
)
def test_rdf_xml_names_the_term_that_it_cannot_hold(triple, cause, tmp_path):
    with pytest.raises(rps.RpsError, match=cause):
        rps.System([write(tmp_path, d_nt=f"{triple} .")]).materialize(tmp_path / "out.rdf")
    assert os.listdir(tmp_path) == ["d.nt"]


def document(body, doctype=""):
    return (
        f'{doctype}<r:RDF xmlns:r="{RDF}" xmlns:e="a:" xmlns:u="a:unused">\r\n'
        f'<r:Description r:about="a:s" xml:lang="en" e:own="x\ny">\n{body}</r:Description></r:RDF>'
    )


@pytest.mark.parametrize(
    ("body", "doctype"),
    [
        ("<e:p>a\r\nb\rc&#13;</e:p>", ""),
        ("<e:p>a <![CDATA[<b>]]> c<!-- d --> e<?f g?></e:p>", ""),
        ("<e:p> \n</e:p><e:q><![CDATA[ ]]></e:q><e:r/>", ""),
        ('<e:p xml:lang="">a</e:p><e:q xml:lang=""><e:C e:r="b"/></e:q><e:s>c</e:s>', ""),
        ('<e:p r:parseType="Literal">a &amp; <b>c</b><e:d y="1">"</e:d></e:p>', ""),
        ('<e:p r:parseType="Resource"><e:q>a</e:q></e:p>', ""),
        ("&b;", "<!DOCTYPE r:RDF [<!ENTITY a 'x\"'><!ENTITY b '<e:p>&a;&#38;#60;</e:p>'>]>"),
    ],
)
def test_rdf_xml_is_read_as_xml_says(body, doctype, tmp_path, monkeypatch):
    monkeypatch.setattr(rdflib, "NORMALIZE_LITERALS", False)
    file = write(tmp_path, d_rdf=document(body, doctype).encode())
    assert ours(file) == of_rdflib(rdflib.Graph().parse(file))


@pytest.mark.parametrize(
    "bad", [f'<e:p r:datatype="{RDF}langString">a</e:p>', '<e:p r:resource="a b"/>']
)
def test_an_error_in_rdf_xml_names_its_line(bad, tmp_path):
    file = write(tmp_path, d_rdf=document(f"<e:p>a\nb</e:p><!--\n-->\n{bad}\n").encode())
    with pytest.raises(rps.InputError, match=r"d\.rdf:7: "):
        ours(file)


def test_schema_orgs_examples(tmp_path):
    folder = third_party("jsonld")
    context = json.loads(gzip.decompress((folder / "schemaorgcontext.jsonld.gz").read_bytes()))
    with tarfile.open(folder / "examples.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    contexts = {"https://schema.org": folder / "schemaorgcontext.jsonld.gz"}
    compared = 0
    for file in sorted(tmp_path.rglob("*.json*"))[:: 1 if "RPS_EXAMPLES" in os.environ else 20]:
        example = json.loads(file.read_text())
        if isinstance(example, dict) and isinstance(example.get("@context"), str):
            graph = rdflib.Graph().parse(
                data=json.dumps(example | context), format="json-ld", base=file.as_uri()
            )
            assert len(ours(file, contexts=contexts)) == len(graph), file.name
            compared += 1
    assert compared > 5


@pytest.mark.parametrize("store", [None, "kept"])
def test_local_contexts_are_followed_and_watched(store, tmp_path):
    write(
        tmp_path,
        d_jsonld='{"@context": ["c.json", {"@import": "http://e.org/b/"}], "@id": "a:s", "n": 1,'
        ' "k": {"m": 2}}',
        c_json='{"@context": {"k": {"@id": "a:k", "@context": "inner.json"}}}',
        inner_json='{"@context": {"m": "a:m"}}',
        b_json='{"@context": {"n": "a:n"}}',
        rps_toml='[contexts]\n"https://e.org/b" = "b.json"\n[peers.d]\nfiles = "d.jsonld"',
    )

    def load():
        return rps.System.load(tmp_path / "rps.toml", rps.Options(store=store and tmp_path / store))

    def verbs(system):
        return [verb for (verb,) in rows(system.query("SELECT ?p { ?s ?p ?o } ORDER BY ?p"))]

    assert verbs(running := load()) == ["<a:k>", "<a:m>", "<a:n>"]
    write(tmp_path, inner_json='{"@context": {"m": "a:z"}}')
    assert verbs(load()) == verbs(running) == ["<a:k>", "<a:n>", "<a:z>"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("https://e.org/c", r'd.jsonld:2: .*add "https://e.org/c" = "context.jsonld" under'),
        ("absent.json", "d.jsonld:2: the context 'absent.json' is no file"),
        ("d.jsonld", "names itself"),
    ],
)
def test_a_context_that_cannot_be_had(name, cause, tmp_path):
    with pytest.raises(rps.InputError, match=cause):
        ours(write(tmp_path, d_jsonld=f'{{\n"@context": "{name}"}}'))


@pytest.mark.parametrize("format", ["nt", "turtle", "xml", "json-ld"])
def test_standard_input_is_a_source(format):
    text = rdflib.Graph().parse(data="<a:s> <a:p> <a:o> .").serialize(format=format)
    query = "SELECT ?o { ?s ?p ?o }"
    done = rps_command("query", "--data", "-", "--format", "tsv", query, input=text)
    assert done.stdout == "?o\n<a:o>\n"
