"""A store that respells literals, or refuses some, gives the answers of the same data in a file."""

from functools import cache

import pytest

import rps
from sparql.common_regex import common_regex
from tests.support import rows, scratch, write

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("jena")]

PREFIXES = "PREFIX : <a:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "
STORES = ["oxigraph", "virtuoso", "qlever", "jena"]
BOTH = "auto", "chase"  # keys from the query's constants outward, and whole properties
# Each is written in another form by some store.
VALUES = [
    *("2.50", "52.5e0", "1e3", "1e-7", '"1.10"^^xsd:float', "0.12345678901234567e0"),
    *("4700000000", '"007"^^xsd:long', "true", '"P1Y12M"^^xsd:duration', '"colour"@en-GB'),
    *('"2020-01-01T00:00:00.500+00:00"^^xsd:dateTime', '"-0044-03-15"^^xsd:date'),
    *('"10:00:00.0+00:00"^^xsd:time', '"chat"@FR', '"x"@zh-Hant-TW'),
]
ILL_TYPED = """"unknown"^^xsd:integer, "maybe"^^xsd:boolean, "1,5"^^xsd:decimal, ""^^xsd:double,
    "<a"^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#XMLLiteral>,
    "x"^^<http://www.opengis.net/ont/geosparql#wktLiteral>, "NaN"^^xsd:double,
    99999999999999999999999999999999999999999999999"""
TEXTS = r"""
    :a :n "Bob" . :b :n "Bob\n" . :c :n "" . :d :n "É\rx" . :e :n "straße" . :f :n "İz" .
    :g :n 5 . :h :n :Bob . :i :n "bob"@en . [] :n "a.b" .
"""


@pytest.fixture
def host(request, oxigraphs):
    return oxigraphs[0] if request.param == "oxigraph" else request.getfixturevalue(request.param)


def written(folder, remote, local, mappings):
    texts = {"remote_ttl": remote, "local_ttl": local, "m_rq": mappings}
    far, near, rules = write(folder, **{name: PREFIXES + text for name, text in texts.items()})
    return far, near, [rules] * bool(mappings)


@cache
def from_files(texts, query):
    with scratch() as folder:
        far, near, mappings = written(folder, *texts)
        with rps.System([far, near], mappings=mappings) as system:
            return sorted(rows(system.query(PREFIXES + query)))


@pytest.fixture
def check(host, tmp_path):
    """A function that loads data, and returns one that compares a query's rows with files'."""

    def load(remote, local=":x :y :z .", mappings=""):
        far, near, rules = written(tmp_path, remote, local, mappings)
        system = rps.System([host.peer("far", [far]), near], mappings=rules)

        def agree(query, size, strategies=("auto",)):
            expected = from_files((remote, local, mappings), query)
            assert len(expected) == size, query
            for strategy in strategies:
                result = system.query(PREFIXES + query, strategy)
                assert sorted(rows(result)) == expected, f"{query}\n{result.plan}"
                assert result.complete

        return agree

    return load


@pytest.mark.parametrize("host", STORES, indirect=True)
def test_a_constant_matches_however_it_comes_back(check):
    agree = check("".join(f":s{i} :v {value} . " for i, value in enumerate(VALUES)))
    each = " UNION ".join(f"{{ ?s :v {value} }}" for value in VALUES)
    agree(f"SELECT ?s {{ {each} }}", len(VALUES), BOTH)
    agree(f"SELECT * {{ VALUES ?v {{ {' '.join(VALUES)} }} ?s :v ?v }}", len(VALUES))
    agree('SELECT (COUNT(*) AS ?n) { ?s :v "colour"@en-GB }', 1)
    agree("SELECT * { :s1 :v ?v VALUES ?v { 52.5e0 } }", 1)
    agree('SELECT ?s { ?s :v ?v FILTER NOT EXISTS { ?s :v "chat"@fr } }', len(VALUES) - 1)
    agree("SELECT ?s { ?s :v ?v FILTER (?v > 0 && ?v < 0.01) }", 1)
    agree("SELECT ?s { ?s :v 1 }", 0)


@pytest.mark.parametrize("host", STORES, indirect=True)
def test_a_join_with_a_file_from_either_side(check):
    agree = check(
        "".join(f":s{i} :v {value} ; a :Far . " for i, value in enumerate(VALUES)),
        "".join(f":t{i} :w {value} ; a :Near . " for i, value in enumerate(VALUES)),
        "CONSTRUCT { ?s :u ?v } WHERE { ?s :v ?v }",
    )
    agree("SELECT * { ?t a :Near ; :w ?v . ?s :v ?v }", len(VALUES))
    agree("SELECT * { ?s a :Far ; :u ?v OPTIONAL { ?t :w ?v } }", len(VALUES), BOTH)
    agree("SELECT * { :s1 :v ?v . ?t :w ?v ; a ?class }", 1)
    agree("SELECT * { :s0 :v ?v . ?t ?p ?v }", 3)


