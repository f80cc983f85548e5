"""Peers in every syntax, as people save them."""

import gzip

import pyoxigraph as ox
import pytest
import rdflib
from hypothesis import given, settings
from hypothesis import strategies as st
from rdflib.compare import isomorphic

import rps
from rps.engine.duck import DuckDB
from rps.formats import rdf, turtle
from rps.sources import staging
from tests.support import rows, scratch, write

TURTLE = """@prefix : <http://example.org/> .
:a :name "Zoë \\"Z\\"\\n"@en ; :age "01"^^<http://www.w3.org/2001/XMLSchema#int> ;
:knows [ :name "x y" ] .
"""
SYNTAXES = ["ttl", "nt", "nq", "trig", "rdf", "jsonld"]
EVERYTHING = "SELECT * { ?s ?p ?o }"


def saved_as(extension):
    return ox.serialize(
        ox.parse(TURTLE, ox.RdfFormat.TURTLE), format=ox.RdfFormat.from_extension(extension)
    ).decode()


def content(*peers, **options):
    with rps.System(peers, options=rps.Options(**options)) as system:
        return sorted(
            tuple("_" if t[0] == "_" else t for t in row) for row in rows(system.query(EVERYTHING))
        )


CLEAN = sorted(
    tuple("_" if str(t)[0] == "_" else str(t) for t in q.triple)
    for q in ox.parse(TURTLE, ox.RdfFormat.TURTLE)
)
SAVINGS = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
}


@pytest.mark.parametrize("extension", SYNTAXES)
@pytest.mark.parametrize("saving", SAVINGS)
def test_every_syntax_and_encoding(extension, saving, tmp_path):
    file = tmp_path / f"é [1] d'ata.{extension.upper()}{'.gz' * (saving == 'gzip')}"
    file.write_bytes(SAVINGS[saving](saved_as(extension)))
    assert content(file) == CLEAN


@pytest.mark.parametrize(
    ("syntax", "name"), [("ttl", "a.owl"), ("rdf", "a.ttl"), ("jsonld", "a.txt"), ("ttl", "a.nt")]
)
def test_a_misleading_extension(syntax, name, tmp_path):
    (tmp_path / name).write_text(TURTLE if syntax == "ttl" else saved_as(syntax))
    assert content(tmp_path / name) == CLEAN


@pytest.mark.parametrize("extension", [*SYNTAXES, "nt.gz"])
def test_output_keeps_literals_as_written(extension, tmp_path):
    summary = rps.System([write(tmp_path, in_ttl=TURTLE)]).materialize(
        tmp_path / f"out.{extension}"
    )
    assert (summary.read, summary.derived, summary.written) == (4, 0, 4)
    assert content(tmp_path / f"out.{extension}") == CLEAN


def test_rdflib_graphs_in_and_out():
    graph, out = rdflib.Graph().parse(data=TURTLE.replace('"01"', '"1"')), rdflib.Graph()
    rps.System([graph]).materialize(out)
    assert isomorphic(graph, out)


def test_blank_nodes_of_two_files_differ(tmp_path):
    files = write(tmp_path, a_nt="_:b <a:p> <a:x> .\n", b_nt="_:b <a:q> <a:x> .\n")
    assert not rps.System([rps.Peer("one", files)]).query("ASK { ?b <a:p> ?x ; <a:q> ?x }")


def test_skolemize_lets_blank_nodes_cross(tmp_path):
    data, mappings = write(
        tmp_path, a_nt="_:b <a:p> <a:x> .\n", m_rq="CONSTRUCT { ?x <a:q> ?y } WHERE { ?x <a:p> ?y }"
    )
    for skolemize in (False, True):
        system = rps.System([rps.Peer("one", [data], skolemize)], mappings=[mappings])
        assert bool(system.query("ASK { ?b <a:q> ?x }")) == skolemize


def skolem_iris(config):
    """Return the IRI of each node by its label."""
    found = rps.System.load(config).query("SELECT ?label ?node { ?node ?p ?label }")
    return {str(label): str(node) for label, node in found}


