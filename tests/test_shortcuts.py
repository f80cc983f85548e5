"""Small cases in which a shortcut, taken too far, would give a wrong result.

The shortcuts are moving a filter, reusing an earlier query's work, fetching only part of an
endpoint for a LIMIT, and emptying a cell that holds a made node.
"""

import pytest

import rps
from tests.reference import TYPE
from tests.support import rows, write

P = """PREFIX : <urn:x:> PREFIX owl: <http://www.w3.org/2002/07/owl#>
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>
"""
RENAMING = P + "CONSTRUCT { ?x :knows ?y } WHERE { ?x :met ?y }"
each_strategy = pytest.mark.parametrize("strategy", ["auto", "chase", "rewrite"])


def short(result):
    """Return the rows in order, each as local names with a space between and - where unbound."""
    return sorted(
        " ".join(term.removeprefix("<urn:x:").rstrip(">") or "-" for term in row)
        for row in rows(result)
    )


@pytest.fixture(params=["file", "endpoint"])
def peer_of(request, tmp_path):
    """A function that puts Turtle in a peer."""

    def peer(text):
        file = write(tmp_path, data_ttl=P + text)
        if request.param == "file":
            return rps.Peer("data", [file])
        return request.getfixturevalue("oxigraphs")[0].peer("data", [file])

    return peer


FILTERS = {
    "?x a :Person OPTIONAL { ?x :knows ?y } FILTER (?y = :eve)": ["ann eve"],
    "?x a :Person OPTIONAL { ?x :knows ?y } FILTER (?y != :eve)": ["bob joe"],
    "?x a :Person OPTIONAL { ?x :knows ?y } FILTER (!BOUND(?y))": ["cat -"],
    "?x a :Person OPTIONAL { ?x :knows ?y } FILTER (!BOUND(?y) || ?y = :eve)": ["ann eve", "cat -"],
    "?x a :Person OPTIONAL { ?x :knows ?y } FILTER (?x != :ann)": ["bob joe", "cat -"],
    "?x a :Person OPTIONAL { ?x :knows ?y FILTER (?y = :eve) }": ["ann eve", "bob -", "cat -"],
    "?x a :Person OPTIONAL { ?x :knows ?y FILTER (?x = :ann) }": ["ann eve", "bob -", "cat -"],
    # The left side binds the variable too, but not in every row.
    "?x a :Person OPTIONAL { ?x :likes ?y } OPTIONAL { ?x :knows ?y } FILTER (?y = :eve)": [
        "ann eve",
        "cat eve",
    ],
    # The inner condition reads a variable that only the left side binds.
    "?x :likes ?z OPTIONAL { ?y :knows ?w FILTER (?w = ?z) }": ["cat ann"],
}


@each_strategy
def test_a_filter_stays_on_its_side_of_an_optional(strategy, peer_of, tmp_path):
    peer = peer_of(
        ":ann a :Person ; :met :eve . :bob a :Person ; :knows :joe . :cat a :Person ; :likes :eve ."
    )
    with rps.System([peer], mappings=[write(tmp_path, m_rq=RENAMING)]) as system:
        found = {
            body: short(system.query(f"{P} SELECT ?x ?y {{ {body} }}", strategy))
            for body in FILTERS
        }
    assert found == FILTERS


@each_strategy
@pytest.mark.parametrize("before", ["nothing", "integrate", "store"])
def test_each_query_reads_the_graphs_of_its_own_from(strategy, before, tmp_path):
    data, mappings = write(
        tmp_path,
        data_trig=P + ":ann :met :al . :one { :ann :met :bob } :two { :ann :met :cat }",
        m_rq=RENAMING,
    )
    options = rps.Options(store=tmp_path / "store" if before == "store" else None)
    with rps.System([data], mappings=[mappings], options=options) as system:
        if before == "integrate":
            system.integrate()

        def known(dataset="", **flags):
            query = f"{P} SELECT ?y {dataset} {{ :ann :knows ?y }}"
            return short(system.query(query, strategy, **flags))

        assert known("FROM :one") == ["bob"]
        assert known("FROM :two") == ["cat"]
        assert known() == ["al", "bob", "cat"]
        assert known("FROM :one FROM :two") == ["bob", "cat"]
        assert known(default_graphs=["urn:x:two"]) == ["cat"]
        assert known(default_graphs=["urn:x:one"]) == ["bob"]


def test_each_query_reads_the_graphs_of_its_own_from_named(tmp_path):
    data = write(tmp_path, data_trig=P + ":one { :ann :met :bob } :two { :ann :met :cat }")
    with rps.System([data]) as system:
        found = [
            short(system.query(f"{P} SELECT ?g ?y FROM NAMED {name} {{ GRAPH ?g {{ ?x ?p ?y }} }}"))
            for name in (":one", ":two")
        ]
    assert found == [["one bob"], ["two cat"]]


# For each cause of a warning: the file that has it, and a pattern that it bears on.
WARNINGS = {
    "an axiom that is not applied": (
        {
            "o_ttl": P
            + """:Person rdfs:subClassOf [ owl:unionOf (:Son :Daughter) ] .
            [ owl:intersectionOf (:Son :Person) ] rdfs:subClassOf :Heir .
            [ owl:intersectionOf (:Daughter :Person) ] rdfs:subClassOf :Heir ."""
        },
        "?x a :Heir",
    ),
    "a chase that is stopped": (
        {
            "r_dlgp": """@prefix : <urn:x:>
            :parent(X, Y), :Person(Y) :- :Person(X).
            :above(X, Y) :- :parent(X, Y).
            :above(X, Z) :- :above(X, Y), :above(Y, Z), :Person(X), :Person(Z).
            :Heir(X) :- :above(X, Y), :above(Y, X)."""
        },
        "?x a :Heir",
    ),
    "a chase that is stopped for this pattern alone": (
        {
            "r_dlgp": """@prefix : <urn:x:>
            :parent(X, Y), :Person(Y) :- :Person(X).
            :parent(X, Z) :- :parent(X, Y), :parent(Y, Z)."""
        },
        "?x :parent ?y . ?y :parent ?z . ?z :parent ?x",
    ),
    "a bad line that is skipped": ({"bad_nt": "<urn:x:bob> is bad .\n"}, "?x a :Person"),
}


