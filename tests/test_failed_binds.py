"""A BIND that fails in a mapping or a transform, and so costs triples, gets one note."""

import pytest

import rps
from sparql.terms import XSD
from tests.support import rows, write
from tests.test_demand import always_on_demand

PREFIXES = f"PREFIX : <http://example.org/> PREFIX col: <urn:rps:column:> PREFIX xsd: <{XSD}>\n"
GOODS = PREFIXES + (
    ':a :id "1" ; :price "12,50" . :b :id "2" ; :price "8" . :c :id "3 4" ; :price "0,99" .'
    ' :d :id "5" .'
)
PRICES = 'the BIND of ?n on line 3 fails 2 times, as where ?p is "0,99"'
CAST = "BIND (xsd:decimal(?p) AS ?n)"
ALL = "SELECT * { ?s ?p ?o }"

LOSING = {
    "cast": ("?s :costs ?n", f"?s :price ?p {CAST}", PRICES),
    "optional cell": (
        "?s :costs ?n ; :key ?i",
        f"?s :id ?i OPTIONAL {{ ?s :price ?p }} {CAST}",
        PRICES,
    ),
    "in optional": (
        "?s :costs ?n ; :key ?i",
        f"?s :id ?i OPTIONAL {{ ?s :price ?p {CAST} }}",
        PRICES,
    ),
    "later bind": ("?s :costs ?m", f"?s :price ?p {CAST} BIND (?n * 100 AS ?m)", PRICES),
    "filter": ("?s a :Dear", f"?s :price ?p {CAST} FILTER (?n > 5)", PRICES),
    "blank node": ("?s :costs [ :value ?n ]", f"?s :price ?p {CAST}", PRICES),
    "union": ("?s :costs ?n", f"{{ ?s :price ?p {CAST} }} UNION {{ ?s :id ?n }}", PRICES),
    "subquery": ("?s :costs ?n", "{ SELECT ?s (xsd:decimal(?p) AS ?n) { ?s :price ?p } }", PRICES),
    "if": (
        "?s :costs ?n",
        "?s :id ?i OPTIONAL { ?s :price ?p } BIND (IF(BOUND(?p), xsd:decimal(?p), 1/0) AS ?n)",
        PRICES,
    ),
    "space in an id": (
        "?x :key ?i ; :text ?p",
        "?s :id ?i OPTIONAL { ?s :price ?p } BIND (IRI(CONCAT(STR(:), ?i)) AS ?x)",
        'the BIND of ?x on line 3 fails once, where ?i is "3 4"',
    ),
    "aggregate": (
        ":shop :total ?n",
        "{ SELECT (SUM(xsd:decimal(?p)) AS ?n) { ?s :price ?p } } ",
        "SUM is unbound",
    ),
    "relative text": ("?x :text ?p", ":b :price ?p BIND (IRI(?p) AS ?x)", 'such as "8"'),
}
HARMLESS = {
    "empty cell": ("?s :key ?n", "?s :id ?i OPTIONAL { ?s :stock ?p } BIND (STRLEN(?p) AS ?n)"),
    "default": ("?s :costs ?n", "?s :price ?p BIND (COALESCE(xsd:decimal(?p), 0) AS ?n)"),
    "later default": ("?s :costs ?m", f"?s :price ?p {CAST} BIND (COALESCE(?n, ?p) AS ?m)"),
    "guard": ("?s :costs ?n", f"?s :price ?p {CAST} FILTER (!CONTAINS(?p, ','))"),
    "bound": ("?s :costs ?n", f"?s :price ?p {CAST} FILTER BOUND(?n)"),
    "on purpose": ("?s :costs ?n", "?s :price ?p BIND (IF(?p = '8', 8, ?nothing) AS ?n)"),
    "not used": ("?s :text ?p", f"?s :price ?p {CAST}"),
    "absolute": ("?x :text ?p", ":b :price ?p BIND (IRI(CONCAT('file:///é', ?p)) AS ?x)"),
}