def test_a_skolem_iri_does_not_depend_on_the_other_files_or_the_folder(tmp_path):
    def system(folder, listed, *names):
        (folder := tmp_path / folder).mkdir()
        write(folder, **{f"{name}_ttl": f'[] <a:p> "{name}" .' for name in names}, t_csv="c\nt\n")
        peer = f'[peers.p]\nskolemize = true\nfiles = {listed}\ntables = ["t.csv"]'
        return skolem_iris(write(folder, rps_toml=peer))

    every = system("all", ["*.ttl"], "a", "b", "c")
    assert len(set(every.values())) == 4
    assert system("fewer", ["*.ttl"], "b").items() < every.items()
    assert system("listed", ["c.ttl", "./a.ttl"], "a", "c").items() < every.items()


def test_the_one_listed_file_of_a_peer_has_numbered_skolem_iris(tmp_path):
    peer = '[peers.p]\nskolemize = true\nfiles = ["a.ttl"]'
    config, _ = write(tmp_path, rps_toml=peer, a_ttl='[] <a:p> "a" .')
    assert skolem_iris(config) == {"a": "urn:rps:skolem:p:0:b0"}


def xml(element):
    return f"""<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:e="a:"
    xmlns:its="http://www.w3.org/2005/11/its" rdf:version="1.2"><rdf:Description rdf:about="a:s">
    {element}
    </rdf:Description></rdf:RDF>"""


FIRST_LINES = "<a:s> <a:p> <a:o> .\n\n"
RDF_12 = [
    ("nt", FIRST_LINES + "<a:s> <a:p> <<( <a:s> <a:p> <a:o> )>> .\n"),
    ("nq", FIRST_LINES + '<a:s> <a:p> "x"@ar--rtl <a:g> .\n'),
    ("ttl", FIRST_LINES + "<a:s> <a:p> <a:o> {| <a:by> <a:ann> |} .\n"),
    ("trig", FIRST_LINES + "<a:g> { << <a:s> <a:p> <a:o> >> <a:by> <a:ann> }\n"),
    ("rdf", xml('<e:p rdf:parseType="Triple"><rdf:Description e:is="blue"/></e:p>')),
    ("rdf", xml('<e:p rdf:annotation="a:claim">blue</e:p>')),
    ("rdf", xml('<e:p xml:lang="ar" its:dir="rtl">x</e:p>')),
    ("jsonld", '{"a:p":\n{"@value": "x", "@language": "ar",\n"@direction": "rtl"}}'),
]


@pytest.mark.parametrize(("extension", "text"), RDF_12)
def test_rdf_12_is_refused_with_its_line(extension, text, tmp_path):
    with pytest.raises(rps.InputError, match=rf"data\.{extension}:3: .*RDF 1\.2"):
        content(write(tmp_path, **{f"data_{extension}": text}))


def test_a_derived_triple_with_a_literal_subject_is_left_out_and_counted(tmp_path):
    data, mappings = write(
        tmp_path, a_nt='<a:x> <a:p> "1" .\n', m_rq="CONSTRUCT { ?y <a:q> ?x } WHERE { ?x <a:p> ?y }"
    )
    summary = rps.System([data], mappings=[mappings]).materialize(tmp_path / "out.nt")
    assert (summary.written, summary.not_rdf) == (1, 1)


def test_canonical_output_has_one_spelling_and_loses_no_link(tmp_path):
    same = "<http://www.w3.org/2002/07/owl#sameAs>"
    data = write(tmp_path, a_nt=f"<a:z> {same} <a:y> .\n<a:z> <a:p> <a:z> .\n")
    rps.System([data]).materialize(tmp_path / "out.nt", canonical=True)
    assert content(tmp_path / "out.nt") == content(data)
    assert sorted((tmp_path / "out.nt").read_text().splitlines()) == [
        "<a:y> <a:p> <a:y> .",
        f"<a:y> {same} <a:z> .",
    ]


def test_relative_iris(tmp_path):
    file = write(tmp_path, a_ttl="<x> <p> <#y> .")
    assert content(rps.Peer("p", [file], base="http://e/d")) == [
        ("<http://e/x>", "<http://e/p>", "<http://e/d#y>")
    ]
    assert content(file)[0][2] == f"<{file.as_uri()}#y>"


def test_skip_invalid_reports_what_it_drops(tmp_path):
    file = write(
        tmp_path,
        a_nt=b'<a:x> <a:p> "1" .\n<a:x y> <a:p> "2" .\n<a:x> <a:p> "\xff" .\n<a:x> <a:p> "3" .\n',
    )
    result = rps.System([file], options=rps.Options(skip_invalid=True)).query(
        "SELECT ?o { ?s ?p ?o }"
    )
    assert rows(result) == [('"1"',), ('"3"',)]
    assert not result.complete
    assert "a.nt:2:" in result.warnings[0]
    assert "a.nt:3: not valid UTF-8" in result.warnings[0]


