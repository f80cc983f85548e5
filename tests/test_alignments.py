"""Alignments that people already have."""

import gzip
import random
import re
from contextlib import suppress

import pyoxigraph as ox
import pytest

import rps
from tests.support import on_oxigraph, rows, third_party, write

STRIDE = 8
NAMES = ("cmt", "confOf", "conference", "edas", "ekaw")
RDF = "PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#>\n"
SSSOM = """# curie_map:
#   a: "urn:a:"
#   b: "urn:b:"
subject_id\tpredicate_id\tobject_id\tpredicate_modifier\tconfidence
a:C\towl:equivalentClass\tb:Equal\t\t0.9
a:C\tskos:broadMatch\tb:Wider\t\t0.5
a:C\tskos:narrowMatch\tb:Narrower\t\t
a:C\tskos:closeMatch\tb:Close\t\t
a:C\tskos:relatedMatch\tb:Related\t\t
a:C\tskos:exactMatch\tb:Negated\tNot\t
a:x\tskos:exactMatch\tb:x\t\t1
"""
SAVED_AGAIN = {
    "clean": SSSOM,
    "semicolons and decimal commas": (
        SSSOM.replace("\t", ";").replace("0.", "0,").replace("\n", "\r\n")
    ),
    "quoted and padded": (
        re.sub(r"(?m)^#.*", lambda m: '"' + m[0].replace('"', '""') + '"\t\t\t\t', SSSOM)
        + "\t\t\t\t\n"
    ),
    "utf-16": SSSOM.encode("utf-16"),
}
# The published rewritings of queries 1 to 4 use these, which the alignment beside them does not
# hold.
NOT_IN_THE_ALIGNMENT = """PREFIX cmt: <http://cmt#> PREFIX ekaw: <http://ekaw#>
    CONSTRUCT { ?p ekaw:hasReviewer ?r } WHERE { ?p cmt:readByReviewer ?r }
    CONSTRUCT { ?p a ekaw:Regular_Paper } WHERE { ?p a cmt:PaperFullVersion }
    CONSTRUCT { ?p ekaw:writtenBy ?a } WHERE { ?a cmt:writePaper ?p }
    CONSTRUCT { ?a ekaw:authorOf ?p } WHERE { ?p cmt:hasAuthor ?a }
    CONSTRUCT { ?p cmt:hasAuthor ?a } WHERE { ?a ekaw:authorOf ?p }
    CONSTRUCT { ?p a cmt:Paper } WHERE { ?p a ekaw:Paper }"""


def populated(name):
    return third_party(f"alignments/conference/populated/{name}_eswc.ttl.gz")


def store_of(files):
    store = ox.Store()
    for file in files:
        store.load(gzip.decompress(file.read_bytes()), ox.RdfFormat.TURTLE)
    return store


@pytest.mark.parametrize("saved", SAVED_AGAIN)
def test_sssom(saved, tmp_path):
    data, table = write(tmp_path, d_ttl="<urn:a:x> a <urn:a:C> .", m_tsv=SAVED_AGAIN[saved])

    def classes(threshold):
        system = rps.System([data], mappings=[table], options=rps.Options(min_confidence=threshold))
        return [row[0] for row in rows(system.query("SELECT ?c { <urn:b:x> a ?c }"))], len(
            system.check().skipped
        )

    assert classes(0) == (["<urn:a:C>", "<urn:b:Equal>", "<urn:b:Wider>"], 3)
    assert classes(0.8) == (["<urn:a:C>", "<urn:b:Equal>"], 4)