@pytest.mark.parametrize("with_store", [False, True], ids=["no store", "store"])
@pytest.mark.parametrize("cause", WARNINGS)
def test_a_repeated_query_has_its_warnings_again(cause, with_store, tmp_path, monkeypatch):
    monkeypatch.setattr("rps.logic.chains.Chains._pebbled", lambda *_: None)  # as if too large
    files, body = WARNINGS[cause]
    write(tmp_path, data_nt=f"<urn:x:ann> {TYPE} <urn:x:Person> .\n", **files)
    options = rps.Options(
        skip_invalid=True, max_depth=3, store=tmp_path / "store" if with_store else None
    )
    with rps.System(
        sorted(tmp_path.glob("*.nt")),
        ontologies=tmp_path.glob("*.ttl"),
        rules=tmp_path.glob("*.dlgp"),
        options=options,
    ) as system:
        query = f"{P} SELECT ?x {{ {body} }}"
        first, second = system.query(query), system.query(query)
        system.query(P + "ASK { ?x :unrelated ?y }")
        third = system.query(query)
        assert first.warnings and first.warnings == second.warnings == third.warnings
        assert not (first.complete or second.complete or third.complete)
        with pytest.raises(rps.RpsError, match="--strict"):
            system.query(query, strict=True)


LIMITED = {
    "one pattern": "?x :met ?y",
    "through a mapping": "?x :knows ?y",
    "few of the first rows join": "?x :knows ?y . ?y a :Rare",
    "few of the first rows pass a filter": "?x :knows ?y FILTER (STRENDS(MD5(STR(?y)), '0'))",
    "few of the first rows lack a match": "?x :knows ?y FILTER NOT EXISTS { ?y a :Common }",
    "an optional part": "?x :knows ?y OPTIONAL { ?y a ?kind } FILTER (?kind = :Rare)",
}


@pytest.mark.parametrize("body", LIMITED.values(), ids=LIMITED)
def test_a_limit_over_endpoints_gives_as_many_rows_as_there_are(body, oxigraphs, tmp_path):
    met, kinds, mappings = write(
        tmp_path,
        met_ttl=P + "".join(f":a{i} :met :b{i} . :c{i} :knows :b{i} ." for i in range(150)),
        kinds_ttl=P + "".join(f":b{i} a {':Common' if i % 4 else ':Rare'} ." for i in range(150)),
        m_rq=RENAMING,
    )
    query = f"{P} SELECT ?x ?y {{ {body} }}"
    with rps.System([met, kinds], mappings=[mappings]) as local:
        every = set(short(local.query(query)))
    assert len(every) > 10
    peers = [oxigraphs[0].peer("met", [met]), oxigraphs[1].peer("kinds", [kinds])]
    with rps.System(peers, mappings=[mappings]) as system:
        for limit in (10, 1000):
            result = system.query(f"{query} LIMIT {limit}")
            found = short(result)
            assert len(found) == len(set(found)) == min(limit, len(every))
            assert set(found) <= every and result.complete


# Each :hasJob and each :hasHome makes a node, which is never printed.
MAKING = """
    CONSTRUCT { ?x :employer [ :role ?job ] } WHERE { ?x :hasJob ?job }
    CONSTRUCT { ?x :address [ :town ?town ] } WHERE { ?x :hasHome ?town }"""
EMPTIED = {
    "a stored value says more": (":ann :hasJob :cook ; :employer :acme", ["ann acme -"]),
    "an emptied row says more": (
        ":ann :hasJob :cook ; :hasHome :rome ; :address :flat",
        ["ann - flat"],
    ),
    "a whole row says more than three emptied ones": (
        ":ann :hasJob :cook ; :employer :acme ; :hasHome :rome ; :address :flat",
        ["ann acme flat"],
    ),
    "a row of another person says nothing": (
        ":ann :hasJob :cook . :bob a :Person ; :employer :acme",
        ["ann - -", "bob acme -"],
    ),
}


@each_strategy
@pytest.mark.parametrize(("data", "expected"), EMPTIED.values(), ids=EMPTIED)
def test_an_emptied_row_goes_if_another_says_all_that_it_says(data, expected, strategy, tmp_path):
    file, mappings = write(tmp_path, data_ttl=f"{P} :ann a :Person . {data} .", m_rq=P + MAKING)
    query = """SELECT ?x ?employer ?address {
        ?x a :Person OPTIONAL { ?x :employer ?employer } OPTIONAL { ?x :address ?address } }"""
    with rps.System([file], mappings=[mappings]) as system:
        assert short(system.query(P + query, strategy)) == expected


def test_two_made_nodes_give_one_emptied_row(tmp_path):
    data, mappings = write(
        tmp_path, data_ttl=P + ":ann a :Person ; :hasJob :cook, :nurse .", m_rq=P + MAKING
    )
    query = P + "SELECT ?x ?employer { ?x a :Person OPTIONAL { ?x :employer ?employer } }"
    with rps.System([data], mappings=[mappings]) as system:
        assert short(system.query(query)) == ["ann -"]
