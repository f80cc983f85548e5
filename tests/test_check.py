"""`rps check`."""

import json

import pytest

import rps
from tests import servers
from tests.support import CASES, rps_command, write

P = (
    "PREFIX : <a:> PREFIX owl: <http://www.w3.org/2002/07/owl#> PREFIX rdfs:"
    " <http://www.w3.org/2000/01/rdf-schema#>\n"
)
ALL = (
    "full, non-recursive, linear, multi-linear, sticky, sticky-join, guarded, weakly guarded,"
    " weakly acyclic"
)
OUTSIDE = {  # rules, and the classes that they are not in
    "b(X) :- a(X).": "",
    "r(Y, Z) :- r(X, Y).": "full, non-recursive, weakly acyclic",
    "s(Z) :- r(X, X, Z).": "sticky",
    "c(X, Y) :- r(X, Y), s(Y, X).": "linear",
    "r(X, Z) :- r(X, Y), r(Y, Z).": (
        "non-recursive, linear, multi-linear, sticky, sticky-join, guarded"
    ),
    "t(X, Y, Z) :- r(X, Y), p(Y, Z). s(Y, W) :- t(X, Y, Z).": "full, linear, multi-linear, guarded",
    "t(X,Y,Z) :- r(X,Y), p(Y,Z). s(X,W) :- t(X,Y,Z).": (
        "full, linear, multi-linear, sticky, sticky-join, guarded"
    ),
    "p(X, N) :- a(X). q(Y, Z) :- p(X, Y), p(W, Z).": (
        "full, linear, multi-linear, guarded, weakly guarded"
    ),
}


@pytest.mark.parametrize("rules", OUTSIDE)
def test_rule_classes(rules, tmp_path):
    classes = rps.System(rules=[write(tmp_path, r_dlgp=rules)]).check().classes
    assert ", ".join(classes) == ALL
    assert ", ".join(name for name, witness in classes.items() if witness) == OUTSIDE[rules]
    assert all("r.dlgp:1" in witness for witness in classes.values() if witness)


def test_the_case_study_is_not_sticky_but_its_chase_ends(study):
    report = rps.System.load(study / "rps.toml").check()
    assert "atTime" in report.classes["sticky"]
    assert report.strategies["materialize"] == "the chase ends"
    assert [peer.triples for peer in report.peers][2] == 36
    assert (report.ok, report.unmatched, len(report.blocked)) == (True, [], 2)


def test_harmlessness(tmp_path):
    """The thesis's Example 4.3.1 is not harmless; the case that hides a conjunction is."""
    axioms = """:C1 rdfs:subClassOf [ owl:onProperty :R ; owl:someValuesFrom owl:Thing ] .
        [ owl:onProperty [ owl:inverseOf :R ] ; owl:someValuesFrom :C2 ] rdfs:subClassOf :D .
        [ owl:onProperty :R ; owl:someValuesFrom :D ] rdfs:subClassOf :C3 ."""
    verdict = rps.System(ontologies=[write(tmp_path, o_ttl=P + axioms)]).check().harmless
    assert verdict.startswith("no")
    assert "R some D SubClassOf C3" in verdict
    assert "inverse R some C2 SubClassOf D" in verdict
    hidden = next(case for case in CASES if case.name == "ontology-hidden-conjunction")
    assert rps.System.load(hidden / "rps.toml").check().harmless == "yes"


