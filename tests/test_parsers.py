"""Our own parsers, on damaged input: a result or a clear error, and nothing else."""

import re

import pytest
from hypothesis import given, note, settings

import rps
from rps.formats.printing import to_dlgp
from rps.formats.rule_files import parse_rules
from rps.logic.rules import numbered
from tests import generators, worlds
from tests.support import scratch
from tests.test_alignments import SSSOM
from tests.test_random import WORLDS

QUERY = """PREFIX : <a:> BASE <b:/>
SELECT DISTINCT ?x (COUNT(DISTINCT ?y) AS ?n) (GROUP_CONCAT(?y; SEPARATOR=",") AS ?g) {
  ?x :p/(^:q|!(:r|a))* [ :s ( 1 -2.5e3 "a\\n"@en ) ] ; a ?y .
  FILTER (?y > 1 && NOT EXISTS { ?x :p _:b })
  OPTIONAL { { SELECT * { ?x :t '''z'''^^:d } LIMIT 2 } UNION { GRAPH ?h { ?x ?p true MINUS {
  ?x :p 1 } } } }
  VALUES (?x ?z) { (:a UNDEF) } BIND (IF(?z, "01"^^<http://www.w3.org/2001/XMLSchema#int>, <c>)
  AS ?w)
} GROUP BY ?x HAVING (MAX(?y) != 2) ORDER BY DESC(?x)"""
EDOAL = """<rdf:RDF xmlns:rdf="r:" xml:base="b:/"><Alignment><map><Cell><entity1>
<Class rdf:about="#A"/></entity1>
<entity2><Class><and><Class rdf:about="a:B"/><AttributeValueRestriction><onAttribute><Relation>
<compose>
<Relation rdf:about="a:p"/><Relation><inverse><Relation rdf:about="a:q"/></inverse></Relation>
</compose></Relation>
</onAttribute><comparator rdf:resource="e:#equals"/><value><Literal string="1" type="xsd:int"/>
</value>
</AttributeValueRestriction><AttributeOccurenceRestriction><onAttribute>
<Relation rdf:about="a:p"/></onAttribute>
<comparator rdf:resource="e:#greater-than"/><value>0</value></AttributeOccurenceRestriction>
</and></Class></entity2>
<relation>=</relation><measure>0.5</measure></Cell></map></Alignment></rdf:RDF>"""
SAMPLES = {
    "query.rq": QUERY,
    "query.cq": 'q(?x, ?y) <- r(?x, ?z), s(?z, "a b", c-1), t(?y) .',
    "mappings.rq": (
        'PREFIX : <a:>\nCONSTRUCT { ?x :q [ :r ?y, "a"@en ] } WHERE { ?x ?p ?y ; a :C . _:b :s'
        " (1) }"
    ),
    "mappings.tsv": SSSOM,
    "mappings.edoal": EDOAL,
    "rules.dlgp": (
        '@prefix e: <a:>\n@top t\n[r] e:p(X, Z), X = Y :- q(X, "a"^^e:d, Y), t(X), Y = 1. ! :-'
        " q(X). q(a)."
    ),
    "rules.txt": 'p(?x, ?y), q(?y, "a") -> r(?x, ?z), ?x = ?y .',
    "ontology.ttl": None,
    "rps.toml": (
        'mappings = []\nmin_confidence = 0.5\n[peers.a]\nfiles = ["*.toml"]\nskolemize = true\nbase'
        ' = "a:"'
    ),
}
NOISE = [*"{}()[]<>\"'\\.,;:?!@#%^|*=-_\t\n\r\x00é", "\\u", "\\uD800", "1e999", "9" * 30, "_:"]


def damaged(rng, text):
    pieces = re.findall(r"<[^<>]*>|[?\w:]+|\s+|.", text)
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(pieces)), rng.choice(pieces)
        pieces[at] = rng.choice(
            ["", other, other, pieces[at] * 2, pieces[at][:-1], rng.choice(NOISE) + pieces[at]]
        )
    return "".join(pieces)


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=4 * settings.default.max_examples)
@given(generators.randoms)
def test_damaged_input(name, rng):
    sample = SAMPLES[name] or "\n".join(
        [worlds.PREFIXES, *(generators.axiom(rng, "rl")[0] + " ." for _ in range(3))]
    )
    note(text := damaged(rng, sample))
    with scratch() as folder:
        (file := folder / name).write_text(text)
        role = {"mappings": "mappings", "rules": "rules", "ontology": "ontologies"}.get(file.stem)
        try:
            if role:
                assert isinstance(rps.System(**{role: [file]}).tgds(), str)
            elif file.stem == "query":
                assert str(rps.System().rewrite(file))
            else:
                assert rps.System.load(file).options
        except rps.RpsError as error:
            assert name in str(error) or isinstance(error, rps.NotRewritable)


@pytest.mark.parametrize("kind", ["mappings", "rl", "rules"])
@given(generators.randoms)
def test_printing_then_parsing_gives_the_same_rules(kind, rng):
    note(world := WORLDS[kind](rng))
    with scratch() as folder:
        theory = world.system(folder)._caches.declared.theory
    parsed = parse_rules(to_dlgp(theory.rules, [], theory.prefixes), "printed").rules

    def plain(rule):
        return (
            repr((numbered(rule).body, numbered(rule).head))
            .replace("<urn:rps:helper:", "#")
            .replace(">", "")
        )

    assert list(map(plain, parsed)) == list(map(plain, theory.rules))