@pytest.mark.parametrize("host", STORES, indirect=True)
def test_a_constant_of_a_blank_node(check):
    agree = check('[] :v 52.5e0 ; :w 2.50 ; :l "colour"@en-GB ; :of :x .')
    agree("SELECT ?x { [] :v 52.5e0 ; :of ?x }", 1)
    agree('SELECT ?x { [] :l "colour"@en-GB ; :of ?x }', 1)
    agree("SELECT ?p { [] :of :x ; :w 2.50 ; ?p :x }", 1)


@pytest.mark.parametrize("host", ["virtuoso", "qlever", "jena"], indirect=True)
def test_a_join_of_two_stores(host, oxigraphs, tmp_path):
    values = "2.50", "52.5e0", "1e3", "1815", '"colour"@en-GB'
    texts = {
        f"{verb}_ttl": PREFIXES
        + "".join(f":{verb}{i} :{verb} {v} . " for i, v in enumerate(values))
        for verb in "vw"
    }
    one, other = write(tmp_path, **texts)
    system = rps.System([host.peer("one", [one]), oxigraphs[0].peer("other", [other])])
    for strategy in ("auto", "chase"):
        assert len(system.query(PREFIXES + "SELECT * { ?s :v ?x . ?t :w ?x }", strategy)) == 5
    for subject in (":v0 :v ?x . ?t :w", ":v1 :v ?x . ?t :w", ":w0 :w ?x . ?t :v"):
        assert len(system.query(PREFIXES + f"SELECT * {{ {subject} ?x }}")) == 1


def test_a_join_of_two_stores_on_a_large_property_earns_a_warning(jena, oxigraphs, tmp_path):
    many = "".join(f":s{i} :w {i}.25 . " for i in range(10_000))
    one, other = write(tmp_path, one_ttl=PREFIXES + ":a :v 2.50 .", other_ttl=PREFIXES + many)
    system = rps.System([oxigraphs[0].peer("one", [one]), jena.peer("other", [other])])
    result = system.query(PREFIXES + "SELECT * { :a :v ?x . ?t :w ?x }")
    assert "write differently may be missed" in result.warnings[0]


def test_two_stores_do_not_swap_their_forms(virtuoso, oxigraphs, tmp_path):
    one, other = write(
        tmp_path,
        one_ttl=PREFIXES + ":a :v 1e3 . :b :w 1e3 .",
        other_ttl=PREFIXES + ":c :v 1e3 . :d :w 1e3 .",
    )
    system = rps.System([virtuoso.peer("one", [one]), oxigraphs[0].peer("other", [other])])
    assert len(system.query(PREFIXES + "SELECT * { ?s :v ?x . ?t :w ?x }")) == 4


@pytest.mark.parametrize("host", ["qlever", "jena"], indirect=True)
def test_integers_and_what_is_computed_from_them(check):
    agree = check(
        ":asia :people 4700000000 . :europe :people 745000000 . :oceania :people 45000001 .",
        mappings="CONSTRUCT { ?s :population ?n } WHERE { ?s :people ?n }",
    )
    agree("SELECT * { ?s :population ?n FILTER (?n > 100000000) }", 2)
    agree("SELECT ?s (DATATYPE(?n) AS ?type) (?n + 1 AS ?more) { ?s :people ?n }", 3)
    agree("SELECT (SUM(?n) AS ?sum) (MAX(?n) AS ?max) (COUNT(*) AS ?all) { ?s :people ?n }", 1)
    agree("SELECT * { ?s :people ?n } ORDER BY DESC(?n) LIMIT 2", 2)


@pytest.mark.parametrize("host", ["oxigraph", "jena"], indirect=True)
def test_sums_and_averages_are_written_alike(check):
    agree = check(":a :n 1, 2, 4 . :b :n 1, 5 . :c :n 1.5e0, 2e0 . :d :n 1.5, 2.5 .")
    agree("SELECT ?s (SUM(?n) AS ?sum) (AVG(?n) AS ?mean) { ?s :n ?n } GROUP BY ?s", 4)


@pytest.mark.parametrize("host", ["jena"], indirect=True)
def test_one_language_tag_in_two_cases(check):
    agree = check(':a :l "x"@en-GB . :b :l "x"@en-gb . :c :l "y"@EN-gb . :d :m "y"@en-GB .')
    agree('SELECT ?s { ?s :l "x"@en-GB }', 2)
    agree("SELECT * { ?s :l ?text . ?t :m ?text }", 1)
    agree("SELECT DISTINCT ?text { ?s :l ?text }", 2)
    agree("SELECT (COUNT(DISTINCT ?text) AS ?n) { ?s :l ?text }", 1)
    agree("SELECT ?text (COUNT(*) AS ?n) { ?s :l ?text } GROUP BY ?text", 2)
    agree('SELECT ?s { ?s :l ?text FILTER (LANG(?text) = "en-gb") }', 3)
    agree('SELECT ?s { ?s :l ?text FILTER LANGMATCHES(LANG(?text), "EN") }', 3)
    agree('SELECT ?s { ?s :l ?text FILTER (?text = "y"@en-GB) }', 1)