def test_violations_come_with_their_facts(tmp_path):
    axioms = """:Cat owl:disjointWith :Dog . :Puppy rdfs:subClassOf :Dog .
        :Stone owl:disjointWith :Pet .
        :Owner rdfs:subClassOf [ owl:onProperty :owns ; owl:someValuesFrom :Stone ] .
        :owns rdfs:range :Pet ."""
    data, ontology = write(
        tmp_path, d_ttl=P + ":x a :Cat, :Puppy . :y a :Owner . :z a :Cat .", o_ttl=P + axioms
    )
    done = rps_command("check", "--json", "--data", data, "--ontology", ontology)
    found = {
        v["axiom"].rpartition(": ")[2]: (v["matches"], v["examples"])
        for v in json.loads(done.stdout)["violations"]
    }
    assert done.returncode == 1
    assert found == {
        "Cat DisjointWith Dog": (1, [[":x a :Cat    [d]", ":x a :Puppy    [d]"]]),
        "Stone DisjointWith Pet": (0, [[":y a :Owner    [d]"]]),
    }
    assert len(rps.System([data], ontologies=[ontology]).query(P + "SELECT * { ?x a :Cat }")) == 2


@pytest.mark.parametrize("remote", [False, True])
def test_likely_mistakes(remote, oxigraphs, tmp_path):
    data, mappings = write(
        tmp_path,
        d_ttl=P
        + ":f :starring [] . :g :starring :h ."
        + "".join(f":m{i} owl:sameAs :m0 ." for i in range(30)),
        m_rq=P
        + "CONSTRUCT { ?f :cast ?a } WHERE { ?f :staring ?a }\nCONSTRUCT { ?f :cast ?a } WHERE { ?f"
        " :starring ?a }",
    )
    report = rps.System(
        [oxigraphs[0].peer("d", [data]) if remote else data], mappings=[mappings]
    ).check()
    assert report.peers[0].triples == 32
    assert "m.rq:2: no peer has <a:staring>; the nearest in the data is <a:starring>" in str(report)
    assert [finding.mapping[-6:] for finding in report.blocked] == ["m.rq:3"]
    assert "skolemize" in report.blocked[0].hint
    assert report.large_groups[0].startswith("30 members")


def test_a_dead_peer_is_reported_beside_the_rest(tmp_path):
    with servers.proxy("", lambda request: request.reply(404)) as (url, _):
        report = rps.System(
            {"here": write(tmp_path, d_nt="<a:x> <a:p> <a:y> ."), "gone": url}
        ).check()
    assert not report.ok
    assert "here: 1 triples" in str(report)
    assert "gone: UNREACHABLE" in str(report)


SHACL = P + "PREFIX sh: <http://www.w3.org/ns/shacl#> "
RULE = """:S sh:targetClass :A ; sh:rule [ a sh:TripleRule ; sh:subject sh:this ; sh:predicate :p ;
    sh:object 1 ; sh:condition :Named, [ sh:property [ sh:path :q ; sh:minCount 1 ] ] ] .
    :Named sh:class :B ."""


@pytest.mark.parametrize("role", ["peers", "mappings", "ontologies", "transforms"])
def test_shacl_constraints_are_said_not_to_be_validated(role, tmp_path):
    constraint = ":S sh:property [ sh:path :name ; sh:minCount 1 ] ."
    data, rules, shapes = write(
        tmp_path, d_ttl=P + ":a a :A .", rules_ttl=SHACL + RULE, s_ttl=SHACL + RULE + constraint
    )
    plain, report = (rps.System(**{"peers": [data], role: [f]}).check() for f in (rules, shapes))
    assert str(plain).endswith("No violation.\n")
    assert report.ok and report.unvalidated == [str(shapes)]
    assert "No violation" not in str(report) and "not validated" in str(report).splitlines()[-1]


@pytest.mark.parametrize("classify", [False, True])
def test_a_mapping_that_adds_to_the_hierarchy_needs_no_member(classify, tmp_path):
    ontology, mapping = write(
        tmp_path,
        o_ttl=P + ":Fin rdfs:subClassOf :Part .",
        m_tsv="#curie_map:\n#  x: 'a:'\nsubject_id\tpredicate_id\tobject_id\n"
        "x:Fin\trdfs:subClassOf\tx:Limb\nx:Finn\trdfs:subClassOf\tx:Limb\n",
    )
    options = rps.Options(classify=classify)
    report = rps.System(ontologies=[ontology], mappings=[mapping], options=options).check()
    assert len(report.unmatched) == (1 if classify else 2)
