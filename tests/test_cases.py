"""Each folder of cases/ is a system, a query and its certain answers.

A new regression test is a new folder.
"""

import pytest

import rps
from tests.support import CASES, expected_rows, on_oxigraph, on_rdflib, plain_store, rows

REFUSED = {"mapping-transitive-over-blanks": "blank nodes"}
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)


@each_case
@pytest.mark.parametrize("strategy", ["auto", "chase", "rewrite"])
def test_query(case, strategy):
    system = rps.System.load(case / "rps.toml")
    if strategy == "rewrite" and case.name in REFUSED:
        with pytest.raises(rps.NotRewritable, match=REFUSED[case.name]):
            system.query(case / "query.rq", strategy)
        return
    result = system.query(case / "query.rq", strategy, no_blanks=True)
    assert sorted(rows(result)) == expected_rows(case)
    assert result.complete


@pytest.mark.parametrize(
    "case", [case for case in CASES if case.name not in REFUSED], ids=lambda case: case.name
)
@pytest.mark.parametrize("prune", [True, False])
def test_rewriting_on_plain_stores(case, prune):
    system = rps.System.load(case / "rps.toml")
    text = system.rewrite(case / "query.rq", prune=prune)
    files = [file for peer in system.peers for file in peer.files]
    assert sorted(on_oxigraph(plain_store(files), text)) == expected_rows(case)
    assert sorted(on_rdflib(files, text)) == expected_rows(case)


@each_case
def test_materialised_model_answers_the_query(case, tmp_path):
    rps.System.load(case / "rps.toml").materialize(tmp_path / "model.nt")
    found = on_oxigraph(plain_store([tmp_path / "model.nt"]), (case / "query.rq").read_text())
    assert sorted(row for row in found if not any(term[0] == "_" for term in row)) == expected_rows(
        case
    )