@pytest.mark.parametrize("host", ["jena"], indirect=True)
def test_a_language_tag_in_a_service_clause(host, tmp_path):
    peer = host.peer("far", [write(tmp_path, d_ttl='<a:s> <a:l> "colour"@en-GB .')])
    query = f'SELECT ?s {{ SERVICE <{peer.endpoint}> {{ ?s <a:l> "colour"@en-GB }} }}'
    assert rows(rps.System([peer]).query(query)) == [("<a:s>",)]


@pytest.mark.parametrize("host", ["virtuoso", "jena"], indirect=True)
def test_keys_that_a_store_refuses(check):
    agree = check(
        ':emma :year 1815 . :ran :year 1985, "1,5"^^xsd:decimal .',
        f":list :wants 1815, {ILL_TYPED} .",
    )
    agree("SELECT * { :list :wants ?y . ?s :year ?y }", 2)
    agree('SELECT ?s { ?s :year "unknown"^^xsd:integer }', 0)
    agree('ASK { :ran :year "1,5"^^xsd:decimal }', 1)


@pytest.mark.parametrize("host", ["virtuoso"], indirect=True)
def test_a_time_as_a_key(check):
    agree = check(':a :at "10:00:00"^^xsd:time .', ':list :wants "10:00:00"^^xsd:time .')
    agree("SELECT ?s { :list :wants ?t . ?s :at ?t }", 1)


@pytest.mark.parametrize("host", ["jena"], indirect=True)
def test_a_filter_on_nan_or_on_a_token(check):
    agree = check(':a :v 1 . :b :v "NaN"^^xsd:double . :c :v "col"^^xsd:token . :d :v "col"@en .')
    agree("SELECT ?s { ?s :v ?v FILTER (?v > 0) }", 1)
    agree('SELECT ?s { ?s :v ?v FILTER STRSTARTS(?v, "col") }', 1)


def test_a_refused_duration_earns_a_warning(virtuoso, tmp_path):
    hour = '"PT60M"^^xsd:dayTimeDuration'
    peer = virtuoso.peer("far", [write(tmp_path, d_ttl=f"{PREFIXES}:a :takes {hour} .")])
    result = rps.System([peer]).query(f"{PREFIXES}SELECT ?s {{ ?s :takes {hour} }}")
    assert len(result) == 1 or "refuses some durations" in result.warnings[0]


@pytest.mark.parametrize("host", ["virtuoso", "jena"], indirect=True)
def test_searches_in_text(check):
    agree = check(TEXTS)
    for test, size in {
        'CONTAINS(?n, "")': 8,
        'STRSTARTS(?n, "")': 8,
        'STRENDS(STR(?n), "")': 10,
        'REGEX(?n, "")': 8,
        'REGEX(?n, "ob$")': 2,
        'REGEX(?n, "^b[a-o]+$", "i")': 2,
        'REGEX(?n, "a\\\\.(b|c)")': 1,
        'CONTAINS(UCASE(?n), "SS")': 1,
        'CONTAINS(STR(?s), "")': 9,
        'REGEX(STR(?s), "^.")': 9,
    }.items():
        agree(f"SELECT ?n {{ ?s :n ?n FILTER ({test}) }}", size)


@pytest.mark.parametrize("host", ["oxigraph", "jena"], indirect=True)
def test_a_regular_expression_means_at_the_peer_what_it_does_in_xpath(host, tmp_path):
    system = rps.System([host.peer("far", [write(tmp_path, d_ttl=PREFIXES + TEXTS)])])
    for arguments, subjects in {
        '"ob$"': "ai",
        '"^..x"': "",
        '"^iz", "i"': "",
        '"^B.+"': "ab",
    }.items():
        result = system.query(f"{PREFIXES}SELECT ?s {{ ?s :n ?n FILTER REGEX(?n, {arguments}) }}")
        assert sorted(rows(result)) == [(f"<a:{name}>",) for name in subjects]
        assert "answered whole" in result.plan


@pytest.mark.parametrize(
    ("pattern", "flags"),
    [
        *((text, "") for text in (r"\w", r"\d", r"(a)\1", "[a-z-[b]]", "[a&&b]", "a|b$", "a$b")),
        *((text, "") for text in ("(", "a)", "*a", "a*+", "(?i)a", "[z-a]", "a{2,1}", "[]")),
        *(("a", flag) for flag in "smxqz"),
        ("é", "i"),
    ],
)
def test_a_regular_expression_that_dialects_differ_on_is_not_sent(pattern, flags):
    assert common_regex(pattern, flags) is None


def test_virtuoso_is_recognised_by_a_refusal_when_its_probes_are_cached(virtuoso, tmp_path):
    peer = virtuoso.peer("far", [write(tmp_path, d_ttl=PREFIXES + TEXTS)])
    for _ in range(2):
        query = PREFIXES + 'SELECT ?s { ?s :n ?n FILTER CONTAINS(?n, "ß") }'
        assert rows(rps.System([peer]).query(query)) == [("<a:e>",)]