def test_edoal_is_used_in_each_direction_that_is_a_tgd(tmp_path):
    cell = (
        "<map><Cell><entity1>{}</entity1><entity2>{}</entity2><relation>=</relation></Cell></map>"
    )
    named = '<{} rdf:about="a:{}"/>'.format
    union = f"<Class><or>{named('Class', 'B')}{named('Class', 'C')}</or></Class>"
    inverse = f"<Relation><inverse>{named('Relation', 'q')}</inverse></Relation>"
    chain = f"<Relation><compose>{named('Relation', 'p')}{inverse}</compose></Relation>"
    cells = cell.format(named("Class", "A"), union) + cell.format(named("Relation", "r"), chain)
    data, alignment = write(
        tmp_path,
        d_ttl="<a:x> a <a:A> ; <a:r> <a:y> . <a:y> a <a:C> .",
        m_edoal=f'<rdf:RDF xmlns:rdf="rdf:"><Alignment>{cells}</Alignment></rdf:RDF>',
    )
    system = rps.System([data], mappings=[alignment])
    result = system.query("SELECT * { ?x a <a:A> ; <a:p> _:m . ?y a <a:A> ; <a:q> _:m }")
    assert rows(result) == [("<a:x>", "<a:y>")]
    assert "from entity 1 to 2: 'or' cannot stand in a mapping's head" in result.warnings[0]


def test_every_published_file_loads():
    folder = third_party("alignments")
    for pattern in ("*/reference/*", "*/edoal/*", "*/*/alignment/*", "sssom/*.tsv"):
        for file in sorted(folder.glob(pattern)) or pytest.fail(pattern):
            assert ":-" in rps.System(mappings=[file]).tgds(), file
    for file in (file for file in folder.glob("void/**/*") if file.is_file()):
        assert rps.System([file]).query("ASK { ?s a <http://rdfs.org/ns/void#Linkset> }")


def test_cmt_and_ekaw_under_our_own_mappings(tmp_path):
    mappings = """PREFIX cmt: <http://cmt#> PREFIX ekaw: <http://ekaw#>
        CONSTRUCT { ?a ekaw:authorOf ?p } WHERE { ?a cmt:writePaper ?p }
        CONSTRUCT { ?a cmt:writePaper ?p } WHERE { ?a ekaw:authorOf ?p }
        CONSTRUCT { ?p a ekaw:Accepted_Paper } WHERE { ?p cmt:hasDecision [ a cmt:Acceptance ] }
        CONSTRUCT { ?p cmt:hasDecision [ a cmt:Acceptance ] } WHERE { ?p a ekaw:Accepted_Paper }"""
    questions = {
        "cmt": (
            "PREFIX : <http://cmt#> SELECT DISTINCT ?a { ?a :writePaper [ :hasDecision [ a"
            " :Acceptance ] ] }"
        ),
        "ekaw": "PREFIX : <http://ekaw#> SELECT DISTINCT ?a { ?a :authorOf [ a :Accepted_Paper ] }",
    }
    alone = [on_oxigraph(store_of([populated(name)]), query) for name, query in questions.items()]
    system = rps.System(map(populated, questions), mappings=[write(tmp_path, m_rq=mappings)])
    assert all(alone)
    for query in questions.values():
        assert rows(system.query(query)) == sorted(alone[0] + alone[1])


@pytest.mark.parametrize("number", range(1, 7))
def test_the_published_rewritings(number, tmp_path):
    """The data is random, in the vocabulary of the published rewriting."""
    folder = third_party("alignments/conference/rewriting-example")
    query, theirs = (
        RDF + (folder / f"{kind}/query_{number}.sparql").read_text()
        for kind in ("queries", "expected_outputs")
    )
    body, rng = theirs[theirs.index("{") :], random.Random(number)
    things, values = [f"<a:{i}>" for i in range(30)], ["true", "false"]
    classes = re.findall(r"(?:type|\ba) (<\S+>)", body)
    lines = [f"{rng.choice(things)} a {name} ." for name in classes for _ in range(18)]
    for name in re.findall(r"\?\w+ (<\S+>) \?", body):
        lines += [
            f"{rng.choice(things)} {name} {rng.choice(values if 'early' in name else things)} ."
            for _ in range(40)
        ]
    store = ox.Store()
    store.load(path=(data := write(tmp_path, d_ttl="\n".join(lines))))
    mappings = [folder / "alignment/alignment.edoal"]
    if number <= 4:
        assert rows(rps.System([data], mappings=mappings).query(query)) == []
        mappings.append(write(tmp_path, m_rq=NOT_IN_THE_ALIGNMENT))
    system = rps.System([data], mappings=mappings)
    expected = sorted(set(on_oxigraph(store, theirs)))
    assert sorted(set(rows(system.query(query)))) == expected != []
    assert sorted(on_oxigraph(store, system.rewrite(query))) == expected


