"""What each form of a mapping means, what is refused, and what a lookup costs."""

import pytest

import rps
from tests import servers
from tests.support import on_oxigraph, plain_store, rows, write

P = "PREFIX : <a:> PREFIX owl: <http://www.w3.org/2002/07/owl#> "
P += "PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> "
DATA = """:a a :Staff ; :id 7 ; :age 3, 30 ; :city "Rome" ; :zip "1" ; :knows :b .
:b a :Staff ; :id "x y"@en ; :city "Oslo" ; :knows :c . :c :knows :a, :d . :d a :Blocked .
:p7 :likes :tea . [] :city "Nice" ; :knows :d ."""
MINT = 'BIND (IRI(CONCAT("a:p", ENCODE_FOR_URI(STR(?k)))) AS ?p)'
# A mapping, a query, and its rows without `a:` and datatypes.
ANSWERS = {
    "one node has all that a solution says": (
        "{ ?x :at [ :town ?c ; :code ?z ] } { ?x :city ?c OPTIONAL { ?x :zip ?z } }",
        "?x ?c ?z { ?x :at ?n . ?n :town ?c OPTIONAL { ?n :code ?z } }",
        ["a Rome 1", "b Oslo "],
    ),
    "an error in BIND costs only its own triple": (
        "{ ?x a :P ; :next ?n } { ?x :id ?k BIND (?k + 1 AS ?n) }",
        "?x ?n { ?x a :P OPTIONAL { ?x :next ?n } }",
        ["a 8", "b "],
    ),
    "a second OPTIONAL only fills in": (
        "{ ?x :tag ?t } { ?x a :Staff OPTIONAL { ?x :zip ?t } OPTIONAL { ?x :city ?t } }",
        "* { ?x :tag ?t }",
        ["a 1", "b Oslo"],
    ),
    "a test and a negation on a cycle": (
        "{ ?x :knows ?z } { ?x :knows/:knows ?z FILTER (?x != ?z) MINUS { ?z a :Blocked } }",
        "* { :a :knows ?z }",
        ["b", "c"],
    ),
    "a minted link": (
        f"{{ ?x owl:sameAs ?p }} {{ ?x :id ?k {MINT} }}",
        "* { ?x :likes :tea }",
        ["a", "p7"],
    ),
    "a listed class is no cycle": (
        "{ ?x a ?k } { ?x a :Staff ; :age ?n BIND (IF(?n < 18, :Young, :Old) AS ?k) }"
        " CONSTRUCT { ?x :is ?y } { ?x a :Young FILTER NOT EXISTS { ?x a :Blocked }"
        " BIND (1 AS ?y) }",
        "* { ?x :is ?y }",
        ["a 1"],
    ),
    "an aggregate counts made nodes": (
        "{ ?x :role [ :age ?n ] } { ?x :age ?n }"
        " CONSTRUCT { ?x :roles ?n } { SELECT ?x (COUNT(?r) AS ?n) { ?x :role ?r } GROUP BY ?x }",
        "* { ?x :roles ?n }",
        ["a 2"],
    ),
    "a negation sees unnamed elements": (
        "{ ?x a :Free } { ?x :knows [] FILTER NOT EXISTS { ?x :boss [ a :Staff ] } }",
        "* { ?x a :Free }",
        ["c"],
    ),
}
ONTOLOGY = ":Staff rdfs:subClassOf [ owl:onProperty :boss ; owl:someValuesFrom :Staff ] ."
REFUSED = {
    "{ ?x :city ?u } { ?x :city ?c BIND (UCASE(?c) AS ?u) }": r"computes a term.*--transform",
    "{ ?x a :A } { ?x a :Staff MINUS { ?x a :B } }\nCONSTRUCT { ?x a :B } { ?x a :A }": (
        r"negation.*m\.rq:1\n  feeds mapping at \S*m\.rq:2\n  feeds.*--transform"
    ),
    '{ ?x owl:sameAs ?p } { ?x :id [] BIND (IRI(CONCAT(STR(?x), "/")) AS ?p) }': "again and again",
    "{ ?x owl:sameAs :d } { ?x a :Staff MINUS { ?x a :Blocked } }": "links then change",
    "{ ?x :at ?t } { ?x a :Staff BIND (NOW() AS ?t) }": r"NOW\(\).*--transform",
    "{ ?x a :A } { GRAPH ?g { ?x a :Staff } }": "no GRAPH.*--transform",
    "{ ?x a :A } { ?x a :Staff } LIMIT 1": "no LIMIT.*--transform",
    "{ ?x :n ?n } { ?x :id ?k BIND (:f(?k) AS ?n) }": r"m\.rq:1: the function <a:f>",
}


def system(folder, mapping, data=DATA, host=None, **parts):
    file, mappings = write(folder, data_ttl=P + data, m_rq=f"{P} CONSTRUCT {mapping}")
    return rps.System([host.peer("p", [file]) if host else file], mappings=[mappings], **parts)


