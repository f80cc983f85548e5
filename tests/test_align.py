"""Proposing mappings."""

import pytest

import rps
from benchmarks.aligning import PAIRS, alignments, scores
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


def test_it_beats_equal_names_on_the_reference_alignments():
    found = [alignments(third_party("alignments/conference"), pair) for pair in PAIRS]
    reference, ours, baseline = (set().union(*sets) for sets in zip(*found, strict=True))
    assert scores(reference, ours)[2] > scores(reference, baseline)[2]
