"""Each folder of cases/ is a system, a query and its certain answers.

A new regression test is a new folder.
"""

import pytest

import rps
from tests.support import CASES, expected_rows, named, on_oxigraph, on_rdflib, plain_store, rows

REFUSED = {"mapping-transitive-over-blanks": "blank nodes"}  # but for the data as it is
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)


@each_case
@pytest.mark.parametrize("strategy", ["auto", "chase", "rewrite"])
def test_query(case, strategy):
    system = rps.System.load(case / "rps.toml")
    result = system.query(case / "query.rq", strategy, no_blanks=True)
    assert sorted(rows(result)) == expected_rows(case)
    assert result.complete


@each_case
@pytest.mark.parametrize("prune", [True, False])
def test_rewriting_on_plain_stores(case, prune):
    system = rps.System.load(case / "rps.toml")
    if case.name in REFUSED and not prune:
        with pytest.raises(rps.NotRewritable, match=REFUSED[case.name]):
            system.rewrite(case / "query.rq", prune=False)
        return
    text = system.rewrite(case / "query.rq", prune=prune)
    files = [file for peer in system.peers for file in peer.files]
    assert named(on_oxigraph(plain_store(files), text)) == expected_rows(case)
    assert named(on_rdflib(files, text)) == expected_rows(case)


@each_case
def test_materialised_model_answers_the_query(case, tmp_path):
    rps.System.load(case / "rps.toml").materialize(tmp_path / "model.nt")
    found = on_oxigraph(plain_store([tmp_path / "model.nt"]), (case / "query.rq").read_text())
    assert named(found) == expected_rows(case)