def short(result):
    cells = (
        [term.split("^^")[0].strip('<>"').removeprefix("a:") for term in row] for row in result
    )
    return sorted(map(" ".join, cells))


@pytest.mark.slow
@pytest.mark.parametrize("name", ANSWERS)
def test_answers(name, tmp_path, oxigraphs, virtuoso):
    mapping, query, expected = ANSWERS[name]
    ontologies = [write(tmp_path, o_ttl=P + ONTOLOGY)]
    for host in (None, oxigraphs[0], virtuoso):
        own = system(tmp_path, mapping, host=host, ontologies=ontologies)
        assert short(rows(own.query(f"{P} SELECT {query}", strict=True))) == expected
        assert own.explain(f"{P} SELECT {query}").steps
    assert own.check().ok and "aux:view" in own.tgds()


@pytest.mark.parametrize("mapping", REFUSED)
def test_refusals_give_the_way_out(mapping, tmp_path):
    with pytest.raises(rps.InputError, match=f"(?s){REFUSED[mapping]}"):
        system(tmp_path, mapping).materialize(tmp_path / "out.nt")
    if "function" not in REFUSED[mapping]:
        assert rps.System([tmp_path / "data.ttl"], transforms=[tmp_path / "m.rq"]).query("ASK {}")


@pytest.mark.parametrize("key", ["7", '"x y"@en', '"007"'])
def test_a_lookup_by_a_minted_iri_scans_no_peer(key, tmp_path, oxigraphs):
    others = "".join(f':n{i} :id "k{i}" ; :city "c{i}" . ' for i in range(3000))
    data, mappings = write(
        tmp_path,
        data_ttl=f'{P} {others} :x :id {key} ; :city "here" .',
        m_rq=f"{P} CONSTRUCT {{ ?p :in ?c }} {{ [] :id ?k ; :city ?c {MINT} }}",
    )
    peer = oxigraphs[0].peer("p", [data])
    name = key.split("@")[0].strip('"').replace(" ", "%20")
    query = f"{P} SELECT ?c {{ <a:p{name}> :in ?c }}"
    result = (own := rps.System([peer], mappings=[mappings])).query(query)
    assert rows(result) == [('"here"',)]
    assert int(result.plan.rpartition("requests, ")[2].split()[0]) < 10
    text = str(own.rewrite(query))
    assert f":id {key}" in text and servers.ask(peer.endpoint, text)[2].split() == ["?c", '"here"']
    pure = rps.System(mappings=[mappings]).rewrite(query)
    assert on_oxigraph(plain_store([data]), pure) == [('"here"',)]


def test_the_note_on_blank_nodes_comes_where_one_was_held_back(tmp_path, oxigraphs):
    mapping = "{ ?x :in ?c } { ?x :city ?c } CONSTRUCT { ?x :named ?k } { ?x :id ?k }"
    for host in (None, oxigraphs[0]):
        own = system(tmp_path, mapping, host=host)
        assert "--keep-blanks" in own.query(P + "SELECT ?c { ?x :in ?c }").notes[0]
        assert own.query(P + "SELECT ?k { ?x :named ?k }").notes == []
        assert "m.rq:1" in own.materialize(tmp_path / "out.nt").notes[0]
        kept = system(tmp_path, mapping, host=host, options=rps.Options(keep_blanks=True))
        result = kept.query(P + "SELECT ?c { ?x :in ?c }")
        assert (short(rows(result)), result.notes) == (["Nice", "Oslo", "Rome"], [])


def test_made_nodes_cross_where_the_chase_ends(tmp_path):
    endless = "{ ?y :knows [] } { ?x :knows ?y } CONSTRUCT { ?y a :Known } { ?x :knows ?y }"
    system(tmp_path, endless, data=":a :knows [] .")
    config = 'keep_blanks = true\nmappings = "m.rq"\n[peers.p]\nfiles = "data.ttl"'
    own = rps.System.load(write(tmp_path, rps_toml=config))
    assert short(rows(own.query(P + "SELECT (COUNT(*) AS ?n) { ?x a :Known }", strict=True))) == [
        "2"
    ]


@pytest.mark.parametrize(
    "content",
    [P, "subject_id\tpredicate_id\tobject_id\nowl:a\trdfs:seeAlso\towl:b\n"],
    ids=["prefixes alone", "no row of use"],
)
def test_a_mapping_file_that_gives_nothing_says_so(content, tmp_path):
    notes = rps.System(mappings=[write(tmp_path, m_txt=content)]).query("ASK {}").notes
    assert "m.txt gives no rule" in notes[0]


def test_r2rml_is_named_as_an_ontology_too(tmp_path):
    file = write(tmp_path, m_ttl="<a:m> <http://www.w3.org/ns/r2rml#subject> <a:s> .")
    assert (
        "triples maps in R2RML or RML"
        in rps.System(ontologies=[file]).query("ASK { [] a [] }").warnings[0]
    )
    with pytest.raises(rps.InputError, match=r"R2RML or RML.*--rml"):
        rps.System(mappings=[file])
