"""What we write is read back equal, and what we read is what other parsers read."""

import gzip
import json
import os
import tarfile
import time

import pyoxigraph as ox
import pytest
import rdflib
from hypothesis import given
from hypothesis import strategies as st
from pyld import jsonld

import rps
from rps.formats import context_cache
from tests import servers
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


@pytest.mark.slow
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
    options = {"format": "application/n-quads", "documentLoader": lambda url, _: loaded(url)}

    def loaded(url):
        return {"contextUrl": None, "documentUrl": url, "document": context, "tag": "static"}

    def graph(quads):
        found = ox.Dataset(ox.Quad(*quad.triple) for quad in quads)
        found.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
        return sorted(map(str, found))

    compared = 0
    for file in sorted(tmp_path.rglob("*.json*"))[:: 1 if "RPS_EXAMPLES" in os.environ else 20]:
        text = jsonld.to_rdf(json.loads(file.read_text()), options | {"base": file.as_uri()})
        expected = graph(ox.parse(text, ox.RdfFormat.N_QUADS))
        with rps.System([file], options=rps.Options(contexts=contexts)) as system:
            system.materialize(tmp_path / "out.nt")
        assert graph(ox.parse(path=tmp_path / "out.nt")) == expected, file.name
        compared += 1
    assert compared > 5


def test_a_context_is_fetched_when_asked_once_and_never_by_the_server(tmp_path):
    def site(request):
        if request.path == "/c.json":
            return request.reply(
                200, b'{"@context": {"n": "a:n"}}', Content_Type="application/json"
            )
        link = '</c.json>; rel="alternate"; type="application/ld+json"'
        return request.reply(200, b"<html>", Content_Type="text/html", Link=link)

    with servers.proxy(None, site) as (url, seen):
        file = write(tmp_path, d_jsonld=json.dumps({"@context": url, "@id": "a:s", "n": "1"}))
        served = rps_command("serve", "--data", file, "--fetch-contexts", "--port", "0")
        assert (served.returncode, "never by `rps serve`" in served.stderr, seen) == (2, True, [])
        for refresh, requests in ((False, 2), (False, 2), (True, 4)):
            assert len(ours(file, fetch_contexts=True, refresh=refresh)) == 1
            assert len(seen) == requests
        assert len(ours(file, fetch_contexts=True, only_peers=True, refresh=True)) == 1
        with pytest.raises(rps.InputError, match="without --fetch-contexts"):
            ours(file)
        assert len(seen) == 4


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (404, b"", "HTTP status 404"),
        (200, b"[1]", "not JSON with the key"),
        (200, b" " * 2000, "over 1,000 bytes"),
        (200, None, "no full reply within 0.5 s"),
        (200, b'{"@context": "LOCAL"}', "is no file"),
    ],
)
def test_a_fetched_context_has_limits(status, body, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(context_cache, "MAX_BYTES", 1000)
    monkeypatch.setattr(context_cache, "MAX_SECONDS", 0.5)
    local = write(tmp_path, c_json='{"@context": {}}').as_uri().encode()

    def site(request):
        return (
            time.sleep(1) or True
            if body is None
            else request.reply(status, body.replace(b"LOCAL", local))
        )

    with servers.proxy(None, site) as (url, _), pytest.raises(rps.InputError, match=cause):
        ours(write(tmp_path, d_jsonld=json.dumps({"@context": url})), fetch_contexts=True)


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