IRIS = [
    "<http://e/a>",
    "<a:b>",
    "<http://e/é#f>",
    r"<http://e/\u00e9>",
    "<HTTP://e:80/%41?q>",
    "<http://[::1]/>",
]
STRINGS = [
    f'"{"é b " * 90}"',
    '"a b"',
    '""',
    r'"\"\\\n"',
    r'"\u0041\U0001F600\'\b"',
    '"a\tb"',
    '"a <a:g> ."',
    '"# ."',
    '"\x7f\x00é"',
]
SUFFIXES = ["", "@en", "@EN-gb", "^^<a:t>", "^^<http://www.w3.org/2001/XMLSchema#string>"]
NOISE = [*'<>"\\ \t.#@^_:%|{', "\r", "\x00", "\ufffe", "\\u00", "%zz", "-", "é", "\u2028"]


def random_line(rng, quads):
    nodes = [*IRIS, "_:b", "_:b.c-1"]
    terms = [
        rng.choice(nodes),
        rng.choice(IRIS),
        rng.choice([rng.choice(nodes), rng.choice(STRINGS) + rng.choice(SUFFIXES)]),
    ]
    terms += [rng.choice(nodes)] * (quads and rng.random() < 0.7)
    line = rng.choice([" "] * 6 + ["\t", "  "]).join([*terms, "."]) + rng.choice(
        [""] * 6 + [" # note", " "]
    )
    if rng.random() < 0.12:
        at = rng.randrange(len(line))
        line = line[:at] + rng.choice([*NOISE, ""]) + line[at + rng.randint(0, 1) :]
    return rng.choice([line] * 12 + ["", "# comment"])


@settings(max_examples=4 * settings.default.max_examples)
@given(st.randoms(use_true_random=True))
def test_the_fast_path_agrees_with_the_strict_parser(rng):
    extension, endings = (
        rng.choice(["nt", "nt", "nq"]),
        rng.choice([["\n"], ["\n"], ["\r\n"], ["\n", "\r\n", "\r"]]),
    )
    text = "".join(
        random_line(rng, extension == "nq") + rng.choice(endings) for _ in range(rng.randint(1, 6))
    )
    with scratch() as folder:
        file = write(folder, **{f"data_{extension}": text[: -1 if rng.random() < 0.2 else None]})
        try:
            triples = {tuple(map(str, quad.triple)) for quad in ox.parse(path=file)}
        except SyntaxError:
            with pytest.raises(rps.InputError, match=rf"data\.{extension}:\d+: "):
                content(file)
        else:
            assert content(file) == sorted(
                tuple("_" if t[0] == "_" else t for t in triple) for triple in triples
            )


@pytest.mark.parametrize("extension", ["nt", "ttl"])
def test_a_line_of_several_megabytes(extension, tmp_path):
    sizes = [1, 1_500_000, *range(2, 900), 700_000, 1_400_000, 0]
    triples = [("<a:s>", "<a:p>", f'"{"ab " * size}"') for size in sizes]
    text = "".join(f"{' '.join(triple)} .\n" for triple in triples)
    assert content(write(tmp_path, **{f"a_{extension}": text})) == sorted(triples)


def test_a_file_that_changes_between_the_two_passes_loses_no_triple(tmp_path, monkeypatch):
    """A line with a tab is read a second time, for the strict parser."""
    file, intern = write(tmp_path, a_nt="<a:s>\t<a:p> <a:old> .\n"), DuckDB.intern

    def late(*arguments):
        intern(*arguments)
        file.write_text("<a:s> <a:p> <a:newer> .\n")

    monkeypatch.setattr(DuckDB, "intern", late)
    assert content(file) == [("<a:s>", "<a:p>", "<a:newer>")]


@pytest.mark.parametrize(
    "odd", ['"é",x', '"a,b",c', "a\\b, c", 'a,"x""y"', ",b", "", "a,b,", "a", "a,b,c", "a,b,,"]
)
def test_a_large_table_is_read_like_a_small_one(odd, tmp_path):
    def outcome(repeats):
        try:
            return content(write(tmp_path, r_csv="one,two\r\n" * repeats + odd + "\r\nlast,row"))
        except rps.InputError as error:
            return str(error).partition(f":{repeats + 1}: ")[2]

    assert outcome(20_000) == outcome(1) != ""


