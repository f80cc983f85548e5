"""JSON-LD: the graph is PyLD's, and whatever gives no triple is named."""

import json

import pyoxigraph as ox
import pytest
from pyld import jsonld

import rps
from rps.api.starting import write_config
from rps.formats import rdf
from tests.support import rows, write

E = "http://example.org/"
VOCAB = {"@version": 1.1, "@vocab": E, "id": "@id"}
ANN, BO = {"@id": f"{E}ann", "name": "Ann"}, {"name": "Bo", "id": f"{E}bo", "@type": "Mate"}
NAMED = {"name": f"{E}name"}


def canonical(quads):
    dataset = ox.Dataset(quads)
    dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return sorted(map(str, dataset))


def read(document, folder):
    """Return a document as it is opened, once its graph has been compared with PyLD's."""
    file = write(folder, data_jsonld=json.dumps(document, indent=1))
    expected = jsonld.to_rdf(document, {"format": "application/n-quads", "base": file.as_uri()})
    valid = []
    for line in expected.splitlines():
        try:
            valid += ox.parse(line, ox.RdfFormat.N_QUADS)
        except SyntaxError:  # PyLD checks IRIs less, and language tags not at all
            continue
    with rdf.opened(file) as opened, opened.parser() as parser:
        assert canonical(parser) == canonical(valid)
    return opened


@pytest.mark.parametrize(
    ("definition", "value"),
    [
        ({"@container": "@type"}, {"Cook": [ANN, BO], "Guest": {"name": "Cy"}}),
        ({"@container": ["@type", "@set"]}, {"Cook": f"{E}ann", "@none": BO}),
        ({"@container": "@type", "@type": "@vocab"}, {"Cook": "ann"}),
        ({"@container": "@type"}, {"Scoped": ANN, "Cook": {**BO, "crew": {"Cook": ANN}}}),
        ({"@container": "@id"}, {f"{E}cy": {"name": "Cy", "@type": "Cook"}, "@none": ANN}),
        ({"@container": "@index"}, {"first": ANN, "second": [BO, "text"]}),
        ({"@container": "@index", "@index": "rank"}, {"first": ANN, "second": BO}),
        ({"@container": "@language"}, {"en-GB": ["Ann", "Bo"], "@none": "Cy"}),
        ({"@container": "@list"}, [ANN, [1, 2], []]),
        ({"@container": "@set"}, [ANN, "@handle"]),
        ({"@container": "@graph"}, [ANN, BO]),
        ({"@container": ["@graph", "@id"]}, {f"{E}g": ANN}),
        ({"@container": ["@graph", "@index"]}, {"first": ANN}),
        ({"@reverse": f"{E}on", "@container": "@index"}, {"first": ANN}),
        ({"@type": "@json"}, {"@context": "https://example.org/none", "@other": "@text"}),
        ({"@type": "@id"}, "_:any label"),
        ({"@id": "@nest"}, {"name": "Ship"}),
        (None, ANN),
    ],
)
def test_every_container_is_read_with_nothing_to_say(definition, value, tmp_path):
    scoped = {"@context": {"name": f"{E}title"}}
    context = VOCAB | {"crew": definition, "Scoped": scoped}
    opened = read({"@context": context, "@id": f"{E}ship", "n": 1, "crew": value}, tmp_path)
    assert opened.warnings == opened.notes == ()


@pytest.mark.parametrize(
    ("node", "fault"),
    [
        ({"@id": f"{E}New Mills", "n": 1, "near": ANN}, "New Mills"),
        ({"@id": "New Mills", "n": 1}, "New Mills"),
        ({**ANN, "near": {"@id": f"{E}a|b"}}, "a|b"),
        ({**ANN, "near": {"@id": "@handle"}}, "@handle"),
        ({**ANN, "@type": ["Cook", "Head Cook"]}, "Head Cook"),
        ({**ANN, "first name": "Ann"}, "first name"),
        ({**ANN, "says": {"@value": "hi", "@language": "en_GB"}}, "en_GB"),
        ({"@id": f"{E}a graph", "@graph": [ANN]}, "a graph"),
        ({**ANN, "crew": {"Cook": {"@id": f"{E}c y"}, "Mate": BO}}, "c y"),
    ],
)
def test_an_invalid_term_costs_its_triples_and_a_warning(node, fault, tmp_path):
    document = {"@context": VOCAB | {"crew": {"@container": "@type"}}, "@graph": [BO, node]}
    if fault == "@handle":  # PyLD fails on it
        with rdf.opened(write(tmp_path, data_jsonld=json.dumps(document, indent=1))) as opened:
            (warning,) = opened.warnings
    else:
        (warning,) = read(document, tmp_path).warnings
    line = int(warning.split(":")[1])
    assert (
        fault in warning and fault in (tmp_path / "data.jsonld").read_text().split("\n")[line - 1]
    )


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ({"age": 7}, "'age'"),
        ({"friend": {"@id": f"{E}bo", "name": "Bo"}}, "'friend'"),
        ({"@annotation": {"name": "sure"}}, "'@annotation'"),
        ({"@type": "Cook"}, "the type 'Cook'"),
    ],
)
def test_what_no_context_maps_earns_a_note(more, named, tmp_path):
    opened = read({"@context": NAMED, **more, **ANN}, tmp_path)
    (note,) = opened.notes
    assert "no context maps" in note and named in note and not opened.warnings


