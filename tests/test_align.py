"""Proposing mappings."""

import csv
import subprocess
import sys

import pytest

import rps
from benchmarks.aligning import PAIRS, anatomy, conference, scores
from tests.support import rows, rps_command, third_party, write

STAFF = "PREFIX : <http://one.example/> PREFIX owl: <http://www.w3.org/2002/07/owl#>\n" + "".join(
    f':p{i} a :Employee ; :mail "user{i}@example.org" ; :number {i} ; :hasBirthDate "x" .\n'
    for i in range(6)
)
STAFF += ":Office owl:equivalentClass <http://two.example/Room> ."
PEOPLE = "PREFIX : <http://two.example/>\n" + "".join(
    f':q{i} a :Worker ; :contact "USER{i}@example.org" ; :floor {i} ; :date_of_birth "y" .\n'
    for i in range(6)
)


def short(proposals):
    return {
        (row.subject[20:-1], row.predicate.partition("#")[2][:-1], row.object[20:-1])
        for row in proposals.rows
    }


@pytest.mark.parametrize("remote", [False, True])
def test_each_kind_of_evidence(remote, oxigraphs, tmp_path):
    staff, people = write(tmp_path, staff_ttl=STAFF, people_ttl=PEOPLE)
    proposals = rps.System(
        [staff, oxigraphs[0].peer("people", [people]) if remote else people]
    ).align()
    assert short(proposals) == {
        ("Office", "equivalentClass", "Room"),
        ("hasBirthDate", "equivalentProperty", "date_of_birth"),
        ("Employee", "equivalentClass", "Worker"),
        ("mail", "equivalentProperty", "contact"),
        ("number", "equivalentProperty", "floor"),  # wrong, which is why a person reviews the table
        *((f"p{i}", "sameAs", f"q{i}") for i in range(6)),
    }


def test_the_table_is_applied_only_once_it_is_listed(tmp_path):
    files, table = write(tmp_path, staff_ttl=STAFF, people_ttl=PEOPLE), tmp_path / "proposed.tsv"
    command = "align", "--data", files[0], "--data", files[1], "-o", table
    assert "11 mappings proposed, and none applied" in rps_command(*command).stderr
    assert rps_command(*command).returncode == 2
    query = "SELECT ?d { <http://one.example/p1> <http://two.example/date_of_birth> ?d }"
    assert rows(rps.System(files).query(query)) == []
    assert rows(rps.System(files, mappings=[table]).query(query)) == [('"x"',), ('"y"',)]


def test_void_linksets_are_reported():
    files = [file for file in sorted(third_party("alignments/void").rglob("*")) if file.is_file()]
    found = rps.System(files).align().linksets
    assert len(found) >= 22
    assert any("sameAs linkset" in line for line in found)


@pytest.mark.slow
def test_it_beats_equal_names_on_the_reference_alignments():
    found = [conference(third_party("alignments/conference"), pair) for pair in PAIRS]
    reference, ours, baseline = (set().union(*sets) for sets in zip(*found, strict=True))
    assert scores(reference, ours)[2] > scores(reference, baseline)[2]


@pytest.mark.slow
def test_anatomy_reaches_its_mark():
    (reference, ours, _), _ = anatomy(third_party("alignments/anatomy"))
    assert scores(reference, ours)[2] >= 0.92


def vocabularies(folder, one, other):
    head = (
        "PREFIX owl: <http://www.w3.org/2002/07/owl#> PREFIX rdfs:"
        " <http://www.w3.org/2000/01/rdf-schema#> PREFIX skos:"
        " <http://www.w3.org/2004/02/skos/core#> PREFIX obo:"
        " <http://www.geneontology.org/formats/oboInOwl#> PREFIX : <http://{}.example/> "
    )
    return write(folder, one_ttl=head.format("one") + one, two_ttl=head.format("two") + other)


def classes(prefix, *labels):
    return "".join(
        f':{prefix}{10 + i} a owl:Class ; rdfs:label "{t}" .' for i, t in enumerate(labels)
    )


def pairs(files):
    return {(a, b) for a, _, b in short(rps.System(files).align())}


def test_synonyms_concepts_and_retired_terms(tmp_path):
    one = classes("A", "kneecap", "gone") + ':A10 obo:hasExactSynonym [ rdfs:label "patella" ] .'
    one += ':c11 skos:prefLabel "Música"@es, "Art of sound"@en ; skos:broader :c12 .'
    other = classes("B", "Patella", "gone") + ":B11 owl:deprecated true ."
    other += ':k12 a skos:Concept ; skos:altLabel "musica" .'
    assert short(rps.System(vocabularies(tmp_path, one, other)).align()) == {
        ("A10", "equivalentClass", "B10"),
        ("c11", "exactMatch", "k12"),
    }


def test_words_are_learned_from_both_sides_and_a_series_stays_apart(tmp_path):
    one = classes("A", "kidney vein", "kidney cortex", "rib 1", "rib 2")
    one += ':A10 skos:altLabel "renal vein" .'
    other = classes("B", "renal vein", "renal cortex", "second rib", "third rib")
    assert pairs(vocabularies(tmp_path, one, other)) == {
        ("A10", "B10"),
        ("A11", "B11"),
        ("A13", "B12"),
    }


@pytest.mark.parametrize(
    "below",
    [
        ":A11 rdfs:subClassOf :A10 .",
        ":A11 rdfs:subClassOf [ owl:onProperty :p ; owl:someValuesFrom owl:Thing ] ."
        " :p rdfs:domain :A10 .",
    ],
)
def test_the_weakest_row_of_a_conflict_is_dropped(below, tmp_path):
    one = classes("A", "animal", "seal", "stone") + below
    other = classes("B", "animal", "stamp", "stone") + ':B11 skos:altLabel "seal" .'
    assert ("A11", "B11") in pairs(vocabularies(tmp_path, one, other))
    files = vocabularies(tmp_path, one, other + ":B11 owl:disjointWith :B10 .")
    assert pairs(files) == {("A10", "B10"), ("A12", "B12")}


def test_the_table_is_valid_sssom_and_loads_as_a_spreadsheet_saves_it(tmp_path):
    labels = "=cmd|' /C calc'!A0", "SEPT2", 'a \\"b\\" # c\\td', "+1 up"
    files = vocabularies(tmp_path, classes("A", *labels) + ":x a :A10 .", classes("B", *labels))
    rps.System(files).align().save(table := tmp_path / "proposed.sssom.tsv")
    checked = subprocess.run(
        [sys.executable, "-c", "from sssom.cli import main; main()", "validate", table],
        capture_output=True,
        text=True,
    )
    assert (checked.returncode, checked.stderr) == (0, "")
    cells = list(csv.reader(table.read_text().splitlines(), delimiter="\t"))
    shown = {row[1] for row in cells if row[0].startswith("one:")}
    assert shown == {"'=cmd|' /C calc'!A0", "'SEPT2", 'a "b" # c d', "'+1 up"}
    with (saved := tmp_path / "reviewed.csv").open("w", encoding="utf-8-sig", newline="") as out:
        padded = (row + [""] * (8 - len(row)) for row in cells)
        csv.writer(out, delimiter=";").writerows(
            [c.replace("0.9", "0,9") for c in r] for r in padded
        )
    query = "SELECT ?x { ?x a <http://two.example/B10> }"
    assert rows(rps.System(files, mappings=[saved]).query(query)) == [("<http://one.example/x>",)]
