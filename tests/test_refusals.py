"""For each cause of a refusal, axioms whose answers no path gives, and the ways out.

On a line of n edges p and then m edges q, each case has an answer if and only if n = m. A property
path is a finite automaton, which cannot compare two counts.
"""

import pytest

import rps
from tests.support import on_oxigraph, plain_store, rows, write

PREFIXES = """PREFIX : <a:> PREFIX owl: <http://www.w3.org/2002/07/owl#>
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>
"""
# The axioms, an edge of each half of the line, and what holds of its ends if the halves are equal.
CAUSES = {
    "functional": (":f a owl:FunctionalProperty .", "{1} :f {0}", "{0} :f {1}", ":start a :End"),
    "inverse functional": (
        ":f a owl:InverseFunctionalProperty .",
        "{0} :f {1}",
        "{1} :f {0}",
        ":start a :End",
    ),
    "key": ("owl:Thing owl:hasKey (:f) .", "{0} :f {1}", "{1} :f {0}", ":start a :End"),
    "irregular chain": (
        ":r owl:propertyChainAxiom (:p :q), (:p :r :q) .",
        "{0} :p {1}",
        "{0} :q {1}",
        ":start :r [ a :End ]",
    ),
}
BOTH = """[ owl:intersectionOf ([ owl:onProperty :p ; owl:someValuesFrom :True ]
    [ owl:onProperty :q ; owl:someValuesFrom :True ]) ] rdfs:subClassOf :True ."""


def line(first, second, n, m):
    nodes = [":start", *(f":n{i}" for i in range(n + m))]
    edges = [(first if i < n else second).format(*nodes[i : i + 2]) for i in range(n + m)]
    return PREFIXES + " .\n".join([*edges, f"{nodes[-1]} a :End ."])


def ways_out(ontology, data, query):
    """Whether the query holds, which a rewriting for that data must say too."""
    with rps.System([data], ontologies=[ontology]) as system:
        found = rows(system.query(query, strict=True))
        text = system.rewrite(query)
    assert text.complete
    assert on_oxigraph(plain_store([data]), text) == found
    return bool(found)


@pytest.mark.parametrize("cause", CAUSES)
def test_answers_that_no_path_gives(cause, tmp_path):
    axioms, first, second, pattern = CAUSES[cause]
    ontology, query = write(tmp_path, o_ttl=PREFIXES + axioms), f"{PREFIXES}ASK {{ {pattern} }}"
    with pytest.raises(rps.NotRewritable, match=r"(?s)axiom in .*o\.ttl.*--allow-partial"):
        rps.System(ontologies=[ontology]).rewrite(query)
    partial = rps.System(ontologies=[ontology], options=rps.Options(allow_partial=True))
    assert "o.ttl" in partial.rewrite(query).warnings[0]
    for n, m in ((1, 1), (2, 1), (2, 2)):
        data = write(tmp_path, d_ttl=line(first, second, n, m))
        assert ways_out(ontology, data, query) == (n == m)
    for n, m in ((9, 9), (9, 8)):
        deep = rps.System([write(tmp_path, d_ttl=line(first, second, n, m))], ontologies=[ontology])
        assert deep.query(query, strict=True).askAnswer == (n == m)


def test_a_conjunction_inside_a_recursion(tmp_path):
    """It evaluates a circuit of AND gates: every leaf counts, and a path visits one."""
    ontology, query = write(tmp_path, o_ttl=PREFIXES + BOTH), PREFIXES + "ASK { :top a :True }"
    with pytest.raises(rps.NotRewritable, match="a conjunction inside a recursion"):
        rps.System(ontologies=[ontology]).rewrite(query)
    gates = ":top :p :l ; :q :r . :l :p :a ; :q :b . :r :p :c ; :q :d ."
    for leaves in ("abcd", "abc", "bcd"):
        facts = PREFIXES + gates + "".join(f" :{leaf} a :True ." for leaf in leaves)
        assert ways_out(ontology, write(tmp_path, d_ttl=facts), query) == (leaves == "abcd")


def test_data_too_deep_for_a_rewriting_is_refused_or_warned_of(tmp_path):
    axioms, first, second, pattern = CAUSES["functional"]
    ontology, data = write(tmp_path, o_ttl=PREFIXES + axioms, d_ttl=line(first, second, 9, 9))
    query = f"{PREFIXES}ASK {{ {pattern} }}"
    with pytest.raises(rps.NotRewritable, match="f is functional"):
        rps.System([data], ontologies=[ontology]).rewrite(query)
    system = rps.System([data], ontologies=[ontology], options=rps.Options(allow_partial=True))
    assert "f is functional" in system.rewrite(query).warnings[0]