def test_a_table_with_a_stray_separator_is_not_passed_over(tmp_path):
    table, rules = write(tmp_path, r_csv="a,b,\n", r_dlgp="s(X) :- r(X, Y).")
    with pytest.raises(
        rps.InputError, match=r"(?s)r.csv:1: a row has 3 values, but this reads 2.*r.dlgp:1"
    ):
        rps.System([table], rules=[rules]).query("?(X) :- s(X).")


def test_xml_in_an_undeclared_encoding(tmp_path):
    with pytest.raises(rps.InputError, match=r"a.rdf:2: the text is not valid UTF-8"):
        content(write(tmp_path, a_rdf=b'<?xml version="1.0"?>\n<rdf:RDF xmlns:rdf="caf\xe9"/>'))


@pytest.mark.parametrize(
    ("middle", "cut"),
    [
        ("", True),
        ("PREFIX : <b:>\n", False),
        ("BASE <http://b.example/>\n", False),
        (':s :p """' + ":x :y :z .\n" * 2000 + '""" .\n', False),
        (":s :p\n" + "# so .\n:o,\n" * 2000 + ":o .\n", False),
    ],
    ids=["plain", "prefix", "base", "long string", "comments"],
)
def test_turtle_is_cut_only_where_that_changes_nothing(middle, cut, tmp_path, monkeypatch):
    monkeypatch.setattr(turtle, "SMALLEST", 1000)
    half = "".join(f"_:n :p{i} <o{i}>, [ :q {i} ] .\n" for i in range(100))
    file = write(tmp_path, d_ttl="PREFIX : <a:>\n" + half + middle + half * 2)
    with rdf.opened(file) as document:
        pieces = turtle.in_pieces(document, tmp_path / "out.nt", 2)
    assert bool(pieces) == cut
    if cut:
        (tmp_path / "out.nt").write_bytes(b"".join(piece.read_bytes() for piece in pieces))
        graphs = (rdflib.Graph().parse(own) for own in (file, tmp_path / "out.nt"))
        assert len({(len(g), len(set(g.subjects())), len(set(g.objects()))) for g in graphs}) == 1


@pytest.mark.parametrize("extension", SYNTAXES)
def test_blank_nodes_have_the_same_labels_at_every_reading(extension, tmp_path):
    unlabelled = {
        "ttl": TURTLE + ":a :list (1 [] 2) .",
        "rdf": """<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:a="a:">
            <a:C><a:p rdf:parseType="Resource"><a:q>1</a:q></a:p></a:C></rdf:RDF>""",
        "jsonld": '{"a:p": [{"a:q": 1}, {"a:q": {"@list": [2, 3]}}]}',
    }
    text = unlabelled.get(extension) or saved_as(extension)
    file = write(tmp_path, **{f"d_{extension}": text})
    first, second = (rps.System([file]).query(EVERYTHING).write("tsv") for _ in range(2))
    assert "_:" in first
    assert sorted(first.splitlines()) == sorted(second.splitlines())


def test_labels_do_not_depend_on_how_turtle_is_cut_and_written_ones_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(turtle, "SMALLEST", 1000)
    monkeypatch.setattr(staging, "_LARGE_TURTLE", 1000)
    written, text = "_:" + "a1" * 16, f" _:{'b2' * 16} ."
    lines = (f'{written} <a:p> [ <a:n> {i} ; <a:t> "{text}" ] .\n' for i in range(300))
    file = write(tmp_path, d_ttl="".join(lines))
    outputs = []
    for threads in (1, 3):
        rps.System([file], options=rps.Options(threads=threads)).materialize(tmp_path / "out.nt")
        outputs.append(sorted((tmp_path / "out.nt").read_text().splitlines()))
    assert outputs[0] == outputs[1]
    assert sum(line.startswith(f"_:f0_{written[2:]} ") for line in outputs[0]) == 300
    graph = rdflib.Graph().parse(tmp_path / "out.nt")
    assert (len(graph), len(set(graph.subjects()))) == (900, 301)
    assert set(graph.objects(None, rdflib.URIRef("a:t"))) == {rdflib.Literal(text)}