def converting(folder, role, template, where, **options):
    text = f"{PREFIXES}CONSTRUCT {{ {template} ; a :Item }} WHERE {{\n{where} }}"
    data, file = write(folder, d_ttl=GOODS, m_rq=text)
    return rps.System([data], **{role: [file]}, options=rps.Options(**options))


def notes_of(result):
    return [note for note in result.notes if "--keep-blanks" not in note]


@pytest.mark.parametrize("role", ["mappings", "transforms"])
@pytest.mark.parametrize("name", LOSING)
def test_lost_triples_get_one_note(tmp_path, role, name):
    template, where, expected = LOSING[name]
    with converting(tmp_path, role, template, where) as system:
        (note,) = notes_of(system.query(ALL))
        assert expected in note
        assert "m.rq" in note or name == "aggregate"
        assert notes_of(system.query(ALL)) == [note]
        assert note in system.materialize(tmp_path / "out.nt").notes


@pytest.mark.parametrize("role", ["mappings", "transforms"])
@pytest.mark.parametrize("name", HARMLESS)
def test_other_unbound_values_get_none(tmp_path, role, name):
    with converting(tmp_path, role, *HARMLESS[name]) as system:
        assert notes_of(system.query(ALL)) == []


def test_a_transform_that_makes_literal_subjects_gets_a_note(tmp_path):
    where = "?s :id ?i BIND (CONCAT(STR(:), ?i) AS ?x)"
    with converting(tmp_path, "transforms", "?x :key ?i", where) as system:
        assert "?x cannot be a subject in 4 of the solutions" in system.query(ALL).notes[0]


def test_only_a_query_that_reads_the_mapping_gets_the_note(tmp_path):
    with converting(tmp_path, "mappings", *LOSING["cast"][:2]) as system:
        with always_on_demand():
            assert "once" in system.query(PREFIXES + "SELECT * { :a :costs ?n }").notes[0]
        assert system.query(ALL).notes
        assert not system.query(PREFIXES + "SELECT * { ?s :id ?i }").notes


def test_mappings_of_one_shape_each_get_their_own(tmp_path):
    texts = (
        f"CONSTRUCT {{ ?s :is{i} ?n }} WHERE {{ ?s :{verb} ?p BIND (xsd:decimal(?p) + {i} AS ?n) }}"
        for i, verb in enumerate(["price", "id", "stock"])
    )
    data, file = write(tmp_path, d_ttl=GOODS + ' :a :stock "1" .', m_rq=PREFIXES + "\n".join(texts))
    with rps.System([data], mappings=[file]) as system:
        prices, ids = system.query(ALL).notes
    assert 'line 2 fails 2 times, as where ?p is "0,99"' in prices
    assert 'line 3 fails once, where ?p is "3 4"' in ids


def test_a_store_keeps_the_note_up_to_date(tmp_path):
    converting(tmp_path, "mappings", *LOSING["cast"][:2]).close()
    data, options = tmp_path / "d.ttl", rps.Options(store=tmp_path / "store")
    for old, new, expected in [
        ("", "", 2),
        ("", "", 2),
        ('"5"', '"6"', 2),
        ("0,", "0.", 1),
        (",", ".", 0),
    ]:
        if old:
            data.write_text(data.read_text().replace(old, new))
        with rps.System([data], mappings=[tmp_path / "m.rq"], options=options) as system:
            result = system.query(PREFIXES + "SELECT * { ?s :costs ?n }")
        assert len(rows(result)) == 3 - expected
        said = ["2 times" in note for note in result.notes]
        assert said == [expected == 2] * bool(expected)


def test_a_table_that_is_converted_directly_gets_the_note(tmp_path):
    text = "CONSTRUCT { ?row :on ?day } WHERE { ?row col:day ?d\nBIND (xsd:date(?d) AS ?day) }"
    table, file = write(
        tmp_path, t_csv="id,day\n1, 2024-01-31\n2,31/01/2024\n3,\n", t_rq=PREFIXES + text
    )
    with rps.System([rps.Peer("t", tables=[table], transforms=[file])]) as system:
        (note,) = system.materialize(tmp_path / "out.nt").notes
    assert 't.rq:2, the BIND of ?day on line 3 fails once, where ?d is "31/01/2024"' in note
