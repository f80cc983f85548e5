"""The queries of published projects give the same rows live as on the materialised graph."""

import re
from contextlib import closing

import pytest
import rdflib

import rps
from tests.databases import Relay
from tests.live import asked, bag
from tests.support import third_party
from tests.test_rml_projects import acme_peer

pytestmark = pytest.mark.slow


def compared(peer, queries, folder, ontologies=()):
    """Yield each query's live answer, once it is checked."""
    with rps.System([peer]) as system:
        system.materialize(folder / "graph.nt")
    with (
        rps.System([peer], ontologies=ontologies) as live,
        rps.System([folder / "graph.nt"], ontologies=ontologies) as loaded,
    ):
        for query in queries:
            found = asked(live, query)
            assert "is loaded" not in found.plan
            assert bag(found.rows) == bag(asked(loaded, query, "chase").rows), query
            yield found


@pytest.mark.xdist_group("postgresql")
def test_gtfs_runs_in_the_database_which_sends_little_more_than_the_answer(postgresql, tmp_path):
    gtfs = third_party("rml/gtfs")
    url = postgresql.load(gtfs / "postgresql.sql", gtfs / "data")
    postgresql.run(url, "ANALYZE")
    queries = [(gtfs / f"queries/vig/q{number}.rq").read_text() for number in range(1, 19)]
    mapping = gtfs / "mappings/gtfs-rdb.r2rml.ttl"
    answers = list(compared(rps.Peer("gtfs", rml=mapping, database=url), queries, tmp_path))
    assert all(found.is_whole for found in answers)
    assert [len(answers[i].rows) for i in (0, 7, 8)] == [58_540, 35_460, 166_079]
    with closing(Relay(url)) as relay:
        for query, found in zip(queries, answers, strict=True):
            before = relay.received
            with rps.System([rps.Peer("gtfs", rml=mapping, database=relay.url)]) as system:
                asked(system, query)
            size = sum(len(term or "") + 1 for row in found.rows for term in row)
            assert relay.received - before < 100_000 + size


def test_the_questions_of_acme_insurance(tmp_path):
    folder = third_party("rml/real/acme-insurance")
    graph = rdflib.Graph().parse(folder / "investigation/acme-benchmark.ttl")
    texts = graph.query("SELECT ?t { [] QandA:inLanguage QandA:SPARQL ; QandA:queryText ?t }")
    # They are written for a platform on which SERVICE names the mapped data.
    queries = sorted(re.sub(r"(?i)SERVICE\s+\S*mapped\S*?\s*(?=\{)", "", text) for (text,) in texts)
    # One calls a function of that platform's own.
    queries = [query for query in queries if "date_diff" not in query]
    peer, ontologies = acme_peer(tmp_path), [folder / "ontology/insurance.ttl"]
    answers = list(compared(peer, queries, tmp_path, ontologies))
    assert len(answers) == 43 and sum(bool(found.rows) for found in answers) > 30


@pytest.mark.xdist_group("postgresql")
@pytest.mark.parametrize(
    ("name", "script"),
    [
        ("session1/university-complete", "session1/dataset-no-ssn.sql"),
        ("session2/university-manual-ssn-complete", "session2/dataset-ssn.sql"),
        ("session2/university-no-fk", "session2/dataset-no-fk.sql"),
        ("session2/university-no-pk", "session2/dataset-no-pk.sql"),
    ],
)
def test_the_questions_of_ontop_s_tutorial(name, script, postgresql, tmp_path):
    folder = third_party("rml/ontop-university")
    # H2 takes a comma before a bracket, and a foreign key to a column that is no key.
    text = re.sub(r",\s*\)", ")", (folder / script).read_text())
    text = re.sub(r"(?is)ALTER TABLE[^;]*FOREIGN KEY[^;]*;", "", text) if "no-pk" in name else text
    url = postgresql.create(text)
    _, *queries = re.split(r"\[QueryItem=.*\]", (folder / f"{name}.q").read_text())
    peer = rps.Peer("u", rml=folder / f"{name}.obda", database=url)
    answers = list(compared(peer, queries, tmp_path, [folder / f"{name}.ttl"]))
    assert any(found.rows for found in answers) and all(found.is_whole for found in answers)
