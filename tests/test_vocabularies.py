"""Published ontologies on random data, beside HermiT and Oxigraph."""

import random
import shutil
import subprocess
from functools import cache

import pytest

import rps
from benchmarks import hermit
from benchmarks.vocabularies import FILES, HIERARCHY, as_lines, vocabulary
from tests.support import on_oxigraph, plain_store, require, rows, third_party, write


@cache
def published(name):
    third_party(FILES[name][0])
    return vocabulary(name)


def by_hermit(file, *actions):
    require(shutil.which("java"), "Java")
    done = subprocess.run(hermit.command(file, *actions), capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", ["ORG", "SSN", "Time"])
def test_answers_are_those_of_hermit(name, tmp_path):
    own = published(name)
    axioms = hermit.Part(own, horn=True, negative=False).triples
    file = write(tmp_path, all_nt=as_lines([*axioms, *own.facts(random.Random(0), 100, 50)]))
    result = rps.System(ontologies=[file]).query("SELECT * { ?s ?p ?o }")
    expected = own.about_things(hermit.facts(by_hermit(file, "-c", "-O", "-I", "-Y")))
    assert len(expected) > 150
    assert own.about_things(rows(result)) == expected
    assert result.complete


@pytest.mark.parametrize("name", ["Pizza", "SSN"])
def test_the_hierarchy_is_that_of_hermit(name, tmp_path):
    axioms = hermit.Part(published(name), horn=True, negative=True).triples
    file = write(tmp_path, horn_nt=as_lines(axioms))
    result = rps.System(ontologies=[file], options=rps.Options(classify=True)).query(HIERARCHY)
    expected = hermit.hierarchy(by_hermit(file, "-c", "-O", "-D"))
    assert expected
    assert hermit.between_names(set(rows(result))) == expected
    assert result.complete


@pytest.mark.slow
@pytest.mark.parametrize("name", ["schema.org", "SKOS", "ORG", "DCAT", "SSN", "Erlangen CRM", "RO"])
def test_rewritings_give_the_answers_of_the_chase(name, tmp_path):
    own, rng = published(name), random.Random(0)
    data = write(tmp_path, data_nt=as_lines(own.facts(rng, 40, 20)))
    store = plain_store([data, write(tmp_path, own_nt=as_lines(own.triples))])
    partial = rps.Options(allow_partial=name != "schema.org")
    with (
        rps.System([data], ontologies=own.files) as system,
        rps.System(ontologies=own.files, options=partial) as pure,
    ):
        for query in rng.sample(own.atoms(), 3):
            expected = own.named(rows(system.query(query)))
            assert own.named(on_oxigraph(store, system.rewrite(query))) == expected
            found = own.named(on_oxigraph(store, text := pure.rewrite(query)))
            assert found == expected if text.complete else found <= expected


@pytest.mark.parametrize(
    ("name", "wanted"),
    [("SSN", "ns/sosa/Sensor"), ("ORG", "ns/org#OrganizationalCollaboration")],
)
def test_a_conjunct_that_the_others_imply_is_no_reason_to_refuse(name, wanted, tmp_path):
    own, options = published(name), rps.Options(unique_names=True)
    data = write(tmp_path, data_nt=as_lines(own.facts(random.Random(0), 60, 30)))
    store = plain_store([data, write(tmp_path, own_nt=as_lines(own.triples))])
    query = f"SELECT DISTINCT ?x {{ ?x a <http://www.w3.org/{wanted}> }}"
    text = rps.System(ontologies=own.files, options=options).rewrite(query)
    expected = own.named(
        rows(rps.System([data], ontologies=own.files, options=options).query(query))
    )
    assert expected
    assert own.named(on_oxigraph(store, text)) == expected


def test_existential_axioms_meet_no_depth_limit(tmp_path):
    crm = "http://erlangen-crm.org/current/"
    data = write(tmp_path, d_ttl=f"<a:ann> a <{crm}E21_Person> .")
    system = rps.System([data], ontologies=published("Erlangen CRM").files)
    result = system.query(f"ASK {{ <a:ann> <{crm}P98i_was_born> [ a <{crm}E5_Event> ] }}")
    assert result.askAnswer
    assert "bounded" not in result.plan
    assert not any("stopped" in warning for warning in result.warnings)