@pytest.mark.parametrize("name", [f"{E}a> <{E}b", f"{E}dir\\u0041b", "@bob"])
def test_an_invalid_iri_is_never_taken_for_a_valid_one(name, tmp_path):
    document = {"@context": VOCAB, "@graph": [{**ANN, "nick": "@bob"}, {"@id": name, "n": 1}]}
    with rdf.opened(write(tmp_path, data_jsonld=json.dumps(document))) as opened:
        assert "triples dropped: 1" in opened.warnings[0]


def test_a_handle_under_a_key_that_means_nothing_is_no_fault(tmp_path):
    assert not read({"@context": VOCAB | {"nick": None}, **ANN, "nick": "@bob"}, tmp_path).warnings


def test_a_map_under_a_type_with_a_context_earns_a_warning(tmp_path):
    scoped = {"@context": {"name": f"{E}title"}}
    context = VOCAB | {"Ship": scoped, "crew": {"@container": "@index"}}
    document = {"@context": context, "@type": "Ship", "crew": {"first": ANN}}
    with rdf.opened(write(tmp_path, data_jsonld=json.dumps(document))) as opened:
        assert "the map 'crew'" in opened.warnings[0]
    context["crew"] |= scoped
    assert not read(document, tmp_path).warnings


def test_a_type_map_beside_an_unmapped_key_is_read_or_refused(tmp_path):
    context = NAMED | {"crew": {"@id": f"{E}crew", "@container": "@type"}}
    document = {"@context": context, "crew": {f"{E}Cook": ANN}}
    assert read(document | {"age": 7}, tmp_path).notes
    with pytest.raises(rps.InputError, match=r"type map .*'friend'"):
        read(document | {"friend": ANN}, tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        '[{"id": 1, "item": "kettle"}]',
        '{"@id": "a:b", "a:p": 1, "item": {"id": 2}}',
        '{"@context": {}, "item": "kettle"}',
    ],
)
def test_plain_json_makes_the_answer_incomplete(text, tmp_path):
    result = rps.System([write(tmp_path, orders_json=text)]).query("ASK { ?s ?p ?o }")
    assert not result.complete and "orders.json:1: " in result.warnings[0]
    assert "'item'" in result.warnings[0]


def test_a_store_remembers_a_loss_until_the_file_is_mended(tmp_path):
    file, options = tmp_path / "d.jsonld", rps.Options(store=tmp_path / "store")
    for name, is_complete in (("a b", False), ("a b", False), ("ab", True)):
        file.write_text(json.dumps({"@context": NAMED, "@id": E + name, "name": "Ann"}))
        with rps.System([file], options=options) as system:
            result = system.query("ASK { ?s ?p ?o }")
            assert result.complete == result.askAnswer == is_complete


def test_many_faulty_files_give_few_messages(tmp_path):
    files = write(tmp_path, **{f"d{i}_json": '{"id": 1}' for i in range(30)})
    warnings = rps.System([rps.Peer("all", files)]).query("ASK {}").warnings
    assert len(warnings) == 9 and "22 more" in warnings[-1]


def test_a_named_context_changes_nothing_else(tmp_path):
    """The document is then parsed and written again."""
    context = {"@vocab": E, "raw": {"@type": "@json"}}
    body = '"@id": "a:s", "n": 1, "n": 2, "raw": {"@context": "a:none"}'
    _, named, inline = write(
        tmp_path,
        context_jsonld=json.dumps({"@context": context}),
        named_jsonld=f'{{"@context": "context.jsonld", {body}}}',
        inline_jsonld=f'{{"@context": {json.dumps(context)}, {body}}}',
    )
    found = [sorted(rows(rps.System([f]).query("SELECT ?o { ?s ?p ?o }"))) for f in (named, inline)]
    assert found[0] == found[1] and len(found[0]) == 3


def test_all_missing_contexts_are_named_at_once(tmp_path):
    one, two, axioms = write(
        tmp_path,
        one_jsonld='{"@context": ["https://a.test/1", "https://a.test/2"],\n'
        '"p": {"@context": {"@import": "https://a.test/3"}}}',
        two_jsonld='[{"@context": "http://a.test/1/"}, {"@context": "https://a.test/4"}]',
        axioms_jsonld='{"@context": "https://a.test/5"}',
    )
    for ontologies, count in (([], 4), ([axioms], 5)):
        with pytest.raises(rps.InputError, match=f"{count} JSON-LD contexts") as raised:
            rps.System([one, two], ontologies=ontologies).query("ASK {}")
        assert "one.jsonld:2: <https://a.test/3>" in str(raised.value)
    write_config([str(one), str(two)], config := tmp_path / "rps.toml")
    assert config.read_text().count('# "https://a.test/') == 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('// orders\n{"@id": "a:s"}', "Unexpected char"),
        (
            '{"@context": {"a:p": {"@container": "@type"}}, "a:p": {"a:C": {"@id": "a:s"}},'
            ' "a:q": {"@id": 5}}',
            "@id value must be a string",
        ),
    ],
)
def test_an_error_names_its_own_cause(text, cause, tmp_path):
    with pytest.raises(rps.InputError, match=f"d.json:1: not valid JSON-LD: {cause}"):
        rps.System([write(tmp_path, d_json=text)]).query("ASK {}")
