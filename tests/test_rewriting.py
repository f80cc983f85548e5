"""The shape and the size of rewritings. test_random.py checks their answers."""

import csv
import random

import pytest

import rps
from tests import reference
from tests.reference import TYPE, Tgd
from tests.support import CASES, on_oxigraph, plain_store, rows, third_party, write

CASE = {case.name: case for case in CASES}


def clauses(rewriting):
    return [line for line in str(rewriting).splitlines() if ":-" in line]


@pytest.mark.parametrize("syntax", ["owl", "dlgp"])
@pytest.mark.parametrize("name", "ASUV")
def test_published_sizes_of_minimal_unions(name, syntax):
    folder = third_party(f"rewriting/{name}")
    with (folder.parent / "expected-ucq-sizes.tsv").open() as table:
        sizes = {
            query: int(size)
            for ontology, query, size in csv.reader(table, delimiter="\t")
            if ontology == name
        }
    if syntax == "owl":
        system, pattern = rps.System(ontologies=[folder / f"{name}.owl"]), "{}.rq"
    else:
        system, pattern = rps.System(rules=[folder / f"{name}.dlp"]), name + "_queries.dlp#{}"
    assert {
        query: len(clauses(system.rewrite(folder / pattern.format(query), "ucq")))
        for query in sizes
    } == sizes
    assert len(sizes) == 5


def edge(name, one, other):
    return ("t", one, f"<rps:/{name}>", other)


LINES = [
    Tgd((("t", "?x", TYPE, f"<rps:/{kind}>"),), (edge(out, "?x", "?y"), edge(back, "?y", "?x")))
    for kind, out, back in ("asr", "brs")
]


@pytest.mark.parametrize(("name", "most"), [("q15", 25), ("q22", 5), ("q45", 30)])
def test_stypes_queries(name, most, tmp_path):
    folder = third_party("stypes/ODBASE")
    query = folder / f"{name}.cq"
    program = rps.System(rules=[folder / "ontology.dlp"]).rewrite(query, "ndl")
    assert len(clauses(program)) <= most
    letters = [atom.strip()[0] for atom in query.read_text().partition("<-")[2].split("),")]
    atoms = [edge(letter, f"?{i}", f"?{i + 1}") for i, letter in enumerate(letters)]
    rng, nodes, seen = random.Random(name), [f"<a:{i}>" for i in range(7)], 0
    for _ in range(8):
        facts = {edge(rng.choice("rs"), *rng.choices(nodes, k=2)) for _ in range(9)}
        facts |= {("t", rng.choice(nodes), TYPE, f"<rps:/{rng.choice('ab')}>") for _ in range(4)}
        model, pairs = reference.chase(facts, LINES), {(node, node) for node in nodes}
        for atom in atoms:
            pairs = {
                (start, f[3]) for start, end in pairs for f in model if f[1:3] == (end, atom[2])
            }
        expected = sorted(pair for pair in pairs if pair[1][0] == "<")
        data = write(tmp_path, data_nt="".join(f"{' '.join(fact[1:])} .\n" for fact in facts))
        assert rows(rps.System([data]).query(str(program))) == expected
        assert (
            rows(rps.System([data], rules=[folder / "ontology.dlp"]).query(query, "rewrite"))
            == expected
        )
        seen += len(expected)
    assert seen


def test_clauses_grow_about_linearly_along_paths():
    folder = third_party("stypes/lines")
    system = rps.System(rules=[folder / "lines.dlp"])
    for file in sorted(folder.glob("queries/*.cq")):
        text = file.read_text().lower()
        assert len(clauses(system.rewrite(text, "ndl"))) <= 3 * text.count("(")


def test_thirty_independent_choices_stay_small(tmp_path):
    rules = write(tmp_path, r_dlgp="".join(f"p{i}(X) :- r{i}(X).\n" for i in range(30)))
    query = f"?(X) :- {', '.join(f'p{i}(X)' for i in range(30))}."
    system = rps.System(rules=[rules], options=rps.Options(max_size=5000))
    assert len(clauses(system.rewrite(query, "ndl"))) == 61
    assert len(text := str(system.rewrite(query))) < 4000
    data = write(
        tmp_path,
        d_ttl="".join(f"<a:x> a <rps:/{'pr'[i % 2]}{i}> . <a:y> a <rps:/p1> ." for i in range(30)),
    )
    assert on_oxigraph(plain_store([data]), text) == [("<a:x>",)]
    with pytest.raises(rps.NotRewritable, match="grows past"):
        system.rewrite(query, "ucq")


def test_a_recursive_mapping_becomes_a_path_with_its_assumption_stated():
    case = CASE["mapping-transitive"]
    text = str(
        rps.System(mappings=rps.System.load(case / "rps.toml").mappings).rewrite(case / "query.rq")
    )
    assert "+" in text
    assert "# Assumes that no blank node" in text


def test_the_automaton_and_the_c2rpq():
    case = CASE["ontology-nfa"]
    system = rps.System(ontologies=rps.System.load(case / "rps.toml").ontologies)
    assert str(system.rewrite(case / "query.rq", "nfa")).startswith("digraph")
    assert "*" in str(system.rewrite(case / "query.rq", "c2rpq"))


def test_a_conjunction_inside_a_recursion_is_refused_by_name(tmp_path):
    rules = write(tmp_path, r_dlgp="\n[both] a(X) :- r(X, Y), a(Y), s(X, Z), a(Z).")
    with pytest.raises(rps.NotRewritable, match=r"\[both\] at .*r.dlgp:2"):
        rps.System(rules=[rules]).rewrite("?(X) :- a(X).")


def test_a_chase_that_does_not_end_stops_and_names_the_rule(tmp_path):
    text = (
        "[grow] r(Y, Z) :- r(X, Y).\n[join] s(X, Z) :- r(X, Y), r(Y, Z).\n"
        "s(X, Z) :- r(X, U), s(U, V), r(Z, V).\nr(a, b)."
    )
    system = rps.System(rules=[write(tmp_path, r_dlgp=text)])
    result = system.query("?(X) :- s(X, X).")
    assert not result.complete
    assert "--max-depth 12" in result.warnings[0]
    assert "[grow]" in result.warnings[0]
    assert "[grow]" in "".join(system.materialize(tmp_path / "out.nt").warnings)


def test_the_helpers_of_a_printed_program_are_no_properties(tmp_path):
    system = rps.System(
        [
            write(
                tmp_path, d_ttl="<a:x> <a:p> <a:y> ; <http://www.w3.org/2002/07/owl#sameAs> <a:y> ."
            )
        ]
    )
    query = "SELECT ?p { ?x ?p ?x }"
    assert (
        rows(system.query(str(system.rewrite(query, "datalog")))) == rows(system.query(query)) != []
    )


def test_a_prefix_is_declared_only_if_the_rewriting_uses_it_and_the_query_does_not(tmp_path):
    prefixes = "PREFIX a: <http://e/a#> PREFIX b: <http://e/b#> PREFIX idle: <http://e/idle#> "
    system = rps.System(
        mappings=[write(tmp_path, m_rq=prefixes + "CONSTRUCT { ?x a a:A } WHERE { ?x a b:B }")]
    )
    text = str(system.rewrite("ASK { ?x a <http://e/a#A> }"))
    assert [line for line in text.splitlines() if "PREFIX" in line] == [
        "PREFIX a: <http://e/a#>",
        "PREFIX b: <http://e/b#>",
    ]
    text = str(system.rewrite("PREFIX b: <http://e/a#> ASK { ?x a b:A }"))
    assert (text.count("PREFIX"), "<http://e/b#B>" in text) == (1, True)
