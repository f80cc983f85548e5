"""The ChaseBench scenarios, against their published results and against Nemo."""

import csv
import re
import tarfile

import nmo_python
import pytest

import rps
from tests import reference
from tests.support import rows, third_party


def system_of(folder, data=None):
    files = sorted((data or folder / "data").iterdir())
    return rps.System(
        [rps.Peer("data", files)], rules=sorted(folder.glob("dependencies/*tgds.txt"))
    )


def maps_into(facts, others):
    """Facts that no null connects map independently.

    Matched together, their choices would multiply.
    """
    rest = sorted(facts)
    while rest:
        block = [rest.pop()]
        for fact in block:
            nulls = {term for term in fact if term[0] == "?"}
            block += [other for other in rest if nulls.intersection(other)]
            rest = [other for other in rest if not nulls.intersection(other)]
        if not reference.matches(block, others):
            return False
    return True


@pytest.mark.parametrize("name", ["tgds", "tgds5", "weak"])
def test_correctness_up_to_homomorphism(name, tmp_path):
    folder = third_party(f"chasebench/correctness/{name}")
    assert system_of(folder).materialize(tmp_path / "model.dlgp").complete
    expected = set()
    for file in folder.glob("expected/llunatic/*.csv"):
        with file.open() as lines:
            expected |= {
                (file.stem, *(f"?{v}" if v.startswith("_SK") else v for v in row))
                for row in csv.reader(lines)
            }
    ours = set()
    for predicate, arguments in re.findall(
        r"<rps:/(\w+)>\((.*)\)\.", (tmp_path / "model.dlgp").read_text()
    ):
        if any(fact[0] == predicate for fact in expected):
            ours.add((predicate, *(v.strip('"').replace("_:", "?") for v in arguments.split(", "))))
    assert maps_into(ours, expected)
    assert maps_into(expected, ours)


def in_nemo_syntax(text):
    """Translated here as plain text, so that Nemo's program owes nothing to our parser."""
    for statement in filter(str.strip, re.split(r"(?<=\))\s*\.", text)):
        first, arrow, second = re.split("(->|<-)", statement)
        body, head = (first, second) if arrow == "->" else (second, first)
        body = re.sub(r'(?<=[(,])\s*([^?"(),\s][^(),\s]*)(?=\s*[,)])', r'"\1"', body)
        known = set(re.findall(r"\?\w+", body))
        head = re.sub(
            r"\?\w+",
            lambda match, known=known: match[0] if match[0] in known else "!" + match[0][1:],
            head,
        )
        yield f"{head} :- {body} ."


@pytest.mark.parametrize("name", ["doctors", "LUBM", "deep100"])
@pytest.mark.slow
def test_answers_are_those_of_nemo(name, tmp_path):
    folder = third_party(f"chasebench/{name}")
    data = folder / "data"
    if not data.exists():
        with tarfile.open(folder / "data.tar.gz") as archive:
            archive.extractall(tmp_path, filter="data")
        data = tmp_path / "data"
    queries = sorted(folder.glob("queries/*.txt"))
    lines = [
        line
        for file in (*folder.glob("dependencies/*tgds.txt"), *queries)
        for line in in_nemo_syntax(file.read_text())
    ]
    rules = "\n".join(lines)
    for file in data.iterdir():
        predicate = file.name.partition(".")[0]
        if atom := re.search(rf"\b{predicate}\s*\(([^)]*)\)", rules):
            types = ", ".join("string" for _ in atom[1].split(","))
            lines.append(
                f'@import {predicate} :- csv {{ resource = "{file}", format = ({types}) }} .'
            )
    lines += [f"@output {query.stem} ." for query in queries]
    engine = nmo_python.NemoEngine(nmo_python.load_string("\n".join(lines)))
    engine.reason()
    answers = 0
    with system_of(folder, data) as system:
        for query in queries:
            expected = {
                tuple(row)
                for row in engine.result(query.stem)
                if all(str(v)[0] == '"' for v in row)
            }
            result = system.query(query)
            assert sorted(rows(result)) == sorted(expected), query.name
            assert result.complete
            answers += len(expected)
    assert answers
