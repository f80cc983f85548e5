"""The LinkedIn and L4All case study."""

import subprocess
import sys

import pytest

import rps
from casestudy.careers import Item, as_profile
from casestudy.extractor import extract
from casestudy.films import measure
from casestudy.generator import generate
from tests.support import on_oxigraph, plain_store, rows, write

PAGE = """<!doctype html><meta charset="utf-8">
<h1>Firstname Lastname</h1><p class="headline">Developer at a café</p>
<section id="summary-section"><p>Firstname likes "data". Mail me@example.org or call +44 20 7946
0000.</p></section>
<section id="experience-section"><ul>
  <li><h3>Software developer</h3><p class="company">Lastname &amp; Co</p>
      <p class="date-range">August 2007 – Present</p><ul><li>Wrote code</li></ul>
</ul></section>
<section id="education-section"><ul>
  <li><h3 class="school">A university</h3><p class="degree">
  <span class="visually-hidden">Degree</span> BSc</p>
      <p class="major">Computer Science</p><p class="date-range">
      <time>2003</time> – <time>2006</time></p></li>
</ul></section>
<section id="skills-section"><ul><li>C++ / SQL</li></ul></section>
"""


def test_it_has_the_size_of_the_thesis(study):
    assert (study / "linkedin.nt").read_text().count("#Member>") == 56
    assert (study / "l4all.nt").read_text().count("#Learner>") == 22
    assert (study / "links.nt").read_text().count("\n") == 36
    assert (study / "mappings.rq").read_text().count("CONSTRUCT") == 22


def test_the_seed_decides_the_data(study, tmp_path):
    texts = [(generate(tmp_path, seed=seed).parent / "linkedin.nt").read_text() for seed in (0, 1)]
    assert texts[0] == (study / "linkedin.nt").read_text() != texts[1]


def test_both_vocabularies_give_the_same_larger_answer(study):
    system = rps.System.load(study / "rps.toml")
    found = rows(system.query(study / "learners-l4all.rq"))
    assert found == rows(system.query(study / "learners-linkedin.rq"))
    alone = rps.System([study / "l4all.nt"], ontologies=system.ontologies).query(
        study / "learners-l4all.rq"
    )
    assert set() < set(rows(alone)) < set(found)


@pytest.mark.parametrize("name", ["learners-l4all", "learners-linkedin", "start-dates"])
def test_rewriting_gives_the_materialised_answers_from_the_raw_data(study, name, tmp_path):
    system, query = rps.System.load(study / "rps.toml"), study / f"{name}.rq"
    system.materialize(tmp_path / "model.nt")
    expected = sorted(on_oxigraph(plain_store([tmp_path / "model.nt"]), query.read_text()))
    assert sorted(on_oxigraph(plain_store(study.glob("*.nt")), system.rewrite(query))) == expected
    assert sorted(rows(system.query(query))) == expected != []


def test_extractor(tmp_path):
    career = extract(write(tmp_path, page_html=PAGE), b"secret")
    assert career.items == (
        Item("Degree", "BSc", "A university", "Computer Science", "2003-01-01", "2006-01-01"),
        Item("ExperienceItem", "Software developer", "[removed] & Co", "", "2007-08-01", ""),
    )
    assert career.summary == '[removed] likes "data". Mail [removed] or call [removed].'
    data = write(
        tmp_path, data_nt="".join(f"{' '.join(triple)} .\n" for triple in as_profile(career))
    )
    assert len(plain_store([data])) == len(set(as_profile(career)))
    assert "name" not in data.read_text().lower()


def test_extractor_refuses_another_kind_of_page(tmp_path):
    with pytest.raises(rps.InputError, match="no education or experience section"):
        extract(write(tmp_path, page_html="<h1>Sign in</h1>"), b"")


def test_demo():
    output = subprocess.run(
        [sys.executable, "-m", "casestudy"], capture_output=True, text=True, check=True
    ).stdout
    assert "the same people" in output
    assert output.count("_:interval") == 2
    needs = [line.split()[-1] for line in output.splitlines() if line.startswith("  L1 ")]
    assert needs == ["Algebra", "Calculus", "Statistics"]


def test_three_film_endpoints_know_more_than_any_one(tmp_path):
    results = measure(tmp_path, size=60)
    together = results.pop("integrated")
    assert all(
        one[0] <= whole[0]
        for rows in results.values()
        for one, whole in zip(rows, together, strict=True)
    )
    assert together[0][0] > max(rows[0][0] for rows in results.values())