@pytest.mark.slow
def test_five_conferences_under_all_their_alignments():
    folder, files = third_party("alignments/conference"), [populated(name) for name in NAMES]
    store, rewritten = store_of(files), 0
    mappings = sorted([*folder.glob("reference/*"), *folder.glob("edoal/*")])
    with rps.System(files, mappings=mappings, options=rps.Options(max_time=3)) as system:
        for query in sorted(folder.glob("queries/*/*"))[::STRIDE]:
            chased = sorted(rows(system.query(query)))
            with suppress(rps.NotRewritable):
                assert sorted(on_oxigraph(store, system.rewrite(query))) == chased, query
                rewritten += 1
    assert rewritten


def sssom(folder, *rows):
    head = "#curie_map:\n#  e: 'a:'\nsubject_id\tpredicate_id\tobject_id\n"
    return write(folder, m_tsv=head + "".join("\t".join(row.split()) + "\n" for row in rows))


@pytest.mark.parametrize("host", [None, "oxigraph", "virtuoso"])
@pytest.mark.parametrize("more", ["", "<a:case> a <a:Flu> .", "<a:Flu> a owl:Class ."])
def test_more_data_takes_no_link_away(more, host, oxigraphs, virtuoso, tmp_path):
    owl = "PREFIX owl: <http://www.w3.org/2002/07/owl#>"
    data = write(
        tmp_path,
        d_ttl=f"{owl} <a:pat> <a:has> <a:Flu> . <a:x> a <a:Cold> . {more}"
        ' <a:A> <a:name> "A" . <a:Cold> a owl:Class ; <a:name> "cold" .',
    )
    table = sssom(
        tmp_path,
        "e:Flu skos:exactMatch e:Grippe",
        "e:Cold skos:exactMatch e:Rhume",
        "e:A skos:exactMatch e:Ann",
    )
    server = virtuoso if host == "virtuoso" else oxigraphs[0]
    system = rps.System([server.peer("d", [data]) if host else data], mappings=[table])
    assert rows(system.query("SELECT ?x { ?x <a:has> <a:Grippe> }")) == [("<a:pat>",)]
    assert rows(system.query("SELECT ?n { <a:Ann> <a:name> ?n }")) == [('"A"',)]
    assert not system.query(f"{owl} ASK {{ <a:Cold> owl:sameAs <a:Rhume> }}").askAnswer


@pytest.mark.parametrize(
    ("reading", "found"),
    [
        (None, 0),
        ("ignore", 0),
        ("equivalent", 2),
        ("subject-in-object", 1),
        ("object-in-subject", 1),
    ],
)
def test_the_user_says_how_a_predicate_is_read(reading, found, tmp_path):
    data = write(tmp_path, d_ttl="<a:x> a <a:A> . <a:y> a <a:B> .")
    table = sssom(tmp_path, "e:A skos:closeMatch e:B", "e:C skos:exactMatch e:D")
    options = rps.Options(predicates={"skos:closeMatch": reading} if reading else {})
    result = rps.System([data], mappings=[table], options=options).query(
        "SELECT ?x { ?x a <a:A>, <a:B> }"
    )
    assert len(result) == found
    counted = "1 of 2 correspondences are unused (1 because skos:closeMatch"
    assert any(counted in note for note in result.notes) == (not found)


@pytest.mark.parametrize("more", ["", "<a:case> a <a:Flu> ."])
def test_a_label_is_shared_or_a_note_says_why_not(more, tmp_path):
    label = "<http://www.w3.org/2000/01/rdf-schema#label>"
    data = write(tmp_path, d_ttl=f'<a:Flu> {label} "flu" . {more}')
    system = rps.System([data], mappings=[sssom(tmp_path, "e:Flu skos:exactMatch e:Grippe")])
    result = system.query(f"SELECT ?name {{ <a:Grippe> {label} ?name }}")
    is_noted = any("is no link" in note for note in result.notes)
    assert (rows(result), is_noted) == (([], True) if more else ([('"flu"',)], False))
